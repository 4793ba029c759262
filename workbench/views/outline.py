"""What a diagram shows: the boxes and operations at one depth of a graph, and the wires between."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate, groupby
from operator import attrgetter

from rlsflow.graphs.domains import device_work, domains_of, in_device_blocks
from rlsflow.graphs.errors import GraphError
from rlsflow.graphs.graph import Graph
from rlsflow.graphs.identifiers import innermost
from rlsflow.graphs.nodes import TESTBENCH, Node
from rlsflow.graphs.plumbing import (
    BLOCK_INPUT,
    BLOCK_OUTPUT,
    USERS_NAME,
    Alias,
    Constant,
    Feedthrough,
    Gather,
    GraphInput,
    Slices,
    UnitDelay,
    entries_of,
)
from rlsflow.graphs.primitives import Checked, Widen
from rlsflow.graphs.rates import rates_of
from rlsflow.graphs.structure import Instance, find
from rlsflow.graphs.wiring import Wiring
from rlsflow.views.links import Box, Cable, End, Link, SignalName, Walk, all_of
from rlsflow.views.symbols import OPERANDS, is_concat

_SHORTEST_FOLD = 3


class Survey:
    """What all views of one graph share.

    Like the counts "as drawn", they leave out logic that feeds neither an output nor any state.
    """

    def __init__(self, graph: Graph, outputs: Sequence[str] = ()) -> None:
        self.structure = structure = graph.structure(outputs)
        self.wiring = Wiring(structure, checks=False)
        self.instances = {x.path: x for x in structure.instances.values()}
        self.ends = [find(structure, name) for name in outputs or graph.outputs]
        states = (x for x in structure.nodes if isinstance(x.primitive, UnitDelay))
        self.drawn = self.wiring.feeding(
            [*states, *(self.wiring.source((x, 0))[0] for x in self.ends)]
        )
        self.domains: dict[Node | Instance, set[str]] = defaultdict(set)
        """With a test bench: those of each drawn node, and of all that each block holds."""
        if structure.has_testbench:
            self._find_domains()
        self.rates = rates_of(structure)
        self.strides: dict[Node | Instance, set[int]] = defaultdict(set)
        """With several rates: that of each node, and those of all that each block holds."""
        for node, stride in self.rates.strides.items():
            self.strides[node].add(stride)
            block: Instance | None = structure.block_of(node)
            while block and stride not in self.strides[block]:
                self.strides[block].add(stride)
                block = block.parent

    def _find_domains(self) -> None:
        work = device_work(self.wiring, in_device_blocks(self.structure))
        for node, domain in domains_of(self.wiring, work).items():
            self.domains[node].add(domain)
            if node in self.drawn and type(node.primitive) not in (Constant, GraphInput):
                block: Instance | None = self.structure.block_of(node)
                while block:
                    self.domains[block].add(domain)
                    block = block.parent

    def is_testbench(self, part: Node | Instance) -> bool:
        """Whether all of it is in a test bench."""
        return self.domains.get(part) == {TESTBENCH}

    def instance(self, path: str) -> Instance:
        if path not in self.instances:
            near = self.instances[innermost(str(path), self.instances)]
            known = ", ".join(x.name for x in near.children[:12]) or "none"
            where = f"in {near.path}" if near.path else "at the top"
            raise GraphError(
                f"{self.structure.name} has no block {path!r}; {where} there are: {known}"
            )
        return self.instances[path]


class Outline:
    """The view of the block at `path`, with blocks opened down to `depth`, and those `named`."""

    def __init__(
        self,
        survey: Survey,
        depth: int,
        path: str = "",
        fold: bool = True,
        named: Sequence[str] = (),
    ) -> None:
        self.structure, self.wiring, self._drawn = survey.structure, survey.wiring, survey.drawn
        self.root = survey.instance(path)
        self._named: set[Instance] = set()  # with the blocks around them
        for block in map(survey.instance, named):
            if path and not innermost(block.path, [path]):
                raise GraphError(f"{block.path!r} cannot be opened, as it is not in {path!r}")
            while block is not self.root and block.parent:
                self._named.add(block)
                block = block.parent
        self.boxes: dict[Instance, Box] = {}
        self.open: dict[Instance, int] = {}  # and the depth that is left in each
        self.may_fold = fold
        is_full = is_crowded(self.root, depth) or any(is_crowded(x, 1) for x in self._named)
        self._fold = fold and is_full
        self._loose: set[Node] = set()
        self._arrange(self.root, depth)
        self._loose = self._loose_stacks()
        self.links: dict[Link, Cable] = {}
        self.nodes: dict[Node, None] = {}
        self._constants: dict[End, object] = {}
        self._starts: dict[Node, list[int]] = {}
        self._connect(survey.ends)

    def _arrange(self, instance: Instance, depth: int) -> None:
        self.open[instance] = depth
        runs = repeats(instance.children) if self._fold else ([x] for x in instance.children)
        for run in ([*x] for whole in runs for _, x in groupby(whole, self._sort_of)):
            singles = run if len(run) <= _SHORTEST_FOLD or run[0] in self._named else run[:1]
            for child in singles:
                if (depth > 1 or child in self._named) and self._has_content(child):
                    self._arrange(child, max(depth - 1, 1))
                else:
                    self.boxes[child] = Box([child])
            if folded := run[len(singles) :]:
                self.boxes.update(dict.fromkeys(folded, Box(folded)))

    def _sort_of(self, block: Instance) -> object:
        """Only blocks of one sort are folded together."""
        return block in self._named, block.domain

    def _has_content(self, instance: Instance) -> bool:
        return any(map(self._is_shown, instance.nodes)) or any(
            map(self._has_content, instance.children)
        )

    def _as_wires(self, node: Node) -> Slices:
        """The slices of a gather that is drawn as plain wires; none for any other node.

        Picking a run of elements is drawn so. So is stacking them, unless an operation that is
        shown needs the vector. Elements that change their order always get a symbol.
        """
        if not isinstance(node.primitive, Gather):
            return ()
        slices = node.primitive.slices
        return () if len(slices) > 1 and node in self._drawn and node not in self._loose else slices

    def _loose_stacks(self) -> set[Node]:
        """The plain stacks in open blocks that only boxes read."""
        nodes = [x for instance in self.open for x in instance.nodes if x in self._drawn]
        read = {source for x in nodes for source, _ in self.wiring.reads.get(x, ())}
        return {x for x in nodes if is_concat(x) and x not in read}

    def _is_shown(self, node: Node) -> bool:
        is_hidden = isinstance(node.primitive, (Constant, Widen)) or self._as_wires(node)
        return node in self._drawn and not is_hidden

    def _connect(self, ends: list[Node]) -> None:
        pending = [self.root]
        while pending:
            instance = pending.pop()
            pending += instance.children
            for node in filter(self._is_shown, instance.nodes):
                if instance in self.open:
                    self.nodes[node] = None
                for place, (source, index) in enumerate(node.operands):
                    sink = End(node, place) if instance in self.open else None
                    port = OPERANDS[UnitDelay][place] if type(node.primitive) is UnitDelay else ""
                    within = self._box_of(instance)
                    self._trace(Walk(*all_of(source, index), sink, 0, within, port), node)
        if self.root.parent:
            ends = [x for x in self.root.nodes if x.primitive == BLOCK_OUTPUT]
            ends = [x for x in ends if not (x.scope and x.scope.outputs.get(x.name))] or ends
        for node in ends:
            self._trace(Walk(*all_of(*node.operands[0]), End(node, 0)), node)
        for end in (end for link in self.links for end in link):
            if isinstance(end.owner, Node):
                self.nodes[end.owner] = None
        linked = {end.owner for link in self.links for end in link}
        self.boxes = {instance: box for instance, box in self.boxes.items() if box in linked}

    def _trace(self, start: Walk, consumer: Node) -> None:
        """Follow one operand back to what makes it, noting a link each time it leaves a box."""
        pending = [start]
        while pending:
            walk = pending.pop()
            node, primitive = walk.node, walk.node.primitive
            instance = self.structure.block_of(node)
            walk = self._past_no_port(walk, instance)
            is_entry = instance is self.root and instance.parent and primitive == BLOCK_INPUT
            if isinstance(primitive, Alias):
                walk = self._through_port(walk, primitive.role, instance)
            elif (
                type(primitive) is Feedthrough
                and node.name != primitive.name
                and instance in self.open
            ):
                walk = walk._replace(name=self._name(instance, self._leaf(node), True))
            if isinstance(primitive, (Alias, Feedthrough, Checked, Widen)) and not is_entry:
                source, result = node.operands[0]
                pending.append(walk._replace(node=source, result=result))
            elif slices := self._as_wires(node):
                if node not in self._starts:
                    self._starts[node] = list(accumulate((x.length for x in slices), initial=0))
                pending += walk.through(slices, self._starts[node])
            elif node in self._drawn or is_entry:
                reader = walk.sink and walk.sink.owner
                # An operation has its constants written into its symbol.
                is_operation = isinstance(reader, Node) and not isinstance(reader.primitive, Alias)
                if walk.sink and is_operation and isinstance(primitive, Constant):
                    is_named = walk.name and walk.name.is_given and node.types[0].is_matrix
                    value = _picked(primitive.value, walk.elements)
                    is_whole = len(walk.elements) == node.types[0].size
                    self._constants[walk.sink] = (
                        walk.name.text if walk.name and is_named and is_whole else value
                    )
                else:
                    if is_entry or isinstance(primitive, GraphInput):
                        walk = walk._replace(name=None)
                    name = self._leaf(node) + (f".{walk.result}" if len(node.types) > 1 else "")
                    walk = walk.linked(End(node, walk.result), self._name(instance, name))
                self._note(walk, consumer)

    def _leaf(self, node: Node) -> str:
        """A node's name, made unique in its block."""
        return self.structure.paths[node].rpartition("/")[2]

    def _name(self, instance: Instance, text: str, is_given: bool = False) -> SignalName:
        return SignalName(instance.path.removeprefix(self.root.path).strip("/"), text, is_given)

    def _box_of(self, instance: Instance | None) -> Box | None:
        """The closed box that a block is, or is in."""
        while instance and instance not in self.boxes:
            instance = instance.parent
        return self.boxes[instance] if instance else None

    def _past_no_port(self, walk: Walk, instance: Instance) -> Walk:
        """Give a box a port where the walk has just left it, or enters it, by none of its own."""
        node, home = walk.node, self._box_of(instance)
        is_adapter = isinstance(node.primitive, Widen) or self._as_wires(node)
        if is_adapter and walk.sink and walk.sink.owner is home:
            return walk  # it fits a signal to a port, and is the block's only in name
        name = node.name or node.primitive.name
        is_constant = isinstance(node.primitive, Constant)
        if walk.within and walk.within is not home and not walk.sink and not is_constant:
            walk = walk.entering(walk.within, walk.port or name)
        if home and walk.sink and not (instance in self.boxes and node.primitive == BLOCK_OUTPUT):
            home.outputs.add(name)
            walk = walk._replace(name=None).linked(
                End(home, name), self._name(home.instances[0], name)
            )
        return walk._replace(within=home)

    def _through_port(self, walk: Walk, role: str, instance: Instance) -> Walk:
        node, box = walk.node, self.boxes.get(instance)
        is_given = role == USERS_NAME.role
        name = self._name(instance, self._leaf(node) if is_given else node.name, is_given)
        if box and role == BLOCK_INPUT.role:
            return walk.entering(box, node.name)._replace(name=None)
        if box and role == BLOCK_OUTPUT.role and walk.sink:
            box.outputs.add(node.name)
            return walk._replace(name=None).linked(End(box, node.name), name)
        is_exit = role == BLOCK_OUTPUT.role and instance is not self.root
        return walk._replace(name=name) if is_exit or name.is_given else walk

    def _note(self, walk: Walk, consumer: Node) -> None:
        for link, type, elements, place, name in walk.found:
            owner = link.source.owner
            if owner is link.target.owner and isinstance(owner, Box) and len(owner.instances) > 1:
                continue
            cable = self.links.setdefault(link, Cable(type, name))
            cable.elements.update(elements)
            cable.places.update(enumerate(elements, place))
            cable.producers.add(walk.node)
            cable.consumers.add(consumer)

    def constants_of(self, node: Node) -> dict[int, object]:
        """The operands that have a value in place of a link."""
        ends = (End(node, place) for place in range(len(node.operands)))
        return {int(x.port): self._constants[x] for x in ends if x in self._constants}

    def ports(self, box: Box, side: str) -> list[str]:
        """The box's connected ports on one side, in the order in which the block has them."""
        used = box.inputs if side == "in" else box.outputs
        nodes = [x for x in box.instances[0].nodes if x.primitive == Alias(side)]
        declared = nodes[0].scope.outputs if nodes and nodes[0].scope and side == "out" else ()
        names = dict.fromkeys([*declared, *(x.name for x in nodes), *sorted(used)])
        return [name for name in names if name in used]


def _picked(value: object, elements: range) -> object:
    if not isinstance(value, tuple):
        return value
    entries = entries_of(value)
    if len(elements) == 1:
        return entries[elements.start]
    return value if len(elements) == len(entries) else entries[elements.start : elements.stop]


_MOST_IN_BLOCK, _MOST_IN_VIEW = 30, 120


def is_crowded(root: Instance, depth: int) -> bool:
    def count(instance: Instance, depth: int) -> float:
        if len(instance.children) > _MOST_IN_BLOCK:
            return math.inf
        return sum((depth > 1 and count(x, depth - 1)) or 1 for x in instance.children)

    return count(root, depth) > _MOST_IN_VIEW


def repeats(children: list[Instance]) -> Iterator[list[Instance]]:
    """Runs of blocks of one kind, whose names differ only in a number.

    Of several numbers that is the first, so a grid folds row by row. A run ends where the sizes of
    the ports change, unless they change at every block, as in a triangle.
    """
    families = _families(children, r"_?\d+")
    alone = (x[0] for x in families if len(x) == 1)
    for family in [x for x in families if len(x) > 1] + _families(alone, r"[\d_]+$"):
        runs = [list(run) for _, run in groupby(family, _shape)]
        if len(runs) == len(family):
            runs = [list(run) for _, run in groupby(family, attrgetter("kind"))]
        yield from runs


def _families(blocks: Iterable[Instance], number: str) -> list[list[Instance]]:
    families = defaultdict(list)
    for block in blocks:
        families[re.sub(number, "", block.name, count=1)].append(block)
    return list(families.values())


def _shape(block: Instance) -> object:
    return block.kind, [x.types[0].shape for x in block.nodes if isinstance(x.primitive, Alias)]
