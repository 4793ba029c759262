"""The datapath that a schedule implies: what feeds each unit's inputs in each cycle of the period.

The resource count, the datapath diagram and the Verilog all read this.
"""

from __future__ import annotations

from collections import defaultdict
from typing import NamedTuple

from rlsflow.hwmodels.circuit import Circuit
from rlsflow.scheduler.timing.schedule import Schedule, Unit
from rlsflow.scheduler.timing.tasks import DELAY


class Source(NamedTuple):
    """A "constant" (its value), an "input" or a "state" (its net), a "unit" (its output), or a
    "register" (its net, and its number)."""

    what: str
    item: int
    register: int = 0
    unit: Unit | None = None


Feeds = dict[Source, list[int]]
"""The sources of one input, and the cycles of the period in which each is taken."""


class Connections:
    def __init__(self, plan: Schedule) -> None:
        self.plan = plan
        self.graph = graph = plan.problem.graph
        self.period = period = plan.cycles_per_sample
        self.registers: dict[tuple[int, int], set[int]] = defaultdict(set)
        """The bits that each (net, number) must hold."""
        self.bypassed: set[int] = set()
        """States that are read in the cycle in which they are made."""
        self.circuits: dict[Unit, Circuit] = {}
        self.feeds: dict[Unit, list[Feeds]] = {}
        self.delays: dict[int, tuple[Source, int]] = {}
        """For each state, its source and the cycle in which it takes it."""
        for index, task in enumerate(graph.tasks):
            unit, start = plan.binding[index], plan.starts[index]
            if task.kind == DELAY:
                (net,), (source,) = task.outputs, task.inputs
                self.delays[net] = (
                    self._read(source, start, set(range(graph.spans[net].bits))),
                    start,
                )
                self._hold(net, plan.problem.distance(net), set(range(graph.spans[net].bits)))
                continue
            circuit = self.circuits[unit] = plan.problem.circuits[index]
            feeds = self.feeds.setdefault(unit, [defaultdict(list) for _ in task.inputs])
            for place, net in enumerate(task.inputs):
                cycle = start + circuit.timing.inputs[place]
                feeds[place][self._read(net, cycle, circuit.used[place])].append(cycle % period)
        self.outputs = {
            name: [
                self._read(x, plan.latency_cycles, set(range(graph.spans[x].bits))) for x in nets
            ]
            for name, nets in graph.outputs.items()
        }

    def made_by(self, net: int) -> Source:
        if net in self.graph.initial:
            self.bypassed.add(net)
            return Source("state", net)
        if net not in self.plan.problem.makers:
            return Source("input", net)
        task, _ = self.plan.problem.makers[net]
        return Source("unit", self.graph.tasks[task].outputs.index(net), 0, self.plan.binding[task])

    def _read(self, net: int, cycle: int, bits: set[int]) -> Source:
        if net in self.graph.constants:
            return Source("constant", self.graph.constants[net])
        number = self.plan.stage(net, cycle)
        self._hold(net, number, bits)
        return Source("register", net, number) if number else self.made_by(net)

    def _hold(self, net: int, count: int, bits: set[int]) -> None:
        span = self.graph.spans[net]
        bits = {min(bit, span.bits - 1) for bit in bits if bit < span.bits or span.lo < 0}
        for number in range(1, count + 1):
            self.registers[net, number] |= bits

    def valid_stage(self, cycle: int) -> int:
        """Which register of the valid chain belongs to the frame that is at `cycle`."""
        return -(-cycle // self.period)

    @property
    def valid_depth(self) -> int:
        cycles = [self.plan.latency_cycles, *(cycle for _, cycle in self.delays.values())]
        return self.valid_stage(max(cycles))
