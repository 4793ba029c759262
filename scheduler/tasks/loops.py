"""The feedback loop that limits the period, which is the cycles for each sample.

A loop of 12 cycles with one delay in it allows no period under 12, however many units there are.
That is the iteration bound.
"""

from __future__ import annotations

from fractions import Fraction
from typing import NamedTuple


class Edge(NamedTuple):
    """Task `target` reads from task `source`, through `distance` delays.

    So start[target] ≥ start[source] + cycles - distance · period.
    """

    source: int
    target: int
    cycles: int
    distance: int


class Loop(NamedTuple):
    """A feedback loop. `ratio` is its cycles for each delay in it."""

    ratio: Fraction
    edges: list[Edge]


def critical_loop(components: list[list[int]], incoming: list[list[Edge]]) -> Loop:
    """The loop with the highest ratio, which is the iteration bound.

    A lattice has far too many loops to list. So each round only looks for one that is worse than
    the worst so far.
    """
    worst = Loop(Fraction(0), [])
    for component in components:
        members = set(component)
        edges = [x for task in component for x in incoming[task] if x.source in members]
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
