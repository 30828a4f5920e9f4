"""The trace of each request, and its one line in the log."""

from collections import Counter

from twisted.logger import Logger

from imscore.cscf.chores import Chores
from imscore.cscf.home import Home
from imscore.sip import Request, Response
from imscore.sip.grammar import unquote
from imscore.trace.record import Trace, Tracer
from imscore.trace.redact import printable

#: Challenged requests whose trace is kept ready for the second attempt.
MAX_CHALLENGED = 1000

_log = Logger(namespace="imscore")


class Journal:
    def __init__(self, tracer: Tracer, home: Home, chores: Chores) -> None:
        self._tracer, self._home, self._chores = tracer, home, chores
        self._lines: list[str] = []
        self._challenged: dict[tuple[str, str], Trace] = {}
        self.counters: Counter[str] = Counter(
            calls=0, calls_answered=0, calls_shed=0, requests_refused=0
        )

    def open(self, request: Request) -> Trace:
        """A new trace, or that of the same request before it was challenged."""
        trace = self._challenged.pop((request.call_id, request.method), None)
        if trace is None:
            trace = self._tracer.begin(request)
            trace.caller = self._home.label(request.from_.uri)
            trace.callee = self._home.label(request.uri)
        trace.status, trace.outcome = None, ""
        trace.hold()
        return trace

    def close(self, trace: Trace, response: Response, success: str = "") -> None:
        """The request has its final response. `success` says what a 2xx has achieved."""
        request, status = trace.request, response.status
        trace.status = status
        trace.release()
        if status in (401, 407):
            trace.outcome = "challenged"
            self._challenged[request.call_id, request.method] = trace
            if len(self._challenged) > MAX_CHALLENGED:
                del self._challenged[next(iter(self._challenged))]
            return
        trace.outcome = success if status < 300 and success else described(response)
        if request.method == "INVITE":
            self.counters["calls"] += 1
            self.counters["calls_answered"] += status < 300
        self.counters["requests_refused"] += status >= 400 and status != 487
        if request.method == "REGISTER":
            self.log(f"REGISTER {trace.caller}: {trace.outcome}")
        else:
            kind = "call" if request.method == "INVITE" else request.method[:40]
            self.log(f"{kind} {trace.story.id} {trace.caller} -> {trace.callee}: {trace.outcome}")

    def log(self, line: str) -> None:
        self._lines.append(line)
        self._chores.do(self._write)

    def _write(self) -> None:
        lines, self._lines = self._lines, []
        for line in lines:
            _log.info("{printable_line}", printable_line=printable(line))


def described(response: Response) -> str:
    """The status, with the reason from the Warning if there is one."""
    warning = (response.get("Warning") or "").split(" ", 2)
    why = f" ({unquote(warning[2])[:300]})" if len(warning) == 3 else ""
    return f"{response.status} {response.phrase[:80]}{why}"
