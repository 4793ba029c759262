"""The cells of the modular QR lattice, from Table II of Gomes and Barroso.

`forward_energy` and `backward_energy` are the starting energies; the cells hold their roots.
"""

from __future__ import annotations

import math

from rlsflow.graphs import (
    Block,
    Input,
    Number,
    Output,
    Ports,
    Real,
    Rotation,
    State,
    floored,
    givens,
    rotate,
    times_cosine,
)
from rlsflow.graphs.limits import positive


class Cell(Block):
    """What the lattice cells share: f and b in and out, and the reflection coefficients."""

    forgetting: float = 0.99
    forward_energy: float = 0.01
    backward_energy: float = 0.01

    f = Input(Number)
    b = Input(Number)
    f_out = Output(Number)
    b_out = Output(Number)
    kf = Output(Number, optional=True)
    kb = Output(Number, optional=True)

    def __post_init__(self) -> None:
        self.forgetting = positive(self.forgetting, "forgetting", 1)
        self.forward_energy = positive(self.forward_energy, "forward_energy")
        self.backward_energy = positive(self.backward_energy, "backward_energy")

    def _states(self, io: Ports) -> tuple[State, State, State, State]:
        return (
            State(Real, math.sqrt(self.forward_energy), name="F"),
            State(Real, math.sqrt(self.backward_energy), name="B"),
            State(io.number, name="pf"),
            State(io.number, name="pb"),
        )


class LatticeCell(Cell):
    """Removes from each of f and b what the other predicts."""

    def build(self, io: Ports) -> None:
        root = math.sqrt(self.forgetting)
        F, B, pf, pb = self._states(io)

        F.next, rot_f = givens(F, io.f, root)
        pb.next, io.b_out = rotate(pb, io.b, rot_f, root)
        B.next, rot_b = givens(B, io.b, root)
        pf.next, io.f_out = rotate(pf, io.f, rot_b, root)

        io.kf = -pf.next.conj() / floored(B.next)
        io.kb = -pb.next.conj() / floored(F.next)


class ChainOneCell(Cell):
    """The first cell of a stage. It uses b and its rotation a sample late.

    The ladder gets that `rotation`, and the root of b's `energy`, at once.
    """

    rotation = Output(Rotation)
    energy = Output(Real, optional=True)

    def build(self, io: Ports) -> None:
        root = math.sqrt(self.forgetting)
        F, B, pf, pb = self._states(io)

        B.next, io.rotation = givens(B, io.b, root)
        last_b, rot_b = (
            State(io.b.type, name="last_b"),
            State(io.rotation.type, name="last_rotation"),
        )
        last_b.next, rot_b.next = io.b, io.rotation

        F.next, rot_f = givens(F, io.f, root)
        pb.next, io.b_out = rotate(pb, last_b, rot_f, root)
        pf.next, io.f_out = rotate(pf, io.f, rot_b, root)

        io.energy = B.next
        io.kf = -pf.next.conj() / floored(B)
        io.kb = -pb.next.conj() / floored(F.next)


class LadderCell(Block):
    """Removes from the error e what one stage's b predicts.

    Down the ladder of d go two more signals: g, the product of the cosines, and e0, what e
    would be if d were 0. The coefficient k needs the stage's `energy`. `stored` is p before
    this sample.
    """

    forgetting: float = 0.99

    e = Input(Number)
    rotation = Input(Rotation)
    g = Input(Real, default=1.0)
    e0 = Input(Number, default=0.0)
    energy = Input(Real, default=1.0)
    e_out = Output(Number)
    g_out = Output(Real, optional=True)
    e0_out = Output(Number, optional=True)
    k = Output(Number, optional=True)
    stored = Output(Number, optional=True)

    def build(self, io: Ports) -> None:
        root = math.sqrt(positive(self.forgetting, "forgetting", 1))
        io.stored = p = State(io.number, name="p")

        p.next, io.e_out = rotate(p, io.e, io.rotation, root)

        io.g_out = times_cosine(io.g, io.rotation)
        _, io.e0_out = rotate(p, io.e0, io.rotation, root)
        io.k = p.next.conj() / floored(io.energy)


class ErrorScaling(Block):
    """Turns the rotated error e into the prior e / g and the posterior e g."""

    e = Input(Number)
    g = Input(Real)
    e0 = Input(Number, default=0.0)
    prior_error = Output(Number)
    posterior_error = Output(Number)
    prediction = Output(Number, optional=True)

    def build(self, io: Ports) -> None:
        g = floored(io.g)
        io.prior_error = io.e / g
        io.posterior_error = io.e * io.g
        io.prediction = -io.e0 / g
