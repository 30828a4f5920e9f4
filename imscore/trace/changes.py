"""What a hop changed: a message as a lane sent it, against the same one as the lane received it."""

from collections import Counter
from collections.abc import Container, Sequence
from typing import Literal, NamedTuple

from imscore.trace.layout import CSCFS, at_party, kind
from imscore.trace.record import Event, Hop
from imscore.trace.redact import message_lines


class Line(NamedTuple):
    text: str
    change: Literal["kept", "added", "removed"] = "kept"


def arrivals(events: Sequence[Event], hidden: Container[int] = ()) -> dict[int, Hop]:
    """For each hop that passes a message on, by its index, the hop that brought that message."""
    found: dict[int, Hop] = {}
    received: dict[tuple[object, ...], Hop] = {}
    previous: Hop | None = None
    for index, hop in enumerate(events):
        if not isinstance(hop, Hop) or kind(hop.message)[0] == 100:  # 100 is never passed on
            continue
        if index in hidden:
            continue
        key = (kind(hop.message), hop.message.get("Call-ID"), hop.message.get("CSeq"))
        is_from_outside = at_party(hop) and hop.source not in CSCFS
        if previous and (previous.target, kind(previous.message)) == (hop.source, key[0]):
            found[index] = previous  # also where third-party call control renumbers it
        elif not is_from_outside and (hop.source, *key) in received:
            found[index] = received[hop.source, *key]
        received[hop.target, *key] = previous = hop
    return found


def compare(hop: Hop, arrival: Hop | None) -> list[Line]:
    """The lines of a hop's message. A removed line stands before the one that took its place."""
    new = message_lines(hop.message)
    if arrival is None or arrival.message is hop.message:
        return [Line(text) for text in new]
    old = message_lines(arrival.message)
    added = Counter(new) - Counter(old)
    removed: dict[str, list[Line]] = {}
    for text in (Counter(old) - Counter(new)).elements():
        removed.setdefault("" if text == old[0] else _name(text), []).append(Line(text, "removed"))
    lines: list[Line] = []
    for text in new:
        if added[text] > 0:
            added[text] -= 1
            lines += [*removed.pop(_name(text) if lines else "", []), Line(text, "added")]
        else:
            lines.append(Line(text))
    end_of_headers = next((at for at, line in enumerate(lines) if not line.text), len(lines))
    headers = {_name(text) for text in old[: old.index("") if "" in old else None]}
    for name, gone in removed.items():
        if name in headers:
            lines[end_of_headers:end_of_headers] = gone
            end_of_headers += len(gone)
        else:
            lines += gone
    return lines


def _name(line: str) -> str:
    """A header's name, or the type of an SDP line."""
    return line[:2] if line[1:2] == "=" else line.partition(":")[0]
