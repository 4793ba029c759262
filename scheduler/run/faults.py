"""What has gone wrong in a run: its overflows, and where and when it stopped being finite."""

from __future__ import annotations

from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rlsflow.graphs.netlist import Netlist
from rlsflow.graphs.notices import warn
from rlsflow.graphs.types import Array
from rlsflow.hwmodels.lowering.program import Program
from rlsflow.hwmodels.numbers.words import DIVISION_BY_ZERO, NOT_FINITE, OVERFLOW
from rlsflow.scheduler.engines.engine import Engine, Event, Raws, between
from rlsflow.scheduler.run.arrays import all_true
from rlsflow.scheduler.run.result import Fault, Result


def strides_by_path(netlist: Netlist, program: Program) -> dict[str, int]:
    """With several rates, that of each signal that a fault may name."""
    return {
        **{program.values[x].label: n for x, n in program.strides.items()},
        **{netlist.labels[x]: n for x, n in netlist.strides.items()},
        **{x.path: x.stride for x in netlist.audited if program.strides},
    }


def not_finite(
    program: Program,
    engine: Engine,
    before: object,
    inputs: dict[str, Raws],
    outputs: dict[str, Raws],
    known: Container[int],
    phase: int,
) -> list[Fault]:
    """A fault for each run and output that stops being finite in this chunk, but for `known` runs.

    In front comes the earliest again, traced back to the state that failed first.

    `before` is the engine's snapshot from the start of the chunk, which was at this `phase`.
    """
    faults = []
    for name, raws in outputs.items():
        if all_true(finite := np.isfinite(raws)):
            continue
        good = np.asarray(finite.all(axis=(2, 3)))
        path, stride = program.values[x := program.outputs[name]].label, program.stride(x)
        for run in np.flatnonzero(~good.all(axis=1)).tolist():
            if run not in known:
                tick = -phase % stride + stride * int(np.argmin(good[run]))
                faults.append(Fault(NOT_FINITE, path, tick, run))
    if not faults:
        return faults
    earliest = min(faults, key=lambda fault: fault.sample)
    return [_traced(earliest, program, engine, before, inputs, phase), *faults]


def _traced(
    fault: Fault,
    program: Program,
    engine: Engine,
    before: object,
    inputs: dict[str, Raws],
    phase: int,
) -> Fault:
    """Find the state that failed first, by running ever shorter parts of the chunk again."""
    states = sorted((x for x in program.states if not x.is_extent), key=lambda x: x.source)
    after = engine.snapshot()
    good, bad = 0, fault.sample + 2  # all state is finite after `good` samples
    while bad - good > 1:
        middle = (good + bad) // 2
        engine.restore(before)
        engine.run(between(program, inputs, phase, good, middle), middle - good)
        lost = (x.value for x in states if not np.isfinite(engine.read(x.value)[fault.run]).all())
        first = next(lost, None)
        if first is None:
            good, before = middle, engine.snapshot()
        else:
            bad, fault = middle, fault._replace(path=program.values[first].label, sample=middle - 1)
    engine.restore(after)
    return fault


class Tally(NamedTuple):
    """Counts by path, and each run's first fault. They never change, so a chunk can be undone."""

    overflows: dict[str, int]
    divisions_by_zero: dict[str, int]
    faults: dict[int, Fault]

    def with_events(self, events: Iterable[Event], time: int) -> tuple[Tally, list[Fault]]:
        """Count a chunk's overflows and divisions by zero. Its other events are faults."""
        counts = {OVERFLOW: {**self.overflows}, DIVISION_BY_ZERO: {**self.divisions_by_zero}}
        faults = []
        for name, path, run, times, first in events:
            if name in counts:
                counts[name][path] = counts[name].get(path, 0) + times
            else:
                faults.append(Fault(name, path, time + first, run))
        return Tally(counts[OVERFLOW], counts[DIVISION_BY_ZERO], self.faults), faults

    def with_faults(
        self, faults: Iterable[Fault], batch: bool, strides: Mapping[str, int]
    ) -> Tally:
        """Keep each run's first fault, and warn of it once. `strides` turns ticks into samples."""
        kept, new = {**self.faults}, []
        for fault in sorted(faults, key=lambda fault: fault.sample):
            if (run := fault.run or 0) not in kept:
                sample = fault.sample // strides.get(fault.path, 1)
                kept[run] = fault._replace(sample=sample, run=fault.run if batch else None)
                new.append(kept[run])
        if new:
            warn(f"{new[0]}" + (f"; {len(new) - 1} more runs failed" if len(new) > 1 else ""))
        return self._replace(faults=kept)

    def result(self, outputs: dict[str, Array], batch: bool) -> Result:
        overflows, divisions, faults = self
        return Result(outputs, {**overflows}, {**divisions}, {}, [*faults.values()], batch)


CLEAN = Tally({}, {}, {})


@dataclass(slots=True)
class Progress:
    """The samples, or ticks, that a simulator has run since its last reset, and their tally."""

    time: int = 0
    tally: Tally = CLEAN
