"""The terms in which a unit is described bit by bit: where each bit comes from, and its delay."""

from __future__ import annotations

from typing import NamedTuple

from rlsflow.hwmodels.numbers.routine import Instruction, Span

CONSTANT = -1


class BitSource(NamedTuple):
    """Bit number `bit` of a routine's `value`, after `register` registers, and maybe inverted.

    If `value` is CONSTANT, `bit` is the level itself, 0 or 1.
    """

    value: int
    bit: int
    register: int = 0
    inverted: bool = False

    def __invert__(self) -> BitSource:
        if self.value == CONSTANT:
            return BitSource(CONSTANT, 1 - self.bit)
        return self._replace(inverted=not self.inverted)


Bits = tuple[BitSource, ...]
"""A word, lowest bit first."""
ZERO = BitSource(CONSTANT, 0)


class Bus(NamedTuple):
    """The bits of a word, and its span."""

    bits: Bits
    span: Span

    def extended(self, width: int) -> Bits:
        """Cut to `width` bits, or extended to that by its sign or by zeros."""
        return (self.bits + (self.bits[-1] if self.span.lo < 0 else ZERO,) * width)[:width]


class Placed(NamedTuple):
    """An instruction that needs logic, placed in a pipeline stage.

    Only the lowest `width` bits of its result are used. `operands` are the bits that it reads for
    those, and `spans` the ranges of those operands.
    """

    instruction: Instruction
    stage: int
    width: int
    operands: tuple[Bits, ...]
    spans: list[Span]


class LogicPath(NamedTuple):
    """What a signal passes through between two registers. The slowest one sets the clock."""

    adders: int = 0
    adder_bits: int = 0
    gates: int = 0
    multipliers: int = 0
    rams: int = 0  # 1 if it starts at a block RAM, which is slower than a flip-flop
    fan_in: int = 0  # how often the inputs of its wide gates double, beyond the four of one LUT
    enables: int = 0  # 1 if it ends at the clock enable, which goes to every flip-flop
    tested: int = 0  # the bits that a saturator tests, which synthesis tends to chain
    to_dsp: int = 0  # 1 if it ends at a multiplier's operand, whose register is far from the logic

    def then(self, other: LogicPath) -> LogicPath:
        return LogicPath(*(a + b for a, b in zip(self, other, strict=True)))
