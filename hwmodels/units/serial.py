"""Division and square root as they are done by hand: a trial subtraction for each result bit.

Hardware builds them this way. So does the compiled engine, for words too wide for a float64.
"""

from __future__ import annotations

from collections.abc import Sequence

from rlsflow.hwmodels.numbers import operators as ops
from rlsflow.hwmodels.numbers.builder import Builder
from rlsflow.hwmodels.numbers.routine import Instruction, Routine, Span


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
