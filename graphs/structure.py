"""A snapshot of a graph's nodes and hierarchy, in which everything has a unique path."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from rlsflow.graphs.errors import GraphError
from rlsflow.graphs.identifiers import Namespace
from rlsflow.graphs.nodes import Node, Scope, at, join
from rlsflow.graphs.plumbing import Alias, GraphInput


@dataclass(eq=False)
class Instance:
    """A block instance. The root is the graph itself, with the empty path."""

    name: str
    path: str
    kind: str
    parameters: Mapping[str, object]
    parent: Instance | None
    children: list[Instance] = field(default_factory=list)
    nodes: list[Node] = field(default_factory=list)
    names: Namespace = field(default_factory=Namespace)


class Structure:
    """All nodes in the order they were made, and the tree of block instances."""

    def __init__(self, name: str, ports: list[Node], members: list[Node]) -> None:
        self.name = name
        self.nodes = _collect(ports, members)
        self.root = Instance(name, "", "Graph", {}, None)
        self.instances: dict[Scope | None, Instance] = {None: self.root}
        self.paths: dict[Node, str] = {node: self.root.names.claim(node.name) for node in ports}
        for node in self.nodes:
            if isinstance(node.primitive, GraphInput) and node not in self.paths:
                raise GraphError(f"input {node.name!r} belongs to another graph{at(node.location)}")
            self._instance(node.scope).nodes.append(node)
        for instance in dict.fromkeys(self.instances.values()):
            self._name_nodes(instance)
        self.named = {path: node for node, path in self.paths.items() if node.name}

    def block_of(self, node: Node) -> Instance:
        return self.instances[node.scope]

    def _instance(self, scope: Scope | None) -> Instance:
        if scope is None or scope in self.instances:
            return self.instances[scope]
        instance = parent = self._instance(scope.parent)
        if scope.name:
            name = parent.names.claim(scope.name)
            instance = Instance(name, join(parent.path, name), scope.kind, scope.parameters, parent)
            parent.children.append(instance)
        else:
            parent.kind, parent.parameters = scope.kind, scope.parameters
        self.instances[scope] = instance
        return instance

    def _name_nodes(self, instance: Instance) -> None:
        # Ports choose first and bare operations last, so that users' names survive.
        for node in sorted(
            instance.nodes, key=lambda n: (type(n.primitive) is not Alias, not n.name)
        ):
            if node not in self.paths:
                name = instance.names.claim(node.name or node.primitive.name)
                self.paths[node] = join(instance.path, name)


def _collect(ports: list[Node], members: list[Node]) -> list[Node]:
    """All nodes in the order they were made: those that are read, and the rest of their blocks."""
    found = {*ports, *members}
    pending = list(found)
    opened: set[int] = set()
    while pending:
        node = pending.pop()
        near = [source for source, _ in node.operands]
        if node.scope and id(node.scope.members) not in opened:
            if node.scope.in_scan:
                raise GraphError(f"a signal from inside a scan is used outside{at(node.location)}")
            opened.add(id(node.scope.members))
            near += node.scope.members
        for other in near:
            if other not in found:
                found.add(other)
                pending.append(other)
    return sorted(found, key=lambda node: node.serial)
