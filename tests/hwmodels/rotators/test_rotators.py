import numpy as np
import pytest

import rlsflow as rf
from rlsflow import blocks
from rlsflow.studies.scenarios import AR, MA
from support import assert_close, decibels, signals, solve_tapped
from support.designs import graph_of, small_filters

ROTATORS = ["exact", "newton", "cordic"]
FORMAT = rf.Fixed(16, 5)
LSB = 2.0**-11


def make_and_apply(x, y, p, q):
    energy, rotation = rf.givens(x, y)
    return [energy, *rf.rotate(p, q, rotation), rf.times_cosine(1.0, rotation)]


def rotation_error(x, y, kind, **how):
    """The worst error in E', and in the results of R and C on operands up to 1 in size."""
    x, y = (np.round(np.ravel(v) / LSB) * LSB for v in np.broadcast_arrays(x, y))
    p, q = (
        np.full(len(x), v if kind == rf.Complex else v.real) for v in (0.75 - 0.5j, -0.25 + 0.875j)
    )
    energy = np.hypot(x, abs(y))
    c, s = x / energy, y / energy
    graph = graph_of(make_and_apply, rf.Real, kind, kind, kind)
    got = rf.simulate(graph, {"a": x, "b": y, "c": p, "d": q}, **how)["y"]
    errors = abs(got - np.stack([energy, c * p + s.conj() * q, c * q - s * p, c], axis=1))
    return errors[:, 0].max(), errors[:, 1:].max()


def grid(kind):
    """All four quadrants and the axes, from y = 0 to |y| far above x."""
    turns = np.exp(2j * np.pi * np.arange(24) / 24) if kind == rf.Complex else np.array([1, -1])
    x, size = np.array(
        [
            (x, y)
            for x in (LSB, 0.01, 0.3, 1, 4)
            for y in (0, 0.01, 0.5, 1, 3.3, 8)
            if max(x, y) >= 1
        ]
    ).T
    return x[:, None], size[:, None] * turns


@pytest.mark.parametrize("kind", [rf.Real, rf.Complex], ids=str)
@pytest.mark.parametrize(
    ("rotator", "lsbs"),
    [
        (rf.Exact(), (0.5, 1.5)),
        (rf.Newton(), (4, 2)),
        (rf.Newton(extra_bits=8), (1.5, 1.5)),
        (rf.Cordic(), (4, 10)),
        (rf.Cordic(15, guard_bits=4), (1, 1.5)),
    ],
    ids=str,
)
def test_errors_in_fixed_point(kind, rotator, lsbs):
    x, y = grid(kind)
    errors = np.array(rotation_error(x, y, kind, number=FORMAT, rotator=rotator)) / LSB
    assert (errors <= lsbs).all(), errors


@pytest.mark.parametrize("rotator", ROTATORS)
def test_errors_in_floating_point(rotator):
    x, y = grid(rf.Complex)
    assert max(rotation_error(x, y, rf.Complex, rotator=rotator)) < 1e-13
    assert rotation_error(LSB, 1e12j, rf.Complex, rotator=rotator)[1] < 1e-13
    data = signals(0, 40, 2)
    got = rf.simulate(blocks.MultichannelLattice((3, 2), 0.9, 0.5), data, rotator=rotator)
    assert_close(got["prior_error"], solve_tapped(data, (3, 2), 0.9, 0.5)[0])


@pytest.mark.parametrize("engine", ["compiled", "interpreter"])
@pytest.mark.parametrize(("rotator", "lsbs"), [("exact", 0), ("newton", 1), ("cordic", 10)])
def test_nothing_to_rotate_gives_one_lsb_and_the_identity(rotator, lsbs, engine):
    data = {"a": [0, LSB], "b": [0, 0], "c": [1, 1], "d": [0.5j, 0.5j]}
    graph = graph_of(make_and_apply, rf.Real, *[rf.Complex] * 3)
    got = rf.simulate(graph, data, number=FORMAT, rotator=rotator, engine=engine)["y"]
    assert got[:, 0].tolist() == [LSB, LSB]
    assert_close(got[:, 1:], [[1, 0.5j, 1]] * 2, lsbs * LSB)


@pytest.mark.parametrize("rotator", ["newton", "cordic"])
def test_hyperbolic_rotations_need_the_exact_rotator(rotator):
    with pytest.raises(
        rf.RlsflowError, match=f"hyperbolic/.*{rotator} rotator makes no hyperbolic"
    ):
        rf.simulate(small_filters()["fast-array"], signals(0, 3, 1), rotator=rotator)


def test_a_hyperbolic_rotation_flags_its_failure():
    def made(x, y):
        energy, rotation, failed = rf.hyperbolic_givens(x, y)
        return [energy, *rf.rotate(x, y, rotation), rf.select(failed, 1, 0)]

    got = rf.simulate(graph_of(made, rf.Real, rf.Real), {"a": [5, 3], "b": [3, 3]}, number=FORMAT)
    assert got["y"].tolist() == [[4, 4, 0, 0], [3, 3, 3, 1]]


@pytest.mark.parametrize("scenario", [AR, MA], ids=lambda x: x.name)
@pytest.mark.parametrize("rotator", ["newton", "cordic"])
def test_the_lattice_degrades_gradually(scenario, rotator):
    data, lattice = scenario.signals(24), blocks.MultichannelLattice(scenario.orders)

    def steady(number):
        run = rf.simulate(lattice, data, batch=True, number=number, rotator=rotator)
        return decibels(run["prior_error"][:, scenario.steady :])

    losses = np.array([steady(rf.Fixed(word, 5)) for word in (20, 16, 14, 12)]) - steady(None)
    assert abs(losses[0]) < 0.1
    assert losses[1] < 1
    assert losses[1] < losses[2] < losses[3] < 12
