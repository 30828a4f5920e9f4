"""The reg event package (RFC 3680, RFC 5628, RFC 6665, TS 24.229 5.4.2.1)."""

import pytest
from lxml import etree

from imscore.cscf.registration.regevent import MAX_SUBSCRIPTIONS
from imscore.sip.grammar import unquote
from tests.support.world import criterion

NAMES = {"r": "urn:ietf:params:xml:ns:reginfo", "gr": "urn:ietf:params:xml:ns:gruuinfo"}
ALICE = "sip:alice@ims.test"
SET = [ALICE, "tel:+12025550101", "sip:+12025550101@ims.test;user=phone"]
EVENT = {"Event": "reg"}


class Notice:
    """The next NOTIFY that a phone gets."""

    def __init__(self, phone):
        self.request = phone.expect("NOTIFY")
        assert self.request.content_type == "application/reginfo+xml"
        self.state = self.request.get("Subscription-State")
        self.root = etree.fromstring(self.request.body)

    def find(self, path):
        return self.root.xpath(path, namespaces=NAMES)

    def contacts(self, aor=ALICE):
        return {
            each.findtext("r:uri", None, NAMES): (each.get("state"), each.get("event"))
            for each in self.find(f"r:registration[@aor='{aor}']/r:contact")
        }


def watch(phone, target=ALICE, **headers):
    call = phone.opens("SUBSCRIBE", target, headers=EVENT | headers)
    phone.expect(200, "SUBSCRIBE")
    return call, Notice(phone)


def server_of(world, user, method="INFO"):
    """An application server that the user's iFC name."""
    server = world.phone("as", register=False, port=5070, domain="as.example", password=None)
    world.ifc(user, criterion("sip:127.0.0.1:5070", 1, f"<Method>{method}</Method>"))
    return server


@pytest.fixture
def server(world):
    return server_of(world, "alice")


@pytest.fixture
def alice(world):
    """She does not refresh her registration, which would be news."""
    phone = world.phone("alice", register=False, gruu=True)
    phone.register(refresh=False)
    return phone


def test_the_first_notify_has_the_full_state_of_the_implicit_set(world, alice):
    world.advance(100)
    call = alice.opens("SUBSCRIBE", ALICE, headers={"Event": "reg;id=7"})
    accepted = alice.expect(200)
    assert accepted.get("Expires") == "3761" and accepted.contact
    notice = Notice(alice)
    assert notice.request.call is call and notice.request.contact == accepted.contact
    assert (notice.request.get("Event"), notice.state) == ("reg;id=7", "active;expires=3761")
    assert dict(notice.root.attrib) == {"version": "0", "state": "full"}
    assert notice.find("r:registration[@state='active']/@aor") == SET
    assert notice.find("//r:contact/@event") == ["registered", "created", "created"]
    assert notice.find("//r:contact/@expires") == ["3500"] * 3
    assert notice.find("//r:uri/text()") == [str(alice.location)] * 3
    assert len(set(notice.find("//@id"))) == 6
    instance = notice.find("//r:unknown-param[@name='+sip.instance']/text()")
    assert instance == [f'"<{alice.instance}>"'] * 3


def test_the_gruus_are_those_of_the_200_and_route(world, alice, bob):
    given, (_, notice) = alice.registration.response, watch(alice)
    public, temporary = (notice.find(f"//gr:{kind}-gruu/@uri") for kind in ("pub", "temp"))
    assert public[0] == unquote(given.contact.param("pub-gruu"))
    assert temporary[0] == unquote(given.contact.param("temp-gruu"))
    for gruu in {*public, *temporary}:
        bob.texts(gruu, "hi")
        alice.expect("MESSAGE")
        bob.expect(200)
    alice.register(refresh=False)
    assert Notice(alice).find("//gr:temp-gruu/@first-cseq") == [str(given.cseq.number)] * 3


def test_each_change_of_a_device_is_reported(world, alice):
    _, first = watch(alice, "tel:+12025550101")
    desk = world.phone("alice", register=False)
    steps = [
        (lambda: desk.register(60, refresh=False), ("active", "registered")),
        (lambda: desk.register(60, refresh=False), ("active", "refreshed")),
        (lambda: world.advance(60), ("terminated", "expired")),
        (lambda: desk.register(refresh=False), ("active", "registered")),
        (desk.unregister, ("terminated", "unregistered")),
    ]
    for version, (step, expected) in enumerate(steps, 1):
        step()
        notice = Notice(alice)
        assert notice.root.get("version") == str(version)
        assert notice.contacts() == first.contacts() | {str(desk.location): expected}
        assert notice.find("r:registration/@id") == first.find("r:registration/@id")
        assert len(notice.find("//gr:pub-gruu")) == 3  # the desk phone has asked for none


def test_a_wildcard_removes_both_bindings_and_reg_event_says_so(world, alice, server):
    desk = world.phone("alice")
    watch(alice), watch(server, Expires=300)
    desk.register(0, headers={"Contact": "*"})
    own, servers = Notice(alice), Notice(server)
    gone = {str(each.location): ("terminated", "unregistered") for each in (alice, desk)}
    for notice in (own, servers):
        assert [notice.contacts(aor) for aor in SET] == [gone] * 3
        assert notice.find("r:registration/@state") == ["terminated"] * 3
    assert (own.state, servers.state) == ("terminated;reason=noresource", "active;expires=300")


def test_the_operator_deregisters_a_user(world, alice):
    watch(alice)
    assert world.api("DELETE", "/api/registrations/alice").status < 300
    notice = Notice(alice)
    assert notice.contacts() == {str(alice.location): ("terminated", "deactivated")}
    assert notice.state.startswith("terminated") and world.cscf.stats()["dialogs"] == 0


@pytest.mark.parametrize("removal", [("DELETE",), ("PUT", {"password": None})])
def test_a_user_who_can_register_no_more_is_rejected(world, alice, removal):
    watch(alice)
    world.api(removal[0], "/api/subscribers/alice", *removal[1:])
    assert Notice(alice).contacts() == {str(alice.location): ("terminated", "rejected")}


def test_a_server_watches_from_before_the_registration_until_the_subscriber_goes(world, server):
    _, notice = watch(server)
    assert notice.find("r:registration/@state") == ["init"] * 3
    world.phone("alice", gruu=True)
    notice = Notice(server)
    assert notice.find("//gr:pub-gruu") and not notice.find("//gr:temp-gruu")
    world.subscriber("alice", aliases=["ally"])
    assert Notice(server).find("r:registration/@aor") == [*SET, "sip:ally@ims.test"]
    world.store.subscribers.remove("alice")
    assert Notice(server).state == "terminated;reason=noresource"


def test_another_user_and_their_server_may_not_watch(world, alice, bob):
    bobs_server = server_of(world, "bob")
    for_bob = {"Route": "<sip:127.0.0.1:5060;lr;orig>", "P-Served-User": "<sip:bob@ims.test>"}
    forged = {"P-Asserted-Identity": f"<{ALICE}>", "P-Preferred-Identity": f"<{ALICE}>"}
    for phone, headers in ((bob, forged), (bobs_server, for_bob)):
        phone.opens("SUBSCRIBE", ALICE, headers=EVENT | headers)
        phone.expect(403)
    bobs_server.opens("SUBSCRIBE", ALICE, headers=EVENT | forged)
    bobs_server.expect(407)


def test_a_server_that_leaves_the_ifc_learns_no_more(world, server):
    watch(server)
    world.ifc("alice", criterion("sip:other@127.0.0.1:5070", 1, "<Method>INFO</Method>"))
    server.expect_nothing()
    world.ifc("alice")
    last = server.expect("NOTIFY")
    assert (last.get("Subscription-State"), last.body) == ("terminated;reason=rejected", b"")
    world.phone("alice")
    server.expect_nothing()


def test_a_publish_that_requires_an_unknown_extension_is_refused(alice):
    alice.sends("PUBLISH", ALICE, headers={"Event": "presence", "Require": "unheard-of"})
    assert alice.expect(420).get("Unsupported") == "unheard-of"


def test_passing_the_users_server_gives_a_subscription_no_rights(world, alice, bob):
    server = server_of(world, "alice", method="SUBSCRIBE")
    bob.opens("SUBSCRIBE", ALICE, headers=EVENT)
    server.expect("SUBSCRIBE").forward()
    bob.expect(403)
    world.drain()


def test_a_subscription_is_refreshed_and_expires(world, alice):
    call, _ = watch(alice, Expires=60)
    world.advance(50)
    call.request("SUBSCRIBE", headers=EVENT | {"Expires": 600})
    assert alice.expect(200).get("Expires") == "600"
    assert Notice(alice).state == "active;expires=600"
    world.advance(599.9)
    alice.expect_nothing()
    world.advance(0.1)
    assert Notice(alice).state == "terminated;reason=timeout"
    call.request("SUBSCRIBE", headers=EVENT)
    alice.expect(481)


def test_expires_0_fetches_the_state_or_ends_the_subscription(world, alice):
    _, fetched = watch(alice, Expires=0)
    call, _ = watch(alice)
    call.request("SUBSCRIBE", headers=EVENT | {"Expires": 0})
    alice.expect(200)
    for notice in (fetched, Notice(alice)):
        assert notice.state == "terminated;reason=timeout" and notice.contacts()
    assert world.cscf.stats()["dialogs"] == 0


def test_the_600000_seconds_of_a_handset_are_shortened(alice):
    assert watch(alice, Expires=600_000)[1].state == "active;expires=86400"


@pytest.mark.parametrize(("status", "dialogs"), [(481, 0), (489, 0), (None, 0), (500, 1)])
def test_a_failed_notify_may_end_the_subscription(world, alice, status, dialogs):
    alice.manual.add("NOTIFY")
    _, notice = watch(alice)
    if status:
        notice.request.reply(status)
    world.advance(32)
    assert world.cscf.stats()["dialogs"] == dialogs


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Accept": "application/pidf+xml"}, 406),
        ({"Expires": "soon"}, 400),
        ({"Require": "eventlist"}, 420),
    ],
)
def test_a_subscription_that_cannot_be_served_is_refused(alice, headers, status):
    alice.opens("SUBSCRIBE", ALICE, headers=EVENT | headers)
    alice.expect(status)


@pytest.mark.parametrize(
    ("method", "event", "status"),
    [("SUBSCRIBE", "presence", 489), ("SUBSCRIBE", "reg;id=2", 403), ("INFO", None, 405)],
)
def test_the_dialog_serves_nothing_else(world, alice, method, event, status):
    call, _ = watch(alice)
    call.request(method, headers={"Event": event})
    alice.expect(status)
    assert world.cscf.stats()["dialogs"] == 1


def test_notifications_follow_a_device_to_its_new_address(world, alice):
    watch(alice)
    moved = world.phone("alice", instance=alice.instance)
    assert Notice(moved).contacts() == {str(moved.location): ("active", "refreshed")}


def test_what_a_phone_calls_itself_stays_text(world, alice):
    watch(alice)
    contact = '"</uri>&\x01" <sip:a@127.0.0.1;x=&>;q=0.5;video;n="<\x02>"'
    world.phone("alice", register=False).register(headers={"Contact": contact})
    found = Notice(alice).find("r:registration[1]/r:contact[@q='0.5']/*")
    assert [each.text for each in found] == [
        *("sip:a@127.0.0.1;x=&", "</uri>&\ufffd", None, '"<\ufffd>"')
    ]


def test_the_oldest_subscription_makes_way(world, alice):
    oldest, *_ = (watch(alice)[0] for _ in range(MAX_SUBSCRIPTIONS))
    alice.opens("SUBSCRIBE", ALICE, headers=EVENT)
    alice.expect(200)
    ended, begun = Notice(alice), Notice(alice)
    assert ended.request.call is oldest and ended.state == "terminated;reason=rejected"
    assert begun.state.startswith("active")
