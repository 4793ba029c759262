"""The scheduling problem: tasks, their timing, the units that they compete for, and their order."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import networkx as nx

from rlsflow.graphs.collector import collector_paused
from rlsflow.graphs.errors import ParameterError
from rlsflow.graphs.netlist import Netlist
from rlsflow.graphs.paths import innermost
from rlsflow.hwmodels.hardware import Hardware, iterative_kinds, style_of
from rlsflow.hwmodels.lowering.counts import KINDS, OPERATOR_KINDS, operators_in
from rlsflow.hwmodels.lowering.kernels import KernelOptions
from rlsflow.hwmodels.lowering.lower import lower
from rlsflow.hwmodels.lowering.program import Program
from rlsflow.hwmodels.numbers.formats import as_formats
from rlsflow.hwmodels.settings import as_rotator
from rlsflow.hwmodels.units.circuit import Circuit, Timing
from rlsflow.hwmodels.units.pipeline import pipelined
from rlsflow.hwmodels.units.splitting import LOGIC
from rlsflow.scheduler.timing.sharing import Pool, generalise, pools_for, variants
from rlsflow.scheduler.timing.tasks import Task, TaskGraph, expand
from rlsflow.scheduler.timing.trimming import trim


class Edge(NamedTuple):
    """Task `target` reads from task `source`, through `distance` delays.

    So start[target] ≥ start[source] + cycles - distance · period.
    """

    source: int
    target: int
    cycles: int
    distance: int


@dataclass
class Problem:
    """All that the scheduler is given. `timings` and `circuits` have an entry for each task."""

    graph: TaskGraph
    hardware: Hardware
    timings: list[Timing]
    pools: list[Pool]
    circuits: list[Circuit]
    """The unit that each task runs on; empty at the rotation level."""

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


def lowered(netlist: Netlist, hardware: Hardware) -> Program:
    """The program that this hardware runs."""
    options = KernelOptions(as_rotator(hardware.rotator), True, iterative_kinds(hardware))
    return lower(netlist, as_formats(hardware.number), options)


@collector_paused()
def pose(netlist: Netlist, hardware: Hardware) -> Problem:
    """Lower a netlist, turn it into tasks, and give each task its timing on this hardware."""
    is_built = hardware.is_operator_level
    program = lowered(netlist, hardware)
    named = {*hardware.latencies, *hardware.interval, *hardware.limits}
    if unknown := named - {*KINDS, *netlist.blocks}:
        raise ParameterError(
            f"latency: {min(unknown)!r} is neither a block of {netlist.name} "
            f"nor a kind of unit ({', '.join(KINDS)})"
        )
    if hardware.iterative is not True:
        named |= iterative_kinds(hardware)
    # A, M, D and Q become tasks of their own only if the user has named them. A latency for a block
    # applies to every operation in it, so then all four do.
    separate = frozenset(OPERATOR_KINDS) & (named if named <= set(KINDS) else set(KINDS))
    graph = expand(program, separate)
    trim(graph, frozenset(hardware.limits))
    pools = []
    for kind, limit in hardware.limits.items():
        if is_built and kind in OPERATOR_KINDS:
            generalise(graph, kind)
        pools += pools_for(kind, variants(graph, kind, is_built), limit)
    if not is_built:
        return Problem(
            graph, hardware, [_given_timing(x, hardware) for x in graph.tasks], pools, []
        )
    shared = {task for pool in pools for task in pool.tasks}
    styles = {kind: style_of(hardware, kind) for kind in {x.kind for x in graph.tasks}}
    circuits = [
        pipelined(x.routine, styles[x.kind], i in shared) for i, x in enumerate(graph.tasks)
    ]
    return Problem(graph, hardware, [x.timing for x in circuits], pools, circuits)


def _given_timing(task: Task, hardware: Hardware) -> Timing:
    """At the rotation level: the latency and the interval that the user gave."""
    latencies = hardware.latencies
    cycles = 0
    if task.kind in KINDS:
        cycles = latencies.get(innermost(task.block, latencies) or task.kind, 0)
    interval = hardware.interval.get(task.kind, 1)
    return Timing((0,) * len(task.inputs), (cycles,) * len(task.outputs), interval)
