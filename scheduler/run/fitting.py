"""A plain run of a filter, and the weights that it ends with.

The run itself computes no weights. A second simulator, which does, takes over its state shortly
before the end, and goes one sample past it. For a lattice that takes O(M³). So in floating point,
where no bits have to be matched, its `Shortcut` works them out from the last states instead.
"""

from __future__ import annotations

import math
from collections.abc import Container, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from graphlib import CycleError, TopologicalSorter
from typing import Any, NamedTuple, Protocol

import numpy as np

from rlsflow.graphs.controls import controls_of
from rlsflow.graphs.errors import GraphError
from rlsflow.graphs.graph import Graph, roles_of
from rlsflow.graphs.inheritance import chain_behind, outputs_with
from rlsflow.graphs.limits import MAX_STATE_BYTES, within
from rlsflow.graphs.nodes import Scope, join
from rlsflow.graphs.notices import quietly, warn
from rlsflow.graphs.plumbing import BLOCK_OUTPUT
from rlsflow.graphs.readouts import has_readout
from rlsflow.graphs.roles import WEIGHTS, role_by_name
from rlsflow.graphs.signals import Signal, known_bool
from rlsflow.graphs.structure import Structure
from rlsflow.graphs.types import Array
from rlsflow.hwmodels.lowering.program import Program
from rlsflow.hwmodels.numbers.formats import Float, as_formats
from rlsflow.hwmodels.numbers.words import NOT_FINITE
from rlsflow.scheduler.run.ports import completed_for
from rlsflow.scheduler.run.result import Fault, Result
from rlsflow.scheduler.run.simulator import Simulator
from rlsflow.scheduler.run.states import states_of

_CHUNK = 64  # samples whose weights are stored at one time


@dataclass(eq=False, repr=False, kw_only=True)
class FitResult(Result):
    """The Result of `fit`.

    Attributes:
        weights: The M weights after the last sample's update; in a batch, a row for each run.
    """

    weights: Array


class Shortcut(Protocol):
    """Finds a filter's last weights from what the states at `paths` held over some `samples`."""

    @property
    def paths(self) -> list[str]: ...

    @property
    def samples(self) -> int: ...

    def at_end(self, states: Mapping[str, Array], floor: float) -> Array: ...


class _Chunks(NamedTuple):
    """Signals, to be run in parts."""

    arrays: dict[str, Array]
    batch: bool

    def part(self, first: int, stop: int) -> dict[str, Array]:
        return {
            k: x[:, first:stop] if self.batch else x[first:stop] for k, x in self.arrays.items()
        }

    def one_of_zeros(self) -> dict[str, Array]:
        axis = int(self.batch)
        return {
            k: np.zeros((*x.shape[:axis], 1, *x.shape[axis + 1 :])) for k, x in self.arrays.items()
        }

    def joined(self, results: list[Result]) -> Result:
        """The results of all parts as one. Each part's array is let go once it is copied."""
        for name in list(results[0]) if len(results) > 1 else ():
            parts = [x.outputs.pop(name) for x in results]
            results[-1].outputs[name] = np.concatenate(parts, axis=int(self.batch))
        return results[-1]


def run_to_weights(
    graph: Graph,
    arrays: dict[str, Array],
    batch: bool,
    how: Mapping[str, Any],
    asked: Mapping[str, Any],
) -> tuple[FitResult, Simulator]:
    """A run with its last weights, and the simulator as that run leaves it.

    `how` has the options of every Simulator that it takes, and `asked` those of the run itself.
    """
    given = _Chunks(completed_for(graph, arrays, batch), batch)
    simulator = partial(Simulator, graph, batch=batch, **how)
    plain = simulator(**asked)
    runs, samples = next(iter(plain._inlets(given.arrays).values())).shape[:2]
    assert plain._program
    states, format = states_of(plain._program), as_formats(how.get("number")).default
    path, block, shortcut = _way_to_weights(graph)
    if plain._program.strides:
        result = plain.run(given.arrays)
        with quietly():
            weights = _at_several_rates(simulator(outputs=[path], audit=False), given, path)
    elif (
        shortcut
        and isinstance(format, Float)
        and all(join(block, x) in states for x in shortcut.paths)
    ):
        result, history = _with_history(plain, given, samples, shortcut, block)
        with np.errstate(all="ignore"):
            weights = shortcut.at_end(history, format.floor)
    else:
        with quietly():
            reader = simulator(outputs=[path], audit=False)
        result, weights = _with_reader(plain, given, samples, reader)
    is_finite = np.isfinite(weights).reshape(runs, -1).all(axis=1)
    if not result.faults and not is_finite.all():
        run = int(np.argmin(is_finite)) if batch else None
        result.faults.append(Fault(NOT_FINITE, path, samples, run))
        warn(str(result.faults[0]))
    return FitResult(**vars(result), weights=weights if batch else weights[0]), plain


def weights_path(graph: Graph, structure: Structure) -> str:
    """The design's own weights, or else those of the one outermost block that has any."""
    roles = roles_of(graph, structure.nodes)
    paths = [x for x in roles if roles.has(x, WEIGHTS)]
    if paths and (paths[0] in graph._declared or role_by_name(paths[0], [WEIGHTS])):
        return paths[0]
    if len(paths) != 1:
        paths = list(outputs_with(structure, WEIGHTS))
    depth = min((path.count("/") for path in paths), default=0)
    outermost = sorted(path for path in paths if path.count("/") == depth)
    if len(outermost) != 1:
        found = f"several weights: {', '.join(outermost)}" if paths else "no signal 'weights'"
        raise GraphError(
            f"{graph.name} has {found}; make one an output named 'weights', or with that role"
        )
    return outermost[0]


def maker_of(path: str, structure: Structure) -> Iterator[tuple[Scope, str]]:
    """The blocks whose output the signal at `path` is, outermost first, each with its port."""
    if path in structure.named:
        ports = (x for x in chain_behind(structure.named[path]) if x.primitive == BLOCK_OUTPUT)
        for scope, port in ((x.scope, x.name) for x in ports if x.scope):
            yield scope, port
            if scope.parent and not scope.name:  # as a traced readout's is, within its block's
                yield scope.parent, port
    else:
        block, _, port = path.rpartition("/")
        scopes = (x for x, instance in structure.instances.items() if instance.path == block)
        yield from ((x, port) for x in scopes if x and has_readout(x, port))


def _way_to_weights(graph: Graph) -> tuple[str, str, Shortcut | None]:
    """Their path; and a readout's block with its shortcut, unless it can be held from outside."""
    path = weights_path(graph, structure := graph.structure())
    for scope, port in maker_of(path, structure):
        if has_readout(scope, port) and (find := scope.block.output_ports[port]._shortcut):
            enable = controls_of(scope.nodes())[:1]
            if all(known_bool(Signal(*x)) for x in enable):
                return path, structure.instances[scope].path, find(scope.block)
    return path, "", None


def _with_history(
    plain: Simulator, given: _Chunks, samples: int, shortcut: Shortcut, block: str
) -> tuple[Result, dict[str, Array]]:
    """The run, and the shortcut's states at its last samples: by run, age and element."""
    cut = max(samples - shortcut.samples, 0)
    results = [plain.run(given.part(0, cut))]
    assert plain._program and plain._engine
    states, values = states_of(plain._program), plain._program.values
    chosen = {path: states[join(block, path)] for path in shortcut.paths}
    read = plain._engine.reader(list(chosen.values()))
    runs, size = read().shape
    shape = runs, samples - cut + 1, size
    within(8 * math.prod(shape), MAX_STATE_BYTES, "bytes to find a lattice's weights")
    words = np.empty(shape)
    words[:, -1] = read()
    for sample in range(cut, samples):
        results.append(plain.run(given.part(sample, sample + 1)))
        words[:, samples - 1 - sample] = read()
    history, first = {}, 0
    for path, (type, _, layout, _) in ((path, values[x]) for path, x in chosen.items()):
        first += (size := type.size * len(layout))
        history[path] = words[..., first - size : first].view(complex if type.is_complex else float)
    return given.joined(results), history


def _with_reader(
    plain: Simulator, given: _Chunks, samples: int, reader: Simulator
) -> tuple[Result, Array]:
    """The run, and by run the weights that `reader` gives at the sample after it."""
    assert plain._program and reader._program
    cut = max(samples - _memory(reader._program, states_of(plain._program), samples), 0)
    results = [plain.run(given.part(0, cut))]
    reader._take_over(plain)
    if cut < samples:
        results.append(plain.run(given.part(cut, samples)))
    with quietly():
        for first in range(cut, samples, _CHUNK):
            reader.run(given.part(first, first + _CHUNK))
        last = reader.run(given.one_of_zeros())
    (weights,) = last.values()
    result, seen = given.joined(results), {step.path for step in plain._program.steps}
    result.overflows |= {path: n for path, n in last.overflows.items() if path not in seen}
    return result, weights[:, 0] if given.batch else weights


def _at_several_rates(reader: Simulator, given: _Chunks, path: str) -> Array:
    """By run, the weights at their first sample after the signals. `reader` has the whole run."""
    timebase, axis = reader._timebase, int(given.batch)
    length = timebase.length({name: x.shape[axis] for name, x in given.arrays.items()})
    chunk = max(_CHUNK * timebase.strides[path] // timebase.port, 1 << 12)
    for start in range(0, length, chunk):
        end = min(start + chunk, length)
        reader.run(timebase.part(given.arrays, start, end, axis), samples=end - start)
    weights = reader._run_on_zeros(timebase.strides[path])[path]
    return weights[:, 0] if given.batch else weights[:1]


def _memory(program: Program, known: Container[str], otherwise: int) -> int:
    """The samples that it takes to fill the states that are not `known`.

    That is their longest chain. If they feed themselves, they never forget, and it is `otherwise`.
    """
    unknown = {
        x.value: x.source for x in program.states if program.values[x.value].label not in known
    }
    if not unknown:
        return 0
    reads = {x: step.operands for step in program.steps for x in step.results}
    reads |= {value: (source,) for value, source in unknown.items()}
    depths: dict[int, int] = {}
    try:
        for x in TopologicalSorter(reads).static_order():
            depths[x] = max((depths[y] for y in reads.get(x, ())), default=0) + (x in unknown)
    except CycleError:
        return otherwise
    return max(depths.values())
