from dataclasses import replace

import numpy as np
import pytest

import rlsflow as rf
from rlsflow import blocks
from support import assert_close, assert_same, basis_rows, noise, signals, tapped
from support.operating import ORDERS, STEP, controls_of, made, stimulus

each_filter = pytest.mark.parametrize("name", ["lms", "nlms"])


def descent(name, rows, data, delay, start, step=STEP):
    """The two errors and the weights of w(n) = w(n - 1) + step h*(n - delay) e(n - delay)."""
    count, w, due, found = len(rows), start, [], []
    adapts, steps = data.get("adapt", [True] * count), data.get("step_now", [step] * count)
    for h, d, adapt, step in zip(rows, data["d"], adapts, steps, strict=True):
        before = w
        due.append((h, (d - h @ w) * adapt))
        if len(due) > delay:
            old, error = due.pop(0)
            scale = blocks.Nlms.delta + np.vdot(old, old).real if name == "nlms" else 1
            w = w + adapt * step * old.conj() * error / scale
        found.append((d - h @ before, d - h @ w, before))
    return [np.array(x) for x in zip(*found, strict=True)]


def assert_descends(design, data, wanted):
    got = rf.simulate(design, data, outputs=["prior_error", "posterior_error", "weights"])
    for ours, theirs in zip(got.values(), wanted, strict=True):
        assert_close(ours, theirs)


@each_filter
@pytest.mark.parametrize("delay", [1, 2, 7])
@pytest.mark.parametrize("controls", [[], ["adapt", "step_now"]], ids=str)
def test_it_follows_the_delayed_recursion(name, delay, controls):
    data, start = stimulus(name, 40, controls), noise(4, sum(ORDERS)) / 4
    wanted = descent(name, tapped(data["u"], ORDERS), data, delay, start)
    assert_descends(made(name, delay=delay, initial_weights=start), data, wanted)


@pytest.mark.parametrize("regressor", [{"poles": [0.5, -0.3]}, {"features": 2}], ids=str)
def test_it_does_so_on_any_regressor(regressor):
    design = blocks.Nlms(**regressor, step=0.1, delay=3)
    data = signals(0, 30, design.channels)
    rows = basis_rows(data["u"][:, 0], design.poles) if design.poles else data["u"]
    assert_descends(design, data, descent("nlms", rows, data, 3, np.zeros(2), 0.1))


@each_filter
def test_a_reset_drops_the_updates_that_are_due(name):
    design, data = made(name, delay=4), stimulus(name, 12)
    twice = {port: np.concatenate([x, x]) for port, x in data.items()}
    got = rf.simulate(design, twice | {"reset": np.arange(24) == 11})
    assert_same({port: x[12:] for port, x in got.items()}, rf.simulate(design, data), 1e-12)


@each_filter
def test_fit_gives_the_weights_after_the_last_sample(name):
    design, data = made(name, delay=3), stimulus(name, 30)
    weights = rf.simulate(design, data, outputs=["weights"])["weights"][-1]
    assert_close(rf.fit(design, data["u"][:-1], data["d"][:-1]).weights, weights)


@pytest.mark.filterwarnings("ignore::rlsflow.RlsflowWarning")
@each_filter
@pytest.mark.parametrize("has_controls", [False, True])
def test_each_delay_that_is_added_can_only_help_and_enough_give_one_cycle(name, has_controls):
    hardware = rf.Hardware(number=rf.Fixed(16, 5), device="lfe5u-85f", units={})
    how = {"real": True, "controls": controls_of(name)[::2] * has_controls}
    designs = (replace(made(name), delay=x) for x in (0, 1, 3, 6, 16))
    cycles = [rf.estimate(x, hardware, **how).cycles_per_sample for x in designs]
    assert cycles == sorted(cycles, reverse=True) and cycles[0] > 10 and cycles[-1] == 1


@pytest.mark.parametrize("delay", [-1, 1.5, 1025, "3"])
def test_a_bad_delay_is_refused(delay):
    with pytest.raises(rf.RlsflowError, match="delay"):
        blocks.Lms(2, delay=delay)
