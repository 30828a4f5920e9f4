"""The subscriptions in one leg's dialog, which may outlive its call (RFC 5057, RFC 6665)."""

from __future__ import annotations

from typing import TYPE_CHECKING

from imscore.sip import Request, Response, SipSyntaxError, Value

if TYPE_CHECKING:
    from imscore.cscf.dialog.leg import DialogLeg
    from imscore.stack.timers import Timer

METHODS = frozenset({"REFER", "SUBSCRIBE", "NOTIFY"})

#: Seconds for which a dialog outlives its BYE, or its expiry, for the last NOTIFYs.
LINGER = 32
#: Seconds of a subscription that has not said, and of the longest that is kept without a refresh.
USUAL, LONGEST = 180, 86400
#: REFERs of one dialog whose CSeq is remembered for their NOTIFYs.
MAX_REFERS = 16


class Subscriptions:
    __slots__ = ("_expiry", "_leg", "_renumbered", "count")

    def __init__(self, leg: DialogLeg) -> None:
        self._leg = leg
        self.count = 0
        self._expiry: Timer | None = None
        #: The CSeq of the party's REFERs as its peer saw it, and as the party sent it.
        self._renumbered: tuple[tuple[str, str], ...] = ()

    def begin(self, request: Request) -> None:
        """A REFER is counted before its 202, which a last NOTIFY may overtake."""
        self.count += request.method == "REFER"

    def settle(self, request: Request, final: Response) -> None:
        """What the final response to a request from or to the party means."""
        method = request.method
        state = _value(request, "Subscription-State") if method == "NOTIFY" else None
        if (
            (method == "REFER" and (not final.is_success or final.lists("Refer-Sub", "false")))
            or (method != "REFER" and final.status in (408, 481))
            or (state and state.word.lower() == "terminated")
        ):
            self.count = max(self.count - 1, 0)
            if not self.count and self._leg.is_confirmed and not self._leg.in_call:
                self._leg.close()
        elif final.is_success and (method == "SUBSCRIBE" or state):
            expires = state.param("expires") if state else final.get("Expires")
            if expires or self._leg.was_call:
                self.keep(expires)

    def keep(self, expires: str | None) -> None:
        """Without a call, a subscription that is not refreshed in time closes the dialog."""
        leg = self._leg
        if leg.in_call or leg.is_closed or not leg.is_confirmed:
            return
        given = int(expires) if expires and expires.isdecimal() and len(expires) < 10 else USUAL
        self.stop()
        seconds = 0 if leg.was_call else min(given, LONGEST)
        self._expiry = leg.core.scheduler.after(seconds + LINGER, leg.close)

    def stop(self) -> None:
        if self._expiry:
            self._expiry.cancel()

    # A subscription to `refer` is named after the CSeq of its REFER (RFC 3515 2.4.6).

    def renumber(self, own: int, seen: int) -> None:
        if own != seen:
            self._renumbered = (*self._renumbered, (str(seen), str(own)))[-MAX_REFERS:]

    def as_known(self, notify: Request) -> Request:
        """The peer's NOTIFY, with the id that this party expects."""
        return _with_id(notify, dict(self._renumbered))

    def as_seen(self, subscribe: Request) -> Request:
        """This party's SUBSCRIBE, with the id that the peer expects."""
        return _with_id(subscribe, {own: seen for seen, own in self._renumbered})


def _with_id(request: Request, ids: dict[str, str]) -> Request:
    event = _value(request, "Event") if ids else None
    if event and event.word.lower() == "refer" and (other := ids.get(event.param("id") or "")):
        return request.with_header("Event", event.with_param("id", other))
    return request


def _value(request: Request, name: str) -> Value | None:
    """Linphone ends with `terminated;reason=reason=noresource`, and others may do worse."""
    try:
        return request.value(name)
    except SipSyntaxError:
        return Value((request.get(name) or "").partition(";")[0].strip())
