"""What every top module has: its ports, its handshakes, and the chain of valid bits."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import NamedTuple

from rlsflow.graphs.identifiers import Identifiers
from rlsflow.hwmodels.lowering.counts import KINDS
from rlsflow.hwmodels.numbers.routine import Span
from rlsflow.hwmodels.units.circuit import Circuit
from rlsflow.scheduler.rtl.syntax import (
    declared,
    instance,
    literal,
    module,
    quoted,
    resized,
    source_file,
)
from rlsflow.scheduler.rtl.units import unit_modules
from rlsflow.scheduler.rtl.unread import UNUSED
from rlsflow.scheduler.timing.connections import Source
from rlsflow.scheduler.timing.schedule import Schedule, Unit, stage_of
from rlsflow.scheduler.timing.tasks import Task

HANDSHAKE = ("clk", "rst", "in_valid", "in_ready", "out_valid", "out_ready")
_OWN_NAMES = ("en", "turn", "offered", "is_open", "valid", "valid_at", "has_output")


class Pin(NamedTuple):
    """One word of a port."""

    name: str
    span: Span
    note: str


class Top(ABC):
    """Names all ports, wires and units as it is made. `text` then gives the whole file."""

    def __init__(self, schedule: Schedule, own_names: Iterable[str]) -> None:
        self.schedule, self.graph = schedule, schedule.problem.graph
        self.period, self.streams = schedule.cycles_per_sample, schedule.problem.hardware.streams
        self.names = names = Identifiers()
        for name in dict.fromkeys((*HANDSHAKE, UNUSED, *_OWN_NAMES, *own_names)):
            names.claim(name)
        self.inputs, self.outputs = self._pins(self.graph.inputs), self._pins(self.graph.outputs)
        self.name = names.claim(self.graph.program.name)
        self.bench = names.claim(f"{self.name}_tb")
        self.alarms: dict[tuple[Unit, int], str] = {}
        """The wire of each overflow alarm, by its unit and its number there."""
        nets = (net for nets in self.graph.inputs.values() for net in nets)
        self.wires = {
            Source("input", net): (pin.name, pin.span)
            for net, pin in zip(nets, self.inputs, strict=True)
        }
        self.modules: dict[Circuit, str] = {}
        self.declarations: list[str] = []

    @abstractmethod
    def _body(self) -> list[str]:
        """All that is inside the top module."""

    @abstractmethod
    def _alarm_conditions(self) -> dict[tuple[Unit, int], str]:
        """For each alarm, an expression that is true when it is about a real sample."""

    def text(self) -> str:
        latency, reset = self.schedule.latency_cycles, self.schedule.reset_cycles
        comments = [
            f"Design {quoted(self.graph.program.name)}, written by rlsflow.",
            f"A sample can enter every {self.period} cycles, and leaves {latency} cycles later.",
            *[f"Samples of {self.streams} streams take turns."] * (self.streams > 1),
            "rst is synchronous. A sample moves on an edge with valid and ready both high.",
            *[f"After rst, in_ready stays low for {reset} cycles."] * (reset > 0),
        ]
        return source_file(comments, self.module_lines(self.name))

    def module_lines(self, name: str) -> list[str]:
        """The module, under this name, and then those of its units."""
        lines = module(name, self._ports(), self._body())
        for circuit, unit in self.modules.items():
            lines += unit_modules(unit, circuit)
        return lines

    def _ports(self) -> list[tuple[str, str]]:
        ports = [
            (f"{'output' if x in ('in_ready', 'out_valid') else 'input'} wire {x}", "")
            for x in HANDSHAKE
        ]
        for way, pins in (("input", self.inputs), ("output", self.outputs)):
            ports += [
                (f"{way} wire {'signed ' * (x.span.lo < 0)}{declared(x.name, x.span.bits)}", x.note)
                for x in pins
            ]
        return ports

    def _enable(self) -> list[str]:
        return [
            "// Everything holds still while an output waits.",
            "wire has_output;",
            "wire en = !has_output || out_ready;",
        ]

    def _pins(self, ports: dict[str, list[int]]) -> list[Pin]:
        program, pins = self.graph.program, []
        for name in ports:
            value = program.values[{**program.inputs, **program.outputs}[name]]
            slots = value.layout * value.type.size
            for suffix, slot in zip(self.graph.suffixes(name), slots, strict=True):
                note = quoted(name + suffix)
                note += f", {slot.fraction} fraction bits" * value.type.is_number
                pins.append(Pin(self.names.claim(name + suffix), slot.span, note))
        return pins

    def _name_module(self, circuit: Circuit, task: Task) -> None:
        if circuit not in self.modules:
            role = task.name if circuit.latency else "wiring"
            stem = task.kind if task.kind in KINDS else role
            self.modules[circuit] = self.names.claim(f"{self.name}_{stem}")

    def _declare(self, source: Source, kind: str, name: str, span: Span) -> None:
        self.wires[source] = self.names.claim(name), span
        self.declarations.append(f"{kind} {declared(self.wires[source][0], span.bits)};")

    def _instance(
        self, unit: Unit, name: str, circuit: Circuit, pins: list[tuple[str, str]]
    ) -> list[str]:
        """A unit, given the `pins` that go into it."""
        lines = []
        for i in range(len(circuit.outputs)):
            pins = [*pins, (f"o{i}", self.wires[Source("unit", i, 0, unit)][0])]
        for i in range(len(circuit.alarms)):
            self.alarms[unit, i] = wire = self.names.claim(f"{name}_overflow")
            lines.append(f"wire {wire};")
            pins = [*pins, (f"overflow{i}", wire)]
        return lines + instance(self.modules[circuit], name, pins)

    def _read(self, source: Source, bits: int, shift: int = 0) -> str:
        if source.what == "constant":
            return literal(source.item, bits)
        return resized(*self.wires[source], bits, shift)

    def _frames(self, first: str, last: str, depth: int) -> list[str]:
        """The handshakes, and which of the `depth` frames under way carry a sample.

        `first` is high in the cycle in which a sample can enter, and `last` as it leaves.
        """
        bits = (self.streams - 1).bit_length()
        leaving = stage_of(self.schedule.latency_cycles, self.period)
        lines = []
        if bits:
            lines.append(
                f"reg {declared('turn', bits)};  // frames since the next stream missed its own"
            )
        lines += [
            f"wire is_open = {first}" + f" && turn == {literal(0, bits)}" * bool(bits) + ";",
            "wire offered = in_valid && is_open;",
            f"reg [{depth}:1] valid;  // which of the frames under way carry a sample",
            f"wire [{depth}:0] valid_at = {{valid, offered}};",
            "always @(posedge clk)",
            f"  if (rst) valid <= {literal(0, depth)};",
            f"  else if (en && {first}) valid <= valid_at[{depth - 1}:0];",
            "assign in_ready = is_open && en && !rst;",
            f"assign has_output = {last} && valid[{leaving}];",
            "assign out_valid = has_output && !rst;",
        ]
        if bits:
            zero, one, final = (literal(x, bits) for x in (0, 1, self.streams - 1))
            lines += [
                "always @(posedge clk)",
                f"  if (rst) turn <= {zero};",
                f"  else if (en && {first} && !offered)",
                f"    turn <= turn == {final} ? {zero} : turn + {one};",
            ]
        return lines
