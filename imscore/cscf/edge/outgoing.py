"""An initial request on its way out over the wire, and the responses that it gets."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

from imscore.cscf.dialog.contacts import contact_of, masked_contact
from imscore.cscf.dialog.leg import DialogLeg
from imscore.cscf.edge import rules
from imscore.cscf.home import own_uri
from imscore.cscf.routing.session import DIALOG_FORMING
from imscore.sip import Request, Response, sdp

if TYPE_CHECKING:
    from imscore.cscf.edge.party import Party
    from imscore.cscf.routing.link import Link
    from imscore.stack.timers import Timer

#: Dialogs that the responses to one request may make. Further responses with new tags are dropped.
MAX_DIALOGS = 32


class Outgoing:
    """Serves a link by sending its request to one party."""

    __slots__ = (
        "_asserted", "_has_responded", "_inside", "_legs", "_link", "_masks_caller", "_party",
        "_sent", "_session", "_silence", "_transaction",
    )  # fmt: skip

    def __init__(
        self, request: Request, link: Link, party: Party, asserted: tuple[str, ...] = ()
    ) -> None:
        """`asserted` is the P-Asserted-Identity for a phone's responses."""
        session, core = link.session, link.session.core
        self._inside, self._link, self._party, self._asserted = request, link, party, asserted
        self._session = session
        self._legs: dict[str, DialogLeg] = {}
        self._silence: Timer | None = None
        self._has_responded = False
        self._masks_caller = self._hides_caller()
        self._sent = self._for_the_wire(request)
        self._transaction = transaction = core.endpoint.send(
            self._sent,
            party.flow,
            lambda response: core.scheduler.run(self._responded, response),
            branch_suffix=session.loop_mark,
        )
        party.told(session.trace, transaction.request, request)
        if request.method == "INVITE":
            transaction.observer = partial(party.observe, session.trace)
            link.on_cancel = self._cancel
            core.calls.begin(self, party, request.call_id, outgoing=False)
            if party.kind == "phone":
                self._silence = core.scheduler.after(core.devices.unreachable_after, self._silent)
                # No phone forks, so after its call there is no further 2xx to wait for.
                session.at_end.append(transaction.end_if_accepted)

    def _hides_caller(self) -> bool:
        """Whether the caller's Contact would give away an identity that From no longer shows."""
        request, admitted = self._inside, self._session.request
        if request.from_.uri != admitted.from_.uri:
            return True
        return request.withholds_identity and not self._party.trusted

    def _for_the_wire(self, request: Request) -> Request:
        session, party, body = self._session, self._party, request.body
        headers = rules.onward(request, party, session.core.home.domain)
        if party.trusted and "P-Charging-Vector" not in headers:
            headers["P-Charging-Vector"] = (session.charging_vector,)
        if request.method in DIALOG_FORMING:
            ours = own_uri(party.flow, session.token)
            headers["Record-Route"] = (f"<{ours};lr>", *headers.get("Record-Route", ()))
            if self._masks_caller or "Contact" not in headers:
                headers["Contact"] = (masked_contact(ours, contact_of(request)),)
            if self._masks_caller:
                body = sdp.edited(request, sdp.without_username)
        elif self._masks_caller:
            headers.pop("Contact", None)
        return request.rebuilt(headers, body)

    def _cancel(self, reason: str | None) -> None:
        self._session.core.calls.finish(self, self._party)
        self._transaction.cancel(reason)
        if not self._has_responded:
            # No CANCEL can be sent yet, and the caller must not wait for a silent party.
            self._give_up(self._inside.response(487))

    def withdraw(self, reason: str) -> None:
        self._transaction.cancel(reason)
        self._give_up(self._inside.response(480, "the called device has left"))

    def _silent(self) -> None:
        self._transaction.cancel(None)
        self._give_up(self._inside.response(408, "the called device does not respond"))

    def _give_up(self, response: Response) -> None:
        """Should the party answer after all, the link has the call hung up."""
        self._stop()
        self._link.respond(response)

    def _stop(self) -> None:
        if self._silence:
            self._silence.cancel()
            self._silence = None
        self._link.on_cancel = None
        self._session.core.calls.finish(self, self._party)

    def _responded(self, on_wire: Response) -> None:
        party, status, trace = self._party, on_wire.status, self._session.trace
        self._has_responded = True
        if status >= 200:
            self._stop()
        elif self._silence:
            self._silence.cancel()
            self._silence = None
        if status == 100:
            party.heard(trace, on_wire)
            return
        if self._transaction.failed_locally:
            self._close_early_legs()
            self._link.respond(self._unreachable(on_wire))
            return
        tag = on_wire.to_tag
        if not tag and on_wire.is_success and self._sent.method == "INVITE":
            self._close_early_legs()
            self._link.respond(self._inside.response(502, "the callee's answer has no To tag"))
            return
        leg = self._legs.get(tag)
        if leg and leg.is_confirmed:
            if status >= 200 and not leg.acks.repeat(on_wire.cseq.number):
                self._session.repeat(tag)
            return
        if leg is None and status < 300 and len(self._legs) >= MAX_DIALOGS:
            if status >= 200:
                self._close_early_legs()
                self._link.respond(self._inside.response(502, "the callee made too many dialogs"))
            return
        response = self._for_the_inside(on_wire)
        party.heard(trace, on_wire, response)
        if status < 300 and status != 199 and tag and self._sent.method in DIALOG_FORMING:
            if leg is None or leg.is_closed:
                leg = self._legs[tag] = DialogLeg.called(self._session, party, self._sent, tag)
                leg.caller_as_shown = self._inside, self._masks_caller
            leg.take_response(on_wire)
            if status >= 200:
                leg.confirm(on_wire)
            self._session.callees[tag] = leg
        if status >= 200:
            self._close_early_legs()
        self._link.respond(response)

    def _close_early_legs(self) -> None:
        for leg in self._legs.values():
            if not leg.is_confirmed:
                leg.end_with_peer()

    def _unreachable(self, failure: Response) -> Response:
        if failure.status == 513:
            return self._inside.response(513, "the request has grown too large to be sent on")
        if self._party.kind == "phone":
            return self._inside.response(408, "the called device cannot be reached")
        return self._inside.response(failure.status, f"{self._party.name} cannot be reached")

    def _for_the_inside(self, response: Response) -> Response:
        party, inside = self._party, self._inside.headers
        headers = rules.inbound(response, party)
        headers["Via"] = inside.get("Via", ())
        if party.kind == "phone":
            headers.pop("History-Info", None)  # TS 24.604 4.5.2.7: the network's own goes back
            if party.device:
                headers["Feature-Caps"] = party.device.capability
            if self._asserted and response.status < 300:
                headers["P-Asserted-Identity"] = self._asserted
        return response.rebuilt(headers, response.body)
