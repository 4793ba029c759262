"""`place`: from symbols in their columns to the corners of every wire."""

from __future__ import annotations

from collections import defaultdict

from rlsflow.views.schematic import leads
from rlsflow.views.schematic.heights import set_heights
from rlsflow.views.schematic.hops import Hop, hops_of, routes_of
from rlsflow.views.schematic.parts import XY, Member, Schematic, Side, Symbol, Terminal, small
from rlsflow.views.schematic.stacking import set_order
from rlsflow.views.schematic.tracks import Gutter


def place(schematic: Schematic) -> None:
    """Give all parts their places. They have their columns already."""
    leads.drop_from_below(schematic)
    leads.meet_returning(schematic)
    routes = routes_of(schematic.connections)
    set_order(schematic, routes)
    leads.sort_terminals(schematic, routes)
    leads.join_directly(schematic, routes)
    for symbol in schematic.symbols:
        symbol.fit()
    hops = hops_of(routes)
    set_heights(schematic, [x for x in hops if x.start.place is not x.end.place])
    crossing: dict[int, list[Hop]] = defaultdict(list)
    for hop in hops:
        crossing[hop.gutter].append(hop)
    gutters = [Gutter(crossing[i]) for i in range(schematic.page.last + 2)]
    lefts = set_widths(schematic, gutters)
    for wire in schematic.connections:
        turns = (
            corner
            for hop in routes.get(wire, ())
            for corner in gutters[hop.gutter].corners(hop, lefts[hop.gutter])
        )
        wire.corners = [*_lead(wire.source), *turns, *reversed(_lead(wire.target))]


def _lead(terminal: Terminal) -> list[XY]:
    """From the symbol outwards."""
    x, y = terminal.point
    return [(x, y)] if terminal.direct or y == terminal.y else [(x, y), (x, terminal.y)]


ARROW = 9  # the room for an arrowhead, and so from a symbol to a note
_BORDER = 5  # the room on each side of a panel's border


def set_widths(schematic: Schematic, gutters: list[Gutter]) -> list[float]:
    """Returns the left of each gutter."""
    titled = _title_columns(schematic)
    before, after = _reaches(schematic, titled)
    lefts, centres = [0.0], []
    for column in range(schematic.page.last + 1):
        centres.append(lefts[-1] + gutters[column].width + before[column])
        lefts.append(centres[-1] + after[column])
    for symbol in schematic.symbols:
        symbol.left = centres[symbol.first] - symbol.width / 2
        if symbol.edge is Side.RIGHT:  # the outputs' names start in one line
            symbol.left += _reach(symbol, Side.LEFT) - before[symbol.first]
        symbol.right = symbol.left + symbol.width
    for panel in schematic.panels():
        panel.left = lefts[panel.first + 1] - _BORDER
        panel.right = centres[panel.last] - before[panel.last] + _BORDER
        panel.title_left = centres[titled[panel]] - before[titled[panel]] + 2
    schematic.page.right = lefts[-1] + gutters[-1].width
    return lefts


def _title_columns(schematic: Schematic) -> dict[Member, int]:
    """A panel's title stands over the first column in which it has a symbol."""
    from_right = sorted(schematic.symbols, key=lambda x: -x.first)
    return {panel: symbol.first for symbol in from_right for panel in symbol.outwards()}


def _reaches(schematic: Schematic, titled: dict[Member, int]) -> tuple[dict[int, float], ...]:
    """How far each column reaches from its centre, to the left and to the right."""
    before: dict[int, float] = defaultdict(float)
    after: dict[int, float] = defaultdict(float)
    for symbol in schematic.symbols:
        before[symbol.first] = max(before[symbol.first], _reach(symbol, Side.LEFT))
        after[symbol.first] = max(after[symbol.first], _reach(symbol, Side.RIGHT))
    # A title ends within its column, and before any wire that comes straight down that.
    direct = (x.target for x in schematic.connections if x.target.direct)
    ends = after | {x.symbol.first: x.shift for x in sorted(direct, key=lambda x: -x.shift)}
    for panel in schematic.panels():
        column = titled[panel]
        before[column] = max(before[column], panel.title_width - ends[column])
        for border in panel.first, panel.last:
            before[border], after[border] = (max(x[border], _BORDER) for x in (before, after))
    return before, after


def _reach(symbol: Symbol, side: Side) -> float:
    """How far a symbol, its arrowheads and its notes reach from its centre to one side."""
    level = symbol.at(side) + (symbol.turning() if side is Side.LEFT else [])
    note = max((small(x.note).width + 3 for x in level if x.note), default=0)
    margin = 5 + ARROW * any(x.is_input for x in level) + note
    upright = (x for x in symbol.at(Side.ABOVE) + symbol.at(Side.BELOW) if x.is_input)
    notes = (abs(x.shift) + 8 + small(x.note).width for x in upright)
    return max([symbol.width / 2 + margin, *notes])
