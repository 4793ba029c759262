"""Conventional RLS, on the inverse of the correlation matrix."""

from __future__ import annotations

from collections.abc import Sequence

from rlsflow.blocks.adaptive import WeightUpdate, pass_on, watched
from rlsflow.blocks.direct.regressor import SquareFilter
from rlsflow.graphs import (
    Block,
    Input,
    Number,
    Output,
    Ports,
    Real,
    State,
    Wire,
    concat,
    constant,
    dot,
)


class InverseRow(Block):
    """One row of P, from its diagonal on. The part below is its mirror, so P stays Hermitian.

    `h` and `gain` run from this row's place on; so do `above` and `below`, which gather what
    the mirrored entries add to P h*. The first element of `below` is this row's gain.
    """

    initial: float
    forgetting: float

    h = Input(Number[...])
    above = Input(Number[...])
    gain = Input(Number[...])
    conversion = Input(Real)
    below = Output(Number[...])

    def build(self, io: Ports) -> None:
        h, k, growth = io.h, io.gain, 1 / self.forgetting
        diagonal = State(Real, self.initial, name="diagonal")
        own = io.above[0] + diagonal * h[0].conj()
        scaled = io.conversion * k[0]
        diagonal.next = growth * (diagonal - (scaled * k[0].conj()).real)
        if len(h) == 1:
            io.below = own
            return
        row = State(h.type.element[len(h) - 1], name="row")
        io.below = concat(own + dot(row, h[1:].conj()), io.above[1:] + (row * h[0]).conj())
        row.next = growth * (row - scaled * k[1:].conj())


class InverseCorrelation(Block):
    """gain = P h*, conversion = 1 / (1 + h P h*), then P = (P - conversion · gain gain*) / λ.

    P is the inverse of λ R, and R starts as the diagonal matrix of `energies`.
    """

    energies: Sequence[float]
    forgetting: float = 0.99

    h = Input(lambda self: Number[len(self.energies)])
    gain = Output(Number[...])
    conversion = Output(Real)

    def build(self, io: Ports) -> None:
        gain, conversion = Wire(io.h.type, name="k"), Wire(Real, name="γ")
        gains, above = [], constant(0, Real[len(gain)])
        for i, energy in enumerate(self.energies):
            row = InverseRow(1 / (self.forgetting * energy), self.forgetting, name=f"row{i + 1}")
            below = row(io.h[i:], above, gain[i:], conversion).below
            gains.append(below[0])
            above = below[1:] if len(below) > 1 else below
        io.gain = gain.drive(gains)
        io.conversion = conversion.drive(watched(1 / (1 + dot(io.h, gain).real)))


class Rls(SquareFilter):
    """The textbook filter, in O(M²). P grows without bound where the input has no energy."""

    def build(self, io: Ports) -> None:
        h = self._regressor(io.u)
        inverse = InverseCorrelation(self._start(), self.forgetting, name="inverse")(h)
        gamma = inverse.conversion
        pass_on(io, WeightUpdate(name="update")(h, io.d, inverse.gain, gamma, gamma), "weights")
