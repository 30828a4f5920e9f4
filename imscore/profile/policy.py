"""Rule sets of common policy (RFC 4745), with the conditions of diversion and of barring.

Each condition is a pure function of its element and a Situation. It returns None when it holds,
and otherwise says why not, for the trace.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, Protocol
from urllib.parse import unquote

from lxml.etree import _Element

from imscore.profile import lists, xml
from imscore.profile.identity import identity_key, number_of
from imscore.profile.structure import CP, OCP, SS, instant
from imscore.profile.subscriber import Subscriber
from imscore.sip import HistoryEntry, Request, SipSyntaxError, Uri, sdp

#: The cause values that stand for a diversion (TS 24.604 annex C).
DIVERSION_CAUSES = frozenset({302, 404, 408, 480, 486, 487, 503})

#: ITU-T E.164: these country codes have one or two digits, and all others three.
_SHORT_COUNTRY_CODES = frozenset(
    map(str, [1, 7, 20, 27, *range(30, 35), 36, 39, 40, 41, *range(43, 50), *range(51, 59)])
) | frozenset(map(str, [*range(60, 67), 81, 82, 84, 86, *range(90, 96), 98]))


class Surroundings(Protocol):
    """The part of a service's Network that conditions depend on."""

    def now(self) -> float: ...

    def activities(self, user: Subscriber) -> frozenset[str]: ...

    def resource_lists(self, user: Subscriber, name: str) -> bytes | None: ...


@dataclass(frozen=True)
class Situation:
    """All that a condition may depend on."""

    user: Subscriber
    #: Without one, the question is about an ordinary voice call.
    request: Request | None = None
    #: The identities of the other party: the caller, or for outgoing barring the target.
    party: tuple[Uri, ...] = ()
    registered: bool = True
    #: What has just happened, as the name of its condition: busy, no-answer or not-reachable.
    event: str | None = None
    now: float = 0
    activities: frozenset[str] = frozenset()
    shelf: lists.Shelf = lambda name: None
    #: Whether some rule of the set names the party. `matching` works it out.
    is_named: bool = False

    @classmethod
    def of(
        cls, network: Surroundings, user: Subscriber, request: Request | None, party: Iterable[Uri]
    ) -> Situation:
        return cls(
            user,
            request,
            tuple(party),
            now=network.now(),
            activities=network.activities(user),
            shelf=partial(network.resource_lists, user),
        )

    @property
    def keys(self) -> set[str]:
        return {identity_key(uri, self.user.domain) for uri in self.party}


class Condition(NamedTuple):
    #: Its element's name, or "unknown".
    kind: str
    why_not: Callable[[Situation], str | None]


@dataclass(frozen=True)
class Rule:
    id: str
    conditions: tuple[Condition, ...]
    actions: _Element | None

    def has(self, *kinds: str) -> bool:
        return any(condition.kind in kinds for condition in self.conditions)

    @property
    def can_match(self) -> bool:
        return not self.has("rule-deactivated", "unknown")

    def action(self, name: str) -> _Element | None:
        return None if self.actions is None else self.actions.find(SS + name)

    def why_not(self, situation: Situation, only: Collection[str] | None = None) -> str | None:
        """None if all its conditions hold, or all those of the kinds in `only`."""
        for kind, why_not in self.conditions:
            if (only is None or kind in only) and (why := why_not(situation)):
                return why
        return None


def rules_of(service: _Element | None, kinds: Collection[str]) -> tuple[Rule, ...]:
    """A service's rules, in order. A condition that is not of one of its kinds is false."""
    elements = () if service is None else service.iterfind(f"{CP}ruleset/{CP}rule")
    return tuple(_rule(element, kinds) for element in elements)


def matching(rules: Collection[Rule], situation: Situation) -> list[tuple[Rule, str | None]]:
    """Each rule, with why it does not match."""
    if any(rule.has("other-identity") for rule in rules):
        naming = ("identity", "external-list")
        live = (rule for rule in rules if rule.can_match and rule.has(*naming))
        is_named = any(rule.why_not(situation, naming) is None for rule in live)
        situation = replace(situation, is_named=is_named)
    return [(rule, rule.why_not(situation)) for rule in rules]


def asserted_identities(request: Request) -> list[Uri]:
    return [address.uri for address in request.addresses("P-Asserted-Identity")]


def diversions(history: Iterable[HistoryEntry]) -> list[HistoryEntry]:
    """The entries of the targets to which a request was diverted, without copies of them."""
    return [
        entry
        for entry in history
        if entry.cause in DIVERSION_CAUSES and {"rc", "np"}.isdisjoint(dict(entry.params))
    ]


def _rule(element: _Element, kinds: Collection[str]) -> Rule:
    conditions = []
    for child in element.iterfind(f"{CP}conditions/*"):
        test, kind = _TESTS.get(str(child.tag)), xml.name(child)
        if test is None or kind not in kinds:
            test, kind = _unknown, "unknown"
        conditions.append(Condition(kind, partial(test, child)))
    conditions.sort(key=lambda each: each.kind != "rule-deactivated")  # the plainest reason first
    return Rule(element.get("id", ""), tuple(conditions), element.find(CP + "actions"))


# The conditions


def _unknown(element: _Element, situation: Situation) -> str:
    return f"this service has no condition <{xml.name(element)}>"


def _event(element: _Element, situation: Situation) -> str | None:
    event = xml.name(element)
    return None if situation.event == event else f"only for the event {event}"


def _not_registered(element: _Element, situation: Situation) -> str | None:
    return "the user is registered" if situation.registered else None


def _presence_status(element: _Element, situation: Situation) -> str | None:
    wanted = xml.text(element)
    if wanted.casefold() in map(str.casefold, situation.activities):
        return None
    return f"the user has not published the activity {wanted[:80]!r}"


def _anonymous(element: _Element, situation: Situation) -> str | None:
    request = situation.request
    if request and ("P-Asserted-Identity" not in request or request.withholds_identity):
        return None
    return "the caller is not anonymous"


def _validity(element: _Element, situation: Situation) -> str | None:
    moments = [instant(xml.text(child)) or 0 for child in xml.children(element)]
    periods = zip(moments[::2], moments[1::2], strict=False)
    if any(start <= situation.now < end for start, end in periods):
        return None
    return "the time is outside the validity period"


def _media(element: _Element, situation: Situation) -> str | None:
    wanted, request = xml.text(element).lower(), situation.request
    try:
        offered = sdp.media(sdp.sdp_of(request) or b"") if request else ["audio"]
    except SipSyntaxError:
        offered = []
    return None if wanted in offered else f"the request offers no {wanted[:80]} stream"


def _identity(element: _Element, situation: Situation) -> str | None:
    ones, manies = element.iterfind(CP + "one"), element.iterfind(CP + "many")
    if any(_is_one(one, situation) for one in ones) or any(_is_among(m, situation) for m in manies):
        return None
    if not situation.party:
        return "the other party has no asserted identity"
    return f"{situation.party[0].bare} is not among the identities"


def _is_one(element: _Element, situation: Situation) -> bool:
    try:
        wanted = Uri.parse(element.get("id", "").strip())
        gruu = wanted.param("gr")
        contact = situation.request.contact if situation.request and gruu is not None else None
    except SipSyntaxError:
        return False
    key = identity_key(wanted, situation.user.domain)
    if contact and (device := contact.uri.param("gr")) is not None:
        same_device = unquote(device).lower() == unquote(gruu or "").lower()
        return same_device and identity_key(contact.uri, situation.user.domain) == key
    return key in situation.keys


def _is_among(many: _Element, situation: Situation) -> bool:
    if not situation.party or ("domain" in many.attrib and not _is_in_domain(many, situation)):
        return False
    exceptions = many.iterfind(CP + "except")
    return not any(_is_one(e, situation) or _is_in_domain(e, situation) for e in exceptions)


def _is_in_domain(element: _Element, situation: Situation) -> bool:
    try:
        domain = unquote(element.get("domain", "")).strip().encode("idna").decode().lower()
    except UnicodeError:
        return False
    return any(uri.is_sip and uri.host.lower() == domain for uri in situation.party)


def _external_list(element: _Element, situation: Situation) -> str | None:
    why = "the other party is not on the list"
    for entry in element.iterfind(OCP + "entry"):
        anchor = entry.get("anc", "")
        try:
            if situation.keys & lists.members(anchor, situation.user, situation.shelf):
                return None
        except lists.NoSuchList as error:
            why = f"the list {anchor[:200]} {error}"
    return why


def _other_identity(element: _Element, situation: Situation) -> str | None:
    return "another rule names the other party" if situation.is_named else None


def _diverted(element: _Element, situation: Situation) -> str | None:
    request = situation.request
    if request and (diversions(request.history_info) or "Diversion" in request):
        return None
    return "the call has not been diverted"


def _international(element: _Element, situation: Situation) -> str | None:
    user = situation.user
    if not user.number or user.number[0] != "+":
        return "the user has no international number, and so no home country"
    short = (user.number[: n + 1] for n in (1, 2) if user.number[1 : n + 1] in _SHORT_COUNTRY_CODES)
    home = next(short, user.number[:4])
    numbers = (number_of(uri, user.domain) or "" for uri in situation.party)
    if any(number.startswith("+") and not number.startswith(home) for number in numbers):
        return None
    return f"the other party has no number outside {home}"


def _request_name(element: _Element, situation: Situation) -> str | None:
    method = situation.request.method if situation.request else "INVITE"
    return None if method == xml.text(element) else f"the request is {method}"


_TESTS: dict[str, Callable[[_Element, Situation], str | None]] = {
    SS + "rule-deactivated": lambda element, situation: "deactivated",
    SS + "busy": _event,
    SS + "no-answer": _event,
    SS + "not-reachable": _event,
    SS + "not-registered": _not_registered,
    SS + "presence-status": _presence_status,
    SS + "anonymous": _anonymous,
    SS + "media": _media,
    CP + "validity": _validity,
    CP + "identity": _identity,
    OCP + "external-list": _external_list,
    OCP + "other-identity": _other_identity,
    OCP + "anonymous-request": _anonymous,
    SS + "communication-diverted": _diverted,
    SS + "international": _international,
    SS + "international-exHC": _international,  # nobody roams, so the two are the same
    SS + "roaming": lambda element, situation: "the user is not roaming",
    SS + "request-name": _request_name,
}
