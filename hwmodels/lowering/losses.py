"""Warnings of what a fixed-point format does to a graph's constants before it even runs."""

from __future__ import annotations

import operator
from collections.abc import Iterator, Mapping, Sequence
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np

from rlsflow.graphs.plumbing import Constant, Literal
from rlsflow.graphs.primitives import Less, LessEqual, Scan
from rlsflow.hwmodels.lowering.kernels import scan_formats
from rlsflow.hwmodels.numbers.formats import MAX_INNER_WORD, Fixed, Format


class Known(NamedTuple):
    """What is known of a value beforehand: its format, and its `literal` if it is a constant."""

    format: Format
    literal: Literal = None


def entries(formats: Mapping[str, Fixed]) -> str:
    """Entries for `Formats`, as a user would write them."""

    def written(x: Fixed) -> str:
        rounding = "" if x.rounding == "nearest" else f", rounding={x.rounding!r}"
        overflow = "" if x.overflow == "saturate" else f", overflow={x.overflow!r}"
        return f"rf.Fixed({x.word}, {x.integer}{rounding}{overflow})"

    return "{" + ", ".join(f"{path!r}: {written(x)}" for path, x in sorted(formats.items())) + "}"


def _held(exact: Any, format: Fixed) -> Any:
    """The value that a constant has once it is rounded to `format`."""
    return format.nearest().encode(np.atleast_1d(exact).astype(float))[0] * format.floor


def _constants_against(a: Known, b: Known) -> Iterator[tuple[Fixed, float, float]]:
    """If just one is a constant: the other's format, with each element as written and as held."""
    signal, constant = (a, b) if a.literal is None else (b, a)
    is_pair = signal.literal is None and constant.literal is not None
    if is_pair and isinstance(signal.format, Fixed) and isinstance(constant.format, Fixed):
        exact = np.unique(constant.literal)
        yield from zip(repeat(signal.format), exact, _held(exact, constant.format))


class Losses:
    """Gathers the warnings, so that one which holds in many places is given once."""

    def __init__(self) -> None:
        self._places: dict[str, list[str]] = {}

    def __len__(self) -> int:
        return sum(map(len, self._places.values()))

    def messages(self) -> list[str]:
        return [
            f"{message}, at {paths[0]}" + (f" and {len(paths) - 1} more" if len(paths) > 1 else "")
            for message, paths in self._places.items()
        ]

    def _note(self, message: str, path: str) -> None:
        self._places.setdefault(message, []).append(path)

    def rounding(self, what: str, exact: float, held: float, format: Fixed, path: str) -> None:
        """`what` is "constant", "initial value" or "table entry". It was `exact`, and is `held`."""
        if what == "initial value" and held == 0 != exact:
            loss = "rounds to 0 (raise δ, or add fraction bits)"
        elif abs(held - exact) > format.floor:
            loss = "saturates (add integer bits)"
        elif what == "constant" and held == 1 and abs(exact - 1) > 1e-14:
            loss = "rounds to 1 (a forgetting factor then forgets nothing; add bits)"
        else:
            return
        self._note(f"with {format.word} bits, the {what} {loss}", f"{path} ({exact:.6g})")

    def shortening(self, word: int, path: str) -> None:
        """`rf.precision` has asked for a `word` of so many bits."""
        if (excess := word - MAX_INNER_WORD) > 0:
            limit = f"a signal has at most {MAX_INNER_WORD} bits"
            self._note(f"{limit}, so one of {word} loses its lowest {excess}", path)

    def comparison(self, primitive: Less | LessEqual, a: Known, b: Known, path: str) -> None:
        """Note a constant that lies beyond all that it is compared with."""
        compare = operator.lt if isinstance(primitive, Less) else operator.le
        for format, exact, held in _constants_against(a, b):
            lo, hi = format.extremes
            low, high = (
                compare(x, held) if a.literal is None else compare(held, x) for x in (lo, hi)
            )
            if low == high:
                self._note(
                    f"the comparison with {exact:g} is never {'false' if low else 'true'}: in "
                    f"{format}, the signal runs from {lo:g} to {hi:.7g} (add integer bits)",
                    path,
                )
                break

    def equality(self, a: Known, b: Known, path: str) -> None:
        """Note a constant that falls between two values of what it is to equal."""
        for format, exact, held in _constants_against(a, b):
            if held % format.floor:
                self._note(
                    f"the signal never equals {exact:g}: in {format}, it moves in steps of "
                    f"{format.floor:g} (compare with < or >)",
                    path,
                )
                break

    def scan(self, scan: Scan, operands: Sequence[Known], format: Fixed, path: str) -> None:
        """The same for the constants and comparisons in the step of a scan."""
        formats = scan_formats(scan, [x.format for x in operands], format)
        values = [Known(x.format) for x in operands[: scan.carries]] + [*operands[scan.carries :]]
        for primitive, reads, made in scan.operations:
            literal = primitive.value if isinstance(primitive, Constant) else None
            own = formats[len(values)]
            if isinstance(literal, float) and isinstance(own, Fixed):
                self.rounding("constant", literal, _held(literal, own)[0], own, path)
            if isinstance(primitive, Less | LessEqual):
                self.comparison(primitive, values[reads[0]], values[reads[1]], path)
            values += [Known(own, literal)] * len(made)
