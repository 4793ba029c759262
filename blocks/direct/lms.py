"""The cheap baselines: LMS and normalised LMS."""

from __future__ import annotations

from dataclasses import field, replace

from rlsflow.blocks.adaptive import DelayedUpdate, WeightUpdate, pass_on
from rlsflow.blocks.basics import Delay
from rlsflow.blocks.controls import control
from rlsflow.blocks.direct.regressor import DirectFilter
from rlsflow.graphs import Input, Ports, Real, Regressor, Signal, checked, concat, dot, floored
from rlsflow.graphs.limits import positive, whole

_MOST_DELAY = 1024


def _step(io: Ports, constant: float, most: float | None = None) -> float | Signal:
    """This sample's step. A run reports the first sample at which it is out of range."""
    if (now := control(io, "step_now")) is None:
        return constant
    is_valid = now >= 0 if most is None else (now >= 0) & (now <= most)
    fault = "is negative" if most is None else f"is outside [0, {most:g}]"
    return checked(now, is_valid, f"(step_now) {fault}").named("step")


class GradientFilter(DirectFilter):
    """The base of the two LMS filters.

    Args:
        delay: The update uses the error and the regressor of so many samples ago, from 0 to 1,024.
            Its hardware can then be pipelined, but it is stable only for a smaller step. A sample
            at which `adapt` is false is never used, and an update that falls due then is dropped.
    """

    delay: int = field(default=0, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        self.delay = whole(self.delay, "delay", 0, _MOST_DELAY)

    def speedups(self) -> list[dict[str, object]]:
        longer = range(self.delay + 1, _MOST_DELAY + 1)
        return [{"delay": longer}] if longer else []

    def _delayed_regressor(self, u: Signal, h: Signal) -> Signal:
        if not self.orders:
            return Delay(self.delay, name="delayed")(h).y
        lines = (Delay(self.delay, name=f"delayed{i + 1}")(x).y for i, x in enumerate(u))
        return self._regressor(concat(*lines))

    def _step_for(self, io: Ports, energy: Signal) -> float | Signal:
        """The step for a regressor of this energy."""
        raise NotImplementedError

    def build(self, io: Ports) -> None:
        h, adapt, initial = self._regressor(io.u), control(io, "adapt"), self.initial_weights
        used = self._delayed_regressor(io.u, h) if self.delay else h
        energy = dot(used, used.conj()).real
        step = self._step_for(io, energy)
        if self.delay:
            delayed = DelayedUpdate(self.delay, initial, name="update")
            update = delayed(h, io.d, used.conj(), step, adapt=adapt)
        else:
            at_once = WeightUpdate(initial=initial, name="update")
            update = at_once(
                h, io.d, gain=h.conj(), step=step, conversion=1 - step * energy, adapt=adapt
            )
        pass_on(io, update, "weights")


class Lms(GradientFilter):
    """The least-mean-squares filter: a cheap baseline, in O(M) a sample.

    With the regressor row h and the prior error e = d - h w, the weights move by

        w += step · h* e

    It is a `WeightUpdate` on delay lines or a basis. `Nlms` depends less on the input's level.

    Args:
        step: The step size, in 1 / signal power, above 0. For stability keep it well under
            2 / (M · the input's power). The default suits signals of about ±1.

    Inputs:
        step_now: The step size at this sample, at least 0, in place of `step`. Optional.

    Examples:
        >>> import numpy as np
        >>> import rlsflow as rf
        >>> u = np.random.default_rng(0).standard_normal(500)
        >>> d = np.convolve(u, [1, 0.5, -0.25])[:500]
        >>> run = rf.simulate(rf.blocks.Lms(3, step=0.05), {"u": u, "d": d}, outputs=["weights"])
        >>> run["weights"][-1].round(2).tolist()
        [1.0, 0.5, -0.25]
    """

    step: float = 0.01

    step_now = Input(Real, default=lambda self: self.step, optional=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        self.step = positive(self.step, "step")

    def _step_for(self, io: Ports, energy: Signal) -> float | Signal:
        return _step(io, self.step)


class Nlms(GradientFilter):
    """The normalised LMS filter: a cheap baseline, in O(M) and one division a sample.

    With the regressor row h and the prior error e = d - h w, the weights move by

        w += step · h* e / (δ + |h|²)

    It is a `WeightUpdate` on delay lines or a basis.

    Args:
        step: The step size, without unit, in (0, 2]. About 1 converges fastest, and a smaller one
            leaves less noise in the weights.
        delta: δ, which bounds the step when the input is quiet. In signal power: above 0, and well
            under the input's power.

    Inputs:
        step_now: The step size at this sample, from 0 to 2, in place of `step`. Optional.

    Examples:
        >>> import numpy as np
        >>> import rlsflow as rf
        >>> u = np.random.default_rng(0).standard_normal(500)
        >>> d = np.convolve(u, [1, 0.5, -0.25])[:500]
        >>> run = rf.simulate(rf.blocks.Nlms(3), {"u": u, "d": d}, outputs=["weights"])
        >>> run["weights"][-1].round(2).tolist()
        [1.0, 0.5, -0.25]
    """

    step: float = 0.5
    delta: float = 0.01

    step_now = Input(Real, default=lambda self: self.step, optional=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        self.step, self.delta = positive(self.step, "step", 2), positive(self.delta, "delta")

    def _declared_rows(self) -> Regressor:
        return replace(super()._declared_rows(), delta=self._checked_delta(self.delta))

    def _step_for(self, io: Ports, energy: Signal) -> Signal:
        return _step(io, self.step, 2) / floored(self.delta + energy)
