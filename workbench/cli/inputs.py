"""From the -i options of a command to its signals."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from contextvars import copy_context
from typing import Any, NamedTuple

import click
import numpy as np

from rlsflow.cli.options import Options
from rlsflow.graphs.errors import DataError, ParameterError
from rlsflow.graphs.graph import Design
from rlsflow.graphs.limits import whole
from rlsflow.graphs.types import Array, Type
from rlsflow.preparation.preparing import Prepared, equally_long, leaving_out_padding, prepare
from rlsflow.preparation.shifts import as_flags
from rlsflow.scheduler.run.ports import input_type, timebase_for
from rlsflow.signals.channels import SAMPLE_SHAPE
from rlsflow.signals.reading import (
    Recording,
    read_recording,
    takes_channels,
    takes_raw_type,
    takes_word_type,
)
from rlsflow.signals.writing import check_output

_WEIGHTS = "weights"  # the port that stands for --initial-weights, in --raw-type and --word-type
_TAKES: dict[str, Callable[[str], bool]] = {
    "raw_type": takes_raw_type,
    "word_type": takes_word_type,
    "radix": takes_word_type,
    "channels": takes_channels,
}


class _Source(NamedTuple):
    port: str
    file: str
    select: str | None


def signals_and_rate(
    options: Options, design: Design, key: str = "inputs"
) -> tuple[Prepared, float | None]:
    """The signals of an option such as -i, prepared, and their rate after any split into phases."""
    sources = _sources(options, key)
    recordings = [_read(x, options, input_type(design, x.port)) for x in sources]
    channels: dict[str, dict[str, Array]] = {}
    for label, source, recording in zip(_labels(sources), sources, recordings, strict=True):
        channels.setdefault(source.port, {})[label] = recording.samples
    arrays = {port: _stacked(parts, options["trim"]) for port, parts in channels.items()}
    rate = options["sample_rate"] or _common_rate(
        sources, recordings, options["phases"], lambda: timebase_for(design, arrays).strides
    )
    steps = {x: options[x] for x in ("phases", "trim", "scale", "remove_mean", "delay")}
    if weights := options["weights"]:
        if not sources:
            raise ParameterError("--weights needs signals to learn from; give them with -i")
        check_output(weights, rate)
    signals = prepare(arrays, design, **steps)
    if chosen := {x: signals.delay[x] for x, given in options["delay"].items() if given == "auto"}:
        click.echo(f"auto chose {as_flags(chosen)}")
    is_asked = options["complete_rows"] and sources
    return leaving_out_padding(signals, design) if is_asked else signals, rate


def weights_of(options: Options) -> Array:
    """The weights of --initial-weights: one column, or one row."""
    (source,) = _sources(options, "initial_weights")
    weights = _read(source, options).samples
    if source.select is None and source.file.lower().endswith(".csv"):
        with suppress(DataError):  # --weights spreads complex ones over two columns of this name
            weights = read_recording(source.file, _WEIGHTS).samples if weights.size > 1 else weights
    if weights.size != len(weights):
        raise DataError(
            f"{options['initial_weights']} has {weights.shape[1]} columns; select the one with "
            "the weights as FILE:0, or a complex pair as FILE:0+j1"
        )
    return weights.ravel()


def check_types(options: Options) -> None:
    """Refuse a --raw-type or a --word-type that no file would be read with."""
    ports = dict.fromkeys(x.port for x in all_sources(options))
    for option in _TAKES:
        for port in options[option]:
            if not ports or (port and port not in ports):
                raise ParameterError(
                    f"--{option.replace('_', '-')} is for the file of {port or 'a port'}, but "
                    f"files are given for: {', '.join(ports) or 'none'}"
                )


def check_streams(signals: Prepared, streams: int) -> None:
    """Hardware runs a filter for each column of d only if it has as many streams."""
    if signals.batch and (columns := signals._runs) != streams:
        raise ParameterError(
            f"d has {columns} columns, a filter for each, but the hardware runs {streams}; "
            f"give --streams {columns} for them to take turns, or select one column"
        )


def _sources(options: Options, key: str) -> list[_Source]:
    given = options.get(key) or ()
    if key == "initial_weights":
        return [_Source(_WEIGHTS, *_file_and_select(given))] if given else []
    sources = []
    for item in () if given is True else given:  # the --check of verilog is a flag
        port, equals, source = item.partition("=")
        if not equals:
            raise ParameterError(f"-i takes PORT=FILE[:SELECT], not {item!r}")
        sources.append(_Source(port, *_file_and_select(source)))
    return sources


def all_sources(options: Options) -> list[_Source]:
    return [x for key in ("inputs", "check", "initial_weights") for x in _sources(options, key)]


def _read(source: _Source, options: Options, port: Type | None = None) -> Recording:
    types = {option: _type_for(source, option, options) for option in _TAKES}
    (context := copy_context()).run(SAMPLE_SHAPE.set, port.shape if port else ())
    found = context.run(read_recording, source.file, source.select, **types)
    shape, samples = context[SAMPLE_SHAPE], found.samples
    if port and shape != port.shape and samples.size == len(samples) * math.prod(shape):
        return found._replace(samples=samples.reshape(-1, *shape))  # a port of any shape
    return found


def _type_for(source: _Source, option: str, options: Options) -> Any:
    """A type with no port is for the files whose ending asks for one, or else for all signals."""
    given: Mapping[str, str | int] = options[option]
    everything = all_sources(options)
    signals = [x for x in everything if x.port != _WEIGHTS]
    meant = [x for x in everything if _TAKES[option](x.file)] or signals or everything
    return given.get(source.port, given.get("") if source in meant else None)


def _labels(sources: Sequence[_Source]) -> list[str]:
    """What a message calls each file: its port, and its place if the port has several."""
    ports = [x.port for x in sources]
    return [
        x.port + (f" ({ports[: i + 1].count(x.port)}: {x.file})" if ports.count(x.port) > 1 else "")
        for i, x in enumerate(sources)
    ]


def _common_rate(
    sources: Sequence[_Source],
    recordings: Sequence[Recording],
    phases: Mapping[str, int],
    strides_of: Callable[[], Mapping[str, int]],
) -> float | None:
    """That of the fastest signal. The others must be as much slower as their ports are."""
    rates = {
        label: x.rate / whole(phases.get(source.port, 1), f"the phases of {source.port}")
        for label, source, x in zip(_labels(sources), sources, recordings, strict=True)
        if x.rate
    }
    ports = dict(zip(_labels(sources), (x.port for x in sources), strict=True))
    strides = strides_of() if rates and len(set(ports.values())) > 1 else {}
    fastest = min((strides.get(x, 1) for x in ports.values()), default=1)
    scaled = [x * strides.get(ports[label], 1) / fastest for label, x in rates.items()]
    first = next(iter(scaled), None)
    if first and not all(math.isclose(x, first, rel_tol=1e-14) for x in scaled):
        listed = ", ".join(f"{label} is at {rate:g} Hz" for label, rate in rates.items())
        raise DataError(
            f"the sample rates differ{' from the ratios of the design' if strides else ''}"
            f"{' after --phases' if phases else ''}: {listed}. "
            "Resample, or overrule them with --sample-rate"
        )
    return first


def _stacked(parts: Mapping[str, Array], trim: bool) -> Array:
    first, *more = equally_long(parts, trim).values()
    return np.column_stack([first, *more]) if more else first


def _file_and_select(source: str) -> tuple[str, str | None]:
    """A colon may also be part of a file's name, or follow a drive's letter."""
    cuts = [i for i, character in enumerate(source) if character == ":"]
    for cut in (len(source), *reversed(cuts)):
        if os.path.exists(source[:cut]):
            return source[:cut], source[cut + 1 :] or None
    return source[: next((x for x in cuts if x > 1), None)], None
