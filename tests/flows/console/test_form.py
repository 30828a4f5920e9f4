"""The services form: what it sets happens in calls, and what it does not know stays."""

import pytest
from lxml import etree

from imscore.console import form
from imscore.profile import xml
from imscore.profile.structure import CP, SS
from tests.support import needs

BOB = "/subscribers/bob"
XCAP = "/simservs.ngn.etsi.org/users/sip:bob@ims.test/simservs.xml"

UNUSUAL = """
<!-- set by the handset -->
<communication-diversion active="true"><cp:ruleset>
  <cp:rule id="boss">
    <cp:conditions><cp:identity><cp:one id="sip:dave@ims.test"/></cp:identity></cp:conditions>
    <cp:actions><forward-to><target>sip:carol@ims.test</target></forward-to></cp:actions>
  </cp:rule>
  <cp:rule id="call-diversion-busy">
    <cp:conditions><busy/><media>video</media></cp:conditions>
    <cp:actions><forward-to><target>sip:dave@ims.test</target></forward-to></cp:actions>
  </cp:rule>
  <cp:rule id="mine">
    <cp:conditions><no-answer/></cp:conditions>
    <cp:actions><forward-to><target>sip:dave@ims.test</target>
      <reveal-identity-to-target>false</reveal-identity-to-target></forward-to>
      <NoReplyTimer>25</NoReplyTimer><x:colour xmlns:x="urn:x">red</x:colour></cp:actions>
  </cp:rule>
</cp:ruleset></communication-diversion>
<extensions><x:y xmlns:x="urn:x" z="1"/></extensions>
"""


def document(world):
    return world.browser("bob").get(XCAP).body


def test_forwarding_is_set_and_switched_off(world, operator, alice, bob, carol):
    page = operator.submit(BOB, {"cfu": "on", "cfu.target": "carol"})
    assert "Saved" in page.text() and page.values("cfu")["cfu.target"] == "sip:carol@ims.test"
    alice.calls(bob)
    carol.expect("INVITE").reply(486)
    alice.expect(181), alice.expect(486)

    operator.submit(BOB, {"cfu": None})
    assert b"sip:carol@ims.test" in document(world)
    alice.connects(bob)


def test_the_timer_and_not_telling_the_caller(world, operator, alice, bob, carol):
    changes = {"cfnr": "on", "cfnr.target": "+1 (202) 555-0103", "cfnr.notify": None, "timer": "7"}
    operator.submit(BOB, changes)
    alice.calls(bob)
    bob.expect("INVITE").ring()
    alice.expect(180)
    world.advance(6.9)
    carol.expect_nothing()
    world.advance(0.2)
    bob.expect("CANCEL")
    carol.expect("INVITE").reply(486)
    alice.expect(486)


@pytest.mark.parametrize(
    ("user", "changes", "status"),
    [
        ("bob", {"incoming.all": "on"}, 603),
        ("bob", {"incoming.listed": "dave, alice"}, 603),
        ("bob", {"incoming.anonymous": "on"}, 433),
        ("alice", {"outgoing.all": "on"}, 603),
        ("alice", {"outgoing.listed": "bob"}, 603),
    ],
)
def test_barring_is_set_and_lifted(operator, alice, bob, user, changes, status):
    operator.submit(f"/subscribers/{user}", changes)
    alice.calls(bob, headers={"Privacy": "id" if status == 433 else None})
    alice.expect(status)
    operator.submit(f"/subscribers/{user}", dict.fromkeys(changes))
    alice.connects(bob)


def test_privacy(operator, alice, bob):
    for box, name in (("on", "anonymous"), (None, "alice")):
        operator.submit("/subscribers/alice", {"oir": box})
        alice.calls(bob)
        assert bob.expect("INVITE").reply(486).from_.uri.user == name
        alice.expect(486)


def test_waiting_off_makes_a_second_caller_hear_busy(operator, alice, bob, carol):
    operator.submit(BOB, {"waiting": None})
    alice.connects(bob)
    carol.calls(bob)
    carol.expect(486)


def test_a_shared_identity_is_switched_off(world, operator, bob, alice, carol):
    operator.submit(BOB, {"shared.0": None})
    carol.calls("sales")
    alice.expect("INVITE").reply(486)
    bob.expect_nothing()
    world.drain()


def test_what_the_form_does_not_understand_stays(world, operator):
    world.simservs("bob", UNUSUAL)
    before = document(world)
    page = operator.open(BOB)
    assert "boss, call-diversion-busy." in page.text() and page.values("cfu")["timer"] == "25"
    assert "cfb" not in page.values("cfu")
    assert "Saved" in operator.submit(page, {"waiting": "on"}).text()
    assert document(world) == before

    operator.submit(BOB, {"cfnr.target": "alice", "timer": "30"})
    old_target = b"<target>sip:dave@ims.test</target>\n"
    expected = before.replace(old_target, old_target.replace(b"dave", b"alice"))
    assert expected.replace(b">25<", b">30<") in document(world)

    operator.submit(BOB, {"cfb": "on", "cfb.target": "carol", "oir": "on"})
    root = xml.parse(document(world))
    ids = [rule.get("id") for rule in root.iter(CP + "rule")]
    assert ids == ["boss", "call-diversion-busy", "mine", "call-diversion-busy-2"]
    assert root[-1].tag == SS + "extensions"


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"cfu": "on"}, "where to forward"),
        ({"cfu": "on", "cfu.target": "two words"}, "no name, number or URI"),
        ({"cfu": "on", "cfu.target": "a\x00b"}, "no name, number or URI"),
        ({"cfu": "on", "cfu.target": "112"}, "112"),
        ({"timer": "3"}, "from 5 to 180"),
        ({"timer": "\x01"}, "whole number"),
        ({"incoming.listed": "dave, sip:"}, "no name, number or URI"),
    ],
)
def test_a_bad_value_is_refused_and_stays_in_the_form(world, operator, changes, cause):
    before = document(world)
    page = operator.submit(BOB, {"cfb.target": "dave"} | changes)
    assert page.status == 400 and cause in page.alert
    assert page.values("cfu")["cfb.target"] == "dave"
    assert document(world) == before


def test_an_old_page_does_not_undo_what_a_phone_has_set(world, operator):
    page = operator.open(BOB)
    world.simservs("bob", '<communication-waiting active="false"/>')
    page = operator.submit(page, {"oir": "on"})
    assert page.status == 409 and "waiting" not in page.values("cfu")


def everything_set(root):
    typed = dict.fromkeys(form.read(root), "on") | {"timer": "9"}
    typed |= {name: "tel:+15550123" for name in typed if name.endswith(("target", "listed"))}
    return typed | {name: "" for name in typed if name.endswith("notify")}


def test_every_field_reads_back_and_the_result_follows_the_schemas():
    schema = etree.XMLSchema(file=str(needs.samples("simservs", "xsd", "mmtel.xsd")))
    root = etree.Element(SS + "simservs")
    typed = everything_set(root)
    form.write(typed, "ims.test", root)
    assert form.read(root) == typed
    schema.assertValid(root)


@pytest.mark.parametrize(
    "name", ["clearwater-default", "homer-barring", "operator-gba-capture", "sprout-xmlns-reset"]
)
def test_documents_of_other_networks_take_every_field(name):
    root = xml.parse(needs.samples("simservs", "docs", f"{name}.xml").read_bytes())
    before, others = etree.tostring(root), form.other_rules(root)
    form.write(form.read(root), "ims.test", root)
    assert etree.tostring(root) == before
    typed = everything_set(root)
    form.write(typed, "ims.test", root)
    assert (form.read(root), form.other_rules(root)) == (typed, others)
