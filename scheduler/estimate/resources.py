"""The size and the clock of a scheduled design on its device."""

from __future__ import annotations

from collections import Counter, defaultdict
from dataclasses import dataclass

from rlsflow.hwmodels.devices import RESOURCES, families
from rlsflow.hwmodels.units.bits import LogicPath
from rlsflow.hwmodels.units.costs import inventory_of, longest, mux_path, paths_of
from rlsflow.scheduler.compact.schedule import CompactSchedule
from rlsflow.scheduler.estimate.compact import Owners, compact_parts
from rlsflow.scheduler.timing.connections import Connections
from rlsflow.scheduler.timing.schedule import TOP_LEVEL, Schedule

# A compact design is chosen to just reach a rate, so its clock must not be promised too high.
_CAUTION = 0.95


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

    @property
    def area(self) -> float:
        """The share of the device's scarcest resource."""
        return max(self.shares.values())

    @property
    def bulk(self) -> float:
        """The sum of its shares of all resources, so that none is spent freely.

        RAM counts a quarter, since it is there to save logic.
        """
        return sum(x / 4 if name == "ram" else x for name, x in self.shares.items())


def footprint(schedule: Schedule) -> Footprint:
    """Price all that a schedule is made of."""
    owners, paths = (
        compact_parts(schedule) if isinstance(schedule, CompactSchedule) else _parts(schedule)
    )
    device = schedule.problem.hardware.target
    family = families()[device.family]
    total = sum(owners.values(), Counter[str]())
    by_block = {name: family.resources(inventory) for name, inventory in owners.items()}
    resources = {key: sum(x[key] for x in by_block.values()) for key in RESOURCES}
    clock = 1e3 / family.period(paths, total)
    if isinstance(schedule, CompactSchedule):
        clock *= _CAUTION
    rate = clock * 1e6 / schedule.cycles_per_sample
    return Footprint(
        total, longest(paths), resources, by_block, clock, rate, device.shares(resources)
    )


def _parts(schedule: Schedule) -> tuple[Owners, set[LogicPath]]:
    """The units, their multiplexers, the registers between them, and the controller."""
    connections = Connections(schedule)
    graph, hardware = schedule.problem.graph, schedule.problem.hardware
    owners: Owners = defaultdict(Counter)
    paths = {LogicPath(gates=2)}  # the enable

    def owner(task: int) -> Counter[str]:
        return owners[schedule.top_block(task)]

    for unit, circuit in connections.circuits.items():
        tasks = schedule.tasks_by_unit[unit]
        inventory = owners[f"(shared {unit[0]})"] if len(tasks) > 1 else owner(tasks[0])
        inventory.update(inventory_of(circuit))
        paths |= paths_of(circuit)
        for place, feeds in enumerate(connections.feeds[unit]):
            if len(feeds) > 1:
                varying = sum(source.what != "constant" for source in feeds)
                inventory["mux"] += max(varying, 1) * len(circuit.used[place])
                paths.add(mux_path(len(feeds)))
    makers = schedule.problem.makers
    for (net, _), bits in connections.registers.items():
        (owner(makers[net][0]) if net in makers else owners[TOP_LEVEL])["flop"] += len(bits)
    # A state holds its value in an empty frame. That is only a clock enable, unless streams take
    # turns or its next value is read before the register: then it takes a multiplexer.
    for net in connections.delays if hardware.streams > 1 else connections.bypassed:
        owner(makers[net][0])["select"] += graph.spans[net].bits
    period, turns = schedule.cycles_per_sample, (hardware.streams - 1).bit_length()
    enables = len({schedule.made(net) % period for net, _ in connections.registers})
    enables += len({cycle for _, cycle in connections.delays.values()})
    # The one-hot phase ring, the valid chain and the turn counter; and a gate for each enable.
    owners["(controller)"].update(
        flop=period * (period > 1) + connections.valid_depth + turns, gate=enables + turns + 3
    )
    return owners, paths
