"""Functions of vectors and matrices. Each is traced into primitives, so no back end knows it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

from rlsflow.graphs import primitives as p
from rlsflow.graphs.arguments import names_wrong_arguments
from rlsflow.graphs.errors import GraphError
from rlsflow.graphs.functions import checked, make_complex, select
from rlsflow.graphs.nodes import here
from rlsflow.graphs.signals import (
    Signal,
    SignalLike,
    apply,
    as_one_block,
    as_signal,
    checked_axis,
    concat,
    constant,
    places_in,
    rearranged,
    with_axis,
)
from rlsflow.graphs.types import Real

# A pivot is mere rounding noise if, shifted by so many bits, it is lost beside its diagonal entry.
_PIVOT_BITS = 4
_HERMITIAN_BITS = 2  # its imaginary part, which only rounding makes, must be this many under it


@names_wrong_arguments
def stack(parts: Sequence[SignalLike], axis: int = 0) -> Signal:
    """Make vectors the rows of a matrix, or scalars a vector. In hardware it is only wiring.

    Args:
        parts: Signals and constants of one shape. If any is complex, the real ones become so.
        axis: 1 makes the vectors columns.

    Returns:
        The matrix or the vector.

    Examples:
        >>> import rlsflow as rf
        >>> v = rf.Graph().input("v", rf.Real[3])
        >>> rf.stack([v, 2 * v]).type
        Real[2, 3]
    """
    signals = [as_signal(x) for x in parts]
    if len({x.shape for x in signals}) != 1 or signals[0].type.is_matrix:
        given = " and ".join(dict.fromkeys(str(x.type) for x in signals)) or "nothing"
        raise GraphError(f"stack takes scalars, or vectors of one length; not {given}{here()}")
    first, axis = signals[0], checked_axis(axis, signals[0].ndim + 1, "stack")
    rows = concat(first[None] if first.shape else first, *signals[1:])
    return rows.T if axis else rows


def outer(a: SignalLike, b: SignalLike) -> Signal:
    """The outer product, with no conjugate. In fixed point each element rounds once.

    Args:
        a: A vector. As in numpy, a matrix is taken row by row.
        b: Another. Pass `b.conj()` for a conjugate, which costs nothing if it is written in the
            same block.

    Returns:
        The matrix of a[i] b[j].

    Examples:
        >>> import rlsflow as rf
        >>> g = rf.Graph()
        >>> _ = g.output("y", rf.outer(g.input("x", rf.Real[2]), [1, 10]))
        >>> rf.simulate(g, {"x": [[1, 2]]})["y"].tolist()
        [[[1.0, 10.0], [2.0, 20.0]]]
    """
    return as_signal(a).reshape(-1, 1) * as_signal(b).reshape(-1)


def solve(a: SignalLike, b: SignalLike) -> Signal:
    """Solve A x = b, for an A that is Hermitian and positive definite.

    It is Gaussian elimination with no pivoting, in a block named "solve". A run reports a fault at
    the first sample at which a pivot is not positive, or no more than rounding noise. Hardware
    leaves that check out.

    In fixed point each quotient, product and difference rounds once, and so does each sum in the
    substitution. The format must hold x, and the rows of A and b over their pivots.

    Args:
        a: A, an n × n matrix.
        b: A vector of n, or a matrix of n rows. `np.eye(n)` gives the inverse of A.

    Returns:
        x, in the shape of b.

    Examples:
        >>> import rlsflow as rf
        >>> g = rf.Graph()
        >>> _ = g.output("x", rf.solve(g.input("A", rf.Real[2, 2]), [5, 4]))
        >>> rf.simulate(g, {"A": [[[2, 1], [1, 2]]]})["x"].tolist()
        [[2.0, 1.0]]
    """
    matrix, sides = as_signal(a), as_signal(b)
    are_numbers = matrix.type.is_number and sides.type.is_number
    if not (are_numbers and sides.shape and matrix.shape == (len(sides),) * 2):
        raise GraphError(
            f"solve takes a square matrix of numbers, and a vector or a matrix with as many rows; "
            f"not {matrix.type} and {sides.type}{here()}"
        )
    return as_one_block("Solve", _solved, A=matrix, b=sides)


def _solved(a: Signal, b: Signal) -> Signal:
    """Each round takes the first unknown out of the equations that are left."""
    rest, rows, sides = a, [], []
    for k in range(len(a)):
        corner = rest[0, 0]
        pivot, diagonal = corner.real, a[k, k].real
        is_good = diagonal - (pivot >> _PIVOT_BITS) < diagonal if k else pivot > 0
        if a.type.is_complex:
            is_good &= abs(corner.imag) <= pivot >> _HERMITIAN_BITS
        why = "Hermitian and positive definite" if a.type.is_complex else "positive definite"
        pivot = checked(pivot, is_good, f"shows that the matrix is not {why}, in this format")
        divided = _divider(pivot.named(f"pivot{k + 1}"), corner)
        sides.append(divided(b[0]))
        if len(rest) > 1:
            rows.append(divided(rest[0, 1:]))
            column = rest[1:, :1]
            b = b[1:] - (column if b.type.is_matrix else rest[1:, 0]) * sides[-1]
            rest = rest[1:, 1:] - column * rows[-1]
    x = sides.pop().reshape(b.shape)
    for row in reversed(rows):
        x = concat(sides.pop() - row @ x, x)
    return x


def _divider(real: Signal, pivot: Signal) -> Callable[[Signal], Signal]:
    """Division by a pivot with this `real` part, on real dividers alone.

    Rounding leaves a complex pivot a small imaginary part. Were that dropped, each round would
    magnify the last one's error. With t = Im p / Re p, 1 / p is (1 - jt) / (Re p + t Im p).
    """
    if not pivot.type.is_complex:
        return lambda x: x / real
    t = pivot.imag / real
    divisor = real + t * pivot.imag

    def divided(x: Signal) -> Signal:
        quotient = x / divisor
        turned = t * quotient
        return make_complex(quotient.real + turned.imag, quotient.imag - turned.real)

    return divided


def argmax(x: SignalLike, axis: int | None = None) -> Signal:
    """The index of the greatest element; on a tie, of the first. It is a tree of comparisons.

    In fixed point nothing is rounded. The index has a format of its own, which just holds it, and
    so has a state that it drives.

    Args:
        x: A real or Bool vector. As in numpy, a matrix is taken row by row.
        axis: For a matrix: 0 for the index within each column, and 1 within each row.

    Returns:
        A real signal, fit for `x[index]`; or with an `axis`, a vector of them.

    Examples:
        >>> import rlsflow as rf
        >>> g = rf.Graph()
        >>> x = g.input("x", rf.Real[3])
        >>> _ = g.output("peak", x[g.output("place", rf.argmax(x))])
        >>> run = rf.simulate(g, {"x": [[1, 5, 2]]})
        >>> run["place"].tolist(), run["peak"].tolist()
        ([1.0], [5.0])
    """
    signal, along = with_axis(x, axis, "argmax")
    if signal.type.kind not in ("Real", "Bool") or not signal.shape:
        advice = "; compare x.abs2() or x.real" if signal.type.kind == "Complex" else ""
        raise GraphError(f"argmax takes a real vector or matrix, not {signal.type}{advice}{here()}")
    return as_one_block("Argmax", partial(_winner, axis=along), x=signal)


def _winner(x: Signal, axis: int | None) -> Signal:
    """A knockout between neighbours, down the columns."""
    x = x.reshape(-1) if axis is None else x.T if axis else x
    x = select(x, 0.5, 0) if x.type.kind == "Bool" else x
    index, rounds = constant(0), (len(x) - 1).bit_length()
    if not rounds:
        return constant(0, Real[x.shape[1:]])
    for level in range(1, rounds + 1):
        first, second = _neighbours(x)
        indices = _neighbours(index) if level > 1 else (index, index)
        second_wins = first < second
        index = apply(p.WinnerIndex(1 << level), second_wins, *indices)
        if level < rounds:
            x = apply(p.Multiplex(), second_wins, second, first)
    return index


def _neighbours(x: Signal) -> tuple[Signal, Signal]:
    """The even rows and the odd ones. A row that is left over meets itself."""
    if len(x) == 2:
        return x[0], x[1]
    if len(x) % 2:
        x = rearranged(x, places_in(x)[[*range(len(x)), -1]])
    return rearranged(x, places_in(x)[::2]), rearranged(x, places_in(x)[1::2])
