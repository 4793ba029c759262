"""The datapath of a design, as components: its units, multiplexers, registers and RAMs."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import chain

from rlsflow.hwmodels.lowering.counts import KINDS
from rlsflow.hwmodels.numbers.routine import Span
from rlsflow.hwmodels.rtl.components import (
    HIGH,
    LOW,
    Ram,
    Section,
    UnitInstance,
    Wires,
    constant,
    resized,
)
from rlsflow.hwmodels.rtl.module import Module
from rlsflow.hwmodels.units.memories import bit_columns
from rlsflow.scheduler.binding.binding import TOP_LEVEL, Binding, summarised, unit_name
from rlsflow.scheduler.binding.controller import Handshake, controller_type
from rlsflow.scheduler.binding.storage import OUTPUTS, BoundRam, Sink, Source, Unit
from rlsflow.scheduler.tasks.graph import DELAY

_STATES = "States. A frame with no sample leaves each as it is."


class Datapath:
    """Adds a design to a module. `inputs` has the wires of each of its input words.

    Attributes:
        control: Its controller.
        outputs: The wires of each output word, as wide as its format, whatever its range.
        words: The wires and the span of each source.
        rams: Each RAM that is written, by its number.
        alarms: The wire of each overflow alarm, by its unit and its number there.
    """

    def __init__(
        self, m: Module, design: Binding, handshake: Handshake, inputs: Sequence[Wires]
    ) -> None:
        self.m = m
        self.design = design
        self.storage = design.storage
        self.graph = design.problem.graph
        self.control = controller_type(design)(m, design, handshake)
        storage, graph = self.storage, self.graph
        nets = chain(*graph.inputs.values())
        self.words = {
            Source("input", net): (word, graph.spans[net])
            for net, word in zip(nets, inputs, strict=True)
        }
        self.rams: dict[int, Ram] = {}
        self.alarms: dict[tuple[Unit, int], int] = {}
        units = {x: tasks for x, tasks in design.tasks_by_unit.items() if x[0] != DELAY}
        states = {x.name for x in storage.registers}
        for unit, (first, *others) in units.items():
            spans = design.problem.circuits[first].routine.output_spans
            for i, (net, span) in enumerate(zip(graph.tasks[first].outputs, spans, strict=True)):
                name = f"{unit_name(unit)}_o{i}" if others else graph.labels[net]
                self._declare(
                    Source("unit", i, unit), f"{name}_new" if name in states else name, span
                )
        for number, register in enumerate(storage.registers):
            self._declare(Source("register", number), register.name, register.span)
            if register.when_empty is not None:
                self._declare(Source("next", number), f"{register.name}_next", register.span)
        memories = list(enumerate(zip(storage.ram_names, storage.rams, strict=True)))
        for number, (name, ram) in memories:
            if ram.source:
                self._declare(Source("ram", number), f"{name}_data", ram.span)
            else:
                self._rom(number, name, ram)
        for unit, tasks in units.items():
            self._unit(unit, tasks)
        for number, (name, ram) in memories:
            if ram.source:
                self._ram(number, name, ram, self._read(ram.source, ram.span.bits))
        self._registers()
        values = (graph.program.values[x] for x in graph.program.outputs.values())
        slots = (slot for x in values for slot in x.layout * x.type.size)
        self.outputs = [self._operand((OUTPUTS, i), x.span.bits) for i, x in enumerate(slots)]

    def _declare(self, source: Source, name: str, span: Span) -> None:
        self.words[source] = self.m.declare(name, span.bits), span

    def _read(self, source: Source, bits: int, shift: int = 0) -> Wires:
        if source.kind == "constant":
            return constant(source.item, bits)
        return resized(*self.words[source], bits, shift)

    def _operand(self, sink: Sink, bits: int) -> Wires:
        """What a sink takes, through a multiplexer if it has several feeds."""
        words = [self._read(source, bits, shift) for source, shift in self.design.choices[sink]]
        if len(words) == 1:
            return words[0]
        name = f"{unit_name(sink[0])}_i{sink[1]}"
        return self.control.chosen(f"{name}_from", words.__getitem__, name)

    def _unit(self, unit: Unit, tasks: list[int]) -> None:
        m, design, name = self.m, self.design, unit_name(unit)
        task, circuit = self.graph.tasks[tasks[0]], design.problem.circuits[tasks[0]]
        if len(tasks) > 1:
            paths = summarised(self.graph.tasks[x].path for x in tasks)
            m.section = Section(f"(shared {unit[0]})", f"{len(tasks)} a sample, for", tuple(paths))
        else:
            text = f"Cycle {design.starts[tasks[0]]}:"
            m.section = Section(design.top_block(tasks[0]), text, (task.path,))
        spans = enumerate(circuit.routine.input_spans)
        inputs = [self._operand((unit, place), span.bits) for place, span in spans]
        outputs = [self.words[Source("unit", i, unit)][0] for i in range(len(circuit.outputs))]
        for number in range(len(circuit.alarms)):
            self.alarms[unit, number] = m.flag(f"{name}_overflow")
            outputs.append((self.alarms[unit, number],))
        start = self.control.pulse(f"{name}_go") if circuit.timing.interval > 1 else LOW
        names = (
            name if len(tasks) > 1 else f"{task.path}_unit",
            task.kind if task.kind in KINDS else task.name,
        )
        wires = tuple(chain(*outputs))
        m.place(UnitInstance(wires, *names, circuit, inputs, self.control.enable, start))

    def _address(self, name: str, ram: BoundRam, way: str) -> Wires:
        """Where a port points. In a ring, the head for the port's frame is added."""
        control, low = self.control, ram.ring_bits
        address = control.address(f"{name}_{way}_address")
        if not low:
            return address
        head = control.chosen(f"{name}_{way}_frame", lambda frame: control.head(frame)[:low])
        return self.m.add(address[:low], head, f"{name}_{way}_at") + address[low:]

    def _begin_memory(self, ram: BoundRam) -> tuple[list[str], list[bytes]]:
        """What it holds, and the columns of its initial values."""
        holds, usual = self.design.contents(ram.holds), next(iter(ram.initial.values()), 0)
        self.m.section = Section("(RAM)", "Holds", tuple(holds))
        values = [ram.initial.get(x, usual) for x in range(ram.words)]
        return holds, bit_columns(values, ram.span.bits)

    def _rom(self, number: int, name: str, rom: BoundRam) -> None:
        holds, contents = self._begin_memory(rom)
        word = self.m.rom(
            name, holds, contents, self._address(name, rom, "read"), self.control.enable
        )
        self.words[Source("ram", number)] = word, rom.span

    def _ram(self, number: int, name: str, ram: BoundRam, data: Wires) -> None:
        m, control, bits = self.m, self.control, ram.address_bits
        holds, contents = self._begin_memory(ram)
        to, at = (self._address(name, ram, way) for way in ("write", "read"))
        if ram.outlives_frames:
            writes = control.is_serving(f"{name}_write")
        else:
            writes = m.all(control.enable, control.pulse(f"{name}_write"))
        if ram.initial:  # RAM has no reset, so the controller's counter writes every address
            what, cleared = [f"the initial values of {name}"], control.cleared[:bits]
            initial = m.rom(f"{name}_initial", what, contents, control.to_clear[:bits], HIGH)
            is_overrun = ram.words < control.clearing_cycles
            is_inside = m.at_most(cleared, ram.words - 1) if is_overrun else HIGH
            writes = m.any(m.all(control.is_clearing, is_inside), writes)
            to = m.select(control.is_clearing, cleared, to)
            data = m.select(control.is_clearing, initial, data)
        output, _ = self.words[Source("ram", number)]
        self.rams[number] = Ram(
            output, name, holds, ram.words, at, control.enable, to, writes, data
        )
        m.place(self.rams[number])

    def _registers(self) -> None:
        """In the order of their cycles, so that those with one enable stand together."""
        m, design, control, registers = self.m, self.design, self.control, self.storage.registers
        sources = [x.source for feeds in design.choices.values() for x in feeds]
        sources += [x.source for x in registers] + [x.source for x in self.storage.rams if x.source]
        bypassed = {x.item for x in sources if x.kind == "next"}
        rows = []
        for number, register in enumerate(registers):
            (net, cycle), *others = register.loads.items()
            task, _ = design.problem.makers.get(net, (None, 0))
            owner = (
                "(registers)" if others else TOP_LEVEL if task is None else design.top_block(task)
            )
            rows.append((register.initial is None, cycle % control.period, cycle, number, owner))
        for _, _, cycle, number, owner in sorted(rows):
            register, (own, span) = registers[number], self.words[Source("register", number)]
            m.section = Section(owner, "Registers." if register.initial is None else _STATES)
            data = self._read(register.source, span.bits)
            enable = [control.enable, control.pulse(f"register{number}_load")]
            if register.when_empty is not None:
                is_valid = control.valid[design.frames_by(cycle)]
                if register.when_empty == number and number not in bypassed:
                    enable.append(is_valid)
                else:
                    kept = self._read(Source("register", register.when_empty), span.bits)
                    data = m.select(is_valid, data, kept, self.words[Source("next", number)][0])
            reset = LOW if register.initial is None else control.rst
            m.register(own, data, m.all(*enable), reset, register.initial or 0)
