"""Checks of the parameters that several blocks share."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from rlsflow.graphs.errors import ParameterError
from rlsflow.graphs.limits import MAX_LENGTH, whole, within
from rlsflow.graphs.types import Type, concrete, parse_type


def numbers(given: Any, what: str) -> tuple[complex, ...]:
    """A non-empty tuple of finite numbers: floats, unless one of them is complex."""
    try:
        array = np.atleast_1d(np.asarray(given, complex))
    except (TypeError, ValueError):
        array = np.empty(0, complex)
    if array.ndim != 1 or not array.size or not np.isfinite(array).all():
        raise ParameterError(f"{what} must be a list of finite numbers, not {given!r}")
    within(array.size, MAX_LENGTH, what)
    return tuple((array if array.imag.any() else array.real).tolist())


def finite(given: Any, what: str, least: float = -math.inf, most: float = math.inf) -> float:
    """A finite real number from `least` to `most`."""
    is_real = isinstance(given, int | float | np.integer | np.floating) and type(given) is not bool
    if not (is_real and least <= given <= most and abs(given) < 2**1023):
        bounds = f" from {least:g} " + (f"to {most:g}" if most < math.inf else "up")
        bounds = bounds if least > -math.inf else ""
        raise ParameterError(f"{what} must be a finite real number{bounds}, not {given!r}")
    return float(given)


def number_type(given: Any, may_be_vector: bool = True) -> Type:
    """`Real` or `Complex`. A graph file holds a type as its text."""
    type = parse_type(given) if isinstance(given, str) else concrete(given, "type")
    if not type.is_number or (type.length and not may_be_vector):
        raise ParameterError(f"type must be Real or Complex, not {type}")
    return type


def is_given(value: Any) -> bool:
    return value is not None and not (isinstance(value, list | tuple) and not value)


def checked_orders(given: Any) -> tuple[int, ...]:
    """One order a channel. A bare number is one channel."""
    items = list(given) if np.iterable(given) and not isinstance(given, str) else [given]
    if not items:
        raise ParameterError("orders needs at least one channel")
    return tuple(whole(x, "an order", most=MAX_LENGTH) for x in items)


def checked_weights(given: Any, count: int | None = None) -> tuple[complex, ...]:
    """Initial weights, or () if there are none. With a `count`, there must be so many."""
    weights = numbers(given, "initial_weights") if is_given(given) else ()
    if weights and count not in (None, len(weights)):
        raise ParameterError(
            f"initial_weights has {len(weights)} values, but the filter has {count} weights"
        )
    return weights


def start_energy(delta: float, forgetting: float, lag: int) -> float:
    """δ λ^(-2-lag): the regularisation of a tap, with which all tapped filters agree exactly."""
    if math.log(delta) - (2 + lag) * math.log(forgetting) > 600:
        raise ParameterError(
            f"the starting energy δ·λ^-{2 + lag} is too large for float64 at forgetting "
            f"{forgetting:g}; raise forgetting, or lower the order"
        )
    return math.exp(-(2 + lag) * math.log(forgetting)) * delta


def checked_poles(given: Any) -> tuple[complex, ...]:
    poles = numbers(given, "poles")
    if abs(worst := max(poles, key=abs)) >= 1:
        raise ParameterError(f"a pole must lie inside the unit circle, but |{worst:g}| ≥ 1")
    return poles


def pole_pairs(poles: tuple[complex, ...]) -> tuple[complex, ...]:
    """One pole of each conjugate pair."""
    if poles[1::2] != tuple(pole.conjugate() for pole in poles[::2]):
        raise ParameterError("a Kautz basis needs each pole followed by its conjugate")
    return poles[::2]
