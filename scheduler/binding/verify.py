"""Checks a binding against its tasks and hardware, using nothing that a scheduler worked out."""

from __future__ import annotations

from collections import Counter, defaultdict
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from rlsflow.graphs.errors import ScheduleError, insist
from rlsflow.hwmodels.numbers.builder import shift
from rlsflow.hwmodels.numbers.verify import verify_routine
from rlsflow.scheduler.binding.binding import Binding
from rlsflow.scheduler.binding.control import ADDRESS, JUMP, LAPS, PULSE, TARGET, ControlProgram
from rlsflow.scheduler.binding.storage import Access, BoundRam, Feed, Source
from rlsflow.scheduler.tasks.graph import DELAY, TaskGraph


def verify_tasks(graph: TaskGraph) -> None:
    """Raise a CompileError unless each net that is read is made once, and fits what reads it."""
    made = Counter(net for task in graph.tasks for net in task.outputs)
    made.update([*graph.constants, *(net for nets in graph.inputs.values() for net in nets)])
    for task in graph.tasks:
        routine = task.routine
        verify_routine(routine)
        counts = len(task.inputs), len(task.outputs)
        insist(counts == (routine.arity, len(routine.outputs)), task.path, "it has the wrong nets")
        for net, span, bits in zip_longest(task.inputs, routine.input_spans, task.shifts):
            given = shift(bits).span(graph.spans[net]) if bits else graph.spans[net]
            insist(made[net] == 1, task.path, f"n{net} is made {made[net]} times")
            insist(span.holds(given), task.path, f"n{net} does not fit in {span}")
    for name, nets in graph.outputs.items():
        insist(all(made[x] == 1 for x in nets), name, "the output is not made just once")


def verify_binding(design: Binding) -> None:
    """Raise a ScheduleError unless every read finds the right word, whatever pauses there are."""
    _check_order(design)
    _check_units(design)
    _StorageCheck(design).run()
    if design.program:
        _check_program(design, design.program)


def _check_order(design: Binding) -> None:
    graph, timings = design.problem.graph, design.problem.timings
    head_start = design.problem.hardware.streams * design.cycles_per_sample
    exists = {net: 0 for nets in graph.inputs.values() for net in nets}
    wanted = [
        (f"output {name}", net, design.latency_cycles)
        for name, nets in graph.outputs.items()
        for net in nets
    ]
    for task, timing, start in zip(graph.tasks, timings, design.starts, strict=True):
        if start < 0:
            raise ScheduleError(f"{task.path} starts at cycle {start}, before its sample enters")
        for net, offset in zip(task.outputs, timing.outputs, strict=True):
            exists[net] = start + offset - (head_start if task.kind == DELAY else 0)
        for net, offset in zip(task.inputs, timing.inputs, strict=True):
            wanted.append((task.path, net, start + offset))
    for reader, net, cycle in wanted:
        if net not in graph.constants and cycle < exists[net]:
            raise ScheduleError(
                f"{reader} reads {graph.labels[net]} at cycle {cycle}, "
                f"but it exists only from cycle {exists[net]}"
            )


def _check_units(design: Binding) -> None:
    problem, period = design.problem, design.cycles_per_sample
    bookings = defaultdict(list)
    built: dict[object, object] = {}
    rows = zip(problem.graph.tasks, problem.timings, design.starts, design.binding, strict=True)
    for task, timing, start, unit in rows:
        if unit[0] != task.kind:
            raise ScheduleError(f"{task.path} needs a unit of kind {task.kind}, not {unit[0]}")
        bookings[unit].append((start % period, timing.interval, task.path))
        if problem.circuits and built.setdefault(unit, task.routine) != task.routine:
            raise ScheduleError(f"{task.path} is bound to a unit that computes something else")
    for (kind, number), booked in bookings.items():
        booked.sort()
        following = [*booked[1:], (booked[0][0] + period, *booked[0][1:])]
        for (start, interval, path), (after, _, other) in zip(booked, following, strict=True):
            if start + interval > after:
                raise ScheduleError(
                    f"{path} and {other} both need unit {kind}{number} "
                    f"in cycle {after % period} of {period}"
                )
    for kind, count in Counter(kind for kind, _ in bookings).items():
        if count > problem.hardware.limits.get(kind, count):
            limit = problem.hardware.limits[kind]
            raise ScheduleError(f"{count} units of {kind} are in use, but there are only {limit}")


class _Place(NamedTuple):
    """A register, or an address or a ring in a RAM."""

    source: Source
    address: int = 0
    size: int = 1


class _StorageCheck:
    """A write is also a read, of its source. So a chain of registers needs no rule of its own."""

    def __init__(self, design: Binding) -> None:
        self.design, self.storage = design, design.storage
        self.graph, self.period = design.problem.graph, design.cycles_per_sample
        self.streams = design.problem.hardware.streams
        self.wires = {x: (Source("input", x), 0) for y in self.graph.inputs.values() for x in y}
        self.delays: dict[int, int] = {}
        rows = self.graph.tasks, design.problem.timings, design.starts, design.binding
        for task, timing, start, unit in zip(*rows, strict=True):
            if task.kind == DELAY:
                self.delays[task.outputs[0]] = task.inputs[0]
            for place, net in enumerate(task.outputs if task.kind != DELAY else ()):
                self.wires[net] = Source("unit", place, unit), start + timing.outputs[place]
        self.writes: dict[_Place, dict[int, int]] = defaultdict(dict)
        """For each place, the cycle in which each net is written to it."""
        self.room: dict[tuple[_Place, int], int] = {}
        """The cycles from each write until its place is written again."""
        self.ports = [self._by_phase(x.reads, f"RAM {i}") for i, x in enumerate(self.storage.rams)]
        self.state_values = self._state_values()
        self.started: set[tuple[_Place, int]] = set()
        """The states whose initial values have been found in a ring."""

    def run(self) -> None:
        storage, labels, sources = self.storage, self.graph.labels, dict[_Place, Source]()
        for state, (net, age) in storage.origins.items():
            before, younger = self.delays[state], age - self.streams
            if (storage.origins.get(before) if younger else (before, 0)) != (net, younger):
                raise ScheduleError(f"{labels[state]} is not {labels[net]} of {age} samples ago")
        for number, register in enumerate(storage.registers):
            place = _Place(Source("register", number))
            self.writes[place], sources[place] = register.loads, register.source
        for number, ram in ((i, x) for i, x in enumerate(storage.rams) if x.source):
            for cycle, address, net, _ in self._by_phase(ram.writes, f"RAM {number}").values():
                place = _Place(Source("ram", number), address, 1 << ram.ring_bits)
                if address % place.size or address + place.size > ram.words:
                    raise ScheduleError(f"RAM {number} has no place at {address}")
                assert ram.source
                self.writes[place][net], sources[place] = cycle, ram.source
        for place, writes in self.writes.items():
            phases = sorted((cycle % self.period, net) for net, cycle in writes.items())
            if len(phases) > 1 and place.size > 1:
                raise ScheduleError(f"{labels[phases[0][1]]} shares its ring")
            following = [x for x, _ in phases[1:]] + [phases[0][0] + place.size * self.period]
            for (phase, net), then in zip(phases, following, strict=True):
                self.room[place, net] = then - phase
        for place, writes in self.writes.items():
            for net, cycle in writes.items():
                if fault := self._fault(Feed(sources[place]), cycle, net, 0):
                    raise ScheduleError(f"{labels[net]} is stored at cycle {cycle}, but {fault}")
        for sink, cycle, net, bits, task in self.design.operands():
            feed = storage.feeds[sink].get(cycle % self.period)
            fault = self._fault(feed, cycle, net, bits) if feed else "its multiplexer gives nothing"
            if fault:
                reader = "an output" if task is None else self.graph.tasks[task].path
                raise ScheduleError(f"{reader} reads {labels[net]} at cycle {cycle}, but {fault}")

    def _by_phase(self, accesses: list[Access], name: str) -> dict[int, Access]:
        found = {x.cycle % self.period: x for x in accesses}
        if len(found) < len(accesses):
            raise ScheduleError(f"a port of {name} is needed twice in one cycle")
        return found

    def _state_values(self) -> dict[int, set[object]]:
        """For each register that an empty frame leaves a state in: the values that it starts from.

        That takes a loop of one register for each stream. Those that it feeds are as good.
        """
        registers, found = self.storage.registers, dict[int, set[object]]()
        for number, register in enumerate(registers):
            if register.when_empty is not None:
                loop = [register.when_empty]
                while len(loop) < self.streams and registers[loop[-1]].source.kind == "register":
                    loop.append(registers[loop[-1]].source.item)
                if loop[self.streams - 1 :] == [number] and loop.count(number) == 1:
                    found[number] = {registers[x].initial for x in loop}
            elif register.source.kind == "register" and register.source.item in found:
                found[number] = found[register.source.item]
        return found

    def _fault(self, feed: Feed, cycle: int, named: int, bits: int) -> str:
        """What is wrong with one read, if anything. A state may also have been copied as it is."""
        fault = self._fault_at_age(feed, cycle, named, bits, named, 0)
        if fault and named in self.storage.origins:
            return self._fault_at_age(feed, cycle, named, bits, *self.storage.origins[named])
        return fault

    def _fault_at_age(
        self, feed: Feed, cycle: int, named: int, bits: int, net: int, age: int
    ) -> str:
        source, ram, earliest = feed.source, None, 1
        place, given = _Place(source), source.item if source.kind == "constant" else None
        if source.kind == "ram":
            ram, earliest = self.storage.rams[source.item], 2
            access = self.ports[source.item].get((cycle - 1) % self.period)
            if access is None or access.cycle != cycle - 1 or cycle < 1:
                return "the RAM is not read for it"
            place = _Place(source, access.address - age % 2**ram.ring_bits, 2**ram.ring_bits)
            given = None if ram.source else ram.initial.get(access.address)
        elif source.kind == "next":
            place, earliest = _Place(source._replace(kind="register")), 0
        if given is not None or source.kind == "constant":
            wanted = self.graph.constants.get(named)
            if wanted is not None and bits:
                wanted = wanted << max(bits, 0) >> max(-bits, 0)
            return "" if (given, feed.shift) == (wanted, 0) else "it gets another value"
        if feed.shift != bits:
            return "it is shifted wrongly"
        if source.kind in ("input", "unit"):
            return "it is not on that wire" if age or self.wires.get(net) != (source, cycle) else ""
        if (place, net) not in self.room:
            return "it is not stored there"
        wait = cycle + age * self.period - self.writes[place][net]
        if wait < earliest:
            return "it has not been written yet"
        # After a pause a state is older in cycles, so it cannot share its place.
        is_shared = age and len(self.writes[place]) > 1
        if wait > (self.room[place, net] if earliest else 0) or is_shared:
            return "it has been overwritten"
        if not age:
            return ""
        if ram:
            return self._ring_fault(ram, place, named, age)
        if age != self.streams or source.item not in self.state_values:
            return "an empty frame would lose it"
        is_right = self.state_values[source.item] == {self.graph.initial[named]}
        return "" if is_right else "it starts from another value"

    def _ring_fault(self, ram: BoundRam, place: _Place, state: int, age: int) -> str:
        """The first samples find the initial values of all the delays before this state."""
        if age > place.size:
            return "it has been overwritten"
        while age and (place, state) not in self.started:
            self.started.add((place, state))
            addresses = (place.address + (age - x) % place.size for x in range(self.streams))
            if any(ram.initial.get(x) != self.graph.initial[state] for x in addresses):
                return "it starts from another value"
            state, age = self.delays[state], age - self.streams
        return ""


def _check_program(design: Binding, program: ControlProgram) -> None:
    """Step through the program as its counter does, and compare each line with what is wanted."""
    fields, last, period = program.fields, program.rows - 1, design.cycles_per_sample
    jumps, targets, laps = (
        fields[x].tolist() if x in fields else [0] * (last + 1) for x in (JUMP, TARGET, LAPS)
    )
    rows, left = [last, 0], Counter[int]()  # the laps of each level
    while rows[-1] != last and len(rows) <= period:
        before, row = rows[-2:]
        rows.append(targets[before] if jumps[before] and left[jumps[before]] != 1 else row + 1)
        if level := jumps[before]:
            left[level] = left[level] - 1 if left[level] else laps[before]
    if len(rows) != period + 1 or rows[-1] != last or jumps[last]:
        raise ScheduleError(f"the control program does not take {period} cycles")
    for name, field in program.field_of.items():
        (kind, bits, settings), given = design.lines[name], fields[field][rows[1:]]
        phases, values = np.array(settings).T
        if kind == ADDRESS:
            given = (values[-1] + np.cumsum(given)) % (1 << bits)
        if np.any(given[phases] != values) or (kind == PULSE and given.sum() != len(phases)):
            raise ScheduleError(f"the control program drives {name} wrongly")
