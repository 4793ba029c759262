"""What all adaptive filters share: their ports."""

from __future__ import annotations

from rlsflow.graphs import Block, Input, Number, Output
from rlsflow.graphs.limits import positive


class AdaptiveFilter(Block):
    """Predicts `d` from `u`. `prediction` does not depend on this sample's `d`."""

    u = Input(lambda self: Number[self.channels])
    d = Input(Number)
    prior_error = Output(Number)
    posterior_error = Output(Number)
    prediction = Output(Number, optional=True)

    @property
    def channels(self) -> int:
        return 1


def checked_memory(forgetting: object, delta: object) -> tuple[float, float]:
    return positive(forgetting, "forgetting", 1), positive(delta, "delta")
