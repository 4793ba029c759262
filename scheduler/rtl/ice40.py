"""The clock of a routed iCE40 design, with the time that its multipliers take.

nextpnr-ice40 times a DSP block as if each pin had a flip-flop of 0.1 ns, whichever registers it
really uses. One that uses none even counts as another clock domain. So its figure leaves out every
path through a multiplier. Here the longest path is found again from its delays, with those put in.
"""

from __future__ import annotations

import re
from collections.abc import Mapping
from graphlib import TopologicalSorter
from typing import Any

from rlsflow.hwmodels.devices import families
from rlsflow.scheduler.rtl.harness import Module, clock_of

MULTIPLIER_NS = 9.0  # from an operand to the product's top bit: IceStorm's figure, rounded up
# The data sheet's limit, for a multiplier without its inner pipeline registers.
MULTIPLIER_MHZ = families()["ice40"].multiplier_mhz
_START, _END = "clock edge", "next clock edge"
_CLOCKS = ("CLK", "RCLK", "WCLK")
_DELAY = r"\(\d+:\d+:(\d+)\)"  # in ps: least, typical and most
Arcs = dict[str, dict[str, float]]
"""For each pin, as "cell/pin", the pins that lead to it and their delays in ns."""


def with_clocked_multipliers(module: Module) -> Module:
    """Name the DSP blocks, and put all on the clock, so that the placer minds their wires."""
    clock, cells = clock_of(module), {}
    for number, (name, cell) in enumerate(module["cells"].items()):
        if cell["type"] == "SB_MAC16":
            name = f"multiplier{number}"
            cell = {**cell, "connections": cell["connections"] | {"CLK": [clock]}}
        cells[name] = cell
    return {**module, "cells": cells}


def clock_mhz(sdf: str, module: Module) -> float:
    """The fastest clock, given the delays that nextpnr wrote for `with_clocked_multipliers`."""
    arcs, most = arcs_in(sdf), float("inf")
    for name, cell in module["cells"].items():
        if cell["type"] == "SB_MAC16":
            _open_up(arcs, f"{name}_DSP", cell["parameters"])
            most = MULTIPLIER_MHZ
    return min(1e3 / longest_ns(arcs), most)


def arcs_in(sdf: str) -> Arcs:
    """The delays of wires and cells in an SDF file, and the setup times of registers."""
    arcs: Arcs = {_END: {}}

    def add(start: str, end: str, picoseconds: str) -> None:
        before = arcs.setdefault(end, {})
        before[start] = max(before.get(start, 0), int(picoseconds) / 1e3)

    for start, end, delay in re.findall(rf"\(INTERCONNECT (\S+) (\S+) {_DELAY}", sdf):
        add(start, end, delay)
    for text in sdf.split("(INSTANCE ")[1:]:
        cell = text[: text.index(")\n")]
        for start, end, delay in re.findall(rf"\(IOPATH (\S+) (\S+) {_DELAY}", text):
            add(_START if start in _CLOCKS else f"{cell}/{start}", f"{cell}/{end}", delay)
        for pin, delay in re.findall(rf"\(SETUPHOLD \(\w+ (\S+)\) \(\w+ \w+\) {_DELAY}", text):
            add(f"{cell}/{pin}", _END, delay)
    return arcs


def longest_ns(arcs: Arcs) -> float:
    """The longest path from one register to the next."""
    times = {_START: 0.0}
    for pin in TopologicalSorter(arcs).static_order():
        if arrivals := [times[x] + delay for x, delay in arcs.get(pin, {}).items() if x in times]:
            times[pin] = max(arrivals)
    return times[_END]


def _open_up(arcs: Arcs, cell: str, parameters: Mapping[str, Any]) -> None:
    """Put the multiplier between a DSP block's operands, or their registers, and its outputs."""
    product = f"{cell}/product"
    arcs[product] = {_START: MULTIPLIER_NS}
    for pin in list(arcs):
        if match := re.fullmatch(rf"{cell}/(?:([ABCD])|O)_(\d+)", pin):
            operand, half = match[1], "TOP" if int(match[2]) >= 16 else "BOT"
            if operand and not int(parameters[f"{operand}_REG"], 2):
                arcs[product][pin] = MULTIPLIER_NS
            elif not operand and int(parameters[f"{half}OUTPUT_SELECT"], 2) != 1:  # unregistered
                arcs[pin][product] = 0
    arcs[_END][product] = 0
