"""What a compact design is made of, part by part, and its slowest paths."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Hashable

from rlsflow.hwmodels.devices import families
from rlsflow.hwmodels.numbers.routine import Span
from rlsflow.hwmodels.units.bits import CONSTANT, LogicPath
from rlsflow.hwmodels.units.circuit import Circuit
from rlsflow.hwmodels.units.costs import (
    inventory_of,
    mux_path,
    paths_from_input,
    paths_of,
    simplified_away,
)
from rlsflow.hwmodels.units.memories import BLOCK_RAM, Built
from rlsflow.scheduler.compact.control import ADDRESS, CHOICE, LAPS
from rlsflow.scheduler.compact.schedule import CompactSchedule
from rlsflow.scheduler.compact.storage import OUTPUT, Feed, Ram
from rlsflow.scheduler.timing.connections import Source
from rlsflow.scheduler.timing.schedule import Unit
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
        self.kept: dict[int, set[Hashable]] = defaultdict(set)
        """The bits of each register that are read."""
        self.circuits = {
            unit: schedule.problem.circuits[tasks[0]]
            for unit, tasks in schedule.tasks_by_unit.items()
            if unit[0] != DELAY
        }
        for unit, circuit in self.circuits.items():
            self._unit(unit, circuit, self.owners[f"(shared {unit[0]})"])
        for (unit, _), (feed, *_) in self.control.choices.items():
            for bit in range(self._span(feed.source).bits if unit[0] == OUTPUT else 0):
                self._bit(feed, bit)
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
            return self.circuits[source.unit].routine.output_spans[source.item]
        if source.what == "input":
            return self.schedule.problem.graph.spans[source.item]
        return Span(source.item, source.item)

    def _bit(self, feed: Feed, bit: int) -> Hashable:
        """What drives one bit of a feed: 0, 1, or a key that is equal for the same wire."""
        source, span, bit = feed.source, self._span(feed.source), bit - feed.shift
        if bit < 0 or (bit >= span.bits and span.lo >= 0):
            return 0
        bit = min(bit, span.bits - 1)
        if source.what == "constant":
            return source.item >> bit & 1
        if source.unit:
            given = self.circuits[source.unit].outputs[source.item][bit]
            return given.bit if given.value == CONSTANT else (source.unit, given)
        if source.what == "register":
            register = self.storage.registers[source.item]
            stored = self._bit(Feed(register.wire), bit) if register.initial is None else (bit,)
            if stored in (0, 1):
                return stored
            self.kept[source.item].add(stored)
            return source, stored
        return source, bit

    def _unit(self, unit: Unit, circuit: Circuit, owner: Counter[str]) -> None:
        """A unit, with the multiplexer on each of its inputs."""
        fixed = set()
        for place in range(circuit.routine.arity):
            feeds = self.control.choices[unit, place]
            rows = {bit: tuple(self._bit(x, bit) for x in feeds) for bit in circuit.used[place]}
            fixed |= {(place, bit) for bit, row in rows.items() if set(row) in ({0}, {1})}
            way = LogicPath()
            if len(feeds) > 1:
                # Each wire takes two inputs of the gates, and each constant 1 only its select line.
                inputs = (2 * len(x) - x.count(1) - 2 * x.count(0) for x in set(rows.values()))
                owner["mux"] += sum(max(x - 1, 0) for x in inputs) // 2
                way = mux_path(max(sum(x.source.what != "constant" for x in feeds), 1))
            rams = [self.storage.rams[x.source.item] for x in feeds if x.source.what == "ram"]
            # A shared rounding is as wide as a sum, so its test for overflow takes a gate more.
            onward = [
                x.then(LogicPath(gates=x.gates > 1)) for x in paths_from_input(circuit, place)
            ]
            for start in {LogicPath(), *(_from_memory(x.built) for x in rams)}:
                self.paths |= {start.then(way).then(x) for x in onward}
        least_product = families()[self.schedule.problem.hardware.target.family].least_product
        owner.update(inventory_of(circuit) - simplified_away(circuit, fixed, least_product))
        self.paths |= paths_of(circuit)

    def _ram(self, number: int, ram: Ram, owner: Counter[str]) -> None:
        owner.update(ram.built.inventory)
        if not ram.wire:
            return
        owner["gate"] += 1
        if ram.image:  # the multiplexers for the clearing
            owner["lut"] += ram.span.bits + ram.address_bits + 1
            owner.update(ram.image_built.inventory if ram.image_built else {})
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
        rows, laps = (control.image.words - 1).bit_length(), control.bits.get(LAPS, 0)
        cleared = (self.storage.clearing_cycles - 1).bit_length()
        ring = max((x.ring_bits for x in self.storage.rams), default=0)
        turns = (schedule.problem.hardware.streams - 1).bit_length()
        counters = rows + laps + cleared + ring + turns
        owner.update(add=counters, select=laps + rows * bool(laps), gate=counters // 2 + 10)
        owner["flop"] += counters + 2 + schedule.stages * (1 + ring)
        self.paths.add(start.then(LogicPath(gates=2)))
