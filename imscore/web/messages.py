"""Reading a request and writing a reply."""

from typing import Any
from urllib.parse import unquote

from twisted.web.iweb import IRequest
from werkzeug.exceptions import HTTPException

PLAIN_TEXT = "text/plain; charset=utf-8"


class HttpError(HTTPException):
    """A refusal. Unless the application handles it, Klein sends `why` as plain text."""

    code: int

    def __init__(self, status: int, why: str) -> None:
        super().__init__(why)
        self.code, self.why = status, why

    def get_body(self, environ: Any = None, scope: Any = None) -> str:
        return self.why.encode(errors="replace").decode() + "\n"

    def get_headers(self, environ: Any = None, scope: Any = None) -> list[tuple[str, str]]:
        return [("Content-Type", PLAIN_TEXT)]


def header_of(request: IRequest, name: str) -> str:
    """All values of a header, joined by commas; empty when it is absent."""
    values = request.requestHeaders.getRawHeaders(name.encode(), [])
    return b", ".join(values).decode("utf-8", "replace")


def media_type_of(request: IRequest) -> str:
    """Content-Type in lower case and without parameters."""
    return header_of(request, "Content-Type").partition(";")[0].strip().lower()


def body_of(request: IRequest) -> bytes:
    request.content.seek(0)
    body: bytes = request.content.read()
    return body


def segments_of(request: IRequest) -> list[str]:
    """The path, split before it is unescaped: `%2F` stays in its segment, and `+` is no space."""
    return [unquote(segment) for segment in request.path.decode().split("/")[1:]]


def reply(
    request: IRequest, status: int, body: bytes = b"", content_type: str = PLAIN_TEXT
) -> bytes:
    """Set the status and the headers that describe `body`; a route returns the result."""
    request.setResponseCode(status)
    if body:
        request.setHeader("Content-Type", content_type)
    if status not in (204, 304):
        request.setHeader("Content-Length", str(len(body)))
    return body
