"""The primitives that have no Python operator."""

from __future__ import annotations

from typing import Protocol

from rlsflow.graphs import primitives
from rlsflow.graphs.plumbing import Alias, Constant
from rlsflow.graphs.signals import Signal, SignalLike, apply, apply_all, as_signal


class _FixedFormat(Protocol):
    @property
    def fields(self) -> tuple[int, int, str, str]: ...


def sqrt(x: SignalLike) -> Signal:
    """The square root of a real signal. In fixed point a negative value gives 0."""
    return apply(primitives.Sqrt(), x)


def make_complex(real: SignalLike, imag: SignalLike) -> Signal:
    return apply(primitives.MakeComplex(), real, imag)


def select(condition: SignalLike, if_true: SignalLike, if_false: SignalLike) -> Signal:
    """A multiplexer. Both choices are computed at every sample."""
    flag, a, b = map(as_signal, (condition, if_true, if_false))
    source = flag.node
    while isinstance(source.primitive, Alias):
        source = source.operands[0][0]
    # With a constant condition, such as an input left at its default, no multiplexer is built;
    # unless it is needed to give the choice the length or the kind of the other operands.
    if isinstance(source.primitive, Constant) and isinstance(source.primitive.value, bool):
        chosen, other = (a, b) if source.primitive.value else (b, a)
        kinds = chosen.type.kind, other.type.kind
        is_widest = kinds[0] == kinds[1] or kinds == ("Complex", "Real")
        if is_widest and {flag.type.length, other.type.length} <= {None, chosen.type.length}:
            return chosen
    return apply(primitives.Select(), flag, a, b)


def dot(a: SignalLike, b: SignalLike) -> Signal:
    """The sum of a[i] b[i], with no conjugate. In fixed point it rounds once, at the end."""
    return as_signal(a) @ as_signal(b)


def total(x: SignalLike) -> Signal:
    """The sum of a vector's elements."""
    return apply(primitives.Total(), x)


def floored(x: SignalLike) -> Signal:
    """x, but no less than the format's floor (one LSB in fixed point): safe to divide by."""
    return apply(primitives.Floored(), x)


def quantise(x: SignalLike, format: _FixedFormat) -> Signal:
    """Round to a fixed-point format, whatever the graph itself runs in."""
    return apply(primitives.Quantise(*format.fields), x)


def checked(x: SignalLike, ok: SignalLike, message: str) -> Signal:
    """x itself. A simulation reports the first sample where `ok` fails; hardware omits it."""
    return apply(primitives.Checked(str(message)), x, ok)


def givens(energy: SignalLike, y: SignalLike, scale: float = 1.0) -> tuple[Signal, Signal]:
    """G: the rotation that takes (x, y) to (E', 0), with x = scale · energy.

    Returns E' = √(x² + |y|²) and the rotation, c = x / E' and s = y / E'.
    """
    energy, rotation = apply_all(primitives.Givens(scale), energy, y)
    return energy, rotation


def hyperbolic_givens(energy: SignalLike, y: SignalLike) -> tuple[Signal, Signal, Signal]:
    """The hyperbolic G, E' = √(E² - |y|²). Returns E', the rotation, and whether it failed.

    It fails where |y| ≥ E, and then gives E and the identity.
    """
    energy, rotation, failed = apply_all(primitives.Givens(hyperbolic=True), energy, y)
    return energy, rotation, failed


def rotate(
    p: SignalLike, y: SignalLike, rotation: Signal, scale: float = 1.0
) -> tuple[Signal, Signal]:
    """R: with x = scale · p, returns c x + s* y and c y - s x.

    A hyperbolic rotation gives c x - s* y first.
    """
    p, y = apply_all(primitives.Rotate(scale), p, y, rotation)
    return p, y


def times_cosine(x: SignalLike, rotation: Signal) -> Signal:
    """C: a real signal times the cosine of a rotation."""
    return apply(primitives.TimesCosine(), x, rotation)
