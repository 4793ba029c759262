"""Number formats, and which part of a graph uses which."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rlsflow.graphs.errors import ParameterError
from rlsflow.graphs.limits import one_of, whole
from rlsflow.graphs.paths import innermost
from rlsflow.hwmodels.numbers.routine import BIT, Span

MAX_WORD = 53  # results come back as float64, which holds this many bits exactly
ROUNDINGS = ("nearest", "even", "truncate")
OVERFLOWS = ("saturate", "wrap")


class Slot(NamedTuple):
    """One real part of a value: it stands for raw · 2^-fraction."""

    span: Span
    fraction: int = 0


BIT_SLOT = Slot(BIT)
Layout = tuple[Slot, ...]
"""The slots of one element: one if it is real, two if complex, and more for a rotation."""


@dataclass(frozen=True)
class Float:
    """IEEE floating point of 64 or 32 bits."""

    bits: int = 64

    def __post_init__(self) -> None:
        if self.bits not in (32, 64):
            raise ParameterError(f"floating point has 32 or 64 bits, not {self.bits!r}")

    @property
    def slot(self) -> Slot:
        return Slot(Span(0, 0, self.bits))

    @property
    def floor(self) -> float:
        """The least energy: far below any signal, yet its square is a normal number."""
        return 2.0 ** (-200 if self.bits == 64 else -40)

    @property
    def extremes(self) -> tuple[float, float]:
        return -math.inf, math.inf

    def suited(self, values: Iterable[float]) -> Float:
        return self

    def encode(self, values: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any] | None]:
        """Raw values, and which of them overflowed (None if none did)."""
        if self.bits == 64:
            return values, None
        with np.errstate(over="ignore"):
            return values.astype(np.float32), None

    def __str__(self) -> str:
        return f"float{self.bits}"


@dataclass(frozen=True)
class Fixed:
    """Signed two's complement of `word` bits, of which `integer` (with the sign) are whole.

    `rounding` is "nearest" (ties up), "even" (ties to even) or "truncate" (towards -∞).
    """

    word: int
    integer: int
    _: KW_ONLY
    rounding: str = "nearest"
    overflow: str = "saturate"

    def __post_init__(self) -> None:
        object.__setattr__(self, "word", whole(self.word, "the word length", 2, MAX_WORD))
        object.__setattr__(self, "integer", whole(self.integer, "integer bits", -128, 128))
        one_of(self.rounding, "rounding", ROUNDINGS)
        one_of(self.overflow, "overflow", OVERFLOWS)

    @property
    def fraction(self) -> int:
        return self.word - self.integer

    @property
    def fields(self) -> tuple[int, int, str, str]:
        return self.word, self.integer, self.rounding, self.overflow

    @property
    def slot(self) -> Slot:
        return Slot(Span(-1 << self.word - 1, (1 << self.word - 1) - 1), self.fraction)

    @property
    def floor(self) -> float:
        """One LSB."""
        return 2.0**-self.fraction

    @property
    def extremes(self) -> tuple[float, float]:
        span = self.slot.span
        return span.lo * self.floor, span.hi * self.floor

    def suited(self, values: Iterable[float]) -> Fixed:
        """The format for constants: this word length, and just enough integer bits."""
        peak = max(map(abs, values))
        if peak == 0:
            return self
        mantissa, exponent = math.frexp(peak)
        rounds_up = mantissa >= 1 - 2.0**-self.word
        return Fixed(self.word, min(max(exponent + 1 + rounds_up, -128), 128))

    def with_more_fraction(self, bits: int) -> Fixed:
        return replace(self, word=whole(self.word + bits, "word and guard bits", most=MAX_WORD))

    def nearest(self) -> Fixed:
        """The format for initial values, which are worked out before the run."""
        return replace(self, rounding="nearest", overflow="saturate")

    def encode(self, values: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any] | None]:
        """Raw values, and which of them overflowed (None if none did). Every step is exact."""
        with np.errstate(over="ignore", invalid="ignore"):
            scaled = values * 2.0**self.fraction
            raw = np.rint(scaled) if self.rounding == "even" else np.floor(scaled)
            if self.rounding == "nearest":
                raw += scaled - raw >= 0.5
        lo, hi, _ = self.slot.span
        if not raw.size or (lo <= raw.min() and raw.max() <= hi):
            return raw, None
        outside = (raw < lo) | (raw > hi)
        if self.overflow == "saturate":
            return np.clip(raw, lo, hi), outside
        raw = np.mod(np.where(np.isfinite(raw), raw, 0), 2.0**self.word)
        return np.where(raw > hi, raw - 2.0**self.word, raw), outside

    def __str__(self) -> str:
        modes = [x for x in (self.rounding, self.overflow) if x not in ("nearest", "saturate")]
        return ", ".join([f"{self.word} bits ({self.integer} integer)", *modes])


Format = Fixed | Float
Float64 = Float(64)
Float32 = Float(32)


@dataclass(frozen=True)
class Formats:
    """A format for the whole graph, and others by path. The longest matching path wins."""

    default: Format
    by_path: Mapping[str, Format] = field(default_factory=dict)

    def __post_init__(self) -> None:
        object.__setattr__(self, "by_path", dict(self.by_path))
        if not isinstance(self.default, Format):
            kind = type(self.default).__name__
            raise ParameterError(f"a number is a Fixed, Formats, Float32 or Float64, not a {kind}")
        for path, format in self.by_path.items():
            if not (isinstance(format, Fixed) and isinstance(self.default, Fixed)):
                raise ParameterError(f"the format of {path!r} and the default must both be Fixed")

    def at(self, path: str) -> Format:
        given = innermost(path, self.by_path) if self.by_path else ""
        return self.by_path[given] if given else self.default

    def __str__(self) -> str:
        others = f", and {len(self.by_path)} formats by path" if self.by_path else ""
        return f"{self.default}{others}"


def as_formats(number: Format | Formats | None) -> Formats:
    if isinstance(number, Formats):
        return number
    return Formats(Float64 if number is None else number)
