"""Finds where a design has changed, from its recorded graph and today's."""

from __future__ import annotations

import dataclasses
import posixpath
import re
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from rlsflow.graphs import Graph, graphfile
from rlsflow.graphs.identifiers import innermost
from rlsflow.graphs.nodes import DEVICE
from rlsflow.graphs.plumbing import BLOCK_INPUT, BLOCK_OUTPUT
from rlsflow.graphs.primitives import MatrixProduct
from rlsflow.graphs.structure import Instance, Structure
from rlsflow.graphs.types import Array
from rlsflow.hwmodels.devices import RESOURCES
from rlsflow.hwmodels.hardware import Hardware
from rlsflow.hwmodels.lowering.counts import KINDS
from rlsflow.hwmodels.numbers.formats import as_formats
from rlsflow.hwmodels.settings import as_rotator
from rlsflow.regression.records import Record, Results
from rlsflow.regression.sources import LIBRARY
from rlsflow.scheduler.run.simulator import Simulator
from rlsflow.scheduler.run.timebase import Timebase, timebase_of

_SHOWN = 5  # of the parameters or the blocks in one list
_WIDTH = 80  # characters of one value
_CHUNK = 128  # samples; every signal of a large design is kept for this many at a time


class Mismatch(NamedTuple):
    """The first value that differs, and how many do. `place` names its stream and element."""

    sample: int
    place: str
    old: complex
    new: complex
    total: int

    def __str__(self) -> str:
        return f"at sample {self.sample}{self.place} is {self.new}, recorded {self.old}"


def first_mismatch(old: Array, new: Array, tolerance: float, batch: bool) -> Mismatch | None:
    """`tolerance` is a share of the peak of `old`."""
    if batch:
        old, new = old.swapaxes(0, 1), new.swapaxes(0, 1)
    peak = 0 if old.dtype == bool else np.abs(old[np.isfinite(old)]).max(initial=0)
    wrong = np.argwhere(~np.isclose(new, old, 0, tolerance * peak, equal_nan=True))
    if not len(wrong):
        return None
    first = tuple(wrong[0].tolist())
    place = f", stream {first[1]}" if batch else ""
    if element := first[1 + batch :]:
        place += f", element {', '.join(map(str, element))}"
    return Mismatch(first[0], place, old[first], new[first], len(wrong))


class Changes:
    """What tells today's design, and its hardware, from the recorded ones.

    Attributes:
        parameters: A phrase for each parameter that has changed.
        settings: The same for the fields of its Hardware.
        edited: The paths of the user's blocks, with "" for their graph, whose operations or wiring
            have changed. The insides of a library block are ours, and may change in an upgrade.
        library: The paths of those library blocks.
        are_users: Whether the user has changed anything at all.
    """

    def __init__(self, old: Record, new: Record) -> None:
        self.old, self.new, self.is_same_graph = old, new, old.stored == new.stored
        # Both are read from JSON, so that equal values have equal types.
        self.graphs = old.graph, old.graph if self.is_same_graph else graphfile.decode(new.stored)
        before = old.graph.structure()
        self.now = before if self.is_same_graph else self.graphs[1].structure()
        was, blocks = ({x.path: x for x in y.instances.values()} for y in (before, self.now))
        self.library = _library_blocks(new.graph.structure(), was)
        self.parameters = list(self._parameters(was, blocks))
        self.settings = list(_changed(*(_settings(x.setup.hardware) for x in (old, new))))
        recorded = self._facts(before)
        facts = recorded, recorded if self.is_same_graph else self._facts(self.now)
        # Before there were matrix signals, a constant matrix was traced as a `dot` for each row.
        products = (x for x in self.now.nodes if isinstance(x.primitive, MatrixProduct))
        retraced = {self.now.block_of(x).path for x in products if graphfile.is_older(old.stored)}
        self.edited = [
            path
            for path, x in (was | blocks).items()
            if not (self._is_ours(path) or path in retraced) and facts[0][path] != facts[1][path]
            if not x.parent or (x.parent.path in was and x.parent.path in blocks)
        ]
        upgraded = (x for x in blocks if self._is_ours(x) and facts[0][x] != facts[1][x])
        kinds = {blocks[innermost(x, self.library)].kind for x in upgraded}
        self._upgraded = "" if self.parameters else ", ".join(sorted(kinds))
        is_asked_anew = old.setup.outputs != new.setup.outputs
        self.are_users = bool(self.parameters or self.settings or self.edited or is_asked_anew)

    def _is_ours(self, path: str) -> bool:
        return innermost(path, self.library) in self.library

    def _name(self, path: str) -> str:
        """A block's path; or for the outermost one, its class or the graph's name."""
        root = self.now.root
        return path or (root.name if root.kind == "Graph" else root.kind)

    def _parameters(self, old: dict[str, Instance], new: dict[str, Instance]) -> Iterator[str]:
        for phrase in _changed(_defaults(self.old), _defaults(self.new)):
            yield f"the function's {phrase}"
        for path, block in new.items():
            if path in old and (path in self.library or not self._is_ours(path)):
                before = old[path].parameters
                if path in self.library:  # one that is newer than the record had its default
                    declared = dataclasses.fields(LIBRARY[block.kind])
                    before = {x.name: x.default for x in declared} | dict(before)
                for phrase in _changed(before, block.parameters):
                    yield f"in {self._name(path)}, {phrase}"

    def _facts(self, structure: Structure) -> defaultdict[str, set[Hashable]]:
        """For each block, its nodes and the wires that it draws, between its children too."""
        facts: defaultdict[str, set[Hashable]] = defaultdict(set)
        for called in (x for x in structure.instances.values() if x.domain != DEVICE):
            facts[posixpath.dirname(called.path)].add((called.path, called.domain))
        for node, path in structure.paths.items():
            block = structure.block_of(node).path
            facts[block].add((path, node.primitive, node.types, node.domain, node.precision))
            # A control goes to all states of a library block, whatever they are called.
            is_hidden = self._is_ours(block) and node.primitive != BLOCK_INPUT
            target = innermost(block, self.library) if is_hidden else path
            for place, (source, index) in enumerate(node.operands):
                owner = posixpath.commonpath([block, structure.block_of(source).path])
                facts[owner].add((structure.paths[source], index, target, place))
        return facts

    def in_words(self) -> Iterator[str]:
        if self.parameters:
            yield f"changed parameters: {_some(self.parameters, '; ')}"
        if self.settings:
            yield f"changed hardware: {_some(self.settings, '; ')}"
        if self.edited:
            names = _some([*map(self._name, self.edited)], ", ")
            yield f"operations, constants or wires have changed in {names}"

    def costs(self, old: Results, new: Results) -> Iterator[str]:
        """The blocks whose cost has moved: first the edited ones, and then by how much."""
        moves = []
        for path in {**new.by_block, **old.by_block}:
            before, now = (x.by_block.get(path, Counter()) for x in (old, new))
            if moved := [x for x in (*KINDS, *RESOURCES) if now[x] != before[x]]:
                figures = ", ".join(f"{x} {before[x]} to {now[x]}" for x in moved)
                amount = sum(abs(now[x] - before[x]) for x in moved)
                # A part in brackets, such as a shared unit, is no block, so it comes last.
                rank = path not in self.edited, path.startswith("("), -amount
                moves.append((rank, f"{self._name(path)}: {figures}"))
        if moves:
            yield f"the cost moved in {_some([x for _, x in sorted(moves)], '; in ')}"
        if self._upgraded:
            yield f"part of that may come from the library's {self._upgraded}, now traced otherwise"

    def first_difference(self, outputs: Sequence[str]) -> str:
        """Run both graphs, and name the first block that differs on the way to `outputs`."""
        if not self.is_same_graph or self.settings:
            order = _upstream(*self.graphs, outputs)
            before, now = (timebase_of(x, order) for x in self.graphs)
            for path in (x for x in order if before.rate(x) != now.rate(x)):
                moved = f"has rate {now.rate(path)}, recorded {before.rate(path)}"
                return f"the first block to differ is {self._located(path)} {moved}"
            if found := self._first_mismatch(order, now):
                return f"the first block to differ is {self._located(found[0])} {found[1]}"
        return (
            "the recorded design now gives these values too, so rlsflow or the record has changed"
        )

    def _first_mismatch(self, paths: list[str], timebase: Timebase) -> tuple[str, Mismatch] | None:
        """The earliest in time; and of equals, the first of `paths`."""
        runs = [
            (Simulator(graph, **x.setup.untimed(paths)), x.signals)
            for graph, x in zip(self.graphs, (self.old, self.new), strict=True)
        ]
        near, batch = self.new.tolerances(paths), self.new.setup.batch
        lengths = {name: x.shape[batch] for name, x in self.new.signals.items()}
        samples = timebase.length(lengths) if lengths else self.new.setup.samples or 0
        for start in range(0, samples, _CHUNK):
            end = min(start + _CHUNK, samples)
            old, new = (
                run.run(timebase.part(given, start, end, batch), samples=end - start)
                for run, given in runs
            )
            found = [
                (x, y._replace(sample=timebase.rows(x, start) + y.sample))
                for x in paths
                if (y := first_mismatch(old[x], new[x], near[x], batch))
            ]
            if found:
                return min(found, key=lambda x: x[1].sample * timebase.strides.get(x[0], 1))
        return None

    def _located(self, path: str) -> str:
        """A signal, after the block whose code gives it its value: for an input, the caller."""
        node = self.now.named[path]
        block = self.now.block_of(node)
        if not block.parent and node.primitive in (BLOCK_INPUT, BLOCK_OUTPUT):
            path = node.name  # a bare block's y is y_2, since its graph has a y too
        block = block.parent if node.primitive == BLOCK_INPUT and block.parent else block
        return f"{block.path} ({block.kind}): {path}" if block.path else f"{self._name('')}: {path}"


def _library_blocks(traced: Structure, recorded: Mapping[str, Instance]) -> set[str]:
    """The paths of the outermost library blocks that the recorded graph has too."""
    found: set[str] = set()
    for scope, block in traced.instances.items():
        path, is_ours = block.path, scope and scope.from_library and scope.kind in LIBRARY
        is_outermost = innermost(path, found) not in found
        if is_ours and is_outermost and path in recorded and recorded[path].kind == block.kind:
            found.add(path)
    return found


def _defaults(record: Record) -> dict[str, Any]:
    return {name: graphfile.restored(x) for name, x in record.origin.get("defaults", {}).items()}


def _upstream(old: Graph, new: Graph, outputs: Sequence[str]) -> list[str]:
    """The named signals of both graphs that feed `outputs`, each after those that it reads."""
    before, now, view = old.probes(), new.probes(), new.to_networkx()
    shared = {x for x in before.keys() & now.keys() if before[x].shape == now[x].shape}
    shared -= {x for x in shared if before[x].is_rotation or now[x].is_rotation}
    shared &= set(outputs).union(*(nx.ancestors(view, x) for x in outputs))
    reads: nx.DiGraph[str] = nx.DiGraph()
    reads.add_nodes_from(view)
    reads.add_edges_from((b, a) for a, b, wire in view.edges(data=True) if not wire["delay"])
    return [x for x in nx.dfs_postorder_nodes(reads) if x in shared]


def _settings(hardware: Hardware) -> dict[str, Any]:
    number, rotator = as_formats(hardware.number), as_rotator(hardware.rotator)
    return vars(hardware) | {
        "number": number.default,
        "by_path": number.by_path,
        "rotator": rotator,
    }


def _changed(old: Mapping[str, Any], new: Mapping[str, Any]) -> Iterator[str]:
    """A phrase for each name that both have, if its values differ."""
    for name in (x for x in new if x in old):
        before, now = old[name], new[name]
        if (
            isinstance(before, tuple)
            and isinstance(now, tuple)
            and len(before) == len(now) > _SHOWN
        ):
            index = next((i for i, x in enumerate(now) if x != before[i]), 0)
            name, before, now = f"{name}[{index}]", before[index], now[index]
        # A function is stored as its text, which has its address in memory.
        texts = [re.sub(" at 0x[0-9a-fA-F]+", "", str(x)) for x in (now, before)]
        if now != before and texts[0] != texts[1]:
            now, before = (x if len(x) <= _WIDTH else f"{x[:_WIDTH]}..." for x in texts)
            yield f"{name} is {now}, recorded {before}"


def _some(items: Sequence[str], between: str) -> str:
    more = [f"{len(items) - _SHOWN} more"] if len(items) > _SHOWN else []
    return between.join([*items[:_SHOWN], *more])
