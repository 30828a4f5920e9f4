"""What may cross the border of the trust domain (TS 24.229 4.4, RFC 3325, RFC 3323, RFC 7044).

`inbound`, `outbound` and `onward` return fresh headers, which the caller finishes into a message.
"""

from collections.abc import Iterable
from contextlib import suppress

from imscore.cscf.edge import loops
from imscore.cscf.edge.party import Party
from imscore.cscf.refusal import Refusal
from imscore.sip import Message, Request, Response, SipSyntaxError, Uri, Value
from imscore.sip.address import ANONYMOUS
from imscore.sip.digest import parse_digest
from imscore.sip.message import WITHHOLDING, Headers

TOKEN_CAPABILITY = "+g.3gpp.registration-token"

_INSIDE_ONLY = frozenset(
    {
        "P-Served-User",
        "P-Asserted-Service",
        "P-Charging-Vector",
        "P-Charging-Function-Addresses",
        "P-Visited-Network-ID",
        "P-Profile-Key",
        "Remote-Party-ID",
    }
)
_CLAIMS = _INSIDE_ONLY | {"P-Asserted-Identity", "P-Called-Party-ID", "Feature-Caps"}
_FOR_THE_EDGE = frozenset({"P-Preferred-Identity"})  # RFC 3325 6
_FOR_THE_FIRST_HOP = {"Security-Client", "Security-Verify", "Route"}

_NOT_FROM = {
    "phone": _CLAIMS | _FOR_THE_FIRST_HOP | {"P-Preferred-Identity", "Diversion"},
    "peer": _CLAIMS | {"Additional-Identity", "P-Preferred-Identity", "Route"},
}
_LOCATION = {"P-Access-Network-Info", "Cellular-Network-Info"}
_NOT_TO = {
    "phone": _INSIDE_ONLY | _LOCATION | {"P-Preferred-Service"},
    "peer": _INSIDE_ONLY | _LOCATION | {"P-Preferred-Service", "Additional-Identity"},
}

#: RFC 3323 5.3, and Referred-By (TS 24.629 4.5.2.4.1.2.3). From is the privacy service's matter.
_PERSONAL = frozenset(
    {"Subject", "Call-Info", "Organization", "User-Agent", "Reply-To", "In-Reply-To", "Referred-By"}
)
#: Not `session`, since media goes directly between the phones.
_PRIVACY_GIVEN = WITHHOLDING | {"history", "none", "critical"}


def check_privacy(request: Request) -> None:
    """RFC 3323 5: with `critical` the sender would rather not be put through than be exposed."""
    if "critical" in request.privacy and (lacking := request.privacy - _PRIVACY_GIVEN):
        raise Refusal(500, f"the core cannot give this privacy: {', '.join(sorted(lacking))}")


def check_proxy_require(request: Request) -> None:
    """RFC 3261 16.3 step 5."""
    if unknown := [tag for tag in request.values("Proxy-Require") if tag.lower() != "privacy"]:
        why = "an extension in Proxy-Require is not supported"
        raise Refusal(420, why, {"Unsupported": ", ".join(unknown)})


def inbound(message: Message, sender: Party) -> Headers:
    """The headers that are believed."""
    if sender.trusted:
        return _without(message.headers, _FOR_THE_EDGE)
    return _without(message.headers, _NOT_FROM[sender.kind])


def outbound(message: Message, receiver: Party) -> Headers:
    """The headers that the receiver may see, with privacy applied."""
    if receiver.kind == "server":
        return message.headers.copy()
    headers = _without(message.headers, frozenset() if receiver.trusted else _NOT_TO[receiver.kind])
    if "Feature-Caps" in headers:
        drop_registration_token(headers)
    if receiver.trusted:
        return headers
    privacy = message.privacy
    if privacy:  # RFC 3323 4.3: it is served here, and no other option tag is let in
        headers.pop("Proxy-Require", None)
    if privacy and not WITHHOLDING.isdisjoint(privacy):
        # The Privacy header itself stays: it tells "withheld" from "unavailable".
        if not _hides_only_referrer(message):
            headers.pop("P-Asserted-Identity", None)
        if "header" in privacy:  # RFC 3323 5.1. Responses get their Via back from the request.
            headers.pop("Via", None)
        if "user" in privacy:
            headers = _without(headers, _PERSONAL)
    if "History-Info" in headers:
        _anonymise_history(message, headers, "history" in privacy or "header" in privacy)
    if "history" in privacy:  # RFC 7044 10.1.2: it has been served
        del headers["Privacy"]
        if rest := privacy - {"history"}:
            headers["Privacy"] = (";".join(sorted(rest)),)
    return headers


def onward(request: Request, receiver: Party, realm: str) -> Headers:
    """As `outbound`, with all else that is done to any request that leaves the core."""
    headers = outbound(request, receiver)
    loops.count_hop(headers)
    if "Authorization" in headers and not receiver.trusted:
        _drop_credentials(headers, "Authorization", realm)
    if "Proxy-Authorization" in headers:
        _drop_credentials(headers, "Proxy-Authorization", realm)
    if "Refer-To" in headers and receiver.device:
        receiver.device.readdress(headers)
    return headers


def _drop_credentials(headers: Headers, name: str, realm: str) -> None:
    """A callee who passed the core's challenge off as their own could log in with the answer.

    Those for other realms go on to whoever has asked for them (RFC 3261 22.3).
    """
    lines = headers.pop(name)
    with suppress(SipSyntaxError):  # what cannot be read cannot be shown to be another's
        if others := tuple([line for line in lines if parse_digest(line).get("realm") != realm]):
            headers[name] = others


def asserting(identities: Iterable[Uri]) -> tuple[str, ...]:
    """The lines of P-Asserted-Identity."""
    return (f"<{'>, <'.join(map(str, identities))}>",)


def as_ours(response: Response) -> Response:
    """Another's 503, passed on, would say that this core is unavailable (RFC 3261 16.7)."""
    return response.with_status(500).without("Retry-After") if response.status == 503 else response


def drop_psap_callback(headers: Headers) -> bool:
    """RFC 7090 5.3. Whether there was such a mark."""
    marked = "Priority" in headers and "psap-callback" in " ".join(headers["Priority"]).lower()
    if marked:
        del headers["Priority"]
    return marked


def registration_token(message: Message) -> str | None:
    """RFC 3840 puts a string in angle brackets, but some servers leave them out."""
    for item in message.values("Feature-Caps"):
        if token := Value.parse(item).param(TOKEN_CAPABILITY):
            return token.strip("<>")
    return None


def drop_registration_token(headers: Headers) -> None:
    """Other capabilities stay, unless they share a line with it."""
    lines = headers.pop("Feature-Caps", ())
    if others := tuple([line for line in lines if TOKEN_CAPABILITY not in line.lower()]):
        headers["Feature-Caps"] = others


def _hides_only_referrer(message: Message) -> bool:
    """In a transferred call from a caller who is named, `user` is the transferor's privacy."""
    return (
        isinstance(message, Request)
        and message.method == "INVITE"
        and message.privacy & WITHHOLDING == {"user"}
        and "Referred-By" in message
        and not message.to.tag
        and message.from_.uri.host.lower() != ANONYMOUS.uri.host
    )


def _without(headers: Headers, names: frozenset[str]) -> Headers:
    kept = headers.copy()
    for name in names.intersection(headers):
        del kept[name]
    return kept


def _anonymise_history(message: Message, headers: Headers, wholly: bool) -> None:
    try:
        entries = message.history_info
    except SipSyntaxError:
        del headers["History-Info"]  # what cannot be read cannot be shown to be public
        return
    if wholly or any(entry.is_private for entry in entries):
        shown = (entry.anonymised() if wholly or entry.is_private else entry for entry in entries)
        headers["History-Info"] = (", ".join(map(str, shown)),)
