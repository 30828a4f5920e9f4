"""A private network with nothing but loopback in it. Softphones listen on every interface."""

import ctypes
import os
import subprocess
import sys
from contextlib import contextmanager

from tests.support import needs

CLONE_NEWNET = 0x40000000
PRIVILEGE = "a private network namespace (Linux; be root, or run pytest under `unshare -rn`)"

# Linphone goes offline after five seconds unless it finds a default route, with another source
# than 127.0.0.1. This one leads nowhere.
_SET_UP = "link set lo up\nroute add default dev lo src 127.0.0.2\n"


@contextmanager
def private_network():
    """Move this thread into a new network namespace, with the threads and programs it starts."""
    needs.that(sys.platform == "linux", PRIVILEGE)
    ip, libc = needs.program("ip"), ctypes.CDLL(None, use_errno=True)
    with open("/proc/thread-self/ns/net") as home:
        can_return = libc.setns(home.fileno(), CLONE_NEWNET) == 0
        needs.that(can_return and libc.unshare(CLONE_NEWNET) == 0, PRIVILEGE)
        try:
            subprocess.run([ip, "-batch", "-"], input=_SET_UP, text=True, check=True)
            yield
        finally:
            if libc.setns(home.fileno(), CLONE_NEWNET):
                raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
