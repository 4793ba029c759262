"""The lattice and QR-RLS from leaky sums."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

import rlsflow as rf
from rlsflow import blocks
from rlsflow.blocks.sums import EnergyCell
from support import assert_close, assert_same, decibels, noise, signals, solve_tapped
from support.cases import slow_if
from support.hard_inputs import KINDS, levels, steady_error
from support.operating import controls_of, expected, made, size_of, stimulus

each_kind = pytest.mark.parametrize("kind", [blocks.MultichannelLattice, blocks.QrRls])
FIXED, FORGETTING = rf.Fixed(16, 5), 1 - 2**-7
PARALLEL = rf.Hardware(number=FIXED, device="lfe5u-85f", units={})


@each_kind
@pytest.mark.parametrize("orders", [(1,), (5,), (3, 3), (4, 3, 1), (1, 4, 2), (6, 3, 2)], ids=str)
@pytest.mark.parametrize(("is_complex", "forgetting"), [(False, 1), (True, 0.9)])
def test_it_equals_the_direct_solve_from_sample_0(kind, orders, is_complex, forgetting):
    data = signals(3, 30, len(orders), is_complex)
    prior, posterior, weights = solve_tapped(data, orders, forgetting, 0.5)
    design = kind(orders, forgetting, 0.5, pipelined=True)
    got = rf.simulate(design, data, probes=["weights", "prediction"], engine="interpreter")
    assert_close(got["prior_error"], prior)
    assert_close(got["posterior_error"], posterior)
    assert_close(got["prediction"], data["d"] - prior)
    assert_close(got["weights"][1:], weights[:-1])


@pytest.mark.parametrize(
    ("name", "controls"),
    [("lattice", ["adapt"]), ("lattice", ["adapt", "reset"]), ("qr-rls", controls_of("qr-rls"))],
    ids=str,
)
def test_controls_and_initial_weights_give_the_direct_solve(name, controls):
    data, start = stimulus(name, 36, controls), noise(5, size_of(name))
    prior, posterior, weights = expected(name, data, start)
    design = made(name, initial_weights=start, pipelined=True)
    got = rf.simulate(design, data, probes=["weights"])
    assert_close(got["prior_error"], prior)
    assert_close(got["posterior_error"], posterior)
    assert_close(got["weights"], weights[:-1])
    given = {x: data[x] for x in controls}
    assert_close(rf.fit(design, data["u"], data["d"], **given).weights, weights[-1])


def test_the_lattice_stays_near_least_squares_while_lambda_varies_and_then_returns():
    data = stimulus("lattice", 600, ["forgetting_now"])
    data["forgetting_now"][300:] = 0.8
    exact = expected("lattice", data)[0]
    error = rf.simulate(made("lattice", pipelined=True), data)["prior_error"] - exact
    assert decibels(error[:300]) < decibels(exact) - 20 and abs(error[-50:]).max() < 1e-9


@pytest.mark.parametrize(
    ("design", "outputs"),
    [
        (blocks.MultichannelLattice((3, 2), 0.9), ["order_errors", "weights"]),
        (blocks.QrRls(poles=[0.5, -0.3j]), ["prior_error", "weights"]),
        (blocks.QrRls(features=2), ["prior_error", "weights"]),
    ],
)
def test_other_regressors_and_outputs_are_those_of_the_rotations(design, outputs):
    data = signals(1, 25, design.channels)
    both = (replace(design, pipelined=x) for x in (True, False))
    assert_same(*(rf.simulate(x, data, outputs=outputs) for x in both), 1e-9)


@each_kind
@pytest.mark.parametrize("number", [rf.Float64, rf.Float32, FIXED], ids=str)
@pytest.mark.parametrize("case", ["silence", "a dead channel", "equal channels"])
def test_it_converges_again(kind, number, case):
    u = noise(2, 21_000, 2, complex=False) / 2
    u[200:20_200] *= {"silence": [0, 0], "a dead channel": [1, 0], "equal channels": [1, 1]}[case]
    if case == "equal channels":
        u[200:20_200, 1] = u[200:20_200, 0]
    d = lfilter([1, 0.5], 1, u[:, 0]) - u[:, 1] / 4 + 0.01 * noise(3, 21_000, complex=False)
    run = rf.simulate(kind((2, 2), 0.875, pipelined=True), {"u": u, "d": d}, number=number)
    assert np.isfinite(run["prior_error"]).all() and decibels(run["prior_error"][-300:]) < -35


@pytest.mark.parametrize(("k", "integer"), [(7, 5), (10, 7)])
def test_14_bits_are_within_half_a_decibel(k, integer):
    fixed, exact = (steady_error(k, 5, True, x) for x in (rf.Fixed(14, integer), rf.Float64))
    assert fixed < exact + 0.5 < steady_error(k, 5, False, rf.Fixed(14, integer))


@pytest.mark.filterwarnings("ignore::rlsflow.RlsflowWarning")
@pytest.mark.parametrize("kind", KINDS)
def test_16_bits_are_no_worse_than_cordic_on_hard_inputs(kind):
    ours, theirs = (levels(kind, 5, x, FIXED) for x in (True, False))
    assert ours[0] < theirs[0] and ours[1] < min(theirs[1], -49.5)


@each_kind
def test_a_million_samples_show_no_drift(kind):
    u = 0.3 * lfilter([1], [1, -0.8], noise(7, 10**6, complex=False))
    d = lfilter([1, -0.6, 0.3, 0.2], 1, u) + 0.003 * noise(8, 10**6, complex=False)
    design, data = kind(8, FORGETTING, pipelined=True), {"u": u, "d": d}
    fixed, exact = (rf.simulate(design, data, number=x)["prior_error"] for x in (FIXED, rf.Float64))
    tenths = zip(np.split(fixed[1000:], 10), np.split(exact[1000:], 10), strict=True)
    losses = [decibels(a) - decibels(b) for a, b in tenths]
    assert max(losses) < 0.4 and np.ptp(losses) < 0.05


@each_kind
@pytest.mark.parametrize(
    ("orders", "real", "word", "k"),
    [
        slow_if(i > 1, *x)
        for i, x in enumerate(
            [
                ((3,), True, 16, 7),
                ((2, 1), False, 12, 3),
                ((3, 1, 2), True, 18, 12),
                (2, True, 24, 1),
            ]
        )
    ],
    ids=str,
)
def test_it_takes_a_sample_every_cycle(kind, orders, real, word, k):
    hardware = replace(PARALLEL, number=rf.Fixed(word, 5))
    figures = rf.estimate(kind(orders, 1 - 2**-k, pipelined=True), hardware, real=real)
    assert figures.cycles_per_sample == 1 and figures.clock_mhz > 80


def test_a_decision_directed_loop_waits_for_the_whole_ladder():
    def cycles(order):
        g, decision = rf.Graph(), rf.Wire(rf.Real)
        lattice = blocks.MultichannelLattice(order, FORGETTING, pipelined=True)
        prediction = lattice(g.input("u", rf.Real), decision).prediction
        g.output("y", decision.drive(blocks.Slicer([-1, 1])(prediction).symbol))
        return rf.estimate(g, PARALLEL).cycles_per_sample

    assert 10 < cycles(2) < cycles(6)


@each_kind
def test_size_finds_fewer_bits_than_for_rotations(kind):
    data, words = rf.scenario("ar").signals(4, 1), []
    for pipelined in (True, False):
        design = kind((3, 2, 1), FORGETTING, pipelined=pipelined)
        words.append(rf.size(design, data, batch=True, uniform=True).formats.default.word)
    assert words[0] < words[1]


def test_the_command_line_has_both_options(cli):
    options = "--real --word 16 --integer 5 --device lfe5u-85f --rate 8e7 -o rtl"
    assert "1 cycle a sample" in cli(
        f"verilog lattice --orders 2 --forgetting 0.96875 --pipelined {options}"
    )
    assert "1 cycle a sample" in cli(f"verilog lms --orders 4 --update-delay 12 {options}")
    assert "--pipelined" in cli("estimate rls --orders 2 --pipelined", status=2)
    assert "--update-delay" in cli("estimate lattice --orders 2 --update-delay 2", status=2)


def test_rounding_takes_no_conversion_factor_to_zero_or_below():
    """Each burst dwarfs the energy before it, so the two terms of γ - |p|² / E nearly cancel."""
    x = np.zeros(3000)
    x[::100] = np.linspace(3, 15, 30)
    cell = EnergyCell(0.75, 2**-10)
    least = rf.simulate(cell, {"x": x}, number=FIXED)["gamma_out"].min()
    assert least == 2.0 ** (2 - FIXED.word)
