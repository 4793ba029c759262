"""Routines: straight-line code over a few operators on exact integers or floats.

Every primitive lowers to a routine. Rounding, saturation and rotators are all spelled out in
these operators, so an engine or a Verilog writer only has to know the table below.
"""

from __future__ import annotations

import math
import struct
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

Raw = Any  # an int or a float, as its span says


class Span(NamedTuple):
    """What a wire can hold: the integers lo..hi, or a float of `float_bits` bits."""

    lo: int
    hi: int
    float_bits: int = 0

    @property
    def signed_bits(self) -> int:
        return max(self.hi, ~self.lo, 0).bit_length() + 1

    @property
    def bits(self) -> int:
        """The width in hardware, where a value that is never negative has no sign bit."""
        return self.float_bits or max(self.signed_bits - (self.lo >= 0), 1)

    def union(self, other: Span) -> Span:
        return Span(min(self.lo, other.lo), max(self.hi, other.hi), self.float_bits)


BIT = Span(0, 1)


class Operator(NamedTuple):
    op: str
    attr: Any
    args: tuple[int, ...]
    span: Span


@dataclass(frozen=True)
class Routine:
    """Operators in order, each known by its index. The first `arity` are the inputs."""

    operators: tuple[Operator, ...]
    arity: int
    outputs: tuple[int, ...]

    @cached_property
    def _hash(self) -> int:
        return hash((self.operators, self.outputs))

    def __hash__(self) -> int:
        return self._hash

    def __reduce__(self) -> tuple[Any, ...]:
        return Routine, (self.operators, self.arity, self.outputs)  # a hash holds in one process

    @property
    def input_spans(self) -> list[Span]:
        return [x.span for x in self.operators[: self.arity]]

    @property
    def output_spans(self) -> list[Span]:
        return [self.operators[x].span for x in self.outputs]

    def __call__(self, *inputs: Raw) -> list[Raw]:
        values = list(inputs)
        for op, attr, args, span in self.operators[self.arity :]:
            values.append(evaluate(op, attr, [values[x] for x in args], span))
        return [values[x] for x in self.outputs]


def feeding(operators: Sequence[Operator], roots: Iterable[int]) -> set[int]:
    """The operators that `roots` depend on, themselves included."""
    live = set(roots)
    for index in range(max(live, default=-1), -1, -1):
        if index in live:
            live.update(operators[index].args)
    return live


def _loop(attr: tuple[Routine, int], *state: int) -> Sequence[int]:
    step, count = attr
    for index in range(count):
        state = tuple(step(index, *state))
    return state


def _float_divide(_attr: None, a: float, b: float) -> float:
    return a / b if b else math.copysign(math.inf, b) * a


# `div` and `sqrt` give the floor and then one more bit, set if anything was left over.
# With that bit, any later rounding is that of the exact result.
INTEGER: dict[str, Callable[..., Raw]] = {
    "const": lambda value: value,
    "add": lambda _, a, b: a + b,
    "sub": lambda _, a, b: a - b,
    "addsub": lambda _, minus, a, b, carry: a - (b + carry) if minus else a + (b + carry),
    "mul": lambda _, a, b: a * b,
    "div": lambda _bits, a, b: a // b * 2 + (a % b != 0),
    "sqrt": lambda _, a: math.isqrt(a) * 2 + (math.isqrt(a) ** 2 != a),
    "shl": lambda bits, a: a << bits,
    "shr": lambda bits, a: a >> bits,
    "shrv": lambda _, a, bits: a >> bits,
    "low": lambda bits, a: a % (1 << bits),
    "wrap": lambda bits, a: (a + (1 << bits - 1)) % (1 << bits) - (1 << bits - 1),
    "join": lambda bits, high, low: (high << bits) + low,
    "narrow": lambda _span, a: a,
    "clip": lambda span, a: min(max(a, span.lo), span.hi),
    "sign": lambda _, a: int(a < 0),
    "lt": lambda _, a, b: int(a < b),
    "le": lambda _, a, b: int(a <= b),
    "eq": lambda _, a, b: int(a == b),
    "and": lambda _, a, b: a & b,
    "or": lambda _, a, b: a | b,
    "xor": lambda _, a, b: a ^ b,
    "not": lambda _, a: 1 - a,
    "select": lambda _, condition, a, b: a if condition else b,
    "loop": _loop,
    "pick": lambda index, results: results[index],
}
FLOAT: dict[str, Callable[..., Raw]] = {
    **{op: INTEGER[op] for op in ("const", "add", "sub", "mul", "select")},
    "neg": lambda _, a: -a,
    "div": _float_divide,
    "sqrt": lambda _, a: math.sqrt(a) if a >= 0 else math.nan,
    "floor": lambda _, a: float(math.floor(a)) if math.isfinite(a) else a,
}


def evaluate(op: str, attr: Any, args: Sequence[Raw], span: Span) -> Raw:
    if span.float_bits:
        return to_float(FLOAT[op](attr, *args), span.float_bits)
    result = INTEGER[op](attr, *args)
    # Native code and Verilog size their wires by the spans, so a wrong span must not pass.
    assert op == "loop" or span.lo <= result <= span.hi, f"{op} gave {result}, outside {span}"
    return result


def to_float(value: float, bits: int) -> float:
    """Round to a float of `bits` bits."""
    if bits == 64:
        return value
    try:
        return float(struct.unpack("f", struct.pack("f", value))[0])
    except OverflowError:
        return math.copysign(math.inf, value)
