"""What a compact design is made of, part by part, and its slowest paths."""

from __future__ import annotations

from collections import Counter, defaultdict

from rlsflow.hwmodels.numbers.routine import Span
from rlsflow.hwmodels.units.bits import LogicPath
from rlsflow.hwmodels.units.circuit import Circuit
from rlsflow.hwmodels.units.costs import inventory_of, mux_path, paths_from_input, paths_of
from rlsflow.hwmodels.units.memories import BLOCK_RAM, Built
from rlsflow.scheduler.compact.control import ADDRESS, CHOICE, LAPS
from rlsflow.scheduler.compact.schedule import CompactSchedule
from rlsflow.scheduler.compact.storage import OUTPUT, Feed, Ram, Sink
from rlsflow.scheduler.timing.connections import Source
from rlsflow.scheduler.timing.tasks import DELAY

Owners = dict[str, Counter[str]]


def compact_parts(schedule: CompactSchedule) -> tuple[Owners, set[LogicPath]]:
    """The inventory of each kind of unit, of the RAMs, the registers and the controller."""
    parts = _Parts(schedule)
    return parts.owners, parts.paths


def _from_memory(built: Built) -> LogicPath:
    """The way out of a memory: from its register, or from the slices of a block RAM."""
    is_block = built.style == BLOCK_RAM
    return LogicPath(gates=is_block and built.inventory["mux"] > 0, rams=is_block)


class _Parts:
    def __init__(self, schedule: CompactSchedule) -> None:
        self.schedule, self.storage, self.control = schedule, schedule.storage, schedule.control
        self.owners: Owners = defaultdict(Counter)
        self.paths = {LogicPath(gates=3)}  # the enable
        self.kept: dict[int, set[int]] = defaultdict(set)
        """The bits of each register that are read."""
        for unit, tasks in schedule.tasks_by_unit.items():
            if unit[0] != DELAY:
                circuit, owner = schedule.problem.circuits[tasks[0]], f"(shared {unit[0]})"
                self.owners[owner].update(inventory_of(circuit))
                self.paths |= paths_of(circuit)
                for place in range(circuit.routine.arity):
                    self._multiplexer((unit, place), circuit, self.owners[owner])
        for (unit, _), feeds in self.control.choices.items():
            if unit[0] == OUTPUT:
                self._varying(feeds[0], set(range(self._span(feeds[0].source).bits)))
        for number, bits in self.kept.items():
            is_state = self.storage.registers[number].initial is not None
            self.owners["(registers)"].update(flop=len(bits), gate=1 + is_state)
        for number, ram in enumerate(self.storage.rams):
            self._ram(number, ram, self.owners["(RAM)"])
        self._controller(self.owners["(controller)"])

    def _span(self, source: Source) -> Span:
        if source.what == "register":
            return self.storage.registers[source.item].span
        if source.what == "ram":
            return self.storage.rams[source.item].span
        if source.unit:
            circuit = self.schedule.problem.circuits[self.schedule.tasks_by_unit[source.unit][0]]
            return circuit.routine.output_spans[source.item]
        if source.what == "input":
            return self.schedule.problem.graph.spans[source.item]
        return Span(source.item, source.item)

    def _varying(self, feed: Feed, used: set[int]) -> int:
        """How many of a sink's `used` bits get something other than a constant 0 from this feed."""
        span = self._span(feed.source)
        bits = [x - feed.shift for x in used if x >= feed.shift]
        bits = [min(x, span.bits - 1) for x in bits if x < span.bits or span.lo < 0]
        if feed.source.what == "register":
            self.kept[feed.source.item].update(bits)
        return len(bits)

    def _multiplexer(self, sink: Sink, circuit: Circuit, owner: Counter[str]) -> None:
        feeds, used = self.control.choices[sink], circuit.used[sink[1]]
        constants = [x.source.item for x in feeds if x.source.what == "constant"]
        bits = sum(self._varying(x, used) for x in feeds if x.source.what != "constant")
        # A constant's bit is half an input: only a select line. Equal bits share their gate.
        patterns = {tuple(x >> bit & 1 for x in constants) for bit in used}
        ones = sum(any(x >> bit & 1 for x in constants) for bit in used) * (bits > 0)
        ones += sum(sum(x) - 1 for x in patterns if any(x))
        way = LogicPath()
        if len(feeds) > 1:
            owner["mux"] += bits + ones // 2
            way = mux_path(max(len(feeds) - len(constants), 1))
        rams = [self.storage.rams[x.source.item] for x in feeds if x.source.what == "ram"]
        for start in {LogicPath(), *(_from_memory(x.built) for x in rams)}:
            self.paths |= {start.then(way).then(x) for x in paths_from_input(circuit, sink[1])}

    def _ram(self, number: int, ram: Ram, owner: Counter[str]) -> None:
        owner.update(ram.built.inventory)
        if not ram.wire:
            return
        owner["gate"] += 1
        if ram.table:  # the multiplexers for the clearing
            owner["lut"] += ram.span.bits + ram.address_bits + 1
            owner.update(ram.table_built.inventory if ram.table_built else {})
        for way in ("write", "read"):
            if ("stage", number, way) in self.control.line_of:
                line = self.control.line(("stage", number, way))
                stages = 0 if line.is_constant else min(1 << line.bits, self.schedule.stages + 1)
                owner["mux"] += stages * (ram.ring_bits + (way == "write"))
                owner["add"] += ram.ring_bits * bool(
                    self.control.line(("address", number, way)).values.any()
                )
                gates = mux_path(stages).gates if stages else 0
                self.paths.add(LogicPath(ram.ring_bits > 1, ram.ring_bits, gates + 1))

    def _controller(self, owner: Counter[str]) -> None:
        control, schedule = self.control, self.schedule
        owner.update(control.built.inventory)
        start = _from_memory(control.built)
        for line in (x for x in control.lines if not x.is_constant):
            if line.sort == CHOICE:
                choices = int(line.values.max()) + 1
                owner.update(flop=choices, lut=choices * (1 + (line.bits > 4)) - (line.bits == 1))
            else:
                owner.update(flop=line.bits, add=line.bits * (line.sort == ADDRESS))
                self.paths.add(start.then(LogicPath(line.sort == ADDRESS, line.bits)))
        rows, laps = (control.table.words - 1).bit_length(), control.bits.get(LAPS, 0)
        cleared = (self.storage.clearing_cycles - 1).bit_length()
        ring = max((x.ring_bits for x in self.storage.rams), default=0)
        turns = (schedule.problem.hardware.streams - 1).bit_length()
        counters = rows + laps + cleared + ring + turns
        owner.update(add=counters, select=laps + rows * bool(laps), gate=counters // 2 + 10)
        owner["flop"] += counters + 2 + schedule.stages * (1 + ring)
        self.paths.add(start.then(LogicPath(gates=2)))
