import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rlsflow as rf
from rlsflow import blocks
from support import assert_close, assert_same, decibels, known_signals, noise, signals, solve_tapped


@settings(max_examples=60)
@given(
    orders=st.lists(st.integers(1, 6), min_size=1, max_size=4),
    forgetting=st.sampled_from([0.8, 0.9, 1.0]) | st.floats(0.85, 1),
    delta=st.sampled_from([1e-4, 1e-2, 0.5, 10.0]),
    kinds=st.tuples(st.booleans(), st.booleans()),
    seed=st.integers(0, 1000),
)
def test_errors_are_least_squares_from_sample_0(orders, forgetting, delta, kinds, seed):
    data = {
        "u": noise(seed, 40, len(orders), complex=kinds[0]),
        "d": noise(seed + 1, 40, complex=kinds[1]),
    }
    lattice = blocks.MultichannelLattice(orders, forgetting, delta)
    got = rf.simulate(lattice, data, probes=["prediction"])
    prior, posterior, _ = solve_tapped(data, orders, forgetting, delta)
    assert_close(got["prior_error"], prior)
    assert_close(got["posterior_error"], posterior)
    assert_close(got["prediction"], data["d"] - prior)
    assert np.iscomplexobj(got["prior_error"]) == any(kinds)


def test_known_values():
    got = rf.simulate(blocks.MultichannelLattice((3, 1), 0.9, 0.5), known_signals())
    known = [1.32455082 - 1.51615752j, -0.46138978 + 0.77808492j, 0.19183511 - 0.40814600j]
    assert_close(got["prior_error"][[1, 4, 7]], known, 1e-8)


@pytest.mark.parametrize(
    ("orders", "drawn", "live"),
    [
        ((4, 3, 1), (36, 50), (25, 35)),
        ((6, 3, 2), (50, 69), (39, 54)),
        ((10, 5, 5), (100, 130), (89, 115)),
    ],
)
def test_rotation_counts(orders, drawn, live):
    figures = rf.estimate(blocks.MultichannelLattice(orders))
    assert (figures.operations_as_drawn["G"], figures.operations_as_drawn["R"]) == drawn
    assert (figures.operations["G"], figures.operations["R"]) == live


def test_the_plain_start_differs_and_is_forgotten():
    data = signals(0, 400, 2)
    exact, plain = (
        rf.simulate(blocks.MultichannelLattice((3, 1), 0.9, 0.5, start), data)["prior_error"]
        for start in ("exact", "plain")
    )
    assert abs(exact - plain)[:10].max() > 0.01
    assert_close(exact[-10:], plain[-10:])


def test_a_lattice_wired_by_hand():
    lam, delta = 0.9, 0.5
    g = rf.Graph()
    errors = [*g.input("u", rf.Complex[3]), g.input("d", rf.Complex)]
    f, b, ages, cosines = [], [], [], 1.0
    for size in (1, 2, 2, 3):
        while len(f) < size:
            f, b, ages, errors = [*f, errors[0]], [*b, errors[0]], [*ages, 0], errors[1:]
        for stage in range(1, size + 1):
            cells = []
            for i in range(1, size + 1):
                lag = ages[(i - stage - 1) % size] + ((i - 1 or size) < stage)
                cell = blocks.ChainOneCell if i == 1 else blocks.LatticeCell
                energies = delta / lam**2, delta / lam ** (2 + lag)
                cells.append(cell(lam, *energies)(f=f[i - 1], b=b[i - 2]))
            f, b = [x.f_out for x in cells], [x.b_out for x in cells]
            ladder = [blocks.LadderCell(lam)(e, cells[0].rotation, cosines) for e in errors]
            errors, cosines = [x.e_out for x in ladder], ladder[-1].g_out
        ages = [age + 1 for age in ages]
    g.output("prior_error", errors[0] / cosines)
    g.output("posterior_error", errors[0] * cosines)
    data, library = signals(0, 50, 3), blocks.MultichannelLattice((4, 3, 1), lam, delta)
    assert_same(rf.simulate(g, data), rf.simulate(library, data), 1e-13)
    assert rf.estimate(g).operations_as_drawn == rf.estimate(library).operations_as_drawn


def test_a_decision_directed_loop_adds_no_delay():
    g = rf.Graph()
    u, pilot, training = (
        g.input("u", rf.Complex[1]),
        g.input("pilot", rf.Complex),
        g.input("training", rf.Bool),
    )
    d = rf.Wire(rf.Complex)
    lattice = blocks.MultichannelLattice([6])(u=u, d=d)
    d.drive(rf.select(training, pilot, blocks.Slicer()(lattice.prediction)))
    g.output("symbol", d)
    g.output("error", lattice.prior_error)
    sent = 1j ** np.random.default_rng(0).integers(4, size=400)
    received = np.convolve(sent, [1j, 0.5])[:400] + 0.03 * noise(1, 400)
    known = np.arange(400) < 40
    got = rf.simulate(g, {"u": received, "pilot": sent * known, "training": known})
    assert_close(got["symbol"], sent)
    trained = rf.simulate(blocks.MultichannelLattice([6]), {"u": received, "d": sent})
    assert_close(got["error"], trained["prior_error"])


def test_reflection_coefficients_of_a_first_order_process():
    from scipy.signal import lfilter

    pole = 0.6 * np.exp(0.7j)
    u = lfilter([1], [1, -pole], noise(0, 20000))
    paths = ["block1/stage1/cell1/kf", "block1/stage1/cell1/kb", "ladder1/cell1_1/k"]
    got = rf.simulate(blocks.MultichannelLattice([2], 1.0), {"u": u, "d": 2j * u}, outputs=paths)
    # f' = f + kf* b, b' = b + kb* f and e' = e - k* b.
    assert_close([got[x][-1] for x in paths], np.conj([-pole, -np.conj(pole), 2j]), 0.02)


@pytest.mark.parametrize("case", ["silence", "dead channel", "equal channels"])
def test_it_survives_poor_excitation(case):
    u = noise(0, 20600, 2)
    if case == "silence":
        u[200:20200] = 0
    else:
        u[:, 1] = u[:, 0] * (case == "equal channels")
    d = np.convolve(u[:, 0], [1, 0.5, -0.25])[: len(u)]
    error = rf.simulate(blocks.MultichannelLattice((3, 2), 0.9), {"u": u, "d": d})["prior_error"]
    assert np.isfinite(error).all()
    assert decibels(error[-100:] + 1e-30) < -100


@pytest.mark.parametrize(
    ("arguments", "pattern"),
    [
        (([],), "at least one channel"),
        (([3, 0],), "an order must be at least 1"),
        (([2.5],), "whole number"),
        (([3], 1.1), "forgetting must be above 0 and at most 1"),
        (([3], 0.9, 0), "delta must be finite and above 0"),
        (([9000], 0.9), "raise forgetting, or lower the order"),
        (([10**9],), "past the limit"),
    ],
)
def test_bad_parameters(arguments, pattern):
    with pytest.raises(rf.RlsflowError, match=pattern):
        blocks.MultichannelLattice(*arguments)
