"""Third-party REGISTER: telling outside servers of a user's registrations (TS 24.229 5.4.1.7)."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING
from xml.sax.saxutils import escape

from imscore.appserver import Registration, RegistrationKind
from imscore.cscf.edge.outgoing import Outgoing
from imscore.cscf.edge.rules import TOKEN_CAPABILITY
from imscore.cscf.home import own_uri
from imscore.cscf.routing.isc import is_failure
from imscore.cscf.routing.session import Originated
from imscore.profile.ifc import Criterion, SessionCase, Verdict
from imscore.sip import Address, Request, Response, Uri
from imscore.sip.body import Part, with_parts
from imscore.trace.record import S_CSCF

if TYPE_CHECKING:
    from imscore.cscf.element import Cscf
    from imscore.cscf.routing.link import Link
    from imscore.profile.subscriber import Subscriber
    from imscore.trace.record import Trace

#: The RegistrationType of TS 29.228; every way of leaving is 2.
_TYPES = {RegistrationKind.FIRST: 0, RegistrationKind.REFRESH: 1}


class ThirdPartyRegistration:
    def __init__(self, core: Cscf) -> None:
        self._core = core
        #: Registered users who have outside servers, as their iFC go with them if they are removed.
        self._last_seen: dict[str, Subscriber] = {}

    def registration(self, event: Registration) -> None:
        core, name = self._core, event.user.user
        last_seen = self._last_seen.pop(name, None)
        if last_seen and core.store.subscribers.get(name) is None:
            event = event._replace(user=last_seen)
        judged = self._judged(event)
        if judged and core.registrations.of(name):
            self._last_seen[name] = event.user
        for criterion, verdict in judged:
            if verdict.matched:
                self._send(event, criterion, verdict)

    def explain(self, event: Registration, trace: Trace) -> None:
        """Show in the trace of the user's own REGISTER why each server is told or not."""
        for _, verdict in self._judged(event):
            trace.check(event.user.user, "registration", verdict)

    def _judged(self, event: Registration) -> list[tuple[Criterion, Verdict]]:
        core, user = self._core, event.user
        outside = [each for each in user.criteria if core.services.named(each.server) is None]
        if not outside:
            return []
        cause, kind = event.request, _TYPES.get(event.kind, 2)
        if cause is None:
            # Criteria are about a REGISTER, so an expiry is judged as the one that it amounts to.
            cause = Request.new("REGISTER", Address(user.uri), user.uri)
            cause = cause.with_uri(Uri.sip("", core.home.domain))
            cause = cause.with_headers({"Contact": event.devices[0].contact, "Expires": 0})
        return [(each, each.check(cause, SessionCase.ORIGINATING, True, kind)) for each in outside]

    def _send(self, event: Registration, criterion: Criterion, verdict: Verdict) -> None:
        core, user = self._core, event.user
        party = core.isc.party(criterion.server)
        own = own_uri(party.flow)
        # The user stays registered for as long as their last device does.
        ends = [device.expires_at for device in core.registrations.of(user.user)]
        token = f'{TOKEN_CAPABILITY}="<{event.devices[0].token}>"'
        request = Request.new("REGISTER", Address(Uri.parse(own)), criterion.server).with_headers(
            {
                "To": f"<{user.uri}>",
                "Contact": f"<{own}>;{token}",
                "Expires": max(round(max(ends) - core.scheduler.now()), 0) if ends else 0,
                "P-Access-Network-Info": event.request
                and event.request.get("P-Access-Network-Info"),
            }
        )
        request = with_parts(request, _bodies(event, criterion))
        trace = core.journal.open(request)
        trace.caller, trace.callee = user.user, party.name
        trace.check(user.user, "registration", verdict)

        def responded(link: Link, response: Response) -> None:
            if response.is_final:
                timer.cancel()
                self._conclude(event, criterion, trace, response)

        def silent() -> None:
            link.respond(request.response(408, "the server does not respond"))

        timer = core.scheduler.after(core.isc.timeout, silent)
        link = Originated(core, request, trace, responded).start(partial(Outgoing, party=party))

    def _conclude(
        self, event: Registration, criterion: Criterion, trace: Trace, response: Response
    ) -> None:
        self._core.journal.close(trace, response, f"{trace.callee} was told")
        if is_failure(response) and criterion.terminate_on_failure and not event.kind.is_leaving:
            text = "the server has failed, and by its iFC the registration is terminated"
            trace.note(S_CSCF, text, "TS 24.229 5.4.1.7")
            for device in event.devices:
                self._core.registrations.deactivate(event.user.user, device.token)


def _bodies(event: Registration, criterion: Criterion) -> list[Part]:
    bodies = []
    if criterion.service_info:
        info = f"<service-info>{escape(criterion.service_info)}</service-info>"
        xml = f'<?xml version="1.0" encoding="UTF-8"?>\r\n<ims-3gpp version="1">{info}</ims-3gpp>'
        bodies.append(Part("application/3gpp-ims+xml", xml.encode()))
    if criterion.include_register_request and event.request:
        # A digest response would let the server guess passwords at its leisure.
        request = event.request.without("Authorization", "Proxy-Authorization")
        bodies.append(Part("message/sip", bytes(request)))
    if criterion.include_register_response and event.response:
        bodies.append(Part("message/sip", bytes(event.response)))
    return bodies
