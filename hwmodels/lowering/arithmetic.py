"""What each primitive computes, bit for bit. G, R and C are handed on to `rotators/`.

The arithmetic is on words (`numbers/words.py`), where + - * are exact. So a result is rounded, and
can overflow, only where `rounded`, `round`, `divide` or `sqrt` is written. The same text serves
floating point, in which `round` does nothing.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from rlsflow.graphs import primitives as p
from rlsflow.graphs.errors import ParameterError, no_rule
from rlsflow.graphs.plumbing import Crossing
from rlsflow.graphs.types import Type
from rlsflow.hwmodels.lowering.nearest import nearest
from rlsflow.hwmodels.lowering.noise import random
from rlsflow.hwmodels.lowering.ratios import Normaliser, quotient, reciprocal
from rlsflow.hwmodels.numbers import operators as ops
from rlsflow.hwmodels.numbers.builder import Builder
from rlsflow.hwmodels.numbers.formats import Fixed, Float64, Format, wide_format
from rlsflow.hwmodels.numbers.routine import Span
from rlsflow.hwmodels.numbers.words import (
    NOT_FINITE,
    Arithmetic,
    Flag,
    Parts,
    Word,
    combined,
    power,
    product,
    widened,
)
from rlsflow.hwmodels.rotators.angles import angle, phasor
from rlsflow.hwmodels.rotators.rotator import Rotator, Turn


class Cast(p.Primitive, in_graphs=False, name="cast"):
    """Rounds a value to another format. Lowering adds it where two formats meet."""


class NextValue(p.Primitive, in_graphs=False, name="next"):
    """A state's next value, given its source and then pairs of a condition and a value.

    With `holds`, the first pair is the enable and the state. With `resets`, the last is the reset
    and the initial value.
    """

    holds: bool
    resets: bool


class Reciprocal(p.Primitive, in_graphs=False, name="reciprocal"):
    """The part of a Ratio that depends on its divisor alone: a mantissa, and a shift's bits."""

    how: Normaliser


class TimesReciprocal(p.Primitive, in_graphs=False, name="ratio"):
    """The rest of a Ratio. It takes the dividend, and then the results of a Reciprocal."""

    how: Normaliser


class Extent(p.Primitive, in_graphs=False, name="extent"):
    """Widens a pair (least, greatest) to take in a signal. Lowering adds it to record ranges."""


def result_format(primitive: p.Primitive, operands: Sequence[Format], own: Format) -> Format:
    """The format of a primitive's results: as a rule `own`, that of the block that it is in."""
    if isinstance(primitive, p.Quantise) and isinstance(own, Fixed):
        return _format_of(primitive)
    if isinstance(primitive, p.Count) and isinstance(own, Fixed):
        bits = max((primitive.period - 1).bit_length(), 1) + 1
        return Fixed(bits, bits)
    if isinstance(primitive, Reciprocal):
        return primitive.how.format(own)
    passes_words_on = isinstance(primitive, (p.RealPart, p.ImaginaryPart, p.Widen, p.Checked))
    return operands[0] if passes_words_on else own


def _format_of(x: p.Quantise) -> Fixed:
    return Fixed(x.word, x.integer, rounding=x.rounding, overflow=x.overflow)


def term(primitive: p.Primitive, operands: Sequence[Parts]) -> Parts:
    """What one element adds to a reduction, exactly."""
    match primitive, operands:
        case p.Total(), [a]:
            return a
        case p.MatrixProduct(conjugates_first=True, real_part=real_part), [a, b]:
            return product(b, a, conjugate=True)[: 1 if real_part else 2]
        case p.Product(conjugate, real_part), [a, b]:
            return product(a, b, conjugate)[: 1 if real_part else 2]
    raise no_rule("term in hwmodels/lowering/arithmetic.py", primitive)


class PrimitiveArithmetic(Arithmetic):
    """Writes primitives into one builder, in one format, with one rotator."""

    def __init__(self, builder: Builder, format: Format, rotator: Rotator) -> None:
        super().__init__(builder, format)
        self.rotator = rotator

    def results(
        self, primitive: p.Primitive, operands: Sequence[Any], types: Sequence[Type]
    ) -> Sequence[Parts]:
        """The results, of `types`, of one primitive on one element.

        An operand or a result is a tuple of words: (x,) if it is Real or Bool, and (re, im) if it
        is Complex. A rotation arrives as a Turn. A number must leave in the format that
        `result_format` gives. Unless that has an exception for the primitive, pass the number
        through `self.rounded`, even a copy of an operand: that may be in another format.
        """
        match primitive, operands:
            case p.Add(), [a, b]:
                return [self.rounded(combined(a, b))]
            case p.Subtract(), [a, b]:
                return [self.rounded(combined(a, b, minus=True))]
            case p.Negate(), [a]:
                return [self.rounded(tuple(-x for x in a))]
            case p.Multiply(), [_, _]:
                return [self.rounded(term(primitive, operands))]
            case p.Divide(), [a, b]:
                return [self._divide(a, b)]
            case p.Ratio(), [a, (b,)]:  # in a scan; elsewhere lowering splits it into the next two
                bits = max(b.span.signed_bits, 2)
                how = Normaliser.of(wide_format(bits, bits - b.fraction), self.format)
                inverse = self.results(Reciprocal(how), [(b,)], types)
                return self.results(TimesReciprocal(how), [a, *inverse], types)
            case Reciprocal(how), [(b,)]:
                return [(x,) for x in reciprocal(self, b, how)]
            case TimesReciprocal(how), [a, (inverse,), *shifted]:
                return [tuple(quotient(self, x, inverse, [y for (y,) in shifted], how) for x in a)]
            case p.Sqrt(), [(a,)]:
                return [(self.sqrt(a),)]
            case p.Abs2(), [a]:
                return [self.rounded((power(a),))]
            case p.Conjugate(), [(re, *im)]:
                return [self.rounded((re, *(-x for x in im)))]
            case p.RealPart(), [a]:
                return [a[:1]]
            case p.ImaginaryPart(), [a]:
                return [widened(a, 2)[1:]]
            case p.MakeComplex(), [(re,), (im,)]:
                return [self.rounded((re, im))]
            case p.Widen(), [a]:
                return [widened(a, 2)]
            case p.Shift(bits), [a]:
                return [self.rounded(tuple(x.scaled(bits) for x in a))]
            case p.Quantise() as quantiser, [a]:
                return [tuple(self._quantise(x, _format_of(quantiser)) for x in a)]
            case p.Floored(), [(a,)]:
                return [(self.floored(self.round(a)),)]
            case p.Floor(), [(a,)]:
                return [(self.round(a.floor()),)]
            case p.Lookup(table), [(a,)]:
                return [self._lookup(table, a, types[0])]
            case p.Nearest(points), [a]:
                return [self.rounded(nearest(self, a, points)[: 1 + types[0].is_complex])]
            case p.Phasor(), [(a,)]:
                return [phasor(self, a)]
            case p.Angle(), [a]:
                return [(angle(self, a),)]
            case p.WinnerIndex() as winner, [(second_wins,), (a,), (b,)]:
                return [(self._winner_index(winner, second_wins, second_wins.choose(b, a)),)]
            case p.IndexBits(length), [(a,)]:
                return [(x,) for x in self._index_bits(a, length, len(types))]
            case p.Count() as count, [(a,)]:
                return [(self._count(count, a),)]
            case p.Less(), [(a,), (b,)]:
                return [(a < b,)]
            case p.LessEqual(), [(a,), (b,)]:
                return [(a <= b,)]
            case p.And(), [(a,), (b,)]:
                return [(a & b,)]
            case p.Or(), [(a,), (b,)]:
                return [(a | b,)]
            case p.Not(), [(a,)]:
                return [(~a,)]
            case p.Select(), [(condition,), a, b]:
                pairs = zip(widened(a, len(b)), widened(b, len(a)), strict=True)
                chosen = tuple(condition.choose(x, y) for x, y in pairs)
                return [self.rounded(chosen) if types[0].is_number else chosen]
            case p.Checked(message), [a, (ok,)]:
                self.flags.append(Flag(message, ~ok, a[0]))
                return [a]
            case p.Givens() as givens, [energy, y]:
                return self._givens(givens, energy, y, types[1])
            case p.Rotate(scale), [a, b, turn]:
                pair = self.rotator.apply(self, self._scaled(a, scale), self.rounded(b), turn)
                return [widened(x, 2 if types[0].is_complex else 1) for x in pair]
            case p.TimesCosine(), [(a,), turn]:
                return [(self.rotator.times_cosine(self, self.round(a), turn),)]
            case p.Random(distribution), [(scale,), (key,), (sample,), (salt,)]:
                return [product(random(self, distribution, key, sample, salt), (scale,))]
            case Crossing(), [a]:
                return [tuple(map(self._crossed, a))]
            case Cast(), [a]:
                return [self.rounded(a)]
            case NextValue(holds, resets), _:
                words, *more = (x.words if isinstance(x, Turn) else x for x in operands)
                if holds:
                    words = tuple(map(more[0][0].choose, words, more[1]))
                return [tuple(map(more[-2][0].choose, more[-1], words)) if resets else words]
            case Extent(), [(lo, hi), a]:
                for x in a:
                    lo, hi = (x < lo).choose(x, lo), (hi < x).choose(x, hi)
                return [(lo, hi)]
        raise no_rule("PrimitiveArithmetic.results in hwmodels/lowering/arithmetic.py", primitive)

    def rounded(self, x: Parts) -> Parts:
        return tuple(map(self.round, x))

    def _scaled(self, x: Parts, scale: float) -> Parts:
        return self.rounded(x if scale == 1 else product(x, (self.constant(scale),)))

    def _divide(self, a: Parts, b: Parts) -> Parts:
        if len(b) == 2:  # a / b = a b* / |b|²
            a, b = product(a, b, conjugate=True), (power(b),)
        return tuple(self.divide(x, b[0]) for x in a)

    def _lookup(self, table: p.Entries, index: Word, type: Type) -> Parts:
        place = self._clamped(index.floor(), len(table))
        parts = np.array([np.real(table), np.imag(table)][: 1 + type.is_complex], float)
        format, fraction = self.format, self.format.slot.fraction * type.is_number
        if type.is_number:
            parts = (format.nearest() if isinstance(format, Fixed) else format).encode(parts)[0]
        raws = parts.astype(np.int64 if isinstance(format, Fixed) else float).tolist()
        found = tuple(place.emit(ops.LookupOp(tuple(x)), fraction=fraction) for x in raws)
        return found if type.is_number else (~found[0].is_zero,)

    def _count(self, count: p.Count, a: Word) -> Word:
        if a.span.float_bits == 32 and count.period > 1 << 24:
            raise ParameterError(f"float32 cannot count to {count.period:,}, but only to 2^24")
        a = a.floor()
        after = (a < a.like(count.period - 1)).choose(a + a.like(1), a.like(0))
        if not a.span.float_bits:
            after = after.within(Span(min(a.span.lo + 1, 0), count.period - 1))
        return self.round(after, format=result_format(count, [], self.format))

    def _winner_index(self, winner: p.WinnerIndex, second_wins: Word, within_half: Word) -> Word:
        half = winner.period // 2
        if not isinstance(self.format, Fixed):
            return within_half + second_wins.choose(within_half.like(half), within_half.like(0))
        if not (bits := half.bit_length() - 1):
            return second_wins
        return second_wins.emit(ops.JoinOp(bits), within_half.floor().emit(ops.LowOp(bits)))

    def _index_bits(self, a: Word, length: int, count: int) -> list[Word]:
        place = a.floor()
        place = place.is_negative.choose(place + place.like(length), place)
        found = self._clamped(place, length)
        if isinstance(self.format, Fixed):
            bits = [found.emit(ops.ShiftRightOp(i)).emit(ops.LowOp(1)) for i in range(count)]
        else:
            bits = [found.scaled(-i).floor().is_odd for i in range(count)]
        is_outside = ~place.emit(ops.EqualOp(), found)
        self.flags += [Flag(f"is outside -{length} to {length - 1}", is_outside, x) for x in bits]
        return bits

    def _clamped(self, place: Word, length: int) -> Word:
        """A whole number, brought into the range of an index."""
        if isinstance(self.format, Fixed):
            return place.emit(ops.ClipOp(Span(0, length - 1)))
        first, last = place.like(0), place.like(length - 1)
        # In this order, so that NaN too gives a place.
        return (first <= place).choose((place <= last).choose(place, last), first)

    def _crossed(self, x: Word) -> Word:
        """A word of another domain in this format, just as an input or an output port has it."""
        span, fraction = self.format.slot
        if not isinstance(self.format, Fixed):
            converted = x.emit(ops.ConvertOp(span))
            return converted.scaled(-x.fraction) if x.fraction else converted
        floats = PrimitiveArithmetic(self.builder, Float64, self.rotator)
        floats.flags = self.flags
        raw = floats._rounded_raw(x, self.format)
        raw = raw.emit(ops.EqualOp(), raw).choose(raw, raw.like(0))  # NaN is no integer
        result = raw.emit(ops.ConvertOp(span), fraction=fraction)
        self.flags.append(Flag(NOT_FINITE, ~(x - x).is_zero, result))
        return result

    def _quantise(self, x: Word, format: Fixed) -> Word:
        if isinstance(self.format, Fixed):
            return self.round(x, format=format)
        return self._rounded_raw(x, format).scaled(-format.fraction)

    def _rounded_raw(self, x: Word, format: Fixed) -> Word:
        """A float in a fixed-point format: the raw integer, held by a float."""
        x = x.scaled(format.fraction)
        raw = x.floor()
        if format.rounding != "truncate":
            half, rest = self.constant(0.5), x - raw
            up = half <= rest
            if format.rounding == "even":
                up = (half < rest) | (up & raw.is_odd)
            raw = up.choose(raw + raw.like(1), raw)
        lo, hi = (self.constant(end) for end in format.slot.span[:2])
        if format.overflow == "saturate":
            result = (raw < lo).choose(lo, (hi < raw).choose(hi, raw))
        else:
            result = raw - raw.scaled(-format.word).floor().scaled(format.word)
            result = (hi < result).choose(result + lo.scaled(1), result)
        self.flag_change(raw, result)
        return result

    def _givens(self, givens: p.Givens, energy: Parts, y: Parts, type: Type) -> Sequence[Parts]:
        if givens.hyperbolic and not self.rotator.supports_hyperbolic:
            raise ParameterError(
                f"the {self.rotator.name} rotator makes no hyperbolic rotations; "
                "use the exact rotator"
            )
        if isinstance(self.format, Fixed) and self.format.word < 4:
            raise ParameterError(f"a rotation needs at least 4 bits, not {self.format.word}")
        x = self.floored(self._scaled(energy, givens.scale)[0])
        return self.rotator.make(self, x, self.rounded(y), type)
