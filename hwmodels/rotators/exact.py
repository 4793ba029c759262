"""The exact rotator: a rotation by its definition, with a square root and divisions."""

from __future__ import annotations

from dataclasses import dataclass

from rlsflow.graphs.types import Type
from rlsflow.hwmodels.numbers.formats import Fixed
from rlsflow.hwmodels.numbers.routine import Span
from rlsflow.hwmodels.numbers.words import Arithmetic, Parts, Word, power
from rlsflow.hwmodels.rotators.rotator import CosineSine


@dataclass(frozen=True)
class Exact(CosineSine):
    """The default rotator: E' by a square root, and then c and s by dividing by the rounded E'.

    It is the most accurate, and the only one that makes hyperbolic rotations. Pass it, or "exact",
    as `rotator=`.

    Examples:
        >>> import rlsflow as rf
        >>> hardware = rf.Hardware(number=rf.Fixed(12, 4), rotator=rf.Exact())
        >>> rf.estimate(rf.blocks.QrRls(1), hardware, real=True).operators["Q"]
        1
    """

    name = "exact"
    supports_hyperbolic = True

    def make(self, math: Arithmetic, x: Word, y: Parts, type: Type) -> tuple[Parts, ...]:
        if type.is_hyperbolic:
            return self._make_hyperbolic(math, x, y)
        energy = math.sqrt(x * x + power(y))
        cosine, sine, *_ = self.layout(type, math.format)
        divisor = energy
        if isinstance(math.format, Fixed) and math.format.overflow == "wrap":
            # A wrapped energy would break the divider's bound on its quotient.
            top = math.constant(math.format.extremes[1], math.format)
            divisor = (x * x + power(y) < top * top).choose(energy, top)
        divisor = divisor.within(Span(1, divisor.span.hi))
        return (energy,), (*math.ratios([x], divisor, cosine), *math.ratios(y, divisor, sine))

    def _make_hyperbolic(self, math: Arithmetic, x: Word, y: Parts) -> tuple[Parts, ...]:
        square = x * x - power(y)
        failed = ~(square.like(0) < square)
        energy = failed.choose(x, math.floored(math.sqrt(square)))
        sine = (failed.choose(part.like(0), part) for part in y)
        return (energy,), tuple(math.divide(part, energy) for part in (x, *sine)), (failed,)
