"""The run behind the command `run`, and its results as a file and a plot take them."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import click

from rlsflow.cli.inputs import check_streams
from rlsflow.cli.options import Options
from rlsflow.graphs.graph import Graph, errors_among
from rlsflow.graphs.notices import warn
from rlsflow.graphs.types import Array
from rlsflow.hwmodels.hardware import Hardware
from rlsflow.preparation.fitting import checked_fit
from rlsflow.preparation.preparing import Prepared
from rlsflow.scheduler.run.result import Result
from rlsflow.scheduler.run.simulate import simulate
from rlsflow.scheduler.run.timebase import timebase_of
from rlsflow.scheduler.run.timed import Traffic
from rlsflow.signals.writing import write_signals

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def simulated(
    graph: Graph,
    signals: Prepared,
    hardware: Hardware,
    traffic: Traffic,
    options: Options,
    with_weights: bool,
) -> tuple[Result, dict[str, Array]]:
    """The run of a graph; and its last weights, with a column for each d."""
    how: dict[str, Any] = {"number": hardware.number, "rotator": hardware.rotator}
    asked = {"outputs": options["outputs"], "audit": not options["no_audit"]}
    noise = {key: options[key] for key in ("samples", "seed", "runs")}
    if options["cycle_level"]:
        check_streams(signals, hardware.streams)
    weights = {}
    if with_weights:
        _refuse_seed(options)
        fitted = checked_fit(graph, signals.signals, signals.batch, how, asked)
        weights = {"weights": fitted.weights.T}
        if not options["cycle_level"] and not options["samples"]:
            return fitted, weights
    if options["cycle_level"]:
        how = {"hardware": hardware, "traffic": traffic, "vcd": options["vcd"]}
    return simulate(graph, signals, batch=signals.batch, **how, **asked, **noise), weights


def _refuse_seed(options: Options) -> None:
    if options["seed"]:
        raise click.UsageError("--weights takes no --seed; make the weights an output instead")


def save_weights(
    options: Options,
    graph: Graph,
    signals: Prepared,
    rate: float | None,
    arithmetic: Hardware,
) -> None:
    """--weights, for a command that has no run of its own to take them from."""
    if file := options["weights"]:
        _refuse_seed(options)
        how = {"number": arithmetic.number, "rotator": arithmetic.rotator}
        asked = {"outputs": options["outputs"], "audit": False}
        fitted = checked_fit(graph, signals.signals, signals.batch, how, asked)
        if count := sum(fitted.overflows.values()):
            warn(f"the weights in {file} are those of a run with {count:,} overflows")
        write_signals(file, {"weights": fitted.weights.T}, rate)
        click.echo(f"wrote {file}")


def rate_of_outputs(graph: Graph, signals: Prepared, result: Result, rate: float) -> float:
    """That of the first output, if `rate` is that of the fastest signal, or else of any port."""
    strides, port = timebase_of(graph, list(result))
    given = min((strides.get(x, 1) for x in signals), default=port)
    return rate * given / strides.get(next(iter(result)), 1)


def as_columns(result: Result, word: str) -> dict[str, Array]:
    """The outputs with samples in rows.

    In a batch, a scalar gets a column for each run, and a vector a name with `word` and its number.
    """
    if not result.batch:
        return result.outputs
    arrays: dict[str, Array] = {}
    for name, runs in result.items():
        each = {f"{name}_{word}{column}": x for column, x in enumerate(runs)}
        arrays |= {name: runs.T} if runs.ndim == 2 else each
    return arrays


def curves(graph: Graph, result: Result, signals: Prepared) -> Figure:
    """The learning curves. For several columns of d, each has one colour, with its d faint."""
    from rlsflow.views.plots import learning_curve

    d = signals._desired
    if result.batch and not signals.batch:
        return learning_curve(result, graph.name, batch=True)
    if not result.batch:
        return learning_curve({**({d: signals[d].ravel()} if d else {}), **result}, graph.name)
    shown = [*errors_among(graph, result), *result][0]
    each = {d: signals[d], shown: result[shown]} if result[shown].ndim == 2 else {}
    runs = {f"{name}[{i}]": x[i] for i in range(signals._runs) for name, x in each.items()}
    figure = learning_curve(runs, graph.name)
    for lines in (figure.axes[0].lines, *(x.get_lines() for x in figure.legends)):
        for place, line in enumerate(lines):
            line.set(color=f"C{place // 2}", alpha=1 if place % 2 else 0.3)
    return figure
