"""The time update y = Φ k, where [h_0(n), h(n - 1)] = [h(n), h_last(n - 1)] Φ."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from rlsflow.blocks.orthonormal.basis import coefficients
from rlsflow.blocks.parameters import checked_poles
from rlsflow.graphs import Block, Input, Number, Output, Ports, concat, constant, scan
from rlsflow.graphs.signals import SignalLike
from rlsflow.graphs.types import widest


def phi_coefficients(poles: Sequence[complex]) -> list[Any]:
    """For each step: a_j*, -a_(j+1), and b_j / b_(j+1) unless that is always 1."""
    a, b = coefficients(poles)
    ratio = b[:-1] / b[1:]
    return [a[:-1].conj(), -a[1:]] + ([ratio] if (ratio != 1).any() else [])


def phi_step(
    t: SignalLike,
    partial: SignalLike,
    k: SignalLike,
    before: SignalLike,
    after: SignalLike,
    ratio: SignalLike = None,
) -> tuple[SignalLike, SignalLike, SignalLike]:
    """The next t, the start of y_(j+1), and y_j."""
    t = t + k
    passed = t if ratio is None else t * ratio
    return passed * after, passed, partial + before * t


class TimeUpdate(Block):
    """Multiplies M + 1 values by Φ in O(M), with no matrix.

    Φ does for an `OrthonormalBasis` what a shift does for a delay line. With its regressor row h,

        [h_0(n), h(n - 1)] = [h(n), h_last(n - 1)] Φ

    For a delay line, or a single pole, Φ is the identity. The block holds no state. Both fast
    filters pass their extended gain through it.

    Args:
        poles: The M poles of the basis, real or complex, all inside the unit circle.

    Inputs:
        k: A real or complex vector of M + 1 values.

    Outputs:
        y: Φ k, M + 1 values.

    Examples:
        The rows of the identity give the columns of Φ:

        >>> import numpy as np
        >>> import rlsflow as rf
        >>> poles = [0.5, 0.8, -0.3]
        >>> phi = rf.simulate(rf.blocks.TimeUpdate(poles), {"k": np.eye(4)})["y"].T
        >>> past, h = rf.simulate(rf.blocks.OrthonormalBasis(poles), {"x": [1, 2]})["h"]
        >>> np.allclose([h[0], *past], np.append(h, past[-1]) @ phi)
        True
    """

    poles: Sequence[complex]

    k = Input(lambda self: Number[len(self.poles) + 1])
    y = Output(Number[...])

    def __post_init__(self) -> None:
        self.poles = checked_poles(self.poles)

    def build(self, io: Ports) -> None:
        if len(self.poles) == 1 or not any(self.poles):
            io.y = io.k
            return
        zero = constant(0, widest(io.number, constant(self.poles).type))
        first = io.k[0] if io.number == zero.type else io.k[0] + zero
        t, partial, y = scan(phi_step, [zero, first], [io.k[1:-1], *phi_coefficients(self.poles)])
        io.y = concat(y, partial, io.k[-1] + t)
