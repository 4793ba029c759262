"""What each node really reads, and an order in which the nodes can run."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator

from rlsflow.graphs.absorbing import Expression, absorbed
from rlsflow.graphs.block import check_driven
from rlsflow.graphs.errors import GraphError
from rlsflow.graphs.nodes import Node, Operand, at
from rlsflow.graphs.plumbing import (
    Alias,
    Feedthrough,
    Gather,
    Rearrangement,
    UnitDelay,
)
from rlsflow.graphs.primitives import Checked, Product, RealPart
from rlsflow.graphs.structure import Structure

_SHOWN_STEPS = 40


class Wiring:
    """What each node really reads, once ports, names and wires are taken out.

    An element that is picked from a joined vector is read from the scalar that went in, so joining
    signals into a vector does not make each depend on all. `reads` has every node that is left, and
    `order` has each of them after those that it reads.
    """

    def __init__(self, structure: Structure, checks: bool = True) -> None:
        self._structure = structure
        self._through = {Alias, Feedthrough} if checks else {Alias, Feedthrough, Checked}
        self._sources: dict[Node, Operand] = {}
        self._places: dict[Node, list[tuple[int, int]]] = {}
        self.reads: dict[Node, list[Operand]] = {}
        self.merged: dict[Node, Expression] = {}
        check_driven(structure.nodes, lambda x: structure.block_of(x).path or structure.name)
        sources, through, left = self._sources, self._through, []
        for node in structure.nodes:
            if (kind := type(node.primitive)) in through:
                behind = (operand := node.operands[0])[0]
                if behind in sources:
                    sources[node] = sources[behind]
                elif type(behind.primitive) in through or type(behind.primitive) is Gather:
                    self.source((node, 0))
                else:
                    sources[node] = operand
            elif kind is not Gather or self.source((node, 0))[0] is node:
                left.append(node)
        self.reads = {node: [sources.get(x[0], x) for x in node.operands] for node in left}
        self.order = self._sort()

    def absorb(self, has_format: Callable[[Node], bool]) -> None:
        """Finish the merging that had to wait for the formats; see absorbing.py."""
        for node in self.order:
            if isinstance(node.primitive, (RealPart, Product)):
                written = Expression(node.primitive, node.operands)
                if (merged := absorbed(written, node.surroundings, has_format)) is not written:
                    self.merged[node] = merged
                    self.reads[node] = [self.source(x) for x in merged.operands]

    def source(self, start: Operand) -> Operand:
        """The result that `start` really is, behind any ports, names and wires.

        An element is followed into its vector too: `concat(a, b)[1]` is b. Answers are cached in
        `_sources`, and `trail` finds a loop that is made of nothing but wiring.
        """
        node, index = start
        if (kind := type(node.primitive)) not in self._through and kind is not Gather:
            return start
        found = start
        element: int | None = None  # set while following one element into a vector
        trail: dict[tuple[Node, int, int | None], None] = {}
        while True:
            key = (node, index, element)
            if element is None:
                found = self._sources.get(node, (node, index))
                if node in self._sources:
                    break
            if key in trail:
                keys = list(trail)
                raise self._loop([step[0] for step in keys[keys.index(key) :]])
            trail[key] = None
            primitive = node.primitive
            if type(primitive) in self._through:
                node, index = node.operands[0]
            elif isinstance(primitive, Rearrangement) and (
                element is not None or not node.types[0].length
            ):
                operand, element = self._place(node, primitive, element or 0)
                node, index = node.operands[operand]
                element = element if node.types[index].length else None
            else:
                break
        for node, _, element in trail:
            if element is None and node is not found[0]:
                self._sources[node] = found
        return found

    def route(self, start: Operand) -> Iterator[Node]:
        """The ports, names, wires and gathers that lie between `start` and its `source`."""
        (node, index), end, element = start, self.source(start)[0], 0
        while node is not end:
            yield node
            operand = 0
            if isinstance(node.primitive, Rearrangement):
                operand, element = self._place(node, node.primitive, element)
            node, index = node.operands[operand]
            element = element if node.types[index].length else 0

    def _place(self, node: Node, gather: Rearrangement, element: int) -> tuple[int, int]:
        """The operand that an element of a gather comes from, and its index there."""
        if len(gather.slices) == 1:
            return gather.slices[0].operand, gather.slices[0].start + element
        if node not in self._places:
            self._places[node] = [(x, at + i) for x, at, n in gather.slices for i in range(n)]
        return self._places[node][element]

    def _sort(self) -> list[Node]:
        """A depth-first search, with its own stack, since a long chain would overflow Python's."""
        order: list[Node] = []
        done: set[Node] = set()
        for root, reads in self.reads.items():
            if root in done:
                continue
            for source, _ in () if type(root.primitive) is UnitDelay else reads:
                if source not in done:
                    break
            else:  # as a rule, a node is made after all that it reads
                done.add(root)
                order.append(root)
                continue
            stack = {root: self._needs(root)}
            while stack:
                node = next(reversed(stack))
                waiting = next((x for x in stack[node] if x not in done), None)
                if waiting is None:
                    done.add(stack.popitem()[0])
                    order.append(node)
                elif waiting in stack:
                    nodes = list(stack)
                    raise self._loop(nodes[nodes.index(waiting) :])
                else:
                    stack[waiting] = self._needs(waiting)
        return order

    def _needs(self, node: Node) -> Iterator[Node]:
        return iter(() if type(node.primitive) is UnitDelay else [x for x, _ in self.reads[node]])

    def feeding(self, roots: Iterable[Node]) -> set[Node]:
        """The nodes that `roots` depend on, now or through delays."""
        live = set(roots)
        pending = list(live)
        while pending:
            for source, _ in self.reads[pending.pop()]:
                if source not in live:
                    live.add(source)
                    pending.append(source)
        return live

    def _loop(self, nodes: list[Node]) -> GraphError:
        """The error for a loop, in which `nodes` each read the next. It lists the ports too."""
        steps: list[Node] = []
        for node, read in zip(nodes, [*nodes[1:], nodes[0]], strict=True):
            steps.append(node)
            for operand, (source, _) in zip(node.operands, self.reads.get(node, ()), strict=False):
                if source is read:
                    between = operand[0]
                    while isinstance(between.primitive, Alias | Feedthrough):
                        steps.append(between)
                        between = between.operands[0][0]
                    break
        lines = [f"  {self._structure.paths[x]}{at(x.location)}" for x in reversed(steps)]
        if len(lines) > _SHOWN_STEPS:
            lines[_SHOWN_STEPS - 5 : -5] = [f"  ... {len(lines) - _SHOWN_STEPS} more"]
        return GraphError("\n".join(["this loop has no delay; break it with a State:", *lines]))
