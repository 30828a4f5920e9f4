"""Offer and answer (RFC 3264) for one audio stream."""

import re
from secrets import randbits
from typing import NamedTuple

from imscore.lab.audio import PCMA, PCMU
from imscore.sip import sdp

_CODECS = {PCMU: "PCMU", PCMA: "PCMA"}
_EVENTS = 101
_EVENT_MAP = re.compile(r"rtpmap:([0-9]{1,3}) +telephone-event/8000\b", re.I)
_AUDIO = re.compile(r"audio +([0-9]{1,5}) +RTP/AVP +(.*)")
_DIRECTIONS = {
    (True, True): "sendrecv",
    (True, False): "sendonly",
    (False, True): "recvonly",
    (False, False): "inactive",
}


class Stream(NamedTuple):
    """The other party's audio stream; `position` counts its m= line."""

    host: str
    port: int
    codec: int
    events: int | None
    direction: str
    position: int

    @property
    def sends(self) -> bool:
        return self.direction in ("sendrecv", "sendonly")

    @property
    def receives(self) -> bool:
        return self.direction in ("sendrecv", "recvonly") and self.host not in ("0.0.0.0", "::")


def audio_stream(description: bytes) -> Stream | None:
    """The first stream of plain RTP that offers G.711."""
    sections: list[list[tuple[str, str]]] = [[]]
    for kind, value in sdp.lines(description):
        if kind == "m":
            sections.append([])
        sections[-1].append((kind, value.strip()))
    common, *streams = sections
    for position, lines in enumerate(streams):
        match = _AUDIO.fullmatch(lines[0][1])
        if not match or not 0 < int(match[1]) < 65536:
            continue
        codecs = [int(kind) for kind in match[2].split() if kind in map(str, _CODECS)]
        hosts = [value.rpartition(" ")[2] for kind, value in common + lines if kind == "c"]
        attributes = [value for kind, value in common + lines if kind == "a"]
        if codecs and hosts:
            maps = filter(None, map(_EVENT_MAP.match, attributes))
            events = next((int(found[1]) for found in maps if int(found[1]) < 128), None)
            directions = ["sendrecv", *(a for a in attributes if a in _DIRECTIONS.values())]
            return Stream(hosts[-1], int(match[1]), codecs[0], events, directions[-1], position)
    return None


class Session:
    """What has been agreed so far."""

    def __init__(self) -> None:
        self.remote: Stream | None = None
        self.holding = False
        self._id, self._version, self._last = randbits(31), 0, ""
        self._media: list[str] = [""]  # an m= line keeps its place for good; ours is ""

    def offer(self, host: str, port: int) -> bytes:
        events = self.remote.events if self.remote and self.remote.events else _EVENTS
        return self._describe(host, port, [*_CODECS], events, _DIRECTIONS[True, not self.holding])

    def answer(self, host: str, port: int, offer: bytes) -> bytes:
        """Streams that we cannot use are refused: all of them, if need be."""
        self.remote = remote = audio_stream(offer)
        offered = [value.split() for kind, value in sdp.lines(offer) if kind == "m"]
        self._media = [" ".join([*words[:1], "0", *words[2:]]) for words in offered]
        if remote is None:
            return self._describe(host, port, [], None, "inactive")
        self._media[remote.position] = ""
        sends = remote.direction in ("sendrecv", "recvonly")
        direction = _DIRECTIONS[sends, remote.sends and not self.holding]
        return self._describe(host, port, [remote.codec], remote.events, direction)

    def accept(self, answer: bytes) -> None:
        self.remote = audio_stream(answer)

    def _describe(
        self, host: str, port: int, codecs: list[int], events: int | None, direction: str
    ) -> bytes:
        address = f"IN IP{6 if ':' in host else 4} {host.strip('[]')}"
        formats = {codec: _CODECS[codec] for codec in codecs}
        if events is not None:
            formats[events] = "telephone-event"
        audio = [
            f"m=audio {port} RTP/AVP {' '.join(map(str, formats))}",
            *(f"a=rtpmap:{kind} {name}/8000" for kind, name in formats.items()),
            *([] if events is None else [f"a=fmtp:{events} 0-15"]),
            "a=ptime:20",
            f"a={direction}",
        ]
        lines = ["s=-", f"c={address}", "t=0 0"]
        for refused in self._media:
            lines += [f"m={refused}"] if refused else audio
        text = "".join(f"{line}\r\n" for line in lines)
        if text != self._last:
            self._version, self._last = self._version + 1, text
        return f"v=0\r\no=- {self._id} {self._version} {address}\r\n{text}".encode()
