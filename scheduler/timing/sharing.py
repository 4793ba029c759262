"""Which tasks can share a unit, and what such a unit has to compute."""

from __future__ import annotations

from collections import defaultdict
from functools import reduce
from typing import NamedTuple

from rlsflow.graphs.errors import ScheduleError
from rlsflow.hwmodels.numbers import operators as ops
from rlsflow.hwmodels.numbers.builder import Builder
from rlsflow.hwmodels.numbers.routine import BIT, Span
from rlsflow.scheduler.timing.tasks import TaskGraph


class Pool(NamedTuple):
    """Tasks that share fewer units than there are tasks."""

    kind: str
    tasks: list[int]
    units: int


def generalise(graph: TaskGraph, kind: str) -> None:
    """Give all tasks of an operator kind one routine, wide enough for any of them."""
    places = [i for i, task in enumerate(graph.tasks) if task.kind == kind]
    if not places:
        return
    operators = [graph.tasks[i].routine.instructions[-1].operator for i in places]
    operands = zip(*(graph.tasks[i].routine.input_spans for i in places), strict=True)
    spans = [reduce(Span.union, column) for column in operands]
    is_mixed = len({x.name for x in operators}) > 1  # adders that sometimes subtract
    builder = Builder([BIT] * is_mixed + spans)
    if is_mixed:
        result = builder.emit(ops.AddSubOp(), *builder.inputs, builder.const(0))
    else:
        widest = max(operators, key=lambda x: x.bits if isinstance(x, ops.DivOp) else 0)
        result = builder.emit(widest, *builder.inputs)
    routine = builder.finish([result])
    controls = [graph.constant(minus, BIT) for minus in (0, 1)] if is_mixed else []
    for place, operator in zip(places, operators, strict=True):
        task = graph.tasks[place]
        control = (controls[isinstance(operator, ops.SubOp)],) if is_mixed else ()
        graph.tasks[place] = task._replace(routine=routine, inputs=control + task.inputs)


def variants(graph: TaskGraph, kind: str, by_routine: bool) -> list[list[int]]:
    """The tasks of a kind, in sets that could share a unit.

    With `by_routine` there is a set for each distinct routine. Otherwise all are in one.
    """
    alike = defaultdict(list)
    for index, task in enumerate(graph.tasks):
        if task.kind == kind:
            alike[task.routine if by_routine else None].append(index)
    return list(alike.values())


def handed_out(kind: str, sets: list[list[int]], limit: int) -> list[int]:
    """Hand `limit` units out among the sets, each to the set that is then the busiest."""
    if limit < len(sets):
        raise ScheduleError(
            f"{kind} comes in {len(sets)} forms here (formats, real or complex, circular or "
            f"hyperbolic), and a unit serves one. So {len(sets)} is the least, not {limit}"
        )
    units = [1] * len(sets)
    for _ in range(min(limit, sum(map(len, sets))) - len(sets)):
        units[max(range(len(sets)), key=lambda i: len(sets[i]) / units[i])] += 1
    return units


def pools_for(kind: str, sets: list[list[int]], limit: int) -> list[Pool]:
    """A pool for each set that gets fewer units than it has tasks."""
    units = handed_out(kind, sets, limit)
    return [Pool(kind, tasks, n) for tasks, n in zip(sets, units, strict=True) if n < len(tasks)]
