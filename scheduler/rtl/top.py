"""The top Verilog module of a design in registers: its controller, units and registers."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable

from rlsflow.scheduler.rtl.frames import Top
from rlsflow.scheduler.rtl.syntax import block, declared, literal, quoted
from rlsflow.scheduler.rtl.units import control_ports
from rlsflow.scheduler.timing.alarms import alarm_cycles
from rlsflow.scheduler.timing.connections import Connections, Feeds, Source
from rlsflow.scheduler.timing.schedule import Schedule, Unit, stage_of


class TopModule(Top):
    def __init__(self, schedule: Schedule, reserved: Iterable[str] = ()) -> None:
        super().__init__(schedule, ("phase", *reserved))
        self.connections = Connections(schedule)
        self.units: dict[Unit, str] = {}
        graph, declare = self.graph, self._declare
        for unit, circuit in self.connections.circuits.items():
            first, *others = (graph.tasks[x] for x in self.schedule.tasks_by_unit[unit])
            self._name_module(circuit, first)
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

    def _body(self) -> list[str]:
        sources = (x for words in self.connections.outputs.values() for x in words)
        body = [*self._controller(), "", *self.declarations]
        for unit in self.units:
            body += self._unit(unit)
        body += ["", *self._registers(), ""]
        return body + [
            f"assign {pin.name} = {self._read(x, pin.span.bits)};"
            for pin, x in zip(self.outputs, sources, strict=True)
        ]

    def _controller(self) -> list[str]:
        """The phase within the period, and the handshakes."""
        period, lines = self.period, self._enable()
        if period > 1:
            lines += [
                f"reg {declared('phase', period)};  // one-hot cycle of the period",
                "always @(posedge clk)",
                f"  if (rst) phase <= {literal(1, period)};",
                f"  else if (en) phase <= {{phase[{period - 2}:0], phase[{period - 1}]}};",
            ]
        else:
            lines.append("wire [0:0] phase = 1'b1;")
        last = f"phase[{self.schedule.latency_cycles % period}]"
        return lines + self._frames("phase[0]", last, self.connections.valid_depth)

    @staticmethod
    def _during(phases: Iterable[int]) -> str:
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
        return lines + self._instance(unit, name, circuit, pins)

    def _alarm_conditions(self) -> dict[tuple[Unit, int], str]:
        phases: dict[tuple[Unit, int], dict[int, set[int]]] = defaultdict(lambda: defaultdict(set))
        for (unit, number), cycles in alarm_cycles(self.schedule).items():
            by_stage = phases[self.connections.twins.get(unit, unit), number]
            for cycle in cycles:
                by_stage[stage_of(cycle, self.period)].add(cycle % self.period)
        return {
            alarm: " || ".join(f"valid[{x}] && ({self._during(by_stage[x])})" for x in by_stage)
            for alarm, by_stage in phases.items()
        }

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
            valid = f"valid_at[{stage_of(cycle, self.period)}]"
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
