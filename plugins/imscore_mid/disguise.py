"""Keeping a user's native identity out of what is sent under a shared one."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import TypeVar

from imscore.appserver import Call, Exchange, Follower
from imscore.sip import Address, Message, Request, Uri

M = TypeVar("M", bound=Message)

#: These describe the sender, whether or not they spell out an identity.
_PERSONAL = frozenset(
    {"Authorization", "Call-Info", "Identity", "Organization", "P-Preferred-Identity", "Reply-To"}
)
#: These route the message or are rewritten, here or by the core, which masks Contact.
_NEEDED = frozenset(
    {
        "Via", "Route", "Record-Route", "From", "To", "Call-ID", "Contact", "P-Asserted-Identity",
        "P-Served-User", "Refer-To", "Referred-By", "Replaces", "Target-Dialog", "Join",
    }
)  # fmt: skip


class Disguise:
    """A user who has the identities `native` appears as `shown`."""

    def __init__(self, shown: Address, native: Iterable[Uri]) -> None:
        self.shown = shown
        names = {
            re.escape(uri.user if uri.user[0] == "+" else f"{uri.user}@{uri.host}")
            for uri in native
            if uri.user
        }
        self._native = re.compile(rf"(?<![\w.-])(?:{'|'.join(sorted(names))})(?!\w)", re.I)

    def request(self, request: Request) -> Request:
        """Referred-By of a REFER is made consistent with the identity (4.6.7.2.2.3, 4.6.8.2.3).

        In any other request it names whoever referred the user, and may stay.
        """
        if request.method == "REFER" or self._mentioned(request.lines("Referred-By")):
            request = request.with_header("Referred-By", self.shown)
        return self.scrubbed(request.without("Additional-Identity"))

    def scrubbed(self, message: M) -> M:
        telling = [
            name
            for name, lines in message.headers.items()
            if name in _PERSONAL or (name not in _NEEDED and self._mentioned(lines))
        ]
        return message.without(*telling)

    def _mentioned(self, lines: Iterable[str]) -> bool:
        return any(map(self._native.search, lines))


class Disguised(Follower):
    """Keeps up a disguise for the whole dialog. The core shows the far side its From and To."""

    disguise: Disguise | None

    def __init__(self, call: Call, disguise: Disguise | None = None) -> None:
        super().__init__(call)
        self.disguise = disguise

    def in_dialog(self, exchange: Exchange) -> None:
        if self.disguise is None:
            return
        if exchange.at_sender:
            exchange.request = self.disguise.request(exchange.request)
        else:
            exchange.on_response(self.disguise.scrubbed)
