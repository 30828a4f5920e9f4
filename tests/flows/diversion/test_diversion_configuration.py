"""Rules written over XCAP, and the conditions that need presence and resource lists."""

import pytest
from lxml import etree

from imscore.appserver import SettingError
from imscore_cdiv.settings import DiversionSettings
from tests.support.rules import (
    CAROL,
    DAVE,
    bar,
    barring,
    cause,
    diversion,
    forward,
    forwarding,
    history,
    one,
)

DOCUMENT = "/xcap-root/simservs.ngn.etsi.org/users/sip:bob@ims.test/simservs.xml"
SERVICE = f"{DOCUMENT}/~~/simservs/communication-diversion"
LISTS = "/xcap-root/resource-lists/users/sip:bob@ims.test/index"
ELEMENT = {"Content-Type": "application/xcap-el+xml"}

PIDF = """<presence xmlns="urn:ietf:params:xml:ns:pidf" entity="sip:bob@ims.test"
  xmlns:dm="urn:ietf:params:xml:ns:pidf:data-model" xmlns:r="urn:ietf:params:xml:ns:pidf:rpid">
  <dm:person id="p"><r:activities><r:{}/></r:activities></dm:person></presence>"""


def put_rule(world, body, id="r"):
    return world.browser("bob").put(f"{SERVICE}/ruleset/rule%5b@id=%22{id}%22%5d", body, ELEMENT)


def refusal(reply):
    assert reply.status == 409
    (error,) = etree.fromstring(reply.body)
    return etree.QName(error).localname, error.get("phrase")


def reaches(caller, callee, **extras):
    """Whether a call to bob arrives at this phone."""
    caller.calls("bob", **extras)
    callee.expect("INVITE").reply(480)
    caller.drain()
    return True


def test_a_1_7_a_new_rule_governs_the_next_call(world, alice, bob, carol):
    assert put_rule(world, forward("tel:+12025550103", notify_caller="true")).status == 201
    alice.calls(bob)
    alice.expect(181)
    entry = "<sip:+12025550103@ims.test;user=phone;cause=302>;index=1.1;mp=1"
    assert history(carol.expect("INVITE"))[1] == entry


@pytest.mark.parametrize("reminders", [True, False])
def test_a_1_7_the_capabilities(make_world, reminders):
    reply = make_world({"cdiv.reminders": reminders}).browser("bob").get(f"{SERVICE}-serv-cap")
    root = etree.fromstring(reply.body)
    missing = [etree.QName(each).localname for each in root.xpath("//*[@provisioned='false']")]
    assert missing == ([] if reminders else ["serv-cap-notify-served-user-on-outbound-call"])
    assert [len(group) for group in root] == [12, 7]
    assert {"audio", "video"} <= {each.text for each in root.iter("{*}media")}


@pytest.mark.parametrize(
    "target",
    [
        "tel:+12025550103",
        "tel:+1-202-555-0103",
        "sip:+12025550103@ims.test;user=phone",
        "tel:103;phone-context=ims.test",
        "sip:103;phone-context=ims.test@ims.test;user=phone",
        "tel:103",
        " sip:carol@127.0.0.1:5060 ",
    ],
)
def test_the_targets_that_handsets_write(world, alice, carol, target):
    world.subscriber("carol", aliases=["103"])
    assert put_rule(world, forward(target)).status == 201
    assert reaches(alice, carol)


@pytest.mark.settings({"cdiv.blocked_targets": ["emergency", "+1900*", "dave", "sip:x@y.example"]})
@pytest.mark.parametrize(
    ("target", "why"),
    [
        ("tel:112", "blocked"),
        ("sip:911@ims.test", "blocked"),
        ("tel:112;phone-context=ims.test", "blocked"),
        ("sip:+1-900-555@ims.test;user=phone", "blocked"),
        ("tel:+12025550104", "blocked"),
        ("sip:x@Y.example;transport=tcp", "blocked"),
        ("urn:service:sos", "not a SIP or tel URI"),
        ("carol", "not a SIP or tel URI"),
        ("sip:carol@ims.test&#13;&#10;X: y", "not a SIP or tel URI"),
        (f"sip:{'c' * 300}@ims.test", "longer than 256"),
    ],
    ids=lambda value: value[:24],
)
def test_a_blocked_or_unusable_target_is_refused(world, target, why):
    before = world.browser("bob").get(DOCUMENT).body
    kind, phrase = refusal(put_rule(world, forward(target, "<rule-deactivated/>")))
    assert kind == "constraint-failure" and why in phrase
    assert world.browser("bob").get(DOCUMENT).body == before


@pytest.mark.settings({"cdiv.blocked_targets": [], "emergency.target": DAVE})
def test_the_operator_may_allow_forwarding_to_emergency_numbers(world, alice, dave):
    assert put_rule(world, forward("tel:112")).status == 201
    assert reaches(alice, dave)


@pytest.mark.parametrize("name", ["blocked_targets", "voicemail_targets"])
@pytest.mark.parametrize("target", ["*", "+*", "dav*", "dave@far.test", "sip:"])
def test_a_listed_target_that_could_match_nothing_is_refused(name, target):
    with pytest.raises(SettingError, match=f"cdiv.{name}: .* is no user name, number"):
        DiversionSettings(**{name: (target,)})


@pytest.mark.settings({"cdiv.blocked_targets": ["carol"]})
def test_a_blocked_target_that_is_stored_is_not_used_and_locks_nothing(world, alice, bob, carol):
    world.simservs("bob", forwarding())
    assert reaches(alice, bob)
    assert put_rule(world, forward(DAVE, "<busy/>", "busy"), "busy").status == 201


def test_a_barred_target_can_be_registered_but_not_activated(world):
    world.simservs(
        "bob", diversion(), barring("outgoing", bar(one(CAROL) + "<media>audio</media>"))
    )
    assert put_rule(world, forward(when="<rule-deactivated/>")).status == 201
    kind, phrase = refusal(put_rule(world, forward()))
    assert kind == "constraint-failure" and "barred" in phrase
    assert put_rule(world, forward(DAVE)).status == 200


def test_barring_can_be_activated_after_forwarding(world):
    world.simservs("bob", forwarding())
    path = f"{DOCUMENT}/~~/simservs/outgoing-communication-barring"
    assert world.browser("bob").put(path, barring("outgoing", bar()), ELEMENT).status == 201


def put_timer(world, seconds):
    body = f"<NoReplyTimer>{seconds}</NoReplyTimer>"
    return world.browser("bob").put(f"{SERVICE}/NoReplyTimer", body, ELEMENT)


def test_the_range_of_the_timer(world):
    assert [put_timer(world, seconds).status for seconds in (5, 180)] == [201, 200]
    assert {refusal(put_timer(world, each))[0] for each in (4, 181)} == {"schema-validation-error"}


@pytest.mark.settings({"cdiv.user_sets_timer": False})
def test_the_timer_may_be_the_operators_alone(world):
    assert refusal(put_timer(world, 30))[0] == "constraint-failure"
    assert put_rule(world, forward()).status == 201


def test_published_presence_diverts_until_it_changes_or_expires(world, alice, bob, carol):
    def publish(activity, **headers):
        body, headers = PIDF.format(activity), {"Event": "presence", "Expires": 120, **headers}
        bob.sends("PUBLISH", bob, body=body, content_type="application/pidf+xml", headers=headers)
        return {"SIP-If-Match": bob.expect(200).get("SIP-ETag")}

    world.simservs("bob", forwarding(when="<presence-status>meeting</presence-status>"))
    assert reaches(alice, bob)
    current = publish("meeting")
    assert reaches(alice, carol)
    current = publish("meal", **current)
    assert reaches(alice, bob)
    publish("meeting", **current)
    world.advance(121)
    assert reaches(alice, bob)


def test_an_external_list_is_read_as_it_is_at_each_call(world, alice, bob, carol, dave):
    browser = world.browser("bob")
    lists = (
        '<resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists"><list name="work">'
        '<entry uri="tel:+12025550101"/></list></resource-lists>'
    )
    assert (
        browser.put(LISTS, lists, {"Content-Type": "application/resource-lists+xml"}).status == 201
    )
    work = f"{LISTS}/~~/resource-lists/list%5b@name=%22work%22%5d"
    on_list = (
        f'<ocp:external-list><ocp:entry anc="http://xcap.ims.test{work}"/></ocp:external-list>'
    )
    assert put_rule(world, forward(when=on_list)).status == 201
    assert reaches(alice, carol) and reaches(dave, bob)
    entry = f"{work}/entry%5b@uri=%22{DAVE}%22%5d"
    assert browser.put(entry, f'<entry uri="{DAVE}"/>', ELEMENT).status == 201
    assert reaches(dave, carol)
    assert browser.delete(LISTS).status == 200
    assert reaches(alice, bob)
    assert "is in a document that does not exist" in world.notes("cdiv")


@pytest.mark.parametrize("is_matched", [False, True])
def test_identities_are_matched_in_referred_by_as_an_option(make_world, is_matched):
    world = make_world({"cdiv.identity_headers": ["Referred-By"] * is_matched})
    alice, bob, carol = map(world.phone, ("alice", "bob", "carol"))
    world.ifc("alice", keep_default=False)
    world.simservs("bob", forwarding(when=one(DAVE)))
    assert reaches(alice, carol if is_matched else bob, headers={"Referred-By": f"<{DAVE}>"})


def test_anonymous_callers_and_validity(world, alice, bob, carol):
    always = "<cp:from>1970-01-01T00:00:00Z</cp:from><cp:until>2999-01-01T00:00:00Z</cp:until>"
    world.simservs("bob", forwarding(when=f"<anonymous/><cp:validity>{always}</cp:validity>"))
    assert reaches(alice, bob)
    alice.calls(bob, headers={"Privacy": "id"})
    alice.expect(181)
    assert cause(carol.expect("INVITE")) == 302


def test_an_extension_whose_name_is_not_ascii_is_taken(world, alice, carol):
    extension = '<büro xmlns="urn:example:phone"/>'
    body = forward().replace("</forward-to>", f"</forward-to>{extension}")
    assert put_rule(world, body.encode()).status == 201
    assert reaches(alice, carol)
