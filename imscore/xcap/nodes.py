"""Reading and changing one node of a document (RFC 4825 8.2 to 8.4).

Elements are cut from and spliced into the document's text, because XCAP promises that white space
and namespace declarations stay as they were sent, and a tree library does not.
"""

import re
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple
from xml.sax.saxutils import quoteattr

from lxml import etree
from lxml.etree import _Element

from imscore.appserver.documents import copy_of, serialize
from imscore.profile import xml
from imscore.profile.simservs import Invalid
from imscore.profile.xml import XmlError
from imscore.xcap.selector import Selector, Step, follow, parse_att_value

_MARKUP = re.compile(
    rb"""<!--.*?-->|<!\[CDATA\[.*?]]>|<\?.*?\?>|(?P<tag><(?:[^"'>]++|"[^"]*+"|'[^']*+')*+>)""", re.S
)
_DECLARED = re.compile(rb"\sxmlns:?([^\s=]*+)\s*+=")
_XML_DECLARATION = re.compile(rb"\A\s*+<\?xml\s[^>]*+>")


class Span(NamedTuple):
    """Offsets of an element. Its end tag begins at `close`, which for `<empty/>` is `end`."""

    start: int
    close: int
    end: int


class Habits(NamedTuple):
    """What the clients of an application usage take for granted."""

    #: Prefixes that a body may use without declaring them; None is the default namespace.
    prefixes: Mapping[str | None, str]
    #: Siblings that the schema wants in this order; `*` stands for all that are not listed.
    sequences: Sequence[Sequence[str]] = ()


class Document:
    """Well-formed UTF-8 XML. Each change returns the text of the new document."""

    def __init__(self, data: bytes) -> None:
        self.data = data
        self.root = xml.parse(data)

    def element(self, element: _Element) -> bytes:
        start, _, end = self._spans[element]
        return self.data[start:end]

    def put_element(self, selector: Selector, body: bytes, habits: Habits) -> bytes:
        parent = self._reach(selector.steps[:-1])
        step = selector.steps[-1]
        text, tag = _fragment(body, {} if parent is None else parent.nsmap, habits.prefixes)
        found = step.matches([self.root] if parent is None else parent)
        if len(found) > 1:
            raise Invalid("cannot-insert", f"{step.text} selects several elements")
        if found:
            start, _, end = self._spans[found[0]]
        elif parent is None:
            raise Invalid("cannot-insert", "a document has one root element")
        else:
            start = end = self._place(parent, step, tag, habits.sequences)
        front, back = self.data[:start], self.data[end:]
        if not found and parent is not None and start == self._spans[parent].end:
            front, back = front[:-2] + b">", b"</%s>%s" % (_name(self.element(parent)), back)
        changed = Document(front + text + back)
        selected = selector.element(changed.root)
        if selected is None or changed._spans[selected].start != len(front):
            why = (
                f"{step.text} would not select the element in the body, so GET could not return it"
            )
            raise Invalid("cannot-insert", why)
        return changed.data

    def put_attribute(self, selector: Selector, body: bytes) -> bytes:
        assert selector.attribute
        self._reach(selector.steps)
        text = body.decode().strip()
        # MediaTek handsets leave out the quotes.
        value = text if text in ("true", "false") else parse_att_value(text)
        if value is None:
            raise Invalid("not-xml-att-value", 'the body must be one value in quotes: "value"')
        root = copy_of(self.root)
        element = follow(selector.steps, root)[-1]
        if selector.attribute == "xmlns":
            raise Invalid("cannot-insert", "a namespace declaration is no attribute")
        element.set(selector.attribute, value)
        if selector.element(root) is not element:
            raise Invalid("cannot-insert", "the selector would no longer select this attribute")
        return serialize(root)

    def delete(self, selector: Selector) -> bytes:
        """The selected node exists."""
        if selector.attribute:
            root = copy_of(self.root)
            del follow(selector.steps, root)[-1].attrib[selector.attribute]
            return serialize(root)
        if len(selector.steps) == 1:
            raise Invalid("cannot-delete", "the root element goes only with its document")
        start, _, end = self._spans[follow(selector.steps, self.root)[-1]]
        changed = Document(self.data[:start] + self.data[end:])
        if selector.exists(changed.root):
            raise Invalid("cannot-delete", "the selector would then select another element")
        return changed.data

    def _reach(self, steps: Sequence[Step]) -> _Element | None:
        """The element at the end of these steps, which a new node is to go into."""
        path = follow(steps, self.root)
        if len(path) < len(steps):
            missing = "/".join(step.text for step in steps[: len(path) + 1])
            raise Invalid("no-parent", f"{missing} selects no single element; PUT that one first")
        return path[-1] if path else None

    def _place(
        self, parent: _Element, step: Step, tag: str, sequences: Sequence[Sequence[str]]
    ) -> int:
        """The offset at which a new child goes (8.2.3)."""
        children = list(parent.iterchildren("*"))
        peers = step.named(children) if step.position else [c for c in children if c.tag == tag]
        if step.position and step.position - 1 > len(peers):
            raise Invalid("cannot-insert", f"too few elements stand before {step.text}")
        if step.position and step.position > 1:
            return self._spans[peers[step.position - 2]].end
        if peers and step.position:
            return self._spans[peers[0]].start
        if peers and step.names:
            return self._spans[peers[-1]].end
        # The RFC says "last", but handsets count on the place that the schema demands.
        later = _successors(tag, sequences)
        successor = next((child for child in children if child.tag in later), None)
        return self._spans[parent].close if successor is None else self._spans[successor].start

    @cached_property
    def _spans(self) -> dict[_Element, Span]:
        elements = self.root.iter("*")
        spans = {}
        opened: list[tuple[_Element, int]] = []
        for match in _MARKUP.finditer(self.data):
            tag = match["tag"]
            if tag and tag.startswith(b"</"):
                element, start = opened.pop()
                spans[element] = Span(start, *match.span())
            elif tag and tag.endswith(b"/>"):
                spans[next(elements)] = Span(match.start(), match.end(), match.end())
            elif tag:
                opened.append((next(elements), match.start()))
        return spans


def attribute_value(element: _Element, name: str) -> bytes:
    return quoteattr(element.get(name, ""), {'"': "&quot;"}).encode()


def namespace_bindings(element: _Element) -> bytes:
    """The format of section 10."""
    name = ":".join(filter(None, [element.prefix, etree.QName(element).localname]))
    return f"<{name}{_declarations(element.nsmap)}/>".encode()


def _fragment(
    body: bytes, in_scope: Mapping[str | None, str], assumed: Mapping[str | None, str]
) -> tuple[bytes, str]:
    """The one element in a body, with the declarations that it lacks there; and its name."""
    body = _XML_DECLARATION.sub(b"", body).strip()
    lacking = {prefix: uri for prefix, uri in assumed.items() if not in_scope.get(prefix)}
    context = _declarations({**in_scope, **lacking}).encode()
    try:
        holder = Document(b"<body%s>%s</body>" % (context, body))
    except XmlError as error:
        raise Invalid("not-xml-frag", str(error)) from None
    elements = list(holder.root.iterchildren("*"))
    around = [holder.root.text, *(node.tail for node in holder.root)]
    if len(elements) != 1 or "".join(filter(None, around)).strip():
        raise Invalid("not-xml-frag", "the body must be exactly one element")
    text = holder.element(elements[0])
    name, start_tag = _name(text), next(_MARKUP.finditer(text))[0]
    used = {element.prefix for element in elements[0].iter("*")}
    declared = {prefix.decode() or None for prefix in _DECLARED.findall(start_tag)}
    added = _declarations({p: uri for p, uri in lacking.items() if p in used - declared})
    return b"<" + name + added.encode() + text[len(name) + 1 :], elements[0].tag


def _declarations(bindings: Mapping[str | None, str]) -> str:
    return "".join(
        f" xmlns{':' + prefix if prefix else ''}={quoteattr(uri)}"
        for prefix, uri in bindings.items()
    )


def _name(element: bytes) -> bytes:
    return element[1:].replace(b"/", b" ").replace(b">", b" ").split(maxsplit=1)[0]


def _successors(tag: str, sequences: Sequence[Sequence[str]]) -> Sequence[str]:
    for name in (tag, "*"):
        for sequence in sequences:
            if name in sequence:
                return sequence[sequence.index(name) + 1 :]
    return ()
