"""What the process takes from the system before it serves."""

import fcntl
import os
import resource
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from twisted.internet.selectreactor import SelectReactor

from imscore.store import StoreError

#: Open files beside SIP's connections: HTTP's, those that have sent nothing yet, and our own.
_SPARE_FILES = 4096
#: select() cannot watch a higher descriptor. It is Twisted's choice on macOS.
_FD_SETSIZE = 1024


@contextmanager
def sole_use_of(database: str) -> Iterator[None]:
    """Be the only core on this database: two would each believe their own registrations.

    The lock survives a fork and not a crash. It has a file of its own, so as not to upset SQLite's.
    """
    if database == ":memory:":
        yield
        return
    path = os.path.realpath(database) + "-core"
    try:
        file = os.open(path, os.O_CREAT | os.O_RDONLY, 0o600)
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise StoreError(
            f"another core is using the database {database}; give this one its own --db"
        ) from None
    except OSError:
        pass  # a read-only folder, where no core can write
    try:
        yield
    finally:
        with suppress(OSError):
            os.unlink(path)


def allow_connections(count: int, reactor: Any) -> None:
    """A shell's usual 256 or 1,024 open files would run out before any limit of ours applies."""
    wanted = _FD_SETSIZE if isinstance(reactor, SelectReactor) else count + _SPARE_FILES
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if hard != resource.RLIM_INFINITY:
        wanted = min(wanted, hard)
    if 0 <= soft < wanted:
        with suppress(OSError, ValueError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
