"""QR-RLS on a triangular array."""

from __future__ import annotations

from rlsflow.blocks.adaptive import pass_on
from rlsflow.blocks.direct.regressor import SquareFilter
from rlsflow.blocks.lattice.cells import ErrorScaling
from rlsflow.blocks.lattice.stages import LadderSection
from rlsflow.blocks.triangle import BackSubstitution, Triangle
from rlsflow.graphs import Ports


class QrRls(SquareFilter):
    """RLS on any regressor from rotations alone, in O(M²). `weights` cost extra, if asked for."""

    def build(self, io: Ports) -> None:
        triangle = Triangle(self._start(), self.forgetting, name="triangle")(self._regressor(io.u))
        column = LadderSection(self.forgetting, name="column")(io.d, triangle.rotations)
        pass_on(io, ErrorScaling(name="errors")(column.e_out[0], column.g_out, column.e0_out))
        io.weights = BackSubstitution(name="solve")(triangle.stored, column.stored)
