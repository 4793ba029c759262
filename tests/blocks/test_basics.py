import numpy as np
import pytest
from scipy.signal import lfilter

import rlsflow as rf
from rlsflow import blocks
from support import assert_close, noise, tapped
from support.designs import UserLms


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize(
    ("block", "b", "a"),
    [
        (blocks.Gain(-2.5), [-2.5], [1]),
        (blocks.Delay(0), [1], [1]),
        (blocks.Delay(2), [0, 0, 1], [1]),
        (blocks.Delay(7), [0] * 7 + [1], [1]),
        (blocks.Fir([3]), [3], [1]),
        (blocks.Fir(np.arange(19) * 1j), np.arange(19) * 1j, [1]),
        (blocks.IirSection([1, 2, 1], [2, -1, 0.5]), [1, 2, 1], [2, -1, 0.5]),
        (blocks.IirSection([1], [1, 0.5j]), [1], [1, 0.5j]),
    ],
)
def test_linear_blocks_equal_scipy(block, b, a, is_complex):
    x = noise(0, 50, complex=is_complex)
    assert_close(rf.simulate(block, {"x": x})["y"], lfilter(b, a, x))


def test_sum_and_delay_take_vectors():
    x = noise(0, 5, 3)
    assert_close(rf.simulate(blocks.Sum(), {"a": x, "b": x[:, 0]})["y"], x + x[:, :1])
    assert_close(rf.simulate(blocks.Delay(initial=2), {"x": x})["y"], [[2, 2, 2], *x[:-1]])


@pytest.mark.parametrize("points", [(1, 1j, -1, -1j), (-3, -1, 1, 3, 5), (2j,)])
def test_the_slicer_picks_the_nearest_point(points):
    x = 3 * noise(0, 200)
    nearest = np.array(points)[np.abs(x[:, None] - points).argmin(1)]
    assert_close(rf.simulate(blocks.Slicer(points), {"x": x})["symbol"], nearest, 0)


def test_a_users_block_runs_schedules_and_draws():
    u, d = noise(0, 60, 1), noise(1, 60)
    w, expected = np.zeros(4), []
    for h, target in zip(tapped(u, [4]), d, strict=True):
        expected.append(target - w @ h)
        w = w + 0.05 * expected[-1] * h.conj()
    hardware = rf.Hardware(latency={"A": 1, "M": 2}, units={"M": 3})
    assert_close(rf.simulate(UserLms(4), {"u": u, "d": d})["error"], expected)
    assert_close(rf.simulate(UserLms(4), {"u": u, "d": d}, hardware=hardware)["error"], expected)
    assert rf.estimate(UserLms(4), hardware).operations["M"] == 4 * 4 + 2 + 4 * 4
    assert "z⁻¹" in rf.draw(UserLms(4)).svg


def test_the_slicer_gives_a_tie_to_the_earlier_point():
    got = rf.simulate(blocks.Slicer((3, -1, 1)), {"x": [0.0, 1.0, 2.0]})
    assert got["symbol"].tolist() == [-1, 1, 3]


@pytest.mark.parametrize("samples", [2, 7])
def test_a_delay_starts_with_its_initial_value(samples):
    got = rf.simulate(blocks.Delay(samples, 0.5), {"x": np.ones(9)})["y"]
    assert got.tolist() == [0.5] * samples + [1] * (9 - samples)
