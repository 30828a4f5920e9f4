"""What a resource-lists document (RFC 4826 3.2 and 3.4.5) must be like."""

from urllib.parse import quote

from lxml import etree
from lxml.etree import _Element

from imscore.profile.lists import RESOURCE_LISTS
from imscore.profile.simservs import Invalid

_CHILDREN = {
    "resource-lists": ("list",),
    "list": ("display-name", "list", "entry", "entry-ref", "external"),
    "entry": ("display-name",),
    "entry-ref": ("display-name",),
    "external": ("display-name",),
    "display-name": (),
}
#: The attribute that tells an element from its siblings.
_KEYS = {"list": "name", "entry": "uri", "entry-ref": "ref", "external": "anchor"}


class Duplicate(Invalid):
    """`field` selects the attribute whose value is taken."""

    def __init__(self, phrase: str, field: str) -> None:
        super().__init__("uniqueness-failure", phrase)
        self.field = field


def validate_lists(root: _Element) -> None:
    if root.tag != f"{{{RESOURCE_LISTS}}}resource-lists":
        raise _malformed(f'the root must be <resource-lists xmlns="{RESOURCE_LISTS}">')
    _validate(root, "resource-lists", "resource-lists")


def _validate(parent: _Element, name: str, path: str) -> None:
    taken = set()
    for position, child in enumerate(parent.iterchildren("*"), 1):
        qname = etree.QName(child)
        kind = qname.localname
        if qname.namespace not in (RESOURCE_LISTS, None):
            continue  # an extension
        if qname.namespace is None:
            raise _malformed(f"<{kind}> is in no namespace")
        if kind not in _CHILDREN[name] or (kind == "display-name" and position > 1):
            raise _malformed(f"<{kind}> is not allowed at this place in <{name}>")
        key = _KEYS.get(kind, "")
        value = child.get(key) if key else None
        if not value and kind in ("entry", "entry-ref"):
            raise _malformed(f"<{kind}> needs the attribute {key}")
        step = f"{path}/*[{position}]"
        if value is not None and (kind, value) in taken:
            why = f"two <{kind}> elements have the {key} {value[:80]}"
            raise Duplicate(why, quote(f"{step}/@{key}", "/*@"))
        taken.add((kind, value))
        _validate(child, kind, step)


def _malformed(why: str) -> Invalid:
    return Invalid("schema-validation-error", why)
