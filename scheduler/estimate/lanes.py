"""The compact designs of a graph, from one unit of each kind up to many lanes.

Each is made for a period. It has just the units that its load needs in that time, and a kind is
iterative if one iterative unit is enough.
"""

from __future__ import annotations

import math
from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property

from rlsflow.graphs.netlist import Netlist
from rlsflow.hwmodels.devices import families
from rlsflow.hwmodels.hardware import ITERATIVE_KINDS, Hardware, iterative_kinds
from rlsflow.hwmodels.units.bits import LogicPath
from rlsflow.hwmodels.units.costs import inventory_of, paths_of
from rlsflow.hwmodels.units.splitting import LOGIC
from rlsflow.scheduler.compact.building import build
from rlsflow.scheduler.compact.posing import CompactProblem, pose_compact
from rlsflow.scheduler.estimate.folding import Folding, described, fits_easily
from rlsflow.scheduler.estimate.resources import footprint
from rlsflow.scheduler.timing.tasks import DELAY

Loads = dict[str, list[tuple[int, int]]]
"""By kind, the tasks and the interval of each pool."""
_GROWTH = 1.2
_MOST_LANES = 64
_STRIDE_GROWTH = 1.5  # of the steps in which the search goes through the designs
_FUTILE = 3  # designs in a row that gain no speed, after which larger ones are not tried


class CompactFoldings:
    """The designs in order of size. Each is built when it is first asked for."""

    def __init__(self, netlist: Netlist, hardware: Hardware, say: Callable[[str], None]) -> None:
        self.netlist, self.say = netlist, say
        say("a compact design")
        least = replace(hardware, units={}, rate=None, memory="ram", iterative=ITERATIVE_KINDS)
        self.problem = pose_compact(netlist, least)
        self.choices = list(_choices(self.problem, hardware))
        """For each design: the cycles that its busiest unit works, and its hardware."""
        self._built: dict[int, Folding] = {}

    @property
    def built(self) -> list[Folding]:
        return [self._built[x] for x in sorted(self._built)]

    def __getitem__(self, index: int) -> Folding:
        if index not in self._built:
            hardware = self.choices[index][1]
            self.say(f"a compact design on {described(hardware.limits)}")
            if index:
                schedule = build(pose_compact(self.netlist, hardware))
            else:
                schedule = build(replace(self.problem, hardware=hardware))
            self._built[index] = schedule, footprint(schedule)
        return self._built[index]

    def __iter__(self) -> Iterator[Folding]:
        """All that are worth showing: each is faster than those before it."""
        best, futile = 0.0, 0
        for index in range(len(self.choices)):
            schedule, size = self[index]
            futile = 0 if size.samples_per_second > best else futile + 1
            if not futile:
                best = size.samples_per_second
                yield schedule, size
            elif futile == _FUTILE:
                return

    def search(self, rate: float, until_enough: bool) -> None:
        """Build a few that may reach `rate`: up to the first that does, or the last that fits."""

        def is_past(index: int) -> bool:
            size = self[index][1]
            if fits_easily(size):
                return until_enough and size.samples_per_second >= rate
            # On the same units, a design with fewer of them iterative has a shorter program.
            units = [x.units for _, x in self.choices[index : index + 2]]
            return size.area > size.shares["ram"] or units != [units[0]] * 2

        count, stride = len(self.choices), 1.0
        low = bisect_left(self.choices, True, key=lambda x: x[0] * rate <= self.top_clock)
        while low < count and not is_past(high := min(low + int(stride), count) - 1):
            low, stride = high + 1, _STRIDE_GROWTH * stride
        if low < count:
            bisect_left(range(high), True, low, key=is_past)

    @cached_property
    def top_clock(self) -> float:
        """In Hz, a clock that none of the designs is likely to beat: that of the units alone."""
        family = families()[self.problem.hardware.target.family]
        circuits = [self.problem.circuits[x.tasks[0]] for x in self.problem.pools]
        paths = {LogicPath()}.union(*(paths_of(x) for x in circuits if x.timing.interval == 1))
        return 1e9 / family.period(
            paths, Counter(dsp=sum(inventory_of(x)["dsp"] for x in circuits))
        )

    @cached_property
    def least_in_registers(self) -> dict[str, float]:
        """The shares of the device that the states alone would take in registers.

        Each bit has a flip-flop. If a unit reads it, it also has an input of a multiplexer.
        """
        graph, hardware = self.problem.graph, self.problem.hardware
        read = {net for task in graph.tasks if task.kind != DELAY for net in task.inputs}
        bits = {x: graph.spans[x].bits for x in self.problem.origins}
        items = {
            "flop": hardware.streams * sum(bits.values()),
            "mux": sum(bits.get(x, 0) for x in read),
        }
        return hardware.target.shares(families()[hardware.target.family].resources(items))


def _choices(problem: CompactProblem, hardware: Hardware) -> Iterator[tuple[int, Hardware]]:
    """`problem` has every kind iterative. Those that `hardware` makes iterative stay so."""
    loads: Loads = defaultdict(list)
    for kind, tasks, _ in problem.pools:
        loads[kind].append((len(tasks), problem.timings[tasks[0]].interval))
    period = max((n * cycles for x in loads.values() for n, cycles in x), default=1)
    others = loads.pop(LOGIC, []) + loads.pop("A", [])
    # CORDIC passes inside a scan are iterative if R is.
    looping = {**loads, "R": loads.get("R", []) + [x for x in others if x[1] > 1]}
    adding = max((n for n, _ in others), default=0)
    # Lanes come with the named units. If those have little to do, adders must be named instead.
    is_adding = adding > 2 * max((n for x in loads.values() for n, _ in x), default=0)
    last = None
    while period:
        iterative = iterative_kinds(hardware) | {
            kind
            for kind, sets in looping.items()
            if any(x > 1 for _, x in sets) and all(n * x <= period for n, x in sets)
        }
        adders = {"A": [(adding, 1)]} if is_adding and adding > period else {}
        units, busiest = _units(loads | adders, iterative, period)
        if last and max(units.values(), default=0) > _MOST_LANES:
            return
        if last != (last := (units, iterative)):
            kinds = hardware.iterative is True or iterative
            yield busiest, replace(hardware, units=units, rate=None, memory="ram", iterative=kinds)
        period = int(period / _GROWTH)


def _units(loads: Loads, iterative: frozenset[str], period: int) -> tuple[dict[str, int], int]:
    """The units of each kind for these loads in a period, and the most cycles that one works."""
    units, busiest = dict.fromkeys(loads, 0), 1
    for kind, sets in loads.items():
        for tasks, interval in sets:
            cycles = interval if kind in iterative else 1
            count = min(math.ceil(tasks * cycles / period), tasks)
            units[kind] += count
            busiest = max(busiest, math.ceil(tasks / count) * cycles)
    return units, busiest
