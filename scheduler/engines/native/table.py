"""The table that drives the machine code: which action to run on which addresses, in order.

It is a list of groups. A group is an action's number, then for each lag from 0 the number of its
rows that have that lag or a greater, then a 0, and then those rows, by falling lag. The last
row is repeated, to fill any pack. `actions.py` says what a row holds. A group of zeros ends a list.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import chain
from typing import NamedTuple

import numpy as np

from rlsflow.graphs.collector import collector_paused
from rlsflow.graphs.limits import within
from rlsflow.hwmodels.lowering.kernels import Kernel
from rlsflow.hwmodels.lowering.program import BlockWalk, Step
from rlsflow.scheduler.engines.native.actions import (
    PORT,
    ROW_LENGTH,
    SLIDING,
    STILL,
    Action,
    Compute,
    Pick,
    Spot,
    Store,
)
from rlsflow.scheduler.engines.native.addresses import Addresses
from rlsflow.scheduler.engines.native.memory import (
    LINE_BYTES,
    MAX_BYTES,
    Border,
    rounded_up,
    storage,
)
from rlsflow.scheduler.engines.native.ordering import COMPUTE, COPY, LOOP, ordered, short_length
from rlsflow.scheduler.engines.native.sharing import Sharing, stored
from rlsflow.scheduler.engines.native.traits import is_slow

TableRow = tuple[Action, list[int]]


@lru_cache(maxsize=1024)
def _copy(source: Spot, target: Spot) -> Action:
    return Action((source, target), (Store(0, 1),))


@lru_cache(maxsize=1024)
def _on_scalars(kernel: Kernel) -> Action:
    spots = [Spot(storage(x)[0], len(x), None) for x in kernel.operands + kernel.results]
    count = len(kernel.operands)
    stores = (Store(len(spots) + i, count + i) for i in range(len(kernel.results)))
    return Action(tuple(spots), (Compute(kernel, tuple(range(count))), *stores))


class RowMaker:
    """Makes rows for values at these `addresses`.

    `counters` has the place of the first counter of each step with flags, by its first result.
    """

    def __init__(self, addresses: Addresses, counters: Mapping[int, int]) -> None:
        self.addresses, self.counters = addresses, counters
        self._by_code: dict[object, Kernel] = {}
        self._scalar: dict[Kernel, Action] = {}

    def _shared(self, kernel: Kernel) -> Kernel:
        """Kernels that differ only in their binary points get the same machine code."""
        return self._by_code.setdefault(kernel.code, kernel)

    def _spot(
        self, value: int, length: int | None, lag: int, element: int = 0
    ) -> tuple[Spot, list[int]]:
        """The spot for a value, from `element` on, and its entries."""
        addresses = self.addresses
        layout = addresses.values[value].layout
        space = (
            PORT if value in addresses.ports else SLIDING if value in addresses.sliding else STILL
        )
        spot = Spot(storage(layout)[0], len(layout), length, space, addresses.sliding.get(value, 1))
        if space == PORT:
            return spot, [addresses.ports[value], lag]
        return spot, addresses.parts(value, element)[: spot.columns]

    def scalar(self, step: Step, lag: int = 0) -> TableRow:
        """The row of a kernel on scalars. It is the common case of `job`, made quickly."""
        kernel, starts = step.kernel, self.addresses.starts
        assert kernel
        if kernel not in self._scalar:
            self._scalar[kernel] = _on_scalars(self._shared(kernel))
        row = [starts[x] for x in step.operands + step.results]
        if kernel.flags:
            row += self.counters[step.results[0]], lag
        return self._scalar[kernel], row

    def job(self, steps: list[Step], stored: Iterable[int], loops: bool, lag: int = 0) -> TableRow:
        """The row of a loop or of straight-line code. Only the results in `stored` go to memory."""
        made = [x for step in steps for x in step.results]
        outside = dict.fromkeys(x for step in steps for x in step.operands)
        for x in made:
            outside.pop(x, None)
        kept, is_tiled = set(stored), loops and bool(steps[0].nest)
        has_length = loops and not is_tiled
        spots: dict[tuple[Spot, tuple[int, ...]], int] = {}
        places = {}
        for x in (*outside, *(x for x in made if x in kept)):
            length = self.addresses.values[x].type.length
            spot, entries = self._spot(x, ROW_LENGTH if has_length and length else length, lag)
            places[x] = spots.setdefault((spot, tuple(entries)), len(spots))
        numbers = places | {x: len(spots) + i for i, x in enumerate(made)}
        # A result is stored once it is made, and what it overwrites has been read.
        reads = {
            places[x]: i for i, step in enumerate(steps) for x in step.operands if x in outside
        }
        stores: list[list[Store]] = [[] for _ in steps]
        work: list[Compute | Pick | Store] = []
        row = [steps[0].length] * has_length + [x for _, entries in spots for x in entries]
        for i, step in enumerate(steps):
            operands = tuple(numbers[x] for x in step.operands)
            if step.kernel:
                work.append(Compute(self._shared(step.kernel), operands, step.nest))
                row += [self.counters[step.results[0]], lag] if step.kernel.flags else []
            else:
                work.append(Pick(step.slices, operands))
            for x in (x for x in step.results if x in kept):
                when = -1 if loops else max(i, reads.get(places[x], 0))
                stores[when].append(Store(numbers[x], places[x]))
            work += stores[i]
        return Action(tuple(spot for spot, _ in spots), tuple(work), is_tiled=is_tiled), row

    def copies(
        self, step: Step, settled: Container[int] = (), lag: int = 0, walk: BlockWalk | None = None
    ) -> Iterator[TableRow]:
        """A row for each slice of a copy, but for those whose numbers are `settled`."""
        at = 0
        for number, (operand, start, count) in enumerate(step.slices):
            if number not in settled:
                spots, row = [], [count] if count > 1 else []
                for value, element in (step.operands[operand], start), (step.results[0], at):
                    length = self.addresses.values[value].type.length and 1
                    spot, entries = self._spot(
                        value, ROW_LENGTH if count > 1 else length, lag, element
                    )
                    spots.append(spot)
                    row += entries
                yield _copy(spots[0]._replace(walk=walk) if walk else spots[0], spots[1]), row
            at += count


_PACK = 4
_FEW_ROWS = 48
_OVERRUN = 4 * LINE_BYTES  # a pack may read this far past its last row's value


class RowGroup(NamedTuple):
    """Rows that one action runs. Their `lags` fall, or are left out if all are 0."""

    action: Action
    rows: list[list[int]]
    lags: Sequence[int] = ()


class Table:
    """Lists of groups, as `entries`: a sample's, and if it is skewed those for before and after."""

    def __init__(
        self,
        border: Border,
        addresses: Addresses,
        *lists: list[RowGroup],
        homes: Addresses | None = None,
    ) -> None:
        self.border, self.addresses = border, addresses
        self.homes = homes or addresses
        """Where the constants and the states are between calls."""
        self.is_skewed = len(lists) > 1
        self.lags = lags = 1 + max((x.lags[0] for x in lists[0] if x.lags), default=0)
        self.bytes = rounded_up(addresses.bytes) + _OVERRUN
        within(self.bytes, MAX_BYTES, "bytes of signals and state")
        self.actions: dict[Action, int] = {}
        self.starts = []
        """The entry at which each list begins."""
        entries: list[int] = []
        for groups in lists:
            self.starts.append(len(entries))
            for action, rows, their_lags in groups:
                entries.append(self.actions.setdefault(action, len(self.actions) + 1))
                if their_lags:
                    counts = np.bincount(their_lags, minlength=lags + 1)
                    entries += counts[::-1].cumsum()[::-1].tolist()
                else:
                    entries += len(rows), *[0] * lags
                entries += chain(*rows, *[rows[-1]] * (action.pack - 1))
            entries += [0] * (lags + 2)
        self.entries = np.array(entries, np.int32)
        self.is_small = False
        """Whether its rows are few and light enough to get machine code of their own."""

    def rows(self) -> Iterator[tuple[Action, int, tuple[int, ...]]]:
        """Each row's action, its place in `entries`, and its own entries."""
        actions, entries = list(self.actions), self.entries.tolist()
        for at in self.starts:
            while entries[at]:
                action, count, at = actions[entries[at] - 1], entries[at + 1], at + self.lags + 2
                size = action.row_length
                for first in range(at, at + count * size, size):
                    yield action, first, tuple(entries[first : first + size])
                at += (count + action.pack - 1) * size


@collector_paused()
def plain_table(border: Border) -> Table:
    """The table that finishes each sample before it begins the next."""
    program, lanes = border.program, border.lanes
    values, short = list(program.values), short_length(program, lanes)
    groups = ordered(program, short)
    sharing, addresses = Sharing(program, values, groups, short), Addresses(values, border)
    addresses.place(program, groups, sharing)
    make, written, time = RowMaker(addresses, border.first_counters), list[RowGroup](), 0

    def write(action: Action, rows: list[list[int]], stride: int) -> None:
        action = action if stride == 1 else _slowed(action, stride)
        if written and written[-1].action == action and action.pack == 1:
            written[-1].rows.extend(rows)
        else:
            written.append(RowGroup(action, rows))

    for kind, jobs in groups:
        if kind == COPY:
            by_action = defaultdict(list)
            for (step,) in jobs:
                (result,), walk = step.results, program.walk(step)
                for action, row in make.copies(step, sharing.settled.get(result, ()), walk=walk):
                    by_action[action, sharing.strides[result]].append(row)
            for (action, stride), alike in by_action.items():
                write(action, alike, stride)
        elif kind == COMPUTE and not short and len(jobs[0]) == 1:
            actions, rows = zip(*[make.scalar(step) for (step,) in jobs], strict=True)
            # Moving scalars into lanes takes time, so here it pays only for slow kernels. The
            # processor does four divisions or roots in about the time of one.
            pays = lanes == 1 and len(rows) >= _PACK and is_slow(actions[0].kernels[0])
            stride = sharing.strides[jobs[0][0].results[0]]
            write(packed(actions[0], _PACK) if pays else actions[0], list(rows), stride)
        else:
            for i, job in enumerate(jobs, 1):
                action, row = make.job(
                    job, stored(job, kind, sharing.last, time + 2 * i), kind == LOOP
                )
                write(action, [row], sharing.strides[job[0].results[0]])
        time += 2 * len(jobs)
    table = Table(border, addresses, written)
    table.is_small = short > 0 and sum(len(x.rows) for x in written) <= _FEW_ROWS
    return table


@lru_cache(maxsize=1024)
def _slowed(action: Action, stride: int) -> Action:
    return replace(action, stride=stride)


@lru_cache(maxsize=1024)
def packed(action: Action, pack: int, in_columns: frozenset[int] = frozenset()) -> Action:
    return replace(action, pack=pack, in_columns=in_columns)
