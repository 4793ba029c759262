"""Synthesis with Yosys, and placing and routing with nextpnr."""

from __future__ import annotations

import importlib.util
import json
import re
import shutil
import sys
import tempfile
from collections.abc import Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import NamedTuple

from rlsflow.export.routing import clock_mhz, harnessed, with_clocked_multipliers
from rlsflow.export.tools import run_tool
from rlsflow.graphs.errors import ToolError
from rlsflow.hwmodels.devices import Device

# Wide LUTs and shift-register LUTs are off, so that a count depends on the design and less on luck.
_XILINX = ("xilinx", "-flatten", "-nosrl", "-nowidelut", "-noiopad", "-noclkbuf")
YOSYS_FLOWS = {
    "ecp5": ("ecp5", "-nowidelut"),
    "ice40": ("ice40", "-dsp"),
    "xc7": _XILINX,
    "xcup": (*_XILINX, "-family", "xcup"),
}
"""For each family, the `synth_` command of Yosys and the options that the estimates assume."""
_SITES = {
    "lut": {
        r"(SB_)?LUT\d|INV": 1,
        "CCU2C": 2,
        "TRELLIS_DPR16X4": 6,
        r"RAM(32|64)M": 4,
        r"RAM(32|64)X1D": 2,
        "RAM128X1D": 4,
        "RAM32M16|RAM64M8|RAM256X1D|RAM32X16DR8": 8,
    },
    "ff": {r"TRELLIS_FF|SB_DFF\w*|FD[RSCP]E": 1},
    "dsp": {"MULT18X18D|SB_MAC16|DSP48E[12]": 1},
    "ram": {r"DP16KD|PDPW16KD|SB_RAM40_4K\w*|RAMB18E[12]": 1, "RAMB36E[12]": 2},
}
_PACKAGES = {
    "lfe5u-25f": ("--25k", "--package", "CABGA381"),
    "lfe5u-45f": ("--45k", "--package", "CABGA554"),
    "lfe5u-85f": ("--85k", "--package", "CABGA756"),
    "ice40up5k": ("--up5k", "--package", "sg48"),
}
_OPTIONS = {"ecp5": ("--lpf-allow-unconstrained",), "ice40": ("--sdf", "delays.sdf")}
_SITE_NAMES = {"ICESTORM_LC": "logic cells", "TRELLIS_COMB": "LUT sites", "TRELLIS_FF": "FF"}
_GOAL = ("--freq", "150", "--timing-allow-fail")


class Synthesis(NamedTuple):
    """What the synthesis tools made of a design.

    Attributes:
        resources: The counts of "lut", "ff", "dsp" and "ram". LUT RAM counts as LUTs.
        clock_mhz: The clock after placing and routing, in MHz, or None if that was not asked for.
    """

    resources: dict[str, int]
    clock_mhz: float | None


def _yowasp(tool: str, arguments: Sequence[str], folder: Path | str) -> str:
    """These tools run as WebAssembly, and see only what is under their working folder."""
    if importlib.util.find_spec(f"yowasp_{tool}") is None:
        raise ToolError('synthesis needs the synth extra: pip install ".[synth]" in a clone')
    call = f"import sys, yowasp_{tool} as tool; sys.exit(tool.run_{tool}(sys.argv[1:]))"
    return run_tool(tool, [sys.executable, "-c", call, *arguments], folder)


def synthesise(source: Path, name: str, device: Device, route: bool, seed: int = 1) -> Synthesis:
    """Count the LUTs, flip-flops, DSP blocks and RAMs that Yosys makes. A latch is an error."""
    if route and device.name not in _PACKAGES:
        raise ToolError(f"place and route is set up for {', '.join(_PACKAGES)}, not {device.name}")
    script = [
        "read_verilog design.v",
        f"hierarchy -check -top {name}",
        "proc",
        "select -assert-none t:$*latch*",
        f"synth_{' '.join(YOSYS_FLOWS[device.family])} -top {name}",
        "tee -q -o cells.json stat -json",
        *(["write_json netlist.json"] if route else []),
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
        if not route:
            return Synthesis(resources, None)
        _refuse_excess({x.upper(): (n, getattr(device, x)) for x, n in resources.items()}, device)
        return Synthesis(resources, _route(name, device, Path(work), seed))


def _refuse_excess(needs: Mapping[str, tuple[int, int]], device: Device) -> None:
    """`needs` has, for each kind of site, how many the design takes and the device has."""
    if over := [f"{n:,} {what} of {had:,}" for what, (n, had) in needs.items() if n > had]:
        raise ToolError(
            f"the design does not fit {device.name}, so it cannot be routed: it takes "
            f"{' and '.join(over)}. Try fewer units or bits, or a larger device"
        )


def _route(name: str, device: Device, work: Path, seed: int) -> float:
    """The clock in MHz of the core alone, with a flip-flop on each of its ports."""
    module = json.loads((work / "netlist.json").read_text())["modules"][name]
    module = with_clocked_multipliers(harnessed(module, device.family))
    (work / "core.json").write_text(json.dumps({"modules": {name: module}}))
    files = ["--json", "core.json", "--report", "report.json", "--log", "log.txt"]
    options = [*_PACKAGES[device.name], *_OPTIONS[device.family], *_GOAL, "--seed", str(seed)]
    try:
        _yowasp(f"nextpnr_{device.family}", ["-q", *files, *options], work)
    except ToolError:
        # A LUT and a flip-flop cannot always share a cell, which the counts do not show.
        log = (work / "log.txt").read_text() if (work / "log.txt").exists() else ""
        sites = re.findall(r"(\w+): +(\d+)/ *(\d+) +\d+%", log)
        _refuse_excess({_SITE_NAMES.get(x, x): (int(n), int(had)) for x, n, had in sites}, device)
        raise
    if device.family == "ice40":
        return clock_mhz((work / "delays.sdf").read_text(), module)
    (clock,) = json.loads((work / "report.json").read_text())["fmax"].values()
    return float(clock["achieved"])
