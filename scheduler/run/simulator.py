"""Simulator: a graph, its arithmetic and an engine, fed with signals a chunk at a time."""

from __future__ import annotations

import copy
import math
import threading
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from rlsflow.graphs.arguments import names_wrong_arguments, of_type
from rlsflow.graphs.block import Block
from rlsflow.graphs.collector import collector_paused
from rlsflow.graphs.elaborate import elaborate
from rlsflow.graphs.errors import DataError
from rlsflow.graphs.graph import Design, Graph, as_graph, check_controls, names
from rlsflow.graphs.limits import MAX_STATE_BYTES, one_of, whole, within
from rlsflow.graphs.netlist import Netlist
from rlsflow.graphs.notices import warn
from rlsflow.graphs.rates import samples_in
from rlsflow.graphs.types import Array
from rlsflow.hwmodels.lowering.kernels import KernelOptions
from rlsflow.hwmodels.lowering.lower import lower
from rlsflow.hwmodels.lowering.noise import key_of
from rlsflow.hwmodels.lowering.program import Program
from rlsflow.hwmodels.numbers.formats import Float, Float64, Format, Formats, as_formats
from rlsflow.hwmodels.numbers.words import OVERFLOW
from rlsflow.hwmodels.rotators.rotator import Rotator
from rlsflow.hwmodels.settings import as_rotator
from rlsflow.scheduler.engines.engine import Engine, Event, Raws, phase_of
from rlsflow.scheduler.engines.interpreter import Interpreter
from rlsflow.scheduler.engines.native.compiled import NativeEngine
from rlsflow.scheduler.run.arrays import Signals, as_arrays, outlet
from rlsflow.scheduler.run.auditing import Auditor, drop_echoes
from rlsflow.scheduler.run.faults import Progress, not_finite, strides_by_path
from rlsflow.scheduler.run.ports import (
    chunk_size,
    completed,
    encoded,
    graph_for,
    in_each_run,
    inlets_of,
    refuse_rotation_ports,
    run_numbers,
    warn_if_coarse,
)
from rlsflow.scheduler.run.quick import QuickWay
from rlsflow.scheduler.run.result import Fault, Result
from rlsflow.scheduler.run.states import copied, ranges_of, raw_state, shown, states_of
from rlsflow.scheduler.run.timebase import timebase_of

_QUICK_SAMPLES = 4096  # a longer chunk gains nothing by the quick way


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
        controls: The controls that a bare block is to have, besides those that the first chunk
            names. A control that a chunk leaves out has its idle value.
        seed: A whole number, from 0 up, that picks a test bench's noise.
        runs: Makes a batch of so many runs, each with noise of its own; or of the runs in a
            `range`. Unless `batch` is set too, they all get the same signals.

    Examples:
        >>> import rlsflow as rf
        >>> stream = rf.Simulator(rf.blocks.Delay())
        >>> stream.run({"x": [1, 2]})["y"].tolist()
        [0.0, 1.0]
        >>> stream.run({"x": [3]})["y"].tolist()
        [2.0]
    """

    @names_wrong_arguments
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
        controls: Sequence[str] = (),
        seed: int = 0,
        runs: int | range | None = None,
    ) -> None:
        self._design: Design | None = design  # until it is lowered
        self._formats = as_formats(number)
        self._options = KernelOptions(as_rotator(rotator))
        self._outputs, self._probes = names(outputs), names(probes)
        self._seed, self._numbers = whole(seed, "seed", least=0), run_numbers(runs)
        self._batch, self._ranges = bool(batch or self._numbers), ranges
        self._shares_signals = bool(self._numbers and not batch)
        self._kind = one_of(engine, "engine", ("compiled", "interpreter"))
        self._threads = None if threads is None else whole(threads, "threads")
        self._audit = audit and isinstance(self._formats.default, Float)
        self._auditors: list[Auditor] = []
        self._lock = threading.Lock()
        self._program: Program | None = None
        self._engine: Engine | None = None
        self._quick: QuickWay | None = None  # from the second call on
        self._controls = names(controls)
        self._waiting: dict[str, Array] | None = None  # a state that waits for the engine
        of_type(self._outputs + self._probes, "outputs and probes", list[str])
        check_controls(design, self._controls)
        if not isinstance(design, Block):
            program = self._adopt(as_graph(design))
            if self._numbers or not batch:
                self._start(program, len(self._numbers or [0]))
        self.reset()

    def _lowered(self, graph: Graph) -> tuple[Program, Netlist, list[str]]:
        """The program, its netlist, and those of its outputs that are for the user."""
        wanted = [*(self._outputs or graph.outputs), *self._probes]
        netlist = elaborate(graph, wanted, formatted=self._formats.by_path, audits=self._audit)
        program = lower(netlist, self._formats, self._options, self._ranges)
        refuse_rotation_ports(program)
        drop_echoes(program, netlist.audited, wanted)
        return program, netlist, wanted

    @collector_paused()
    def _adopt(self, graph: Graph, first: dict[str, Array] | None = None) -> Program:
        """Lower the design for good; but not for a `first` chunk that will be refused."""
        program, netlist, wanted = self._lowered(graph)
        if first is not None:
            inlets = inlets_of(program, self._batch, graph._unused)
            inlets(completed(first, netlist.roles.idle, self._batch))
        if self._waiting is not None:
            raw_state(program, self._waiting, self._batch)
        self._idle, self._controls = netlist.roles.idle, netlist.roles.controls
        self._unused, self._wanted = graph._unused, wanted
        self._entries = {k for k, x in netlist.device_inputs.items() if x != netlist.inputs.get(k)}
        self._strides = strides_by_path(netlist, program)
        self._has_floats = bool(netlist.testbench) or isinstance(self._formats.default, Float)
        start = partial(Simulator, batch=True, engine=self._kind, threads=self._threads)
        self._auditors = [Auditor(subject, start) for subject in netlist.audited]
        self._connect(program)
        for message in program.warnings:
            warn(message)
        return program

    def _connect(self, program: Program) -> None:
        """Make the converters between the user's arrays and the program's ports."""
        self._inlets = inlets_of(program, self._batch, self._unused)
        self._timebase = timebase_of(program)
        self._step_stride = min(
            map(program.stride, program.inputs.values()), default=program.port_stride
        )
        ports = {name: program.values[x] for name, x in (program.inputs | program.outputs).items()}
        self._outlets = {name: outlet(ports[name], self._batch) for name in self._wanted}
        probes = (x for auditor in self._auditors for x in auditor.subject.probes.values())
        self._audited_ports = {name: outlet(ports[name], batch=True) for name in probes}
        self._program, self._design = program, None

    @collector_paused()
    def _start(self, program: Program, runs: int) -> Engine:
        if runs == 0:
            raise DataError("a batch needs at least one run")
        held = {} if self._waiting is None else raw_state(program, self._waiting, self._batch, runs)
        compiled = self._kind == "compiled"
        engine = (
            NativeEngine(program, runs, self._threads) if compiled else Interpreter(program, runs)
        )
        if program.key is not None:
            keys = [key_of(self._seed, run) for run in self._numbers or range(runs)]
            engine.write(program.key, np.reshape(keys, (runs, 1, 1)))
        self._runs, self._initial = runs, engine.snapshot()
        for value, raws in held.items():
            engine.write(value, raws)
        self._engine, self._waiting = engine, None
        return engine

    def __getstate__(self) -> dict[str, Any]:
        """For `copy` and `pickle`: all but the machine code, and what is made from the program."""
        with self._lock:
            made = ("_lock", "_inlets", "_outlets", "_audited_ports", "_initial", "_quick")
            state = {key: x for key, x in vars(self).items() if key not in made}
            state["_design"], state["_progress"] = copy.copy(self._design), replace(self._progress)
            state["_auditors"] = [replace(x, runner=copy.copy(x.runner)) for x in self._auditors]
            return state | {"_engine": self._engine and [self._engine.snapshot()]}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _engine=None, _quick=None, _lock=threading.Lock())
        if self._program:
            self._connect(self._program)
            if state["_engine"]:
                self._start(self._program, self._runs).restore(*state["_engine"])

    def __deepcopy__(self, _memo: object) -> Simulator:
        return copy.copy(self)  # the two share only what never changes

    def reset(self) -> None:
        """Go back to sample 0, and clear the counts."""
        with self._lock:
            if self._engine:
                self._engine.restore(self._initial)
            self._progress, self._waiting = Progress(), None
            self._auditors = [Auditor(x.subject, x.start) for x in self._auditors]

    @names_wrong_arguments
    def run(self, signals: Signals | None = None, *, samples: int | None = None) -> Result:
        """Take the next samples of every input, and give as many of every output.

        With several rates, a chunk lasts as long as its fastest signal, and every other port has
        the samples that fall in that time. A chunk may end anywhere.

        A call that fails, or that Ctrl-C stops, leaves the simulator as it was before.

        Args:
            signals: An array for each input, by name: (samples,), or (samples, length) for a
                vector, or (samples, rows, columns) for a matrix.
            samples: How many samples of the fastest port to run, if no signals say so.

        Returns:
            A Result. Its counts and faults are those since the last reset.
        """
        with self._lock:
            if self._quick and type(signals) is dict and samples is None:
                result = self._quick.run(signals, self._progress)
                if result is not None:
                    return result
            return self._run({} if signals is None else signals, samples)

    def _run(self, signals: Signals, samples: int | None, is_step: bool = False) -> Result:
        parts, runs, samples = self._checked(signals, samples, is_step)
        program = self._program
        assert program
        engine = self._engine or self._start(program, runs)
        if runs != self._runs:
            raise DataError(f"this simulator holds {self._runs} runs, not {runs}")
        saved = self._saved()
        try:
            return self._advance(program, engine, saved[0], parts, samples)
        except BaseException:
            self._restore(saved)
            raise

    def _checked(
        self, signals: Signals, samples: int | None, is_step: bool
    ) -> tuple[dict[str, Raws], int, int]:
        """A chunk's inputs as `Inlets` gives them, with its numbers of runs and of ticks."""
        if self._shares_signals and self._numbers:
            signals = in_each_run(as_arrays(signals), self._numbers)
        if self._design is not None:
            self._settle(self._design, as_arrays(signals))
        runs = len(self._numbers or [0])
        if samples is not None:
            samples = whole(samples, "samples", least=0)
        if self._timebase.strides:
            return self._checked_at_rates(as_arrays(signals), samples, is_step)
        if self._idle and not (type(signals) is dict and self._idle.keys() <= signals.keys()):
            if (arrays := as_arrays(signals)) or samples is not None:
                shape = (runs, samples or 0) if self._batch else (samples or 0,)
                signals = completed(arrays, self._idle, self._batch, shape)
            elif self._idle.keys() == self._inlets.types.keys():
                raise DataError("there are no signals, so say how many samples to run (--samples)")
        parts = self._inlets(signals)
        return parts, *chunk_size(parts, samples, self._numbers, self._batch)

    def _checked_at_rates(
        self, arrays: dict[str, Array], samples: int | None, is_step: bool
    ) -> tuple[dict[str, Raws], int, int]:
        """The same for several rates. An input with no sample in the chunk may be left out."""
        program, timebase, types = self._program, self._timebase, self._inlets.types
        assert program and program.phase is not None
        if self._engine:
            start, runs = phase_of(self._engine, program), self._runs
        else:
            waiting = (self._waiting or {}).get(program.values[program.phase].label, np.zeros(1))
            start, runs = int(waiting.flat[0]), len(self._numbers or [0])
        lead = next((x.shape[:1] for x in arrays.values()), (runs,)) if self._batch else ()
        how = (1, self._step_stride) if is_step else (samples,)
        arrays, stop = timebase.completed(arrays, self._idle, lead, start, *how)
        for name in (x for x in types if not samples_in(start, stop, timebase.strides[x])):
            arrays.setdefault(name, np.zeros((*lead, 0)))
        parts = self._inlets(arrays)
        longest = samples_in(start, stop, timebase.port)
        runs, _ = chunk_size(parts, None if parts else longest, self._numbers, self._batch)
        within(8 * runs * longest, MAX_STATE_BYTES, "bytes of one signal at the fastest rate")
        return parts, runs, stop - start

    def step(self, /, **inputs: Any) -> Result:
        """Take one sample of every input, and give one of every output, as in a control loop.

        With several rates, a step is one sample of the fastest input. A slower input is given, and
        a slower output is in the result, only in the steps in which it has a sample. A faster
        output keeps its axis of samples.

        Args:
            inputs: A number for each input, by name, or an array for a vector or a matrix. In a
                batch, each has a leading axis of runs.

        Returns:
            A Result whose outputs have no axis of samples.

        Examples:
            >>> import rlsflow as rf
            >>> stream = rf.Simulator(rf.blocks.Lms(1, step=0.5))
            >>> [float(stream.step(u=1, d=1)["prior_error"]) for _ in range(3)]
            [1.0, 0.5, 0.25]
        """
        with self._lock:
            if self._quick and (result := self._quick.step(inputs, self._progress)) is not None:
                return result
        chunk, axis = as_arrays(inputs), int(self._batch and not self._shares_signals)
        types = self._inlets.types if self._program else {}
        for name, x in chunk.items():
            is_misfit = name in types and x.shape[axis:] not in ((), types[name].shape or (1,))
            if is_misfit or x.ndim - axis not in (0, 1, 2):
                what = "one sample for each run" if axis else "one sample"
                port = f" is {types[name]} and" if name in types and types[name].is_matrix else ""
                raise DataError(
                    f"step takes {what}, but {name!r}{port} has shape {x.shape}; see run"
                )
            chunk[name] = x.reshape(*x.shape[:axis], 1, *x.shape[axis:])
        with self._lock:
            result = self._run(chunk, None if chunk else 1, is_step=True)
        for name, x in list(result.outputs.items()):
            if not x.shape[self._batch]:
                del result.outputs[name]
            elif self._timebase.strides.get(name, 1) >= self._step_stride:
                result.outputs[name] = x[:, 0] if self._batch else x[0]
        return result

    def get_state(self) -> dict[str, Array]:
        """A copy of all that the design holds from one sample to the next.

        States that feed none of the outputs are not run, and are left out. So are the counts. With
        several rates it also has what the rate changes hold, and the "phase" between the rates.

        Returns:
            An array for each state, by path, fit for `np.savez`; in a batch, with a leading axis of
            runs. Numbers have their exact values, in fixed point too. A rotation is [c, s], or with
            CORDIC its direction bits. A number of over 53 bits is the sum along a last axis of two.

        Examples:
            >>> import rlsflow as rf
            >>> stream = rf.Simulator(rf.blocks.Lms(2, step=0.5))
            >>> _ = stream.step(u=1, d=1)
            >>> {path: x.tolist() for path, x in stream.get_state().items()}
            {'line1/past': [1.0], 'update/w': [0.5, 0.0]}
        """
        with self._lock:
            if self._waiting is not None:
                return copied(self._waiting)
            if self._batch and not self._engine:
                raise DataError("a batch has no state until a chunk says how many runs it has")
            program = self._program or self._guessed(real=True)
            engine = self._engine or Interpreter(program, 1)
            return {
                path: shown(program.values[x], engine.read(x), self._batch)
                for path, x in states_of(program).items()
            }

    def set_state(self, state: Mapping[str, Any]) -> None:
        """Go on from a state, which may come from another simulator, engine or process.

        The counts and the faults stay as they are.

        Args:
            state: An array for every state, as `get_state` gives them or `np.load` reads them.

        Raises:
            DataError: A state is missing or unknown, has the wrong shape, or has a value that its
                format does not hold; fixed point rounds none. Nothing is changed then.

        Examples:
            >>> import rlsflow as rf
            >>> stream = rf.Simulator(rf.blocks.Lms(2))
            >>> stream.set_state({"line1/past": [1.0], "update/w": [0.5, 0.25]})
            >>> float(stream.step(u=1, d=1)["prior_error"])
            0.25
        """
        arrays = copied(state)
        with self._lock:
            if not self._engine:  # the first chunk has it checked again
                real = not any(map(np.iscomplexobj, arrays.values()))
                program = self._program or self._guessed(real)
                raw_state(program, arrays, self._batch, is_guess=not self._program)
                self._waiting = arrays
                return
            assert self._program
            held, saved = raw_state(self._program, arrays, self._batch, self._runs), self._saved()
            try:
                for value, raws in held.items():
                    self._engine.write(value, raws)
            except BaseException:
                self._restore(saved)
                raise

    def _guessed(self, real: bool) -> Program:
        """The program of a bare block, before a chunk has settled its types."""
        assert self._design is not None
        graph = as_graph(self._design, real=real, outputs=self._outputs, controls=self._controls)
        return self._lowered(graph)[0]

    @collector_paused()
    def _settle(self, design: Design, first: dict[str, Array]) -> None:
        """Fit a bare block to its first chunk. A complex state makes real signals complex."""
        how = self._batch, self._outputs, self._controls
        try:
            self._adopt(graph_for(design, first, *how), first)
        except DataError:
            if not any(map(np.iscomplexobj, (self._waiting or {}).values())):
                raise
            widened = {name: x if x.dtype == bool else x + 0j for name, x in first.items()}
            self._adopt(graph_for(design, widened, *how), first)

    def _run_on_zeros(self, ticks: int) -> Result:
        """Go on for at least so many ticks, with inputs that are idle or 0."""
        timebase, start, lead = self._timebase, self._progress.time, (self._runs,) * self._batch
        samples = -(-ticks // timebase.port)
        stop = timebase.stop(start, {}, samples, timebase.port)
        zeros = {
            name: np.zeros((*lead, samples_in(start, stop, timebase.strides[name]), *type.shape))
            for name, type in self._inlets.types.items()
            if name not in self._idle
        }
        return self.run(zeros, samples=samples)

    def _take_over(self, other: Simulator) -> None:
        """Start from the states that another simulator of the same graph has, unchecked."""
        assert self._program and other._program and other._engine
        engine = self._engine or self._start(self._program, other._runs)
        given = states_of(other._program)
        for path, value in states_of(self._program).items():
            if path in given:
                engine.write(value, other._engine.read(given[path]))

    def _saved(self) -> tuple[Any, ...]:
        """All that a run changes."""
        held = self._engine and self._engine.snapshot()
        return held, replace(self._progress), self._auditors

    def _restore(self, saved: tuple[Any, ...]) -> None:
        held, progress, self._auditors = saved
        self._progress = replace(progress)
        if self._engine:
            self._engine.restore(held)

    def _advance(
        self, program: Program, engine: Engine, before: object, parts: dict[str, Raws], samples: int
    ) -> Result:
        """Run one chunk of checked inputs. `before` is the engine's snapshot from its start."""
        inputs = parts if self._formats.default is Float64 else self._encode(program, parts)
        phase = phase_of(engine, program)
        raws = engine.run(inputs, samples)
        time, tally, faults = self._progress.time, self._progress.tally, list[Fault]()
        if engine.was_eventful:
            known = tally.overflows
            tally, faults = tally.with_events(engine.events(), time)
            for name in sorted(self._entries & tally.overflows.keys() - known.keys()):
                warn(
                    f"{name!r} overflows its format as it enters the device; it needs more "
                    "integer bits, or scaling down"
                )
            if self._has_floats:
                found = not_finite(program, engine, before, inputs, raws, tally.faults, phase)
                faults += [x._replace(sample=x.sample + time) for x in found]
        if self._auditors:
            failed = {fault.run for fault in faults}
            faults += [x for x in self._audit_chunk(inputs | raws) if x.run not in failed]
        if faults:
            tally = tally.with_faults(faults, self._batch, self._strides)
        self._progress = Progress(time + samples, tally)
        if self._quick or (time and samples <= _QUICK_SAMPLES):
            self._consider_quick_way(engine)
        outputs = {name: convert(raws[name]) for name, convert in self._outlets.items()}
        result = tally.result(outputs, self._batch)
        if self._ranges and time + samples:
            result.ranges = ranges_of(program, engine)
        return result

    def _consider_quick_way(self, engine: Engine) -> None:
        """Open it for a plain run in float64, and close it once an audit has work to do."""
        audits = [(x.subject.probes, x.subject.block._audit) for x in self._auditors]
        doubts = [probes.get(audit.when, "") for probes, audit in audits if audit]
        is_plain = self._formats.default is Float64
        is_plain &= not (self._batch or self._ranges or self._strides)
        if "" in doubts or any(x.runner for x in self._auditors):
            self._quick = None
        elif (
            is_plain and self._inlets.types and not self._quick and isinstance(engine, NativeEngine)
        ):
            self._quick = QuickWay(engine, self._outlets, doubts, self._idle)

    def _audit_chunk(self, raws: dict[str, Raws]) -> list[Fault]:
        auditors, faults = [], []
        for auditor in self._auditors:
            ports = {
                x: self._audited_ports[probe](raws[probe])
                for x, probe in auditor.subject.probes.items()
            }
            stride = auditor.subject.stride
            later, found = auditor.after(ports, samples_in(0, self._progress.time, stride))
            auditors.append(later)
            faults += [x._replace(sample=x.sample * stride) for x in found]
        self._auditors = auditors
        return faults

    def _encode(self, program: Program, parts: dict[str, Raws]) -> dict[str, Raws]:
        overflows: Counter[str] = Counter()
        inputs, known = encoded(program, parts, overflows), self._progress.tally.overflows
        if overflows:
            events = (Event(OVERFLOW, name, 0, times, 0) for name, times in overflows.items())
            self._progress.tally = self._progress.tally.with_events(events, 0)[0]
        for name in (x for x in overflows if x not in known):
            peak = np.abs(parts[name]).max()
            warn(
                f"input {name!r} reaches {peak:.4g} and overflows its format; it needs "
                f"{math.frexp(peak)[1] + 1} integer bits, or scaling down"
            )
        for name in self._controls:
            warn_if_coarse(name, parts[name], program.values[program.inputs[name]])
        return inputs
