import runpy
from pathlib import Path

import numpy as np
import pytest
from vcd.reader import TokenKind, tokenize

import rlsflow as rf
from rlsflow import blocks
from support import assert_same, signals
from support.designs import AWKWARD, awkward_graph, graph_of, random_signals, small_filters

FIXED = rf.Fixed(16, 5)
LATTICE = blocks.MultichannelLattice((6, 3, 2))
FOLDED = {"G": 2, "R": 2, "C": 1, "M": 2, "A": 3, "D": 1, "Q": 1}


def built(**settings):
    return rf.Hardware(**{"number": FIXED, "rotator": "cordic", **settings})


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("lattice", {}),
        ("ftf", {"units": FOLDED}),
        ("qr-rls", {"units": {"M": 3}, "iterative": True}),
    ],
    ids=str,
)
def test_a_run_shows_the_estimate_and_the_compiled_bits(name, settings):
    block, rotator = small_filters()[name], "cordic"
    hardware, data = built(rotator=rotator, **settings), signals(0, 10, block.channels)
    figures = rf.estimate(block, hardware)
    compiled = rf.simulate(block, data, number=FIXED, rotator=rotator)
    period = figures.cycles_per_sample
    for traffic in (None, rf.Traffic(pause=1 - 1 / period, stall=0.6)):
        run = rf.simulate(block, data, hardware=hardware, traffic=traffic, engine="datapath")
        assert_same(run, compiled)
        assert (run.cycles_per_sample, run.latency_cycles) == (period, figures.latency_cycles)
        assert (
            run.cycles - run.stalled_cycles - run.idle_cycles
            == 9 * period + figures.latency_cycles + 1
        )
        assert (run.stalled_cycles > 0, run.idle_cycles > 0) == (bool(traffic),) * 2


def test_a_long_run_says_that_its_values_are_compiled():
    hardware, data = built(units={"R": 1}), signals(0, 5000, 3)
    run = rf.simulate(LATTICE, data, hardware=hardware)
    assert (run.engine, run.cycles) == ("compiled", 4999 * 54 + run.schedule.latency_cycles + 1)
    few, traffic = signals(0, 6, 3), rf.Traffic(0.98, 0.5)
    both = [
        rf.simulate(LATTICE, few, hardware=hardware, traffic=traffic, engine=x)
        for x in ("compiled", "datapath")
    ]
    assert len({(x.cycles, x.stalled_cycles, x.idle_cycles, x.utilisation["R"]) for x in both}) == 1


@pytest.mark.parametrize("streams", [3, 15])
def test_streams_fill_the_loop(streams):
    block, hardware = small_filters()["lattice"], built(streams=streams)
    data = {
        name: x.reshape(streams, 6, *x.shape[1:]) for name, x in signals(0, 6 * streams, 2).items()
    }
    run = rf.simulate(block, data, batch=True, hardware=hardware, traffic=rf.Traffic(0.5, 0.3))
    assert run.cycles_per_sample == rf.schedule(block, built()).cycles_per_sample / streams
    assert_same(run, rf.simulate(block, data, batch=True, number=FIXED, rotator="cordic"))


def test_units_that_are_not_pipelined():
    hardware = rf.Hardware(latency={"G": 12, "R": 4}, interval={"G": 12}, units={"G": 4})
    run = rf.simulate(LATTICE, signals(0, 4, 3), hardware=hardware)
    assert run.cycles_per_sample == 12 * 10  # 39 G on four units
    iterative = rf.estimate(LATTICE, built(units={"R": 9}, iterative=True))
    assert iterative.cycles_per_sample == 6 * 12  # 11 steps and a cycle to load
    small = rf.blocks.MultichannelLattice((2, 1))
    unrolled, iterative = (
        rf.estimate(small, built(units={"R": 2}, iterative=x, device="lfe5u-85f"))
        for x in (False, True)
    )
    assert iterative.resources["lut"] < 0.6 * unrolled.resources["lut"]  # Yosys gives 0.47


def test_the_lattices_loop_is_one_cordic_pass_and_the_ftfs_grows():
    def bound(block, **settings):
        return rf.estimate(block, built(**settings)).iteration_bound

    lattices = {bound(blocks.MultichannelLattice(x)) for x in ((2,), (6, 3, 2), (18, 9, 6))}
    assert lattices == {11 + 4}  # the steps, and two rounded products: √λ and the gain
    assert bound(LATTICE, rotator=rf.Cordic(21)) == 21 + 4
    assert bound(LATTICE, rotator=rf.Cordic(20), steps_per_register=2) <= 10 + 4
    taps = [bound(blocks.FastTransversal(m, delta=0.5)) for m in (4, 16, 64)]
    sections = [bound(blocks.FastTransversal(poles=[0.2] * m, delta=0.5)) for m in (4, 8, 16)]
    assert taps[0] < taps[1] < taps[2]
    assert sections[2] - sections[1] >= 2 * (sections[1] - sections[0]) - 2 > 0


def test_a_shared_unit_drops_what_none_of_its_tasks_use():
    def dsps(keep):
        graph = graph_of(
            lambda x, y, z: rf.concat(*rf.rotate(y, z, rf.givens(x, x)[1])[:keep]),
            rf.Real,
            rf.Real[4],
            rf.Real[4],
        )
        hardware = built(rotator="exact", units={"R": 1}, device="lfe5u-85f")
        return rf.estimate(graph, hardware).resources["dsp"]

    assert dsps(2) - dsps(1) == 2


def test_a_state_that_a_constant_makes_needless_is_not_built():
    graph = graph_of(lambda a: a + 0 * blocks.Delay()(a * a).y, rf.Real)
    run = rf.simulate(graph, {"a": [1, 2, 3]}, hardware=built(), traffic=rf.Traffic(pause=0.5))
    assert (run["y"].tolist(), run.registers["state"]) == ([1, 2, 3], 0)
    assert "M" not in run.schedule.units


def test_the_papers_operations_a_cell():
    cells = blocks.LatticeCell(), blocks.LadderCell()
    assert [sum(rf.estimate(x).paper_cost.values()) for x in cells] == [72, 22]


def test_the_bound_of_2048_cells():
    scheduled = rf.schedule(
        blocks.MultichannelLattice([32] * 8), rf.Hardware(units={"G": 1, "R": 1})
    )
    assert scheduled.loop.ratio == 12
    assert scheduled.cycles_per_sample == sum(x.kind == "R" for x in scheduled.problem.graph.tasks)


@pytest.mark.slow
def test_schedules_come_near_their_bounds():
    grid = runpy.run_path(str(Path(__file__).parents[3] / "benchmarks" / "schedules.py"))
    others = []
    for name, block in grid["FILTERS"].items():
        ratios = [cycles / bound for cycles, bound in grid["periods"](block)]
        if "lattice" in name or "qr" in name:
            assert set(ratios) == {1}, name
        else:
            others += ratios
    assert np.mean(np.array(others) <= 1.1) >= 0.9


def test_the_crowding_bound_on_a_case_known_by_hand():
    def loop(x):
        held = rf.State(rf.Real)
        a, b, c, d = (k * held for k in (0.1, 0.2, 0.3, 0.4))
        held.next = ((a + b) + (c + d)) + x
        return held

    # One multiplier starts the fourth product 3 cycles after the first; 2 + 3 more close the loop.
    scheduled = rf.schedule(
        graph_of(loop, rf.Real), rf.Hardware(latency={"M": 2, "A": 1}, units={"M": 1})
    )
    assert (scheduled.loop.ratio, scheduled.lower_bound, scheduled.cycles_per_sample) == (5, 8, 8)


@pytest.mark.parametrize(
    "hardware", [rf.Hardware(latency={"M": 1}), built()], ids=["float", "fixed"]
)
def test_waves_hold_the_outputs_under_distinct_names(hardware, tmp_path):
    graph, path = awkward_graph(), tmp_path / "run.vcd"
    run = rf.simulate(
        graph,
        random_signals(graph, 0, 5),
        hardware=hardware,
        vcd=path,
        traffic=rf.Traffic(stall=0.5),
    )
    with path.open("rb") as file:
        tokens = list(tokenize(file))
    codes = {x.var.reference: x.var.id_code for x in tokens if x.kind is TokenKind.VAR}
    assert len(codes) == sum(x.kind is TokenKind.VAR for x in tokens) > 2 * len(AWKWARD)
    now, shown, moved = {}, [], 0
    for token in tokens:
        if token.kind in (TokenKind.CHANGE_VECTOR, TokenKind.CHANGE_REAL, TokenKind.CHANGE_SCALAR):
            now[token.data.id_code] = token.data.value
            if token.data == (codes["clk"], "1") and now[codes["out_valid"]] == "1":
                shown.append((moved, now[codes["lamda"]]))
                moved += now[codes["out_ready"]] == "1"
    words = run["λ"] if hardware.number is None else run["λ"] * 2048 % 65536
    assert len(shown) > moved == 5
    assert [value for _, value in shown] == pytest.approx([words[sample] for sample, _ in shown])
