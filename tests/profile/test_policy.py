"""The conditions of TS 24.604 4.9.1.3, resource lists and presence, without a network."""

import pytest

from imscore.profile import lists, policy, xml
from imscore.profile.policy import Situation
from imscore.profile.presence import activities
from imscore.profile.subscriber import Subscriber
from imscore.sip import Address, Request, Uri

BOB = Subscriber("bob", "ims.test", "+12025550102")
ALICE = (Uri.parse("sip:alice@ims.test"), Uri.parse("tel:+12025550101"))
NAMESPACES = (
    'xmlns="http://uri.etsi.org/ngn/params/xml/simservs/xcap"'
    ' xmlns:cp="urn:ietf:params:xml:ns:common-policy" xmlns:ocp="urn:oma:xml:xdm:common-policy"'
)
HOME = "http://xcap.ims.test/xcap-root/resource-lists/users/sip:bob@ims.test/index"


class AnyKind:
    def __contains__(self, kind):
        return True


def holds(conditions, headers=(), body=b"", user=BOB, party=ALICE, **facts):
    rule = f'<cp:rule id="r"><cp:conditions>{conditions}</cp:conditions></cp:rule>'
    service = xml.parse(f"<s {NAMESPACES}><cp:ruleset>{rule}</cp:ruleset></s>".encode())
    request = Request.new("INVITE", Address(ALICE[0]), BOB.uri).with_body("application/sdp", body)
    request = request.with_header("P-Asserted-Identity", *party).with_headers(dict(headers))
    (parsed,) = policy.rules_of(service, AnyKind())
    return parsed.why_not(Situation(user, request, party, **facts)) is None


@pytest.mark.parametrize("event", ["busy", "no-answer", "not-reachable"])
def test_events(event):
    events = (None, "busy", "no-answer", "not-reachable")
    assert [each for each in events if holds(f"<{event}/>", event=each)] == [event]


def test_all_conditions_must_hold():
    assert holds("") and holds("<!-- none -->")
    assert holds("<busy/><not-registered/>", event="busy", registered=False)
    assert not holds("<busy/><not-registered/>", event="busy")


@pytest.mark.parametrize(
    "condition",
    ["<rule-deactivated/>", "<full-moon/>", '<cp:sphere value="work"/>', '<busy xmlns="urn:x"/>'],
)
def test_conditions_that_never_hold(condition):
    assert not holds(condition, event="busy")


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ('<cp:one id="sip:alice@IMS.test"/>', True),
        ('<cp:one id="sip:Alice@ims.test"/>', False),
        ('<cp:one id="tel:+1-202-555-0101"/>', True),
        ('<cp:one id="sip:+12025550101@other.example;user=phone"/>', True),
        ('<cp:one id="no uri"/><cp:one id="sip:alice@ims.test"/>', True),
        ("<cp:many/>", True),
        ('<cp:many domain="IMS.test"/>', True),
        ('<cp:many domain="other.example"/>', False),
        ('<cp:many domain="a..b"/>', False),
        ('<cp:many><cp:except domain="ims.test"/></cp:many>', False),
        ('<cp:many><cp:except id="tel:+12025550101"/></cp:many>', False),
        ('<cp:many domain="ims.test"><cp:except id="sip:dave@ims.test"/></cp:many>', True),
        ('<x xmlns="urn:x"/>', False),
    ],
)
def test_identity(content, expected):
    assert holds(f"<cp:identity>{content}</cp:identity>") == expected


def test_many_needs_an_asserted_identity():
    assert not holds("<cp:identity><cp:many/></cp:identity>", party=())


def test_international_domain_names():
    party = (Uri.parse("sip:a@xn--bcher-kva.example"),)
    assert holds('<cp:identity><cp:many domain="b%C3%BCcher.example"/></cp:identity>', party=party)


@pytest.mark.parametrize(
    ("contact", "expected"),
    [
        ("sip:alice@ims.test;gr=urn%3Auuid%3Aa", True),
        ("sip:alice@ims.test;gr=urn:uuid:b", False),
        ("sip:alice@192.0.2.1", True),
    ],
)
def test_a_gruu_is_matched_against_a_contact_that_is_one(contact, expected):
    condition = '<cp:identity><cp:one id="sip:alice@ims.test;gr=urn:uuid:a"/></cp:identity>'
    assert holds(condition, {"Contact": f"<{contact}>"}) == expected


def test_anonymous():
    values = (None, "none", "history", "id", "header;critical", "user")
    assert [each for each in values if holds("<anonymous/>", {"Privacy": each})] == [*values[3:]]
    assert holds("<anonymous/>", party=())


def test_validity():
    condition = (
        "<cp:validity><cp:from>1970-01-01T01:01:00+01:00</cp:from>"
        "<cp:until>1970-01-01T00:02:00Z</cp:until><cp:from>1970-01-02T00:00:00Z</cp:from>"
        "<cp:until>1970-01-03T00:00:00Z</cp:until></cp:validity>"
    )
    moments = (59, 60, 119, 120, 86400, 172800)
    assert [now for now in moments if holds(condition, now=now)] == [60, 119, 86400]


def test_media():
    audio = b"v=0\r\nm=audio 4000 RTP/AVP 0\r\n"
    both = "<media>audio</media><media>video</media>"
    assert holds(both, body=audio + b"m=video 4002 RTP/AVP 96\r\n")
    assert holds("<media>audio</media>", body=audio) and not holds(both, body=audio)
    assert not holds("<media>audio</media>")


@pytest.mark.parametrize(
    ("own", "other", "expected"),
    [
        ("+12025550102", "+14165550000", False),
        ("+442079460000", "+441632960000", False),
        ("+442079460000", "+4930000000", True),
        ("+35310000000", "+35890000000", True),
        ("+35310000000", "+35320000000", False),
        ("+12025550102", "5550100", False),
    ],
)
def test_international(own, other, expected):
    user, party = Subscriber("bob", "ims.test", own), (Uri("tel", other),)
    assert holds("<international/>", user=user, party=party) == expected


def test_presence():
    pidf = b"""<presence xmlns="urn:ietf:params:xml:ns:pidf" entity="sip:bob@ims.test">
      <person xmlns="urn:ietf:params:xml:ns:pidf:data-model">
      <activities xmlns="urn:ietf:params:xml:ns:pidf:rpid">
      <note>soon back</note><meeting/><other>reading</other></activities></person></presence>"""
    assert activities(pidf) == {"meeting", "reading"}
    assert holds("<presence-status>meeting</presence-status>", activities=activities(pidf))
    assert not holds("<presence-status>meal</presence-status>", activities=activities(pidf))
    with pytest.raises(xml.XmlError, match="presence"):
        activities(b"<other/>")


def at(path):
    return f"{HOME}/~~/resource-lists/{path}"


SHELF = {
    "index": f"""<resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists">
      <list name="a/b"><entry uri="sip:a@x"/><entry uri="no uri"/>
        <list name="inner"><entry uri="tel:+1-2"/></list></list>
      <list name="loop"><entry uri="sip:b@x"/><external anchor="{at("list[3]")}"/></list>
      <list name="back"><external anchor="{at("list[2]")}"/><external anchor="http://elsewhere/"/>
        <entry-ref ref="resource-lists/users/tel:+12025550102/index/~~/*/list[1]/entry[1]"/>
      </list></resource-lists>""".encode()
}.get


@pytest.mark.parametrize(
    ("anchor", "expected"),
    [
        (at("list%5B@name=%22a/b%22%5D"), {"sip:a@x", "tel:+12"}),
        (at("r:list[1]/r:list[@name='inner']?xmlns(r=urn:x)"), {"tel:+12"}),
        (at('list[@name="loop"]'), {"sip:a@x", "sip:b@x"}),
        (HOME.replace(":bob@", "%3Abob%40"), {"sip:a@x", "sip:b@x", "tel:+12"}),
    ],
)
def test_the_members_of_a_list(anchor, expected):
    assert lists.members(anchor, BOB, SHELF) == expected


@pytest.mark.parametrize(
    ("anchor", "why"),
    [
        ("http://example.org/friends", "not the XCAP URI"),
        (HOME.replace("bob", "carol"), "another user"),
        (HOME + "2", "document that does not exist"),
        (at("list"), "does not exist"),
        (at("list[["), "cannot be read"),
    ],
)
def test_a_reference_that_leads_nowhere(anchor, why):
    with pytest.raises(lists.NoSuchList, match=why):
        lists.members(anchor, BOB, SHELF)
