"""The members of a resource list (RFC 4826). Only the user's own documents are read, and
nothing is ever fetched, whatever host a reference names."""

import re
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from urllib.parse import unquote

from lxml.etree import _Element

from imscore.profile import xml
from imscore.profile.identity import identity_key
from imscore.profile.subscriber import Subscriber
from imscore.sip import SipSyntaxError, Uri

RESOURCE_LISTS = "urn:ietf:params:xml:ns:resource-lists"
#: The <external> and <entry-ref> elements that are followed from one list.
MAX_REFERENCES = 32

_RL = f"{{{RESOURCE_LISTS}}}"
_REFERENCE = re.compile(r"(?:^|/)resource-lists/users/([^/]+)/([^/?]+)(?:/~~/([^?]+))?(?:\?|$)")
_STEP = re.compile(
    r"(?:[\w.-]+:)?(?P<name>[\w-]+|\*)(?:\[(?P<position>[0-9]{1,9})\])?"
    r"""(?:\[@(?P<attribute>[A-Za-z]+)=(?P<value>"[^"]*"|'[^']*')\])?(?:/|\Z)"""
)

#: One of the user's documents, by its name.
Shelf = Callable[[str], bytes | None]


class NoSuchList(LookupError):
    """`str()` says why a reference leads nowhere."""


def members(anchor: str, owner: Subscriber, shelf: Shelf) -> frozenset[str]:
    """The identity keys in the list at an XCAP URI, and in those that it holds or refers to."""
    found, references = _resolve(anchor, owner, shelf)
    queue = list(dict.fromkeys((anchor, *references)))
    for position, reference in enumerate(queue):
        if 0 < position <= MAX_REFERENCES:
            with suppress(NoSuchList):
                keys, further = _resolve(reference, owner, shelf)
                found |= keys
                queue += [each for each in further[:MAX_REFERENCES] if each not in queue]
    return found


def _resolve(
    reference: str, owner: Subscriber, shelf: Shelf
) -> tuple[frozenset[str], tuple[str, ...]]:
    match = _REFERENCE.search(reference.strip().replace("%7E", "~").replace("%7e", "~"))
    if not match:
        raise NoSuchList("is not the XCAP URI of a resource list")
    xui, name, selector = (unquote(part) for part in match.groups(""))
    if not any(map(owner.owns, _uris(xui))):
        raise NoSuchList("belongs to another user")
    document = shelf(name)
    if document is None:
        raise NoSuchList("is in a document that does not exist")
    return _contents(document, selector, owner.domain)


@lru_cache(maxsize=128)
def _contents(
    document: bytes, selector: str, domain: str
) -> tuple[frozenset[str], tuple[str, ...]]:
    """The identity keys under the selected element, and its references to other lists."""
    element = _select(xml.parse(document), selector)
    uris = (uri for entry in element.iter(_RL + "entry") for uri in _uris(entry.get("uri", "")))
    references = element.iter(_RL + "external", _RL + "entry-ref")
    return (
        frozenset(identity_key(uri, domain) for uri in uris),
        tuple(each.get("anchor") or each.get("ref") or "" for each in references),
    )


def _select(root: _Element, selector: str) -> _Element:
    element, candidates, at = root, [root], 0
    while at < len(selector):
        step = _STEP.match(selector, at)
        if not step:
            raise NoSuchList("has a selector that cannot be read")
        found = [each for each in candidates if step["name"] in ("*", xml.name(each))]
        if step["position"]:
            found = [each for n, each in enumerate(found, 1) if n == int(step["position"])]
        if step["attribute"]:
            found = [each for each in found if each.get(step["attribute"]) == step["value"][1:-1]]
        if len(found) != 1:
            raise NoSuchList("does not exist")
        element, candidates, at = found[0], xml.children(found[0]), step.end()
    return element


def _uris(text: str) -> list[Uri]:
    """Empty for a text that is no URI."""
    try:
        return [Uri.parse(text.strip())]
    except SipSyntaxError:
        return []
