"""The subscription that a REFER makes, where the AS is its notifier (RFC 3515 2.4.4)."""

from __future__ import annotations

from collections.abc import Callable

from imscore.appserver import Exchange, Leg, Network
from imscore.sip import Request, Response
from imscore.sip.grammar import number
from imscore.sip.names import PHRASES

#: Seconds. Longer than a target can ring without a further response.
DURATION = 240


def wants_reports(refer: Request) -> bool:
    """RFC 4488"""
    wish = refer.value("Refer-Sub")
    return wish is None or wish.word.lower() != "false"


def is_about(request: Request, refer: Request) -> bool:
    """Whether a NOTIFY or SUBSCRIBE belongs to this REFER's subscription."""
    event = request.value("Event")
    if event is None or event.word.lower() != "refer":
        return False
    return event.param("id") in (None, str(refer.cseq.number))


class Notifier:
    """One NOTIFY at a time, so that they cannot overtake each other."""

    def __init__(self, network: Network, leg: Leg, refer: Request) -> None:
        self.leg = leg
        self._network, self._refer = network, refer
        self._is_subscribed = wants_reports(refer)
        self._is_sending = self._is_due = False
        self._status, self._duration = 0, DURATION
        self._then: Callable[[], None] | None = None

    def report(self, status: int, then: Callable[[], None] | None = None) -> None:
        """`then` is called once the subscriber knows, or cannot be told."""
        if status != self._status:
            self._status, self._is_due, self._then = status, True, then
            self._flush()

    def resubscribed(self, exchange: Exchange) -> None:
        """Answer a SUBSCRIBE that refreshes or ends the subscription (RFC 6665 4.2.1.2)."""
        request = exchange.request
        if not self._is_subscribed or not is_about(request, self._refer):
            return
        asked = number(request.get("Expires") or str(DURATION), "Expires")
        self._duration, self._is_due = min(asked, DURATION), True
        exchange.respond(request.response(200).with_header("Expires", self._duration))
        self._flush()

    def _flush(self) -> None:
        if self._is_sending:
            return
        if self._is_due and self._is_subscribed and not self.leg.is_closed:
            self._send()
        elif self._then:
            then, self._then = self._then, None
            then()

    def _send(self) -> None:
        status, state = self._status, f"active;expires={self._duration}"
        if status >= 200 or not self._duration:
            self._is_subscribed = False
            state = f"terminated;reason={'noresource' if status >= 200 else 'timeout'}"
        headers = {"Event": f"refer;id={self._refer.cseq.number}", "Subscription-State": state}
        # The status line alone: the rest of a response is the target's own (RFC 3515 5.3).
        line = f"SIP/2.0 {status} {PHRASES.get(status, 'Unknown')}\r\n"
        notify = self.leg.request("NOTIFY").with_headers(headers)
        notify = notify.with_body("message/sipfrag;version=2.0", line.encode())
        self._is_sending, self._is_due = True, False
        self._network.send(self.leg, notify, self._responded)

    def _responded(self, response: Response) -> None:
        self._is_sending = False
        if response.status in (408, 481):
            self._is_subscribed = False
        self._flush()
