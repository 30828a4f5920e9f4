"""Initial filter criteria (TS 29.228 annexes B, C and E): reading them, and their verdicts."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from types import MappingProxyType
from typing import NamedTuple

from lxml import etree
from lxml.etree import _Element

from imscore.profile import trigger, xml
from imscore.profile.trigger import Occasion, Pattern, Trigger
from imscore.profile.trigger import SessionCase as SessionCase
from imscore.profile.xml import XmlError
from imscore.sip import Request, SipSyntaxError, Uri
from imscore.sip.grammar import is_token

MAX_CRITERIA = 100
#: In one criterion. A trigger counts once for each group that it is in.
MAX_TRIGGERS = 100

_REMEMBERED_VERDICTS = 128
_KINDS = ("RequestURI", "Method", "SIPHeader", "SessionCase", "SessionDescription")

Groups = tuple[tuple[Trigger, ...], ...]


class Verdict(NamedTuple):
    priority: int
    server_name: str
    matched: bool
    why: str


@dataclass(frozen=True)
class Criterion:
    priority: int
    server: Uri
    #: With `is_cnf`, one trigger of every group must hold; otherwise every trigger of one group.
    groups: Groups = ()
    is_cnf: bool = True
    #: The profile part: only for a registered user, only for an unregistered one, or for both.
    for_registered: bool | None = None
    terminate_on_failure: bool = False
    service_info: str = ""
    include_register_request: bool = False
    include_register_response: bool = False
    _verdicts: dict[object, Verdict] = field(
        default_factory=dict, init=False, repr=False, compare=False
    )

    def check(
        self,
        request: Request,
        case: SessionCase,
        registered: bool,
        registration_type: int | None = None,
    ) -> Verdict:
        """`registration_type` is that of a REGISTER: 0 initial, 1 refresh, 2 deregistration."""
        key = (request.method, case, registered, registration_type)
        verdict = self._verdicts.get(key)
        if verdict is None:
            matched, why = self._judge(Occasion(request, case, registration_type), registered)
            verdict = Verdict(self.priority, str(self.server), matched, why)
            if not self._reads_message and len(self._verdicts) < _REMEMBERED_VERDICTS:
                self._verdicts[key] = verdict
        return verdict

    @cached_property
    def _reads_message(self) -> bool:
        return any(trigger.reads_message(each) for group in self.groups for each in group)

    def _judge(self, occasion: Occasion, registered: bool) -> tuple[bool, str]:
        if self.for_registered not in (None, registered):
            state = "unregistered" if registered else "registered"
            return False, f"its ProfilePartIndicator is for the {state} user"
        if not self.groups:
            return True, "it has no trigger point"
        # One trigger settles a group: one that holds in CNF, one that fails in DNF.
        settling = []
        for group in self.groups:
            found = next((each for each in group if each.holds(occasion) == self.is_cnf), None)
            if found is None:
                return _explained(not self.is_cnf, group)
            settling.append(found)
        return _explained(self.is_cnf, settling)


Criteria = tuple[Criterion, ...]


def _explained(matched: bool, triggers: Sequence[Trigger]) -> tuple[bool, str]:
    words = dict.fromkeys(map(str, triggers))
    return matched, " and ".join(words) if matched else "it needs " + " or ".join(words)


def parse_criteria(
    data: bytes,
    shared_sets: Mapping[int, Criteria] = MappingProxyType({}),
    on_missing_set: Callable[[XmlError], None] | None = None,
) -> Criteria:
    """The criteria of an IMSSubscription, a ServiceProfile or one InitialFilterCriteria, in any
    wrapper, with the shared sets that it names, by priority. Raises XmlError."""
    root = xml.parse(data)
    profiles = list(root.iter("{*}ServiceProfile"))
    if len({_substance(profile) for profile in profiles}) > 1:
        raise _fault(profiles[1], "has other criteria than the first; a user has one profile")
    scope = profiles[0] if profiles else root
    if profiles:
        known = ("PublicIdentity", "CoreNetworkServicesAuthorization", "InitialFilterCriteria")
        _Fields(scope, *known)
    criteria = [_criterion(each) for each in scope.iter("{*}InitialFilterCriteria")]
    if not criteria and not profiles:
        raise _fault(root, "holds no <ServiceProfile> or <InitialFilterCriteria>")
    for number, element in {_number(e): e for e in scope.iter("{*}SharedIFCSetID")}.items():
        if number not in shared_sets:
            fault = _fault(element, f"names the shared iFC set {number}, which is not defined")
            if on_missing_set is None:
                raise fault
            on_missing_set(fault)
        criteria += shared_sets.get(number, ())
    return _in_order(criteria, scope)


def parse_shared_sets(data: bytes) -> dict[int, Criteria]:
    """SharedIFCsSet elements, each with a SetID and criteria, whose Priority may be left out."""
    root, sets = xml.parse(data), {}
    for element in root.iter("{*}SharedIFCsSet"):
        fields = _Fields(element, "SetID", "InitialFilterCriteria")
        number = _number(fields.one("SetID"))
        if number in sets:
            raise _fault(element, f"repeats the SetID {number}")
        found = [_criterion(e, needs_priority=False) for e in fields.all("InitialFilterCriteria")]
        sets[number] = _in_order(found, element)
    if not sets and xml.name(root) != "SharedIFCsSets":
        raise _fault(root, "holds no <SharedIFCsSet>")
    return sets


def _in_order(criteria: list[Criterion], holder: _Element) -> Criteria:
    if len(criteria) > MAX_CRITERIA:
        raise _fault(holder, f"may have {MAX_CRITERIA} criteria at most")
    return tuple(sorted(criteria, key=lambda criterion: criterion.priority))


def _substance(profile: _Element) -> tuple[tuple[str, str], ...]:
    """What a ServiceProfile says, apart from whom it is for."""
    parts = profile.iter("{*}InitialFilterCriteria", "{*}SharedIFCSetID")
    return tuple((xml.name(each), xml.text(each)) for part in parts for each in part.iter("*"))


def _criterion(element: _Element, needs_priority: bool = True) -> Criterion:
    fields = _Fields(
        element, "Priority", "TriggerPoint", "ApplicationServer", "ProfilePartIndicator"
    )
    priority = fields.one("Priority") if needs_priority else fields.optional("Priority")
    point, part = fields.optional("TriggerPoint"), fields.optional("ProfilePartIndicator")
    groups, is_cnf = ((), True) if point is None else _trigger_point(point)
    server = fields.one("ApplicationServer")
    settings = _Fields(server, "ServerName", "DefaultHandling", "ServiceInfo")
    handling = settings.optional("DefaultHandling")
    return Criterion(
        priority=0 if priority is None else _number(priority),
        server=_server_name(settings.one("ServerName")),
        groups=groups,
        is_cnf=is_cnf,
        for_registered=None if part is None else _number(part, 1) == 0,
        terminate_on_failure=handling is not None and _number(handling, 1) == 1,
        service_info=xml.text(settings.optional("ServiceInfo")),
        include_register_request=server.find(".//{*}IncludeRegisterRequest") is not None,
        include_register_response=server.find(".//{*}IncludeRegisterResponse") is not None,
    )


def _server_name(element: _Element) -> Uri:
    name = xml.text(element)
    has_scheme = name.lower().startswith(("sip:", "sips:", "tel:"))
    try:
        uri = Uri.parse(name if has_scheme else f"sip:{name}")
        if uri.is_sip:
            return uri
    except SipSyntaxError:
        pass
    raise _fault(element, f"must be a SIP URI, not {name[:80]!r}")


def _trigger_point(element: _Element) -> tuple[Groups, bool]:
    fields = _Fields(element, "ConditionTypeCNF", "SPT")
    form, groups = fields.one("ConditionTypeCNF"), dict[int, list[Trigger]]()
    for spt in fields.some("SPT"):
        parts = _Fields(spt, "ConditionNegated", "Group", *_KINDS)
        condition = _trigger(spt, parts)
        if _flag(parts.optional("ConditionNegated")):
            condition = trigger.Negated(condition)
        for group in parts.some("Group"):
            groups.setdefault(_number(group), []).append(condition)
    count = sum(map(len, groups.values()))
    if count > MAX_TRIGGERS:
        raise _fault(element, f"may have {MAX_TRIGGERS} triggers at most")
    if count > 1 and not xml.text(form):  # with one trigger, both forms mean the same
        raise _fault(form, "is empty; it must be 0 or 1")
    return tuple(tuple(groups[number]) for number in sorted(groups)), _flag(form)


def _trigger(spt: _Element, parts: _Fields) -> Trigger:
    found = [element for kind in _KINDS for element in parts.all(kind)]
    if len(found) != 1:
        raise _fault(spt, f"needs exactly one of {', '.join(_KINDS)}")
    (element,) = found
    match xml.name(element):
        case "Method":
            method = xml.text(element)
            if not is_token(method):
                raise _fault(element, f"must be one SIP method, not {method[:80]!r}")
            if method != method.upper():  # it would never match (RFC 3261 7.1)
                raise _fault(element, f"must be in capitals, as in {method[:80].upper()}")
            types = spt.iter("{*}RegistrationType") if method == "REGISTER" else ()
            return trigger.Method(method, frozenset(_number(each, 2) for each in types))
        case "SessionCase":
            return trigger.InCase(SessionCase(_number(element, max(SessionCase))))
        case "RequestURI":
            return trigger.RequestUri(_pattern(element))
        case "SIPHeader":
            fields = _Fields(element, "Header", "Content")
            header = _pattern(fields.one("Header"), trigger.SipHeader.name_pattern)
            return trigger.SipHeader(header, _content(fields))
        case _:
            fields = _Fields(element, "Line", "Content")
            line = _pattern(fields.one("Line"), partial(Pattern, is_name=True))
            return trigger.SessionDescription(line, _content(fields))


def _content(fields: _Fields) -> Pattern | None:
    element = fields.optional("Content")
    return _pattern(element) if element is not None and xml.text(element) else None


def _pattern(element: _Element, make: Callable[[str], Pattern] = Pattern) -> Pattern:
    if not xml.text(element):
        raise _fault(element, "is empty")
    try:
        return make(xml.text(element))
    except ValueError as error:
        raise _fault(element, f"is a bad regular expression: {str(error)[:200]}") from None


def _number(element: _Element, highest: int = 2**31 - 1) -> int:
    value = xml.integer(xml.text(element))
    if value is None or value > highest:
        found = xml.text(element)[:80]
        raise _fault(element, f"must be a number from 0 to {highest:d}, not {found!r}")
    return value


def _flag(element: _Element | None) -> bool:
    value = xml.boolean(xml.text(element) or "0")
    if value is None and element is not None:
        raise _fault(element, f"must be 0, 1, false or true, not {xml.text(element)[:80]!r}")
    return bool(value)


def _fault(element: _Element, complaint: str) -> XmlError:
    return XmlError(f"<{xml.name(element)}> {complaint}", xml.line(element))


class _Fields:
    """The children of an element. A mistyped one is refused; other namespaces are extensions."""

    def __init__(self, element: _Element, *known: str) -> None:
        self._element = element
        self._children = list(element.iterchildren(f"{{{etree.QName(element).namespace or ''}}}*"))
        for child in self._children:
            if xml.name(child) not in (*known, "Extension"):
                expected = ", ".join(known)
                raise _fault(child, f"is unknown in <{xml.name(element)}>, which has {expected}")

    def all(self, name: str) -> list[_Element]:
        return [child for child in self._children if xml.name(child) == name]

    def some(self, name: str) -> list[_Element]:
        if found := self.all(name):
            return found
        raise _fault(self._element, f"lacks <{name}>")

    def one(self, name: str) -> _Element:
        first, *others = self.some(name)
        if others:
            raise _fault(others[0], f"may occur only once in <{xml.name(self._element)}>")
        return first

    def optional(self, name: str) -> _Element | None:
        return self.one(name) if self.all(name) else None
