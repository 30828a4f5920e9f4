"""A phone in the part of an application server that proxies (TS 24.229 5.7.4).

Whatever it passes on goes to its server.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from imscore.sip import Request, Response

if TYPE_CHECKING:
    from imscore.lab.phone import Phone
    from imscore.stack import ServerTransaction


def is_routed_through(phone: Phone, request: Request) -> bool:
    route = request.address("Route")
    return route is not None and (route.uri.host.strip("[]"), route.uri.port) == phone.address


def onward(phone: Phone, request: Request) -> Request:
    if is_routed_through(phone, request):
        request = request.with_header("Route", *request.values("Route")[1:])
    return request.with_header("Max-Forwards", int(request.get("Max-Forwards") or 70) - 1)


def forward(
    phone: Phone, transaction: ServerTransaction, request: Request, record_route: bool
) -> None:
    def pass_back(response: Response) -> None:
        if response.status > 100:
            transaction.respond(response.with_header("Via", *response.values("Via")[1:]))
        phone.receive(response)

    def pass_cancel(cancel: Request) -> None:
        branch.cancel(cancel.get("Reason"))
        phone.receive(cancel)

    request = onward(phone, request)
    if record_route:
        own = f"<{phone.location._replace(user='').with_param('lr')}>"
        request = request.with_header("Record-Route", own, *request.lines("Record-Route"))
    branch = phone.endpoint.send(request, phone.flow, pass_back)
    transaction.on_cancel = pass_cancel
