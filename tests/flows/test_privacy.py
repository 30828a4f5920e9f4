"""OIP, OIR, TIP and TIR."""

import pytest

from tests.support.rules import HIDDEN, OIR, TIR, bar, barring, forwarding

NO_OIP = '<originating-identity-presentation active="false"/>'
NO_TIP = '<terminating-identity-presentation active="false"/>'
NOT_RESTRICTED = "<default-behaviour>presentation-not-restricted</default-behaviour>"


def restriction(side, content="", active="true"):
    name = f"{side}-identity-presentation-restriction"
    return f'<{name} active="{active}">{content}</{name}>'


def has_seen(phone, *words):
    return any(word in str(each) for each in phone.log for word in words)


def converse(ours, theirs):
    """Each side sends a request within the dialog."""
    ours.hold()
    theirs.phone.expect("INVITE")
    theirs.hold()
    ours.phone.wait_for("INVITE")
    ours.hang_up()
    theirs.phone.wait_for("BYE")
    ours.phone.drain(), theirs.phone.drain()


@pytest.mark.parametrize(
    ("document", "privacy", "is_withheld"),
    [
        ("", None, False),
        ("", "id", True),
        ("", "header", True),
        ("", "user", True),
        (OIR, None, True),
        (OIR, "none", False),
        (restriction("originating", NOT_RESTRICTED), None, False),
        (restriction("originating", NOT_RESTRICTED), "id", True),
        (restriction("originating", active="false"), None, False),
    ],
)
def test_oir(world, alice, bob, document, privacy, is_withheld):
    world.simservs("alice", document)
    ours, theirs = alice.connects(bob, headers={"Privacy": privacy})
    assert str(theirs.first.from_.uri) == (HIDDEN if is_withheld else "sip:alice@ims.test")
    assert ("P-Asserted-Identity" not in theirs.first) == is_withheld
    converse(ours, theirs)
    assert has_seen(bob, "alice", "+12025550101") != is_withheld


def test_oir_covers_messages(world, alice, bob):
    world.simservs("alice", OIR)
    alice.texts(bob, "hello")
    assert bob.expect("MESSAGE").privacy == {"id"}
    alice.expect(200)
    assert not has_seen(bob, "alice")


@pytest.mark.parametrize("privacy", [None, "id"])
def test_without_oip_no_caller_is_shown(world, alice, bob, privacy):
    world.simservs("bob", NO_OIP)
    ours, theirs = alice.connects(bob, headers={"Privacy": privacy})
    assert "Privacy" not in theirs.first
    converse(ours, theirs)
    assert not has_seen(bob, "alice", "+12025550101")


def test_without_oip_the_caller_is_not_anonymous_to_other_services(world, alice, bob, carol):
    world.simservs("bob", NO_OIP, barring("incoming", bar("<anonymous/>")), forwarding())
    _, theirs = alice.connects(carol, bob)
    assert theirs.first.address("P-Asserted-Identity").uri == theirs.first.from_.uri == alice.uri


@pytest.mark.parametrize(
    ("document", "privacy", "is_withheld"),
    [
        ("", None, False),
        ("", "id", True),
        (TIR, None, True),
        (TIR, "none", False),
        (restriction("terminating", NOT_RESTRICTED), None, False),
    ],
)
def test_tir(world, alice, bob, document, privacy, is_withheld):
    world.simservs("bob", document)
    ours, headers = alice.calls("+12025550102"), {"Privacy": privacy}
    theirs = bob.expect("INVITE").ring(headers=headers).answer(headers=headers)
    for response in (alice.expect(180), alice.expect(200)):
        assert ("P-Asserted-Identity" not in response) == ("id" in response.privacy) == is_withheld
    converse(ours, theirs)
    assert has_seen(alice, "bob") != is_withheld


def test_without_tip_the_caller_does_not_see_who_answers(world, alice, carol):
    world.simservs("alice", NO_TIP)
    world.simservs("bob", forwarding())
    converse(*alice.connects(carol, "bob"))
    assert not has_seen(alice, "carol", "+12025550103")
