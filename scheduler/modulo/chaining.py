"""Shortens feedback loops by chaining: a result goes on to its reader with no register between.

As a rule each task ends in a register, so s - s / 128 + x takes three cycles. Here a state's own
update is merged into one task, whose only register is the state. A loop through many delays, as in
a delayed LMS filter, can take as many cycles. But a pause in the input lets a word catch up with
the delays ahead of it, so each delay that stands in for a pipeline register has a bypass. Bypasses
and tasks are chained up to a depth: the least that gives the period.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, count

from rlsflow.graphs.netlist import reached
from rlsflow.hwmodels.numbers.builder import Builder
from rlsflow.hwmodels.units.logic import ADDER_DEPTH
from rlsflow.hwmodels.units.merging import shortened
from rlsflow.hwmodels.units.pipeline import (
    SLACK,
    SLOW_DEPTH,
    chained_depth,
    in_one_stage,
    unregistered,
)
from rlsflow.hwmodels.units.splitting import LOGIC
from rlsflow.scheduler.tasks.graph import DELAY, Task
from rlsflow.scheduler.tasks.problem import Problem

_PASSES = 64  # over a loop's tasks, after which their times are taken never to settle
Time = tuple[int, int]
"""A cycle, and the depth of logic that a word has been through in it."""


def with_short_loops(problem: Problem, may_lengthen: bool) -> Problem:
    """The problem with its chains decided, if that gives one cycle a sample or shortens bypasses.

    With `may_lengthen`, a loop's stage may be deeper than the others, if that gives one cycle.
    """
    extra = SLOW_DEPTH if may_lengthen else SLACK
    if found := in_one_cycle(problem, extra, extra):
        return found
    if problem.loop.ratio > 1 and _has_delays_in_a_row(problem):
        periods = count(max([math.ceil(problem.loop.ratio), *problem.unit_bounds.values()]))
        return next(filter(None, (_chained(problem, x, SLACK) for x in periods)))
    return problem


def in_one_cycle(problem: Problem, in_updates: int, in_chains: int) -> Problem | None:
    """The problem with the chains that give one cycle a sample, if there are any.

    The two numbers are the depths by which a merged update, and any other chain, may exceed the
    adders of a stage.
    """
    most = ADDER_DEPTH * problem.hardware.steps_per_register + in_updates
    if max(problem.unit_bounds.values(), default=1) > 1 or problem.loop.ratio > most:
        return None
    merged = problem if problem.loop.ratio <= 1 else _with_merged_updates(problem, most)
    return _chained(merged, 1, in_chains)


def _has_delays_in_a_row(problem: Problem) -> bool:
    """Whether a loop has a delay that reads another."""
    loops = ({x for x in y if problem.graph.tasks[x].kind == DELAY} for y in problem.components)
    return any(x.source in delays for delays in loops for y in delays for x in problem.incoming[y])


def _updates(problem: Problem) -> Iterator[list[int]]:
    """For each state that feeds itself, the tasks on the way, in order."""
    tasks = problem.graph.tasks
    for members in map(set, problem.components):
        reads = {x: [y.source for y in problem.incoming[x] if y.source in members] for x in members}
        within_sample = {x: y for x, y in reads.items() if tasks[x].kind != DELAY}
        for delay in sorted(members - within_sample.keys()):
            fed = {delay: None}
            for task in sorted(reached(reads[delay], within_sample) & within_sample.keys()):
                if not fed.keys().isdisjoint(reads[task]):
                    fed[task] = None
            if len(fed) > 1:
                yield [*fed][1:]


def _with_merged_updates(problem: Problem, most: int) -> Problem:
    """Each update that is no deeper than `most` becomes one task, of one cycle."""
    graph, style = problem.graph, problem.hardware.style
    rows = dict(enumerate(zip(graph.tasks, problem.circuits, strict=True)))
    readers: dict[int, set[int]] = {x: {-1} for x in chain(*graph.outputs.values())}
    for index, task in enumerate(graph.tasks):
        for net in task.inputs:
            readers.setdefault(net, set()).add(index)
    merged: set[int] = set()
    for update in _updates(problem):
        parts = [graph.tasks[x] for x in update]
        if merged.isdisjoint(update) and all(x.kind == LOGIC for x in parts):
            made = [net for x in parts for net in x.outputs]
            inputs = list(dict.fromkeys(net for x in parts for net in x.inputs if net not in made))
            outputs = tuple(x for x in made if readers.get(x, set()).difference(update))
            builder = Builder([graph.spans[x] for x in inputs])
            values = dict(zip(inputs, builder.inputs, strict=True))
            for part in parts:
                results = builder.inline(part.routine, [values[x] for x in part.inputs])
                values.update(zip(part.outputs, results, strict=True))
            routine = shortened(builder.finish([values[x] for x in outputs]))
            circuit, last = in_one_stage(routine, style), parts[-1]
            if circuit.latency > 1 or chained_depth(circuit) > most:
                return problem
            merged.update(update)
            for index in update:
                del rows[index]
            task = Task(LOGIC, "update", routine, (*inputs,), outputs, last.block, last.path)
            rows[update[-1]] = task, circuit
    tasks, circuits = map(list, zip(*(rows[x] for x in sorted(rows)), strict=True))
    return replace(problem, graph=replace(graph, tasks=tasks)).with_circuits(circuits)


def _chained(problem: Problem, period: int, extra: int) -> Problem | None:
    """The problem with each loop chained to the least depth that gives the period, if any does."""
    depths = [0, 1, *range(2, ADDER_DEPTH * problem.hardware.steps_per_register + extra + 1, 2)]
    timer = _Timer(problem, period)
    for members in problem.components:
        if not any(timer.settles(members, x) for x in depths):
            return None
    circuits, waits = list(problem.circuits), set[tuple[int, int]]()
    for target, edges in enumerate(problem.incoming):
        for source in (x.source for x in edges):
            if (source, target) in timer.chained:
                circuits[source] = unregistered(circuits[source])
            elif timer.depth_after(source):
                waits.add((source, target))
    # A task that keeps its register needs no wait after it.
    waits = {(source, target) for source, target in waits if not circuits[source].latency}
    return replace(problem, waits=waits).with_circuits(circuits)


class _Timer:
    """Finds the earliest time of each task on unlimited units, a loop at a time.

    Attributes:
        starts: For each task, its first cycle, and the depth at which its operands arrive.
        chained: The pairs of a task and one that reads it with no register between.
    """

    def __init__(self, problem: Problem, period: int) -> None:
        self.problem, self.period, self.tasks = problem, period, problem.graph.tasks
        self.starts: dict[int, Time] = {}
        self.chained: set[tuple[int, int]] = set()
        self.shared = {x for pool in problem.pools for x in pool.tasks}

    def depth_after(self, task: int) -> int:
        """The depth of a task's results before any register; 0 if they always come from one."""
        circuit, (_, depth) = self.problem.circuits[task], self.starts[task]
        if self.tasks[task].kind == DELAY:
            return depth + 1  # its bypass
        return 0 if circuit.latency > 1 or task in self.shared else depth + chained_depth(circuit)

    def _arrivals(self, task: int, loop: set[int], most: int) -> Iterator[tuple[Time, int]]:
        """The start that each of a task's sources allows, with that source."""
        own, is_delay = chained_depth(self.problem.circuits[task]), self.tasks[task].kind == DELAY
        for source, _, cycles, distance in self.problem.incoming[task]:
            if source in self.starts:
                cycle = self.starts[source][0] + cycles - distance * self.period
                if depth := self.depth_after(source):
                    cycle -= self.problem.circuits[source].latency
                    is_in_loop = source in loop and task in loop and task not in self.shared
                    fits = is_in_loop and depth + own <= most
                    # A state's register serves as that of the task which feeds it.
                    if not (fits or (is_delay and self.problem.circuits[source].latency)):
                        cycle, depth = cycle + 1, 0
                yield (cycle, depth), source

    def settles(self, members: list[int], most: int) -> bool:
        """Time one of `Problem.components`, with chains up to the depth `most`; if that can be."""
        loop = set(members)
        self.starts |= dict.fromkeys(members, (0, 0))
        for _ in range(_PASSES):
            before = [self.starts[x] for x in members]
            for task in members:
                times = (time for time, _ in self._arrivals(task, loop, most))
                self.starts[task] = max([self.starts[task], *times])
            if before == [self.starts[x] for x in members]:
                for task in members:
                    for (cycle, depth), source in self._arrivals(task, loop, most):
                        if depth and cycle == self.starts[task][0]:
                            self.chained.add((source, task))
                return True
        return False
