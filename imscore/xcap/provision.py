"""The services that a handset's menu asks for, set so that they change no call.

A handset takes a missing element for a service that the network lacks, and some write only rules
that they have read.
"""

from contextlib import suppress

from imscore.appserver.documents import SIMSERVS
from imscore.profile import xml
from imscore.profile.simservs import Invalid
from imscore.profile.structure import SS
from imscore.xcap.nodes import Document, Habits
from imscore.xcap.selector import parse_selector

_NOT_RESTRICTED = "<default-behaviour>presentation-not-restricted</default-behaviour>"


def _barring(**conditions: str) -> str:
    rules = "".join(
        f'<cp:rule id="call-barring-{name.replace("_", "-")}">'
        f"<cp:conditions>{condition}<rule-deactivated/></cp:conditions>"
        "<cp:actions><allow>false</allow></cp:actions></cp:rule>"
        for name, condition in conditions.items()
    )
    return f"<cp:ruleset>{rules}</cp:ruleset>"


_CONTENTS = {
    "communication-waiting": "",
    "originating-identity-presentation": "",
    "originating-identity-presentation-restriction": _NOT_RESTRICTED,
    "terminating-identity-presentation": "",
    "terminating-identity-presentation-restriction": _NOT_RESTRICTED,
    "incoming-communication-barring": _barring(
        all_incoming="", roaming="<roaming/>", anonymous="<anonymous/>"
    ),
    "outgoing-communication-barring": _barring(
        all_outgoing="", international="<international/>", except_home="<international-exHC/>"
    ),
}


def with_all_services(data: bytes, habits: Habits) -> bytes:
    root = xml.parse(data)
    with suppress(xml.XmlError, Invalid):  # the document has no room for more
        for name, content in _CONTENTS.items():
            if root.find(SS + name) is None:
                selector = parse_selector(f"simservs/{name}", "", [SIMSERVS])
                element = f'<{name} active="true">{content}</{name}>'
                data = Document(data).put_element(selector, element.encode(), habits)
    return data
