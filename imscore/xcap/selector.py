"""Node selectors (RFC 4825 6.3 and 6.4): their syntax, and what they select."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from lxml import etree
from lxml.etree import _Element

MAX_STEPS = 32

_XML_NAMESPACE = "http://www.w3.org/XML/1998/namespace"
_QNAME = r"""[^\s/@=*"'\[\]]++"""
_ATT_VALUE = r""""[^<"]*+"|'[^<']*+'"""
_STEP = re.compile(
    rf"(?P<name>\*|{_QNAME})(?:\[(?P<position>[0-9]{{1,9}})\])?"
    rf"(?:\[@(?P<attribute>{_QNAME})=(?P<value>{_ATT_VALUE})\])?(?:/(?=.)|\Z)",
    re.S,
)
_is_uri = re.compile(r"[!#-;=?-z~]++").fullmatch
_POINTER_TOKEN = re.compile(r"\^.|.", re.S)


class BadSelector(ValueError):
    """The text is no selector that this server understands."""


class UnboundPrefix(BadSelector):
    def __init__(self, prefix: str) -> None:
        super().__init__(f"the prefix {prefix} is not bound")
        self.prefix = prefix


class Step(NamedTuple):
    text: str
    #: The expanded names that match; none stands for any.
    names: tuple[str, ...]
    position: int | None = None
    #: The expanded name and the value of an attribute that the element must have.
    test: tuple[str, str] | None = None

    def named(self, candidates: Iterable[_Element]) -> list[_Element]:
        """The elements that pass the name test, before any predicate."""
        elements = (node for node in candidates if isinstance(node.tag, str))
        return [element for element in elements if not self.names or element.tag in self.names]

    def matches(self, candidates: Iterable[_Element]) -> list[_Element]:
        found = self.named(candidates)
        if self.position is not None:
            found = found[self.position - 1 : self.position] if self.position else []
        if self.test:
            name, value = self.test
            found = [element for element in found if element.get(name) == value]
        return found


@dataclass(frozen=True)
class Selector:
    """Steps to an element, and perhaps on to an attribute of it or to its namespace bindings."""

    steps: tuple[Step, ...]
    attribute: str | None = None
    namespaces: bool = False

    def element(self, root: _Element) -> _Element | None:
        path = follow(self.steps, root)
        return path[-1] if len(path) == len(self.steps) else None

    def exists(self, root: _Element) -> bool:
        element = self.element(root)
        return element is not None and (not self.attribute or self.attribute in element.attrib)


def follow(steps: Iterable[Step], root: _Element) -> list[_Element]:
    """The element that each step selects, up to the first step that selects none or several."""
    path: list[_Element] = []
    for step in steps:
        found = step.matches(path[-1] if path else [root])
        if len(found) != 1:
            break
        path += found
    return path


def parse_selector(text: str, query: str, defaults: Sequence[str]) -> Selector:
    """Both texts are unescaped. An element name without a prefix is in any of `defaults`."""
    bindings = parse_bindings(query)
    steps: list[Step] = []
    at = 0
    while at < len(text) or not steps:
        rest = text[at:]
        if steps and rest == "namespace::*":
            return Selector(tuple(steps), namespaces=True)
        if steps and rest[0] == "@":
            return Selector(tuple(steps), attribute=_expand(rest[1:], bindings, [""])[0])
        match = _STEP.match(text, at)
        if not match:
            raise BadSelector(f'{rest[:80]!r} is no step of the form name[1][@id="value"]')
        if len(steps) == MAX_STEPS:
            raise BadSelector(f"a selector may have {MAX_STEPS} steps at most")
        steps.append(_step(match, bindings, defaults))
        at = match.end()
    return Selector(tuple(steps))


def parse_bindings(query: str) -> dict[str, str]:
    """The xmlns() parts of an XPointer. Parts of other schemes are passed over."""
    bindings = {}
    scheme, data, depth = "", "", 0
    for token in _POINTER_TOKEN.findall(query):
        depth -= depth > 0 and token == ")"
        if depth:
            data += token[-1]
        elif token == ")":
            prefix, _, namespace = data.partition("=")
            if scheme.strip(" \t\r\n&;") == "xmlns" and _is_uri(namespace.strip()):
                bindings[prefix.strip()] = namespace.strip()
            scheme = data = ""
        elif token != "(":
            scheme += token
        depth += token == "("
    return bindings | {"xml": _XML_NAMESPACE}


def parse_att_value(text: str) -> str | None:
    """What an XML AttValue stands for; None if the text is not one."""
    if not re.fullmatch(_ATT_VALUE, text):
        return None
    try:
        return etree.fromstring(f"<a a={text}/>".encode()).get("a")
    except (etree.XMLSyntaxError, UnicodeError):
        return None


def _step(match: re.Match[str], bindings: Mapping[str, str], defaults: Sequence[str]) -> Step:
    names = () if match["name"] == "*" else _expand(match["name"], bindings, defaults)
    test = None
    if match["attribute"]:
        value = parse_att_value(match["value"])
        if value is None:
            raise BadSelector(f"{match['value'][:80]!r} is no XML attribute value")
        test = _expand(match["attribute"], bindings, [""])[0], value
    position = int(match["position"]) if match["position"] else None
    return Step(match[0].removesuffix("/"), names, position, test)


def _expand(qname: str, bindings: Mapping[str, str], defaults: Sequence[str]) -> tuple[str, ...]:
    prefix, colon, local = qname.rpartition(":")
    if not _is_name(local) or (colon and not _is_name(prefix)):
        raise BadSelector(f"{qname[:80]!r} is no XML name")
    if colon and prefix not in bindings:
        raise UnboundPrefix(prefix)
    namespaces = [bindings[prefix]] if colon else defaults
    return tuple(f"{{{namespace}}}{local}" if namespace else local for namespace in namespaces)


def _is_name(text: str) -> bool:
    try:
        return etree.QName(None, text).text == text and "{" not in text
    except ValueError:
        return False
