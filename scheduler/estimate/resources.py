"""The size and the clock of a scheduled design on its device."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass

from rlsflow.hwmodels.devices import RESOURCES, area, families, fullness
from rlsflow.hwmodels.units.bits import LogicPath
from rlsflow.hwmodels.units.costs import longest
from rlsflow.scheduler.compact.schedule import CompactSchedule
from rlsflow.scheduler.estimate.cells import Cells
from rlsflow.scheduler.estimate.compact import add_compact
from rlsflow.scheduler.estimate.registers import add_registers
from rlsflow.scheduler.timing.schedule import Schedule

# A compact design is chosen to just reach a rate, so its clock must not be promised too high.
_CAUTION = 0.97


@dataclass(frozen=True)
class Footprint:
    """What a schedule takes on its device, and how fast it runs there.

    `inventory` and `paths` are what is priced, and the rest is the result. `by_block` charges a
    shared unit, with its multiplexers, to its kind rather than to a block.
    """

    inventory: Counter[str]
    paths: set[LogicPath]
    resources: dict[str, int]
    by_block: dict[str, dict[str, int]]
    clock_mhz: float
    samples_per_second: float
    shares: dict[str, float]
    fullness: float
    area: float

    @property
    def bulk(self) -> float:
        """The sum of its shares of all resources, so that none is spent freely.

        RAM counts a quarter, since it is there to save logic.
        """
        return sum(x / 4 if name == "ram" else x for name, x in self.shares.items())


def footprint(schedule: Schedule) -> Footprint:
    """Price all that a schedule is made of."""
    device = schedule.problem.hardware.target
    family = families()[device.family]
    cells = Cells(family.least_product)
    if isinstance(schedule, CompactSchedule):
        add_compact(cells, schedule)
    else:
        add_registers(cells, schedule)
    owners, paths = cells.count()
    paths.add(LogicPath(enables=1))
    total = sum(owners.values(), Counter[str]())
    by_block = {name: family.resources(inventory) for name, inventory in owners.items()}
    resources = {key: sum(x[key] for x in by_block.values()) for key in RESOURCES}
    clock = 1e3 / family.period(paths, total)
    if isinstance(schedule, CompactSchedule):
        clock *= _CAUTION
    rate = clock * 1e6 / schedule.cycles_per_sample
    taken = device.shares(resources), fullness(device, resources), area(device, resources)
    return Footprint(total, longest(paths), resources, by_block, clock, rate, *taken)
