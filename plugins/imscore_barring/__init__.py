"""Barring of incoming and outgoing calls, and rejection of anonymous ones (TS 24.611)."""

from collections.abc import Callable

from imscore.appserver import Call, Service
from imscore.profile import policy, xml
from imscore.profile.policy import Rule, Situation
from imscore.profile.simservs import Simservs, is_active
from imscore.profile.subscriber import Subscriber
from imscore.sip import Request, Uri

__all__ = ["Barring"]

_ANONYMOUS = ("anonymous", "anonymous-request")
_CONDITIONS = (
    *_ANONYMOUS,
    *("identity", "external-list", "other-identity", "communication-diverted", "request-name"),
    *("international", "international-exHC", "roaming"),
    *("media", "validity", "presence-status", "rule-deactivated"),
)


class _Rules:
    """Empty for a direction in which nothing can be barred."""

    def __init__(self, simservs: Simservs) -> None:
        self.incoming = self._read(simservs, "incoming-communication-barring")
        self.outgoing = self._read(simservs, "outgoing-communication-barring")

    @staticmethod
    def _read(simservs: Simservs, service: str) -> tuple[Rule, ...]:
        element = simservs.element(service)
        rules = policy.rules_of(element, _CONDITIONS) if is_active(element) else ()
        return rules if any(rule.can_match and _allows(rule) is False for rule in rules) else ()


class Barring(Service):
    def originating(self, call: Call) -> None:
        if self._bars_outgoing(call):
            call.reject(603, "outgoing barring forbids this call")

    def diverted(self, call: Call) -> None:
        if self._bars_outgoing(call):
            call.reject(603, "the call may not be forwarded to its target")

    def terminating(self, call: Call) -> None:
        rules = call.user.simservs.read(_Rules).incoming
        if not rules:
            return
        if call.is_psap_callback:
            call.note("a PSAP callback is not barred", "RFC 7090")
            return
        caller = policy.asserted_identities(call.request)
        situation = Situation.of(self.network, call.user, call.request, caller)
        barring = _barring(rules, situation, _noting(call))
        if any(rule.has(*_ANONYMOUS) for rule in barring):
            call.reject(433, "the called user does not accept anonymous calls")
        elif barring:
            call.reject(603, "the called user does not accept this call")

    def bars(self, user: Subscriber, target: Uri, request: Request | None) -> str | None:
        barring = self._outgoing(user, target, request, lambda text: None)
        return f"the outgoing barring rule {barring[0].id[:80]} forbids it" if barring else None

    def _bars_outgoing(self, call: Call) -> bool:
        if not call.user.simservs.read(_Rules).outgoing:
            return False
        return bool(self._outgoing(call.user, call.request.uri, call.request, _noting(call)))

    def _outgoing(
        self, user: Subscriber, target: Uri, request: Request | None, note: Callable[[str], None]
    ) -> list[Rule]:
        network, rules = self.network, user.simservs.read(_Rules).outgoing
        if not rules or network.is_emergency(target):
            return []
        # Dialling the same person by another of their identities is no way round a rule.
        owner = network.subscriber(target)
        party = (network.at_home(target), *(owner.identities if owner else ()))
        # The Contact is the caller's, so no GRUU of the target is to be compared with it.
        request = request.without("Contact") if request else None
        return _barring(rules, Situation.of(network, user, request, party), note)


def _allows(rule: Rule) -> bool | None:
    return xml.boolean(xml.text(rule.action("allow")))


def _barring(
    rules: tuple[Rule, ...], situation: Situation, note: Callable[[str], None]
) -> list[Rule]:
    """The rules that bar the call. Their order does not count: any that allows it prevails."""
    barring = []
    for rule, why in policy.matching(rules, situation):
        allows = _allows(rule)
        if why or allows is None:
            note(f"rule {rule.id} does not apply: {why or 'it has no <allow>'}")
        elif allows:
            note(f"rule {rule.id} matches and allows the call")
            return []
        else:
            note(f"rule {rule.id} matches and bars the call")
            barring.append(rule)
    return barring


def _noting(call: Call) -> Callable[[str], None]:
    return lambda text: call.note(text, "TS 24.611")
