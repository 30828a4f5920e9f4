"""Limits on what one request or one user can make the core hold."""

from imscore.appserver import Service
from imscore.cscf.registration.presence import PIDF
from imscore.cscf.routing.session import MAX_BRANCHES
from imscore.sip import Uri
from tests.support.world import criterion


class Doubler(Service):
    """The loop of RFC 5393 3: each pass makes two more."""

    def terminating(self, call):
        for _ in range(2):
            call.route(call.request.with_uri(Uri.sip("bob", self.network.domain)))


def test_a_fork_that_feeds_itself_is_stopped(make_world):
    world = make_world(services={"doubler": Doubler})
    world.ifc("bob", criterion("sip:doubler.as.ims.test"), keep_default=False)
    alice = world.phone("alice")
    alice.calls("bob")
    assert f"more than {MAX_BRANCHES} branches" in alice.expect(440).get("Warning")


def test_the_oldest_of_17_publications_goes(alice):
    def publish(etag=None):
        headers = {"Event": "presence", "SIP-If-Match": etag}
        body = b"" if etag else b'<presence xmlns="urn:ietf:params:xml:ns:pidf"/>'
        alice.sends("PUBLISH", alice, headers=headers, body=body, content_type=PIDF)
        (response,) = alice.drain()
        return response

    oldest, second, *_ = [publish().get("SIP-ETag") for _ in range(17)]
    assert (publish(oldest).status, publish(second).status) == (412, 200)
