"""Turns jobs into rows of the table, each with the action that takes it."""

from __future__ import annotations

from collections.abc import Container, Iterable, Iterator, Mapping
from functools import lru_cache

from rlsflow.hwmodels.lowering.kernels import Kernel
from rlsflow.hwmodels.lowering.program import Step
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
from rlsflow.scheduler.engines.native.memory import storage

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
        spot = Spot(storage(layout)[0], len(layout), length, space)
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
        kept = set(stored)
        spots: dict[tuple[Spot, tuple[int, ...]], int] = {}
        places = {}
        for x in (*outside, *(x for x in made if x in kept)):
            length = self.addresses.values[x].type.length
            spot, entries = self._spot(x, ROW_LENGTH if loops and length else length, lag)
            places[x] = spots.setdefault((spot, tuple(entries)), len(spots))
        numbers = places | {x: len(spots) + i for i, x in enumerate(made)}
        # A result is stored once it is made, and what it overwrites has been read.
        reads = {
            places[x]: i for i, step in enumerate(steps) for x in step.operands if x in outside
        }
        stores: list[list[Store]] = [[] for _ in steps]
        work: list[Compute | Pick | Store] = []
        row = [steps[0].length] * loops + [x for _, entries in spots for x in entries]
        for i, step in enumerate(steps):
            operands = tuple(numbers[x] for x in step.operands)
            if step.kernel:
                work.append(Compute(self._shared(step.kernel), operands))
                row += [self.counters[step.results[0]], lag] if step.kernel.flags else []
            else:
                work.append(Pick(step.slices, operands))
            for x in (x for x in step.results if x in kept):
                when = -1 if loops else max(i, reads.get(places[x], 0))
                stores[when].append(Store(numbers[x], places[x]))
            work += stores[i]
        return Action(tuple(spot for spot, _ in spots), tuple(work)), row

    def copies(self, step: Step, settled: Container[int] = (), lag: int = 0) -> Iterator[TableRow]:
        """A row for each slice of a copy, but for those whose numbers are `settled`."""
        at = 0
        for number, (operand, start, count) in enumerate(step.slices):
            if number not in settled:
                spots, row = [], [count] * (count > 1)
                for value, element in (step.operands[operand], start), (step.results[0], at):
                    length = self.addresses.values[value].type.length and 1
                    spot, entries = self._spot(
                        value, ROW_LENGTH if count > 1 else length, lag, element
                    )
                    spots.append(spot)
                    row += entries
                yield _copy(*spots), row
            at += count
