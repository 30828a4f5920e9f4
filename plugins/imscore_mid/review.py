"""What a user may change in their multi-identity element: only Activated (TS 24.174 4.5.2)."""

from copy import deepcopy

from lxml.etree import _Element

from imscore.appserver import Change
from imscore.profile import sharing, xml
from imscore.profile.simservs import Invalid, is_active


def review(change: Change) -> None:
    old = change.old.root.find(sharing.MULTI_IDENTITY)
    new = change.new.find(sharing.MULTI_IDENTITY)
    if new is None:
        if old is not None and not change.by_operator:
            sharing.insert(change.new, deepcopy(old))
        return
    sharing.check(new)
    if not change.by_operator and (old is None or _operators_part(new) != _operators_part(old)):
        raise Invalid(
            "constraint-failure",
            "in multi-identity a user can change only Activated; the operator shares identities",
        )


def _operators_part(service: _Element) -> object:
    attributes = {name: value for name, value in service.items() if name != "active"}
    grants = [(child.tag, xml.text(child)) for child in xml.children(service)]
    return is_active(service), attributes, xml.text(service), grants
