"""The CSCF's parts, and the door through which the stack reaches them."""

from collections.abc import Mapping
from typing import Any

from twisted.internet.defer import Deferred

from imscore.appserver import Service
from imscore.cscf.chores import Chores
from imscore.cscf.dialog.calls import Calls
from imscore.cscf.dialog.liveness import Liveness
from imscore.cscf.dialog.table import Dialogs
from imscore.cscf.edge.admission import Admission
from imscore.cscf.edge.auth import Authenticator
from imscore.cscf.edge.peers import Peers
from imscore.cscf.home import Home
from imscore.cscf.journal import Journal
from imscore.cscf.refusal import refusal
from imscore.cscf.registration.devices import Registrations
from imscore.cscf.registration.presence import Presence
from imscore.cscf.registration.regevent import RegEvent
from imscore.cscf.registration.registrar import Registrar
from imscore.cscf.registration.thirdparty import ThirdPartyRegistration
from imscore.cscf.routing.delivery import Delivery
from imscore.cscf.routing.isc import Isc
from imscore.cscf.routing.router import Router
from imscore.cscf.scheduler import Scheduler
from imscore.cscf.services import Services
from imscore.cscf.settings import (
    AuthSettings,
    DeviceSettings,
    EmergencySettings,
    PeerSettings,
    TraceSettings,
)
from imscore.settings import Settings
from imscore.sip import Request
from imscore.sip.message import new_token
from imscore.sip.parser import ParseError
from imscore.stack import Endpoint, Flow, ServerTransaction
from imscore.stack.settings import SipSettings, TlsSettings
from imscore.stack.timers import Timers
from imscore.stack.tls import Tls
from imscore.store import Store
from imscore.trace.record import Tracer


class Cscf:
    def __init__(
        self, reactor: Any, store: Store, settings: Settings, services: Mapping[str, type[Service]]
    ) -> None:
        self.store, self.settings = store, settings
        self.devices = settings[DeviceSettings]
        #: Tells this process's tokens from those of another core that a request has passed.
        self.instance = new_token()[:8]
        self.timers = Timers(reactor)
        self.scheduler = Scheduler(self.timers)
        self.chores = Chores(self.timers)
        tls = Tls(reactor, settings[TlsSettings], store.domain, store.database.path)
        self.endpoint = Endpoint(reactor, self, self.timers, settings[SipSettings], tls)
        self.home = Home(store.domain, self.endpoint.is_local, settings[EmergencySettings])
        self.tracer = Tracer(self.timers.now, settings[TraceSettings].keep)
        self.journal = Journal(self.tracer, self.home, self.chores)

        self.peers = Peers(settings.named(PeerSettings), self.endpoint, store.domain)
        self.authenticator = Authenticator(store, self.scheduler, settings[AuthSettings])
        self.admission = Admission(self)

        self.registrations = Registrations(self)
        self.registrar = Registrar(self)
        self.presence = Presence(self.timers.now)

        self.router = Router(self)
        self.isc = Isc(self)
        self.delivery = Delivery(self)
        self.delivery.event_servers["PUBLISH", "presence"] = self.presence.publish

        self.dialogs = Dialogs(self)
        self.calls = Calls()
        self.liveness = Liveness(self)

        self.services = Services(self, services)
        self.third_party = ThirdPartyRegistration(self)
        self.registrations.listeners += [
            self.liveness.registration,
            self.services.registration,
            self.third_party.registration,
        ]
        self.reg_event = RegEvent(self)

    def start(self, host: str, port: int) -> None:
        """Listen, and take up the registrations and calls of the process before."""
        self.endpoint.listen(host, port)
        self.registrations.restore()
        self.dialogs.restore()

    def stop(self) -> Deferred[Any]:
        """Nobody is told: registrations and calls go on after the next start."""
        self.chores.flush()
        self.timers.clear()
        return self.endpoint.stop()

    def stats(self) -> dict[str, int]:
        return {
            "transactions": self.endpoint.transactions,
            "dialogs": len(self.dialogs),
            "registrations": len(self.registrations),
            **self.journal.counters,
        }

    # The stack's handler

    def request(self, transaction: ServerTransaction) -> None:
        self.scheduler.run(self._dispatch, transaction)

    def ack(self, request: Request, flow: Flow) -> None:
        self.scheduler.run(self.dialogs.receive_ack, request, flow)

    def flow_closed(self, flow: Flow) -> None:
        self.registrations.flow_closed(flow)
        self.scheduler.run(self.liveness.flow_closed, flow)

    def unparsable(self, error: ParseError, flow: Flow) -> None:
        self.journal.log(f"refused a message from {flow.host}:{flow.port}: {error.why}")

    def _dispatch(self, transaction: ServerTransaction) -> None:
        request = transaction.request
        try:
            if request.to_tag and request.method != "REGISTER":
                self.dialogs.receive(transaction)
            else:
                self.admission.admit(transaction)
        except Exception as error:
            transaction.respond(refusal(request, error))
