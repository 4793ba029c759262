"""The scheduling problem of a compact design: its tasks, and the few units that they share."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property

from rlsflow.hwmodels.hardware import Hardware, style_of
from rlsflow.hwmodels.lowering.counts import KINDS, ROTATION_KINDS, operators_in
from rlsflow.hwmodels.lowering.delays import Element, Origins
from rlsflow.hwmodels.lowering.program import Program
from rlsflow.hwmodels.numbers.routine import BIT, Raw, Routine
from rlsflow.hwmodels.units.circuit import Circuit
from rlsflow.hwmodels.units.pipeline import pipelined
from rlsflow.hwmodels.units.splitting import LOGIC, specialised
from rlsflow.scheduler.binding.storage import Origin
from rlsflow.scheduler.compact.expansion import COMBINE, expand
from rlsflow.scheduler.compact.pieces import likeness, merged
from rlsflow.scheduler.tasks.graph import DELAY, Site, Task, TaskGraph, passing, trim
from rlsflow.scheduler.tasks.problem import Pool, Problem, Schedulable, handed_out, lowered

_LONG_DELAY = 256


@dataclass
class CompactProblem(Problem):
    """Here every task but a delay is in a pool, and all tasks of a pool have one routine."""

    origins: dict[int, Origin]
    """Where each state is read from."""

    @cached_property
    def pool_of(self) -> dict[int, int]:
        return {task: number for number, pool in enumerate(self.pools) for task in pool.tasks}


def compact_problem(netlist: Schedulable, hardware: Hardware) -> CompactProblem:
    """Lower a netlist, turn it into tasks, and give each a pool of units."""
    program = lowered(netlist, hardware)
    lanes = _lanes(program, hardware.limits)
    separate = frozenset({"M", "D", "Q"} | ({"A"} & hardware.limits.keys()))
    graph = expand(program, separate, lanes)
    trim(graph, frozenset({*KINDS, LOGIC}))
    return _unified(graph, hardware, lanes)


def _lanes(program: Program, limits: Mapping[str, int]) -> int:
    """The most units that any one form of a kind can get. A kind that is not used gives none."""
    forms: dict[str, set[Routine | None]] = defaultdict(set)
    for kernel in {step.kernel for step in program.steps if step.kernel}:
        if kernel.primitive.name in ROTATION_KINDS:
            forms[kernel.primitive.name].add(kernel.routine)
        else:
            for kind in (*operators_in(kernel.routine), *(["A"] if kernel.finish else [])):
                forms[kind].add(None)
    return max([1, *(limits[x] - len(forms[x]) + 1 for x in forms.keys() & limits)])


def _unified(graph: TaskGraph, hardware: Hardware, lanes: int) -> CompactProblem:
    origins = origins_of(graph, hardware.streams)
    alike: dict[Hashable, list[int]] = defaultdict(list)
    for index, task in enumerate(graph.tasks):
        is_apart = task.name == COMBINE and task.kind == LOGIC
        alike[likeness(task.kind, task.routine), is_apart].append(index)
    sets = [x for x in alike.values() if graph.tasks[x[0]].kind != DELAY]
    steps = {net: task.site.step for task in graph.tasks for net in task.outputs}
    circuits: dict[int, Circuit] = {}
    for tasks in sets:
        _unify(graph, tasks)
        first = graph.tasks[tasks[0]]
        registers = first.kind in hardware.limits or _needs_registers(graph, tasks, steps)
        circuit = pipelined(first.routine, style_of(hardware, first.kind), registers)
        if not circuit.latency:
            circuit = pipelined(first.routine, style_of(hardware, first.kind), True)
        circuits.update(dict.fromkeys(tasks, circuit))
    built = [
        circuits.get(i) or pipelined(x.routine, hardware.style, False)
        for i, x in enumerate(graph.tasks)
    ]
    pools = _pools(graph, sets, built, hardware, lanes)
    return CompactProblem(graph, hardware, [x.timing for x in built], pools, built, origins)


def _unify(graph: TaskGraph, tasks: list[int]) -> None:
    """Give like tasks one routine. A constant that they all have in one place is built into it."""
    routines = list(dict.fromkeys(graph.tasks[x].routine for x in tasks))
    routine, signs = merged(routines)
    levels = [graph.constant(level, BIT) for level in (0, 1)]
    further = {x: tuple(levels[i] for i in bits) for x, bits in zip(routines, signs, strict=True)}
    rows = [graph.tasks[x].inputs + further[graph.tasks[x].routine] for x in tasks]
    shifts = [graph.tasks[x].shifts + (0,) * len(signs[0]) for x in tasks]
    constants = []
    for nets, bits in zip(zip(*rows, strict=True), zip(*shifts, strict=True), strict=True):
        raws = set(map(graph.constants.get, nets))
        constants.append(raws.pop() if len(raws) == 1 and not any(bits) else None)
    routine, kept = specialised(routine, tuple(constants), (True,) * len(routine.outputs))
    for index, nets, bits in zip(tasks, rows, shifts, strict=True):
        if len(kept) < len(nets):
            nets, bits = tuple(nets[i] for i in kept), tuple(bits[i] for i in kept)
        graph.tasks[index] = graph.tasks[index]._replace(routine=routine, inputs=nets, shifts=bits)


def _needs_registers(graph: TaskGraph, tasks: list[int], steps: dict[int, int]) -> bool:
    """Whether a unit gets registers on its inputs. `steps` has the step that makes each net.

    Block RAM is slow, so what reads from it does. Logic that only follows other pieces of its own
    kernel, as a rounding or an accumulator does, reads their registers, and needs no more.
    """
    return graph.tasks[tasks[0]].kind not in (LOGIC, "A") or any(
        steps.get(net) != graph.tasks[x].site.step and net not in graph.constants
        for x in tasks
        for net in graph.tasks[x].inputs
    )


def _pools(
    graph: TaskGraph, sets: list[list[int]], circuits: list[Circuit], hardware: Hardware, lanes: int
) -> list[Pool]:
    """The units of each set: as given; or one for each lane; or as few as keep up with the rest."""
    kinds = [graph.tasks[x[0]].kind for x in sets]
    loads = [len(x) * circuits[x[0]].timing.interval for x in sets]
    units: dict[int, int] = {}
    for kind, limit in hardware.limits.items():
        places = [i for i, x in enumerate(kinds) if x == kind]
        units.update(zip(places, handed_out(kind, [sets[i] for i in places], limit), strict=True))
    busiest = max((-(-loads[i] // n) for i, n in units.items()), default=max(loads, default=1))
    for i, tasks in enumerate(sets):
        is_in_lanes = any(graph.tasks[x].site.lane is not None for x in tasks)
        units.setdefault(i, lanes if is_in_lanes else min(-(-loads[i] // busiest), lanes))
    return [Pool(kinds[i], tasks, units[i]) for i, tasks in enumerate(sets)]


def origins_of(graph: TaskGraph, streams: int) -> dict[int, Origin]:
    """The origin of each state, which maps delay lines to circular buffers.

    Tap 7 of a delay line is its input, 7 samples old. So each net is written once, and a state is
    read from where that was left. Where this cannot work, a copy is added to `graph`, and its
    result is the net that is stored. That is so for a state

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

    for state in sorted(delays, key=_ages(graph).__getitem__):
        delay = graph.tasks[delays[state]]
        if (origin := through_delay(state, delay.inputs[0])) is None:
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


def _ages(graph: TaskGraph) -> dict[int, int]:
    """For each net of a state, how far along one of the program's delay lines it lies."""
    lines, values = Origins(graph.program), graph.program.values
    return {
        net: lines.traced(Element(state, i // len(values[state].layout))).age
        for state, nets in graph.states.items()
        for i, net in enumerate(nets)
    }


def _copy(graph: TaskGraph, delay: Task, source: int, lane: int | None) -> int:
    """A new net with the value of `source`, which has the span and the name of `delay`'s state."""
    (state,) = delay.outputs
    span, alone = graph.spans[state], -2 - len(graph.tasks)
    net, site = graph.net(span, graph.labels[state]), Site(alone, alone, lane=lane)
    graph.tasks.append(
        Task(LOGIC, "copy", passing(span), (source,), (net,), delay.block, delay.path, site, (0,))
    )
    return net
