"""What each primitive computes, in words. This is the only place where that is written."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from rlsflow.graphs.errors import ParameterError
from rlsflow.graphs.types import Type
from rlsflow.hwmodels.numbers.builder import Builder
from rlsflow.hwmodels.numbers.formats import Fixed, Format
from rlsflow.hwmodels.numbers.words import (
    Arithmetic,
    Flag,
    Parts,
    Word,
    combined,
    power,
    product,
    widened,
)
from rlsflow.hwmodels.rotators.rotator import Rotator, Turn

FORMAT_KEEPERS = ("real", "imag", "widen", "checked")
"""These only pass words on, so their results have the format of their first operand."""


def result_format(op: str, attr: Any, operands: Sequence[Format], own: Format) -> Format:
    if op == "quantise" and isinstance(own, Fixed):
        return _format_of(attr)
    return operands[0] if op in FORMAT_KEEPERS else own


def _format_of(attr: tuple[int, int, str, str]) -> Fixed:
    return Fixed(attr[0], attr[1], rounding=attr[2], overflow=attr[3])


def term(attr: tuple[bool, bool] | None, *operands: Parts) -> Parts:
    """The exact product of two operands, or a sum's one operand."""
    if attr is None:
        return operands[0]
    conjugate, real_part = attr
    return product(operands[0], operands[1], conjugate)[: 1 if real_part else 2]


# Exact results, which are then rounded once.
_ROUNDED: dict[str, Callable[..., Parts]] = {
    "add": lambda _, a, b: combined(a, b),
    "subtract": lambda _, a, b: combined(a, b, minus=True),
    "negate": lambda _, a: tuple(-x for x in a),
    "multiply": term,
    "abs2": lambda _, a: (power(a),),
    "conj": lambda _, a: (a[0], *(-x for x in a[1:])),
    "complex": lambda _, a, b: a + b,
    "shift": lambda bits, a: tuple(x.scaled(bits) for x in a),
    "cast": lambda _, a: a,
}
_UNROUNDED: dict[str, Callable[..., Parts]] = {
    "real": lambda _, a: a[:1],
    "imag": lambda _, a: widened(a, 2)[1:],
    "widen": lambda _, a: widened(a, 2),
    "less": lambda _, a, b: (a[0] < b[0],),
    "less_equal": lambda _, a, b: (a[0] <= b[0],),
    "and": lambda _, a, b: (a[0] & b[0],),
    "or": lambda _, a, b: (a[0] | b[0],),
    "not": lambda _, a: (~a[0],),
}


class Primitives(Arithmetic):
    """Lowers primitives into one builder, in one format, with one rotator."""

    def __init__(self, builder: Builder, format: Format, rotator: Rotator) -> None:
        super().__init__(builder, format)
        self.rotator = rotator

    def lower(
        self, op: str, attr: Any, operands: Sequence[Any], types: Sequence[Type]
    ) -> tuple[Parts, ...]:
        """The results, of `types`, of one primitive. Operands are Parts, or a Turn."""
        if op in _ROUNDED:
            return (self.rounded(_ROUNDED[op](attr, *operands)),)
        if op in _UNROUNDED:
            return (_UNROUNDED[op](attr, *operands),)
        methods: dict[str, Callable[..., tuple[Parts, ...]]] = {
            "divide": self._divide,
            "sqrt": self._sqrt,
            "floored": self._floored,
            "select": self._select,
            "checked": self._checked,
            "extent": self._extent,
            "quantise": self._quantise,
            "G": self._givens,
            "R": self._rotate,
            "C": self._times_cosine,
        }
        return methods[op](attr, types, *operands)

    def rounded(self, x: Parts) -> Parts:
        return tuple(map(self.round, x))

    def _scaled(self, x: Parts, scale: float) -> Parts:
        return self.rounded(x if scale == 1 else product(x, (self.constant(scale),)))

    def _divide(self, _attr: None, _types: object, a: Parts, b: Parts) -> tuple[Parts]:
        if len(b) == 2:
            a, b = product(a, b, conjugate=True), (power(b),)
        return (tuple(self.divide(x, b[0]) for x in a),)

    def _sqrt(self, _attr: None, _types: object, a: Parts) -> tuple[Parts]:
        return ((self.sqrt(a[0]),),)

    def _floored(self, _attr: None, _types: object, a: Parts) -> tuple[Parts]:
        return ((self.floored(self.round(a[0])),),)

    def _select(
        self, _attr: None, types: Sequence[Type], condition: Parts, a: Parts, b: Parts
    ) -> tuple[Parts]:
        count = max(len(a), len(b))
        pairs = zip(widened(a, count), widened(b, count), strict=True)
        chosen = tuple(condition[0].choose(x, y) for x, y in pairs)
        return (self.rounded(chosen) if types[0].is_number else chosen,)

    def _checked(self, message: str, _types: object, x: Parts, ok: Parts) -> tuple[Parts]:
        self.flags.append(Flag(message, ~ok[0], x[0]))
        return (x,)

    def _extent(self, _attr: None, _types: object, seen: Parts, x: Parts) -> tuple[Parts]:
        lo, hi = seen
        for part in x:
            lo, hi = (part < lo).choose(part, lo), (hi < part).choose(part, hi)
        return ((lo, hi),)

    def _quantise(self, attr: Any, _types: object, x: Parts) -> tuple[Parts]:
        format = _format_of(attr)
        if isinstance(self.format, Fixed):
            return (tuple(self.round(part, format=format) for part in x),)
        return (tuple(self._quantise_float(part, format) for part in x),)

    def _quantise_float(self, x: Word, format: Fixed) -> Word:
        x = x.scaled(format.fraction)
        raw = x.emit("floor")
        if format.rounding != "truncate":
            half, rest = self.constant(0.5), x - raw
            up = half <= rest
            if format.rounding == "even":
                is_odd = raw.scaled(-1).emit("floor") < raw.scaled(-1)
                up = (half < rest) | (up & is_odd)
            raw = up.choose(raw + raw.like(1), raw)
        lo, hi = (self.constant(end) for end in format.slot.span[:2])
        if format.overflow == "saturate":
            result = (raw < lo).choose(lo, (hi < raw).choose(hi, raw))
        else:
            result = raw - raw.scaled(-format.word).emit("floor").scaled(format.word)
            result = (hi < result).choose(result + lo.scaled(1), result)
        self.flag_change(raw, result)
        return result.scaled(-format.fraction)

    def _givens(
        self, attr: tuple[float, bool], types: Sequence[Type], energy: Parts, y: Parts
    ) -> tuple[Parts, ...]:
        scale, hyperbolic = attr
        if hyperbolic and not self.rotator.supports_hyperbolic:
            raise ParameterError(
                f"the {self.rotator.name} rotator makes no hyperbolic rotations; "
                "use the exact rotator"
            )
        if isinstance(self.format, Fixed) and self.format.word < 4:
            raise ParameterError(f"a rotation needs at least 4 bits, not {self.format.word}")
        x = self.floored(self._scaled(energy, scale)[0])
        return self.rotator.make(self, x, self.rounded(y), types[1])

    def _rotate(
        self, scale: float, types: Sequence[Type], p: Parts, y: Parts, turn: Turn
    ) -> tuple[Parts, ...]:
        results = self.rotator.apply(self, self._scaled(p, scale), self.rounded(y), turn)
        return tuple(widened(x, 2 if types[0].is_complex else 1) for x in results)

    def _times_cosine(self, _attr: None, _types: object, x: Parts, turn: Turn) -> tuple[Parts]:
        return ((self.rotator.times_cosine(self, self.round(x[0]), turn),),)
