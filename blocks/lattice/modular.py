"""The modular multichannel QR lattice (MQR) of Gomes and Barroso."""

from __future__ import annotations

from dataclasses import field

from rlsflow.blocks.controls import fade_now, forgetting_now
from rlsflow.blocks.lattice.cells import ErrorScaling
from rlsflow.blocks.lattice.layout import Errors, Lattice
from rlsflow.blocks.lattice.pipelined import PipelinedBlock, PipelinedLadder
from rlsflow.blocks.lattice.stages import ChannelMerge, LadderSection, LatticeBlock
from rlsflow.blocks.lattice.weights import Factor, Inner, Network, Stored, through_chains
from rlsflow.blocks.sums import pipelining
from rlsflow.graphs import Ports, Signal, concat
from rlsflow.graphs.signals import SignalLike


class MultichannelLattice(Lattice):
    """RLS over tapped delay lines of any `orders`, from Givens rotations alone.

    This is the modular QR lattice of J. Gomes and V. Barroso, "Array-Based QR-RLS Multichannel
    Lattice Filtering". With the row h(n) of all M taps of the L channels, which is 0 before sample
    0, its errors are those of the weights that minimise

        λ^(n+1) w* R0 w + Σ λ^(n-k) |d(k) - h(k) w|²,  where `delta` sets R0

    It forms those weights only if they are asked for. It costs O(M L) rotations a sample,
    survives silence and dead channels, and suits hardware: its words can be short, and its loop
    does not grow with M.

    For each tap of the longest channel it has a `LatticeBlock` and a `LadderSection`. Shorter
    channels join through a `ChannelMerge`, longest first, and `ErrorScaling` gives the errors.

    Its reflection coefficients `kf`, `kb` and `k` can be asked for by paths like
    `block2/stage1/cell1/kf` and `ladder2/cell1_1/k`, where the numbers count from 1. Their signs
    are those of

        f' = f + kf* b,  b' = b + kb* f,  e' = e - k* b

    Args:
        pipelined: Whether to build the same filter from leaky sums, in place of rotations. For
            λ = 1 - 2^-k its hardware then takes one sample per clock.

    Examples:
        Two channels, of 3 taps and 1, model d exactly:

        >>> import numpy as np
        >>> import rlsflow as rf
        >>> u = np.random.default_rng(0).standard_normal((500, 2))
        >>> d = np.convolve(u[:, 0], [1, 0.5, -0.25])[:500] + 2 * u[:, 1]
        >>> run = rf.simulate(rf.blocks.MultichannelLattice([3, 1]), {"u": u, "d": d})
        >>> bool(abs(run["prior_error"][-100:]).max() < 1e-3)
        True

        The first reflection coefficient of an input with a pole at 0.8:

        >>> x, path = 0.8 ** np.arange(100), "block1/stage1/cell1/kf"
        >>> lattice = rf.blocks.MultichannelLattice(2, forgetting=1, delta=1e-6)
        >>> round(float(rf.simulate(lattice, {"u": x, "d": x}, outputs=[path])[path][-1]), 2)
        -0.8
    """

    pipelined: bool = field(default=False, kw_only=True)

    def speedups(self) -> list[dict[str, object]]:
        return pipelining(self.forgetting, self.pipelined)

    def _lattice_errors(self, io: Ports, d: Signal) -> Errors:
        return self._by_sums(io, d) if self.pipelined else self._by_rotations(io, d)

    def _by_rotations(self, io: Ports, d: Signal) -> Errors:
        lam, fade, carried = self.forgetting, fade_now(io), dict[str, Signal]()
        f, b, e = self._entering(io, d)
        for number, ages in enumerate(self._ages(), 1):
            f, b, e = _merged(len(ages), number, f, b, e)
            start = self._backward_energies(ages), self._energy(0)
            block = LatticeBlock(*start, lam, name=f"block{number}")(f, b, fade=fade)
            ladder = LadderSection(lam, name=f"ladder{number}")(
                e, block.rotations, energies=block.energies, fade=fade, **carried
            )
            f, b, e = block.f_out, block.b_out, ladder.e_out
            carried = {"g": ladder.g_out, "e0": ladder.e0_out}
        errors = ErrorScaling(name="errors")(e[0], **carried)
        return errors.prior_error, errors.posterior_error, errors.prediction

    def _by_sums(self, io: Ports, d: Signal) -> Errors:
        lam, now, carried = self.forgetting, forgetting_now(io), dict[str, Signal]()
        f, b, e = self._entering(io, d)
        gammas: list[SignalLike] = []  # the conversion factors of b
        gamma: SignalLike = 1.0  # that of e, which a chain takes along when it merges
        for number, ages in enumerate(self._ages(), 1):
            f, b, e = _merged(len(ages), number, f, b, e)
            start = self._backward_energies(ages), self._energy(0)
            of_b = concat(*gammas, *[gamma] * (len(f) - len(gammas))) if gammas else None
            block = PipelinedBlock(*start, lam, name=f"block{number}")(
                f, b, gamma=of_b, forgetting_now=now
            )
            ladder = PipelinedLadder(lam, name=f"ladder{number}")(
                e, block.regressors, block.energies, forgetting_now=now, **carried
            )
            f, b, e = block.f_out, block.b_out, ladder.e_out
            gammas, gamma, carried = [*block.gamma_out], block.conversion, {"e0": ladder.e0_out}
        return e[0], gamma * e[0], -carried["e0"]

    def _entering(self, io: Ports, d: Signal) -> tuple[Signal, Signal, Signal]:
        """f and b, which are the longest channels; and e, which is the others and then d."""
        channels = self._ranked(io.u)
        f = concat(*channels[: self._sizes()[0]])
        return f, f, concat(*channels[len(f) :], d)

    def _prior_after(self, ladder: str, inner: Inner) -> Signal:
        return (
            inner[f"{ladder}/e_out"][-1] if self.pipelined else super()._prior_after(ladder, inner)
        )

    def _left_of_d(self, network: Network, errors: list[int]) -> int:
        def cell(block: int, stage: int, place: int) -> tuple[Factor, Factor]:
            at = f"block{block}/stage{stage}/cell{place}/"
            if self.pipelined:
                return (Stored(at + "cf"),), (Stored(at + "cb", conjugate=True),)
            forward = Stored(at + "pf"), Stored(at + "B", place == 1)
            return forward, (Stored(at + "pb"), Stored(at + "F"))

        def rung(block: int, stage: int, place: int) -> Factor:
            at = f"ladder{block}/cell{stage}_{place}/"
            if self.pipelined:
                return (Stored(at + "c"),)
            return Stored(at + "p"), Stored(f"block{block}/stage{stage}/cell1/B")

        return through_chains(network, errors, self._sizes(), cell, rung)


def _merged(
    chains: int, number: int, f: Signal, b: Signal, e: Signal
) -> tuple[Signal, Signal, Signal]:
    """f, b and e for the block of this number, which has so many chains."""
    if chains == len(f):
        return f, b, e
    merge = ChannelMerge(chains - len(f), name=f"merge{number}")(f=f, b=b, e=e)
    return merge.f_out, merge.b_out, merge.e_out
