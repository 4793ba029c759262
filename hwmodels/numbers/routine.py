"""Routines: fixed lists of instructions on exact integers or on floats.

Each instruction applies one operator to earlier results, and is known by its place in the list. It
also has a span, the range of its result, from which its width in hardware follows. This routine
adds two 4-bit numbers and saturates the sum:

    t0 = input(index=0)  : -8..7
    t1 = input(index=1)  : -8..7
    t2 = add t0, t1  : -16..14
    t3 = clip(limits=-8..7) t2  : -8..7
    return t3
"""

from __future__ import annotations

import math
import struct
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

from rlsflow.graphs.definitions import Definition
from rlsflow.graphs.errors import no_rule
from rlsflow.graphs.listing import spelt

Raw = Any
"""A word's content: a float, or in fixed point the integer that its bits spell."""


class Span(NamedTuple):
    """What a word can hold: the integers lo..hi, or a float of `float_bits` bits."""

    lo: int
    hi: int
    float_bits: int = 0

    @property
    def signed_bits(self) -> int:
        """The width in two's complement."""
        return max(self.hi, ~self.lo, 0).bit_length() + 1

    @property
    def bits(self) -> int:
        """The width in hardware, where a value that is never negative has no sign bit."""
        return self.float_bits or max(self.signed_bits - (self.lo >= 0), 1)

    def union(self, other: Span) -> Span:
        return Span(min(self.lo, other.lo), max(self.hi, other.hi), self.float_bits)

    def holds(self, other: Span) -> bool:
        """Whether every value of `other` is one of this span's."""
        return self.union(other) == self and self.float_bits == other.float_bits

    def __str__(self) -> str:
        return f"float{self.float_bits}" if self.float_bits else f"{self.lo}..{self.hi}"


BIT = Span(0, 1)
INTEGERS, FLOATS, BOTH = ("integers",), ("floats",), ("integers", "floats")


class Operator(Definition):
    """What an instruction does. `operators.py` has them all."""

    works_on: ClassVar[tuple[str, ...]] = INTEGERS
    """What its operands, but for a condition, may be: INTEGERS, FLOATS or BOTH."""
    commutes: ClassVar[bool] = False
    neutral: ClassVar[int | None] = None
    """A second operand that leaves the first as it is, such as 0 in a sum."""
    kind: ClassVar[str | None] = None
    """The kind of unit that it is counted as: A, M, D or Q. None for wiring and logic."""

    @property
    def arity(self) -> int:
        """The number of operands, which are the parameters of `evaluate`."""
        return self.evaluate.__code__.co_argcount - 1

    def evaluate(self, *operands: Any, **_: Any) -> Raw:
        """The exact result. This defines the operator; every back end is tested against it."""
        raise no_rule("`evaluate` in hwmodels/numbers/operators.py", self)

    def span(self, *operands: Any, **_: Any) -> Span:
        """The span of the result, from the spans of integer operands."""
        raise no_rule("`span` in hwmodels/numbers/operators.py", self)

    def float_span(self, operand: Span) -> Span:
        """The span of the result, when the last operand is a float."""
        return operand


class Instruction(NamedTuple):
    """An operator applied to the results of earlier instructions, given by their places."""

    operator: Operator
    operands: tuple[int, ...]
    span: Span


@dataclass(frozen=True)
class Routine:
    """The first `arity` instructions are the inputs. Calling a routine runs it on raw words."""

    instructions: tuple[Instruction, ...]
    arity: int
    outputs: tuple[int, ...]

    @cached_property
    def _hash(self) -> int:
        return hash((self.instructions, self.outputs))

    def __hash__(self) -> int:
        return self._hash

    def __reduce__(self) -> tuple[Any, ...]:
        # The cached hash is left behind, since it is valid in this process only.
        return Routine, (self.instructions, self.arity, self.outputs)

    @property
    def input_spans(self) -> list[Span]:
        return [x.span for x in self.instructions[: self.arity]]

    @property
    def output_spans(self) -> list[Span]:
        return [self.instructions[x].span for x in self.outputs]

    def __call__(self, *inputs: Raw) -> list[Raw]:
        values = list(inputs)
        for operator, operands, span in self.instructions[self.arity :]:
            values.append(evaluate(operator, [values[x] for x in operands], span))
        return [values[x] for x in self.outputs]

    def __str__(self) -> str:
        lines = [
            f"t{place} = {spelt(operator, operands, 't')}  : {span}"
            for place, (operator, operands, span) in enumerate(self.instructions)
        ]
        return "\n".join([*lines, "return " + ", ".join(f"t{x}" for x in self.outputs)])


def feeding(instructions: Sequence[Instruction], roots: Iterable[int]) -> set[int]:
    """The instructions that `roots` depend on, themselves included."""
    live = set(roots)
    for index in range(max(live, default=-1), -1, -1):
        if index in live:
            live.update(instructions[index].operands)
    return live


def evaluate(operator: Operator, operands: Sequence[Raw], span: Span) -> Raw:
    """One instruction's result: rounded if it is a float, and checked against `span` if not."""
    result = operator.evaluate(*operands)
    if span.float_bits:
        return to_float(result, span.float_bits)
    # Machine code and Verilog size their words by the spans, so a wrong span must not pass.
    is_state = type(result) is tuple  # that of a loop, whose words are checked as they are picked
    assert is_state or span.lo <= result <= span.hi, f"{operator} gave {result}, outside {span}"
    return result


def to_float(value: float, bits: int) -> float:
    """Round to a float of `bits` bits."""
    if bits == 64:
        return value
    try:
        return float(struct.unpack("f", struct.pack("f", value))[0])
    except OverflowError:
        return math.copysign(math.inf, value)
