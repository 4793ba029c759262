"""Elaboration: a traced graph comes in, and a netlist goes out.

It refuses loops without a delay, takes out ports, names and wires so that each operation reads
straight from its source, drops what no output needs, and puts the rest in an order that can run.
Where a signal enters or leaves a test bench, it adds a crossing. It also infers the sample rates.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence

from rlsflow.graphs.absorbing import behind_names
from rlsflow.graphs.collector import collector_paused
from rlsflow.graphs.controls import controls_of
from rlsflow.graphs.domains import Partition, refuse_testbench_only
from rlsflow.graphs.errors import GraphError
from rlsflow.graphs.graph import Graph, roles_of
from rlsflow.graphs.limits import MAX_ELEMENTS, within
from rlsflow.graphs.netlist import CONTROLS, Audited, Netlist, NetlistState, Operation
from rlsflow.graphs.nodes import DEVICE, Node, Operand, join
from rlsflow.graphs.plumbing import (
    BLOCK_INPUT,
    BLOCK_OUTPUT,
    GraphInput,
    RateChange,
    UnitDelay,
)
from rlsflow.graphs.rates import Rates, rates_of
from rlsflow.graphs.readouts import readout_behind
from rlsflow.graphs.structure import Structure, find
from rlsflow.graphs.wiring import Wiring


@collector_paused()
def elaborate(
    graph: Graph,
    outputs: Sequence[str] | None = None,
    *,
    as_drawn: bool = False,
    formatted: Collection[str] = (),
    audits: bool = False,
    device: bool = False,
) -> Netlist:
    """The netlist that computes `outputs`, which are ports or the paths of inner signals.

    Args:
        graph: The traced graph.
        outputs: What to compute; by default the graph's outputs.
        as_drawn: Whether also to keep all that updates any state, as a paper's figure would.
        formatted: The paths that will be given formats of their own.
        audits: Whether to add outputs for the ports that audits read.
        device: Whether it is for hardware: the device alone, with no `checked` conditions. What
            crosses to or from a test bench is then a port.
    """
    structure = graph.structure([*(outputs or ()), *map(readout_behind, formatted)])
    has_testbench = structure.has_testbench
    wiring = Wiring(structure, checks=has_testbench or not device)
    rates = rates_of(structure)
    own = (
        {node: path for path, node in structure.named.items() if path in formatted}
        if formatted
        else {}
    )
    wiring.absorb(own.__contains__)
    wanted = list(outputs or graph.outputs)
    partition = Partition(structure, wiring, wanted) if has_testbench else None
    ends = (
        partition.ends if partition else {x: wiring.source((find(structure, x), 0)) for x in wanted}
    )
    if not ends:
        raise GraphError(f"graph {graph.name!r} has no outputs")
    roots = [x.node for x in graph.inputs.values()]
    if as_drawn:
        roots += [node for node in structure.nodes if isinstance(node.primitive, UnitDelay)]
    if partition and device:
        ends, roots = partition.cut_out_device(roots)
    roots += [node for node, _ in ends.values()]
    live = wiring.feeding(roots)
    audited = list(_audited(structure, wiring, live)) if audits else []
    if audited:
        ends |= {name: wiring.source(x) for _, probed in audited for name, x in probed.items()}
        live = wiring.feeding([*live, *(node for node, _ in ends.values())])
    nodes = [x for x in wiring.order if x in live]
    refuse_testbench_only(structure, (x for x in nodes if x.domain == DEVICE))
    netlist = _number(structure, wiring, nodes, ends, own, partition)
    if rates.strides:
        _add_rates(netlist, nodes, rates, partition, device)
    netlist.roles = netlist.device_roles = roles_of(graph, structure.nodes)
    if partition:
        netlist.device_roles = partition.roles(netlist.device_inputs, graph._declared)
        netlist.roles = netlist.device_roles if device else netlist.roles
    netlist.audited = [subject for subject, _ in audited]
    if netlist.strides:
        netlist.audited = [x._replace(stride=_stride_of(x, netlist)) for x in netlist.audited]
    for scope, instance in structure.instances.items() if device else ():
        if scope and scope.block and (found := scope.block.speedups()):
            netlist.speedups[instance.path] = found
    return netlist


def _add_rates(
    netlist: Netlist, nodes: list[Node], rates: Rates, partition: Partition | None, device: bool
) -> None:
    """Give the values of `nodes` their strides, unless all that is left has one rate."""
    origins = partition.origins if partition else {}
    own = (rates.strides.get(origins.get(x, x)) for x in nodes for _ in x.types)
    strides = {value: x for value, x in enumerate(own) if x}
    ports = (strides.get(x) for x in (*netlist.inputs.values(), *netlist.outputs.values()))
    port = min(filter(None, ports), default=rates.port) if device else rates.port
    has_change = any(isinstance(x.primitive, RateChange) for x in nodes)
    if has_change or {*strides.values()} - {port}:
        netlist.strides, netlist.port_stride, netlist.period = strides, port, rates.period


def _stride_of(subject: Audited, netlist: Netlist) -> int:
    values = {netlist.outputs[x] for x in subject.probes.values()} & netlist.strides.keys()
    stride, *others = {netlist.strides[x] for x in values} or [netlist.port_stride]
    if others:
        raise GraphError(
            f"the audit of {subject.path} needs one rate at all ports; set audit=False"
        )
    return stride


def _audited(
    structure: Structure, wiring: Wiring, live: set[Node]
) -> Iterator[tuple[Audited, dict[str, Operand]]]:
    """The audited blocks in use, each with what its probes read.

    A probe is a path after a slash, which no user's output can be.
    """
    for scope, instance in structure.instances.items():
        if not (scope and scope.block and scope.block._audit):
            continue
        block, audit = scope.block, scope.block._audit
        own = (x for x in instance.nodes if x.scope is scope)
        ports = {x.name: x for x in own if x.primitive in (BLOCK_INPUT, BLOCK_OUTPUT)}
        results = (wiring.source((x, 0))[0] for x in ports.values() if x.primitive == BLOCK_OUTPUT)
        needed = {name for name, port in block.input_ports.items() if not port.optional}
        is_whole = {*needed, audit.output} <= ports.keys()
        if is_whole and any(x in live and not isinstance(x.primitive, GraphInput) for x in results):
            names = (*block.input_ports, audit.output, audit.when)
            read = {x: (ports[x], 0) for x in names if x in ports}
            read |= zip(CONTROLS, controls_of(scope.nodes()), strict=False)
            probes = {x: f"/{instance.path}/{x}" for x in read}
            subject = Audited(join(instance.path, audit.output), block, probes)
            yield subject, {probes[x]: operand for x, operand in read.items()}


def _number(
    structure: Structure,
    wiring: Wiring,
    nodes: list[Node],
    ends: dict[str, Operand],
    formatted: dict[Node, str],
    partition: Partition | None,
) -> Netlist:
    """Number the results of `nodes`, in order, and write the netlist in those numbers."""
    netlist = Netlist(structure.name, blocks=[x.path for x in structure.instances.values()])
    netlist.signals = set(structure.paths.values())
    first: dict[Node, int] = {}
    types = netlist.types
    labels = netlist.labels
    paths = structure.paths
    instances = structure.instances
    for node in nodes:
        first[node] = len(types)
        types += node.types
    within(sum([t.length or 1 for t in types]), MAX_ELEMENTS, "values computed each sample")
    for node in nodes:
        operands = tuple([first[source] + index for source, index in wiring.reads[node]])
        value, block, path = first[node], instances[node.scope].path, paths[node]
        primitive = wiring.merged.get(node, node).primitive
        if node.precision and type(primitive) is not GraphInput:
            netlist.precisions |= {value + i: node.precision for i in range(len(node.types))}
        if type(primitive) is UnitDelay:
            labels[value] = path
            state = NetlistState(value, operands[0], primitive.initial, block, path, operands[1:])
            netlist.states.append(state)
            continue
        results = tuple(range(value, value + len(node.types)))
        for result in results:
            labels[result] = path
        netlist.operations.append(Operation(primitive, operands, results, block, path))
        if type(primitive) is GraphInput:
            netlist.inputs[node.name] = value
    netlist.device_inputs = netlist.inputs
    if partition:
        outside = (x for x in nodes if partition.domains[x] != DEVICE)
        netlist.testbench = {first[x] + i for x in outside for i in range(len(x.types))}
        netlist.testbench_blocks = {x.path for x in instances.values() if x.domain != DEVICE}
        netlist.device_inputs = {k: first[x] for k, x in partition.inputs.items() if x in first}
    # An operation with no name is reported under the port or state that it drives in its own block.
    for path, node in structure.named.items():
        if node.operands:
            source, index = node.operands[0]
            if not source.name and source.scope is node.scope and source in first:
                labels[first[source] + index] = path
    # It takes the format of such a port or state too, whatever other names stand in between.
    for node, path in formatted.items():
        for operand in node.operands[:1]:
            (source, index), names = behind_names(operand, node.scope)
            is_bare = source in first and not source.name and source.scope is node.scope
            if is_bare and not any(x in formatted for x in names):
                netlist.format_paths[first[source] + index] = path
        source, index = partition.as_read((node, 0)) if partition else wiring.source((node, 0))
        if source in first:
            netlist.own_formats[path] = first[source] + index
    netlist.outputs = {name: first[node] + index for name, (node, index) in ends.items()}
    return netlist
