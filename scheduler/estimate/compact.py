"""What a compact design is made of, part by part, and its slowest paths."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Sequence

from rlsflow.hwmodels.numbers.routine import Span
from rlsflow.hwmodels.units.bits import LogicPath
from rlsflow.hwmodels.units.costs import mux_path, paths_from_input
from rlsflow.hwmodels.units.logic import wide_gate
from rlsflow.hwmodels.units.memories import BLOCK_RAM, Built
from rlsflow.scheduler.compact.control import ADDRESS, CHOICE, LAPS
from rlsflow.scheduler.compact.schedule import CompactSchedule
from rlsflow.scheduler.compact.storage import OUTPUT, Feed, Ram
from rlsflow.scheduler.estimate.cells import Cells, Wires, constant, fitted
from rlsflow.scheduler.timing.connections import Source
from rlsflow.scheduler.timing.schedule import Unit
from rlsflow.scheduler.timing.tasks import DELAY


def add_compact(cells: Cells, schedule: CompactSchedule) -> None:
    """Each kind of unit with its multiplexers, the RAMs, the registers and the controller."""
    _Parts(cells, schedule)


def _from_memory(built: Built) -> LogicPath:
    """The way out of a memory: from its register, or from the slices of a block RAM."""
    is_block = built.style == BLOCK_RAM
    return LogicPath(gates=is_block and built.inventory["mux"] > 0, rams=is_block)


def _into_memory(built: Built, words: int) -> LogicPath:
    """The way from an address to a memory's register. A block RAM has that at its input."""
    return LogicPath() if built.style == BLOCK_RAM else wide_gate(words // 4)


def _stage(ram: int, way: str) -> Hashable:
    return "stage", ram, way


class _Parts:
    def __init__(self, cells: Cells, schedule: CompactSchedule) -> None:
        self.schedule, self.storage, self.control = schedule, schedule.storage, schedule.control
        self.cells, self.paths = cells, cells.paths
        self.circuits = {
            unit: schedule.problem.circuits[tasks[0]]
            for unit, tasks in schedule.tasks_by_unit.items()
            if unit[0] != DELAY
        }
        self.outputs = {unit: cells.outputs_of(x) for unit, x in self.circuits.items()}
        self.words: dict[Source, tuple[Wires, Span]] = {}
        self.counted: set[Hashable] = set()
        for unit in self.circuits:
            self._unit(unit)
        graph = schedule.problem.graph
        for place, net in enumerate(x for nets in graph.outputs.values() for x in nets):
            (feed, *_) = self.control.choices[(OUTPUT, 0), place]
            cells.keep(self._read(feed, graph.spans[net].bits))
        for number, ram in enumerate(self.storage.rams):
            self._ram(number, ram, cells.owners["(RAM)"])
        self._controller(cells.owners["(controller)"])

    def _read(self, feed: Feed, bits: int) -> Wires:
        source, shift = feed
        if source.what == "constant":
            return constant(source.item, bits)
        if source not in self.words:
            self.words[source] = self._word(source)
        return fitted(*self.words[source], bits, shift)

    def _word(self, source: Source) -> tuple[Wires, Span]:
        if source.unit:
            span = self.circuits[source.unit].routine.output_spans[source.item]
            return self.outputs[source.unit][source.item], span
        if source.what == "input":
            span = self.schedule.problem.graph.spans[source.item]
            return self.cells.word(span.bits), span
        if source.what == "ram":
            ram = self.storage.rams[source.item]
            word = self.cells.word(ram.span.bits)
            if (
                ram.image and not ram.wire
            ):  # a ROM stores no bit that is constant, or repeats another
                word = tuple(int(x) if isinstance(x, bool) else word[x] for x in ram.image.sources)
            return word, ram.span
        register = self.storage.registers[source.item]
        span, initial = register.span, register.initial
        enable: Hashable = self.control.line_of["load", source.item]
        if initial is not None:
            enable = enable, *register.loads.values()
        self.cells.owners["(registers)"]["gate"] += 1 + (initial is not None)
        reset = () if initial is None else constant(initial, span.bits)
        given = self._read(Feed(register.wire), span.bits)
        return self.cells.register("(registers)", given, enable, reset), span

    def _unit(self, unit: Unit) -> None:
        """A unit, with the multiplexer on each of its inputs."""
        owner, circuit, inputs = f"(shared {unit[0]})", self.circuits[unit], []
        for place, span in enumerate(circuit.routine.input_spans):
            feeds = self.control.choices[unit, place]
            words = [self._read(x, span.bits) for x in feeds]
            if len(words) > 1:
                lines = "feed", self.control.line_of["feed", (unit, place)]
                words = [self.cells.multiplexer(owner, words, lines)]
            inputs.append(words[0])
            onward = paths_from_input(circuit, place)
            self.paths |= {way.then(x) for way in self._ways_in(feeds) for x in onward}
        self.cells.shared_unit(owner, circuit, inputs, self.outputs[unit])

    def _ways_in(self, feeds: Sequence[Feed]) -> set[LogicPath]:
        """The paths from a register or a RAM, through the multiplexer of these feeds."""
        varying = sum(x.source.what != "constant" for x in feeds)
        way = mux_path(max(varying, min(len(feeds), 2)))
        rams = (self.storage.rams[x.source.item] for x in feeds if x.source.what == "ram")
        return {way, *(_from_memory(x.built).then(way) for x in rams)}

    def _is_new(self, *what: Hashable) -> bool:
        """Whether this logic is yet to be counted. The RAMs of several lanes share much."""
        is_new = what not in self.counted
        self.counted.add(what)
        return is_new

    def _ram(self, number: int, ram: Ram, owner: Counter[str]) -> None:
        owner.update(ram.built.inventory)
        _, way = self._address(number, "read", owner)
        self.paths.add(way.then(_into_memory(ram.built, ram.words)))
        if not ram.wire:
            return
        word = self._read(Feed(ram.wire), ram.span.bits)
        self.cells.keep(word)
        address, way = self._address(number, "write", owner)
        lines = [self.control.line_of.get(x) for x in (("write", number), _stage(number, "write"))]
        if self._is_new("write", *lines, bool(ram.image) and ram.words):
            owner.update(gate=1, mux=self._stages(number, "write"))
            owner["equal"] += ram.address_bits * bool(ram.image)
        self.paths.add(way.then(LogicPath(gates=bool(ram.image) + (ram.built.style != BLOCK_RAM))))
        self.paths.add(LogicPath(gates=1 + (ram.built.style != BLOCK_RAM), enables=1))
        if not ram.image:
            return
        # While it is cleared, the address is the counter's, and the word is the initial one.
        owner["clear"] += ram.address_bits * self._is_new("clear", address)
        for wire, initial in zip(word, ram.image.sources, strict=True):
            is_stored = not isinstance(initial, bool)
            owner["clear"] += self._is_new(
                "clear", wire, initial, is_stored and ram.image.columns[initial].tobytes()
            )
        if ram.image_built and self._is_new(ram.image.columns.tobytes(), ram.words):
            owner.update(ram.image_built.inventory)
        if ram.image_built:
            counting = LogicPath(1, ram.address_bits, 1)
            self.paths.add(counting.then(_into_memory(ram.image_built, ram.words)))

    def _stages(self, number: int, way: str) -> int:
        """The frames among which a port chooses, or 0 if it always serves the same."""
        if _stage(number, way) not in self.control.line_of:
            return 0
        line = self.control.line(_stage(number, way))
        return 0 if line.is_constant else min(1 << line.bits, self.schedule.stages + 1)

    def _address(self, number: int, way: str, owner: Counter[str]) -> tuple[Hashable, LogicPath]:
        """Count a port's adder into a ring. Gives what tells its address apart, and its path."""
        ram, line = self.storage.rams[number], self.control.line(("address", number, way))
        stage = self.control.line_of.get(_stage(number, way)) if ram.ring_bits else None
        address = self.control.line_of["address", number, way], stage, ram.ring_bits
        if not ram.ring_bits:
            return address, LogicPath()
        stages, is_added = self._stages(number, way), bool(line.values.any())
        owner["mux"] += stages * sum(self._is_new("head", stage, x) for x in range(ram.ring_bits))
        if is_added and self._is_new("address", address):
            owner.update(add=ram.ring_bits, chain=1)
        adder = LogicPath(1, ram.ring_bits) if is_added and ram.ring_bits > 1 else LogicPath()
        return address, mux_path(stages).then(adder)

    def _controller(self, owner: Counter[str]) -> None:
        control, schedule = self.control, self.schedule
        owner.update(control.built.inventory)
        start = _from_memory(control.built)
        self.paths.add(_into_memory(control.built, control.image.words))
        for line in (x for x in control.lines if not x.is_constant):
            if line.sort == CHOICE:
                choices = int(line.values.max()) + 1
                owner.update(
                    flop=choices, choice=choices * (1 + (line.bits > 4)) - (line.bits == 1)
                )
            else:
                adder = LogicPath(1, line.bits) if line.sort == ADDRESS else LogicPath()
                owner.update(flop=line.bits, add=adder.adder_bits, chain=adder.adders)
                self.paths.add(start.then(adder))
        rows, laps = (control.image.words - 1).bit_length(), control.bits.get(LAPS, 0)
        cleared = (self.storage.clearing_cycles - 1).bit_length()
        ring = max((x.ring_bits for x in self.storage.rams), default=0)
        turns = (schedule.problem.hardware.streams - 1).bit_length()
        counters = rows + laps + cleared + ring + turns
        owner.update(add=counters, chain=sum(x > 0 for x in (rows, laps, cleared, ring, turns)))
        owner.update(select=laps + rows * bool(laps), equal=counters + laps, sequencer=1)
        owner["flop"] += counters + 2 + schedule.stages * (1 + ring)
        self.paths.add(start.then(LogicPath(gates=2)))
