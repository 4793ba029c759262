"""Chooses a design for each part of a netlist with several rates.

A part has the cycles of its rate's whole period, and gets the smallest design that keeps within
them. It is made faster only where its latency would hold up a loop, or the fast side.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property

from rlsflow.graphs.errors import ParameterError, ScheduleError
from rlsflow.graphs.netlist import Netlist
from rlsflow.graphs.notices import say, warn
from rlsflow.hwmodels.devices import families
from rlsflow.hwmodels.hardware import Hardware
from rlsflow.hwmodels.units.logic import LogicPath
from rlsflow.scheduler.binding.system import System
from rlsflow.scheduler.compact.building import compact_design
from rlsflow.scheduler.compact.problem import compact_problem
from rlsflow.scheduler.estimate.bottleneck import in_mhz, per_second, shares_in_words
from rlsflow.scheduler.estimate.foldings import (
    CompactFoldings,
    Loads,
    Sizer,
    described,
    fits_easily,
    in_registers,
    loads_of,
    units_for,
    unshared,
)
from rlsflow.scheduler.estimate.loads import limit_in_words
from rlsflow.scheduler.estimate.schedule import (
    MultirateSchedule,
    Schedule,
    as_schedule,
    binding_of,
    footprint,
)
from rlsflow.scheduler.tasks.problem import Cutting, PartOf, Problem, lowered

_GROWTH = 1.5  # from one period that is tried to the next
_TRIES = 8  # to bring a late part in time


def at_several_rates(netlist: Netlist, hardware: Hardware, size_of: Sizer) -> MultirateSchedule:
    """The fastest design that fits; or with a `rate`, the smallest that reaches it."""
    if hardware.streams > 1:
        raise ParameterError(
            f"{netlist.name} has several rates, so streams cannot take turns in it; make the "
            "signals the elements of vectors, or build a core for each"
        )
    search = _Search(netlist, hardware, size_of)
    if hardware.rate:
        return search.for_rate(hardware.rate)
    found = search.at(1)
    if hardware.units is not None:
        return found
    found = search.at(found.system.period) if found.system.period > 1 else found
    return search.fitted(found) if hardware.device else found


class _Search:
    def __init__(self, netlist: Netlist, hardware: Hardware, size_of: Sizer) -> None:
        self.netlist, self.hardware, self.size_of = netlist, hardware, size_of
        self._parts: dict[tuple[tuple[int, int], ...], list[_PartDesigns]] = {}

    def for_rate(self, rate: float) -> MultirateSchedule:
        """The clock is known only once the parts are, so it starts with the best that could be."""
        family, cut = families()[self.hardware.target.family], self._designs({})[0].cut
        clock = self.hardware.clock or 1e9 / family.period([LogicPath(adders=1)], Counter())
        frames = rate * cut.program.port_stride / cut.window
        period = max(int(clock / frames), 1)
        while True:
            size = self.size_of(found := self.at(period))
            if size.samples_per_second >= rate and size.area <= 1:
                return found
            if size.area > 1 or period == 1 or found.system.period > period:
                break
            period = max(min(found.system.period - 1, int(size.clock_mhz * 1e6 / frames)), 1)
        size = self.size_of(found := self.fitted(self.at(found.system.period)))
        if size.samples_per_second >= rate:
            return found
        clock_text, whose = in_mhz(found, size), "your" if self.hardware.clock else "its estimated"
        cause = (
            f"{found.cycles_per_sample:g} cycles at {clock_text}, set by {limit_in_words(found)}"
        )
        if found.system.period == 1:
            cause = f"its fastest rate has a sample per clock, and {whose} clock is {clock_text}"
        raise ScheduleError(
            f"{per_second(rate)} is out of reach on {self.hardware.target.name}. The most is "
            f"{per_second(size.samples_per_second)}: {cause}"
        )

    def fitted(self, found: MultirateSchedule) -> MultirateSchedule:
        """That design, or the next slower one that fits the device."""
        tried, period = [(found, self.size_of(found))], found.system.period
        while not fits_easily(tried[-1][1]):
            designs = self._designs({})
            if all(x.is_smallest_in(x.frames * period) for x in designs):
                break
            found = self.at(period := math.ceil(period * _GROWTH))
            if found.parts != tried[-1][0].parts:
                tried.append((found, self.size_of(found)))
        fitting = [x for x in tried if fits_easily(x[1])] or [x for x in tried if x[1].area <= 1]
        if not fitting:
            size = min((x for _, x in tried), key=lambda x: x.area)
            raise ScheduleError(
                f"{self.netlist.name} does not fit {self.hardware.target.name}: its smallest "
                f"folding takes {shares_in_words(size)}, for "
                f"{per_second(size.samples_per_second)}. Try fewer bits, or a larger device"
            )
        return fitting[0][0]

    def at(self, period: int) -> MultirateSchedule:
        """The smallest design with so many cycles a frame; or the nearest to that."""
        leads: dict[int, int] = {}
        best = self._joined(period, leads, {})
        for _ in range(_TRIES):
            further = leads | _further_leads(best.system, period)
            links = (x.cut.links for x in (self._designs(further)[0], best.system))
            if len({tuple(x.lead for x in y) for y in links}) == 1:
                break
            if _shortfall(trial := self._joined(period, further, {}), period) >= _shortfall(
                best, period
            ):
                break
            best, leads = trial, further
        trial, limits = best, dict[int, int]()
        for _ in range(_TRIES):
            late, before = set(_late_parts(trial.system, period)), trial.parts
            limits |= {x: max(int(before[x].cycles_per_sample / _GROWTH), 1) for x in late}
            trial = self._joined(period, leads, limits)
            if all(trial.parts[x].latency_cycles >= before[x].latency_cycles for x in late):
                break
            if _faults(trial, period) < _faults(best, period) and self._fits(trial):
                best = trial
        return best

    def _fits(self, found: Schedule) -> bool:
        return self.hardware.device is None or fits_easily(self.size_of(found))

    def _designs(self, leads: Mapping[int, int]) -> list[_PartDesigns]:
        if (key := tuple(sorted(leads.items()))) not in self._parts:
            cutting, hardware = Cutting(self.netlist, leads), replace(self.hardware, rate=None)
            count = len(cutting.cut(hardware).parts)
            self._parts[key] = [_PartDesigns(PartOf(cutting, x), hardware) for x in range(count)]
        return self._parts[key]

    def _joined(
        self, period: int, leads: Mapping[int, int], limits: Mapping[int, int]
    ) -> MultirateSchedule:
        """`limits` has the most cycles for the parts that cannot take their whole period."""
        designs = self._designs(leads)
        if self.hardware.units is None:
            parts = [x.within(limits.get(i, x.frames * period)) for i, x in enumerate(designs)]
        else:
            parts = [x.on(y) for x, y in zip(designs, _shares(designs, self.hardware), strict=True)]
        given = designs[0].cut, list(map(binding_of, parts)), self.hardware
        found = MultirateSchedule(System(*given), parts)
        if found.system.period < period and _faults(found, period)[1]:  # time is all that it needs
            return MultirateSchedule(System(*given, period), parts)
        return found


def _faults(found: MultirateSchedule, period: int) -> tuple[int, int]:
    """Its cycles a frame, if they are over `period`; and its links that are late despite a lead."""
    return max(found.system.period, period), sum(x.lead > 0 for x in found.system.waits)


def _shortfall(found: MultirateSchedule, period: int) -> tuple[int, int]:
    """The same, with the cycles by which those are late."""
    return _faults(found, period)[0], sum(n for x, n in found.system.waits.items() if x.lead)


def _late_parts(system: System, period: int) -> Iterator[int]:
    yield from (x.source for x in system.waits if x.lead and x.source >= 0)
    if system.loop.ratio > period:
        yield from (x.source for x in system.loop.edges)


def _further_leads(system: System, period: int) -> dict[int, int]:
    """By stride, the samples ahead that slow values would have to be known, to be in time."""
    late = {link: cycles for link, cycles in system.waits.items() if link.lead}
    if (excess := sum(x.cycles - x.distance * period for x in system.loop.edges)) > 0:
        steps = {x[:2] for x in system.loop.edges}
        late |= {x: excess for x in system.links if x.up > 1 and (x.source, x.target) in steps}
    return {
        x.strides[0]: x.lead - (-cycles // (x.strides[0] // system.window * period))
        for x, cycles in late.items()
    }


def _shares(designs: list[_PartDesigns], hardware: Hardware) -> list[dict[str, int]]:
    """Each part's share of the units. No unit serves two parts, so each needs one for each form."""
    shares = [dict[str, int]() for _ in designs]
    for kind, limit in hardware.limits.items():
        forms = {i: sets for i, x in enumerate(designs) if (sets := x.limited.get(kind))}
        work = {i: sum(n * each for n, each in x) / designs[i].frames for i, x in forms.items()}
        counts = {i: len(x) for i, x in forms.items()}
        if (least := sum(counts.values())) > limit:
            warn(f"no unit serves two rates or forms, so there are {least} of {kind}, not {limit}")
        for _ in range(min(limit, sum(n for x in forms.values() for n, _ in x)) - least):
            full = {i for i, x in forms.items() if counts[i] >= sum(n for n, _ in x)}
            counts[max(counts.keys() - full, key=lambda i: work[i] / counts[i])] += 1
        for number, count in counts.items():
            shares[number][kind] = count
    return shares


class _PartDesigns:
    """The designs of one part. Each is built when it is first asked for.

    Attributes:
        frames: The fewest frames from one of its samples to the next.
    """

    def __init__(self, part: PartOf, hardware: Hardware) -> None:
        self.part, self.hardware, self.cut = part, hardware, part.cutting.cut(hardware)
        self.frames = self.cut.parts[part.number].stride // self.cut.window
        self._has_work = any(x.kernel for x in lowered(part, hardware).steps)
        self._is_compact = hardware.memory == "ram" and self._has_work
        self._built: dict[tuple[tuple[str, int], ...], Schedule] = {}

    def on(self, units: Mapping[str, int]) -> Schedule:
        if (key := tuple(units.items())) not in self._built:
            say(f"trying part {self.part.number + 1} on {described(units)}")
            hardware = replace(self.hardware, units=units)
            if self._is_compact:
                self._built[key] = as_schedule(compact_design(compact_problem(self.part, hardware)))
            else:
                self._built[key] = in_registers(self.part, hardware)
        return self._built[key]

    @cached_property
    def limited(self) -> Loads:
        """The loads of the kinds that the user has limited."""
        if not self._is_compact:
            return loads_of(unshared(self.part, self.hardware, self.hardware.limits))
        adders = {"A": 64} if "A" in self.hardware.limits else {}  # else they are no kind of unit
        problem = compact_problem(self.part, replace(self.hardware, units=adders))
        loads: Loads = {}
        for kind, tasks, _ in problem.pools:
            loads.setdefault(kind, []).append((len(tasks), problem.timings[tasks[0]].interval))
        return loads

    @cached_property
    def _apart(self) -> Problem:
        return unshared(self.part, self.hardware)

    @cached_property
    def _compact(self) -> CompactFoldings | None:
        """As with one rate, they are weighed only on a device, or if they are asked for."""
        is_weighed = self.hardware.device and self.hardware.memory == "auto" and self._has_work
        if is_weighed or self._is_compact:
            return CompactFoldings(self.part, self.hardware, lambda x: say(f"trying {x}"))
        return None

    def is_smallest_in(self, period: int) -> bool:
        """Whether more cycles would leave it as it is."""
        if self._compact:
            return self._compact[0][0].cycles_per_sample <= period
        sets = (x for y in loads_of(self._apart).values() for x in y)
        return all(2 * n * each <= period for n, each in sets)

    def within(self, period: int) -> Schedule:
        """The smallest design that takes a sample in so many cycles; or else the fastest."""
        if self.frames == 1 and (
            not self.hardware.device or (period == 1 and not self._is_compact)
        ):
            return self.on({})
        if not self._compact:
            return self._in_registers(period)
        compact, size = self._compact.within(period)
        least = sum(self._compact.least_in_registers.values())
        is_enough = compact.cycles_per_sample <= period
        if self._is_compact or (is_enough and least >= size.shares["lut"] + size.shares["ff"]):
            return compact
        found = self._in_registers(period), compact
        if is_enough and found[0].cycles_per_sample <= period:
            return min(found, key=lambda x: footprint(x).weighted_utilisation)
        return min(found, key=lambda x: x.cycles_per_sample)

    def _in_registers(self, period: int) -> Schedule:
        loads, target = loads_of(self._apart), period
        while (
            self._apart.loop.ratio <= period and target > 1 and (units := units_for(loads, target))
        ):
            if self.on(units).cycles_per_sample <= period:
                return self.on(units)
            target = min(int(target / _GROWTH), self.on(units).cycles_per_sample)
        return self.on({})
