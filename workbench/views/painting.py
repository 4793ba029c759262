"""Placed schematics as DOT, with every position given, so that Graphviz has only to render them."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from itertools import count, pairwise

from rlsflow.views.dot import CONTINUED, FONT, Diagram, Label
from rlsflow.views.schematic.parts import (
    XY,
    Chain,
    Connection,
    Panel,
    Ported,
    Schematic,
    Side,
    Symbol,
    Terminal,
    Text,
    small,
)
from rlsflow.views.schematic.placing import ARROW

Look = Mapping[str, object]
_RADIUS, _HEAD = 5, 6  # of a wire's corners, and the length of its arrowhead
_BETWEEN = 24  # schematics on one page
_CAPTION = 30  # the room above them


def paint(caption: Sequence[Text], schematics: Sequence[Schematic]) -> Diagram:
    """The schematics follow one another as words do, in lines as long as the widest."""
    pages = [x.page for x in schematics]
    width = max([sum(x.width + 12 for x in caption), *(max(x.right, x.title_width) for x in pages)])
    corners, x, y, bottom = [], 0.0, _CAPTION * 1.0, 0.0
    for page in pages:
        if x + max(page.right, page.title_width) > width:
            x, y = 0, bottom + _BETWEEN
        corners.append((x, y + _CAPTION * bool(page.lines)))
        x = x + max(page.right, page.title_width) + _BETWEEN
        bottom = max(bottom, corners[-1][1] + page.bottom)
    painter = _Painter(width, max(bottom, _CAPTION) + 4)
    painter.row(caption, 0, 8, 12)
    for schematic, corner in zip(schematics, corners, strict=True):
        painter.origin = corner
        painter.schematic(schematic)
    return painter.diagram


class _Painter:
    def __init__(self, width: float, height: float) -> None:
        self.diagram, self.height, self.origin = Diagram(), height, (0.0, 0.0)
        self._ids: dict[Symbol | Terminal, str] = {}
        self._numbers = count()
        page = {"bb": f"0,0,{width:.0f},{height:.0f}", "pad": 0.15, "outputorder": "nodesfirst"}
        self.diagram.add("graph", None, layout="nop2", notranslate="true", tooltip=" ", **page)
        self.diagram.add("node", fontname=FONT, fontsize=13, color="#444444")
        self.diagram.add("edge", fontname=FONT, fontsize=10, arrowsize=_HEAD / 10)

    def _at(self, point: XY) -> str:
        """Graphviz's y grows upwards."""
        x, y = self.origin[0] + point[0], self.height - self.origin[1] - point[1]
        return f"{x:.2f},{y:.2f}"

    def _shape(self, corner: XY, size: XY, look: Look, text: Text | None = None) -> str:
        (x, y), (width, height), name = corner, size, f"n{next(self._numbers)}"
        inches = {"width": round(width / 72, 4), "height": round(height / 72, 4)}
        centre = self._at((x + width / 2, y + height / 2))
        fixed = {"pos": centre, "fixedsize": "shape", **inches, "label": None if text else ""}
        self.diagram.add(name, text and Label([text]), **fixed, **look)
        return name

    def text(self, text: Text, x: float, y: float, align: int = 0, inside: bool = False) -> None:
        """`align` is -1 to end at x, 0 to centre there, and 1 to start there.

        Text that is `inside` belongs to the shape before it.
        """
        if text.text:
            look = {"shape": "none", "class": CONTINUED if inside else None}
            corner = x + (align - 1) * text.width / 2, y - text.height / 2
            self._shape(corner, (text.width, text.height), look, text)

    def row(self, texts: Sequence[Text], x: float, y: float, gap: float) -> None:
        for text in texts:
            self.text(text, x, y, 1)
            x += text.width + gap

    def _lines(self, lines: Sequence[Text], x: float, y: float) -> None:
        for line in lines:
            self.text(line, x, y + line.height / 2, inside=True)
            y += line.height

    def _around(self, lines: Sequence[Text], corner: XY, size: XY, look: Look) -> str:
        """A shape with text in its middle."""
        if len(lines) == 1:
            return self._shape(corner, size, look, lines[0])
        name, top = self._shape(corner, size, look), (size[1] - sum(x.height for x in lines)) / 2
        self._lines(lines, corner[0] + size[0] / 2, corner[1] + top)
        return name

    def schematic(self, schematic: Schematic) -> None:
        self.row(schematic.page.lines, 0, 8 - _CAPTION, 6)
        self._members(schematic.page)
        for wire in sorted(schematic.connections, key=lambda x: x.layer):
            self._connection(wire)

    def _members(self, panel: Panel) -> None:
        for member in sorted(panel.members, key=lambda x: x.age):
            if isinstance(member, Symbol):
                self._symbol(member)
            elif isinstance(member, Panel):
                corners = (member.left, member.bottom), (member.right, member.top)
                self.diagram.add(f"subgraph cluster{next(self._numbers)} {{")
                self.diagram.add("graph", None, bb=",".join(map(self._at, corners)), **member.look)
                self.row(member.lines, member.title_left, member.top + 12, 6)
                self._members(member)
                self.diagram.add("}")

    def _symbol(self, symbol: Symbol) -> None:
        corner, size = (symbol.left, symbol.top), (symbol.width, symbol.bottom - symbol.top)
        if isinstance(symbol, Chain):
            self._chain(symbol)
        elif isinstance(symbol, Ported):
            self._ids[symbol] = self._shape(corner, size, symbol.look)
            self._lines(symbol.lines, symbol.centre, symbol.top + 3)
            for side, x, align in (
                (Side.LEFT, symbol.left + 5, 1),
                (Side.RIGHT, symbol.right - 5, -1),
            ):
                for terminal in symbol.at(side):
                    self.text(small(terminal.name), x, terminal.y, align, inside=True)
        else:
            self._ids[symbol] = self._around(symbol.lines, corner, size, symbol.look)
        for terminal in symbol.terminals:
            self._note(terminal)

    def _note(self, terminal: Terminal) -> None:
        """Over a level wire, or beside an upright one."""
        (x, y), note = terminal.point, small(terminal.note)
        if terminal.side in (Side.LEFT, Side.RIGHT):
            align = 1 if terminal.faces_right else -1
            self.text(note, x + align * (ARROW if terminal.is_input else 4), y - 8, align)
        elif terminal.side is Side.BELOW and not terminal.is_input:  # left of all such leads
            self.text(note, terminal.symbol.left + 4, terminal.y - 8, -1)
        else:
            align = -1 if (terminal.direct and terminal.shift < 0) or terminal.faces_right else 1
            self.text(note, x + 6 * align, y + (9 if terminal.side is Side.BELOW else -9), align)

    def _chain(self, chain: Chain) -> None:
        top, height = chain.top + chain.step_top, chain.step_height
        spans = [(chain.left + a, chain.left + b) for a, b in chain.step_spans]
        steps = [
            self._around(lines, (a, top), (b - a, height), chain.look)
            for lines, (a, b) in zip(chain.steps, spans, strict=True)
        ]
        for side in Side.LEFT, Side.RIGHT:
            taps = [x for x in chain.at(side) if not top < x.y < top + height]
            for end in chain.at(side):
                look = chain.tap_looks[chain.terminals.index(end)]
                if end in taps:
                    shift = 12 * (taps.index(end) - (len(taps) - 1) / 2)
                    edge = top if end.is_input else top + height
                    self._taps(end, steps, [((a + b) / 2 + shift, edge) for a, b in spans], look)
                    continue
                self._ids[end] = steps[0 if end.is_input else -1]
                for i in range(len(steps) - 1) if end.is_input else ():
                    way = [(spans[i][1], end.y), (spans[i + 1][0], end.y)]
                    self._edge(steps[i], steps[i + 1], way, look)

    def _taps(self, end: Terminal, steps: list[str], taps: list[XY], look: Look) -> None:
        """A vector's wire ends in a dot, from which each step has its element."""
        x, y = end.point
        self._ids[end] = dot = self._shape((x - 3, y - 3), (6, 6), {"shape": "point"})
        for step, tap in zip(steps, taps, strict=True):
            way = [(x, y), (tap[0], y), tap]
            if end.is_input:
                self._edge(dot, step, way, look)
            else:
                self._edge(step, dot, way[::-1], {**look, "arrowhead": "none"})

    def _connection(self, wire: Connection) -> None:
        tail, head = (self._ids.get(x) or self._ids[x.symbol] for x in (wire.source, wire.target))
        self._edge(tail, head, wire.corners, wire.look)

    def _edge(self, tail: str, head: str, corners: list[XY], look: Look) -> None:
        corners, tip = _turns(corners), ""
        if look.get("arrowhead") != "none":
            tip = f"e,{self._at(corners[-1])} "
            corners[-1] = _towards(corners[-1], corners[-2], _HEAD)
        points = " ".join(map(self._at, _curve(corners)))
        self.diagram.add(f"{tail} -> {head}", None, pos=tip + points, **look)


def _towards(a: XY, b: XY, length: float) -> XY:
    share = length / math.dist(a, b)
    return a[0] + share * (b[0] - a[0]), a[1] + share * (b[1] - a[1])


def _turns(corners: list[XY]) -> list[XY]:
    """The ends, and those corners at which the wire does turn."""
    kept = corners[:1]
    for b, c in pairwise(corners[1:]):
        a = kept[-1]
        if abs((b[0] - a[0]) * (c[1] - b[1]) - (b[1] - a[1]) * (c[0] - b[0])) > 0.01:
            kept.append(b)
    return [*kept, corners[-1]]


def _curve(corners: list[XY]) -> list[XY]:
    """The points of a cubic spline that has straight runs and round corners."""
    points = corners[:1]

    def run_to(end: XY) -> None:
        if (length := math.dist(start := points[-1], end)) > 0.05:
            points.extend(_towards(start, end, length * i / 3) for i in (1, 2, 3))

    for a, b, c in zip(corners, corners[1:], corners[2:], strict=False):
        radius = min(_RADIUS, math.dist(a, b) / 2, math.dist(b, c) / 2)
        run_to(_towards(b, a, radius))
        points += [_towards(b, a, radius / 2), _towards(b, c, radius / 2), _towards(b, c, radius)]
    run_to(corners[-1])
    return points
