"""Keeping a user's native identity out of what is sent under a shared one."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import TypeVar

from imscore.appserver import Call, Exchange, Follower
from imscore.profile.disguise import mentions, telling
from imscore.sip import Address, Message, Request, SipSyntaxError, Uri
from imscore.sip.body import find_part

M = TypeVar("M", bound=Message)

# The From among the message headers of CPIM (RFC 3862), which end at the first empty line.
_CPIM_FROM = re.compile(rb"(?:[^\r\n]+\r?\n)*?From:([^\r\n]*)")


class Disguise:
    """A user who has the identities `native` appears as `shown`."""

    def __init__(self, shown: Address, native: Iterable[Uri]) -> None:
        self._shown, self._native = shown, tuple(native)

    def request(self, request: Request) -> Request:
        """Referred-By of a REFER is made consistent with the identity (4.6.7.2.2.3, 4.6.8.2.3).

        In any other request it names whoever referred the user, and may stay.
        """
        if request.method == "REFER" or mentions(request.get("Referred-By") or "", self._native):
            request = request.with_header("Referred-By", self._shown)
        return self.scrubbed(self._with_cpim_sender(request.without("Additional-Identity")))

    def scrubbed(self, message: M) -> M:
        return message.without(*telling(message.headers, self._native))

    def _with_cpim_sender(self, request: Request) -> Request:
        try:
            cpim = find_part(request, "message/cpim") or b""
        except SipSyntaxError:
            return request  # for its receiver to refuse
        sender = _CPIM_FROM.match(cpim)
        if sender is None or not mentions(sender[1].decode(errors="replace"), self._native):
            return request
        shown = cpim[: sender.start(1)] + f" <{self._shown.uri}>".encode() + cpim[sender.end(1) :]
        return request.rebuilt(request.headers, request.body.replace(cpim, shown, 1))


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
