import json
from functools import partial
from pathlib import Path

import numpy as np
import padasip
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rlsflow as rf
from rlsflow import blocks
from rlsflow.blocks.catalogue import FILTERS
from support import (
    assert_close,
    basis_rows,
    decibels,
    least_squares,
    noise,
    recording,
    signals,
    solve_tapped,
    tapped,
)
from support.designs import small_filters

TAPPED = {
    blocks.MultichannelLattice: 1e-10,
    blocks.BlockLattice: 1e-10,
    blocks.QrRls: 1e-10,
    blocks.ErrorFeedbackLattice: 1e-7,
    blocks.Rls: 1e-7,
}


@settings(max_examples=15)
@given(
    orders=st.lists(st.integers(1, 5), min_size=1, max_size=3),
    forgetting=st.sampled_from([0.9, 0.99, 1.0]),
    delta=st.sampled_from([0.01, 0.5, 10.0]),
    kinds=st.tuples(st.booleans(), st.booleans()),
)
def test_tapped_filters_are_least_squares_and_agree(orders, forgetting, delta, kinds):
    data = {"u": noise(1, 40, len(orders), complex=kinds[0]), "d": noise(2, 40, complex=kinds[1])}
    prior, posterior, weights = solve_tapped(data, orders, forgetting, delta)
    lattice = rf.simulate(blocks.MultichannelLattice(orders, forgetting, delta), data)
    for kind, tolerance in TAPPED.items():
        got = rf.simulate(kind(orders, forgetting, delta), data, outputs=list(kind.output_ports))
        assert_close(got["prior_error"], prior, tolerance)
        assert_close(got["prior_error"], lattice["prior_error"], tolerance)
        assert_close(got["posterior_error"], posterior, tolerance)
        assert_close(got["prediction"], data["d"] - prior, tolerance)
        if "weights" in got:
            assert_close(got["weights"][1:], weights[:-1], tolerance)


@pytest.mark.parametrize("kind", [blocks.Rls, blocks.QrRls])
@pytest.mark.parametrize("poles", [(0.7,), (0.5, -0.9, 0), (0.99j, 0.3 - 0.2j)])
def test_square_filters_on_a_basis(kind, poles):
    u, d = noise(0, 40, complex=False), noise(1, 40, complex=False)
    prior, *_ = least_squares(basis_rows(u, poles), d, 0.9, 0.5 * np.eye(len(poles)))
    got = rf.simulate(kind(poles=poles, forgetting=0.9, delta=0.5), {"u": u, "d": d})
    assert_close(got["prior_error"], prior)


@pytest.mark.parametrize(
    ("ours", "theirs", "more"),
    [
        (partial(blocks.Rls, forgetting=0.9, delta=0.5), padasip.filters.FilterRLS, {"eps": 0.5}),
        (partial(blocks.Nlms, step=0.9, delta=0.5), padasip.filters.FilterNLMS, {"eps": 0.5}),
        (partial(blocks.Lms, step=0.05), padasip.filters.FilterLMS, {"mu": 0.05}),
    ],
)
def test_the_calls_for_those_who_come_from_padasip(ours, theirs, more):
    data, start = signals(0, 50, 3, complex=False), [1.0, -2.0, 0.5]
    other = theirs(n=3, w=start, **{"mu": 0.9, **more})
    ports = ["prediction", "prior_error", "weights"]
    got = rf.fit(ours(features=3, initial_weights=start), **data, outputs=ports)
    for port, expected in zip(ports, other.run(data["d"], data["u"]), strict=True):
        assert_close(got[port], expected, 1e-9)
    assert_close(got.weights, other.w, 1e-9)


def test_padasip_agrees():
    data = signals(0, 200, 1, complex=False)
    rls = padasip.filters.FilterRLS(4, mu=0.95, w="zeros")
    rls.R = np.diag(0.95 ** (2.0 + np.arange(4)) / 0.5)
    pairs = [
        (blocks.Rls([4], 0.95, 0.5), rls),
        (blocks.Lms([4], 0.05), padasip.filters.FilterLMS(4, mu=0.05, w="zeros")),
        (blocks.Nlms([4], 0.5, 0.1), padasip.filters.FilterNLMS(4, mu=0.5, eps=0.1, w="zeros")),
    ]
    rows = tapped(data["u"], [4])
    for ours, theirs in pairs:
        _, error, weights = theirs.run(data["d"], rows)
        got = rf.simulate(ours, data, probes=["weights"])
        assert_close(got["prior_error"], error, 1e-9)
        assert_close(got["weights"], weights, 1e-9)
        assert_close(
            got["posterior_error"][:-1], (data["d"][:-1] - (rows[:-1] * weights[1:]).sum(1)), 1e-9
        )


@pytest.mark.parametrize("name", ["rls", "qr-rls", "lms", "nlms", "ftf", "fast-array"])
def test_weights_are_the_taps_in_order(name):
    u = noise(0, 3000)
    data = {"u": u, "d": np.convolve(u, [1, 0.5, -0.25])[:3000]}
    got = rf.simulate(FILTERS[name]([3]), data, outputs=["weights", "prediction"])
    assert_close(got["weights"][-1], [1, 0.5, -0.25], 1e-6)
    assert_close(got["prediction"], (got["weights"] * tapped(u[:, None], [3])).sum(1))


@pytest.mark.parametrize("name", FILTERS)
def test_prediction_closes_a_loop(name):
    block, g, d = small_filters()[name], rf.Graph(), rf.Wire(rf.Complex)
    ports = block(u=g.input("u", rf.Complex[block.channels]), d=d)
    d.drive(ports.prediction + g.input("d", rf.Complex))
    g.output("error", ports.prior_error)
    data = signals(0, 20, block.channels)
    assert_close(rf.simulate(g, data)["error"], data["d"], 1e-8)


@pytest.mark.filterwarnings("ignore::rlsflow.RlsflowWarning")
@pytest.mark.parametrize("name", FILTERS)
@pytest.mark.parametrize("case", ["silence", "dead channel", "equal channels"])
def test_poor_excitation_is_survived_or_reported(name, case):
    block = small_filters(0.9)[name]
    u = noise(0, 21000, block.channels)
    if case == "silence":
        u[200:20200] = 0
    else:
        u[:, 1:] = u[:, :1] * (case == "equal channels")
    d = basis_rows(u[:, 0], getattr(block, "poles", ()) or (0, 0)) @ [1, 0.5]
    got = rf.simulate(block, {"u": u, "d": d})
    if got.faults:
        assert name in ("rls", "feedback-lattice")
        assert got.faults[0].path.startswith(("inverse/", "block"))
        assert np.isfinite(got["prior_error"][: got.faults[0].sample]).all()
    else:
        assert np.isfinite(got["prior_error"]).all()
        assert decibels(got["prior_error"][-100:] + 1e-30) < -100


def test_a_run_that_overflows_names_the_state_and_the_sample():
    data = {"u": np.ones(2000), "d": np.ones(2000)}
    with pytest.warns(rf.RlsflowWarning, match="update/w is not finite at sample 1023"):
        rf.simulate(blocks.Lms([1], 3.0), data)  # |w - 1| is 2^(n+1) after sample n


@pytest.mark.parametrize(
    ("orders", "counts"), [((4, 3, 1), (16, 63)), ((6, 3, 2), (22, 86)), ((10, 5, 5), (40, 162))]
)
def test_block_lattice_counts(orders, counts):
    drawn = rf.estimate(blocks.BlockLattice(orders)).operations_as_drawn
    assert (drawn["G"], drawn["R"]) == counts


def test_counts_of_the_other_cells():
    def counts(block):
        return {kind: n for kind, n in rf.estimate(block).operations_as_drawn.items() if n}

    assert counts(blocks.FeedbackCell()) == {"A": 28, "M": 30, "D": 4}
    assert counts(blocks.FeedbackLadderCell()) == {"A": 12, "M": 12, "D": 2}
    assert counts(blocks.QrRls([7])).items() >= {"G": 7, "R": 28}.items()


@pytest.mark.parametrize("name", FILTERS)
def test_every_filter_from_the_command_line(cli, name):
    np.savez("x.npz", **signals(0, 50, 1))
    shape = f"{name} --orders 3" if "lattice" in name else f"{name} --poles 0.5,0.3+0.4j"
    assert "prior_error" in cli(f"run {shape} -i u=x.npz:u -i d=x.npz:d")
    assert json.loads(cli(f"estimate {shape} --json"))["operations"]["M"] > 0
    cli(f"draw {shape} -o g.svg --depth 2")
    assert "posterior_error" in Path("g.svg").read_text("utf-8")


def reduction(block, u, d, start):
    return decibels(d[start:]) - decibels(
        rf.simulate(block, {"u": u, "d": d})["prior_error"][start:]
    )


@pytest.mark.parametrize("kind", TAPPED)
def test_the_power_amplifier(kind):
    x, d = (
        np.loadtxt(recording(f"dpa200_test_{end}put.csv"), delimiter=",", skiprows=1) @ [1, 1j]
        for end in ("in", "out")
    )
    u = np.stack([x, x * abs(x) ** 2, x * abs(x) ** 4], axis=1)
    assert round(reduction(kind([8], 0.999), x, d, 1000), 2) == 25.31
    assert round(reduction(kind([8, 4, 2], 0.999), u, d, 1000), 2) == 30.65


@pytest.mark.parametrize("kind", [blocks.QrRls, blocks.FastTransversal, blocks.FastArray])
def test_the_heat_exchanger(kind):
    table = np.loadtxt(recording("exchanger.dat"))[:, 1:]
    u, d = (table - table.mean(0)).T
    assert round(reduction(kind([4], 1.0), u, d, 1000), 2) == 5.80
    assert round(reduction(kind(poles=[0.7] * 4, forgetting=1.0), u, d, 1000), 2) == 12.15
