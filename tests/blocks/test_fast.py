from functools import partial
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter, resample_poly

import rlsflow as rf
from rlsflow import blocks
from rlsflow.blocks.adaptive import watched
from rlsflow.blocks.fast.start import backward_start
from support import (
    assert_close,
    basis_rows,
    decibels,
    fast_start,
    known_signals,
    least_squares,
    noise,
    recording,
    tapped,
)
from support.designs import graph_of

FAST = {
    "ftf": blocks.FastTransversal,
    "rank 2": blocks.FastArray,
    "rank 3": partial(blocks.FastArray, rank=3),
}
each_fast_filter = pytest.mark.parametrize("name", FAST)
radii = st.sampled_from([0.0, 0.5]) | st.floats(0.05, 0.7)
pole = st.builds(lambda r, turn: r * turn, radii, st.sampled_from([1, -1, 1j, 0.6 - 0.8j]))


@settings(max_examples=40)
@given(
    poles=st.lists(pole, min_size=1, max_size=5),
    forgetting=st.sampled_from([0.9, 0.95, 0.98, 1.0]),
    delta=st.sampled_from([0.01, 0.5, 10.0]),
    stabilise=st.booleans(),
    is_complex=st.booleans(),
)
def test_fast_filters_are_least_squares(poles, forgetting, delta, stabilise, is_complex):
    samples = round(3 / max(1 - forgetting, 0.02))
    u, d = noise(0, 2, samples, complex=is_complex)
    for name, kind in FAST.items():
        start = fast_start(poles, forgetting, delta, 3 if name == "rank 3" else 2)
        prior, posterior, weights = least_squares(basis_rows(u, poles), d, forgetting, start)
        block = kind(poles=poles, forgetting=forgetting, delta=delta, stabilise=stabilise)
        got = rf.simulate(block, {"u": u, "d": d}, probes=["weights", "rescued"])
        assert not got["rescued"].any()
        assert_close(got["prior_error"], prior, 1e-7)
        assert_close(got["posterior_error"], posterior, 1e-7)
        assert_close(got["weights"][1:], weights[:-1], 1e-7)


def test_known_values():
    poles, data = (0.5, -0.3 + 0.4j, 0.7j), known_signals()
    ftf = blocks.FastTransversal(poles=poles, forgetting=0.9, delta=0.5, stabilise=False)
    got = rf.simulate(ftf, {"u": data["u"][:, 0], "d": data["d"]})["prior_error"]
    assert 0.5 * backward_start(poles, 0.9).energy == pytest.approx(0.518213687, abs=1e-9)
    known = [0.92964536 - 2.07326232j, -0.85327131 + 0.99402742j, 0.47157488 - 0.86309143j]
    assert_close(got[[1, 4, 7]], known, 1e-8)


@pytest.mark.parametrize(
    ("make", "slope"),
    [
        (lambda m: blocks.FastTransversal(m, stabilise=False), 7),
        (lambda m: blocks.FastTransversal(m, backup=False), 9),
        (lambda m: blocks.FastTransversal(m), 12),
        (lambda m: blocks.FastTransversal(poles=[0.2] * m, stabilise=False), 13),
        (lambda m: blocks.FastTransversal(poles=[0.2] * m), 22),
        (lambda m: blocks.FastArray(m, stabilise=False), 14),
        (lambda m: blocks.FastArray(m), 17),
        (lambda m: blocks.FastArray(poles=[0.2] * m, rank=3), 35),
    ],
)
def test_multiplications_grow_linearly(make, slope):
    counts = [rf.estimate(make(m), real=True).operators["M"] for m in (10, 18, 42)]
    assert np.diff(counts).tolist() == [8 * slope, 24 * slope]


@each_fast_filter
def test_as_published_they_diverge_and_say_so(name):
    u, d = noise(0, 2, 20000, complex=False)
    with pytest.warns(rf.RlsflowWarning, match="loses its conversion factor at sample"):
        got = rf.simulate(FAST[name](8, 0.98, stabilise=False), {"u": u, "d": d})
    same_start = 0.01 * 0.98 ** (2 if name == "rank 3" else 1)
    exact = rf.simulate(blocks.QrRls(8, 0.98, same_start), {"u": u, "d": d})
    gap = abs(got["prior_error"] - exact["prior_error"])
    assert gap[:150].max() < 1e-7
    assert not gap.max() < 0.1
    assert got.faults[0].sample > 500


def drifting(u, path, drift, seed=1):
    """The echo of u through a path that swings towards its own reverse and back, with noise."""
    swing = drift * np.sin(np.arange(len(u)) * 2 * np.pi / 40_000)
    echo = lfilter(path, 1, u) + swing * lfilter(path[::-1], 1, u)
    return echo + 0.01 * u.std() * noise(seed, len(u), complex=False)


def assert_tracks_like_qr(name, u, d, **settings):
    exact = rf.simulate(blocks.QrRls(**settings), {"u": u, "d": d})["prior_error"]
    got = rf.simulate(FAST[name](**settings), {"u": u, "d": d}, probes=["rescued"])
    assert np.isfinite(got["prior_error"]).all()
    assert decibels(got["prior_error"][len(u) // 2 :]) < decibels(exact[len(u) // 2 :]) + 3
    assert got["rescued"].mean() < 0.01


def long_runs():
    """Every case for 200,000 samples, and for 10 million. CI runs one of those for each filter."""
    paths = (0, 0), (0.5, 0), (0.5, 0.5)
    for i, case in enumerate(product(FAST, [0.98, 0.999], paths)):
        (name, forgetting, path), mark = case, pytest.mark.soak if i % 7 else pytest.mark.slow
        yield name, 200_000, forgetting, *path
        yield pytest.param(name, 10**7, forgetting, *path, marks=mark)


@pytest.mark.parametrize(("name", "samples", "forgetting", "drift", "pole"), list(long_runs()))
def test_long_runs_on_white_noise(name, samples, forgetting, drift, pole):
    u = noise(0, samples, complex=False)
    d = drifting(
        u, basis_rows(np.eye(1, 40)[0], [pole] * 8) @ noise(2, 8, complex=False), drift * 0.1
    )
    assert_tracks_like_qr(name, u, d, poles=[pole] * 8, forgetting=forgetting)


@each_fast_filter
@pytest.mark.filterwarnings("ignore:.*a memory of 50 samples, shorter than its length of 64")
@pytest.mark.parametrize("forgetting", [0.98, 0.999])
@pytest.mark.parametrize(
    "drift", [pytest.param(0, marks=pytest.mark.soak), pytest.param(0.2, marks=pytest.mark.slow)]
)
@pytest.mark.parametrize("shape", [{"orders": 64}, {"poles": [0.3] * 33}], ids=["fir", "laguerre"])
def test_speech_with_silences(name, forgetting, drift, shape):
    from scipy.io import wavfile

    path = np.loadtxt(recording("g168_d2.csv"), delimiter=",", skiprows=1)[:, 2]
    speech = resample_poly(wavfile.read(recording("farend_singletalk_lpb.wav"))[1] / 32768, 1, 2)
    u = np.concatenate([speech, np.zeros(8000), speech, np.zeros(8000), speech])
    d = drifting(u, path / np.linalg.norm(path), drift)
    assert_tracks_like_qr(name, u, d, forgetting=forgetting, **shape)


@pytest.mark.parametrize(
    ("make", "pattern"),
    [
        (
            lambda: blocks.FastTransversal(poles=[0.5, 0.97], forgetting=0.9),
            r"√λ.*rank=3\) or QrRls",
        ),
        (lambda: blocks.FastArray(poles=[0.9] * 60, forgetting=0.95), "too ill-conditioned"),
        (lambda: blocks.FastTransversal([4, 4]), "takes one channel"),
        (lambda: blocks.FastArray(4, rank=4), "rank must be 2 or 3"),
        (lambda: blocks.QrRls(poles=[1j]), "inside the unit circle"),
        (lambda: blocks.QrRls(3, poles=[0.5]), "either orders or poles"),
        (lambda: blocks.Lms(poles=[0.5j], kautz=True), "followed by its conjugate"),
    ],
)
def test_bad_parameters(make, pattern):
    with pytest.raises(rf.RlsflowError, match=pattern):
        make()


@pytest.mark.parametrize("gamma", [-0.1, 0, 1.01])
def test_a_conversion_factor_is_in_0_to_1(gamma):
    with pytest.warns(rf.RlsflowWarning, match="loses its conversion factor at sample 2"):
        rf.simulate(graph_of(watched, rf.Real), {"a": [1e-9, 1, gamma]})


@pytest.mark.parametrize("name", ["ftf", "rank 2"])
def test_after_a_rescue_a_filter_is_least_squares_from_its_weights(name):
    """With μ a share of the input's energy, and no input before the rescue."""
    u, d = noise(0, 2, 3000, complex=False)
    block = FAST[name](8, 0.9, restart_share=0.3, backup=False)
    got = rf.simulate(block, {"u": u, "d": d}, probes=["rescued", "weights"], audit=False)
    n = got["rescued"].argmax() + 1
    mu = 0.3 * (lfilter([1], [1, -0.9], u**2)[n - 1] + 0.01 * 0.9**n)
    rows, before = tapped(u[:, None], [8])[n:], got["weights"][n - 1]
    cleared = tapped(u[n:, None], [8])[:30]
    rest = (d[n:] - rows @ before)[:30]
    steps = least_squares(cleared, rest, 0.9, np.diag(mu * 0.9 ** -np.arange(1.0, 9)))[2]
    assert_close(got["weights"][n : n + 31], before + np.vstack([np.zeros(8), steps]), 1e-8)
