"""`bin/bench [RUN...]`. It ends with status 1 if a call has failed that should not have."""

import argparse
import signal
import sys

from tabulate import tabulate

from bench.processes import BenchError
from bench.runs import RUNS
from bench.servers import PORTS, TARGETS


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        "bin/bench",
        epilog="runs:\n" + "\n".join(f"  {name:<13}{run.__doc__}" for name, run in RUNS.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("runs", nargs="*", metavar="RUN", default=["calls", "register", "startup"])
    add("--targets", nargs="+", choices=TARGETS, default=list(TARGETS))
    add("--calls", type=int, default=2000, help="default 2000")
    add("--rate", type=int, default=100, help="calls/s, default 100")
    add("--capacity", type=int, default=500, help="imscore's, for the overload run; default 500")
    add("--base-port", type=int, default=21000, help=f"the first of {2 * PORTS}, default 21000")
    given = parser.parse_args()
    if unknown := set(given.runs) - RUNS.keys():
        parser.error(f"there is no run named {min(unknown)}")
    if min(given.calls, given.rate, given.capacity) < 1 or not 1024 <= given.base_port <= 65000:
        parser.error("counts and rates must be positive, and --base-port from 1024 to 65000")
    return given


def main() -> int:
    given, has_failed = _arguments(), False
    for stop in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(stop, lambda number, _: sys.exit(128 + number))  # unwinds `running`
    for name in given.runs:
        try:
            rows = list(RUNS[name](given))
        except BenchError as error:
            sys.exit(f"{name}: {error}")
        print(f"{name}: {RUNS[name].__doc__}\n\n{tabulate(rows, 'keys', 'github')}\n", flush=True)
        has_failed = has_failed or any(row.get("failed") for row in rows)
    return int(has_failed)


sys.exit(main())
