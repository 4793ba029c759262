"""Infers the sample rate of every node, as in synchronous dataflow.

All nodes of one rate are a domain, and the operations in `resampling.py` are the crossings between
those. Time is counted in ticks, which are so short that every rate has a sample in every so many:
its stride. All rates have a sample at tick 0.
"""

from __future__ import annotations

import math
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator
from fractions import Fraction
from typing import NamedTuple

from rlsflow.graphs.errors import GraphError
from rlsflow.graphs.limits import MAX_RATIO, within
from rlsflow.graphs.nodes import Node, at
from rlsflow.graphs.plumbing import GRAPH_OUTPUT, Feedthrough, GraphInput, RateChange, UnitDelay
from rlsflow.graphs.primitives import Random
from rlsflow.graphs.structure import Structure

_SHOWN_STEPS = 7


class Rates(NamedTuple):
    """The rates of a graph.

    Attributes:
        strides: The stride of each node. One that is made of constants alone has none.
        port: The stride of the graph's fastest port.
        period: The ticks after which all rates have a sample together again.
    """

    strides: dict[Node, int]
    port: int = 1
    period: int = 1


def samples_in(start: int, stop: int, stride: int) -> int:
    """How many samples of one rate fall in the ticks from `start` up to `stop`."""
    return (-start // stride) - (-stop // stride)


def rate_in_words(stride: int, port: int) -> str:
    """A rate as a multiple of that of the fastest port, such as "1/4" or "3"."""
    return str(Fraction(port, stride))


def rates_of(structure: Structure) -> Rates:
    """The rates, or an error that says where two of them meet. With one rate it has no strides."""
    changes = [x for x in structure.nodes if isinstance(x.primitive, RateChange)]
    if not changes:
        return Rates({})
    for node in (x for x in changes if _ratio(x) == 1):  # only a damaged file has one
        raise GraphError(f"{structure.paths[node]} has a ratio of 1, and so changes no rate")
    balance = _Balance(structure)
    # Parts that share no signal: their fastest inputs, or else fastest signals, have one rate.
    parts = defaultdict[Node, dict[Node, Fraction]](dict)
    for node in balance.timed:
        root, interval = balance.find(node)
        parts[root][node] = interval
    intervals: dict[Node, Fraction] = {}
    for part in parts.values():
        inputs = [x for node, x in part.items() if type(node.primitive) is GraphInput]
        unit = min(inputs or part.values())
        intervals |= {node: x / unit for node, x in part.items()}
    distinct = {*intervals.values(), *(intervals[x] / _ratio(x) for x in changes)}
    tick = Fraction(math.gcd(*(x.numerator for x in distinct)))
    tick /= math.lcm(*(x.denominator for x in distinct))
    whole = {x: int(x / tick) for x in distinct}
    period = math.lcm(*whole.values())
    within(period, MAX_RATIO, f"the least common multiple of the rate ratios in {structure.name}")
    strides = {node: whole[x] for node, x in intervals.items()}
    ports = (x for x in strides if type(x.primitive) is GraphInput or x.primitive == GRAPH_OUTPUT)
    return Rates(strides, min(map(strides.__getitem__, ports), default=1), period)


def _ratio(node: Node) -> Fraction:
    """The time between a node's samples, over that between its operands'."""
    return node.primitive.ratio if isinstance(node.primitive, RateChange) else _ONE


def _is_control(node: Node, source: Node) -> bool:
    return type(node.primitive) is UnitDelay and source is not node.operands[0][0]


_ONE = Fraction(1)


class _Balance:
    """Solves the balance equations: each read ties the rates of two nodes together.

    Attributes:
        timed: The nodes that have a rate, in the order they were made.
    """

    def __init__(self, structure: Structure) -> None:
        self._structure = structure
        readers = defaultdict[Node, list[Node]](list)
        for node in structure.nodes:
            for source, _ in node.operands:
                readers[source].append(node)
        sources = (GraphInput, UnitDelay, Random, RateChange)
        pending = [x for x in structure.nodes if isinstance(x.primitive, sources)]
        found = set(pending)
        while pending:
            new = [x for x in readers[pending.pop()] if x not in found]
            found.update(new)
            pending += new
        self.timed = dict.fromkeys(x for x in structure.nodes if x in found)
        self._parents: dict[Node, tuple[Node, Fraction]] = {}
        made = {node: place for place, node in enumerate(self.timed)}

        def turn(read: tuple[Node, Node]) -> tuple[bool, int, int]:
            """The order of the user's code, where a loop is closed last; and then the controls."""
            return _is_control(*read), max(made[x] for x in read), -made[read[0]]

        reads = [(node, x) for node in self.timed for x, _ in node.operands if x in self.timed]
        self._tied = defaultdict[Node, list[Node]](list)
        for node, source in sorted(reads, key=turn):
            self._tie(node, source)
            self._tied[node].append(source)

    def find(self, node: Node) -> tuple[Node, Fraction]:
        """A node that stands for all that are tied to this one; and its interval over that's."""
        trail = []
        while node in self._parents:
            trail.append(node)
            node = self._parents[node][0]
        interval = _ONE
        for passed in reversed(trail):
            own = self._parents[passed][1]
            interval = interval if own is _ONE else interval * own
            self._parents[passed] = node, interval
        return node, interval

    def _tie(self, node: Node, source: Node) -> None:
        (root, own), (other, given) = self.find(node), self.find(source)
        wanted = given if (ratio := _ratio(node)) is _ONE else given * ratio
        if root is not other:
            self._parents[root] = other, wanted if own is _ONE else wanted / own
        elif own != wanted:
            raise self._conflict(node, source, wanted / own)

    def _conflict(self, node: Node, source: Node, slower: Fraction) -> GraphError:
        """The error for a `source` whose samples are `slower` times as far apart as `node`'s."""
        paths, rates = self._structure.paths, (Fraction(1), 1 / slower)
        own, given = (x / max(rates) for x in rates)
        is_late = type(node.primitive) in (UnitDelay, Feedthrough)
        if _is_control(node, source):
            return GraphError(
                f"the state {paths[node]} has rate {own}{at(node.location)}, and its enable or "
                f"reset has rate {given}: {self._spelt(self._origin(source))}\nA control acts on "
                "states of its own rate, so the states of each rate need a control of their own"
            )
        if is_late and (loop := self._route(source, [node])):
            return GraphError(
                f"the rates in this loop do not balance{at(node.location)}:\n"
                f"  {self._spelt([*loop, node])}\n"
                f"{paths[node]} has rate {own}, and what comes back to it has rate {given}. "
                f"Put {_remedy(slower)} in the loop"
            )
        first = node if is_late or not self._tied[node] else self._tied[node][0]
        routes = [self._origin(x) for x in (first, source)]
        text = (
            f"signals of different rates meet at {paths[node]}{at(node.location)}:\n"
            f"  rate {own}: {self._spelt(routes[0])}\n  rate {given}: {self._spelt(routes[1])}\n"
        )
        for (start, *_), other, ratio in ((routes[0], given, slower), (routes[1], own, 1 / slower)):
            if type(start.primitive) is UnitDelay and (reader := self._meeting(start)):
                text += (
                    f"{paths[start]} has its rate from {paths[reader]}{at(reader.location)}. If it "
                    f"is to have rate {other}, put {_remedy(ratio)} on it there. Otherwise:\n"
                )
        return GraphError(
            f"{text}Put {_remedy(1 / slower)} on the first, or {_remedy(slower)} on the second"
        )

    def _meeting(self, state: Node) -> Node | None:
        """The first node at which what is made of a state alone meets another signal."""
        own = {state}
        for node in (x for x in self.timed if not own.isdisjoint(self._tied[x])):
            if not own.issuperset(self._tied[node]):
                return node
            own.add(node)
        return None

    def _route(self, end: Node, starts: Iterable[Node]) -> list[Node]:
        """The shortest way from any of `starts` to `end`, by the reads so far; or else nothing."""
        goals, queue = set(starts), deque([end])
        following: dict[Node, Node | None] = {end: None}
        while queue and queue[0] not in goals:
            node = queue.popleft()
            queue += (new := [x for x in self._tied[node] if x not in following])
            following |= dict.fromkeys(new, node)
        route = [queue[0]] if queue else []
        while route and (after := following[route[-1]]):
            route.append(after)
        return route

    def _origin(self, node: Node) -> list[Node]:
        """The way to a node from the nearest input or source, or else rate change, or State."""
        for kinds in ((GraphInput, Random), RateChange, UnitDelay):
            starts = (x for x in self.timed if isinstance(x.primitive, kinds))
            if route := self._route(node, starts):
                return route
        return [node]

    def _spelt(self, route: list[Node]) -> str:
        def steps() -> Iterator[str]:
            for node in route:
                if isinstance(node.primitive, RateChange):
                    yield f"{self._structure.paths[node]} by {node.primitive.factor}"
                elif node.name or node in (route[0], route[-1]):
                    yield self._structure.paths[node]

        shown = list(steps())
        if len(shown) > _SHOWN_STEPS:
            shown[3:-3] = ["..."]
        return " -> ".join(shown)


def _remedy(slower: Fraction) -> str:
    """The operations that make a signal's rate `slower` times higher."""
    up, down = slower.numerator, slower.denominator
    text = f"rf.repeat(..., {up})" if up > 1 else "..."
    return f"rf.downsample({text}, {down})" if down > 1 else text
