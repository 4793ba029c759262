"""The backup alone, beside a made-up fast filter."""

import numpy as np

import rlsflow as rf
from support import noise

SAMPLES = 1500
H = noise(0, SAMPLES, 2, complex=False)
HISS = 0.01 * noise(1, SAMPLES, complex=False)
TRUE = np.array([1, -0.5])


def beside(fast_error, h=H, inexact_at=100):
    d = h @ TRUE + HISS
    signals = {
        "h": h,
        "d": d,
        "inexact": np.arange(SAMPLES) == inexact_at,
        "fast_prior": fast_error,
        "fast_posterior": fast_error,
        "fast_prediction": d - fast_error,
        "fast_weights": np.zeros((SAMPLES, 2)),
    }
    return rf.simulate(rf.blocks.Backup(), signals, probes=["standing_in"])


def test_it_keeps_out_until_the_filter_is_inexact():
    got = beside(100 * HISS, inexact_at=700)
    for port in ("standing_in", "replace"):
        assert got[port].tolist() == [False] * 701 + [True] * 799
    assert (got["prior_error"][:701] == 100 * HISS[:701]).all()
    assert abs(got["replacement"][701:] - TRUE).max() < 0.05


def test_it_stands_in_for_a_worse_filter_but_leaves_its_weights():
    better, worse = beside(HISS), beside(2.5 * HISS)
    assert not better["standing_in"].any()
    assert worse["standing_in"][600:].all() and not worse["replace"].any()


def test_one_wild_prediction_does_not_get_out():
    got = beside(HISS + 1e4 * (np.arange(SAMPLES) == 900))
    assert abs(got["prior_error"][600:]).max() < 0.1


def test_it_learns_no_noise_in_a_pause():
    got = beside(HISS, h=H * np.where(np.arange(SAMPLES) < 500, 30, 0.03)[:, None])
    assert abs(got["replacement"][500:] - TRUE).max() < 0.002
