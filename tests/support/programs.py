"""Other people's SIP servers, run beside the core."""

import os
import signal
import socket
import subprocess
from contextlib import contextmanager, suppress

from tests.support import needs
from tests.support.process import TIMEOUT, until

_OPTIONS = (
    "OPTIONS sip:127.0.0.1:{port} SIP/2.0\r\n"
    "Via: SIP/2.0/UDP 127.0.0.1:{own};branch=z9hG4bK-ready;rport\r\nMax-Forwards: 70\r\n"
    "From: <sip:test@127.0.0.1>;tag=1\r\nTo: <sip:127.0.0.1>\r\nCall-ID: ready\r\n"
    "CSeq: 1 OPTIONS\r\nContent-Length: 0\r\n\r\n"
)


@contextmanager
def sip_server(command, port, folder):
    """Runs a program, from when it answers OPTIONS at this port. Gives the path of its output."""
    output = folder / f"server-{port}.log"
    with output.open("wb") as log:
        process = subprocess.Popen(
            [*map(str, command)],
            cwd=folder,
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            start_new_session=True,
        )

    def is_ready():
        assert process.poll() is None, output.read_text(errors="replace")
        probe.sendto(_OPTIONS.format(port=port, own=probe.getsockname()[1]).encode(), address)
        with suppress(TimeoutError):
            return probe.recv(65535)

    try:
        with socket.socket(type=socket.SOCK_DGRAM) as probe:
            address = ("127.0.0.1", port)
            probe.bind(("127.0.0.1", 0))
            probe.settimeout(0.05)
            until(is_ready, f"{command[0]} to start")
        yield output
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)  # with its workers
        process.wait(TIMEOUT)


def kamailio(example, port, folder, *definitions):
    """Kamailio with one of the configurations in examples/."""
    command = [needs.program("kamailio"), "-DD", "-Y", folder, "-w", folder]
    for definition in (f"SIP_PORT={port}", *definitions):
        command += ["-A", definition]
    return sip_server([*command, "-f", needs.ROOT / "examples" / example], port, folder)
