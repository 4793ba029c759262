"""Choosing the units, when the user gives a device and leaves them open.

A folding is the design on one set of units: the fewer, the smaller and the slower. They run from a
unit for every task down to one for each form of each kind. Adders are never shared.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

from rlsflow.graphs.errors import ScheduleError
from rlsflow.graphs.netlist import Netlist
from rlsflow.hwmodels.devices import devices
from rlsflow.hwmodels.hardware import Hardware
from rlsflow.hwmodels.lowering.counts import KINDS
from rlsflow.hwmodels.numbers.formats import as_formats
from rlsflow.scheduler.estimate.bottleneck import bottleneck, per_second, shares_in_words
from rlsflow.scheduler.estimate.resources import Footprint, footprint
from rlsflow.scheduler.timing.problem import pose
from rlsflow.scheduler.timing.schedule import Schedule
from rlsflow.scheduler.timing.sharing import variants
from rlsflow.scheduler.timing.solve import solve

Folding = tuple[Schedule, Footprint]
ROUTABLE = 0.8  # of the LUTs and flip-flops; fuller devices often fail to route
_GROWTH = 1.25
# An adder is smaller than the multiplexers that sharing it would take.
_WORTH_SHARING = tuple(kind for kind in KINDS if kind != "A")


def foldings(netlist: Netlist, hardware: Hardware) -> Iterator[Folding]:
    """Fully parallel, and then with just the units that each of a range of periods needs."""

    def folding(units: dict[str, int]) -> Folding:
        schedule = solve(pose(netlist, replace(hardware, units=units, rate=None)))
        return schedule, footprint(schedule)

    parallel = folding({})
    yield parallel
    apart = pose(
        netlist, replace(hardware, units=dict.fromkeys(_WORTH_SHARING, 100_000), rate=None)
    )
    loads = {
        kind: [(len(x), apart.timings[x[0]].interval) for x in variants(apart.graph, kind, True)]
        for kind in _WORTH_SHARING
    }
    longest = max((n * interval for sets in loads.values() for n, interval in sets), default=0)
    # A shared unit's input register makes each loop through it a cycle longer.
    tight = parallel[0].cycles_per_sample + 1
    periods = [tight]
    while periods[-1] < longest:
        periods.append(math.ceil(periods[-1] * _GROWTH))
    seen: list[dict[str, int]] = [{}]
    for period in periods:
        units = {}
        for kind, sets in loads.items():
            count = sum(math.ceil(n / max(period // interval, 1)) for n, interval in sets)
            if count < sum(n for n, _ in sets):
                units[kind] = count
        if units not in seen:
            seen.append(units)
            schedule, size = folding(units)
            yield schedule, size
            if 1 < period <= tight and schedule.cycles_per_sample > schedule.lower_bound:
                periods.append(period // 2)  # a loop waits for units, so spare ones would help


def fits_easily(size: Footprint) -> bool:
    return max(size.shares["lut"], size.shares["ff"]) <= ROUTABLE and size.shares["dsp"] <= 1


def chosen(netlist: Netlist, hardware: Hardware) -> Schedule:
    """The smallest folding that reaches the rate; or, with no rate, the fastest that fits."""
    found = list(foldings(netlist, hardware))
    fitting = [x for x in found if fits_easily(x[1])] or [x for x in found if x[1].area <= 1]
    if not fitting:
        raise _too_large(min(found, key=lambda x: x[1].area))
    schedule, size = max(fitting, key=lambda x: x[1].samples_per_second)
    if hardware.rate is None:
        return schedule
    if enough := [x for x in fitting if x[1].samples_per_second >= hardware.rate]:
        return min(enough, key=lambda x: x[1].area)[0]
    unbounded = max(x[1].samples_per_second for x in found)
    remedy = "only several streams in turn, or a shorter loop, can go faster"
    if unbounded >= hardware.rate:
        remedy = f"a larger device would allow {per_second(unbounded)}"
    raise ScheduleError(
        f"{per_second(hardware.rate)} is out of reach on {hardware.target.name}. The most is "
        f"{per_second(size.samples_per_second)}: {schedule.cycles_per_sample} cycles at "
        f"{size.clock_mhz:.0f} MHz, set by {bottleneck(schedule)}; {remedy}"
    )


def _too_large(smallest: Folding) -> ScheduleError:
    """The error for a design that does not fit at all, with what might help."""
    schedule, size = smallest
    hardware = schedule.problem.hardware
    larger = [x.name for x in devices().values() if max(x.shares(size.resources).values()) <= 1]
    remedies = ["fewer bits"] + ["iterative units"] * (not hardware.iterative)
    if size.shares["dsp"] > 1 and hardware.constant_multipliers == "dsp":
        remedies.append("constant multipliers in logic")
    if as_formats(hardware.number).by_path:
        remedies.insert(0, "one format (size --uniform), so that blocks can share units,")
    program = schedule.problem.graph.program
    if any(program.values[x].type.is_complex for x in program.inputs.values()):
        remedies.append("real data (--real), if yours is not complex")
    return ScheduleError(
        f"{program.name} does not fit {hardware.target.name}: its smallest "
        f"folding takes {shares_in_words(size)}, for {per_second(size.samples_per_second)}. "
        f"Try {' or '.join(remedies)}" + (f"; it would fit {', '.join(larger)}" if larger else "")
    )
