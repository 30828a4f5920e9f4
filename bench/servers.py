"""The servers under test."""

import socket
import tempfile
import time
import urllib.request
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from bench import processes
from bench.processes import BenchError, Process, find, finish, is_bound, running, tail

HERE = Path(__file__).resolve().parent
HOST = "127.0.0.1"
#: Offsets from the base port. Each SIPp also takes +1 (control), +2 and +4 (unused media).
SIP, HTTP, PROBE, CALLER, CALLEE = 0, 1, 2, 10, 20
PORTS = 25

_TOKEN = "bench"
_FORWARDING = """<simservs xmlns="http://uri.etsi.org/ngn/params/xml/simservs/xcap"
  xmlns:cp="urn:ietf:params:xml:ns:common-policy"><communication-diversion><cp:ruleset>
  <cp:rule id="cfu"><cp:actions><forward-to><target>sip:{}@ims.test</target></forward-to>
  </cp:actions></cp:rule></cp:ruleset></communication-diversion></simservs>"""

Command = tuple[list[object], dict[str, str]]


def _kamailio(base: int, work: Path, users: Sequence[str]) -> Command:
    argv = [find("kamailio"), "-DD", "-Y", work, "-w", work, "-m", 1024]
    argv += ["-x", "tlsf"]  # Debian's default allocator doubles the cost of a call
    return [*argv, "-A", f"SIP_PORT={base + SIP}", "-f", HERE / "kamailio.cfg"], {}


def _sippy(base: int, work: Path, users: Sequence[str]) -> Command:
    argv = [find("b2bua_simple"), "-f", "-l", HOST, "-p", base + SIP]
    return [*argv, "-n", f"{HOST}:{base + CALLEE}"], {"SIPLOG_BEND": "none"}


def _imscore(base: int, work: Path, users: Sequence[str]) -> Command:
    table, log = work / "subscribers.csv", work / "import.log"
    rows = (f"{user},secret,+15551{n:06d}\n" for n, user in enumerate(users))
    table.write_text("user,password,number\n" + "".join(rows))
    with running([find("imscore"), "subscriber", "import", table], log) as job:
        if finish(job, 120) != 0:
            raise BenchError(f"the import of subscribers failed{tail(log)}")
    argv: list[object] = [find("twistd"), "-n", "--pidfile=", "imscore", "--bind", HOST]
    argv += ["--sip-port", base + SIP, "--http-port", base + HTTP]
    return argv, {"IMSCORE_ADMIN_TOKEN": _TOKEN}


TARGETS: dict[str, Callable[[int, Path, Sequence[str]], Command]] = {
    "kamailio": _kamailio,
    "sippy": _sippy,
    "imscore": _imscore,
}


@dataclass
class Server:
    name: str
    base: int
    work: Path
    process: Process
    users: Sequence[str]
    startup: float = 0

    @property
    def has_registrar(self) -> bool:
        return self.name != "sippy"

    @property
    def cpu(self) -> float:
        if self.process.poll() is not None:
            status = self.process.returncode
            raise BenchError(f"{self.name} has ended with {status}{tail(self.work / 'server.out')}")
        return sum(processes.cpu_by_pid(self.process.pid).values())

    @property
    def memory(self) -> float:
        return processes.memory_mib(self.process.pid)

    def forward(self, user: str, target: str) -> None:
        request = urllib.request.Request(
            f"http://{HOST}:{self.base + HTTP}/api/subscribers/{user}/simservs",
            _FORWARDING.format(target).encode(),
            {"Authorization": f"Bearer {_TOKEN}", "Content-Type": "application/xml"},
            method="PUT",
        )
        urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request).close()


@contextmanager
def started(name: str, base: int, user_count: int = 2000) -> Iterator[Server]:
    if busy := [port for port in range(base, base + PORTS) if is_bound(port)]:
        raise BenchError(f"UDP port {busy[0]} is in use; choose another --base-port")
    users = [f"user{n:05d}" for n in range(user_count)]
    with tempfile.TemporaryDirectory(prefix="imscore-bench-") as folder:
        work = Path(folder)
        argv, env = TARGETS[name](base, work, users)
        began = time.monotonic()
        with running(argv, work / "server.out", env) as process:
            server = Server(name, base, work, process, users)
            _wait_for_answer(server)
            server.startup = time.monotonic() - began
            time.sleep(0.2)  # let it finish starting
            yield server


def _wait_for_answer(server: Server) -> None:
    """Send OPTIONS every 5 ms until any SIP response comes back."""
    options = (
        f"OPTIONS sip:ims.test SIP/2.0\r\n"
        f"Via: SIP/2.0/UDP {HOST}:{server.base + PROBE};branch=z9hG4bK-probe;rport\r\n"
        f"Max-Forwards: 70\r\nFrom: <sip:probe@ims.test>;tag=probe\r\nTo: <sip:ims.test>\r\n"
        f"Call-ID: probe@{HOST}\r\nCSeq: 1 OPTIONS\r\nContent-Length: 0\r\n\r\n"
    ).encode()
    deadline = time.monotonic() + 15
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.bind((HOST, server.base + PROBE))
        probe.settimeout(0.005)
        while time.monotonic() < deadline and server.process.poll() is None:
            probe.sendto(options, (HOST, server.base + SIP))
            with suppress(TimeoutError):
                if probe.recv(65535).startswith(b"SIP/2.0 "):
                    return
    raise BenchError(f"{server.name} does not answer OPTIONS{tail(server.work / 'server.out')}")
