"""Words: real numbers inside a routine, on which arithmetic can be written as formulas.

`a * b + c` on words computes nothing. It adds instructions to a routine, and keeps track of the
binary point. In fixed point + - * grow as wide as they need, so bits are lost only in `at` and in
the methods of `Arithmetic`. In floating point every operator rounds, and `round` does nothing.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rlsflow.hwmodels.numbers import operators as ops
from rlsflow.hwmodels.numbers.builder import Builder, shift
from rlsflow.hwmodels.numbers.formats import Fixed, Format, Slot
from rlsflow.hwmodels.numbers.routine import Operator, Span, to_float

OVERFLOW = "overflow"
DIVISION_BY_ZERO = "division by zero"
NOT_FINITE = "is not finite"


class Word:
    """A value of a builder with its binary point: it stands for raw · 2^-fraction.

    It may also be a float, or one bit. Words have `+ - *`, `abs`, `<` and `<=` (and so `>` and
    `>=`); bits have `& | ^ ~` and `choose`.
    """

    def __init__(self, builder: Builder, value: int, fraction: int = 0) -> None:
        self.builder = builder
        self.value = value
        self.fraction = fraction

    @property
    def span(self) -> Span:
        return self.builder.span(self.value)

    def emit(self, operator: Operator, *others: Word, fraction: int = 0) -> Word:
        """`operator` on the raw words as they are. The caller gives the result's `fraction`."""
        value = self.builder.emit(operator, self.value, *(x.value for x in others))
        return Word(self.builder, value, fraction)

    def like(self, number: int) -> Word:
        """A small whole number as a word of the same sort as this one, float or fixed."""
        bits = self.span.float_bits
        constant = self.builder.const(float(number) if bits else number, bits)
        return Word(self.builder, constant, self.fraction if number == 0 else 0)

    def at(self, fraction: int) -> Word:
        """With `fraction` fraction bits: exact when that is more, truncated when fewer."""
        if self.span.float_bits:
            return self
        return self.emit(shift(fraction - self.fraction), fraction=fraction)

    def floor(self) -> Word:
        """Rounded down to a whole number."""
        return self.emit(ops.FloatFloorOp()) if self.span.float_bits else self.at(0)

    def scaled(self, bits: int) -> Word:
        """Times 2^bits, exactly."""
        if self.span.float_bits:
            factor = to_float(2.0**bits, self.span.float_bits)
            return self * Word(self.builder, self.builder.const(factor, self.span.float_bits))
        return Word(self.builder, self.value, self.fraction - bits)

    def within(self, span: Span) -> Word:
        """The same word, which the caller knows to lie in `span`."""
        if self.span.float_bits:
            return self
        return self.emit(ops.NarrowOp(span), fraction=self.fraction)

    def aligned(self, operator: Operator, other: Word) -> Word:
        """`operator` on two words, once their binary points are lined up."""
        fraction = max(self.fraction, other.fraction)
        kept = 0 if isinstance(operator, ops.Comparison) else fraction
        return self.at(fraction).emit(operator, other.at(fraction), fraction=kept)

    def __add__(self, other: Word) -> Word:
        return self.aligned(ops.AddOp(), other)

    def __sub__(self, other: Word) -> Word:
        return self.aligned(ops.SubOp(), other)

    def __mul__(self, other: Word) -> Word:
        return self.emit(ops.MulOp(), other, fraction=self.fraction + other.fraction)

    def __neg__(self) -> Word:
        return self.emit(ops.FloatNegOp()) if self.span.float_bits else self.like(0) - self

    def __abs__(self) -> Word:
        return self.negated_if(self.is_negative).within(Span(0, max(self.span.hi, -self.span.lo)))

    def __lt__(self, other: Word) -> Word:
        return self.aligned(ops.LessOp(), other)

    def __le__(self, other: Word) -> Word:
        return self.aligned(ops.LessEqualOp(), other)

    def __and__(self, other: Word) -> Word:
        return self.emit(ops.AndOp(), other)

    def __or__(self, other: Word) -> Word:
        return self.emit(ops.OrOp(), other)

    def __xor__(self, other: Word) -> Word:
        return self.emit(ops.XorOp(), other)

    def __invert__(self) -> Word:
        return self.emit(ops.NotOp())

    @property
    def is_negative(self) -> Word:
        return self < self.like(0)

    @property
    def is_zero(self) -> Word:
        return self.emit(ops.EqualOp(), self.like(0))

    @property
    def is_odd(self) -> Word:
        """Of a whole number, which a float may hold."""
        return self.scaled(-1).floor() < self.scaled(-1)

    def choose(self, if_true: Word, if_false: Word) -> Word:
        """A multiplexer that this bit controls."""
        fraction = max(if_true.fraction, if_false.fraction)
        return self.emit(
            ops.SelectOp(), if_true.at(fraction), if_false.at(fraction), fraction=fraction
        )

    def negated_if(self, condition: Word) -> Word:
        if self.span.float_bits or condition.span.lo == condition.span.hi:
            return condition.choose(-self, self)
        zero = self.like(0)
        return condition.emit(ops.AddSubOp(), zero, self, zero, fraction=self.fraction)


Parts = tuple[Word, ...]
"""The words of one element: (x,) if real, (re, im) if complex, or those of a rotation."""


class Flag(NamedTuple):
    """An event such as an overflow, counted when `raised` is 1; but only if `result` is used."""

    name: str
    raised: Word
    result: Word


class Arithmetic:
    """The operations that depend on a number format, and the events that they flag."""

    def __init__(self, builder: Builder, format: Format) -> None:
        self.builder = builder
        self.format = format
        self.flags: list[Flag] = []

    def constant(self, value: float, format: Format | None = None) -> Word:
        """A constant, by default in this word length with just enough integer bits."""
        format = format or self.format.suited([value])
        (raw,), _ = format.encode(np.array([float(value)]))
        if isinstance(format, Fixed):
            return Word(self.builder, self.builder.const(int(raw)), format.fraction)
        return Word(self.builder, self.builder.const(float(raw), format.bits))

    def round(self, x: Word, slot: Slot | None = None, format: Format | None = None) -> Word:
        """Round and saturate, or wrap, to `format`, by default the block's. Overflows are counted.

        A `slot` instead is an inner register of a rotator: it saturates, and that is not counted.
        """
        format = format or self.format
        if not isinstance(format, Fixed):
            return x
        span, fraction = slot or format.slot
        x = _round_bits(x, fraction, format.rounding)
        if slot or format.overflow == "saturate":
            result = x.emit(ops.ClipOp(span, counted=not slot), fraction=fraction)
        else:
            result = x.emit(ops.WrapOp(format.word, counted=True), fraction=fraction)
        if not slot:
            self.flag_change(x, result)
        return result

    def flag_change(self, exact: Word, result: Word) -> None:
        """Count an overflow whenever `result` differs from `exact`."""
        if result.value != exact.value:
            self.flags.append(Flag(OVERFLOW, ~exact.emit(ops.EqualOp(), result), result))

    def floored(self, x: Word) -> Word:
        """x, but at least `format.floor`. x must be in this format already."""
        if isinstance(self.format, Fixed):
            return x.emit(ops.ClipOp(Span(1, max(x.span.hi, 1))), fraction=x.fraction)
        floor = self.constant(self.format.floor)
        return (x < floor).choose(floor, x)

    def sqrt(self, x: Word) -> Word:
        """√x, rounded once. In fixed point a negative x gives 0."""
        if not isinstance(self.format, Fixed):
            return x.emit(ops.FloatSqrtOp())
        fraction = max(self.format.fraction + 1, (x.fraction + 1) // 2)
        x = x.emit(ops.ClipOp(Span(0, max(x.span.hi, 0))), fraction=x.fraction)
        return self.round(x.at(2 * fraction).emit(ops.SqrtOp(), fraction=fraction + 1))

    def divide(self, a: Word, b: Word) -> Word:
        """a / b, rounded once. In fixed point a / 0 is the extreme of a's sign, and 0 / 0 is 0."""
        by_zero = b.is_zero
        if isinstance(self.format, Fixed):
            result = self._divide_fixed(a, b, by_zero, self.format)
        else:
            result = a.emit(ops.FloatDivOp(), b)
        self.flags.append(Flag(DIVISION_BY_ZERO, by_zero, result))
        return result

    def _divide_fixed(self, a: Word, b: Word, by_zero: Word, format: Fixed) -> Word:
        """Divides the magnitudes with two spare bits for rounding, and then puts the sign back."""
        n, d = _scaled_for_division(abs(a), abs(b), format.fraction + 1)
        d = by_zero.choose(d.like(1), d).within(Span(1, max(d.span.hi, 1)))
        bits = max(n.span.hi // d.span.lo, 1).bit_length()
        if format.overflow == "saturate":
            bits = min(bits, format.word + 1)  # any larger quotient saturates anyway
        too_big = d.scaled(bits) <= n
        quotient = (too_big | by_zero).choose(n.like(0), n).emit(ops.DivOp(bits), d)
        quotient = (too_big & ~by_zero).choose(quotient.like(quotient.span.hi), quotient)
        signed = quotient.scaled(-format.fraction - 2).negated_if(a.is_negative ^ b.is_negative)
        lo, hi = (self.constant(x, format) for x in format.extremes)
        return (by_zero & ~a.is_zero).choose(a.is_negative.choose(lo, hi), self.round(signed))

    def ratios(self, numerators: Sequence[Word], d: Word, slot: Slot) -> list[Word]:
        """Each numerator over d > 0, for quotients known to be under 2 in size."""
        if not isinstance(self.format, Fixed):
            inverse = d.like(1).emit(ops.FloatDivOp(), d)
            return [x * inverse for x in numerators]
        results = []
        for x in numerators:
            n, divisor = _scaled_for_division(abs(x), d, slot.fraction + 1)
            quotient = n.emit(ops.DivOp(slot.fraction + 2), divisor, fraction=slot.fraction + 2)
            results.append(self.round(quotient.negated_if(x.is_negative), slot))
        return results


def _scaled_for_division(a: Word, b: Word, fraction: int) -> tuple[Word, Word]:
    """Two integers whose quotient is a / b with `fraction` fraction bits."""
    a = a.scaled(fraction)
    common = max(a.fraction, b.fraction)
    return a.at(common).scaled(common), b.at(common).scaled(common)


def _round_bits(x: Word, fraction: int, rounding: str) -> Word:
    """Drop fraction bits. Half an LSB is added first; for "even", less where the floor is even."""
    if x.fraction <= fraction or rounding == "truncate":
        return x.at(fraction)
    if rounding == "nearest":
        x = x.at(fraction + 1)
        bias = x.like(1)
    else:
        odd = x.at(fraction).emit(ops.LowOp(1))
        bias = odd + odd.like((1 << x.fraction - fraction - 1) - 1)
    return x.emit(ops.RoundingAddOp(), bias, fraction=x.fraction).at(fraction)


def product(a: Parts, b: Parts, conjugate: bool = False) -> Parts:
    """a b, or a b*, exactly and with no work spent on parts that are zero."""
    if len(b) == 1:
        return tuple(x * b[0] for x in a)
    if len(a) == 1:
        return a[0] * b[0], -(a[0] * b[1]) if conjugate else a[0] * b[1]
    if conjugate:
        return a[0] * b[0] + a[1] * b[1], a[1] * b[0] - a[0] * b[1]
    return a[0] * b[0] - a[1] * b[1], a[1] * b[0] + a[0] * b[1]


def widened(x: Parts, count: int) -> Parts:
    """`x` with at least `count` words: a real number gets an imaginary part of 0."""
    return x + (x[0].like(0),) * (count - len(x))


def combined(a: Parts, b: Parts, minus: bool = False) -> Parts:
    """a + b or a - b, exactly."""
    both = tuple(x - y if minus else x + y for x, y in zip(a, b, strict=False))
    return both + a[len(b) :] + tuple(-y if minus else y for y in b[len(a) :])


def power(x: Parts) -> Word:
    """|x|², exactly."""
    return product(x, x, conjugate=True)[0]
