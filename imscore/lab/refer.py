"""The side that receives a REFER (RFC 3515, RFC 3892)."""

from __future__ import annotations

from typing import TYPE_CHECKING

from imscore.sip import Request, Response
from imscore.sip.names import PHRASES

if TYPE_CHECKING:
    from imscore.lab.call import Call
    from imscore.lab.exchange import Extras


def notify(call: Call, refer: Request, status: int, extras: Extras) -> None:
    state = "active;expires=120" if status < 200 else "terminated;reason=noresource"
    headers = {"Event": f"refer;id={refer.cseq.number}", "Subscription-State": state}
    call.request(
        "NOTIFY",
        headers={**headers, **extras.get("headers", {})},
        body=extras.get("body", f"SIP/2.0 {status} {PHRASES.get(status, 'Unknown')}\r\n"),
        content_type=extras.get("content_type", "message/sipfrag"),
    )


def follow(call: Call, refer: Request, extras: Extras) -> Call:
    target = refer.address("Refer-To")
    if target is None:
        raise ValueError("the REFER has no Refer-To")
    headers: dict[str, object] = {"Referred-By": refer.get("Referred-By")}
    headers.update(target.uri.headers)
    headers.update(extras.get("headers", {}))
    extras = extras.copy()
    extras["headers"] = headers

    def report(final: Response) -> None:
        notify(call, refer, final.status, {})

    subscribed = (refer.get("Refer-Sub") or "").lower() != "false"
    if subscribed:
        notify(call, refer, 100, {})
    referred = call.phone.calls(target.uri.without_params("method"), **extras)
    if subscribed:
        referred.on_final = report
    return referred
