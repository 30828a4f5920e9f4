"""History-Info (RFC 7044) through one diversion, and who may see which entry."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress

from imscore.appserver import Call, Network, Role
from imscore.profile.policy import diversions
from imscore.sip import HistoryEntry, Request, Response, SipSyntaxError, Uri, Value
from imscore.sip.address import ANONYMOUS
from imscore.sip.values import reason
from imscore_cdiv.rules import Kind, Options, Reveal

#: The newest diversions that a softphone is told of.
MAX_DIVERSION_HEADERS = 5

#: The responses that carry History-Info back to the caller (4.5.2.7).
_RETURNING = (180, 181, 200)
_PORTABILITY = re.compile(r";(?:npdi|rn|rn-context)(?:=[^;]*)?(?=;|$)", re.I)
#: A cause value as the reason of a Diversion header (RFC 5806).
_DIVERSION_REASONS = {
    302: "unconditional",
    486: "user-busy",
    408: "no-answer",
    480: "deflection",
    487: "deflection",
    503: "unavailable",
    404: "unknown",
}


class Retargeting:
    """One diversion, as the diverted-to user and the caller get to see it."""

    def __init__(
        self,
        network: Network,
        call: Call,
        target: Uri,
        kind: Kind,
        options: Options,
        cause: Response | None,
    ) -> None:
        """`cause` is the served user's response, where the diversion is based on one."""
        self._call, self._domain = call, network.domain
        self.target, self.kind, self.options = target, kind, options
        self._oir = network.wants_privacy(call.user, Role.CALLER)
        self._tir = network.wants_privacy(call.user, Role.CALLEE)
        *earlier, served = self._up_to_served_user()
        served = served.with_uri(_without_portability(served.uri))
        if cause:
            served = _with_reasons(served, cause, self._domain)
        diverted_to = served.child(target.with_param("cause", str(kind.value)), "mp")
        self._served, self._diverted_to = served, diverted_to
        self._entries = [*earlier, served, diverted_to]

    @property
    def hides_callee(self) -> bool:
        reveal = self.options.target_to_caller
        is_gruu = self.target.param("gr") is not None
        return reveal is Reveal.NO or (reveal is Reveal.NOT_AS_GRUU and is_gruu)

    def request(self) -> Request:
        """The INVITE for the diverted-to user (4.5.2.6.2)."""
        request = self._call.request.with_uri(self._diverted_to.uri).without("P-Called-Party-ID")
        reveal = Reveal.NO if self._oir else self.options.served_user_to_target
        to = request.to
        if reveal is Reveal.NO:
            request = request.with_header("To", to.showing(self.target))
        elif reveal is Reveal.NOT_AS_GRUU and to.uri.param("gr") is not None:
            request = request.with_header("To", to.showing(self._call.identity, to.name))
        return request.with_list("History-Info", self._showing_served_user(self._entries, reveal))

    def notification(self, tag: str = "") -> Response:
        """The 181 (4.5.2.6.4). It never shows the diverted-to user, whose TIR is not known."""
        call = self._call
        *entries, last = self._for_caller(self._entries)
        identities = [f"<{uri}>" for uri in call.user.asserted(call.identity)]
        response = call.request.response(181, tag=tag).with_list("P-Asserted-Identity", identities)
        if self._tir or self.options.served_user_to_caller is Reveal.NO:
            response = response.with_privacy("id")
        return response.with_list("History-Info", [*entries, last.made_private(self._domain)])

    def response(self, response: Response) -> Response:
        """A response of the diverted-to user, on its way to the caller (4.6.2, 4.6.3)."""
        if entries := returned(response, self._entries, self._domain):
            response = response.with_list("History-Info", self._for_caller(entries))
        if self._tir or self.options.target_to_caller is Reveal.NO:
            response = response.with_privacy("id")
        return response

    def _up_to_served_user(self) -> list[HistoryEntry]:
        """The received entries, and one for the served user unless that is the last already."""
        request = self._call.request
        entries = request.history_info
        if not entries:
            return [HistoryEntry(request.uri, (("index", "1"),))]
        last = entries[-1]
        if last.index and (self._call.user.owns(last.uri) or last.uri.bare == request.uri.bare):
            return entries
        return [*entries, HistoryEntry(request.uri, (("index", f"{last.index or 1}.1"),))]

    def _for_caller(self, entries: Sequence[HistoryEntry]) -> list[HistoryEntry]:
        options = self.options
        is_hidden = self._tir or options.served_user_to_target is Reveal.NO
        reveal = Reveal.NO if is_hidden else options.served_user_to_caller
        return [
            _shown(entry, options.target_to_caller, self._domain)
            if _descends(entry, self._diverted_to)
            else entry
            for entry in self._showing_served_user(entries, reveal)
        ]

    def _showing_served_user(
        self, entries: Sequence[HistoryEntry], reveal: Reveal
    ) -> list[HistoryEntry]:
        call = self._call
        return [
            _shown(entry, reveal, self._domain, call.identity)
            if entry.index == self._served.index or call.user.owns(entry.uri)
            else entry
            for entry in entries
        ]


def returned(response: Response, stored: Sequence[HistoryEntry], domain: str) -> list[HistoryEntry]:
    """The History-Info for a response (4.5.2.7): its own, or else the stored one.

    If the responder's identity is withheld, so are the last stored entry and all below it. After
    a further diversion the responder is somebody else, whose own server has marked the entries.
    """
    try:
        entries = response.history_info
    except SipSyntaxError:
        entries = list(stored)
    if not entries and response.status in _RETURNING:
        entries = list(stored)
    if not response.withholds_identity or len(diversions(entries)) > len(diversions(stored)):
        return entries
    return [e.made_private(domain) if _descends(e, stored[-1]) else e for e in entries]


def with_diversion_header(request: Request) -> Request:
    """For phones that read only RFC 5806: the diverting users who may be shown, newest first."""
    if not request.privacy.isdisjoint(("history", "header")):
        return request
    entries = request.history_info
    by_index, values = {entry.index: entry for entry in entries}, []
    for entry in diversions(entries[1:])[::-1][:MAX_DIVERSION_HEADERS]:
        diverting = by_index.get(entry.mp or "") or entries[entries.index(entry, 1) - 1]
        if not diverting.is_private and diverting.uri.host != ANONYMOUS.uri.host:
            uri = diverting.uri.without_headers().without_params("cause", "target")
            values.append(f"<{uri}>;reason={_DIVERSION_REASONS[entry.cause or 0]};counter=1")
    known = {entry.uri.bare for entry in entries}
    with suppress(SipSyntaxError):  # another network's, for diversions that left no History-Info
        values += [str(a) for a in request.addresses("Diversion") if a.uri.bare not in known]
    return request.with_header("Diversion", *values)


def _descends(entry: HistoryEntry, ancestor: HistoryEntry) -> bool:
    return f"{entry.index}.".startswith(f"{ancestor.index}.")


def _shown(
    entry: HistoryEntry, reveal: Reveal, domain: str, identity: Uri | None = None
) -> HistoryEntry:
    """`identity` is the public identity behind a GRUU. A temporary one does not tell it."""
    uri, gruu = entry.uri, entry.uri.param("gr")
    if reveal is Reveal.YES or (reveal is Reveal.NOT_AS_GRUU and gruu is None):
        return entry
    if reveal is Reveal.NOT_AS_GRUU and gruu:
        return entry.with_uri(uri.without_params("gr"))
    if reveal is Reveal.NOT_AS_GRUU and identity:
        return entry.with_uri(uri._replace(user=identity.user).without_params("gr"))
    return entry.made_private(domain)


def _without_portability(uri: Uri) -> Uri:
    """Without the parameters of RFC 4694, which a SIP URI has in its user part."""
    uri = uri.without_params("rn", "rn-context", "npdi")
    return uri._replace(user=_PORTABILITY.sub("", uri.user))


def _with_reasons(entry: HistoryEntry, response: Response, domain: str) -> HistoryEntry:
    """RFC 7044 10.2: the status, then the response's own causes in other protocols."""
    reasons = {"SIP": reason(response.status)}
    try:
        given = [Value.parse(text) for text in response.values("Reason")[:4]]
    except SipSyntaxError:
        given = []
    for value in given:
        if re.fullmatch(r"[\w.-]{1,20} [0-9]{1,5}", f"{value.word} {value.param('cause')}", re.A):
            reasons.setdefault(value.word.upper(), f"{value.word};cause={value.param('cause')}")
    uri = entry.uri.as_sip(domain)
    kept = [header for header in uri.headers if header[0].lower() != "reason"]
    headers = (*kept, *(("Reason", text) for text in reasons.values()))
    return entry.with_uri(uri._replace(headers=headers))
