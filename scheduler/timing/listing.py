"""The printed form of a schedule."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import zip_longest
from textwrap import indent

from rlsflow.graphs.listing import noted
from rlsflow.hwmodels.numbers.routine import Routine
from rlsflow.scheduler.timing.schedule import Schedule
from rlsflow.scheduler.timing.tasks import DELAY


def schedule_listing(schedule: Schedule) -> str:
    """A line for each task, by its start, and then each routine once.

    n7@3 is net 7 in cycle 3: when it appears, left of the =, or when it is read, right of it.
    """
    graph, timings = schedule.problem.graph, schedule.problem.timings

    def at(
        nets: Iterable[int], start: int, offsets: Iterable[int], shifts: Iterable[int] = ()
    ) -> str:
        return ", ".join(
            str(graph.constants.get(x, f"n{x}@{start + offset}"))
            + (f" << {bits}" if bits > 0 else f" >> {-bits}") * (bits != 0)
            for x, offset, bits in zip_longest(nets, offsets, shifts, fillvalue=0)
        )

    def port(way: str, ports: dict[str, list[int]], cycle: int) -> list[tuple[str, str]]:
        return [(f"{cycle:>4} {way:<8} {at(x, cycle, [0] * len(x))}", k) for k, x in ports.items()]

    rows = port("input", graph.inputs, 0)
    routines: dict[Routine, str] = {}
    for start, index in sorted(zip(schedule.starts, range(len(graph.tasks)), strict=True)):
        task, (taken, given, _) = graph.tasks[index], timings[index]
        made, read = at(task.outputs, start, given), at(task.inputs, start, taken, task.shifts)
        if task.kind == DELAY:
            (net,) = task.outputs
            text = f"{DELAY:<8} next n{net} = {read}, from {graph.initial[net]}"
        else:
            name = routines.setdefault(task.routine, f"{task.name}.{len(routines)}")
            text = f"{'{}{}'.format(*schedule.binding[index]):<8} {made} = {name} {read}"
        rows.append((f"{start:>4} {text}", task.path))
    rows += port("output", graph.outputs, schedule.latency_cycles)
    title = (
        f"schedule {graph.program.name}: a sample every {schedule.cycles_per_sample} cycles, "
        f"latency {schedule.latency_cycles}"
    )
    bodies = (f"routine {name}\n{indent(str(x), '  ')}" for x, name in routines.items())
    return "\n\n".join([noted(title, rows), *bodies])
