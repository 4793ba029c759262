"""`verilog`: write a design, its test bench and its vectors to a folder."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import ExitStack, nullcontext
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rlsflow.graphs.errors import DataError, ParameterError
from rlsflow.graphs.graph import Design, as_graph, names
from rlsflow.graphs.limits import whole
from rlsflow.graphs.notices import quietly
from rlsflow.graphs.storage import PathLike, replacing
from rlsflow.graphs.types import Array
from rlsflow.hwmodels.hardware import FIXED_POINT, Hardware
from rlsflow.hwmodels.lowering.program import Program
from rlsflow.scheduler.compact.schedule import CompactSchedule
from rlsflow.scheduler.estimate.scheduling import schedule
from rlsflow.scheduler.rtl import synthesis, tools
from rlsflow.scheduler.rtl.bench import bench, vectors
from rlsflow.scheduler.rtl.compact import CompactTop
from rlsflow.scheduler.rtl.top import TopModule
from rlsflow.scheduler.run.arrays import Signals, as_arrays, outlet
from rlsflow.scheduler.run.ports import completed, graph_for, refuse_rotation_ports
from rlsflow.scheduler.run.simulator import Simulator
from rlsflow.scheduler.run.timed import raw_inputs
from rlsflow.scheduler.timing.schedule import Schedule

_LONG_BENCH = 10**7  # cycles times lines; past this Verilator makes up for the time that it builds


@dataclass(frozen=True)
class Rtl:
    """The files that `verilog` wrote, and the tools that check them.

    Attributes:
        folder: The folder that holds them.
        module: The name of the top module.
        bench: The name of the test bench's module.
        schedule: The Schedule that the design follows.
        samples: The number of samples that the bench runs.
    """

    folder: Path
    module: str
    bench: str
    schedule: Schedule
    samples: int = 0

    @property
    def source(self) -> Path:
        """The path of the design's Verilog file."""
        return self.folder / f"{self.module}.v"

    def check(self, simulator: str | None = None) -> tools.Check:
        """Run the test bench, which compares every output bit with the bit-true simulation.

        Args:
            simulator: "icarus" or "verilator"; by default Icarus, unless it is a compact design's
                long bench and Verilator is installed.

        Returns:
            The bench's verdict.
        """
        cycles = self.samples * self.schedule.cycles_per_sample
        is_long = isinstance(self.schedule, CompactSchedule) and (
            cycles * self.source.read_bytes().count(b"\n") > _LONG_BENCH
        )
        return tools.simulate_bench(self.folder, self.module, self.bench, simulator, is_long)

    def synthesise(self, route: bool = False) -> synthesis.Synthesis:
        """Run Yosys for the device's family. It needs the `synth` extra.

        Args:
            route: Whether also to place and route with nextpnr, for the clock. It is slow, and only
                for lfe5u-25f, lfe5u-45f and lfe5u-85f.

        Returns:
            The resources, and the clock if it was routed.
        """
        return synthesis.synthesise(
            self.source, self.module, self.schedule.problem.hardware.target, route
        )


def verilog(
    design: Design,
    hardware: Hardware,
    folder: PathLike,
    signals: Signals | None = None,
    *,
    samples: int | None = 64,
    real: bool = False,
    outputs: Sequence[str] | None = None,
    controls: Sequence[str] = (),
) -> Rtl:
    """Write a design as Verilog-2005, with a self-checking test bench and its vectors.

    Args:
        design: A graph or a block.
        hardware: The hardware to schedule it on: fixed point, with no `latency` or `interval`.
        folder: The folder to write to. It is made if need be.
        signals: The bench's inputs, as for `simulate`; with several streams, a run for each.
        samples: Without `signals`, the number of samples of noise that the bench runs. None means
            64, and as many more as it takes for each circular buffer to go round.
        real: Without `signals`, whether a bare block is for real data, not complex.
        outputs: The ports, or paths of inner signals, to build; by default the design's outputs.
        controls: The controls that a bare block is to have, such as "adapt" and "reset".

    Returns:
        An Rtl, which names the files and can check them.

    Examples:
        >>> import rlsflow as rf
        >>> rtl = rf.verilog(rf.blocks.Lms(2), rf.Hardware(number=rf.Fixed(8, 4)), "rtl", real=True)
        >>> rtl.source.name
        'lms.v'
    """
    if not isinstance(hardware, Hardware) or not hardware.is_operator_level:
        raise ParameterError(f"Verilog needs {FIXED_POINT}")
    batch, wanted = hardware.streams > 1, names(outputs)
    if signals is None:
        graph = as_graph(design, real=real, outputs=wanted, controls=controls)
    else:
        arrays = as_arrays(signals)
        graph = graph_for(design, arrays, batch, wanted, controls)
        signals = completed(arrays, graph._idle, batch)
    scheduled = schedule(graph, hardware, outputs=wanted)
    program = scheduled.problem.graph.program
    refuse_rotation_ports(program)
    is_noise = signals is None
    if samples is None:
        rams = scheduled.storage.rams if isinstance(scheduled, CompactSchedule) else ()
        samples = 64 + max((1 << x.ring_bits for x in rams), default=0) // hardware.streams
    if signals is None:
        signals = _noise(program, hardware.streams, whole(samples, "samples", most=10**7))
        signals |= {x: _now_and_then(idle, signals[x], x) for x, idle in graph._idle.items()}
    with quietly() if is_noise else nullcontext():
        engine = Simulator(
            graph, number=hardware.number, rotator=hardware.rotator, outputs=wanted, batch=batch
        )
        results = engine.run(signals)
    given = list(raw_inputs(scheduled, as_arrays(signals), batch).values())
    if not (count := given[0].shape[0] * given[0].shape[1]):
        raise DataError("the test bench needs at least one sample")
    expected = []
    for name, x in program.outputs.items():
        result = results[name] if batch else results[name][None]
        words = result.view(float) if result.dtype.kind == "c" else result
        expected.append(words * 2.0 ** program.values[x].layout[0].fraction)

    top = CompactTop(scheduled) if isinstance(scheduled, CompactSchedule) else TopModule(scheduled)
    contents = {
        f"{top.name}.v": top.text(),
        f"{top.bench}.v": bench(top, count),
        f"{top.name}_inputs.hex": vectors(top.inputs, _in_turn(given, count)),
        f"{top.name}_outputs.hex": vectors(top.outputs, _in_turn(expected, count)),
    }
    with ExitStack() as files:  # none takes its place until all are written
        for name, text in contents.items():
            files.enter_context(replacing(Path(folder, name))).write_text(
                text, "ascii", newline="\n"
            )
    return Rtl(Path(folder), top.name, top.bench, scheduled, count)


def _in_turn(ports: list[Array], count: int) -> list[list[int]]:
    """The words of all ports, a row a sample, with the streams taking turns."""
    streams = len(ports[0])
    rows = [
        x.reshape(streams, count // streams, -1).swapaxes(0, 1).reshape(count, -1) for x in ports
    ]
    words: list[list[int]] = np.hstack(rows).astype(np.int64).tolist()
    return words


def _noise(program: Program, streams: int, samples: int) -> dict[str, Array]:
    """Uniform in ±1, or in a sixteenth of the format's range if that is more."""
    rng, signals = np.random.default_rng(0), {}
    for name, x in program.inputs.items():
        value = program.values[x]
        (lo, hi, _), fraction = value.layout[0]
        reach = max(1 << max(fraction, 3), hi >> 4)
        shape = streams, samples, value.type.size, len(value.layout)
        raws = rng.integers(max(lo, -reach), min(hi, reach), shape, endpoint=True)
        signals[name] = outlet(value, streams > 1)(raws.astype(float))
    return signals


def _now_and_then(idle: bool | float, like: Array, name: str) -> Array:
    """A control's signal: idle, but at one sample in 16 turned over, or up to a tenth lower.

    With plain noise a reset would come at every other sample, and the bench would test little.
    """
    rng = np.random.default_rng(list(name.encode()))
    other = not idle if like.dtype == bool else idle * rng.uniform(0.9, 1, like.shape)
    return np.where(rng.permuted(np.arange(like.size) % 16 == 0).reshape(like.shape), other, idle)
