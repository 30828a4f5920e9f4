"""The measurements. Each yields the rows of one table."""

import statistics
import subprocess
import sys
import time
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from bench import load, servers
from bench.servers import Server

Rows = Iterator[dict[str, object]]

_SCREENING_SECONDS, _HOLDING_SECONDS = 10, 60
_LIBRARIES = "import twisted.internet.reactor, klein, lxml.etree, sqlite_utils"


@contextmanager
def _ready(name: str, given: Namespace, users: int = 2000) -> Iterator[Server]:
    with servers.started(name, given.base_port, users) as server:
        if server.has_registrar:
            load.register(server)
        yield server


def _cost(outcome: load.Outcome) -> dict[str, object]:
    return {
        "completed": outcome.completed,
        "failed": outcome.failed,
        "retrans": outcome.retransmissions,
        "CPU ms/call": outcome.cpu_ms,
        "p50 ms": outcome.delay(0.5),
        "p99 ms": outcome.delay(0.99),
    }


def calls(given: Namespace) -> Rows:
    """CPU and delay of a plain call, and for imscore of a diverted one."""
    for name in given.targets:
        with _ready(name, given) as server:
            yield {"target": name, **_cost(load.call(server, given.calls, given.rate))}
    if "imscore" in given.targets:
        with _ready("imscore", given) as server:
            callees = load.halves(server)[1]
            diverting = callees[::2]
            for user, target in zip(diverting, callees[1::2], strict=True):
                server.forward(user, target)
            outcome = load.call(server, given.calls, given.rate, callees=diverting)
            yield {"target": "imscore, diverted", **_cost(outcome)}


def register(given: Namespace) -> Rows:
    """CPU of a REGISTER with its challenge."""
    for name in given.targets:
        with servers.started(name, given.base_port, 10_000) as server:
            if server.has_registrar:
                yield {"target": name, "CPU ms/registration": load.register(server)}


def capacity(given: Namespace) -> Rows:
    """The highest rate that is held for 60 s with no failure, to within a tenth."""

    def holds(name: str, rate: int, seconds: int) -> bool:
        with _ready(name, given) as server:
            outcome = load.call(server, rate * seconds, rate)
        print(f"{name}, {rate} calls/s for {seconds} s: {outcome.failed} failed", file=sys.stderr)
        return not outcome.failed and outcome.seconds < seconds + 3

    for name in given.targets:
        rate = given.rate
        while holds(name, rate * 3 // 2, _SCREENING_SECONDS):
            rate = rate * 3 // 2
        while holds(name, rate * 11 // 10, _SCREENING_SECONDS):
            rate = rate * 11 // 10
        while rate > 10 and not holds(name, rate, _HOLDING_SECONDS):
            rate = rate * 10 // 11
        yield {"target": name, "calls/s": rate if rate > 10 else 0}


def users(given: Namespace) -> Rows:
    """CPU per call by the number of registered users; twice each, in turn."""
    for count in (2000, 20_000) * 2:
        with _ready("imscore", given, count) as server:
            time.sleep(33)  # until the registrations' transactions have ended
            outcome = load.call(server, given.calls, given.rate)
            yield {"users": count, **_cost(outcome), "MiB": server.memory}


def concurrency(given: Namespace) -> Rows:
    """Memory by the number of calls in progress."""
    for count in (500, 5000):
        with _ready("imscore", given, 10_000) as server:
            before, samples = server.memory, list[float]()
            outcome = load.call(server, count, 250, hold=25, meanwhile=_sampler(server, samples))
            growth = round(max(samples) - before, 1)
            yield {"calls in progress": count, "failed": outcome.failed, "growth MiB": growth}


def soak(given: Namespace) -> Rows:
    """Memory over 100,000 calls."""
    with _ready("imscore", given) as server:
        for done in range(20_000, 100_001, 20_000):
            outcome = load.call(server, 20_000, 3 * given.rate)
            yield {"calls": done, "failed": outcome.failed, "MiB": server.memory}


def startup(given: Namespace) -> Rows:
    """Seconds to the first SIP answer, and to import the libraries; the median of seven."""
    ready, imported = [], []
    for _ in range(7):
        with servers.started("imscore", given.base_port) as server:
            ready.append(server.startup)
        began = time.monotonic()
        subprocess.run([sys.executable, "-c", _LIBRARIES], check=True)
        imported.append(time.monotonic() - began)
    ours, theirs = statistics.median(ready), statistics.median(imported)
    yield {
        "ready s": round(ours, 3),
        "imports s": round(theirs, 3),
        "ratio": round(ours / theirs, 2),
    }


def overload(given: Namespace) -> Rows:
    """Ten seconds at three times --capacity, then at once five seconds at --rate."""
    with _ready("imscore", given) as server:
        for rate, seconds in ((3 * given.capacity, 10), (given.rate, 5)):
            outcome = load.call(server, rate * seconds, rate)
            yield {
                "calls/s": rate,
                "completed": outcome.completed,
                "shed with 503": outcome.shed,
                "failed": outcome.failed - outcome.shed,
                "p99 ms": outcome.delay(0.99),
            }


def _sampler(server: Server, samples: list[float]) -> Callable[[], None]:
    return lambda: samples.append(server.memory)


RUNS = {
    run.__name__: run
    for run in (calls, register, capacity, users, concurrency, soak, startup, overload)
}
