import sqlite3
from contextlib import closing

import pytest

from imscore.profile.structure import CP, SS
from imscore.sip import Uri

pytestmark = pytest.mark.settings({"lab.phones": True})

SUCCESS, FAILURE = 880, 330


def dial(world, phone, code, tone=SUCCESS, **extras):
    """Dial a code, hear its tone to the end, and return the text of its MESSAGE."""
    call = phone.calls(code if ":" in code else Uri("sip", code, "ims.test"), **extras)
    text = phone.wait_for("MESSAGE").text
    phone.wait_for(200, "INVITE")
    world.advance(0.85)
    assert call.media.hears(tone), text
    world.advance(1.2)
    phone.wait_for("BYE")
    phone.drain()
    return text


def document(world, user="bob"):
    return world.store.subscribers.get(user).simservs


def rules(world):
    """The conditions and the target of each rule that has one."""
    return [
        (" ".join(each.tag.partition("}")[2] for each in rule.iterfind(f"{CP}conditions/*")), to)
        for rule in document(world).root.iter(CP + "rule")
        if (to := rule.findtext(f".//{SS}target"))
    ]


def diversion(*rules, active="true"):
    rules = "".join(
        f'<cp:rule id="r{number}"><cp:conditions>{conditions}</cp:conditions><cp:actions>'
        f"<forward-to><target>sip:dave@ims.test</target></forward-to></cp:actions></cp:rule>"
        for number, conditions in enumerate(rules)
    )
    element = "communication-diversion"
    return f'<{element} active="{active}"><cp:ruleset>{rules}</cp:ruleset></{element}>'


@pytest.mark.parametrize(
    "code",
    [
        "*21*carol#",
        "*21*carol%23",
        "%2a21%2Acarol%23",
        "**21*carol*11#",
        "sip:*21*carol%23;phone-context=ims.test@ims.test;user=dialstring",
        "sip:*21*carol#@127.0.0.1:5060",
        "tel:*21*123%23;phone-context=ims.test",
        "*21*+12025550103#",
    ],
)
def test_a_code_forwards_calls_however_it_is_spelled(world, alice, bob, carol, code):
    world.subscriber("carol", aliases=["123"])
    assert "is on" in dial(world, bob, code)
    alice.calls(bob)
    assert 302 in [entry.cause for entry in carol.expect("INVITE").history_info]
    alice.expect(181)


def test_deactivation_keeps_the_target_and_erasure_does_not(world, bob):
    on, off = "Forwarding of all calls is on, to carol.", "Forwarding of all calls is off."
    for code, text in [("*#21#", off), ("*21*carol#", on), ("*#21#", on), ("#21#", off)]:
        assert dial(world, bob, code) == text
    assert rules(world) == [("rule-deactivated", "sip:carol@ims.test")]
    assert dial(world, bob, "*21#") == on
    assert dial(world, bob, "##21#") == off
    assert rules(world) == []
    assert "no target is stored" in dial(world, bob, "*21#", FAILURE)


@pytest.mark.parametrize("starts_empty", [False, True])
@pytest.mark.parametrize(
    ("service", "conditions"),
    [
        ("67", ["busy"]),
        ("61", ["no-answer"]),
        ("62", ["not-reachable", "not-registered"]),
        ("004", ["busy", "no-answer", "not-reachable", "not-registered"]),
        ("002", ["", "busy", "no-answer", "not-reachable", "not-registered"]),
    ],
)
def test_each_code_has_its_rules(world, bob, service, conditions, starts_empty):
    if starts_empty:
        world.simservs("bob")
    assert dial(world, bob, f"*{service}*+4930123#").count("to +4930123") == len(conditions)
    assert rules(world) == [(condition, "tel:+4930123") for condition in conditions]
    assert dial(world, bob, f"##{service}#").count("is off") == len(conditions)
    assert rules(world) == []


@pytest.mark.parametrize("fields", ["**10", "*11*10", "*10"])
def test_the_no_reply_timer(world, alice, bob, carol, fields):
    assert "after 10 seconds" in dial(world, bob, f"*61*carol{fields}#")
    alice.calls(bob)
    bob.expect("INVITE").ring()
    world.advance(9.9)
    carol.expect_nothing()
    world.advance(0.1)
    carol.expect("INVITE")
    world.drain()


def test_a_handsets_rule_is_changed_in_place_and_others_are_left_alone(world, bob):
    world.simservs("bob", diversion("<anonymous/>", "<busy/><media>audio</media>"))
    assert "other conditions that are on: 1" in dial(world, bob, "*67*carol#")
    dial(world, bob, "*21*alice#")
    assert rules(world) == [
        ("anonymous", "sip:dave@ims.test"),
        ("", "sip:alice@ims.test"),
        ("busy media", "sip:carol@ims.test"),
    ]
    dial(world, bob, "#002#")
    assert all("rule-deactivated" in conditions for conditions, _ in rules(world))


def test_a_code_does_not_wake_the_other_rules_of_an_inactive_service(world, alice, bob):
    world.simservs("bob", diversion("", active="false"))
    assert "is off" in dial(world, bob, "*#21#")
    assert "is on" in dial(world, bob, "*67*carol#")
    alice.connects(bob)


def test_waiting(world, alice, bob, carol):
    assert dial(world, bob, "*#43#") == "Call waiting is on."
    assert dial(world, bob, "#43#") == "Call waiting is off."
    assert document(world).element("communication-waiting").get("active") == "false"
    assert dial(world, bob, "*43#") == "Call waiting is on."
    assert document(world).element("communication-waiting").get("active") == "true"


@pytest.mark.parametrize(
    ("code", "why"),
    [
        ("*21*112#", "112"),
        ("*61*carol**4#", "5 to 180"),
        ("*61*carol**soon#", "5 to 180"),
        ("*67*carol**10#", "no reply"),
        ("*21*carol*13#", "voice"),
        ("*21*%3Cb%3E%0D%0A#", "name or a number"),
        ("*21*%ff#", "name or a number"),
        ("*21*carol", "looks like"),
        ("*43*carol#", "*43#"),
        ("*99#", "not one of"),
        (f"*21*{'9' * 200}#", "128 characters"),
    ],
)
def test_a_refused_code_says_why_and_changes_nothing(world, bob, code, why):
    before = document(world).data
    text = dial(world, bob, code, FAILURE)
    assert text.startswith("Failed") and why in text
    assert document(world).data == before


@pytest.mark.parametrize(
    ("code", "headers"),
    [
        ("*71**21*carol#", {}),
        ("*31#*71**21*carol#", {}),
        ("*21*carol#", {"Additional-Identity": "<sip:sales@ims.test>"}),
        ("*31#*21*carol#", {"Additional-Identity": "<sip:sales@ims.test>"}),
        ("*21*carol#", {"Referred-By": "<sip:carol@ims.test>"}),
    ],
)
def test_nobody_sets_another_users_services(world, bob, code, headers):
    before = [document(world, user).data for user in ("bob", "sales")]
    assert dial(world, bob, code, FAILURE, headers=headers).startswith("Failed")
    assert [document(world, user).data for user in ("bob", "sales")] == before


def test_xcap_shows_what_a_code_has_set_and_what_the_operator_owns_stays(world, bob):
    dial(world, bob, "*21*carol#")
    path = "/xcap-root/simservs.ngn.etsi.org/users/sip:bob@ims.test/simservs.xml"
    body = world.browser("bob").request("GET", path).body
    assert b"<target>sip:carol@ims.test</target>" in body
    assert b"sip:sales@ims.test" in body


@pytest.mark.parametrize("dialled", ["#31#bob", "%2331%23bob", "#31#+12025550102"])
def test_one_anonymous_call(alice, bob, dialled):
    ours = alice.calls(Uri("sip", dialled, "ims.test"))
    invite = bob.expect("INVITE")
    assert b"alice" not in bytes(invite) and b"+12025550101" not in bytes(invite)
    assert "31" not in invite.to.uri.user
    invite.answer()
    alice.expect(200)
    ours.hang_up()
    bob.expect("BYE")
    alice.calls(bob)
    assert bob.expect("INVITE").from_.uri.user == "alice"


def test_one_call_with_the_identity_shown(world, alice, bob):
    element = "originating-identity-presentation-restriction"
    behaviour = "<default-behaviour>presentation-restricted</default-behaviour>"
    world.simservs("alice", f'<{element} active="true">{behaviour}</{element}>')
    alice.calls("*31#bob")
    assert "alice" in bob.expect("INVITE").get("P-Asserted-Identity")


@pytest.mark.settings({"emergency.target": "sip:bob@ims.test"})
@pytest.mark.parametrize("dialled", ["#31#112", "#31#*71*112", "*71*#31#112"])
def test_an_emergency_call_is_never_anonymous(alice, bob, dialled):
    alice.calls(Uri("sip", dialled, "ims.test"))
    invite = bob.expect("INVITE")
    assert "alice" in invite.get("P-Asserted-Identity")
    assert "Additional-Identity" not in invite


def test_the_prefix_for_a_shared_identity_passes(alice, carol):
    alice.calls("*71*carol")
    assert carol.expect("INVITE").from_.uri.user == "sales"


def test_barring_stops_the_anonymous_call_but_not_a_code(world, bob):
    rule = '<cp:rule id="all"><cp:actions><allow>false</allow></cp:actions></cp:rule>'
    element = "outgoing-communication-barring"
    world.simservs("bob", f'<{element} active="true"><cp:ruleset>{rule}</cp:ruleset></{element}>')
    assert "off" in dial(world, bob, "#43#")
    bob.calls("#31#echo")
    bob.expect(603)


def test_without_built_in_phones_a_code_is_answered_in_silence(make_world):
    world = make_world({"lab.phones": False})
    bob = world.phone("bob")
    bob.calls("*21*carol#")
    assert "is on" in bob.wait_for("MESSAGE").text
    bob.expect(200)
    world.advance(1)
    bob.expect("BYE")


@pytest.mark.parametrize("target", ["carl", "Carol", "12025550103"])
def test_a_target_at_home_that_nobody_has_is_pointed_out(world, alice, bob, target):
    text = dial(world, bob, f"*21*{target}#")
    assert text == f"Forwarding of all calls is on, to {target} (not a subscriber here)."
    alice.calls(bob)
    alice.wait_for(404)
    alice.drain()


@pytest.mark.parametrize("code", ["#31#", "*31#", "*#31#"])
def test_the_code_for_one_call_asks_for_its_target(world, bob, code):
    assert "#31#target" in dial(world, bob, code, FAILURE)


def test_a_code_says_that_the_database_is_locked(make_world, tmp_path):
    world = make_world(db=tmp_path / "imscore.db")
    bob = world.phone("bob")
    with closing(sqlite3.connect(tmp_path / "imscore.db")) as other:
        other.execute("BEGIN IMMEDIATE")
        assert "cannot be stored" in dial(world, bob, "*21*carol#", FAILURE)
    assert rules(world) == []
    assert "is on" in dial(world, bob, "*21*carol#")
