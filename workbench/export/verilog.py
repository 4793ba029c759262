"""`verilog`: write a design, its test bench and its vectors to a folder."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import ExitStack, nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rlsflow.export import synthesis, tools
from rlsflow.export.benches import bench_name, core_bench, plain_bench
from rlsflow.export.package import fusesoc_core, header
from rlsflow.export.registers import layout_for, register_values, to_connect
from rlsflow.export.sheet import data_sheet
from rlsflow.export.stimulus import Stimulus, enough_samples, noise
from rlsflow.graphs.arguments import names_wrong_arguments
from rlsflow.graphs.elaborate import elaborate
from rlsflow.graphs.errors import ParameterError
from rlsflow.graphs.graph import Design, Graph, as_graph, names, roles_of
from rlsflow.graphs.limits import one_of, whole
from rlsflow.graphs.notices import quietly, warn
from rlsflow.graphs.rates import rate_in_words
from rlsflow.graphs.storage import PathLike, replacing
from rlsflow.hwmodels.hardware import FIXED_POINT, Hardware
from rlsflow.hwmodels.rtl.listing import verify_module
from rlsflow.hwmodels.rtl.verilog import verilog_text
from rlsflow.scheduler.binding.layout import CoreLayout
from rlsflow.scheduler.binding.rtl import components_of
from rlsflow.scheduler.estimate.schedule import (
    Footprint,
    Schedule,
    binding_of,
    design_of,
    face_of,
    footprint,
    priced,
    strides_of,
)
from rlsflow.scheduler.estimate.scheduling import schedule_graph
from rlsflow.scheduler.run.arrays import Signals, as_arrays
from rlsflow.scheduler.run.ports import (
    completed_for,
    graph_for,
    refuse_rotation_ports,
    warn_if_coarse,
)

# Past so many cycles, and cycles times lines, Verilator makes up for the time that it builds.
_LONG_BENCH, _WORTH_A_BUILD = 5000, 10**7


@dataclass(frozen=True)
class Rtl:
    """The files that `verilog` wrote, and the tools that check them.

    Attributes:
        folder: The folder that holds them.
        module: The name of the top module.
        bench: The name of the test bench's module.
        schedule: The Schedule that the design follows.
        samples: The number of samples that the bench runs, of the fastest port.
        files: The path of each file.
    """

    folder: Path
    module: str
    bench: str
    schedule: Schedule
    samples: int = 0
    files: tuple[Path, ...] = ()
    _buses: CoreLayout | None = field(default=None, compare=False, repr=False)
    _rate: float | None = field(default=None, compare=False, repr=False)

    @property
    def source(self) -> Path:
        """The path of the design's Verilog file."""
        return self.folder / f"{self.module}.v"

    @property
    def expected(self) -> synthesis.Synthesis:
        """The estimate of what `synthesise` will find. For a core it includes the buses."""
        size = footprint(self.schedule, self._buses)
        return synthesis.Synthesis(size.resources, size.estimated_mhz)

    def check(self, simulator: str | None = None) -> tools.Check:
        """Run the test bench, which compares every output bit with the bit-true simulation.

        Args:
            simulator: "icarus" or "verilator"; by default Icarus, unless the bench runs for many
                cycles and Verilator is installed.

        Returns:
            The bench's verdict.
        """
        cycles = self.samples * self.schedule.cycles_per_sample
        lines = self.source.read_bytes().count(b"\n")
        is_long = cycles > _LONG_BENCH and cycles * lines > _WORTH_A_BUILD
        verdict = tools.simulate_bench(self.folder, self.module, self.bench, simulator, is_long)
        if verdict.passed and (program := face_of(self.schedule).program).strides:
            slowest, port = max(strides_of(self.schedule)), program.port_stride
            if self.samples * port <= slowest:
                doubt = f"rate {rate_in_words(slowest, port)} had only one, so it is hardly checked"
                return verdict._replace(message=f"{verdict.message}; but {doubt}")
        return verdict

    def synthesise(self, route: bool = False) -> synthesis.Synthesis:
        """Run Yosys for the device's family. It needs the `synth` extra.

        Args:
            route: Whether also to place and route with nextpnr, for the clock. It is slow, and only
                for lfe5u-25f, lfe5u-45f, lfe5u-85f and ice40up5k. It warns if that clock is too
                slow for the hardware's `rate` or `clock`.

        Returns:
            The resources, and the clock if it was routed.
        """
        device = self.schedule.hardware.target
        found = synthesis.synthesise(self.source, self.module, device, route)
        needed = (self._rate or 0) * self.schedule.cycles_per_sample / 1e6
        given = (self.schedule.hardware.clock or 0) / 1e6
        if found.clock_mhz and found.clock_mhz < given:
            warn(f"your clock is {given:g} MHz, but the design routes at {found.clock_mhz:.1f}")
        elif found.clock_mhz and found.clock_mhz < needed:
            warn(
                f"the rate needs {needed:.1f} MHz, but the design routes at {found.clock_mhz:.1f}; "
                "ask for a higher rate, to get a design with more to spare"
            )
        return found


@names_wrong_arguments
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
    interface: str = "plain",
    registers: Mapping[str, Any] | None = None,
    streamed: Sequence[str] = (),
    readback: Sequence[str] | None = None,
    seed: int = 0,
) -> Rtl:
    """Write a design as Verilog-2005, with a self-checking test bench and its vectors.

    Of a graph with a `testbench`, it writes the device alone. The vectors are what the device's
    ports carry while the whole graph runs.

    Args:
        design: A graph or a block.
        hardware: The hardware to schedule it on: fixed point, with no `latency` or `interval`.
        folder: The folder to write to. It is made if need be.
        signals: The bench's inputs, as for `simulate`; with several streams, a run for each.
        samples: Without `signals`, the number of samples that the bench runs, with noise at any
            input. None means 64, and as many more as it takes for each circular buffer to go round
            and for each slower rate to have 8.
        real: Without `signals`, whether a bare block is for real data, not complex.
        outputs: The ports, or paths of inner signals, to build; by default the design's outputs.
        controls: The controls that a bare block is to have, such as "adapt" and "reset". In an
            AXI core all controls are registers, as is any other input that is named here.
        interface: "plain" for a port for each word. "axi" for a core with AXI4-Stream and
            AXI4-Lite, which comes with a FuseSoC file, a C header and a data sheet.
        registers: AXI: inputs that are to be registers, with their values after a reset, as in
            {"gain": 0.5}.
        streamed: AXI: controls that are to come with each sample, and not from a register.
        readback: AXI: the paths of the states of a compact design that can be read over the bus.
            By default they are the weights.
        seed: A whole number, from 0 up, that picks the noise.

    Returns:
        An Rtl, which names the files and can check them.

    Examples:
        >>> import rlsflow as rf
        >>> rtl = rf.verilog(rf.blocks.Lms(2), rf.Hardware(number=rf.Fixed(8, 4)), "rtl", real=True)
        >>> rtl.source.name
        'lms.v'
    """
    refuse_unbuilt(hardware)
    is_axi = one_of(interface, "interface", ("plain", "axi")) == "axi"
    if not is_axi and (registers or streamed or readback):
        raise ParameterError(
            "registers, streamed and readback are for interface='axi' (--interface axi)"
        )
    if not isinstance(registers := registers or {}, Mapping):
        raise ParameterError(f"registers is a dict such as {{'gain': 0.5}}, not {registers!r}")
    batch, wanted, marked = hardware.streams > 1, names(outputs), names(controls)
    if is_axi:
        controls = to_connect(design, marked, registers, names(streamed))
    if signals is None:
        graph = as_graph(design, real=real, outputs=wanted, controls=controls)
    else:
        graph = graph_for(design, as_arrays(signals), batch, wanted, controls)
    request = CoreRequest(marked, registers, names(streamed), readback) if is_axi else None
    # The layout comes before the run, which can be long, so that a bad request is refused at once.
    scheduled, layout, values = planned(graph, hardware, wanted, request)
    refuse_rotation_ports(face_of(scheduled).program)
    stimulus = _stimulus(
        graph, scheduled, signals, samples, wanted, values, whole(seed, "seed", least=0)
    )
    module = components_of(design_of(scheduled), layout)
    verify_module(module)
    name, bench = module.name, bench_name(module)
    contents = {f"{name}.v": verilog_text(module)}
    if layout:
        contents |= core_bench(module, scheduled, stimulus, layout)
        vectors, size = [x for x in contents if x.endswith(".hex")], priced(module, scheduled)
        contents[f"{name}.core"] = fusesoc_core(name, bench, vectors, hardware.target.family)
        contents[f"{name}.h"] = header(name, layout)
        contents[f"{name}.md"] = data_sheet(name, scheduled, layout, size, hardware.rate)
    else:
        contents |= plain_bench(module, scheduled, stimulus)
    paths = tuple(Path(folder, x) for x in contents)
    with ExitStack() as files:  # none takes its place until all are written
        for path, text in zip(paths, contents.values(), strict=True):
            files.enter_context(replacing(path)).write_text(text, "ascii", newline="\n")
    return Rtl(Path(folder), name, bench, scheduled, stimulus.samples, paths, layout, hardware.rate)


def refuse_unbuilt(hardware: Hardware) -> None:
    if not isinstance(hardware, Hardware) or not hardware.is_operator_level:
        raise ParameterError(f"Verilog needs {FIXED_POINT}")


class CoreRequest(NamedTuple):
    """What the user asks of an AXI core, as in the arguments of `verilog`."""

    controls: Sequence[str]
    registers: Mapping[str, Any]
    streamed: Sequence[str]
    readback: Sequence[str] | None


def planned(
    graph: Graph, hardware: Hardware, outputs: Sequence[str], core: CoreRequest | None
) -> tuple[Schedule, CoreLayout | None, dict[str, Any]]:
    """The schedule; and for a core, its layout and the value of each register after a reset.

    Where the units are open, a core's are chosen by its own size and clock, with the buses.
    """
    if core is None:
        return schedule_graph(graph, outputs, hardware), None, {}
    netlist = elaborate(graph, outputs, device=True, formatted=hardware.formatted)
    values = register_values(graph, netlist, core.controls, core.registers, core.streamed)
    readback = None if core.readback is None else names(core.readback)

    def size_of(candidate: Schedule) -> Footprint:
        can_read = binding_of(candidate.parts[0]).storage.addresses is not None
        with quietly():
            layout = layout_for(
                graph, candidate, values, core.registers, readback if can_read else ()
            )
        return footprint(candidate, layout)

    scheduled = schedule_graph(graph, outputs, hardware, size_of)
    return scheduled, layout_for(graph, scheduled, values, core.registers, readback), values


def _stimulus(
    graph: Graph,
    scheduled: Schedule,
    signals: Signals | None,
    samples: int | None,
    wanted: Sequence[str],
    registers: Mapping[str, Any],
    seed: int,
) -> Stimulus:
    """The run that a bench repeats. A register with no signal stays as a reset leaves it."""
    arrays = as_arrays({} if signals is None else signals)
    batch = scheduled.hardware.streams > 1
    if arrays or (signals is not None and graph.inputs):
        steady = {
            name: np.full(graph.inputs[name].shape, registers[name])
            for name in registers.keys() & graph.inputs.keys()
        }
        arrays = completed_for(graph, arrays, batch, steady)
        return Stimulus(graph, scheduled, arrays, wanted, seed=seed)
    count = enough_samples(scheduled) if samples is None else whole(samples, "samples", most=10**7)
    program = face_of(scheduled).program
    for name, idle in roles_of(graph).idle.items():
        if name in program.inputs and name not in registers:  # those have been checked
            warn_if_coarse(name, np.atleast_1d(idle), program.values[program.inputs[name]])
    with quietly() if graph.inputs else nullcontext():  # a test bench's overflows are of interest
        made = noise(graph, scheduled, count, registers, seed)
        return Stimulus(graph, scheduled, made, wanted, count, seed)
