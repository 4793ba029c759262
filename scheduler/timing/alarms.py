"""Overflow alarms in a schedule: which units have them, and in which cycles they count.

A unit also runs on stale words, between its tasks and in empty frames. So an alarm is heeded only
in the cycles that follow a task, and only for a frame that carries a sample.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace
from typing import TypeVar

from rlsflow.hwmodels.units.overflow import with_alarms
from rlsflow.scheduler.timing.schedule import Schedule, Unit
from rlsflow.scheduler.timing.trimming import live_nets

_S = TypeVar("_S", bound=Schedule)


def alarmed(schedule: _S) -> _S:
    """The same schedule, on units that have alarms."""
    problem = schedule.problem
    live, circuits = live_nets(problem.graph), list(problem.circuits)
    for tasks in schedule.tasks_by_unit.values():
        outputs = (problem.graph.tasks[x].outputs for x in tasks)
        uses = frozenset(frozenset(i for i, net in enumerate(x) if net in live) for x in outputs)
        for task in tasks:
            circuits[task] = with_alarms(circuits[task], uses)
    return replace(schedule, problem=replace(problem, circuits=circuits))


def alarm_cycles(schedule: Schedule) -> dict[tuple[Unit, int], list[int]]:
    """For each alarm, by its unit and its number there: the cycles of a sample that it is for."""
    problem, cycles = schedule.problem, defaultdict(list)
    tasks = [i for i, circuit in enumerate(problem.circuits) if circuit.alarms]
    live = live_nets(problem.graph) if tasks else set()
    for task in tasks:
        nets = problem.graph.tasks[task].outputs
        for number, alarm in enumerate(problem.circuits[task].alarms):
            if any(nets[x] in live for x in alarm.outputs):
                cycles[schedule.binding[task], number].append(schedule.starts[task] + alarm.cycle)
    return dict(cycles)
