"""The compiled engine: it owns the memory, and feeds the machine code some samples at a time."""

from __future__ import annotations

import os
import struct
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rlsflow.graphs.limits import MAX_STATE_BYTES, within
from rlsflow.graphs.rates import samples_in
from rlsflow.hwmodels.lowering.program import Program
from rlsflow.scheduler.engines.engine import STOP, Event, Raws, between, phase_of
from rlsflow.scheduler.engines.native.access import Argument
from rlsflow.scheduler.engines.native.calls import Call, Runnable, aligned
from rlsflow.scheduler.engines.native.memory import DTYPES, Border, storage
from rlsflow.scheduler.engines.native.ordering import prepared
from rlsflow.scheduler.engines.native.skew import FEWEST_SAMPLES, samples_to_repay, skewed_table
from rlsflow.scheduler.engines.native.stages import stages_of
from rlsflow.scheduler.engines.native.table import plain_table

LANES = 8
STAGED_SAMPLES = 1 << 14  # a shorter call does not repay the copying of its states
_STAGE_BURSTS = 2  # so that what one stage hands to the next stays in cache
_TIMED_SAMPLES = 64
_STRUCT_CODES = {"double": "d", "float": "f", "i32": "i", "i64": "q"}


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class NativeEngine:
    """An Engine on machine code.

    A batch is cut into sets of eight runs, one in each lane. Each set has its own copy of the
    memory: a bank. A single run may get a second, skewed table once it has run for a while. With
    a test bench, its long calls go through an engine for each stage; see stages.py.
    """

    def __init__(
        self, program: Program, runs: int, threads: int | None = None, is_stage: bool = False
    ) -> None:
        self.program = program = program if is_stage else prepared(program)
        self.runs = runs
        self.lanes = lanes = 1 if runs == 1 else LANES
        self.table = table = plain_table(Border(program, lanes))
        self.burst = table.border.burst * table.border.window
        banks = -(-runs // lanes)
        within(banks * table.bytes, MAX_STATE_BYTES, "bytes of state for all runs")
        is_plain = runs == 1 and not program.strides
        self._may_stage = is_plain and bool(program.testbench) and not is_stage
        self._staged_events: list[Event] = []
        self.skewed: Runnable | None = None
        self._until_skew = samples_to_repay(program) if is_plain else None
        self._memory = aligned(banks, table.bytes)
        self._counters = np.zeros((banks, len(table.border.counters), lanes, 2), np.int64)
        self.was_eventful = False
        pairs = zip(self._memory, self._counters, strict=True)
        self.banks = [(x.ctypes.data, y.ctypes.data) for x, y in pairs]
        """The address of each one's memory, and of its counters."""
        self.calls = [Call(table) for _ in range(min(threads or cores(), banks))]
        self._outputs = [
            (name, program.stride(program.outputs[name]), x.shape[2:])
            for name, x in self.calls[0].outputs.items()
        ]
        self._phase = 0  # at the start of the chunk in hand
        self._fill()
        if not self._may_stage:  # which may never need this code
            self.runnable(0)

    @cached_property
    def plain(self) -> Runnable:
        return Runnable(self.program, self.table)

    @cached_property
    def _stages(self) -> list[NativeEngine]:
        stages = stages_of(self.program)
        return [NativeEngine(x, 1, is_stage=True) for x in stages] if len(stages) > 1 else []

    def _fill(self) -> None:
        """Write the constants and the states' first values."""
        values, starts, first = self.program.values, self.table.addresses.starts, self._memory[0]
        for value, words in self.program.starts.items():
            if not any(map(any, words)):
                continue
            type, _, layout, _ = values[value]
            if type.length:
                self._view(value)[:, 0] = np.transpose(words)
            else:  # quicker than a view, and a lattice has thousands
                spread = [x for (x,) in words for _ in range(self.lanes)]
                code = f"{len(spread)}{_STRUCT_CODES[storage(layout)[0]]}"
                struct.pack_into(code, first.data, starts[value], *spread)
        self._memory[1:] = first

    def _view(self, value: int) -> NDArray[Any]:
        """A value as an array by lane, bank, element and part."""
        memory, addresses = self._memory, self.table.addresses
        type, _, layout, _ = self.program.values[value]
        name, size = storage(layout)
        shape, step = (self.lanes, len(memory), type.size, len(layout)), self.lanes * size
        strides = size, memory.strides[0], step, addresses.strides.get(value, step)
        return np.ndarray(shape, DTYPES[name], memory, addresses.starts[value], strides)

    def runnable(self, samples: int) -> Runnable:
        """The table and the code for a call of this many samples."""
        if samples < FEWEST_SAMPLES:
            return self.plain
        if self._until_skew is not None:
            self._until_skew -= samples
            if self._until_skew <= 0:
                self.add_skew()
        return self.skewed or self.plain

    def add_skew(self, even_if_slower: bool = False) -> None:
        """Add the skewed table, if the program gains by it. Its values need more memory."""
        if table := skewed_table(self.table, even_if_slower):
            skewed, memory = Runnable(self.program, table), aligned(1, table.bytes)
            # Its cost was only estimated. Both tables give the same bits, so the clock may choose.
            times = [[self._time(x, memory) for x in (skewed, self.plain)] for _ in range(3)]
            new, old = np.min(times, axis=0)
            if even_if_slower or new < 0.9 * old:
                memory[:, : self.table.bytes] = self._memory
                banks = [(memory.ctypes.data, self._counters.ctypes.data)]
                self._memory, self.banks, self.skewed = memory, banks, skewed
        self._until_skew = None

    def _time(self, code: Runnable, spare: NDArray[np.uint8]) -> float:
        """The seconds for some samples, on a copy of the memory and whatever the ports hold."""
        call, counters = self.calls[0], np.zeros_like(self._counters)
        spare[:, : self.table.bytes] = self._memory
        call.aim(code, spare.ctypes.data, counters.ctypes.data, 0)
        start = time.perf_counter()
        code.run(call.pointer, min(self.burst, _TIMED_SAMPLES))
        return time.perf_counter() - start

    def run(self, inputs: Mapping[str, Raws], samples: int) -> dict[str, Raws]:
        program, self.was_eventful = self.program, False
        self._phase = phase = phase_of(self, program)
        outputs = {
            name: np.empty((self.runs, samples_in(phase, phase + samples, stride), *words))
            for name, stride, words in self._outputs
        }
        if self._may_stage and samples >= STAGED_SAMPLES and self._stages:
            self._work_in_stages(inputs, outputs, samples)
            return outputs
        code = self.runnable(samples)
        if len(self.banks) == 1 and samples <= self.burst:
            self._feed(self.calls[0], code, 0, inputs, outputs, self.runs, 0, samples)
        elif len(self.calls) == 1:
            self._work(0, code, inputs, outputs, samples, STOP.get())
        else:
            self._work_in_threads(code, inputs, outputs, samples)
        if program.phase is not None:
            self._view(program.phase)[...] = (phase + samples) % program.period
        return outputs

    def _work_in_stages(
        self, inputs: Mapping[str, Raws], outputs: Mapping[str, Raws], samples: int
    ) -> None:
        """Each stage in turn on a few thousand samples. Between calls the states are kept here."""
        states = [(stage, x.value) for stage in self._stages for x in stage.program.states]
        for stage, state in states:
            stage._view(state)[...] = self._view(state)
        for stage in self._stages:
            stage._counters[:] = 0  # Ctrl-C may have left some
        count = min(_STAGE_BURSTS * x.burst for x in self._stages)
        for start in range(0, samples, count):
            if (stop := STOP.get()) and stop.is_set():
                raise CancelledError
            part = slice(start, start + count)
            made = {str(x): inputs[name][:, part] for name, x in self.program.inputs.items()}
            for stage in self._stages:
                made |= stage.run(made, min(count, samples - start))
                if stage.was_eventful:
                    self.was_eventful = True
                    self._staged_events += [
                        x._replace(first=start + x.first) for x in stage.events()
                    ]
            for name, x in self.program.outputs.items():
                outputs[name][:, part] = made[str(x)]
        for stage, state in states:
            self._view(state)[...] = stage._view(state)

    def _work_in_threads(
        self, code: Runnable, inputs: Mapping[str, Raws], outputs: Mapping[str, Raws], samples: int
    ) -> None:
        """All the banks at once. When this ends, by Ctrl-C too, no thread touches them again."""
        # The pool does not wait for a thread that it was starting when Ctrl-C came. So no thread
        # works until all have started.
        go, stop = threading.Event(), threading.Event()
        with ThreadPoolExecutor(len(self.calls) - 1, initializer=go.wait) as pool:
            try:
                jobs = [
                    pool.submit(self._work, i, code, inputs, outputs, samples, stop)
                    for i in range(1, len(self.calls))
                ]
                go.set()
                # This thread takes the largest share. Asleep on a job, it could miss a Ctrl-C.
                self._work(0, code, inputs, outputs, samples, STOP.get())
                for job in jobs:
                    job.result()
            finally:
                stop.set()
                go.set()

    def _work(
        self,
        thread: int,
        code: Runnable,
        inputs: Mapping[str, Raws],
        outputs: Mapping[str, Raws],
        samples: int,
        stop: threading.Event | None,
    ) -> None:
        """One thread's share of the banks of memory, through all the samples."""
        for bank in range(thread, len(self.banks), len(self.calls)):
            runs = slice(bank * self.lanes, min((bank + 1) * self.lanes, self.runs))
            own = [{name: x[runs] for name, x in side.items()} for side in (inputs, outputs)]
            for start in range(0, samples, self.burst):
                if stop and stop.is_set():
                    raise CancelledError
                count = min(self.burst, samples - start)
                into, out = (
                    between(self.program, side, self._phase, start, start + count) for side in own
                )
                used = runs.stop - runs.start
                self._feed(self.calls[thread], code, bank, into, out, used, start, count)

    def _feed(
        self,
        call: Call,
        code: Runnable,
        bank: int,
        inputs: Mapping[str, Raws],
        outputs: Mapping[str, Raws],
        runs: int,
        first: int,
        samples: int,
    ) -> None:
        """One burst of samples through one bank of memory."""
        if self.program.strides:
            into, out = call.cut_like(inputs, outputs)
            call.context[Argument.START] = start = self._phase + first
            call.context[Argument.STOP] = start + samples
            samples = -(-samples // self.table.border.window)
        else:
            into, out = call.cut(runs, samples)
        for name, port in into:
            port[...] = inputs[name]
        call.aim(code, *self.banks[bank], first)
        if code.run(call.pointer, samples):
            self.was_eventful = True
        for name, port in out:
            outputs[name][...] = port

    def read(self, state: int) -> NDArray[Any]:
        held = self._view(state).swapaxes(0, 1)
        dtype = np.float64 if held.dtype.kind == "f" else np.int64
        return held.reshape(-1, *held.shape[2:])[: self.runs].astype(dtype)

    def reader(self, states: Sequence[int]) -> Callable[[], NDArray[Any]]:
        banks, lanes = np.divmod(np.arange(self.runs)[:, None], self.lanes)
        dtype, addresses = self._view(states[0]).dtype, self.table.addresses
        first = [
            np.add.outer(
                self.lanes * np.arange(self.program.values[x].type.size),
                np.array(addresses.parts(x)) // dtype.itemsize,
            ).ravel()
            for x in states
        ]
        chosen = banks, np.concatenate(first) + lanes
        return lambda: self._memory.view(dtype)[chosen]

    def write(self, state: int, raws: NDArray[Any]) -> None:
        banks, lanes = np.divmod(np.arange(self.runs), self.lanes)
        self._view(state)[lanes, banks] = raws

    def events(self) -> list[Event]:
        counters, names = self._counters, self.table.border.counters
        where, events, self._staged_events = np.nonzero(counters[..., 0]), self._staged_events, []
        found = (x.tolist() for x in (*where, counters[where]))
        for bank, place, lane, (times, first) in zip(*found, strict=True):
            if (run := bank * self.lanes + lane) < self.runs:
                name, path = names[place]
                events.append(Event(name, path, run, times, first))
        counters[where] = 0
        return events

    def snapshot(self) -> Any:
        return self._memory[:, : self.table.addresses.kept].copy()

    def restore(self, snapshot: Any) -> None:
        self._memory[:, : self.table.addresses.kept], self._counters[:] = snapshot, 0
        self._staged_events = []


SAVED = int(Argument.SAVED)


class Attempt(Call):
    """Calls on an engine of one run, of which the latest can be undone.

    Set `context[SAVED]` to 0, fill the inputs, call `run(pointer, samples)`, and read the outputs.
    The machine code saves the state first. It returns 0, unless it met a flag or a value that is
    not finite.
    """

    def __init__(self, engine: NativeEngine) -> None:
        super().__init__(engine.table)
        self._engine, self._backup = engine, engine.snapshot()
        self.use(engine.runnable(0))

    def use(self, code: Runnable) -> None:
        """Aim at a table, and at the memory. That moves when the engine adds a skewed table."""
        self.aim(code, *self._engine.banks[0], 0, self._backup.ctypes.data)
        self.run, self.banks, self.code = code.run, self._engine.banks, code

    def undo(self) -> None:
        if self.context[SAVED]:
            self._engine.restore(self._backup)
