"""The operators: all that a routine can do, one class each.

Rounding, saturation and rotators are all spelled out in these, so a back end needs to know nothing
else. Integers never overflow: a result is as wide as its span needs. Conditions are the integers 0
and 1. A class says what the operator computes (`evaluate`), and the range of its result (`span`).
"""

from __future__ import annotations

import math
from itertools import product
from typing import ClassVar

from rlsflow.hwmodels.numbers.routine import BIT, BOTH, FLOATS, Operator, Raw, Routine, Span


class Monotone(Operator):
    """An operator whose extreme results come from operands at the ends of their spans."""

    def span(self, *operands: Span) -> Span:
        results = [self.evaluate(*ends) for ends in product(*(x[:2] for x in operands))]
        return Span(min(results), max(results))


class InputOp(Operator, name="input"):
    """Input number `index` of the routine."""

    index: int


class ConstOp(Operator, name="const"):
    """A constant."""

    value: Raw

    def evaluate(self) -> Raw:
        return self.value


class AddOp(Monotone, name="add", works_on=BOTH, commutes=True, neutral=0, kind="A"):
    """a + b."""

    def evaluate(self, a: Raw, b: Raw) -> Raw:
        return a + b


class RoundingAddOp(AddOp, kind=None):
    """The addition of half an LSB before a truncation. It is not counted or shared as an adder."""


class SubOp(Monotone, name="sub", works_on=BOTH, neutral=0, kind="A"):
    """a - b."""

    def evaluate(self, a: Raw, b: Raw) -> Raw:
        return a - b


class AddSubOp(Operator, name="addsub", kind="A"):
    """a + (b + carry), or a - (b + carry) if `minus`: one adder with a controlled sign."""

    def evaluate(self, minus: int, a: int, b: int, carry: int) -> int:
        return a - (b + carry) if minus else a + (b + carry)

    def span(self, _minus: Span, a: Span, b: Span, carry: Span) -> Span:
        reach = max(-b.lo, b.hi + carry.hi)
        return Span(a.lo - reach, a.hi + reach)


class MulOp(Monotone, name="mul", works_on=BOTH, commutes=True, neutral=1, kind="M"):
    """a b."""

    def evaluate(self, a: Raw, b: Raw) -> Raw:
        return a * b


class DivOp(Operator, name="div", kind="D"):
    """a / b for a ≥ 0 and b > 0, where the caller knows that the quotient fits in `bits` bits.

    The result is the floor, followed by a sticky bit, which is set if anything was left over. With
    that bit, any later rounding is that of the exact quotient.
    """

    bits: int

    def evaluate(self, a: int, b: int) -> int:
        return a // b * 2 + (a % b != 0)

    def span(self, _a: Span, _b: Span) -> Span:
        return Span(0, (2 << self.bits) - 1)


class SqrtOp(Operator, name="sqrt", kind="Q"):
    """√a for a ≥ 0: the floor, followed by a sticky bit as in DivOp."""

    def evaluate(self, a: int) -> int:
        return math.isqrt(a) * 2 + (math.isqrt(a) ** 2 != a)

    def span(self, a: Span) -> Span:
        return Span(0, 2 * math.isqrt(a.hi) + 1)


class ShiftLeftOp(Monotone, name="shl"):
    """a 2^bits."""

    bits: int

    def evaluate(self, a: int) -> int:
        return a << self.bits


class ShiftRightOp(Monotone, name="shr"):
    """a / 2^bits, rounded towards -∞."""

    bits: int

    def evaluate(self, a: int) -> int:
        return a >> self.bits


class ShiftRightByOp(Monotone, name="shrv"):
    """The same by a variable count of bits: a barrel shifter."""

    def evaluate(self, a: int, bits: int) -> int:
        return a >> bits


class JoinOp(Monotone, name="join"):
    """The bits of `high`, followed by those of `low`, which is unsigned and fits in `bits` bits."""

    bits: int

    def evaluate(self, high: int, low: int) -> int:
        return (high << self.bits) + low


class Modulo(Operator):
    """Base of the two operators that keep the lowest `bits` bits, as a number within `limits`."""

    bits: int

    @property
    def limits(self) -> Span:
        return Span(0, (1 << self.bits) - 1)

    def evaluate(self, a: int) -> int:
        lo = self.limits.lo
        return (a - lo) % (1 << self.bits) + lo

    def span(self, a: Span) -> Span:
        return a if self.limits.holds(a) else self.limits


class LowOp(Modulo, name="low"):
    """The lowest `bits` bits, as an unsigned number."""


class WrapOp(Modulo, name="wrap"):
    """The lowest `bits` bits, as a signed number: overflow in two's complement."""

    counted: bool = False  # as in ClipOp

    @property
    def limits(self) -> Span:
        return Span(-1 << self.bits - 1, (1 << self.bits - 1) - 1)


class ClipOp(Monotone, name="clip"):
    """a, saturated to `limits`. If it is `counted`, a change is an overflow."""

    limits: Span
    counted: bool = False

    def evaluate(self, a: int) -> int:
        lo, hi, _ = self.limits
        return lo if a < lo else hi if a > hi else a


class NarrowOp(Operator, name="narrow"):
    """a itself, which the caller knows to lie within `limits`. It only drops unused high bits."""

    limits: Span

    def evaluate(self, a: int) -> int:
        return a

    def span(self, a: Span) -> Span:
        return ClipOp(self.limits).span(a)


class SignOp(Monotone, name="sign"):
    """a < 0."""

    def evaluate(self, a: int) -> int:
        return int(a < 0)


class Comparison(Monotone, works_on=BOTH):
    """Base of the comparisons, which give one bit for floats too."""

    def float_span(self, operand: Span) -> Span:
        return BIT


class LessOp(Comparison, name="lt"):
    """a < b."""

    def evaluate(self, a: Raw, b: Raw) -> int:
        return int(a < b)


class LessEqualOp(Comparison, name="le"):
    """a ≤ b."""

    def evaluate(self, a: Raw, b: Raw) -> int:
        return int(a <= b)


class EqualOp(Comparison, name="eq"):
    """a = b. It is not monotone, so it has a span rule of its own."""

    def evaluate(self, a: Raw, b: Raw) -> int:
        return int(a == b)

    def span(self, *operands: Span) -> Span:
        a, b = operands
        return Span(0, int(a.lo <= b.hi and b.lo <= a.hi))


class AndOp(Monotone, name="and", commutes=True, neutral=1):
    """Both of two bits."""

    def evaluate(self, a: int, b: int) -> int:
        return a & b


class OrOp(Monotone, name="or", commutes=True, neutral=0):
    """Either of two bits."""

    def evaluate(self, a: int, b: int) -> int:
        return a | b


class XorOp(Monotone, name="xor", commutes=True, neutral=0):
    """Just one of two bits."""

    def evaluate(self, a: int, b: int) -> int:
        return a ^ b


class NotOp(Monotone, name="not"):
    """The inverse of a bit."""

    def evaluate(self, a: int) -> int:
        return 1 - a


class SelectOp(Operator, name="select", works_on=BOTH):
    """a if `condition`, else b."""

    def evaluate(self, condition: int, a: Raw, b: Raw) -> Raw:
        return a if condition else b

    def span(self, _condition: Span, a: Span, b: Span) -> Span:
        return a.union(b)


class LookupOp(Operator, name="lookup", works_on=BOTH):
    """table[a], for a whole a within the table. The entries are floats if a is.

    Hardware sets `blocks`, to the inventory of the block RAM that it keeps a large table in.
    """

    table: tuple[Raw, ...]
    blocks: tuple[tuple[str, int], ...] = ()

    def evaluate(self, a: Raw) -> Raw:
        return self.table[int(a)]

    def span(self, _a: Span) -> Span:
        return Span(min(self.table), max(self.table))


class LoopOp(Operator, name="loop"):
    """`state = body(i, *state)` for i from 0 up to `count`, as an iterative unit does it.

    The operands are the first state. The last is read, a word at a time, with PickOp. Loops appear
    only in hardware; for the engines they are written out in full.
    """

    body: Routine
    count: int

    @property
    def arity(self) -> int:
        return self.body.arity - 1

    def evaluate(self, *state: int) -> tuple[int, ...]:
        for index in range(self.count):
            state = tuple(self.body(index, *state))
        return state

    def span(self, *_state: Span) -> Span:
        return BIT  # it has no word of its own


class PickOp(Operator, name="pick"):
    """Word number `index` of a loop's last state, which lies within `limits`."""

    index: int
    limits: Span

    def evaluate(self, state: tuple[int, ...]) -> int:
        return state[self.index]

    def span(self, _loop: Span) -> Span:
        return self.limits


class FloatNegOp(Operator, name="fneg", works_on=FLOATS):
    """-a, which unlike 0 - a also turns the sign of a zero."""

    def evaluate(self, a: float) -> float:
        return -a


class FloatDivOp(Operator, name="fdiv", works_on=FLOATS, kind="D"):
    """a / b. Division by zero gives an infinity or NaN, as IEEE 754 has it."""

    def evaluate(self, a: float, b: float) -> float:
        return a / b if b else math.copysign(math.inf, b) * a


class FloatSqrtOp(Operator, name="fsqrt", works_on=FLOATS, kind="Q"):
    """√a, which is NaN for a negative a."""

    def evaluate(self, a: float) -> float:
        return math.sqrt(a) if a >= 0 else math.nan


class FloatFloorOp(Operator, name="ffloor", works_on=FLOATS):
    """a, rounded down to a whole number."""

    def evaluate(self, a: float) -> float:
        return float(math.floor(a)) if math.isfinite(a) else a


class MantissaOp(Operator, name="mantissa", works_on=FLOATS):
    """m, from a half up to 1, where a = m 2^e is a positive and normal float64."""

    def evaluate(self, a: float) -> float:
        return math.frexp(a)[0]


class ExponentOp(Operator, name="exponent", works_on=FLOATS):
    """e, for the same a."""

    def evaluate(self, a: float) -> float:
        return float(math.frexp(a)[1])


class RandomOp(Operator, name="random", works_on=FLOATS):
    """A float64 between 0 and 1 that seems random, from three whole numbers that floats hold.

    It is SplitMix64, by Steele, Lea and Flood. Output number `sample` of the generator that `key`
    seeds is the seed of another, whose output number `key + salt` gives the 52 bits. They are
    followed by a 1, so that the result is never 0.
    """

    STEP: ClassVar = 0x9E3779B97F4A7C15
    ROUNDS: ClassVar = (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)
    """Each takes the exclusive or with a right shift, and then multiplies."""

    @classmethod
    def split_mix(cls, seed: int, number: int) -> int:
        x = (seed + cls.STEP * number) % 2**64
        for bits, factor in cls.ROUNDS:
            x = (x ^ x >> bits) * factor % 2**64
        return x

    def evaluate(self, key: float, sample: float, salt: float) -> float:
        seed = self.split_mix(int(key), int(sample))
        return (self.split_mix(seed, int(key) + int(salt)) >> 11 | 1) / 2**53


class ConvertOp(Operator, name="convert", works_on=BOTH):
    """a as a word of the span `to`, at a test bench's border. Hardware never has it.

    An integer becomes a float, or a float one of another length; or a float becomes an integer,
    which the caller knows it to be, and to lie in the span.
    """

    to: Span

    def evaluate(self, a: Raw) -> Raw:
        return float(a) if self.to.float_bits else int(a)

    def span(self, _a: Span) -> Span:
        return self.to

    def float_span(self, operand: Span) -> Span:
        return self.to
