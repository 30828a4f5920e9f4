"""The one place that reads XML. It never follows a reference, and refuses entities."""

import re
from typing import Any, cast

from lxml import etree
from lxml.etree import _Element

MAX_SIZE = 256 * 1024
MAX_DEPTH = 32
#: Attributes of an element, namespace declarations in scope, and comments around the root.
#: lxml takes quadratic time over each of these, to copy or write a tree or to give an `nsmap`.
MAX_ALIKE = 64
#: Characters in a namespace's name, of which lxml makes a copy for each element.
MAX_NAMESPACE = 256

_LATE_DECLARATION = re.compile(rb"\A(?:\xef\xbb\xbf)?(\s++)(<\?xml\s[^>]*+>)")
_FALSE_UTF_16 = re.compile(rb"<\?xml[^>]*encoding=.utf-16", re.IGNORECASE)
_POSITION = re.compile(r",? line \d+, column \d+$")
_TOO_DEEP = f"elements may nest {MAX_DEPTH} deep at most"
#: What finds a node beyond each limit.
_EXCESSES = {
    _TOO_DEEP: etree.XPath("/*" * (MAX_DEPTH + 1)),
    f"an element may have {MAX_ALIKE} attributes at most": etree.XPath(
        f"/descendant::*[@*[{MAX_ALIKE + 1}]]"
    ),
    f"{MAX_ALIKE} comments at most may stand around the root element": etree.XPath(
        f"/node()[{MAX_ALIKE + 2}]"
    ),
}
_BOOLEANS = {"true": True, "1": True, "false": False, "0": False}


class XmlError(ValueError):
    """A document cannot be used. `str()` gives the line and the cause."""

    def __init__(self, message: str, line: int | None = None) -> None:
        super().__init__(f"line {line}: {message}" if line else message)
        self.message, self.line = message, line


def parse(data: bytes) -> _Element:
    if len(data) > MAX_SIZE:
        raise XmlError(f"a document may have {MAX_SIZE // 1024} KiB at most")
    if not data.strip():
        raise XmlError("the document is empty", 1)
    # A pasted document often starts with a blank line. Swapping keeps the line numbers.
    data = _LATE_DECLARATION.sub(rb"\2\1", data)
    parser = etree.XMLParser(resolve_entities=False, load_dtd=False, no_network=True)
    try:
        root = etree.fromstring(data, parser)
    except etree.XMLSyntaxError as error:
        raise _malformed(error.msg, error.lineno, data) from None
    # lxml goes by the last message alone, so a warning hides an undeclared prefix before it.
    for entry in cast(Any, parser).error_log.filter_from_errors():
        raise _malformed(entry.message, entry.line, data)
    if cast(Any, root.getroottree().docinfo).doctype:
        raise XmlError("a DOCTYPE is not allowed, and so no entities either", 1)
    _check_limits(root)
    return root


def _check_limits(root: _Element) -> None:
    for limit, beyond in _EXCESSES.items():
        for node in cast(list[_Element], beyond(root)):
            raise XmlError(limit, line(node))
    in_scope = 0
    for event, binding in cast(Any, etree).iterwalk(root, events=("start-ns", "end-ns")):
        in_scope += 1 if event == "start-ns" else -1
        if in_scope > MAX_ALIKE:
            raise XmlError(f"{MAX_ALIKE} namespace declarations at most may apply to an element")
        if binding and len(binding[1]) > MAX_NAMESPACE:
            raise XmlError(f"the name of a namespace may have {MAX_NAMESPACE} characters at most")


def _malformed(message: str, line: int | None, data: bytes) -> XmlError:
    if message.startswith("Excessive depth"):  # the parser's own limit, which is higher
        return XmlError(_TOO_DEEP, line)
    return XmlError(f"not well-formed XML: {_cause(message, data)}", line)


def _cause(message: str, data: bytes) -> str:
    """The parser's words, but for what editors do to a file and it explains badly."""
    if _FALSE_UTF_16.match(data):
        return 'it declares UTF-16 but is not saved so; write encoding="UTF-8"'
    cause = _POSITION.sub("", message).strip()
    if "encoding" in cause:
        return f"{cause}; save it as UTF-8"
    if cause.startswith("Extra content"):
        return f"{cause}; one element must enclose all others"
    return cause


def children(element: _Element) -> list[_Element]:
    """Without comments and processing instructions."""
    return list(element.iterchildren("*"))


def name(element: _Element) -> str:
    """Without its namespace."""
    return str(element.tag).rpartition("}")[2]


def line(element: _Element) -> int | None:
    return cast(int | None, element.sourceline)


def text(element: _Element | None) -> str:
    """The element's own text, trimmed, wherever comments interrupt it."""
    if element is None:
        return ""
    return "".join(filter(None, [element.text, *(node.tail for node in element)])).strip()


def boolean(value: str) -> bool | None:
    """An xs:boolean; None for any other text."""
    return _BOOLEANS.get(value.strip())


def integer(value: str) -> int | None:
    """A non-negative xs:int; None for any other text."""
    return int(value) if re.fullmatch(r"\+?[0-9]{1,10}", value) else None
