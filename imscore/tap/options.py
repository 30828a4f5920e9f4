"""The command line of `twistd imscore`."""

import ipaddress
import sys
from typing import Any, NoReturn

from twisted.python import usage

from imscore.settings import SettingError, unknown
from imscore.tap import twistd


def refuse(sentence: object) -> NoReturn:
    """End with one line on the terminal, where twistd would print pages of usage or a traceback."""
    sys.exit(f"imscore: {sentence}")


class Options(usage.Options):
    synopsis = "[options]"
    longdesc = "Run an IMS core. `imscore settings` lists what --config and --set can change."
    optParameters = (
        ("db", None, "imscore.db", "The database; made on first start, with the demo subscribers."),
        ("bind", None, "127.0.0.1", "The address for SIP and HTTP; 0.0.0.0 and IPv6 work."),
        ("sip-port", None, "5060", "The port for SIP over UDP, TCP and TLS; 0 picks a free one."),
        ("http-port", None, "8080", "The port for HTTP and WebSocket; 0 picks a free one."),
        ("domain", None, None, "The home domain of a new database.  [default: ims.test]"),
        ("config", None, None, "A TOML file of settings."),
    )
    optFlags = (
        ("allow-demo-passwords", None, "Bind beyond loopback although a demo password is in use."),
    )

    def __init__(self) -> None:
        super().__init__()  # type: ignore[no-untyped-call]
        self["set"] = []
        self.twistd: dict[str, Any] = dict(twistd.FOREGROUND)

    def opt_set(self, assignment: str) -> None:
        """Override one setting, as section.key=value; may be repeated."""
        self["set"].append(assignment)

    def opt_version(self) -> None:
        """Print the version and exit."""
        from importlib.metadata import version

        print("imscore", version("imscore"))
        sys.exit()

    def parseOptions(self, options: list[str] | None = None) -> None:
        try:
            super().parseOptions(options)  # type: ignore[no-untyped-call]
        except usage.UsageError as error:
            words = str(error).split()
            if words[-2:] == ["not", "recognized"]:
                if words[1].lstrip("-") in getattr(self.parent, "synonyms", ()):
                    refuse(f"{words[1]} is twistd's own option, and goes before the word imscore")
                refuse(unknown("option", words[1], (f"--{name}" for name in self.synonyms)))
            refuse(f"{str(error).rstrip('.')}; see `twistd imscore --help`")

    def postOptions(self) -> None:
        for name in ("sip-port", "http-port"):
            text = self[name]
            if not (text.isascii() and text.isdigit() and len(text) < 6 and int(text) < 1 << 16):
                refuse(f"--{name} must be a port from 0 to 65535, not {text!r}")
            self[name] = int(text)
        if self["sip-port"] == self["http-port"] != 0:
            refuse(f"--sip-port and --http-port cannot both be {self['sip-port']}")
        address = "127.0.0.1" if self["bind"] == "localhost" else self["bind"].strip("[]")
        try:
            self["bind"] = ipaddress.ip_address(address)
        except ValueError:
            refuse(f"--bind must be an IP address, such as 0.0.0.0, not {address!r}")
        if not self["db"]:
            refuse("--db must name a file")
        if self.parent and "nodaemon" in self.parent:
            self.twistd = self.parent
        try:
            twistd.settle(self.twistd)
        except SettingError as error:
            refuse(error)
