"""A call's RTP (RFC 3550), with keys as telephone events (RFC 4733)."""

import struct
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from ipaddress import ip_address
from secrets import randbits
from typing import Any

from twisted.internet.protocol import DatagramProtocol
from twisted.internet.task import LoopingCall

from imscore.lab import audio
from imscore.lab.audio import FRAME, PCMA, PCMU, RATE, Frame
from imscore.lab.session import Session
from imscore.lab.stage import Stage, staged

KEYS = "0123456789*#ABCD"

_HEADER = struct.Struct("!BBHII")
_EVENT = struct.Struct("!BBH")
_VERSION_2, _PADDED, _EXTENDED, _MARKER, _END = 0x80, 0x20, 0x10, 0x80, 0x80
_KEY_VOLUME, _KEY_FRAMES = 10, 5
_KEPT_SAMPLES, _KEPT_KEYS = RATE // 5, 256
_TRIES_FOR_EVEN_PORT = 16
#: Seconds without audio after which what came before is no longer heard.
_GAP = 0.5


class Media:
    """One RTP port. It sends nothing until it is told to play, press or echo."""

    def __init__(
        self,
        stage: Stage,
        host: str,
        allowed: Callable[[str], str | None] = lambda named: named,
        interface: str | None = None,
    ) -> None:
        """`allowed` gets the host that the SDP names, and returns the one to send to, if any."""
        self.stage, self._allowed = stage, allowed
        self.session = Session()
        #: The address that we announce. Behind a NAT it is not that of our `interface`.
        self.host = host
        self.echoes = False
        #: The last 200 ms that arrived, and the last keys.
        self.heard: deque[int] = deque(maxlen=_KEPT_SAMPLES)
        self.keys = ""
        self._heard_at = 0.0
        self._listener = _even_port(stage.reactor, interface or host, self._arrived)
        self.port: int = self._listener.getHost().port
        self._ssrc, self._sequence, self._timestamp = randbits(32), randbits(15), randbits(31)
        self._latched: tuple[object, int] | None = None
        self._last_key: int | None = None
        self._player: LoopingCall | None = None
        self._closed = False

    def offer(self) -> bytes:
        return self.session.offer(self.host, self.port)

    def answer(self, offer: bytes) -> bytes:
        return self.session.answer(self.host, self.port, offer)

    @property
    def destination(self) -> tuple[str, int] | None:
        """Where our audio goes now. Nowhere, while the other party holds the call."""
        remote = self.session.remote
        if self._closed or remote is None or not remote.receives:
            return None
        host = self._allowed(remote.host)
        if self._latched and self._latched[0] == remote[:2]:
            return (host, self._latched[1]) if host else None
        return (host, remote.port) if host else None

    @staged
    def play(self, sound: int | Iterable[Frame]) -> None:
        """Send a tone of so many hertz, or these frames, in place of what was playing."""
        frames = iter(audio.tone(sound) if isinstance(sound, int) else sound)
        self._silence()
        if not self._closed:
            self._player = LoopingCall.withCount(lambda due: self._play(frames, due))
            self._player.clock = self.stage.reactor
            self._player.start(FRAME / RATE)

    @staged
    def hears(self, hz: int) -> bool:
        """Whether audio is arriving, and its last 200 ms are mostly this tone."""
        self._forget_old_audio()
        return len(self.heard) == _KEPT_SAMPLES and audio.tone_share([*self.heard], hz) > 0.6

    @staged
    def press(self, key: str) -> None:
        if len(key) != 1 or key not in KEYS:
            raise ValueError(f"key must be one of {KEYS}, not {key!r}")
        remote = self.session.remote
        if remote is None or remote.events is None:
            raise ValueError("the other party does not take telephone events")
        code, length = KEYS.index(key), _KEY_FRAMES * FRAME
        self._send(remote.events | _MARKER, _EVENT.pack(code, _KEY_VOLUME, FRAME), self._timestamp)
        for _ in range(3):  # RFC 4733 2.5.1.4
            end = _EVENT.pack(code, _END | _KEY_VOLUME, length)
            self._send(remote.events, end, self._timestamp)
        self._timestamp += length

    def close(self) -> None:
        if not self._closed:
            self._closed = True
            self._silence()
            self._listener.stopListening()

    def _arrived(self, datagram: bytes, host: str, port: int) -> None:
        remote = self.session.remote
        payload = _payload(datagram)
        if remote is None or not payload or host not in (remote.host, self._allowed(remote.host)):
            return
        _, marked_kind, _, timestamp, _ = _HEADER.unpack_from(datagram)
        kind = marked_kind & ~_MARKER
        if kind in (PCMU, PCMA):
            self._forget_old_audio()
            self._heard_at = self.stage.reactor.seconds()
            self.heard.extend(audio.decode(kind, payload))
        elif kind != remote.events:
            return
        elif timestamp != self._last_key and payload[0] < len(KEYS):
            self._last_key = timestamp
            self.keys = (self.keys + KEYS[payload[0]])[-_KEPT_KEYS:]
        if host != remote.host and (self._latched or [None])[0] != remote[:2]:
            self._latched = remote[:2], port  # behind a NAT the port in the SDP is wrong too
        if self.echoes:
            self._send(marked_kind, payload, timestamp)

    def _forget_old_audio(self) -> None:
        if self.stage.reactor.seconds() - self._heard_at > _GAP:
            self.heard.clear()

    def _play(self, frames: Iterator[Frame], due: int) -> None:
        frame = next(frames, None)
        if frame is None:
            self._silence()
            return
        self._timestamp += FRAME * due
        if remote := self.session.remote:
            self._send(remote.codec, audio.encode(remote.codec, frame), self._timestamp)

    def _silence(self) -> None:
        if self._player and self._player.running:
            self._player.stop()

    def _send(self, marked_kind: int, payload: bytes, timestamp: int) -> None:
        if destination := self.destination:
            self._sequence = (self._sequence + 1) % 2**16
            fields = (_VERSION_2, marked_kind, self._sequence, timestamp % 2**32, self._ssrc)
            # A name, or an address that this socket cannot reach, is silence and no more.
            with suppress(OSError, ValueError):
                if ip_address(destination[0]).version == (6 if ":" in self.host else 4):
                    self._listener.write(_HEADER.pack(*fields) + payload, destination)


class _Socket(DatagramProtocol):
    def __init__(self, arrived: Callable[[bytes, str, int], None]) -> None:
        self._arrived = arrived

    def datagramReceived(self, datagram: bytes, addr: Any) -> None:
        self._arrived(datagram, addr[0], addr[1])


def _even_port(reactor: Any, host: str, arrived: Callable[[bytes, str, int], None]) -> Any:
    """RTP takes an even port, because the other party sends RTCP to the next one up."""
    for _ in range(_TRIES_FOR_EVEN_PORT):
        listener = reactor.listenUDP(0, _Socket(arrived), interface=host)
        if listener.getHost().port % 2 == 0:
            return listener
        listener.stopListening()
    return reactor.listenUDP(0, _Socket(arrived), interface=host)


def _payload(packet: bytes) -> bytes:
    """What an RTP packet carries; nothing if it is not one."""
    if len(packet) <= _HEADER.size or packet[0] & 0xC0 != _VERSION_2:
        return b""
    start = _HEADER.size + 4 * (packet[0] & 15)
    if packet[0] & _EXTENDED:
        start += 4 + 4 * int.from_bytes(packet[start + 2 : start + 4])
    return packet[start : max(len(packet) - packet[-1], 0) if packet[0] & _PADDED else None]
