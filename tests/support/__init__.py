"""References and helpers that the tests share. Nothing here uses rlsflow's arithmetic."""

import os
import shutil
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import solve_discrete_lyapunov as lyapunov
from scipy.signal import lfilter


def noise(seed, *shape, complex=True):
    rng = np.random.default_rng(seed)
    real = rng.standard_normal(shape)
    return (real + 1j * rng.standard_normal(shape)) / np.sqrt(2) if complex else real


def signals(seed, samples, channels, complex=True):
    return {
        "u": noise(seed, samples, channels, complex=complex),
        "d": noise(seed + 1, samples, complex=complex),
    }


def known_signals():
    n = np.arange(8)
    u = np.stack([np.cos(n) + 1j * np.sin(2 * n), n % 3 - 1 + 0.5j * (-1.0) ** n], axis=1)
    return {"u": u, "d": np.sin(n + 1) + 1j * np.cos(3 * n)}


def tapped(u, orders):
    """The regressor rows of tapped delay lines, channel after channel."""
    padded = np.vstack([np.zeros((max(orders), u.shape[1])), u])
    taps = [
        padded[max(orders) - lag :][: len(u), channel]
        for channel, order in enumerate(orders)
        for lag in range(order)
    ]
    return np.stack(taps, axis=1)


def tapped_start(orders, forgetting, delta):
    return np.diag([delta * forgetting ** (-2.0 - lag) for order in orders for lag in range(order)])


def least_squares(rows, d, forgetting, start):
    """Prior errors, posterior errors and weights, from a fresh solve at every sample."""
    root = np.linalg.cholesky(start).conj().T
    weights = [np.zeros(rows.shape[1])]
    for n in range(len(d)):
        fade = np.sqrt(forgetting) ** np.arange(n, -1, -1.0)
        a = np.vstack([np.sqrt(forgetting) ** (n + 1) * root, fade[:, None] * rows[: n + 1]])
        b = np.concatenate([np.zeros(len(root)), fade * d[: n + 1]])
        q, r = np.linalg.qr(a)
        weights.append(np.linalg.solve(r, q.conj().T @ b))
    weights = np.array(weights)
    return d - (rows * weights[:-1]).sum(1), d - (rows * weights[1:]).sum(1), weights[1:]


def solve_tapped(data, orders, forgetting, delta):
    start = tapped_start(orders, forgetting, delta)
    return least_squares(tapped(data["u"], orders), data["d"], forgetting, start)


def decibels(x):
    return 10 * np.log10(np.mean(np.abs(x) ** 2))


def assert_close(a, b, tolerance=1e-10):
    np.testing.assert_allclose(a, b, rtol=0, atol=tolerance, equal_nan=False)


def assert_same(a, b, tolerance=0.0):
    """Two results have the same outputs."""
    assert list(a) == list(b)
    for name in a:
        np.testing.assert_allclose(a[name], b[name], tolerance, tolerance, False, err_msg=name)


def require(tool):
    """Skip without a program or a module on a user's machine; in CI, fail."""
    if not (shutil.which(tool) or find_spec(tool)):
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{tool} is not installed")


def recording(name):
    folder = os.environ.get("RLSFLOW_TEST_DATA")
    if not folder:
        pytest.skip("set RLSFLOW_TEST_DATA to the folder of public recordings")
    return Path(folder) / name


def basis_rows(u, poles):
    """The outputs of an orthonormal basis, from its transfer functions."""
    rows = []
    for a in poles:
        rows.append(lfilter([np.sqrt(1 - abs(a) ** 2)], [1, -a], u))
        u = lfilter([-np.conj(a), 1], [1, -a], u)
    return np.stack(rows, axis=1)


def fast_start(poles, forgetting, delta, rank=2):
    """R0 of the fast filters, with Φ fitted to data and a general Lyapunov solver."""
    size = len(poles)
    h = basis_rows(noise(0, 20 * size + 20), poles)
    before, after = np.hstack([h[1:, :1], h[:-1]]), np.hstack([h[1:], h[:-1, -1:]])
    phi = np.linalg.lstsq(after, before)[0]
    if rank == 3:
        first = np.eye(size, 1)
        return np.linalg.inv(
            lyapunov(np.sqrt(forgetting) * phi[:size, 1:], first @ first.T / delta)
        )
    rows = np.linalg.inv(phi).conj().T[:size] / np.sqrt(forgetting)
    return lyapunov(rows[:, 1:], delta * np.outer(rows[:, 0], rows[:, 0].conj()))
