"""The two encodings of one document, JSON and XML.

A document is a dict in the order of the XML schema. A list is a repeatable element, None an
absent one and {} an empty one.
"""

from __future__ import annotations

import json
import re
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple, TypeVar

from lxml import etree

from imscore.files import decode_text
from imscore.nms.errors import RequestError, unusable
from imscore.profile import xml

#: Characters in one value of a request.
MAX_TEXT = 1024

Content = dict[str, Any]
Format = Literal["JSON", "XML"]
MEDIA_TYPES: dict[Format, str] = {"JSON": "application/json", "XML": "application/xml"}

_Choice = TypeVar("_Choice", bound=str)
_XSI = "http://www.w3.org/2001/XMLSchema-instance"
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_NUMBER = re.compile(r"\+?[0-9]{1,18}")


def format_of(data: bytes, media_type: str = "") -> Format:
    """By the media type if that names one, else by the look of it: curl calls everything a form."""
    for format in MEDIA_TYPES:
        if media_type.endswith(format.lower()):
            return format
    start = data[:1024].lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n")[:1]
    if start not in (b"<", b"{"):
        raise unusable("body", "it must be JSON or XML", status=415 if data else 400)
    return "XML" if start == b"<" else "JSON"


class Prepared(NamedTuple):
    """A member of a long list that `encode` has little left to do for."""

    value: Any


def prepare(name: str, content: Content, format: Format) -> Prepared:
    return Prepared(_to_json(content) if format == "JSON" else _fill(etree.Element(name), content))


def encode(root: str, content: Content | Sequence[Content] | str, format: Format) -> bytes:
    """A sequence as `content` holds whole documents, as `notificationList` does."""
    if format == "JSON":
        return json.dumps({root: _to_json(content)}).encode()
    element = _root_element(root)
    if isinstance(content, dict | str):
        _fill(element, content)
    else:
        for document in content:
            for name, inner in document.items():
                element.append(_fill(_root_element(name), inner))
    return etree.tostring(element, encoding="UTF-8", xml_declaration=True)


def decode(root: str, data: bytes, format: Format) -> Fields:
    """The content of a request body whose root has to be `root`."""
    try:
        if format == "XML":
            element = xml.parse(data)
            document = {etree.QName(element).localname: _from_xml(element)}
        else:
            document = json.loads(decode_text(data))
    except (xml.XmlError, ValueError, RecursionError) as error:
        raise unusable(root, f"the body is not {format} ({error})") from None
    if not isinstance(document, dict) or root not in document:
        raise unusable(root, "the body must have this root")
    return Fields(root, document[root])


class Fields:
    """An element of a request. Numbers may be quoted, and a lone member may lack its array."""

    def __init__(self, name: str, content: object) -> None:
        if content is None or (isinstance(content, str) and not content.strip()):
            content = {}
        if not isinstance(content, dict):
            raise unusable(name, "it must hold elements")
        self._content: Content = content

    def __contains__(self, name: str) -> bool:
        return self._content.get(name) is not None

    def child(self, name: str) -> Fields:
        """An absent element reads as an empty one."""
        return Fields(name, self._single(name))

    def children(self, name: str, limit: int) -> list[Fields]:
        return [Fields(name, each) for each in self._all(name, limit)]

    def texts(self, name: str, limit: int) -> list[str]:
        return [_text(name, each).strip() for each in self._all(name, limit)]

    def verbatim(self, name: str, limit: int = MAX_TEXT) -> str | None:
        """A value that goes back to the client as it came."""
        return _text(name, self._single(name), limit) if name in self else None

    def text(self, name: str) -> str:
        return (self.verbatim(name) or "").strip()

    def required(self, name: str) -> str:
        if text := self.text(name):
            return text
        raise unusable(name, "it is required")

    def number(self, name: str, least: int = 0) -> int | None:
        if name not in self:
            return None
        if not _NUMBER.fullmatch(text := self.text(name)) or int(text) < least:
            raise unusable(name, f"it must be a whole number from {least}")
        return int(text)

    def choice(self, name: str, choices: Sequence[_Choice], default: _Choice | None) -> _Choice:
        text = self.text(name) or default or self.required(name)
        for choice in choices:
            if choice.lower() == text.lower():
                return choice
        raise RequestError("SVC0003", name, ", ".join(choices))

    def _all(self, name: str, limit: int) -> list[object]:
        found = self._content.get(name)
        members = found if isinstance(found, list) else [] if found is None else [found]
        if len(members) > limit:
            raise unusable(name, f"there may be at most {limit}")
        return members

    def _single(self, name: str) -> object:
        return next(iter(self._all(name, 1)), None)


def _text(name: str, value: object, limit: int = MAX_TEXT) -> str:
    if isinstance(value, bool | int):
        value = str(value).lower()
    if not isinstance(value, str) or _NOT_IN_XML.search(value):
        raise unusable(name, "it must be text")
    if len(value) > limit:
        raise unusable(name, f"it is longer than {limit} characters")
    return value


def _from_xml(element: etree._Element) -> Content | str:
    content: Content = {}
    for child in element.iterchildren("{*}*"):
        content.setdefault(etree.QName(child).localname, []).append(_from_xml(child))
    return content or str(element.xpath("string()"))


def _to_json(value: object) -> object:
    if isinstance(value, Prepared):
        return value.value
    if isinstance(value, dict):
        return {name: _to_json(each) for name, each in value.items() if each is not None} or None
    return [_to_json(each) for each in value] if isinstance(value, list) else value


def _root_element(name: str) -> etree._Element:
    prefix, api = "nms", "nms"
    if name == "requestError":
        prefix, api = "common", "common"
    elif name.startswith("notification"):
        prefix, api = "nc", "notificationchannel"
    namespace = f"urn:oma:xml:rest:netapi:{api}:1"
    return etree.Element(f"{{{namespace}}}{name}", nsmap={prefix: namespace})


def _fill(element: etree._Element, value: object) -> etree._Element:
    if not isinstance(value, dict):
        element.text = _NOT_IN_XML.sub("\ufffd", str(value))
    elif element.tag == "link":
        element.attrib.update(value)
    else:
        if element.tag == "channelData":
            element.set(f"{{{_XSI}}}type", "nc:LongPollingData")
        for name, members in value.items():
            for member in members if isinstance(members, list) else [members]:
                if isinstance(member, Prepared):
                    element.append(member.value)
                elif member is not None:
                    _fill(etree.SubElement(element, name), member)
    return element
