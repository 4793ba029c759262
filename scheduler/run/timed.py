"""A run on scheduled hardware: its traffic, and its result with the timing that was seen."""

from __future__ import annotations

import operator
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain, islice, repeat

import numpy as np

from rlsflow.graphs.errors import DataError, ParameterError
from rlsflow.graphs.storage import PathLike, replacing
from rlsflow.graphs.types import Array
from rlsflow.hwmodels.lowering.program import Program
from rlsflow.hwmodels.lowering.rates import zeros
from rlsflow.scheduler.binding.clocked import ClockedModel, Sample
from rlsflow.scheduler.binding.clocked_system import ClockedSystem
from rlsflow.scheduler.binding.cycles import CycleRun, Observed
from rlsflow.scheduler.binding.system import System
from rlsflow.scheduler.binding.waves import Waves
from rlsflow.scheduler.engines.engine import Raws
from rlsflow.scheduler.engines.interpreter import elements_of, from_array
from rlsflow.scheduler.estimate.schedule import (
    Schedule,
    binding_of,
    design_of,
    face_of,
    strides_of,
)
from rlsflow.scheduler.run.arrays import outlet
from rlsflow.scheduler.run.ports import encoded, inlets_of
from rlsflow.scheduler.run.result import Result

_AFFORDABLE = 10_000_000  # instructions that the Python datapath gets through in some seconds


@dataclass(eq=False, repr=False, kw_only=True)
class TimedResult(Result):
    """The Result of a run on hardware, with the timing that was seen.

    Hardware counts no overflows, so the counts and faults are from a run of the values alone.
    With several rates, a sample is one of the fastest port, and the latency is that of the fastest
    outputs.

    Attributes:
        schedule: The Schedule that was run.
        engine: What gave the values: "datapath", "compiled" or "interpreter".
        cycles: The cycles from the end of the reset to the last output.
        cycles_per_sample: The mean cycles between samples, without stalled and idle ones.
        latency_cycles: The most cycles from a sample's entry to its outputs, without stalled ones.
        stalled_cycles: The cycles in which the sink held the datapath still.
        idle_cycles: The cycles of the periods for which the source had no sample.
        utilisation: The share of all cycles in which units were busy, by kind.
    """

    schedule: Schedule
    engine: str
    cycles: int
    cycles_per_sample: float
    latency_cycles: int
    stalled_cycles: int = 0
    idle_cycles: int = 0
    utilisation: dict[str, float] = field(default_factory=dict)

    @property
    def registers(self) -> dict[str, int]:
        """Words held between units, as "state" and as "pipeline"."""
        return self.schedule.registers


@dataclass(frozen=True)
class Traffic:
    """How often the source and the sink of a cycle-level run rest, at random.

    Args:
        pause: The probability, each cycle, that the source is not yet ready with its next sample.
        stall: The probability, each cycle, that the sink refuses an output.
        seed: The seed of those random draws.

    Examples:
        >>> import rlsflow as rf
        >>> hardware, traffic = rf.Hardware(number=rf.Fixed(8, 4)), rf.Traffic(stall=0.5)
        >>> run = rf.simulate(rf.blocks.Gain(3), {"x": [1] * 9}, hardware=hardware, traffic=traffic)
        >>> run.stalled_cycles > 0, set(run["y"].tolist())
        (True, {3.0})
    """

    pause: float = 0.0
    stall: float = 0.0
    seed: int = 0

    def __post_init__(self) -> None:
        for name, chance in (("pause", self.pause), ("stall", self.stall)):
            if not (isinstance(chance, int | float) and 0 <= chance < 1):
                raise ParameterError(f"{name} is a probability from 0 up to 1, not {chance!r}")


def run_cycles(
    schedule: Schedule,
    arrays: dict[str, Array],
    batch: bool,
    untimed: Result,
    engine: str | None,
    traffic: Traffic,
    vcd: PathLike | None,
) -> TimedResult:
    """Time a run. Hardware counts no overflows, so those are kept from the `untimed` result."""
    design, face, parts = design_of(schedule), face_of(schedule), schedule.parts
    inputs = raw_inputs(schedule, arrays, batch)
    streams, period = face.hardware.streams, face.period
    frames = streams * -(-ticks_of(face.program, inputs) // face.window)
    counts = [face.samples_in(frames, x) for x in strides_of(schedule)]
    if engine is None:
        work = frames * period + sum(map(operator.mul, counts, map(_work, parts)))
        engine = "datapath" if work <= _AFFORDABLE or vcd else "compiled"
    datapath: ClockedModel | ClockedSystem | None = None
    if engine == "datapath":
        datapath = ClockedSystem(design) if isinstance(design, System) else ClockedModel(design)
    if datapath or vcd or traffic.pause or traffic.stall:
        run = CycleRun(design, datapath, traffic.pause, traffic.stall, traffic.seed)
        offered = [
            islice(
                interleaved(face.program, {x: inputs[x] for x in ports})
                if datapath
                else repeat({}),
                face.samples_in(frames, stride),
            )
            for stride, ports, _ in face.inputs
        ]
        seen = _with_waves(run, offered, frames, vcd) if vcd else run.run(offered, frames)
        stride, fastest = face.outputs[0].stride, enumerate(seen.left)
        latency = max((x - seen.entered[face.frame_of(i, stride)] for i, x in fastest), default=0)
    else:
        lasts = [(face.frame_of(face.samples_in(frames, x) - 1, x), n) for x, _, n in face.outputs]
        end = max(frame * period + n for frame, n in [*lasts, (frames - 1, 0)]) + 1 if frames else 0
        seen = Observed([], [(frames - 1) * period], [], end)
        latency = schedule.latency_cycles if frames else 0
    outputs = dict(untimed.outputs)
    for name, x in face.program.outputs.items() if datapath else ():
        if name in outputs:  # or else only a test bench reads it
            value, length = face.program.values[x], outputs[name].shape[batch]
            raws = np.array([sample[name] for sample in seen.outputs if name in sample], float)
            raws = raws.reshape(-1, streams, value.type.size, len(value.layout))[:length]
            outputs[name] = outlet(value, batch)(raws.swapaxes(0, 1).copy())
    idle, busy = seen.empty_frames * period, Counter[str]()
    models = datapath.parts if isinstance(datapath, ClockedSystem) else [datapath] * len(parts)
    for part, model, count in zip(parts, models, counts, strict=True):
        busy += part.problem.busy_cycles(
            model.starts if model else dict.fromkeys(range(len(part.starts)), count)
        )
    each = (seen.entered[-1] - idle) / (frames - 1) if frames > 1 else period
    return TimedResult(
        **{**vars(untimed), "outputs": outputs},
        schedule=schedule,
        engine=engine,
        cycles=seen.cycles,
        cycles_per_sample=each
        if face.window == face.program.port_stride
        else each * face.program.port_stride / face.window,
        latency_cycles=latency,
        stalled_cycles=seen.stalled_cycles,
        idle_cycles=idle,
        utilisation={k: busy[k] / (n * max(seen.cycles, 1)) for k, n in schedule.units.items()},
    )


def _work(part: Schedule) -> int:
    """Roughly the instructions that the Python datapath takes for a sample."""
    instructions = sum(len(task.routine.instructions) for task in part.problem.graph.tasks)
    return instructions + len(binding_of(part).storage.registers)


def _with_waves(
    run: CycleRun, samples: Sequence[Iterable[Sample]], frames: int, path: PathLike
) -> Observed:
    with replacing(path) as temporary, temporary.open("w", encoding="ascii") as file:
        waves = Waves(file, run)
        seen = run.run(samples, frames, waves)
        waves.close(seen.cycles)
    return seen


def device_signals(schedule: Schedule, given: Mapping[str, Array], run: Result) -> dict[str, Array]:
    """The signal at each input of the device: one that was `given`, or a probe of the `run`."""
    program = face_of(schedule).program
    if not program.inputs:
        raise DataError(f"the device in {program.name} has no input to time its samples by")
    return {name: given[name] if name in given else run[name] for name in program.inputs}


def raw_inputs(schedule: Schedule, arrays: dict[str, Array], batch: bool) -> dict[str, Raws]:
    """The signals, checked and rounded to their formats, with a run for each stream."""
    program, streams = face_of(schedule).program, schedule.hardware.streams
    inputs = encoded(program, inlets_of(program, batch)(arrays), Counter())
    if (runs := len(next(iter(inputs.values())))) != streams:
        raise DataError(
            f"the hardware interleaves {streams} stream(s), but the signals hold {runs}; "
            "give batch=True and one run for each stream, or with no signals runs="
        )
    return inputs


def ticks_of(program: Program, inputs: Mapping[str, Raws]) -> int:
    """The time for which these inputs last: up to the first sample that one of them lacks."""
    return min(len(x[0]) * program.stride(program.inputs[name]) for name, x in inputs.items())


def interleaved(program: Program, inputs: dict[str, Raws]) -> Iterator[Sample]:
    """The raw words of each sample, with the streams taking turns.

    Zeros follow, since a run at several rates may end within a frame, which needs all its inputs.
    """
    streams, samples = next(iter(inputs.values())).shape[:2]
    values = {name: program.values[program.inputs[name]] for name in inputs}
    for sample, stream in np.ndindex(samples, streams):
        yield {k: [*chain(*from_array(inputs[k][stream, sample], x))] for k, x in values.items()}
    yield {k: [*chain(*elements_of(zeros(x), x))] for k, x in values.items()}
