"""A private network with nothing but loopback in it.

Softphones listen on every interface, and Linphone looks for a route to the Internet.
"""

import ctypes
import fcntl
import os
import socket
import struct
import sys
from contextlib import contextmanager

from tests.support import needs

CLONE_NEWNET = 0x40000000
SIOCSIFFLAGS, IFF_UP = 0x8914, 1
PRIVILEGE = "a private network namespace (Linux; be root, or run pytest under `unshare -rn`)"


@contextmanager
def private_network():
    """Move this thread into a new network namespace, with the threads and programs it starts."""
    needs.that(sys.platform == "linux", PRIVILEGE)
    libc = ctypes.CDLL(None, use_errno=True)
    with open("/proc/thread-self/ns/net") as home:
        can_return = libc.setns(home.fileno(), CLONE_NEWNET) == 0
        needs.that(can_return and libc.unshare(CLONE_NEWNET) == 0, PRIVILEGE)
        try:
            with socket.socket() as control:
                fcntl.ioctl(control, SIOCSIFFLAGS, struct.pack("16sH22x", b"lo", IFF_UP))
            yield
        finally:
            if libc.setns(home.fileno(), CLONE_NEWNET):
                raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
