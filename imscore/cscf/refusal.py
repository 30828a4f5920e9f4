"""Refusing a request from wherever the reason comes to light."""

from twisted.logger import Logger

from imscore.sip import Request, Response, SipSyntaxError
from imscore.store import StoreError

_log = Logger(namespace="imscore")


class Refusal(Exception):
    def __init__(self, status: int, why: str, headers: dict[str, object] | None = None) -> None:
        super().__init__(why)
        self.status, self.why, self.headers = status, why, headers or {}


def refusal(request: Request, error: Exception) -> Response:
    """The response for an exception that is being handled. Unforeseen ones are logged."""
    if isinstance(error, Refusal):
        return request.response(error.status, error.why).with_headers(error.headers)
    if isinstance(error, SipSyntaxError):
        return request.response(400, str(error))
    if isinstance(error, StoreError):
        _log.error("{error}", error=error)
        why = "the core cannot write to its database"
        return request.response(500, why).with_header("Retry-After", 10)
    _log.failure("a {method} could not be handled", method=request.method)
    return request.response(500, "the core failed; its log says where")
