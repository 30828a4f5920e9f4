"""However services multiply a request, it ends soon and says why."""

from imscore.appserver import Service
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
