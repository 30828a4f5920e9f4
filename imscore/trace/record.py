"""Recording. Events hold references to the immutable messages; nothing is rendered here."""

from __future__ import annotations

from collections import OrderedDict
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

from imscore.sip import Message, Request

P_CSCF = "P-CSCF"
S_CSCF = "S-CSCF"

#: Events kept for one call. Later ones are only counted.
MAX_EVENTS = 2000


class Wire(Protocol):
    """The transport and the two addresses between which a message travelled."""

    @property
    def transport(self) -> str: ...
    @property
    def host(self) -> str: ...
    @property
    def port(self) -> int: ...
    @property
    def local_host(self) -> str: ...
    @property
    def local_port(self) -> int: ...


class Explained(Protocol):
    """The verdict on one initial filter criterion."""

    @property
    def priority(self) -> int: ...
    @property
    def server_name(self) -> str: ...
    @property
    def matched(self) -> bool: ...
    @property
    def why(self) -> str: ...


class Hop(NamedTuple):
    """A message passed from one lane to another.

    Lanes are the two CSCFs, a built-in service ("cdiv") and, on the far side of a `wire`,
    a phone ("alice"), an outside application server or a peer. The core sent the message if the
    source of a wire hop is a CSCF. The phones of one user share a name; their wires differ.
    """

    time: float
    source: str
    target: str
    message: Message
    wire: Wire | None = None


class Note(NamedTuple):
    """A decision in plain words, with the clause that asks for it."""

    time: float
    lane: str
    text: str
    clause: str = ""


class Check(NamedTuple):
    """One iFC was evaluated for a served user in a session case ("originating", ...)."""

    time: float
    user: str
    case: str
    verdict: Explained


Event = Hop | Note | Check

#: A call has some hundred events and few are ever read, so they are noted as plain tuples.
_KIND_BY_LENGTH: dict[int, Any] = {len(kind._fields): kind for kind in (Hop, Check)}


class Trace:
    """The story of one call, registration or other request, across diversions and transfers."""

    __slots__ = (
        "_holds", "_now", "_parts", "_rows", "_story", "answered", "callee", "caller", "dropped",
        "ended", "id", "outcome", "request", "started", "status",
    )  # fmt: skip

    def __init__(self, id: str, request: Request, now: Callable[[], float]) -> None:
        self.id = id
        self.request = request
        self._now = now
        self._rows: list[Any] = []
        self.dropped = 0
        self.started = now()
        self.answered: float | None = None
        self.ended: float | None = None
        #: Who called whom, for people to read: "alice", "+15550123", "sip:x@example.com".
        self.caller = self.callee = ""
        #: The final status of the first request, and one line on how it went.
        self.status: int | None = None
        self.outcome = ""
        self._holds = 0
        self._story: Trace | None = None
        self._parts: tuple[Trace, ...] = ()

    @property
    def events(self) -> list[Event]:
        rows = self._rows
        for at, row in enumerate(rows):
            if type(row) is tuple:
                rows[at] = _KIND_BY_LENGTH[len(row)](*row)
        return rows

    @property
    def story(self) -> Trace:
        """The trace that this one has become part of, or itself."""
        return self._story.story if self._story else self

    def hold(self, count: int = 1) -> None:
        """Something is under way: the trace has not ended until each hold is released."""
        story = self.story if self._story else self
        story._holds += count
        story.ended = None if story._holds else self._now()

    def release(self) -> None:
        self.hold(-1)

    def join(self, story: Trace) -> None:
        """Become part of another trace, with what is recorded already and all that follows."""
        ours, story = self.story, story.story
        if ours is not story:
            story._rows[:] = sorted(story._rows + ours._rows, key=lambda row: row[0])[:MAX_EVENTS]
            story.hold(ours._holds)
            story._parts += (ours, *ours._parts)
            for part in (ours, *ours._parts):
                part._story, part._rows = story, story._rows

    def forget(self) -> None:
        """Nobody can ask for it any more, though its call may go on for long."""
        if not (self._story or self._parts):
            self._rows.clear()

    def hop(self, source: str, target: str, message: Message, wire: Wire | None = None) -> None:
        if len(self._rows) < MAX_EVENTS:
            self._rows.append((self._now(), source, target, message, wire))
        else:
            self.story.dropped += 1

    def check(self, user: str, case: str, verdict: Explained) -> None:
        if len(self._rows) < MAX_EVENTS:
            self._rows.append((self._now(), user, case, verdict))
        else:
            self.story.dropped += 1

    def note(self, lane: str, text: str, clause: str = "") -> None:
        if len(self._rows) < MAX_EVENTS:
            self._rows.append(Note(self._now(), lane, text, clause))
        else:
            self.story.dropped += 1

    def mark(self) -> object:
        """The present place, for `hop_after`. It stays true when another trace joins this one."""
        return self._rows[-1] if self._rows else None

    def hop_after(self, mark: object, source: str, target: str, message: Message) -> None:
        """Record a hop that turned out to matter only after later events were recorded."""
        rows = self._rows
        if len(rows) < MAX_EVENTS:
            at = next((n for n, row in enumerate(rows, 1) if row is mark), len(rows))
            time = rows[at][0] if at < len(rows) else self._now()
            rows.insert(at, Hop(time, source, target, message))


class Tracer:
    """The newest traces. Calls have their own quota, so that registrations cannot push them out.

    Nobody is told of a change: readers poll, and so cannot slow a call.
    """

    def __init__(self, now: Callable[[], float], keep: int = 500) -> None:
        self._now, self._keep = now, keep
        self._calls: OrderedDict[str, Trace] = OrderedDict()
        self._others: OrderedDict[str, Trace] = OrderedDict()
        self._count = 0

    def begin(self, request: Request) -> Trace:
        self._count += 1
        trace = Trace(str(self._count), request, self._now)
        kept = self._calls if request.method == "INVITE" else self._others
        kept[trace.id] = trace
        if len(kept) > self._keep:
            kept.popitem(last=False)[1].forget()
        return trace

    def merge(self, trace: Trace, story: Trace) -> None:
        """List `trace` no longer on its own, but as part of `story`. Its id still leads there."""
        trace.join(story)

    def get(self, id: str) -> Trace | None:
        trace = self._calls.get(id) or self._others.get(id)
        return trace and trace.story

    def newest_first(self) -> list[Trace]:
        traces = {trace.story for trace in (*self._calls.values(), *self._others.values())}
        return sorted(traces, key=lambda trace: int(trace.id), reverse=True)
