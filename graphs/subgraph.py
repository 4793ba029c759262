"""A whole graph as a block of another."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cache

from rlsflow.graphs.block import Block, Input, Output, Ports
from rlsflow.graphs.controls import nested
from rlsflow.graphs.nodes import DEVICE, Node, Operand, Scope, in_domain, inside
from rlsflow.graphs.plumbing import UnitDelay
from rlsflow.graphs.roles import Role
from rlsflow.graphs.signals import Signal
from rlsflow.graphs.structure import Structure


def as_block(
    structure: Structure,
    inputs: Mapping[str, Signal],
    outputs: Mapping[str, Signal],
    roles: Mapping[str, Role],
) -> Block:
    """A block with these ports, each instance of which is a copy of the graph's nodes."""

    def build(_block: Block, io: Ports) -> None:
        def domain_of(old: Node | Scope) -> str:
            return io._scope.domain if old.domain == DEVICE else old.domain

        io._scope.roles = roles
        scopes: dict[Scope | None, Scope | None] = {None: io._scope}
        for old in filter(None, structure.instances):
            scopes[old] = new = Scope(scopes[old.parent], old.name, old.kind, old.parameters)
            new.outputs, new.block, new.from_library = old.outputs, old.block, old.from_library
            new.roles, new.maker, new.domain = old.roles, old.maker, domain_of(old)
        copies = {signal.node: getattr(io, name).node for name, signal in inputs.items()}
        ports = {*copies, *(signal.node for signal in outputs.values())}
        inner = [node for node in structure.nodes if node not in ports]
        for node in inner:
            with inside(scopes[node.scope]):
                copies[node] = Node(node.primitive, [], node.types, node.name)

        def copy_of(node: Node, index: int) -> tuple[Node, int]:
            return (copies[node], index) if node in copies else copy_of(*node.operands[0])

        for node in inner:
            copies[node].operands = [copy_of(*x) for x in node.operands]
            copies[node].location, copies[node].domain = node.location, domain_of(node)
            copies[node].precision = node.precision

        @cache  # states that have the same controls share their gates
        def controls(inner: tuple[Operand, ...], domain: str) -> Sequence[Operand]:
            with in_domain(domain):
                return nested(inner)

        for state in (copies[x] for x in inner if isinstance(x.primitive, UnitDelay)):
            if state.operands:
                state.operands[1:] = controls(tuple(state.operands[1:]), state.domain)
        for name, signal in outputs.items():
            setattr(io, name, Signal(*copy_of(*signal.operand)))

    members = {name: Input(signal.type) for name, signal in inputs.items()}
    kind = type("Graph", (Block,), {**members, **{name: Output() for name in outputs}})
    kind.build = build  # type: ignore[attr-defined]
    block: Block = kind(name=structure.name)
    return block
