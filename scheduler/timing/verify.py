"""Checks a schedule against its tasks and hardware, using nothing that the scheduler worked out."""

from __future__ import annotations

from collections import Counter, defaultdict
from itertools import zip_longest

from rlsflow.graphs.errors import ScheduleError, insist
from rlsflow.hwmodels.numbers.builder import shift
from rlsflow.hwmodels.numbers.verify import verify_routine
from rlsflow.scheduler.timing.schedule import Schedule
from rlsflow.scheduler.timing.tasks import DELAY, TaskGraph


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


def verify_schedule(schedule: Schedule) -> None:
    """Raise a ScheduleError if a value is read before it exists, or a unit is overbooked."""
    _check_order(schedule)
    _check_units(schedule)


def _check_order(schedule: Schedule) -> None:
    graph, timings = schedule.problem.graph, schedule.problem.timings
    head_start = schedule.problem.hardware.streams * schedule.cycles_per_sample
    exists = {net: 0 for nets in graph.inputs.values() for net in nets}
    wanted = [
        (f"output {name}", net, schedule.latency_cycles)
        for name, nets in graph.outputs.items()
        for net in nets
    ]
    for task, timing, start in zip(graph.tasks, timings, schedule.starts, strict=True):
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


def _check_units(schedule: Schedule) -> None:
    problem, period = schedule.problem, schedule.cycles_per_sample
    bookings = defaultdict(list)
    built: dict[object, object] = {}
    rows = zip(problem.graph.tasks, problem.timings, schedule.starts, schedule.binding, strict=True)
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
