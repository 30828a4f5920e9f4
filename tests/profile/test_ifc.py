"""Initial filter criteria (TS 29.228 annex B). Outcomes of samples are from their SOURCES.md."""

import re

import pytest

from imscore.profile.ifc import SessionCase, parse_criteria, parse_shared_sets
from imscore.profile.xml import XmlError
from imscore.sip import Address, Request, Uri
from tests.support import needs


def request(method="INVITE", target="sip:bob@ims.test", body=b"", **headers):
    new = Request.new(method, Address(Uri.sip("alice", "ims.test")), Uri.parse(target))
    new = new.with_headers({name.replace("_", "-"): value for name, value in headers.items()})
    return new.with_body("application/sdp", body) if body else new


def matches(criterion, message, case=0, registered=True, registration_type=None):
    return criterion.check(message, SessionCase(case), registered, registration_type).matched


def spt(trigger, *groups, negated=False):
    named = "".join(f"<Group>{group}</Group>" for group in groups or [0])
    return f"<SPT><ConditionNegated>{int(negated)}</ConditionNegated>{named}{trigger}</SPT>"


def xml(point="", priority=1, more=""):
    return (
        f"<InitialFilterCriteria><Priority>{priority}</Priority>{point}<ApplicationServer>"
        f"<ServerName>sip:as.example.com</ServerName></ApplicationServer>{more}"
        "</InitialFilterCriteria>"
    )


def point(*spts, cnf="1"):
    return f"<TriggerPoint><ConditionTypeCNF>{cnf}</ConditionTypeCNF>{''.join(spts)}</TriggerPoint>"


def only(text):
    (criterion,) = parse_criteria(text.encode())
    return criterion


def sample(name):
    text = needs.samples("ifc", name).read_text()
    return re.sub(r"\{\{.*?\}\}", "001", text).replace("<mcp-hostname>", "mcp.example.com")


@pytest.mark.parametrize("cnf", ["0", "1", "false", "true"])
@pytest.mark.parametrize("bits", range(16))
def test_both_normal_forms_against_boolean_algebra(cnf, bits):
    a, b, c, d = present = [bool(bits >> n & 1) for n in range(4)]
    header = "<SIPHeader><Header>{}</Header></SIPHeader>".format
    triggers = [spt(header("Xa"), 0), spt(header("Xb"), 0, negated=True)]
    triggers += [spt(header("Xc"), 7), spt(header("Xd"), 7)]
    message = request(**{f"X{name}": 1 for name, has in zip("abcd", present, strict=True) if has})
    expected = (a or not b) and (c or d) if cnf in ("1", "true") else (a and not b) or (c and d)
    assert matches(only(xml(point(*triggers, cnf=cnf))), message) == expected


@pytest.mark.parametrize(
    ("trigger", "hit", "miss"),
    [
        ("<Method>MESSAGE</Method>", request("MESSAGE"), request("message")),
        (r"<RequestURI>^ims\.test$</RequestURI>", request(), request(target="sip:ims.test@x.org")),
        (r"<RequestURI>^\+44</RequestURI>", request(target="tel:+441"), request(target="tel:+144")),
        ("<RequestURI>.*cic=.*</RequestURI>", request(target="sip:1@x;cic=2"), request()),
        (
            "<SIPHeader><Header>s</Header><Content>^lu.ch$</Content></SIPHeader>",
            request(Subject="lunch"),
            request(Subject="brunch", Organization="lunch"),
        ),
        (
            "<SIPHeader><Header>server</Header></SIPHeader>",
            request(Server="x"),
            request(Security_Server="x"),
        ),
        (
            "<SessionDescription><Line>m</Line><Content>video</Content></SessionDescription>",
            request(body=b"v=0\r\nm=audio 1 RTP/AVP 0\r\nm=video 2 RTP/AVP 31\r\n"),
            request(body=b"v=0\r\ns=video\r\nm=audio 1 RTP/AVP 0\r\n"),
        ),
    ],
)
def test_each_kind_of_trigger(trigger, hit, miss):
    criterion = only(xml(point(spt(trigger))))
    assert (matches(criterion, hit), matches(criterion, miss)) == (True, False)


@pytest.mark.parametrize("case", range(5))
def test_each_session_case_matches_itself_alone(case):
    criterion = only(xml(point(spt(f"<SessionCase>{case}</SessionCase>"))))
    assert [other for other in range(5) if matches(criterion, request(), other)] == [case]


@pytest.mark.parametrize(("part", "registered"), [(0, True), (1, False)])
def test_the_profile_part_indicator(part, registered):
    criterion = only(xml(more=f"<ProfilePartIndicator>{part}</ProfilePartIndicator>"))
    assert matches(criterion, request(), registered=registered)
    assert not matches(criterion, request(), registered=not registered)


def test_criteria_come_by_priority():
    profile = f"<ServiceProfile>{xml(priority=10)}{xml(priority=9)}</ServiceProfile>"
    assert [each.priority for each in parse_criteria(profile.encode())] == [9, 10]


def test_a_pattern_that_would_backtrack_for_ever_finishes():
    trigger = "<SIPHeader><Header>Subject</Header><Content>^(a+)+$</Content></SIPHeader>"
    assert not matches(only(xml(point(spt(trigger)))), request(Subject="a" * 50_000 + "b"))


@pytest.mark.parametrize(
    ("broken", "complaint"),
    [
        (point(spt("<SessionCase>5</SessionCase>")), "from 0 to 4"),
        (point(spt("<RequestURI>[a</RequestURI>")), "regular expression"),
        (point(spt("<Methd>INVITE</Methd>")), "Methd"),
        (point(spt("")), "exactly one of"),
        (point("<SPT><Method>INVITE</Method></SPT>"), "Group"),
        (point(spt("<Method>INVITE</Method>"), cnf="yes"), "0, 1, false or true"),
    ],
)
def test_a_fault_is_named_with_its_line(broken, complaint):
    with pytest.raises(XmlError, match=complaint) as caught:
        only(xml("\n\n\n" + broken))
    assert caught.value.line == 4


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_reads_the_same(encoding):
    text = xml("\n" + point(spt("<Method>\n INVITE\n</Method>")))
    assert parse_criteria(text.replace("\n", "\r\n").encode(encoding)) == (only(text),)


def test_sample_pyhss():
    criteria = {c.priority: c for c in parse_criteria(sample("pyhss-default_ifc.xml").encode())}
    assert list(criteria) == [10, 11, 20, 25, 30]
    for priority in (10, 11):
        assert criteria[priority].include_register_request
        assert criteria[priority].include_register_response
    assert not matches(criteria[25], request(Recv_Info="g.3gpp.ussd"))
    assert matches(criteria[30], request(), 1) and matches(criteria[30], request("OPTIONS"), 0)
    assert not matches(criteria[30], request("OPTIONS"), 1)


def test_sample_docker_open5gs():
    criterion = only(sample("docker_open5gs-default_ifc.xml"))
    assert criterion.priority == 20 and matches(criterion, request("MESSAGE"))
    assert not matches(criterion, request("MESSAGE", Server="x"))
    assert not matches(criterion, request("MESSAGE"), 1)


def test_sample_fhoss():
    criterion = only(sample("fhoss-default-presence.xml"))
    for method, cases in (("PUBLISH", [0, 3]), ("SUBSCRIBE", [1, 2])):
        message = request(method, Event="presence")
        assert [case for case in range(5) if matches(criterion, message, case)] == cases
    assert not matches(criterion, request("PUBLISH", Event="dialog"))


@pytest.mark.parametrize("form", ["cnf", "dnf"])
def test_sample_annex_c(form):
    criterion = only(sample(f"ts29228-annexC-{form}.xml"))
    ann, joe = (request("SUBSCRIBE", From=f'"{name}" <sip:u@x>') for name in ("ann", "joe"))
    messages = [request(), request("MESSAGE"), ann, joe, request("OPTIONS"), request("invite")]
    assert [matches(criterion, each) for each in messages] == [True] * 3 + [False] * 3


def test_sample_azure():
    criterion = only(sample("azure-mcp-not-cdiv.xml"))
    assert [case for case in range(5) if matches(criterion, request(), case)] == [0, 1, 2, 3]
    assert str(criterion.server) == "sip:mcp.example.com;transport=tcp;service=mcp"


def test_samples_of_clearwater():
    assert matches(only(sample("clearwater-docs-mmtel.xml")), request())
    fallback = parse_criteria(sample("clearwater-fallback.xml").encode())
    assert [(each.server.scheme, matches(each, request())) for each in fallback] == [
        ("sip", True)
    ] * 2


def test_samples_of_shared_sets():
    text = sample("clearwater-shared-sets.xml")
    with pytest.raises(XmlError) as caught:
        parse_shared_sets(text.encode())
    assert caught.value.line == 1
    assert (
        parse_shared_sets(text.partition("\n")[2].encode())[1][0].server.host
        == "invite.example.com"
    )

    profile = sample("clearwater-regdata-sharedifcsetid.xml").encode()
    sets = {number: (only(xml(priority=number)),) for number in (1, 2, 10)}
    assert [each.priority for each in parse_criteria(profile, sets)] == [1, 2, 10]
    with pytest.raises(XmlError, match="set 1, which is not defined"):
        parse_criteria(profile)


@pytest.mark.parametrize(
    ("name", "message", "outcome"),
    [
        ("several-groups", request(), True),
        ("registration-type", request("REGISTER"), True),
        (
            "cdata-header",
            request(Contact="<sip:5755550018@10.16.62.109:58309;transport=TCP;ob>"),
            True,
        ),
        ("sdp-media", request(body=b"v=0\r\nm=audio 49170/5 RTP/AVP 0\r\n"), True),
        ("requesturi-with-scheme", request(target="sip:homedomain:3443"), False),
    ],
)
def test_sample_trigger_points(name, message, outcome):
    criterion = only(xml(sample(f"triggerpoint/clearwater-{name}.xml")))
    assert matches(criterion, message, registration_type=0) == outcome


@pytest.mark.parametrize(
    ("data", "advice"),
    [
        ("<ServiceProfile><!-- B\xfcro --></ServiceProfile>".encode("cp1252"), "save it as UTF-8"),
        (b'<?xml version="1.0" encoding="utf-16"?><ServiceProfile/>', "is not saved so"),
        (xml().encode() * 2, "one element must enclose all others"),
        (xml(point(spt("<Method>invite</Method>"))).encode(), "capitals, as in INVITE"),
    ],
)
def test_a_slip_in_writing_or_saving_is_explained(data, advice):
    with pytest.raises(XmlError, match=advice):
        parse_criteria(data)
