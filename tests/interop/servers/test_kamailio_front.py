"""examples/kamailio-front.cfg over two cores: alice and bob on one, carol and dave on the other."""

from contextlib import ExitStack, closing

import pytest

from imscore.lab.scripted import ScriptedPhone
from imscore.lab.stage import LiveStage
from tests.support import needs
from tests.support.process import CoreProcess, free_port, until
from tests.support.programs import kamailio
from tests.support.rules import OIR, bar, barring, cause, forwarding, one, shown
from tests.support.servers import peer, simservs
from tests.support.sharing import AS_SALES, SALES
from tests.support.softphones import Baresip, Linphone
from tests.support.transfers import hear_each_other, reports

HOMES = {"alice": 0, "bob": 0, "carol": 1, "dave": 1}


class Lab:
    def __init__(self, cores, port, stage):
        self.cores, self.port, self.stage = cores, port, stage
        self.changed = set()

    def services(self, user, *elements):
        """On the user's own core only, so that a request sent to the other would miss them."""
        self._put(user, simservs(*elements))
        self.changed.add(user)

    def reset(self, documents):
        while self.changed:
            user = self.changed.pop()
            self._put(user, documents[user])

    def _put(self, user, document):
        self.cores[HOMES[user]].api("PUT", f"/api/subscribers/{user}/simservs", document)


@pytest.fixture(scope="module")
def running(namespace, tmp_path_factory):
    needs.program("kamailio")
    folder, port = tmp_path_factory.mktemp("front"), free_port()
    settings = peer("front", port, trusted=True) | {"devices.profile": "softphone"}
    with ExitStack() as stack:
        cores = [stack.enter_context(CoreProcess(folder / n, settings=settings)) for n in "12"]
        addresses = [f'CORE_{n}="127.0.0.1:{core.sip_port}"' for n, core in enumerate(cores, 1)]
        log = stack.enter_context(kamailio("kamailio-front.cfg", port, folder, *addresses))
        yield Lab(cores, port, stack.enter_context(closing(LiveStage())))
        assert "ERROR" not in log.read_text(), log.read_text()


@pytest.fixture
def lab(running):
    documents = {u: running.cores[0].api("GET", f"/api/subscribers/{u}/simservs") for u in HOMES}
    yield running
    running.reset(documents)
    for core in running.cores:
        print(core.log.partition(" ready: ")[2])
        until(lambda core=core: core.api("GET", "/api/stats")["dialogs"] == 0, "calls to end", 10)


def _phone(user):
    def phone(lab):
        phone = ScriptedPhone(lab.stage, user, ("127.0.0.1", lab.port))
        phone.patience = 20
        phone.register()
        yield phone
        phone.unregister()
        phone.close()

    return pytest.fixture(name=user)(phone)


alice, bob, carol, dave = map(_phone, HOMES)


def newest_trace(core):
    newest = core.api("GET", "/api/calls")["calls"][0]["id"]
    return str(core.api("GET", f"/api/calls/{newest}"))


def hang_up(ours, theirs):
    ours.hang_up()
    theirs.phone.wait_for("BYE", call=theirs)
    ours.phone.wait_for(200, "BYE", call=ours)


def test_a_call_by_number_visits_the_core_of_each_user(lab, alice, carol):
    claim = {"P-Asserted-Identity": "<sip:bob@ims.test>"}
    ours, theirs = alice.connects(carol, "tel:+12025550103", headers=claim)
    assert theirs.first.values("P-Asserted-Identity") == ["<sip:alice@ims.test>"]
    assert "P-Served-User" not in theirs.first and hear_each_other(ours, theirs)
    for core, served in zip(lab.cores, ("alice", "carol"), strict=True):
        trace = newest_trace(core)
        assert [user for user in HOMES if f"P-Served-User: <sip:{user}@" in trace] == [served]
    hang_up(theirs, ours)
    carol.texts(alice, "hello")
    assert alice.wait_for("MESSAGE").text == "hello"


def test_diversion_from_one_core_to_the_other_and_back(lab, alice, bob, carol):
    lab.services("carol", forwarding("sip:dave@ims.test", "<busy/>"))
    lab.services("dave", forwarding("sip:bob@ims.test", "<not-registered/>"))
    ours = alice.calls(carol)
    carol.expect("INVITE").reply(486)
    invite = bob.expect("INVITE")
    assert (shown(invite), cause(invite)) == (["carol", "dave", "bob"], 404)
    assert "<sip:dave@ims.test>;orig-cdiv;regstate=unreg" in newest_trace(lab.cores[1])
    theirs = invite.answer()
    alice.wait_for(200)
    hang_up(ours, theirs)


def test_barring(lab, alice, carol):
    lab.services("carol", barring("incoming", bar(one("sip:alice@ims.test"))))
    alice.calls("+12025550103")
    alice.expect(603)


def test_privacy(lab, alice, carol):
    lab.services("alice", OIR)
    ours, theirs = alice.connects(carol)
    hang_up(ours, theirs)
    assert not [each for each in carol.log if "alice" in str(each)]


def test_a_shared_identity(lab, alice, bob, carol):
    ours, theirs = alice.connects(carol, headers=AS_SALES)
    assert str(theirs.first.from_.uri) == SALES
    hang_up(ours, theirs)
    ours = carol.calls(SALES)
    alice.wait_for("INVITE").ring()
    theirs = bob.wait_for("INVITE").answer()
    alice.wait_for("CANCEL")
    carol.wait_for(200, "INVITE")
    hang_up(ours, theirs)


def test_a_blind_transfer_by_a_user_of_the_second_core(lab, alice, bob, carol):
    a_c, c_a = alice.connects(carol)
    c_a.refer(bob)
    a_b = alice.expect("REFER").follow()
    b_a = bob.expect("INVITE").answer()
    carol.until(lambda: reports(carol)[-1:] == [200], "the report of success")
    assert hear_each_other(a_b, b_a)
    hang_up(c_a, a_c)
    hang_up(a_b, b_a)


def test_a_consultative_transfer(lab, alice, bob, carol):
    a_c, c_a = alice.connects(carol)
    c_b, b_c = carol.connects(bob)
    c_a.refer(c_b)
    carol.until(lambda: reports(carol)[-1:] == [200], "the report of success")
    until(lambda: hear_each_other(a_c, b_c), "the media to be joined", 20)
    c_a.hang_up()
    hang_up(a_c, b_c)


def test_a_phone_without_an_outbound_proxy_learns_the_way(lab, alice):
    """RFC 3608. Linphone would otherwise look the domain up."""
    assert alice.register().values("Service-Route") == [f"<sip:127.0.0.1:{lab.port};lr>"]


def test_it_is_no_open_relay(lab, alice, bob):
    alice.calls(bob.location)
    alice.expect(404)
    route = f"<sip:127.0.0.1:{lab.port};lr>"
    alice.sends("INFO", bob.location, headers={"Route": route, "To": f"<{bob.uri}>;tag=1"})
    alice.expect(403)
    stranger = ScriptedPhone(lab.stage, "alice", alice.server, password=None)
    stranger.calls(bob, headers={"Route": f"<sip:term@127.0.0.1:{lab.port};lr>"})
    stranger.expect(407)
    stranger.close()
    assert not bob.drain()


def test_real_softphones_talk_after_a_diversion(lab, tmp_path):
    lab.services("carol", forwarding("sip:dave@ims.test"))
    with ExitStack() as running:
        phones = []
        for kind, user, tone in ((Linphone, "alice", 500), (Baresip, "dave", 700)):
            needs.program(kind.PROGRAM)
            phone = kind(user, "secret", "ims.test", lab.port, "udp", tmp_path, tone=tone)
            running.enter_context(phone)
            phone.wait_registered()
            phones.append(phone)
        alice, dave = phones
        alice.dial("sip:carol@ims.test")
        assert "alice" in dave.wait_incoming()
        dave.answer()
        for phone in phones:
            phone.wait_established()
        alice.assert_talks_with(dave)
        dave.hangup()
        alice.wait_closed()
