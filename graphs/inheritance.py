"""Finds the roles of a design's ports: a graph's port inherits from the ports that it is wired to.

So a filter in a graph is treated as it is alone. In order of precedence, a port has the role that
is declared for it, that of its name, or that which it inherits. But a role that was declared for an
inner port against that port's name comes before any name, as it does when the block is alone.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from rlsflow.graphs.nodes import Node, join
from rlsflow.graphs.plumbing import (
    BLOCK_INPUT,
    BLOCK_OUTPUT,
    GRAPH_OUTPUT,
    Alias,
    Feedthrough,
    Gather,
    GraphInput,
    Slice,
)
from rlsflow.graphs.primitives import Widen
from rlsflow.graphs.readouts import has_readout
from rlsflow.graphs.roles import (
    CONTROL,
    CONTROL_ROLES,
    INPUT_ROLES,
    OUTPUT_ROLES,
    WEIGHTS,
    Role,
    Roles,
    role_by_name,
)
from rlsflow.graphs.structure import Structure

_DECLARED, _NAMED, _INHERITED = range(3)


class Candidate(NamedTuple):
    """A role that a port could have. The lowest `rank` wins."""

    rank: int
    role: Role


def settled(
    inputs: Iterable[str],
    outputs: Iterable[str],
    declared: Mapping[str, Role],
    inherited: Mapping[str, Sequence[Candidate]],
) -> Roles:
    """The role of each port that has any."""
    found = {}
    for ports, among in ((inputs, INPUT_ROLES), (outputs, OUTPUT_ROLES)):
        for port in ports:
            name, candidates = role_by_name(port, among), inherited.get(port, ())
            if own := declared.get(port):
                best = Candidate(_NAMED if own.name == name else _DECLARED, own)
            elif options := [*([Candidate(_NAMED, Role(name))] if name else []), *candidates]:
                best = min(options, key=lambda x: (x.rank, x.role.is_control))
                best = best._replace(role=Role(best.role.name))
            else:
                continue
            found[port] = best._replace(role=_filled(best.role, [x.role for x in candidates]))
    return Roles((port, x.role) for port, x in sorted(found.items(), key=lambda x: x[1].rank))


def _filled(role: Role, inner: list[Role]) -> Role:
    """With the idle value and the regressor of the inner ports, where those agree."""
    alike = [x for x in inner if x.name == role.name or (x.is_control and role.is_control)]
    idle, rows = {x.idle for x in alike} - {None}, {x.regressor for x in alike} - {None}
    if role.idle is None and len(idle) == 1:
        role = role._replace(idle=idle.pop())
    return role._replace(regressor=rows.pop()) if len(rows) == 1 and not role.regressor else role


def port_role(node: Node) -> Role | None:
    """The role of a node that is a block's port. Only an optional input is a control by name."""
    is_input = node.primitive == BLOCK_INPUT
    if not node.scope or not (is_input or node.primitive == BLOCK_OUTPUT):
        return None
    among = INPUT_ROLES if is_input else OUTPUT_ROLES
    role: Role | None = node.scope.roles.get(node.name)
    if role and role.name in among:
        return role
    name = role_by_name(node.name, among)
    return Role(name) if name and name not in CONTROL_ROLES else None


def _input_behind(chain: Sequence[Node]) -> str | None:
    return chain[-1].name if isinstance(chain[-1].primitive, GraphInput) else None


def inherited_by(
    nodes: Iterable[Node], input_behind: Callable[[Sequence[Node]], str | None] = _input_behind
) -> dict[str, list[Candidate]]:
    """By a graph's port, the roles of the block ports that it is wired to, outermost first.

    `input_behind` names the input that a `chain_behind` starts from, if it starts from one.
    """
    candidates = defaultdict[str, list[Candidate]](list)
    for node in nodes:
        if type(node.primitive) is not Alias:
            continue
        if node.primitive == GRAPH_OUTPUT:
            roles = ((x, port_role(x)) for x in chain_behind(node) if x.primitive == BLOCK_OUTPUT)
            candidates[node.name] += [_candidate(x, role) for x, role in roles if role]
        elif node.primitive == BLOCK_INPUT and (role := port_role(node)):
            *between, source = chain = chain_behind(node)
            if any((outer := port_role(x)) and outer.idle is not None for x in between[1:]):
                continue  # a control around it has an idle value of its own
            if port := input_behind(chain):
                candidates[port].append(_candidate(node, role))
            elif isinstance(source.primitive, Gather) and not role.is_control:
                for channel, _ in source.operands:  # each is one of several
                    if port := input_behind(chain_behind(channel)):
                        candidates[port].append(_candidate(node, Role(role.name)))
    return candidates


def _candidate(port: Node, role: Role) -> Candidate:
    is_usual = role.name in (CONTROL, role_by_name(port.name, [role.name]))
    return Candidate(_INHERITED if is_usual else _DECLARED, role)


def chain_behind(node: Node) -> list[Node]:
    """The node, and all that hand it its value unchanged, back to where that value is made."""
    chain = {node: None}
    while len(node.operands) == 1:
        source, index = node.operands[0]
        whole = (Slice(0, 0, source.types[index].size),)
        is_whole = isinstance(node.primitive, Gather) and node.primitive.slices == whole
        if source in chain or not (
            is_whole or isinstance(node.primitive, Alias | Feedthrough | Widen)
        ):
            break
        chain[node := source] = None
    return list(chain)


def outputs_with(structure: Structure, name: str, readouts: bool = True) -> Iterator[str]:
    """The paths of all blocks' outputs that have this role; with `readouts` not yet traced."""
    for path, node in structure.named.items():
        role = port_role(node) if node.primitive == BLOCK_OUTPUT else None
        # Weights need not be a port: any signal may have them by its name.
        if (role.name if role else role_by_name(node.name, [WEIGHTS])) == name:
            yield path
    for scope in (x for x in structure.instances if readouts and x and x.block):
        for port in scope.outputs:
            role, path = scope.roles.get(port), join(structure.instances[scope].path, port)
            is_meant = (role.name if role else role_by_name(port, [name])) == name
            if is_meant and has_readout(scope, port) and path not in structure.named:
                yield path
