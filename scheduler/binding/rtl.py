"""`components_of`: from a binding to the one module that is counted, timed and printed."""

from __future__ import annotations

from rlsflow.graphs.collector import collector_paused
from rlsflow.graphs.identifiers import Identifiers
from rlsflow.hwmodels.devices import available_ram
from rlsflow.hwmodels.rtl.components import Section, UnitInstance
from rlsflow.hwmodels.rtl.counting import memories_of
from rlsflow.hwmodels.rtl.module import Module, ModulePort
from rlsflow.hwmodels.rtl.simplify import simplify, spare_block_ram
from rlsflow.hwmodels.rtl.verilog import UNUSED
from rlsflow.scheduler.binding.binding import Binding, with_overflow_alarms
from rlsflow.scheduler.binding.controller import Handshake, controller_type, reset_cycles
from rlsflow.scheduler.binding.core import add_core
from rlsflow.scheduler.binding.datapath import Datapath
from rlsflow.scheduler.binding.layout import CoreLayout
from rlsflow.scheduler.binding.verify import verify_binding

HANDSHAKE = ("clk", "rst", "in_valid", "in_ready", "out_valid", "out_ready")
_SPARE_LUTS = 0.5  # the share of a device's LUTs that may stand in for block RAM that it lacks


@collector_paused()
def components_of(design: Binding, layout: CoreLayout | None = None) -> Module:
    """The finished hardware: with a `layout` an AXI core, and otherwise with plain ports."""
    graph, device = design.problem.graph, design.problem.hardware.target
    names = Identifiers()
    for name in (*HANDSHAKE, UNUSED, "has_output", *controller_type(design).reserved):
        names.claim(name)
    words = [names.claim(x + y) for x in graph.inputs | graph.outputs for y in graph.suffixes(x)]
    m = Module(graph.program.name, available_ram(device))
    if layout:
        verify_binding(design := with_overflow_alarms(design))
        add_core(m, design, layout)
        for port in m.ports:
            names.claim(port.name)
    else:
        _add_plain(m, design, words)
    m.name = names.claim(m.name)
    simplify(m)
    tables = (y for x in m.components if isinstance(x, UnitInstance) for y in memories_of(m, x))
    blocks = device.ram - sum(x.mapping.inventory["ram"] for x in tables)
    spare_block_ram(m, blocks, _SPARE_LUTS * device.lut)
    return m


def _add_plain(m: Module, design: Binding, names: list[str]) -> None:
    """A port for each word, under these `names`."""
    graph, streams = design.problem.graph, design.problem.hardware.streams
    period, latency, reset = design.cycles_per_sample, design.latency_cycles, reset_cycles(design)
    facts = [
        f"Cycles from one sample to the next: {period}. Cycles from input to output: {latency}."
    ]
    if streams > 1:
        facts.append(f"Samples of {streams} streams take turns.")
    facts.append("rst is synchronous. A sample moves on an edge with valid and ready both high.")
    if reset:
        facts.append(f"After rst, in_ready stays low for {reset} cycles.")
    title = Section(text="Written by rlsflow, from the design", paths=(graph.program.name,))
    m.comments = [title, *(Section(text=x) for x in facts)]
    clk, rst, in_valid, in_ready, out_valid, out_ready = (
        m.port(x, is_output=x in ("in_ready", "out_valid")) for x in HANDSHAKE
    )
    ports, left = list[ModulePort](), iter(names)
    for name, x in (graph.program.inputs | graph.program.outputs).items():
        value = graph.program.values[x]
        for suffix, slot in zip(graph.suffixes(name), value.layout * value.type.size, strict=True):
            note = f"{slot.fraction} fraction bits" if value.type.is_number else ""
            ports.append(port := m.port(next(left), slot.span.bits, name in graph.outputs, note))
            port.label, port.is_signed = name + suffix, slot.span.lo < 0
    (m.clock,), given = clk.wires, Handshake(*rst.wires, *in_valid.wires, *out_ready.wires)
    datapath = Datapath(m, design, given, [x.wires for x in ports if not x.is_output])
    in_ready.wires, out_valid.wires = (datapath.control.in_ready,), (datapath.control.out_valid,)
    for port, word in zip((x for x in ports if x.is_output), datapath.outputs, strict=True):
        port.wires = word
