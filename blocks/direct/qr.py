"""QR-RLS on a triangular array."""

from __future__ import annotations

from dataclasses import field

from rlsflow.blocks.adaptive import plus
from rlsflow.blocks.controls import control, fade_now, forgetting_now, unless_held
from rlsflow.blocks.direct.regressor import SquareFilter
from rlsflow.blocks.lattice.cells import ErrorScaling
from rlsflow.blocks.lattice.layout import Errors
from rlsflow.blocks.lattice.pipelined import PipelinedLadder
from rlsflow.blocks.lattice.stages import LadderSection
from rlsflow.blocks.sums import pipelining
from rlsflow.blocks.triangle import BackSubstitution, PipelinedTriangle, Triangle
from rlsflow.graphs import Ports, Signal, constant, controlled, dot

_Parts = tuple[Ports, Ports, Errors]  # the triangle, the column for d, and what they give


class QrRls(SquareFilter):
    """RLS on any regressor from rotations alone, in O(M²): the reference for any basis.

    With the regressor row h(n), which is 0 before sample 0, its M weights minimise

        λ^(n+1) w* R0 w + Σ λ^(n-k) |d(k) - h(k) w|²,  where `delta` sets R0

    It survives silence and dead channels. A sample takes M G and M (M + 1) / 2 R, and M is at
    most 1,024. A `Triangle`, of `BoundaryCell` and `InternalCells`, finds the rotations; a
    `LadderSection` applies them to d; and `ErrorScaling` gives the errors. `weights` cost a
    `BackSubstitution` extra, if asked for. With `initial_weights` w0 it runs on d - h w0, which
    takes M more multiplications.

    Args:
        pipelined: Whether to build the same filter from leaky sums, in place of rotations. For
            λ = 1 - 2^-k its hardware then takes one sample per clock.

    Examples:
        >>> import numpy as np
        >>> import rlsflow as rf
        >>> u = np.random.default_rng(0).standard_normal(500)
        >>> d = np.convolve(u, [1, 0.5, -0.25])[:500]
        >>> run = rf.simulate(rf.blocks.QrRls(3), {"u": u, "d": d}, outputs=["weights"])
        >>> run["weights"][-1].round(2).tolist()
        [1.0, 0.5, -0.25]

        On a Laguerre basis, two weights model an infinite response:

        >>> poles = rf.blocks.laguerre_poles(0.5, 2)
        >>> d = np.convolve(u, 0.5 ** np.arange(50))[:500]
        >>> run = rf.simulate(rf.blocks.QrRls(poles=poles), {"u": u, "d": d}, outputs=["weights"])
        >>> rf.blocks.impulse_response(poles, run["weights"][-1], 4).round(3).tolist()
        [1.0, 0.5, 0.25, 0.125]
    """

    pipelined: bool = field(default=False, kw_only=True)

    def speedups(self) -> list[dict[str, object]]:
        return pipelining(self.forgetting, self.pipelined)

    def build(self, io: Ports) -> None:
        h, adapt = self._regressor(io.u), control(io, "adapt")
        start = constant(self.initial_weights) if self.initial_weights else None
        known = None if start is None else dot(h, start)
        form = self._by_sums if self.pipelined else self._by_rotations
        array, column, errors = form(io, h, io.d if known is None else io.d - known, adapt)
        prior, posterior, prediction = errors
        io.prior_error, io.posterior_error = prior, unless_held(adapt, posterior, prior)
        io.prediction = plus(prediction, known)
        solve = BackSubstitution(self.pipelined, name="solve")
        io.weights = plus(solve(array.stored, column.stored).weights, start)

    def _by_rotations(self, io: Ports, h: Signal, d: Signal, adapt: Signal | None) -> _Parts:
        lam, fade = self.forgetting, fade_now(io)
        with controlled(enable=adapt):
            array = Triangle(self._start(), lam, name="triangle")(h, fade=fade)
            column = LadderSection(lam, name="column")(d, array.rotations, fade=fade)
        errors = ErrorScaling(name="errors")(column.e_out[0], column.g_out, column.e0_out)
        return array, column, (errors.prior_error, errors.posterior_error, errors.prediction)

    def _by_sums(self, io: Ports, h: Signal, d: Signal, adapt: Signal | None) -> _Parts:
        lam, now = self.forgetting, forgetting_now(io)
        with controlled(enable=adapt):
            array = PipelinedTriangle(self._start(), lam, name="triangle")(h, forgetting_now=now)
            column = PipelinedLadder(lam, name="column")(
                d, array.regressors, array.energies_out, forgetting_now=now
            )
        e = column.e_out[0]
        return array, column, (e, array.conversion * e, -column.e0_out)
