"""What a simservs document may hold, as a table of shapes.

It follows the schemas of TS 24.623, TS 24.604, TS 24.607, TS 24.608, TS 24.611 and RFC 4745,
but for what handsets do: an empty <forward-to>, its options in any order, and rule ids that are
any text, unique only within their rule set.
"""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

from lxml.etree import _Element

from imscore.profile import xml

#: Namespaces, as they start a tag.
SS = "{http://uri.etsi.org/ngn/params/xml/simservs/xcap}"
CP = "{urn:ietf:params:xml:ns:common-policy}"
OCP = "{urn:oma:xml:xdm:common-policy}"

#: In one rule set.
MAX_RULES = 100
NO_REPLY_TIMER = range(5, 181)

_DATE_TIME = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?(Z|[+-]\d\d:\d\d)?", re.A)


class Invalid(ValueError):
    """A refused document. `kind` is the element of the xcap-error body (RFC 4825 11.2)."""

    def __init__(self, kind: str, phrase: str) -> None:
        super().__init__(phrase)
        self.kind, self.phrase = kind, phrase


def instant(text: str) -> float | None:
    """An xs:dateTime in seconds since the epoch. Without a time zone it is UTC."""
    if not _DATE_TIME.fullmatch(text):
        return None
    try:
        moment = datetime.fromisoformat(text.replace("T24:00:00", "T00:00:00"))
        moment += timedelta(days="T24:00:00" in text)
    except (ValueError, OverflowError):
        return None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


class _Text(NamedTuple):
    wanted: str
    accepts: Callable[[str], object]


def _one_of(*words: str) -> _Text:
    """Empty stands for the default."""
    return _Text(" or ".join(words), {"", *words}.__contains__)


_NONE = _Text("empty", lambda text: not text)
_ANY = _Text("text", lambda text: True)
_BOOLEAN = _Text("true or false", lambda text: xml.boolean(text) is not None)
_OPTION = _Text(_BOOLEAN.wanted, lambda text: not text or _BOOLEAN.accepts(text))
_REVEAL = _one_of("true", "false", "not-reveal-GRUU")
_TIME = _Text("a time such as 2030-01-31T09:00:00Z", lambda text: instant(text) is not None)
_SECONDS = _Text(
    f"from {NO_REPLY_TIMER[0]} to {NO_REPLY_TIMER[-1]} seconds",
    lambda text: xml.integer(text) in NO_REPLY_TIMER,
)


@dataclass(frozen=True)
class _Shape:
    text: _Text = _NONE
    #: Children that occur once at most, and children that may repeat.
    once: tuple[str, ...] = ()
    many: tuple[str, ...] = ()
    #: Whether those that occur once must keep their order.
    ordered: bool = True
    #: If other children are allowed: the namespaces that these cannot be in.
    open_but_for: tuple[str, ...] | None = None
    attributes: Mapping[str, _Text] = field(default_factory=dict)
    required: str | None = None


def _tags(namespace: str, names: str) -> tuple[str, ...]:
    return tuple(namespace + name for name in names.split())


def _service(*once: str) -> _Shape:
    return _Shape(once=once, attributes={"active": _BOOLEAN})


_FORWARDING = {
    SS + "target": _Shape(_ANY),
    SS + "notify-caller": _Shape(_OPTION),
    SS + "reveal-identity-to-caller": _Shape(_REVEAL),
    SS + "reveal-served-user-identity-to-caller": _Shape(_REVEAL),
    SS + "notify-served-user": _Shape(_OPTION),
    SS + "notify-served-user-on-outbound-call": _Shape(_OPTION),
    SS + "reveal-identity-to-target": _Shape(_REVEAL),
}
_SERVICES = {
    SS + "communication-diversion": _service(SS + "NoReplyTimer", CP + "ruleset"),
    SS + "communication-waiting": _service(),
    SS + "incoming-communication-barring": _service(CP + "ruleset"),
    SS + "outgoing-communication-barring": _service(CP + "ruleset"),
    SS + "originating-identity-presentation": _service(),
    SS + "terminating-identity-presentation": _service(),
    SS + "originating-identity-presentation-restriction": _service(SS + "default-behaviour"),
    SS + "terminating-identity-presentation-restriction": _service(SS + "default-behaviour"),
}
#: Services whose content is their plugin's to review, or that we keep without running them.
_OPAQUE = _tags(SS, "multi-identity multi-device flexible-alerting-default extensions")
_KNOWN = (SS, CP, OCP)
_FLAGS = _tags(SS, "busy no-answer not-reachable not-registered anonymous rule-deactivated")
_FLAGS += _tags(SS, "communication-diverted roaming international international-exHC")
_FLAGS += _tags(OCP, "other-identity anonymous-request")

_SHAPES = {
    SS + "simservs": _Shape(
        once=(*_SERVICES, *_OPAQUE),
        many=(SS + "flexible-alerting-specific",),
        ordered=False,
        open_but_for=_KNOWN,
    ),
    **_SERVICES,
    **_FORWARDING,
    **dict.fromkeys(_FLAGS, _Shape()),
    SS + "NoReplyTimer": _Shape(_SECONDS),
    SS + "default-behaviour": _Shape(
        _one_of("presentation-restricted", "presentation-not-restricted")
    ),
    SS + "forward-to": _Shape(once=tuple(_FORWARDING), ordered=False),
    SS + "allow": _Shape(_BOOLEAN),
    SS + "media": _Shape(_ANY),
    SS + "presence-status": _Shape(_ANY),
    CP + "ruleset": _Shape(many=(CP + "rule",)),
    CP + "rule": _Shape(once=_tags(CP, "conditions actions transformations"), required="id"),
    # An unknown condition is false, but an unknown action would be ignored without a word.
    CP + "conditions": _Shape(many=_tags(CP, "identity sphere validity"), open_but_for=(CP,)),
    CP + "actions": _Shape(
        once=_tags(SS, "forward-to allow NoReplyTimer"), ordered=False, open_but_for=_KNOWN
    ),
    CP + "transformations": _Shape(open_but_for=_KNOWN),
    CP + "identity": _Shape(many=_tags(CP, "one many"), open_but_for=_KNOWN),
    CP + "one": _Shape(open_but_for=_KNOWN, required="id"),
    CP + "many": _Shape(many=(CP + "except",), open_but_for=_KNOWN),
    CP + "except": _Shape(),
    CP + "sphere": _Shape(required="value"),
    CP + "validity": _Shape(many=_tags(CP, "from until")),
    CP + "from": _Shape(_TIME),
    CP + "until": _Shape(_TIME),
    OCP + "external-list": _Shape(many=(OCP + "entry",)),
    OCP + "entry": _Shape(),
}

#: Siblings in the order that the schemas give them; `*` stands for all that are not listed.
SEQUENCES = (
    *(
        _SHAPES[tag].once
        for tag in (SS + "communication-diversion", CP + "rule", SS + "forward-to")
    ),
    ("*", SS + "extensions"),
)


def validate(root: _Element) -> None:
    """Raise Invalid unless this is a simservs document in which every setting can be read."""
    if root.tag != SS + "simservs":
        raise _invalid(root, f"is not <simservs> in the namespace {SS[1:-1]}")
    _check(root)


def _check(element: _Element) -> None:
    shape = _SHAPES.get(str(element.tag))
    if shape is None:
        return
    if not shape.text.accepts(xml.text(element)):
        wanted = "may hold no text" if shape.text is _NONE else f"must be {shape.text.wanted}"
        raise _invalid(element, f"{wanted}, but holds {xml.text(element)[:80]!r}")
    if shape.required and not element.get(shape.required, "").strip():
        raise _invalid(element, f"lacks the attribute {shape.required}")
    for name, text in shape.attributes.items():
        if name in element.attrib and not text.accepts(element.get(name, "")):
            raise _invalid(element, f"must have {text.wanted} as its attribute {name}")
    _check_children(element, shape)
    _check_relations(element)


def _check_children(parent: _Element, shape: _Shape) -> None:
    seen: list[str] = []
    for child in xml.children(parent):
        tag = str(child.tag)
        if tag in seen:
            raise _invalid(child, f"may occur only once in <{xml.name(parent)}>")
        if tag in shape.once:
            if shape.ordered and seen and shape.once.index(tag) < shape.once.index(seen[-1]):
                raise _invalid(child, f"must stand before <{seen[-1].partition('}')[2]}>")
            seen.append(tag)
        elif tag not in shape.many and not _is_extension(child, shape):
            raise _invalid(child, _misplaced(child, parent, shape))
        _check(child)


def _is_extension(child: _Element, shape: _Shape) -> bool:
    """A known child's name in another namespace is a mistake, not an extension."""
    tag, ending = str(child.tag), "}" + xml.name(child)
    if shape.open_but_for is None or tag[0] != "{" or tag.startswith(shape.open_but_for):
        return False
    return not any(known.endswith(ending) for known in (*shape.once, *shape.many))


def _misplaced(child: _Element, parent: _Element, shape: _Shape) -> str:
    elsewhere = () if child.tag in _SHAPES else _SHAPES
    for tag in (*shape.once, *shape.many, *elsewhere):
        namespace, _, name = tag[1:].partition("}")
        if name == xml.name(child) and tag != child.tag:
            return f"must be in the namespace {namespace}"
    return f"is not allowed in <{xml.name(parent)}>"


def _check_relations(element: _Element) -> None:
    """What a shape cannot say about an element's children."""
    children = xml.children(element)
    tags = [child.tag for child in children]
    if element.tag == CP + "ruleset":
        if len(children) > MAX_RULES:
            raise Invalid("constraint-failure", f"a rule set may have {MAX_RULES} rules at most")
        ids = [rule.get("id") for rule in children]
        for position, rule in enumerate(children):
            if ids[position] in ids[:position]:
                raise _invalid(rule, f"repeats the id {rule.attrib['id'][:80]!r}")
    elif element.tag == CP + "validity":
        if not tags or tags != [CP + "from", CP + "until"] * (len(tags) // 2):
            raise _invalid(element, "must hold pairs of <from> and <until>")
    elif element.tag == CP + "identity" and not tags:
        raise _invalid(element, "lacks <one> or <many>")
    elif element.tag == SS + "forward-to" and tags and SS + "target" not in tags:
        raise _invalid(element, "lacks <target>")


def _invalid(element: _Element, complaint: str) -> Invalid:
    line = f"line {element.sourceline}: " if element.sourceline else ""
    return Invalid("schema-validation-error", f"{line}<{xml.name(element)}> {complaint}")
