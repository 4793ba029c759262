"""The cells of the pipelined filters, whose only feedback loops are leaky sums.

They follow (21) to (23) of Gomes and Barroso, on prior errors. To regress y on x, whose conversion
factor is γ and whose posterior error is therefore p = γ x:

    E' = λ E + Re(p* x)      γ_out = γ - |p|² / E'
    D' = λ D + p* y          y_out = y - c x,  where c = D / E

Every product and quotient is outside the loops, and can be pipelined to any depth. A sum is written
s - (1 - λ) s + term, since for λ = 1 - 2^-k that takes two adders and no multiplier.
"""

from __future__ import annotations

import math
from contextlib import AbstractContextManager

from rlsflow.graphs import (
    Block,
    Input,
    Number,
    Output,
    Ports,
    Real,
    Signal,
    State,
    constant,
    floored,
    precision,
    ratio,
)
from rlsflow.graphs.limits import positive

_MOST_MEMORY_BITS = 16  # a sum with a longer memory, as at λ = 1, can overflow


def pipelining(forgetting: float, is_pipelined: bool) -> list[dict[str, object]]:
    """The `speedups` of a filter that has a pipelined form: that form, and the nearest 1 - 2^-k."""
    form: dict[str, object] = {} if is_pipelined else {"pipelined": True}
    changes = [form]
    if forgetting < 1 and (k := -math.log2(1 - forgetting)) % 1:
        shifts = (1 - 2.0 ** -max(x, 1) for x in (math.floor(k), math.ceil(k)))
        changes.append(form | {"forgetting": min(shifts, key=lambda x: abs(x - forgetting))})
    return [x for x in changes if x]


def _conversion_factors() -> AbstractContextManager[None]:
    """γ is from 0 to 1, whatever the range of the data."""
    return precision(integer=2, of="ratio")


def _last(x: Signal, name: str, initial: float = 0) -> Signal:
    state = State(x.type, initial, name=name)
    state.next = x
    return state


class SumCell(Block):
    """The base of the cells that hold leaky sums.

    Args:
        forgetting: λ, the factor by which the past fades each sample, in (0, 1].

    Inputs:
        forgetting_now: λ at this sample, a real scalar, in place of `forgetting`. Optional.
    """

    forgetting: float = 0.99

    forgetting_now = Input(Real, optional=True)

    def __post_init__(self) -> None:
        self.forgetting = positive(self.forgetting, "forgetting", 1)

    def _sums(self, io: Ports) -> AbstractContextManager[None]:
        """A sum has room for 2^k products of any data, so it cannot overflow.

        It stops fading once its leak is under its LSB. With k + 2 more fraction bits than the data,
        that is at a quarter of the least divisor, so silence leaves the coefficients small.
        """
        k = math.ceil(-math.log2(max(1 - self.forgetting, 2**-_MOST_MEMORY_BITS)))
        return precision(k + io.number.is_complex, k + 2, of="product", truncate=True)

    def _leak(self, io: Ports) -> Signal:
        """1 - λ. In a short word it sets the memory nearly as well, and takes fewer adders."""
        if io.forgetting_now is not None:
            return 1 - io.forgetting_now
        with precision(fraction=-8):
            return constant(1 - self.forgetting)

    def _energy(
        self, io: Ports, name: str, start: float, x: Signal, gamma: Signal | None
    ) -> tuple[Signal, State, Signal]:
        """p, E and γ_out."""
        p, leak = x if gamma is None else gamma * x, self._leak(io)
        with self._sums(io):
            E = State(Real, positive(start, "a starting energy"), name=name)
            power = p.abs2()
            E.next = E - leak * E + (power if gamma is None else (p.conj() * x).real)
        with _conversion_factors():
            return p, E, floored((1 if gamma is None else gamma) - ratio(power, E.next))

    def _cross_term(self, io: Ports, p: Signal, y: Signal) -> State:
        leak = self._leak(io)
        with self._sums(io):
            D = State(io.number[len(y)] if y.type.length else io.number, name="D")
            D.next = D - leak * D + p.conj() * y
        return D


class EnergyCell(SumCell):
    """The diagonal cell of a pipelined triangle: it holds the energy E of x.

    Args:
        energy: E at the start, in signal power, above 0.

    Inputs:
        x: A prior error, a real or complex scalar.
        gamma: Its conversion factor, from 0 to 1, in place of 1. Optional.

    Outputs:
        regressor: The pair x, p, for a `RegressionCell`.
        energy_out: E after this sample.
        gamma_out: The conversion factor of what has been regressed on x.
    """

    energy: float = 0.01

    x = Input(Number)
    gamma = Input(Real, optional=True)
    regressor = Output(Number[2])
    energy_out = Output(Real, role="energy")
    gamma_out = Output(Real)

    def build(self, io: Ports) -> None:
        p, E, io.gamma_out = self._energy(io, "E", self.energy, io.x, io.gamma)
        io.regressor, io.energy_out = [io.x, p], E.next


class RegressionCell(SumCell):
    """Removes from e what x predicts. It holds the cross term D and the coefficient c.

    Inputs:
        e: Prior errors: a real or complex scalar, or a vector.
        regressor: The pair x, p.
        energy: The energy of x after this sample.
        e0: What e would be if this sample's d were 0. It may be left open, for 0.

    Outputs:
        e_out: e - c x.
        e0_out: e0 - c x. Optional.
        k: c* after this sample, as in a `LadderCell`. Optional.
        stored: c before this sample. Optional.
    """

    e = Input()
    regressor = Input(Number[2])
    energy = Input(Real)
    e0 = Input(Number, default=0.0)
    e_out = Output()
    e0_out = Output(optional=True)
    k = Output(optional=True)
    stored = Output(optional=True)

    def build(self, io: Ports) -> None:
        x, p = io.regressor
        D = self._cross_term(io, p, io.e)
        io.stored = c = State(D.type, name="c")
        c.next = ratio(D.next, io.energy)
        predicted = c * x
        io.e_out, io.e0_out, io.k = io.e - predicted, io.e0 - predicted, c.next.conj()


class PipelinedCell(SumCell):
    """The lattice cell: it regresses f on b, and b on f.

    Both have the conversion factor of b, so one cross term D serves both. The coefficients are the
    states cf = D / B and cb = D / F, where B and F are the energies.

    Args:
        forward_energy: F at the start, in signal power, above 0.
        backward_energy: B at the start, in signal power, above 0.
        delayed: Whether it uses last sample's b, as the first cell of a stage does.

    Inputs:
        f: The forward prior error, a real or complex scalar.
        b: The backward prior error, a real or complex scalar.
        gamma: The conversion factor of b, from 0 to 1, in place of 1. Optional.

    Outputs:
        f_out: f - cf b.
        b_out: b - cb* f.
        gamma_out: The conversion factor of `b_out`.
        regressor: This sample's b and its posterior error, for a `RegressionCell`. Optional.
        energy: B after this sample. Optional.
        conversion: The conversion factor of what has been regressed on that b. Optional.
        kf: -cf* after this sample, as in a `LatticeCell`. Optional.
        kb: -cb after this sample. Optional.
    """

    forward_energy: float = 0.01
    backward_energy: float = 0.01
    delayed: bool = False

    f = Input(Number)
    b = Input(Number)
    gamma = Input(Real, optional=True)
    f_out = Output(Number)
    b_out = Output(Number)
    gamma_out = Output(Real)
    regressor = Output(Number[2], optional=True)
    energy = Output(Real, optional=True, role="energy")
    conversion = Output(Real, optional=True)
    kf = Output(Number, optional=True)
    kb = Output(Number, optional=True)

    def build(self, io: Ports) -> None:
        f, b, gamma = io.f, io.b, io.gamma
        p, B, io.conversion = self._energy(io, "B", self.backward_energy, b, gamma)
        io.regressor, io.energy = [b, p], B.next
        if self.delayed and gamma is None:
            b = p = _last(b, "last_b")
        elif self.delayed and gamma is not None:
            b, p = _last(b, "last_b"), _last(p, "last_p")
            with _conversion_factors():
                gamma = _last(gamma, "last_gamma", 1)

        _, F, io.gamma_out = self._energy(io, "F", self.forward_energy, f, gamma)
        D = self._cross_term(io, p, f)
        cf, cb = State(D.type, name="cf"), State(D.type, name="cb")
        cf.next, cb.next = ratio(D.next, B if self.delayed else B.next), ratio(D.next, F.next)
        io.f_out, io.b_out = f - cf * b, b - cb.conj() * f
        io.kf, io.kb = -cf.next.conj(), -cb.next
