"""What a diagram shows: the boxes and operations at one depth of a graph, and the wires between."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import NamedTuple

from rlsflow.graphs.elaborate import Wiring, find
from rlsflow.graphs.errors import GraphError
from rlsflow.graphs.graph import Graph
from rlsflow.graphs.nodes import Node
from rlsflow.graphs.structure import Instance
from rlsflow.graphs.types import Type

_CROWDED = 30  # with more boxes than this, repeats are folded
_SHORTEST_FOLD = 3


@dataclass(eq=False)
class Box:
    """A closed block, or a run of like blocks folded into one."""

    instances: list[Instance]
    inputs: set[str] = field(default_factory=set)
    outputs: set[str] = field(default_factory=set)


class End(NamedTuple):
    """A port of a box, or an operand or result of a node."""

    owner: Box | Node
    port: str | int


class Link(NamedTuple):
    source: End
    target: End


@dataclass
class Cable:
    """What runs along a link: its type, which `elements` of a vector, and from which nodes."""

    type: Type
    elements: set[int] = field(default_factory=set)
    producers: set[Node] = field(default_factory=set)
    consumers: set[Node] = field(default_factory=set)


class Outline:
    """The view of the block at `path`, with blocks opened down to `depth`.

    Like the counts "as drawn", it leaves out logic that feeds neither an output nor any state.
    """

    def __init__(
        self,
        graph: Graph,
        depth: int,
        path: str = "",
        fold: bool = True,
        outputs: Sequence[str] = (),
    ) -> None:
        self.structure = structure = graph.structure()
        self.wiring = Wiring(structure, checks=False)
        instances = {x.path: x for x in structure.instances.values()}
        if path not in instances:
            known = ", ".join(x.name for x in structure.root.children[:12]) or "none"
            raise GraphError(f"{graph.name} has no block {path!r}; at the top there are: {known}")
        self.root = instances[path]
        ends = [find(structure, name) for name in outputs or graph.outputs]
        states = (x for x in structure.nodes if x.op == "state")
        self._drawn = self.wiring.feeding([*states, *(self.wiring.source((x, 0))[0] for x in ends)])
        self.boxes: dict[Instance, Box] = {}
        self.open: list[Instance] = []
        self._fold = fold and self._count(self.root, depth) > _CROWDED
        self._arrange(self.root, depth)
        self.links: dict[Link, Cable] = {}
        self.nodes: dict[Node, None] = {}
        self._connect(ends)

    def _count(self, instance: Instance, depth: int) -> int:
        return sum(self._count(x, depth - 1) or 1 for x in instance.children) if depth else 0

    def _arrange(self, instance: Instance, depth: int) -> None:
        self.open.append(instance)
        for run in _repeats(instance.children) if self._fold else ([x] for x in instance.children):
            singles = run if len(run) <= _SHORTEST_FOLD else run[:1]
            for child in singles:
                if depth > 1 and (child.children or any(map(self._is_shown, child.nodes))):
                    self._arrange(child, depth - 1)
                else:
                    self.boxes[child] = Box([child])
            if folded := run[len(singles) :]:
                self.boxes.update(dict.fromkeys(folded, Box(folded)))

    def _is_shown(self, node: Node) -> bool:
        return node in self._drawn and node.op not in ("constant", "widen") and not _is_wiring(node)

    def _connect(self, ends: list[Node]) -> None:
        is_open = set(self.open)
        pending = [self.root]
        while pending:
            instance = pending.pop()
            pending += instance.children
            for node in filter(self._is_shown, instance.nodes):
                if instance in is_open:
                    self.nodes[node] = None
                for place, (source, index) in enumerate(node.operands):
                    self._trace(
                        source, index, End(node, place) if instance in is_open else None, node
                    )
        if self.root.parent:
            ends = [x for x in self.root.nodes if x.op == "alias" and x.attr == "out"]
        for node in ends:
            self._trace(*node.operands[0], End(node, 0), node)
        for end in (end for link in self.links for end in link):
            if isinstance(end.owner, Node):
                self.nodes[end.owner] = None

    def _trace(self, start: Node, index: int, first: End | None, consumer: Node) -> None:
        """Follow one operand back to what makes it, noting a link each time it leaves a box."""
        Found = tuple[tuple[Link, Type, int | None], ...]
        pending: list[tuple[Node, int, int | None, End | None, Found]] = [
            (start, index, None, first, ())
        ]
        while pending:
            node, index, element, sink, found = pending.pop()
            instance = self.structure.block_of(node)
            box = self.boxes.get(instance) if node.op == "alias" else None
            is_entry = instance is self.root and instance.parent and node.attr == "in"
            if box and node.attr == "in":
                sink = End(box, node.name)
                box.inputs.add(node.name)
            elif box and node.attr == "out" and sink:
                found += ((Link(End(box, node.name), sink), node.types[0], element),)
                box.outputs.add(node.name)
                sink = None
            if node.op in ("alias", "wire", "checked", "widen") and not is_entry:
                pending.append((*node.operands[0], element, sink, found))
            elif _is_wiring(node):
                for operand, at, _ in node.attr[1] if element is None else [node.attr[1][element]]:
                    source, index = node.operands[operand]
                    pending.append(
                        (source, index, at if source.types[index].length else None, sink, found)
                    )
            elif node in self._drawn or is_entry:
                if sink and (
                    node.op != "constant" or isinstance(sink.owner, Box) or sink.owner.op == "alias"
                ):
                    found += ((Link(End(node, index), sink), node.types[index], element),)
                self._note(found, node, consumer)

    def _note(
        self, found: Sequence[tuple[Link, Type, int | None]], producer: Node, consumer: Node
    ) -> None:
        for link, type, element in found:
            owner = link.source.owner
            if owner is link.target.owner and isinstance(owner, Box) and len(owner.instances) > 1:
                continue
            cable = self.links.setdefault(link, Cable(type))
            cable.elements.update(() if element is None else [element])
            cable.producers.add(producer)
            cable.consumers.add(consumer)

    def ports(self, box: Box, side: str) -> list[str]:
        """The box's connected ports on one side, in the order in which the block has them."""
        used = box.inputs if side == "in" else box.outputs
        nodes = box.instances[0].nodes
        return [x.name for x in nodes if x.op == "alias" and x.attr == side and x.name in used]


def _is_wiring(node: Node) -> bool:
    """Picking elements and stacking scalars are drawn as plain wires."""
    return node.op == "gather" and all(count == 1 for _, _, count in node.attr[1])


def _repeats(children: list[Instance]) -> Iterator[list[Instance]]:
    """Runs of blocks whose names differ only in numbers, and whose kinds and ports agree."""
    families = defaultdict(list)
    for child in children:
        families[re.sub(r"[\d_]+$", "", child.name)].append(child)

    def shape(child: Instance) -> object:
        ports = [x.types[0].length for x in child.nodes if x.op == "alias"]
        return child.kind, ports

    for family in families.values():
        yield from (list(run) for _, run in groupby(family, shape))
