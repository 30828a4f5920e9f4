"""RFC 3261 18.3. Each stream is fed whole, byte by byte, and with more behind it."""

from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from imscore.sip.parser import MAX_MESSAGE, ParseError, parse
from imscore.stack.framing import PING, Framer
from tests.support.wire import request

PLAIN = request()
NESTED = request("MESSAGE", body=PING + PLAIN)
COMPACT = request("MESSAGE", body=b"hi", Content_Length=None, L="\r\n 002 ")
LARGEST = request("MESSAGE", body=bytes(MAX_MESSAGE - len(request("MESSAGE")) - 4))


def framed(chunks):
    framer = Framer()
    return [message for chunk in chunks for message in framer.feed(chunk)], framer


def each_way(stream):
    return framed([stream]), framed(stream[at : at + 1] for at in range(len(stream)))


@pytest.mark.parametrize(
    ("stream", "expected"),
    [
        (PLAIN, [PLAIN]),
        (NESTED + COMPACT, [NESTED, COMPACT]),
        (request(Content_Length=None), [request(Content_Length=None)]),
        (request(X_Content_Length=9), [request(X_Content_Length=9)]),
        (b"\r\n" + PLAIN + b"\r\n" + PLAIN, [PLAIN, PLAIN]),
        (PING + PLAIN + PING + PING, [PING, PLAIN, PING, PING]),
        (LARGEST, [LARGEST]),
    ],
    ids=["plain", "bodies", "no length", "a similar name", "empty lines", "pings", "largest"],
)
@pytest.mark.parametrize("trailing", [b"", PLAIN[:-1]], ids=["alone", "trailing"])
def test_a_stream_is_cut_into_messages(stream, expected, trailing):
    for messages, framer in each_way(stream + trailing):
        assert messages == expected
        assert (framer.is_idle, framer.is_lost) == (not trailing, False)


def test_the_largest_message_has_64_kib():
    assert len(LARGEST) == 65536 and parse(LARGEST).method == "MESSAGE"


@pytest.mark.parametrize(
    ("stream", "status"),
    [
        (request(Content_Length=-1), 400),
        (request(Content_Length=""), 400),
        (request(Content_Length="1 1"), 400),
        (request(l=0), 400),
        (request("MESSAGE", body=parse(LARGEST).body + b"!"), 513),
        (request(Subject="x" * MAX_MESSAGE), 513),
        (request(Content_Length=10**9), 513),
        (request(Content_Length="9" * 5000), 513),
    ],
    ids=["negative", "empty", "two numbers", "twice", "body", "head", "promised", "endless"],
)
def test_after_a_message_of_unknown_or_excessive_length_the_stream_is_lost(stream, status):
    for (message,), framer in each_way(stream + PLAIN):
        with pytest.raises(ParseError) as refused:
            parse(message)
        assert (refused.value.status, framer.is_lost) == (status, True)
        assert refused.value.request.call_id == "one"


PIECES = st.sampled_from([PLAIN, NESTED, COMPACT, PING, b"\r", b"\n", b"\r\nl:", b"3", b"x"])


@given(st.lists(PIECES, max_size=12).map(b"".join), st.lists(st.integers(0, 1500), max_size=8))
def test_it_does_not_matter_where_a_stream_is_cut(stream, cuts):
    edges = [0, *sorted(cuts), len(stream) + 1500]
    chunks = [stream[start:end] for start, end in pairwise(edges)]
    assert framed(chunks)[0] == framed([stream])[0]
