"""What the adaptive filters share: their ports, their regressor and the update of weights."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import field

from rlsflow.blocks.parameters import checked_orders, checked_poles, is_given
from rlsflow.graphs import (
    Block,
    Bool,
    Input,
    Number,
    Output,
    Ports,
    Real,
    Signal,
    State,
    checked,
    dot,
    select,
)
from rlsflow.graphs.errors import ParameterError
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


class WeightedFilter(AdaptiveFilter):
    """A filter on tapped delay lines of `orders`, or on an orthonormal basis with `poles`.

    `weights` are those in use at a sample: prediction = sum(weights · regressor).
    """

    orders: Sequence[int] = ()
    poles: Sequence[complex] = field(default=(), kw_only=True)

    weights = Output(Number[...], optional=True)

    def __post_init__(self) -> None:
        has_orders, has_poles = is_given(self.orders), is_given(self.poles)
        if has_orders == has_poles:
            raise ParameterError(f"{type(self).__name__} needs either orders or poles")
        self.orders = checked_orders(self.orders) if has_orders else ()
        self.poles = checked_poles(self.poles) if has_poles else ()

    @property
    def channels(self) -> int:
        return len(self.orders) or 1

    @property
    def size(self) -> int:
        """The number of weights."""
        return sum(self.orders) or len(self.poles)


class WeightUpdate(Block):
    """e = d - h w, then w += gain · step · e. The posterior error is conversion · e.

    After a sample with `replace`, w is `replacement` instead.
    """

    h = Input(Number[...])
    d = Input(Number)
    gain = Input(Number[...])
    step = Input(Real)
    conversion = Input(Real)
    replace = Input(Bool, default=False)
    replacement = Input(default=0)
    prior_error = Output(Number)
    posterior_error = Output(Number)
    prediction = Output(Number, optional=True)
    weights = Output(Number[...], optional=True)

    def build(self, io: Ports) -> None:
        io.weights = w = State(io.number[len(io.h)], name="w")
        io.prediction = dot(io.h, w)
        io.prior_error = io.d - io.prediction
        io.posterior_error = io.conversion * io.prior_error
        w.next = select(io.replace, io.replacement, w + io.gain * (io.step * io.prior_error))


def pass_on(io: Ports, source: Ports, *more: str) -> None:
    """Drive a filter's errors, its prediction and `more` from the like-named ports of `source`."""
    for name in ("prior_error", "posterior_error", "prediction", *more):
        setattr(io, name, getattr(source, name))


def is_conversion_factor(gamma: Signal, tolerance: float = 1e-4) -> Signal:
    """Whether γ is in (0, 1], as it always is in exact arithmetic."""
    return (gamma > 0) & (gamma <= 1 + tolerance)


def watched(gamma: Signal) -> Signal:
    """γ, with a run reporting the first sample at which it leaves (0, 1]."""
    return checked(gamma, is_conversion_factor(gamma), "loses its conversion factor")


def checked_memory(forgetting: object, delta: object) -> tuple[float, float]:
    return positive(forgetting, "forgetting", 1), positive(delta, "delta")
