"""Running programs, and reading from /proc what they cost."""

import os
import shutil
import signal
import subprocess
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

Process = subprocess.Popen[bytes]


class BenchError(Exception):
    """Something could not be measured; the message says why."""


def find(program: str) -> str:
    path = os.pathsep.join([str(Path(sys.executable).parent), *os.get_exec_path(), "/usr/sbin"])
    if found := shutil.which(program, path=path):
        return os.path.abspath(found)
    raise BenchError(f"{program} is neither beside {sys.executable} nor on PATH")


@contextmanager
def running(
    argv: Sequence[object], log: Path, env: Mapping[str, str] | None = None
) -> Iterator[Process]:
    """Run a program in a process group of its own; end that group, and only it, on the way out."""
    with log.open("wb") as out:
        process = subprocess.Popen(
            list(map(str, argv)), cwd=log.parent, env={**os.environ, **(env or {})},
            process_group=0, stdin=subprocess.DEVNULL, stdout=out, stderr=out,
        )  # fmt: skip
    try:
        yield process
    finally:
        process.terminate()
        finish(process, 3)
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def finish(process: Process, seconds: float) -> int | None:
    with suppress(subprocess.TimeoutExpired):
        process.wait(seconds)
    return process.returncode


def tail(*logs: Path) -> str:
    texts = (log.read_text(errors="replace")[-600:].strip() for log in logs if log.exists())
    return "".join(f"\n    {line}" for text in texts for line in text.splitlines())


def cpu_by_pid(group: int) -> dict[int, float]:
    """User plus system seconds of each process in a group, with its finished children."""
    found = {}
    for stat in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError):
            fields = stat.read_text(errors="replace").rpartition(")")[2].split()
            if int(fields[2]) == group:
                ticks = sum(map(int, fields[11:15]))
                found[int(stat.parent.name)] = ticks / os.sysconf("SC_CLK_TCK")
    return found


def stolen() -> float:
    """Seconds for each processor that the host of this virtual machine has given to others."""
    ticks = int(Path("/proc/stat").read_text().split()[8])
    return ticks / os.sysconf("SC_CLK_TCK") / (os.cpu_count() or 1)


def memory_mib(group: int) -> float:
    """RSS of a lone process; summed PSS of several, so that shared pages count once."""
    pids = list(cpu_by_pid(group))
    key = "Pss:" if len(pids) > 1 else "Rss:"
    lines = (x for pid in pids for x in Path(f"/proc/{pid}/smaps_rollup").read_text().splitlines())
    return round(sum(int(line.split()[1]) for line in lines if line.startswith(key)) / 1024, 1)


def is_bound(port: int) -> bool:
    sockets = Path("/proc/net/udp").read_text().splitlines()[1:]
    return any(line.split()[1].endswith(f":{port:04X}") for line in sockets)
