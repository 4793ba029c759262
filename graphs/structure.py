"""A snapshot of a graph's nodes and hierarchy, in which everything has a unique path."""

from __future__ import annotations

import difflib
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import groupby
from operator import attrgetter

from rlsflow.graphs.errors import GraphError
from rlsflow.graphs.identifiers import Namespace
from rlsflow.graphs.nodes import DEVICE, Node, Scope, at, join
from rlsflow.graphs.plumbing import BLOCK_OUTPUT, GRAPH_OUTPUT, Alias, GraphInput


@dataclass(eq=False)
class Instance:
    """A block instance. The root is the graph itself, with the empty path."""

    name: str
    path: str
    kind: str
    parameters: Mapping[str, object]
    parent: Instance | None
    domain: str = DEVICE
    children: list[Instance] = field(default_factory=list)
    nodes: list[Node] = field(default_factory=list)
    names: Namespace = field(default_factory=Namespace)


class Structure:
    """All nodes in the order they were made, and the tree of block instances."""

    def __init__(self, name: str, ports: list[Node], members: list[Node]) -> None:
        self.name = name
        self.nodes = collect(ports, members)
        self.root = Instance(name, "", "Graph", {}, None)
        self.instances: dict[Scope | None, Instance] = {None: self.root}
        self.paths: dict[Node, str] = {node: self.root.names.claim(node.name) for node in ports}
        for scope, nodes in groupby(self.nodes, attrgetter("scope")):
            self._instance(scope).nodes += nodes
        for node in [x for x in self.nodes if type(x.primitive) is GraphInput]:
            if node not in self.paths:
                raise GraphError(f"input {node.name!r} belongs to another graph{at(node.location)}")
        self._unique: dict[tuple[str, ...], list[str]] = {}
        for instance in dict.fromkeys(self.instances.values()):
            self._name_nodes(instance)
        self.named = {path: node for node, path in self.paths.items() if node.name}

    @property
    def has_testbench(self) -> bool:
        return any(x.domain != DEVICE for x in self.nodes)

    def block_of(self, node: Node) -> Instance:
        return self.instances[node.scope]

    def _instance(self, scope: Scope | None) -> Instance:
        if scope is None or scope in self.instances:
            return self.instances[scope]
        instance = parent = self._instance(scope.parent)
        if scope.name:
            name = parent.names.claim(scope.name)
            path = join(parent.path, name)
            instance = Instance(name, path, scope.kind, scope.parameters, parent, scope.domain)
            parent.children.append(instance)
        else:
            parent.kind, parent.parameters = scope.kind, scope.parameters
        self.instances[scope] = instance
        return instance

    def _name_nodes(self, instance: Instance) -> None:
        # Ports choose first and bare operations last, so that users' names survive.
        nodes = [x for x in instance.nodes if type(x.primitive) is Alias]
        others = [x for x in instance.nodes if type(x.primitive) is not Alias]
        nodes += [x for x in others if x.name]
        nodes += [x for x in others if not x.name]
        nodes = nodes if instance.parent else [x for x in nodes if x not in self.paths]
        wishes = [x.name or x.primitive.name for x in nodes]
        if instance.children or not instance.parent:
            names = list(map(instance.names.claim, wishes))
        elif not (names := self._unique.get(tuple(wishes), [])):  # cells come by the thousand
            names = self._unique[tuple(wishes)] = list(map(instance.names.claim, wishes))
        start = instance.path and instance.path + "/"
        self.paths.update(zip(nodes, map(start.__add__, names), strict=True))


def find(structure: Structure, path: str) -> Node:
    """The node of a named signal, or an error that suggests what was meant."""
    if path not in structure.named:
        near = difflib.get_close_matches(str(path), list(structure.named)[:5000], 3)
        outputs = (x for x in structure.root.nodes if x.primitive in (GRAPH_OUTPUT, BLOCK_OUTPUT))
        ports = sorted({x.name for x in outputs})
        hint = f"did you mean {', '.join(near)}?" if near else f"outputs: {', '.join(ports)}"
        raise GraphError(f"{structure.name} has no signal {path!r}; {hint}")
    return structure.named[path]


def collect(ports: list[Node], members: list[Node]) -> list[Node]:
    """All nodes in the order they were made: those that are read, and the rest of their blocks."""
    found = dict.fromkeys([*ports, *members])
    new = list(found)
    opened: set[int] = set()
    while new:
        near = [source for node in new for source, _ in node.operands if source not in found]
        for scope, node in {x.scope: x for x in reversed(new)}.items():
            if scope and id(scope.members) not in opened:
                if scope.in_scan:
                    raise GraphError(
                        f"a signal from inside a scan is used outside{at(node.location)}"
                    )
                opened.add(id(scope.members))
                near += [x for x in scope.members if x not in found]
        found |= (more := dict.fromkeys(near))
        new = list(more)
    return sorted(found, key=attrgetter("serial"))
