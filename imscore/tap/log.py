"""The log: one readable line for each event, without Twisted's own chatter."""

import signal
import sys
import time
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, TextIO

from twisted.logger import ILogObserver, LogEvent, LogLevel, formatEvent
from twisted.python.logfile import LogFile
from zope.interface import implementer

from imscore.trace.redact import printable


@implementer(ILogObserver)
class Lines:
    def __init__(self, out: TextIO | LogFile) -> None:
        self._out = out

    def __call__(self, event: LogEvent) -> None:
        level = event["log_level"]
        is_chatter = event.get("log_namespace", "").startswith(("twisted.", "log_legacy"))
        if level is LogLevel.debug or (level is LogLevel.info and is_chatter):
            return
        when = event["log_time"]
        stamp = time.strftime("%Y-%m-%d %H:%M:%S", time.localtime(when))
        label = "" if level is LogLevel.info else f"{level.name.upper()}: "
        # The journal writes a line for each call, and has made it printable already.
        text = event.get("printable_line") or printable(formatEvent(event))
        lines = [f"{stamp}.{int(when % 1 * 1000):03} {label}{text}\n"]
        if failure := event.get("log_failure"):
            lines += [f"    {printable(line)}\n" for line in failure.getTraceback().splitlines()]
        with suppress(OSError, ValueError):  # a full disk or a closed pipe must not end a call
            self._out.write("".join(lines))
            self._out.flush()


def log_name(twistd: Mapping[str, Any]) -> str | None:
    """The file that twistd's options ask for; None for the terminal."""
    name: str = twistd["logfile"] or ("-" if twistd["nodaemon"] else "twistd.log")
    return None if name == "-" else name


def open_log(twistd: Mapping[str, Any], reactor: Any) -> Lines:
    """A file rotates at a megabyte, keeping five, and on SIGUSR1. Raises OSError."""
    name = log_name(twistd)
    if name is None:
        return Lines(sys.stdout)
    file = LogFile.fromFullPath(name, maxRotatedFiles=5)
    signal.signal(signal.SIGUSR1, lambda *_: reactor.callFromThread(file.rotate))
    return Lines(file)
