"""A clocked model of the scheduled datapath, in which values really pass through registers.

Time is cut into frames of one period; a frame carries a sample, or is empty. Each word is tagged
with its frame, so reading the wrong register or at the wrong time is an error, not a wrong value.
"""

from __future__ import annotations

from collections import Counter, defaultdict, deque
from collections.abc import Mapping
from itertools import groupby

import networkx as nx

from rlsflow.graphs.errors import ScheduleError
from rlsflow.hwmodels.numbers.routine import Raw
from rlsflow.scheduler.timing.schedule import Schedule, Unit
from rlsflow.scheduler.timing.tasks import DELAY

Tagged = tuple[int, Raw]
Sample = Mapping[str, list[Raw]]


class Datapath:
    """The units and registers of a schedule. `step` is one clock cycle without a stall."""

    def __init__(self, schedule: Schedule) -> None:
        self.schedule = schedule
        self.graph = schedule.problem.graph
        self.period = period = schedule.cycles_per_sample
        self.cycle = 0
        self.wires: dict[int, Tagged] = {}
        self.busy_cycles: Counter[str] = Counter()
        self.started: dict[Unit, int] = {}
        self._full: set[int] = set()
        self._free_from: dict[Unit, int] = {}
        self._operands: dict[tuple[int, int], list[Raw]] = {}
        self._in_flight: dict[int, list[tuple[int, Tagged]]] = defaultdict(list)
        self._registers: dict[int, deque[Tagged | None]] = {}
        self._loads: dict[int, list[int]] = defaultdict(list)
        for net, depth in schedule.depths.items():
            made = schedule.made(net)
            last = (-1 - made) // period
            held = [(last - i, self.graph.initial.get(net)) for i in range(depth)]
            self._registers[net] = deque(held, maxlen=depth)
            self._loads[made % period].append(net)
        self._intakes = self._intakes_by_phase()

    def _intakes_by_phase(self) -> dict[int, list[tuple[int, int, list[int], bool]]]:
        """By phase, the inputs that are taken: (task, cycle, which, whether they are the last).

        Within a cycle, a task comes after any that feed it with no register between.
        """
        schedule, problem = self.schedule, self.schedule.problem
        same_cycle: nx.DiGraph[int] = nx.DiGraph()
        same_cycle.add_nodes_from(range(len(self.graph.tasks)))
        for edge in (x for edges in problem.incoming for x in edges):
            gap = schedule.starts[edge.target] - schedule.starts[edge.source]
            is_instant = not any(problem.timings[edge.source].outputs)
            if is_instant and gap + edge.distance * self.period == edge.cycles:
                same_cycle.add_edge(edge.source, edge.target)
        intakes = defaultdict(list)
        for task in nx.topological_sort(same_cycle):
            offsets = problem.timings[task].inputs
            places = sorted(range(len(offsets)), key=offsets.__getitem__)
            taken = {at: list(x) for at, x in groupby(places, offsets.__getitem__)}
            taken.setdefault(0, [])
            for at, inputs in sorted(taken.items()):
                cycle = schedule.starts[task] + at
                intakes[cycle % self.period].append((task, cycle, inputs, at == max(taken)))
        return intakes

    def step(self, sample: Sample | None) -> dict[str, list[Raw]] | None:
        """Take `sample` if one enters now, and give the outputs if one leaves."""
        frame, phase = divmod(self.cycle, self.period)
        self.wires = dict(self._in_flight.pop(self.cycle, ()))
        self.started = {}
        if sample is not None:
            self._full.add(frame)
            for name, nets in self.graph.inputs.items():
                self.wires.update(
                    (x, (frame, raw)) for x, raw in zip(nets, sample[name], strict=True)
                )
        for task, cycle, inputs, is_last in self._intakes.get(phase, ()):
            self._intake(task, cycle, inputs, is_last)
        outputs = None
        latency = self.schedule.latency_cycles
        leaving, late = divmod(self.cycle - latency, self.period)
        if not late and leaving in self._full:
            outputs = {
                name: [self._read(net, latency, leaving, f"output {name}") for net in nets]
                for name, nets in self.graph.outputs.items()
            }
        for net in self._loads.get(phase, ()):
            self._registers[net].appendleft(self.wires.get(net))
        self.cycle += 1
        return outputs

    def _intake(self, index: int, cycle: int, inputs: list[int], is_last: bool) -> None:
        """A task takes some of its inputs. With the last, it computes its results."""
        task, timing = self.graph.tasks[index], self.schedule.problem.timings[index]
        frame = (self.cycle - cycle) // self.period
        if frame not in self._full:
            if task.kind == DELAY:  # an empty frame leaves the state as it is
                (net,) = task.outputs
                held = self._registers[net][self.schedule.problem.distance(net) - 1]
                self.wires[net] = frame, held and held[1]
            return
        if cycle == self.schedule.starts[index]:
            self._occupy(index, timing.interval)
        operands = self._operands.setdefault((index, frame), [0] * len(task.inputs))
        for place in inputs:
            operands[place] = self._read(task.inputs[place], cycle, frame, task.path)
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
        self.busy_cycles[unit[0]] += interval
        self.started[unit] = task

    def _read(self, net: int, cycle: int, frame: int, reader: str) -> Raw:
        """A word from where the schedule says that it is. Its tag must be the right frame's."""
        if net in self.graph.constants:
            return self.graph.constants[net]
        stage, registers = self.schedule.stage(net, cycle), self._registers[net]
        found = registers[stage - 1] if 0 < stage <= len(registers) else self.wires.get(net)
        if found is None or found[0] != frame - self.schedule.problem.distance(net):
            raise ScheduleError(
                f"cycle {self.cycle}: {reader} reads {self.graph.labels[net]}, which is not there"
            )
        return found[1]
