"""What a test bench feeds a design, and what the bit-true engine says must come of that."""

from __future__ import annotations

from collections.abc import Collection, Sequence

import numpy as np

from rlsflow.graphs.errors import DataError
from rlsflow.graphs.graph import Graph, roles_of
from rlsflow.graphs.types import Array
from rlsflow.hwmodels.lowering.kernels import layout_of
from rlsflow.hwmodels.lowering.program import Value
from rlsflow.hwmodels.numbers.formats import Fixed
from rlsflow.hwmodels.rotators.exact import Exact
from rlsflow.scheduler.estimate.schedule import Schedule, binding_of
from rlsflow.scheduler.run.arrays import outlet
from rlsflow.scheduler.run.simulator import Simulator
from rlsflow.scheduler.run.states import states_of
from rlsflow.scheduler.run.timed import device_signals, raw_inputs

Rows = list[list[int]]
"""A port's raw words: a row for each sample, with the streams taking turns."""
_UNIT = Fixed(16, 1)
_SELDOM = 16  # samples from one change of a control to the next


class Stimulus:
    """A bit-true run of the whole graph, as seen at the ports of the device.

    Attributes:
        samples: Their number, over all streams.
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
        hardware, self._program = schedule.problem.hardware, schedule.problem.graph.program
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
        self.samples = self._streams * next(iter(given.values())).shape[1]
        if not self.samples:
            raise DataError("the test bench needs at least one sample")
        self.inputs = {name: self._in_turn(x) for name, x in given.items()}
        self.outputs = {
            name: self._in_turn(_raws(results[name], self._program.values[x]))
            for name, x in self._program.outputs.items()
        }
        self.overflows = any(x.path in results.overflows for x in self._program.steps if x.kernel)

    def state(self, value: int) -> Rows:
        """The raw words of one of the program's states after the run: a row for each stream."""
        engine, program = self._engine._engine, self._engine._program
        assert engine and program
        raws = engine.read(states_of(program)[self._program.values[value].label])
        rows: Rows = raws.reshape(self._streams, -1).tolist()
        return rows

    def _in_turn(self, raws: Array) -> Rows:
        by_stream = raws.reshape(self._streams, self.samples // self._streams, -1)
        rows: Rows = by_stream.swapaxes(0, 1).reshape(self.samples, -1).astype(np.int64).tolist()
        return rows


def _raws(numbers: Array, value: Value) -> Array:
    words = np.ascontiguousarray(numbers).view(float) if numbers.dtype.kind == "c" else numbers
    return np.asarray(words * 2.0 ** value.layout[0].fraction)


def enough_samples(schedule: Schedule) -> int:
    """For each stream: 64, and as many more as it takes for each circular buffer to go round."""
    longest = max((1 << x.ring_bits for x in binding_of(schedule).storage.rams), default=0)
    return 64 + longest // schedule.problem.hardware.streams


def noise(
    graph: Graph, schedule: Schedule, samples: int, steady: Collection[str] = (), seed: int = 0
) -> dict[str, Array]:
    """For each input of the graph: uniform in ±1, or in a sixteenth of its format's range if more.

    Controls, and the inputs that are to be `steady`, change only now and then.
    """
    program, streams = schedule.problem.graph.program, schedule.problem.hardware.streams
    rng, signals = np.random.default_rng(seed), {}
    for name, signal in graph.inputs.items():
        if name in program.inputs:
            value = program.values[program.inputs[name]]
        else:  # only a test bench reads it
            value = Value(signal.type, _UNIT, layout_of(signal.type, _UNIT, Exact()), name)
        (lo, hi, _), fraction = value.layout[0]
        reach = max(1 << max(fraction, 3), hi >> 4)
        shape = streams, samples, value.type.size, len(value.layout)
        raws = rng.integers(max(lo, -reach), min(hi, reach), shape, endpoint=True)
        if name in steady:
            raws[:] = raws[0, np.arange(samples) // _SELDOM]
        signals[name] = outlet(value, streams > 1)(raws.astype(float))
    idle = roles_of(graph).idle
    return signals | {x: _now_and_then(np.array(idle[x]), signals[x], x) for x in idle}


def _now_and_then(idle: Array, like: Array, name: str) -> Array:
    """A control's signal: idle, but now and then turned over, or up to a tenth lower.

    With plain noise a reset would come at every other sample, and the bench would test little.
    """
    rng = np.random.default_rng(list(name.encode()))
    other = idle == 0 if like.dtype == bool else idle * rng.uniform(0.9, 1, like.shape)
    is_other = rng.permuted(np.arange(like.size) % _SELDOM == 0).reshape(like.shape)
    return np.where(is_other, other, idle)
