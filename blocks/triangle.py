"""The triangular arrays: of G and R cells, which hold a Cholesky factor, or of leaky sums."""

from __future__ import annotations

import math
from collections.abc import Sequence

from rlsflow.blocks.controls import root_of
from rlsflow.blocks.sums import EnergyCell, RegressionCell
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
from rlsflow.graphs.signals import SignalLike


class BoundaryCell(Block):
    """A G on the diagonal of a `Triangle`: it finds the rotation that takes x to 0.

    It holds E, the root of an energy, and gives a rotation with cosine c and sine s:

        E' = √(λ E² + |x|²),  c = √λ E / E',  s = x / E'

    Args:
        energy: E² at the start, in signal power, above 0.
        forgetting: λ, the factor by which the past fades each sample, in (0, 1].

    Inputs:
        x: The value to rotate away, a real or complex scalar.
        fade: √λ at this sample, a real scalar, in place of the root of `forgetting`. Optional.

    Outputs:
        rotation: The Rotation, for the `InternalCells` of its row.
        stored: E, the root of the energy before this sample. A real scalar. Optional.
    """

    energy: float = 0.01
    forgetting: float = 0.99

    x = Input(Number)
    fade = Input(Real, optional=True)
    rotation = Output(Rotation)
    stored = Output(Real, optional=True, role="energy")

    def build(self, io: Ports) -> None:
        io.stored = root = State(Real, math.sqrt(positive(self.energy, "energy")), name="E")
        root.next, io.rotation = givens(root, io.x, root_of(self.forgetting, io.fade))


class InternalCells(Block):
    """The R cells of one row of a `Triangle`, which all apply that row's rotation.

    Each holds a value p, which starts at 0. With the rotation's cosine c and sine s,

        p' = c √λ p + s* x,  x_out = c x - s √λ p

    Args:
        forgetting: λ, the factor by which the past fades each sample, in (0, 1].

    Inputs:
        x: A real or complex vector of any length, with one value for each cell.
        rotation: The Rotation from the row's `BoundaryCell`.
        fade: √λ at this sample, a real scalar, in place of the root of `forgetting`. Optional.

    Outputs:
        x_out: What is left of `x` for the next row, a vector of the same length.
        stored: Each cell's p before this sample, a vector of the same length. Optional.
    """

    forgetting: float = 0.99

    x = Input(Number[...])
    rotation = Input(Rotation)
    fade = Input(Real, optional=True)
    x_out = Output(Number[...])
    stored = Output(Number[...], optional=True)

    def build(self, io: Ports) -> None:
        io.stored = p = State(io.number[len(io.x)], name="p")
        p.next, io.x_out = rotate(p, io.x, io.rotation, root_of(self.forgetting, io.fade))


class Triangle(Block):
    """Rotates K values into a K × K Cholesky factor, with K G and K (K - 1) / 2 R.

    Each row is a `BoundaryCell` and its `InternalCells`. The factor U is upper triangular with a
    real diagonal, U* U starts as the diagonal matrix of `energies`, and each sample makes

        U'* U' = λ U* U + x* x

    `QrRls` and `BlockStage` are built on it. It takes any regressor vector, so it also serves a
    basis of your own: a `LadderSection` applies its rotations to d, and then `ErrorScaling` gives
    the errors and `BackSubstitution` the weights.

    Args:
        energies: The starting energy of each of the K values, in signal power, each above 0.
        forgetting: λ, the factor by which the past fades each sample, in (0, 1].

    Inputs:
        x: The regressor row, a real or complex vector of K values.
        fade: √λ at this sample, a real scalar, in place of the root of `forgetting`. Optional.

    Outputs:
        rotations: A vector of K Rotations, first row first. They have no numeric value, so a
            simulation cannot return them.
        stored: U before this sample, row after row, each from its diagonal on: K (K + 1) / 2
            values. Optional.

    Examples:
        QR-RLS on the regressor [u, u²], which identifies d = 2 u - 0.5 u²:

        >>> import numpy as np
        >>> import rlsflow as rf
        >>> g = rf.Graph()
        >>> x = g.input("u", rf.Real)
        >>> triangle = rf.blocks.Triangle([0.01, 0.01])([x, x * x])
        >>> column = rf.blocks.LadderSection()(g.input("d", rf.Real), triangle.rotations)
        >>> _ = g.output("w", rf.blocks.BackSubstitution()(triangle.stored, column.stored))
        >>> u = np.random.default_rng(0).standard_normal(200)
        >>> rf.simulate(g, {"u": u, "d": 2 * u - 0.5 * u**2})["w"][-1].round(2).tolist()
        [2.0, -0.5]
    """

    energies: Sequence[float]
    forgetting: float = 0.99

    x = Input(lambda self: Number[len(self.energies)])
    fade = Input(Real, optional=True)
    rotations = Output(Rotation[...])
    stored = Output(Number[...], optional=True)

    def build(self, io: Ports) -> None:
        x, rotations, stored = io.x, [], []
        for number, energy in enumerate(self.energies, 1):
            boundary = BoundaryCell(energy, self.forgetting, name=f"boundary{number}")
            cell = boundary(x[0], fade=io.fade)
            rotations.append(cell.rotation)
            stored.append(cell.stored)
            if len(x) > 1:
                cells = InternalCells(self.forgetting, name=f"row{number}")
                row = cells(x[1:], cell.rotation, fade=io.fade)
                stored.append(row.stored)
                x = row.x_out
        io.rotations, io.stored = rotations, stored


class PipelinedTriangle(Block):
    """A `Triangle` with the cells of `sums.py`: each value in turn is removed from those after it.

    Outputs:
        regressors: Each row's pair x, p, for a `PipelinedLadder`.
        energies_out: Each row's energy after this sample.
        conversion: The conversion factor of what has been regressed on all rows.
        stored: The coefficients before this sample, as a factor whose diagonal is 1. Optional.
    """

    energies: Sequence[float]
    forgetting: float = 0.99

    x = Input(lambda self: Number[len(self.energies)])
    forgetting_now = Input(Real, optional=True)
    regressors = Output(Number[...])
    energies_out = Output(Real[...])
    conversion = Output(Real)
    stored = Output(Number[...], optional=True)

    def build(self, io: Ports) -> None:
        x, lam, now, cells = io.x, self.forgetting, io.forgetting_now, list[Ports]()
        stored: list[SignalLike] = []
        for number, energy in enumerate(self.energies, 1):
            gamma = cells[-1].gamma_out if cells else None
            cell = EnergyCell(lam, energy, name=f"boundary{number}")(
                x[0], gamma=gamma, forgetting_now=now
            )
            cells.append(cell)
            stored.append(1.0)
            if len(x) > 1:
                row = RegressionCell(lam, name=f"row{number}")(
                    x[1:], cell.regressor, cell.energy_out, forgetting_now=now
                )
                stored.append(row.stored)
                x = row.e_out
        io.regressors = [x for cell in cells for x in cell.regressor]
        io.energies_out, io.conversion = [x.energy_out for x in cells], cells[-1].gamma_out
        io.stored = concat(*stored)


class BackSubstitution(Block):
    """Solves factor · weights = target, for a factor laid out as `Triangle` stores it.

    It holds no state, and takes K divisions. `QrRls` finds its weights with it.

    Args:
        unit_diagonal: Whether the diagonal is taken as 1, which needs no division.

    Inputs:
        factor: An upper triangular K × K matrix, row after row, each from its diagonal on:
            K (K + 1) / 2 real or complex values. The diagonal must be real and positive; a value
            under the number format's floor is taken as that floor.
        target: K real or complex values, such as the `stored` of a `LadderSection`.

    Outputs:
        weights: The solution, K values.

    Examples:
        2 w0 + w1 = 4 and 4 w1 = 8:

        >>> import rlsflow as rf
        >>> signals = {"factor": [[2, 1, 4]], "target": [[4, 8]]}
        >>> rf.simulate(rf.blocks.BackSubstitution(), signals)["weights"].tolist()
        [[1.0, 2.0]]
    """

    unit_diagonal: bool = False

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
            weight = rest if self.unit_diagonal else rest / floored(io.factor[end].real)
            known = concat(weight) if known is None else concat(weight, known)
        io.weights = known
