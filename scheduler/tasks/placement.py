"""Decides which part of a design with several rates does each duty.

A rate has several parts only where a signal leaves it and comes back, as in a filter bank. The
fast work after the slow is then a part of its own, and the work before it need not wait.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import combinations
from typing import NamedTuple

import networkx as nx

from rlsflow.hwmodels.lowering.delays import Delayed, Element, Origins, Root

Duty = int | str
"""A step by its first result, a state or a held value by its number, or an output by its name."""


class Home(NamedTuple):
    """A part. Its `level` is the number of rate changes on the longest way to it."""

    stride: int
    level: int


class PartMap:
    """The parts of a program.

    Attributes:
        duties: Those of each part that the outputs need.
        reads: What each part takes from other parts, or from the input ports.
    """

    def __init__(self, origins: Origins) -> None:
        self.origins, self._program = origins, origins.program
        self._homes = _merged(flow := self._flow(), self._levels(flow))
        self.duties = defaultdict[Home, dict[Duty, None]](dict)
        self.reads = defaultdict[Home, dict[Delayed, None]](dict)
        pending = list[Duty](self._program.outputs)[::-1]
        while pending:
            if (home := self._homes.get(duty := pending.pop())) and duty not in self.duties[home]:
                self.duties[home][duty] = None
                for element, origin in self._sources(duty):
                    if origin := origin or self.origin(element, home):
                        self.reads[home][origin] = None
                    pending.append(self._duty(origin.root.owner if origin else element.value))

    def home_of(self, value: int) -> Home | None:
        """None for an input."""
        return self._homes.get(self._duty(value))

    def origin(self, element: Element, home: Home) -> Delayed | None:
        """What a part asks for, to read an element; or None if it has that itself."""
        is_own = element.value in self._program.constants or self.home_of(element.value) == home
        return None if is_own else self.origins.traced(element)

    def slow_origin(self, held: int, place: int) -> Delayed | None:
        """The same for an element of a held value, whose own rate it must have."""
        element, strides = self.origins.elements(held)[place], self._program.strides
        if element.value in self._program.constants:
            return None
        if strides[element.value] == strides[held]:
            return self.origins.traced(element)
        return Delayed(Root(held, Element(held, place)), 0)

    def _duty(self, value: int) -> int:
        maker = self.origins.makers.get(value)
        return maker.results[0] if maker else value

    def _stride(self, duty: Duty) -> int:
        return self._program.strides[self._program.outputs[duty] if isinstance(duty, str) else duty]

    def _sources(self, duty: Duty) -> Iterator[tuple[Element, Delayed | None]]:
        """What a duty reads, but for constants; with its origin, if it has another rate."""
        origins, program = self.origins, self._program
        maker = None if isinstance(duty, str) else origins.makers.get(duty)
        if isinstance(duty, str):
            operands: Iterable[int] = [program.outputs[duty]]
        elif maker:
            operands = maker.operands
        else:
            operands = [origins.states[duty].source if duty in origins.states else duty]
        for operand in operands:
            for place, element in enumerate(origins.elements(operand)):
                if element.value in program.constants:
                    continue
                if maker and not maker.kernel:
                    yield element, self.slow_origin(operand, place)
                else:
                    is_alike = program.strides[element.value] == self._stride(duty)
                    yield element, None if is_alike else origins.traced(element)

    def _flow(self) -> nx.DiGraph[Duty]:
        """The duties that feed the outputs. An edge `is_prompt` if there is no delay on it."""
        inputs, pending = set(self._program.inputs.values()), list[Duty](self._program.outputs)
        flow: nx.DiGraph[Duty] = nx.DiGraph()
        flow.add_nodes_from(pending)
        while pending:
            reads = {
                (self._duty(origin.root.owner), not origin.age)
                if origin
                else (self._duty(element.value), element.value not in self.origins.states)
                for element, origin in self._sources(pending[-1])
            }
            duty = pending.pop()
            for source, is_prompt in sorted(x for x in reads if x[0] not in inputs):
                pending += [] if source in flow else [source]
                flow.add_edge(source, duty, is_prompt=is_prompt)
        return flow

    def _levels(self, flow: nx.DiGraph[Duty]) -> dict[Duty, Home]:
        """Within a loop through several rates, only the reads with no delay count."""
        levels: dict[Duty, int] = {}

        def level_after(sources: Iterable[Duty], duty: Duty, least: int = 0) -> int:
            after = (levels[x] + (self._stride(x) != self._stride(duty)) for x in sources)
            return max([least, *after])

        for loop in reversed(list(nx.strongly_connected_components(flow))):
            base = max(level_after((x for x in flow.pred[y] if x not in loop), y) for y in loop)
            levels |= dict.fromkeys(loop, base)
            if len(set(map(self._stride, loop))) > 1:
                edges = (x for x in flow.subgraph(loop).edges if flow.edges[x]["is_prompt"])
                prompt = nx.DiGraph(edges)
                for duty in nx.topological_sort(prompt):
                    levels[duty] = level_after(prompt.pred[duty], duty, base)
        return {duty: Home(self._stride(duty), level) for duty, level in levels.items()}


def _merged(flow: nx.DiGraph[Duty], homes: dict[Duty, Home]) -> dict[Duty, Home]:
    """Join two parts of one rate, unless a third lies between them."""
    edges = {(homes[a], homes[b], flow.edges[a, b]["is_prompt"]) for a, b in flow.edges}
    into = {x: x for x in homes.values()}
    while True:
        graphs: list[nx.DiGraph[Home]] = [nx.DiGraph(), nx.DiGraph()]
        every, prompt = graphs
        for graph in graphs:
            graph.add_nodes_from(into.values())
            pairs = ((into[a], into[b]) for a, b, x in edges if x or graph is every)
            graph.add_edges_from((a, b) for a, b in pairs if a != b)
        for a, b in combinations(sorted(every), 2):
            ways = prompt if nx.has_path(every, a, b) and nx.has_path(every, b, a) else every
            detours = ((z, y) for x, y in ((a, b), (b, a)) for z in ways.succ[x] if z != y)
            if a.stride == b.stride and not any(nx.has_path(ways, *x) for x in detours):
                into = {x: a if y == b else y for x, y in into.items()}
                break
        else:
            return {duty: into[x] for duty, x in homes.items()}
