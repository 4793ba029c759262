"""`fit`: a filter's last weights, with a warning if they are not what the data says."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from rlsflow.graphs.arguments import names_wrong_arguments
from rlsflow.graphs.errors import GraphError
from rlsflow.graphs.graph import Design, Graph, names, roles_of
from rlsflow.graphs.inheritance import chain_behind, outputs_with, port_role
from rlsflow.graphs.nodes import Scope
from rlsflow.graphs.notices import quietly, warn
from rlsflow.graphs.plumbing import BLOCK_INPUT, GraphInput, UnitDelay
from rlsflow.graphs.roles import ADAPT, ENERGY, FORGETTING, INPUT, RESET, Regressor
from rlsflow.graphs.structure import Structure
from rlsflow.graphs.types import Array
from rlsflow.hwmodels.numbers.formats import Float64, Format, Formats, as_formats
from rlsflow.hwmodels.rotators.rotator import Rotator
from rlsflow.preparation.inputs import ports_of, source_and_target
from rlsflow.preparation.padding import holding, with_complete_rows
from rlsflow.preparation.rows import WeightedRows
from rlsflow.scheduler.run.arrays import as_arrays
from rlsflow.scheduler.run.fitting import FitResult, maker_of, run_to_weights, weights_path
from rlsflow.scheduler.run.ports import completed_for, graph_for
from rlsflow.scheduler.run.simulator import Simulator
from rlsflow.scheduler.run.states import states_of

_LOST = 0.02  # of the largest weight
_FADED = 0.25  # of an energy's root at its peak
_SILENCE = (
    "the weights are lost in silence{loss}: the energy at {energy} has faded towards its floor. "
    "Cut the zeros or the quiet end off the input, or set λ to 1 meanwhile (forgetting_now)"
)


@names_wrong_arguments
def fit(
    filter: Design,
    u: Any,
    d: Any,
    *,
    number: Format | Formats | None = None,
    rotator: Rotator | str | None = None,
    outputs: Sequence[str] | None = None,
    probes: Sequence[str] = (),
    batch: bool = False,
    ranges: bool = False,
    engine: str = "compiled",
    threads: int | None = None,
    audit: bool = True,
    complete_rows: bool = False,
    **controls: Any,
) -> FitResult:
    """Run a filter on whole signals, as `simulate` does, and give its last weights too.

    No earlier weights are stored, so a long run takes about the time and memory of a plain one.
    It warns if silence has taken the weights, or if δ outweighs the data.

    Args:
        filter: A filter; or any design with an input and a desired signal that has weights, or
            holds one block that has.
        u: The input: (samples,), or (samples, channels); with `features`, the regressor's rows.
        d: The desired signal: (samples,).
        number: The number format, or `Formats`; by default float64.
        rotator: `Exact`, `Newton` or `Cordic`, or the name of one; by default exact.
        outputs: The ports, or paths of inner signals, to return instead of the two errors.
        probes: More of those, to return as well.
        batch: Whether the signals have a leading axis of independent runs.
        ranges: Whether to record the least and greatest value of every signal.
        engine: "compiled", or the slow reference, "interpreter".
        threads: The most threads for a batch; by default one for each core.
        audit: Whether to run the `Audit` of a fast filter.
        complete_rows: Whether to adapt only once no tap holds padding: the zeros before the first
            sample, and those of a delay by `prepare`. Give it for a log that did not start at rest.
        controls: The signals of other inputs, by name, such as `adapt`. None leaves one open.

    Returns:
        A FitResult: the Result, with `weights`.

    Examples:
        >>> import numpy as np
        >>> import rlsflow as rf
        >>> u = np.random.default_rng(0).standard_normal(300)
        >>> d = np.convolve(u, [1, 0.5, -0.25])[:300]
        >>> rf.fit(rf.blocks.MultichannelLattice(3), u, d).weights.round(3).tolist()
        [1.0, 0.5, -0.25]
    """
    roles, given = roles_of(filter), {k: x for k, x in controls.items() if x is not None}
    data = (x for x in ports_of(filter) if x not in roles.controls and x not in given)
    if not (pair := source_and_target(roles, data)):
        raise GraphError(
            "fit needs a port for u and one for d, with those names or with the roles 'input' and "
            f"'desired'; but the inputs are {', '.join(ports_of(filter)) or 'none'}"
        )
    arrays = as_arrays({**dict(zip(pair, (u, d), strict=True)), **given})
    if complete_rows:
        arrays = with_complete_rows(filter, arrays, batch)
    graph = holding(graph_for(filter, arrays, batch, names(outputs)), arrays)
    how = {"number": number, "rotator": rotator, "engine": engine, "threads": threads}
    asked = {"outputs": outputs, "probes": probes, "ranges": ranges, "audit": audit}
    return checked_fit(graph, arrays, batch, how, asked)


def checked_fit(
    graph: Graph,
    arrays: dict[str, Array],
    batch: bool,
    how: Mapping[str, Any],
    asked: Mapping[str, Any],
) -> FitResult:
    """`fit`, for any inputs. The last two are options of a Simulator, as in `run_to_weights`."""
    result, simulator = run_to_weights(graph, arrays, batch, how, asked)
    runs = {x: y if batch else y[None] for x, y in completed_for(graph, arrays, batch).items()}
    weights = result.weights.reshape(len(result.weights) if batch else 1, -1)
    if all(x.size for x in runs.values()) and not simulator._timebase.strides:
        review = _Review(graph, runs, weights, {x.run or 0 for x in result.faults})
        with quietly(), np.errstate(all="ignore"):
            is_exact = as_formats(how["number"]).default is Float64
            doubts = review.faded(simulator if is_exact else None), review.outweighed()
        for run, message in filter(None, doubts):
            warn((f"in run {run}, " if batch else "") + message)
    return result


class _Review:
    """The checks of one fit, each of which gives a run that it doubts, and why.

    The signals and the weights have a leading axis of runs. Those that have `failed` are left out.
    """

    def __init__(
        self, graph: Graph, runs: dict[str, Array], weights: Array, failed: set[int]
    ) -> None:
        self.graph, self.runs, self.weights = graph, runs, weights
        self.sound = [run for run in range(len(weights)) if run not in failed]
        self.structure = structure = graph.structure()
        makers = (x for x, _ in maker_of(weights_path(graph, structure), structure))
        self.filter = next((x for x in makers if _regressor_of(x)), None)
        self.block = structure.instances[self.filter].path

    def faded(self, exact: Simulator | None) -> tuple[int, str] | None:
        """Weights that are ratios to an energy are lost as silence takes that to its floor.

        In fixed point that happens while it is still many LSBs, by λ and the rounding. So there the
        test is whether they are still float64's. `exact` is the fit's own run, if in float64.
        """
        if not (paths := _energy_states(self.structure, self.block)):
            return None
        true = self.weights
        if not exact:
            result, exact = run_to_weights(self.graph, self.runs, True, {}, {"audit": False})
            true = result.weights.reshape(true.shape)
        paths, final = _held_by(exact, paths)
        off = abs(self.weights - true).max(axis=1) / np.maximum(abs(true).max(axis=1), 1e-300)
        at_floor = final <= 4 * Float64.floor
        suspects = [x for x in self.sound if off[x] > _LOST or at_floor[x].any()]
        watcher = None
        for run in sorted(suspects if paths else (), key=lambda x: -off[x]):
            signals = {name: x[run] for name, x in self.runs.items()}
            watcher = watcher or Simulator(self.graph, probes=paths, ranges=True, audit=False)
            watcher.reset()
            start, peaks = _held_by(watcher, paths)[1][0], _peaks(watcher, signals, paths)
            has_faded = (final[run] < _FADED * peaks) & (at_floor[run] | (off[run] > _LOST))
            if not all(x.any(axis=0).all() for x in signals.values() if x.dtype != bool):
                has_faded &= peaks > start  # a dead channel had no weights to lose
            if has_faded.any():
                worst = int(np.argmin(np.where(has_faded, final[run], np.inf)))
                loss = f", {off[run]:.0%} off float64's" if not at_floor[run].any() else ""
                return run, _SILENCE.format(loss=loss, energy=paths[worst])
        return None

    def outweighed(self) -> tuple[int, str] | None:
        regressor = self.filter and _regressor_of(self.filter)
        if not (regressor and regressor.delta):
            return None
        signals, found = self._inputs(), []
        size = sum(regressor.orders) or len(regressor.poles)
        if (self.weights.shape[1], signals[INPUT][0, 0].size) != (size, regressor.channels):
            return None  # a subclass has changed the regression
        for run in self.sound:
            rows = WeightedRows(regressor, {role: x[run] for role, x in signals.items()})
            if doubt := rows.delta_that_outweighs(self.weights[run]):
                found.append((run, *doubt))
        if not found:
            return None
        (run, share, _), delta = found[0], min(x for _, _, x in found)
        where = f" in {self.block}" if self.block else ""
        cause = ", or its columns nearly collinear" if regressor.forgetting else ""
        advice = ", with QrRls, which keeps its digits" if regressor.winds_up else ""
        return run, (
            f"δ outweighs the data{where}, and moves the weights by {min(share, 1):.0%}: the input "
            f"is very quiet{cause}. Use delta={delta:g} (--delta {delta:g}){advice}"
        )

    def _inputs(self) -> dict[str, Array]:
        """By role, the signals at the filter's own ports. Those that the graph makes are run."""
        found, inner = {}, {}
        for node in self.structure.instances[self.filter].nodes:
            role = node.scope is self.filter and node.primitive == BLOCK_INPUT and port_role(node)
            if role and role.name in (INPUT, ADAPT, RESET, FORGETTING):
                source = chain_behind(node)[-1]
                if isinstance(source.primitive, GraphInput):
                    found[role.name] = self.runs[source.name]
                else:
                    inner[role.name] = self.structure.paths[node]
        if inner:
            run = Simulator(self.graph, outputs=list(inner.values()), batch=True, audit=False)
            result = run.run(self.runs)
            found |= {role: result[path] for role, path in inner.items()}
        return {x: y if x == INPUT else y.reshape(y.shape[:2]) for x, y in found.items()}


def _regressor_of(scope: Scope) -> Regressor | None:
    return next((x.regressor for x in scope.roles.values() if x.regressor), None)


def _energy_states(structure: Structure, block: str) -> list[str]:
    """The states within `block` that its energy outputs show, before their update or after it."""
    within = (x for x in outputs_with(structure, ENERGY) if x.startswith(block and f"{block}/"))
    makers = {chain_behind(structure.named[x])[-1] for x in within if x in structure.named}
    return [
        structure.paths[x]
        for x in structure.nodes
        if makers and isinstance(x.primitive, UnitDelay) and x.types[0].kind == "Real"
        if x in makers or chain_behind(x.operands[0][0])[-1] in makers
    ]


def _held_by(simulator: Simulator, paths: list[str]) -> tuple[list[str], Array]:
    """Those of the states that a float64 simulator has, and by run the least element of each."""
    assert simulator._program and simulator._engine
    states, values = states_of(simulator._program), simulator._program.values
    paths = [x for x in paths if x in states]
    firsts = np.cumsum([0, *(values[states[x]].type.size for x in paths)])[:-1]
    words = simulator._engine.reader([states[x] for x in paths])()
    return paths, np.minimum.reduceat(words, firsts, axis=1) if paths else words


def _peaks(watcher: Simulator, signals: dict[str, Array], paths: list[str]) -> Array:
    """The greatest value of each. The run is in parts, so that it stores little."""
    for first in range(0, len(next(iter(signals.values()))), 1 << 12):
        ranges = watcher.run({x: y[first : first + (1 << 12)] for x, y in signals.items()}).ranges
    return np.array([ranges[x][1] for x in paths])
