"""Shortens a routine that was joined from several, as a feedback loop that must take one cycle is.

Its results do not change. For s - round(s / 128) + x this leaves two adders and one saturator, of
three adders and two saturators.
"""

from __future__ import annotations

import math
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

from rlsflow.hwmodels.numbers import operators as ops
from rlsflow.hwmodels.numbers.builder import Builder
from rlsflow.hwmodels.numbers.routine import Instruction, Routine, Span


class _Affine(NamedTuple):
    """A sum of multiples of some values, by their places, and of something from `lo` to `hi`."""

    terms: dict[int, Fraction]
    lo: Fraction = Fraction(0)
    hi: Fraction = Fraction(0)

    def times(self, factor: Fraction | int) -> _Affine:
        terms = {place: x * factor for place, x in self.terms.items()}
        return _Affine(terms, *sorted((self.lo * factor, self.hi * factor)))

    def plus(self, other: _Affine) -> _Affine:
        terms = self.terms | {x: y + self.terms.get(x, 0) for x, y in other.terms.items()}
        return _Affine(terms, self.lo + other.lo, self.hi + other.hi)

    def span(self, routine: Routine) -> Span:
        spans = ((x, routine.instructions[place].span) for place, x in self.terms.items())
        ends = [(self.lo, self.hi), *(sorted((x * lo, x * hi)) for x, (lo, hi, _) in spans)]
        return Span(math.ceil(sum(x[0] for x in ends)), math.floor(sum(x[1] for x in ends)))


def _needless_limits(routine: Routine) -> set[Instruction]:
    """The saturations that cannot happen.

    Spans alone do not show that s - s / 128 is no larger than s, as they take its terms for
    unrelated. Affine arithmetic does.
    """
    forms: list[_Affine] = []
    needless = set()
    for place, instruction in enumerate(routine.instructions):
        form = _Affine({place: Fraction(1)})
        match instruction.operator, [forms[x] for x in instruction.operands]:
            case ops.ConstOp(value), _:
                form = _Affine({}, value, value)
            case ops.AddOp(), [a, b]:
                form = a.plus(b)
            case ops.SubOp(), [a, b]:
                form = a.plus(b.times(-1))
            case ops.MulOp(), [a, b] if not b.terms and b.lo == b.hi:
                form = a.times(b.lo)
            case ops.ShiftLeftOp(bits), [a]:
                form = a.times(1 << bits)
            case ops.ShiftRightOp(bits), [a]:
                form = a._replace(lo=a.lo + 1 - (1 << bits)).times(Fraction(1, 1 << bits))
            case ops.ClipOp(limits) | ops.Modulo(limits=limits), [a]:
                if limits.holds(a.span(routine)):
                    form = a
                    needless.add(instruction)
        forms.append(form)
    return needless


def _unrounded(b: Builder, value: int) -> int | None:
    """t, if `value` is t rounded by one bit: (t + 1) >> 1."""
    while isinstance(b.instructions[value].operator, ops.NarrowOp):
        (value,) = b.instructions[value].operands
    operator, operands, _ = b.instructions[value]
    if operator != ops.ShiftRightOp(1):
        return None
    operator, operands, _ = b.instructions[operands[0]]
    is_rounding = isinstance(operator, ops.RoundingAddOp) and b.known(operands[1]) == 1
    return operands[0] if is_rounding else None


@lru_cache(maxsize=256)
def shortened(routine: Routine) -> Routine:
    """`routine` without needless saturations, and with each rounding in the adder that follows."""
    needless = _needless_limits(routine)

    def rewrite(b: Builder, instruction: Instruction, operands: list[int]) -> int | None:
        operator, _, span = instruction
        if instruction in needless:
            return b.emit(ops.NarrowOp(span), *operands)
        if type(operator) not in (ops.AddOp, ops.SubOp):
            return None
        # a + ((t + 1) >> 1) is (2a + 1 + t) >> 1, and a - ((t + 1) >> 1) is (2a - t) >> 1.
        for a, other in (operands, operands[::-1])[: 1 + operator.commutes]:
            if (t := _unrounded(b, other)) is not None:
                doubled = b.emit(ops.JoinOp(1), a, b.const(int(operator.commutes)))
                total = b.emit(ops.ShiftRightOp(1), b.emit(operator, doubled, t))
                return b.emit(ops.NarrowOp(span), total)
        return None

    builder = Builder(routine.input_spans)
    return builder.finish(builder.inline(routine, builder.inputs, rewrite))
