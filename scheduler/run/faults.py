"""Finds where and when a run stopped being finite."""

from __future__ import annotations

from collections.abc import Container

import numpy as np

from rlsflow.hwmodels.lowering.program import Program
from rlsflow.hwmodels.numbers.words import NOT_FINITE
from rlsflow.scheduler.engines.engine import Engine, Raws
from rlsflow.scheduler.run.arrays import all_true
from rlsflow.scheduler.run.result import Fault


def not_finite(
    program: Program,
    engine: Engine,
    before: object,
    inputs: dict[str, Raws],
    outputs: dict[str, Raws],
    known: Container[int],
) -> list[Fault]:
    """A fault for each run and output that stops being finite in this chunk, but for `known` runs.

    In front comes the earliest again, traced back to the state that failed first.

    `before` is the engine's snapshot from the start of the chunk.
    """
    faults = []
    for name, raws in outputs.items():
        if all_true(finite := np.isfinite(raws)):
            continue
        good = np.asarray(finite.all(axis=(2, 3)))
        path = program.values[program.outputs[name]].label
        for run in np.flatnonzero(~good.all(axis=1)).tolist():
            if run not in known:
                faults.append(Fault(NOT_FINITE, path, int(np.argmin(good[run])), run))
    if not faults:
        return faults
    earliest = min(faults, key=lambda fault: fault.sample)
    return [_traced(earliest, program, engine, before, inputs), *faults]


def _traced(
    fault: Fault, program: Program, engine: Engine, before: object, inputs: dict[str, Raws]
) -> Fault:
    """Find the state that failed first, by running ever shorter parts of the chunk again."""
    states = sorted((x for x in program.states if not x.is_extent), key=lambda x: x.source)
    after = engine.snapshot()
    good, bad = 0, fault.sample + 2  # all state is finite after `good` samples
    while bad - good > 1:
        middle = (good + bad) // 2
        engine.restore(before)
        engine.run({name: x[:, good:middle] for name, x in inputs.items()}, middle - good)
        lost = (x.value for x in states if not np.isfinite(engine.read(x.value)[fault.run]).all())
        first = next(lost, None)
        if first is None:
            good, before = middle, engine.snapshot()
        else:
            bad, fault = middle, fault._replace(path=program.values[first].label, sample=middle - 1)
    engine.restore(after)
    return fault
