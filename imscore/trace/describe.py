"""A trace as JSON values, for the admin API."""

from collections.abc import Iterator
from datetime import UTC, datetime

from imscore.sip import Address, SipSyntaxError
from imscore.trace.changes import arrivals, compare
from imscore.trace.record import Check, Hop, Note, Trace
from imscore.trace.redact import printable, redacted
from imscore.trace.words import address


def timestamp(time: float | None) -> str | None:
    if time is None:
        return None
    return datetime.fromtimestamp(time, UTC).isoformat(timespec="milliseconds")[:-6] + "Z"


def caller_name(trace: Trace) -> str:
    """The display name in From. A request that was refused may have none that can be read."""
    try:
        return printable(Address.parse(trace.request.get("From") or "").name[:80])
    except SipSyntaxError:
        return ""


def summary(trace: Trace) -> dict[str, object]:
    return {
        "id": trace.id,
        "method": printable(trace.request.method),
        "call_id": printable(trace.request.get("Call-ID") or ""),
        "caller": printable(trace.caller),
        "caller_name": caller_name(trace),
        "callee": printable(trace.callee),
        "status": trace.status,
        "outcome": printable(trace.outcome),
        "started": timestamp(trace.started),
        "answered": timestamp(trace.answered),
        "ended": timestamp(trace.ended),
        "events_kept": len(trace.events),
        "events_dropped": trace.dropped,
    }


def events(trace: Trace) -> Iterator[dict[str, object]]:
    """Every hop, decision and iFC verdict so far, each rendered only when it is asked for."""
    so_far = list(trace.events)
    arrived = arrivals(so_far)
    for index, event in enumerate(so_far):
        if isinstance(event, Hop):
            described = _hop(event, arrived.get(index))
        else:
            described = _note(event) if isinstance(event, Note) else _check(event)
        yield {"time": timestamp(event.time), **described}


def _hop(hop: Hop, arrival: Hop | None) -> dict[str, object]:
    lines = compare(hop, arrival) if arrival and arrival.message is not hop.message else []
    return {
        "type": "hop",
        "from": printable(hop.source),
        "to": printable(hop.target),
        "wire": hop.wire and {"transport": hop.wire.transport, "address": printable(address(hop))},
        "message": redacted(hop.message).decode("utf-8", "backslashreplace"),
        "added": [line.text for line in lines if line.change == "added"],
        "removed": [line.text for line in lines if line.change == "removed"],
    }


def _note(note: Note) -> dict[str, object]:
    return {
        "type": "decision",
        "by": printable(note.lane),
        "text": printable(note.text),
        "clause": printable(note.clause),
    }


def _check(check: Check) -> dict[str, object]:
    return {
        "type": "ifc",
        "user": printable(check.user),
        "session_case": check.case,
        "priority": check.verdict.priority,
        "server": printable(check.verdict.server_name),
        "matched": check.verdict.matched,
        "why": printable(check.verdict.why),
    }
