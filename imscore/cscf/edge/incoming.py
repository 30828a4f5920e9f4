"""An initial request from the wire, and the responses on their way back to it."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

from imscore.cscf.dialog.leg import DialogLeg
from imscore.cscf.edge import loops, rules
from imscore.cscf.edge.arrival import Arrival
from imscore.cscf.home import own_uri
from imscore.cscf.routing.session import DIALOG_FORMING, Session
from imscore.sip import Request, Response
from imscore.sip.message import Headers, new_token

if TYPE_CHECKING:
    from imscore.cscf.edge.party import Party
    from imscore.cscf.element import Cscf
    from imscore.cscf.home import Home
    from imscore.cscf.routing.link import Link
    from imscore.stack import ServerTransaction
    from imscore.trace.record import Trace


class Incoming(Session):
    __slots__ = ("_answers", "_arrival", "_callers", "_is_first")

    def __init__(
        self,
        core: Cscf,
        transaction: ServerTransaction,
        party: Party,
        headers: Headers,
        trace: Trace | None = None,
    ) -> None:
        """`headers` have passed the edge rules. `trace` is given for a request that comes back."""
        received = transaction.request
        request = _at_home(core.home, received, headers)
        self._is_first = trace is None
        if trace is None:
            trace = core.journal.open(received)
            if party.kind == "phone":
                trace.caller = party.name
        super().__init__(core, request, trace)
        self.origin = party if self._is_first else None
        self.loop_mark = loops.mark(received, party.trusted, core.instance)
        self._arrival = Arrival(transaction, party, trace, request)
        self._callers: dict[str, DialogLeg] = {}
        self._answers: dict[str, Response] = {}
        if request.method == "INVITE":
            core.calls.begin(self, party, request.call_id, outgoing=True)
        elif request.method in DIALOG_FORMING:
            core.dialogs.expect_notify(received)

    def caller_leg(self, tag: str) -> DialogLeg:
        leg = self._callers.get(tag)
        if leg is None or leg.is_closed:
            arrival = self._arrival
            leg = self._callers[tag] = DialogLeg.calling(self, arrival.party, arrival.request, tag)
        callee = self.callees.get(tag)
        if callee and leg.peer is None and not callee.is_closed and not leg.is_confirmed:
            leg.pair(callee)
            leg.presented, leg.is_masked = callee.caller_as_shown or (None, False)
        return leg

    def repeat(self, tag: str) -> None:
        if answer := self._answers.get(tag):
            self._arrival.transaction.respond(answer)

    def withdraw(self, reason: str) -> None:
        """As if the caller had sent CANCEL."""
        if cancelled := self._arrival.transaction.on_cancel:
            cancelled(self.request.with_header("Reason", reason))

    def _begin(self, link: Link) -> None:
        super()._begin(link)
        self._arrival.transaction.on_cancel = partial(self._cancelled, link)

    def _cancelled(self, link: Link, cancel: Request) -> None:
        self.core.calls.finish(self, self._arrival.party)
        link.cancel(", ".join(cancel.lines("Reason")) or None)

    def _deliver(self, link: Link, response: Response) -> None:
        arrival, status, tag = self._arrival, response.status, response.to_tag
        received = arrival.request.headers
        headers = rules.outbound(response, arrival.party)
        for name in ("Via", "From", "Call-ID", "CSeq"):
            headers[name] = received[name]
        headers["To"] = (f"{received['To'][0]};tag={tag}",) if tag else received["To"]
        headers.pop("Record-Route", None)
        body, leg = response.body, None
        if status < 300 and tag and self.request.method in DIALOG_FORMING:
            leg = self._enter_dialog(response, headers)
            body = leg.shown_body(response) if leg else body
        elif status >= 400 and (self.hides_callee or response.withholds_identity):
            headers.pop("Contact", None)
        sent = rules.as_ours(response.rebuilt(headers, body))
        is_first_final = status >= 200 and arrival.transaction.final is None
        if leg and status >= 200:
            self._confirm(leg, sent)
        arrival.respond(sent, response)
        if is_first_final:
            self._finish(sent)

    def _enter_dialog(self, response: Response, headers: Headers) -> DialogLeg | None:
        """Give a response the Record-Route and the Contact with which the caller reaches us."""
        party, tag = self._arrival.party, response.to_tag
        callee = self.callees.get(tag)
        if callee and not response.is_final and (callee.is_closed or response.status == 199):
            callee = None  # a service speaks about an early dialog that is over
        ours = own_uri(party.flow, self.token)
        headers["Record-Route"] = (
            *(reversed(callee.routes) if callee else ()),
            f"<{ours};lr>",
            *self._arrival.request.lines("Record-Route"),
        )
        if callee is None:
            headers["Contact"] = (f"<{ours}>",)
            return self.caller_leg(tag) if response.is_final else None
        callee.presented = response
        withheld = not party.trusted and response.withholds_identity
        callee.is_masked = callee.is_masked or self.hides_callee or withheld
        leg = self.caller_leg(tag)
        if callee.is_masked or "Contact" not in headers:
            headers["Contact"] = (leg.contact_shown(),)
        return leg

    def _confirm(self, leg: DialogLeg, answer: Response) -> None:
        leg.confirm(answer)
        if self.request.method == "INVITE":
            tag, callee = answer.to_tag, leg.peer
            self._answers[tag] = answer
            if callee:
                leg.acks.pass_on(answer.cseq.number, callee)
            else:
                leg.acks.insist(answer, self._arrival.transaction)
            leg.acks.repeat_answer = partial(self._arrival.transaction.respond, answer)
            self.core.dialogs.save(leg)

    def _finish(self, final: Response) -> None:
        core, arrival = self.core, self._arrival
        success = ""
        if self.request.method == "INVITE":
            core.calls.finish(self, arrival.party)
            if final.is_success:
                callee = self.callees.get(final.to_tag)
                success = f"answered by {callee.party.name}" if callee else "answered"
                self.trace.answered = self.trace.answered or core.scheduler.now()
                if self.trace.status is None:  # behind a server, an inner session has seen who
                    success = self.trace.outcome = self.trace.outcome or success
        elif self.request.method in DIALOG_FORMING:
            core.dialogs.release_notify(arrival.request)
        if self._is_first:
            core.journal.close(self.trace, final, success)


def _at_home(home: Home, received: Request, headers: Headers) -> Request:
    for name in ("From", "To", "Refer-To", "Referred-By"):
        if name in headers:
            home.rewrite(headers, name)
    if not received.from_tag:  # RFC 3261 12.1.1; the callee's requests would look like first ones
        headers["From"] = (f"{headers['From'][0]};tag={new_token()}",)
    target = home.identity(received.uri).without_headers()
    return Request(received.method, target, headers, received.body)
