import random
from dataclasses import replace
from fractions import Fraction

import networkx as nx
import pytest

import rlsflow as rf
from rlsflow import blocks
from rlsflow.scheduler.binding.clocked import ClockedModel
from rlsflow.scheduler.binding.cycles import CycleRun
from rlsflow.scheduler.binding.verify import verify_binding
from rlsflow.scheduler.estimate.schedule import binding_of
from support import assert_same, signals
from support.designs import graph_of

LATTICE = blocks.MultichannelLattice((6, 3, 2))


@pytest.mark.parametrize(
    ("units", "cycles"), [({}, 12), ({"G": 1, "R": 1}, 54), ({"G": 2, "R": 3}, 20)]
)
def test_the_lattice_meets_its_bounds(units, cycles):
    hardware = rf.Hardware(latency={"G": 12, "R": 4}, units=units)
    figures, data = rf.estimate(LATTICE, hardware), signals(0, 30, 3)
    assert figures.cycles_per_sample == figures.lower_bound == cycles
    assert figures.iteration_bound == 12
    run = rf.simulate(LATTICE, data, hardware=hardware)
    assert_same(run, rf.simulate(LATTICE, data), 1e-12)
    assert run.engine == "datapath"
    assert run.cycles == 29 * cycles + figures.latency_cycles + 1
    assert run.utilisation["R"] == pytest.approx(30 * 54 / figures.units["R"] / run.cycles)


def test_only_loops_bound_the_rate():
    def loop(x):
        held = rf.State(rf.Real)
        held.next = 0.5 * held + x
        return held.next / x

    hardware = rf.Hardware(latency={"A": 1, "M": 2, "D": 10})
    assert rf.estimate(graph_of(loop, rf.Real), hardware).iteration_bound == 3


def test_latency_by_block():
    def loop(x):
        held = rf.State(rf.Real)
        held.next = blocks.Sum(name="slow")(held + x, x)
        return held

    hardware = rf.Hardware(latency={"A": 1, "slow": 5})
    assert rf.estimate(graph_of(loop, rf.Real), hardware).iteration_bound == 6


@pytest.mark.parametrize("seed", range(40))
def test_the_iteration_bound_equals_brute_force(seed):
    rng, g, model = random.Random(seed), rf.Graph(), nx.DiGraph()
    x, size = g.input("x", rf.Real), rng.randint(2, 7)
    wires, latency = [rf.Wire(rf.Real) for _ in range(size)], {}
    for i, wire in enumerate(wires):
        operands = []
        for j in rng.sample(range(size), 2):
            delay = rng.randint(j >= i, 3)
            model.add_edge(j, i, delay=delay)
            operands.append(blocks.Delay(delay)(wires[j]))
        wire.drive(blocks.Sum(name=f"n{i}")(*operands))
        latency[f"n{i}"] = rng.randint(1, 9)
    g.output("y", [x, *wires])
    worst = max(
        Fraction(
            sum(latency[f"n{i}"] for i in loop), nx.path_weight(model, [*loop, loop[0]], "delay")
        )
        for loop in nx.simple_cycles(model)
    )
    assert rf.schedule(g, rf.Hardware(latency=latency)).loop.ratio == worst


def corruptions(scheduled):
    tasks = scheduled.problem.graph.tasks
    first, *_, last = (i for i, task in enumerate(tasks) if task.kind == "R")
    early, clash = list(scheduled.starts), list(scheduled.starts)
    early[last] -= scheduled.cycles_per_sample
    clash[last] += (scheduled.starts[first] - scheduled.starts[last]) % scheduled.cycles_per_sample
    yield replace(scheduled, starts=early)
    yield replace(scheduled, starts=clash)
    yield replace(scheduled, cycles_per_sample=scheduled.cycles_per_sample - 1)
    yield replace(scheduled, latency_cycles=scheduled.latency_cycles - 1)
    yield replace(
        scheduled, binding=[("G", 0) if unit[0] == "G" else unit for unit in scheduled.binding]
    )


@pytest.mark.parametrize("which", range(5))
def test_a_corrupted_schedule_is_caught_twice(which):
    scheduled = binding_of(rf.schedule(LATTICE, rf.Hardware(units={"R": 1}), real=True))
    wrong = list(corruptions(scheduled))[which]
    samples = [{"u": [1.0, 2.0, 3.0], "d": [1.0]}] * 12
    assert len(CycleRun(scheduled, ClockedModel(scheduled)).run([samples], 12).outputs) == 12
    with pytest.raises(rf.RlsflowError, match=r"exists only from|both need unit"):
        verify_binding(wrong)
    with pytest.raises(rf.RlsflowError, match=r"not there|busy"):
        CycleRun(wrong, ClockedModel(wrong)).run([samples], 12)


@pytest.mark.parametrize(
    ("settings", "pattern"),
    [
        ({"units": {"G": 0}}, "1 is the least"),
        ({"units": {"X": 1}}, "no kind of unit"),
        ({"latency": {"G": -1}}, "at least 0"),
        ({"latency": {"g": 3}}, "neither a block"),
    ],
)
def test_bad_hardware(settings, pattern):
    with pytest.raises(rf.RlsflowError, match=pattern):
        rf.estimate(LATTICE, rf.Hardware(**settings))


def with_problem(scheduled, **changes):
    return replace(scheduled, problem=replace(scheduled.problem, **changes))


def test_each_rule_of_the_validator():
    hardware = rf.Hardware(number=rf.Fixed(12, 4), units={"R": 2})
    scheduled = binding_of(rf.schedule(blocks.MultichannelLattice((2,)), hardware))
    tasks, timings = scheduled.problem.graph.tasks, scheduled.problem.timings
    a, b = (next(i for i, x in enumerate(tasks) if x.kind == kind) for kind in "RG")

    def changed(items, index, item):
        return [*items[:index], item, *items[index + 1 :]]

    slow = changed(timings, a, timings[a]._replace(interval=scheduled.cycles_per_sample))
    alone = changed(timings, b, timings[b]._replace(interval=scheduled.cycles_per_sample + 1))
    other = changed(tasks, a, tasks[a]._replace(routine=tasks[b].routine))
    wrong = {
        "before its sample enters": replace(scheduled, starts=changed(scheduled.starts, a, -1)),
        "needs a unit of kind R, not G": replace(
            scheduled, binding=changed(scheduled.binding, a, ("G", 99))
        ),
        "3 units of R are in use": replace(
            scheduled, binding=changed(scheduled.binding, a, ("R", 99))
        ),
        "both need unit R": with_problem(scheduled, timings=slow),
        "both need unit G": with_problem(scheduled, timings=alone),
        "computes something else": with_problem(
            scheduled, graph=replace(scheduled.problem.graph, tasks=other)
        ),
    }
    for message, schedule in wrong.items():
        with pytest.raises(rf.RlsflowError, match=message):
            verify_binding(schedule)


def test_no_schedule_is_given_out_unvalidated(monkeypatch):
    monkeypatch.setattr(
        "rlsflow.scheduler.modulo.building.modulo_schedule",
        lambda problem, least: (least, [0] * len(problem.graph.tasks), {}),
    )
    with pytest.raises(rf.RlsflowError, match="exists only from"):
        rf.schedule(LATTICE)
