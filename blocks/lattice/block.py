"""The block lattice (QR-MLSL(K), after Yang), reconstructed from Gomes and Barroso's outline."""

from __future__ import annotations

from collections.abc import Sequence

from rlsflow.blocks.adaptive import pass_on
from rlsflow.blocks.basics import Delay
from rlsflow.blocks.lattice.cells import ErrorScaling
from rlsflow.blocks.lattice.layout import Lattice
from rlsflow.blocks.lattice.stages import LadderSection
from rlsflow.blocks.triangle import Triangle
from rlsflow.graphs import Block, Input, Number, Output, Ports, Rotation, concat
from rlsflow.graphs.signals import SignalLike


class BlockStage(Block):
    """A forward and a backward triangle of size K. f carries all channels, and b the K merged.

    `joining` more channels enter b here.
    """

    backward_energies: Sequence[float]
    forward_energy: float = 0.01
    forgetting: float = 0.99
    joining: int = 0

    f = Input(Number[...])
    b = Input(lambda self: Number[len(self.backward_energies)])
    f_out = Output(Number[...])
    b_out = Output(Number[...])
    rotations = Output(Rotation[...])

    def build(self, io: Ports) -> None:
        f, size, lam = list(io.f), len(io.b), self.forgetting
        forward = Triangle([self.forward_energy] * size, lam, name="forward")(f[:size])
        backward = Triangle(self.backward_energies, lam, name="backward")(io.b)
        last_b = Delay(name="last_b")(io.b).y
        last_rotations = Delay(name="last_rotations")(backward.rotations)
        b = [*last_b, *f[size : size + self.joining]]
        io.b_out = LadderSection(lam, name="update_b")(b, forward.rotations).e_out
        io.f_out = LadderSection(lam, name="update_f")(f, last_rotations).e_out
        io.rotations = backward.rotations


class BlockLattice(Lattice):
    """The same filter as `MultichannelLattice` from small triangles: fewer G and more R."""

    def build(self, io: Ports) -> None:
        blocks = self._ages()
        channels = self._ranked(io.u)
        f, b = concat(*channels), concat(*channels[: len(blocks[0])])
        carried: dict[str, SignalLike] = {"e": io.d}
        for number, (ages, after) in enumerate(
            zip(blocks, blocks[1:] + blocks[-1:], strict=True), 1
        ):
            energies = [self._energy(age) for age in ages], self._energy(0)
            joining = len(after) - len(ages)
            stage = BlockStage(*energies, self.forgetting, joining, name=f"block{number}")(f, b)
            ladder = LadderSection(self.forgetting, name=f"ladder{number}")(
                rotations=stage.rotations, **carried
            )
            f, b = stage.f_out, stage.b_out
            carried = {"e": ladder.e_out[0], "g": ladder.g_out, "e0": ladder.e0_out}
        pass_on(io, ErrorScaling(name="errors")(**carried))
