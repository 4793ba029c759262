"""The surroundings in which a synthesised core is placed, routed and timed.

Each bit of each port gets a flip-flop in place of a pin, as it would inside a larger design. So no
pad is timed, paths from inputs and to outputs count towards the clock, and ports of any width fit
any package. nextpnr removes no logic, so these flip-flops need lead nowhere.

nextpnr-ice40 times a DSP block as if each pin had a flip-flop of 0.1 ns, whichever registers it
really uses. One that uses none even counts as another clock domain. So its figure leaves out every
path through a multiplier. Here the longest path is found again from its delays, with those put in.
"""

from __future__ import annotations

import re
from collections.abc import Mapping
from graphlib import TopologicalSorter
from itertools import count
from typing import Any

from rlsflow.graphs.errors import ToolError
from rlsflow.hwmodels.devices import families

YosysModule = dict[str, Any]
"""A module of a netlist in Yosys's JSON. A wire is a number, and a constant is a string."""
_CLOCK_PINS = {
    "TRELLIS_FF": ("CLK",),
    "TRELLIS_DPR16X4": ("WCK",),
    "DP16KD": ("CLKA", "CLKB"),
    "SB_DFF": ("C",),
    "SB_MAC16": ("CLK",),
    "SB_RAM40_4K": ("RCLK", "WCLK"),
}
MULTIPLIER_NS = 9.0  # from an operand to the product's top bit: IceStorm's figure, rounded up
# The data sheet's limit, for a multiplier without its inner pipeline registers.
MULTIPLIER_MHZ = families()["ice40"].multiplier_mhz
_START, _END = "clock edge", "next clock edge"
_CLOCKS = ("CLK", "RCLK", "WCLK")
_DELAY = r"\(\d+:\d+:(\d+)\)"  # in ps: least, typical and most
Arcs = dict[str, dict[str, float]]
"""For each pin, as "cell/pin", the pins that lead to it and their delays in ns."""


def clock_of(module: YosysModule) -> int:
    """The one wire that clocks the module's cells."""
    wires = {
        wire
        for cell in module["cells"].values()
        for kind, pins in _CLOCK_PINS.items()
        if cell["type"].startswith(kind)
        for pin in pins
        for wire in cell["connections"].get(pin, ())
        if isinstance(wire, int)
    }
    if len(wires) != 1:
        raise ToolError(f"a design is routed for one clock, but this one has {len(wires)}")
    return wires.pop()


def harnessed(module: YosysModule, family: str) -> YosysModule:
    """The module with its clock as its only port, and a flip-flop on each other port bit in use."""
    clock, cells = clock_of(module), dict(module["cells"])
    used = {x for cell in cells.values() for wires in cell["connections"].values() for x in wires}
    named = (x for net in module["netnames"].values() for x in net["bits"])
    spare = count(max(x for x in (*used, *named) if isinstance(x, int)) + 1)
    for port in module["ports"].values():
        way = port["direction"]
        for wire in (x for x in port["bits"] if isinstance(x, int) and x in used and x != clock):
            output = wire if way == "input" else next(spare)  # one on an input only holds its value
            cells[f"harness_{way}{wire}"] = _flip_flop(family, clock, wire, output)
    ports = {name: x for name, x in module["ports"].items() if x["bits"] == [clock]}
    return {**module, "ports": ports, "cells": cells}


def _flip_flop(family: str, clock: int, given: int, output: int) -> dict[str, Any]:
    kinds: dict[str, tuple[str, dict[str, str], dict[str, list[int | str]]]] = {
        "ice40": ("SB_DFF", {}, {"C": [clock], "D": [given]}),
        "ecp5": ("TRELLIS_FF", {"CEMUX": "1 "}, {"CLK": [clock], "DI": [given], "LSR": ["0"]}),
    }
    kind, parameters, inputs = kinds[family]
    return {
        "type": kind,
        "parameters": parameters,
        "port_directions": dict.fromkeys(inputs, "input") | {"Q": "output"},
        "connections": inputs | {"Q": [output]},
    }


def with_clocked_multipliers(module: YosysModule) -> YosysModule:
    """Name the DSP blocks, and put all on the clock, so that the placer minds their wires."""
    clock, cells = clock_of(module), {}
    for number, (name, cell) in enumerate(module["cells"].items()):
        if cell["type"] == "SB_MAC16":
            name = f"multiplier{number}"
            cell = {**cell, "connections": cell["connections"] | {"CLK": [clock]}}
        cells[name] = cell
    return {**module, "cells": cells}


def clock_mhz(sdf: str, module: YosysModule) -> float:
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
