"""From a table of routes to a resource. Every request passes the gate, even one for no route."""

from collections.abc import Callable, Mapping
from inspect import isawaitable
from typing import Any, NamedTuple

from twisted.internet.defer import Deferred
from twisted.web import server
from twisted.web.resource import Resource
from werkzeug.exceptions import MethodNotAllowed, NotFound
from werkzeug.routing import Map, Rule

from imscore.console.exchange import Exchange
from imscore.console.gate import Gate
from imscore.console.refusal import REFUSALS, Refusal
from imscore.web import HttpError

#: The handlers by path and method. Each takes an Exchange and the path's variables.
Routes = Mapping[str, Mapping[str, Callable[..., Any]]]

_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
    ),
    "Cache-Control": "no-store",
    "Referrer-Policy": "same-origin",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Frame-Options": "DENY",
}


class Application(NamedTuple):
    routes: Routes
    #: Writes the answer to a request that was refused.
    refuse: Callable[[Exchange, Refusal], bytes]
    #: The routes that need no token.
    public: tuple[str, ...]
    is_pages: bool


class Router(Resource):
    isLeaf = True

    def __init__(self, application: Application, gate: Gate, refresh: Callable[[], None]) -> None:
        Resource.__init__(self)
        self._application, self._gate, self._refresh = application, gate, refresh
        rules = [Rule(path, endpoint=path) for path in application.routes]
        self._paths = Map(rules, strict_slashes=False, merge_slashes=False).bind("")

    def render(self, request: server.Request) -> int:
        for name, value in _HEADERS.items():
            request.setHeader(name, value)
        gone = request.notifyFinish().addErrback(lambda _: None)

        def send(body: bytes) -> None:
            if not gone.called:
                request.write(body)
                request.finish()

        answer = Deferred.fromCoroutine(self._answer(Exchange(request)))
        answer.addCallback(send).addErrback(request.processingFailed)
        return server.NOT_DONE_YET

    async def _answer(self, exchange: Exchange) -> bytes:
        try:
            handler, variables = self._route(exchange)
            answer = handler(exchange, **variables)
            body: bytes = await answer if isawaitable(answer) else answer
        except REFUSALS as error:
            return self._application.refuse(exchange, Refusal.of(error))
        return body

    def _route(self, exchange: Exchange) -> tuple[Callable[..., Any], Mapping[str, Any]]:
        application, request = self._application, exchange.request
        try:
            path, variables = self._paths.match(exchange.path.rstrip("/") or "/")
        except (NotFound, MethodNotAllowed):
            path, variables = "", {}
        if path not in application.public:
            self._gate.require(request, is_page=application.is_pages)
            self._refresh()
        if not path:
            raise HttpError(404, "Nothing is served at this path.")
        handlers, method = application.routes[path], request.method.decode("latin-1")
        if handler := handlers.get("GET" if method == "HEAD" else method):
            return handler, variables
        request.setHeader("Allow", ", ".join(handlers))
        raise HttpError(405, f"This path takes {', '.join(handlers)}.")
