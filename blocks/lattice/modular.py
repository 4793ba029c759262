"""The modular multichannel QR lattice (MQR) of Gomes and Barroso."""

from __future__ import annotations

from rlsflow.blocks.adaptive import pass_on
from rlsflow.blocks.lattice.cells import ErrorScaling
from rlsflow.blocks.lattice.layout import Lattice
from rlsflow.blocks.lattice.stages import ChannelMerge, LadderSection, LatticeBlock
from rlsflow.graphs import Ports, concat
from rlsflow.graphs.signals import SignalLike


class MultichannelLattice(Lattice):
    """RLS over tapped delay lines of any `orders`, from Givens rotations alone."""

    def build(self, io: Ports) -> None:
        blocks = self._ages()
        channels = self._ranked(io.u)
        f = b = concat(*channels[: len(blocks[0])])
        e = concat(*channels[len(f) :], io.d)
        carried: dict[str, SignalLike] = {}
        for number, ages in enumerate(blocks, 1):
            if len(ages) > len(f):
                merge = ChannelMerge(len(ages) - len(f), name=f"merge{number}")(f=f, b=b, e=e)
                f, b, e = merge.f_out, merge.b_out, merge.e_out
            energies = self._backward_energies(ages), self._energy(0)
            block = LatticeBlock(*energies, self.forgetting, name=f"block{number}")(f=f, b=b)
            ladder = LadderSection(self.forgetting, name=f"ladder{number}")(
                e=e, rotations=block.rotations, energies=block.energies, **carried
            )
            f, b, e = block.f_out, block.b_out, ladder.e_out
            carried = {"g": ladder.g_out, "e0": ladder.e0_out}
        pass_on(io, ErrorScaling(name="errors")(e=e[0], **carried))
