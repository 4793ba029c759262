"""What a test bench feeds a design, and what the bit-true engine says must come of that."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import cast

import numpy as np

from rlsflow.graphs.errors import DataError
from rlsflow.graphs.graph import Graph, roles_of
from rlsflow.graphs.notices import quietly
from rlsflow.graphs.types import Array
from rlsflow.hwmodels.lowering.kernels import layout_of
from rlsflow.hwmodels.lowering.program import Value
from rlsflow.hwmodels.numbers.formats import Fixed
from rlsflow.hwmodels.rotators.exact import Exact
from rlsflow.scheduler.binding.system import System
from rlsflow.scheduler.estimate.schedule import (
    Schedule,
    binding_of,
    design_of,
    face_of,
    strides_of,
)
from rlsflow.scheduler.run.arrays import outlet
from rlsflow.scheduler.run.simulator import Simulator
from rlsflow.scheduler.run.states import states_of
from rlsflow.scheduler.run.timebase import timebase_of
from rlsflow.scheduler.run.timed import device_signals, raw_inputs, ticks_of

Rows = list[list[int]]
"""A port's raw words: a row for each sample, with the streams taking turns."""
_UNIT = Fixed(16, 1)
_SELDOM = 16  # samples from one change of a control to the next


class Stimulus:
    """A bit-true run of the whole graph, as seen at the ports of the device.

    Attributes:
        frames: Their number, over all streams.
        samples: That of the samples of the fastest port in them.
        inputs: The rows of each input.
        outputs: The rows of each output.
        overflows: Whether any rounding overflowed. That of an input to its format is not counted.
    """

    def __init__(
        self,
        graph: Graph,
        schedule: Schedule,
        signals: dict[str, Array],
        wanted: Sequence[str],
        samples: int | None = None,
        seed: int = 0,
    ) -> None:
        face = face_of(schedule)
        hardware, self._program = face.hardware, face.program
        self._streams, batch = hardware.streams, hardware.streams > 1
        self._engine = Simulator(
            graph,
            number=hardware.number,
            rotator=hardware.rotator,
            outputs=wanted,
            probes=[x for x in self._program.inputs | self._program.outputs if x not in signals],
            batch=batch,
            seed=seed,
            runs=self._streams if batch and not signals else None,
        )
        results = self._engine.run(signals, samples=samples)
        given = raw_inputs(schedule, device_signals(schedule, signals, results), batch)
        ticks = (
            self._engine._progress.time if face.program.strides else ticks_of(face.program, given)
        )
        self.frames = self._streams * (ticks // face.window)
        self.samples = face.samples_in(self.frames, face.program.port_stride)
        if not self.samples:
            raise DataError("the test bench needs at least one sample")

        def rows(raws: Array, value: int) -> Rows:
            count = face.samples_in(self.frames, face.program.stride(value))
            type, _, layout, _ = face.program.values[value]
            by_stream = raws.reshape(self._streams, -1, words := type.size * len(layout))
            in_turn = by_stream.swapaxes(0, 1).reshape(-1, words)[:count]
            return cast(Rows, in_turn.astype(np.int64).tolist())

        self.inputs = {name: rows(given[name], x) for name, x in self._program.inputs.items()}
        self.outputs = {
            name: rows(_raws(results[name], self._program.values[x]), x)
            for name, x in self._program.outputs.items()
        }
        if isinstance(design := design_of(schedule), System):
            with quietly():  # what hardware works out ahead may overflow too
                ahead = max(x.lead * x.strides[0] for x in design.links)
                results = self._engine._run_on_zeros(ahead)
        self.overflows = any(x.path in results.overflows for x in self._program.steps if x.kernel)

    def state(self, value: int) -> Rows:
        """The raw words of one of the program's states after the run: a row for each stream."""
        engine, program = self._engine._engine, self._engine._program
        assert engine and program
        raws = engine.read(states_of(program)[self._program.values[value].label])
        rows: Rows = raws.reshape(self._streams, -1).tolist()
        return rows


def _raws(numbers: Array, value: Value) -> Array:
    words = np.ascontiguousarray(numbers).view(float) if numbers.dtype.kind == "c" else numbers
    return np.asarray(words * 2.0 ** value.layout[0].fraction)


def enough_samples(schedule: Schedule) -> int:
    """For each stream: 64, and as many more as it takes for each circular buffer to go round.

    A slower rate gets 8 samples and enough for its own buffers, within a million of the fastest.
    """
    port, counts = face_of(schedule).program.port_stride, []
    for part, stride in zip(schedule.parts, strides_of(schedule), strict=True):
        longest = max((1 << x.ring_bits for x in binding_of(part).storage.rams), default=0)
        own = longest // schedule.hardware.streams
        counts.append(64 + own if stride <= port else min((8 + own) * stride // port, 10**6))
    return max(64, *counts)


def noise(
    graph: Graph, schedule: Schedule, samples: int, steady: Collection[str] = (), seed: int = 0
) -> dict[str, Array]:
    """For each input of the graph: uniform in ±1, or in a sixteenth of its format's range if more.

    Controls, and the inputs that are to be `steady`, change only now and then.
    """
    face, timebase = face_of(schedule), timebase_of(graph)
    program, streams = face.program, face.hardware.streams
    rng, signals = np.random.default_rng(seed), {}
    for name, signal in graph.inputs.items():
        if name in program.inputs:
            value = program.values[program.inputs[name]]
        else:  # only a test bench reads it
            value = Value(signal.type, _UNIT, layout_of(signal.type, _UNIT, Exact()), name)
        (lo, hi, _), fraction = value.layout[0]
        reach = max(1 << max(fraction, 3), hi >> 4)
        shape = streams, (count := timebase.rows(name, samples)), value.type.size, len(value.layout)
        raws = rng.integers(max(lo, -reach), min(hi, reach), shape, endpoint=True)
        if name in steady:
            raws[:] = raws[0, np.arange(count) // _SELDOM]
        signals[name] = outlet(value, streams > 1)(raws.astype(float))
    idle = roles_of(graph).idle
    signals |= {x: _now_and_then(np.array(idle[x]), signals[x], x) for x in idle}
    streamed = (x.stride for x in face.inputs if not {*x.ports} <= {*steady})
    stride = next(streamed, face.inputs[0].stride)
    for name in (x for x in steady if x in timebase.strides):  # a write waits for that stream
        own = timebase.strides[name]
        frames = np.arange(len(signals[name])) * own // face.window
        latest = -(-(frames + 1) * face.window // stride) - 1
        signals[name] = signals[name][np.searchsorted(latest, latest)]
    return signals


def _now_and_then(idle: Array, like: Array, name: str) -> Array:
    """A control's signal: idle, but now and then turned over, or up to a tenth lower.

    With plain noise a reset would come at every other sample, and the bench would test little.
    """
    rng = np.random.default_rng(list(name.encode()))
    other = idle == 0 if like.dtype == bool else idle * rng.uniform(0.9, 1, like.shape)
    is_other = rng.permuted(np.arange(like.size) % _SELDOM == 0).reshape(like.shape)
    return np.where(is_other, other, idle)
