"""twistd's own options. It acts on most of them only after the core has said that it is running."""

import os
from collections.abc import MutableMapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from imscore.settings import SettingError

#: What stands for them under a runner that has none, such as `twist`.
FOREGROUND = {
    "nodaemon": True,
    "rundir": ".",
    **dict.fromkeys(("pidfile", "logfile", "logger", "syslog", "chroot")),
}


def settle(twistd: MutableMapping[str, Any]) -> None:
    """Raise SettingError for what would fail later, and give a second core files of its own."""
    if twistd["chroot"]:
        raise SettingError("--chroot does not work: imscore loads some of its code while it runs")
    if not (os.path.isdir(twistd["rundir"]) and os.access(twistd["rundir"], os.X_OK)):
        raise SettingError(f"--rundir {twistd['rundir']} is no folder that can be entered")
    if twistd["logfile"] == "-" and not twistd["nodaemon"]:
        raise SettingError("a daemon has no terminal to log to; add -n, or name a file")
    if twistd["pidfile"]:
        _settle_pidfile(twistd)


def _settle_pidfile(twistd: MutableMapping[str, Any]) -> None:
    pidfile = Path(twistd["pidfile"])
    if os.path.isdir(pidfile) or not os.access(pidfile.parent, os.W_OK):
        raise SettingError(
            f"the pid file {pidfile} cannot be written; name another with `twistd --pidfile FILE "
            "imscore`, or none with `--pidfile=`"
        )
    with suppress(OSError, ValueError):
        # Left by a crash in a container, where each start has the same number.
        if int(pidfile.read_text()) == os.getpid():
            pidfile.unlink()
    if not _is_taken(pidfile):
        return
    if twistd["pidfile"] != "twistd.pid":
        raise SettingError(
            f"the pid file {pidfile} is in use; stop that process, or name another file"
        )
    name = f"twistd-{os.getpid()}"
    twistd["pidfile"] = f"{name}.pid"
    if not (twistd["nodaemon"] or twistd["logfile"]):
        twistd["logfile"] = f"{name}.log"


def _is_taken(pidfile: Path) -> bool:
    """Whether twistd would refuse it: also if it is another user's, or holds no number."""
    try:
        os.kill(int(pidfile.read_text()), 0)
    except (FileNotFoundError, ProcessLookupError):
        return False
    except (OSError, ValueError, OverflowError):
        pass
    return True
