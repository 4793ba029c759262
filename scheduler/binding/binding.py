"""The binding: when and on which unit each task runs, where each value waits, and the control."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain, zip_longest
from typing import NamedTuple

from rlsflow.hwmodels.units.pipeline import with_alarms
from rlsflow.scheduler.binding.control import ADDRESS, CHOICE, PULSE, ControlLine, ControlProgram
from rlsflow.scheduler.binding.storage import OUTPUTS, Feed, Sink, Source, Storage, Unit
from rlsflow.scheduler.tasks.graph import DELAY, live_nets
from rlsflow.scheduler.tasks.problem import Problem

TOP_LEVEL = "(top level)"


class OperandRead(NamedTuple):
    """In `cycle`, `sink` reads `net` times 2^`shift`, for the task of that number or an output."""

    sink: Sink
    cycle: int
    net: int
    shift: int
    task: int | None


@dataclass(repr=False)
class Timetable:
    """When, and on which unit, each task runs.

    Attributes:
        problem: The tasks, their timing and the hardware.
        cycles_per_sample: The period: a sample enters every so many cycles.
        latency_cycles: The cycles from a sample's entry to its outputs.
        starts: For each task, the cycle in which it starts.
        binding: For each task, its unit, as (kind, number).
    """

    problem: Problem
    cycles_per_sample: int
    latency_cycles: int
    starts: list[int]
    binding: list[Unit]

    @cached_property
    def _top_depth(self) -> int:
        """A graph that is one block is described by what is inside that."""
        return 1 + (len({x.block.split("/")[0] for x in self.problem.graph.tasks} - {""}) == 1)

    def top_block(self, task: int) -> str:
        """The block that reports charge a task to.

        Args:
            task: The task's number.

        Returns:
            The path of the outermost block around it; one further in, if the graph is a single
            block.
        """
        path = self.problem.graph.tasks[task].block
        return "/".join(path.split("/")[: self._top_depth]) or TOP_LEVEL

    def made(self, net: int) -> int:
        """When a net appears.

        Args:
            net: The net's number.

        Returns:
            The cycle, which is 0 for an input.
        """
        task, offset = self.problem.makers.get(net, (None, 0))
        return 0 if task is None else self.starts[task] + offset

    @cached_property
    def tasks_by_unit(self) -> dict[Unit, list[int]]:
        """For each unit, the numbers of its tasks."""
        tasks: dict[Unit, list[int]] = {}
        for task, unit in enumerate(self.binding):
            tasks.setdefault(unit, []).append(task)
        return tasks

    def stage(self, net: int, cycle: int) -> int:
        """Where a net is to be found when it is read.

        In a register design each net has a chain of registers, which shift once a period.

        Args:
            net: The net's number.
            cycle: The cycle of the read.

        Returns:
            The place in that chain, from 1; or 0 for the net itself.
        """
        return -((self.made(net) - cycle) // self.cycles_per_sample) + self.problem.distance(net)

    def reads(self) -> Iterator[tuple[int, int, str]]:
        """Every read of a net.

        Returns:
            Triples of the net, the cycle, and the path of the task or the name of the output.
        """
        graph = self.problem.graph
        for task, timing, start in zip(graph.tasks, self.problem.timings, self.starts, strict=True):
            for net, at in zip(task.inputs, timing.inputs, strict=True):
                yield net, start + at, task.path
        for name, nets in graph.outputs.items():
            yield from ((net, self.latency_cycles, name) for net in nets)


@dataclass(repr=False)
class Binding(Timetable):
    """All that a scheduler decides.

    Time is cut into frames of one period. A frame carries a sample, or is empty.

    Attributes:
        least_period: A period that the scheduler knows that no schedule can beat.
        storage: The registers, RAMs and multiplexers.
        has_program: Whether a stored program drives the control lines, and not a ring counter.
    """

    least_period: int
    storage: Storage = field(default_factory=Storage)
    has_program: bool = False

    def operands(self) -> Iterator[OperandRead]:
        """Every read by a unit or an output."""
        graph = self.problem.graph
        rows = zip(graph.tasks, self.problem.timings, self.starts, self.binding, strict=True)
        for index, (task, timing, start, unit) in enumerate(rows):
            inputs = zip_longest(task.inputs, timing.inputs, task.shifts, fillvalue=0)
            for place, (net, at, shift) in enumerate(inputs if task.kind != DELAY else ()):
                yield OperandRead((unit, place), start + at, net, shift, index)
        for place, net in enumerate(chain(*graph.outputs.values())):
            yield OperandRead((OUTPUTS, place), self.latency_cycles, net, 0, None)

    @cached_property
    def wires(self) -> dict[int, Source]:
        """The input or unit output on which each net appears. States and constants have none."""
        graph = self.problem.graph
        wires = {x: Source("input", x) for nets in graph.inputs.values() for x in nets}
        for task, unit in zip(graph.tasks, self.binding, strict=True):
            if task.kind != DELAY:
                wires |= {x: Source("unit", i, unit) for i, x in enumerate(task.outputs)}
        return wires

    def frames_by(self, cycle: int) -> int:
        """The frames that have begun before a sample's `cycle`, from its own on."""
        return -(-cycle // self.cycles_per_sample)

    @property
    def last_cycle(self) -> int:
        """The last of a sample's cycles in which the controller must know that it is there."""
        storage = self.storage
        cycles = [x.cycle for ram in storage.rams for x in (*ram.writes, *ram.reads)]
        cycles += [max(x.loads.values()) for x in storage.registers if x.when_empty is not None]
        return max(*cycles, self.latency_cycles, *map(max, self.alarm_cycles.values()), 0)

    @property
    def cycles_to_rest(self) -> int:
        """From a sample's start to the first frame in which nothing is left to do, alarms too."""
        pairs = zip(self.starts, self.problem.circuits, strict=False)
        last = max([self.last_cycle, *(start + x.latency + 1 for start, x in pairs)])
        return (last // self.cycles_per_sample + 1) * self.cycles_per_sample

    def contents(self, nets: Iterable[int]) -> list[str]:
        """The user's names for some nets, in short."""
        return summarised(self.problem.graph.labels[x] for x in nets)

    @cached_property
    def alarm_cycles(self) -> dict[tuple[Unit, int], list[int]]:
        """For each overflow alarm, by its unit and its number there: the cycles that it is for.

        A unit also runs on stale words between its tasks, and an overflow then means nothing.
        """
        problem, cycles = self.problem, defaultdict(list)
        tasks = [i for i, circuit in enumerate(problem.circuits) if circuit.alarms]
        live = live_nets(problem.graph) if tasks else set()
        for task in tasks:
            nets = problem.graph.tasks[task].outputs
            for number, alarm in enumerate(problem.circuits[task].alarms):
                if any(nets[x] in live for x in alarm.outputs):
                    cycles[self.binding[task], number].append(self.starts[task] + alarm.cycle)
        return dict(cycles)

    @cached_property
    def choices(self) -> dict[Sink, dict[Feed, int]]:
        """For each sink, the inputs of its multiplexer, and the number that chooses each."""
        feeds = self.storage.feeds.items()
        orders = ((sink, dict.fromkeys(x[phase] for phase in sorted(x))) for sink, x in feeds)
        return {sink: {x: i for i, x in enumerate(order)} for sink, order in orders}

    @cached_property
    def lines(self) -> dict[str, ControlLine]:
        """The control lines, by name. One named `_frame` says which frame under way is served."""
        period, storage, lines = self.cycles_per_sample, self.storage, dict[str, ControlLine]()

        def add(name: str, kind: str, settings: Iterable[tuple[int, int]], bits: int = 0) -> None:
            by_phase = {cycle % period: value for cycle, value in settings}
            bits = bits or max(by_phase.values()).bit_length()
            lines[name] = ControlLine(kind, bits, tuple(sorted(by_phase.items())))

        def pulse(name: str, cycles: Iterable[int]) -> None:
            add(name, PULSE, ((x, 1) for x in cycles))

        def frame(name: str, cycles: Iterable[int]) -> None:
            add(f"{name}_frame", CHOICE, ((x, self.frames_by(x)) for x in cycles))

        pulse("entering", [0])
        pulse("leaving", [self.latency_cycles])
        for unit, tasks in self.tasks_by_unit.items():
            if self.problem.timings[tasks[0]].interval > 1:
                pulse(f"{unit_name(unit)}_go", (self.starts[x] for x in tasks))
        for (unit, place), codes in self.choices.items():
            if len(codes) > 1:
                chosen = ((phase, codes[x]) for phase, x in storage.feeds[unit, place].items())
                add(f"{unit_name(unit)}_i{place}_from", CHOICE, chosen)
        for number, register in enumerate(storage.registers):
            pulse(f"register{number}_load", register.loads.values())
        for name, ram in zip(storage.ram_names, storage.rams, strict=True):
            if ram.writes:
                pulse(f"{name}_write", (x.cycle for x in ram.writes))
            ports = ("write", ram.writes, ram.outlives_frames), ("read", ram.reads, ram.ring_bits)
            for way, accesses, needs_frame in (x for x in ports if x[1]):
                add(f"{name}_{way}_address", ADDRESS, (x[:2] for x in accesses), ram.address_bits)
                if needs_frame:
                    frame(f"{name}_{way}", (x.cycle for x in accesses))
        for (unit, number), cycles in self.alarm_cycles.items():
            pulse(f"{unit_name(unit)}_alarm{number}", cycles)
            frame(f"{unit_name(unit)}_alarm{number}", cycles)
        return lines

    @cached_property
    def program(self) -> ControlProgram | None:
        return ControlProgram(self.lines, self.cycles_per_sample) if self.has_program else None


def unit_name(unit: Unit) -> str:
    return f"{unit[0]}{unit[1]}"


def with_overflow_alarms(design: Binding) -> Binding:
    """The same design, on units that have alarms."""
    problem = design.problem
    live, circuits = live_nets(problem.graph), list(problem.circuits)
    for tasks in design.tasks_by_unit.values():
        outputs = (problem.graph.tasks[x].outputs for x in tasks)
        uses = frozenset(frozenset(i for i, net in enumerate(x) if net in live) for x in outputs)
        for task in tasks:
            circuits[task] = with_alarms(circuits[task], uses)
    return replace(design, problem=replace(problem, circuits=circuits))


def summarised(labels: Iterable[str]) -> list[str]:
    """Names without their indices, the commonest first. A * stands for numbers that differ."""
    alike: dict[str, list[str]] = defaultdict(list)
    for label in labels:
        name = re.sub(r"(\[\d+\]){0,2}(\.(re|im|\d+))?$", "", label, count=1)
        alike[re.sub(r"\d+", "0", name)].append(name)
    found = []
    for names in sorted(alike.values(), key=len, reverse=True):
        columns = zip(*(re.split(r"(\d+)", x) for x in set(names)), strict=True)
        found.append("".join(x[0] if len(set(x)) == 1 else "*" for x in columns))
    return found
