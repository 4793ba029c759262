"""The three-step complex CORDIC rotator, whose rotation is its direction bits.

G turns y to the real axis (φ), then turns (x, |y|) to the axis too (θ). R turns y by φ, turns
(Re p, Re y) and (Im p, Im y) by θ, and turns y back. Real data need θ alone.
"""

from __future__ import annotations

import math as maths
from collections.abc import Sequence
from dataclasses import dataclass

from rlsflow.graphs.limits import whole
from rlsflow.graphs.types import Type
from rlsflow.hwmodels.numbers import operators as ops
from rlsflow.hwmodels.numbers.builder import Builder
from rlsflow.hwmodels.numbers.formats import BIT_SLOT, Fixed, Format, Layout, Slot
from rlsflow.hwmodels.numbers.routine import Raw, Span
from rlsflow.hwmodels.numbers.words import Arithmetic, Parts, Word, widened
from rlsflow.hwmodels.rotators.rotator import Rotator, Turn

_MOST_STEPS = 60


@dataclass(frozen=True)
class Cordic(Rotator):
    """A rotator of shifts and additions, which holds a rotation as one direction bit for each step.

    A pass turns a pair of real numbers through those steps, and then corrects the gain with a
    constant multiplier. For complex data G takes two passes and R four; for real data, one each.

    Args:
        steps: The steps of a pass, from 2 to 60; by default the fraction bits, and at least 4.
        guard_bits: Further fraction bits inside the passes, up to 16.

    Examples:
        >>> import rlsflow as rf
        >>> g = rf.Graph()
        >>> _ = g.output("length", rf.givens(3, g.input("y", rf.Real))[0])
        >>> run = rf.simulate(g, {"y": [4]}, number=rf.Fixed(16, 5), rotator=rf.Cordic())
        >>> run["length"].round(2).tolist()
        [5.0]
    """

    steps: int | None = None
    guard_bits: int = 0

    name = "cordic"

    def __post_init__(self) -> None:
        if self.steps is not None:
            whole(self.steps, "CORDIC steps", 2, _MOST_STEPS)
        whole(self.guard_bits, "guard_bits", 0, 16)

    def steps_for(self, format: Format) -> int:
        """The steps of a pass in a format.

        Args:
            format: The block's number format.

        Returns:
            `steps` if that is given; else the fraction bits, but from 4 to 60.
        """
        bits = format.fraction if isinstance(format, Fixed) else {32: 24, 64: 53}[format.bits]
        return self.steps or min(max(bits, 4), _MOST_STEPS)

    def layout(self, type: Type, format: Format) -> Layout:
        # θ; and for complex data φ, and whether y is first flipped to the right half-plane
        angle = Slot(Span(0, (1 << self.steps_for(format)) - 1))
        return (angle, angle, BIT_SLOT) if type.is_complex else (angle,)

    def identity(self, type: Type, format: Format) -> tuple[Raw, ...]:
        return (_no_turn(self.steps_for(format)), 0, 0)[: 3 if type.is_complex else 1]

    def make(self, math: Arithmetic, x: Word, y: Parts, type: Type) -> tuple[Parts, ...]:
        passes = _Passes(math, self.steps_for(math.format), self.guard_bits)
        size, phase = y[0], []
        if len(y) == 2:
            flip = y[0].is_negative
            size, _, phi = passes.turn(y[0].negated_if(flip), y[1].negated_if(flip))
            phase = [phi, flip]
        energy, _, theta = passes.turn(x, size)
        # With nothing to cancel, a small x has too few bits to find the angle 0 by itself.
        still = Word(math.builder, math.builder.const(_no_turn(passes.steps)))
        return (passes.result(energy),), (size.is_zero.choose(still, theta), *phase)

    def apply(self, math: Arithmetic, x: Parts, y: Parts, turn: Turn) -> tuple[Parts, Parts]:
        passes = _Passes(math, self.steps_for(turn.format), self.guard_bits)
        theta, *phase = turn.words
        count = 2 if phase else max(len(x), len(y))
        x, y = widened(x, count), widened(y, count)
        if phase:
            phi, flip = phase
            y = passes.turn(y[0].negated_if(flip), y[1].negated_if(flip), phi)[:2]
        p, y, _ = zip(*(passes.turn(a, b, theta) for a, b in zip(x, y, strict=True)), strict=True)
        if phase:
            y = passes.turn(y[0].negated_if(flip), y[1].negated_if(flip), phi, back=True)[:2]
        return tuple(map(passes.result, p)), tuple(map(passes.result, y))

    def times_cosine(self, math: Arithmetic, x: Word, turn: Turn) -> Word:
        passes = _Passes(math, self.steps_for(turn.format), self.guard_bits)
        return passes.result(passes.turn(x.like(0), x, turn.words[0])[1])


def _no_turn(steps: int) -> int:
    """The direction bits whose angles come nearest to cancelling."""
    bits, angle = 0, 0.0
    for i in range(steps):
        bits |= (angle < 0) << i
        angle -= maths.copysign(maths.atan(2.0**-i), angle)
    return bits


class _Passes:
    """CORDIC passes in one format, each followed by its gain correction."""

    def __init__(self, math: Arithmetic, steps: int, guard_bits: int) -> None:
        self.math, self.steps = math, steps
        self.format = format = math.format
        gain = maths.prod(maths.sqrt(1 + 4.0**-i) for i in range(steps))
        if isinstance(format, Fixed):
            self.format = format = format.with_more_fraction(guard_bits)
        self.correction = math.constant(1 / gain, format.suited([1 / gain]))
        self.fraction = format.slot.fraction
        # 2.33 is √2 for the longest vector, times the gain of 1.647. Rounding gets 3 LSBs a step.
        reach = int(-format.slot.span.lo * 2.33) + 3 * steps
        self.span = format.slot.span._replace(lo=-reach, hi=reach)

    def result(self, x: Word) -> Word:
        return self.math.round(x)

    def turn(
        self, x: Word, y: Word, angle: Word | None = None, back: bool = False
    ) -> tuple[Word, Word, Word]:
        """Turn (x, y) by `angle`; or, with none, onto the x axis. A bit of 0 turns clockwise."""
        builder = self.math.builder

        def step(b: Builder, index: int, *state: int) -> Sequence[int]:
            x, y, bits = (Word(b, value) for value in state)
            if angle is None:
                left = y.is_negative
                bits = left.emit(ops.JoinOp(self.steps - 1), bits.emit(ops.ShiftRightOp(1)))
            else:
                left = Word(b, b.bit(bits.value, index))
                left = ~left if back else left
            x, y = self._shift_add(x, y, index, left), self._shift_add(y, x, index, ~left)
            return x.value, y.value, bits.value

        start = [x.at(self.fraction).value, y.at(self.fraction).value]
        start.append(builder.const(0) if angle is None else angle.value)
        spans = self.span, self.span, Span(0, (1 << self.steps) - 1)
        *pair, bits = builder.loop(step, self.steps, start, *spans)
        corrected = (Word(builder, value, self.fraction) * self.correction for value in pair)
        x, y = (self.math.round(word, format=self.format) for word in corrected)
        return x, y, Word(builder, bits)

    def _shift_add(self, a: Word, b: Word, index: int, minus: Word) -> Word:
        """a ± b · 2^-index. The bit that rounds the shift goes in as the adder's carry."""
        if not isinstance(self.format, Fixed):
            return a + b.scaled(-int(b.builder.known(index) or 0)).negated_if(minus)
        shifted = b.emit(ops.ShiftLeftOp(1)).emit(ops.ShiftRightByOp(), Word(b.builder, index))
        carry = (
            shifted.like(0) if self.format.rounding == "truncate" else shifted.emit(ops.LowOp(1))
        )
        return minus.emit(ops.AddSubOp(), a, shifted.emit(ops.ShiftRightOp(1)), carry).within(
            self.span
        )
