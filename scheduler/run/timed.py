"""A run on scheduled hardware: its traffic, and its result with the timing that was seen."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import chain, repeat

import numpy as np

from rlsflow.graphs.errors import DataError, ParameterError
from rlsflow.graphs.storage import PathLike, replacing
from rlsflow.graphs.types import Array
from rlsflow.hwmodels.lowering.program import Program
from rlsflow.scheduler.binding.clocked import ClockedModel, Sample
from rlsflow.scheduler.binding.cycles import CycleRun, Observed, Waves
from rlsflow.scheduler.engines.engine import Raws
from rlsflow.scheduler.engines.interpreter import from_array
from rlsflow.scheduler.estimate.schedule import Schedule, binding_of
from rlsflow.scheduler.run.arrays import outlet
from rlsflow.scheduler.run.ports import encoded, inlets_of
from rlsflow.scheduler.run.result import Result

_AFFORDABLE = 10_000_000  # instructions that the Python datapath gets through in some seconds


@dataclass(eq=False, repr=False, kw_only=True)
class TimedResult(Result):
    """The Result of a run on hardware, with the timing that was seen.

    Hardware counts no overflows, so the counts and faults are from a run of the values alone.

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
    graph, design = schedule.problem.graph, binding_of(schedule)
    inputs = raw_inputs(schedule, arrays, batch)
    streams, samples = next(iter(inputs.values())).shape[:2]
    count, period = streams * samples, schedule.cycles_per_sample
    if engine is None:
        instructions = sum(len(task.routine.instructions) for task in graph.tasks)
        work = count * (period + instructions + len(design.storage.registers))
        engine = "datapath" if work <= _AFFORDABLE or vcd else "compiled"
    datapath = ClockedModel(design) if engine == "datapath" else None
    if datapath or vcd or traffic.pause or traffic.stall:
        run = CycleRun(design, datapath, traffic.pause, traffic.stall, traffic.seed)
        offered = interleaved(graph.program, inputs) if datapath else repeat({}, count)
        seen = _with_waves(run, offered, count, vcd) if vcd else run.run(offered, count)
    else:
        entered = [0, (count - 1) * period][:count]
        left = [cycle + schedule.latency_cycles for cycle in entered]
        seen = Observed([], entered, left, max(left, default=-1) + 1)
    outputs = dict(untimed.outputs)
    for name, x in graph.program.outputs.items() if datapath else ():
        if name not in outputs:  # only a test bench reads it
            continue
        value = graph.program.values[x]
        raws = np.array([sample[name] for sample in seen.outputs], float)
        raws = raws.reshape(samples, streams, value.type.size, len(value.layout))
        outputs[name] = outlet(value, batch)(raws.swapaxes(0, 1).copy())
    idle = seen.empty_frames * period
    starts = datapath.starts if datapath else dict.fromkeys(range(len(graph.tasks)), count)
    busy, units = schedule.problem.busy_cycles(starts), schedule.units
    return TimedResult(
        **{**vars(untimed), "outputs": outputs},
        schedule=schedule,
        engine=engine,
        cycles=seen.cycles,
        cycles_per_sample=(seen.entered[-1] - idle) / (count - 1) if count > 1 else period,
        latency_cycles=max(np.subtract(seen.left, seen.entered).tolist(), default=0),
        stalled_cycles=seen.stalled_cycles,
        idle_cycles=idle,
        utilisation={k: busy[k] / (n * max(seen.cycles, 1)) for k, n in units.items()},
    )


def _with_waves(run: CycleRun, samples: Iterable[Sample], count: int, path: PathLike) -> Observed:
    with replacing(path) as temporary, temporary.open("w", encoding="ascii") as file:
        waves = Waves(file, run)
        seen = run.run(samples, count, waves)
        waves.close(seen.cycles)
    return seen


def device_signals(schedule: Schedule, given: Mapping[str, Array], run: Result) -> dict[str, Array]:
    """The signal at each input of the device: one that was `given`, or a probe of the `run`."""
    program = schedule.problem.graph.program
    if not program.inputs:
        raise DataError(f"the device in {program.name} has no input to time its samples by")
    return {name: given[name] if name in given else run[name] for name in program.inputs}


def raw_inputs(schedule: Schedule, arrays: dict[str, Array], batch: bool) -> dict[str, Raws]:
    """The signals, checked and rounded to their formats, with a run for each stream."""
    program, streams = schedule.problem.graph.program, schedule.problem.hardware.streams
    inputs = encoded(program, inlets_of(program, batch)(arrays), Counter())
    if (runs := len(next(iter(inputs.values())))) != streams:
        raise DataError(
            f"the hardware interleaves {streams} stream(s), but the signals hold {runs}; "
            "give batch=True and one run for each stream, or with no signals runs="
        )
    return inputs


def interleaved(program: Program, inputs: dict[str, Raws]) -> Iterator[Sample]:
    """The raw words of each sample, with the streams taking turns."""
    streams, samples = next(iter(inputs.values())).shape[:2]
    values = {name: program.values[x] for name, x in program.inputs.items()}
    for sample, stream in np.ndindex(samples, streams):
        yield {k: [*chain(*from_array(inputs[k][stream, sample], x))] for k, x in values.items()}
