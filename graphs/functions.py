"""The primitives that have no Python operator."""

from __future__ import annotations

from typing import Any, Protocol

from rlsflow.graphs import primitives
from rlsflow.graphs.errors import GraphError
from rlsflow.graphs.limits import MAX_TABLE, within
from rlsflow.graphs.nodes import DEVICE, current_domain, here
from rlsflow.graphs.plumbing import numeric
from rlsflow.graphs.signals import (
    Signal,
    SignalLike,
    apply,
    apply_all,
    as_signal,
    known_bool,
    matmul,
    with_axis,
)


class _FixedFormat(Protocol):
    """`Fixed`, which is defined in a layer above."""

    @property
    def fields(self) -> tuple[int, int, str, str]: ...


def sqrt(x: SignalLike) -> Signal:
    """The square root, correctly rounded. In fixed point a negative value gives 0.

    Args:
        x: A real signal.

    Returns:
        √x.

    Examples:
        >>> import rlsflow as rf
        >>> g = rf.Graph()
        >>> _ = g.output("y", rf.sqrt(g.input("x", rf.Real)))
        >>> rf.simulate(g, {"x": [2.25]})["y"].tolist()
        [1.5]
    """
    return apply(primitives.Sqrt(), x)


def ratio(a: SignalLike, b: SignalLike) -> Signal:
    """a / b for a positive b, such as an energy: smaller and faster than `/`, but less exact.

    All ratios with the same divisor share its reciprocal, and each then takes one product. In fixed
    point the reciprocal comes from a shift and a table. It has at most 5 exact bits fewer than the
    block's word; past 18 bits that takes Newton steps.

    Args:
        a: A real or complex signal.
        b: A real signal. It counts as no less than `floored` would make it in this block: in fixed
            point, one LSB of the block's data.

    Returns:
        The quotient.

    Examples:
        >>> import rlsflow as rf
        >>> g = rf.Graph()
        >>> _ = g.output("y", rf.ratio(g.input("x", rf.Real[2]), g.input("energy", rf.Real)))
        >>> rf.simulate(g, {"x": [[1, 2]], "energy": [4]}, number=rf.Fixed(12, 4))["y"].tolist()
        [[0.25, 0.5]]
    """
    return apply(primitives.Ratio(), a, b)


def make_complex(real: SignalLike, imag: SignalLike) -> Signal:
    """A complex signal from its two parts.

    Args:
        real: The real part, a real signal.
        imag: The imaginary part, a real signal.

    Returns:
        real + j imag.

    Examples:
        >>> import rlsflow as rf
        >>> g = rf.Graph()
        >>> _ = g.output("z", rf.make_complex(g.input("i", rf.Real), g.input("q", rf.Real)))
        >>> rf.simulate(g, {"i": [1], "q": [2]})["z"].tolist()
        [(1+2j)]
    """
    return apply(primitives.MakeComplex(), real, imag)


def select(condition: SignalLike, if_true: SignalLike, if_false: SignalLike) -> Signal:
    """A multiplexer. Both choices are computed at every sample.

    Args:
        condition: A Bool signal.
        if_true: A number or a Bool.
        if_false: The same; it may be real where the other is complex.

    Returns:
        `if_true` where `condition` holds, else `if_false`; for vectors, element by element.

    Examples:
        >>> import rlsflow as rf
        >>> g = rf.Graph()
        >>> x = g.input("x", rf.Real)
        >>> _ = g.output("limited", rf.select(x > 1, 1, x))
        >>> rf.simulate(g, {"x": [0.5, 3]})["limited"].tolist()
        [0.5, 1.0]
    """
    flag, a, b = map(as_signal, (condition, if_true, if_false))
    # With a constant condition, such as an input left at its default, no multiplexer is built;
    # unless it is needed to give the choice the length or the kind of the other operands.
    if (level := known_bool(flag)) is not None:
        chosen, other = (a, b) if level else (b, a)
        kinds = chosen.type.kind, other.type.kind
        is_widest = kinds[0] == kinds[1] or kinds == ("Complex", "Real")
        if is_widest and {flag.shape, other.shape} <= {(), chosen.shape}:
            return chosen
    return apply(primitives.Select(), flag, a, b)


def dot(a: SignalLike, b: SignalLike) -> Signal:
    """The inner product, with no conjugate. In fixed point it rounds once, at the end.

    Args:
        a: A vector, or a matrix.
        b: A vector of the same length, or a matrix. Pass `b.conj()` for a conjugate, which costs
            nothing if it is written in the same block.

    Returns:
        The sum of a[i] b[i]. With a matrix it is `a @ b`, which has such a sum in each element.

    Examples:
        >>> import rlsflow as rf
        >>> g = rf.Graph()
        >>> _ = g.output("y", rf.dot(g.input("x", rf.Real[2]), [1, 0.5]))
        >>> rf.simulate(g, {"x": [[2, 2]]})["y"].tolist()
        [3.0]
    """
    return matmul(a, b)


def total(x: SignalLike, axis: int | None = None) -> Signal:
    """The sum of an array's elements. In fixed point it rounds once, at the end.

    Args:
        x: A vector or a matrix.
        axis: For a matrix: 0 for the sum of each column, and 1 for that of each row.

    Returns:
        The sum of all elements; or with an `axis`, a vector of sums.

    Examples:
        >>> import rlsflow as rf
        >>> g = rf.Graph()
        >>> _ = g.output("energy", rf.total(g.input("x", rf.Real[2]).abs2()))
        >>> rf.simulate(g, {"x": [[3, 4]]})["energy"].tolist()
        [25.0]
    """
    signal, along = with_axis(x, axis, "total")
    if signal.type.is_matrix and along is not None:
        return apply(primitives.AxisTotal(along), signal)
    return apply(primitives.Total(), signal.reshape(-1) if signal.type.is_matrix else signal)


def floored(x: SignalLike) -> Signal:
    """Keeps an energy above zero, so that it is safe to divide by.

    Args:
        x: A real signal.

    Returns:
        x, but at least one LSB in fixed point, 2^-200 in float64, and 2^-40 in float32.

    Examples:
        >>> import rlsflow as rf
        >>> g = rf.Graph()
        >>> _ = g.output("y", rf.floored(g.input("x", rf.Real)))
        >>> rf.simulate(g, {"x": [0, 2]}, number=rf.Fixed(8, 4))["y"].tolist()
        [0.0625, 2.0]
    """
    return apply(primitives.Floored(), x)


def floor(x: SignalLike) -> Signal:
    """Round down to a whole number. For the lower bound of an energy, see `floored`.

    Args:
        x: A real signal.

    Returns:
        ⌊x⌋, the greatest whole number that is not above x.

    Examples:
        >>> import rlsflow as rf
        >>> g = rf.Graph()
        >>> _ = g.output("y", rf.floor(g.input("x", rf.Real)))
        >>> rf.simulate(g, {"x": [1.75, -0.25]})["y"].tolist()
        [1.0, -1.0]
    """
    return apply(primitives.Floor(), x)


def lookup(table: Any, index: SignalLike) -> Signal:
    """An entry of a constant table, which hardware keeps in a ROM.

    In fixed point the entries are rounded to the nearest value of the block's format.

    Args:
        table: A list of 1 to 65,536 finite numbers, real or complex; or of bools. In a test bench
            it may have 4,194,304.
        index: A real signal, which is rounded down. One below 0 gives the first entry, and one past
            the end the last. For a vector, each element is looked up.

    Returns:
        table[⌊index⌋].

    Examples:
        >>> import rlsflow as rf
        >>> g = rf.Graph()
        >>> _ = g.output("y", rf.lookup([10, 20, 30], g.input("i", rf.Real)))
        >>> rf.simulate(g, {"i": [-1, 0, 1.9, 7]})["y"].tolist()
        [10.0, 10.0, 20.0, 30.0]
    """
    if isinstance(table, Signal) or not (entries := numeric(table)).ndim:
        raise GraphError(f"lookup takes a list of constants, and then the index{here()}")
    if current_domain() == DEVICE:
        within(len(entries), MAX_TABLE, "a table's length")
    kind = {"c": complex, "b": bool}.get(entries.dtype.kind, float)
    return apply(primitives.Lookup(tuple(entries.astype(kind).tolist())), index)


def phasor(radians: SignalLike) -> Signal:
    """The point on the unit circle at an angle. In fixed point it is found by CORDIC.

    Args:
        radians: A real signal, of any size.

    Returns:
        cos x + j sin x. In fixed point each part is within one LSB, or 1.5 if it is truncated; it
        takes 2 integer bits to hold 1.

    Examples:
        >>> import rlsflow as rf
        >>> g = rf.Graph()
        >>> _ = g.output("z", rf.phasor(g.input("x", rf.Real)))
        >>> rf.simulate(g, {"x": [0, 0.9273]})["z"].round(3).tolist()
        [(1+0j), (0.6+0.8j)]
    """
    return apply(primitives.Phasor(), radians)


def angle(z: SignalLike) -> Signal:
    """The angle of a complex number. In fixed point it is found by CORDIC.

    Args:
        z: A real or complex signal.

    Returns:
        Radians in (-π, π], and 0 for 0. In fixed point it is within one LSB however small z is, or
        1.5 if it is truncated; it takes 3 integer bits to hold π.

    Examples:
        >>> import rlsflow as rf
        >>> g = rf.Graph()
        >>> _ = g.output("x", rf.angle(g.input("z", rf.Complex)))
        >>> rf.simulate(g, {"z": [2, 1j, -1]})["x"].round(3).tolist()
        [0.0, 1.571, 3.142]
    """
    return apply(primitives.Angle(), z)


def quantise(x: SignalLike, format: _FixedFormat) -> Signal:
    """Round to a fixed-point format, as a converter does, whatever the graph itself runs in.

    Args:
        x: A real or complex signal.
        format: A `Fixed`, whose rounding and overflow modes apply.

    Returns:
        x in that format. Its overflows are counted.

    Examples:
        >>> import rlsflow as rf
        >>> g = rf.Graph()
        >>> _ = g.output("y", rf.quantise(g.input("x", rf.Real), rf.Fixed(4, 2)))
        >>> rf.simulate(g, {"x": [0.3, 5]})["y"].tolist()
        [0.25, 1.75]
    """
    if not hasattr(format, "fields"):
        raise GraphError(f"the format of quantise must be a Fixed, not {format!r}{here()}")
    return apply(primitives.Quantise(*format.fields), x)


def checked(x: SignalLike, ok: SignalLike, message: str) -> Signal:
    """Attach a condition to a signal. A simulation reports the first sample at which it fails.

    Hardware leaves the check out.

    Args:
        x: A real or complex signal. The check is made only if this is used.
        ok: A Bool signal that should always be true.
        message: What is wrong when it is not, worded to follow a path, as in "is negative".

    Returns:
        x itself.

    Examples:
        >>> import rlsflow as rf
        >>> g = rf.Graph()
        >>> x = g.input("x", rf.Real)
        >>> _ = g.output("y", rf.checked(x, x >= 0, "is negative"))
        >>> rf.simulate(g, {"x": [1, 2]}).faults
        []
    """
    return apply(primitives.Checked(str(message)), x, ok)


def givens(energy: SignalLike, y: SignalLike, scale: float | Signal = 1.0) -> tuple[Signal, Signal]:
    """G: make the rotation that takes (x, y) to (E', 0), where x = scale · energy.

        E' = √(x² + |y|²),  c = x / E',  s = y / E'

    Args:
        energy: A real signal: the root of an energy, in units of signal amplitude.
        y: The real or complex signal to cancel.
        scale: A constant in (0, 1]; √λ in a filter with forgetting. A real signal costs a
            multiplication of its own.

    Returns:
        E', and the rotation, for `rotate` and `times_cosine`.

    Examples:
        >>> import rlsflow as rf
        >>> g = rf.Graph()
        >>> length, rotation = rf.givens(g.input("x", rf.Real), g.input("y", rf.Real))
        >>> _ = g.output("length", length)
        >>> rf.simulate(g, {"x": [3], "y": [4]})["length"].tolist()
        [5.0]
    """
    if isinstance(scale, Signal):
        energy, scale = scale * energy, 1.0
    energy, rotation = apply_all(primitives.Givens(scale), energy, y)
    return energy, rotation


def hyperbolic_givens(energy: SignalLike, y: SignalLike) -> tuple[Signal, Signal, Signal]:
    """The hyperbolic G, which takes energy out: E' = √(E² - |y|²). It needs the exact rotator.

    It fails where |y| ≥ E, and then gives E and the identity.

    Args:
        energy: E, a real signal: the root of an energy, in units of signal amplitude.
        y: The real or complex signal to cancel.

    Returns:
        E', the rotation, and a Bool that says whether it failed.

    Examples:
        >>> import rlsflow as rf
        >>> g = rf.Graph()
        >>> rest, rotation, failed = rf.hyperbolic_givens(5, g.input("y", rf.Real))
        >>> _ = g.output("rest", rest)
        >>> rf.simulate(g, {"y": [4, 6]})["rest"].tolist()
        [3.0, 5.0]
    """
    energy, rotation, failed = apply_all(primitives.Givens(hyperbolic=True), energy, y)
    return energy, rotation, failed


def rotate(
    p: SignalLike, y: SignalLike, rotation: Signal, scale: float | Signal = 1.0
) -> tuple[Signal, Signal]:
    """R: apply a rotation to the pair (x, y), where x = scale · p.

    Args:
        p: A real or complex signal, as a rule one that is stored.
        y: A real or complex signal, as a rule one that passes through.
        rotation: What `givens` or `hyperbolic_givens` made.
        scale: A constant in (0, 1]; √λ in a filter with forgetting. A real signal costs a
            multiplication of its own.

    Returns:
        c x + s* y, and c y - s x. For a hyperbolic rotation the first is c x - s* y.

    Examples:
        >>> import rlsflow as rf
        >>> g = rf.Graph()
        >>> _, rotation = rf.givens(3, g.input("y", rf.Real))
        >>> _ = g.output("pair", rf.concat(*rf.rotate(1, 0, rotation)))
        >>> rf.simulate(g, {"y": [4]})["pair"].round(3).tolist()
        [[0.6, -0.8]]
    """
    if isinstance(scale, Signal):
        p, scale = scale * p, 1.0
    p, y = apply_all(primitives.Rotate(scale), p, y, rotation)
    return p, y


def times_cosine(x: SignalLike, rotation: Signal) -> Signal:
    """C: multiply by the cosine of a rotation, whichever way the rotator holds it.

    Args:
        x: A real signal.
        rotation: What `givens` or `hyperbolic_givens` made.

    Returns:
        c x.

    Examples:
        >>> import rlsflow as rf
        >>> g = rf.Graph()
        >>> _, rotation = rf.givens(3, g.input("y", rf.Real))
        >>> _ = g.output("cosine", rf.times_cosine(1, rotation))
        >>> rf.simulate(g, {"y": [4]})["cosine"].round(3).tolist()
        [0.6]
    """
    return apply(primitives.TimesCosine(), x, rotation)
