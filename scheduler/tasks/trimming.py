"""Trims a task graph to the words that are used, so that no idle logic is costed or built.

If only the real part of a sum is read, the adder for the imaginary part goes. A shared unit must be
the same for all its tasks, so it loses only the outputs that none of them uses.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from itertools import compress

from rlsflow.hwmodels.numbers.routine import Raw, Routine
from rlsflow.hwmodels.units.splitting import needs, specialised
from rlsflow.scheduler.tasks.graph import DELAY, Task, TaskGraph


def live_nets(graph: TaskGraph, whole: frozenset[str] = frozenset()) -> set[int]:
    """The nets that feed an output. A task of a `whole` kind counts as reading all its inputs."""
    makers = {x: (task, i) for task in graph.tasks for i, x in enumerate(task.outputs)}
    live = {net for nets in graph.outputs.values() for net in nets}
    pending = list(live)
    while pending:
        if (net := pending.pop()) in makers:
            task, place = makers[net]
            places = range(len(task.inputs)) if task.kind in whole else needs(task.routine)[place]
            new = {task.inputs[i] for i in places} - live
            live |= new
            pending += new
    return live


def _narrow_shared(graph: TaskGraph, shared: frozenset[str]) -> None:
    """A shared unit keeps an output only if one of its tasks has a use for it.

    Its other tasks then make that output too, which can call for more outputs further back.
    """
    whole = {i: x for i, x in enumerate(graph.tasks) if x.kind in shared and len(x.outputs) > 1}
    wanted: dict[Routine, set[int]] = defaultdict(set)
    live = live_nets(graph) if whole else set()
    while True:
        for task in whole.values():
            wanted[task.routine].update(i for i, net in enumerate(task.outputs) if net in live)
        dropped = set()
        for index, task in whole.items():
            used = tuple(i in wanted[task.routine] for i in range(len(task.outputs)))
            graph.tasks[index] = task
            if any(used) and not all(used):
                graph.tasks[index] = _specialised(task, (None,) * len(task.inputs), used)
                dropped.update(set(task.outputs) - set(graph.tasks[index].outputs))
        if not dropped or not (missed := dropped & live_nets(graph, shared)):
            return
        live |= missed


def _specialised(task: Task, constants: tuple[Raw | None, ...], used: tuple[bool, ...]) -> Task:
    routine, kept = specialised(task.routine, constants, used)
    inputs, outputs = tuple(task.inputs[i] for i in kept), tuple(compress(task.outputs, used))
    shifts = task.shifts and tuple(task.shifts[i] for i in kept)
    return task._replace(routine=routine, inputs=inputs, outputs=outputs, shifts=shifts)


def trim(graph: TaskGraph, shared: frozenset[str]) -> None:
    """Drop the words that nothing reads, and build constants into the routines of unshared tasks.

    `shared` has the kinds whose units are limited.
    """
    if shared:
        _narrow_shared(graph, shared)
    live = live_nets(graph, shared)
    while True:
        graph.tasks = list(_trimmed(graph, live, shared))
        read = {net for task in graph.tasks for net in task.inputs}.union(*graph.outputs.values())
        # A constant can make an input needless, as in x · 0; then what feeds that goes too.
        if all(net in graph.constants for net in live - read):
            return
        live = live_nets(graph, shared)


def _trimmed(graph: TaskGraph, live: set[int], shared: frozenset[str]) -> Iterator[Task]:
    for task in graph.tasks:
        used = tuple(x in live for x in task.outputs)
        if any(used) and task.kind not in shared and task.kind != DELAY:
            yield _specialised(task, tuple(graph.constants.get(x) for x in task.inputs), used)
        elif any(used):
            yield task
