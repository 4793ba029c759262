"""`prepare`: recordings go in, and the signals for a design come out, split, cut and delayed."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from rlsflow.graphs.arguments import names_wrong_arguments
from rlsflow.graphs.errors import DataError, ParameterError
from rlsflow.graphs.graph import Design
from rlsflow.graphs.limits import whole
from rlsflow.graphs.notices import warn
from rlsflow.graphs.rates import samples_in
from rlsflow.graphs.roles import DESIRED, INPUT
from rlsflow.graphs.types import ANY_LENGTH, Array, Type
from rlsflow.preparation.automatic import automatic
from rlsflow.preparation.inputs import Inputs, check_values, ports_of
from rlsflow.preparation.padding import remember_delays, with_complete_rows
from rlsflow.preparation.shifts import Delays, as_delay, as_flags, as_table, delayed, mean_of
from rlsflow.scheduler.run.arrays import Signals, as_arrays
from rlsflow.scheduler.run.ports import (
    input_type,
    port_of_targets,
    run_for_each_target,
    timebase_for,
)
from rlsflow.scheduler.run.timebase import Timebase


@dataclass(eq=False, repr=False)
class Prepared(Mapping[str, Array]):
    """The signals that `prepare` made, as a mapping from port to array, and what it chose.

    Attributes:
        signals: The arrays by port.
        delay: The delays by port, with numbers in place of "auto": one for all channels, or a
            tuple with one for each. Give it to `prepare` to treat other recordings alike.
        batch: Whether the arrays have a leading axis of runs, one for each column of `d`. Give it
            to `simulate` or `fit`.
    """

    signals: dict[str, Array]
    delay: Delays
    batch: bool
    _undelayed: dict[str, Array] = field(default_factory=dict)
    _desired: str = ""  # the port of the desired signal, if it has a signal
    _is_complete: bool = False

    def __getitem__(self, port: str) -> Array:
        return self.signals[port]

    def __iter__(self) -> Iterator[str]:
        return iter(self.signals)

    def __len__(self) -> int:
        return len(self.signals)

    @property
    def _runs(self) -> int:
        return len(self[self._desired]) if self.batch else 1

    def __repr__(self) -> str:
        notes = [f"{port}: {x.dtype}{list(x.shape)}" for port, x in self.items()]
        return f"<Prepared {'; '.join(filter(None, [*notes, as_flags(self.delay)]))}>"


@names_wrong_arguments
def prepare(
    signals: Signals,
    design: Design | None = None,
    *,
    phases: Mapping[str, int] | None = None,
    trim: bool = False,
    scale: float | None = None,
    remove_mean: bool = False,
    delay: Mapping[str, int | Sequence[int] | str] | None = None,
    complete_rows: bool = False,
) -> Prepared:
    """Make recordings ready for a design, as the command line's options of these names do.

    The steps are taken in the order of the arguments. The arrays that are given are not changed.

    Args:
        signals: An array for each input, by name: (samples,), or (samples, channels).
        design: The graph or block that they are for. It is needed for "auto". If its `d` is a
            scalar and the signal has several columns, the result is a batch with a run for each.
        phases: By port, into how many channels to split each oversampled channel. Phase p of P
            has the samples p, p + P and so on; leftover samples are dropped.
        trim: Whether to cut the signals to the shortest, rather than refuse unequal lengths.
        scale: A factor for all signals but Bool inputs and controls.
        remove_mean: Whether to take the mean off each channel of those same signals.
        delay: By port, the number of zeros to put in front, or one number for each channel; the
            length stays. "auto", for `u` or `d`, places the filter's span over the path between
            them. If no delay of that port can do so, it chooses 0 and warns.
        complete_rows: Whether to add a signal for the filter's `adapt`, which is false while a tap
            holds padding: the zeros before the first sample, and those of `delay`.

    Returns:
        A Prepared: the signals, with the delays that were chosen.

    Raises:
        ParameterError: An option names a port that has no signal, or a delay is negative or as
            long as the signals.
        DataError: The lengths differ, or a signal that is to be changed is empty or not finite.

    Examples:
        >>> import numpy as np
        >>> import rlsflow as rf
        >>> u = np.random.default_rng(0).standard_normal(2000)
        >>> d = np.convolve(u, [0] * 300 + [1, 0.5, -0.25])[:2000]
        >>> lattice = rf.blocks.MultichannelLattice(3)
        >>> ready = rf.prepare({"u": u, "d": d}, lattice, delay={"u": "auto"})
        >>> ready.delay
        {'u': 300}
        >>> rf.fit(lattice, **ready).weights.round(3).tolist()
        [1.0, 0.5, -0.25]
    """
    arrays = as_arrays(signals)
    splits, delays = _by_port(phases, "phases", arrays), _by_port(delay, "delay", arrays)
    for port, x in arrays.items():
        if (type := input_type(design, port)) and type.is_matrix and x.ndim:
            arrays[port] = _as_matrices(port, x, type)
        elif x.ndim not in (1, 2):
            raise DataError(f"input {port!r} needs the shape (samples, channels), not {x.shape}")
    arrays |= {port: _split(port, arrays[port], count) for port, count in splits.items()}
    are_equal = len(set(map(len, arrays.values()))) < 2
    timebase = Timebase({}) if are_equal and not trim else timebase_for(design, arrays)
    if has_rates := len({timebase.strides.get(x) for x in arrays}) > 1:
        arrays = _in_step(arrays, timebase, trim)
    else:
        arrays = equally_long(arrays, trim)
    inputs = Inputs(design, arrays)
    _check_channels(design, inputs, arrays)
    data = inputs.data
    for port in [*delays, *data * bool(remove_mean)]:
        check_values(port, arrays[port])
    if scale is not None:
        if np.asarray(scale).dtype.kind not in "biufc" or not np.isfinite(scale).all():
            raise ParameterError(f"scale must be a finite number, not {scale!r}")
        arrays |= {port: _scaled(port, arrays[port], scale) for port in data}
    if remove_mean:
        arrays |= {port: arrays[port] - mean_of(arrays[port]) for port in data}
    auto = [port for port, x in delays.items() if isinstance(x, str) and x == "auto"]
    chosen = {x: _checked_delay(x, delays[x], arrays[x]) for x in delays if x not in auto}
    if has_rates and (auto or complete_rows):
        raise ParameterError("delay 'auto' and complete_rows need signals of one rate")
    if auto:
        chosen |= automatic(design, inputs, delayed(arrays, chosen), auto)
    if inputs.winds_up(chosen):
        warn(
            "the matrix of Rls grows through the zeros in front of u, and it may not recover from "
            "so many; raise forgetting, or take a QR filter"
        )
    ready, several = delayed(arrays, chosen), port_of_targets(design, inputs.roles, arrays)
    ready = run_for_each_target(ready, several) if several else ready
    remember_delays(ready, chosen)
    desired = next((x for x in inputs.roles if x in arrays and inputs.roles.has(x, DESIRED)), "")
    prepared = Prepared(ready, chosen, bool(several), arrays, desired)
    if not complete_rows:
        return prepared
    if design is None:
        raise ParameterError("complete_rows needs the design, for its taps")
    prepared = leaving_out_padding(prepared, design)
    if prepared.keys() - ready.keys() - set(ports_of(design)):
        raise ParameterError(
            "complete_rows needs an input for the filter's adapt; fit and the commands do without"
        )
    return prepared


def leaving_out_padding(ready: Prepared, design: Design) -> Prepared:
    signals = with_complete_rows(design, ready.signals, ready.batch)
    return replace(ready, signals=signals, _is_complete=True)


def _scaled(port: str, x: Array, scale: float) -> Array:
    """In float64, whatever the signal's own type, in which it could wrap round or overflow."""
    with np.errstate(over="ignore", invalid="ignore"):
        scaled: Array = x.astype(np.result_type(x, float)) * scale
    if (np.isfinite(x) & ~np.isfinite(scaled)).any():
        raise DataError(f"a scale of {scale} takes input {port!r} past the range of float64")
    return scaled


def equally_long(arrays: Mapping[str, Array], trim: bool) -> dict[str, Array]:
    lengths = {name: len(x) for name, x in arrays.items()}
    if len(set(lengths.values())) > 1 and not trim:
        listed = ", ".join(f"{name} has {length:,} samples" for name, length in lengths.items())
        raise DataError(f"the lengths differ: {listed}. --trim cuts them to the shortest")
    return {name: x[: min(lengths.values())] for name, x in arrays.items()}


def _in_step(arrays: dict[str, Array], timebase: Timebase, trim: bool) -> dict[str, Array]:
    """Signals at several rates, which must last equally long, or are cut so that they do."""
    if trim and arrays.keys() <= timebase.strides.keys():
        fastest = min(map(timebase.strides.__getitem__, arrays))
        ticks = min(len(x) * timebase.strides[name] for name, x in arrays.items())
        ticks -= ticks % fastest
        return {
            name: x[: samples_in(0, ticks, timebase.strides[name])] for name, x in arrays.items()
        }
    try:
        return timebase.completed(arrays, {}, ())[0]
    except DataError as error:
        raise DataError(f"{error}. --trim cuts the signals to the shortest in time") from None


def _by_port(
    given: Mapping[str, object] | None, option: str, arrays: Mapping[str, Array]
) -> Mapping[str, object]:
    if not isinstance(given := {} if given is None else given, Mapping):
        raise ParameterError(f"{option} is a dict by port, such as {{'u': 2}}; not {given!r}")
    for port in given:
        if port not in arrays:
            known = ", ".join(arrays) or "none"
            raise ParameterError(f"{option} names {port!r}, but the signals given are: {known}")
    return given


def _split(port: str, x: Array, phases: object) -> Array:
    """Channel after channel, each with its phases from the earliest to the latest."""
    count = whole(phases, f"the phases of {port}")
    check_values(port, x)
    if count > len(x):
        raise ParameterError(f"{port} has {len(x):,} samples, too few for {count:,} phases")
    if count == 1:
        return x
    rows = len(x) // count
    return as_table(x[: rows * count].reshape(rows, count, -1).swapaxes(1, 2))


def _as_matrices(port: str, x: Array, type: Type) -> Array:
    """A table has a column for each element of a matrix, row by row."""
    if x.ndim > 2 or ANY_LENGTH in type.shape:
        return x
    if (columns := math.prod(x.shape[1:])) != type.size:
        raise DataError(f"{port} is {type}, and needs {type.size} columns, not {columns}")
    return x.reshape(len(x), *type.shape)


def _check_channels(design: Design | None, inputs: Inputs, arrays: Mapping[str, Array]) -> None:
    port = inputs.roles.first(INPUT) or ""
    if inputs.regressor and port in arrays and (type := input_type(design, port)):
        columns = math.prod(arrays[port].shape[1:])
        if type.length != ANY_LENGTH and columns != type.size:
            each = "feature" if set(inputs.regressor.orders) == {1} else "order"
            raise DataError(
                f"{port} has {columns} columns, but the filter takes {type.size}, one for each "
                f"{each}. Select columns as FILE:1,2, and join a pair as FILE:I+jQ"
            )


def _checked_delay(port: str, given: object, x: Array) -> int | tuple[int, ...]:
    items = list(given) if np.iterable(given) and not isinstance(given, str) else [given]
    lags, channels = [whole(lag, f"a delay of {port}", 0) for lag in items], as_table(x).shape[1]
    if x.ndim > 2 and len(lags) > 1:
        raise ParameterError(f"{port} is a matrix, and takes one delay for all its elements")
    if len(lags) not in (1, channels):
        raise ParameterError(
            f"{port} has {channels} channel(s) but {len(lags)} delays; give one, or one for each"
        )
    if max(lags) >= len(x):
        raise ParameterError(
            f"a delay of {max(lags):,} would leave nothing of the {len(x):,} samples of {port}"
        )
    return as_delay(lags)
