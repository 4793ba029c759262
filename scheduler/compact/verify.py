"""Checks a compact design's ports, lifetimes and program, using nothing that made them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rlsflow.graphs.errors import ScheduleError
from rlsflow.scheduler.compact.control import ADDRESS, JUMP, LAPS, TARGET
from rlsflow.scheduler.compact.schedule import CompactSchedule
from rlsflow.scheduler.compact.storage import OUTPUT, Access, Sink
from rlsflow.scheduler.timing.connections import Source
from rlsflow.scheduler.timing.tasks import DELAY


def verify_storage(schedule: CompactSchedule) -> None:
    """Raise a ScheduleError unless every read finds the right word, whatever pauses there are."""
    _Check(schedule).run()
    _check_program(schedule)


class _Place(NamedTuple):
    """A register, or a ring in a RAM."""

    source: Source
    address: int
    size: int


class _Check:
    def __init__(self, schedule: CompactSchedule) -> None:
        self.schedule, self.storage = schedule, schedule.storage
        self.graph, self.period = schedule.problem.graph, schedule.cycles_per_sample
        self.streams = schedule.problem.hardware.streams
        self.wires = {
            x: (Source("input", x), 0) for nets in self.graph.inputs.values() for x in nets
        }
        self.sources: dict[int, int] = {}
        rows = self.graph.tasks, schedule.problem.timings, schedule.starts, schedule.binding
        for task, timing, start, unit in zip(*rows, strict=True):
            if task.kind == DELAY:
                self.sources[task.outputs[0]] = task.inputs[0]
            for place, net in enumerate(task.outputs if task.kind != DELAY else ()):
                self.wires[net] = Source("unit", place, 0, unit), start + timing.outputs[place]
        self.writes: dict[_Place, dict[int, int]] = defaultdict(dict)
        """For each place, the cycle in which each net is written to it."""
        self.ports = [self._by_phase(x.reads, f"RAM {i}") for i, x in enumerate(self.storage.rams)]
        self.room: dict[tuple[_Place, int], int] = {}
        """The cycles from each write until its place is written again."""

    def run(self) -> None:
        for number, register in enumerate(self.storage.registers):
            for net, cycle in register.loads.items():
                self._write(_Place(Source("register", number), 0, 1), register.wire, net, cycle)
        for number, ram in enumerate(self.storage.rams):
            for cycle, address, net, _ in self._by_phase(ram.writes, f"RAM {number}").values():
                place = _Place(Source("ram", number), address, 1 << ram.ring_bits)
                if address % place.size or address + place.size > ram.words:
                    raise ScheduleError(f"RAM {number} has no place at {address}")
                self._write(place, ram.wire, net, cycle)
        for place, writes in self.writes.items():
            phases = sorted((cycle % self.period, net) for net, cycle in writes.items())
            if len(phases) > 1 and place.size > 1:
                raise ScheduleError(f"{self.graph.labels[phases[0][1]]} shares its ring")
            following = [x for x, _ in phases[1:]] + [phases[0][0] + place.size * self.period]
            for (phase, net), then in zip(phases, following, strict=True):
                self.room[place, net] = then - phase
        origins = self._origins()
        for sink, cycle, named, shift, reader in self._reads():
            if fault := self._fault(sink, cycle, named, shift, *origins.get(named, (named, 0))):
                what = f"{reader} reads {self.graph.labels[named]} at cycle {cycle}"
                raise ScheduleError(f"{what}, but {fault}")

    def _by_phase(self, accesses: list[Access], name: str) -> dict[int, Access]:
        found = {x.cycle % self.period: x for x in accesses}
        if len(found) < len(accesses):
            raise ScheduleError(f"a port of {name} is needed twice in one cycle")
        return found

    def _write(self, place: _Place, wire: Source | None, net: int, cycle: int) -> None:
        if self.wires[net] != (wire, cycle):
            raise ScheduleError(f"{self.graph.labels[net]} is stored when it is not on the wire")
        self.writes[place][net] = cycle

    def _origins(self) -> dict[int, tuple[int, int]]:
        """Each state as a net and an age, by following its delays back."""
        found: dict[int, tuple[int, int]] = {}
        for net in self.sources:
            chain: list[int] = []
            while net in self.sources and net not in found and len(chain) <= len(self.sources):
                chain.append(net)
                net = self.sources[net]
            origin, age = found.get(net, (net, 0))
            for delays, state in enumerate(reversed(chain), 1):
                found[state] = origin, age + delays * self.streams
        return found

    def _reads(self) -> Iterator[tuple[Sink, int, int, int, str]]:
        schedule = self.schedule
        rows = self.graph.tasks, schedule.problem.timings, schedule.starts, schedule.binding
        for task, timing, start, unit in zip(*rows, strict=True):
            for place, net in enumerate(task.inputs if task.kind != DELAY else ()):
                yield (
                    (unit, place),
                    start + timing.inputs[place],
                    net,
                    task.shifts[place],
                    task.path,
                )
        outputs = ((name, net) for name, nets in self.graph.outputs.items() for net in nets)
        for place, (name, net) in enumerate(outputs):
            yield ((OUTPUT, 0), place), schedule.latency_cycles, net, 0, f"output {name}"

    def _fault(self, sink: Sink, cycle: int, named: int, shift: int, net: int, age: int) -> str:
        """What is wrong with one read, if anything."""
        feed = self.storage.feeds[sink].get(cycle % self.period)
        if feed is None:
            return "its multiplexer gives nothing"
        source, place, initial = feed.source, _Place(feed.source, 0, 1), None
        if source.what == "ram":
            ram = self.storage.rams[source.item]
            access = self.ports[source.item].get((cycle - 1) % self.period)
            if access is None or access.cycle != cycle - 1:
                return "the RAM is not read for it"
            size, initial = 1 << ram.ring_bits, ram.initial.get(access.address)
            place = _Place(source, access.address - age % size, size)
        elif source.what == "register":
            initial = self.storage.registers[source.item].initial
        if net in self.graph.constants:
            is_rom = source.what == "ram" and not ram.wire
            given = source.item if source.what == "constant" else initial if is_rom else None
            wanted = self.graph.constants[net] << max(shift, 0) >> max(-shift, 0)
            return "it gets another value" * ((given, feed.shift) != (wanted, 0))
        if feed.shift != shift:
            return "it is shifted wrongly"
        if source.what not in ("ram", "register"):
            return "it is not on that wire" * (age > 0 or self.wires[net] != (source, cycle))
        if (place, net) not in self.room:
            return "it is not stored there"
        wait = cycle + age * self.period - self.writes[place][net]
        if wait < (2 if source.what == "ram" else 1):
            return "it has not been written yet"
        # After a pause a state is older in cycles, so it cannot share its place.
        is_shared = len(self.writes[place]) > 1
        if wait > self.room[place, net] or age > place.size or (age and is_shared):
            return "it has been overwritten"
        return "it starts from another value" * (age > 0 and initial != self.graph.initial[named])


def _check_program(schedule: CompactSchedule) -> None:
    """Step through the program as its counter does, and compare each line with what is wanted."""
    control, period = schedule.control, schedule.cycles_per_sample
    fields, last = control.fields, control.image.words - 1
    jumps, targets, laps = (
        fields[x].tolist() if x in fields else [0] * (last + 1) for x in (JUMP, TARGET, LAPS)
    )
    rows, left = [last, 0], 0
    while rows[-1] != last and len(rows) <= period:
        before, row = rows[-2:]
        rows.append(targets[before] if jumps[before] and left != 1 else row + 1)
        if jumps[before]:
            left = left - 1 if left else laps[before]
    if len(rows) != period + 1 or rows[-1] != last or jumps[last]:
        raise ScheduleError(f"the control program does not take {period} cycles")
    for number, (sort, bits, values) in enumerate(control.lines):
        given = fields[number][rows[1:]] if number in fields else values[:1]
        if sort == ADDRESS and number in fields:
            given = (values[-1] + np.cumsum(given)) % (1 << bits)
        if np.any(given != values):
            raise ScheduleError(f"the control program drives line {number} wrongly")
