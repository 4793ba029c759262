"""Checks a finished table against its program, with none of the logic that made the table.

The table is run as the machine code would run it, but on the fingerprints of `meaning.py`. So a row
that reads the wrong bytes, or the right place at the wrong time, matches no step of the program.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple, NoReturn

from rlsflow.graphs.collector import collector_paused
from rlsflow.graphs.errors import CompileError
from rlsflow.hwmodels.lowering.kernels import Kernel
from rlsflow.hwmodels.lowering.program import Program
from rlsflow.scheduler.engines.native.actions import (
    PORT,
    SLIDING,
    Action,
    Compute,
    Pick,
    Spot,
    Store,
)
from rlsflow.scheduler.engines.native.decoding import Listed, decoded
from rlsflow.scheduler.engines.native.meaning import Meaning, picked
from rlsflow.scheduler.engines.native.memory import CHUNK, SLACK, WORD_BYTES, padded, storage
from rlsflow.scheduler.engines.native.table import Table

_OVERLAPPING = 3  # samples, with lags: a first, a last, and one with neighbours on both sides


@collector_paused()
def verify_table(program: Program, table: Table) -> None:
    """Raise a CompileError unless every read of the table sees what the program means."""
    _Verifier(program, table).run()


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
        ports, places = table.border.program, table.border.ports
        self.inputs = {places[x]: name for name, x in ports.inputs.items()}
        self.outputs = {places[x]: name for name, x in ports.outputs.items()}
        self.unread = {(name, n) for name in program.inputs for n in range(self.samples)}
        self.given: dict[tuple[str, int], bytes] = {}

    def run(self) -> None:
        meaning, table, samples = self.meaning, self.table, self.samples
        homes, memory = self._homes(), self.memory
        for x, at, first, size in homes:
            memory[at : at + size] = meaning.first[x][first : first + size]
        each, *once = decoded(table, self._fail)
        self._follow(once[0] if once else [], -1, 0, 1)
        for now in range(samples + table.lags - 1):
            self._follow(each, now, max(now + 1 - samples, 0), min(now + 1, table.lags))
        self._follow(once[1] if once else [], samples + table.lags - 1, 0, 1)
        self._slide_back()
        kept = table.addresses.kept // self.lanes
        for x, at, first, size in homes:
            is_kept = at + size <= kept or x in self.program.constants
            if not is_kept or memory[at : at + size] != meaning.last[x][first : first + size]:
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

    def _homes(self) -> list[tuple[int, int, int, int]]:
        """Constants and states between calls: a value, an address, and which bytes are there."""
        addresses, values, lanes, homes = self.table.homes, self.program.values, self.lanes, []
        for x, data in self.meaning.first.items():
            if values[x].type.length:
                size = len(data) // len(values[x].layout)
                homes += [
                    (x, at // lanes, i * size, size) for i, at in enumerate(addresses.parts(x))
                ]
            else:
                homes.append((x, addresses.starts[x] // lanes, 0, len(data)))
        return homes

    def _read(self, starts: Sequence[int], size: int) -> bytes:
        return b"".join([self.memory[x : x + size] for x in starts])

    def _write(self, starts: Sequence[int], size: int, data: bytes) -> None:
        if len(data) != size * len(starts):
            self._fail("a value does not fit its place")
        for i, x in enumerate(starts):
            self.memory[x : x + size] = data[i * size : (i + 1) * size]

    def _slide_back(self) -> None:
        slides = {
            WORD_BYTES[x.type] for y in self.table.actions for x in y.spots if x.space == SLIDING
        }
        for word, start, stop in (x for x in self.table.addresses.areas if x.word in slides):
            home, stop = start // self.lanes + SLACK * word, stop // self.lanes
            self.memory[home:stop] = self.memory[home - word : stop - word]

    def _follow(self, groups: list[Listed], now: int, least: int, past: int) -> None:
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
        if not kernel.flags:
            return results
        for place, flag in enumerate(kernel.flags, counters[0]):
            counter = self.table.border.counters[place]
            self.meaning.flags[results[0], now - counters[1], counter] -= counter[0] == flag
        return results

    def _scalars(self, action: Action, rows: list[list[int]], now: int) -> None:
        """Rows of one step on scalars. A pack reads all its operands before it stores a result."""
        memory, kernel = self.memory, next(iter(action.kernels), None)
        count = len(kernel.operands) if kernel else 1
        sizes = [WORD_BYTES[x.type] * x.parts for x in action.spots]
        reads = list(enumerate(sizes[:count]))
        # A column's records are stored whole.
        writes = [
            (i, WORD_BYTES[x.type] * padded(x.parts) if action.in_columns else sizes[i])
            for i, x in enumerate(action.spots[count:], count)
        ]
        waiting = []
        for number, row in enumerate(rows, 1):
            read = b"".join([memory[row[i] : row[i] + size] for i, size in reads])
            waiting.append((row, self._fire(kernel, read, row[-2:], now) if kernel else [read]))
            if len(waiting) == action.pack or number == len(rows):
                for done, made in waiting:
                    for i, size in writes:
                        memory[done[i] : done[i] + size] = made[i - count].ljust(size)
                waiting = []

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
