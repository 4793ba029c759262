"""Orthonormal sections, and chains of them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from rlsflow.blocks.basics import shifted
from rlsflow.blocks.parameters import checked_poles, pole_pairs
from rlsflow.graphs import (
    Block,
    Bool,
    Input,
    Number,
    Output,
    Ports,
    State,
    concat,
    constant,
    make_complex,
    scan,
    select,
)
from rlsflow.graphs.signals import SignalLike
from rlsflow.graphs.types import widest


def section(
    x: SignalLike, past: SignalLike, a: SignalLike, b: SignalLike
) -> tuple[SignalLike, SignalLike]:
    """One sample of a section with pole a and b = √(1 - |a|²): its all-pass output, and h."""
    return b * past - a.conj() * x, a * past + b * x


def coefficients(poles: Any) -> tuple[Any, Any]:
    a = np.asarray(poles)
    return a, np.sqrt(1 - np.abs(a) ** 2)


class OrthonormalSection(Block):
    """h = b / (1 - a z⁻¹) x, and for the next section the all-pass (z⁻¹ - a*) / (1 - a z⁻¹) x."""

    pole: complex

    x = Input(Number)
    h = Output(Number)
    allpass = Output(Number)

    def build(self, io: Ports) -> None:
        a, b = map(constant, coefficients(*checked_poles(self.pole)))
        past = State(widest(io.number, a.type), name="past")
        io.allpass, io.h = section(io.x, past, a, b)
        past.next = io.h


class OrthonormalBasis(Block):
    """A chain of sections. Poles that are all 0 give a delay line, and all equal Laguerre.

    `past` is last sample's h. After a sample with `clear`, the input before counts as zero.
    """

    poles: Sequence[complex]

    x = Input(Number)
    clear = Input(Bool, default=False)
    h = Output(lambda self: Number[len(self.poles)])
    past = Output(lambda self: Number[len(self.poles)], optional=True)

    def __post_init__(self) -> None:
        self.poles = checked_poles(self.poles)

    def build(self, io: Ports) -> None:
        a, b = map(constant, coefficients(self.poles))
        io.past = past = State(widest(io.number, a.type)[len(a)], name="held")
        if any(self.poles):
            x = io.x if io.x.type == past.type.element else make_complex(io.x, 0)
            _, io.h = scan(section, [x], [past, a, b])
        else:
            io.h = shifted(io.x, past)
        past.next = select(io.clear, 0, io.h)


class KautzBasis(Block):
    """Conjugate pairs of poles in real arithmetic. It spans what `OrthonormalBasis` does."""

    poles: Sequence[complex]

    x = Input(Number)
    h = Output(lambda self: Number[len(self.poles)])

    def __post_init__(self) -> None:
        self.poles = checked_poles(self.poles)
        pole_pairs(self.poles)

    def build(self, io: Ports) -> None:
        count = len(self.poles) // 2
        first, second = (State(io.number[count], name=name) for name in ("first", "second"))

        def kautz_section(
            x: SignalLike, first: SignalLike, second: SignalLike, *ab: SignalLike
        ) -> tuple[SignalLike, ...]:
            # One real section stands in the place of the other's delay.
            inner, second = section(first, second, *ab[:2])
            return *section(x, inner, *ab[2:]), second

        inner, outer = kautz_reflections(self.poles)
        vectors = [first, second, *coefficients(inner), *coefficients(outer)]
        _, first.next, second.next = scan(kautz_section, [io.x], vectors)
        io.h = concat(first.next, second.next)[
            np.arange(2 * count).reshape(2, -1).T.ravel().tolist()
        ]


def kautz_reflections(poles: Sequence[complex]) -> tuple[Any, Any]:
    """The real poles of the inner and the outer section of each pair."""
    a = np.array(pole_pairs(tuple(poles)))
    return 2 * a.real / (1 + np.abs(a) ** 2), -(np.abs(a) ** 2)
