"""Checks a finished table against its program, with none of the logic that made the table.

The table is run as the machine code would run it, but on the fingerprints of `meaning.py`. So a row
that reads the wrong bytes, or the right place at the wrong time, matches no step of the program.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple, NoReturn

import numpy as np

from rlsflow.graphs.collector import collector_paused
from rlsflow.graphs.errors import CompileError
from rlsflow.hwmodels.lowering.kernels import Kernel
from rlsflow.hwmodels.lowering.program import Program
from rlsflow.scheduler.engines.native.actions import (
    PORT,
    SLIDING,
    STILL,
    Action,
    Compute,
    Pick,
    Spot,
    Store,
)
from rlsflow.scheduler.engines.native.meaning import Meaning, picked
from rlsflow.scheduler.engines.native.memory import CHUNK, SLACK, WORD_BYTES, padded, storage
from rlsflow.scheduler.engines.native.table import Table

_OVERLAPPING = 3  # samples, with lags: a first, a last, and one with neighbours on both sides


@collector_paused()
def verify_table(program: Program, table: Table) -> None:
    """Raise a CompileError unless every read of the table sees what the program means."""
    _Verifier(program, table).run()


class _Listed(NamedTuple):
    """A group as the table lists it, with the rows that fill its last pack."""

    action: Action
    bounds: list[int]
    rows: list[list[int]]


class _Stretches(NamedTuple):
    """A spot in one row: where each part starts, and its bytes. For a port, its place and lag."""

    spot: Spot
    starts: Sequence[int]
    size: int


class _Verifier:
    """Its memory holds one lane, so it divides every address by the number of lanes."""

    def __init__(self, program: Program, table: Table) -> None:
        self.program, self.table, self.lanes = program, table, table.border.lanes
        self.samples = _OVERLAPPING if table.is_skewed else 1
        self.meaning = Meaning(program, self.samples)
        self.memory = bytearray(table.bytes // self.lanes)
        self.areas = [] if table.is_skewed else table.addresses.areas
        ports, places = table.border.program, table.border.ports
        self.inputs = {places[x]: name for name, x in ports.inputs.items()}
        self.outputs = {places[x]: name for name, x in ports.outputs.items()}
        self.unread = {(name, n) for name in program.inputs for n in range(self.samples)}
        self.given: dict[tuple[str, int], bytes] = {}

    def run(self) -> None:
        meaning, table, samples = self.meaning, self.table, self.samples
        homes = {x: self._home(x) for x in meaning.first}
        for x, (starts, size) in homes.items():
            self._write(starts, size, meaning.first[x])
        each, *once = (list(self._groups(start)) for start in table.starts)
        self._follow(once[0] if once else [], -1, 0, 1)
        for now in range(samples + table.lags - 1):
            self._follow(each, now, max(now + 1 - samples, 0), min(now + 1, table.lags))
        self._follow(once[1] if once else [], samples + table.lags - 1, 0, 1)
        self._slide_back()
        for x, (starts, size) in homes.items():
            is_kept = (
                x in self.program.constants
                or (starts[-1] + size) * self.lanes <= table.addresses.kept
            )
            if not is_kept or self._read(starts, size) != meaning.last[x]:
                self._fail(f"a sample ends without {self.program.values[x].label} in its place")
        for key in ((name, n) for name in self.program.outputs for n in range(samples)):
            if self.given.get(key) != meaning.ports[key]:
                self._fail(f"{key[0]} does not reach its port")
        for name, _ in self.unread:
            self._fail(f"{name} is never read, and so not checked")
        for (_, _, (flag, path)), surplus in meaning.flags.items():
            if surplus:
                self._fail(f"{flag!r} is not counted once at {path}")

    def _fail(self, fault: str) -> NoReturn:
        raise CompileError(
            f"{self.program.name} was compiled wrongly: {fault}. This is a fault of rlsflow's; "
            'engine="interpreter" does without the compiler'
        )

    def _home(self, value: int) -> tuple[list[int], int]:
        """Where the engine keeps a constant or a state between calls."""
        (type, _, layout, _), addresses = self.program.values[value], self.table.homes
        if type.length:
            return [x // self.lanes for x in addresses.parts(value)], storage(layout)[
                1
            ] * type.length
        return [addresses.starts[value] // self.lanes], len(self.meaning.first[value])

    def _read(self, starts: Sequence[int], size: int) -> bytes:
        return b"".join([self.memory[x : x + size] for x in starts])

    def _write(self, starts: Sequence[int], size: int, data: bytes) -> None:
        if len(data) != size * len(starts):
            self._fail("a value does not fit its place")
        for i, x in enumerate(starts):
            self.memory[x : x + size] = data[i * size : (i + 1) * size]

    def _groups(self, at: int) -> Iterator[_Listed]:
        entries, lags = self.table.entries, self.table.lags
        actions = list(self.table.actions)  # the machine code numbers them in this order, from 1
        while number := entries[at]:
            action, bounds = actions[number - 1], entries[at + 1 : at + lags + 2].tolist()
            at, count = at + lags + 2, bounds[0] + action.pack - 1
            rows = entries[at : (at := at + count * action.row_length)].reshape(count, -1).copy()
            self._scale(action, rows)
            listed = rows.tolist()
            is_filled = all(x == listed[-1] for x in listed[-action.pack :])
            if action.pack > 1 and not action.in_columns and (lags > 1 or not is_filled):
                self._fail("a pack would store the results of rows that are not due")
            yield _Listed(action, bounds, listed)

    def _scale(self, action: Action, rows: np.ndarray) -> None:
        """Check that each address is in the space of its spot, and make it one of this memory."""
        for number, (spot, column) in enumerate(zip(action.spots, action.columns, strict=False)):
            if spot.space == PORT:
                continue
            starts, word = rows[:, column : column + spot.columns], WORD_BYTES[spot.type]
            words = spot.parts if spot.length is None else spot.length or rows[:, :1].astype(int)
            words = padded(spot.parts) * action.pack if number in action.in_columns else words
            stops = starts + words * word * self.lanes
            fits = (
                (starts >= CHUNK * word) & (stops <= self.table.bytes) & (starts % self.lanes == 0)
            )
            is_sliding = np.zeros_like(fits)
            for area in self.areas:
                room = area.start + SLACK * word * self.lanes
                is_sliding |= (area.word == word) & (starts >= room) & (stops <= area.stop)
                fits &= (spot.space == SLIDING) | (stops <= area.start) | (starts >= area.stop)
            if not (fits & (is_sliding | (spot.space == STILL))).all():
                self._fail(f"an address is outside the {spot.space} memory")
            starts //= self.lanes

    def _slide_back(self) -> None:
        slides = {
            WORD_BYTES[x.type] for y in self.table.actions for x in y.spots if x.space == SLIDING
        }
        for word, start, stop in (x for x in self.areas if x.word in slides):
            home, stop = start // self.lanes + SLACK * word, stop // self.lanes
            self.memory[home:stop] = self.memory[home - word : stop - word]

    def _follow(self, groups: list[_Listed], now: int, least: int, past: int) -> None:
        """Run the rows whose lags are in least..past."""
        for action, bounds, rows in groups:
            due = rows[bounds[past] : bounds[least]]
            if action.is_one_scalar_step:
                self._scalars(action, due, now)
            else:
                for row in due:
                    self._row(action, row, now)

    def _fire(
        self, kernel: Kernel, operands: bytes, counters: Sequence[int], now: int
    ) -> list[bytes]:
        if (results := self.meaning.results(kernel).get(operands)) is None:
            self._fail(f"a row of {kernel.primitive.name} reads values that no step means")
        for place, flag in enumerate(kernel.flags, counters[0]) if kernel.flags else ():
            counter = self.table.border.counters[place]
            self.meaning.flags[results[0], now - counters[1], counter] -= counter[0] == flag
        return results

    def _scalars(self, action: Action, rows: list[list[int]], now: int) -> None:
        """Rows of one step on scalars. A pack reads all its operands before it stores a result."""
        memory, kernel = self.memory, next(iter(action.kernels), None)
        count = len(kernel.operands) if kernel else 1
        sizes = [WORD_BYTES[x.type] * x.parts for x in action.spots]
        records = {
            i: padded(x.parts) * WORD_BYTES[x.type]
            for i, x in enumerate(action.spots)
            if i in action.in_columns
        }
        if records and not records.keys() >= set(range(count, len(sizes))):
            self._fail("a pack stores outside its columns")
        for at in range(0, len(rows), action.pack):
            pack, stores = rows[at : at + action.pack], list[tuple[int, int, bytes]]()
            for lane, row in enumerate(pack):
                if (
                    any(row[i] != pack[0][i] + lane * size for i, size in records.items())
                    if records
                    else False
                ):
                    self._fail("a column's values do not follow one another")
                read = b"".join(
                    [memory[x : x + size] for x, size in zip(row[:count], sizes, strict=False)]
                )
                made = self._fire(kernel, read, row[-2:], now) if kernel else [read]
                stores += zip(range(count, len(sizes)), row[count:], made, strict=False)
            for spot, x, data in stores:
                size = records.get(spot) or sizes[spot]
                memory[x : x + size] = data.ljust(size)

    def _row(self, action: Action, row: list[int], now: int) -> None:
        places = []
        for spot, (first, stop) in zip(action.spots, pairwise(action.columns), strict=True):
            words = spot.parts if spot.length is None else spot.length or row[0]
            places.append(_Stretches(spot, row[first:stop], words * WORD_BYTES[spot.type]))
        held = [self._load(x, now) for x in places] if action.loops else []
        shapes = [(x.parts, WORD_BYTES[x.type]) for x in action.spots]
        results: list[bytes] = []
        counters = row[action.columns[-1] :]

        def read(number: int) -> bytes:
            if number >= len(places):
                return results[number - len(places)]
            return held[number] if held else self._load(places[number], now)

        for item in action.work:
            match item:
                case Compute(kernel, operands):
                    results += self._fire(kernel, b"".join(map(read, operands)), counters, now)
                    shapes += [(len(x), storage(x)[1]) for x in kernel.results]
                    counters = counters[2 * bool(kernel.flags) :]
                case Pick(slices, operands):
                    shapes.append(shapes[operands[0]])
                    results.append(picked(slices, list(map(read, operands)), *shapes[-1]))
                case Store(value, target):
                    self._store(places[target], read(value), now)
        if action.loops:
            self._check_overlaps(places, {x.spot for x in action.work if isinstance(x, Store)})

    def _load(self, place: _Stretches, now: int) -> bytes:
        if place.spot.space != PORT:
            return self._read(place.starts, place.size)
        self.unread.discard(key := (self.inputs.get(place.starts[0], ""), now - place.starts[1]))
        data = self.meaning.ports.get(key, b"")
        return (
            data
            if len(data) == place.size * (place.spot.parts if place.spot.length is not None else 1)
            else b""
        )

    def _store(self, place: _Stretches, data: bytes, now: int) -> None:
        spot, starts, size = place
        if spot.space == PORT:
            key = self.outputs.get(starts[0], ""), now - starts[1]
            fits = len(data) == size * (spot.parts if spot.length is not None else 1)
            if key not in self.meaning.ports or not fits or (spot.length or 0) > 1:
                self._fail("a row writes outside its port")
            self.given[key] = data
            return
        self._write(starts, size, data)
        if spot.length and spot.length > 1:  # straight-line code stores whole chunks
            front = -spot.length % CHUNK * WORD_BYTES[spot.type]
            self._write([x - front for x in starts], front, bytes(front * len(starts)))

    def _check_overlaps(self, places: list[_Stretches], stored: set[int]) -> None:
        """A loop stores as it goes, so a result may overlap an operand only element for element."""
        stretches = [
            (number, part, start, size, spot.length is None)
            for number, (spot, starts, size) in enumerate(places)
            for part, start in enumerate(starts)
            if spot.space != PORT and (spot.length is not None or number in stored)
        ]
        for number, part, start, size, is_scalar in (x for x in stretches if x[0] in stored):
            for other, other_part, at, length, _ in stretches:
                is_in_step = (at, length) == (start, size) or (is_scalar and other not in stored)
                if (
                    (other, other_part) != (number, part)
                    and -length < at - start < size
                    and not is_in_step
                ):
                    self._fail("a loop writes over elements that it has yet to read")
