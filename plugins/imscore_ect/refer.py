"""A REFER from the transferor, whether it came in the call's dialog or in one of its own."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable

from imscore.appserver import Branch, Call, Exchange, Follower, Leg
from imscore.sip import Request, Response
from imscore_ect.notifier import wants_reports

#: Sees the transferee's final response. True if it has answered the transferor itself.
OnFinal = Callable[[Response], bool]


class Refer(ABC):
    request: Request

    @abstractmethod
    def respond(self, response: Response) -> None: ...

    @abstractmethod
    def relay(self, request: Request, on_final: OnFinal) -> None:
        """Send it on to the transferee."""

    @abstractmethod
    def with_dialog(self, action: Callable[[Leg], None]) -> None:
        """Do something with the transferor's side of its dialog, as soon as there is one."""

    def accept(self, then: Callable[[Leg], None]) -> None:
        no_reports = None if wants_reports(self.request) else "false"
        self.respond(self.request.response(202).with_headers({"Refer-Sub": no_reports}))
        self.with_dialog(then)


class InDialog(Refer):
    def __init__(self, exchange: Exchange) -> None:
        self._exchange, self.request = exchange, exchange.request

    def respond(self, response: Response) -> None:
        self._exchange.respond(response)

    def relay(self, request: Request, on_final: OnFinal) -> None:
        self._exchange.request = request
        self._exchange.on_response(lambda each: None if each.is_final and on_final(each) else each)

    def with_dialog(self, action: Callable[[Leg], None]) -> None:
        action(self._exchange.sender)


class OutOfDialog(Follower, Refer):
    def __init__(self, call: Call, on_refer: Callable[[Refer], None]) -> None:
        """`on_refer` gets the transferor's further REFERs in the dialog that this one makes."""
        super().__init__(call)
        self.request, self._on_refer = call.request, on_refer
        self._on_final: OnFinal | None = None
        self._leg: Leg | None = None
        self._waiting: list[Callable[[Leg], None]] = []
        call.follow(self)

    def respond(self, response: Response) -> None:
        self.call.respond(response)

    def relay(self, request: Request, on_final: OnFinal) -> None:
        self.call.request, self._on_final = request, on_final

    def with_dialog(self, action: Callable[[Leg], None]) -> None:
        if self._leg:
            action(self._leg)
        else:
            self._waiting.append(action)

    def response(self, branch: Branch, response: Response) -> Response | None:
        is_answered = response.is_final and self._on_final and self._on_final(response)
        return None if is_answered else response

    def answered(self, leg: Leg) -> None:
        self._leg = leg
        while self._waiting:
            self._waiting.pop(0)(leg)

    def in_dialog(self, exchange: Exchange) -> None:
        if exchange.request.method == "REFER" and exchange.at_sender:
            self._on_refer(InDialog(exchange))
