"""All the files of a core, with the FuseSoC file that names them."""

from __future__ import annotations

from collections.abc import Container, Mapping, Sequence
from typing import Any

from rlsflow.graphs.graph import Graph, names
from rlsflow.hwmodels.devices import families
from rlsflow.scheduler.axi.bench import bench_files
from rlsflow.scheduler.axi.controls import raw_words
from rlsflow.scheduler.axi.header import header
from rlsflow.scheduler.axi.layout import core_layout
from rlsflow.scheduler.axi.readback import states_to_read
from rlsflow.scheduler.axi.sheet import data_sheet
from rlsflow.scheduler.axi.wrapper import Wrapper
from rlsflow.scheduler.compact.building import with_overflow_alarms
from rlsflow.scheduler.estimate.resources import footprint
from rlsflow.scheduler.rtl.stimulus import Stimulus
from rlsflow.scheduler.rtl.synthesis import Synthesis
from rlsflow.scheduler.timing.schedule import Schedule

_YOSYS = {"ecp5": "arch: ecp5", "ice40": "arch: ice40, yosys_synth_options: [-dsp]"}
_YOSYS["xc7"] = "arch: xilinx, yosys_synth_options: [-flatten, -noiopad]"
_WITH_BUSES = 0.95  # a core's clock over that of its plain design, in benchmarks/cores.py
_CORE = """\
CAPI=2:
name: "::{name}:0"
description: An AXI core, written by rlsflow. Its data sheet is {name}.md.

filesets:
  rtl:
    files: [{name}.v]
    file_type: verilogSource-2005
  bench:
    files:
      - {bench}.v: {{file_type: verilogSource-2005}}
{vectors}

targets:
  default:
    filesets: [rtl]
    toplevel: "{name}"
  lint:
    description: Lint with Verilator
    filesets: [rtl]
    toplevel: "{name}"
    flow: lint
    flow_options: {{tool: verilator, verilator_options: [-Wall]}}
  sim:
    description: Check against the bit-true engine with Icarus
    filesets: [rtl, bench]
    toplevel: {bench}
    flow: sim
    flow_options: {{tool: icarus}}
  synth:
    description: Synthesise with Yosys
    filesets: [rtl]
    toplevel: "{name}"
    flow: generic
    flow_options: {{tool: yosys, output_format: json, {yosys}}}
"""


def core_of(
    graph: Graph,
    schedule: Schedule,
    registers: Mapping[str, Any],
    own: Container[str],
    readback: Sequence[str] | None,
) -> Wrapper:
    """`registers` has the value of each after a reset; `own` names those that the user gave."""
    program, streams = schedule.problem.graph.program, schedule.problem.hardware.streams
    starts = {
        name: raw_words(name, x, program.values[program.inputs[name]], name in own)
        for name, x in registers.items()
    }
    states = states_to_read(graph, schedule, None if readback is None else names(readback))
    return Wrapper(with_overflow_alarms(schedule), core_layout(program, starts, states, streams))


def expected_of(schedule: Schedule, buses: Mapping[str, int]) -> Synthesis:
    """The estimate for a schedule, with an inventory of the logic around it."""
    size = footprint(schedule)
    added = families()[schedule.problem.hardware.target.family].resources(buses)
    clock = size.clock_mhz * (_WITH_BUSES if buses else 1)
    return Synthesis({x: n + added[x] for x, n in size.resources.items()}, clock)


def core_files(core: Wrapper, stimulus: Stimulus, rate: float | None) -> dict[str, str]:
    """The text of each file, by name."""
    name, schedule, bench = core.name, core.top.schedule, bench_files(core, stimulus)
    vectors = (f"      - {x}: {{file_type: user, copyto: {x}}}" for x in bench if x.endswith("hex"))
    yosys = _YOSYS[schedule.problem.hardware.target.family]
    return {
        f"{name}.v": core.text,
        **bench,
        f"{name}.core": _CORE.format(
            name=name, bench=core.bench, vectors="\n".join(vectors), yosys=yosys
        ),
        f"{name}.h": header(name, core.layout),
        f"{name}.md": data_sheet(
            name, schedule, core.layout, expected_of(schedule, core.inventory), rate
        ),
    }
