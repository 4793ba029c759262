"""The top Verilog module of a compact design: its control, units, RAMs and registers."""

from __future__ import annotations

from collections.abc import Hashable, Iterable

from rlsflow.scheduler.compact.schedule import CompactSchedule, summarised
from rlsflow.scheduler.compact.storage import OUTPUT, Ram, Sink
from rlsflow.scheduler.rtl.frames import Top
from rlsflow.scheduler.rtl.memories import array, rom, unpacked
from rlsflow.scheduler.rtl.sequencer import OWN_NAMES, Sequencer, clearing
from rlsflow.scheduler.rtl.syntax import (
    block,
    declared,
    joined,
    literal,
    quoted,
    repeated,
)
from rlsflow.scheduler.rtl.units import control_ports
from rlsflow.scheduler.timing.connections import Source
from rlsflow.scheduler.timing.schedule import Unit, stage_of
from rlsflow.scheduler.timing.tasks import DELAY


class CompactTop(Top):
    schedule: CompactSchedule
    resets_all_heads = False  # the program heeds only those of frames that came after the reset

    def __init__(self, schedule: CompactSchedule, reserved: Iterable[str] = ()) -> None:
        super().__init__(schedule, (*OWN_NAMES, "ring_heads", "head_at", *reserved))
        self.storage, self.control = schedule.storage, schedule.control
        self.ring_bits = max((x.ring_bits for x in self.storage.rams), default=0)
        self.units: dict[Unit, str] = {}
        stems: dict[Hashable, str] = {"first": "entering", "leaving": "leaving"}
        for unit, tasks in sorted(schedule.tasks_by_unit.items()):
            if unit[0] != DELAY:
                circuit = schedule.problem.circuits[tasks[0]]
                self._name_module(circuit, self.graph.tasks[tasks[0]])
                self.units[unit] = name = self.names.claim(f"{unit[0]}{unit[1]}")
                stems["go", unit] = f"{name}_go"
                for i in range(circuit.routine.arity):
                    stems["feed", (unit, i)] = f"{name}_i{i}_from"
                for i in range(len(circuit.alarms)):
                    stems["alarm", (unit, i)] = f"{name}_counts"
                    stems["stage", (unit, i), "alarm"] = f"{name}_stage"
                for i, span in enumerate(circuit.routine.output_spans):
                    self._declare(Source("unit", i, 0, unit), "wire", f"{name}_o{i}", span)
        for i, name in enumerate(schedule.register_names):
            self._declare(Source("register", i), "reg", name, self.storage.registers[i].span)
            stems["load", i] = f"{name}_load"
        self.rams = [self.names.claim(x) for x in schedule.ram_names]
        for i, (name, ram) in enumerate(zip(self.rams, self.storage.rams, strict=True)):
            self._declare(Source("ram", i), "reg" if ram.wire else "wire", f"{name}_data", ram.span)
            stems["write", i] = f"{name}_write"
            for way in ("write", "read"):
                stems |= {(x, i, way): f"{name}_{way}_{x}" for x in ("address", "stage")}
        self.sequencer = Sequencer(self.control, self.names, stems)

    def _body(self) -> list[str]:
        line = self.sequencer.line
        body = [*self._enable(), "", *clearing(self.storage.clearing_cycles), ""]
        body += [*self.sequencer.text(), ""]
        body += self._frames(line("first"), line("leaving"), self.schedule.stages)
        body += [*self._heads(), "", *self.declarations]
        for unit in self.units:
            body += self._unit(unit)
        for number, ram in enumerate(self.storage.rams):
            body += ["", *_comment("Holds", self.schedule.contents(ram))]
            body += self._ram(number, ram, ram.wire) if ram.wire else self._rom(number, ram)
        body += ["", *self._registers(), ""]
        for place, pin in enumerate(self.outputs):
            body.append(
                f"assign {pin.name} = {self._input(((OUTPUT, 0), place), pin.span.bits)[0]};"
            )
        return body

    def _heads(self) -> list[str]:
        """Where the rings start for each frame under way. The first is for the next sample."""
        bits, count = self.ring_bits, self.schedule.stages + 1
        if not bits:
            return []
        heads = [f"ring_heads[{bits * i + bits - 1}:{bits * i}]" for i in range(count)]
        top, first = bits * count - 1, self.sequencer.line("first")
        older = f"ring_heads[{top}:{bits}]"
        moves = [
            f"if (rst) {heads[0]} <= {literal(0, bits)};",
            f"else if (en && offered) {heads[0]} <= head_at[0] - {literal(1, bits)};",
            *[f"if (rst) {older} <= {literal(0, top + 1 - bits)}; else"] * self.resets_all_heads,
            f"if (en && {first}) {older} <= ring_heads[{top - bits}:0];",
        ]
        return [
            "",
            "// The head of the circular buffers goes back by one place with each sample.",
            f"reg [{top}:0] ring_heads;",
            f"wire {declared('head_at', bits)} [0:{count - 1}];",
            *(f"assign head_at[{i}] = {head};" for i, head in enumerate(heads)),
            *block("always @(posedge clk)", moves),
        ]

    def _input(self, sink: Sink, bits: int) -> list[str]:
        """The terms of a sink's multiplexer, which are ORed together. A choice of 0 needs none."""
        feeds, chosen = self.control.choices[sink], self.sequencer.line(("feed", sink))
        if len(feeds) == 1:
            return [self._read(feeds[0].source, bits, feeds[0].shift)]
        return [
            f"({repeated(f'{chosen}[{i}]', bits)} & {self._read(source, bits, shift)})"
            for i, (source, shift) in enumerate(feeds)
            if source != Source("constant", 0)
        ]

    def _unit(self, unit: Unit) -> list[str]:
        name, tasks = self.units[unit], self.schedule.tasks_by_unit[unit]
        circuit = self.schedule.problem.circuits[tasks[0]]
        paths = summarised(self.graph.tasks[x].path for x in tasks)
        lines = ["", *_comment(f"{len(tasks)} a sample, for", paths)]
        pins = [
            (x, self.sequencer.line((x, unit)) if x == "go" else x) for x in control_ports(circuit)
        ]
        for i, span in enumerate(circuit.routine.input_spans):
            first, *others = self._input((unit, i), span.bits)
            pins.append((f"i{i}", self.names.claim(f"{name}_i{i}") if others else first))
            if others:
                lines += [f"wire {declared(pins[-1][1], span.bits)} =", f"    {first}"]
                lines += [f"  | {x}" for x in others]
                lines[-1] += ";"
        return lines + self._instance(unit, name, circuit, pins)

    def _alarm_conditions(self) -> dict[tuple[Unit, int], str]:
        line = self.sequencer.line
        return {
            x: f"{line(('alarm', x))} && {self._staged('valid_at', x, 'alarm')}"
            for x in self.alarms
        }

    def _staged(self, what: str, user: Hashable, way: str) -> str:
        """The valid bit or the head of the frame that a RAM's port, or an alarm, serves."""
        line, bits = self.control.line(("stage", user, way)), self.schedule.stages.bit_length()
        if line.is_constant:
            return f"{what}[{line.values[0]}]"
        stage = self.sequencer.line(("stage", user, way))
        padding = [literal(0, bits - line.bits)] * (bits > line.bits)
        return f"{what}[{joined([*padding, stage])}]"

    def _address(self, number: int, way: str) -> tuple[list[str], str]:
        """Where a port points, after any lines that declare that. In a ring, the head is added."""
        ram, address = self.storage.rams[number], self.sequencer.line(("address", number, way))
        if not ram.ring_bits:
            return [], address
        name = self.names.claim(f"{self.rams[number]}_{way}_at")
        bits, low = ram.address_bits, ram.ring_bits
        lines = []
        if self.control.line(("address", number, way)).is_constant:
            constant, address = address, self.names.claim(f"{name}_start")
            lines.append(f"wire {declared(address, bits)} = {constant};")
        turned = f"{address}[{low - 1}:0] + {self._staged('head_at', number, way)}[{low - 1}:0]"
        if bits > low:
            turned = f"{{{address}[{bits - 1}:{low}], {turned}}}"
        return [*lines, f"wire {declared(name, bits)} = {turned};"], name

    def _ram(self, number: int, ram: Ram, wire: Source) -> list[str]:
        name, bits = self.rams[number], ram.span.bits
        (before, to), (after, at) = (self._address(number, way) for way in ("write", "read"))
        lines = [array(name, ram.words, bits, ram.built), *before, *after]
        when, word = f"en && {self.sequencer.line(('write', number))}", self._read(wire, bits)
        if ram.outlives_frames:
            when += f" && {self._staged('valid_at', number, 'write')}"
        if ram.image:
            low, initial = f"[{ram.address_bits - 1}:0]", self.names.claim(f"{name}_initial")
            if ram.image_built:
                image = self.names.claim(f"{initial}s")
                lines += rom(image, initial, ram.image, ram.image_built, f"to_clear{low}", "")
            is_inside = "is_clearing"
            if ram.words != 1 << ram.address_bits and ram.words < self.storage.clearing_cycles:
                is_inside += f" && cleared{low} < {literal(ram.words, ram.address_bits)}"
            when, to = f"({is_inside}) || ({when})", f"is_clearing ? cleared{low} : {to}"
            word = f"is_clearing ? {unpacked(initial, ram.image.sources)} : {word}"
        more, is_read, at = self._read_port(number, at)
        statements = [
            f"if ({when})",
            f"  {name}[{to}] <= {word};",
            f"if ({is_read}) {self.wires[Source('ram', number)][0]} <= {name}[{at}];",
        ]
        return lines + more + block("always @(posedge clk)", statements)

    def _read_port(self, number: int, at: str) -> tuple[list[str], str, str]:
        """When a RAM is read and where, after any lines that they need. The program wants `at`."""
        return [], "en", at

    def _rom(self, number: int, ram: Ram) -> list[str]:
        assert ram.image
        word, lines = self.names.claim(f"{self.rams[number]}_word"), []
        if len(ram.image.columns):
            at = self._address(number, "read")[1]
            lines = rom(self.rams[number], word, ram.image, ram.built, at, "en")
        data = self.wires[Source("ram", number)][0]
        return [*lines, f"assign {data} = {unpacked(word, ram.image.sources)};"]

    def _registers(self) -> list[str]:
        statements = []
        for number, register in enumerate(self.storage.registers):
            name, span = self.wires[Source("register", number)]
            when, reset = f"en && {self.sequencer.line(('load', number))}", ""
            if register.initial is not None:  # a frame with no sample leaves a state as it is
                (cycle,) = register.loads.values()
                when += f" && valid_at[{stage_of(cycle, self.period)}]"
                reset = f"if (rst) {name} <= {literal(register.initial, span.bits)}; else "
            statements.append(
                f"{reset}if ({when}) {name} <= {self._read(register.wire, span.bits)};"
            )
        return block("always @(posedge clk)", statements)


def _comment(opening: str, paths: Iterable[str]) -> list[str]:
    """No path is broken, since a line that began with a user's word could instruct a tool."""
    lines = [f"// {opening}"]
    for path in map(quoted, paths):
        lines += ["//"] * (len(lines[-1]) + len(path) > 95)
        lines[-1] += f" {path},"
    return [*lines[:-1], lines[-1].removesuffix(",") + "."]
