"""`components_of`: from a binding to the one module that is counted, timed and printed."""

from __future__ import annotations

from collections.abc import Iterator

from rlsflow.graphs.collector import collector_paused
from rlsflow.graphs.identifiers import Identifiers
from rlsflow.hwmodels.devices import available_ram
from rlsflow.hwmodels.rtl.components import Section, UnitInstance
from rlsflow.hwmodels.rtl.counting import memories_of
from rlsflow.hwmodels.rtl.module import Module, ModulePort
from rlsflow.hwmodels.rtl.simplify import simplify, spare_block_ram
from rlsflow.hwmodels.rtl.verilog import UNUSED
from rlsflow.scheduler.binding.binding import with_overflow_alarms
from rlsflow.scheduler.binding.controller import (
    OWNER,
    Handshake,
    controller_type,
    skid_buffers,
)
from rlsflow.scheduler.binding.core import add_core
from rlsflow.scheduler.binding.layout import CoreLayout
from rlsflow.scheduler.binding.links import inside_of
from rlsflow.scheduler.binding.system import (
    BoundDesign,
    Interface,
    PortGroup,
    System,
    bindings_of,
    handshake_name,
    interface_of,
)
from rlsflow.scheduler.binding.verify import verify_binding
from rlsflow.scheduler.tasks.graph import suffixes

_SPARE_LUTS = 0.5  # the share of a device's LUTs that may stand in for block RAM that it lacks


def handshake_ports(face: Interface) -> list[str]:
    """The plain ports that carry no data: a valid and a ready for each group, after the clock's."""
    sides = ("in", face.inputs), ("out", face.outputs)
    stems = [handshake_name(side, i) for side, groups in sides for i in range(len(groups))]
    return ["clk", "rst", *(f"{stem}_{x}" for stem in stems for x in ("valid", "ready"))]


@collector_paused()
def components_of(design: BoundDesign, layout: CoreLayout | None = None) -> Module:
    """The finished hardware: with a `layout` an AXI core, and otherwise with plain ports."""
    face, bindings, names = interface_of(design), bindings_of(design), Identifiers()
    program, device = face.program, face.hardware.target
    reserved = dict.fromkeys(name for x in bindings for name in controller_type(x).reserved)
    for name in (*handshake_ports(face), UNUSED, "has_output", *reserved):
        names.claim(name)
    ports = (program.inputs | program.outputs).items()
    words = {x: [names.claim(x + y) for y in suffixes(program.values[z])] for x, z in ports}
    m = Module(program.name, available_ram(device))
    # At one cycle a sample there is a unit for each operation.
    m.masks_constants = any(x.cycles_per_sample == 1 for x in bindings)
    if layout:
        for binding in (bindings := list(map(with_overflow_alarms, bindings))):
            verify_binding(binding)
        add_core(
            m, design.with_bindings(bindings) if isinstance(design, System) else bindings[0], layout
        )
        for port in m.ports:
            names.claim(port.name)
    else:
        _add_plain(m, design, face, words)
    m.name = names.claim(m.name)
    simplify(m)
    tables = (y for x in m.components if isinstance(x, UnitInstance) for y in memories_of(m, x))
    blocks = device.ram - sum(x.mapping.inventory["ram"] for x in tables)
    spare_block_ram(m, blocks, _SPARE_LUTS * device.lut)
    return m


def _introduction(face: Interface) -> Iterator[Section]:
    yield Section(text="Written by rlsflow, from the design", paths=(face.program.name,))
    if not face.program.strides:
        yield Section(
            text=f"Cycles from one sample to the next: {face.period}. "
            f"Cycles from input to output: {face.outputs[0].latency}."
        )
    else:
        yield from _handshakes("in", face.inputs, face)
        yield from _handshakes("out", face.outputs, face)
    if len(face.inputs) > 1:
        yield Section(text="Inputs that are due together are taken together, once all are valid.")
    if (streams := face.hardware.streams) > 1:
        yield Section(text=f"Samples of {streams} streams take turns.")
    yield Section(
        text="rst is synchronous. A sample moves on an edge with valid and ready both high."
    )
    if face.reset_cycles:
        yield Section(text=f"After rst, in_ready stays low for {face.reset_cycles} cycles.")


def _handshakes(side: str, groups: list[PortGroup], face: Interface) -> Iterator[Section]:
    for number, (stride, ports, latency) in enumerate(groups):
        stem, cycles = handshake_name(side, number), face.cycles_of(stride)
        text = f"{stem}_valid and {stem}_ready: one sample in {cycles:g} cycles"
        text += f", {latency} cycles after its inputs" if side == "out" else ""
        yield Section(text=text + (", of" if ports else "."), paths=tuple(ports))


def _add_plain(
    m: Module, design: BoundDesign, face: Interface, names: dict[str, list[str]]
) -> None:
    """A port for each word, under these `names`."""
    program, count = face.program, 2 * len(face.inputs)
    m.comments = list(_introduction(face))
    own = handshake_ports(face)
    driven = {*own[3 : 2 + count : 2], *own[2 + count :: 2]}
    clk, reset, *pins = (m.port(x, is_output=x in driven) for x in own)
    ports: dict[str, list[ModulePort]] = {}
    for name, x in (program.inputs | program.outputs).items():
        value, ports[name] = program.values[x], []
        slots = value.layout * value.type.size
        for word, suffix, slot in zip(names[name], suffixes(value), slots, strict=True):
            note = f"{slot.fraction} fraction bits" if value.type.is_number else ""
            ports[name].append(port := m.port(word, slot.span.bits, name in program.outputs, note))
            port.label, port.is_signed = name + suffix, slot.span.lo < 0
    (m.clock,), (rst,), moves = clk.wires, reset.wires, m.flag("en")
    valids = [x.wires[0] for x in pins[:count:2]]
    inputs = {name: [x.wires for x in ports[name]] for name in program.inputs}
    inside = inside_of(m, design, Handshake(rst, valids[0], hold=~moves), valids, inputs)
    for pin, ready in zip(pins[1:count:2], inside.readies, strict=True):
        pin.wires = (ready,)
    m.section = Section(OWNER, "An output that is refused waits here, and all else holds still.")
    words = [sum((x for name in y.ports for x in inside.outputs[name]), ()) for y in face.outputs]
    readies = [x.wires[0] for x in pins[count + 1 :: 2]]
    offers = skid_buffers(m, moves, rst, list(zip(inside.has_outputs, words, readies, strict=True)))
    for group, pin, (*offer, valid) in zip(face.outputs, pins[count::2], offers, strict=True):
        pin.wires = (m.all(valid, ~rst),)
        for port in (x for name in group.ports for x in ports[name]):
            port.wires, offer = tuple(offer[: len(port.wires)]), offer[len(port.wires) :]
