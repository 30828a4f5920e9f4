"""Wireshark's reading of a capture file."""

import subprocess

from tests.support import needs


def decode(capture, *fields, where="sip"):
    """One tuple of these fields for each packet that matches; checksums are verified."""
    command = [needs.program("tshark"), "-n", "-r", "-", "-Y", where, "-T", "fields"]
    command += [f"-o{protocol}.check_checksum:TRUE" for protocol in ("ip", "udp", "tcp")]
    command += [f"-e{field}" for field in fields]
    output = subprocess.run(command, input=capture, capture_output=True, check=True, timeout=60)
    return [tuple(line.split("\t")) for line in output.stdout.decode().splitlines()]
