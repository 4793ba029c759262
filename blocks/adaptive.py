"""What the adaptive filters share: their ports, their regressor and the update of weights."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import field
from typing import ClassVar

from rlsflow.blocks.basics import Delay
from rlsflow.blocks.controls import control, unless_held
from rlsflow.blocks.parameters import checked_orders, checked_poles, checked_weights, is_given
from rlsflow.graphs import (
    Block,
    Bool,
    Complex,
    Input,
    Number,
    Output,
    Ports,
    Real,
    Regressor,
    Signal,
    State,
    checked,
    controlled,
    dot,
    select,
)
from rlsflow.graphs.errors import ParameterError
from rlsflow.graphs.limits import positive
from rlsflow.graphs.signals import known_bool
from rlsflow.graphs.types import Type, widest


class AdaptiveFilter(Block):
    """The base of every whole filter: it predicts `d` from `u`.

    A subclass forms a regressor row h(n) from `u`, and has weights w(n) once it has seen d(n).

    Args:
        initial_weights: The M weights to start from, laid out as `weights`; by default 0. A `reset`
            goes back to them, and `delta` draws the weights towards them. Complex ones make the
            filter complex.

    Inputs:
        u: The input, a real or complex vector with one value for each channel. Its array has the
            shape (samples, channels), or (samples,) for one channel.
        d: The desired signal, a real or complex scalar.
        adapt: A Bool. While it is false the weights stay, and both errors are d - `prediction`.
            Optional.
        reset: A Bool. After a sample at which it is true the filter is as new, with its delay
            lines. Optional.

    Outputs:
        prior_error: d(n) - h(n) w(n - 1), the error before this sample's update. A scalar.
        posterior_error: d(n) - h(n) w(n), the error after it. A scalar.
        prediction: h(n) w(n - 1), a scalar. It does not depend on this sample's `d`, so it can
            drive a slicer that makes `d`. Optional.
    """

    initial_weights: Sequence[complex] = field(default=(), kw_only=True)

    u = Input(lambda self: Number[self.channels], regressor=lambda self: self._declared_rows())
    d = Input(Number, role="desired")
    adapt = Input(Bool, default=True, optional=True, role="adapt")
    reset = Input(Bool, default=False, optional=True, role="reset")
    prior_error = Output(Number, role="error")
    posterior_error = Output(Number, role="error")
    prediction = Output(Number, optional=True)

    @property
    def channels(self) -> int:
        """The number of input channels, which is the length of `u`."""
        return 1

    def _declared_rows(self) -> Regressor | None:
        return None

    def _checked_delta(self, delta: float) -> float | None:
        """δ, unless it has been raised on purpose, to trust the initial weights for longer."""
        return None if self.initial_weights and delta > 0.01 else delta

    def _build_instance(self, io: Ports) -> None:
        with controlled(reset=control(io, "reset")):
            self.build(io)


class WeightedFilter(AdaptiveFilter):
    """A filter on tapped delay lines of `orders`, or on an orthonormal basis with `poles`.

    Args:
        orders: The length of each channel's delay line, in taps, each at least 1. A bare number is
            one channel. Give either this or `poles`.
        poles: The poles of an orthonormal basis on one channel, one for each weight, all inside
            the unit circle. See `laguerre_poles` and `kautz_poles`. Complex poles make the filter
            complex, unless it takes them in pairs as a Kautz basis.

    Outputs:
        weights: w(n - 1), the M weights in use at this sample, so that prediction = sum(weights ·
            regressor). Channel after channel, newest tap first; or in the order of the poles.
            Optional.
    """

    orders: Sequence[int] = ()
    poles: Sequence[complex] = field(default=(), kw_only=True)

    weights = Output(Number[...], optional=True, role="weights")

    _regressors: ClassVar[tuple[str, ...]] = ("orders", "poles")  # one of these must be given

    def __post_init__(self) -> None:
        if sum(is_given(getattr(self, x)) for x in self._regressors) != 1:
            choices = " or ".join(self._regressors)
            raise ParameterError(f"{type(self).__name__} needs either {choices}")
        self.orders = checked_orders(self.orders) if is_given(self.orders) else ()
        self.poles = checked_poles(self.poles) if is_given(self.poles) else ()
        self.initial_weights = checked_weights(self.initial_weights, self.size)

    @property
    def channels(self) -> int:
        """The number of input channels: one for each order, or 1 with `poles`."""
        return len(self.orders) or 1

    @property
    def size(self) -> int:
        """M, the number of weights: the sum of the orders, or the number of poles."""
        return sum(self.orders) or len(self.poles)

    def _declared_rows(self) -> Regressor:
        return Regressor(self.orders, poles=self.poles)


class WeightUpdate(Block):
    """Holds a filter's weights, finds its errors, and moves the weights along a given gain.

    The weights w start at `initial`, and at each sample

        e = d - h w
        w += gain · step · e

    `Lms`, `Nlms`, `Rls` and the fast filters all use it, each with its own gain and step.

    Args:
        initial: The M weights at the start; by default 0.

    Inputs:
        h: The regressor, a real or complex vector of any length M.
        d: The desired signal, a real or complex scalar.
        gain: The direction of the update, M values: h* for LMS, and P h* for RLS.
        step: The real scalar that scales the update.
        conversion: The posterior error over the prior one, a real scalar. It should be
            1 - step · h gain, and affects only `posterior_error`.
        replace: A Bool. After a sample at which it is true, w is `replacement` instead of the
            update. It may be left open, for false.
        replacement: The weights to take: M values, or one for all. It may be left open, for 0.
        adapt: A Bool. After a sample at which it is false, w is unchanged. Optional.

    Outputs:
        prior_error: e, a scalar.
        posterior_error: conversion · e, a scalar.
        prediction: h w, a scalar that does not depend on this sample's `d`. Optional.
        weights: w before this sample's update, M values. Optional.

    Examples:
        An LMS filter from its parts:

        >>> import numpy as np
        >>> import rlsflow as rf
        >>> g = rf.Graph()
        >>> h = rf.blocks.TappedDelayLine(3)(g.input("u", rf.Real)).taps
        >>> update = rf.blocks.WeightUpdate()(
        ...     h, g.input("d", rf.Real), gain=h, step=0.05, conversion=1 - 0.05 * rf.dot(h, h)
        ... )
        >>> _ = g.output("w", update.weights)
        >>> u = np.random.default_rng(0).standard_normal(500)
        >>> d = np.convolve(u, [1, 0.5, -0.25])[:500]
        >>> rf.simulate(g, {"u": u, "d": d})["w"][-1].round(2).tolist()
        [1.0, 0.5, -0.25]
    """

    initial: Sequence[complex] = field(default=(), kw_only=True)

    h = Input(Number[...])
    d = Input(Number)
    gain = Input(Number[...])
    step = Input(Real)
    conversion = Input(Real)
    replace = Input(Bool, default=False)
    replacement = Input(default=0)
    adapt = Input(Bool, default=True, optional=True)
    prior_error = Output(Number)
    posterior_error = Output(Number)
    prediction = Output(Number, optional=True)
    weights = Output(Number[...], optional=True)

    def __post_init__(self) -> None:
        self.initial = checked_weights(self.initial)

    def build(self, io: Ports) -> None:
        io.weights = w = stored_weights(io, self.initial)
        io.prediction = dot(io.h, w)
        io.prior_error = io.d - io.prediction
        io.posterior_error = unless_held(io.adapt, io.conversion * io.prior_error, io.prior_error)
        # A correction of 0 holds all the weights with one multiplexer.
        correction = unless_held(io.adapt, io.step * io.prior_error, 0)
        replace = io.replace
        if io.adapt is not None and known_bool(replace) is not False:
            replace &= io.adapt
        w.next = select(replace, io.replacement, w + io.gain * correction)


class DelayedUpdate(Block):
    """A `WeightUpdate` that moves the weights by the error of `delay` samples ago.

        w += gain · step · e(n - delay)

    The `gain` must be that of the same sample. An error counts only if `adapt` was true both then
    and now.
    """

    delay: int
    initial: Sequence[complex] = ()

    h = Input(Number[...])
    d = Input(Number)
    gain = Input(Number[...])
    step = Input(Real)
    adapt = Input(Bool, default=True, optional=True)
    prior_error = Output(Number)
    posterior_error = Output(Number)
    prediction = Output(Number, optional=True)
    weights = Output(Number[...], optional=True)

    def build(self, io: Ports) -> None:
        io.weights = w = stored_weights(io, self.initial)
        io.prediction = dot(io.h, w)
        io.prior_error = io.d - io.prediction
        due = Delay(self.delay, name="error")(unless_held(io.adapt, io.prior_error, 0)).y
        correction = unless_held(io.adapt, io.step * due, 0)
        w.next = w + io.gain * correction
        io.posterior_error = io.prior_error - dot(io.h, io.gain) * correction


def weight_type(data: Type, initial: Sequence[complex]) -> Type:
    """The type of one weight: complex if the data or the `initial` weights are."""
    return Complex if any(x.imag for x in initial) else widest(data)


def stored_weights(io: Ports, initial: Sequence[complex]) -> State:
    """The state w, with a weight for each value of the block's input `h`."""
    return State(weight_type(io.number, initial)[len(io.h)], initial or 0, name="w")


def plus(x: Signal, offset: Signal | None) -> Signal:
    return x if offset is None else x + offset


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
