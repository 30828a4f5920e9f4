"""The MESSAGEs that tell served users of their own diversions (TS 24.604 4.5.2.6.5)."""

from collections.abc import Iterable
from functools import partial

from imscore.appserver import Call, Device, Network, Registration, RegistrationKind, Timer
from imscore.profile.policy import Situation
from imscore.profile.simservs import is_active
from imscore.profile.subscriber import Subscriber
from imscore.sip import Request, Uri
from imscore_cdiv.rules import Forwarding, Kind, Ruleset
from imscore_cdiv.settings import INDICATION_TIMER, DiversionSettings

#: Keeps a MESSAGE within one datagram.
MAX_RULES_TOLD = 6
_MAX_URI = 100
#: The conditions that say whether a rule is in force, whoever may call.
_STANDING = ("validity", "presence-status", "media")


class Indications:
    def __init__(self, network: Network) -> None:
        self._network = network
        self._timers: dict[str, Timer] = {}

    def diverted(self, call: Call, kind: Kind, target: Uri) -> None:
        presentation = call.user.simservs.element("originating-identity-presentation")
        is_shown = is_active(presentation, absent=True) and not call.caller_is_anonymous
        caller = f" from {str(call.caller)[:_MAX_URI]}" if is_shown else ""
        text = f"A call{caller} was forwarded to {str(target.bare)[:_MAX_URI]} ({kind})."
        call.note("the served user is told of the diversion", "TS 24.604 4.5.2.6.5")
        call.tell(call.user.uri, text)

    def calling(self, call: Call, rules: list[Forwarding]) -> None:
        if self._network.settings(DiversionSettings).reminders and (
            text := self._summary(call.user, rules, call.request)
        ):
            call.note("the user is reminded that calls are forwarded", "TS 24.604 4.5.2.6.5")
            call.tell(call.user.uri, text)

    def registration(self, event: Registration) -> None:
        user = event.user
        if event.kind.is_leaving:
            if not self._network.devices(user):
                self._logged_out(event)
        elif user.option(INDICATION_TIMER):
            if user.user not in self._timers:
                self._start_timer(user)
        elif event.kind is RegistrationKind.FIRST:
            self._indicate(user, event.devices)

    def _logged_out(self, event: Registration) -> None:
        if timer := self._timers.pop(event.user.user, None):
            timer.cancel()
        is_offered = self._network.settings(DiversionSettings).reminders
        if is_offered and event.kind is RegistrationKind.DEREGISTERED:  # 4.2.1.7
            rules = [
                each
                for each in event.user.simservs.read(Ruleset).active
                if each.kind is Kind.NOT_LOGGED_IN
                and (each.options.remind or each.options.notify_served_user)
            ]
            self._tell(event.user, rules, event.devices)

    def _start_timer(self, user: Subscriber) -> None:
        expired = partial(self._expired, user.user)
        self._timers[user.user] = self._network.after(user.option(INDICATION_TIMER), expired)

    def _expired(self, name: str) -> None:
        del self._timers[name]
        user = self._network.subscriber(name)
        if user and user.option(INDICATION_TIMER) and self._network.devices(user):
            self._indicate(user, [None])
            self._start_timer(user)

    def _indicate(self, user: Subscriber, devices: Iterable[Device | None]) -> None:
        active = user.simservs.read(Ruleset).active
        self._tell(user, [each for each in active if each.options.notify_served_user], devices)

    def _tell(
        self, user: Subscriber, rules: list[Forwarding], devices: Iterable[Device | None]
    ) -> None:
        if rules and (text := self._summary(user, rules, None)):
            for device in devices:
                self._network.tell(user.uri, text, device)

    def _summary(self, user: Subscriber, rules: list[Forwarding], request: Request | None) -> str:
        """Of the rules that are in force now, and with a request, for its media."""
        situation = Situation.of(self._network, user, request, ())
        standing = _STANDING if request else _STANDING[:-1]
        lines = dict.fromkeys(
            f"Your calls are forwarded to {(each.target or '')[:_MAX_URI]} ({each.kind})."
            for each in rules
            if each.rule.why_not(situation, standing) is None
        )
        return "\n".join(list(lines)[:MAX_RULES_TOLD])
