"""Lower bounds on the period, which is the cycles for each sample.

A feedback loop of 12 cycles with one delay in it allows no period under 12, however many units
there are: that is the iteration bound. Twenty tasks on one unit allow none under 20. And tasks
inside a loop may also have to queue for units, which `crowding_bound` takes into account.
"""

from __future__ import annotations

import heapq
from bisect import bisect_left
from fractions import Fraction
from functools import partial
from typing import NamedTuple

from rlsflow.scheduler.timing.problem import Edge, Problem

_PIVOTS = 16


class Loop(NamedTuple):
    """A feedback loop. `ratio` is its cycles for each delay in it."""

    ratio: Fraction
    edges: list[Edge]


def critical_loop(problem: Problem) -> Loop:
    """The loop with the highest ratio, which is the iteration bound.

    A lattice has far too many loops to list. So each round only looks for one that is worse than
    the worst so far.
    """
    worst = Loop(Fraction(0), [])
    for component in problem.components:
        members = set(component)
        edges = [x for task in component for x in problem.incoming[task] if x.source in members]
        while loop := _worse_loop(edges, worst.ratio):
            worst = Loop(Fraction(sum(x.cycles for x in loop), sum(x.distance for x in loop)), loop)
    return worst


def _worse_loop(edges: list[Edge], ratio: Fraction) -> list[Edge]:
    """A loop with more than `ratio` cycles for each delay, or an empty list.

    With each edge weighted cycles - ratio · delays, such a loop has a positive sum. The search for
    longest paths (Bellman-Ford) then never settles, and its best edges come to form that loop.
    """
    weights = [x.cycles * ratio.denominator - x.distance * ratio.numerator for x in edges]
    reach = {x.target: 0 for x in edges}
    best: dict[int, Edge] = {}
    changed = True
    while changed:
        changed = False
        for edge, weight in zip(edges, weights, strict=True):
            if reach[edge.source] + weight > reach[edge.target]:
                reach[edge.target] = reach[edge.source] + weight
                best[edge.target] = edge
                changed = True
        if loop := _loop_among(best):
            return loop
    return []


def _loop_among(best: dict[int, Edge]) -> list[Edge]:
    """A loop among these edges, which are one into each task; or an empty list."""
    walks: dict[int, int] = {}
    for start in best:
        task = start
        while task in best and task not in walks:
            walks[task] = start
            task = best[task].source
        if walks.get(task) == start:
            loop = [best[task]]
            while loop[-1].source != task:
                loop.append(best[loop[-1].source])
            return loop[::-1]
    return []


def unit_bounds(problem: Problem) -> dict[str, int]:
    """For each kind, the cycles that its busiest unit needs for one sample."""
    bounds: dict[str, int] = {}
    for task, timing in zip(problem.graph.tasks, problem.timings, strict=True):
        if timing.interval > bounds.get(task.kind, 1):
            bounds[task.kind] = timing.interval
    for kind, tasks, units in problem.pools:
        busy = -(-len(tasks) // units) * problem.timings[tasks[0]].interval
        bounds[kind] = max(bounds.get(kind, 1), busy)
    return bounds


def crowding_bound(problem: Problem, loop: Loop, least: int) -> int:
    """A lower bound on the period, from `least` up, that allows for queueing in the critical loop.

    Fix the start of one task of the loop, the pivot. Every task that shares a loop with it then has
    an earliest and a latest start: a window. If the windows cannot all be served, the period is too
    short.
    """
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
