"""The Newton rotator: the cosine by an iteration for 1 / √(1 + |τ|²), with τ = y / x."""

from __future__ import annotations

from dataclasses import dataclass

from rlsflow.graphs.limits import whole
from rlsflow.graphs.types import Type
from rlsflow.hwmodels.numbers.formats import Fixed, Format, Slot
from rlsflow.hwmodels.numbers.routine import Span
from rlsflow.hwmodels.numbers.words import Arithmetic, Parts, Word, power, product
from rlsflow.hwmodels.rotators.rotator import CosineSine

_MOST_STEPS = 10
Stages = list[tuple[Word, int]]
"""A power of two, as a barrel shifter sees it: (whether, by how many bits) for each stage."""


@dataclass(frozen=True)
class Newton(CosineSine):
    """A rotator with no square root: it finds the cosine by Newton's iteration.

    With τ = y / x and a = 1 + |τ|², the cosine is 1 / √a. It is found, from c = 1/2, by

        c ← c (3 - a c²) / 2

    That diverges once |τ|² ≥ 11, so y is first divided by the least power of two K that brings its
    parts down to x, and the result is corrected for K.

    Args:
        steps: The number of iterations, up to 32; by default what the word length needs, at most
            10.
        extra_bits: Further fraction bits inside the iteration, up to 32.

    Examples:
        >>> import rlsflow as rf
        >>> hardware = rf.Hardware(number=rf.Fixed(12, 4), rotator=rf.Newton(steps=4))
        >>> rf.estimate(rf.blocks.QrRls(1), hardware, real=True).operators["Q"]
        0
    """

    steps: int | None = None
    extra_bits: int = 0

    name = "newton"

    def __post_init__(self) -> None:
        if self.steps is not None:
            whole(self.steps, "Newton steps", most=32)
        whole(self.extra_bits, "extra_bits", 0, 32)

    def steps_for(self, format: Format) -> int:
        """The iterations that are run in a format.

        Args:
            format: The block's number format.

        Returns:
            `steps` if that is given; else enough for the slowest case to come within an LSB, but at
            most 10. Floating point gets 10.
        """
        lsb = 2.0 ** (3 - format.word - self.extra_bits) if isinstance(format, Fixed) else 0
        c, count = 0.5, 0
        while 2 - c >= lsb and count < _MOST_STEPS:
            c, count = c * (3 - c * c / 4) / 2, count + 1
        return self.steps or count

    def make(self, math: Arithmetic, x: Word, y: Parts, type: Type) -> tuple[Parts, ...]:
        format = math.format
        fraction = format.word + self.extra_bits - 3 if isinstance(format, Fixed) else 0

        def register(lo: int, hi: int) -> Slot:
            return Slot(Span(lo << fraction, hi << fraction), fraction)

        scaled, stages = _scale_up(x, y, format)
        tau = tuple(math.ratios(y, scaled, register(-1, 1)))
        inverse_square = _scale_down(x.like(1), [(take, 2 * n) for take, n in stages], fraction)
        # Here τ = y / (K x) and a = 1 / K² + |τ|². So c tends to K times the cosine, and s = c τ.
        a = math.round(inverse_square + power(tau), register(0, 3))
        c = x.like(1).scaled(-1)
        for _ in range(self.steps_for(format)):
            square = math.round(math.round(a * c, register(0, 2)) * c, register(0, 2))
            c = math.round((c * (x.like(3) - square)).scaled(-1), register(0, 2))
        cosine_slot, sine_slot, *_ = self.layout(type, format)
        cosine = math.round(_scale_down(c, stages, cosine_slot.fraction), cosine_slot)
        sine = tuple(math.round(c * part, sine_slot) for part in tau)
        energy = math.round(cosine * x + product(y, sine, conjugate=True)[0])
        return (energy,), (cosine, *sine)


def _scale_up(x: Word, y: Parts, format: Format) -> tuple[Word, Stages]:
    """K x and K, for the least power of two K at which K x is at least |Re y| and |Im y|."""
    sizes = [abs(part) for part in y]
    size = (sizes[0] < sizes[-1]).choose(sizes[-1], sizes[0])
    reach = format.word - 2 if isinstance(format, Fixed) else 4 * format.bits
    limit = Span(1, size.span.hi)
    stages = []
    for shift in [1 << i for i in reversed(range(reach.bit_length()))]:
        trial = x.scaled(shift)
        stages.append((trial < size, shift))
        x = stages[-1][0].choose(trial, x).within(limit)
    stages.append((x < size, 1))
    return stages[-1][0].choose(x.scaled(1), x), stages


def _scale_down(x: Word, stages: Stages, fraction: int) -> Word:
    """x / K, truncated one bit past `fraction`, which is all that rounding needs."""
    x = x.at(fraction + 1)
    for take, shift in stages:
        x = take.choose(x.scaled(-shift).at(fraction + 1), x)
    return x
