import pytest

from imscore.sip.body import parts
from imscore.sip.parser import MAX_HEADER_LINES, MAX_MESSAGE, ParseError, parse
from imscore.sip.values import parse_via
from tests.support import torture
from tests.support.wire import request


def test_names_get_their_usual_case_and_unknown_headers_pass_unread():
    data = request(**{"record-route": "<sip:a>", "k": "gruu", "X-odd": '";<', "x-ODD \t": "2"})
    written = bytes(parse(data))
    assert b'Record-Route: <sip:a>\r\nSupported: gruu\r\nX-odd: ";<\r\nX-odd: 2\r\n' in written


def test_a_value_is_parsed_only_when_read():
    message = parse(request(Contact="<broken"))
    with pytest.raises(ValueError, match="malformed"):
        _ = message.contact


def test_a_datagram_without_content_length_has_the_rest_as_its_body():
    assert parse(request(body=b"\0\r\n\r\n\xff", Content_Length=None)).body == b"\0\r\n\r\n\xff"


def test_no_value_can_start_a_header_of_its_own():
    message = parse(request()).with_header("Subject", "a\r\nRoute: <sip:eve>\n\rb")
    assert "Route" not in parse(bytes(message))


@pytest.mark.parametrize(
    ("data", "status", "why"),
    [
        (request(Subject="a\nRoute: b"), 400, "CR LF"),
        (request(**{"no name": 1}), 400, "header line"),
        (request(To=None), 400, "one To"),
        (request(From="<sip:a"), 400, "malformed"),
        (request(body=bytes(MAX_MESSAGE)), 513, "65536 bytes"),
        (request(**{f"X-{n}": n for n in range(MAX_HEADER_LINES)}), 513, "500 header lines"),
    ],
    ids=range(6),
)
def test_a_refusal_names_its_cause_and_can_be_answered(data, status, why):
    with pytest.raises(ParseError, match=why) as refused:
        parse(data)
    assert (refused.value.status, refused.value.request.call_id) == (status, "one")


@pytest.mark.parametrize(
    "data",
    [b"", b"\xff" * 99, b"GET / HTTP/1.1\r\n\r\n", request(Via=None), request("ACK", To=None)],
    ids=range(5),
)
def test_an_ack_and_what_has_no_via_cannot_be_answered(data):
    with pytest.raises(ParseError) as refused:
        parse(data)
    assert refused.value.request is None


@pytest.mark.parametrize("suite", torture.SUITES)
def test_every_torture_message_gets_its_listed_outcome(suite):
    wrong = {}
    for case in torture.cases(suite):
        try:
            message = parse(case.data)
        except ParseError as error:
            outcome = str(error.status) if error.request else "drop"
        else:
            outcome, again = "accept", parse(bytes(message))
            assert (again.start_line, again.headers) == (message.start_line, message.headers)
            assert again.body == message.body
        if outcome not in (["accept"] if case.is_valid else case.outcomes):
            wrong[case.name] = outcome
    assert wrong == {}


def sample(name, suite="rfc4475"):
    return parse(next(case.data for case in torture.cases(suite) if case.name == name))


def test_odd_spacing_folding_and_case_change_no_value():
    message = sample("wsinv")
    assert (message.to.tag, message.from_.tag) == ("1918181833n", "98asjd8")
    assert message.from_.name == 'J Rosenberg \\"'
    assert (message.cseq, len(message.body)) == ((9, "INVITE"), 150)
    assert [parse_via(via).transport for via in message.values("Via")] == ["UDP", "TCP", "UDP"]
    assert message.contact.param("q") == "0.33"


def test_escapes_are_undone_only_where_they_are_allowed():
    assert sample("esc01").uri.username == "sips:user@example.com"
    assert [each.uri.username for each in sample("escnull").addresses("Contact")] == ["\0", "\0\0"]
    assert sample("esc02").method == "RE%47IST%45R"
    assert len(sample("esc02").addresses("Contact")) == 2
    assert sample("semiuri").uri.username == "user;par=u@example.net"


def test_bodies_end_where_content_length_says():
    assert (sample("dblreq").method, sample("dblreq").body) == ("REGISTER", b"")
    text, binary = parts(sample("mpart01"))
    assert (text.content, binary.media_type) == (b"Hello", "application/octet-stream")


def test_a_parameter_is_the_uris_only_inside_brackets():
    outside, inside = sample("cparam01").contact, sample("cparam02").contact
    assert (outside.param("unknownparam"), outside.uri.params) == ("", ())
    assert (inside.uri.param("unknownparam"), inside.params) == ("", ())
    assert sample("regescrt").contact.uri.header("Route") == "<sip:sip.example.com>"


def test_ipv6_references_and_their_ports():
    ambiguous, plain = (sample(f"port-{x}ambiguous", "rfc5118").uri for x in ("", "un"))
    assert (ambiguous.host, ambiguous.port) == ("[2001:db8::10:5070]", None)
    assert (plain.host, plain.port) == ("[2001:db8::10]", 5070)
    assert sample("ipv6-bug-abnf-3-colons", "rfc5118").uri.host == "[2001:db8::192.0.2.1]"
