"""The extended fast transversal filter: order update, time update and downdate of the gain."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import field

from rlsflow.blocks.adaptive import is_conversion_factor, watched
from rlsflow.blocks.fast.common import DRIFT, FastFilter
from rlsflow.blocks.fast.start import backward_start
from rlsflow.graphs import (
    Block,
    Bool,
    Input,
    Number,
    Output,
    Ports,
    Real,
    State,
    Wire,
    concat,
    dot,
    floored,
    select,
)
from rlsflow.graphs.signals import SignalLike

# Slock and Kailath's weights on the difference between the two backward errors.
_FEEDBACK_TO_PREDICTOR, _FEEDBACK_TO_ENERGY = 1.5, 2.5


class OrderUpdate(Block):
    """Extends last sample's gain to M + 1 values, by forward prediction of h[0] from `past`.

    `gain` and `conversion` are this sample's, and are used a sample later.
    """

    forgetting: float = 0.99
    delta: float = 0.01

    h = Input(Number[...])
    past = Input(Number[...])
    gain = Input(Number[...])
    conversion = Input(Real)
    restart = Input(Bool, default=False)
    mu = Input(Real, default=1.0)
    k = Output(Number[...])
    gamma = Output(Real)

    def build(self, io: Ports) -> None:
        lam, vector = self.forgetting, io.number[len(io.h)]
        k, gamma = State(vector, name="last_gain"), State(Real, 1, name="last_conversion")
        wf, zeta = State(vector, name="wf"), State(Real, self.delta / lam, name="ζf")
        k.next, gamma.next = io.gain, io.conversion

        alpha = io.h[0] - dot(io.past, wf)
        faded = floored(lam * zeta)
        head = alpha.conj() / faded
        io.k = concat(head, k - head * wf)
        posterior = gamma * alpha
        grown = faded + (posterior * alpha.conj()).real
        io.gamma = gamma * faded / grown

        wf.next = select(io.restart, 0, wf + k * posterior)
        zeta.next = select(io.restart, io.mu * (1 / lam), grown)


class Downdate(Block):
    """Takes the gain back to M values, by backward prediction of the last of `past` from h.

    `predictor` and `unit_energy` are its start for μ = 1. With a `tolerance` it finds the backward
    error in two ways, and asks for a `restart` when they differ by more, or γ leaves (0, 1].
    `inexact` flags that, and far smaller differences too.
    """

    predictor: Sequence[complex]
    unit_energy: float
    forgetting: float = 0.99
    delta: float = 0.01
    tolerance: float | None = None
    feedback: bool = False

    k = Input(lambda self: Number[len(self.predictor) + 1])
    gamma = Input(Real)
    h = Input(Number[...])
    past = Input(Number[...])
    mu = Input(Real, default=1.0)
    gain = Output(Number[...])
    conversion = Output(Real)
    restart = Output(Bool)
    inexact = Output(Bool, optional=True)

    def build(self, io: Ports) -> None:
        q = State(io.number[len(io.h)], self.predictor, name="q")
        zeta = State(Real, self.delta * self.unit_energy, name="ζb")

        nu, faded = io.k[-1], floored(self.forgetting * zeta)
        k = io.k[:-1] + nu * q
        for_q = for_zeta = epsilon = faded * nu.conj()
        mismatch = io.past[-1] - dot(io.h, q) - epsilon
        if self.feedback:
            gamma = 1 / (1 + dot(io.h, k).real)
            for_q = epsilon + _FEEDBACK_TO_PREDICTOR * mismatch
            for_zeta = epsilon + _FEEDBACK_TO_ENERGY * mismatch
        else:
            gamma = io.gamma / (1 - io.gamma * (epsilon * nu).real)

        if self.tolerance is None:
            io.restart, io.inexact, gamma = False, False, watched(gamma)
        else:
            error = mismatch.abs2()
            agree = error <= self.tolerance * faded
            io.restart = ~(agree & is_conversion_factor(gamma, self.tolerance))
            io.inexact = io.restart | (error > DRIFT * faded)
        io.gain, io.conversion = select(io.restart, 0, k), select(io.restart, 1, gamma)
        q.next = select(io.restart, self.predictor, q + k * (gamma * for_q))
        grown = faded + gamma * for_zeta.abs2()
        zeta.next = select(io.restart, io.mu * self.unit_energy, grown)


class FastTransversal(FastFilter):
    """The extended FTF. `stabilise` gives it a rescue and, unless turned off, error `feedback`."""

    feedback: bool = field(default=True, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        backward_start(self._poles, self.forgetting)

    def build(self, io: Ports) -> None:
        u, memory = io.u[0], (self.forgetting, self.delta)
        restart = Wire(Bool, name="restart")
        basis, own = self._bases(u, restart)
        gain, gamma = Wire(own.h.type, name="gain"), Wire(Real, name="conversion")
        mu: SignalLike = self._level(u).mu if self.stabilise else 1.0
        rescue = (restart, mu) if self.stabilise else ()
        guards = (self.tolerance, self.feedback) if self.stabilise else (None, False)
        q, unit_energy = backward_start(self._poles, self.forgetting)

        up = OrderUpdate(*memory, name="order_update")(own.h, own.past, gain, gamma, *rescue)
        k = self._time_update(up.k)
        downdate = Downdate(tuple(q.tolist()), unit_energy, *memory, *guards, name="downdate")
        down = downdate(k, up.gamma, own.h, own.past, mu)

        gain.drive(down.gain)
        gamma.drive(down.conversion)
        io.rescued, io.inexact = restart.drive(down.restart), down.inexact
        self._filter(io, basis.h, gain, gamma, gamma)
