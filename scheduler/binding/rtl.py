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
from rlsflow.scheduler.binding.controller import (
    OWNER,
    Handshake,
    controller_type,
    reset_cycles,
    skid_buffer,
)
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
    m.masks_constants = design.cycles_per_sample == 1  # it has a unit for each operation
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
    (m.clock,), moves = clk.wires, m.flag("en")
    given = Handshake(rst.wires[0], in_valid.wires[0], hold=~moves)
    datapath = Datapath(m, design, given, [x.wires for x in ports if not x.is_output])
    m.section = Section(OWNER, "An output that is refused waits here, and all else holds still.")
    control, word = datapath.control, sum(datapath.outputs, ())
    *offer, offers = skid_buffer(m, moves, given.rst, control.has_output, word, *out_ready.wires)
    in_ready.wires, out_valid.wires = (control.in_ready,), (m.all(offers, ~given.rst),)
    for port in (x for x in ports if x.is_output):
        port.wires, offer = tuple(offer[: len(port.wires)]), offer[len(port.wires) :]
