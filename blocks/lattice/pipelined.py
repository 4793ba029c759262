"""The stage, the block and the ladder of the lattice, with the cells of `sums.py`.

Each b carries its conversion factor γ. The ladder is given a regressor in place of a rotation.
"""

from __future__ import annotations

from rlsflow.blocks.lattice.stages import Ladder, Stage, StageSequence
from rlsflow.blocks.sums import PipelinedCell, RegressionCell
from rlsflow.graphs import Block, Input, Number, Output, Ports, Real, Signal


class PipelinedStage(Stage):
    """A `LatticeStage` of `PipelinedCell`. Its further ports are theirs, or the first one's."""

    gamma = Input(Real[...], optional=True)
    forgetting_now = Input(Real, optional=True)
    gamma_out = Output(Real[...])
    regressor = Output(Number[2])
    energy = Output(Real)
    conversion = Output(Real)

    _with_b, _for_ladder = ("gamma",), ("regressor", "energy", "conversion")

    def _cell(self, is_first: bool, energy: float, name: str) -> Block:
        return PipelinedCell(self.forgetting, self.forward_energy, energy, is_first, name=name)


class PipelinedBlock(StageSequence):
    """A `LatticeBlock` of `PipelinedStage`. `conversion` is that of the last stage."""

    gamma = Input(Real[...], optional=True)
    forgetting_now = Input(Real, optional=True)
    gamma_out = Output(Real[...])
    regressors = Output(Number[...])
    energies = Output(Real[...])
    conversion = Output(Real)

    def build(self, io: Ports) -> None:
        stages = self._stages(io, PipelinedStage)
        io.regressors = [x for stage in stages for x in stage.regressor]
        io.energies, io.conversion = [stage.energy for stage in stages], stages[-1].conversion


class PipelinedLadder(Ladder):
    """A `LadderSection` of `RegressionCell`. `regressors` has a pair for each of `energies`."""

    e = Input(Number[...])
    regressors = Input(Number[...])
    energies = Input(Real[...])
    e0 = Input(Number, default=0.0)
    forgetting_now = Input(Real, optional=True)
    e_out = Output(Number[...])
    e0_out = Output(Number, optional=True)
    stored = Output(Number[...], optional=True)

    def build(self, io: Ports) -> None:
        def cell(stage: int, name: str, e: Signal, **more: Signal) -> Ports:
            pair = [io.regressors[2 * stage], io.regressors[2 * stage + 1]]
            return RegressionCell(self.forgetting, name=name)(
                e, pair, io.energies[stage], **more, forgetting_now=io.forgetting_now
            )

        self._rungs(io, len(io.energies), cell, ("e0",))
