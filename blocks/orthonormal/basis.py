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
    """One first-order section of an orthonormal basis.

    With the pole a and b = √(1 - |a|²),

        h = b / (1 - a z⁻¹) x
        allpass = (z⁻¹ - a*) / (1 - a z⁻¹) x

    `OrthonormalBasis` computes a whole chain of these.

    Args:
        pole: a, a real or complex number inside the unit circle.

    Inputs:
        x: A real or complex scalar: the input, or the `allpass` of the section before.

    Outputs:
        h: This section's value of the regressor. A scalar, complex if `x` or the pole is.
        allpass: The `x` of the next section, of the same type as `h`.

    Examples:
        >>> import rlsflow as rf
        >>> run = rf.simulate(rf.blocks.OrthonormalSection(0.6), {"x": [1, 0, 0]})
        >>> run["h"].round(3).tolist(), run["allpass"].round(3).tolist()
        ([0.8, 0.48, 0.288], [-0.6, 0.64, 0.384])
    """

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
    """A chain of orthonormal sections, which gives a regressor as a delay line does.

    Each section is as `OrthonormalSection`. With the poles a_i and b_i = √(1 - |a_i|²),

        h_i = b_i / (1 - a_i z⁻¹) · Π_(j<i) (z⁻¹ - a_j*) / (1 - a_j z⁻¹) x

    Poles that are all 0 give a delay line, and poles that are all equal a Laguerre basis.

    Args:
        poles: The pole of each of the M sections, real or complex, all inside the unit circle.

    Inputs:
        x: The input, a real or complex scalar.
        clear: A Bool. After a sample at which it is true, the input up to and including that
            sample counts as zero. It may be left open, for false.

    Outputs:
        h: The regressor, M values. It is complex if `x` or a pole is.
        past: Last sample's `h`, or zeros after a `clear`: M values. Optional.

    Examples:
        The impulse responses are orthonormal:

        >>> import numpy as np
        >>> import rlsflow as rf
        >>> basis = rf.blocks.OrthonormalBasis([0.5, 0.8, -0.3])
        >>> h = rf.simulate(basis, {"x": np.eye(200)[0]})["h"]
        >>> h.shape, np.allclose(h.T @ h, np.eye(3))
        ((200, 3), True)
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
    """An orthonormal basis of conjugate pairs of poles, in real arithmetic.

    It spans what an `OrthonormalBasis` of the same poles does, but with other functions, so a
    filter's weights differ. It suits resonant responses. A filter with `kautz=True` uses it.

    Args:
        poles: An even number M of poles inside the unit circle, each followed by its conjugate,
            as `kautz_poles` lists them.

    Inputs:
        x: The input, a real or complex scalar.

    Outputs:
        h: The regressor, M values, two for each pair in turn. It is real if `x` is.

    Examples:
        The impulse responses are real and orthonormal:

        >>> import numpy as np
        >>> import rlsflow as rf
        >>> basis = rf.blocks.KautzBasis(rf.blocks.kautz_poles(0.5 + 0.5j, repeats=2))
        >>> h = rf.simulate(basis, {"x": np.eye(200)[0]})["h"]
        >>> np.isrealobj(h), np.allclose(h.T @ h, np.eye(4))
        (True, True)
    """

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
