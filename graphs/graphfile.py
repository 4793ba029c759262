"""Graph files: JSON that holds the traced nodes, so that loading runs no code.

The format is described in docs/files.md.
"""

from __future__ import annotations

import importlib
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any

from rlsflow.graphs import primitives as p
from rlsflow.graphs.arguments import names_wrong_arguments
from rlsflow.graphs.block import Block, declared_roles
from rlsflow.graphs.collector import collector_paused
from rlsflow.graphs.errors import GraphError, RlsflowError, no_rule
from rlsflow.graphs.graph import Design, Graph, as_graph, roles_of
from rlsflow.graphs.limits import MAX_LENGTH, MAX_NODES, one_of, whole, within
from rlsflow.graphs.nodes import DEVICE, TESTBENCH, Node, Scope, checked_name, inside
from rlsflow.graphs.plumbing import (
    ALIASES,
    GRAPH_OUTPUT,
    Alias,
    Constant,
    Feedthrough,
    GraphInput,
    Slice,
    UnitDelay,
    literal,
)
from rlsflow.graphs.rates import rates_of
from rlsflow.graphs.roles import INPUT_ROLES, OUTPUT_ROLES, Regressor, Role, declared_role
from rlsflow.graphs.signals import Signal
from rlsflow.graphs.storage import PathLike, decoding, read_document, write_document
from rlsflow.graphs.types import Bool, Type, parse_type
from rlsflow.graphs.widths import checked_precision
from rlsflow.graphs.wiring import Wiring

VERSION = 3
_TYPED = (GraphInput, Constant, UnitDelay, Feedthrough)  # no operand gives these their types
_STORED_AS: dict[object, list[type]] = {
    "bool": [bool],
    "int": [int],
    "float": [int, float],
    "str": [str],
    "Slices": [list],
    "Entries": [list],
    "Shape": [list],
}
"""The JSON types that an attribute of a primitive may have, by the annotation of its field."""


@names_wrong_arguments
def save(design: Design, path: PathLike, *, controls: Sequence[str] = ()) -> None:
    """Write a graph file: JSON that holds every node, so that blocks load without their code.

    Args:
        design: A graph, or a block, which is saved for complex data.
        path: The file to write.
        controls: The controls that a bare block is to have, such as "reset".

    Examples:
        >>> import rlsflow as rf
        >>> rf.save(rf.blocks.Gain(2), "gain.json")
        >>> rf.load("gain.json")
        <Graph gain(x: Complex) -> (y: Complex)>
    """
    write_document(path, "graph", VERSION, encode(as_graph(design, controls=controls)))


@names_wrong_arguments
def load(path: PathLike) -> Graph:
    """Read a graph file. It runs no code, and checks every node.

    Args:
        path: A file that `save` wrote.

    Returns:
        The graph, which gives the same bits as the one that was saved.

    Examples:
        >>> import rlsflow as rf
        >>> rf.save(rf.blocks.Gain(2), "gain.json")
        >>> rf.simulate(rf.load("gain.json"), {"x": [1j]})["y"].tolist()
        [2j]
    """
    document = read_document(path, "graph", VERSION)
    with decoding(path):
        return decode(document)


@collector_paused()
def encode(graph: Graph, asked: Sequence[str] = ()) -> dict[str, Any]:
    """A graph as JSON, with the nodes of any readouts among the paths that are `asked` for."""
    structure = graph.structure(asked)
    Wiring(structure)  # a graph that would not load is not saved
    rates_of(structure)
    scopes = {scope: i for i, scope in enumerate(x for x in structure.instances if x)}
    places = {node: i for i, node in enumerate(structure.nodes)}
    blocks = [
        {
            "name": scope.name,
            "kind": scope.kind,
            "parent": scopes[scope.parent] if scope.parent else None,
            "outputs": dict(scope.outputs),
            "parameters": {key: plain(value) for key, value in scope.parameters.items()},
        }
        | ({"roles": _encode_roles(scope.roles)} if scope.roles else {})
        | ({"domain": scope.domain} if scope.domain != DEVICE else {})
        for scope in scopes
    ]
    nodes = []
    for node in structure.nodes:
        entry = {
            "op": node.primitive.name,
            "name": node.name or None,
            "block": scopes[node.scope] if node.scope else None,
            "domain": node.domain if node.domain != _domain_of(node.scope) else None,
            "precision": node.precision and node.precision._asdict(),
            "type": str(node.types[0]) if isinstance(node.primitive, _TYPED) else None,
            "attr": _encode_attributes(node.primitive),
            "operands": [[places[source], index] for source, index in node.operands] or None,
        }
        nodes.append({key: value for key, value in entry.items() if value is not None})
    roles = _encode_roles(graph._declared)
    return {"name": graph.name, "roles": roles, "blocks": blocks, "nodes": nodes}


def _domain_of(scope: Scope | None) -> str:
    return scope.domain if scope else DEVICE


def _decode_domain(entry: Mapping[str, Any], scope: Scope | None) -> str:
    """That of a node or a block in `scope`."""
    return one_of(entry.get("domain", _domain_of(scope)), "a domain", (DEVICE, TESTBENCH))


def _encode_roles(roles: Mapping[str, Role]) -> dict[str, Any]:
    def entry(role: Role) -> Any:
        if role.regressor:
            return {"role": role.name, **{k: plain(x) for k, x in vars(role.regressor).items()}}
        return role.name if role.idle is None else {"role": role.name, "idle": plain(role.idle)}

    return {port: entry(role) for port, role in roles.items()}


def _decode_roles(stored: Mapping[str, Any]) -> dict[str, Role]:
    roles = {}
    for port, entry in stored.items():
        given = {"role": entry} if isinstance(entry, str) else entry
        rest = {key: restored(x) for key, x in given.items() if key != "role"}
        idle, among = rest.pop("idle", None), INPUT_ROLES + OUTPUT_ROLES
        roles[port] = declared_role(given["role"], among, idle, Regressor(**rest) if rest else None)
    return roles


def plain(value: object) -> Any:
    """A value as JSON. What JSON cannot hold is only ever shown, so its text will do."""
    if value is None or isinstance(value, str | bool):
        return value
    if isinstance(value, numbers.Integral):
        return int(value)
    if isinstance(value, numbers.Complex) and abs(complex(value)) < float("inf"):
        z = complex(value)
        return z.real if isinstance(value, numbers.Real) else {"re": z.real, "im": z.imag}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return plain(value.tolist()) if hasattr(value, "tolist") else str(value)


def restored(value: Any) -> Any:
    """The inverse of `plain`, with tuples for lists."""
    if isinstance(value, dict):
        return complex(value["re"], value["im"])
    return tuple(map(restored, value)) if isinstance(value, list) else value


def _encode_attributes(primitive: p.Primitive) -> Any:
    """Nothing, one value, or a list in the order of the fields."""
    if isinstance(primitive, p.Scan):
        steps = [
            [x.primitive.name, _encode_attributes(x.primitive), list(x.operands), str(x.types[0])]
            for x in primitive.operations
        ]
        head = {"label": primitive.label, "carries": primitive.carries}
        inputs, outputs = plain(primitive.inputs), primitive.outputs
        return head | {"inputs": inputs, "steps": steps, "outputs": outputs}
    declared = fields(primitive)
    if isinstance(primitive, p.Computation) and any(x.type not in _STORED_AS for x in declared):
        raise no_rule("_STORED_AS in graphs/graphfile.py", primitive)  # it would not load again
    values = [plain(getattr(primitive, x.name)) for x in declared]
    return values[0] if len(values) == 1 else values or None


def is_older(document: Mapping[str, Any]) -> bool:
    """Whether a stored graph is from before version 3."""
    return "roles" not in document


@collector_paused()
def decode(document: dict[str, Any]) -> Graph:
    """Rebuild a graph, checking every node as if it were being written for the first time."""
    graph = Graph(document["name"])
    within(len(document["nodes"]) + len(document["blocks"]), MAX_NODES, "nodes")
    scopes: list[Scope] = []
    lacks_roles = is_older(document)  # the library then knows those of its blocks
    for entry in document["blocks"]:
        parent = None if entry["parent"] is None else _item(scopes, entry["parent"])
        name = entry["name"] and checked_name(entry["name"], "a block")
        parameters = {key: restored(value) for key, value in entry["parameters"].items()}
        scopes.append(Scope(parent, name, checked_name(entry["kind"], "a kind"), parameters))
        scope = scopes[-1]
        scope.from_library, scope.domain = True, _decode_domain(entry, parent)
        scope.outputs = {name: bool(x) for name, x in entry["outputs"].items()}
        scope.roles = _decode_roles(entry.get("roles", {}))
        if block := _library_block(entry["kind"], parameters, lacks_roles):
            scope.block = block if block._is_needed_later else None
            scope.roles = declared_roles(block, block.input_ports) if lacks_roles else scope.roles
    nodes: list[Node] = []
    for entry in document["nodes"]:
        with inside(_item(scopes, entry["block"]) if "block" in entry else None):
            nodes.append(_decode_node(graph, entry, nodes))
        nodes[-1].location, nodes[-1].domain = None, _decode_domain(entry, nodes[-1].scope)
        nodes[-1].precision = (
            checked_precision(**entry["precision"]) if "precision" in entry else None
        )
    for node, entry in zip(nodes, document["nodes"], strict=True):
        if isinstance(node.primitive, UnitDelay | Feedthrough):
            source, *controls = _operands(entry, nodes)
            is_state = isinstance(node.primitive, UnitDelay)
            if controls and not (is_state and [x.type for x in controls] == [Bool, Bool]):
                raise GraphError(f"{node.name!r} has controls that are not a state's two Bools")
            if source.type != node.types[0]:
                raise GraphError(f"{node.name!r} is {node.types[0]} and cannot take {source.type}")
            node.operands = [x.operand for x in (source, *controls)]
        if node.owner is None:
            node.owner = graph._nodes
            graph._nodes.append(node)
    graph._declared = _decode_roles(document.get("roles", {}))
    for port, role in graph._declared.items():
        if port not in (graph.outputs if role.name in OUTPUT_ROLES else graph.inputs):
            raise GraphError(f"{port!r} is no port that can have the role {role.name!r}")
    Wiring(structure := graph.structure())
    rates_of(structure)
    for port, idle in roles_of(graph, structure.nodes).idle.items():
        literal(idle, graph.inputs[port].type)  # to refuse one that its port cannot hold
    return graph


def library_class(kind: str) -> type[Block] | None:
    """The library's block of this name. The library is a layer above, so it is found by name."""
    found = getattr(importlib.import_module("rlsflow.blocks"), kind, None)
    return found if isinstance(found, type) and issubclass(found, Block) else None


def _library_block(kind: str, parameters: Mapping[str, Any], always: bool) -> Block | None:
    """The library's block that a file names; unless `always`, only if it is needed later."""
    if (found := library_class(kind)) is None:
        return None
    try:
        return found(**parameters) if always or found._is_needed_later else None
    except (RlsflowError, TypeError):  # a user's block of the same name
        return None


def _decode_node(graph: Graph, entry: dict[str, Any], nodes: list[Node]) -> Node:
    kind = p.PRIMITIVES[entry["op"]]
    name = checked_name(entry["name"], "a node") if "name" in entry else ""
    if kind in _TYPED:
        type = parse_type(entry["type"])
        if kind is GraphInput:
            return graph.input(name, type).node
        if kind is Feedthrough:
            return Node(Feedthrough(), [], (type,), name)
        is_identity = kind is UnitDelay and type.is_rotation and not type.length
        value = None if is_identity else literal(restored(entry["attr"]), type)
        return Node(UnitDelay(value) if kind is UnitDelay else Constant(value), [], (type,), name)
    operands = _operands(entry, nodes)
    if kind is Alias:
        (source,) = operands
        alias = Alias(one_of(entry["attr"], "an alias", tuple(x.role for x in ALIASES)))
        if alias == GRAPH_OUTPUT:
            return graph.output(name, source).node
        return Node(alias, [source.operand], (source.type,), checked_name(name, "a port"))
    primitive = _decode_primitive(kind, entry.get("attr"))
    types = primitive.result_types([x.type for x in operands])
    return Node(primitive, [x.operand for x in operands], types)


def _item(items: list[Any], index: object) -> Any:
    place = whole(index, "an index", least=0)
    if place >= len(items):
        raise GraphError(f"index {place} refers to nothing")
    return items[place]


def _operands(entry: dict[str, Any], nodes: list[Node]) -> list[Signal]:
    return [Signal(_item(nodes, x), whole(i, "a result", least=0)) for x, i in entry["operands"]]


def _decode_primitive(kind: type[p.Primitive], stored: Any) -> p.Primitive:
    if kind is p.Scan:
        return _decode_scan(stored)
    annotations = [str(x.type) for x in fields(kind)]
    values = [stored] if len(annotations) == 1 else [*stored] if annotations else []
    for place, (annotation, value) in enumerate(zip(annotations, values, strict=True)):
        if type(value) not in _STORED_AS[annotation]:
            raise GraphError(f"{kind.name} needs an attribute of type {annotation}, not {value!r}")
        if annotation == "Slices":
            values[place] = tuple(Slice(*(whole(n, "an index", 0) for n in x)) for x in value)
        if annotation == "Shape":
            values[place] = tuple(whole(x, "a stride", -MAX_LENGTH, MAX_LENGTH) for x in value)
        if annotation == "Entries":
            values[place] = tuple(float(x) if type(x) is int else x for x in restored(value))
    return kind(*values)


def _decode_scan(stored: dict[str, Any]) -> p.Scan:
    inputs = tuple(parse_type(text).element for text in stored["inputs"])
    types = list(inputs)
    operations = []
    for name, given, operands, type_text in stored["steps"]:
        kind = p.PRIMITIVES[name]
        made: tuple[Type, ...] = (parse_type(type_text).element,)
        if kind is Constant:
            operations.append(
                p.ScanOperation(Constant(literal(restored(given), made[0])), (), made)
            )
        elif issubclass(kind, p.Elementwise):
            primitive = _decode_primitive(kind, given)
            made = primitive.result_types([_item(types, x) for x in operands])
            operations.append(p.ScanOperation(primitive, tuple(operands), made))
        else:
            raise GraphError(f"the step of a scan cannot hold {name!r}")
        types += made
    outputs = tuple(_item(list(range(len(types))), x) for x in stored["outputs"])
    carries = whole(stored["carries"], "carries", 0, min(len(inputs), len(outputs)))
    whole(len(outputs), "the results of a scan")
    return p.Scan(str(stored["label"]), carries, inputs, tuple(operations), outputs)
