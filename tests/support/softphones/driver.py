"""What the drivers of the three softphones share."""

import array
import contextlib
import os
import random
import re
import socket
import subprocess
import tempfile
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import ClassVar, Self

from imscore.lab.audio import RATE, tone_share
from tests.support.softphones.sound import write_tone

HOST = "127.0.0.1"
SIP_PORTS = range(22100, 23000, 4)  # blocks: SIP, SIP+1 (baresip TLS), control, dead DNS
RTP_PORTS = range(24000, 26000, 20)  # like those, below the ports that the kernel hands out
#: Only a failing test waits this long, so it can be generous to a busy machine.
TIMEOUT = 20.0
_WINDOW = int(0.2 * RATE) * 2  # bytes of sound that are judged at once
_QUIET = 0.6
#: Output comes line by line, and the phone does not outlive a test run that is killed.
_SUPERVISED = ("setpriv", "--pdeathsig", "KILL", "stdbuf", "-oL")


class PhoneError(AssertionError):
    """A phone did not do what the test waited for."""


def _reserve(blocks: range, stack: contextlib.ExitStack) -> int:
    """First port of a free block; an abstract socket keeps parallel tests off it."""
    for base in random.sample(blocks, len(blocks)):
        claim = socket.socket(socket.AF_UNIX)
        try:
            claim.bind(f"\0softphones-{base}")
            for port in range(base, base + blocks.step):
                for kind in (socket.SOCK_DGRAM, socket.SOCK_STREAM):
                    with socket.socket(socket.AF_INET, kind) as probe:
                        probe.bind((HOST, port))
        except OSError:
            claim.close()
        else:
            stack.enter_context(claim)
            return base
    raise PhoneError(f"no free ports in {blocks}")


class Softphone(ABC):
    """What the three drivers share.

    `account` and `config` add settings in the phone's own syntax: account parameters and
    config lines (baresip), [proxy_0] lines and further sections (Linphone), twinkle.cfg
    and twinkle.sys lines (Twinkle). baresip hangs up after `tone_seconds` of a call.
    `ca` is the PEM file that the core's certificate is verified against over TLS.
    """

    PROGRAM: str
    #: For each kind of event, a pattern that ends in the newest line; group 1 is its value.
    PATTERNS: ClassVar = {}
    #: the growing 8 kHz mono s16 file of what the phone hears
    RECORDING = "heard.raw"
    TRANSPORTS: ClassVar = ("udp", "tcp", "tls")

    def __init__(
        self,
        user: str,
        password: str,
        domain: str | None,
        proxy_port: int,
        transport: str,
        scratch: str | os.PathLike[str],
        *,
        auth_user: str | None = None,
        tone: int = 440,
        tone_seconds: int = 120,
        auto_answer: bool = False,
        ca: str | os.PathLike[str] | None = None,
        account: Sequence[str] = (),
        config: Sequence[str] = (),
    ) -> None:
        if transport not in self.TRANSPORTS:
            raise ValueError(f"{self.PROGRAM} takes {self.TRANSPORTS}, not {transport!r}")
        self.auto_answer, self.ca = auto_answer, ca
        self.user, self.password, self.auth_user = user, password, auth_user
        self.transport, self.tone = transport, tone
        self.proxy = f"{HOST}:{proxy_port}"
        self.outbound = domain is not None
        self.domain = domain or self.proxy
        self.uri = f"sip:{user}@{self.domain}"
        self.output: list[str] = []
        self._scratch, self._seconds = Path(scratch).resolve(), tone_seconds
        self._account, self._config = list(account), list(config)
        self._events: list[tuple[str, str]] = []
        self._changed = threading.Condition()
        self._stack = contextlib.ExitStack()

    def __enter__(self) -> Self:
        self._scratch.mkdir(parents=True, exist_ok=True)
        self.dir = Path(
            tempfile.mkdtemp(prefix=f"{type(self).__name__.lower()}-", dir=self._scratch)
        )
        try:
            self.port = _reserve(SIP_PORTS, self._stack)
            self.rtp_port = _reserve(RTP_PORTS, self._stack)
            write_tone(self.dir / "tone.wav", self.tone, self._seconds)
            self._stack.callback((self.dir / "tone.wav").unlink)
            self._process = subprocess.Popen(
                [*_SUPERVISED, *self._prepare()],
                cwd=self.dir,
                env={"PATH": os.environ["PATH"], "HOME": str(self.dir), "LC_ALL": "C.UTF-8"},
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                text=True,
                errors="replace",
            )
            self._reader = threading.Thread(target=self._read_output, daemon=True)
            self._reader.start()
            self._stack.callback(self._stop)
            self._started()
        except BaseException:
            self._stack.close()
            raise
        return self

    def __exit__(self, *exc: object) -> None:
        self._stack.close()

    def kill(self) -> None:
        """Vanish without BYE or deregistration."""
        self._process.kill()
        self._process.wait()

    @abstractmethod
    def _prepare(self) -> list[str]:
        """Write the configuration and return the command line."""

    def _started(self) -> None:  # noqa: B027
        """Give the commands that the configuration has no place for."""

    def _quit(self) -> None:
        self.command("quit")

    def _stop(self) -> None:
        """Ask the phone to hang up and deregister; kill it if that takes over 3 s."""
        with contextlib.suppress(OSError, PhoneError, subprocess.TimeoutExpired):
            self._quit()
            self._process.wait(3)
        self._process.kill()
        self._process.wait()
        self._reader.join(2)
        print(f"--- {self.PROGRAM} {self.user}", *self.output[-40:], sep="\n")  # shown on failure
        for pipe in (self._process.stdin, self._process.stdout):
            with contextlib.suppress(OSError):
                assert pipe
                pipe.close()

    def _read_output(self) -> None:
        assert self._process.stdout
        with open(self.dir / "output.log", "w", buffering=1) as log:
            for line in self._process.stdout:
                if (not line.strip() and self.output[-1:] == [""]) or "(bit/s)" in line:
                    continue  # baresip's status line, ten times a second
                log.write(line)
                self.output.append(line.rstrip())
                recent = "\n".join(self.output[-5:])
                last_line = len(recent) - len(self.output[-1])
                for kind, pattern in self.PATTERNS.items():
                    for match in re.finditer(pattern, recent, re.MULTILINE):
                        if match.end() > last_line:
                            self._emit(kind, match[match.lastindex or 0])

    def _emit(self, kind: str, value: str) -> None:
        with self._changed:
            self._events.append((kind, value))
            self._changed.notify_all()

    def _error(self, what: str) -> PhoneError:
        tail = "\n".join(self.output[-15:])
        return PhoneError(
            f"{type(self).__name__} {self.user}: {what} (files in {self.dir})\n{tail}"
        )

    def wait(self, kind: str, timeout: float = TIMEOUT) -> str:
        """Consume the oldest event of this kind and return its value."""
        deadline = time.monotonic() + timeout
        with self._changed:
            while True:
                for event in self._events:
                    if event[0] == kind:
                        self._events.remove(event)
                        return event[1]
                if not self._reader.is_alive():
                    raise self._error(f"exited with {self._process.poll()} before {kind!r}")
                if time.monotonic() >= deadline:
                    raise self._error(f"no {kind!r} in {timeout} s; pending: {self._events[-8:]}")
                self._changed.wait(0.05)

    def pending(self, kind: str) -> list[str]:
        """The values of the events of this kind that nobody has waited for."""
        with self._changed:
            return [value for each, value in self._events if each == kind]

    def command(self, line: str) -> None:
        """Send one of the phone's own commands."""
        assert self._process.stdin
        self._process.stdin.write(line + "\n")
        self._process.stdin.flush()

    def wait_registered(self, timeout: float = TIMEOUT) -> None:
        self.wait("registered", timeout)

    def wait_incoming(self, timeout: float = TIMEOUT) -> str:
        """Return the caller as the phone shows it."""
        return self.wait("incoming", timeout)

    def wait_ringing(self, timeout: float = TIMEOUT) -> None:
        self.wait("ringing", timeout)

    def wait_established(self, timeout: float = TIMEOUT) -> None:
        self.wait("established", timeout)

    def wait_closed(self, timeout: float = TIMEOUT) -> str:
        """Return the phone's own words for why a call ended or failed."""
        return self.wait("closed", timeout)

    def wait_message(self, timeout: float = TIMEOUT) -> str:
        """Return the (first line of) text of a received MESSAGE."""
        return self.wait("message", timeout)

    def connects(self, callee: "Softphone", dialling: str | None = None) -> str:
        """Call a phone and have it answer. Returns the caller as the callee shows it."""
        self.dial(dialling or callee.uri)
        shown = callee.wait_incoming()
        callee.answer()
        self.wait_established()
        callee.wait_established()
        return shown

    @abstractmethod
    def dial(self, uri: str) -> None: ...

    @abstractmethod
    def answer(self) -> None: ...

    @abstractmethod
    def hangup(self) -> None: ...

    def reject(self) -> None:
        """Refuse a ringing call: 486 from baresip and Twinkle, 603 from Linphone."""
        self.hangup()

    @abstractmethod
    def hold(self) -> None: ...

    @abstractmethod
    def resume(self) -> None: ...

    @abstractmethod
    def transfer(self, uri: str) -> None:
        """Blind transfer."""

    @abstractmethod
    def message(self, uri: str, text: str) -> None: ...

    def heard(self, hz: int, timeout: float = TIMEOUT) -> bool:
        """Whether some 0.2 s of the sound that is recorded from now on is mostly this tone."""
        return any(self._listen(hz, timeout))

    def assert_heard(self, hz: int, timeout: float = TIMEOUT) -> None:
        if not self.heard(hz, timeout):
            raise self._error(f"did not hear {hz} Hz in {timeout} s")

    def assert_talks_with(self, other: "Softphone") -> None:
        """Each hears the other's tone."""
        since = other._recorded()
        self.assert_heard(other.tone)
        if not any(other._listen(self.tone, TIMEOUT, since)):
            raise other._error(f"did not hear {self.tone} Hz in {TIMEOUT} s")

    def wait_silent(self, hz: int, timeout: float = TIMEOUT) -> None:
        """Wait until the tone has been absent for a while, as it is on hold."""
        last_heard = time.monotonic()
        for is_heard in self._listen(hz, timeout):
            if is_heard:
                last_heard = time.monotonic()
            elif time.monotonic() - last_heard > _QUIET:
                return
        raise self._error(f"still hears {hz} Hz after {timeout} s")

    def _recorded(self) -> int:
        path = self.dir / self.RECORDING
        return path.stat().st_size // 2 * 2 if path.exists() else 0

    def _listen(self, hz: int, timeout: float, start: int | None = None) -> Iterator[bool]:
        """For each new stretch of sound, whether it is this tone; False too while none comes."""
        start = self._recorded() if start is None else start
        deadline = time.monotonic() + timeout
        while time.monotonic() < deadline:
            end = self._recorded()
            if end < start:  # Linphone begins the file anew for each stream
                start = 0
            if end - start < _WINDOW:
                yield False
                time.sleep(0.05)
                continue
            with open(self.dir / self.RECORDING, "rb") as recording:
                recording.seek(start)
                sound = recording.read(_WINDOW)
            start += _WINDOW
            yield len(sound) == _WINDOW and tone_share(array.array("h", sound), hz) > 0.6
