"""A trace as a picture.

Colours are presentation attributes, so a saved file stands alone, a page's stylesheet can
override them by class, and no Content-Security-Policy stands in the way of either.
"""

from html import escape
from itertools import groupby
from textwrap import wrap

from imscore.sip import Message, Response
from imscore.trace.ladder import headline
from imscore.trace.layout import Arrow, Arrows, Checks, Detail, Lane, Remark, lay_out
from imscore.trace.record import Trace
from imscore.trace.words import aside, labels

_FONT = "Inter, system-ui, -apple-system, 'Segoe UI', sans-serif"
_CHARACTER = 6.9  # a generous mean width at the size of the text
_LINE = 17
_GUTTER = 52
_WIDTH = 820
_NARROWEST_LANE = 104
_WIRE_LANE = 150
_HEADING = 58
_TITLE = 34
_REMARK_CHARACTERS = 84
_INK, _FAINT, _RULE = "#1b2333", "#5b667a", "#c9d0dc"
_TONES = {"request": "#2456d6", "progress": _FAINT, "success": "#0b7a47", "failure": "#c22f3c"}
_LANE_FILLS = {"party": "#dde7ff", "cscf": "#e3e7ee", "service": "#fdecc4"}


class Picture:
    """With a `link`, each arrow leads to that with the index of its hop added."""

    def __init__(self, trace: Trace, detail: Detail = "acted", *, link: str = "") -> None:
        self._trace, self._link = trace, link
        self._lanes, rows = lay_out(trace, detail)
        count = max(len(self._lanes), 1)
        self._step = max(_NARROWEST_LANE, (_WIDTH - _GUTTER) // count)
        if detail == "wire" and count > 2:  # no room is needed for remarks
            self._step = _WIRE_LANE
        self._width = _GUTTER + self._step * count
        self._x = {lane: _GUTTER + self._step * (n + 0.5) for n, lane in enumerate(self._lanes)}
        self._y = 6.0
        self._shapes: list[str] = []
        self._last_time = self._last_aside = ""
        for _, group in groupby(rows, lambda row: isinstance(row, Arrows) or (type(row), row.lane)):
            neighbours = list(group)
            for row in neighbours:
                if isinstance(row, Arrows):
                    self._arrows(row)
            self._remarks([row for row in neighbours if isinstance(row, Remark)])
            self._checks([row for row in neighbours if isinstance(row, Checks)])
        if trace.dropped:
            self._y += 2 * _LINE
            self._shapes.append(
                _text(_GUTTER, self._y, f"{trace.dropped} later events were not kept.", "faint")
            )
        self._y += 18

    def file(self) -> str:
        title = headline(self._trace)
        top = _TITLE + _HEADING
        content = (
            f'<title>{escape(title)}</title><rect width="100%" height="100%" fill="#fff"/>'
            + _text(12, 22, _shorten(title, self._width), "name")
            + f'<g transform="translate(0 {_TITLE})">{self._heading()}</g>'
            + f'<g transform="translate(0 {top})">{self._body()}</g>'
        )
        return self._svg(content, top + self._y) + "\n"

    def halves(self) -> tuple[str, str]:
        """The names of the lanes, and the rest: a page keeps the first in view."""
        return self._svg(self._heading(), _HEADING), self._svg(self._body(), self._y)

    def _svg(self, content: str, height: float) -> str:
        return (
            f'<svg xmlns="http://www.w3.org/2000/svg" width="{self._width}" height="{height:g}" '
            f'viewBox="0 0 {self._width} {height:g}" font-family="{_FONT}" font-size="12.5">'
            f"{content}</svg>"
        )

    def _heading(self) -> str:
        shapes = []
        width = min(self._step - 8, 170)
        for lane, x in self._x.items():
            below = "service" if lane.kind == "service" else _address(lane, width)
            title = escape(f"{lane.name} {lane.address}")
            shapes += [
                f'<g class="lane {lane.kind}"><title>{title}</title>',
                _box(x - width / 2, 8, width, 44, _LANE_FILLS[lane.kind]),
                _text(x, 27 if below else 35, _shorten(lane.name, width - 8), "name", "middle"),
                _text(x, 43, below, "small", "middle") + "</g>",
            ]
        return "".join(shapes)

    def _body(self) -> str:
        shapes = []
        if inside := [x for lane, x in self._x.items() if lane.kind != "party"]:
            left, width = min(inside) - 26, max(inside) - min(inside) + 52
            shapes.append(f'<g class="core">{_box(left, 0, width, self._y - 6, "#f4f6fa")}</g>')
        lifelines = "".join(f"M{x:g} 0V{self._y - 6:g}" for x in self._x.values())
        shapes.append(f'<path class="lifeline" d="{lifelines}" stroke="{_RULE}"/>')
        return "".join(shapes + self._shapes)

    def _arrows(self, row: Arrows) -> None:
        self._y += 27
        time = f"{row.time - self._trace.started:.2f} s"
        if time != self._last_time:
            self._shapes.append(_text(_GUTTER + 6, self._y + 4, time, "small", "end"))
        self._last_time = time
        self._shapes += map(self._arrow, row.arrows)
        last = row.arrows[-1]
        text = aside(last.hop.message)
        if text and text != self._last_aside:
            self._y += 15
            text = _shorten(text, self._width - _GUTTER)
            middle = (self._x[last.source] + self._x[last.target]) / 2
            width = len(text) * _CHARACTER * 0.9
            centre = self._left(middle, width) + width / 2
            self._shapes.append(_text(centre, self._y, text, "small", "middle"))
            self._last_aside = text

    def _arrow(self, arrow: Arrow) -> str:
        start, end, y = self._x[arrow.source], self._x[arrow.target], self._y
        room, back = abs(end - start), -9 if start < end else 9
        names = labels(arrow.hop.message)
        fitting = (name for name in names if len(name) * _CHARACTER < room - 8)
        name = next(fitting, _shorten(names[-1], room))
        tone = _tone(arrow.hop.message)
        dashes = "" if tone == "request" else ' stroke-dasharray="5 3"'
        shapes = (
            _box(min(start, end) + 1, y - 20, max(room - 2, 0), 27, "none")
            + f'<path d="M{start:g} {y:g}H{end + back:g}" stroke="currentColor" '
            f'stroke-width="1.5"{dashes}/><path d="M{end:g} {y:g}l{back} -4v8z"/>'
            f'<text x="{(start + end) / 2:g}" y="{y - 6:g}" text-anchor="middle" '
            f'font-weight="600">{escape(name)}</text>'
        )
        paint = f'class="arrow {tone}" color="{_TONES[tone]}" fill="currentColor"'
        if not self._link:
            return f"<g {paint}>{shapes}</g>"
        spoken = escape(f"{names[0]} from {arrow.source.name} to {arrow.target.name}")
        target = escape(f"{self._link}{arrow.event}")
        link = f'id="hop-{arrow.event}" href="{target}" aria-label="{spoken}"'
        return f"<a {link} {paint}>{shapes}</a>"

    def _remarks(self, remarks: list[Remark]) -> None:
        """Neighbours share a card, and name their common clause once."""
        lines = []
        for clause, group in groupby(remarks, lambda remark: remark.clause):
            lines += [(line, "ink") for remark in group for line in _wrapped(remark.text)]
            if clause:
                lines.append((_shorten(clause, _REMARK_CHARACTERS * _CHARACTER), "small"))
        if remarks:
            self._card("remark", remarks[0].lane, lines, "#fff6dd")

    def _checks(self, checks: list[Checks]) -> None:
        if checks:
            lines = [(line, "faint") for each in checks for line in _wrapped(each.text)]
            self._card("checks", checks[0].lane, lines, "#e9edf4")

    def _card(self, role: str, lane: Lane, lines: list[tuple[str, str]], fill: str) -> None:
        width = max((len(line) for line, _ in lines), default=0) * _CHARACTER * 0.94 + 24
        height = len(lines) * _LINE + 8
        left, top = self._left(self._x[lane], width), self._y + 10
        self._shapes += [f'<g class="{role}">', _box(left, top, width, height, fill)]
        for number, (line, style) in enumerate(lines, 1):
            self._shapes.append(
                _text(left + width / 2, top + number * _LINE, line, style, "middle")
            )
        self._shapes.append("</g>")
        self._y = top + height - 3

    def _left(self, centre: float, width: float) -> float:
        return max(_GUTTER + 10, min(centre - width / 2, self._width - width - 4))


def _wrapped(text: str) -> list[str]:
    return wrap(text[:1000], _REMARK_CHARACTERS, max_lines=8, break_on_hyphens=False)


def _tone(message: Message) -> str:
    if not isinstance(message, Response):
        return "request"
    if message.is_success:
        return "success"
    return "failure" if message.status >= 400 and message.status not in (401, 407) else "progress"


def _address(lane: Lane, width: float) -> str:
    return lane.address if len(lane.address) * _CHARACTER * 0.9 < width else lane.short_address


def _shorten(text: str, width: float) -> str:
    room = max(int(width / _CHARACTER), 1)
    return text if len(text) <= room else text[: room - 1] + "…"


def _box(x: float, y: float, width: float, height: float, fill: str) -> str:
    return f'<rect x="{x:g}" y="{y:g}" width="{width:g}" height="{height:g}" rx="7" fill="{fill}"/>'


def _text(x: float, y: float, text: str, style: str, anchor: str = "start") -> str:
    look = {
        "ink": f'fill="{_INK}"',
        "name": f'fill="{_INK}" font-weight="700" font-size="13"',
        "faint": f'fill="{_FAINT}"',
        "small": f'fill="{_FAINT}" font-size="11"',
    }[style]
    place = f'x="{x:g}" y="{y:g}" text-anchor="{anchor}"'
    return f'<text class="{style}" {place} {look}>{escape(text)}</text>' if text else ""
