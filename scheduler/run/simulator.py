"""Simulator: a graph, its arithmetic and an engine, fed with signals a chunk at a time."""

from __future__ import annotations

import copy
import math
import threading
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from rlsflow.graphs.elaborate import elaborate
from rlsflow.graphs.errors import DataError
from rlsflow.graphs.graph import Design, Graph, names
from rlsflow.graphs.limits import one_of, whole
from rlsflow.graphs.notices import warn
from rlsflow.hwmodels.lowering.kernels import KernelOptions
from rlsflow.hwmodels.lowering.lower import lower
from rlsflow.hwmodels.lowering.program import Program
from rlsflow.hwmodels.numbers.formats import Float, Float64, Format, Formats, as_formats
from rlsflow.hwmodels.numbers.words import DIVISION_BY_ZERO, OVERFLOW
from rlsflow.hwmodels.rotators.rotator import Rotator
from rlsflow.hwmodels.settings import as_rotator
from rlsflow.scheduler.engines.engine import Engine, Event, Raws
from rlsflow.scheduler.engines.interpreter import Interpreter
from rlsflow.scheduler.engines.native.compiled import NativeEngine
from rlsflow.scheduler.run.arrays import Signals, all_true, as_arrays, outlet
from rlsflow.scheduler.run.auditing import Auditor
from rlsflow.scheduler.run.faults import not_finite
from rlsflow.scheduler.run.ports import encoded, graph_for, inlets_of, refuse_rotation_ports
from rlsflow.scheduler.run.result import Fault, Result


class Simulator:
    """Runs a design a chunk at a time. It keeps its state, so chunks give the bits of one call.

    A copy or a pickle of a simulator is independent of it, and goes on with the same bits.

    Args:
        design: A graph or a block. A block is real or complex as the first chunk is.
        number: The number format, or `Formats`; by default float64.
        rotator: `Exact`, `Newton` or `Cordic`, or the name of one; by default exact.
        outputs: The ports, or paths of inner signals, to return instead of the design's outputs.
        probes: More of those, to return as well.
        batch: Whether the signals have a leading axis of independent runs.
        ranges: Whether to record the least and greatest value of every signal.
        engine: "compiled", or the slow reference, "interpreter".
        threads: The most threads for a batch; by default one for each core.
        audit: Whether to run the `Audit` of a block that has one, such as a fast filter. Only
            floating-point runs do.

    Examples:
        >>> import rlsflow as rf
        >>> stream = rf.Simulator(rf.blocks.Delay())
        >>> stream.run({"x": [1, 2]})["y"].tolist()
        [0.0, 1.0]
        >>> stream.run({"x": [3]})["y"].tolist()
        [2.0]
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
        audit: bool = True,
    ) -> None:
        self._design: Design | None = design  # until it is lowered
        self._formats = as_formats(number)
        self._options = KernelOptions(as_rotator(rotator))
        self._outputs, self._probes = names(outputs), names(probes)
        self._batch, self._ranges = bool(batch), ranges
        self._kind = one_of(engine, "engine", ("compiled", "interpreter"))
        self._threads = None if threads is None else whole(threads, "threads")
        self._audit = audit and isinstance(self._formats.default, Float)
        self._auditors: list[Auditor] = []
        self._lock = threading.Lock()
        self._program: Program | None = None
        self._engine: Engine | None = None
        if isinstance(design, Graph):
            program = self._lower(design)
            if not batch:
                self._start(program, 1)
        self.reset()

    def _lower(self, graph: Graph) -> Program:
        wanted = [*(self._outputs or graph.outputs), *self._probes]
        netlist = elaborate(graph, wanted, formatted=self._formats.by_path, audits=self._audit)
        program = lower(netlist, self._formats, self._options, self._ranges)
        refuse_rotation_ports(program)
        start = partial(Simulator, batch=True, engine=self._kind, threads=self._threads)
        self._auditors = [Auditor(subject, start) for subject in netlist.audited]
        self._connect(program)
        for message in program.warnings:
            warn(message)
        return program

    def _connect(self, program: Program) -> None:
        """Make the converters between the user's arrays and the program's ports."""
        self._inlets = inlets_of(program, self._batch)
        self._outlets = {
            name: outlet(program.values[x], self._batch) for name, x in program.outputs.items()
        }
        self._audited_ports = {}
        for name in (x for auditor in self._auditors for x in auditor.subject.probes.values()):
            del self._outlets[name]
            self._audited_ports[name] = outlet(program.values[program.outputs[name]], batch=True)
        self._program, self._design = program, None

    def _start(self, program: Program, runs: int) -> Engine:
        if runs == 0:
            raise DataError("a batch needs at least one run")
        compiled = self._kind == "compiled"
        engine = (
            NativeEngine(program, runs, self._threads) if compiled else Interpreter(program, runs)
        )
        self._runs, self._initial, self._engine = runs, engine.snapshot(), engine
        return engine

    def __getstate__(self) -> dict[str, Any]:
        """For `copy` and `pickle`: all but the machine code, and what is made from the program."""
        with self._lock:
            made = ("_lock", "_inlets", "_outlets", "_audited_ports", "_initial")
            state = {key: x for key, x in vars(self).items() if key not in made}
            for key in ("_design", "_input_overflows", "_faults"):
                state[key] = copy.copy(state[key])
            state["_auditors"] = [replace(x, runner=copy.copy(x.runner)) for x in self._auditors]
            return state | {"_engine": self._engine and self._engine.snapshot()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _engine=None, _lock=threading.Lock())
        if self._program:
            self._connect(self._program)
            if state["_engine"]:
                self._start(self._program, self._runs).restore(state["_engine"])

    def __deepcopy__(self, _memo: object) -> Simulator:
        return copy.copy(self)  # the two share only what never changes

    def reset(self) -> None:
        """Go back to sample 0, and clear the counts."""
        with self._lock:
            if self._engine:
                self._engine.restore(self._initial)
            self._time = 0
            self._input_overflows: Counter[str] = Counter()
            self._faults: dict[int, Fault] = {}
            self._auditors = [Auditor(x.subject, x.start) for x in self._auditors]

    def run(self, signals: Signals) -> Result:
        """Take the next samples of every input, and give as many of every output.

        A call that fails, or that Ctrl-C stops, leaves the simulator as it was before.

        Args:
            signals: An array for each input, by name: (samples,), or (samples, length) for a
                vector.

        Returns:
            A Result. Its counts and faults are those since the last reset.
        """
        with self._lock:
            if self._design is not None:
                self._lower(graph_for(self._design, as_arrays(signals), self._batch, self._outputs))
            program, parts = self._program, self._inlets(signals)
            assert program
            runs, samples = next(iter(parts.values())).shape[:2]
            engine = self._engine or self._start(program, runs)
            if runs != self._runs:
                raise DataError(f"this simulator holds {self._runs} runs, not {runs}")
            saved = self._saved()
            try:
                return self._advance(program, engine, saved[0], parts, samples)
            except BaseException:
                self._restore(saved)
                raise

    def _saved(self) -> tuple[Any, ...]:
        """All that a run changes."""
        held = self._engine and self._engine.snapshot()
        return held, self._time, {**self._input_overflows}, {**self._faults}, self._auditors

    def _restore(self, saved: tuple[Any, ...]) -> None:
        held, self._time, overflows, faults, self._auditors = saved
        self._input_overflows, self._faults = Counter(overflows), {**faults}
        if self._engine:
            self._engine.restore(held)

    def _advance(
        self, program: Program, engine: Engine, before: object, parts: dict[str, Raws], samples: int
    ) -> Result:
        """Run one chunk of checked inputs. `before` is the engine's snapshot from its start."""
        inputs = parts if self._formats.default is Float64 else self._encode(program, parts)
        raws = engine.run(inputs, samples)
        result = Result({}, {**self._input_overflows}, {}, {}, [], self._batch)
        faults = _count(events, result) if (events := engine.events()) else []
        is_float = isinstance(self._formats.default, Float)
        if is_float and not all(map(all_true, map(np.isfinite, raws.values()))):
            found = not_finite(program, engine, before, inputs, raws, self._faults)
            faults += [x._replace(sample=x.sample + self._time) for x in found]
        if self._auditors:
            failed = {fault.run for fault in faults}
            faults += [x for x in self._audit_chunk(raws) if x.run not in failed]
        self._time += samples
        for name, convert in self._outlets.items():
            result.outputs[name] = convert(raws[name])
        if self._ranges and self._time:
            result.ranges = _ranges(program, engine)
        if faults or self._faults:
            self._report(faults, result)
        return result

    def _audit_chunk(self, raws: dict[str, Raws]) -> list[Fault]:
        auditors, faults = [], []
        for auditor in self._auditors:
            ports = {
                x: self._audited_ports[probe](raws[probe])
                for x, probe in auditor.subject.probes.items()
            }
            later, found = auditor.after(ports, self._time)
            auditors.append(later)
            faults += found
        self._auditors = auditors
        return faults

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
