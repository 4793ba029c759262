"""Warnings of what a fixed-point format does to a graph's constants before it even runs."""

from __future__ import annotations

import operator
from collections.abc import Iterator, Sequence
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np

from rlsflow.graphs.primitives import Body
from rlsflow.hwmodels.lowering.arithmetic import result_format
from rlsflow.hwmodels.lowering.kernels import constant_format
from rlsflow.hwmodels.numbers.formats import Fixed, Format

COMPARISONS = {"less": operator.lt, "less_equal": operator.le}


class Known(NamedTuple):
    """What is known of a value beforehand: its format, and its `literal` if it is a constant."""

    format: Format
    literal: Any = None


def _held(exact: Any, format: Fixed) -> Any:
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

    def messages(self) -> list[str]:
        return [
            f"{message}, at {paths[0]}" + f" and {len(paths) - 1} more" * (len(paths) > 1)
            for message, paths in self._places.items()
        ]

    def _note(self, message: str, path: str) -> None:
        self._places.setdefault(message, []).append(path)

    def rounding(self, what: str, exact: float, held: float, format: Fixed, path: str) -> None:
        """`what` is "constant" or "initial value". It was `exact`, and is now `held`."""
        if what == "initial value" and held == 0 != exact:
            loss = "rounds to 0 (raise δ, or add fraction bits)"
        elif abs(held - exact) > format.floor:
            loss = "saturates (add integer bits)"
        elif what == "constant" and held == 1 != exact:
            loss = "rounds to 1 (a forgetting factor then forgets nothing; add bits)"
        else:
            return
        self._note(f"with {format.word} bits, the {what} {loss}", f"{path} ({exact:.6g})")

    def comparison(self, op: str, a: Known, b: Known, path: str) -> None:
        """Note a constant that lies beyond all that it is compared with."""
        compare = COMPARISONS[op]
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

    def scan(self, body: Body, operands: Sequence[Known], format: Fixed, path: str) -> None:
        """The same for the constants and comparisons in the step of a scan."""
        values = [Known(x.format) for x in operands[: body.carries]] + [*operands[body.carries :]]
        for op, attr, reads, made in body.steps:
            if op == "constant":
                suited = constant_format(attr, format)
                if isinstance(attr, float) and isinstance(suited, Fixed):
                    self.rounding("constant", attr, _held(attr, suited)[0], suited, path)
                values.append(Known(suited, attr))
                continue
            if op in COMPARISONS:
                self.comparison(op, values[reads[0]], values[reads[1]], path)
            formats = [values[x].format for x in reads]
            values += [Known(result_format(op, attr, formats, format))] * len(made)
