"""`imscore check` through the admin API, against phones with one fault each."""

import json

import pytest

from imscore.lab.check.catalogue import CHECKS
from tests.support import needs
from tests.support.graded import GradedPhone

PATH = "/api/lab/checks"
NAMES = [check.name for check in CHECKS]


@pytest.fixture
def phone(world):
    def register(*faults, user="alice", **options):
        world.phones.append(GradedPhone(world.stage, user, world.address, *faults, **options))
        world.phones[-1].register()
        return world.phones[-1]

    return register


def start(world, **order):
    reply = world.api("POST", PATH, {"user": "alice", **order})
    assert reply.status == 201, reply.body
    return f"{PATH}/{json.loads(reply.body)['id']}"


def look(world, path):
    return json.loads(world.api("GET", path).body)


def follow(world, path, until=lambda run: run["state"] != "running"):
    for _ in range(1000):
        if until(run := look(world, path)):
            return run
        world.advance(0.5)
    raise AssertionError(run)


def results(run):
    return {check["name"]: check for check in run["checks"]}


def verdicts(run):
    return {check["name"]: check["verdict"] for check in run["checks"]}


def prompted(world, path):
    return follow(world, path, lambda run: run["prompt"])["prompt"]["text"]


@pytest.mark.parametrize("transport", ["udp", "tcp"])
@pytest.mark.parametrize("rings_for", [0, 0.2])
def test_a_good_phone_passes(world, phone, transport, rings_for):
    alice = phone(transport=transport, rings_for=rings_for)
    run = follow(world, start(world))
    assert run["state"] == "finished"
    assert verdicts(run) == dict.fromkeys(NAMES, "pass") | {"identity-out": "skipped"}
    assert not alice.live_calls
    assert ("crossed" in results(run)["answered-elsewhere"]["detail"]) == (rings_for == 0)


@pytest.mark.parametrize(("faults", "verdict"), [([], "pass"), (["no SDP for multipart"], "fail")])
def test_a_phone_that_lets_second_calls_ring_is_graded_unattended(world, phone, faults, verdict):
    phone("answers only when idle", *faults, rings_for=0)
    only = ["second-call", "answered-elsewhere", "waiting-body"]
    run = follow(world, start(world, only=only, unattended=True))
    assert list(verdicts(run).values()) == ["pass", "pass", verdict]
    assert results(run)["answered-elsewhere"]["detail"] == "200 to the CANCEL, 487 to the INVITE"


FAULTS = [
    ("call", {"INVITE": 488}, "fail", "488 Not Acceptable Here"),
    ("call", {"INVITE": None}, "fail", "100 Trying to a plain INVITE, then nothing"),
    ("call", {"INVITE": 603}, "inconclusive", "603"),
    ("call", "hangs up at once", "fail", "then BYE"),
    ("diverted-call", {"History-Info": 404}, "fail", "404"),
    ("forwarded-181", "gives up at 181", "fail", "gave up"),
    ("forwarded-181", "no ACK", "fail", "no ACK"),
    ("forwarded-181", {"REFER": 501}, "skipped", "dial"),
    ("diversion-notice", {"MESSAGE": 405}, "not supported", "405"),
    ("diversion-notice", {"MESSAGE": None}, "fail", "no response"),
    ("hold", "sendrecv", "fail", "sendonly with sendrecv"),
    ("hold", "recvonly", "fail", "on being resumed"),
    ("hold", {"INVITE": 500}, "inconclusive", "no call to begin with"),
    ("second-call", "one call only", "not supported", "486"),
    ("second-call", "drops the first call", "fail", "dropped the first"),
    ("second-call", "183 in place of 180", "fail", "no 180"),
    ("waiting-alert", "no Alert-Info", "not supported", "180 without"),
    ("waiting-alert", "183 in place of 180", "fail", "no 180"),
    ("waiting-alert", "never rings", "skipped", "without ringing"),
    ("waiting-body", {"cw+xml": 415}, "not supported", "415"),
    ("waiting-body", {"cw+xml": 500}, "fail", "500"),
    ("waiting-body", "no SDP for multipart", "fail", "without an SDP answer"),
    ("identity-in", {"Additional-Identity": 400}, "fail", "400"),
    ("answered-elsewhere", "486 for CANCEL", "fail", "486"),
    ("answered-elsewhere", "ignores CANCEL", "fail", "200 to the INVITE"),
    ("answered-elsewhere", "never rings", "skipped", "nothing to cancel"),
    ("transfer-blind", {"REFER": 501}, "not supported", "501"),
    ("transfer-blind", {"REFER": None}, "fail", "no response to the REFER"),
    ("transfer-blind", "never calls", "fail", "then no INVITE"),
    ("transfer-blind", "malformed INVITE", "fail", "malformed"),
    ("transfer-hold", "no hold", "fail", "without holding"),
    ("transfer-referred-by", "no Referred-By", "fail", "without Referred-By"),
    ("transfer-referred-by", "own Referred-By", "fail", "sip:alice@ims.test"),
    ("transfer-notify", "no NOTIFY", "fail", "no NOTIFY"),
    ("transfer-notify", "NOTIFY without Contact", "fail", "no Contact"),
    ("transfer-notify", "subscription stays active", "fail", "active at the end"),
    ("transfer-assured", "not assured", "not supported", "BYE"),
    ("transfer-assured", "never resumes", "fail", "on hold"),
    ("transfer-assured", "always reports 200", "fail", "no NOTIFY that"),
    ("transfer-3pcc", "no offer", "fail", "no offer"),
    ("transfer-replaces", "no Replaces", "fail", "without Replaces"),
    ("transfer-replaces", "other Replaces", "fail", "another Replaces"),
    ("transfer-target-dialog", {"Target-Dialog": 420}, "not supported", "420"),
    ("transfer-target-dialog", "never calls", "fail", "no INVITE"),
    ("target-call", {"Referred-By": 429}, "fail", "429"),
    ("target-replaces", {"Replaces": 420}, "not supported", "420"),
    ("target-replaces", "ignores Replaces", "fail", "no BYE"),
]


@pytest.mark.parametrize(("name", "fault", "verdict", "words"), FAULTS, ids=str)
def test_a_fault_is_found(world, phone, name, fault, verdict, words):
    phone(refuses=fault) if isinstance(fault, dict) else phone(fault)
    (result,) = follow(world, start(world, only=[name], unattended=True))["checks"]
    assert (result["verdict"], words in result["detail"]) == (verdict, True), result["detail"]


def test_the_manual_lists_every_check_with_its_clause():
    manual = (needs.ROOT / "docs" / "check.md").read_text()
    assert all(f"| `{check.name}` | {check.clause} |" in manual for check in CHECKS)


def test_every_check_has_a_phone_that_fails_it():
    failed = {name for name, _, verdict, _ in FAULTS if verdict == "fail"}
    assert failed | {"identity-out"} == set(NAMES)


@pytest.mark.parametrize(
    ("headers", "verdict"),
    [
        ({"Additional-Identity": "<sip:sales@ims.test>"}, "pass"),
        ({"Additional-Identity": "<sip:sales@ims.test>", "From": "<sip:sales@ims.test>"}, "fail"),
        ({"Additional-Identity": "<sip:"}, "fail"),
        ({}, "not supported"),
    ],
)
def test_a_person_is_asked_to_call_under_a_shared_identity(world, phone, headers, verdict):
    alice, path = phone(), start(world, only=["identity-out"])
    assert prompted(world, path).startswith("Call 600 under a shared identity")
    alice.calls("600", headers=headers)
    assert verdicts(follow(world, path)) == {"identity-out": verdict}


def test_a_person_answers_and_dials_for_a_phone_without_refer(world, phone):
    alice = phone(rings_for=3, refuses={"REFER": 405})
    path = start(world, only=["forwarded-181"])
    assert prompted(world, path) == "Answer the call from Ann."
    follow(world, path, lambda run: not run["prompt"])
    assert prompted(world, path) == "Call 600."
    alice.calls("600")
    assert verdicts(follow(world, path)) == {"forwarded-181": "pass"}


def test_a_call_that_nobody_answers_is_no_fault_of_the_phone(world, phone):
    phone(rings_for=None)
    run = follow(world, start(world, only=["call", "answered-elsewhere"], wait=2))
    assert verdicts(run) == {"call": "inconclusive", "answered-elsewhere": "pass"}


def test_the_phone_gets_the_letter_whatever_the_user_has_set(world, phone):
    world.simservs(
        "alice",
        '<communication-waiting active="false"/><communication-diversion active="true"><cp:ruleset>'
        '<cp:rule id="all"><cp:actions><forward-to><target>sip:bob@ims.test</target></forward-to>'
        "</cp:actions></cp:rule></cp:ruleset></communication-diversion>",
    )
    paths = [f"/api/subscribers{part}" for part in ("", "/alice/simservs", "/alice/ifc")]
    before, alice = [world.api("GET", path).body for path in paths], phone()

    def is_over(run):
        assert [world.api("GET", path).body for path in paths] == before
        return run["state"] != "running"

    run = follow(world, start(world, only=["waiting-body", "target-replaces"]), is_over)
    assert set(verdicts(run).values()) == {"pass"}
    invites = [each for each in alice.log if repr(each).startswith("INVITE")]
    assert "<communication-waiting-indication/>" in invites[1].text
    assert invites[-1].get("Require") == "replaces"


def test_the_result_has_what_the_phone_sent_and_a_trace(world, phone):
    phone(refuses={"History-Info": 404})
    (result,) = follow(world, start(world, only=["diverted-call"]))["checks"]
    assert result["clause"] == "TS 24.604 4.5.2.15"
    assert [text.splitlines()[0] for text in result["sent"]] == ["SIP/2.0 404 Not Found"]
    ladder = world.api("GET", f"/api/calls/{result['call']}/text").body.decode()
    assert "INVITE" in ladder and "404" in ladder and "TS 24.604 4.5.2.15" in ladder


def test_a_phone_that_freezes_spoils_one_check(world, phone):
    alice, thaws = phone(), []

    def freeze(packet):
        if b"History-Info" in packet.data and not thaws:
            thaws.append(packet.time + 20)
        is_for_alice = packet.target == alice.address
        return [max(thaws[0] - packet.time, 0) if thaws and is_for_alice else 0]

    world.network.meddle = freeze
    run = follow(world, start(world, skip=["identity-out", "forwarded-181"]))
    others = {name: verdict for name, verdict in verdicts(run).items() if verdict != "pass"}
    assert others == {"diverted-call": "fail"}
    assert not alice.live_calls


def test_a_phone_that_crashes_may_be_started_again(world, phone):
    other_device, alice = phone(), phone()
    path = start(world, only=["call", "hold", "target-call"])
    follow(world, path, lambda run: run["checks"])
    alice.close()
    assert "Restart it" in prompted(world, path)
    phone()
    run = follow(world, path)
    assert (verdicts(run)["call"], verdicts(run)["target-call"]) == ("pass", "pass")
    assert not other_device.log


@pytest.mark.parametrize("transport", ["udp", "tcp"])
def test_a_phone_that_is_gone_fails_nothing(world, phone, transport):
    phone(transport=transport).close()
    assert set(verdicts(follow(world, start(world))).values()) == {"inconclusive"}


def test_lost_and_repeated_datagrams_change_no_verdict(world, phone):
    phone(rings_for=None)
    seen = set()

    def lose_first_then_repeat(packet):
        is_new = packet.data not in seen and not packet.data.startswith(b"SIP/2.0")
        seen.add(packet.data)
        return [] if is_new else [0, 0.01]

    world.network.meddle = lose_first_then_repeat
    (result,) = follow(world, start(world, only=["answered-elsewhere"]))["checks"]
    assert (result["verdict"], len(result["sent"])) == ("pass", 3)


@pytest.mark.parametrize("how", ["DELETE", "silence"])
def test_an_interrupted_run_hangs_up(world, phone, bob, how):
    alice = phone(refuses={"REFER": None})
    path = start(world, only=["call", "transfer-blind"], unattended=True, wait=600)
    follow(world, path, lambda run: run["checks"] and alice.live_calls)
    if how == "DELETE":
        world.api("DELETE", path)
    world.advance(0 if how == "DELETE" else 10)
    run = look(world, path)
    assert (run["state"], verdicts(run)["call"]) == ("stopped", "pass")
    assert not alice.live_calls
    world.advance(5)
    assert not world.cscf.endpoint.taps


def test_other_requests_reach_the_phone_during_a_run(world, phone, bob):
    alice, path = phone(rings_for=None), start(world, only=["call"])
    prompted(world, path)
    bob.texts(alice, "hello")
    bob.expect(200, "MESSAGE")
    alice.texts(bob, "hello")
    bob.expect("MESSAGE")


@pytest.mark.settings({"sip.advertise": "192.0.2.1:5070"})
def test_the_advertised_address_is_the_one_in_contact_and_offer(world, phone):
    alice = phone()
    assert verdicts(follow(world, start(world, only=["call"]))) == {"call": "pass"}
    invite = alice.log[1]
    assert (invite.contact.uri.host, invite.contact.uri.port) == ("192.0.2.1", 5070)
    assert "c=IN IP4 192.0.2.1" in invite.text


def test_a_phone_that_floods_is_cut_off(world, phone):
    alice, path = phone(rings_for=None), start(world, only=["call"], wait=1)
    prompted(world, path)
    for _ in range(250):
        alice.texts(alice.call.first.from_.uri, "x" * 9000)
    (result,) = follow(world, path)["checks"]
    assert (len(result["sent"]), max(map(len, result["sent"]))) == (200, 8192)


def test_stopping_the_core_hangs_up(world, phone):
    alice, path = phone(rings_for=None), start(world, only=["call"])
    prompted(world, path)
    world.restart()
    assert not alice.live_calls
    assert world.api("GET", path).status == 404


def test_a_device_can_be_chosen(world, phone):
    first, second = phone(), phone()
    chosen = world.cscf.registrations.of("alice")[0].token
    assert verdicts(follow(world, start(world, only=["call"], device=chosen))) == {"call": "pass"}
    assert first.log and not second.log


@pytest.mark.parametrize(
    ("order", "status", "words"),
    [
        ({}, 400, "user must be"),
        ({"user": "nobody"}, 404, "no subscriber"),
        ({"user": "bob"}, 409, "No phone is registered"),
        ({"user": "alice", "device": "x"}, 404, "no such device"),
        ({"user": "alice", "only": ["x"]}, 400, "no check 'x'"),
        ({"user": "alice", "skip": [[]]}, 400, "no check"),
        ({"user": "alice", "skip": NAMES}, 400, "No check is left"),
        ({"user": "alice", "wait": 0}, 400, "from 1 to 600"),
        ({"user": "alice", "wait": True}, 400, "wait must be"),
        ({"user": "alice", "colour": 1}, 400, "'colour' is not one of"),
    ],
)
def test_a_wrong_order_is_refused(world, phone, order, status, words):
    phone()
    reply = world.api("POST", PATH, order)
    assert (reply.status, words in json.loads(reply.body)["error"]) == (status, True)


def test_one_run_for_a_user_and_sixteen_are_kept(world, phone):
    phone()
    first = start(world, only=["diversion-notice"])
    assert world.api("POST", PATH, {"user": "alice"}).status == 409
    follow(world, first)
    for _ in range(16):
        assert world.api("GET", first).status == 200
        follow(world, start(world, only=["diversion-notice"]))
    assert world.api("GET", first).status == 404
