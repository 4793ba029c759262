"""Number formats, and which part of a graph uses which."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import lru_cache
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rlsflow.graphs.arguments import names_wrong_arguments
from rlsflow.graphs.errors import ParameterError
from rlsflow.graphs.identifiers import innermost
from rlsflow.graphs.limits import one_of, whole
from rlsflow.graphs.nodes import Precision
from rlsflow.hwmodels.numbers.routine import BIT, Span

_BLOCK = 1 << 15  # numbers that are rounded at a time, so that they stay in cache
MAX_WORD = 53  # results come back as float64, which holds this many bits exactly
MAX_INNER_WORD = 63  # under `rf.precision`; the engines keep a word in 64 bits
ROUNDINGS = ("nearest", "even", "truncate")
OVERFLOWS = ("saturate", "wrap")


class Slot(NamedTuple):
    """How one word is held: the range of its raw content, which stands for raw · 2^-fraction."""

    span: Span
    fraction: int = 0


BIT_SLOT = Slot(BIT)
Layout = tuple[Slot, ...]
"""The slots of one element: one if it is real, two if complex, and more for a rotation."""


@dataclass(frozen=True)
class Float:
    """IEEE floating point: `Float64`, which is the default format, or `Float32`.

    Attributes:
        bits: The width, 64 or 32.

    Examples:
        >>> import rlsflow as rf
        >>> run = rf.simulate(rf.blocks.Gain(1), {"x": [0.1]}, number=rf.Float32)
        >>> run["y"].tolist()
        [0.10000000149011612]
    """

    bits: int = 64

    def __post_init__(self) -> None:
        if self.bits not in (32, 64):
            raise ParameterError(f"floating point has 32 or 64 bits, not {self.bits!r}")

    @property
    def slot(self) -> Slot:
        """How one word is held."""
        return Slot(Span(0, 0, self.bits))

    @property
    def floor(self) -> float:
        """What `floored` keeps an energy above: far below any signal, yet its square is not 0."""
        return 2.0 ** (-200 if self.bits == 64 else -40)

    @property
    def extremes(self) -> tuple[float, float]:
        """The least and the greatest value."""
        return -math.inf, math.inf

    def suited(self, values: Iterable[float]) -> Float:
        """The format for constants.

        Args:
            values: The constants.

        Returns:
            This format, which suits any.
        """
        return self

    def encode(self, values: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any] | None]:
        """Round numbers to this format.

        Args:
            values: Real numbers.

        Returns:
            The rounded numbers, and None, since floating point counts no overflows.
        """
        if self.bits == 64:
            return values, None
        with np.errstate(over="ignore"):
            return values.astype(np.float32).astype(float), None

    def __str__(self) -> str:
        return f"float{self.bits}"


@dataclass(frozen=True)
class Fixed:
    """A signed fixed-point format, in two's complement.

    It holds -2^(integer - 1) up to just under 2^(integer - 1), in steps of 2^(integer - word).

    Args:
        word: The length in bits, from 2 to 53.
        integer: The bits before the binary point, with the sign. It may be negative, or above
            `word`.
        rounding: "nearest" (ties go up), "even" (ties go to even) or "truncate" (towards -∞).
        overflow: "saturate" or "wrap".

    Examples:
        >>> import rlsflow as rf
        >>> rf.Fixed(8, integer=3).extremes
        (-4.0, 3.96875)
        >>> rf.simulate(rf.blocks.Gain(2), {"x": [0.1, 3]}, number=rf.Fixed(8, 3))["y"].tolist()
        [0.1875, 3.96875]
    """

    word: int
    integer: int
    _: KW_ONLY
    rounding: str = "nearest"
    overflow: str = "saturate"

    _longest: ClassVar = MAX_WORD

    def __post_init__(self) -> None:
        object.__setattr__(self, "word", whole(self.word, "the word length", 2, self._longest))
        object.__setattr__(self, "integer", whole(self.integer, "integer bits", -128, 128))
        one_of(self.rounding, "rounding", ROUNDINGS)
        one_of(self.overflow, "overflow", OVERFLOWS)

    @property
    def fraction(self) -> int:
        """The bits after the binary point."""
        return self.word - self.integer

    @property
    def fields(self) -> tuple[int, int, str, str]:
        """`word`, `integer`, `rounding` and `overflow`, as a tuple."""
        return self.word, self.integer, self.rounding, self.overflow

    @property
    def slot(self) -> Slot:
        """How one word is held: the range of its raw integer, and its fraction bits."""
        return Slot(Span(-1 << self.word - 1, (1 << self.word - 1) - 1), self.fraction)

    @property
    def floor(self) -> float:
        """The value of one LSB, which is what `floored` keeps an energy above."""
        return 2.0**-self.fraction

    @property
    def extremes(self) -> tuple[float, float]:
        """The least and the greatest value."""
        span = self.slot.span
        return span.lo * self.floor, span.hi * self.floor

    def suited(self, values: Iterable[float]) -> Fixed:
        """The format that constants get in a block of this format.

        Args:
            values: The constants.

        Returns:
            A format of this word length, with just enough integer bits for them.
        """
        peak = max(map(abs, values))
        if peak == 0:
            return self
        mantissa, exponent = math.frexp(peak)
        rounds_up = mantissa >= 1 - 2.0 ** -min(self.word, MAX_WORD)
        return Fixed(min(self.word, MAX_WORD), min(max(exponent + 1 + rounds_up, -128), 128))

    @names_wrong_arguments
    def with_more_fraction(self, bits: int) -> Fixed:
        """This format, with guard bits.

        Args:
            bits: The fraction bits to add.

        Returns:
            A longer format with the same integer bits.
        """
        return replace(self, word=whole(self.word + bits, "word and guard bits", most=MAX_WORD))

    def nearest(self) -> Fixed:
        """The format for constants and initial values, which are rounded before the run.

        Returns:
            This format, but rounding to nearest and saturating.
        """
        return replace(self, rounding="nearest", overflow="saturate")

    def encode(self, values: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any] | None]:
        """Round numbers to this format, with no error from floating point on the way.

        Args:
            values: Real numbers.

        Returns:
            Their raw integers, held as floats; and which of them overflowed, or None if none did.
        """
        lo = -(2.0 ** (self.word - 1))
        hi = -lo - (1 << max(self.word - 1 - MAX_WORD, 0))  # the most that a float can hold
        is_nearest, fits = self.rounding == "nearest", True
        with np.errstate(over="ignore", invalid="ignore"):
            raw = np.asarray(values * 2.0 ** (self.fraction + is_nearest), order="C")
            for start in range(0, raw.size, _BLOCK):
                part = raw.reshape(-1)[start : start + _BLOCK]
                (np.rint if self.rounding == "even" else np.floor)(part, out=part)
                if is_nearest:  # it is in halves of the last bit; adding a half would not be exact
                    np.ceil(np.multiply(part, 0.5, out=part), out=part)
                part += 0.0  # so that there is no -0
                fits = fits and lo <= part[part.argmin()] and part[part.argmax()] <= hi
        if fits:
            return raw, None
        outside = (raw < lo) | (raw > hi)
        if self.overflow == "saturate":
            return np.clip(raw, lo, hi), outside
        raw = np.mod(np.where(np.isfinite(raw), raw, 0), 2.0**self.word)
        return np.where(raw > hi, raw - 2.0**self.word, raw), outside

    def __str__(self) -> str:
        modes = [x for x in (self.rounding, self.overflow) if x not in ("nearest", "saturate")]
        return ", ".join([f"{self.word} bits ({self.integer} integer)", *modes])


class _Wide(Fixed):
    """A format that is too long for a port."""

    _longest = MAX_INNER_WORD


def wide_format(word: int, integer: int, **modes: str) -> Fixed:
    """`Fixed`, for words of up to `MAX_INNER_WORD` bits."""
    return (Fixed if word <= MAX_WORD else _Wide)(word, integer, **modes)


Format = Fixed | Float
Float64 = Float(64)
Float32 = Float(32)


@dataclass(frozen=True)
class Formats:
    """A number format for a whole graph, and others for single blocks or signals.

    Args:
        default: The format of all that `by_path` does not name.
        by_path: `Fixed` formats, by the path of a block or of a named signal. The longest path that
            matches wins. With any, the default must be `Fixed` too.

    Examples:
        >>> import rlsflow as rf
        >>> formats = rf.Formats(rf.Fixed(12, 3), {"update": rf.Fixed(20, 3)})
        >>> formats.at("update/w").word, formats.at("taps").word
        (20, 12)
    """

    default: Format
    by_path: Mapping[str, Format] = field(default_factory=dict)

    @names_wrong_arguments
    def __post_init__(self) -> None:
        object.__setattr__(self, "by_path", dict(self.by_path))
        if not isinstance(self.default, Format):
            kind = type(self.default).__name__
            raise ParameterError(f"a number is a Fixed, Formats, Float32 or Float64, not a {kind}")
        for path, format in self.by_path.items():
            if not (isinstance(format, Fixed) and isinstance(self.default, Fixed)):
                raise ParameterError(f"the format of {path!r} and the default must both be Fixed")

    def at(self, path: str) -> Format:
        """Look a format up.

        Args:
            path: The path of a block or a signal.

        Returns:
            The format that it has.
        """
        given = innermost(path, self.by_path) if self.by_path else ""
        return self.by_path[given] if given else self.default

    def __str__(self) -> str:
        others = f", and {len(self.by_path)} formats by path" if self.by_path else ""
        return f"{self.default}{others}"


def asked_bits(block: Fixed, precision: Precision) -> tuple[int, int]:
    """The word and the integer bits that `precision` asks for, in a block of this format."""
    integer = {"data": 1, "product": 2, "ratio": 0}[
        precision.of
    ] * block.integer + precision.integer
    fraction = block.word - integer if precision.of == "ratio" else block.fraction
    return integer + fraction + precision.fraction, integer


@lru_cache(maxsize=1024)
def with_precision(block: Format, precision: Precision | None) -> Format:
    """The format under `rf.precision`. One that would be too long loses its lowest bits."""
    if precision is None or not isinstance(block, Fixed):
        return block
    word, integer = asked_bits(block, precision)
    rounding = "truncate" if precision.truncate else block.rounding
    word, integer = min(max(word, 2), MAX_INNER_WORD), min(max(integer, -128), 128)
    return wide_format(word, integer, rounding=rounding, overflow=block.overflow)


def as_formats(number: Format | Formats | None) -> Formats:
    if isinstance(number, Formats):
        return number
    return Formats(Float64 if number is None else number)
