"""Which terminals meet their symbol from above or below."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable
from itertools import pairwise

from rlsflow.views.schematic.hops import Routes, Stop
from rlsflow.views.schematic.parts import Connection, Ported, Schematic, Side, Symbol, Terminal
from rlsflow.views.schematic.stacking import places_of, stacks

_MOST_DIRECT = 2  # wires between two symbols of a column; their notes go to either side
_APART = 14  # between those


def drop_from_below(schematic: Schematic) -> None:
    """A wire that stays in its column leaves its box from below."""
    lower: dict[Terminal, Terminal] = {}
    plain = _only_rotations(x.source for x in schematic.connections if x.is_rotation)
    for wire in schematic.connections:
        box, reader = wire.source.symbol, wire.target.symbol
        if isinstance(box, Ported) and box.first == reader.first and not reader.mirrored:
            if wire.source not in lower:
                name, is_plain = wire.source.name, wire.source in plain
                lower[wire.source] = Terminal(box, False, Side.BELOW, note="" if is_plain else name)
                box.terminals.append(lower[wire.source])
            wire.source = lower[wire.source]
    _remove_unused(schematic, list(lower))


def _only_rotations(ends: Iterable[Terminal]) -> set[Terminal]:
    """Those that are alone of their sort on their symbol. The dashed wire says what they are."""
    ends = set(ends)
    counts = Counter(x.symbol for x in ends)
    return {x for x in ends if counts[x.symbol] == 1}


def meet_returning(schematic: Schematic) -> None:
    """Of a small symbol's two inputs, one that comes back from the right need not go round it."""
    returning = {x.target for x in schematic.connections if x.source.gutter > x.target.gutter}
    for symbol in schematic.symbols:
        inputs = [x for x in symbol.at(Side.LEFT) if x.is_input]
        if symbol.is_small and len(inputs) == 2 and not symbol.is_delay:
            for terminal in [x for x in inputs if x in returning][:1]:
                terminal.side, terminal.from_right = Side.ABOVE, True


def join_directly(schematic: Schematic, routes: Routes) -> None:
    """Draw a wire straight down to the next block in its column, and on from that to the next.

    Such a wire needs no route.
    """
    arriving: dict[Symbol, list[Connection]] = defaultdict(list)
    for wire in routes:
        if wire.source.side is Side.BELOW and wire.target.symbol.kind:
            arriving[wire.target.symbol].append(wire)
    plain = _only_rotations(x.target for x in routes if x.is_rotation)
    dropped = {wire.source: None for wires in arriving.values() for wire in wires}
    for stack in stacks(schematic.page):
        passed: set[Terminal] = set()  # the sources whose wires have come straight to `upper`
        for upper, lower in pairwise(x for x, _ in stack if isinstance(x, Symbol)):
            wires = [x for x in arriving[lower] if x.source.symbol is upper or x.source in passed]
            wires = wires if len(wires) <= _MOST_DIRECT else []
            passed = {x.source for x in wires}
            for i, wire in enumerate(wires):
                names = {
                    wire.source.note: None,
                    wire.target.name * (wire.target not in plain): None,
                }
                note = " → ".join(filter(None, names))
                _join(wire, upper, _APART * (i - (len(wires) - 1) / 2), note)
                del routes[wire]
    _remove_unused(schematic, list(dropped))


def _join(wire: Connection, upper: Symbol, shift: float, note: str) -> None:
    wire.source = Terminal(upper, False, Side.BELOW, shift=shift, direct=True)
    upper.terminals.append(wire.source)
    end = wire.target
    end.note = f"{note} {end.note}".strip()
    end.side, end.shift, end.direct = Side.ABOVE, shift, True


def _remove_unused(schematic: Schematic, sources: list[Terminal]) -> None:
    used = {x.source for x in schematic.connections}
    for terminal in sources:
        if terminal not in used:
            terminal.symbol.terminals.remove(terminal)


def sort_terminals(schematic: Schematic, routes: Routes) -> None:
    """Put terminals that may go in any order in that of their wires, so that those do not cross.

    The inputs of a small symbol then get a side each.
    """
    places = places_of(schematic.page)
    hops: dict[Terminal, list[tuple[Stop, Stop]]] = defaultdict(list)  # own stop first
    for wire, route in routes.items():
        hops[wire.source].append((route[0].start, route[0].end))
        hops[wire.target].append((route[-1].end, route[-1].start))

    def bearing(own: Stop, other: Stop) -> tuple[int, int, int]:
        """Round the gutter from the symbol: up its own wall, down the other, and up again."""
        end, place = other.place, places[other.member]
        row = end.symbol.terminals.index(end) if isinstance(end, Terminal) else 0
        if own.at_right != other.at_right:
            return 1, place, row
        return 2 * (place > places[own.member]), -place, -row

    turning = {x.target for x in routes if x.is_rotation}

    def is_main(terminal: Terminal) -> tuple[bool, bool]:
        """The input at the side is no rotation, and if it can be, is from the symbol before."""
        start = hops[terminal][0][1].place
        return terminal not in turning, isinstance(start, Terminal) and not start.symbol.mirrored

    for symbol in sorted(schematic.symbols, key=lambda x: x.first):
        inputs = [x for x in symbol.terminals if x.is_input]
        if symbol.in_any_order:
            symbol.terminals.sort(key=lambda x: min((bearing(*y) for y in hops[x]), default=()))
        if back := next((x for x in inputs if x.from_right), None):
            leaving = [bearing(*hop) for x in symbol.at(Side.RIGHT) for hop in hops[x]]
            above = sum(x < bearing(*hops[back][0]) for x in leaving)
            back.side = Side.BELOW if 2 * above > len(leaving) else Side.ABOVE
        elif symbol.is_small and len(inputs) > 1:
            main = inputs[0] if symbol.is_delay else max(inputs, key=is_main)
            inputs.sort(key=symbol.terminals.index)
            sides = [Side.ABOVE, Side.BELOW][inputs[0] is main and len(inputs) == 2 :]
            for terminal in (x for x in inputs if x is not main):
                terminal.side = sides.pop(0)
