"""What users may write into their diversion rules, and what they are told that they may."""

from dataclasses import dataclass, replace

from lxml import etree
from lxml.builder import ElementMaker
from lxml.etree import _Element

from imscore.appserver import Change, Network
from imscore.profile.ifc import Criterion
from imscore.profile.simservs import Invalid, Simservs
from imscore.profile.structure import SS
from imscore.profile.subscriber import Subscriber
from imscore_cdiv.rules import Forwarding, Ruleset
from imscore_cdiv.settings import DiversionSettings
from imscore_cdiv.targets import is_blocked, read_target

#: Characters. A target goes into the Request-URI, History-Info and perhaps To.
MAX_TARGET = 256

_MEDIA = ("audio", "video", "text", "application", "message", "image")


def review(network: Network, change: Change) -> None:
    """Only what the write brings in is judged, so that an old rule never locks the document."""
    document = Simservs(etree.tostring(change.new, encoding="UTF-8"))  # in ASCII, names would break
    old, new = change.old.read(Ruleset), document.read(Ruleset)
    settings = network.settings(DiversionSettings)
    user = replace(change.user, source=_Proposed(change.user, document))
    registered, activated = _targets(old.all), _targets(old.active)
    activating = _targets(new.active) - activated
    for each in new.all:
        key = (each.rule.id, each.target)
        if not each.target or (key in registered and key not in activating):
            continue
        target = read_target(network, each.target)
        if len(each.target) > MAX_TARGET:
            raise _refusal(each, f"is longer than {MAX_TARGET} characters")
        if target is None:
            raise _refusal(each, "is not a SIP or tel URI")
        if change.by_operator:
            continue
        if is_blocked(network, target):
            raise _refusal(each, "is blocked by the operator")
        if key in activating and (why := network.bars(user, target)):  # 4.6.9
            raise _refusal(each, f"is barred: {why}")
    if not (settings.user_sets_timer or change.by_operator or _timers(new) == _timers(old)):
        raise Invalid("constraint-failure", "only the operator may change the NoReplyTimer")


def capabilities(network: Network) -> _Element:
    """TS 24.604 4.9.3, in the schema's order."""
    make = ElementMaker(namespace=SS[1:-1], nsmap={None: SS[1:-1]})

    def provisioned(names: str, value: bool = True) -> list[_Element]:
        return [make(f"serv-cap-{name}", provisioned=str(value).lower()) for name in names.split()]

    reminders = network.settings(DiversionSettings).reminders
    element: _Element = make(
        "communication-diversion-serv-cap",
        make(
            "serv-cap-conditions",
            *provisioned("anonymous busy external-list identity"),
            make("serv-cap-media", *(make("media", name) for name in _MEDIA)),
            *provisioned("not-registered no-answer not-reachable presence-status"),
            *provisioned("rule-deactivated validity unconditional"),
        ),
        make(
            "serv-cap-actions",
            make("serv-cap-target", make("any-target-type")),
            *provisioned("notify-caller notify-served-user"),
            *provisioned("notify-served-user-on-outbound-call", reminders),
            *provisioned("reveal-identity-to-caller reveal-served-user-identity-to-caller"),
            *provisioned("reveal-identity-to-target"),
        ),
        active="true",
    )
    return element


@dataclass(frozen=True)
class _Proposed:
    """A user's documents as they would be after the write."""

    user: Subscriber
    document: Simservs

    def criteria(self, user: str) -> tuple[Criterion, ...]:
        return self.user.criteria

    def simservs(self, user: str) -> Simservs:
        return self.document


def _targets(rules: list[Forwarding]) -> set[tuple[str, str | None]]:
    return {(each.rule.id, each.target) for each in rules}


def _timers(rules: Ruleset) -> tuple[int | None, set[int]]:
    return rules.timer, {each.timer for each in rules.all if each.timer}


def _refusal(rule: Forwarding, complaint: str) -> Invalid:
    target = (rule.target or "")[:80]
    return Invalid(
        "constraint-failure", f"rule {rule.rule.id[:80]}: the target {target} {complaint}"
    )
