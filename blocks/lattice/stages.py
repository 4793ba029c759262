"""Cells in rows: the stage, the lattice block, the ladder section and the channel merge."""

from __future__ import annotations

from collections.abc import Sequence

from rlsflow.blocks.lattice.cells import ChainOneCell, LadderCell, LatticeCell
from rlsflow.graphs import Block, Input, Number, Output, Ports, Real, Rotation
from rlsflow.graphs.errors import GraphError, ParameterError
from rlsflow.graphs.limits import whole


class LatticeStage(Block):
    """K cells side by side, one for each of the starting `backward_energies`.

    Cell i takes f[i] and b[i - 1]; cell 1 takes the last b.
    """

    backward_energies: Sequence[float]
    forward_energy: float = 0.01
    forgetting: float = 0.99

    f = Input(lambda self: Number[len(self.backward_energies)])
    b = Input(lambda self: Number[len(self.backward_energies)])
    f_out = Output(Number[...])
    b_out = Output(Number[...])
    rotation = Output(Rotation)
    energy = Output(Real, optional=True)

    def build(self, io: Ports) -> None:
        cells = []
        for i, energy in enumerate(self.backward_energies):
            kind = LatticeCell if i else ChainOneCell
            cell = kind(self.forgetting, self.forward_energy, energy, name=f"cell{i + 1}")
            cells.append(cell(f=io.f[i], b=io.b[i - 1]))
        io.f_out = [cell.f_out for cell in cells]
        io.b_out = [cell.b_out for cell in cells]
        io.rotation, io.energy = cells[0].rotation, cells[0].energy


class LatticeBlock(Block):
    """K stages of K cells: one more tap for each of K channels.

    `backward_energies` has a row for each stage. Each stage gives the ladder one rotation.
    """

    backward_energies: Sequence[Sequence[float]]
    forward_energy: float = 0.01
    forgetting: float = 0.99

    f = Input(lambda self: Number[len(self.backward_energies)])
    b = Input(lambda self: Number[len(self.backward_energies)])
    f_out = Output(Number[...])
    b_out = Output(Number[...])
    rotations = Output(Rotation[...])
    energies = Output(Real[...], optional=True)

    def __post_init__(self) -> None:
        if any(len(row) != len(self.backward_energies) for row in self.backward_energies):
            raise ParameterError("backward_energies must be square: K stages of K cells")

    def build(self, io: Ports) -> None:
        f, b, stages = io.f, io.b, []
        for number, row in enumerate(self.backward_energies, 1):
            stage = LatticeStage(row, self.forward_energy, self.forgetting, name=f"stage{number}")
            stages.append(stage(f=f, b=b))
            f, b = stages[-1].f_out, stages[-1].b_out
        io.f_out, io.b_out = f, b
        io.rotations = [stage.rotation for stage in stages]
        io.energies = [stage.energy for stage in stages]


class LadderSection(Block):
    """A ladder cell for each rotation of a lattice block, and each error in e.

    e holds the channels that have not merged yet, and then the error of d. g, e0 and `stored`
    go with that last error.
    """

    forgetting: float = 0.99

    e = Input(Number[...])
    rotations = Input(Rotation[...])
    g = Input(Real, default=1.0)
    e0 = Input(Number, default=0.0)
    energies = Input(default=1.0)
    e_out = Output(Number[...])
    g_out = Output(Real)
    e0_out = Output(Number, optional=True)
    stored = Output(Number[...], optional=True)

    def build(self, io: Ports) -> None:
        errors, g, e0, stored = list(io.e), io.g, io.e0, []
        for stage, rotation in enumerate(io.rotations):
            energy = io.energies[stage] if io.energies.type.length else io.energies
            for row, e in enumerate(errors):
                cell = LadderCell(self.forgetting, name=f"cell{stage + 1}_{row + 1}")
                if row == len(errors) - 1:
                    ports = cell(e, rotation, g, e0, energy)
                    g, e0 = ports.g_out, ports.e0_out
                    stored.append(ports.stored)
                else:
                    ports = cell(e, rotation, energy=energy)
                errors[row] = ports.e_out
        io.e_out, io.g_out, io.e0_out, io.stored = errors, g, e0, stored


class ChannelMerge(Block):
    """Moves the first `count` ladder errors into the lattice, each as a new chain with f = b."""

    count: int = 1

    f = Input(Number[...])
    b = Input(Number[...])
    e = Input(Number[...])
    f_out = Output(Number[...])
    b_out = Output(Number[...])
    e_out = Output(Number[...])

    def build(self, io: Ports) -> None:
        errors = list(io.e)
        if whole(self.count, "count") >= len(errors):
            raise GraphError(f"merging {self.count} of {len(errors)} errors leaves none for d")
        io.f_out = [*io.f, *errors[: self.count]]
        io.b_out = [*io.b, *errors[: self.count]]
        io.e_out = errors[self.count :]
