"""A trace as text, for a terminal or a failing test."""

from math import inf
from textwrap import wrap

from imscore.trace.layout import Arrows, Checks, Detail, Lane, Row, lay_out
from imscore.trace.record import Trace
from imscore.trace.redact import message_lines, printable
from imscore.trace.words import aside, labels

_MARGIN = 12
_LANE_WIDTH = 16
_TEXT_WIDTH = 72


def render(trace: Trace, detail: Detail = "acted", *, messages: bool = False) -> str:
    """The ladder, and with `messages` the full text of each message under its row."""
    lanes, rows = parts(trace, detail, messages)
    dropped = f"{trace.dropped} later events were not kept.\n" if trace.dropped else ""
    return f"{headline(trace)}\n\n{lanes}{rows}{dropped}"


def parts(trace: Trace, detail: Detail, messages: bool, after: float = -inf) -> tuple[str, str]:
    """The names of the lanes, and the rows of what has happened since the time `after`."""
    lanes, rows = lay_out(trace, detail, after)
    columns = {lane: _MARGIN + place * _LANE_WIDTH for place, lane in enumerate(lanes)}
    heading = [_heading([lane.name for lane in lanes])]
    if any(lane.address for lane in lanes):
        heading.append(_heading([lane.short_address for lane in lanes]))
    lines = []
    for row in rows:
        first, *rest = _draw(row, columns)
        lines += [f"{row.time - trace.started:7.3f}".ljust(_MARGIN) + first[_MARGIN:], *rest]
        if messages and isinstance(row, Arrows):
            text = message_lines(row.arrows[-1].hop.message)
            lines += ["", *(" " * _MARGIN + line for line in text), ""]
    return _joined(heading), _joined(lines)


def headline(trace: Trace) -> str:
    outcome = trace.outcome or str(trace.status or "in progress")
    return printable(
        f"#{trace.id} {trace.request.method} {trace.caller} -> {trace.callee}: {outcome}"
    )


def _heading(names: list[str]) -> str:
    cells = (name[: _LANE_WIDTH - 1].center(_LANE_WIDTH) for name in names)
    return " " * (_MARGIN - _LANE_WIDTH // 2 + 1) + "".join(cells)


def _draw(row: Row, columns: dict[Lane, int]) -> list[str]:
    line = " " * _MARGIN + "|".ljust(_LANE_WIDTH) * (len(columns) - 1) + "|"
    if isinstance(row, Arrows):
        for arrow in row.arrows:
            start, end = columns[arrow.source], columns[arrow.target]
            room = abs(end - start) - 3
            names = labels(arrow.hop.message)
            name = next((name for name in names if len(name) <= room), names[-1][:room])
            shaft = name.center(room, "-")
            line = _put(line, min(start, end) + 1, f"-{shaft}>" if start < end else f"<{shaft}-")
        return [f"{line}  {aside(row.arrows[-1].hop.message)}"]
    is_checks = isinstance(row, Checks)
    text = row.text if isinstance(row, Checks) or not row.clause else f"{row.text} [{row.clause}]"
    marks = "?" if is_checks else "*"
    return [
        _put(line, columns[row.lane], f"{'|' if number else marks} {part} ")
        for number, part in enumerate(wrap(text, _TEXT_WIDTH, break_on_hyphens=False) or [""])
    ]


def _put(line: str, at: int, text: str) -> str:
    return line[:at] + text + line[at + len(text) :]


def _joined(lines: list[str]) -> str:
    return "".join(line.rstrip() + "\n" for line in lines)
