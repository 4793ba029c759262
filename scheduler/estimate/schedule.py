"""A binding as users see it: the Schedule, and its size and clock on its device."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, cast

from rlsflow.graphs.collector import collector_paused
from rlsflow.graphs.display import Shown
from rlsflow.graphs.errors import plural
from rlsflow.hwmodels.devices import RESOURCES, area, families, fullness
from rlsflow.hwmodels.hardware import Hardware
from rlsflow.hwmodels.lowering.counts import KINDS, OPERATOR_KINDS, operators_in
from rlsflow.hwmodels.rtl.counting import Paths, inventories, memories_of, slowest_paths
from rlsflow.hwmodels.rtl.module import Module
from rlsflow.hwmodels.units.splitting import LOGIC
from rlsflow.scheduler.binding.binding import Binding, Timetable
from rlsflow.scheduler.binding.controller import has_memory
from rlsflow.scheduler.binding.layout import CoreLayout
from rlsflow.scheduler.binding.rtl import components_of
from rlsflow.scheduler.binding.system import BoundDesign, Interface, System, interface_of
from rlsflow.scheduler.tasks.loops import Loop


@dataclass(frozen=True)
class Footprint:
    """What a schedule takes on its device, and how fast it runs there.

    `inventory` and `paths` are what is priced, and the rest is the result. `by_block` charges a
    shared unit, with its multiplexers, to its kind rather than to a block. `clock_mhz` is the
    user's clock, if they gave one, and otherwise `estimated_mhz`.
    """

    inventory: Counter[str]
    paths: Paths
    resources: dict[str, int]
    by_block: dict[str, dict[str, int]]
    memories: list[dict[str, Any]]
    estimated_mhz: float
    clock_mhz: float
    samples_per_second: float
    shares: dict[str, float]
    fullness: float
    area: float

    @property
    def weighted_utilisation(self) -> float:
        """The sum of its shares of all resources, so that none is spent freely.

        RAM counts a quarter, since it is there to save logic.
        """
        return sum(x / 4 if name == "ram" else x for name, x in self.shares.items())


@collector_paused()
def priced(module: Module, design: Schedule) -> Footprint:
    """The footprint of the `module` that was made from a design."""
    device, period = design.hardware.target, design.cycles_per_sample
    family = families()[device.family]
    owners, paths = inventories(module, family.least_product), slowest_paths(module)
    total = sum(owners.values(), Counter[str]())
    by_block = {name: family.resources(inventory) for name, inventory in owners.items()}
    resources = {key: sum(x[key] for x in by_block.values()) for key in RESOURCES}
    estimated, given = 1e3 / family.period(paths, total), design.hardware.clock
    clocks = (
        (estimated, given / 1e6, given / period)
        if given
        else (estimated, estimated, estimated * 1e6 / period)
    )
    taken = device.shares(resources), fullness(device, resources), area(device, resources)
    memories = [
        {"name": x.name, "in": x.mapping.style, "blocks": x.mapping.inventory["ram"]}
        | {"words": x.depth, "bits": len(x.output), "holds": list(x.holds)}
        for component in module.components
        for x in memories_of(module, component)
    ]
    memories.sort(key=lambda x: str(x["name"]).startswith("program"))
    return Footprint(total, paths, resources, by_block, memories, *clocks, *taken)


@dataclass(repr=False)
class Schedule(Timetable, Shown):
    """When, and on which unit, each task of a design runs. `schedule` returns one.

    A task is one scalar operation, and a net is one word between tasks; both are known by number.
    Cycles count from the one in which a sample enters. `rlsflow inspect --level schedule` prints
    all tasks, and `gantt` plots them.

    A design with several rates has `parts`, each of one rate and with a Schedule of its own. The
    whole has no tasks; its cycles are those of its fastest port, and its latency is that of its
    fastest outputs.

    Attributes:
        problem: The tasks, their timing and the hardware.
        cycles_per_sample: The period: a sample enters every so many cycles.
        latency_cycles: The cycles from a sample's entry to its outputs.
        starts: For each task, the cycle in which it starts.
        binding: For each task, its unit, as (kind, number).
    """

    _whole: Binding = field(compare=False)

    @property
    def hardware(self) -> Hardware:
        """The hardware that it is made for."""
        return face_of(self).hardware

    @property
    def parts(self) -> list[Schedule]:
        """The schedule of each part, the fastest rate first. With one rate that is just itself."""
        return [self]

    @property
    def loop(self) -> Loop:
        """The feedback loop with the most cycles for each delay. Its `ratio` is that number."""
        return self.problem.loop

    @property
    def lower_bound(self) -> int:
        """Cycles a sample that no schedule on these units can beat."""
        return max(self._whole.least_period, math.ceil(self.loop.ratio))

    @cached_property
    def depths(self) -> dict[int, int]:
        """For each net that is read, the length of a chain of registers that would hold it."""
        depths: dict[int, int] = {}
        for net, cycle, _ in self.reads():
            if net not in self.problem.graph.constants:
                least = depths.get(net, self.problem.distance(net))
                depths[net] = max(least, self.stage(net, cycle))
        return depths

    @property
    def registers(self) -> dict[str, int]:
        """Words in registers: "state" for the delays, and "pipeline" for those that wait."""
        registers = self._whole.storage.registers
        states = sum(x.initial is not None for x in registers)
        return {"state": states, "pipeline": len(registers) - states}

    @property
    def memories(self) -> list[dict[str, Any]]:
        """The RAMs and ROMs, with the tables that are in block RAM.

        Each has a "name"; is "in" "block RAM", "LUT RAM" or "logic"; takes so many "blocks"; has so
        many "words" of so many "bits"; and "holds" a list of paths, where * is any number.
        """
        return self._footprint.memories if has_memory(self._whole) else []

    @property
    def reset_cycles(self) -> int:
        """The cycles after a reset before a sample can enter, in which RAM is made ready."""
        return face_of(self).reset_cycles

    @cached_property
    def _footprint(self) -> Footprint:
        return priced(components_of(design_of(self)), self)

    @property
    def units(self) -> dict[str, int]:
        """Units in use, by kind. Outside G, R and C, each unshared A, M, D or Q counts as one."""
        counts = Counter(kind for kind, _ in self.tasks_by_unit)
        for task in (self.problem.graph.tasks[x[0]] for x in self.tasks_by_unit.values()):
            if task.kind == LOGIC:
                counts.update({k: operators_in(task.routine)[k] for k in OPERATOR_KINDS})
        return {kind: counts[kind] for kind in KINDS if counts[kind]}

    @property
    def utilisation(self) -> dict[str, float]:
        """The share of cycles in which a unit of each kind is taken up."""
        busy = self.problem.busy_cycles(dict.fromkeys(range(len(self.starts)), 1))
        return {kind: busy[kind] / (n * self.cycles_per_sample) for kind, n in self.units.items()}

    def __repr__(self) -> str:
        units = ", ".join(f"{count} {kind}" for kind, count in self.units.items())
        return (
            f"<Schedule of {face_of(self).program.name}: "
            f"{plural(self.cycles_per_sample, 'cycle')} a sample, "
            f"latency {self.latency_cycles}, on {units or 'no units'}>"
        )


class MultirateSchedule(Schedule):
    """The Schedule of a System. What concerns tasks is only in its parts."""

    def __init__(self, system: System, parts: Sequence[Schedule]) -> None:
        self.system, self._parts, face = system, list(parts), system.interface
        self.cycles_per_sample = cast(int, face.cycles_of(face.program.port_stride))
        self.latency_cycles = face.outputs[0].latency

    def __getattr__(self, name: str) -> Any:
        hint = ": it has several rates, so ask each of its `parts`" if name[0] != "_" else ""
        raise AttributeError(f"this Schedule has no {name!r}{hint}")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, MultirateSchedule) and self.parts == other.parts

    @property
    def parts(self) -> list[Schedule]:
        return self._parts

    @property
    def strides(self) -> list[int]:
        return [x.stride for x in self.system.cut.parts]

    @property
    def lower_bound(self) -> int:
        window, pairs = self.system.window, zip(self.parts, self.strides, strict=True)
        period = max(-(-x.lower_bound // (stride // window)) for x, stride in pairs)
        period = max(period, math.ceil(self.system.loop.ratio))  # with these parts' latencies
        return period * self.system.cut.program.port_stride // window

    @property
    def registers(self) -> dict[str, int]:
        total = sum((Counter(x.registers) for x in self.parts), Counter[str]())
        for link, fifo in self.system.fifos.items():
            oldest = {x[:2]: x.age for x in sorted(link.words, key=lambda x: x.age)}
            total["state"] += sum(oldest.values()) - link.lead * len(oldest)
            total["pipeline"] += len(link.words) * (fifo.depth if fifo.depth <= 2 else 0)
        return {x: total[x] for x in ("state", "pipeline")}

    @property
    def memories(self) -> list[dict[str, Any]]:
        return self._footprint.memories if self.hardware.is_operator_level else []

    @property
    def units(self) -> dict[str, int]:
        return busy_units((x, 1) for x in self.parts)[0]

    @property
    def utilisation(self) -> dict[str, float]:
        periods = map(self.system.interface.cycles_of, self.strides)
        return busy_units(zip(self.parts, periods, strict=True))[1]


def busy_units(parts: Iterable[tuple[Schedule, float]]) -> tuple[dict[str, int], dict[str, float]]:
    """The units of some parts, and their utilisation if each has a sample in so many cycles."""
    units, busy = Counter[str](), defaultdict[str, float](float)
    for part, period in parts:
        units.update(part.units)
        for kind, share in part.utilisation.items():
            busy[kind] += share * part.units[kind] * part.cycles_per_sample / period
    kinds = [x for x in KINDS if x in units]
    return {x: units[x] for x in kinds}, {x: busy[x] / units[x] for x in kinds}


def as_schedule(design: Binding) -> Schedule:
    times = design.cycles_per_sample, design.latency_cycles, design.starts
    return Schedule(design.problem, *times, design.binding, design)


def binding_of(schedule: Schedule) -> Binding:
    """The whole binding, which is no part of the public surface."""
    return schedule._whole


def design_of(schedule: Schedule) -> BoundDesign:
    """Its binding; or with several rates, the system of them."""
    return schedule.system if isinstance(schedule, MultirateSchedule) else schedule._whole


def strides_of(schedule: Schedule) -> list[int]:
    """That of each of its parts."""
    return schedule.strides if isinstance(schedule, MultirateSchedule) else [1]


def face_of(schedule: Schedule) -> Interface:
    return interface_of(design_of(schedule))


def footprint(schedule: Schedule, layout: CoreLayout | None = None) -> Footprint:
    """That of the design with plain ports; or, given its `layout`, that of the AXI core."""
    if layout is None:
        return schedule._footprint
    return priced(components_of(design_of(schedule), layout), schedule)
