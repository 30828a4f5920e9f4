"""PUBLISH of presence (RFC 3903), kept in memory for the presence-status condition."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

from imscore.cscf.refusal import Refusal
from imscore.cscf.registration.extensions import check_required
from imscore.profile.presence import activities
from imscore.profile.xml import XmlError
from imscore.sip.grammar import number
from imscore.sip.message import new_token

if TYPE_CHECKING:
    from imscore.cscf.routing.link import Link
    from imscore.profile.subscriber import Subscriber
    from imscore.sip import Request

PIDF = "application/pidf+xml"
MAX_EXPIRES = 86400
#: For one user. Beyond it the oldest goes.
MAX_PUBLICATIONS = 16


class Publication(NamedTuple):
    activities: frozenset[str]
    expires_at: float


class Presence:
    def __init__(self, now: Callable[[], float]) -> None:
        self._now = now
        self._published: dict[str, dict[str, Publication]] = {}

    def activities(self, user: str) -> frozenset[str]:
        return frozenset().union(*(each.activities for each in self._live(user).values()))

    def publish(self, user: Subscriber, request: Request, link: Link) -> None:
        if not any(user.owns(each.uri) for each in request.addresses("P-Asserted-Identity")):
            raise Refusal(403, "users publish only their own presence")
        check_required(request)
        seconds = min(number(request.get("Expires") or "3600", "Expires"), MAX_EXPIRES)
        live, etag = self._live(user.user), request.get("SIP-If-Match")
        if etag is not None and etag not in live:
            raise Refusal(412, "SIP-If-Match names no current publication")
        state = live[etag].activities if etag and not request.body else _read(request)
        live.pop(etag or "", None)
        etag = new_token()
        if seconds:
            live[etag] = Publication(state, self._now() + seconds)
        self._published[user.user] = dict(list(live.items())[-MAX_PUBLICATIONS:])
        link.respond(request.response(200).with_headers({"SIP-ETag": etag, "Expires": seconds}))

    def _live(self, user: str) -> dict[str, Publication]:
        published, now = self._published.get(user, {}), self._now()
        return {etag: each for etag, each in published.items() if each.expires_at > now}


def _read(request: Request) -> frozenset[str]:
    if not request.body:
        raise Refusal(400, "a first PUBLISH needs a body")
    if request.content_type != PIDF:
        raise Refusal(415, "presence is published as PIDF", {"Accept": PIDF})
    try:
        return activities(request.body)
    except XmlError as error:
        raise Refusal(400, f"the PIDF cannot be read: {error}") from None
