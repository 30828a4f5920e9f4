"""Cutting a stream into messages (RFC 3261 18.3) and keep-alives (RFC 5626 4.4.1). No I/O."""

import re
from collections.abc import Iterator

from imscore.sip.parser import MAX_MESSAGE

PING, PONG = b"\r\n\r\n", b"\r\n"

_CONTENT_LENGTH = re.compile(rb"\r\n(?:content-length|l)[ \t]*+:\s*+([^\r\n]*+)", re.I)


class Framer:
    def __init__(self) -> None:
        #: Once the start of the next message cannot be found, the stream is of no more use.
        self.is_lost = False
        self._buffer = bytearray()
        self._searched, self._is_broken = 0, False
        self._size: int | None = None
        self._empty_lines = 0

    @property
    def is_idle(self) -> bool:
        return not self._buffer

    def feed(self, data: bytes) -> Iterator[bytes]:
        """Each PING and each whole message; or last, a broken one for the parser to refuse."""
        buffer = self._buffer
        if not self.is_lost:
            buffer += data
        while buffer and not self.is_lost:
            if buffer.startswith(PONG):
                del buffer[:2]
                self._empty_lines += 1
                if self._empty_lines % 2 == 0:
                    yield PING
                continue
            self._size = size = self._size or self._measure()
            if size is None or len(buffer) < size:
                return
            message = bytes(buffer[:size])
            del buffer[:size]
            self._size, self._searched, self._empty_lines = None, 0, 0
            self.is_lost = self._is_broken
            yield message

    def _measure(self) -> int | None:
        """The size of the first message. Of one that is too large, enough to show that."""
        buffer = self._buffer
        end = buffer.find(PING, max(self._searched - 3, 0), MAX_MESSAGE)
        self._searched, self._is_broken = len(buffer), True
        if end < 0:
            return MAX_MESSAGE + 1 if len(buffer) > MAX_MESSAGE else None
        head = end + len(PING)
        lengths = [each.strip() for each in _CONTENT_LENGTH.findall(buffer, 0, end)] or [b"0"]
        if len(lengths) > 1 or not lengths[0].isdigit():
            return head
        size = head + int(lengths[0].lstrip(b"0")[:9] or 0)
        self._is_broken = size > MAX_MESSAGE
        return head if self._is_broken else size
