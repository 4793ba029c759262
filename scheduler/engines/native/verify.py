"""Checks a finished table against its program, with none of the logic that made the table.

Both are run on fingerprints. Each input, constant and state starts as random bytes of its own, and
a kernel gives new random bytes for each set of operands that it meets. A value's fingerprint has
all of its first part, and then all of the next. The table is run as the machine code would run it.
So a row that reads the wrong bytes, or the right place at the wrong time, matches no step.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import accumulate, pairwise
from random import Random
from typing import NamedTuple, NoReturn

import numpy as np
from numpy.typing import NDArray

from rlsflow.graphs.collector import collector_paused
from rlsflow.graphs.errors import CompileError
from rlsflow.graphs.plumbing import Slices
from rlsflow.hwmodels.lowering.kernels import Kernel
from rlsflow.hwmodels.lowering.nests import Nest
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
from rlsflow.scheduler.engines.native.memory import CHUNK, SLACK, WORD_BYTES, padded, storage
from rlsflow.scheduler.engines.native.table import Table


def picked(slices: Slices, operands: Sequence[bytes], parts: int, word: int) -> bytes:
    """The fingerprint of a copy."""
    pieces = []
    for part in range(parts):
        for operand, start, count in slices:
            first = part * len(operands[operand]) // parts + start * word
            pieces.append(operands[operand][first : first + count * word])
    return b"".join(pieces)


class Meaning:
    """A program, run for some samples; or with several rates, for one `tick`."""

    def __init__(self, program: Program, samples: int, tick: int = 0) -> None:
        self._tick, self._idle = tick, {x for x, n in program.strides.items() if tick % n}
        self._by_code: dict[object, dict[bytes, list[bytes]]] = {}
        self._by_kernel: dict[object, dict[bytes, list[bytes]]] = {}
        self.flags: Counter[tuple[bytes, int, tuple[str, str]]] = Counter()
        """What may be counted: by a step's first result and the sample, each flag and path."""
        self.ports: dict[tuple[str, int], bytes] = {}
        """By name and sample."""
        values, random, starts = program.values, Random(0), program.starts
        sizes = [storage(layout)[1] * len(layout) * (x.length or 1) for x, _, layout, _ in values]
        ends = list(pairwise(accumulate(sizes, initial=0)))
        held: dict[int, bytes] = {}
        for sample in range(samples):
            pool = random.randbytes(ends[-1][1])
            meant = [pool[start:stop] for start, stop in ends]
            if not sample:
                self.first = held = {x: meant[x] for x in starts}
                """The constants and the states, before the first sample."""
            for x, data in held.items():
                meant[x] = data
            self._run(program, meant, sample)
            due = (x for x in program.states if x.value not in self._idle)
            held = held | {x.value: meant[x.source] for x in due}
        self.last = held

    def _run(self, program: Program, meant: list[bytes], sample: int) -> None:
        """One sample. `meant` comes with random bytes for each result, in case it is a new one."""
        for step in (x for x in program.steps if x.results[0] not in self._idle):
            kernel, operands, results, _, _, path, slices, nest = step
            given = [meant[x] for x in operands]
            if not kernel:
                if walk := program.walk(step):
                    start = walk.start(self._tick // program.strides[results[0]])
                    slices = (slices[0]._replace(start=start),)
                layout = program.values[results[0]].layout
                meant[results[0]] = picked(slices, given, len(layout), storage(layout)[1])
                continue
            new = [meant[x] for x in results]
            made = self.results(kernel, nest).setdefault(b"".join(given), new)
            for x, data in zip(results, made, strict=True) if made is not new else ():
                meant[x] = data
            for flag in kernel.flags:
                self.flags[made[0], sample, (flag, path)] += 1
        for name, x in (*program.inputs.items(), *program.outputs.items()):
            if x not in self._idle:
                self.ports[name, sample] = meant[x]

    def results(self, kernel: Kernel, nest: Nest | None) -> dict[bytes, list[bytes]]:
        """A kernel's results, by its operands end to end."""
        if (key := (kernel, nest) if nest else kernel) not in self._by_kernel:
            self._by_kernel[key] = self._by_code.setdefault((kernel.code, nest), {})
        return self._by_kernel[key]


_Fail = Callable[[str], NoReturn]


class Listed(NamedTuple):
    """A group as the table lists it. Its addresses are divided by the number of lanes."""

    action: Action
    bounds: list[int]
    rows: list[list[int]]


def decoded(table: Table, fail: _Fail) -> list[list[Listed]]:
    """Each of the table's lists of groups."""
    lists = [list(_groups(table, start)) for start in table.starts]
    firsts: dict[Action, list[int]] = defaultdict(list)
    for action, bounds, at in (group for groups in lists for group in groups):
        size, count = action.row_length, bounds[0]
        firsts[action] += range(at, at + (count + action.pack - 1) * size, size)
        if action.pack > 1:
            rows = table.entries[at : at + (count + action.pack - 1) * size].reshape(-1, size)
            _check_packs(action, rows, count, table.lags, fail)
    scaled = table.entries.astype(np.int64)
    for action, starts in firsts.items():
        places = np.add.outer(starts, range(action.row_length))
        scaled[places] = _scaled(table, action, scaled[places], fail)
    entries = scaled.tolist()

    def listed(action: Action, bounds: list[int], at: int) -> Listed:
        size = action.row_length
        rows = [entries[x : x + size] for x in range(at, at + bounds[0] * size, size)]
        return Listed(action, bounds, rows)

    return [[listed(*group) for group in groups] for groups in lists]


def _groups(table: Table, at: int) -> Iterator[tuple[Action, list[int], int]]:
    """Each group's action, its bounds, and where its rows begin."""
    entries, lags = table.entries.tolist(), table.lags
    actions = list(table.actions)  # the machine code numbers them in this order, from 1
    while number := entries[at]:
        action, bounds = actions[number - 1], entries[at + 1 : at + lags + 2]
        yield action, bounds, at + lags + 2
        at += lags + 2 + (bounds[0] + action.pack - 1) * action.row_length


def _check_packs(
    action: Action, rows: NDArray[np.int32], count: int, lags: int, fail: _Fail
) -> None:
    if not action.in_columns and (lags > 1 or (rows[count:] != rows[count - 1]).any()):
        fail("a pack would store the results of rows that are not due")
    stored = {x[1] for x in action.work[len(action.kernels) :]}
    if not action.is_one_scalar_step or (action.in_columns and not stored <= action.in_columns):
        fail("a pack has work that it cannot do")
    for spot in action.in_columns:
        type, parts, *_ = action.spots[spot]
        if (np.diff(rows[:count, spot]) != padded(parts) * WORD_BYTES[type]).any():
            fail("a column's values do not follow one another")


def _scaled(
    table: Table, action: Action, rows: NDArray[np.int64], fail: _Fail
) -> NDArray[np.int64]:
    """Check that each address is in the space of its spot, and divide it by the lanes."""
    lanes = table.border.lanes
    for number, (spot, column) in enumerate(zip(action.spots, action.columns, strict=False)):
        if spot.space == PORT:
            continue
        starts, word = rows[:, column : column + spot.columns], WORD_BYTES[spot.type]
        words = spot.parts if spot.length is None else spot.length or rows[:, :1]
        words = padded(spot.parts) * action.pack if number in action.in_columns else words
        stops = starts + words * word * lanes
        fits = (starts >= CHUNK * word) & (stops <= table.bytes) & (starts % lanes == 0)
        is_sliding = np.zeros_like(fits)
        for area in table.addresses.areas:
            room = area.start + SLACK * word * lanes
            is_own = (area.word, area.stride) == (word, spot.stride)
            is_sliding |= is_own & (starts >= room) & (stops <= area.stop)
            fits &= (spot.space == SLIDING) | (stops <= area.start) | (starts >= area.stop)
        if not (fits & (is_sliding | (spot.space == STILL))).all():
            fail(f"an address is outside the {spot.space} memory")
        starts //= lanes
    return rows


_OVERLAPPING = 3  # samples, with lags: a first, a last, and one with neighbours on both sides


@collector_paused()
def verify_table(program: Program, table: Table) -> None:
    """Raise a CompileError unless every read of the table sees what the program means.

    With several rates it checks tick 0, where all are due, and the second sample of each.
    """
    for tick in sorted({0, *program.strides.values()}):
        _Verifier(program, table, tick).run()


class _Stretches(NamedTuple):
    """A spot in one row: where each part starts, and its bytes. For a port, its place and lag."""

    spot: Spot
    starts: Sequence[int]
    size: int


class _Verifier:
    """Its memory holds one lane, so it divides every address by the number of lanes."""

    def __init__(self, program: Program, table: Table, tick: int) -> None:
        self.program, self.table, self.lanes = program, table, table.border.lanes
        self.samples = _OVERLAPPING if table.is_skewed else 1
        self.meaning = Meaning(program, self.samples, tick)
        self.tick = tick
        self.memory = bytearray(table.bytes // self.lanes)
        ports, places = table.border.program, table.border.ports
        self.inputs = {places[x]: name for name, x in ports.inputs.items()}
        self.outputs = {places[x]: name for name, x in ports.outputs.items()}
        self.unread = {x for x in self.meaning.ports if x[0] in program.inputs}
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
        for key in (x for x in meaning.ports if x[0] in self.program.outputs):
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
        spots = (x for y in self.table.actions for x in y.spots if x.space == SLIDING)
        slides = {(WORD_BYTES[x.type], x.stride) for x in spots if not self.tick % x.stride}
        areas = (x for x in self.table.addresses.areas if (x.word, x.stride) in slides)
        for word, start, stop, _ in areas:
            home, stop = start // self.lanes + SLACK * word, stop // self.lanes
            self.memory[home:stop] = self.memory[home - word : stop - word]

    def _follow(self, groups: list[Listed], now: int, least: int, past: int) -> None:
        """Run the rows whose lags are in least..past."""
        for action, bounds, rows in groups:
            due = [] if self.tick % action.stride else rows[bounds[past] : bounds[least]]
            if action.is_one_scalar_step:
                self._scalars(action, due, now)
            else:
                for row in due:
                    self._row(action, row, now)

    def _fire(
        self,
        kernel: Kernel,
        operands: bytes,
        counters: Sequence[int],
        now: int,
        nest: Nest | None = None,
    ) -> list[bytes]:
        if (results := self.meaning.results(kernel, nest).get(operands)) is None:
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
            starts, word = row[first:stop], WORD_BYTES[spot.type]
            if spot.walk:
                starts = [x + word * spot.walk.start(self.tick // action.stride) for x in starts]
            places.append(_Stretches(spot, starts, words * word))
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
                case Compute(kernel, operands, nest):
                    given = b"".join(map(read, operands))
                    results += self._fire(kernel, given, counters, now, nest)
                    shapes += [(len(x), storage(x)[1]) for x in kernel.results]
                    counters = counters[2 * bool(kernel.flags) :]
                case Pick(slices, operands):
                    shapes.append(shapes[operands[0]])
                    results.append(picked(slices, list(map(read, operands)), *shapes[-1]))
                case Store(value, target):
                    self._store(places[target], read(value), now, action.is_tiled)
        stored = {x.spot for x in action.work if isinstance(x, Store)}
        if action.loops or action.is_tiled:
            self._check_overlaps(places, stored)
        if action.is_tiled:
            self._check_order(action, places, stored)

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

    def _store(self, place: _Stretches, data: bytes, now: int, is_tiled: bool) -> None:
        spot, starts, size = place
        if spot.space == PORT:
            key = self.outputs.get(starts[0], ""), now - starts[1]
            fits = len(data) == size * (spot.parts if spot.length is not None else 1)
            if key not in self.meaning.ports or not fits or (spot.length or 0) > 1:
                self._fail("a row writes outside its port")
            self.given[key] = data
            return
        self._write(starts, size, data)
        if not is_tiled and (spot.length or 0) > 1:  # straight-line code stores whole chunks
            front = -(spot.length or 0) % CHUNK * WORD_BYTES[spot.type]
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

    def _check_order(self, action: Action, places: list[_Stretches], stored: set[int]) -> None:
        """Nested loops may store over an array only if turn i reads its element i, and no sum."""
        compute, targets = action.work[0], {x for i in stored for x in places[i].starts}
        assert isinstance(compute, Compute) and compute.nest
        for spot, read in zip(compute.operands, compute.nest.reads, strict=True):
            if any(read.strides) and not targets.isdisjoint(places[spot].starts):
                is_in_step = not np.any(np.diff(read.places(compute.nest.bounds).ravel()) - 1)
                if compute.kernel.finish or not is_in_step:
                    self._fail("nested loops write over elements that they have yet to read")
