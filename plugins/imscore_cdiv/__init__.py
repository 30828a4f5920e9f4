"""Communication diversion (TS 24.604): forwarding by rules, and deflection by 302."""

from lxml.etree import _Element

from imscore.appserver import Call, Change, Network, Registration, Service
from imscore.profile.subscriber import Subscriber
from imscore_cdiv import configuration
from imscore_cdiv.indication import Indications
from imscore_cdiv.offer import Offer
from imscore_cdiv.rules import Ruleset
from imscore_cdiv.settings import OPTIONS, DiversionSettings

__all__ = ["Diversion"]


class Diversion(Service):
    sections = (DiversionSettings,)
    options = OPTIONS

    def __init__(self, network: Network) -> None:
        super().__init__(network)
        self._indications = Indications(network)

    def originating(self, call: Call) -> None:
        rules = call.user.simservs.read(Ruleset).reminding
        if rules and call.request.method == "INVITE" and call.registered:
            self._indications.calling(call, rules)

    def terminating(self, call: Call) -> None:
        if call.request.method == "INVITE":
            Offer(call, self.network, self._indications).start()

    def registration(self, event: Registration) -> None:
        self._indications.registration(event)

    def review(self, change: Change) -> None:
        configuration.review(self.network, change)

    def capabilities(self, user: Subscriber) -> list[_Element]:
        return [configuration.capabilities(self.network)]
