"""A clocked model of a binding, in which values really pass through its registers and RAMs.

Each word is tagged with its net and its sample. So a read from the wrong place, or at the wrong
time, is an error and not a wrong value.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from itertools import count, groupby
from typing import NamedTuple

import networkx as nx

from rlsflow.graphs.errors import ScheduleError
from rlsflow.hwmodels.numbers.routine import Raw
from rlsflow.scheduler.binding.binding import Binding, unit_name
from rlsflow.scheduler.binding.storage import OUTPUTS, Access, Sink, Source, Unit, scaled
from rlsflow.scheduler.tasks.graph import DELAY

Sample = Mapping[str, list[Raw]]
_INITIAL = -1


class Tagged(NamedTuple):
    """A word, and what it is: a net of some sample. A reset and a constant give neither."""

    raw: Raw
    net: int = _INITIAL
    sample: int = _INITIAL


class ClockedModel:
    """`step` is one clock cycle without a stall.

    Attributes:
        starts: How often each task has started.
        started: The task that each unit started in the last step.
        loaded: The word that each register took in the last step, by its number.
        accessed: The address and the word of each RAM's "read" or "write" in the last step.
    """

    def __init__(self, design: Binding) -> None:
        self.design, self.storage, self.graph = design, design.storage, design.problem.graph
        self.period, self.cycle = design.cycles_per_sample, 0
        self.starts: Counter[int] = Counter()
        self.started: dict[Unit, int] = {}
        self.loaded: dict[int, Tagged | None] = {}
        self.accessed: dict[tuple[int, str], tuple[int, Tagged | None]] = {}
        self._samples: dict[int, int] = {}
        """For each frame that carries a sample, that sample's number."""
        self._wires: dict[int, Tagged] = {}
        """The nets that are on their wires in this cycle."""
        self._registers: list[Tagged | None] = [Tagged(x.initial) for x in self.storage.registers]
        self._rams: list[dict[int, Tagged | None]] = [
            {at: Tagged(x) for at, x in ram.initial.items()} for ram in self.storage.rams
        ]
        self._ram_outputs: dict[int, Tagged | None] = {}
        self._free_from: dict[Unit, int] = {}
        self._operands: dict[tuple[int, int], list[Raw]] = {}
        self._in_flight: dict[int, dict[int, Tagged]] = defaultdict(dict)
        self._intakes: dict[int, list[tuple[int, int, list[int], bool]]] = defaultdict(list)
        """By phase, the inputs that are taken: (task, cycle, which, whether they are the last)."""
        for task in (x for x in _in_order(design) if self.graph.tasks[x].kind != DELAY):
            offsets = design.problem.timings[task].inputs
            places = sorted(range(len(offsets)), key=offsets.__getitem__)
            taken = {at: list(x) for at, x in groupby(places, offsets.__getitem__)}
            taken.setdefault(0, [])
            for at, inputs in sorted(taken.items()):
                cycle = design.starts[task] + at
                self._intakes[cycle % self.period].append((task, cycle, inputs, at == max(taken)))
        self._loads: dict[int, dict[int, tuple[int, int]]] = defaultdict(dict)
        """By phase, the net and the cycle of each register that is loaded."""
        for number, register in enumerate(self.storage.registers):
            for net, cycle in register.loads.items():
                self._loads[cycle % self.period][number] = net, cycle
        self._accesses: dict[int, dict[tuple[int, str], Access]] = defaultdict(dict)
        for number, ram in enumerate(self.storage.rams):
            for way, accesses in (("read", ram.reads), ("write", ram.writes)):
                for access in accesses:
                    self._accesses[access.cycle % self.period][number, way] = access

    def step(self, sample: Sample | None) -> dict[str, list[Raw]] | None:
        """Take `sample` if one enters now, and give the outputs if one leaves."""
        frame, phase = divmod(self.cycle, self.period)
        self._wires, self.started, self.loaded = self._in_flight.pop(self.cycle, {}), {}, {}
        if sample is not None:
            number = self._samples[frame] = len(self._samples)
            for name, nets in self.graph.inputs.items():
                words = zip(nets, sample[name], strict=True)
                self._wires |= {net: Tagged(raw, net, number) for net, raw in words}
        for task, cycle, inputs, is_last in self._intakes.get(phase, ()):
            self._intake(task, cycle, inputs, is_last)
        outputs, latency = None, self.design.latency_cycles
        if phase == latency % self.period and (leaving := self._sample_at(latency)) is not None:
            sinks = ((OUTPUTS, place) for place in count())
            outputs = {
                name: [self._operand(next(sinks), net, leaving, f"output {name}") for net in nets]
                for name, nets in self.graph.outputs.items()
            }
        self._clock_edge(phase)
        self.cycle += 1
        return outputs

    def _sample_at(self, cycle: int) -> int | None:
        """The sample that is now in this `cycle` of its own; or None, if that frame is empty."""
        return self._samples.get((self.cycle - cycle) // self.period)

    def _intake(self, index: int, cycle: int, inputs: list[int], is_last: bool) -> None:
        """A task takes some of its inputs. With the last, it computes its results."""
        if (sample := self._sample_at(cycle)) is None:
            return
        task, timing = self.graph.tasks[index], self.design.problem.timings[index]
        unit, start = self.design.binding[index], self.design.starts[index]
        if cycle == start:
            if self.cycle < self._free_from.get(unit, 0):
                where = f"cycle {self.cycle}: {task.path}"
                raise ScheduleError(f"{where} finds unit {unit_name(unit)} busy")
            self._free_from[unit], self.started[unit] = self.cycle + timing.interval, index
            self.starts[index] += 1
        operands = self._operands.setdefault((index, sample), [0] * len(task.inputs))
        for place in inputs:
            operands[place] = self._operand((unit, place), task.inputs[place], sample, task.path)
        if is_last:
            results = task.routine(*self._operands.pop((index, sample)))
            for net, raw, offset in zip(task.outputs, results, timing.outputs, strict=True):
                wait = start + offset - cycle
                wires = self._in_flight[self.cycle + wait] if wait else self._wires
                wires[net] = Tagged(raw, net, sample)

    def _operand(self, sink: Sink, net: int, sample: int, reader: str) -> Raw:
        feed = self.storage.feeds[sink].get(self.cycle % self.period)
        word = self._read(feed and feed.source, net, sample, reader)
        return scaled(word.raw, feed.shift if feed else 0)

    def _read(self, source: Source | None, net: int, sample: int, reader: str) -> Tagged:
        """What a source gives now. It must be this net of this sample, or that state's origin."""
        word: Tagged | None = None
        match source:
            case ("constant", raw, _):
                word = Tagged(raw)
            case ("register", number, _):
                word = self._registers[number]
            case ("next", number, _):
                word = self._next(number)
            case ("ram", number, _):
                word = self._ram_outputs.get(number)
            case _ if source == self.design.wires.get(net):
                word = self._wires.get(net)
        origin, age = self.storage.origins.get(net, (net, 0))
        is_initial = sample < age or net in self.graph.constants
        tag = (_INITIAL, _INITIAL) if is_initial else (origin, sample - age)
        if word is None or word[1:] not in (tag, (net, sample)):
            label = self.graph.labels[net]
            raise ScheduleError(f"cycle {self.cycle}: {reader} reads {label}, which is not there")
        return Tagged(word.raw, net, sample)

    def _next(self, number: int) -> Tagged | None:
        """The word that a register takes at the end of this cycle."""
        registers, loads = self.storage.registers, self._loads[self.cycle % self.period]
        pending = []  # each may take the next one's input, and a long line must not recurse
        while number in loads and number not in self.loaded and number not in pending:
            pending.append(number)
            kind, item, _ = registers[number].source
            number = item if kind == "next" else number
        for own in reversed(pending):
            register, (net, cycle) = registers[own], loads[own]
            if register.source.kind == "register" and register.when_empty is None:
                self.loaded[own] = self._registers[register.source.item]
            elif (sample := self._sample_at(cycle)) is not None:
                self.loaded[own] = self._read(register.source, net, sample, register.name)
            else:
                kept = register.when_empty
                self.loaded[own] = None if kept is None else self._registers[kept]
        return self.loaded.get(pending[0] if pending else number)

    def _clock_edge(self, phase: int) -> None:
        for number in self._loads.get(phase, ()):
            self._next(number)
        self.accessed = {}
        for (number, way), (cycle, address, net, _) in self._accesses.get(phase, {}).items():
            ram, sample = self.storage.rams[number], self._sample_at(cycle)
            if sample is None and (ram.outlives_frames or way == "read"):
                continue
            ring = 1 << ram.ring_bits  # its head goes back by one address with each sample
            address += (address - (sample or 0)) % ring - address % ring
            word = self._rams[number].get(address) if way == "read" else None
            if way == "write" and sample is not None:
                word = self._read(ram.source, net, sample, f"RAM {number}")
            self.accessed[number, way] = address, word
        for (number, way), (address, word) in self.accessed.items():
            if way == "write":
                self._rams[number][address] = word
            else:  # hardware would read anything from an address that is being written
                is_written = self.accessed.get((number, "write"), [None])[0] == address
                self._ram_outputs[number] = None if is_written else word
        for number, word in self.loaded.items():
            self._registers[number] = word


def _in_order(design: Binding) -> Iterable[int]:
    """All tasks, each after any that feed it within one cycle."""
    problem = design.problem
    same_cycle: nx.DiGraph[int] = nx.DiGraph()
    same_cycle.add_nodes_from(range(len(problem.graph.tasks)))
    for edge in (x for edges in problem.incoming for x in edges):
        gap = design.starts[edge.target] - design.starts[edge.source]
        is_instant = not any(problem.timings[edge.source].outputs) and edge[:2] not in problem.waits
        if is_instant and gap + edge.distance * design.cycles_per_sample == edge.cycles:
            same_cycle.add_edge(edge.source, edge.target)
    return nx.topological_sort(same_cycle)
