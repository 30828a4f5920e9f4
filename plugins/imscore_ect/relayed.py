"""A transfer that the transferee carries out, on a REFER that the AS relays (4.5.2.4.1.2.3)."""

from __future__ import annotations

import re

from imscore.appserver import Exchange, Follower, Leg, Network
from imscore.sip import Response
from imscore_ect.control import Control
from imscore_ect.notifier import Notifier, is_about
from imscore_ect.order import Order
from imscore_ect.refer import Refer
from imscore_ect.session_uri import SessionUri
from imscore_ect.settings import TransferSettings

#: The clause names 403 and 501; a phone that knows REFER but does not allow it says 405.
_CANNOT_REFER = (403, 405, 501)
_STATUS_LINE = re.compile(rb"\s*SIP/2\.0 +([1-6][0-9][0-9])\b", re.I)


class Relayed(Follower):
    """Watches the transferor's call, and the dialog of the REFER, for the transferee's reports."""

    def __init__(self, network: Network, order: Order, refer: Refer) -> None:
        super().__init__(order.call)
        self.order = order
        self._network, self._refer = network, refer
        self.uri = SessionUri(network, order.call, order.transferee, order.target, order)
        self._watched: list[Leg] = []

    def start(self) -> None:
        text = "Refer-To becomes a session identifier URI, so that the AS stays in the path"
        self.call.note(text, "TS 24.629 4.5.2.4.1.2.3")
        request = self.order.referrer.named_in(self._network, self._refer.request)
        self._watch(self.order.transferor)
        self._refer.with_dialog(self._watch)
        self._refer.relay(self.uri.put_into(request), self._responded)

    def cancel(self, why: str) -> None:
        self.uri.cancel(why)

    def stop(self) -> None:
        self.uri.revoke()
        self._unwatch()

    def in_dialog(self, exchange: Exchange) -> None:
        notify, leg = exchange.request, exchange.sender.peer
        if notify.method != "NOTIFY" or exchange.at_sender or leg is None:
            return
        line = _STATUS_LINE.match(notify.body) if is_about(notify, self._refer.request) else None
        status = int(line[1]) if line else 0
        if status >= 300:  # some phones report success before they have called
            self.stop()
        if status == 420 and self._can_take_over():
            exchange.respond(notify.response(200))
            self._take_over(leg, "the transferee reports 420")

    def _responded(self, response: Response) -> bool:
        if response.is_success:
            return False
        self.stop()
        if response.status not in _CANNOT_REFER or not self._can_take_over():
            return False
        why = f"the transferee has answered the REFER with {response.status}"
        self._refer.accept(lambda leg: self._take_over(leg, why))
        return True

    def _can_take_over(self) -> bool:
        order = self.order
        calls = [(order.transferor, order.transferee), *filter(None, [order.consultation])]
        return self._network.settings(TransferSettings).mode == "auto" and all(
            ours.in_call and ours.peer is theirs and not theirs.watchers(Control)
            for ours, theirs in calls
        )

    def _take_over(self, leg: Leg, why: str) -> None:
        self._unwatch()
        notifier = Notifier(self._network, leg, self._refer.request)
        Control(self._network, self.order, notifier).start(why)

    def _watch(self, leg: Leg) -> None:
        self._watched.append(leg)
        leg.watch(self)

    def _unwatch(self) -> None:
        while self._watched:
            self._watched.pop().unwatch(self)
