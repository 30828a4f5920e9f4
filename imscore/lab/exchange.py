"""A request that a phone sent, and a message that it received."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from itertools import count
from typing import TYPE_CHECKING, Any, TypedDict, TypeVar, Unpack

from imscore.lab import proxy, refer
from imscore.lab.stage import staged
from imscore.sip import Message, Request, Response, digest, sdp

if TYPE_CHECKING:
    from imscore.lab.call import Call
    from imscore.lab.phone import Phone
    from imscore.stack import ServerTransaction

M = TypeVar("M", bound=Message)

_CHALLENGES = {
    401: ("WWW-Authenticate", "Authorization"),
    407: ("Proxy-Authenticate", "Proxy-Authorization"),
}
_MAX_CHALLENGES = 3


class Extras(TypedDict, total=False):
    """What a script may put on any message, in place of what the phone would."""

    #: None removes a header, and a list gives it several lines.
    headers: Mapping[str, object]
    body: bytes | str
    content_type: str


def dressed(message: M, extras: Extras) -> M:
    if unknown := extras.keys() - Extras.__annotations__.keys():
        raise TypeError(f"unexpected argument {min(unknown)!r}")
    if "body" in extras:
        body = extras["body"]
        body = body.encode() if isinstance(body, str) else body
        usual = sdp.MEDIA_TYPE if body.startswith(b"v=0") else "text/plain;charset=utf-8"
        message = message.with_body(extras.get("content_type", usual) if body else None, body)
    for name, value in extras.get("headers", {}).items():
        lines = value if isinstance(value, list) else [] if value is None else [value]
        message = message.with_header(name, *lines)
    return message


class Sent:
    """A request on its way. It is sent again with credentials if it is challenged."""

    def __init__(
        self,
        phone: Phone,
        request: Request,
        on_response: Callable[[Response], None],
        next_cseq: Callable[[], int] | None = None,
    ) -> None:
        self.final: Response | None = None
        self._phone, self._on_response = phone, on_response
        self._next_cseq = next_cseq or count(request.cseq.number + 1).__next__
        self._challenges = 0
        self._cancelled = False
        self._send(request)

    def cancel(self, reason: str | None = None) -> None:
        self._cancelled = True
        self._transaction.cancel(reason)

    def _send(self, request: Request) -> None:
        self.request = request
        self._transaction = self._phone.endpoint.send(request, self._phone.flow, self._responded)

    def _responded(self, response: Response) -> None:
        if response.status in _CHALLENGES and self._authenticate(response):
            return
        if response.is_final and self.final is None:
            self.final = response
        self._on_response(response)

    def _authenticate(self, response: Response) -> bool:
        phone, request = self._phone, self.request
        asking, answering = _CHALLENGES[response.status]
        if phone.password is None or self._cancelled or self._challenges == _MAX_CHALLENGES:
            return False
        for challenge in response.lines(asking):
            fields = digest.parse_digest(challenge)
            refused = self._challenges and fields.get("stale", "").lower() != "true"
            if fields and digest.algorithm_of(fields) in digest.ALGORITHMS and not refused:
                self._challenges += 1
                method, uri = request.method, str(request.uri)
                proof = digest.answer(
                    challenge, phone.login, phone.password, method, uri, request.body
                )
                cseq = f"{self._next_cseq()} {method}"
                self._send(request.with_headers({answering: proof, "CSeq": cseq}))
                return True
        return False


class Received:
    """A message as a phone got it. It has the message's attributes; a request can be answered."""

    def __init__(
        self,
        phone: Phone,
        message: Request | Response,
        call: Call | None = None,
        transaction: ServerTransaction | None = None,
    ) -> None:
        self.phone, self.stage = phone, phone.stage
        self.message, self.call, self.transaction = message, call, transaction

    def __getattr__(self, name: str) -> Any:
        return getattr(self.message, name)

    def __contains__(self, header: str) -> bool:
        return header in self.message

    def __bytes__(self) -> bytes:
        return bytes(self.message)

    def __str__(self) -> str:
        return str(self.message)

    def __repr__(self) -> str:
        message = self.message
        if isinstance(message, Request):
            return f"{message.method} {message.uri}"
        why = f" ({message.get('Warning')})" if "Warning" in message else ""
        return f"{message.status} {message.phrase} to {message.cseq.method}{why}"

    @property
    def text(self) -> str:
        return self.message.body.decode("utf-8", "replace")

    @staged
    def reply(self, status: int, *, tag: str = "", **extras: Unpack[Extras]) -> Received:
        """Respond. Another `tag` makes another early dialog, as if the request had forked."""
        transaction = self.transaction
        if transaction is None:
            raise ValueError(f"{self!r} cannot be replied to")
        if transaction.final is not None and not tag:
            if transaction.final == status and not extras:
                return self
            raise ValueError(f"{self!r} has had its {transaction.final} already")
        if self.call:
            self.call.uas.respond(transaction, status, tag, extras)
        else:
            transaction.respond(dressed(transaction.request.response(status, tag=tag), extras))
        return self

    def ring(self, **extras: Unpack[Extras]) -> Received:
        return self.reply(180, **extras)

    def answer(self, **extras: Unpack[Extras]) -> Call:
        self.reply(200, **extras)
        return self._call()

    @staged
    def notify(self, status: int, **extras: Unpack[Extras]) -> None:
        """Tell the sender of this REFER how the call that it asked for is going."""
        refer.notify(self._call(), self._request(), status, extras)

    @staged
    def follow(self, **extras: Unpack[Extras]) -> Call:
        """Accept this REFER, make the call that it asks for, and report on it."""
        self.reply(202)
        return refer.follow(self._call(), self._request(), extras)

    @staged
    def forward(self, request: Request | None = None, *, record_route: bool = False) -> None:
        """Act as a proxy: pass on this request, or a changed one, and pass back its responses."""
        assert self.transaction, f"{self!r} cannot be forwarded"
        proxy.forward(self.phone, self.transaction, request or self._request(), record_route)

    def _call(self) -> Call:
        if self.call is None:
            raise ValueError(f"{self!r} is not part of a call")
        return self.call

    def _request(self) -> Request:
        if not isinstance(self.message, Request):
            raise ValueError(f"{self!r} is not a request")
        return self.message
