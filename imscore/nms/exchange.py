"""One request of a user who has logged in, and its answer."""

from __future__ import annotations

from collections.abc import Sequence
from io import BytesIO
from urllib.parse import quote, unquote

from twisted.internet.defer import Deferred
from twisted.internet.interfaces import IReactorTime
from twisted.internet.task import deferLater
from twisted.web.iweb import IRequest
from werkzeug.datastructures import MIMEAccept
from werkzeug.exceptions import HTTPException
from werkzeug.formparser import MultiPartParser
from werkzeug.http import parse_accept_header, parse_options_header

from imscore.nms import wire
from imscore.nms.errors import RequestError, refused, unusable
from imscore.nms.wire import Content, Fields, Format
from imscore.store.calllog import Box
from imscore.web import body_of, header_of, media_type_of, reply

_MAX_PARTS = 16
_OFFERED: dict[Format, tuple[str, ...]] = {
    "JSON": ("application/json",),
    "XML": ("application/xml", "text/xml"),
}


class Exchange:
    def __init__(
        self, reactor: IReactorTime, request: IRequest, box: Box, path: str, secret: bytes
    ) -> None:
        self._reactor, self.request, self.box = reactor, request, box
        #: The key that signs cursors.
        self.secret = secret
        #: The URL of the box or of the user's channels, as the client reaches it.
        self.base = _origin(request) + path
        self.body_format: Format | None = None
        self.answer_format()  # refuse before anything is changed

    @property
    def now(self) -> float:
        return self._reactor.seconds()

    @property
    def client(self) -> str:
        return getattr(self.request.getClientAddress(), "host", "")

    @property
    def query(self) -> Fields:
        return _query(self.request)

    def read(self, root: str) -> Fields:
        data, media_type = body_of(self.request), media_type_of(self.request)
        if media_type == "multipart/form-data":
            data, media_type = self._root_fields(data), ""
        self.body_format = wire.format_of(data, media_type)
        return wire.decode(root, data, self.body_format)

    def answer_format(self) -> Format:
        return answer_format(self.request, self.body_format)

    def answer(
        self, root: str, content: Content | Sequence[Content] | str, status: int = 200
    ) -> bytes:
        return _send(self.request, status, root, content, self.answer_format())

    def created(self, root: str, content: Content, is_new: bool = True, url: str = "") -> bytes:
        """A request that was only repeated gets the same answer, with 200."""
        self.request.setHeader("Location", url or content["resourceURL"])
        return self.answer(root, content, 201 if is_new else 200)

    def done(self) -> bytes:
        return reply(self.request, 204)

    def pause(self) -> Deferred[None]:
        """Let the reactor serve calls."""
        return deferLater(self._reactor, 0)

    def _root_fields(self, data: bytes) -> bytes:
        boundary = parse_options_header(header_of(self.request, "Content-Type"))[1].get("boundary")
        parser = MultiPartParser(lambda *_, **__: BytesIO(), max_form_parts=_MAX_PARTS)
        try:
            form, files = parser.parse(BytesIO(data), (boundary or "").encode(), len(data))
        except (ValueError, HTTPException):
            raise unusable("body", "it is not multipart/form-data") from None
        parts = {name: text.encode() for name, text in form.items()}
        parts |= {name: file.read() for name, file in files.items()}
        if "root-fields" not in parts:
            raise unusable("root-fields", "it is required")
        fields = parts.pop("root-fields")
        if any(parts.values()):
            raise refused("an entry of the call log has no payload")
        return fields


def answer_format(request: IRequest, body_format: Format | None = None) -> Format:
    """By `resFormat`, else by Accept, else that of the request's body, else JSON."""
    usual = body_format or ("XML" if media_type_of(request).endswith("xml") else "JSON")
    if "resFormat" in (query := _query(request)):
        return query.choice("resFormat", tuple(_OFFERED), None)
    accept = parse_accept_header(header_of(request, "Accept") or "*/*", MIMEAccept)
    ranges = MIMEAccept([(value.partition(";")[0], quality) for value, quality in accept])
    wanted = {format: max(map(ranges.quality, types)) for format, types in _OFFERED.items()}
    best = max(wanted, key=lambda format: (wanted[format], format == usual))
    if not wanted[best]:
        raise unusable("Accept", "only application/json and application/xml are offered", 406)
    return best


def refuse(request: IRequest, error: RequestError) -> bytes:
    try:
        format = answer_format(request)
    except RequestError:
        format = "JSON"
    return _send(request, error.status, "requestError", error.content, format)


def escaped(segment: str) -> str:
    return quote(segment, safe="")


def id_in(url: str, collection: str) -> str:
    """The id in a URL that ends in `/collection/id`, else ""."""
    front, _, id = url.rstrip("/").rpartition("/")
    return unquote(id) if front.endswith(f"/{collection}") else ""


def _send(
    request: IRequest,
    status: int,
    root: str,
    content: Content | Sequence[Content] | str,
    format: Format,
) -> bytes:
    request.setHeader("Cache-Control", "no-store")
    return reply(request, status, wire.encode(root, content, format), wire.MEDIA_TYPES[format])


def _query(request: IRequest) -> Fields:
    query = {
        name.decode(errors="replace"): [value.decode(errors="replace") for value in values]
        for name, values in (request.args or {}).items()
    }
    return Fields("query", query)


def _origin(request: IRequest) -> str:
    authority = header_of(request, "Host")
    if not authority:
        host, port = request.getHost().host, request.getHost().port
        authority = f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
    return f"{'https' if request.isSecure() else 'http'}://{authority}"
