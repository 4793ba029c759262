"""From a netlist and its hardware to a verified compact design."""

from __future__ import annotations

import math
from dataclasses import replace
from fractions import Fraction

from rlsflow.graphs.collector import collector_paused
from rlsflow.scheduler.compact.allocation import allocate
from rlsflow.scheduler.compact.bundles import Bundle, bundles_of
from rlsflow.scheduler.compact.control import Control
from rlsflow.scheduler.compact.placing import Placement, place
from rlsflow.scheduler.compact.posing import CompactProblem
from rlsflow.scheduler.compact.schedule import CompactSchedule
from rlsflow.scheduler.compact.styles import choose_styles
from rlsflow.scheduler.compact.verify import verify_storage
from rlsflow.scheduler.timing.alarms import alarmed
from rlsflow.scheduler.timing.bound import Loop, critical_loop, unit_bounds
from rlsflow.scheduler.timing.schedule import Schedule, Unit
from rlsflow.scheduler.timing.tasks import DELAY
from rlsflow.scheduler.timing.verify import verify_schedule


@collector_paused()
def build(problem: CompactProblem) -> CompactSchedule:
    """The design, but for its critical loop, which is slow to find: see `finished`."""
    bundles = bundles_of(problem)
    least = max([1, *unit_bounds(problem).values()])
    timed = _timed(problem, bundles, place(bundles, problem.pools, least), least)
    storage = allocate(timed, problem)
    control = Control(timed, storage)
    choose_styles(storage, control, problem.hardware.target)
    fields = timed.cycles_per_sample, timed.latency_cycles, timed.starts, timed.binding
    schedule = CompactSchedule(problem, *fields, timed.loop, least, storage, control)
    verify_schedule(schedule)
    verify_storage(schedule)
    return schedule


@collector_paused()
def finished(schedule: Schedule) -> Schedule:
    """Any schedule, with its critical loop and its lower bound."""
    if not isinstance(schedule, CompactSchedule):
        return schedule
    loop = critical_loop(schedule.problem)
    return replace(
        schedule, loop=loop, lower_bound=max(schedule.lower_bound, math.ceil(loop.ratio))
    )


@collector_paused()
def with_overflow_alarms(schedule: Schedule) -> Schedule:
    """Any schedule, on units that have alarms, and with the control that heeds them."""
    schedule = alarmed(schedule)
    if not isinstance(schedule, CompactSchedule):
        return schedule
    storage = replace(schedule.storage, rams=list(map(replace, schedule.storage.rams)))
    control = Control(schedule, storage)
    choose_styles(storage, control, schedule.problem.hardware.target)
    schedule = replace(schedule, storage=storage, control=control)
    verify_storage(schedule)
    return schedule


def _timed(
    problem: CompactProblem, bundles: list[Bundle], placement: Placement, least: int
) -> Schedule:
    """The start and the unit of each task, from those of its bundle."""
    tasks, period = problem.graph.tasks, placement.period
    starts, lanes = [0] * len(tasks), [0] * len(tasks)
    for bundle, start, lane in zip(bundles, placement.starts, placement.lanes, strict=True):
        for task, offset in bundle.offsets.items():
            starts[task], lanes[task] = start + offset, lane
    binding: list[Unit] = [(DELAY, i) for i in range(len(tasks))]
    counts: dict[str, int] = {}
    for kind, members, units in problem.pools:
        first = counts.get(kind, 0)
        used = {x: first + i for i, x in enumerate(sorted({lanes[x] % units for x in members}))}
        counts[kind] = first + len(used)
        for task in members:
            binding[task] = kind, used[lanes[task] % units]
    schedule = Schedule(problem, period, 0, starts, binding, Loop(Fraction(0), []), least)
    # A delay does no work here. It counts as done as soon as its input is there.
    streams = problem.hardware.streams
    for state, (net, age) in problem.origins.items():
        starts[problem.makers[state][0]] = max(schedule.made(net) - (age - streams) * period, 0)
    outputs = (net for nets in problem.graph.outputs.values() for net in nets)
    schedule.latency_cycles = max(1, *map(schedule.made, outputs))
    return schedule
