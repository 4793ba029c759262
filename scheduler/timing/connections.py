"""The datapath that a schedule implies: what feeds each unit's inputs in each cycle of the period.

The resource count, the datapath diagram and the Verilog all read this.
"""

from __future__ import annotations

from collections import defaultdict
from typing import NamedTuple

from rlsflow.hwmodels.units.circuit import Circuit
from rlsflow.scheduler.timing.alarms import alarm_cycles
from rlsflow.scheduler.timing.schedule import Schedule, Unit, stage_of
from rlsflow.scheduler.timing.tasks import DELAY


class Source(NamedTuple):
    """Where a word is taken from. `what` says how to read the other fields:

    "constant"  `item` is its raw value
    "input"     `item` is its net
    "state"     `item` is its net, taken as it is made, before its register
    "unit"      output number `item` of `unit`
    "register"  number `register` in the chain behind the net `item`

    A compact design has no chains. There, `item` is the number of a "register" or of a "ram".
    """

    what: str
    item: int
    register: int = 0
    unit: Unit | None = None


Feeds = dict[Source, list[int]]
"""The sources of one input, and the cycles of the period in which each is taken."""


class Connections:
    """The units and registers of a schedule. A unit's input with several feeds is multiplexed."""

    def __init__(self, schedule: Schedule) -> None:
        self.schedule = schedule
        self.graph = graph = schedule.problem.graph
        self.period = schedule.cycles_per_sample
        self.registers: dict[tuple[int, int], set[int]] = defaultdict(set)
        """The bits that each (net, number) must hold."""
        self.bypassed: set[int] = set()
        """States that are read in the cycle in which they are made."""
        self.circuits: dict[Unit, Circuit] = {}
        self.feeds: dict[Unit, list[Feeds]] = {}
        self.delays: dict[int, tuple[Source, int]] = {}
        """For each state, its source and the cycle in which it takes it."""
        self.twins: dict[Unit, Unit] = {}
        """Units that are not built, because another does the same to the same wires.

        So it is with the rounding behind a shared multiplier: one circuit serves all its products.
        """
        built: dict[object, Unit] = {}
        for index, task in enumerate(graph.tasks):
            if task.kind == DELAY:
                (net,), (source,), start = task.outputs, task.inputs, schedule.starts[index]
                every_bit = set(range(graph.spans[net].bits))
                self.delays[net] = self._read(source, start, every_bit), start
                self._hold(net, schedule.problem.distance(net), every_bit)
            else:
                self._connect(index, built)
        self.outputs = {
            name: [self._read(x, schedule.latency_cycles) for x in nets]
            for name, nets in graph.outputs.items()
        }

    def _connect(self, index: int, built: dict[object, Unit]) -> None:
        unit, circuit = self.schedule.binding[index], self.schedule.problem.circuits[index]
        cycles = [self.schedule.starts[index] + offset for offset in circuit.timing.inputs]
        nets = enumerate(self.graph.tasks[index].inputs)
        sources = tuple(self._read(net, cycles[place], circuit.used[place]) for place, net in nets)
        if len(self.schedule.tasks_by_unit[unit]) == 1 and circuit.timing.interval == 1:
            twin = built.setdefault((circuit, sources), unit)
            if twin != unit:
                self.twins[unit] = twin
                return
        self.circuits[unit] = circuit
        feeds = self.feeds.setdefault(unit, [defaultdict(list) for _ in sources])
        for choices, source, cycle in zip(feeds, sources, cycles, strict=True):
            choices[source].append(cycle % self.period)

    def made_by(self, net: int) -> Source:
        """The wire on which a net first appears."""
        if net in self.graph.initial:
            self.bypassed.add(net)
            return Source("state", net)
        if net not in self.schedule.problem.makers:
            return Source("input", net)
        task, _ = self.schedule.problem.makers[net]
        unit = self.schedule.binding[task]
        return Source(
            "unit", self.graph.tasks[task].outputs.index(net), 0, self.twins.get(unit, unit)
        )

    def _read(self, net: int, cycle: int, bits: set[int] | None = None) -> Source:
        """Where a net is found in `cycle`. Its `bits`, by default all, are kept until then."""
        if net in self.graph.constants:
            return Source("constant", self.graph.constants[net])
        number = self.schedule.stage(net, cycle)
        self._hold(net, number, set(range(self.graph.spans[net].bits)) if bits is None else bits)
        return Source("register", net, number) if number else self.made_by(net)

    def _hold(self, net: int, count: int, bits: set[int]) -> None:
        """Note that the first `count` registers behind a net must hold these bits."""
        span = self.graph.spans[net]
        top = span.bits - 1  # a read past this bit gets the sign, or 0
        bits = {min(bit, top) for bit in bits if bit <= top or span.lo < 0}
        for number in range(1, count + 1):
            self.registers[net, number] |= bits

    @property
    def valid_depth(self) -> int:
        """The length of the chain of valid bits."""
        cycles = [self.schedule.latency_cycles, *(cycle for _, cycle in self.delays.values())]
        cycles += map(max, alarm_cycles(self.schedule).values())
        return stage_of(max(cycles), self.period)
