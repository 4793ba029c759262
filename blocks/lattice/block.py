"""The block lattice (QR-MLSL(K), after Yang), reconstructed from Gomes and Barroso's outline."""

from __future__ import annotations

from collections.abc import Sequence

from rlsflow.blocks.basics import Delay
from rlsflow.blocks.controls import fade_now
from rlsflow.blocks.lattice.cells import ErrorScaling
from rlsflow.blocks.lattice.layout import Errors, Lattice
from rlsflow.blocks.lattice.stages import LadderSection
from rlsflow.blocks.lattice.weights import Network, through_triangles
from rlsflow.blocks.triangle import Triangle
from rlsflow.graphs import Block, Input, Number, Output, Ports, Real, Rotation, Signal, concat
from rlsflow.graphs.signals import SignalLike


class BlockStage(Block):
    """One block of a `BlockLattice`: two triangles of size K, and two ladder sections.

    The rotations of the forward `Triangle`, on the first K of f, update last sample's b. Those of
    the backward one, on b, update f a sample later. Each update is a `LadderSection`.

    Args:
        backward_energies: The starting energy of each value of b, in signal power, each above 0.
            Their number is K, the number of channels that have merged.
        forward_energy: The starting energy of each row of the forward triangle, in signal power,
            above 0.
        forgetting: λ, the factor by which the past fades each sample, in (0, 1].
        joining: The number of further channels that enter b here, from 0 to L - K. They are the
            values of f after the first K.

    Inputs:
        f: The forward errors of all L channels, the K merged ones first: a real or complex vector.
        b: The backward errors of the merged channels, a real or complex vector of K values.
        fade: √λ at this sample, a real scalar, in place of the root of `forgetting`. Optional.

    Outputs:
        f_out: The forward errors for the next block, L values.
        b_out: The backward errors for the next block, K + `joining` values.
        rotations: The backward triangle's vector of K Rotations, for the `LadderSection` of d.
    """

    backward_energies: Sequence[float]
    forward_energy: float = 0.01
    forgetting: float = 0.99
    joining: int = 0

    f = Input(Number[...])
    b = Input(lambda self: Number[len(self.backward_energies)])
    fade = Input(Real, optional=True)
    f_out = Output(Number[...])
    b_out = Output(Number[...])
    rotations = Output(Rotation[...])

    def build(self, io: Ports) -> None:
        f, size, lam = list(io.f), len(io.b), self.forgetting
        forward = Triangle([self.forward_energy] * size, lam, name="forward")(
            f[:size], fade=io.fade
        )
        backward = Triangle(self.backward_energies, lam, name="backward")(io.b, fade=io.fade)
        last_b = Delay(name="last_b")(io.b).y
        last_rotations = Delay(name="last_rotations")(backward.rotations)
        b = [*last_b, *f[size : size + self.joining]]
        io.b_out = LadderSection(lam, name="update_b")(b, forward.rotations, fade=io.fade).e_out
        io.f_out = LadderSection(lam, name="update_f")(f, last_rotations, fade=io.fade).e_out
        io.rotations = backward.rotations


class BlockLattice(Lattice):
    """The same filter as `MultichannelLattice` from small triangles: fewer G and more R.

    With the row h(n) of all the taps, which is 0 before sample 0, its errors are those of the
    weights that minimise

        λ^(n+1) w* R0 w + Σ λ^(n-k) |d(k) - h(k) w|²,  where `delta` sets R0

    It forms those weights only if they are asked for. It survives silence and dead channels, and
    suits hardware in which G is costly. The saving needs more than one channel.

    For each tap of the longest channel it has a `BlockStage` and a `LadderSection`, and
    `ErrorScaling` gives the errors. It is reconstructed from the outline of QR-MLSL(K) in J. Gomes
    and V. Barroso, "Array-Based QR-RLS Multichannel Lattice Filtering".

    Examples:
        >>> import numpy as np
        >>> import rlsflow as rf
        >>> u = np.random.default_rng(0).standard_normal((200, 2))
        >>> signals = {"u": u, "d": np.convolve(u[:, 0], [1, 0.5, -0.25])[:200] + 2 * u[:, 1]}
        >>> block = rf.simulate(rf.blocks.BlockLattice([3, 1]), signals)
        >>> modular = rf.simulate(rf.blocks.MultichannelLattice([3, 1]), signals)
        >>> np.allclose(block["prior_error"], modular["prior_error"])
        True
    """

    def _lattice_errors(self, io: Ports, d: Signal) -> Errors:
        blocks, fade = self._ages(), fade_now(io)
        channels = self._ranked(io.u)
        f, b = concat(*channels), concat(*channels[: len(blocks[0])])
        carried: dict[str, SignalLike] = {"e": d}
        for number, (ages, after) in enumerate(
            zip(blocks, blocks[1:] + blocks[-1:], strict=True), 1
        ):
            energies = [self._energy(age) for age in ages], self._energy(0)
            joining = len(after) - len(ages)
            stage = BlockStage(*energies, self.forgetting, joining, name=f"block{number}")(
                f, b, fade=fade
            )
            ladder = LadderSection(self.forgetting, name=f"ladder{number}")(
                rotations=stage.rotations, fade=fade, **carried
            )
            f, b = stage.f_out, stage.b_out
            carried = {"e": ladder.e_out[0], "g": ladder.g_out, "e0": ladder.e0_out}
        errors = ErrorScaling(name="errors")(**carried)
        return errors.prior_error, errors.posterior_error, errors.prediction

    def _left_of_d(self, network: Network, errors: list[int]) -> int:
        return through_triangles(network, errors, self._sizes())
