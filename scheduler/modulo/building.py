"""From a netlist and its hardware to a verified register design."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import replace
from functools import reduce

from rlsflow.graphs.collector import collector_paused
from rlsflow.graphs.errors import ParameterError
from rlsflow.graphs.identifiers import innermost
from rlsflow.hwmodels.hardware import Hardware, iterative_kinds, style_of
from rlsflow.hwmodels.lowering.counts import KINDS, OPERATOR_KINDS
from rlsflow.hwmodels.numbers import operators as ops
from rlsflow.hwmodels.numbers.builder import Builder
from rlsflow.hwmodels.numbers.routine import BIT, Span
from rlsflow.hwmodels.units.circuit import Timing
from rlsflow.hwmodels.units.costs import inventory_of
from rlsflow.hwmodels.units.logic import ADDER_DEPTH
from rlsflow.hwmodels.units.pipeline import SLACK, pipelined
from rlsflow.scheduler.binding.binding import Binding
from rlsflow.scheduler.binding.verify import verify_binding
from rlsflow.scheduler.modulo.allocation import allocate
from rlsflow.scheduler.modulo.chaining import in_one_cycle, with_short_loops
from rlsflow.scheduler.modulo.search import crowding_bound, modulo_schedule, postpone
from rlsflow.scheduler.tasks.graph import Task, TaskGraph, expand, reuse_last_results, trim
from rlsflow.scheduler.tasks.problem import Pool, Problem, Schedulable, handed_out, lowered

_MANY_MULTIPLIERS = 56  # a little more than one row of the largest ECP5


@collector_paused()
def register_design(netlist: Schedulable, hardware: Hardware, may_lengthen: bool = True) -> Binding:
    """The fastest schedule found, with its registers. It is verified before anyone sees it.

    With `may_lengthen`, a loop's stage may be deeper than the others, if that gives one cycle.
    """
    problem = modulo_problem(netlist, hardware)
    if problem.circuits:
        isolated = _with_isolated_multipliers(problem, may_lengthen)
        problem = isolated or with_short_loops(problem, may_lengthen)
    least = max(1, math.ceil(problem.loop.ratio), *problem.unit_bounds.values())
    least = crowding_bound(problem, least)
    period, starts, shared = modulo_schedule(problem, least)
    pools = {task: number for number, pool in enumerate(problem.pools) for task in pool.tasks}
    numbers: dict[str, dict[object, int]] = {}
    units = []
    for index, task in enumerate(problem.graph.tasks):
        of_kind = numbers.setdefault(task.kind, {})
        key = (pools[index], shared[index]) if index in shared else index
        units.append((task.kind, of_kind.setdefault(key, len(of_kind))))
    design = Binding(problem, period, 0, starts, units, least)
    ready = (
        design.made(net) - problem.distance(net) * period
        for nets in problem.graph.outputs.values()
        for net in nets
    )
    # In built hardware an output must hold during a stall, so the latency is at least 1.
    design.latency_cycles = max(int(hardware.is_operator_level), *ready)
    if period == 1 and problem.circuits:
        postpone(problem, design.starts, design.latency_cycles)
    allocate(design)
    verify_binding(design)
    return design


def _with_isolated_multipliers(problem: Problem, may_lengthen: bool) -> Problem | None:
    """The problem with registers around its DSP blocks, if it has many and stays at one cycle.

    So many blocks cannot all be near the logic, and the wires to the farthest would set the clock.
    """
    if problem.pools or sum(inventory_of(x)["dsp"] for x in problem.circuits) < _MANY_MULTIPLIERS:
        return None
    circuits = [
        pipelined(x.routine, style_of(problem.hardware, x.kind)._replace(isolated=True), False)
        for x in problem.graph.tasks
    ]
    more = ADDER_DEPTH * may_lengthen  # the second adder of a leaky sum
    return in_one_cycle(problem.with_circuits(circuits), more + SLACK, max(more, SLACK))


@collector_paused()
def modulo_problem(netlist: Schedulable, hardware: Hardware) -> Problem:
    """Lower a netlist, turn it into tasks, and give each task its timing on this hardware."""
    hardware, is_built = replace(hardware, memory="registers"), hardware.is_operator_level
    program = lowered(netlist, hardware)
    named = {*hardware.latencies, *hardware.interval, *hardware.limits}
    if unknown := named - {*KINDS, *netlist.blocks}:
        raise ParameterError(
            f"latency: {min(unknown)!r} is neither a block of {netlist.name} "
            f"nor a kind of unit ({', '.join(KINDS)})"
        )
    if hardware.iterative is not True:
        named |= iterative_kinds(hardware)
    # A, M, D and Q become tasks of their own only if the user has named them. A latency for a block
    # applies to every operation in it, so then all four do.
    separate = frozenset(OPERATOR_KINDS) & (named if named <= set(KINDS) else set(KINDS))
    graph = expand(program, separate)
    trim(graph, frozenset(hardware.limits))
    if is_built:
        reuse_last_results(graph)
    pools = []
    for kind, limit in hardware.limits.items():
        if is_built and kind in OPERATOR_KINDS:
            generalise(graph, kind)
        sets = variants(graph, kind, is_built)
        shares = zip(sets, handed_out(kind, sets, limit), strict=True)
        pools += [Pool(kind, tasks, units) for tasks, units in shares if units < len(tasks)]
    if not is_built:
        return Problem(
            graph, hardware, [_given_timing(x, hardware) for x in graph.tasks], pools, []
        )
    shared = {task for pool in pools for task in pool.tasks}
    styles = {kind: style_of(hardware, kind) for kind in {x.kind for x in graph.tasks}}
    circuits = [
        pipelined(x.routine, styles[x.kind], i in shared) for i, x in enumerate(graph.tasks)
    ]
    return Problem(graph, hardware, [x.timing for x in circuits], pools, circuits)


def _given_timing(task: Task, hardware: Hardware) -> Timing:
    """At the rotation level: the latency and the interval that the user gave."""
    latencies = hardware.latencies
    cycles = 0
    if task.kind in KINDS:
        cycles = latencies.get(innermost(task.block, latencies) or task.kind, 0)
    interval = hardware.interval.get(task.kind, 1)
    return Timing((0,) * len(task.inputs), (cycles,) * len(task.outputs), interval)


def generalise(graph: TaskGraph, kind: str) -> None:
    """Give all tasks of an operator kind one routine, wide enough for any of them."""
    places = [i for i, task in enumerate(graph.tasks) if task.kind == kind]
    if not places:
        return
    operators = [graph.tasks[i].routine.instructions[-1].operator for i in places]
    operands = zip(*(graph.tasks[i].routine.input_spans for i in places), strict=True)
    spans = [reduce(Span.union, column) for column in operands]
    is_mixed = len({x.name for x in operators}) > 1  # adders that sometimes subtract
    builder = Builder([BIT, *spans] if is_mixed else spans)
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
