"""The height of everything, such that most wires are straight and little room is left empty."""

from __future__ import annotations

from collections.abc import Hashable
from itertools import pairwise

from rlsflow.views.schematic.hops import Hop, Passage
from rlsflow.views.schematic.parts import (
    FOOT,
    PITCH,
    Connection,
    Member,
    Panel,
    Schematic,
    Side,
    Symbol,
    Terminal,
)
from rlsflow.views.schematic.spacing import Spacing
from rlsflow.views.schematic.stacking import Stack, stacks

TITLE = 18  # the room for a panel's title
_LEAD = 18  # from a symbol to where its lead turns
_BETWEEN_SYMBOLS, _BESIDE_WIRE, _PADDING = 16, 13, 8
# Costs of a point, where that of a step in a wire is 1.
_DEAR, _THROUGH, _STRETCH, _BEND, _TIDY = 3, 1.5, 0.7, 0.3, 0.01
_SMALL_STEP, _RETRIES, _MANY_HOPS = 24, 2, 5000
_Steps = dict[tuple[Hashable, Hashable], float]
"""Places that should be level, and what each point between them costs."""


def set_heights(schematic: Schematic, hops: list[Hop]) -> None:
    """Steps between what should be level are first made short. Those left small are then made
    costly, to remove them, and the others cheap, since a step is no worse for being long.
    """
    panels, columns = schematic.panels(), list(filter(None, stacks(schematic.page)))
    drops = {x.source for x in schematic.connections if x.source.side is Side.BELOW}
    turns: _Steps = {
        (a.place, b.place): _TIDY if a.place in drops else _BEND
        for _, a, b in hops
        if a.at_right == b.at_right
    }
    steps: _Steps = {(a.place, b.place): 1 for _, a, b in hops if a.at_right != b.at_right}
    for wire in schematic.connections:
        steps |= _in_series(wire)
    for symbol in schematic.symbols:
        steps |= _outermost_rows(symbol)
    heights = _solved(schematic, panels, columns, turns | steps)
    for _ in range(_RETRIES if len(hops) < _MANY_HOPS else 0):
        sizes = {(a, b): abs(heights[a] - heights[b]) for a, b in steps}
        if not any(sizes.values()):
            break
        costs = {x: _DEAR if sizes[x] < _SMALL_STEP else min(steps[x], _BEND) for x in steps}
        heights = _solved(schematic, panels, columns, turns | costs)
    for panel in panels:
        panel.top, panel.bottom = heights[panel, "over"], heights[panel, "under"]
    for symbol in schematic.symbols:
        symbol.top, symbol.bottom = heights[symbol, "top"], heights[symbol, "bottom"]
        for terminal in symbol.terminals:
            terminal.y = heights[terminal]
    for stop in (x for hop in hops for x in (hop.start, hop.end)):
        stop.place.y = heights[stop.place]
    schematic.page.bottom = heights["end"]


def _solved(
    schematic: Schematic, panels: list[Panel], columns: list[Stack], steps: _Steps
) -> dict[Hashable, float]:
    spacing = Spacing()
    for symbol in schematic.symbols:
        _shape(spacing, symbol)
    for panel in panels:
        spacing.after((panel, "over"), (panel, "under"), 0, _TIDY)
    spacing.pull("end", _TIDY)
    for stack in columns:
        for (a, a_side), (b, b_side) in pairwise(stack):
            spacing.after(_edge(a, a_side, True), _edge(b, b_side, False), _gap(a, a_side, b))
        spacing.after(_edge(*stack[-1], True), "end", 0)
    for wire in schematic.connections:
        if wire.source.direct:
            spacing.after((wire.source.symbol, "bottom"), (wire.target.symbol, "top"), 0, 2 * _TIDY)
    for places, cost in steps.items():
        spacing.near(*places, cost)
    return spacing.solve()


def _in_series(wire: Connection) -> _Steps:
    """Like blocks in series stand level, and the signal goes straight through each."""
    a, b = wire.source.symbol, wire.target.symbol
    if not (a.kind and a.kind == b.kind and a.first < b.first) or a.spans_rows:
        return {}
    cost = _DEAR if a.lines[0] == b.lines[0] else _BEND  # namesakes are in one row
    steps: _Steps = {((a, edge), (b, edge)): cost for edge in ("top", "bottom")}
    for symbol in a, b:
        ends = [x for x in symbol.at(Side.LEFT) if x.name == wire.target.name]
        ends += [x for x in symbol.at(Side.RIGHT) if x.name == wire.source.name]
        steps |= dict.fromkeys(pairwise(ends), _THROUGH)
    return steps


def _outermost_rows(symbol: Symbol) -> _Steps:
    """Of the rows that a symbol spans, the first and the last go on past it."""
    left, right = symbol.at(Side.LEFT), symbol.at(Side.RIGHT)
    if not (symbol.spans_rows and left and right):
        return {}
    return {(left[-1], right[-1]): _BEND / 3, (left[0], right[0]): _BEND}


def _edge(member: Member, side: Side, is_lower: bool) -> Hashable:
    """The name of where something in a stack begins or ends."""
    if isinstance(member, Passage):
        return member
    is_under = side is Side.BELOW if isinstance(member, Panel) else is_lower
    return member, "under" if is_under else "over"


def _gap(upper: Member, side: Side, lower: Member) -> int:
    if isinstance(upper, Panel) and side is Side.ABOVE:
        return TITLE + _PADDING
    if isinstance(upper, Symbol) and isinstance(lower, Symbol):
        are_names = all(x.is_bare and len(x.lines) == 1 for x in (upper, lower))
        return 2 if are_names and not any(x.note for x in lower.terminals) else _BETWEEN_SYMBOLS
    return _BESIDE_WIRE if Passage in (type(upper), type(lower)) else _PADDING


def _shape(spacing: Spacing, symbol: Symbol) -> None:
    """Its body is from "top" to "bottom". With its leads, it is from "over" to "under"."""
    top, bottom = (symbol, "top"), (symbol, "bottom")
    (spacing.after if symbol.stretches else spacing.at)(top, bottom, symbol.height)
    spacing.after(top, bottom, 0, _TIDY if symbol.spans_rows else _STRETCH)
    spacing.after((symbol, "over"), top, 0)
    spacing.after(bottom, (symbol, "under"), 0)
    for side in symbol.at(Side.LEFT), symbol.at(Side.RIGHT):
        if symbol.stretches:
            _rows(spacing, symbol, side)
        for terminal in () if symbol.stretches else side:
            spacing.at(top, terminal, terminal.offset)
    for terminal in symbol.at(Side.ABOVE):
        spacing.after(terminal, top, 8 if terminal.direct else _LEAD, _BEND)
        spacing.after((symbol, "over"), terminal, 0)
    last: Hashable = bottom
    for terminal in symbol.at(Side.BELOW):
        spacing.after(last, terminal, 0 if terminal.direct else _LEAD, _BEND)
        spacing.after(last := terminal, (symbol, "under"), 0)


def _rows(spacing: Spacing, symbol: Symbol, side: list[Terminal]) -> None:
    for terminal in side:
        spacing.after((symbol, "top"), terminal, terminal.offset, _TIDY / len(side))
    for upper, lower in pairwise(side):
        spacing.after(upper, lower, PITCH)
    for last in side[-1:]:
        spacing.after(last, (symbol, "bottom"), FOOT)
