"""Rotators: the ways to lower G and R. These two keep a rotation as its cosine and sine."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

from rlsflow.graphs.types import Type
from rlsflow.hwmodels.numbers.formats import Fixed, Format, Layout, Slot
from rlsflow.hwmodels.numbers.routine import Raw, Span
from rlsflow.hwmodels.numbers.words import Arithmetic, Parts, Word, combined, product


class Turn(NamedTuple):
    """A rotation inside a routine, with the format of the G that made it."""

    words: Parts
    type: Type
    format: Format


class Rotator(ABC):
    """How rotations are stored, made and applied. Operands arrive scaled and rounded."""

    name: ClassVar[str]
    supports_hyperbolic: ClassVar[bool] = False

    @abstractmethod
    def layout(self, type: Type, format: Format) -> Layout:
        """The words that hold a rotation."""

    @abstractmethod
    def identity(self, type: Type, format: Format) -> tuple[Raw, ...]:
        """The raw words of the rotation that changes nothing."""

    @abstractmethod
    def make(self, math: Arithmetic, x: Word, y: Parts, type: Type) -> tuple[Parts, ...]:
        """G, for x > 0: the new energy, the rotation, and if hyperbolic whether it failed."""

    @abstractmethod
    def apply(self, math: Arithmetic, x: Parts, y: Parts, turn: Turn) -> tuple[Parts, Parts]:
        """R."""

    @abstractmethod
    def times_cosine(self, math: Arithmetic, x: Word, turn: Turn) -> Word:
        """C."""


class CosineSine(Rotator):
    """Holds c and s with two integer bits, the fewest that can say 1."""

    def layout(self, type: Type, format: Format) -> Layout:
        cosine = sine = format.slot
        if isinstance(format, Fixed) and not type.is_hyperbolic:
            one = 1 << format.word - 2
            cosine, sine = (Slot(Span(lo, one), format.word - 2) for lo in (0, -one))
        return (cosine, sine, sine) if type.is_complex else (cosine, sine)

    def identity(self, type: Type, format: Format) -> tuple[Raw, ...]:
        cosine, *sines = self.layout(type, format)
        if isinstance(format, Fixed):
            return min(int(2.0**cosine.fraction), cosine.span.hi), *[0] * len(sines)
        return 1.0, *[0.0] * len(sines)

    def apply(self, math: Arithmetic, x: Parts, y: Parts, turn: Turn) -> tuple[Parts, Parts]:
        c, s = turn.words[:1], turn.words[1:]
        p = combined(product(x, c), product(y, s, conjugate=True), turn.type.is_hyperbolic)
        y = combined(product(y, c), product(x, s), minus=True)
        return tuple(map(math.round, p)), tuple(map(math.round, y))

    def times_cosine(self, math: Arithmetic, x: Word, turn: Turn) -> Word:
        return math.round(x * turn.words[0])
