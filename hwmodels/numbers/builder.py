"""Builds routines, tracking each integer's range and folding what is constant or repeated."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

from rlsflow.hwmodels.numbers.operators import BIT, Operator, Raw, Routine, Span, evaluate, feeding

Rewrite = Callable[["Builder", Operator, list[int]], int | None]


class Builder:
    """Values are the indices of the operators that make them.

    With `rolled`, a loop stays one operator (an iterative unit); otherwise it is unrolled.
    """

    def __init__(self, inputs: Sequence[Span], rolled: bool = False) -> None:
        self.operators = [Operator("input", i, (), span) for i, span in enumerate(inputs)]
        self.inputs = list(range(len(inputs)))
        self.rolled = rolled
        self._known: dict[Operator, int] = {}

    def span(self, value: int) -> Span:
        return self.operators[value].span

    def known(self, value: int) -> Raw | None:
        """The value of a constant; None for anything else."""
        operator = self.operators[value]
        return operator.attr if operator.op == "const" else None

    def const(self, value: Raw, float_bits: int = 0) -> int:
        span = Span(0, 0, float_bits) if float_bits else Span(value, value)
        return self._add(Operator("const", value, (), span))

    def emit(self, op: str, *args: int, attr: Any = None) -> int:
        span = self._span(op, attr, args)
        values = [self.known(x) for x in args]
        if op != "loop":
            if None not in values:
                return self.const(evaluate(op, attr, values, span), span.float_bits)
            if span.lo == span.hi and not span.float_bits:
                return self.const(span.lo)
        simpler = self._simplify(op, attr, args, values, span)
        return self._add(Operator(op, attr, args, span)) if simpler is None else simpler

    def verbatim(self, op: str, attr: Any, args: Sequence[int], span: Span) -> int:
        """An operator as it is, with no folding."""
        return self._add(Operator(op, attr, tuple(args), span))

    def bit(self, value: int, index: int) -> int:
        """The bit of `value` at the place that the value `index` gives."""
        return self.emit("low", self.emit("shrv", value, index), attr=1)

    def loop(
        self, step: Callable[..., Sequence[int]], count: int, state: Sequence[int], *spans: Span
    ) -> list[int]:
        """Repeat `state = step(builder, index, *state)`. The state stays within `spans`."""
        if not self.rolled:
            for index in range(count):
                state = step(self, self.const(index), *state)
            return list(state)
        inner = Builder([Span(0, max(count - 1, 1)), *spans])
        body = inner.finish(step(inner, *inner.inputs))
        results = self.emit("loop", *state, attr=(body, count))
        return [self.emit("pick", results, attr=i) for i in range(len(state))]

    def inline(
        self, routine: Routine, inputs: Sequence[int], rewrite: Rewrite | None = None
    ) -> list[int]:
        """Copy `routine` in. `rewrite` may give a replacement for any of its operators."""
        values = list(inputs)
        for operator in routine.operators[routine.arity :]:
            op, attr, args, span = operator
            operands = [values[x] for x in args]
            value = rewrite(self, operator, operands) if rewrite else None
            if value is None and op == "const":
                value = self.const(attr, span.float_bits)
            values.append(self.emit(op, *operands, attr=attr) if value is None else value)
        return [values[x] for x in routine.outputs]

    def finish(self, outputs: Sequence[int]) -> Routine:
        """The routine that computes `outputs`, without what they do not need."""
        live = sorted(feeding(self.operators, outputs) | set(self.inputs))
        places = {old: new for new, old in enumerate(live)}
        operators = tuple(
            self.operators[x]._replace(args=tuple(places[a] for a in self.operators[x].args))
            for x in live
        )
        return Routine(operators, len(self.inputs), tuple(places[x] for x in outputs))

    def _add(self, operator: Operator) -> int:
        if operator not in self._known:
            self._known[operator] = len(self.operators)
            self.operators.append(operator)
        return self._known[operator]

    def _span(self, op: str, attr: Any, args: tuple[int, ...]) -> Span:
        spans = [self.span(x) for x in args]
        if op == "pick":
            step: Routine = self.operators[args[0]].attr[0]
            return step.input_spans[1 + int(attr)]
        if spans[-1].float_bits:
            return BIT if op in ("lt", "le", "eq") else spans[-1]
        span = _SPANS[op](attr, *spans) if op in _SPANS else BIT
        is_square = op == "mul" and args[0] == args[1]
        return Span(max(span.lo, 0), span.hi) if is_square else span

    def _simplify(
        self, op: str, attr: Any, args: tuple[int, ...], values: list[Raw], span: Span
    ) -> int | None:
        first = self.operators[args[0]]
        if op in ("add", "mul", "and", "or", "xor") and values[0] is not None:
            return self.emit(op, args[1], args[0], attr=attr)
        if op == "select":
            same = args[1] if args[1] == args[2] else None
            return same if values[0] is None else args[1 if values[0] else 2]
        if op in ("narrow", "clip", "low", "wrap"):
            return args[0] if span == first.span and _keeps(op, attr, span) else None
        if op in ("shl", "shr"):
            return self._simplify_shift(op, attr, args[0])
        if op == "not" and first.op == "not":
            return first.args[0]
        if op == "join" and values[0] == 0:
            return args[1]
        constant = values[-1] if len(args) == 2 else None
        if (op, constant) in _NEUTRAL:
            return args[0]
        if constant is None or first.span.float_bits:
            return None
        if op == "shrv":
            return self.emit("shr", args[0], attr=constant)
        if op == "mul" and constant > 0 and constant & (constant - 1) == 0:
            return self.emit("shl", args[0], attr=constant.bit_length() - 1)
        return self.emit("sign", args[0]) if (op, constant) == ("lt", 0) else None

    def _simplify_shift(self, op: str, bits: int, value: int) -> int | None:
        inner = self.operators[value]
        if bits == 0:
            return value
        if inner.op == op:
            return self.emit(op, inner.args[0], attr=inner.attr + bits)
        if (inner.op, op) == ("shl", "shr"):
            left = inner.attr - bits
            return self.emit("shl" if left > 0 else "shr", inner.args[0], attr=abs(left))
        return None


_NEUTRAL = {("add", 0), ("sub", 0), ("mul", 1), ("and", 1), ("or", 0), ("xor", 0)}


def _keeps(op: str, attr: Any, span: Span) -> bool:
    """Whether `op` leaves every value in `span` as it is."""
    limit: Span = attr if op in ("narrow", "clip") else _limit(op, attr)
    return limit.lo <= span.lo and span.hi <= limit.hi


def _limit(op: str, bits: int) -> Span:
    return Span(0, (1 << bits) - 1) if op == "low" else Span(-1 << bits - 1, (1 << bits - 1) - 1)


def _hull(*values: int) -> Span:
    return Span(min(values), max(values))


def _clipped(limit: Span, a: Span) -> Span:
    return _hull(*(min(max(x, limit.lo), limit.hi) for x in (a.lo, a.hi)))


def _addsub(_attr: None, _minus: Span, a: Span, b: Span, carry: Span) -> Span:
    reach = max(-b.lo, b.hi + carry.hi)
    return Span(a.lo - reach, a.hi + reach)


def _decided(always: bool, never: bool) -> Span:
    return Span(int(always), int(not never))


_SPANS: dict[str, Callable[..., Span]] = {
    "add": lambda _, a, b: Span(a.lo + b.lo, a.hi + b.hi),
    "sub": lambda _, a, b: Span(a.lo - b.hi, a.hi - b.lo),
    "addsub": _addsub,
    "mul": lambda _, a, b: _hull(a.lo * b.lo, a.lo * b.hi, a.hi * b.lo, a.hi * b.hi),
    "div": lambda bits, _a, _b: Span(0, (2 << bits) - 1),
    "sqrt": lambda _, a: Span(0, 2 * math.isqrt(a.hi) + 1),
    "shl": lambda bits, a: Span(a.lo << bits, a.hi << bits),
    "shr": lambda bits, a: Span(a.lo >> bits, a.hi >> bits),
    "shrv": lambda _, a, n: _hull(a.lo >> n.lo, a.lo >> n.hi, a.hi >> n.lo, a.hi >> n.hi),
    "low": lambda bits, a: a if _keeps("low", bits, a) else _limit("low", bits),
    "wrap": lambda bits, a: a if _keeps("wrap", bits, a) else _limit("wrap", bits),
    "join": lambda bits, a, b: Span((a.lo << bits) + b.lo, (a.hi << bits) + b.hi),
    "narrow": _clipped,
    "clip": _clipped,
    "sign": lambda _, a: _decided(a.hi < 0, a.lo >= 0),
    "lt": lambda _, a, b: _decided(a.hi < b.lo, a.lo >= b.hi),
    "le": lambda _, a, b: _decided(a.hi <= b.lo, a.lo > b.hi),
    "eq": lambda _, a, b: _decided(False, a.hi < b.lo or a.lo > b.hi),
    "and": lambda _, a, b: Span(a.lo & b.lo, a.hi & b.hi),
    "or": lambda _, a, b: Span(a.lo | b.lo, a.hi | b.hi),
    "select": lambda _, _condition, a, b: a.union(b),
}
