"""Graph: named inputs and outputs around the signals between them."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from rlsflow.graphs.block import Block, Ports, check_not_refused, declared_roles, instantiate
from rlsflow.graphs.display import Shown
from rlsflow.graphs.errors import GraphError, ParameterError, RlsflowError
from rlsflow.graphs.inheritance import inherited_by, outputs_with, settled
from rlsflow.graphs.nodes import DEVICE, Node, checked_name, here, in_domain, inside, under
from rlsflow.graphs.notices import quietly
from rlsflow.graphs.plumbing import GRAPH_OUTPUT, GraphInput, UnitDelay, literal
from rlsflow.graphs.readouts import has_readout, readout
from rlsflow.graphs.roles import (
    CONTROL,
    CONTROL_ROLES,
    ERROR,
    INPUT_ROLES,
    OUTPUT_ROLES,
    Role,
    Roles,
    declared_role,
    role_by_name,
)
from rlsflow.graphs.signals import Signal, SignalLike, as_signal
from rlsflow.graphs.structure import Structure, collect
from rlsflow.graphs.subgraph import as_block
from rlsflow.graphs.types import ANY_LENGTH, Complex, Number, Real, Type, concrete

if TYPE_CHECKING:
    import networkx as nx


class Graph(Shown):
    """A dataflow graph with named inputs and outputs. A node works once for each of its samples.

    Calling a graph with signals adds a copy of it to another graph, as a block.

    Args:
        name: Its name in diagrams, reports and Verilog.

    Examples:
        >>> import rlsflow as rf
        >>> g = rf.Graph("difference")
        >>> x = g.input("x", rf.Real)
        >>> _ = g.output("y", x - rf.blocks.Delay()(x))
        >>> rf.simulate(g, {"x": [1, 3, 6]})["y"].tolist()
        [1.0, 2.0, 3.0]
    """

    def __init__(self, name: str = "graph") -> None:
        self.name = checked_name(name, "a graph")
        self.inputs: dict[str, Signal] = {}
        self.outputs: dict[str, Signal] = {}
        self._nodes: list[Node] = []
        self._declared: dict[str, Role] = {}
        self._unused: list[str] = []  # the controls that a bare block was traced without

    def input(self, name: str, type: Type, *, role: str | None = None, idle: Any = None) -> Signal:
        """Declare an input.

        Args:
            name: The name under which a run is given its signal.
            type: Its type, such as `Real` or `Complex[3]`.
            role: What it is for, as in `Input`. By default it has the role of the port that it is
                wired to.
            idle: For a control, its value where a run gives it no signal. This makes it one.

        Returns:
            The input's signal.
        """
        self._claim(name)
        with inside(None):
            node = Node(GraphInput(), [], (concrete(type, f"input {name!r}"),), name)
        if role or idle is not None:
            role = role or role_by_name(name, CONTROL_ROLES) or CONTROL
            idle = None if idle is None else literal(idle, type)
            self._declared[name] = declared_role(role, INPUT_ROLES, idle)
        node.owner = self._nodes
        self._nodes.append(node)
        self.inputs[name] = Signal(node)
        return self.inputs[name]

    def output(self, name: str, source: SignalLike, *, role: str | None = None) -> Signal:
        """Declare an output.

        Args:
            name: The name under which a result holds it.
            source: A signal, a list of signals, or a constant.
            role: What it is for, as in `Output`. By default it has the role of the port that it is
                wired to.

        Returns:
            The output's signal.
        """
        self._claim(name)
        with inside(None):
            signal = as_signal(source)
            if signal.node.owner is not None and signal.node.owner is not self._nodes:
                raise GraphError(f"output {name!r} comes from another graph{here()}")
            node = Node(GRAPH_OUTPUT, [signal.operand], (signal.type,), name)
        if role:
            self._declared[name] = declared_role(role, OUTPUT_ROLES)
        self.outputs[name] = Signal(node)
        return self.outputs[name]

    def _claim(self, name: str) -> None:
        if checked_name(name, "a port") in self.inputs or name in self.outputs:
            raise GraphError(f"graph {self.name!r} has a port {name!r} already{here()}")

    def __call__(self, *ordered: SignalLike, **named: SignalLike) -> Ports:
        """Add a copy of this graph to another, as a block."""
        return self._as_block()(*ordered, **named)

    def _as_block(self) -> Block:
        return as_block(self.structure(), self.inputs, self.outputs, self._declared)

    def _ports(self) -> list[Node]:
        return [x.node for x in (*self.inputs.values(), *self.outputs.values())]

    def structure(self, asked: Iterable[str] = ()) -> Structure:
        """A snapshot of the nodes and the hierarchy, for rlsflow's own passes and views.

        Args:
            asked: Paths of signals. Readouts among them are traced for the snapshot.

        Returns:
            The nodes, each with a unique path, and the tree of block instances.
        """
        ports = self._ports()
        found = Structure(self.name, ports, self._nodes)
        missing = [str(x).rpartition("/") for x in dict.fromkeys(asked) if x not in found.named]
        scopes = {x.path: scope for scope, x in found.instances.items()} if missing else {}
        more = [
            readout(scope, name).node
            for path, _, name in missing
            if (scope := scopes.get(path)) and has_readout(scope, name)
        ]
        return Structure(self.name, ports, self._nodes + more) if more else found

    def probes(self) -> dict[str, Type]:
        """Every signal that can be asked for with `outputs=` or `probes=`, but for readouts.

        Returns:
            The type of each, by path.
        """
        return {path: node.types[0] for path, node in self.structure().named.items()}

    def to_networkx(self) -> nx.MultiDiGraph[Any]:
        """The graph for analysis with networkx.

        Returns:
            A MultiDiGraph. Nodes are paths, with the attributes `op`, `block` and `types`. Edges
            have `type`, and `delay` in samples (0 or 1).
        """
        import networkx as nx

        structure = self.structure()
        view: nx.MultiDiGraph[Any] = nx.MultiDiGraph(name=self.name)
        for node, path in structure.paths.items():
            block = structure.block_of(node).path
            view.add_node(path, op=node.primitive.name, block=block, types=node.types)
        for node, path in structure.paths.items():
            for source, index in node.operands:
                delay = int(isinstance(node.primitive, UnitDelay))
                view.add_edge(structure.paths[source], path, type=source.types[index], delay=delay)
        return view

    def __repr__(self) -> str:
        def listed(ports: dict[str, Signal]) -> str:
            return ", ".join(f"{name}: {signal.type}" for name, signal in ports.items())

        return f"<Graph {self.name}({listed(self.inputs)}) -> ({listed(self.outputs)})>"


Design = Graph | Block


def names(given: Sequence[str] | None) -> list[str]:
    """Names of signals as a list. One may be given bare."""
    return [given] if isinstance(given, str) else list(given or ())


def as_graph(
    design: Design,
    *,
    real: bool = False,
    types: Mapping[str, Type] | None = None,
    outputs: Sequence[str] | None = None,
    controls: Sequence[str] = (),
) -> Graph:
    """A graph as it is, or a block with its ports as the graph's.

    Ports that take any number are complex unless `real`; `types` settles single ports.
    An input with a default is left at it, unless `types` names it; and a control is left open,
    unless `types` or `controls` does.
    """
    check_controls(design, controls := names(controls))
    if isinstance(design, Graph):
        return design
    if not isinstance(design, Block):
        hint = "; give it its parameters first" if isinstance(design, type) else ""
        raise GraphError(f"expected a Graph or a Block, not {design!r}{hint}")
    check_not_refused(design, types or ())
    with inside(None), under(()), in_domain(DEVICE):
        return _around(design, real, types, outputs, controls)


def _around(
    design: Block,
    real: bool,
    types: Mapping[str, Type] | None,
    outputs: Sequence[str] | None,
    controls: Sequence[str],
) -> Graph:
    graph = Graph(design.instance_name)
    sources = {}
    for name, port in design.input_ports.items():
        seen = (types or {}).get(name)
        if seen is None and (port.optional or port.default is not None) and name not in controls:
            continue
        declared = port.type_in(design)
        sources[name] = graph.input(name, _port_type(declared, seen, real))
    graph._unused = [name for name in controls_in(design) if name not in sources]
    io = instantiate(design, "", (), sources)
    for name, output in design.output_ports.items():
        if (name in names(outputs)) if outputs else not output.optional:
            graph.output(name, getattr(io, name))
    graph._declared = {
        x: role for x, role in io._scope.roles.items() if x in sources or x in graph.outputs
    }
    return graph


def roles_of(design: Design, nodes: Iterable[Node] = ()) -> Roles:
    """What each of a design's ports is for. `nodes` are all of a graph's, if they are in hand."""
    if isinstance(design, Graph):
        inherited = inherited_by(nodes or collect(design._ports(), design._nodes))
        roles = settled(design.inputs, design.outputs, design._declared, inherited)
        return roles.spread_over({name: x.type for name, x in design.inputs.items()})
    if not isinstance(design, Block):
        as_graph(design)  # to refuse it
    ports = design.input_ports, design.output_ports
    declared = declared_roles(design, design.input_ports)
    if not any(x.regressor for x in declared.values()):  # it may be a wrapper around a filter
        with suppress(RlsflowError), quietly():
            return roles_of(as_graph(design, real=True, controls=controls_in(design)))
    return settled(*ports, declared, {})


def errors_among(design: Design, asked: Collection[str] | None = None) -> list[str]:
    """Of these outputs or paths, the errors; the first is the measure of a run."""
    roles = roles_of(design)
    ports = [x for x in roles if roles.has(x, ERROR)]
    if asked is None:
        return ports
    inner = [x for x in asked if x not in roles]
    known = (
        set(outputs_with(design.structure(), ERROR)) if inner and isinstance(design, Graph) else ()
    )
    return [x for x in ports if x in asked] + [
        x for x in inner if x in known or role_by_name(x, [ERROR])
    ]


def controls_in(block: Block) -> list[str]:
    return [name for name, port in block.input_ports.items() if port.optional]


def check_controls(design: Design, controls: Sequence[str]) -> None:
    """Refuse a control that the design cannot be given."""
    if isinstance(design, Block):
        check_not_refused(design, controls)
    for name in controls:
        if isinstance(design, Graph) and name not in design.inputs:
            raise ParameterError(
                f"controls are for a bare block; in the graph {design.name!r}, connect {name!r}"
            )
        if isinstance(design, Block) and name not in controls_in(design):
            known = ", ".join(controls_in(design)) or "none"
            raise ParameterError(f"{type(design).__name__} has no control {name!r}; it has {known}")


def _port_type(declared: Type | None, seen: Type | None, real: bool) -> Type:
    if declared is None:
        return seen or (Real if real else Complex)
    kind, shape = declared.kind, declared.shape
    if kind == Number.kind:
        kind = "Complex" if (seen.is_complex if seen else not real) else "Real"
    elif kind == "Rotation" and real:
        kind = "RealRotation"
    sides = seen.shape if seen and len(seen.shape) == len(shape) else (1,) * len(shape)
    return Type(kind, tuple(y if x == ANY_LENGTH else x for x, y in zip(shape, sides, strict=True)))
