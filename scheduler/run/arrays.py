"""Between users' arrays and an engine's raw words, with every check on the way in."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from rlsflow.graphs.errors import DataError
from rlsflow.graphs.types import Array, Type
from rlsflow.hwmodels.lowering.program import Value
from rlsflow.scheduler.engines.engine import Raws

Signals = Mapping[str, Any]
_FLOAT = np.dtype(np.float64)


def as_arrays(signals: Signals) -> dict[str, Array]:
    """Each signal as a numeric array."""
    if not hasattr(signals, "keys"):
        kind = type(signals).__name__
        raise DataError(f"signals are a dict from port name to array, not a {kind}")
    return {name: as_array(f"input {name!r}", signals[name]) for name in signals.keys()}  # noqa: SIM118


def as_array(what: str, data: Any) -> Array:
    if np.ma.isMaskedArray(data) and np.ma.is_masked(data):
        raise DataError(f"{what} has masked samples; fill them first")
    try:
        array = np.asarray(data)
        if array.dtype.kind == "O" and not any(isinstance(x, str | bytes) for x in array.flat):
            array = array.astype(complex)
            array = array if array.imag.any() else array.real
    except (TypeError, ValueError, OverflowError) as error:
        raise DataError(f"{what} is not an array of numbers: {error}") from None
    if array.dtype.kind not in "biufc":
        raise DataError(f"{what} holds {array.dtype}, not numbers")
    return array


def all_true(flags: Array) -> bool:
    """`flags.all()`, without the overhead of a reduction, which dominates on a short array."""
    return b"\0" not in flags.tobytes() if flags.size < 4096 else bool(flags.all())


def type_of(array: Array, batch: bool) -> Type:
    """The type of port that this array would feed."""
    kind = {"c": "Complex", "b": "Bool"}.get(array.dtype.kind, "Real")
    shape = array.shape[1 + batch :][-2:]
    return Type(kind, shape if all(shape) else None)


class Inlets:
    """Checks the user's arrays for inputs of these `types`, and turns them into floats by part.

    What is the same for every chunk is worked out once, since a short chunk runs in microseconds.
    `unused` are the controls that the design was built without. Inputs at several rates are not
    `equally_long`.
    """

    def __init__(
        self,
        types: Mapping[str, Type],
        batch: bool,
        unused: Sequence[str] = (),
        equally_long: bool = True,
    ) -> None:
        self.types, self.batch, self.unused, self._equally_long = types, batch, unused, equally_long
        self._ports = []
        for name, x in types.items():
            dtype = np.dtype(complex if x.is_complex else float)
            self._ports.append((name, dtype, x.shape, (x.size, 1 + x.is_complex), x.kind == "Bool"))

    def __call__(self, arrays: Signals) -> dict[str, Raws]:
        """Checked floats by run, sample, element and part."""
        arrays = arrays if type(arrays) is dict else as_arrays(arrays)
        if arrays.keys() != self.types.keys():
            wrong = [f"no signal for input {x!r}" for x in self.types if x not in arrays]
            wrong += [f"no input named {x!r}" for x in arrays if x not in self.types]
            hint = f". It may also have {', '.join(self.unused)}" if self.unused else ""
            if arrays.keys() & self.unused:
                hint = ". A stream must name its controls in its first chunk, or in controls="
            raise DataError(
                f"{'; '.join(wrong)} (the inputs are {', '.join(self.types) or 'none'}){hint}"
            )
        lead, inputs, sizes = 1 + self.batch, {}, set()
        for name, dtype, axis, words, is_bool in self._ports:
            array = arrays[name]
            is_plain = type(array) is np.ndarray and array.dtype is dtype
            if not (is_plain and array.shape[lead:] == axis and array.ndim >= lead):
                array = self._converted(name, as_array(f"input {name!r}", array), dtype)
            size = array.shape[:2] if self.batch else (1, len(array))
            parts: Raws = np.ascontiguousarray(array).view(_FLOAT).reshape(size + words)
            inputs[name] = parts
            good = (parts == 0) | (parts == 1) if is_bool else np.isfinite(parts)
            if not all_true(good):
                raise self._bad_value(name, parts, good)
            sizes.add(size)
        if len(sizes) > 1 and (self._equally_long or len({runs for runs, _ in sizes}) > 1):
            what = "runs and samples" if self.batch else "samples"
            found = (
                f"{x!r} has {' × '.join(map(str, y.shape[2 - lead : 2]))}"
                for x, y in inputs.items()
            )
            raise DataError(f"the inputs differ in their numbers of {what}: {', '.join(found)}")
        return inputs

    def _converted(self, name: str, array: Array, dtype: np.dtype[Any]) -> Array:
        type, lead = self.types[name], 1 + self.batch
        is_flat = array.ndim == lead and (type.size == 1 or not array.size)
        if not is_flat and array.shape[lead:] != (type.shape or (1,)):
            axes = ["runs", "samples"] if self.batch else ["samples"]
            axes += map(str, type.shape)
            hint = ""
            if array.ndim == lead + 1 and (array.shape[-2],) == (type.shape or (1,)):
                hint = "; transpose it"
            elif not self.batch and array.ndim == len(axes) + 1:
                hint = "; for a leading axis of runs, pass batch=True"
            needed = f"needs shape ({', '.join(axes)})"
            raise DataError(f"input {name!r} is {type} and {needed}, not {array.shape}{hint}")
        if array.dtype.kind == "c" and not type.is_complex:
            raise DataError(f"input {name!r} is {type}, but its signal is complex")
        return array.astype(dtype, order="C", copy=False)

    def _bad_value(self, name: str, parts: Raws, good: Array) -> DataError:
        run, sample, element, _ = place = np.unravel_index(np.argmin(good), good.shape)
        type = self.types[name]
        where = (f"run {run}, " if self.batch else "") + f"sample {sample}"
        where += f", element {type._index_of(int(element))}" if type.length else ""
        return DataError(f"input {name!r} is {parts[place]} at {where}, which {type} cannot hold")


def outlet(value: Value, batch: bool) -> Callable[[Raws], Array]:
    """A function that turns an output's raw words into the user's array, in place."""
    scale, is_bool = 2.0 ** -value.layout[0].fraction, value.type.kind == "Bool"
    dtype = np.dtype(complex if value.type.is_complex else float)
    everything = slice(None)
    axes = everything if batch else 0, everything, everything if value.type.length else 0, 0
    matrix = value.type.shape if value.type.is_matrix else ()

    def convert(raws: Raws) -> Array:
        if scale != 1:
            raws *= scale
        array: Array = raws.view(dtype)[axes]
        if matrix:
            array = array.reshape(array.shape[:-1] + matrix)
        return array.astype(bool) if is_bool else array

    return convert
