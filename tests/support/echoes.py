"""Echoes to cancel in fixed point, and the scaling that docs/fixed-point.md gives for the FTF.

The scaling and the settings were chosen on even seeds. The odd ones are for judging them.
"""

import numpy as np
from scipy.signal import fftconvolve, lfilter

from support import basis_rows, battery

INTEGER, ENERGY, RATIO, WEIGHT = 4, 16, 3, 4
SETTINGS = {"tolerance": 1e-3, "restart_share": 0.3}


def white(rng, n, is_complex):
    return rng.standard_normal(len(n))


INPUTS = (white, battery.coloured, battery.speech, battery.steps)


def echo_case(seed, poles, samples, level):
    """u, which peaks at 1; d, its echo 6 dB down; and the largest weight of the path.

    The noise is `level` dB under the echo. The filter can model the path, so that no misfit hides
    the rounding. The path is on three weights or on all, and is fixed, drifts or jumps.
    """
    rng, n, size = np.random.default_rng([3, seed]), np.arange(samples), len(poles)
    u = INPUTS[seed // 2 % len(INPUTS)](rng, n, False)
    u = u / abs(u).max()
    responses = basis_rows(np.eye(1, 2048)[0], poles)
    shape = np.exp(-3 * np.arange(size) / size)
    if rng.random() < 0.25:
        shape = rng.permutation(size) < 3
    weights = shape * rng.standard_normal((2, size))
    echoes = np.array([fftconvolve(u, responses @ w)[:samples] for w in weights])
    gains = 0.5 * u.std() / echoes.std(1, keepdims=True)
    (first, second), (fixed, moving) = gains * echoes, abs(gains * weights)
    drift, jump = 0.03 * np.sin(2 * np.pi * n / 80_000), 0.1 * (n > 0.6 * samples)
    swing = (0, 0, drift, jump)[rng.integers(4)]
    noise = first.std() * 10 ** (-level / 20) * rng.standard_normal(samples)
    return u, first + swing * second + noise, max(fixed + np.max(swing) * moving)


def echo_cases(seeds, poles, samples, level):
    """The same as three arrays, with a leading axis of runs."""
    cases = (echo_case(seed, poles, samples, level) for seed in seeds)
    return tuple(map(np.array, zip(*cases, strict=True)))


def scales(u, d, largest, forgetting):
    """The factors for each run's u and d, as columns.

    u's weighted energy peaks at ENERGY. d has RATIO times u's RMS, or less if the path's `largest`
    weight would then pass WEIGHT.
    """
    for_u = np.sqrt(ENERGY / lfilter([1], [1, -forgetting], u**2).max(1))
    for_d = for_u / np.maximum(d.std(1) / (RATIO * u.std(1)), largest / WEIGHT)
    return for_u[:, None], for_d[:, None]


def residue(run, d):
    """The power of each run's error after its first fifth, in dB.

    An error that rounds to 0 has cancelled nothing, so d less the prediction counts if it is more.
    """
    errors = np.array([run["prior_error"], d - run["prediction"]])[..., d.shape[-1] // 5 :]
    return 10 * np.log10(np.mean(errors**2, axis=-1).max(0))
