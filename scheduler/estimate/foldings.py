"""The foldings of a design, of both kinds, among which one is chosen.

A folding is the design on one set of units: the fewer, the smaller and the slower. Register designs
run from a unit for every task down to one for each form of each kind, and never share adders.
Compact designs run from one unit of each kind up to many lanes.
"""

from __future__ import annotations

import math
from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property

from rlsflow.hwmodels.devices import families
from rlsflow.hwmodels.hardware import ITERATIVE_KINDS, Hardware, iterative_kinds
from rlsflow.hwmodels.lowering.counts import KINDS
from rlsflow.hwmodels.units.costs import inventory_of, paths_of
from rlsflow.hwmodels.units.logic import LogicPath
from rlsflow.hwmodels.units.splitting import LOGIC
from rlsflow.scheduler.compact.building import compact_design
from rlsflow.scheduler.compact.problem import CompactProblem, compact_problem
from rlsflow.scheduler.estimate.schedule import Footprint, Schedule, as_schedule, footprint
from rlsflow.scheduler.modulo.building import modulo_problem, register_design, variants
from rlsflow.scheduler.tasks.graph import DELAY
from rlsflow.scheduler.tasks.problem import Problem, Schedulable

Folding = tuple[Schedule, Footprint]
Sizer = Callable[[Schedule], Footprint]
"""What a design is judged by: its own footprint, or that of the core around it."""
ROUTABLE = 0.8  # of the logic; fuller devices often fail to route
_GROWTH = 1.25  # from one period to the next
Loads = dict[str, list[tuple[int, int]]]
"""By kind, the tasks and the interval of each pool."""
_FINE_GROWTH = 1.125  # the same for compact designs
_MOST_LANES = 64
_PATIENCE = 25_000  # tasks, over all the designs built; some seconds' work
_IDLE = 4  # the period over the cycles that the busiest unit works, at which the search ends
_FUTILE = 3  # designs in a row that gain no speed, after which larger ones may be left out
# An adder is smaller than the multiplexers that sharing it would take.
_WORTH_SHARING = tuple(kind for kind in KINDS if kind != "A")


def in_registers(netlist: Schedulable, hardware: Hardware) -> Schedule:
    """The register design. A loop gets a deeper stage only if the rate gains by it."""
    merged = as_schedule(register_design(netlist, hardware))
    if merged.cycles_per_sample > 1 or not (merged.problem.circuits and merged.loop.edges):
        return merged
    size, family = footprint(merged), families()[hardware.target.family]
    # Without that stage there are two cycles or more, which need twice the clock to be as fast.
    needed = size.clock_mhz if hardware.clock else 2 * size.clock_mhz
    most = 1e3 / family.period([LogicPath(adders=1)], size.inventory)
    if size.estimated_mhz < needed <= most and (family.is_timed or not hardware.clock):
        plain = as_schedule(register_design(netlist, hardware, may_lengthen=False))
        other = footprint(plain)
        is_faster = other.samples_per_second > size.samples_per_second
        if other.estimated_mhz >= needed and (hardware.clock or is_faster):
            return plain
    return merged


def unshared(
    netlist: Schedulable, hardware: Hardware, kinds: Iterable[str] = _WORTH_SHARING
) -> Problem:
    """The problem of a register design in which these kinds could be shared, but are not."""
    units = dict.fromkeys(kinds, 100_000)
    return modulo_problem(netlist, replace(hardware, units=units, rate=None))


def loads_of(apart: Problem) -> Loads:
    sets = {x: variants(apart.graph, x, bool(apart.circuits)) for x in apart.hardware.limits}
    return {kind: [(len(x), apart.timings[x[0]].interval) for x in sets[kind]] for kind in sets}


def units_for(loads: Loads, period: int) -> dict[str, int]:
    """The fewest units that could carry these loads in a period, of the kinds that then share."""
    units = {}
    for kind, sets in loads.items():
        count = sum(math.ceil(n / max(period // interval, 1)) for n, interval in sets)
        if count < sum(n for n, _ in sets):
            units[kind] = count
    return units


def foldings(
    netlist: Schedulable,
    hardware: Hardware,
    say: Callable[[str], None],
    slowest: float | None = None,
    size_of: Sizer = footprint,
) -> Iterator[Folding]:
    """The register designs: fully parallel, and then with the units that each period needs.

    Given the `slowest` period that is of use, it skips those that are slower still, and those that
    have more multipliers than the device.
    """
    hardware = replace(hardware, memory="registers")

    def folding(units: dict[str, int]) -> Folding:
        say(f"a design in registers, on {described(units)}")
        schedule = in_registers(netlist, replace(hardware, units=units, rate=None))
        return schedule, size_of(schedule)

    parallel = folding({})
    yield parallel
    loads = loads_of(unshared(netlist, hardware))
    longest = max((n * interval for sets in loads.values() for n, interval in sets), default=0)
    # A shared unit's input register makes each loop through it a cycle longer.
    tight = parallel[0].cycles_per_sample + 1
    periods = [tight]
    while periods[-1] < longest:
        periods.append(math.ceil(periods[-1] * _GROWTH))
    seen: list[dict[str, int]] = [{}]
    for period in periods:
        units = units_for(loads, period)
        is_useless = slowest is not None and (
            period > slowest * _GROWTH**2 or units.get("M", 0) > hardware.target.dsp
        )
        if units not in seen and not is_useless:
            seen.append(units)
            schedule, size = folding(units)
            yield schedule, size
            if 1 < period <= tight and schedule.cycles_per_sample > schedule.lower_bound:
                periods.append(period // 2)  # a loop waits for units, so spare ones would help


def fits_easily(size: Footprint) -> bool:
    return size.fullness <= ROUTABLE and size.area <= 1


def described(units: Mapping[str, int]) -> str:
    return ", ".join(f"{count} {kind}" for kind, count in units.items()) or "unlimited units"


class CompactFoldings:
    """The compact designs in order of size. Each is built when it is first asked for.

    Each is made for a period. It has just the units that its load needs in that time, and a kind is
    iterative if one iterative unit is enough.
    """

    def __init__(
        self,
        netlist: Schedulable,
        hardware: Hardware,
        say: Callable[[str], None],
        size_of: Sizer = footprint,
    ) -> None:
        self.netlist, self.say, self.size_of = netlist, say, size_of
        say("a compact design")
        least = replace(hardware, units={}, rate=None, memory="ram", iterative=ITERATIVE_KINDS)
        self.problem = compact_problem(netlist, least)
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
                problem = compact_problem(self.netlist, hardware)
            else:
                problem = replace(self.problem, hardware=hardware)
            schedule = as_schedule(compact_design(problem))
            self._built[index] = schedule, self.size_of(schedule)
        return self._built[index]

    @property
    def _is_spent(self) -> bool:
        """Whether so much has been built that the rest must be sampled, not tried one by one."""
        return len(self._built) * len(self.problem.graph.tasks) > _PATIENCE

    def _is_saturated(self, index: int) -> bool:
        """Whether a design mostly waits for results, so that more units would not help it."""
        return self[index][0].cycles_per_sample >= _IDLE * self.choices[index][0]

    def __iter__(self) -> Iterator[Folding]:
        """All that are worth showing: each is faster than those before it."""
        best, futile = 0.0, 0
        for index in range(len(self.choices)):
            schedule, size = self[index]
            futile = 0 if size.samples_per_second > best else futile + 1
            if not futile:
                best = size.samples_per_second
                yield schedule, size
            is_dear = self._is_spent or not fits_easily(size)
            if self._is_saturated(index) or (futile >= _FUTILE and is_dear):
                return

    def search(self, rate: float, until_enough: bool) -> None:
        """Build those that may reach `rate`: up to the first that does, or the last that fits.

        More lanes are not always faster, so it goes one by one while it can afford to. After that
        it takes ever longer strides, and then halves the last.
        """

        def is_far_enough(index: int) -> bool:
            size = self[index][1]
            if fits_easily(size):
                is_enough = until_enough and size.samples_per_second >= rate
                return is_enough or self._is_saturated(index)
            # Later designs need more of everything but RAM. That can shrink with the program, which
            # is shorter if the same units are pipelined.
            own, *following = (x.units for _, x in self.choices[index : index + 2])
            return size.area > size.shares["ram"] or following != [own]

        count, stride = len(self.choices), 1
        low = bisect_left(self.choices, True, key=lambda x: x[0] * rate <= self.top_clock)
        while low < count and not is_far_enough(high := min(low + stride, count) - 1):
            low, stride = high + 1, 2 * stride if self._is_spent else 1
        while low < count and low < high:
            middle = (low + high) // 2
            low, high = (low, middle) if is_far_enough(middle) else (middle + 1, high)

    def within(self, period: int) -> Folding:
        """The first that takes a sample in so many cycles; or else the one that comes nearest."""
        count, tried = len(self.choices), list[Folding]()
        first = min(bisect_left(self.choices, True, key=lambda x: x[0] <= period), count - 1)
        index = first
        while index < count:
            tried.append(self[index])
            if self[index][0].cycles_per_sample <= period or self._is_saturated(index):
                break
            index += max(index - first, 1) if self._is_spent else 1
        return min(tried, key=lambda x: x[0].cycles_per_sample)

    @cached_property
    def top_clock(self) -> float:
        """In Hz, a clock that none of the designs is likely to beat: that of the units alone."""
        if self.problem.hardware.clock:
            return self.problem.hardware.clock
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
        if (units, iterative) != last:
            last = units, iterative
            kinds = hardware.iterative is True or iterative
            yield busiest, replace(hardware, units=units, rate=None, memory="ram", iterative=kinds)
        period = int(period / _FINE_GROWTH)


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
