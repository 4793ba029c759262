"""Between users' arrays and an engine's raw words, with every check on the way in."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rlsflow.graphs.errors import DataError
from rlsflow.graphs.types import Type
from rlsflow.hwmodels.program import Value
from rlsflow.scheduler.engine import Raws

Array = NDArray[Any]
Signals = Mapping[str, Any]


def as_arrays(signals: Signals) -> dict[str, Array]:
    """Each signal as a numeric array."""
    if not hasattr(signals, "keys"):
        kind = type(signals).__name__
        raise DataError(f"signals are a dict from port name to array, not a {kind}")
    return {name: _as_array(name, signals[name]) for name in signals.keys()}  # noqa: SIM118


def _as_array(name: str, data: Any) -> Array:
    if np.ma.isMaskedArray(data) and np.ma.is_masked(data):
        raise DataError(f"input {name!r} has masked samples; fill them first")
    try:
        array = np.asarray(data)
        if array.dtype.kind == "O" and not any(isinstance(x, str | bytes) for x in array.flat):
            array = array.astype(complex)
            array = array if array.imag.any() else array.real
    except (TypeError, ValueError, OverflowError) as error:
        raise DataError(f"input {name!r} is not an array of numbers: {error}") from None
    if array.dtype.kind not in "biufc":
        raise DataError(f"input {name!r} holds {array.dtype}, not numbers")
    return array


def type_of(array: Array, batch: bool) -> Type:
    """The type of port that this array would feed."""
    kind = {"c": "Complex", "b": "Bool"}.get(array.dtype.kind, "Real")
    return Type(kind, array.shape[-1] or None if array.ndim > 1 + batch else None)


def shaped(arrays: Mapping[str, Array], types: Mapping[str, Type], batch: bool) -> dict[str, Raws]:
    """Checked floats by run, sample, element and part, for the inputs of these `types`."""
    if not types:
        raise DataError("the graph has no input, so nothing says how many samples to run")
    if arrays.keys() != types.keys():
        wrong = [f"no signal for input {x!r}" for x in types if x not in arrays]
        wrong += [f"no input named {x!r}" for x in arrays if x not in types]
        raise DataError(f"{'; '.join(wrong)} (the inputs are {', '.join(types)})")
    parts = {name: _shaped(name, arrays[name], type, batch) for name, type in types.items()}
    if len({x.shape[:2] for x in parts.values()}) > 1:
        what = "runs and samples" if batch else "samples"
        sizes = (
            f"{x!r} has {' × '.join(map(str, y.shape[not batch : 2]))}" for x, y in parts.items()
        )
        raise DataError(f"the inputs differ in their numbers of {what}: {', '.join(sizes)}")
    return parts


def _shaped(name: str, given: Array, type: Type, batch: bool) -> Raws:
    array = given if batch else given[None]
    if array.ndim == 2 and (type.size == 1 or not array.shape[1]):
        array = array.reshape(*array.shape, type.size)
    if array.ndim != 3 or array.shape[2] != type.size:
        axes = ["runs"] * batch + ["samples"] + [str(type.length)] * bool(type.length)
        hint = ""
        if given.ndim == 2 + batch and given.shape[-2] == type.size:
            hint = "; transpose it"
        elif not batch and given.ndim == len(axes) + 1:
            hint = "; for a leading axis of runs, pass batch=True"
        raise DataError(
            f"input {name!r} is {type} and needs shape ({', '.join(axes)}), not {given.shape}{hint}"
        )
    if array.dtype.kind == "c" and not type.is_complex:
        raise DataError(f"input {name!r} is {type}, but its signal is complex")
    array = np.ascontiguousarray(array, np.complex128 if type.is_complex else np.float64)
    parts: Raws = array[..., None].view(np.float64)
    good = (parts == 0) | (parts == 1) if type.kind == "Bool" else np.isfinite(parts)
    if not good.all():
        run, sample, element, _ = np.unravel_index(np.argmin(good), good.shape)
        where = (
            f"run {run}, " * batch + f"sample {sample}" + f", element {element}" * bool(type.length)
        )
        value = array[run, sample, element]
        raise DataError(f"input {name!r} is {value} at {where}, which {type} cannot hold")
    return parts


def decoded(raws: Raws, value: Value, batch: bool) -> Array:
    """An output as a user sees it. `raws` is used up."""
    if fraction := value.layout[0].fraction:
        raws *= 2.0**-fraction
    array: Array = (raws.view(np.complex128) if value.type.is_complex else raws)[..., 0]
    array = array if value.type.length else array[..., 0]
    array = array.astype(bool) if value.type.kind == "Bool" else array
    return array if batch else array[0]
