"""A user's diversion rules (TS 24.604 4.9.1), and which of them applies."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

from imscore.profile import policy, xml
from imscore.profile.policy import Situation
from imscore.profile.simservs import Simservs, is_active
from imscore.profile.structure import SS

EVENTS = ("busy", "no-answer", "not-reachable")
CONDITIONS = (
    *EVENTS,
    *("not-registered", "presence-status", "identity", "anonymous", "validity", "media"),
    *("rule-deactivated", "external-list"),
)


class Kind(Enum):
    """The services, by their cause value (4.5.2.6.2.2)."""

    UNCONDITIONAL = 302
    BUSY = 486
    NO_REPLY = 408
    NOT_LOGGED_IN = 404
    NOT_REACHABLE = 503
    DEFLECTION_IMMEDIATE = 480
    DEFLECTION_DURING_ALERTING = 487

    def __str__(self) -> str:
        return self.name.lower().replace("_", " ")


#: The condition that makes a rule one of a service; a rule with none of them is unconditional.
CONDITION_OF = {
    Kind.BUSY: "busy",
    Kind.NO_REPLY: "no-answer",
    Kind.NOT_REACHABLE: "not-reachable",
    Kind.NOT_LOGGED_IN: "not-registered",
}


class Reveal(Enum):
    YES = "true"
    NO = "false"
    NOT_AS_GRUU = "not-reveal-GRUU"


#: The elements of the last three Options.
REVEAL_OPTIONS = (
    "reveal-identity-to-caller",
    "reveal-served-user-identity-to-caller",
    "reveal-identity-to-target",
)


class Options(NamedTuple):
    """The subscription options of table 4.3.1.1."""

    notify_caller: bool
    notify_served_user: bool
    remind: bool
    target_to_caller: Reveal
    served_user_to_caller: Reveal
    served_user_to_target: Reveal

    @classmethod
    def read(cls, value_of: Callable[[str], str]) -> Options:
        """`value_of` gives an option's text by its element's name, or "" for the default."""
        return cls(
            xml.boolean(value_of("notify-caller")) is not False,
            xml.boolean(value_of("notify-served-user")) is True,
            xml.boolean(value_of("notify-served-user-on-outbound-call")) is True,
            *(Reveal(value_of(name) or "true") for name in REVEAL_OPTIONS),
        )


@dataclass(frozen=True)
class Forwarding:
    """One rule. Its target is "" when it is not registered, and None when it has no action."""

    rule: policy.Rule
    kind: Kind
    target: str | None
    options: Options
    #: Some handsets keep the NoReplyTimer among the rule's actions.
    timer: int | None

    @classmethod
    def read(cls, rule: policy.Rule) -> Forwarding:
        action = rule.action("forward-to")

        def value_of(name: str) -> str:
            return "" if action is None else xml.text(action.find(SS + name))

        kinds = (kind for kind, condition in CONDITION_OF.items() if rule.has(condition))
        return cls(
            rule,
            next(kinds, Kind.UNCONDITIONAL),
            None if action is None else value_of("target"),
            Options.read(value_of),
            xml.integer(xml.text(rule.action("NoReplyTimer"))),
        )

    def why_not(self, situation: Situation) -> str | None:
        if why := self.rule.why_not(situation):
            return why
        if situation.event and not self.rule.has(situation.event):
            return f"not for the event {situation.event}"
        return "no target" if self.target == "" else None


class Ruleset:
    """The communication-diversion element. Get it with `simservs.read(Ruleset)`."""

    def __init__(self, simservs: Simservs) -> None:
        element = simservs.element("communication-diversion")
        self.all = [Forwarding.read(rule) for rule in policy.rules_of(element, CONDITIONS)]
        self.timer = (
            None if element is None else xml.integer(xml.text(element.find(SS + "NoReplyTimer")))
        )
        self.is_active = is_active(element)
        self.has_targets = any(each.target for each in self.all)
        #: Those that can divert a call.
        self.active = [
            each for each in self.all if self.is_active and each.target and each.rule.can_match
        ]
        self.kinds = frozenset(each.kind for each in self.active)
        self.reminding = [each for each in self.active if each.options.remind]

    def choose(self, situation: Situation, note: Callable[[str], None]) -> Forwarding | None:
        """The rule that diverts the call in this situation. `note` is told of each one tried."""
        if not self.is_active:
            note('no rule applies: the service has active="false"')
            return None
        rules = iter(self.all)
        chosen = _first_match(rules, situation, note)
        if chosen and chosen.kind is Kind.NOT_LOGGED_IN:
            later = (each for each in rules if each.kind is Kind.UNCONDITIONAL)
            rival = _first_match(later, situation, note)
            if rival and rival.target:  # 4.6.7
                note(f"rule {chosen.rule.id} gives way: unconditional forwarding takes precedence")
                return rival
        if chosen and chosen.target is None:
            note(f"rule {chosen.rule.id} matches and has no action, so later rules are not tried")
            return None
        return chosen


def _first_match(
    rules: Iterable[Forwarding], situation: Situation, note: Callable[[str], None]
) -> Forwarding | None:
    """Rules that fail for the same reason share a note."""
    match = None
    failed: dict[str, list[str]] = {}
    for each in rules:
        why = each.why_not(situation)
        if why is None:
            match = each
            break
        failed.setdefault(why, []).append(each.rule.id)
    for why, ids in failed.items():
        subject = f"rule {ids[0]} does" if len(ids) == 1 else f"rules {', '.join(ids)} do"
        note(f"{subject} not apply: {why}")
    return match
