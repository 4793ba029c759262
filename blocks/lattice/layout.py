"""The shape that all three lattices take from their orders, and their exact start."""

from __future__ import annotations

from collections.abc import Sequence

from rlsflow.blocks.adaptive import AdaptiveFilter, checked_memory
from rlsflow.blocks.parameters import checked_orders, start_energy
from rlsflow.graphs import Signal
from rlsflow.graphs.limits import one_of, within

MAX_CELLS = 25_000


class Lattice(AdaptiveFilter):
    """The base of the three lattices, which have one block for each tap of the longest channel.

    Channels join the lattice longest first, so that all end in the last block.

    Args:
        orders: The length of each channel's delay line, in taps, each at least 1. A bare number is
            one channel. Their sum, times one more than the number of channels, is at most 25,000.
        forgetting: λ, the factor by which the past fades each sample, in (0, 1]. The memory
            is 1 / (1 - λ) samples.
        delta: δ, the starting energy, in signal power: above 0, and well under the input's power.
        start: "exact" is regularised least squares from sample 0, as `Rls` and `QrRls` are: R0 is
            diagonal, with δ λ^(-2-k) for a tap at lag k. "plain" starts every energy at δ instead.
    """

    orders: Sequence[int]
    forgetting: float = 0.99
    delta: float = 0.01
    start: str = "exact"

    def __post_init__(self) -> None:
        self.orders = checked_orders(self.orders)
        self.forgetting, self.delta = checked_memory(self.forgetting, self.delta)
        one_of(self.start, "start", ("exact", "plain"))
        # A block of size K has K² lattice cells and K (L + 1 - K) ladder cells.
        within(sum(self.orders) * (self.channels + 1), MAX_CELLS, "lattice and ladder cells")
        self._energy(max(self.orders))

    @property
    def channels(self) -> int:
        """The number of input channels: one for each order."""
        return len(self.orders)

    def _ranked(self, u: Signal) -> list[Signal]:
        return [u[i] for i in sorted(range(self.channels), key=lambda i: -self.orders[i])]

    def _ages(self) -> list[list[int]]:
        """By block and chain: the number of earlier blocks that hold the chain."""
        orders = sorted(self.orders, reverse=True)
        return [
            [order - left for order in orders if order >= left] for left in range(orders[0], 0, -1)
        ]

    def _energy(self, lag: int) -> float:
        return (
            start_energy(self.delta, self.forgetting, lag) if self.start == "exact" else self.delta
        )

    def _backward_energies(self, ages: list[int]) -> list[list[float]]:
        """By stage and cell. The b of a cell has come round from chain i - stage - 1."""
        size = len(ages)
        return [
            [
                self._energy(ages[(i - stage - 1) % size] + ((i - 1) % size < stage))
                for i in range(size)
            ]
            for stage in range(size)
        ]
