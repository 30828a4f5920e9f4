"""Shedding new calls when messages wait too long to be read."""

from __future__ import annotations

from typing import TYPE_CHECKING

from imscore.sip import Address, Request, Response, Uri

if TYPE_CHECKING:
    from imscore.cscf.element import Cscf

#: Seconds that a round trip through our own socket may take. Phones retransmit after 0.5.
MAX_ROUND_TRIP = 0.4
#: Whenever this many calls have come within a second, the round trip is measured.
CALLS_PER_PROBE = 32
RETRY_AFTER = 1
#: Dialogs of calls and subscriptions together, each with its two legs.
MAX_DIALOGS = 100_000


class Overload:
    """The backlog is in the system's buffers, where we cannot see it. So we send OPTIONS to
    ourselves, which waits in the same queue as everybody's messages."""

    def __init__(self, core: Cscf) -> None:
        self._core, self._now = core, core.timers.now
        self._calls, self._counting_since = 0, 0.0
        self._probed_at: float | None = None
        self._was_late = False
        self._shed = 0

    def refusal(self, request: Request) -> Response | None:
        """The 503 for a request that would make a new dialog, if there is no room for that."""
        self._calls += request.method == "INVITE"
        if self._calls >= CALLS_PER_PROBE:
            now = self._now()
            if now - self._counting_since < 1 and self._probed_at is None:
                self._probe()
            self._calls, self._counting_since = 0, now
        has_room = not self._is_behind and self._core.dialogs.legs < 2 * MAX_DIALOGS
        if has_room or self._core.home.is_emergency(request.uri):
            return None
        self._shed += 1
        self._core.journal.counters["calls_shed"] += 1
        return request.response(503, "the core is overloaded").with_header(
            "Retry-After", RETRY_AFTER
        )

    @property
    def _is_behind(self) -> bool:
        sent = self._probed_at
        return sent is not None and (self._was_late or self._now() - sent > MAX_ROUND_TRIP)

    def _probe(self) -> None:
        endpoint, home = self._core.endpoint, Uri.sip("", self._core.home.domain)
        self._probed_at = sent = self._now()

        def returned(response: Response) -> None:
            self._probed_at = None
            self._was_late = response.is_success and self._now() - sent > MAX_ROUND_TRIP
            if self._was_late:
                self._probe()
            elif self._shed:
                self._core.journal.log(f"overload: {self._shed} calls were refused with 503")
                self._shed = 0

        options = Request.new("OPTIONS", Address(home), home)
        endpoint.send(options, endpoint.transports.own_flow(), returned)
