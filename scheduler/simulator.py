"""Simulator: a graph, its arithmetic and an engine, fed with signals a chunk at a time."""

from __future__ import annotations

import math
import threading
import warnings
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

import numpy as np

from rlsflow.graphs.elaborate import elaborate
from rlsflow.graphs.errors import DataError, GraphError, RlsflowWarning
from rlsflow.graphs.graph import Design, Graph, as_graph
from rlsflow.graphs.limits import one_of, whole
from rlsflow.graphs.nodes import caller
from rlsflow.hwmodels.kernels import Options
from rlsflow.hwmodels.lowering import lower
from rlsflow.hwmodels.numbers import Float, Float64, Format, Formats, as_formats
from rlsflow.hwmodels.program import Program
from rlsflow.hwmodels.rotators import Rotator
from rlsflow.hwmodels.settings import as_rotator
from rlsflow.hwmodels.words import DIVISION_BY_ZERO, OVERFLOW
from rlsflow.scheduler.arrays import Array, Inlets, Signals, all_true, as_arrays, outlet, type_of
from rlsflow.scheduler.engine import Engine, Event, Raws
from rlsflow.scheduler.interpreter import Interpreter
from rlsflow.scheduler.native.engine import NativeEngine
from rlsflow.scheduler.result import Fault, Result

NOT_FINITE = "is not finite"


_quiet = ContextVar("quiet", default=False)


@contextmanager
def quietly() -> Iterator[None]:
    """No warnings, for searches in which poor runs are expected. It affects this thread alone."""
    token = _quiet.set(True)
    try:
        yield
    finally:
        _quiet.reset(token)


def warn(message: str) -> None:
    """Warn at the user's own line."""
    if _quiet.get():
        return
    file, line = caller() or ("rlsflow", 0)
    warnings.warn_explicit(message, RlsflowWarning, file, line, Path(file).stem)


def graph_for(
    design: Design, arrays: Mapping[str, Array], batch: bool, outputs: Sequence[str] | None
) -> Graph:
    """A bare block takes real or complex from the data."""
    types = {name: type_of(array, batch) for name, array in arrays.items()}
    return as_graph(design, types=types, outputs=outputs)


def names(given: Sequence[str] | None) -> list[str]:
    return [given] if isinstance(given, str) else list(given or ())


def inlets_of(program: Program, batch: bool) -> Inlets:
    return Inlets({name: program.values[x].type for name, x in program.inputs.items()}, batch)


def encoded(
    program: Program, parts: Mapping[str, Raws], overflows: Counter[str]
) -> dict[str, Raws]:
    """The inputs in their formats. Samples that do not fit are added to `overflows`."""
    raws = dict(parts)
    for name, x in program.inputs.items():
        if program.values[x].type.is_number:
            raws[name], outside = program.values[x].format.encode(parts[name])
            if outside is not None:
                overflows[name] += int(outside.any(axis=-1).sum())
    return raws


def refuse_rotation_ports(program: Program) -> None:
    for name, x in {**program.inputs, **program.outputs}.items():
        if program.values[x].type.is_rotation:
            raise GraphError(
                f"{name!r} is a rotation, which has no numeric value; "
                "make one with givens(), or look at one with times_cosine() or rotate()"
            )


class Simulator:
    """Keeps a graph's state between calls of `run`, so that chunks give the bits of one call.

    `outputs` replaces the graph's outputs and `probes` adds to them; both take ports or the paths
    of inner signals. With `batch`, signals have a leading axis of independent runs, spread over
    `threads` (all cores by default). `ranges` records the extent of every signal.
    """

    def __init__(
        self,
        design: Design,
        *,
        number: Format | Formats | None = None,
        rotator: Rotator | str | None = None,
        outputs: Sequence[str] | None = None,
        probes: Sequence[str] = (),
        batch: bool = False,
        ranges: bool = False,
        engine: str = "compiled",
        threads: int | None = None,
    ) -> None:
        self._design = design
        self._formats = as_formats(number)
        self._options = Options(as_rotator(rotator))
        self._outputs, self._probes = names(outputs), names(probes)
        self._batch, self._ranges = bool(batch), ranges
        self._kind = one_of(engine, "engine", ("compiled", "interpreter"))
        self._threads = None if threads is None else whole(threads, "threads")
        self._lock = threading.Lock()
        self._program: Program | None = None
        self._engine: Engine | None = None
        if isinstance(design, Graph):
            program = self._lower(design)
            if not batch:
                self._start(program, 1)
        self.reset()

    def _lower(self, graph: Graph) -> Program:
        netlist = elaborate(graph, [*(self._outputs or graph.outputs), *self._probes])
        self._program = program = lower(netlist, self._formats, self._options, self._ranges)
        refuse_rotation_ports(program)
        self._inlets = inlets_of(program, self._batch)
        self._outlets = {
            name: outlet(program.values[x], self._batch) for name, x in program.outputs.items()
        }
        for message in program.warnings:
            warn(message)
        return program

    def _start(self, program: Program, runs: int) -> Engine:
        if runs == 0:
            raise DataError("a batch needs at least one run")
        compiled = self._kind == "compiled"
        engine = (
            NativeEngine(program, runs, self._threads) if compiled else Interpreter(program, runs)
        )
        self._engine, self._runs, self._initial = engine, runs, engine.snapshot()
        return engine

    def reset(self) -> None:
        """Go back to sample 0, and clear the counts."""
        with self._lock:
            if self._engine:
                self._engine.restore(self._initial)
            self._time = 0
            self._input_overflows: Counter[str] = Counter()
            self._faults: dict[int, Fault] = {}

    def run(self, signals: Signals) -> Result:
        """Take the next samples of every input, and give as many of every output."""
        with self._lock:
            program = self._program or self._lower(
                graph_for(self._design, as_arrays(signals), self._batch, self._outputs)
            )
            parts = self._inlets(signals)
            runs, samples = next(iter(parts.values())).shape[:2]
            engine = self._engine or self._start(program, runs)
            if runs != self._runs:
                raise DataError(f"this simulator holds {self._runs} runs, not {runs}")
            inputs = parts if self._formats.default is Float64 else self._encode(program, parts)
            before = engine.snapshot() if isinstance(self._formats.default, Float) else None
            raws = engine.run(inputs, samples)
            result = Result({}, {**self._input_overflows}, {}, {}, [], self._batch)
            faults = _count(events, result) if (events := engine.events()) else []
            if before is not None and not all(map(all_true, map(np.isfinite, raws.values()))):
                faults += self._not_finite(program, engine, before, inputs, raws)
            self._time += samples
            for name, convert in self._outlets.items():
                result.outputs[name] = convert(raws[name])
            if self._ranges and self._time:
                result.ranges = _ranges(program, engine)
            if faults or self._faults:
                self._report(faults, result)
            return result

    def _encode(self, program: Program, parts: dict[str, Raws]) -> dict[str, Raws]:
        known = set(self._input_overflows)
        inputs = encoded(program, parts, self._input_overflows)
        for name in self._input_overflows.keys() - known:
            peak = np.abs(parts[name]).max()
            warn(
                f"input {name!r} reaches {peak:.4g} and overflows its format; it needs "
                f"{math.frexp(peak)[1] + 1} integer bits, or scaling down"
            )
        return inputs

    def _report(self, faults: list[Fault], result: Result) -> None:
        """Keep each run's first fault, and warn of it once."""
        new = []
        for fault in sorted(faults, key=lambda fault: fault.sample):
            if (run := fault.run or 0) not in self._faults:
                self._faults[run] = fault if self._batch else fault._replace(run=None)
                new.append(self._faults[run])
        result.faults = list(self._faults.values())
        if new:
            warn(f"{new[0]}" + f"; {len(new) - 1} more runs failed" * (len(new) > 1))

    def _not_finite(
        self,
        program: Program,
        engine: Engine,
        before: object,
        inputs: dict[str, Raws],
        raws: dict[str, Raws],
    ) -> list[Fault]:
        faults = []
        for name, raw in raws.items():
            if not (finite := np.isfinite(raw)).all():
                good = np.asarray(finite.all(axis=(2, 3)))
                path = program.values[program.outputs[name]].label
                for run in set(np.flatnonzero(~good.all(axis=1)).tolist()) - set(self._faults):
                    faults.append(Fault(NOT_FINITE, path, int(np.argmin(good[run])), run))
        if not faults:
            return faults
        earliest = min(faults, key=lambda fault: fault.sample)
        faults.insert(0, _traced(earliest, program, engine, before, inputs))
        return [fault._replace(sample=fault.sample + self._time) for fault in faults]


def _count(events: list[Event], result: Result) -> list[Fault]:
    """Add overflows and divisions by zero to the result. Other events are faults."""
    counts = {OVERFLOW: result.overflows, DIVISION_BY_ZERO: result.divisions_by_zero}
    faults = []
    for name, path, run, times, first in events:
        if name in counts:
            counts[name][path] = counts[name].get(path, 0) + times
        else:
            faults.append(Fault(name, path, first, run))
    return faults


def _ranges(program: Program, engine: Engine) -> dict[str, tuple[float, float]]:
    ranges = {}
    for label, x in program.extents.items():
        seen = engine.read(x) * 2.0 ** -program.values[x].layout[0].fraction
        ranges[label] = float(seen[..., 0].min()), float(seen[..., 1].max())
    return ranges


def _traced(
    fault: Fault, program: Program, engine: Engine, before: object, inputs: dict[str, Raws]
) -> Fault:
    """Replay the chunk by bisection, to find the state that went first."""
    watched = set(program.extents.values())
    registers = sorted(program.registers, key=lambda x: x.source)
    after = engine.snapshot()
    good, bad = 0, fault.sample + 2  # all state is finite after `good` samples
    while bad - good > 1:
        middle = (good + bad) // 2
        engine.restore(before)
        engine.run({name: x[:, good:middle] for name, x in inputs.items()}, middle - good)
        lost = (
            x.value for x in registers if not np.isfinite(engine.read(x.value)[fault.run]).all()
        )
        first = next((x for x in lost if x not in watched), None)
        if first is None:
            good, before = middle, engine.snapshot()
        else:
            bad, fault = middle, fault._replace(path=program.values[first].label, sample=middle - 1)
    engine.restore(after)
    return fault
