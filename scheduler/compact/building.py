"""From the problem of a compact design to its verified binding."""

from __future__ import annotations

from rlsflow.graphs.collector import collector_paused
from rlsflow.scheduler.binding.binding import Binding
from rlsflow.scheduler.binding.storage import Unit
from rlsflow.scheduler.binding.verify import verify_binding
from rlsflow.scheduler.compact.allocation import allocate
from rlsflow.scheduler.compact.bundles import bundles_of
from rlsflow.scheduler.compact.placing import place
from rlsflow.scheduler.compact.problem import CompactProblem
from rlsflow.scheduler.tasks.graph import DELAY


@collector_paused()
def compact_design(problem: CompactProblem) -> Binding:
    """Each task takes its start and its unit from those of its bundle."""
    bundles, least = bundles_of(problem), max([1, *problem.unit_bounds.values()])
    placement = place(bundles, problem.pools, least)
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
    design = Binding(problem, period, 0, starts, binding, least, has_program=True)
    # A delay does no work here. It counts as done as soon as its input is there.
    streams = problem.hardware.streams
    for state, (net, age) in problem.origins.items():
        starts[problem.makers[state][0]] = max(design.made(net) - (age - streams) * period, 0)
    outputs = (net for nets in problem.graph.outputs.values() for net in nets)
    design.latency_cycles = max(1, *map(design.made, outputs))
    design.storage.origins = problem.origins
    allocate(design)
    verify_binding(design)
    return design
