"""The top Verilog module: the controller, the units with their multiplexers, and the registers."""

from __future__ import annotations

from collections import defaultdict
from typing import NamedTuple

from rlsflow.graphs.identifiers import Identifiers
from rlsflow.hwmodels.lowering.counts import KINDS
from rlsflow.hwmodels.numbers.routine import Span
from rlsflow.hwmodels.units.circuit import Circuit
from rlsflow.scheduler.rtl.syntax import block, declared, instance, literal, module, quoted, resized
from rlsflow.scheduler.rtl.units import control_ports, unit_modules
from rlsflow.scheduler.timing.connections import Connections, Feeds, Source
from rlsflow.scheduler.timing.schedule import Schedule, Unit

HANDSHAKE = ("clk", "rst", "in_valid", "in_ready", "out_valid", "out_ready")
_OWN_NAMES = (*HANDSHAKE, "en", "phase", "turn", "offered", "is_open", "valid", "valid_at")


class Pin(NamedTuple):
    """One word of a port."""

    name: str
    span: Span
    note: str


class TopModule:
    """Names all ports, wires and units as it is made. `text` then gives the whole file."""

    def __init__(self, schedule: Schedule) -> None:
        self.schedule, self.graph = schedule, schedule.problem.graph
        self.connections = Connections(schedule)
        self.period, self.streams = schedule.cycles_per_sample, schedule.problem.hardware.streams
        self.names = names = Identifiers()
        for name in _OWN_NAMES:
            names.claim(name)
        self.inputs, self.outputs = self._pins(self.graph.inputs), self._pins(self.graph.outputs)
        self.name = names.claim(self.graph.program.name)
        self.bench = names.claim(f"{self.name}_tb")
        nets = (net for nets in self.graph.inputs.values() for net in nets)
        self.wires = {
            Source("input", net): (pin.name, pin.span)
            for net, pin in zip(nets, self.inputs, strict=True)
        }
        self.modules: dict[Circuit, str] = {}
        self.units: dict[Unit, str] = {}
        self.declarations: list[str] = []
        self._declare()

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

    def _declare(self) -> None:
        graph = self.graph

        def declare(source: Source, kind: str, name: str, span: Span) -> None:
            self.wires[source] = self.names.claim(name), span
            self.declarations.append(f"{kind} {declared(self.wires[source][0], span.bits)};")

        for unit, circuit in self.connections.circuits.items():
            first, *others = (graph.tasks[x] for x in self.schedule.tasks_by_unit[unit])
            if circuit not in self.modules:
                role = first.name if circuit.latency else "wiring"
                stem = first.kind if first.kind in KINDS else role
                self.modules[circuit] = self.names.claim(f"{self.name}_{stem}")
            stem = f"{unit[0]}{unit[1]}" if others else f"{first.path}_unit"
            self.units[unit] = self.names.claim(stem)
            for i, span in enumerate(circuit.routine.output_spans):
                name = f"{self.units[unit]}_o{i}" if others else graph.labels[first.outputs[i]]
                declare(Source("unit", i, 0, unit), "wire", name, span)
        for net in self.connections.delays:
            declare(Source("state", net), "wire", f"{graph.labels[net]}_next", graph.spans[net])
        for net, number in self.connections.registers:
            name = f"{graph.labels[net]}_d{number}"
            declare(Source("register", net, number), "reg", name, graph.spans[net])

    def text(self) -> str:
        latency = self.schedule.latency_cycles
        lines = [
            f"// Design {quoted(self.graph.program.name)}, written by rlsflow.",
            f"// A sample can enter every {self.period} cycles, and leaves {latency} cycles later.",
            *[f"// Samples of {self.streams} streams take turns."] * (self.streams > 1),
            "// rst is synchronous. A sample moves on an edge with valid and ready both high.",
            "`default_nettype none",
            "",
        ]
        ports = [
            (f"{'output' if x in ('in_ready', 'out_valid') else 'input'} wire {x}", "")
            for x in HANDSHAKE
        ]
        for way, pins in (("input", self.inputs), ("output", self.outputs)):
            ports += [
                (f"{way} wire {'signed ' * (x.span.lo < 0)}{declared(x.name, x.span.bits)}", x.note)
                for x in pins
            ]
        sources = (x for words in self.connections.outputs.values() for x in words)
        body = [*self._controller(), "", *self.declarations]
        for unit in self.units:
            body += self._unit(unit)
        body += ["", *self._registers(), ""]
        body += [
            f"assign {pin.name} = {self._read(x, pin.span.bits)};"
            for pin, x in zip(self.outputs, sources, strict=True)
        ]
        lines += module(self.name, ports, body)
        for circuit, name in self.modules.items():
            lines += unit_modules(name, circuit)
        return "\n".join([*lines, "`default_nettype wire", ""])

    def _controller(self) -> list[str]:
        """The handshakes, the phase within the period, and which periods carry a sample."""
        period, depth = self.period, self.connections.valid_depth
        latency = self.schedule.latency_cycles
        lines = [
            "// Everything holds still while an output waits.",
            "wire en = !out_valid || out_ready;",
        ]
        if period > 1:
            lines += [
                f"reg {declared('phase', period)};  // one-hot cycle of the period",
                "always @(posedge clk)",
                f"  if (rst) phase <= {literal(1, period)};",
                f"  else if (en) phase <= {{phase[{period - 2}:0], phase[{period - 1}]}};",
            ]
        else:
            lines.append("wire [0:0] phase = 1'b1;")
        bits, leaving = (self.streams - 1).bit_length(), self.connections.valid_stage(latency)
        if bits:
            lines.append(
                f"reg {declared('turn', bits)};  // frames since the next stream missed its own"
            )
        lines += [
            "wire is_open = phase[0]" + f" && turn == {literal(0, bits)}" * bool(bits) + ";",
            "wire offered = in_valid && is_open;",
            f"reg [{depth}:1] valid;  // which of the frames under way carry a sample",
            f"wire [{depth}:0] valid_at = {{valid, offered}};",
            "always @(posedge clk)",
            f"  if (rst) valid <= {literal(0, depth)};",
            f"  else if (en && phase[0]) valid <= valid_at[{depth - 1}:0];",
            "assign in_ready = is_open && en && !rst;",
            f"assign out_valid = phase[{latency % period}] && valid[{leaving}];",
        ]
        if bits:
            zero, one, last = (literal(x, bits) for x in (0, 1, self.streams - 1))
            lines += [
                "always @(posedge clk)",
                f"  if (rst) turn <= {zero};",
                "  else if (en && phase[0] && !offered)",
                f"    turn <= turn == {last} ? {zero} : turn + {one};",
            ]
        return lines

    def _read(self, source: Source, bits: int) -> str:
        if source.what == "constant":
            return literal(source.item, bits)
        return resized(*self.wires[source], bits)

    @staticmethod
    def _during(phases: list[int]) -> str:
        return " | ".join(f"phase[{x}]" for x in sorted(phases))

    def _unit(self, unit: Unit) -> list[str]:
        circuit, name = self.connections.circuits[unit], self.units[unit]
        tasks = self.schedule.tasks_by_unit[unit]
        starts = sorted((self.schedule.starts[x], self.graph.tasks[x].path) for x in tasks)
        lines = ["", *(f"// cycle {start}: {quoted(path)}" for start, path in starts)]
        go = self._during([x % self.period for x, _ in starts])
        pins = [(x, go if x == "go" else x) for x in control_ports(circuit)]
        inputs = zip(self.connections.feeds[unit], circuit.routine.input_spans, strict=True)
        for i, (feeds, span) in enumerate(inputs):
            if len(feeds) == 1:
                pins.append((f"i{i}", self._read(next(iter(feeds)), span.bits)))
            else:
                pins.append((f"i{i}", self.names.claim(f"{name}_i{i}")))
                lines += self._multiplexer(pins[-1][1], feeds, span.bits)
        for i in range(len(circuit.outputs)):
            pins.append((f"o{i}", self.wires[Source("unit", i, 0, unit)][0]))
        return lines + instance(self.modules[circuit], name, pins)

    def _multiplexer(self, name: str, feeds: Feeds, bits: int) -> list[str]:
        lines = [f"wire {declared(name, bits)} ="]
        for source, phases in sorted(feeds.items(), key=lambda item: min(item[1])):
            chosen = f"{{{bits}{{{self._during(phases)}}}}} & {self._read(source, bits)}"
            lines.append(f"  {'|' if len(lines) > 1 else ' '} ({chosen})")
        return [*lines[:-1], lines[-1] + ";"]

    def _registers(self) -> list[str]:
        """The next value of each state, and the loading of the registers between units."""
        delays = self.connections.delays
        lines = ["// A frame with no sample leaves each state as it is."] * bool(delays)
        for net, (source, cycle) in delays.items():
            new, span = self.wires[Source("state", net)]
            held = self._read(Source("register", net, self.streams), span.bits)
            valid = f"valid_at[{self.connections.valid_stage(cycle)}]"
            lines.append(f"assign {new} = {valid} ? {self._read(source, span.bits)} : {held};")
        loads: dict[tuple[int, bool], list[str]] = defaultdict(list)
        resets: dict[int, list[str]] = defaultdict(list)
        for net, number in self.connections.registers:
            name, span = self.wires[Source("register", net, number)]
            source = (
                Source("register", net, number - 1) if number > 1 else self.connections.made_by(net)
            )
            phase, is_state = self.schedule.made(net) % self.period, net in self.graph.initial
            loads[phase, is_state].append(f"{name} <= {self._read(source, span.bits)};")
            if is_state:
                resets[phase].append(f"{name} <= {literal(self.graph.initial[net], span.bits)};")
        for (phase, is_state), statements in sorted(loads.items()):
            head = f"if (en && phase[{phase}])"
            if is_state:
                lines += block("always @(posedge clk) if (rst)", resets[phase])
                lines += block(f"else {head}", statements)
            else:
                lines += block(f"always @(posedge clk) {head}", statements)
        return lines
