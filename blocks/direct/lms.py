"""The cheap baselines: LMS and normalised LMS."""

from __future__ import annotations

from rlsflow.blocks.adaptive import WeightUpdate, pass_on
from rlsflow.blocks.direct.regressor import DirectFilter
from rlsflow.graphs import Ports, dot, floored
from rlsflow.graphs.limits import positive


class Lms(DirectFilter):
    """w += step · h* e."""

    step: float = 0.01

    def __post_init__(self) -> None:
        super().__post_init__()
        self.step = positive(self.step, "step")

    def build(self, io: Ports) -> None:
        h = self._regressor(io.u)
        conversion = 1 - self.step * dot(h, h.conj()).real
        update = WeightUpdate(name="update")(h, io.d, h.conj(), self.step, conversion)
        pass_on(io, update, "weights")


class Nlms(DirectFilter):
    """w += step · h* e / (δ + |h|²)."""

    step: float = 0.5
    delta: float = 0.01

    def __post_init__(self) -> None:
        super().__post_init__()
        self.step, self.delta = positive(self.step, "step", 2), positive(self.delta, "delta")

    def build(self, io: Ports) -> None:
        h = self._regressor(io.u)
        energy = dot(h, h.conj()).real
        step = self.step / floored(self.delta + energy)
        update = WeightUpdate(name="update")(h, io.d, h.conj(), step, 1 - step * energy)
        pass_on(io, update, "weights")
