"""Fits a design's ports to the signals that it is given."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence, Sized
from contextlib import suppress
from typing import Any

import numpy as np

from rlsflow.graphs.errors import DataError, GraphError, ParameterError, RlsflowError
from rlsflow.graphs.graph import Design, Graph, as_graph, roles_of
from rlsflow.graphs.limits import MAX_RUNS, MAX_STATE_BYTES, whole, within
from rlsflow.graphs.notices import quietly, warn
from rlsflow.graphs.roles import DESIRED, Roles
from rlsflow.graphs.types import Array, Type
from rlsflow.hwmodels.lowering.program import Program, Value
from rlsflow.hwmodels.numbers.formats import Fixed
from rlsflow.scheduler.engines.engine import Raws
from rlsflow.scheduler.run.arrays import Inlets, type_of
from rlsflow.scheduler.run.timebase import Timebase, timebase_of


def graph_for(
    design: Design,
    arrays: Mapping[str, Array],
    batch: bool,
    outputs: Sequence[str] | None,
    controls: Sequence[str] = (),
) -> Graph:
    """A bare block takes real or complex from the data, and the controls that it names."""
    types = {name: type_of(array, batch) for name, array in arrays.items()}
    return as_graph(design, types=types, outputs=outputs, controls=controls)


def timebase_for(design: Design | None, arrays: Mapping[str, Array]) -> Timebase:
    """That of a design on one run of these signals. Any fault is left for the run to name."""
    with suppress(RlsflowError), quietly():
        return timebase_of(graph_for(design, arrays, False, None)) if design else Timebase({})
    return Timebase({})


def completed(
    arrays: dict[str, Array], idle: Mapping[str, Any], batch: bool, shape: tuple[int, ...] = ()
) -> dict[str, Array]:
    """The signals, and for each control that they leave out, its `idle` value throughout.

    `shape` has the runs and the samples, where there may be no signal to show them.
    """
    shape = next((x.shape[: 1 + batch] for x in arrays.values()), shape)
    missing = {name: x for name, x in idle.items() if name not in arrays}
    return arrays | {name: np.full((*shape, *np.shape(x)), x) for name, x in missing.items()}


def completed_for(
    graph: Graph, arrays: dict[str, Array], batch: bool, steady: Mapping[str, Any] | None = None
) -> dict[str, Array]:
    """The same, with the idle values of a graph's controls, or else with `steady` ones."""
    is_whole = graph.inputs.keys() <= arrays.keys()
    if is_whole or not arrays:
        return arrays
    idle, timebase = {**roles_of(graph).idle, **(steady or {})}, timebase_of(graph)
    if timebase.strides:
        return timebase.completed(arrays, idle, (1,) if batch else ())[0]
    return completed(arrays, idle, batch)


def run_numbers(runs: int | range | None) -> range | None:
    """The numbers of the runs that a user's `runs` stands for."""
    if runs is None or (isinstance(runs, range) and runs and min(runs[0], runs[-1]) >= 0):
        return runs
    if isinstance(runs, range):
        raise ParameterError(f"runs are one or more, numbered from 0 up; not {runs}")
    return range(whole(runs, "runs", most=MAX_RUNS))


def in_each_run(arrays: Mapping[str, Array], runs: Sized) -> dict[str, Array]:
    """The signals of one run, as those of every run of a batch."""
    return {name: np.broadcast_to(x, (len(runs), *x.shape)) for name, x in arrays.items()}


def chunk_size(
    parts: Mapping[str, Raws], samples: int | None, runs: Sized | None, batch: bool
) -> tuple[int, int]:
    """The runs and the samples of a chunk, from its checked inputs and what the user has said."""
    if (x := next(iter(parts.values()), None)) is not None:
        if samples not in (None, x.shape[1]):
            raise DataError(f"samples is {samples:,}, but the signals have {x.shape[1]:,}")
        if runs and len(runs) != len(x):
            raise DataError(f"runs is {len(runs):,}, but the signals have {len(x):,}")
        return len(x), x.shape[1]
    if samples is None:
        raise DataError("the graph has no input, so say how many samples to run (--samples)")
    if batch and not runs:
        raise DataError("the graph has no input, so say how many runs the batch has")
    count = len(runs) if runs else 1
    within(8 * count * samples, MAX_STATE_BYTES, "bytes of one output (sweep streams long runs)")
    return count, samples


def inlets_of(program: Program, batch: bool, unused: Sequence[str] = ()) -> Inlets:
    types = {name: program.values[x].type for name, x in program.inputs.items()}
    return Inlets(types, batch, unused, not program.strides)


def encoded(
    program: Program, parts: Mapping[str, Raws], overflows: Counter[str]
) -> dict[str, Raws]:
    """The inputs in their formats. Samples that do not fit are added to `overflows`."""
    raws = dict(parts)
    for name, x in program.inputs.items():
        if program.values[x].type.is_number:
            raws[name], outside = program.values[x].format.encode(parts[name])
            if outside is not None:
                overflows[name] += int(outside.any(axis=-1).sum())
    return raws


def warn_if_coarse(name: str, given: Array, value: Value) -> None:
    """A step near 0 or a λ near 1 needs more fraction bits than the data does."""
    if isinstance(format := value.format, Fixed) and value.type.kind == "Real":
        gaps = np.minimum(abs(given), abs(1 - given))
        if gaps.any() and np.median(gaps[gaps > 0]) < 2 * format.floor:
            warn(
                f"the control {name!r} is too near 0 or 1 for {format}, which moves in steps of "
                f"{format.floor:g}; give it a format with more fraction bits"
            )


def refuse_rotation_ports(program: Program) -> None:
    for name, x in {**program.inputs, **program.outputs}.items():
        if program.values[x].type.is_rotation:
            raise GraphError(
                f"{name!r} is a rotation, which has no numeric value; "
                "make one with givens(), or look at one with times_cosine() or rotate()"
            )


def input_type(design: Design | None, name: str) -> Type | None:
    """The type that a design declares for an input, if it does."""
    if isinstance(design, Graph):
        return design.inputs[name].type if name in design.inputs else None
    port = design and design.input_ports.get(name)
    return port.type_in(design) if design and port else None


def port_of_targets(design: Design | None, roles: Roles, signals: Mapping[str, Array]) -> str:
    """The desired signal's port, if that is a scalar and is given several columns; or ""."""
    port = roles.first(DESIRED) or ""
    type = input_type(design, port)
    is_wide = port in signals and signals[port].shape[1:] > (1,)
    return port if is_wide and type is not None and type.length in (None, 1) else ""


def run_for_each_target(signals: Mapping[str, Array], port: str) -> dict[str, Array]:
    """The signals with a leading axis of runs, which differ only in their column of `port`."""
    runs = signals[port].shape[1]
    return {
        name: x.T if name == port else np.broadcast_to(x, (runs, *x.shape))
        for name, x in signals.items()
    }
