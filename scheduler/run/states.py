"""Between a state as users see it, a dict of arrays by path, and an engine's raw words.

A number is given by its value. A rotation is [c, s], or with CORDIC its direction bits. A number
with more bits than a float64 has a last axis of two: its value without its low bits, and those.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from rlsflow.graphs.errors import DataError
from rlsflow.graphs.types import Array
from rlsflow.hwmodels.lowering.program import Program, Value
from rlsflow.hwmodels.numbers.formats import MAX_WORD, Fixed, Slot
from rlsflow.hwmodels.numbers.routine import Span
from rlsflow.scheduler.engines.engine import Engine
from rlsflow.scheduler.run.arrays import as_array

_SHOWN = 4
_LOW_BITS = 16


def states_of(program: Program) -> dict[str, int]:
    """The value of each state, by path. Those that only record ranges are left out."""
    return {program.values[x.value].label: x.value for x in program.states if not x.is_extent}


def _is_directions(value: Value) -> bool:
    (lo, _, float_bits), fraction = value.layout[0]
    return value.type.is_rotation and not (lo or float_bits or fraction)


def _is_long(value: Value) -> bool:
    return value.type.is_number and isinstance(value.format, Fixed) and value.format.word > MAX_WORD


def shown(value: Value, raws: Array, batch: bool) -> Array:
    """One state's array, from its raw words by run, element and part."""
    if _is_long(value):
        low = raws % (1 << _LOW_BITS)
        return np.stack([_shown(value, x, batch) for x in (raws - low, low)], axis=-1)
    return _shown(value, raws, batch)


def _shown(value: Value, raws: Array, batch: bool) -> Array:
    if _is_directions(value):
        places = [(i, bit) for i, x in enumerate(value.layout) for bit in range(x.span.bits)]
        array = np.stack([raws[:, 0, i] >> bit & 1 for i, bit in places], axis=-1).astype(bool)
    else:
        parts = raws * [2.0**-x.fraction for x in value.layout]
        if value.type.is_rotation and value.type.is_complex:
            parts = np.insert(parts, 1, 0, axis=-1)  # the cosine is real, but the sine is not
        flat = np.ascontiguousarray(parts).reshape(len(raws), -1)
        array = flat.view(complex if value.type.is_complex else float)
        array = array if value.type.is_rotation else array.reshape(len(raws), *value.type.shape)
    array = array.astype(bool) if value.type.kind == "Bool" else array
    return array if batch else array[0, ...]


def copied(state: Any) -> dict[str, Array]:
    """A user's state as arrays of our own."""
    if not hasattr(state, "keys"):
        raise DataError(f"a state is a dict from path to array, not a {type(state).__name__}")
    return {x: as_array(f"state {x!r}", state[x]).copy() for x in state.keys()}  # noqa: SIM118


def raw_state(
    program: Program, state: Mapping[str, Array], batch: bool, runs: int = 0, is_guess: bool = False
) -> dict[int, Array]:
    """The raw words of each state, by value; or an error that names the one that does not fit.

    A batch whose `runs` are not known yet has as many as the state does. If the program is a guess
    at a complex one, its rotations may yet turn out real.
    """
    values = states_of(program)
    missing, unknown = ([x for x in a if x not in b] for a, b in ((values, state), (state, values)))
    if missing or unknown:
        faults = [f"it lacks {_listed(missing)}"] if missing else []
        faults += [f"{program.name} has no state {_listed(unknown)}"] if unknown else []
        raise DataError(
            f"the state does not fit: {'; '.join(faults)}. "
            "It must be of the same design, with the same outputs"
        )
    runs = runs or next((len(x) for x in state.values() if x.ndim and len(x)), 1)
    lead = (runs,) if batch else ()
    raws = {
        x: _raws(f"state {path!r}", program.values[x], state[path], lead, is_guess)
        for path, x in values.items()
    }
    x = program.phase
    if x is not None and not 0 <= raws[x].min() == raws[x].max() < program.period:
        raise DataError(
            f"state {program.values[x].label!r} is the place in the period of the rates: "
            f"one number for all runs, from 0 to {program.period - 1:,}"
        )
    return raws


def _listed(paths: list[str]) -> str:
    more = f" and {len(paths) - _SHOWN} more" if len(paths) > _SHOWN else ""
    return ", ".join(map(repr, paths[:_SHOWN])) + more


def _raws(what: str, value: Value, array: Array, lead: tuple[int, ...], is_guess: bool) -> Array:
    """One state's raw words by run, element and part, from its array."""
    type, widths = value.type, [x.span.bits for x in value.layout]
    if is_directions := _is_directions(value):
        is_real = is_guess and array.shape == (*lead, widths[0])
        own = [widths[0] if is_real else sum(widths)]
    else:
        own = [2] if type.is_rotation else [*type.shape]
    own += [2] if _is_long(value) else []
    if array.shape != (*lead, *own):
        raise DataError(f"{what} is {type} and needs shape {(*lead, *own)}, not {array.shape}")
    if not type.is_complex and np.iscomplexobj(array):
        raise DataError(f"{what} is complex, but here it is {type}")
    if _is_long(value):
        halves = (
            _number_raws(what, array[..., i].reshape(*lead or [1], -1), value) for i in (0, 1)
        )
        raws: Array = np.add(*(x.astype(np.int64) for x in halves))
        if not value.layout[0].span.holds(Span(int(raws.min()), int(raws.max()))):
            raise DataError(f"{what} has two parts whose sum is outside {value.format}")
        return raws
    rows = array.reshape(*lead or [1], -1)
    return _direction_raws(what, rows, widths) if is_directions else _number_raws(what, rows, value)


def _direction_raws(what: str, rows: Array, widths: list[int]) -> Array:
    """Each run's direction bits, lowest first, packed into words of these widths."""
    _words(what, (rows + 0j).imag, Slot(Span(0, 0)))  # a bit has no imaginary part
    bits = _words(what, rows.real.astype(float), Slot(Span(0, 1))).astype(np.int64)
    words = np.split(bits, np.cumsum(widths[:-1]), axis=-1)
    return np.stack([x @ (1 << np.arange(x.shape[-1])) for x in words], axis=-1)[:, None]


def _number_raws(what: str, rows: Array, value: Value) -> Array:
    """Each run's numbers, or its [c, s], split into real and imaginary parts."""
    type = value.type
    pair = rows.real, (rows + 0j).imag
    parts = np.stack(pair if type.is_complex else pair[:1], axis=-1).astype(float)
    if type.is_rotation:
        parts = parts.reshape(len(parts), 1, -1)
        if type.is_complex:  # the cosine's imaginary part must be 0, and has no word
            _words(what, parts[..., 1], Slot(Span(0, 0)))
            parts = np.delete(parts, 1, axis=-1)
    return np.stack([_words(what, parts[..., i], x) for i, x in enumerate(value.layout)], axis=-1)


def _words(what: str, numbers: Array, slot: Slot) -> Array:
    """Real numbers as raw words. In fixed point none is rounded."""
    (lo, hi, float_bits), step = slot.span, 2.0**-slot.fraction
    with np.errstate(all="ignore"):
        raws: Array = numbers.astype(np.float32) if float_bits == 32 else numbers / step
    good = (
        np.isfinite(raws) if float_bits else (raws == np.floor(raws)) & (lo <= raws) & (raws <= hi)
    )
    if not good.all():
        holds = f"{lo * step:g} to {hi * step:.9g} in steps of {step!r}"
        holds = f"finite float{float_bits} values" if float_bits else holds
        raise DataError(
            f"{what} has the value {float(numbers[~good][0])!r}, but holds only {holds}"
        )
    return raws


def ranges_of(program: Program, engine: Engine) -> dict[str, tuple[float, float]]:
    """The least and the greatest value of each signal, from the states that record them."""
    ranges = {}
    for label, x in program.extents.items():
        seen = engine.read(x) * 2.0 ** -program.values[x].layout[0].fraction
        ranges[label] = float(seen[..., 0].min()), float(seen[..., 1].max())
    return ranges
