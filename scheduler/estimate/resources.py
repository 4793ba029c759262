"""The size and the clock of a scheduled design on its device."""

from __future__ import annotations

from collections import Counter, defaultdict
from dataclasses import dataclass

from rlsflow.hwmodels.devices import families
from rlsflow.hwmodels.units.costs import Path, longest, mux_path, parts_of, paths_of
from rlsflow.scheduler.timing.connections import Connections
from rlsflow.scheduler.timing.schedule import TOP_LEVEL, Schedule


@dataclass(frozen=True)
class Footprint:
    """`by_block` charges a shared unit, with its multiplexers, to its kind rather than a block."""

    parts: Counter[str]
    paths: set[Path]
    resources: dict[str, int]
    by_block: dict[str, dict[str, int]]
    clock_mhz: float
    samples_per_second: float
    shares: dict[str, float]

    @property
    def area(self) -> float:
        """The share of the device's scarcest resource."""
        return max(self.shares.values())


def footprint(plan: Schedule) -> Footprint:
    wiring = Connections(plan)
    graph, hardware = plan.problem.graph, plan.problem.hardware
    owners: dict[str, Counter[str]] = defaultdict(Counter)
    paths = {Path(gates=2)}  # the enable

    def owner(task: int) -> Counter[str]:
        return owners[plan.top_block(task)]

    for unit, circuit in wiring.circuits.items():
        tasks = plan.tasks_by_unit[unit]
        parts = owners[f"(shared {unit[0]})"] if len(tasks) > 1 else owner(tasks[0])
        parts.update(parts_of(circuit))
        paths |= paths_of(circuit)
        for place, feeds in enumerate(wiring.feeds[unit]):
            if len(feeds) > 1:
                varying = sum(source.what != "constant" for source in feeds)
                parts["mux"] += max(varying, 1) * len(circuit.used[place])
                paths.add(mux_path(len(feeds)))
    makers = plan.problem.makers
    for (net, _), bits in wiring.registers.items():
        (owner(makers[net][0]) if net in makers else owners[TOP_LEVEL])["flop"] += len(bits)
    for net in wiring.delays if hardware.streams > 1 else wiring.bypassed:
        owner(makers[net][0])["select"] += graph.spans[net].bits
    period, turns = plan.cycles_per_sample, (hardware.streams - 1).bit_length()
    enables = len({plan.made(net) % period for net, _ in wiring.registers})
    enables += len({cycle for _, cycle in wiring.delays.values()})
    owners["(controller)"].update(
        flop=period * (period > 1) + wiring.valid_depth + turns, gate=enables + turns + 3
    )

    family = families()[hardware.target.family]
    total = sum(owners.values(), Counter[str]())
    by_block = {name: family.resources(parts) for name, parts in owners.items()}
    resources = {key: sum(x[key] for x in by_block.values()) for key in ("lut", "ff", "dsp")}
    clock = 1e3 / family.period(paths, total)
    shares = hardware.target.shares(resources)
    return Footprint(
        total, longest(paths), resources, by_block, clock, clock * 1e6 / period, shares
    )
