import json

import pytest
from lxml import etree

from imscore.trace import describe, ladder, pcap
from imscore.trace.changes import Line, arrivals, compare
from imscore.trace.layout import DETAILS, Arrows, lay_out
from imscore.trace.record import MAX_EVENTS, P_CSCF, S_CSCF, Hop
from imscore.trace.redact import printable, redacted
from imscore.trace.svg import Picture
from tests.support.traces import ALICE, CAROL, Verdict, diverted_call, invite, trace_of


def lanes(trace, detail="acted"):
    return [lane.name for lane in lay_out(trace, detail).lanes]


def every_view(trace):
    return [
        ladder.render(trace, "all", messages=True),
        Picture(trace, "all").file(),
        json.dumps([describe.summary(trace), *describe.events(trace)], ensure_ascii=False),
    ]


def test_only_services_that_acted_have_a_lane():
    trace = diverted_call()
    assert lanes(trace) == ["alice", P_CSCF, S_CSCF, "cdiv", P_CSCF, "carol"]
    assert lanes(trace, "all") == ["alice", P_CSCF, S_CSCF, "barring", "cdiv", P_CSCF, "carol"]
    assert lanes(trace, "wire") == ["alice", "imscore", "carol"]


@pytest.mark.parametrize(
    ("passed_on", "acted"),
    [
        (lambda request: request, False),
        (lambda request: request.with_header("To", request.get("To")), False),
        (lambda request: request.with_privacy("id"), True),
        (lambda request: request.response(603), True),
    ],
)
def test_a_service_acts_by_changing_or_answering(passed_on, acted):
    request = invite()
    trace = trace_of(request)
    trace.hop(S_CSCF, "x", request)
    trace.hop("x", S_CSCF, passed_on(request))
    assert ("x" in lanes(trace)) == acted


def test_a_message_that_passes_straight_through_is_one_row():
    row = lay_out(diverted_call()).rows[-1]
    assert isinstance(row, Arrows)
    assert [arrow.target.name for arrow in row.arrows] == [P_CSCF, S_CSCF, P_CSCF, "alice"]


def test_two_phones_of_one_user_have_two_lanes():
    trace = trace_of(invite())
    for wire in (CAROL, CAROL._replace(port=5074)):
        trace.hop(P_CSCF, "carol", trace.request, wire)
    assert lanes(trace).count("carol") == 2


def test_the_text_gives_decisions_with_their_clause_and_on_request_each_ifc():
    trace = diverted_call()
    assert "* rule cfu forwards to carol [TS 24.604 4.5.2.6.2]" in ladder.render(trace)
    assert "iFC of bob, terminating: barring, cdiv" in ladder.render(trace)
    assert "ect skipped: not a REFER" in ladder.render(trace, "all")


def test_a_refusal_shows_its_warning():
    trace = trace_of(invite())
    trace.hop(P_CSCF, "alice", trace.request.response(403, "not your name"), ALICE)
    assert ladder.render(trace).splitlines()[-1].endswith("|<403 Forbidden-|  not your name")


def test_dropped_events_are_owned_up_to():
    trace = trace_of(invite())
    for _ in range(MAX_EVENTS + 2):
        trace.note(S_CSCF, "again")
    assert "3 later events were not kept" in ladder.render(trace)
    assert "3 later events were not kept" in Picture(trace).file()


def test_what_each_hop_changed():
    hops = [event for event in describe.events(diverted_call()) if event["type"] == "hop"]
    changed = [(h["from"], h["removed"], h["added"]) for h in hops if h["added"] or h["removed"]]
    assert changed == [
        (
            P_CSCF,
            ["P-Preferred-Identity: <tel:+12025550101>"],
            ["P-Asserted-Identity: <tel:+12025550101>"],
        ),
        (
            "cdiv",
            ["INVITE sip:bob@ims.test SIP/2.0"],
            ["INVITE sip:carol@ims.test;cause=302 SIP/2.0"],
        ),
    ]


def test_a_removed_line_stands_where_it_was_replaced_or_with_its_kind():
    old = invite().with_header("Subject", "x").with_body("application/sdp", b"v=0\r\na=sendrecv")
    new = old.without("Subject").with_body("application/sdp", b"v=0\r\na=sendonly")
    lines = compare(Hop(0, "x", S_CSCF, new), Hop(0, S_CSCF, "x", old))
    assert lines[-5:] == [
        Line("Subject: x", "removed"),
        Line(""),
        Line("v=0"),
        Line("a=sendrecv", "removed"),
        Line("a=sendonly", "added"),
    ]


def test_a_later_branch_is_compared_with_the_request_that_came_in():
    trace = trace_of(invite())
    trace.hop(P_CSCF, "carol", trace.request, CAROL)
    trace.hop("carol", P_CSCF, trace.request.response(486), CAROL)
    trace.hop(P_CSCF, "dave", trace.request, CAROL._replace(port=1))
    assert arrivals(trace.events) == {1: trace.events[0], 3: trace.events[0]}


SECRET = "c0ffee00c0ffee00c0ffee00c0ffee00"
NESTED = (
    f'REGISTER sip:a SIP/2.0\r\nauthorization : Digest nc=1,\r\n\tResponse = "{SECRET}"\r\n\r\n'
)


@pytest.mark.parametrize(
    "holding",
    [
        lambda m: m.with_header("Authorization", f'Digest username="a", response="{SECRET}"'),
        lambda m: m.with_header("Proxy-Authorization", f"Digest response={SECRET},nc=1"),
        lambda m: m.with_header("Authorization", f'Digest auts="{SECRET}"'),
        lambda m: m.with_header("Authorization", f"Basic {SECRET}"),
        lambda m: m.with_header("WWW-Authenticate", f'Digest ck="{SECRET}", ik="{SECRET}"'),
        lambda m: m.with_header("Authentication-Info", f'rspauth="{SECRET}"'),
        lambda m: m.with_uri(m.uri.parse(f"sip:bob:{SECRET}@ims.test")),
        lambda m: m.with_body("message/sip", NESTED.encode()),
        lambda m: m.with_body("application/sdp", f"a=crypto:1 AES inline:{SECRET}|2^20".encode()),
        lambda m: m.with_body("application/sdp", f"v=0\r\na=ice-pwd:{SECRET}\r\n".encode()),
        lambda m: m.with_body("application/sdp", f"v=0\r\nk=base64:{SECRET}\r\n".encode()),
        lambda m: m.with_body("application/sdp", f"v=0\r\na=key-mgmt:mikey {SECRET}".encode()),
    ],
)
def test_no_view_shows_a_secret(holding):
    message = holding(invite())
    assert SECRET.encode() in bytes(message)
    assert redacted(message) == bytes(message).replace(SECRET.encode(), b"*" * len(SECRET))
    trace = trace_of(message)
    trace.hop(P_CSCF, S_CSCF, invite())
    assert not any(SECRET in view for view in every_view(trace))
    assert SECRET.encode() not in b"".join(pcap.capture(trace, inner=True))


def test_what_only_looks_like_a_secret_stays():
    message = invite().with_headers(
        {"Route": "<sip:h:5060;x=a@b>, <sip:h:5060>,<sip:a@b>", "Subject": "response=yes"}
    )
    assert redacted(message) == bytes(message)


HOSTILE = "<script>\"&'\x1b[2J\x00\x9b\u202e\udcff"


def test_hostile_text_stays_harmless_text():
    trace = trace_of(invite().with_header("Subject", HOSTILE).with_body("a/b", b"\x1b\xff\r"))
    trace.caller = trace.outcome = HOSTILE
    response = trace.request.response(400, HOSTILE)
    response.phrase = HOSTILE
    trace.hop(P_CSCF, HOSTILE, response, ALICE._replace(host=HOSTILE))
    trace.note(HOSTILE, HOSTILE, HOSTILE)
    trace.check(HOSTILE, "originating", Verdict(1, HOSTILE, True, HOSTILE))
    text, picture, _ = (view.encode() for view in every_view(trace))
    assert text.decode().replace("\n", "").isprintable()
    root = etree.fromstring(picture)
    assert {etree.QName(e).localname for e in root.iter()} == {
        "svg", "title", "g", "rect", "path", "text",
    }  # fmt: skip
    assert printable(HOSTILE) in "".join(root.itertext())


@pytest.mark.parametrize("detail", DETAILS)
def test_an_empty_trace_can_be_drawn(detail):
    trace = trace_of(invite())
    trace.events.clear()
    assert ladder.render(trace, detail).startswith("#1 INVITE alice -> bob: in progress")
    assert etree.fromstring(Picture(trace, detail).file()).get("width")


@pytest.mark.parametrize(
    ("method", "body", "shown"),
    [
        ("INVITE", b"v=0\r\na=sendonly\r\n", "|---re-INVITE-->|  hold"),
        ("INVITE", b"v=0\r\na=sendrecv\r\n", "|---re-INVITE-->|"),
        ("NOTIFY", b"SIP/2.0 486 Busy Here\r\n", "|-----NOTIFY--->|  486 Busy Here"),
    ],
)
def test_a_request_in_a_dialog_says_what_it_is_for(method, body, shown):
    request = invite(method).with_header("To", "<sip:bob@ims.test>;tag=1").with_body("a/b", body)
    assert ladder.render(trace_of(request)).splitlines()[-1].endswith(shown)


def test_a_long_token_is_cut_short_on_the_ladder_but_not_in_the_message():
    uri = f"sip:ect-{SECRET}@ims.test"
    trace = trace_of(invite("REFER").with_header("Refer-To", f"<{uri}>"))
    assert "<sip:ect-c0ffee…@ims.test>" in ladder.render(trace)
    assert uri in ladder.render(trace, messages=True)
