"""Lanes and rows: the ladder that the text and the SVG both draw.

The caller stands on the left and every other party on the right, each side behind its own
P-CSCF as in the specifications' figures. So a message that passes straight through is one row.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from math import inf
from typing import Literal, NamedTuple, get_args

from imscore.sip import Message, Response
from imscore.trace.record import P_CSCF, S_CSCF, Check, Event, Hop, Note, Trace
from imscore.trace.redact import printable
from imscore.trace.words import address, brief, method_of, server

#: Only what crossed the wire; also the CSCFs and what services did; every visit and every iFC.
Detail = Literal["wire", "acted", "all"]
DETAILS: tuple[Detail, ...] = get_args(Detail)

CSCFS = (P_CSCF, S_CSCF)


class Lane(NamedTuple):
    """Lanes stand in the order of their `place`, then of their first appearance."""

    place: int
    kind: Literal["party", "cscf", "service"]
    name: str
    address: str = ""

    @property
    def short_address(self) -> str:
        """The transport and the port."""
        return self.address and f"{self.address.split()[0]} {self.address.rpartition(':')[2]}"


_NEAR_EDGE = Lane(1, "cscf", P_CSCF)
_SERVING = Lane(2, "cscf", S_CSCF)
_FAR_EDGE = Lane(4, "cscf", P_CSCF)
_WHOLE_CORE = Lane(2, "cscf", "imscore")


class Arrow(NamedTuple):
    event: int
    source: Lane
    target: Lane
    hop: Hop


class Arrows(NamedTuple):
    """One message on its way in one direction."""

    time: float
    arrows: list[Arrow]


class Remark(NamedTuple):
    time: float
    lane: Lane
    text: str
    clause: str


class Checks(NamedTuple):
    """Neighbouring iFC verdicts for one user and session case."""

    time: float
    lane: Lane
    checks: list[Check]

    @property
    def text(self) -> str:
        first = self.checks[0]
        if len(self.checks) == 1:
            verdict = first.verdict
            outcome = (
                f"{server(first)} {'matched' if verdict.matched else 'skipped'}: {verdict.why}"
            )
        else:
            matched = [server(check) for check in self.checks if check.verdict.matched]
            outcome = ", ".join(matched) or "none matched"
        return printable(f"iFC of {first.user}, {first.case}: {outcome}")


Row = Arrows | Remark | Checks


class Layout(NamedTuple):
    lanes: list[Lane]
    rows: list[Row]


def lay_out(trace: Trace, detail: Detail = "acted", after: float = -inf) -> Layout:
    """Every lane, and the rows of the events that are later than `after`."""
    events = trace.events
    ends = _ends(events)
    hidden = hidden_hops(events, detail)
    named = {lane.name: lane for pair in reversed(ends.values()) for lane in pair}
    edge = _NEAR_EDGE
    rows: list[Row] = []
    for index, event in enumerate(events):
        last = rows[-1] if rows and not rows[-1].time <= after < event.time else None
        if isinstance(event, Hop):
            source, target = ends[index]
            edge = next((lane for lane in (target, source) if lane.name == P_CSCF), edge)
            if index in hidden:
                continue
            if detail == "wire":
                source, target = (e if e.kind == "party" else _WHOLE_CORE for e in ends[index])
            arrow = Arrow(index, source, target, event)
            if isinstance(last, Arrows) and _continues(last.arrows[-1], arrow):
                last.arrows.append(arrow)
            else:
                rows.append(Arrows(event.time, [arrow]))
        elif detail == "wire":
            continue
        elif isinstance(event, Note):
            name = printable(event.lane)
            lane = edge if name == P_CSCF else named.get(name) or _inner(name)
            rows.append(Remark(event.time, lane, brief(event.text), printable(event.clause)))
        elif detail == "acted" and isinstance(last, Checks) and last.checks[0][1:3] == event[1:3]:
            last.checks.append(event)
        else:
            rows.append(Checks(event.time, _SERVING, [event]))
    lanes = dict.fromkeys(lane for row in rows for lane in _lanes(row))
    return Layout(
        sorted(lanes, key=lambda lane: lane.place), [row for row in rows if row.time > after]
    )


def hidden_hops(events: Sequence[Event], detail: Detail) -> set[int]:
    """The indexes of the hops that are not drawn at this detail."""
    if detail == "wire":
        return {n for n, hop in enumerate(events) if isinstance(hop, Hop) and not at_party(hop)}
    return _idle_visits(events) if detail == "acted" else set()


def kind(message: Message) -> tuple[int, str]:
    """The status (0 for a request) and the method: what no hop changes in passing a message on."""
    return (message.status if isinstance(message, Response) else 0, method_of(message))


def _is_same(one: Message, other: Message) -> bool:
    return one is other or (
        (one.start_line, one.headers, one.body) == (other.start_line, other.headers, other.body)
    )


def at_party(hop: Hop) -> bool:
    """Whether a hop enters or leaves the core. A built-in phone needs no wire for that."""
    return hop.wire is not None or S_CSCF not in (hop.source, hop.target)


def _inner(name: str) -> Lane:
    return _SERVING if name == S_CSCF else Lane(3, "service", name)


def _ends(events: Sequence[Event]) -> dict[int, tuple[Lane, Lane]]:
    """The two lanes of each hop, by its index among the events."""
    hops = {index: event for index, event in enumerate(events) if isinstance(event, Hop)}
    ends: dict[int, tuple[Lane, Lane]] = {}
    parties: dict[tuple[str, str], Lane] = {}
    edges: dict[int, Lane] = {}

    for index, hop in hops.items():
        if at_party(hop):
            outgoing = hop.source in CSCFS
            name, ours = (hop.target, hop.source) if outgoing else (hop.source, hop.target)
            wire = hop.wire
            key = printable(name), printable(f"{wire.transport} {address(hop)}") if wire else ""
            is_caller = not parties and not outgoing
            party = parties.setdefault(key, Lane(0 if is_caller else 5, "party", *key))
            core = _inner(printable(ours))
            if ours == P_CSCF:
                core = edges[index] = _FAR_EDGE if party.place else _NEAR_EDGE
            ends[index] = (core, party) if outgoing else (party, core)

    # Between the CSCFs, a message uses the edge by which it came in or will go out.
    inner = [index for index in hops if index not in ends]
    used: dict[int, Lane] = {}
    for inward in (True, False):
        seen: dict[tuple[int, str], Lane] = {}
        for index in hops if inward else reversed(hops):
            hop = hops[index]
            if index in edges and (hop.target == P_CSCF) == inward:
                seen[kind(hop.message)] = edges[index]
            elif index not in ends and (hop.source if inward else hop.target) == P_CSCF:
                used[index] = seen.get(kind(hop.message), _FAR_EDGE)
    for index in inner:
        source, target = (
            used[index] if name == P_CSCF else _inner(printable(name)) for name in hops[index][1:3]
        )
        ends[index] = source, target
    return ends


def _idle_visits(events: Sequence[Event]) -> set[int]:
    """The hops to and from a service that left a message as it was, and said nothing."""
    idle: set[int] = set()
    acted: set[str] = set()
    waiting: dict[str, tuple[int, Message]] = {}
    visits: list[tuple[int, str]] = []
    for index, event in enumerate(events):
        if isinstance(event, Note):
            acted.add(event.lane)
            waiting.pop(event.lane, None)
        elif isinstance(event, Hop) and not at_party(event):
            if event.target not in CSCFS:
                waiting[event.target] = index, event.message
                visits.append((index, event.target))
            elif event.source not in CSCFS:
                arrival = waiting.pop(event.source, None)
                if arrival and _is_same(arrival[1], event.message):
                    idle |= {arrival[0], index}
                else:
                    acted.add(event.source)
    return idle | {index for index, service in visits if service not in acted}


def _continues(first: Arrow, second: Arrow) -> bool:
    rightwards = first.source.place < first.target.place
    return (
        first.target == second.source
        and first.target.kind == "cscf"
        and rightwards == (second.source.place < second.target.place)
        and kind(first.hop.message) == kind(second.hop.message)
    )


def _lanes(row: Row) -> Iterator[Lane]:
    if isinstance(row, Arrows):
        for arrow in row.arrows:
            yield from (arrow.source, arrow.target)
    else:
        yield row.lane
