"""Lower bounds on the cycles a sample: from loops, and from units."""

from __future__ import annotations

from fractions import Fraction
from typing import NamedTuple

from rlsflow.scheduler.timing.problem import Edge, Problem


class Loop(NamedTuple):
    """The loop with the most cycles for each delay in it."""

    ratio: Fraction
    edges: list[Edge]


def critical_loop(problem: Problem) -> Loop:
    """The exact iteration bound. No loop is ever enumerated: each round finds a worse one."""
    worst = Loop(Fraction(0), [])
    for component in problem.components:
        members = set(component)
        edges = [x for task in component for x in problem.incoming[task] if x.source in members]
        while loop := _worse_loop(edges, worst.ratio):
            worst = Loop(Fraction(sum(x.cycles for x in loop), sum(x.distance for x in loop)), loop)
    return worst


def _worse_loop(edges: list[Edge], ratio: Fraction) -> list[Edge]:
    """Bellman-Ford on cycles - ratio · distance; a loop among the best edges is a worse one."""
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
