"""`rf.ratio`: a / b as a product with the reciprocal of b, which many quotients can share.

In fixed point b is shifted left until its top bit is set. That leaves a mantissa m from 1/2 up to
1, and a table gives 1 / m. Each dividend is shifted by as much, and multiplied by that. The shifter
has a stage for each power of two, so the shift is handed on as one bit for each stage.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from operator import or_
from typing import NamedTuple

from rlsflow.hwmodels.numbers import operators as ops
from rlsflow.hwmodels.numbers.formats import Fixed, Format, Slot, wide_format
from rlsflow.hwmodels.numbers.routine import Span
from rlsflow.hwmodels.numbers.words import Arithmetic, Word

_LOST_BITS = 5  # the most bits by which a reciprocal may be less exact than its block's word
_ADDRESS_BITS = 10  # of a table that fills one block RAM of 18 Kb
_MOST_ADDRESS_BITS = 12  # a table of four blocks is still cheaper than a Newton step
_GUARD_BITS = 2


class Normaliser(NamedTuple):
    """How the divisors of one format are normalised, in one block.

    Attributes:
        bits: The bits of a divisor, without its sign.
        least: The place of the bit that the least divisor has set.
        exponent: Before any shift, the divisor is m 2^exponent.
        address_bits: The bits of m, after its leading 1, that the table is given.
        newton_steps: The steps that refine the table's entry. Each doubles its exact bits.
    """

    bits: int = 1
    least: int = 0
    exponent: int = 0
    address_bits: int = 0
    newton_steps: int = 0

    @classmethod
    def of(cls, divisor: Format, block: Format) -> Normaliser:
        if not (isinstance(divisor, Fixed) and isinstance(block, Fixed)):
            return cls()
        bits, needed = divisor.word - 1, block.word - _LOST_BITS
        address_bits = min(max(block.word - 3, 3), _ADDRESS_BITS)
        if address_bits < needed - 1 <= _MOST_ADDRESS_BITS:
            address_bits = needed - 1
        least = min(max(divisor.fraction - block.fraction, 0), bits - 1)
        found = cls(bits, least, divisor.integer - 1, address_bits)
        while found.exact_bits < needed:
            found = found._replace(newton_steps=found.newton_steps + 1)
        return found

    @property
    def exact_bits(self) -> int:
        """The reciprocal's relative error is about 2 to minus this power."""
        return (self.address_bits << self.newton_steps) + 1

    @property
    def shifts(self) -> list[int]:
        """The bits by which each stage shifts, the most first."""
        return [1 << i for i in reversed(range((self.bits - 1 - self.least).bit_length()))]

    def format(self, block: Format) -> Format:
        """That of 1 / m, which lies from 1 to 2."""
        if not isinstance(block, Fixed):
            return block
        return wide_format(min(self.exact_bits + _GUARD_BITS, block.word + 1) + 2, 2)


def reciprocal(math: Arithmetic, b: Word, how: Normaliser) -> list[Word]:
    """1 / m, and whether each stage has shifted. In floating point, simply 1 / b."""
    if not isinstance(math.format, Fixed):
        return [b.like(1).emit(ops.FloatDivOp(), math.floored(b))]
    x = b.scaled(b.fraction)  # from here on, raw integers
    is_small = x.is_negative | x.emit(ops.ShiftRightOp(how.least)).is_zero
    x = is_small.choose(x.like(1 << how.least), x.emit(ops.LowOp(how.bits)))
    shifted = []
    for shift in how.shifts:
        shifted.append(x.emit(ops.ShiftRightOp(how.bits - shift)).is_zero)
        x = shifted[-1].choose(x.emit(ops.ShiftLeftOp(shift)).emit(ops.LowOp(how.bits)), x)
    m, (span, last) = x.scaled(-how.bits), how.format(math.format).slot

    # Each entry is for the middle of the mantissas that share it.
    size, fraction = 1 << how.address_bits, min(how.address_bits + 1 + _GUARD_BITS, last)
    table = tuple(round((4 * size << fraction) / (2 * (size + i) + 1)) for i in range(size))
    address = m.at(how.address_bits + 1).emit(ops.LowOp(how.address_bits))
    inverse = address.emit(ops.LookupOp(table), fraction=fraction)
    for step in range(1, how.newton_steps + 1):
        fraction = min(how._replace(newton_steps=step).exact_bits + _GUARD_BITS, last)
        # The error is small, so its top bits are all alike, and need no multiplier.
        most = 1 << fraction + 3 - how._replace(newton_steps=step - 1).exact_bits
        error = (m.like(1) - m.at(fraction + 2) * inverse).at(fraction + 2)
        inverse = (inverse + inverse * error.within(Span(-most, most - 1))).at(fraction)
    return [inverse.at(last).emit(ops.ClipOp(Span(0, span.hi)), fraction=last), *shifted]


def quotient(
    math: Arithmetic, a: Word, inverse: Word, shifted: Sequence[Word], how: Normaliser
) -> Word:
    """a / b, from what `reciprocal` made of b.

    Each stage keeps only the bits that can reach the result. As 1 / m is above 1, a dividend that
    is shifted out of the result's range means an overflow.
    """
    if not isinstance(format := math.format, Fixed):
        return a * inverse
    x, beyond = a.scaled(-how.exponent), list[Word]()
    stages: list[tuple[Word, int]] = [(x.like(1), 0), *zip(shifted, how.shifts, strict=True)]
    for place, (is_taken, shift) in enumerate(stages):
        fraction = format.fraction + _GUARD_BITS + sum(how.shifts[place:])
        moved = is_taken.choose(x.scaled(shift), x).at(min(fraction, max(x.fraction, -shift)))
        top = x.at(shift + 1 - format.integer)
        if top.span.signed_bits > 1:
            fits = top.is_zero | top.emit(ops.EqualOp(), top.like(-1))
            beyond.append(is_taken & ~fits)
        x = moved.emit(ops.WrapOp(max(format.integer + moved.fraction, 1)), fraction=moved.fraction)
    product, half = x * inverse, 1 << format.word
    exact = math.round(product, Slot(Span(-2 * half, 2 * half - 1), format.fraction))
    if beyond:  # two top bits that differ make the rounding below see the overflow
        top = exact.emit(ops.ShiftRightOp(format.word - 1))
        top = reduce(or_, beyond).choose(a.is_negative.choose(top.like(-2), top.like(1)), top)
        low = exact.emit(ops.LowOp(format.word - 1))
        exact = top.emit(ops.JoinOp(format.word - 1), low, fraction=format.fraction)
    return math.round(exact)
