"""Staying in the path when the diverted-to user transfers the caller (TS 24.604 4.6.10)."""

from imscore.appserver import Call, Exchange
from imscore.sip import Response

#: Seconds for which a CDIV session identifier URI leads to the transfer target.
LIFETIME = 120


def stay_in_path(call: Call, exchange: Exchange) -> None:
    """Put a CDIV session identifier URI in the Refer-To of a REFER that asks for a transfer."""
    refer_to = exchange.request.address("Refer-To")
    if refer_to is None or (refer_to.uri.param("method") or "INVITE") != "INVITE":
        return
    if not (refer_to.uri.is_sip or refer_to.uri.scheme == "tel"):
        return
    target = refer_to.uri.without_headers().without_params("method")

    def invoked(transferred: Call) -> None:
        request = transferred.request.with_uri(target)
        if request.to.uri.user == identifier.uri.user:
            request = request.with_header("To", request.to.showing(target))
        transferred.note(f"the transferred call goes on to {target}", "TS 24.604 4.6.10.1.3")
        transferred.request = request

    def responded(response: Response) -> Response:
        if response.status >= 300:
            identifier.revoke()
        return response

    identifier = call.own_uri(invoked, LIFETIME)
    # Headers such as Replaces stay, for the transferee to put into its INVITE.
    shown = refer_to._replace(uri=identifier.uri._replace(headers=refer_to.uri.headers))
    exchange.request = exchange.request.with_header("Refer-To", shown)
    exchange.on_response(responded)
    call.note(f"{identifier.uri} now stands for the transfer target", "TS 24.604 4.6.10.1.2")
