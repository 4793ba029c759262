"""What every rotator must provide, and the part that is common to those that hold c and s."""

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
    """How rotations are stored, made and applied.

    The compiler calls these methods, on words that are already scaled and rounded.
    """

    name: ClassVar[str]
    supports_hyperbolic: ClassVar[bool] = False

    @abstractmethod
    def layout(self, type: Type, format: Format) -> Layout:
        """For the compiler: how a rotation is held.

        Args:
            type: The rotation's type: real or complex, circular or hyperbolic.
            format: The format of the G that makes it.

        Returns:
            The range and the fraction bits of each word.
        """

    @abstractmethod
    def identity(self, type: Type, format: Format) -> tuple[Raw, ...]:
        """For the compiler: the rotation that changes nothing.

        Args:
            type: The rotation's type.
            format: The format of the G that makes it.

        Returns:
            Its raw words.
        """

    @abstractmethod
    def make(self, math: Arithmetic, x: Word, y: Parts, type: Type) -> tuple[Parts, ...]:
        """For the compiler: the arithmetic of G.

        Args:
            math: Rounding, division and roots in the block's format.
            x: The scaled energy, above 0.
            y: The words of the value to cancel.
            type: The type of rotation to make.

        Returns:
            The words of the new energy, of the rotation, and if hyperbolic of whether it failed.
        """

    @abstractmethod
    def apply(self, math: Arithmetic, x: Parts, y: Parts, turn: Turn) -> tuple[Parts, Parts]:
        """For the compiler: the arithmetic of R.

        Args:
            math: Rounding, division and roots in the block's format.
            x: The words of the scaled first operand.
            y: The words of the second.
            turn: The rotation.

        Returns:
            The words of the two results.
        """

    @abstractmethod
    def times_cosine(self, math: Arithmetic, x: Word, turn: Turn) -> Word:
        """For the compiler: the arithmetic of C.

        Args:
            math: Rounding, division and roots in the block's format.
            x: The word to scale.
            turn: The rotation.

        Returns:
            x times the cosine.
        """


class CosineSine(Rotator):
    """Holds a rotation as c and s, with two integer bits: the fewest that can hold 1.

    A hyperbolic c and s are unbounded, so they have the block's format.
    """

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
