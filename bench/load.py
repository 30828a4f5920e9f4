"""SIPp as phones: half of the users call the other half."""

import csv
import math
import re
import sys
import time
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from bench.processes import BenchError, find, finish, is_bound, running, stolen, tail
from bench.servers import CALLEE, CALLER, HERE, HOST, SIP, Server

REGISTER_RATE = 1000
_MAX_STOLEN = 0.05
_AUTH = "[authentication username={} password=secret]"
_FAULT = re.compile(r"while \w+ing .*?received '(?:SIP/2.0 )?\w+|receive timeout on message \S+")


@dataclass
class Outcome:
    offered: int
    completed: int
    #: Refused with 503 and Retry-After.
    shed: int
    retransmissions: int
    seconds: float
    cpu: float
    #: Milliseconds from the INVITE to the 180, sorted.
    delays: list[float]

    @property
    def failed(self) -> int:
        return self.offered - self.completed

    @property
    def cpu_ms(self) -> float:
        return round(1000 * self.cpu / max(self.completed, 1), 2)

    def delay(self, share: float) -> float:
        return round(self.delays[math.ceil(share * len(self.delays)) - 1], 2) if self.delays else 0


def halves(server: Server) -> tuple[Sequence[str], Sequence[str]]:
    middle = len(server.users) // 2
    return server.users[:middle], server.users[middle:]


def register(server: Server) -> float:
    """Register every user. Returns the CPU milliseconds that each took, challenge included."""
    before = server.cpu
    for users, port in zip(halves(server), (CALLER, CALLEE), strict=True):
        files = server.work / f"register-{port}"
        argv = [*_sipp(files, "register", server.base + port, len(users)), "-l", 50]
        lines = [f"{user};{_AUTH.format(user)}" for user in users]
        _drive(server, argv, files, lines, REGISTER_RATE, len(users) / 200 + 10)
        if (done := _counter(files, "SuccessfulCall")) < len(users):
            errors = tail(files.with_suffix(".errors"))
            raise BenchError(f"only {done} of {len(users)} registered at {server.name}{errors}")
    return round(1000 * (server.cpu - before) / len(server.users), 2)


def call(
    server: Server,
    count: int,
    rate: int,
    *,
    hold: float = 0.05,
    callees: Sequence[str] = (),
    meanwhile: Callable[[], None] = lambda: None,
) -> Outcome:
    """A call is completed when both of its ends saw it through."""
    caller, callee, base = server.work / "caller", server.work / "callee", server.base
    callers, usual = halves(server)
    lines = [f"{a};{b};{_AUTH.format(a)}" for a, b in zip(callers, callees or usual, strict=False)]
    with running(_sipp(callee, "callee", base + CALLEE, count), callee.with_suffix(".out")) as far:
        while not is_bound(base + CALLEE):
            if finish(far, 0.01) is not None:
                raise BenchError(f"SIPp did not start{tail(callee.with_suffix('.out'))}")
        argv = [*_sipp(caller, "caller", base + CALLER, count), "-l", count, "-d", int(hold * 1000)]
        began, before, stolen_before = time.monotonic(), server.cpu, stolen()
        _drive(server, argv, caller, lines, rate, 2 * count / rate + hold + 10, meanwhile)
        seconds = time.monotonic() - began
        if (share := (stolen() - stolen_before) / seconds) > _MAX_STOLEN:
            print(f"{server.name}: unreliable, for the host took {share:.0%}", file=sys.stderr)
        finish(far, 2)
        cpu = server.cpu - before
    logged = [line.split() for line in caller.with_suffix(".log").read_text().splitlines()]
    stamps = [list(map(float, words)) for words in logged if len(words) == 4]
    outcome = Outcome(
        offered=count,
        completed=min(len(stamps), _counter(callee, "SuccessfulCall")),
        shed=sum(words[:1] == ["shed"] for words in logged),
        retransmissions=sum(_counter(end, "Retransmissions") for end in (caller, callee)),
        seconds=seconds,
        cpu=cpu,
        delays=sorted((s1 - s0) * 1e3 + (us1 - us0) / 1e3 for s0, us0, s1, us1 in stamps),
    )
    if outcome.failed > outcome.shed:
        for end in (caller, callee):
            _tell_faults(server, end)
    return outcome


def _tell_faults(server: Server, files: Path) -> None:
    with suppress(FileNotFoundError):
        errors = files.with_suffix(".errors").read_text(errors="replace")
        for fault, count in Counter(_FAULT.findall(errors)).most_common(3):
            print(f"{server.name}: {count} times at the {files.name}: {fault}", file=sys.stderr)


def _sipp(files: Path, scenario: str, port: int, count: int) -> list[object]:
    name = files.name
    options = {
        "-sf": HERE / "scenarios" / f"{scenario}.xml", "-m": count, "-i": HOST, "-p": port,
        "-ci": HOST, "-cp": port + 1, "-mi": HOST, "-mp": port + 2, "-auth_uri": "ims.test",
        "-buff_size": 1 << 20, "-timer_resol": 1, "-recv_timeout": 5000,
        "-stf": f"{name}.stats", "-log_file": f"{name}.log", "-error_file": f"{name}.errors",
    }  # fmt: skip
    flags = ["-bind_local", "-nostdin", "-trace_stat", "-trace_logs", "-trace_err"]
    return [find("sipp"), *flags, *(word for pair in options.items() for word in pair)]


def _drive(
    server: Server,
    argv: list[object],
    files: Path,
    lines: list[str],
    rate: int,
    patience: float,
    meanwhile: Callable[[], None] = lambda: None,
) -> None:
    injection = files.with_suffix(".csv")
    injection.write_text("\n".join(["SEQUENTIAL", *lines, ""]))
    argv = [*argv, "-inf", injection, "-r", rate, f"{HOST}:{server.base + SIP}"]
    deadline = time.monotonic() + patience
    with running(argv, files.with_suffix(".out")) as client:
        while finish(client, 1) is None and time.monotonic() < deadline:
            meanwhile()


def _counter(files: Path, name: str) -> int:
    with suppress(OSError, IndexError), files.with_suffix(".stats").open() as stats:
        return int(list(csv.DictReader(stats, delimiter=";"))[-1][f"{name}(C)"])
    raise BenchError(f"SIPp ({files.name}) left no statistics{tail(files.with_suffix('.out'))}")
