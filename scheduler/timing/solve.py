"""From a scheduling problem to a verified schedule."""

from __future__ import annotations

import math

from rlsflow.graphs.collector import collector_paused
from rlsflow.scheduler.timing.bound import critical_loop, crowding_bound, unit_bounds
from rlsflow.scheduler.timing.modulo import modulo_schedule
from rlsflow.scheduler.timing.problem import Problem
from rlsflow.scheduler.timing.schedule import Schedule
from rlsflow.scheduler.timing.verify import verify_schedule


@collector_paused()
def solve(problem: Problem) -> Schedule:
    """The fastest schedule found. It is verified before anyone sees it."""
    loop = critical_loop(problem)
    least = max(1, math.ceil(loop.ratio), *unit_bounds(problem).values())
    least = crowding_bound(problem, loop, least)
    period, starts, shared = modulo_schedule(problem, least)
    pools = {task: number for number, pool in enumerate(problem.pools) for task in pool.tasks}
    numbers: dict[str, dict[object, int]] = {}
    binding = []
    for index, task in enumerate(problem.graph.tasks):
        units = numbers.setdefault(task.kind, {})
        key = (pools[index], shared[index]) if index in shared else index
        binding.append((task.kind, units.setdefault(key, len(units))))
    schedule = Schedule(problem, period, 0, starts, binding, loop, least)
    ready = (
        schedule.made(net) - problem.distance(net) * period
        for nets in problem.graph.outputs.values()
        for net in nets
    )
    # In built hardware an output must hold during a stall, so the latency is at least 1.
    schedule.latency_cycles = max(int(problem.hardware.is_operator_level), *ready)
    verify_schedule(schedule)
    return schedule
