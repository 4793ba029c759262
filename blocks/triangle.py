"""The triangular array of G and R cells, which holds a Cholesky factor."""

from __future__ import annotations

import math
from collections.abc import Sequence

from rlsflow.graphs import (
    Block,
    Input,
    Number,
    Output,
    Ports,
    Real,
    Rotation,
    Signal,
    State,
    concat,
    dot,
    floored,
    givens,
    rotate,
)
from rlsflow.graphs.limits import positive


class BoundaryCell(Block):
    """A G on the diagonal. `stored` is the root of its energy before this sample."""

    energy: float = 0.01
    forgetting: float = 0.99

    x = Input(Number)
    rotation = Output(Rotation)
    stored = Output(Real, optional=True)

    def build(self, io: Ports) -> None:
        io.stored = root = State(Real, math.sqrt(positive(self.energy, "energy")), name="E")
        root.next, io.rotation = givens(
            root, io.x, math.sqrt(positive(self.forgetting, "forgetting", 1))
        )


class InternalCells(Block):
    """The R cells of one row, which all apply its rotation."""

    forgetting: float = 0.99

    x = Input(Number[...])
    rotation = Input(Rotation)
    x_out = Output(Number[...])
    stored = Output(Number[...], optional=True)

    def build(self, io: Ports) -> None:
        io.stored = p = State(io.number[len(io.x)], name="p")
        p.next, io.x_out = rotate(
            p, io.x, io.rotation, math.sqrt(positive(self.forgetting, "forgetting", 1))
        )


class Triangle(Block):
    """Rotates K values into a K × K factor, with K G and K (K - 1) / 2 R.

    `stored` is the factor before this sample, row after row, each from its diagonal on.
    """

    energies: Sequence[float]
    forgetting: float = 0.99

    x = Input(lambda self: Number[len(self.energies)])
    rotations = Output(Rotation[...])
    stored = Output(Number[...], optional=True)

    def build(self, io: Ports) -> None:
        x, rotations, stored = io.x, [], []
        for number, energy in enumerate(self.energies, 1):
            cell = BoundaryCell(energy, self.forgetting, name=f"boundary{number}")(x[0])
            rotations.append(cell.rotation)
            stored.append(cell.stored)
            if len(x) > 1:
                row = InternalCells(self.forgetting, name=f"row{number}")(x[1:], cell.rotation)
                stored.append(row.stored)
                x = row.x_out
        io.rotations, io.stored = rotations, stored


class BackSubstitution(Block):
    """Solves factor · weights = target, for a factor laid out as `Triangle` stores it."""

    factor = Input(Number[...])
    target = Input(Number[...])
    weights = Output(Number[...])

    def build(self, io: Ports) -> None:
        end = len(io.factor)
        known: Signal | None = None
        for size in range(1, len(io.target) + 1):
            rest = io.target[-size]
            if known is not None:
                rest -= dot(io.factor[end - size + 1 : end], known)
            end -= size
            weight = rest / floored(io.factor[end].real)
            known = concat(weight) if known is None else concat(weight, known)
        io.weights = known
