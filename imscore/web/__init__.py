"""What the HTTP parts share: one port with its limits, plain replies, and the digest login."""

from imscore.web.login import Logins
from imscore.web.messages import HttpError, body_of, header_of, media_type_of, reply, segments_of
from imscore.web.site import Mounts, Site

__all__ = [
    "HttpError",
    "Logins",
    "Mounts",
    "Site",
    "body_of",
    "header_of",
    "media_type_of",
    "reply",
    "segments_of",
]
