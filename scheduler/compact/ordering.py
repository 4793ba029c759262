"""The order in which bundles are placed, and the pace at which like cells follow one another."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Hashable
from typing import NamedTuple

import networkx as nx
import numpy as np

from rlsflow.scheduler.compact.bundles import Bundle
from rlsflow.scheduler.compact.repeats import repeats_in
from rlsflow.scheduler.timing.sharing import Pool


class Reader(NamedTuple):
    """`bundle` reads what another made `age` samples ago, and must start `cycles` after it."""

    bundle: int
    age: int
    cycles: int


class Order:
    """What is known of the bundles before any is placed.

    Attributes:
        readers: For each bundle, those that read it.
        component: For each bundle, a number that it shares with those on feedback loops with it.
        sequence: The bundles by when they could start on free units, and then by urgency. A tail
            comes as soon as it can, since the wide sum that it reads is dear to store.
        paces: For each bundle in a row of like cells, its twin in the cell before, and the cycles
            by which it is to follow that.
    """

    def __init__(self, bundles: list[Bundle], pools: list[Pool]) -> None:
        self.bundles, self.pools = bundles, pools
        self.readers: list[list[Reader]] = [[] for _ in bundles]
        links: nx.DiGraph[int] = nx.DiGraph()
        links.add_nodes_from(range(len(bundles)))
        for reader, bundle in enumerate(bundles):
            for (source, age), cycles in bundle.needs.items():
                self.readers[source].append(Reader(reader, age, cycles))
                links.add_edge(source, reader)
        components = nx.strongly_connected_components(links)
        self.component = {x: number for number, members in enumerate(components) for x in members}
        # Without the links that close a loop, each bundle can be placed after all that it reads.
        links.remove_edges_from(
            (source, reader)
            for source, reader in list(links.edges)
            if self.component[source] == self.component[reader]
            and (source, 0) not in bundles[reader].needs
        )
        flow = list(nx.topological_sort(links))
        soonest, onward = [0] * len(bundles), [x.length for x in bundles]
        for source in flow:
            for reader, _, cycles in (x for x in self.readers[source] if not x.age):
                soonest[reader] = max(soonest[reader], soonest[source] + cycles)
        for source in reversed(flow):
            for reader, _, cycles in (x for x in self.readers[source] if not x.age):
                onward[source] = max(onward[source], onward[reader] + cycles)
        ranks = [(0 if x.is_tail else soonest[i], -onward[i]) for i, x in enumerate(bundles)]
        self.sequence = list(nx.lexicographical_topological_sort(links, ranks.__getitem__))
        self.paces = self._paces(soonest)

    def _paces(self, soonest: list[int]) -> dict[int, tuple[int, int]]:
        """The pace of a row of cells is the slowest that any chain or any unit sets.

        If all chains of a lattice keep to it, each stage is scheduled as the last was, and so the
        control program can loop.
        """
        kinds: dict[Hashable, int] = {}
        shapes = [
            kinds.setdefault((*x.claims, *((i - j, age) for j, age in x.needs)), len(kinds))
            for i, x in enumerate(self.bundles)
        ]
        paces: dict[int, tuple[int, int]] = {}
        for first, length, times in repeats_in(np.array(shapes)):
            cell, last = range(first, first + length), (times - 1) * length
            claims = [x for i in cell for x in self.bundles[i].claims if x.resource >= 0]
            loads: Counter[int] = Counter()
            for pool, _, cycles, count in claims:
                loads[pool] += cycles * count
            pace = max(
                *(math.ceil((soonest[x + last] - soonest[x]) / (times - 1)) for x in cell),
                *(math.ceil(n / self.pools[x].units) for x, n in loads.items()),
            )
            pace += -pace % max(claims, key=lambda x: loads[x.resource]).cycles
            paces |= {x: (x - length, pace) for x in range(first + length, first + last + length)}
        return paces
