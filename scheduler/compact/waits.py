"""Finds what each sink reads in a schedule, and sorts the words that must wait into strands.

A strand is words of one sort that go from one wire to one sink. It is put in one place as a whole,
so that a loop reads one RAM from start to end. Its own reads never collide, as a sink takes one
word a cycle.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from rlsflow.scheduler.compact.bundles import THROUGH_RAM
from rlsflow.scheduler.compact.posing import CompactProblem
from rlsflow.scheduler.compact.storage import OUTPUT, Feed, Sink
from rlsflow.scheduler.timing.connections import Source
from rlsflow.scheduler.timing.schedule import Schedule
from rlsflow.scheduler.timing.tasks import DELAY

_BRIEF = 32  # cycles; words that wait no longer are kept apart from those that do
_LARGE = 128  # words; an array of so many is a strand by itself


class Wanted(NamedTuple):
    """In `cycle`, a sink reads `named` times 2^`shift`. That is `net`, `age` samples old."""

    cycle: int
    net: int
    age: int
    shift: int
    named: int


@dataclass
class Strand:
    """Reads by one sink of words from one wire. Each net needs a ring of 2^`ring_bits` places."""

    wire: Source
    sink: Sink
    ring_bits: int
    is_hurried: bool
    """Whether the words are wanted too soon for a RAM."""
    reads: list[Wanted] = field(default_factory=list)

    @property
    def needs_registers(self) -> bool:
        """Outputs do too, since all are read at once."""
        return self.is_hurried or (self.sink[0][0] == OUTPUT and not self.ring_bits)


def wires_of(schedule: Schedule) -> dict[int, Source]:
    """The wire on which each net appears. States and constants have none."""
    graph = schedule.problem.graph
    wires = {x: Source("input", x) for nets in graph.inputs.values() for x in nets}
    for task, unit in zip(graph.tasks, schedule.binding, strict=True):
        if task.kind != DELAY:
            wires |= {x: Source("unit", i, 0, unit) for i, x in enumerate(task.outputs)}
    return wires


class Waits:
    """All reads of a schedule, in three sorts."""

    def __init__(self, schedule: Schedule, problem: CompactProblem) -> None:
        self.period = schedule.cycles_per_sample
        wires = wires_of(schedule)
        self.made = {net: schedule.made(net) for net in wires}
        """The cycle in which each net is on its wire."""
        self.direct: dict[Sink, dict[int, Feed]] = defaultdict(dict)
        """By phase, the reads that take a word straight from its wire."""
        self.constants: dict[Sink, list[list[Wanted]]] = defaultdict(list)
        """The reads of constants, in a list for each operand of each loop."""
        self._strands: dict[Hashable, Strand] = {}
        groups = {x: task.site.group for task in problem.graph.tasks for x in task.outputs}
        # A family is what one operand of one operation reads from the results of another.
        families: dict[tuple[Sink, Source | None, Hashable, Hashable], list[Wanted]]
        families = defaultdict(list)
        for sink, reader, cycle, named, bits in _reads(schedule):
            net, age = problem.origins.get(named, (named, 0))
            wanted = Wanted(cycle, net, age, bits, named)
            families[sink, wires.get(net), groups.get(net), reader].append(wanted)
        for (sink, wire, group, _), reads in families.items():
            if wire is None:
                self.constants[sink].append(reads)
            else:
                self._sort(sink, wire, group, reads)

    @property
    def strands(self) -> list[Strand]:
        return list(self._strands.values())

    def _sort(self, sink: Sink, wire: Source, group: Hashable, reads: list[Wanted]) -> None:
        hurried, others = [], []
        places, longest, is_state = 1, 0, False
        for read in reads:
            wait = read.cycle - self.made[read.net]
            if read.age or wait >= THROUGH_RAM:
                others.append(read)
                places = max(places, read.age + max(-(-wait // self.period), 0))
                longest, is_state = max(longest, wait), is_state or read.age > 0
            elif wait:
                hurried.append(read)
            else:
                self.direct[sink][read.cycle % self.period] = Feed(wire, read.shift)
        if hurried:
            strand = self._strands.setdefault((wire, sink), Strand(wire, sink, 0, True))
            strand.reads += hurried
        if others:
            ring_bits = (places - 1).bit_length()
            is_long = is_state or longest > _BRIEF
            is_large = is_long and len({x.net for x in others}) << ring_bits >= _LARGE
            key = wire, sink, ring_bits, is_state, is_long, group if is_large else None
            self._strands.setdefault(key, Strand(wire, sink, ring_bits, False)).reads += others


def _reads(schedule: Schedule) -> Iterator[tuple[Sink, Hashable, int, int, int]]:
    """Every read, as its sink, the operation that it is part of, its cycle, net and shift."""
    graph, timings = schedule.problem.graph, schedule.problem.timings
    for task, timing, start, unit in zip(
        graph.tasks, timings, schedule.starts, schedule.binding, strict=True
    ):
        operation = task.site.group, task.site.role
        for place, bits in enumerate(task.shifts):
            yield (unit, place), operation, start + timing.inputs[place], task.inputs[place], bits
    for place, net in enumerate(x for nets in graph.outputs.values() for x in nets):
        yield ((OUTPUT, 0), place), None, schedule.latency_cycles, net, 0
