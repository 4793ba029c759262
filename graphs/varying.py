"""Changes the parameters of a block in a finished graph, by tracing that block again."""

from __future__ import annotations

import dataclasses
from collections import Counter, defaultdict
from collections.abc import Mapping
from typing import Any, TypeGuard

from rlsflow.graphs.block import Block, instantiate
from rlsflow.graphs.errors import ParameterError
from rlsflow.graphs.graph import Graph
from rlsflow.graphs.graphfile import decode, encode, library_class
from rlsflow.graphs.identifiers import innermost
from rlsflow.graphs.nodes import Node, Operand, Scope, in_domain, inside, renumber, under
from rlsflow.graphs.notices import quietly
from rlsflow.graphs.plumbing import BLOCK_INPUT, BLOCK_OUTPUT, UnitDelay
from rlsflow.graphs.signals import Signal

_INSTEAD = "sweep a function that builds the design instead"


def varied(graph: Graph, settings: Mapping[str, Any]) -> Graph:
    """A copy of a graph with other parameters, each named as in "equaliser/forgetting"."""
    by_block = defaultdict[str, dict[str, Any]](dict)
    for key, value in settings.items():
        path, _, name = key.rpartition("/")
        by_block[path][name] = value
    structure, result = graph.structure(), graph
    scopes = {x.path: scope for scope, x in structure.instances.items() if _is_own(scope)}
    for path in sorted(by_block):  # so a block comes before those inside it
        if path not in scopes:
            known = ", ".join(x.name for x in structure.root.children[:12]) or "none"
            raise ParameterError(
                f"{graph.name} has no block {path!r} to vary; at the top there are: {known}"
            )
        scope = scopes[path]
        if unknown := by_block[path].keys() - scope.parameters.keys():
            raise ParameterError(
                f"{path} has no parameter {min(unknown)!r} to vary; it has "
                f"{', '.join(scope.parameters) or 'none'}"
            )
        if outer := innermost(path.rpartition("/")[0], by_block):
            raise ParameterError(f"{path} lies in {outer}, which is varied too; {_INSTEAD}")
        with quietly():
            same = _with_block(graph, path, _block_of(scope, path, {}))
        if _operations(same) != _operations(graph):
            raise ParameterError(
                f"{path} cannot be varied, as its parameters and ports alone do not give the block "
                f"that is in the graph; {_INSTEAD}"
            )
        result = _with_block(result, path, _block_of(scope, path, by_block[path]))
    return result


def _is_own(scope: Scope | None) -> TypeGuard[Scope]:
    """Whether it is a block with a path of its own. A bare block has the empty one."""
    return bool(scope and (scope.name or not scope.parent))


def _block_of(scope: Scope, path: str, changes: Mapping[str, Any]) -> Block:
    if (kind := scope.maker or library_class(scope.kind)) is None:
        raise ParameterError(f"{path} cannot be varied: a file holds no code for {scope.kind}")
    fields = {x.name for x in dataclasses.fields(kind) if x.init}
    kept: dict[str, Any] = {k: x for k, x in scope.parameters.items() if k in fields}
    try:
        block: Block = kind(**{**kept, **changes})
    except (ParameterError, TypeError) as error:
        raise ParameterError(f"{path}: {error}") from None
    return block


def _operations(graph: Graph) -> Counter[object]:
    return Counter((x.primitive, x.types, len(x.operands)) for x in graph.structure().nodes)


def _with_block(given: Graph, path: str, block: Block) -> Graph:
    """A copy of a graph with `block` in place of the instance at `path`. No other path changes."""
    structure = (graph := decode(encode(given))).structure()
    scope = next(x for x, instance in structure.instances.items() if x and instance.path == path)
    inner = (x for x in structure.nodes if x.scope)
    old = {x for x in inner if innermost(structure.block_of(x).path, [path]) == path}
    kept = [x for x in structure.nodes if x not in old]
    own = [x for x in structure.instances[scope].nodes if x.name and x in old]

    def outside(operand: Operand) -> Signal:
        """What feeds a port, before it was fitted to the port's type."""
        while operand[0] in old:
            operand = operand[0].operands[0]
        return Signal(*operand)

    sources = {x.name: outside(x.operands[0]) for x in own if x.primitive == BLOCK_INPUT}
    states = (x for x in structure.nodes if x in old and isinstance(x.primitive, UnitDelay))
    around = (x.operands[1:] for x in states if old.isdisjoint(y for y, _ in x.operands[1:]))
    scope.members[:] = [x for x in scope.members if x not in old]
    graph._nodes[:] = kept
    with inside(scope.parent), under(next(around, ())), in_domain(scope.domain):
        io = instantiate(block, scope.name, (), sources)

    def replacement(node: Node) -> Operand:
        if node not in own or node.primitive not in (BLOCK_INPUT, BLOCK_OUTPUT):
            raise ParameterError(f"{structure.paths[node]} is read, and is no port; {_INSTEAD}")
        signal: Signal = getattr(io, node.name)
        if signal.type != node.types[0]:
            raise ParameterError(
                f"{structure.paths[node]} would change from {node.types[0]} to {signal.type}; "
                f"{_INSTEAD}"
            )
        return signal.operand

    for node in kept:
        node.operands = [replacement(x[0]) if x[0] in old else x for x in node.operands]
    first, before = min(x.serial for x in old), set(kept)
    new = [x for x in graph.structure().nodes if x not in before]
    renumber([*(x for x in kept if x.serial < first), *new, *(x for x in kept if x.serial > first)])
    return graph
