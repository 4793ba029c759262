"""Control lines, and the stored program that can drive them.

The program is a ROM with a row for each cycle of the period. A row does not hold addresses, only
the steps by which they move. So all cycles in the middle of a loop have the same few rows, and
those are stored once, with a count.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import NamedTuple

import numpy as np

from rlsflow.graphs.types import Array

PULSE, CHOICE, ADDRESS = "pulse", "choice", "address"
JUMP, TARGET, LAPS = "jump", "target", "laps"
_LONGEST_BODY = 1024
_WORTH_A_LOOP = 8  # rows saved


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
        repeats: The stretches of the period that are loops.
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
        self.repeats = repeats_in(rows.reshape(period)[:-1])  # the last row ends the program
        self.fields = _rolled_up(stored, self.repeats, period)
        self.rows = len(next(iter(self.fields.values())))


class RepeatedRows(NamedTuple):
    """The `length` items from `start` on are there `times` times in a row."""

    start: int
    length: int
    times: int


def repeats_in(items: Array) -> list[RepeatedRows]:
    """Repeats of two items or more that do not overlap, in order.

    From each place the one that saves most is found, and the first worth having is taken.
    """
    count = len(items)
    savings, lengths = np.zeros((2, count), np.int64)
    places = np.arange(count)
    for length in range(2, min(count // 2, _LONGEST_BODY) + 1):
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


def _rolled_up(
    stored: Mapping[str, Array], repeats: list[RepeatedRows], period: int
) -> dict[str, Array]:
    """The fields of each row, with only the first lap of each repeat.

    A row is read a cycle before it is used. So the last row of a loop but one says that the row
    after it is to JUMP back to TARGET, for so many further LAPS.
    """
    is_kept = np.ones(period, bool)
    for start, length, times in repeats:
        is_kept[start + length : start + length * times] = False
    fields: dict[str, Array] = {name: values[is_kept] for name, values in stored.items()}
    if repeats:
        rows = np.cumsum(is_kept) - 1
        jumps = np.zeros((3, rows[-1] + 1), np.int64)
        for start, length, times in repeats:
            jumps[:, rows[start + length - 2]] = 1, rows[start], times - 1
        fields |= dict(zip((JUMP, TARGET, LAPS), jumps, strict=True))
    return fields
