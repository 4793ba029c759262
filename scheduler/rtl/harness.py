"""The surroundings in which a synthesised core is placed, routed and timed.

Each bit of each port gets a flip-flop in place of a pin, as it would inside a larger design. So no
pad is timed, paths from inputs and to outputs count towards the clock, and ports of any width fit
any package. nextpnr removes no logic, so these flip-flops need lead nowhere.
"""

from __future__ import annotations

from itertools import count
from typing import Any

from rlsflow.graphs.errors import ToolError

Module = dict[str, Any]
"""A module of a netlist in Yosys's JSON. A wire is a number, and a constant is a string."""
_CLOCK_PINS = {
    "TRELLIS_FF": ("CLK",),
    "TRELLIS_DPR16X4": ("WCK",),
    "DP16KD": ("CLKA", "CLKB"),
    "SB_DFF": ("C",),
    "SB_MAC16": ("CLK",),
    "SB_RAM40_4K": ("RCLK", "WCLK"),
}


def clock_of(module: Module) -> int:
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


def harnessed(module: Module, family: str) -> Module:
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
