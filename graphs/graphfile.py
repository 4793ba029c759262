"""Graph files: JSON that holds the traced nodes, so that loading runs no code.

The format is described in docs/files.md.
"""

from __future__ import annotations

import numbers
from collections.abc import Callable
from typing import Any

from rlsflow.graphs.audit import stored_audited_block
from rlsflow.graphs.collector import collector_paused
from rlsflow.graphs.elaborate import Wiring
from rlsflow.graphs.errors import GraphError
from rlsflow.graphs.graph import Design, Graph, as_graph
from rlsflow.graphs.limits import MAX_NODES, one_of, positive, whole, within
from rlsflow.graphs.nodes import Node, Scope, checked_name, inside
from rlsflow.graphs.primitives import ELEMENTWISE, Body, BodyStep, result_types
from rlsflow.graphs.signals import Signal, literal
from rlsflow.graphs.storage import PathLike, decoding, read_document, write_document
from rlsflow.graphs.types import Type, parse_type

VERSION = 1
_TYPED = ("input", "constant", "state", "wire")


def save(design: Design, path: PathLike) -> None:
    """Write a graph or a block, users' own blocks included, as JSON."""
    write_document(path, "graph", VERSION, encode(as_graph(design)))


def load(path: PathLike) -> Graph:
    """Read a graph file."""
    document = read_document(path, "graph", VERSION)
    with decoding(path):
        return decode(document)


@collector_paused()
def encode(graph: Graph) -> dict[str, Any]:
    structure = graph.structure()
    Wiring(structure)  # a graph that would not load is not saved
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
        for scope in scopes
    ]
    nodes = []
    for node in structure.nodes:
        entry = {
            "op": node.op,
            "name": node.name or None,
            "block": scopes[node.scope] if node.scope else None,
            "type": str(node.types[0]) if node.op in _TYPED else None,
            "attr": _encode_body(node.attr) if node.op == "scan" else plain(node.attr),
            "operands": [[places[source], index] for source, index in node.operands] or None,
        }
        nodes.append({key: value for key, value in entry.items() if value is not None})
    return {"name": graph.name, "blocks": blocks, "nodes": nodes}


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


def _encode_body(body: Body) -> dict[str, Any]:
    steps = [[x.op, plain(x.attr), list(x.operands), str(x.types[0])] for x in body.steps]
    return body._asdict() | {"inputs": [str(t) for t in body.inputs], "steps": steps}


@collector_paused()
def decode(document: dict[str, Any]) -> Graph:
    """Rebuild a graph, checking every node as if it were being written for the first time."""
    graph = Graph(document["name"])
    within(len(document["nodes"]) + len(document["blocks"]), MAX_NODES, "nodes")
    scopes: list[Scope] = []
    for entry in document["blocks"]:
        parent = None if entry["parent"] is None else _item(scopes, entry["parent"])
        name = entry["name"] and checked_name(entry["name"], "a block")
        parameters = {key: restored(value) for key, value in entry["parameters"].items()}
        scopes.append(Scope(parent, name, checked_name(entry["kind"], "a kind"), parameters))
        scopes[-1].from_library = True
        scopes[-1].audited = stored_audited_block(entry["kind"], parameters)
        scopes[-1].outputs = {name: bool(x) for name, x in entry["outputs"].items()}
    nodes: list[Node] = []
    for entry in document["nodes"]:
        with inside(_item(scopes, entry["block"]) if "block" in entry else None):
            nodes.append(_decode_node(graph, entry, nodes))
        nodes[-1].location = None
    for node, entry in zip(nodes, document["nodes"], strict=True):
        if node.op in ("state", "wire"):
            (source,) = _operands(entry, nodes)
            if source.type != node.types[0]:
                raise GraphError(f"{node.name!r} is {node.types[0]} and cannot take {source.type}")
            node.operands = [source.operand]
        if node.owner is None:
            node.owner = graph._nodes
            graph._nodes.append(node)
    Wiring(graph.structure())
    return graph


def _decode_node(graph: Graph, entry: dict[str, Any], nodes: list[Node]) -> Node:
    op = entry["op"]
    name = checked_name(entry["name"], "a node") if "name" in entry else ""
    if op in _TYPED:
        type = parse_type(entry["type"])
        if op == "input":
            return graph.input(name, type).node
        is_open = op == "wire" or (op == "state" and type.is_rotation and not type.length)
        value = None if is_open else literal(restored(entry["attr"]), type)
        return Node(op, value, [], (type,), name)
    operands = _operands(entry, nodes)
    if op == "alias":
        (source,) = operands
        side = one_of(entry["attr"], "an alias", ("in", "out", "name", "output"))
        if side == "output":
            return graph.output(name, source).node
        return Node(op, side, [source.operand], (source.type,), checked_name(name, "a port"))
    attr = _attribute(op, entry.get("attr"))
    types = result_types(op, attr, [x.type for x in operands])
    return Node(op, attr, [x.operand for x in operands], types)


def _item(items: list[Any], index: object) -> Any:
    place = whole(index, "an index", least=0)
    if place >= len(items):
        raise GraphError(f"index {place} refers to nothing")
    return items[place]


def _operands(entry: dict[str, Any], nodes: list[Node]) -> list[Signal]:
    return [Signal(_item(nodes, x), whole(i, "a result", least=0)) for x, i in entry["operands"]]


def _decode_body(attr: dict[str, Any]) -> Body:
    inputs = tuple(parse_type(text).element for text in attr["inputs"])
    types = list(inputs)
    steps = []
    for op, given, operands, type_text in attr["steps"]:
        made: tuple[Type, ...] = (parse_type(type_text).element,)
        if op == "constant":
            steps.append(BodyStep(op, literal(restored(given), made[0]), (), made))
        else:
            value = _attribute(one_of(op, "a step of a scan", tuple(ELEMENTWISE)), given)
            made = result_types(op, value, [_item(types, x) for x in operands])
            steps.append(BodyStep(op, value, tuple(operands), made))
        types += made
    outputs = tuple(_item(list(range(len(types))), x) for x in attr["outputs"])
    carries = whole(attr["carries"], "carries", 0, min(len(inputs), len(outputs)))
    whole(len(outputs), "the results of a scan")
    return Body(str(attr["label"]), carries, inputs, tuple(steps), outputs)


def _gather(attr: Any) -> Any:
    is_vector, runs = attr
    return bool(is_vector), tuple(tuple(whole(x, "an index", 0) for x in run) for run in runs)


_ATTRIBUTES: dict[str, Callable[[Any], Any]] = {
    "multiply": lambda attr: (bool(attr[0]), bool(attr[1])),
    "dot": lambda attr: (bool(attr[0]), bool(attr[1])),
    "shift": lambda attr: whole(attr, "a shift", -64, 64),
    "quantise": lambda attr: (int(attr[0]), int(attr[1]), str(attr[2]), str(attr[3])),
    "checked": str,
    "G": lambda attr: (positive(attr[0], "scale", 1), bool(attr[1])),
    "R": lambda attr: positive(attr, "scale", 1),
    "gather": _gather,
    "scan": _decode_body,
}


def _attribute(op: str, attr: Any) -> Any:
    return _ATTRIBUTES[op](attr) if op in _ATTRIBUTES else None
