"""Picking traces for a list."""

from collections.abc import Callable, Iterable, Iterator
from typing import Literal, get_args

from imscore.trace.record import Trace

#: Calls, messages and failed registrations; what is under way; what was refused; every request.
Show = Literal["calls", "active", "failed", "all"]
SHOWS: tuple[Show, ...] = get_args(Show)


def has_failed(trace: Trace) -> bool:
    """A first challenge is the way of things, and a caller who gives up was refused nothing."""
    return (trace.status or 0) >= 400 and trace.status != 487 and trace.outcome != "challenged"


def is_active(trace: Trace) -> bool:
    return trace.ended is None and trace.request.method == "INVITE"


def _is_notable(trace: Trace) -> bool:
    method = trace.request.method
    return method in ("INVITE", "MESSAGE") or (method == "REGISTER" and has_failed(trace))


_TESTS: dict[Show, Callable[[Trace], bool]] = {
    "calls": _is_notable,
    "active": is_active,
    "failed": has_failed,
    "all": lambda trace: True,
}


def search(traces: Iterable[Trace], show: Show = "calls", text: str = "") -> Iterator[Trace]:
    """Those that hold every word of `text`, in any case."""
    words = text.lower().split()[:16]
    for trace in filter(_TESTS[show], traces):
        known = _searchable(trace) if words else ""
        if all(word in known for word in words):
            yield trace


def _searchable(trace: Trace) -> str:
    request = trace.request
    headers = (request.get(name) or "" for name in ("Call-ID", "From"))
    told = (f"#{trace.id}", request.method, trace.caller, trace.callee, trace.outcome)
    return " ".join([*told, str(trace.status or ""), *headers]).lower()
