"""The operators: all that a routine can do, one class each.

Rounding, saturation and rotators are all spelled out in these, so a back end needs to know nothing
else. Integers never overflow: a result is as wide as its span needs. Conditions are the integers 0
and 1. A class says what the operator computes (`evaluate`), and the range of its result (`span`).
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import product
from typing import ClassVar

from rlsflow.hwmodels.numbers.routine import BIT, BOTH, FLOATS, Operator, Raw, Routine, Span


class Monotone(Operator):
    """An operator whose extreme results come from operands at the ends of their spans."""

    def span(self, *operands: Span) -> Span:
        results = [self.evaluate(*ends) for ends in product(*(x[:2] for x in operands))]
        return Span(min(results), max(results))


@dataclass(frozen=True)
class InputOp(Operator):
    """Input number `index` of the routine."""

    index: int

    name, arity = "input", 0


@dataclass(frozen=True)
class ConstOp(Operator):
    """A constant."""

    value: Raw

    name, arity = "const", 0

    def evaluate(self) -> Raw:
        return self.value


class AddOp(Monotone):
    """a + b."""

    name, arity, works_on, commutes, neutral = "add", 2, BOTH, True, 0
    kind: ClassVar[str | None] = "A"

    def evaluate(self, a: Raw, b: Raw) -> Raw:
        return a + b


class RoundingAddOp(AddOp):
    """The addition of half an LSB before a truncation. It is not counted or shared as an adder."""

    kind = None


class SubOp(Monotone):
    """a - b."""

    name, arity, works_on, neutral, kind = "sub", 2, BOTH, 0, "A"

    def evaluate(self, a: Raw, b: Raw) -> Raw:
        return a - b


class AddSubOp(Operator):
    """a + (b + carry), or a - (b + carry) if `minus`: one adder with a controlled sign."""

    name, arity, kind = "addsub", 4, "A"

    def evaluate(self, minus: int, a: int, b: int, carry: int) -> int:
        return a - (b + carry) if minus else a + (b + carry)

    def span(self, _minus: Span, a: Span, b: Span, carry: Span) -> Span:
        reach = max(-b.lo, b.hi + carry.hi)
        return Span(a.lo - reach, a.hi + reach)


class MulOp(Monotone):
    """a b."""

    name, arity, works_on, commutes, neutral, kind = "mul", 2, BOTH, True, 1, "M"

    def evaluate(self, a: Raw, b: Raw) -> Raw:
        return a * b


@dataclass(frozen=True)
class DivOp(Operator):
    """a / b for a ≥ 0 and b > 0, where the caller knows that the quotient fits in `bits` bits.

    The result is the floor, followed by a sticky bit, which is set if anything was left over. With
    that bit, any later rounding is that of the exact quotient.
    """

    bits: int

    name, arity, kind = "div", 2, "D"

    def evaluate(self, a: int, b: int) -> int:
        return a // b * 2 + (a % b != 0)

    def span(self, _a: Span, _b: Span) -> Span:
        return Span(0, (2 << self.bits) - 1)


class SqrtOp(Operator):
    """√a for a ≥ 0: the floor, followed by a sticky bit as in DivOp."""

    name, arity, kind = "sqrt", 1, "Q"

    def evaluate(self, a: int) -> int:
        return math.isqrt(a) * 2 + (math.isqrt(a) ** 2 != a)

    def span(self, a: Span) -> Span:
        return Span(0, 2 * math.isqrt(a.hi) + 1)


@dataclass(frozen=True)
class ShiftLeftOp(Monotone):
    """a 2^bits."""

    bits: int

    name, arity = "shl", 1

    def evaluate(self, a: int) -> int:
        return a << self.bits


@dataclass(frozen=True)
class ShiftRightOp(Monotone):
    """a / 2^bits, rounded towards -∞."""

    bits: int

    name, arity = "shr", 1

    def evaluate(self, a: int) -> int:
        return a >> self.bits


class ShiftRightByOp(Monotone):
    """The same by a variable count of bits: a barrel shifter."""

    name, arity = "shrv", 2

    def evaluate(self, a: int, bits: int) -> int:
        return a >> bits


@dataclass(frozen=True)
class JoinOp(Monotone):
    """The bits of `high`, followed by those of `low`, which is unsigned and fits in `bits` bits."""

    bits: int

    name, arity = "join", 2

    def evaluate(self, high: int, low: int) -> int:
        return (high << self.bits) + low


@dataclass(frozen=True)
class Modulo(Operator):
    """Base of the two operators that keep the lowest `bits` bits, as a number within `limits`."""

    bits: int

    arity = 1

    @property
    def limits(self) -> Span:
        return Span(0, (1 << self.bits) - 1)

    def evaluate(self, a: int) -> int:
        lo = self.limits.lo
        return (a - lo) % (1 << self.bits) + lo

    def span(self, a: Span) -> Span:
        return a if self.limits.holds(a) else self.limits


class LowOp(Modulo):
    """The lowest `bits` bits, as an unsigned number."""

    name = "low"


class WrapOp(Modulo):
    """The lowest `bits` bits, as a signed number: overflow in two's complement."""

    name = "wrap"

    @property
    def limits(self) -> Span:
        return Span(-1 << self.bits - 1, (1 << self.bits - 1) - 1)


@dataclass(frozen=True)
class ClipOp(Monotone):
    """a, saturated to `limits`."""

    limits: Span

    name, arity = "clip", 1

    def evaluate(self, a: int) -> int:
        lo, hi, _ = self.limits
        return lo if a < lo else hi if a > hi else a


@dataclass(frozen=True)
class NarrowOp(Operator):
    """a itself, which the caller knows to lie within `limits`. It only drops unused high bits."""

    limits: Span

    name, arity = "narrow", 1

    def evaluate(self, a: int) -> int:
        return a

    def span(self, a: Span) -> Span:
        return ClipOp(self.limits).span(a)


class SignOp(Monotone):
    """a < 0."""

    name, arity = "sign", 1

    def evaluate(self, a: int) -> int:
        return int(a < 0)


class Comparison(Monotone):
    """Base of the comparisons, which give one bit for floats too."""

    arity, works_on = 2, BOTH

    def float_span(self, operand: Span) -> Span:
        return BIT


class LessOp(Comparison):
    """a < b."""

    name = "lt"

    def evaluate(self, a: Raw, b: Raw) -> int:
        return int(a < b)


class LessEqualOp(Comparison):
    """a ≤ b."""

    name = "le"

    def evaluate(self, a: Raw, b: Raw) -> int:
        return int(a <= b)


class EqualOp(Comparison):
    """a = b. It is not monotone, so it has a span rule of its own."""

    name = "eq"

    def evaluate(self, a: Raw, b: Raw) -> int:
        return int(a == b)

    def span(self, *operands: Span) -> Span:
        a, b = operands
        return Span(0, int(a.lo <= b.hi and b.lo <= a.hi))


class AndOp(Monotone):
    """Both of two bits."""

    name, arity, commutes, neutral = "and", 2, True, 1

    def evaluate(self, a: int, b: int) -> int:
        return a & b


class OrOp(Monotone):
    """Either of two bits."""

    name, arity, commutes, neutral = "or", 2, True, 0

    def evaluate(self, a: int, b: int) -> int:
        return a | b


class XorOp(Monotone):
    """Just one of two bits."""

    name, arity, commutes, neutral = "xor", 2, True, 0

    def evaluate(self, a: int, b: int) -> int:
        return a ^ b


class NotOp(Monotone):
    """The inverse of a bit."""

    name, arity = "not", 1

    def evaluate(self, a: int) -> int:
        return 1 - a


class SelectOp(Operator):
    """a if `condition`, else b."""

    name, arity, works_on = "select", 3, BOTH

    def evaluate(self, condition: int, a: Raw, b: Raw) -> Raw:
        return a if condition else b

    def span(self, _condition: Span, a: Span, b: Span) -> Span:
        return a.union(b)


@dataclass(frozen=True)
class LoopOp(Operator):
    """`state = body(i, *state)` for i from 0 up to `count`, as an iterative unit does it.

    The operands are the first state. The last is read, a word at a time, with PickOp. Loops appear
    only in hardware; for the engines they are written out in full.
    """

    body: Routine
    count: int

    name = "loop"

    @property
    def arity(self) -> int:  # type: ignore[override]
        return self.body.arity - 1

    def evaluate(self, *state: int) -> tuple[int, ...]:
        for index in range(self.count):
            state = tuple(self.body(index, *state))
        return state

    def span(self, *_state: Span) -> Span:
        return BIT  # it has no word of its own


@dataclass(frozen=True)
class PickOp(Operator):
    """Word number `index` of a loop's last state, which lies within `limits`."""

    index: int
    limits: Span

    name, arity = "pick", 1

    def evaluate(self, state: tuple[int, ...]) -> int:
        return state[self.index]

    def span(self, _loop: Span) -> Span:
        return self.limits


class FloatNegOp(Operator):
    """-a, which unlike 0 - a also turns the sign of a zero."""

    name, arity, works_on = "fneg", 1, FLOATS

    def evaluate(self, a: float) -> float:
        return -a


class FloatDivOp(Operator):
    """a / b. Division by zero gives an infinity or NaN, as IEEE 754 has it."""

    name, arity, works_on, kind = "fdiv", 2, FLOATS, "D"

    def evaluate(self, a: float, b: float) -> float:
        return a / b if b else math.copysign(math.inf, b) * a


class FloatSqrtOp(Operator):
    """√a, which is NaN for a negative a."""

    name, arity, works_on, kind = "fsqrt", 1, FLOATS, "Q"

    def evaluate(self, a: float) -> float:
        return math.sqrt(a) if a >= 0 else math.nan


class FloatFloorOp(Operator):
    """a, rounded down to a whole number."""

    name, arity, works_on = "ffloor", 1, FLOATS

    def evaluate(self, a: float) -> float:
        return float(math.floor(a)) if math.isfinite(a) else a
