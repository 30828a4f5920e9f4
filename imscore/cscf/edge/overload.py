"""Shedding new calls when messages wait too long to be read."""

from __future__ import annotations

from math import inf
from typing import TYPE_CHECKING

from imscore.sip import Address, Request, Response, Uri

if TYPE_CHECKING:
    from imscore.cscf.element import Cscf

#: Seconds that a round trip through our own socket may take. Phones retransmit after 0.5.
MAX_ROUND_TRIP = 0.3
#: The same while calls are being shed. A short queue lets those in progress run smoothly.
ROUND_TRIP_WHEN_SHEDDING = 0.05
#: Seconds without a refusal after which the overload is over.
CALM = 0.5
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
        #: When the probe that is under way counts as late.
        self._due = inf
        self._shed, self._shed_at = 0, -inf

    def refusal(self, request: Request) -> Response | None:
        """The 503 for a request that would make a new dialog, if there is no room for that."""
        core, now = self._core, self._now()
        self._calls += request.method == "INVITE"
        if self._calls >= CALLS_PER_PROBE:
            if now - self._counting_since < 1 and self._due == inf:
                self._probe()
            self._calls, self._counting_since = 0, now
        has_room = now < self._due and core.dialogs.legs < 2 * MAX_DIALOGS
        if has_room or core.home.is_emergency(request.uri):
            return None
        if not self._shed:
            core.timers.after(1, self._report)
        self._shed, self._shed_at = self._shed + 1, now
        core.journal.counters["calls_shed"] += 1
        refused = request.response(503, "the core is overloaded")
        return refused.with_header("Retry-After", RETRY_AFTER)

    def _probe(self, was_late: bool = False) -> None:
        """After a late one, nothing is let in until one is in time."""
        sent, endpoint = self._now(), self._core.endpoint
        limit = ROUND_TRIP_WHEN_SHEDDING if sent - self._shed_at < CALM else MAX_ROUND_TRIP
        self._due = sent if was_late else sent + limit

        def returned(response: Response) -> None:
            self._due = inf
            if response.is_success and self._now() - sent > limit:
                self._probe(was_late=True)

        home = Uri.sip("", self._core.home.domain)
        options = Request.new("OPTIONS", Address(home), home)
        endpoint.send(options, endpoint.transports.own_flow(), returned)

    def _report(self) -> None:
        self._core.journal.log(f"overload: {self._shed} calls were refused with 503")
        self._shed = 0
