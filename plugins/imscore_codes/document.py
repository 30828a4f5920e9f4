"""Finding a place in a simservs document, and making it if the document lacks it."""

from lxml import etree
from lxml.etree import _Element

from imscore.profile.structure import SEQUENCES, SS


def service(root: _Element, name: str) -> _Element:
    element = root.find(SS + name)
    if element is None:
        element = etree.SubElement(root, SS + name, active="true")
        root.insert(0, element)  # <extensions> must stay last
    return element


def child(parent: _Element, tag: str) -> _Element:
    element = parent.find(tag)
    if element is None:
        later = next((order[order.index(tag) + 1 :] for order in SEQUENCES if tag in order), ())
        following = next((each for each in parent if each.tag in later), None)
        element = etree.SubElement(parent, tag)
        if following is not None:
            following.addprevious(element)
    return element
