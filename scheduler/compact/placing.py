"""Gives each bundle a start and a lane, in a schedule that repeats every period.

Bundles are placed one by one, each in the first cycles in which its units are free. That is first
done with no period, so that one sample is all but done before the next begins, which needs the
least hardware. If units then stand idle for long, as in a lattice, whose stages wait for one
another, shorter periods are tried, in which samples overlap.

The cycles in which a resource is taken are the bits of one integer, so a loop of any length is
fitted in a few operations.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Hashable
from typing import NamedTuple

import networkx as nx
import numpy as np

from rlsflow.scheduler.binding.control import repeats_in
from rlsflow.scheduler.compact.bundles import Bundle, Claim
from rlsflow.scheduler.tasks.problem import Pool

_WORTH_OVERLAP = 1.2  # the least gain in speed for which samples are made to overlap
_NEAR_ENOUGH = 1.04  # the search for the period stops within this factor
_ROUNDS = 3  # tries at one period, each starting later whatever read a state too early
_WORTH_A_LANE = 4  # cycles that a bundle would rather wait than leave the lane that feeds it


class Placement(NamedTuple):
    """A period, and for each bundle its start and its lane."""

    period: int
    starts: list[int]
    lanes: list[int]


def place(bundles: list[Bundle], pools: list[Pool], least: int) -> Placement:
    """The fastest placement found. No period under `least` can work."""
    order = Order(bundles, pools)
    apart = _Placer(order, None).run()
    assert apart is not None
    # Try just over the bound, and then halve the gap between what has failed and what would do.
    best, failed = apart, least - 1
    period = math.ceil(least * _NEAR_ENOUGH) - 1
    while period > failed:
        if best is apart and period * _WORTH_OVERLAP > apart.period:
            break
        if found := _Placer(order, period).run():
            best = found
        else:
            failed = period
        limit = int(apart.period / _WORTH_OVERLAP) + 1 if best is apart else best.period
        if limit <= max(failed + 1, failed * _NEAR_ENOUGH):
            break
        period = max(math.isqrt(failed * limit), failed + 1)
    return best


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
        sequence: The bundles by when they could start on free units, and then by urgency. A
            sum is rounded early, to avoid storing it at full width.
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
        ranks = [(0 if x.finishes_a_sum else soonest[i], -onward[i]) for i, x in enumerate(bundles)]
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


class _Placer:
    """One try at a given period; or, with None, at whatever period comes out."""

    def __init__(self, order: Order, period: int | None) -> None:
        self.order, self.period = order, period
        self.bundles, self.pools = order.bundles, order.pools
        self.floors = [x.floor for x in self.bundles]
        self.starts: dict[int, int] = {}
        self.lanes: dict[int, int] = {}
        self.busy: dict[tuple[int, int], int] = defaultdict(int)
        """By (resource, unit), a bit for each cycle in which it is taken; for three periods."""
        self.off_grid = {
            pool: _off_grid(interval, period)
            for pool, interval in {(x.resource, x.cycles) for y in self.bundles for x in y.claims}
            if period and interval > 1
            if 2 * interval * len(self.pools[pool].tasks) > period * self.pools[pool].units
        }
        """A busy iterative unit starts only at multiples of its interval, to leave no gaps."""

    def run(self) -> Placement | None:
        for _ in range(_ROUNDS):
            if not all(map(self._place, self.order.sequence)):
                return None
            tight = {self.order.component[x] for x in self._early_readers()}
            for number in reversed(self.order.sequence):
                if self.bundles[number].elements == 1 or self.order.component[number] in tight:
                    self._delay(number)
            if not (early := self._early_readers()):
                numbers = range(len(self.bundles))
                starts, lanes = ([x[i] for i in numbers] for x in (self.starts, self.lanes))
                return Placement(self.period or self._shortest_period(), starts, lanes)
            for number, start in early.items():
                self.floors[number] = start
            self.starts, self.lanes, self.busy = {}, {}, defaultdict(int)
        return None

    def _earliest(self, number: int) -> int:
        """The first start at which a bundle has all that it reads from those placed so far."""
        period = self.period or 0
        return max(
            [self.floors[number]]
            + [
                self.starts[source] + cycles - age * period
                for (source, age), cycles in self.bundles[number].needs.items()
                if source in self.starts and (period or not age)
            ]
        )

    def _early_readers(self) -> dict[int, int]:
        """The bundles that read a state before it is made, each with a start that would do."""
        pairs = ((x, self._earliest(x)) for x in self.starts) if self.period else ()
        return {x: earliest for x, earliest in pairs if earliest > self.starts[x]}

    def _shortest_period(self) -> int:
        """That in which no resource is needed by two samples at once, and no state comes late."""
        periods = [x.bit_length() - (x & -x).bit_length() + 1 for x in self.busy.values() if x]
        for number, bundle in enumerate(self.bundles):
            for (source, age), cycles in bundle.needs.items():
                if age:
                    periods.append(-((self.starts[number] - self.starts[source] - cycles) // age))
        period = max([1, *periods])
        # With no overlap at all, a delay line needs no spare place, and the control is simpler.
        whole = max((self.starts[i] + x.length for i, x in enumerate(self.bundles)), default=1)
        return max(period, whole) if whole <= period * _NEAR_ENOUGH else period

    def _place(self, number: int) -> bool:
        bundle, earliest = self.bundles[number], self._earliest(number)
        twin, pace = self.order.paces.get(number, (-1, 0))
        if twin in self.starts:
            earliest = max(earliest, self.starts[twin] + pace)
        choices = []
        for rank, lane in enumerate(self._lanes(bundle)):
            if free := self._free(bundle, lane, earliest, self.period):
                start = earliest + (free & -free).bit_length() - 1
                choices.append((start + _WORTH_A_LANE * bool(rank), rank, start, lane))
                if start <= earliest + _WORTH_A_LANE * (not rank):
                    break
        if not choices:
            return False
        *_, self.starts[number], self.lanes[number] = min(choices)
        return self._toggle(number)

    def _lanes(self, bundle: Bundle) -> list[int]:
        """The lanes that a bundle could run in, the best first."""
        if bundle.lane is not None:
            return [bundle.lane]
        count = max(self.pools[x.resource].units for x in bundle.claims if x.resource >= 0)
        if count == 1:
            return [0]
        feeds = [
            (self.starts[x], self.lanes[x])
            for x, age in bundle.needs
            if not age and self.bundles[x].lane is None
        ]
        _, lane = max(feeds, default=(0, 0))
        return [(lane + x) % count for x in range(count)]

    def _delay(self, number: int) -> None:
        """Move a bundle up to its readers, if it only prepares something for a feedback loop.

        It then reads its state later, which shortens the loop, and its result waits less.
        """
        readers, component = self.order.readers[number], self.order.component
        is_in_loop = any(component[x] == component[number] and not age for x, age, _ in readers)
        if not is_in_loop or self.bundles[number].finishes_a_sum:
            return
        start, period = self.starts[number], self.period or 0
        latest = min(
            self.starts[x] - cycles + age * period
            for x, age, cycles in readers
            if x != number and (period or not age)
        )
        if latest > start:
            self._toggle(number)
            first = max(start, latest - period + 1) if period else start
            free = self._free(self.bundles[number], self.lanes[number], first, latest - first + 1)
            self.starts[number] = first + free.bit_length() - 1
            self._toggle(number)

    def _key(self, claim: Claim, lane: int) -> tuple[int, int]:
        resource = claim.resource
        return resource, lane % self.pools[resource].units if resource >= 0 else lane

    def _free(self, bundle: Bundle, lane: int, first: int, count: int | None) -> int:
        """A bit for each of `count` starts from `first` on, set where the bundle fits."""
        blocked, aligned = 0, False
        for claim in bundle.claims:
            at = (first + claim.offset) % self.period if self.period else first + claim.offset
            if claim.resource in self.off_grid and not aligned:
                blocked, aligned = blocked | self.off_grid[claim.resource] >> at, True
            taken = self.busy[self._key(claim, lane)] >> at
            blocked |= _smeared(_smeared(taken, claim.cycles, 1), claim.times, bundle.stride)
        return ~blocked if count is None else ~blocked & (1 << count) - 1

    def _toggle(self, number: int) -> bool:
        """Book a bundle's resources, or free them. False if it would collide with itself."""
        bundle, period = self.bundles[number], self.period
        own: dict[tuple[int, int], int] = defaultdict(int)
        for claim in bundle.claims:
            key, at = self._key(claim, self.lanes[number]), self.starts[number] + claim.offset
            bits = ((1 << claim.cycles) - 1) * _comb(claim.times, bundle.stride)
            if period:
                if bits >> period:
                    return False
                bits <<= at % period
                bits = (bits | bits >> period) & (1 << period) - 1
                if own[key] & bits and claim.resource >= 0:
                    return False
            own[key] |= bits if period else bits << at
        for key, bits in own.items():
            self.busy[key] ^= bits | bits << period | bits << 2 * period if period else bits
        return True


def _off_grid(interval: int, period: int) -> int:
    """For two periods, a bit for each cycle that does not begin one of their whole intervals."""
    starts = _comb(period // interval, interval)
    return ~(starts | starts << period)


def _comb(times: int, step: int) -> int:
    """So many bits, each `step` above the last."""
    return ((1 << times * step) - 1) // ((1 << step) - 1) if times > 1 else times


def _smeared(bits: int, times: int, step: int) -> int:
    """Bit i is set if any of the bits i, i + step, ... is, for `times` of them."""
    done = 1
    while done < times:
        more = min(done, times - done)
        bits |= bits >> more * step
        done += more
    return bits
