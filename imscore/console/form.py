"""The services form as a view of a simservs document.

Writing touches only what differs from what was read, so all else stays as it is, understood or not.
"""

from collections.abc import Iterator, Mapping
from itertools import count
from typing import NamedTuple

from lxml import etree
from lxml.etree import _Element

from imscore.profile import xml
from imscore.profile.identity import typed_uri
from imscore.profile.sharing import MULTI_IDENTITY, SHARED_IDENTITY
from imscore.profile.simservs import is_active
from imscore.profile.structure import CP, SS
from imscore.web import HttpError

#: By field name. A ticked box is "on", any other "".
Values = dict[str, str]

_DIVERSION = "communication-diversion"
_INCOMING, _OUTGOING = "incoming-communication-barring", "outgoing-communication-barring"
_SWITCHES = {
    "diversion": _DIVERSION,
    "waiting": "communication-waiting",
    "oip": "originating-identity-presentation",
    "tip": "terminating-identity-presentation",
    "incoming": _INCOMING,
    "outgoing": _OUTGOING,
}
_RESTRICTIONS = {
    "oir": "originating-identity-presentation-restriction",
    "tir": "terminating-identity-presentation-restriction",
}
_DEACTIVATED, _IDENTITY = SS + "rule-deactivated", CP + "identity"

#: The children that the schemas put first, in their order.
_FIRST = {
    SS + "forward-to": (SS + "target", SS + "notify-caller"),
    SS + _DIVERSION: (SS + "NoReplyTimer", CP + "ruleset"),
    CP + "rule": (CP + "conditions", CP + "actions"),
}


class _Kind(NamedTuple):
    """A rule that the form knows: it has this one condition, or none."""

    service: str
    condition: str | None
    new_id: str


_FORWARDS = {
    "cfu": _Kind(_DIVERSION, None, "call-diversion-unconditional"),
    "cfb": _Kind(_DIVERSION, SS + "busy", "call-diversion-busy"),
    "cfnr": _Kind(_DIVERSION, SS + "no-answer", "call-diversion-no-reply"),
    "cfnrc": _Kind(_DIVERSION, SS + "not-reachable", "call-diversion-not-reachable"),
    "cfnl": _Kind(_DIVERSION, SS + "not-registered", "call-diversion-not-logged-in"),
}
_BARS = {
    "incoming.all": _Kind(_INCOMING, None, "bar-all-incoming"),
    "incoming.anonymous": _Kind(_INCOMING, SS + "anonymous", "bar-anonymous"),
    "incoming.diverted": _Kind(_INCOMING, SS + "communication-diverted", "bar-diverted"),
    "outgoing.all": _Kind(_OUTGOING, None, "bar-all-outgoing"),
    "outgoing.international": _Kind(_OUTGOING, SS + "international", "bar-international"),
}
_LISTS = {
    "incoming.listed": _Kind(_INCOMING, _IDENTITY, "bar-listed-callers"),
    "outgoing.listed": _Kind(_OUTGOING, _IDENTITY, "bar-listed-targets"),
}
_RULES = _FORWARDS | _BARS | _LISTS

_FORWARD_TO = (CP + "actions", SS + "forward-to")
_TARGET, _NOTIFY = (*_FORWARD_TO, SS + "target"), (*_FORWARD_TO, SS + "notify-caller")


def read(root: _Element) -> Values:
    values = {name: _box(is_active(root.find(SS + tag), True)) for name, tag in _SWITCHES.items()}
    for name, tag in _RESTRICTIONS.items():
        behaviour = _text(root, SS + tag, SS + "default-behaviour")
        is_on = is_active(root.find(SS + tag)) and behaviour != "presentation-not-restricted"
        values[name] = _box(is_on)
    for name, kind in _RULES.items():
        rule = _rule(root, kind)
        is_on = rule is not None and _find(rule, CP + "conditions", _DEACTIVATED) is None
        values[name] = _box(is_on)
        if name in _FORWARDS:
            values[f"{name}.target"] = _text(rule, *_TARGET)
            values[f"{name}.notify"] = _box(xml.boolean(_text(rule, *_NOTIFY)) is not False)
        elif name in _LISTS:
            listed = rule.iter(CP + "one") if rule is not None and is_on else ()
            values[name] = ", ".join(one.get("id", "") for one in listed)
    values["timer"] = xml.text(_timer(root))
    for number, identity in enumerate(shared_identities(root)):
        values[f"shared.{number}"] = _box(xml.boolean(identity.get("Activated", "true")) is True)
    return values


def write(typed: Mapping[str, str], domain: str, root: _Element) -> None:
    """Raises HttpError for a value that means nothing."""
    old = read(root)
    changes = {name: value for name, value in typed.items() if value != old[name]}
    # Found first: switching a rule off may make another one the first of its kind.
    touched = {name if name in _RULES else name.partition(".")[0] for name in changes}
    rules = {name: _made_rule(root, kind) for name, kind in _RULES.items() if name in touched}
    for name, value in changes.items():
        stem, _, part = name.partition(".")
        if name in _SWITCHES:
            _made(root, SS + _SWITCHES[name]).set("active", _boolean(value))
        elif name in _RESTRICTIONS:
            _restrict(_made(root, SS + _RESTRICTIONS[name]), bool(value))
        elif name in _LISTS:
            _list(rules[name], value, domain)
        elif name in _RULES:
            _switch(rules[name], bool(value))
        elif part == "target":
            _set(_made(rules[stem], *_TARGET), value and _uri(value, domain))
        elif part == "notify":
            _set(_made(rules[stem], *_NOTIFY), _boolean(value))
        elif stem == "shared":
            shared_identities(root)[int(part)].set("Activated", _boolean(value))
        else:
            _time(root, value)
    for name in _FORWARDS:
        target = f"{name}.target"
        if typed[name] and not typed[target] and changes.keys() & {name, target}:
            raise HttpError(400, "Say where to forward to, or switch that rule off.")


def other_rules(root: _Element) -> dict[str, list[str]]:
    """The ids of the rules that the form does not show, by its name for their service."""
    shown = [_rule(root, kind) for kind in _RULES.values()]
    return {
        name: [rule.get("id", "") for rule in _rules(root, service) if rule not in shown]
        for name, service in _SWITCHES.items()
    }


def shared_identities(root: _Element) -> list[_Element]:
    return root.findall(f"{MULTI_IDENTITY}/{SHARED_IDENTITY}")


# Rules


def _rules(root: _Element, service: str) -> Iterator[_Element]:
    return root.iterfind(f"{SS}{service}/{CP}ruleset/{CP}rule")


def _rule(root: _Element, kind: _Kind) -> _Element | None:
    """The first of its kind that is active, or else the first."""
    found = [rule for rule in _rules(root, kind.service) if _is_of(kind, rule)]
    active = [rule for rule in found if _find(rule, CP + "conditions", _DEACTIVATED) is None]
    return next(iter(active or found), None)


def _is_of(kind: _Kind, rule: _Element) -> bool:
    conditions = [e for e in rule.iterfind(f"{CP}conditions/*") if e.tag != _DEACTIVATED]
    if [each.tag for each in conditions] != ([kind.condition] if kind.condition else []):
        return False
    if kind.service == _DIVERSION:
        # An active rule without <forward-to> means "do not divert", which no field can say.
        is_blank = _find(rule, CP + "conditions", _DEACTIVATED) is not None
        return is_blank or _find(rule, *_FORWARD_TO) is not None
    is_plain = all(
        each.tag == CP + "one" and "," not in each.get("id", "") and not len(each)
        for condition in conditions
        for each in condition
    )
    return is_plain and xml.boolean(_text(rule, CP + "actions", SS + "allow")) is False


def _made_rule(root: _Element, kind: _Kind) -> _Element:
    """A new rule is deactivated, and stands last so as to overrule none."""
    rule = _rule(root, kind)
    if rule is None:
        taken = {each.get("id") for each in _rules(root, kind.service)}
        ids = (f"{kind.new_id}-{n}" if n > 1 else kind.new_id for n in count(1))
        rule = _add(_made(root, SS + kind.service, CP + "ruleset"), CP + "rule")
        rule.set("id", next(id for id in ids if id not in taken))
        _made(rule, CP + "conditions", *filter(None, [kind.condition]))
        _switch(rule, False)
        if kind.service != _DIVERSION:
            _set(_made(rule, CP + "actions", SS + "allow"), "false")
    if kind.service == _DIVERSION:
        _made(rule, *_TARGET)
    return rule


def _switch(rule: _Element, on: bool) -> None:
    _made(rule, CP + "conditions", _DEACTIVATED)
    for flag in rule.findall(f"{CP}conditions/{_DEACTIVATED}") if on else ():
        _remove(flag)


def _list(rule: _Element, typed: str, domain: str) -> None:
    uris = dict.fromkeys(_uri(each.strip(), domain) for each in typed.split(",") if each.strip())
    if not uris:
        _remove(rule)
        return
    listed = _made(rule, CP + "conditions", _IDENTITY)
    for one in xml.children(listed):
        _remove(one)
    for uri in uris:
        _add(listed, CP + "one").set("id", uri)
    _switch(rule, True)


# Other settings


def _restrict(service: _Element, by_default: bool) -> None:
    """The service stays active either way, so that the user can still choose call by call."""
    service.set("active", "true")
    behaviour = "presentation-restricted" if by_default else "presentation-not-restricted"
    _set(_made(service, SS + "default-behaviour"), behaviour)


def _timer(root: _Element) -> _Element | None:
    """Some handsets keep it in the rule."""
    in_rule = _find(_rule(root, _FORWARDS["cfnr"]), CP + "actions", SS + "NoReplyTimer")
    return _find(root, SS + _DIVERSION, SS + "NoReplyTimer") if in_rule is None else in_rule


def _time(root: _Element, seconds: str) -> None:
    timer = _timer(root)
    if timer is None:
        timer = _made(root, SS + _DIVERSION, SS + "NoReplyTimer")
    if not seconds:
        _remove(timer)
    elif xml.integer(seconds) is None:
        raise HttpError(400, "The time to ring must be a whole number of seconds.")
    else:
        _set(timer, seconds)


def _uri(typed: str, domain: str) -> str:
    if uri := typed_uri(typed, domain):
        return str(uri)
    raise HttpError(400, f"{typed[:80]!r} is no name, number or URI.")


def _box(is_ticked: bool) -> str:
    return "on" if is_ticked else ""


def _boolean(box: str) -> str:
    return "true" if box else "false"


# Elements


def _find(element: _Element | None, *path: str) -> _Element | None:
    return None if element is None else element.find("/".join(path))


def _text(element: _Element | None, *path: str) -> str:
    return xml.text(_find(element, *path))


def _set(element: _Element, text: str) -> None:
    element.text = text or None
    for comment in element:
        comment.tail = None


def _made(element: _Element, *path: str) -> _Element:
    """The element at the end of a path, with what is missing of the path."""
    for tag in path:
        child = element.find(tag)
        element = _add(element, tag) if child is None else child
    return element


def _add(parent: _Element, tag: str) -> _Element:
    """Where the schema wants it, and indented as its neighbours are."""
    first = _FIRST.get(str(parent.tag), ())
    if tag in first:
        earlier = first[: first.index(tag)]
        place = max((n + 1 for n, each in enumerate(parent) if each.tag in earlier), default=0)
    else:
        last = (n for n, each in enumerate(parent) if each.tag == SS + "extensions")
        place = next(last, len(parent))
    child = etree.SubElement(parent, tag)
    parent.insert(place, child)
    if 0 < place == len(parent) - 1:
        child.tail, parent[place - 1].tail = parent[place - 1].tail, parent.text
    elif len(parent) > 1:
        child.tail = parent.text
    return child


def _remove(element: _Element) -> None:
    parent, before = element.getparent(), element.getprevious()
    assert parent is not None
    if before is not None:
        before.tail = element.tail
    parent.remove(element)
