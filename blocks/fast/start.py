"""The starting values that make the fast filters exact from sample 0, all for μ = 1."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from rlsflow.blocks.fast.time_update import phi_coefficients, phi_step
from rlsflow.blocks.orthonormal.basis import coefficients, section
from rlsflow.blocks.parameters import start_energy
from rlsflow.graphs.errors import ParameterError
from rlsflow.graphs.limits import within
from rlsflow.graphs.types import Array

MAX_SECTIONS = 2048
_MAX_CONDITION = 1e10


class Backward(NamedTuple):
    """The backward predictor and its error energy."""

    q: Array
    energy: float


@lru_cache(maxsize=16)
def backward_start(poles: tuple[complex, ...], forgetting: float) -> Backward:
    """From the R0 that solves λ R0 - T R0 T* = v v*, where h(n)* = v h_0(n)* + T h(n - 1)*."""
    size = len(poles)
    if not any(poles):
        return Backward(np.zeros(size), start_energy(1, forgetting, size - 1))
    within(size, MAX_SECTIONS, "sections of a fast filter")
    if abs(worst := max(poles[1:], key=abs, default=0)) >= np.sqrt(forgetting):
        raise ParameterError(
            f"this start needs every pole after the first inside √λ = {np.sqrt(forgetting):.6g}, "
            f"but |{worst:g}| is not; raise forgetting, or use FastArray(rank=3) or QrRls"
        )
    (a, b), known = coefficients(poles), np.eye(size + 1)
    rows = [known[0]]
    x, _ = section((known[0] - a[0] * known[1]) / b[0], known[1], a[0], b[0])
    for i in range(1, size):
        x, h = section(x, known[i + 1], a[i], b[i])
        rows.append(h)
    v, t = np.split(np.conj(rows) / np.sqrt(forgetting), [1], axis=1)
    start = _stein(t, v[:, 0])
    c = t @ start[:, -1] / np.sqrt(forgetting)
    q = np.linalg.solve(start, c)
    return Backward(q, float((start[-1, -1] / forgetting - c.conj() @ q).real))


@lru_cache(maxsize=16)
def array_start(poles: tuple[complex, ...], forgetting: float, rank: int) -> tuple[Array, ...]:
    """The columns of L in diag(P, 0) - Φ diag(0, λP) Φ* = L J L*. Only the last has J = -1.

    They come in closed form, so no small eigenvalue has to be told from zero.
    """
    size = len(poles)
    first, last = np.eye(1, size + 1)[0], np.eye(1, size + 1, size)[0]
    if rank == 2:
        q, energy = backward_start(poles, forgetting)
        return first * np.sqrt(forgetting), np.append(-q, 1) / np.sqrt(energy)
    if not any(poles):
        return first, last / np.sqrt(start_energy(1, forgetting, size - 2))
    within(size, MAX_SECTIONS, "sections of a fast filter")
    phi = np.sqrt(forgetting) * _phi(poles)[:, 1:]
    cross = phi @ _stein(phi[:-1], first[:-1]) @ phi[-1].conj()
    cross /= np.sqrt(cross[-1].real)
    return (first, cross * (1 - last), cross) if cross[:-1].any() else (first, cross)


def _phi(poles: tuple[complex, ...]) -> Array:
    k = np.eye(len(poles) + 1)
    rows, t, partial = [], 0 * k[0], k[0]
    for j, factors in enumerate(zip(*phi_coefficients(poles), strict=True)):
        t, partial, row = phi_step(t, partial, k[j + 1], *factors)
        rows.append(row)
    return np.array([*rows, partial, k[-1] + t])


def _stein(t: Array, v: Array) -> Array:
    """Solve X - T X T* = v v* for a lower triangular T, a column at a time."""
    from scipy.linalg import solve_triangular

    columns = np.zeros_like(t)
    shifted, diagonal = np.asfortranarray(-t), t.diagonal()
    with np.errstate(all="ignore"):
        for j, pivot in enumerate(diagonal.conj()):
            columns[j] = v * v[j].conj() + t @ (t[j, :j].conj() @ columns[:j])
            if abs(pivot) > 1e-30:
                np.fill_diagonal(shifted, 1 / pivot - diagonal)
                columns[j] = solve_triangular(
                    shifted, columns[j] / pivot, lower=True, check_finite=False
                )
        scale = 1 / np.sqrt(columns.diagonal().real)
        balanced = columns * np.outer(scale, scale)
    low, high = np.linalg.eigvalsh(balanced)[[0, -1]] if np.isfinite(balanced).all() else (0, 1)
    if low * _MAX_CONDITION < high:
        raise ParameterError(
            f"the starting matrix of these {len(t)} poles has a condition number above "
            f"{_MAX_CONDITION:g}, too ill-conditioned to trust; raise forgetting, take fewer "
            "or smaller poles, or use QrRls"
        )
    return columns.T
