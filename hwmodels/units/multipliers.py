"""Multipliers as an FPGA has them.

A DSP block multiplies numbers of limited width, such as 18 by 18 bits: a tile. A wider product is
cut into several tiles and added up. A product by a simple constant, or by a very short number, is
cheaper as a sum of shifts.
"""

from __future__ import annotations

from rlsflow.hwmodels.numbers import operators as ops
from rlsflow.hwmodels.numbers.builder import Builder
from rlsflow.hwmodels.numbers.routine import Instruction, Routine

_FEW_TERMS = 3  # up to here, adders are cheaper than a DSP block


def with_tiles(routine: Routine, tile: tuple[int, int], constants_in_logic: bool) -> Routine:
    """`routine` with every `mul` that is left fitting one signed multiplier of `tile` bits."""

    def product(b: Builder, x: int, y: int) -> int:
        if b.known(x) is not None:
            x, y = y, x
        if (constant := b.known(y)) is not None:
            digits = signed_digits(constant)
            if constants_in_logic or len(digits) <= _FEW_TERMS:
                return _total(b, [(b.emit(ops.ShiftLeftOp(at), x), minus) for at, minus in digits])
            if zeros := digits[0][0]:
                return b.emit(ops.ShiftLeftOp(zeros), product(b, x, b.const(constant >> zeros)))
        if b.span(x).signed_bits < b.span(y).signed_bits:
            x, y = y, x
        if b.span(y).bits <= _FEW_TERMS:
            return _by_bits(b, x, y)
        if b.span(x).signed_bits <= max(tile) and b.span(y).signed_bits <= min(tile):
            return b.emit(ops.MulOp(), x, y)
        cut = max(tile) - 1
        if b.span(x).signed_bits <= max(tile):
            x, y, cut = y, x, min(tile) - 1
        high = b.emit(ops.ShiftLeftOp(cut), product(b, b.emit(ops.ShiftRightOp(cut), x), y))
        return b.emit(ops.AddOp(), high, product(b, b.emit(ops.LowOp(cut), x), y))

    def rewrite(b: Builder, instruction: Instruction, operands: list[int]) -> int | None:
        if not isinstance(instruction.operator, ops.MulOp):
            return None
        return b.emit(ops.NarrowOp(instruction.span), product(b, *operands))

    builder = Builder(routine.input_spans)
    return builder.finish(builder.inline(routine, builder.inputs, rewrite))


def signed_digits(value: int) -> list[tuple[int, bool]]:
    """The fewest (place, is negative) whose powers of two add up to `value`."""
    digits, place = [], 0
    while value:
        if value & 1:
            digits.append((place, value & 3 == 3))
            value += 1 if digits[-1][1] else -1
        value, place = value >> 1, place + 1
    return digits


def _by_bits(b: Builder, x: int, short: int) -> int:
    """x times a number of a few bits, as long multiplication."""
    span = b.span(short)
    terms = []
    for place in range(span.bits):
        gated = b.emit(ops.SelectOp(), b.bit(short, b.const(place)), x, b.const(0))
        terms.append(
            (b.emit(ops.ShiftLeftOp(place), gated), span.lo < 0 and place == span.bits - 1)
        )
    return _total(b, terms)


def _total(b: Builder, terms: list[tuple[int, bool]]) -> int:
    """A tree of adders over (value, is negative)."""
    while len(terms) > 1:
        sums = []
        for pair in zip(terms[::2], terms[1::2], strict=False):
            (x, minus_x), (y, minus_y) = sorted(pair, key=lambda term: term[1])
            sums.append((b.emit(ops.AddOp() if minus_x == minus_y else ops.SubOp(), x, y), minus_x))
        terms = sums + terms[2 * len(sums) :]
    value, minus = terms[0] if terms else (b.const(0), False)
    return b.emit(ops.SubOp(), b.const(0), value) if minus else value
