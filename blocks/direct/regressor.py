"""The base of the filters that take their regressor as it comes."""

from __future__ import annotations

from dataclasses import field

from rlsflow.blocks.adaptive import WeightedFilter, checked_memory
from rlsflow.blocks.basics import TappedDelayLine
from rlsflow.blocks.orthonormal.basis import KautzBasis, OrthonormalBasis
from rlsflow.blocks.parameters import pole_pairs, start_energy
from rlsflow.graphs import Signal, concat
from rlsflow.graphs.limits import within

MAX_SQUARE = 1024


class DirectFilter(WeightedFilter):
    """With `kautz`, conjugate pairs of poles give a real regressor for real data."""

    kautz: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.kautz:
            pole_pairs(tuple(self.poles) or (0,))

    def _regressor(self, u: Signal) -> Signal:
        """The taps of channel after channel, newest first; or the outputs of the basis."""
        if self.poles:
            return (KautzBasis if self.kautz else OrthonormalBasis)(self.poles, name="basis")(
                u[0]
            ).h
        lines = [
            TappedDelayLine(n, name=f"line{i + 1}")(u[i]).taps for i, n in enumerate(self.orders)
        ]
        return concat(*lines) if len(lines) > 1 else lines[0]


class SquareFilter(DirectFilter):
    """An RLS filter that holds a whole M × M matrix."""

    forgetting: float = 0.99
    delta: float = 0.01

    def __post_init__(self) -> None:
        super().__post_init__()
        self.forgetting, self.delta = checked_memory(self.forgetting, self.delta)
        within(self.size, MAX_SQUARE, f"weights of {type(self).__name__}")
        self._start()

    def _start(self) -> list[float]:
        """The diagonal of the starting correlation matrix."""
        lags = [lag for order in self.orders for lag in range(order)]
        taps = [start_energy(self.delta, self.forgetting, lag) for lag in lags]
        return taps or [self.delta] * self.size
