"""The discrete Fourier transform, traced as a few operations on matrices for each stage."""

from __future__ import annotations

from functools import partial

import numpy as np

from rlsflow.graphs.errors import GraphError
from rlsflow.graphs.limits import one_of
from rlsflow.graphs.nodes import Precision, current_precision, here, in_precision
from rlsflow.graphs.primitives import Widen
from rlsflow.graphs.signals import (
    Signal,
    SignalLike,
    apply,
    as_one_block,
    as_signal,
    checked_axis,
    concat,
)
from rlsflow.graphs.types import Array

_MOST_ODD = 255  # the odd factor m of a length takes a table of m² entries


def fft(x: SignalLike, *, axis: int = -1, norm: str = "backward") -> Signal:
    """The discrete Fourier transform, in a block named "fft".

    The length n is a power of two, times an odd factor m of up to 255. It takes a direct transform
    of length m, and then a radix-2 stage for each factor of two.

    In fixed point each stage rounds its products to the block's format. By default nothing is
    scaled, as in numpy, so the result needs up to log2(n) more integer bits than x. With
    `norm="forward"` each stage halves its sums and rounds them, so it needs none if |x| fits.

    Args:
        x: A real or complex vector, or a matrix.
        axis: For a matrix: 1 or -1 transforms each row, and 0 each column.
        norm: "backward" for no scaling, "forward" for 1 / n, or "ortho" for 1 / √n at the end.

    Returns:
        X[k], the sum of x[i] exp(-2πj i k / n): complex, in the shape of x.

    Examples:
        >>> import rlsflow as rf
        >>> g = rf.Graph()
        >>> _ = g.output("X", rf.fft(g.input("x", rf.Real[4])))
        >>> rf.simulate(g, {"x": [[1, 2, 0, 0]]})["X"][0, :2].tolist()
        [(3+0j), (1-2j)]
    """
    return _transform("Fft", x, axis, -1, norm)


def ifft(x: SignalLike, *, axis: int = -1, norm: str = "backward") -> Signal:
    """The inverse of `fft`, in a block named "ifft". It takes the same lengths.

    In fixed point each stage rounds its products, and by default halves its sums and rounds them.
    So the result needs no more integer bits than |x| does.

    Args:
        x: A real or complex vector, or a matrix.
        axis: For a matrix: 1 or -1 transforms each row, and 0 each column.
        norm: "backward" to scale by 1 / n, "forward" for none, or "ortho" for 1 / √n at the end.

    Returns:
        The sum of x[k] exp(2πj i k / n) / n: complex, in the shape of x.

    Examples:
        >>> import rlsflow as rf
        >>> g = rf.Graph()
        >>> _ = g.output("x", rf.ifft(g.input("X", rf.Complex[4])).real)
        >>> rf.simulate(g, {"X": [[3, 1 - 2j, -1, 1 + 2j]]})["x"].tolist()
        [[1.0, 2.0, 0.0, 0.0]]
    """
    return _transform("Ifft", x, axis, 1, norm)


def _transform(kind: str, given: SignalLike, axis: int, sign: int, norm: str) -> Signal:
    x, name = as_signal(given), kind.lower()
    one_of(norm, "norm", ("backward", "forward", "ortho"))
    if not (x.type.is_number and x.shape):
        raise GraphError(f"{name} takes a vector or a matrix of numbers, not {x.type}{here()}")
    length = x.shape[axis := checked_axis(axis, x.ndim, name)]
    if (odd := length // (length & -length)) > _MOST_ODD:
        raise GraphError(
            f"{name} takes a power of two times an odd factor of up to {_MOST_ODD}, but "
            f"{length:,} has {odd:,}; pad it with zeros to {1 << length.bit_length():,}{here()}"
        )
    return as_one_block(kind, partial(_stages, axis=axis, sign=sign, norm=norm), x=x)


def _stages(given: Signal, axis: int, sign: int, norm: str) -> Signal:
    """Stockham's form, which needs no bit reversal.

    Each column of x is a finished transform of evenly spaced samples. A stage joins each column in
    the left half with its twin in the right, into one that is twice as long.
    """
    columns = given.T if axis else given
    length, scales = len(columns), norm == ("backward" if sign > 0 else "forward")
    x = columns.reshape(odd := length // (length & -length), -1)
    if odd > 1:
        x = _roots(sign * np.outer(range(odd), range(odd)), odd) / (odd if scales else 1) @ x
    while (rows := len(x)) < length:
        half = x.shape[1] // 2
        left, right = x[:, :half], x[:, half:]
        if rows > 1:
            right = right * _roots(sign * np.arange(rows), 2 * rows)[:, None]
        x = _half_sums(left, right) if scales else concat(left + right, left - right)
    x = x * length**-0.5 if norm == "ortho" and length > 1 else x
    x = x.reshape(columns.shape) if x.type.is_complex else apply(Widen(), x.reshape(columns.shape))
    return x.T if axis else x


def _half_sums(a: Signal, b: Signal) -> Signal:
    """(a + b) / 2 above (a - b) / 2. The sums get an integer bit more, so that they are exact."""
    outer = current_precision() or Precision(0, 0, "data", False)
    wider = outer._replace(
        integer=outer.integer + 1, fraction=outer.fraction + (outer.of == "ratio")
    )
    with in_precision(wider):
        sums = a + b, a - b
    return concat(sums[0] >> 1, sums[1] >> 1)


def _roots(powers: Array, order: int) -> Array:
    """exp(2πj powers / order). Those at quarter turns are exact, so they take no multiplier."""
    roots = np.exp(2j * np.pi * (powers % order) / order)
    exact: Array = np.where(4 * powers % order, roots, roots.round() + 0)
    return exact
