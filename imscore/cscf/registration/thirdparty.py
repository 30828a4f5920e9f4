"""Third-party REGISTER: telling outside servers of a user's registrations (TS 24.229 5.4.1.7)."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING
from xml.sax.saxutils import escape

from imscore.appserver import Registration, RegistrationKind
from imscore.cscf.edge.outgoing import Outgoing
from imscore.cscf.edge.rules import TOKEN_CAPABILITY
from imscore.cscf.home import own_uri
from imscore.cscf.routing.session import Originated
from imscore.profile.ifc import Criterion, SessionCase
from imscore.sip import Address, Request, Response, Uri
from imscore.sip.body import Part, with_parts
from imscore.trace.record import S_CSCF

if TYPE_CHECKING:
    from imscore.cscf.element import Cscf
    from imscore.cscf.routing.link import Link
    from imscore.trace.record import Trace

#: The RegistrationType of TS 29.228; every way of leaving is 2.
_TYPES = {RegistrationKind.FIRST: 0, RegistrationKind.REFRESH: 1}


class ThirdPartyRegistration:
    def __init__(self, core: Cscf) -> None:
        self._core = core

    def registration(self, event: Registration) -> None:
        core, user = self._core, event.user
        outside = [each for each in user.criteria if core.services.named(each.server) is None]
        if not outside:
            return
        # Criteria are about a REGISTER, so an expiry is judged as the one that it amounts to.
        cause = event.request or Request.new("REGISTER", Address(user.uri), user.uri).with_uri(
            Uri.sip("", core.home.domain)
        ).with_headers({"Contact": event.devices[0].contact, "Expires": 0})
        for criterion in outside:
            verdict = criterion.check(
                cause, SessionCase.ORIGINATING, True, _TYPES.get(event.kind, 2)
            )
            if verdict.matched:
                self._send(event, criterion).check(user.user, "registration", verdict)

    def _send(self, event: Registration, criterion: Criterion) -> Trace:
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
            }
        )
        request = with_parts(request, _bodies(event, criterion))
        trace = core.journal.open(request)
        trace.caller, trace.callee = user.user, party.name
        session = Originated(
            core, request, trace, partial(self._responded, event, criterion, trace)
        )
        session.start(partial(Outgoing, party=party))
        return trace

    def _responded(
        self,
        event: Registration,
        criterion: Criterion,
        trace: Trace,
        link: Link,
        response: Response,
    ) -> None:
        if not response.is_final:
            return
        self._core.journal.close(trace, response, f"{trace.callee} was told")
        failed = response.status == 408 or 500 <= response.status < 600
        if failed and criterion.terminate_on_failure and not event.kind.is_leaving:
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
        bodies.append(Part("message/sip", bytes(event.request.without("Authorization"))))
    if criterion.include_register_response and event.response:
        bodies.append(Part("message/sip", bytes(event.response)))
    return bodies
