"""The measurements. Each yields the rows of one table."""

import signal
import statistics
import subprocess
import sys
import time
from argparse import Namespace
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial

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


def _cost(*outcomes: load.Outcome) -> dict[str, object]:
    return {
        "completed": sum(each.completed for each in outcomes),
        "failed": sum(each.failed for each in outcomes),
        "retrans": sum(each.retransmissions for each in outcomes),
        "CPU ms/call": statistics.median(each.cpu_ms for each in outcomes),
        "p50 ms": statistics.median(each.delay(0.5) for each in outcomes),
        "p99 ms": statistics.median(each.delay(0.99) for each in outcomes),
    }


def calls(given: Namespace) -> Rows:
    """CPU and delay of a plain call, and for imscore of a diverted one; medians of three turns."""
    loads = [(name, False) for name in given.targets]
    loads += [(name, True) for name in given.targets if name == "imscore"]
    turns = [[_call(name, given, is_diverted) for name, is_diverted in loads] for _ in range(3)]
    for (name, is_diverted), outcomes in zip(loads, zip(*turns, strict=True), strict=True):
        yield {"target": f"{name}, diverted" if is_diverted else name, **_cost(*outcomes)}


def _call(name: str, given: Namespace, is_diverted: bool) -> load.Outcome:
    with _ready(name, given) as server:
        callees = load.halves(server)[1]
        if is_diverted:
            for user, target in zip(callees[::2], callees[1::2], strict=True):
                server.forward(user, target)
            callees = callees[::2]
        return load.call(server, given.calls, given.rate, callees=callees)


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
    """CPU per call by the number of registered users. Both run at once, to share the noise."""
    beside = Namespace(base_port=given.base_port + servers.PORTS)
    with _ready("imscore", given, 2000) as few, _ready("imscore", beside, 20_000) as many:
        time.sleep(33)  # until the registrations' transactions have ended
        with ThreadPoolExecutor() as pool:
            run = partial(load.call, count=given.calls, rate=given.rate)
            outcomes = list(pool.map(run, (few, many)))
        for server, outcome in zip((few, many), outcomes, strict=True):
            yield {"users": len(server.users), **_cost(outcome), "MiB": server.memory}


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


def pauses(given: Namespace) -> Rows:
    """The process is frozen for 0.6 s after each second, so that phones repeat their messages."""

    def freeze() -> None:
        server.process.send_signal(signal.SIGSTOP)
        time.sleep(0.6)
        server.process.send_signal(signal.SIGCONT)

    with _ready("imscore", given) as server:
        outcome = load.call(server, given.calls, given.rate, meanwhile=freeze)
        yield {
            "completed": outcome.completed,
            "shed with 503": outcome.shed,
            "failed": outcome.failed - outcome.shed,
            "retrans": outcome.retransmissions,
        }


def _sampler(server: Server, samples: list[float]) -> Callable[[], None]:
    return lambda: samples.append(server.memory)


RUNS = {
    run.__name__: run
    for run in (calls, register, capacity, users, concurrency, soak, startup, overload, pauses)
}
