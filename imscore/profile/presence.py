"""What a user is doing, as published in PIDF (RFC 3863) with RPID (RFC 4480)."""

from imscore.profile import xml

_PIDF = "{urn:ietf:params:xml:ns:pidf}"
_RPID = "{urn:ietf:params:xml:ns:pidf:rpid}"


def activities(pidf: bytes) -> frozenset[str]:
    """The names of the activities, such as `meeting`; for `<other>`, its text."""
    root = xml.parse(pidf)
    if root.tag != _PIDF + "presence":
        raise xml.XmlError("the root element must be PIDF's <presence>")
    found = {
        xml.text(activity) if activity.tag == _RPID + "other" else xml.name(activity)
        for group in root.iter(_RPID + "activities")
        for activity in xml.children(group)
        if activity.tag != _RPID + "note"
    }
    return frozenset(found - {""})
