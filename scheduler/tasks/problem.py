"""The scheduling problem: tasks, their timing, the units that they compete for, and their order."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import networkx as nx

from rlsflow.graphs.errors import ScheduleError
from rlsflow.graphs.netlist import Netlist
from rlsflow.hwmodels.hardware import Hardware, iterative_kinds
from rlsflow.hwmodels.lowering.counts import KINDS, operators_in
from rlsflow.hwmodels.lowering.kernels import KernelOptions
from rlsflow.hwmodels.lowering.lower import lower
from rlsflow.hwmodels.lowering.program import Program
from rlsflow.hwmodels.numbers.formats import as_formats
from rlsflow.hwmodels.settings import as_rotator
from rlsflow.hwmodels.units.circuit import Circuit, Timing
from rlsflow.hwmodels.units.splitting import LOGIC
from rlsflow.scheduler.tasks.graph import TaskGraph
from rlsflow.scheduler.tasks.loops import Edge, Loop, critical_loop
from rlsflow.scheduler.tasks.parts import CutProgram, cut


class Pool(NamedTuple):
    """Tasks that share fewer units than there are tasks."""

    kind: str
    tasks: list[int]
    units: int


def handed_out(kind: str, sets: list[list[int]], limit: int) -> list[int]:
    """Hand `limit` units out among the sets, each to the set that is then the busiest."""
    if limit < len(sets):
        raise ScheduleError(
            f"{kind} comes in {len(sets)} forms here (formats, real or complex, circular or "
            f"hyperbolic), and a unit serves one. So {len(sets)} is the least, not {limit}"
        )
    units = [1] * len(sets)
    for _ in range(min(limit, sum(map(len, sets))) - len(sets)):
        units[max(range(len(sets)), key=lambda i: len(sets[i]) / units[i])] += 1
    return units


@dataclass
class Problem:
    """All that the scheduler is given. `timings` and `circuits` have an entry for each task."""

    graph: TaskGraph
    hardware: Hardware
    timings: list[Timing]
    pools: list[Pool]
    circuits: list[Circuit]
    """The unit that each task runs on; empty at the rotation level."""
    waits: Collection[tuple[int, int]] = field(default=(), kw_only=True)
    """Pairs of a task that ends in no register, and a reader that must wait a cycle for one."""

    def with_circuits(self, circuits: list[Circuit]) -> Problem:
        """The problem with these circuits for its tasks, and their timings."""
        return replace(self, timings=[x.timing for x in circuits], circuits=circuits)

    @cached_property
    def makers(self) -> dict[int, tuple[int, int]]:
        """For each net, its task and the cycles after that task's start at which it appears."""
        return {
            net: (index, offset)
            for index, task in enumerate(self.graph.tasks)
            for net, offset in zip(task.outputs, self.timings[index].outputs, strict=True)
        }

    def distance(self, net: int) -> int:
        """The periods from making a net to reading it: `streams` for a state, and otherwise 0."""
        return self.hardware.streams if net in self.graph.initial else 0

    @property
    def iterative(self) -> list[str]:
        """The kinds whose units really do use one step over and over."""
        pairs = zip(self.graph.tasks, self.circuits, strict=False)
        slow = {x.kind if x.kind != LOGIC else x.routine for x, y in pairs if y.timing.interval > 1}
        inside = {kind for x in slow if not isinstance(x, str) for kind in operators_in(x)}
        return [x for x in KINDS if x in slow or (x in inside and x in ("D", "Q"))]

    def busy_cycles(self, starts: Mapping[int, int]) -> Counter[str]:
        """By kind, the cycles that units work if each task starts so many times.

        An A, M, D or Q inside other logic counts as a unit, which works for one cycle.
        """
        busy: Counter[str] = Counter()
        for index, times in starts.items():
            task = self.graph.tasks[index]
            if task.kind == LOGIC:
                busy.update({kind: n * times for kind, n in operators_in(task.routine).items()})
            else:
                busy[task.kind] += self.timings[index].interval * times
        return busy

    @cached_property
    def incoming(self) -> list[list[Edge]]:
        """For each task, what it has to wait for."""
        edges = []
        for target, task in enumerate(self.graph.tasks):
            longest: dict[tuple[int, int], int] = {}
            for net, taken in zip(task.inputs, self.timings[target].inputs, strict=True):
                if net in self.makers:
                    source, given = self.makers[net]
                    given += (source, target) in self.waits
                    key = source, self.distance(net)
                    longest[key] = max(longest.get(key, given - taken), given - taken)
            edges.append([Edge(x, target, cycles, d) for (x, d), cycles in longest.items()])
        return edges

    @cached_property
    def components(self) -> list[list[int]]:
        """The tasks in groups that share feedback loops, each after the groups that feed it.

        A task that is on no loop is a group by itself.
        """
        order: nx.DiGraph[int] = nx.DiGraph()
        order.add_nodes_from(range(len(self.graph.tasks)))
        order.add_edges_from(edge[:2] for edges in self.incoming for edge in edges)
        # Tarjan's algorithm finds the components last first.
        return [sorted(x) for x in nx.strongly_connected_components(order)][::-1]

    @cached_property
    def loop(self) -> Loop:
        return critical_loop(self.components, self.incoming)

    @property
    def unit_bounds(self) -> dict[str, int]:
        """For each kind, the cycles that its busiest unit needs for one sample."""
        bounds: dict[str, int] = {}
        for task, timing in zip(self.graph.tasks, self.timings, strict=True):
            if timing.interval > bounds.get(task.kind, 1):
                bounds[task.kind] = timing.interval
        for kind, tasks, units in self.pools:
            busy = -(-len(tasks) // units) * self.timings[tasks[0]].interval
            bounds[kind] = max(bounds.get(kind, 1), busy)
        return bounds


class Cutting:
    """Cuts a netlist with several rates, with these `leads`; see `cut`.

    The kernels depend on which kinds of unit are iterative, but the parts and the links do not.
    """

    def __init__(self, netlist: Netlist, leads: Mapping[int, int]) -> None:
        self.netlist, self.leads, self._cuts = netlist, leads, dict[frozenset[str], CutProgram]()

    def cut(self, hardware: Hardware) -> CutProgram:
        if (kinds := iterative_kinds(hardware)) not in self._cuts:
            self._cuts[kinds] = cut(lowered(self.netlist, hardware), self.leads)
        return self._cuts[kinds]


class PartOf(NamedTuple):
    """One part of a netlist with several rates. The schedulers take it in place of a netlist."""

    cutting: Cutting
    number: int

    @property
    def name(self) -> str:
        return self.cutting.netlist.name

    @property
    def blocks(self) -> list[str]:
        return self.cutting.netlist.blocks


Schedulable = Netlist | PartOf


def lowered(netlist: Schedulable, hardware: Hardware) -> Program:
    """The program that this hardware runs."""
    if isinstance(netlist, PartOf):
        return netlist.cutting.cut(hardware).parts[netlist.number].program
    options = KernelOptions(as_rotator(hardware.rotator), True, iterative_kinds(hardware))
    return lower(netlist, as_formats(hardware.number), options)
