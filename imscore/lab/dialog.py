"""One side's view of a dialog (RFC 3261 12)."""

from __future__ import annotations

from dataclasses import dataclass

from imscore.sip import Address, DialogId, Message, Request, Response, Uri

#: Methods whose requests, and whose positive responses, carry a Contact.
WITH_CONTACT = ("INVITE", "UPDATE", "SUBSCRIBE", "NOTIFY", "REFER")


@dataclass
class Dialog:
    call_id: str
    local: Address
    remote: Address
    target: Uri
    routes: list[str]
    remote_cseq: int = -1

    @staticmethod
    def as_client(request: Request, response: Response) -> Dialog:
        target = response.contact.uri if response.contact else request.uri
        routes = response.values("Record-Route")[::-1]
        return Dialog(request.call_id, request.from_, response.to, target, routes)

    @staticmethod
    def as_server(request: Request, tag: str) -> Dialog:
        local, target = request.to.with_param("tag", tag), (request.contact or request.from_).uri
        routes = request.values("Record-Route")
        return Dialog(request.call_id, local, request.from_, target, routes, request.cseq.number)

    @property
    def id(self) -> DialogId:
        return DialogId(self.call_id, self.local.tag, self.remote.tag)

    def request(self, method: str, cseq: int) -> Request:
        headers = {
            "Max-Forwards": 70,
            "From": self.local,
            "To": self.remote,
            "Call-ID": self.call_id,
            "CSeq": f"{cseq} {method}",
        }
        request = Request(method, self.target, {})
        return request.with_header("Route", *self.routes).with_headers(headers)

    def refresh_target(self, message: Message) -> None:
        if message.contact:
            self.target = message.contact.uri
