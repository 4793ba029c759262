"""Sees through delays, so that none has to move a word.

A state is only an earlier sample's value of some net: tap 7 of a delay line is its input, 7 samples
old. So each net is written once, and a state is read from where that was left. Where this cannot
work, a copy is added, whose result is then the net that is kept.
"""

from __future__ import annotations

from typing import NamedTuple

from rlsflow.hwmodels.numbers.routine import Raw
from rlsflow.hwmodels.units.splitting import LOGIC
from rlsflow.scheduler.timing.tasks import DELAY, Site, Task, TaskGraph, passing

_LONG_DELAY = 256


class Origin(NamedTuple):
    """What `net` was `age` samples ago. With several streams, the samples of all are counted."""

    net: int
    age: int


def origins_of(graph: TaskGraph, streams: int) -> dict[int, Origin]:
    """The origin of each state. It adds copies to `graph`, for a state

    - that is fed by a constant, or by a ring of delays, so that no task makes it;
    - that has the origin of another, but not its initial value;
    - that starts a new lane's stretch of a delay line, so that each lane has a RAM of its own;
    - that starts a long delay of just 2ⁿ samples from an input. The input comes before the oldest
      sample is read, so it would need one place more, and that is twice the RAM;
    - or that is an output, since all outputs are read at once.
    """
    delays = {x.outputs[0]: i for i, x in enumerate(graph.tasks) if x.kind == DELAY}
    lanes = {
        net: task.site.lane
        for task in reversed(graph.tasks)
        if task.site.lane is not None
        for net in task.inputs
        if net in delays
    }
    origins: dict[int, Origin] = {}
    initial: dict[Origin, Raw] = {}

    def through_delay(state: int, source: int) -> Origin | None:
        if source in graph.constants or (source in delays and source not in origins):
            return None
        if state in lanes and lanes.get(source, lanes[state]) != lanes[state]:
            return None
        net, age = origins.get(source, (source, 0))
        origin, value = Origin(net, age + streams), graph.initial[state]
        return origin if initial.setdefault(origin, value) == value else None

    for net in delays:
        chain: dict[int, Task] = {}
        while net in delays and net not in origins and net not in chain:
            chain[net] = graph.tasks[delays[net]]
            (net,) = chain[net].inputs
        for state, delay in reversed(chain.items()):
            origin = through_delay(state, delay.inputs[0])
            if origin is None:
                copy = _copy(graph, delay, delay.inputs[0], lanes.get(delay.inputs[0]))
                graph.tasks[delays[state]] = delay._replace(inputs=(copy,))
                origin = Origin(copy, streams)
                initial[origin] = graph.initial[state]
            origins[state] = origin
    oldest = dict(sorted(origins.values()))
    for net in (x for nets in graph.inputs.values() for x in nets):
        if oldest.get(net, 0) >= _LONG_DELAY and oldest[net].bit_count() == 1:
            firsts = [i for i in delays.values() if graph.tasks[i].inputs == (net,)]
            copy = _copy(graph, graph.tasks[firsts[0]], net, None)
            for index in firsts:
                graph.tasks[index] = graph.tasks[index]._replace(inputs=(copy,))
            origins |= {x: Origin(copy, age) for x, (root, age) in origins.items() if root == net}
    for nets in graph.outputs.values():
        nets[:] = [
            _copy(graph, graph.tasks[delays[x]], x, None) if x in delays else x for x in nets
        ]
    return origins


def _copy(graph: TaskGraph, delay: Task, source: int, lane: int | None) -> int:
    """A new net with the value of `source`, which has the span and the name of `delay`'s state."""
    (state,) = delay.outputs
    span, alone = graph.spans[state], -2 - len(graph.tasks)
    net, site = graph.net(span, graph.labels[state]), Site(alone, alone, lane=lane)
    graph.tasks.append(
        Task(LOGIC, "copy", passing(span), (source,), (net,), delay.block, delay.path, site, (0,))
    )
    return net
