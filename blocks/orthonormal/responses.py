"""Choosing poles, and reading a filter's weights as a response."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rlsflow.blocks.orthonormal.basis import coefficients, kautz_reflections
from rlsflow.blocks.parameters import checked_poles, numbers
from rlsflow.graphs.errors import ParameterError
from rlsflow.graphs.limits import MAX_LENGTH, whole

Array = NDArray[Any]
_Filter = Callable[[Sequence[complex], Sequence[complex], Array], Array]


def laguerre_poles(pole: complex, count: int) -> tuple[complex, ...]:
    """`count` equal poles."""
    return checked_poles([pole]) * whole(count, "count", most=MAX_LENGTH)


def kautz_poles(poles: Sequence[complex] | complex, repeats: int = 1) -> tuple[complex, ...]:
    """Each pole followed by its conjugate, for a filter with `kautz=True`."""
    pairs = tuple(x for pole in checked_poles(poles) for x in (pole, pole.conjugate()))
    return pairs * whole(repeats, "repeats", most=MAX_LENGTH // len(pairs))


def _basis(poles: Sequence[complex], kautz: bool, x: Array, through: _Filter) -> Iterator[Array]:
    """`x` through each basis function, where `through(b, a, x)` applies B(z) / A(z)."""
    poles = checked_poles(poles)
    if not kautz:
        for a, b in zip(*coefficients(poles), strict=True):
            yield through([b], [1, -a], x)
            x = through([-a.conj(), 1], [1, -a], x)
        return
    for p, q in zip(*kautz_reflections(poles), strict=True):
        below, gain = [1, -p * (1 - q), -q], np.sqrt(1 - q**2)
        yield through([gain, -gain * p], below, x)
        yield through([0, gain * np.sqrt(1 - p**2)], below, x)
        x = through(below[::-1], below, x)


def _in_time(b: Sequence[complex], a: Sequence[complex], x: Array) -> Array:
    from scipy.signal import lfilter

    return np.asarray(lfilter(np.array(b), np.array(a), x))


def _weighted(weights: ArrayLike, count: int, terms: Iterator[Array]) -> Array:
    values = numbers(weights, "weights")
    if len(values) != count:
        raise ParameterError(f"there are {len(values)} weights for {count} poles")
    return np.asarray(sum(w * x for w, x in zip(values, terms, strict=True)))


def impulse_response(
    poles: Sequence[complex], weights: ArrayLike, samples: int, *, kautz: bool = False
) -> Array:
    """The impulse response of Σ weights[i] h_i."""
    impulse = np.eye(1, whole(samples, "samples", most=64 * MAX_LENGTH))[0]
    return _weighted(weights, len(poles), _basis(poles, kautz, impulse, _in_time))


def frequency_response(
    poles: Sequence[complex], weights: ArrayLike, frequencies: ArrayLike, *, kautz: bool = False
) -> Array:
    """The response of Σ weights[i] h_i at `frequencies`, in radians a sample."""
    delay = np.exp(-1j * np.asarray(frequencies, float))

    def through(b: Sequence[complex], a: Sequence[complex], x: Array) -> Array:
        return np.asarray(x * np.polyval(b[::-1], delay) / np.polyval(a[::-1], delay))

    return _weighted(weights, len(poles), _basis(poles, kautz, np.ones_like(delay), through))


def best_laguerre_pole(
    count: int,
    *,
    response: ArrayLike | None = None,
    u: ArrayLike | None = None,
    d: ArrayLike | None = None,
) -> float:
    """The real pole with which `count` sections best model a `response`, or `d` from `u`."""
    from scipy.optimize import minimize_scalar

    if (response is None) == (u is None) or (u is None) != (d is None):
        raise ParameterError("give either response, or both u and d")
    target = np.array(numbers(d if response is None else response, "the signal to model"))
    source = np.eye(1, len(target))[0] if u is None else np.array(numbers(u, "u"))
    if len(source) != len(target):
        raise ParameterError(f"u has {len(source)} samples, but d has {len(target)}")

    def residual(pole: float) -> float:
        rows = np.array(list(_basis(laguerre_poles(pole, count), False, source, _in_time))).T
        if u is None:  # orthonormal over all time, so the tail past the response counts too
            return -float(np.sum(np.abs(target @ rows) ** 2))
        return float(np.sum(np.abs(target - rows @ np.linalg.lstsq(rows, target)[0]) ** 2))

    # The residual has many local minima, so a grid comes first. It is finer towards ±1.
    grid = np.tanh(np.linspace(-3.5, 3.5, 141))
    best = int(np.argmin([residual(pole) for pole in grid]))
    bounds = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    return float(min(grid[best], minimize_scalar(residual, bounds=bounds).x, key=residual))
