"""Expands products, divisions and square roots into what an FPGA has: DSP blocks and adders.

A DSP block multiplies numbers of limited width, such as 18 by 18 bits: a tile. A wider product is
cut into several tiles and added up. A product by a simple constant, or by a very short number, is
cheaper as a sum of shifts.

Division and square root are done as by hand, with a trial subtraction for each bit of the result.
The compiled engine does the same, for words too wide for a float64.
"""

from __future__ import annotations

from collections.abc import Sequence

from rlsflow.hwmodels.numbers import operators as ops
from rlsflow.hwmodels.numbers.builder import Builder
from rlsflow.hwmodels.numbers.routine import Instruction, Routine, Span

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


def with_serial_steps(routine: Routine, wider_than: int = 0, iterative: bool = False) -> Routine:
    """Expand each integer division and root whose operands have more than `wider_than` bits."""

    def rewrite(b: Builder, instruction: Instruction, operands: list[int]) -> int | None:
        operator, _, span = instruction
        if all(b.span(x).bits <= wider_than for x in operands):
            return None
        if isinstance(operator, ops.DivOp):
            return b.emit(ops.NarrowOp(span), _divide(b, *operands, bits=operator.bits))
        if isinstance(operator, ops.SqrtOp):
            return b.emit(ops.NarrowOp(span), _root(b, *operands))
        return None

    builder = Builder(routine.input_spans, iterative)
    return builder.finish(builder.inline(routine, builder.inputs, rewrite))


def _unsigned(bits: int) -> Span:
    return Span(0, (1 << bits) - 1)


def _take(b: Builder, queue: int, width: int, count: int) -> tuple[int, int]:
    """The top `count` bits of a shift register, and what it holds next."""
    rest = b.emit(ops.LowOp(width), b.emit(ops.ShiftLeftOp(count), queue))
    return b.emit(ops.ShiftRightOp(width - count), queue), rest


def _try(b: Builder, rest: int, amount: int, result: int, limit: Span, bits: int) -> list[int]:
    """Subtract `amount` if it fits, and append to the result whether it did."""
    less = b.emit(ops.SubOp(), rest, amount)
    short = b.emit(ops.SignOp(), less)
    rest = b.emit(ops.NarrowOp(limit), b.emit(ops.SelectOp(), short, rest, less))
    return [
        rest,
        b.emit(ops.LowOp(bits), b.emit(ops.JoinOp(1), result, b.emit(ops.NotOp(), short))),
    ]


def _with_sticky_bit(b: Builder, result: int, rest: int) -> int:
    """`result`, followed by a bit that says whether anything was left over."""
    return b.emit(
        ops.JoinOp(1), result, b.emit(ops.NotOp(), b.emit(ops.EqualOp(), rest, b.const(0)))
    )


def _divide(b: Builder, n: int, d: int, *, bits: int) -> int:
    """Long division. `queue` holds the bits of n that are still to be brought down."""
    limit = Span(0, b.span(d).hi)

    def step(b: Builder, _index: int, rest: int, result: int, queue: int, d: int) -> Sequence[int]:
        top, queue = _take(b, queue, bits, 1)
        return [*_try(b, b.emit(ops.JoinOp(1), rest, top), d, result, limit, bits), queue, d]

    rest = b.emit(ops.NarrowOp(limit), b.emit(ops.ShiftRightOp(bits), n))
    start = [rest, b.const(0), b.emit(ops.LowOp(bits), n), d]
    rest, result, *_ = b.loop(step, bits, start, limit, _unsigned(bits), _unsigned(bits), b.span(d))
    return _with_sticky_bit(b, result, rest)


def _root(b: Builder, n: int) -> int:
    """The long-hand root, which brings down two bits at a time and tries 4 · result + 1."""
    bits = (b.span(n).bits + 1) // 2

    def step(b: Builder, _index: int, rest: int, result: int, queue: int) -> Sequence[int]:
        top, queue = _take(b, queue, 2 * bits, 2)
        trial = b.emit(ops.JoinOp(2), result, b.const(1))
        limit = _unsigned(min(b.span(result).bits + 1, bits) + 1)  # at most twice the root
        return [*_try(b, b.emit(ops.JoinOp(2), rest, top), trial, result, limit, bits), queue]

    spans = _unsigned(bits + 1), _unsigned(bits), _unsigned(2 * bits)
    rest, result, _ = b.loop(step, bits, [b.const(0), b.const(0), n], *spans)
    return _with_sticky_bit(b, result, rest)
