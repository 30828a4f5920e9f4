"""Multipart bodies and SDP."""

import email

import pytest

from imscore.sip import Address, Request, SipSyntaxError, Uri, sdp
from imscore.sip.body import MAX_DEPTH, Part, find_part, parts, with_parts

EMPTY = Request.new("INVITE", Address(Uri.parse("sip:a@ims.test")), Uri.parse("sip:b@ims.test"))
BINARY = bytes(range(256)) + b"\r\n\r\n--"
OFFER = (
    b"v=0\r\no=alice 20 7 IN IP6 2001:db8::1\r\ns=-\r\na=sendonly\r\n"
    b"m=audio 4000 RTP/AVP 0\r\nm=video 4002 RTP/AVP 31\r\na=inactive\r\n"
)


def multipart(body, boundary="b"):
    return EMPTY.with_body(f"multipart/mixed;boundary={boundary}", body)


def test_the_standard_library_reads_our_multipart_body():
    given = [Part("application/sdp", OFFER), Part("a/b", BINARY, (("Content-ID", "<1>"),))]
    message = with_parts(EMPTY, given)
    read = email.message_from_bytes(bytes(message).partition(b"\r\n")[2]).get_payload()
    assert [(each.get_content_type(), each.get_payload(decode=True)) for each in read] == [
        ("application/sdp", OFFER),
        ("a/b", BINARY),
    ]
    assert read[1]["Content-ID"] == "<1>"
    assert parts(message) == given


def test_preamble_epilogue_padding_folding_and_a_part_without_headers():
    body = (
        b"preamble\r\n--a b \t\r\ncontent-type: text/html;\r\n charset=utf-8\r\n\r\none"
        b"\r\n--a b\r\n\r\ntwo\r\n\r\n--a b--\r\nepilogue"
    )
    assert parts(multipart(body, '"a b"')) == [
        Part("text/html; charset=utf-8", b"one"),
        Part("text/plain", b"two\r\n"),
    ]


def test_one_part_is_a_plain_body_with_its_own_headers():
    only = Part("text/plain", b"hi", (("Content-Disposition", "render"),))
    message = with_parts(EMPTY, [only])
    assert (message.body, message.get("Content-Disposition")) == (b"hi", "render")
    assert parts(message) == [only]
    assert with_parts(message, []).headers == EMPTY.headers


@pytest.mark.parametrize(
    ("message", "why"),
    [
        (EMPTY.with_body("multipart/mixed", b"--b\r\n\r\nx\r\n--b--"), "no boundary"),
        (multipart(b"--b\r\n\r\nx"), "no closing boundary"),
    ],
)
def test_a_broken_multipart_body_is_refused(message, why):
    with pytest.raises(SipSyntaxError, match=why):
        parts(message)


def test_parts_are_found_down_to_the_stated_depth():
    def wrapped(message):
        inner = Part(message.get("Content-Type"), message.body)
        return with_parts(EMPTY, [Part("text/plain", b"x"), inner])

    message = EMPTY.with_body("application/sdp", OFFER)
    for _ in range(MAX_DEPTH + 1):
        message = wrapped(message)
        assert find_part(message, "application/sdp") == OFFER
    with pytest.raises(SipSyntaxError, match="nest"):
        find_part(wrapped(message), "application/sdp")


@pytest.mark.parametrize("offer", [OFFER, OFFER.replace(b"\r", b"")])
def test_sdp_is_read_with_either_line_end(offer):
    assert sdp.media(offer) == ["audio", "video"]
    assert sdp.origin(offer) == (b"alice", b"20", 7, b"IN IP6 2001:db8::1")
    assert sdp.direction(offer) == "sendonly"


def test_the_direction_of_a_stream_overrides_that_of_the_session():
    assert sdp.direction(OFFER.replace(b"AVP 0\r\n", b"AVP 0\r\na=recvonly\r\n")) == "recvonly"
    assert sdp.direction(OFFER.replace(b"a=sendonly\r\n", b"")) == "sendrecv"


def test_a_new_direction_replaces_every_old_one():
    assert sdp.with_direction(OFFER, "recvonly").endswith(
        b"s=-\r\nm=audio 4000 RTP/AVP 0\r\na=recvonly\r\nm=video 4002 RTP/AVP 31\r\na=recvonly\r\n"
    )


def test_a_refusing_answer_has_every_stream_on_port_zero():
    streams = [value for kind, value in sdp.lines(sdp.refusing(OFFER)) if kind == "m"]
    assert streams == ["audio 0 RTP/AVP 0", "video 0 RTP/AVP 31"]


def test_sdp_is_edited_inside_a_multipart_body():
    message = with_parts(EMPTY, [Part("a/b", BINARY), Part("application/sdp", OFFER)])
    assert sdp.edited(message, sdp.without_username) == message.body.replace(b"o=alice", b"o=-")
