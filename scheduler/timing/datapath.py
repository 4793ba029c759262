"""A clocked model of the scheduled datapath, in which values really pass through registers.

Time is cut into frames of one period; a frame carries a sample, or is empty. Each word is tagged
with its frame, so reading the wrong register or at the wrong time is an error, not a wrong value.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import Counter, defaultdict, deque
from collections.abc import Hashable, Iterable, Mapping
from itertools import groupby
from typing import NamedTuple

import networkx as nx

from rlsflow.graphs.errors import ScheduleError
from rlsflow.hwmodels.numbers.routine import Raw, Span
from rlsflow.scheduler.timing.schedule import Schedule, Unit
from rlsflow.scheduler.timing.tasks import DELAY

Tagged = tuple[int, Raw]
Sample = Mapping[str, list[Raw]]


class Probe(NamedTuple):
    """A stored word or a port that a waveform shows, and the scope that it is shown in."""

    scope: str
    name: str
    span: Span


class ClockedUnits(ABC):
    """The units of a schedule. `step` is one clock cycle without a stall.

    A subclass keeps the words between the units.
    """

    def __init__(self, schedule: Schedule, tasks: Iterable[int]) -> None:
        """`tasks` are those that do work, each after any that feed it within one cycle."""
        self.schedule = schedule
        self.graph = schedule.problem.graph
        self.period = schedule.cycles_per_sample
        self.cycle = 0
        self.wires: dict[int, Tagged] = {}
        """The nets that are on their wires in this cycle."""
        self.starts: Counter[int] = Counter()
        """How often each task has started."""
        self.started: dict[Unit, int] = {}
        self.full: dict[int, int] = {}
        """For each frame that carries a sample, that sample's number."""
        self._free_from: dict[Unit, int] = {}
        self._operands: dict[tuple[int, int], list[Raw]] = {}
        self._in_flight: dict[int, list[tuple[int, Tagged]]] = defaultdict(list)
        self._intakes: dict[int, list[tuple[int, int, list[int], bool]]] = defaultdict(list)
        """By phase, the inputs that are taken: (task, cycle, which, whether they are the last)."""
        for task in tasks:
            offsets = schedule.problem.timings[task].inputs
            places = sorted(range(len(offsets)), key=offsets.__getitem__)
            taken = {at: list(x) for at, x in groupby(places, offsets.__getitem__)}
            taken.setdefault(0, [])
            for at, inputs in sorted(taken.items()):
                cycle = schedule.starts[task] + at
                self._intakes[cycle % self.period].append((task, cycle, inputs, at == max(taken)))

    @abstractmethod
    def probes(self) -> Mapping[Hashable, Probe]:
        """What a waveform shows of the storage, each under a key."""

    @abstractmethod
    def probed(self) -> Iterable[tuple[Hashable, Raw]]:
        """The key and the value of each probe that the last step drove."""

    @abstractmethod
    def _operand(self, task: int, place: int, cycle: int, frame: int) -> Raw:
        """What a task finds at one of its inputs, in this `cycle` of its frame."""

    @abstractmethod
    def _outputs(self, frame: int) -> dict[str, list[Raw]]:
        """What the output ports show as a frame leaves."""

    @abstractmethod
    def _store(self, phase: int) -> None:
        """The clock edge at the end of a cycle."""

    def _rest(self, task: int, frame: int) -> None:  # noqa: B027
        """What a task does in an empty frame: as a rule, nothing."""

    def step(self, sample: Sample | None) -> dict[str, list[Raw]] | None:
        """Take `sample` if one enters now, and give the outputs if one leaves."""
        frame, phase = divmod(self.cycle, self.period)
        self.wires = dict(self._in_flight.pop(self.cycle, ()))
        self.started = {}
        if sample is not None:
            self.full[frame] = len(self.full)
            for name, nets in self.graph.inputs.items():
                self.wires.update(
                    (x, (frame, raw)) for x, raw in zip(nets, sample[name], strict=True)
                )
        for task, cycle, inputs, is_last in self._intakes.get(phase, ()):
            self._intake(task, cycle, inputs, is_last)
        leaving, late = divmod(self.cycle - self.schedule.latency_cycles, self.period)
        outputs = self._outputs(leaving) if not late and leaving in self.full else None
        self._store(phase)
        self.cycle += 1
        return outputs

    def _intake(self, index: int, cycle: int, inputs: list[int], is_last: bool) -> None:
        """A task takes some of its inputs. With the last, it computes its results."""
        task, timing = self.graph.tasks[index], self.schedule.problem.timings[index]
        frame = (self.cycle - cycle) // self.period
        if frame not in self.full:
            self._rest(index, frame)
            return
        if cycle == self.schedule.starts[index]:
            self._occupy(index, timing.interval)
        operands = self._operands.setdefault((index, frame), [0] * len(task.inputs))
        for place in inputs:
            operands[place] = self._operand(index, place, cycle, frame)
        if is_last:
            results = task.routine(*self._operands.pop((index, frame)))
            start = self.schedule.starts[index] + frame * self.period
            for net, raw, offset in zip(task.outputs, results, timing.outputs, strict=True):
                if start + offset == self.cycle:
                    self.wires[net] = frame, raw
                else:
                    self._in_flight[start + offset].append((net, (frame, raw)))

    def _occupy(self, task: int, interval: int) -> None:
        unit = self.schedule.binding[task]
        if self.cycle < self._free_from.get(unit, 0):
            path = self.graph.tasks[task].path
            raise ScheduleError(f"cycle {self.cycle}: {path} finds unit {unit[0]}{unit[1]} busy")
        self._free_from[unit] = self.cycle + interval
        self.starts[task] += 1
        self.started[unit] = task

    def _missing(self, reader: str, net: int) -> ScheduleError:
        label = self.graph.labels[net]
        return ScheduleError(f"cycle {self.cycle}: {reader} reads {label}, which is not there")


class Datapath(ClockedUnits):
    """A design with a chain of registers behind each net."""

    def __init__(self, schedule: Schedule) -> None:
        super().__init__(schedule, _in_order(schedule))
        self._registers: dict[int, deque[Tagged | None]] = {}
        self._loads: dict[int, list[int]] = defaultdict(list)
        for net, depth in schedule.depths.items():
            made = schedule.made(net)
            last = (-1 - made) // self.period
            held = [(last - i, self.graph.initial.get(net)) for i in range(depth)]
            self._registers[net] = deque(held, maxlen=depth)
            self._loads[made % self.period].append(net)

    def probes(self) -> Mapping[Hashable, Probe]:
        states = (x for x in self._registers if x in self.graph.initial)
        return {x: Probe("states", self.graph.labels[x], self.graph.spans[x]) for x in states}

    def probed(self) -> Iterable[tuple[Hashable, Raw]]:
        states = (x for x in self.wires if x in self._registers and x in self.graph.initial)
        return ((x, self.wires[x][1]) for x in states)

    def _operand(self, task: int, place: int, cycle: int, frame: int) -> Raw:
        reader = self.graph.tasks[task]
        return self._read(reader.inputs[place], cycle, frame, reader.path)

    def _outputs(self, frame: int) -> dict[str, list[Raw]]:
        latency = self.schedule.latency_cycles
        return {
            name: [self._read(net, latency, frame, f"output {name}") for net in nets]
            for name, nets in self.graph.outputs.items()
        }

    def _store(self, phase: int) -> None:
        for net in self._loads.get(phase, ()):
            self._registers[net].appendleft(self.wires.get(net))

    def _rest(self, task: int, frame: int) -> None:
        if self.graph.tasks[task].kind == DELAY:  # an empty frame leaves the state as it is
            (net,) = self.graph.tasks[task].outputs
            held = self._registers[net][self.schedule.problem.distance(net) - 1]
            self.wires[net] = frame, held and held[1]

    def _read(self, net: int, cycle: int, frame: int, reader: str) -> Raw:
        """A word from where the schedule says that it is. Its tag must be the right frame's."""
        if net in self.graph.constants:
            return self.graph.constants[net]
        stage, registers = self.schedule.stage(net, cycle), self._registers[net]
        found = registers[stage - 1] if 0 < stage <= len(registers) else self.wires.get(net)
        if found is None or found[0] != frame - self.schedule.problem.distance(net):
            raise self._missing(reader, net)
        return found[1]


def _in_order(schedule: Schedule) -> Iterable[int]:
    """All tasks, each after any that feed it within one cycle."""
    problem = schedule.problem
    same_cycle: nx.DiGraph[int] = nx.DiGraph()
    same_cycle.add_nodes_from(range(len(problem.graph.tasks)))
    for edge in (x for edges in problem.incoming for x in edges):
        gap = schedule.starts[edge.target] - schedule.starts[edge.source]
        is_instant = not any(problem.timings[edge.source].outputs)
        if is_instant and gap + edge.distance * schedule.cycles_per_sample == edge.cycles:
            same_cycle.add_edge(edge.source, edge.target)
    return nx.topological_sort(same_cycle)
