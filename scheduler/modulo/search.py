"""Modulo scheduling: a start and a unit for every task, repeated every `period` cycles.

Samples overlap, so a task that starts in cycle t takes its unit in cycle t modulo the period: its
phase. A task outside feedback loops can always wait for a free phase, which only adds latency. A
task inside one cannot wait for long, so loops need a search: place the most urgent task, take out
any that now start too early, and place those again. That is Rau's iterative modulo scheduling.
"""

from __future__ import annotations

import heapq
from bisect import bisect_left, insort
from collections import defaultdict
from functools import partial

from rlsflow.scheduler.tasks.graph import DELAY
from rlsflow.scheduler.tasks.loops import Edge
from rlsflow.scheduler.tasks.problem import Pool, Problem

_TRIES_PER_TASK = 12
_PIVOTS = 16
_SMALL_LOOP = 600  # a loop of n tasks is tried at up to this / n offsets in the period


class _FreeUnits:
    """The free units of one pool, at each cycle of the period on which a task may start."""

    def __init__(self, pool: Pool, interval: int, period: int) -> None:
        self.period = period
        self.open = list(range(0, period - interval + 1, interval))
        self.free: dict[int, list[int]] = defaultdict(lambda: list(range(pool.units)))

    def take(self, earliest: int) -> tuple[int, int]:
        """Book the first free unit from cycle `earliest` on. Returns the cycle and the unit."""
        place = bisect_left(self.open, earliest % self.period) % len(self.open)
        phase = self.open[place]
        unit = heapq.heappop(self.free[phase])
        if not self.free[phase]:
            del self.open[place]
        return earliest + (phase - earliest) % self.period, unit

    def give_back(self, start: int, unit: int) -> None:
        phase = start % self.period
        if not self.free[phase]:
            insort(self.open, phase)
        heapq.heappush(self.free[phase], unit)


def modulo_schedule(problem: Problem, least: int) -> tuple[int, list[int], dict[int, int]]:
    """The shortest period found from `least` up, each task's start, and each shared task's unit.

    It tries ever longer periods until one works, and then halves the gap to the last that failed.
    """

    def attempt(period: int) -> _Attempt | None:
        for loops_first in (False, True):
            if (placed := _Attempt(problem, period)).run(loops_first):
                return placed
        return None

    failed, stride = least - 1, 1
    while (best := attempt(failed + stride)) is None:
        failed, stride = failed + stride, 2 * stride
    while best.period - failed > 1:
        middle = (best.period + failed) // 2
        if better := attempt(middle):
            best = better
        else:
            failed = middle
    return best.period, [best.starts[i] for i in range(len(best.starts))], best.units


class _Attempt:
    """One try at placing all tasks in a given period."""

    def __init__(self, problem: Problem, period: int) -> None:
        self.problem, self.period = problem, period
        self.starts: dict[int, int] = {}
        self.units: dict[int, int] = {}
        self.free_units: dict[int, _FreeUnits] = {}
        for pool in problem.pools:
            free_units = _FreeUnits(pool, problem.timings[pool.tasks[0]].interval, period)
            self.free_units.update(dict.fromkeys(pool.tasks, free_units))

    def run(self, loops_first: bool) -> bool:
        """With `loops_first`, loops pick their units before anything else does."""
        # Taking components in the order in which they could start keeps the latency low.
        soonest: dict[int, int] = {}
        ranks: dict[int, int] = {}
        order = []
        for index, tasks in enumerate(self.problem.components):
            self._relax(tasks, soonest)
            feeds = (x.source for task in tasks for x in self.problem.incoming[task])
            rank = max([min(soonest[x] for x in tasks), *(ranks.get(x, 0) for x in feeds)])
            ranks.update(dict.fromkeys(tasks, rank))
            order.append((rank, index, tasks))
        ordered = [tasks for *_, tasks in sorted(order)]
        for tasks in ordered if loops_first else ():
            if len(tasks) > 1 and not self._loop(tasks, {x: soonest[x] for x in tasks}):
                return False
        return all(map(self._component, ordered))

    def _gap(self, edge: Edge) -> int:
        """The fewest cycles from the source's start to the target's; negative across a delay."""
        return edge.cycles - edge.distance * self.period

    def _earliest(self, task: int, starts: dict[int, int]) -> int:
        edges = self.problem.incoming[task]
        return max([0, *(starts[x.source] + self._gap(x) for x in edges if x.source in starts)])

    def _relax(self, tasks: list[int], starts: dict[int, int]) -> None:
        """Add to `starts` the earliest that these tasks could have on unlimited units."""
        changed = True
        while changed:
            changed = False
            for task in tasks:
                if (earliest := self._earliest(task, starts)) != starts.get(task):
                    starts[task] = earliest
                    changed = len(tasks) > 1

    def _place(self, task: int, earliest: int) -> None:
        self.starts[task] = earliest
        if task in self.free_units:
            self.starts[task], self.units[task] = self.free_units[task].take(earliest)

    def _component(self, tasks: list[int]) -> bool:
        """Place one of `Problem.components`, after what feeds it. Returns whether it could."""
        if len(tasks) == 1:
            (task,) = tasks
            # A delay that reads another state starts a cycle late. It then reads that state's
            # register, not the multiplexer before it, which can be a mere clock enable.
            edges = [x for x in self.problem.incoming[task] if x[:2] not in self.problem.waits]
            late = self.problem.graph.tasks[task].kind == DELAY and any(x.distance for x in edges)
            self._place(task, self._earliest(task, self.starts) + late)
            return True
        # A loop that was placed first may be too early. A move by whole periods keeps its phases.
        if tasks[0] in self.starts:
            behind = max(self._earliest(x, self.starts) - self.starts[x] for x in tasks)
            for task in tasks:
                self.starts[task] += -(-behind // self.period) * self.period
            return True
        self._relax(tasks, self.starts)
        return self._loop(tasks, {task: self.starts.pop(task) for task in tasks})

    def _loop(self, tasks: list[int], floors: dict[int, int]) -> bool:
        """Place tasks that share loops, none earlier than its floor. Returns whether it could."""
        if not any(task in self.free_units for task in tasks):
            self.starts.update(floors)
            return True
        # Other tasks may hold the phases that this loop needs, so try it at other offsets too.
        tries = min(max(_SMALL_LOOP // len(tasks), 1), self.period)
        for shift in (self.period * i // tries for i in range(tries)):
            if self._search(tasks, {task: floor + shift for task, floor in floors.items()}):
                return True
            for task in self.starts.keys() & tasks:
                self._remove(task)
        return False

    def _remove(self, task: int) -> None:
        start = self.starts.pop(task)
        if task in self.free_units:
            self.free_units[task].give_back(start, self.units.pop(task))

    def _search(self, tasks: list[int], floors: dict[int, int]) -> bool:
        """Rau's search, which gives up after so many placements."""
        outgoing: dict[int, list[Edge]] = defaultdict(list)
        for edge in (x for task in tasks for x in self.problem.incoming[task]):
            if edge.source in floors:
                outgoing[edge.source].append(edge)
        heights = self._heights(tasks, outgoing)
        queue = sorted((-heights[task], task) for task in tasks)
        for _ in range(_TRIES_PER_TASK * len(tasks)):
            _, task = heapq.heappop(queue)
            self._place(task, max(floors[task], self._earliest(task, self.starts)))
            for edge in outgoing[task]:
                start = self.starts.get(edge.target)
                if start is not None and start < self.starts[task] + self._gap(edge):
                    self._remove(edge.target)
                    heapq.heappush(queue, (-heights[edge.target], edge.target))
            if not queue:
                return True
        return False

    def _heights(self, tasks: list[int], outgoing: dict[int, list[Edge]]) -> dict[int, int]:
        """The longest path onwards from each task: the higher, the more urgent."""
        heights = dict.fromkeys(tasks, 0)
        changed = True
        while changed:
            changed = False
            for task in reversed(tasks):
                height = max(heights[x.target] + self._gap(x) for x in outgoing[task])
                if height > heights[task]:
                    heights[task], changed = height, True
        return heights


def postpone(problem: Problem, starts: list[int], latency: int) -> None:
    """At one cycle a sample, start tasks later wherever that leaves no more bits waiting.

    It goes backwards through the graph, and moves the tasks of a loop together.
    """
    graph = problem.graph
    reads: dict[int, list[tuple[int | None, int]]] = defaultdict(list)  # the task, and its offset
    outgoing: dict[int, list[Edge]] = defaultdict(list)
    for index, (task, timing) in enumerate(zip(graph.tasks, problem.timings, strict=True)):
        for net, offset in zip(task.inputs, timing.inputs, strict=True):
            reads[net].append((index, offset))
        for edge in problem.incoming[index]:
            outgoing[edge.source].append(edge)
    ports = set[int]().union(*graph.outputs.values())
    for net in ports:
        reads[net].append((None, latency))

    def made(net: int) -> int:
        task, offset = problem.makers.get(net, (None, 0))
        return 0 if task is None else starts[task] + offset - problem.distance(net)

    def waiting(nets: set[int]) -> int:
        last = {x: max(at + (0 if y is None else starts[y]) for y, at in reads[x]) for x in nets}
        return sum(graph.spans[x].bits * (cycle - made(x)) for x, cycle in last.items())

    for members in map(set, reversed(problem.components)):
        nets = {net for x in members for net in (*graph.tasks[x].inputs, *graph.tasks[x].outputs)}
        nets = {x for x in nets if x in reads and x not in graph.constants}
        edges = (y for x in members for y in outgoing[x] if y.target not in members)
        slacks = [starts[x.target] - starts[x.source] - x.cycles + x.distance for x in edges]
        for net in (y for x in members for y in graph.tasks[x].outputs if y in ports):
            slacks.append(latency - made(net) - bool(problem.distance(net)))
        if (slack := min(slacks)) > 0:
            before = waiting(nets)
            for step in (slack, -slack):
                for index in members:
                    starts[index] += step
                if waiting(nets) <= before:
                    break


def crowding_bound(problem: Problem, least: int) -> int:
    """A lower bound on the period, from `least` up, that allows for queueing in the critical loop.

    Fix the start of one task of the loop, the pivot. Every task that shares a loop with it then has
    an earliest and a latest start: a window. If the windows cannot all be served, the period is too
    short.
    """
    loop = problem.loop
    if not loop.edges or not problem.pools:
        return least
    members = next(set(x) for x in problem.components if loop.edges[0].source in x)
    edges = [x for task in sorted(members) for x in problem.incoming[task] if x.source in members]
    backwards = [Edge(x.target, x.source, x.cycles, x.distance) for x in reversed(edges)]
    pools = [(members.intersection(pool.tasks), pool.units) for pool in problem.pools]

    def has_room(pivot: int, period: int) -> bool:
        after, before = _reach(edges, pivot, period), _reach(backwards, pivot, period)
        return all(_fits([(after[x], -before[x]) for x in tasks], units) for tasks, units in pools)

    for pivot in (x.source for x in loop.edges[:: -(-len(loop.edges) // _PIVOTS)]):
        span = 1
        while not has_room(pivot, least + span - 1):
            least, span = least + span, 2 * span
        least += bisect_left(range(least, least + span - 1), True, key=partial(has_room, pivot))
    return least


def _reach(edges: list[Edge], start: int, period: int) -> dict[int, int]:
    """The fewest cycles by which each task must follow `start`: the longest path to it."""
    reach, changed = {start: 0}, True
    while changed:
        changed = False
        for source, target, cycles, distance in edges:
            if source in reach:
                length = reach[source] + cycles - distance * period
                if target not in reach or length > reach[target]:
                    reach[target], changed = length, True
    return reach


def _fits(windows: list[tuple[int, int]], units: int) -> bool:
    """Whether each (first, last) window can get a unit for a cycle. The most urgent goes first."""
    windows.sort(reverse=True)
    waiting: list[int] = []
    now = 0
    while windows or waiting:
        now = now + 1 if waiting else windows[-1][0]
        while windows and windows[-1][0] <= now:
            heapq.heappush(waiting, windows.pop()[1])
        if any(heapq.heappop(waiting) < now for _ in range(min(units, len(waiting)))):
            return False
    return True
