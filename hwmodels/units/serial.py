"""Division and square root as restoring steps, a bit of the result each.

Hardware builds them this way, and so does the compiled engine past the width of a double.
"""

from __future__ import annotations

from collections.abc import Sequence

from rlsflow.hwmodels.numbers.builder import Builder
from rlsflow.hwmodels.numbers.operators import Operator, Routine, Span


def with_serial_steps(routine: Routine, wider_than: int = 0, rolled: bool = False) -> Routine:
    """Expand each integer division and root whose operands have more than `wider_than` bits."""

    def rewrite(b: Builder, operator: Operator, args: list[int]) -> int | None:
        if operator.op not in ("div", "sqrt") or operator.span.float_bits:
            return None
        if max(b.span(x).bits for x in args) <= wider_than:
            return None
        result = _divide(b, *args, bits=operator.attr) if len(args) == 2 else _root(b, *args)
        return b.emit("narrow", result, attr=operator.span)

    builder = Builder(routine.input_spans, rolled)
    return builder.finish(builder.inline(routine, builder.inputs, rewrite))


def _unsigned(bits: int) -> Span:
    return Span(0, (1 << bits) - 1)


def _take(b: Builder, queue: int, width: int, count: int) -> tuple[int, int]:
    """The top `count` bits of a shift register, and what it holds next."""
    rest = b.emit("low", b.emit("shl", queue, attr=count), attr=width)
    return b.emit("shr", queue, attr=width - count), rest


def _try(b: Builder, rest: int, amount: int, result: int, limit: Span, bits: int) -> list[int]:
    """Subtract `amount` if it fits, and append to the result whether it did."""
    less = b.emit("sub", rest, amount)
    short = b.emit("sign", less)
    rest = b.emit("narrow", b.emit("select", short, rest, less), attr=limit)
    return [rest, b.emit("low", b.emit("join", result, b.emit("not", short), attr=1), attr=bits)]


def _with_sticky_bit(b: Builder, result: int, rest: int) -> int:
    return b.emit("join", result, b.emit("not", b.emit("eq", rest, b.const(0))), attr=1)


def _divide(b: Builder, n: int, d: int, *, bits: int) -> int:
    limit = Span(0, b.span(d).hi)

    def step(b: Builder, _index: int, rest: int, result: int, queue: int, d: int) -> Sequence[int]:
        top, queue = _take(b, queue, bits, 1)
        return [*_try(b, b.emit("join", rest, top, attr=1), d, result, limit, bits), queue, d]

    rest = b.emit("narrow", b.emit("shr", n, attr=bits), attr=limit)
    start = [rest, b.const(0), b.emit("low", n, attr=bits), d]
    rest, result, *_ = b.loop(step, bits, start, limit, _unsigned(bits), _unsigned(bits), b.span(d))
    return _with_sticky_bit(b, result, rest)


def _root(b: Builder, n: int) -> int:
    bits = (b.span(n).bits + 1) // 2

    def step(b: Builder, _index: int, rest: int, result: int, queue: int) -> Sequence[int]:
        top, queue = _take(b, queue, 2 * bits, 2)
        trial = b.emit("join", result, b.const(1), attr=2)
        limit = _unsigned(min(b.span(result).bits + 1, bits) + 1)  # at most twice the root
        return [*_try(b, b.emit("join", rest, top, attr=2), trial, result, limit, bits), queue]

    spans = _unsigned(bits + 1), _unsigned(bits), _unsigned(2 * bits)
    rest, result, _ = b.loop(step, bits, [b.const(0), b.const(0), n], *spans)
    return _with_sticky_bit(b, result, rest)
