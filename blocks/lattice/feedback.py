"""The error-feedback lattice (MGK), reconstructed from its outline in Gomes and Barroso.

It has the wiring of the QR lattice. Every error is a pair, prior then posterior, and a vector
of errors holds such pairs one after another.
"""

from __future__ import annotations

from collections.abc import Sequence

from rlsflow.blocks.lattice.layout import Lattice
from rlsflow.blocks.lattice.stages import ChannelMerge
from rlsflow.graphs import (
    Block,
    Input,
    Number,
    Output,
    Ports,
    Real,
    Signal,
    State,
    checked,
    concat,
    floored,
)
from rlsflow.graphs.signals import SignalLike


def _pairs(errors: Signal) -> list[list[Signal]]:
    flat = list(errors)
    return [flat[i : i + 2] for i in range(0, len(flat), 2)]


def _energy(name: str, initial: float, forgetting: float, x: Signal) -> State:
    energy = State(Real, initial, name=name)
    updated = forgetting * energy + (x[1] * x[0].conj()).real
    energy.next = floored(checked(updated, updated >= 0, "loses its conversion factor"))
    return energy


def _regress(k: State, y: Signal, x: Signal | Sequence[Signal], energy: Signal) -> list[Signal]:
    """Remove from y what x predicts, and correct k by the error that is left."""
    prior = y[0] - k * x[0]
    k.next = k + prior * x[1].conj() / energy
    return [prior, y[1] - k.next * x[1]]


class FeedbackCell(Block):
    """Regresses b on f and f on b. In chain 1, `delayed`, it uses last sample's b and energy."""

    forgetting: float = 0.99
    forward_energy: float = 0.01
    backward_energy: float = 0.01
    delayed: bool = False

    f = Input(Number[2])
    b = Input(Number[2])
    f_out = Output(Number[2])
    b_out = Output(Number[2])
    energy = Output(Real, optional=True)

    def build(self, io: Ports) -> None:
        F = _energy("F", self.forward_energy, self.forgetting, io.f)
        B = _energy("B", self.backward_energy, self.forgetting, io.b)
        b, energy = io.b, B.next
        if self.delayed:
            last = [State(b.type.element, name=name) for name in ("last_prior", "last_posterior")]
            last[0].next, last[1].next = b
            b, energy = concat(*last), floored(B)
        io.b_out = _regress(State(io.number, name="kb"), b, io.f, F.next)
        io.f_out = _regress(State(io.number, name="kf"), io.f, b, energy)
        io.energy = B.next


class FeedbackLadderCell(Block):
    """Regresses e on a stage's b. e0 is what the prior error would be if d were 0."""

    e = Input(Number[2])
    b = Input(Number[2])
    energy = Input(Real)
    e0 = Input(Number, default=0.0)
    e_out = Output(Number[2])
    e0_out = Output(Number, optional=True)

    def build(self, io: Ports) -> None:
        k = State(io.number, name="k")
        io.e_out = _regress(k, io.e, io.b, io.energy)
        io.e0_out = io.e0 - k * io.b[0]


class FeedbackBlock(Block):
    """K stages of K cells. Each stage gives the ladder its last b, and that error's energy."""

    backward_energies: Sequence[Sequence[float]]
    forward_energy: float = 0.01
    forgetting: float = 0.99

    f = Input(lambda self: Number[2 * len(self.backward_energies)])
    b = Input(lambda self: Number[2 * len(self.backward_energies)])
    f_out = Output(Number[...])
    b_out = Output(Number[...])
    regressors = Output(Number[...])
    energies = Output(Real[...])

    def build(self, io: Ports) -> None:
        f, b, regressors, energies = _pairs(io.f), _pairs(io.b), [], []
        for stage, row in enumerate(self.backward_energies, 1):
            cells = [
                FeedbackCell(
                    self.forgetting,
                    self.forward_energy,
                    energy,
                    i == 0,
                    name=f"cell{stage}_{i + 1}",
                )(f[i], b[i - 1])
                for i, energy in enumerate(row)
            ]
            regressors += b[-1]
            energies.append(cells[0].energy)
            f, b = [list(x.f_out) for x in cells], [list(x.b_out) for x in cells]
        io.f_out, io.b_out = ([x for pair in errors for x in pair] for errors in (f, b))
        io.regressors, io.energies = regressors, energies


class FeedbackLadder(Block):
    """A ladder cell for each stage of a block, and each pair in e. The last pair is d's."""

    e = Input(Number[...])
    regressors = Input(Number[...])
    energies = Input(Real[...])
    e0 = Input(Number, default=0.0)
    e_out = Output(Number[...])
    e0_out = Output(Number, optional=True)

    def build(self, io: Ports) -> None:
        errors, e0 = _pairs(io.e), io.e0
        for stage, b in enumerate(_pairs(io.regressors)):
            for row, e in enumerate(errors):
                is_last = row == len(errors) - 1
                cell = FeedbackLadderCell(name=f"cell{stage + 1}_{row + 1}")
                ports = cell(e, b, io.energies[stage], e0 if is_last else 0.0)
                errors[row], e0 = list(ports.e_out), ports.e0_out if is_last else e0
        io.e_out, io.e0_out = [x for pair in errors for x in pair], e0


class ErrorFeedbackLattice(Lattice):
    """The same filter as `MultichannelLattice` with no square root, but with more divisions."""

    def build(self, io: Ports) -> None:
        blocks = self._ages()
        errors = [x for x in (*self._ranked(io.u), io.d) for _ in range(2)]
        f = b = concat(*errors[: 2 * len(blocks[0])])
        e = concat(*errors[len(f) :])
        e0: SignalLike = 0.0
        for number, ages in enumerate(blocks, 1):
            if joining := 2 * len(ages) - len(f):
                merge = ChannelMerge(joining, name=f"merge{number}")(f, b, e)
                f, b, e = merge.f_out, merge.b_out, merge.e_out
            starts = self._backward_energies(ages), self._energy(0)
            block = FeedbackBlock(*starts, self.forgetting, name=f"block{number}")(f, b)
            ladder = FeedbackLadder(name=f"ladder{number}")(e, block.regressors, block.energies, e0)
            f, b, e, e0 = block.f_out, block.b_out, ladder.e_out, ladder.e0_out
        io.prior_error, io.posterior_error = e
        io.prediction = -e0
