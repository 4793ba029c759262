"""The foldings of a design in registers.

A folding is the design on one set of units: the fewer, the smaller and the slower. They run from a
unit for every task down to one for each form of each kind. Adders are never shared.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

from rlsflow.graphs.netlist import Netlist
from rlsflow.hwmodels.hardware import Hardware
from rlsflow.hwmodels.lowering.counts import KINDS
from rlsflow.scheduler.estimate.resources import Footprint, footprint
from rlsflow.scheduler.timing.problem import pose
from rlsflow.scheduler.timing.schedule import Schedule
from rlsflow.scheduler.timing.sharing import variants
from rlsflow.scheduler.timing.solve import solve

Folding = tuple[Schedule, Footprint]
ROUTABLE = 0.8  # of the logic; fuller devices often fail to route
_GROWTH = 1.25
# An adder is smaller than the multiplexers that sharing it would take.
_WORTH_SHARING = tuple(kind for kind in KINDS if kind != "A")


def foldings(
    netlist: Netlist, hardware: Hardware, say: Callable[[str], None], slowest: float | None = None
) -> Iterator[Folding]:
    """Fully parallel, and then with just the units that each of a range of periods needs.

    Given the `slowest` period that is of use, it skips those that are slower still, and those that
    have more multipliers than the device.
    """
    hardware = replace(hardware, memory="registers")

    def folding(units: dict[str, int]) -> Folding:
        say(f"a design in registers, on {described(units)}")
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
