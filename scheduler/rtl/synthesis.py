"""Synthesis with Yosys, and placing and routing with nextpnr."""

from __future__ import annotations

import importlib.util
import json
import re
import shutil
import sys
import tempfile
from collections.abc import Sequence
from itertools import product
from pathlib import Path
from typing import NamedTuple

from rlsflow.graphs.errors import ToolError
from rlsflow.hwmodels.devices import Device
from rlsflow.scheduler.rtl.tools import run_tool

# Wide LUTs and shift-register LUTs are off, so that a count depends on the design and less on luck.
_SYNTHESIS = {
    "ecp5": "synth_ecp5 -nowidelut",
    "ice40": "synth_ice40 -dsp",
    "xc7": "synth_xilinx -flatten -nosrl -nowidelut -noiopad -noclkbuf",
}
_SITES = {
    "lut": {
        r"(SB_)?LUT\d|INV": 1,
        "CCU2C": 2,
        "TRELLIS_DPR16X4": 6,
        r"RAM(32|64)M": 4,
        r"RAM(32|64)X1D": 2,
        "RAM128X1D": 4,
    },
    "ff": {r"TRELLIS_FF|SB_DFF\w*|FD[RSCP]E": 1},
    "dsp": {"MULT18X18D|SB_MAC16|DSP48E1": 1},
    "ram": {r"DP16KD|PDPW16KD|SB_RAM40_4K\w*|RAMB18E1": 1, "RAMB36E1": 2},
}
_PACKAGES = {  # with the number of pins
    "lfe5u-25f": (("--25k", "--package", "CABGA381"), 197),
    "lfe5u-45f": (("--45k", "--package", "CABGA554"), 245),
    "lfe5u-85f": (("--85k", "--package", "CABGA756"), 365),
}


class Synthesis(NamedTuple):
    """What the synthesis tools made of a design.

    Attributes:
        resources: The counts of "lut", "ff", "dsp" and "ram". LUT RAM counts as LUTs.
        clock_mhz: The clock after placing and routing, in MHz, or None if that was not asked for.
    """

    resources: dict[str, int]
    clock_mhz: float | None


def _yowasp(tool: str, arguments: Sequence[str], folder: str) -> str:
    """These tools run as WebAssembly, and see only what is under their working folder."""
    if importlib.util.find_spec(f"yowasp_{tool}") is None:
        raise ToolError('synthesis needs the synth extra: pip install ".[synth]" in a clone')
    call = f"import sys, yowasp_{tool} as tool; sys.exit(tool.run_{tool}(sys.argv[1:]))"
    return run_tool(tool, [sys.executable, "-c", call, *arguments], folder)


def synthesise(source: Path, name: str, device: Device, route: bool) -> Synthesis:
    """Count the LUTs, flip-flops, DSP blocks and RAMs that Yosys makes. A latch is an error."""
    if route and device.name not in _PACKAGES:
        raise ToolError(f"place and route is set up for {', '.join(_PACKAGES)}, not {device.name}")
    script = [
        "read_verilog design.v",
        f"hierarchy -check -top {name}",
        "proc",
        "select -assert-none t:$*latch*",
        f"{_SYNTHESIS[device.family]} -top {name}",
        "tee -q -o cells.json stat -json",
        *["write_json netlist.json"] * route,
    ]
    with tempfile.TemporaryDirectory() as work:
        shutil.copy(source, Path(work, "design.v"))
        _yowasp("yosys", ["-q", "-p", "; ".join(script)], work)
        design = json.loads(Path(work, "cells.json").read_text())["design"]
        cells = design["num_cells_by_type"]
        resources = dict.fromkeys(_SITES, 0)
        for resource, (cell, count) in product(_SITES, cells.items()):
            sites = (n for pattern, n in _SITES[resource].items() if re.fullmatch(pattern, cell))
            resources[resource] += count * sum(sites)
        return Synthesis(
            resources, _route(device, design["num_port_bits"], work) if route else None
        )


def _route(device: Device, port_bits: int, work: str) -> float | None:
    """A design with more port bits than the package has pins is routed as a core, with none."""
    package, pins = _PACKAGES[device.name]
    files = ["--json", "netlist.json", "--report", "report.json", "--lpf-allow-unconstrained"]
    goal = ["--freq", "150", "--timing-allow-fail", "--seed", "1"] + ["--out-of-context"] * (
        port_bits > pins
    )
    _yowasp("nextpnr_ecp5", ["-q", *package, *files, *goal], work)
    clocks = json.loads(Path(work, "report.json").read_text())["fmax"].values()
    return min((float(x["achieved"]) for x in clocks), default=None)
