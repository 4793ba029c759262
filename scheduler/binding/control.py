"""Control lines, and the stored program that can drive them.

The program is a ROM with a row for each cycle of the period. A row does not hold addresses, only
the steps by which they move. So all cycles in the middle of a loop have the same few rows, and
those are stored once, with a count. For the rows of a matrix, such loops can nest.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from rlsflow.graphs.types import Array

PULSE, CHOICE, ADDRESS = "pulse", "choice", "address"
JUMP, TARGET, LAPS = "jump", "target", "laps"
_LONGEST_BODY = 1024
_NESTED_BODIES = (24, 96, _LONGEST_BODY)  # the same for each level, where loops nest
_WORTH_A_LOOP = 8  # rows saved
_WORTH_NESTING = 96  # rows saved, and a third of them all; each level takes a counter


class ControlLine(NamedTuple):
    """A control signal. `settings` has its value in each phase in which that matters.

    A PULSE is low in all other phases. A CHOICE picks an input of a multiplexer. An ADDRESS goes
    to a port of a RAM.
    """

    kind: str
    bits: int
    settings: tuple[tuple[int, int], ...]

    @property
    def is_constant(self) -> bool:
        return self.kind != PULSE and len({value for _, value in self.settings}) == 1

    def values(self, period: int) -> Array:
        """Its value in every phase. Between two settings, all but a pulse stay as they were."""
        phases, values = np.array(self.settings).T
        if self.kind == PULSE:
            return np.bincount(phases, minlength=period)
        held: Array = values[np.searchsorted(phases, np.arange(period), "right") - 1]
        return held


class ControlProgram:
    """The rows that drive some control lines.

    Attributes:
        field_of: For each line that ever changes, its field. That is named after the first of the
            lines that are always equal to it.
        repeats: The stretches of the period that are loops; for an inner one, in the first lap.
        fields: What each row holds, by field. With loops there are also JUMP, TARGET and LAPS.
    """

    def __init__(self, lines: Mapping[str, ControlLine], period: int) -> None:
        self.field_of: dict[str, str] = {}
        firsts: dict[Hashable, str] = {}
        stored: dict[str, Array] = {}
        for name, line in ((name, x) for name, x in lines.items() if not x.is_constant):
            values = line.values(period)
            self.field_of[name] = firsts.setdefault((line.kind, line.bits, values.tobytes()), name)
            if line.kind == ADDRESS:
                values = np.diff(values, prepend=values[-1]) & (1 << line.bits) - 1
            stored[self.field_of[name]] = values
        _, rows = np.unique(np.array([*stored.values()]).T, axis=0, return_inverse=True)
        kinds, last = rows.reshape(period)[:-1], period - 1  # the last row ends the program
        laid = _Rows([*_rolled(kinds, [_LONGEST_BODY]), last])
        if (flat := len(laid.cycles)) > _WORTH_NESTING:
            nested = _Rows([*_rolled(kinds, _NESTED_BODIES), last])
            laid = nested if flat - len(nested.cycles) >= max(_WORTH_NESTING, flat / 3) else laid
        self.repeats, self.rows = laid.repeats, len(laid.cycles)
        self.fields: dict[str, Array] = {name: x[laid.cycles] for name, x in stored.items()}
        if laid.jumps:
            jumps = np.array([laid.jumps.get(row, (0, 0, 0)) for row in range(self.rows)])
            self.fields |= dict(zip((JUMP, TARGET, LAPS), jumps.T, strict=True))


class RowLoop(NamedTuple):
    """A `body` that runs so many `times`."""

    body: Body
    times: int


Body = list[int | RowLoop]
"""Part of a program: loops, and single rows by a cycle that each serves."""


class RepeatedRows(NamedTuple):
    """The `length` items from `start` on are there `times` times in a row."""

    start: int
    length: int
    times: int


def repeats_in(items: Array, longest: int = _LONGEST_BODY) -> list[RepeatedRows]:
    """Repeats of two items or more that do not overlap, in order.

    From each place the one that saves most is found, and the first worth having is taken.
    """
    count = len(items)
    savings, lengths = np.zeros((2, count), np.int64)
    places = np.arange(count)
    for length in range(2, min(count // 2, longest) + 1):
        is_again = items[length:] == items[:-length]
        if np.count_nonzero(is_again) < max(length, _WORTH_A_LOOP):
            continue
        here = places[:-length]
        ends = np.minimum.accumulate(np.where(is_again, len(here), here)[::-1])[::-1]
        saved = (ends - here) // length * length
        better = np.flatnonzero(saved > savings[:-length])
        savings[better], lengths[better] = saved[better], length
    found, free = [], 0
    for start in np.flatnonzero(savings >= _WORTH_A_LOOP).tolist():
        if start >= free:
            length, gain = int(lengths[start]), int(savings[start])
            found.append(RepeatedRows(start, length, gain // length + 1))
            free = start + length + gain
    return found


def _rolled(kinds: Array, longest: Sequence[int]) -> Body:
    """The cycles as a program, given which have equal rows. Each round makes a level of loops.

    `longest` has, for each round, the most items in a loop's body.
    """
    items: Body = list(range(len(kinds)))
    for most in longest:
        repeats, numbers = repeats_in(kinds, most), dict[Hashable, int]()
        kept = kinds.tolist()
        for start, length, times in reversed(repeats):
            first, stop = slice(start, start + length), start + length * times
            kind = -1 - numbers.setdefault((*kept[first], times), len(numbers))
            items[start:stop], kept[start:stop] = [RowLoop(_peeled(items[first]), times)], [kind]
        kinds = np.unique(kept, return_inverse=True)[1]
    return items


def _peeled(body: Body) -> Body:
    """A body that ends in two plain rows, as a jump needs. Inner loops give up their last lap."""
    for place in (x for x in (-1, -2) if len(body) >= -x):
        if isinstance(loop := body[place], RowLoop):
            earlier = [loop._replace(times=loop.times - 1)] if loop.times > 2 else loop.body
            return [*body[:place], *earlier, *loop.body, *body[len(body) + place + 1 :]]
    return body


class _Rows:
    """Lays a program out. A row is read a cycle before it is used.

    So the last row of a loop but one says that the row after it is to JUMP back to TARGET, for so
    many further LAPS. JUMP has a bit for each level of loops, the innermost first.
    """

    def __init__(self, body: Body) -> None:
        self.cycles: list[int] = []
        """For each row, a cycle that it serves."""
        self.jumps: dict[int, tuple[int, int, int]] = {}
        self.repeats: list[RepeatedRows] = []
        self._add(body, 0)

    def _add(self, body: Body, cycle: int) -> tuple[int, int]:
        """Add a body that starts in this cycle. Returns its levels of loops, and its end."""
        levels = 0
        for item in body:
            if isinstance(item, int):
                self.cycles.append(item)
                cycle += 1
                continue
            first = len(self.cycles)
            level, end = self._add(item.body, cycle)
            self.jumps[len(self.cycles) - 2] = 1 << level, first, item.times - 1
            self.repeats.append(RepeatedRows(cycle, end - cycle, item.times))
            levels, cycle = max(levels, level + 1), cycle + (end - cycle) * item.times
        return levels, cycle
