"""Whatever a parser is given: no exception but ours, linear time, and a round trip."""

import random
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import pytest
from hypothesis import given
from hypothesis import strategies as st

from imscore.sip import Address, DialogId, HistoryEntry, SipSyntaxError, Uri, Value, sdp
from imscore.sip.body import Part, find_part, parts, with_parts
from imscore.sip.digest import Challenger, answer, parse_digest
from imscore.sip.grammar import is_token, quote, split_list, unquote
from imscore.sip.parser import parse
from imscore.sip.values import parse_cseq, parse_via
from imscore.stack import stun
from imscore.stack.framing import Framer
from tests.support.wire import request

EMPTY = parse(request())
CHALLENGER = Challenger("r", lambda: 1.0)
RUNS = 3000
#: What means something to one grammar or another.
PIECES = [
    *' \t\r\n\0\x0b\x7f\x85é\u0661\u2028\udcff"\\<>[]:;,=?&@%/.+-*#019aZ',
    *(
        "\r\n",
        "\r\n ",
        "\r\n\r\n",
        "%00",
        "%40",
        "%ff",
        "::",
        ":::",
        "sip:",
        "tel:",
        ";tag=",
        "--b",
    ),
    *("?Replaces=", "\r\n--b\r\n", "\r\nm=", "\r\no=", "\r\nl: "),
]


def raw(text):
    return text.encode("utf-8", "surrogateescape")


def read_message(text):
    message = parse(raw(text))
    return message.start_line, message.headers, message.body


def write_message(value):
    start, headers, body = value
    rest = bytes(EMPTY.rebuilt(headers, body)).partition(b"\r\n")[2]
    return start + "\r\n" + rest.decode("utf-8", "surrogateescape")


def read_multipart(text):
    message = EMPTY.with_body("multipart/mixed;boundary=b", raw(text))
    find_part(message, sdp.MEDIA_TYPE)
    return parts(message)


def multipart_again(found):
    """A lone part would be written without a boundary, so it gets company."""
    return parts(parse(bytes(with_parts(EMPTY, [*found, *[Part("a/b", b"")] * 2]))))[:-2]


def read_sdp(text):
    body = raw(text)
    sdp.lines(body), sdp.direction(body)
    return body, sdp.origin(body), sdp.media(body)


def sdp_again(value):
    """SDP is edited and never written whole. No edit may change what it is not about."""
    body, origin, media = value
    held = sdp.with_direction(body, "inactive")
    assert not media or sdp.direction(held) == "inactive"
    assert sdp.media(sdp.refusing(body)) == sdp.media(sdp.without_username(body)) == media
    return body, origin and sdp.origin(sdp.with_origin(body, origin)), sdp.media(held)


def read_digest(text):
    fields = parse_digest(text)
    CHALLENGER.verify(fields, {"MD5": "secret"}, "REGISTER", b"")
    return {name: writable(value) for name, value in fields.items() if is_token(name)}


def write_digest(fields):
    return "Digest " + ", ".join(f"{name}={quote(value)}" for name, value in fields.items())


def read_address(text):
    address = Address.parse(text)
    return address._replace(name=writable(address.name))


def read_history(text):
    entry = HistoryEntry.parse(text)
    str(entry.anonymised()), str(entry.made_private("ims.test"))
    return replace(entry, name=writable(entry.name))


def read_stream(text):
    stun.answer(raw(text), "::1", 1)
    return list(Framer().feed(raw(text)))


def stream_again(messages):
    """What a stream cannot be cut from is the last thing read of it."""
    return [again for message in messages for again in Framer().feed(message)]


def writable(text):
    """Control characters become spaces in a quoted string."""
    return unquote(quote(text))


class Grammar(NamedTuple):
    read: Callable
    #: From what was read, through its written form, to the same value.
    again: Callable
    #: Good ones, to be spoiled.
    examples: list


def grammar(read, write, *examples):
    return Grammar(read, lambda value: read(write(value)), examples)


ADDRESSES = [
    '"A \\"B\\"" <sip:a@b;lr?x=y>;index=1.1;i="<u,v>"',
    "A B <tel:+1;cause=302?Reason=SIP%3Bcause%3D1>",
    "sip:a@b;tag=1",
]
URIS = ["sips:a%40:p@[::1]:5;lr;x=1?a=%3B&b=", "tel:+1-2;ext=3", "urn:service:sos", "sip:h"]
NESTED = "--b\r\nContent-Type: multipart/x;boundary=c\r\n\r\n--c\r\n\r\ny\r\n--c--\r\n--b--"
SDP = "v=0\r\no=a 1 2 IN IP4 h\r\nm=audio 9 RTP/AVP 0\r\na=sendonly\r\na=ssrc:1 cname:a@h\r\n"
GRAMMARS = {
    "uri": grammar(Uri.parse, str, *URIS),
    "address": grammar(read_address, str, *ADDRESSES),
    "history": grammar(read_history, str, *ADDRESSES),
    "via": grammar(parse_via, str, "SIP/2.0/UDP [::1]:5 ;branch=z;rport", 'SIP / 2.0 / WS h;a="b"'),
    "cseq": grammar(parse_cseq, str, "012 INVITE"),
    "value": grammar(Value.parse, str, 'SIP ;cause=200;text="a\\"b";x'),
    "replaces": grammar(
        DialogId.from_replaces, DialogId.as_replaces, "1@h;to-tag=a;from-tag=b;early-only"
    ),
    "list": grammar(split_list, ", ".join, '"a,b" <c,d>, e,f'),
    "digest": grammar(
        read_digest, write_digest, 'Digest nonce="a\\"b", qop=auth-int, nc=1, algorithm=MD5'
    ),
    "multipart": Grammar(read_multipart, multipart_again, [NESTED]),
    "sdp": Grammar(read_sdp, sdp_again, [SDP]),
    "message": grammar(
        read_message,
        write_message,
        request(body=b"hi", s="a\r\n b").decode(),
        str(EMPTY.response(200, "why", tag="b")),
    ),
    "stream": Grammar(read_stream, stream_again, [request(body=b"hi").decode() * 2]),
}


def spoiled(text, chance):
    for _ in range(chance.randint(1, 3)):
        at = chance.randint(0, len(text))
        piece = chance.choice([chance.choice(PIECES)] * 3 + ["", text[chance.randint(0, at) : at]])
        text = text[:at] + piece + text[at + chance.choice([0, 0, 1, 4]) :]
    return text


def survives(grammar, text):
    """False if it is refused."""
    try:
        value = grammar.read(text)
    except SipSyntaxError:
        return False
    assert grammar.again(value) == value, text
    return True


@pytest.mark.parametrize("name", GRAMMARS)
def test_spoiled_input_is_refused_or_survives_a_round_trip(name):
    grammar, chance = GRAMMARS[name], random.Random(1)
    texts = (spoiled(chance.choice(grammar.examples), chance) for _ in range(RUNS))
    assert sum(survives(grammar, text) for text in texts) > RUNS / 20


@pytest.mark.parametrize("name", GRAMMARS)
def test_no_repetition_makes_a_parser_slow(name):
    """At this size a linear parser needs hundredths of a second, and a quadratic one minutes."""
    read, _, (example, *_) = GRAMMARS[name]
    chance, size = random.Random(1), 60_000 if name in ("message", "stream") else 200_000
    for piece in [*' "\\<[:;,=?%0a', "\r\n", "\r\n ", ';a="', "\r\n--b", "\r\nm=", "\r\no=a"]:
        at = chance.randint(0, len(example))
        text = example[:at] + piece * (size // len(piece)) + chance.choice(["", example[at:]])
        began = time.thread_time()
        with suppress(SipSyntaxError):
            read(text)
        assert time.thread_time() - began < 5, (at, piece)


PRINTABLE = st.text(st.characters(exclude_categories=["Cc", "Cs"]))


@given(st.text(min_size=1), PRINTABLE, st.text(min_size=1), st.text())
def test_any_text_survives_in_an_address(user, name, header, value):
    address = Address(Uri.sip(user, "ims.test").with_header(header, value), name)
    message = parse(bytes(EMPTY.with_uri(address.uri).with_list("m", [address] * 2)))
    assert message.addresses("Contact") == [address] * 2
    assert message.uri.username == user


@given(st.lists(st.binary() | st.sampled_from([b"\r\n", b"\r\n\r\n--"]), min_size=2, max_size=4))
def test_any_bytes_survive_in_a_multipart_body(contents):
    bodies = [Part("a/b", content) for content in contents]
    assert parts(parse(bytes(with_parts(EMPTY, bodies)))) == bodies


@given(PRINTABLE, PRINTABLE)
def test_any_text_survives_in_digest_credentials(login, realm):
    challenge = Challenger(realm, lambda: 1.0).challenges()[0]
    fields = parse_digest(answer(challenge, login, "secret", "REGISTER", "sip:a"))
    assert (fields["username"], fields["realm"]) == (login, realm)
