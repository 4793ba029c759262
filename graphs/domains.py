"""Domains: parts of one graph that are lowered or scheduled apart, and joined at crossings.

A test bench is one domain, and the device, which is all the rest, is the other. Each node is in
the domain that was in force when it was made. Names and wires are in none: a signal enters the
device where an operation or a state there reads it, or at a port of one of the device's blocks.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Container, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager

from rlsflow.graphs.errors import GraphError
from rlsflow.graphs.inheritance import inherited_by, settled
from rlsflow.graphs.limits import MAX_TABLE, within
from rlsflow.graphs.nodes import DEVICE, TESTBENCH, Node, Operand, at, in_domain, inside
from rlsflow.graphs.plumbing import (
    BLOCK_INPUT,
    BLOCK_OUTPUT,
    GRAPH_OUTPUT,
    REARRANGEMENTS,
    Alias,
    Constant,
    Crossing,
    GraphInput,
)
from rlsflow.graphs.primitives import Checked, Lookup, Primitive, Random, Widen
from rlsflow.graphs.roles import Role, Roles
from rlsflow.graphs.structure import Structure, find
from rlsflow.graphs.wiring import Wiring

_ADAPTERS = (*REARRANGEMENTS, Widen)  # they only fit a signal to a port or an array
_TWINNED = (*_ADAPTERS, Constant)
_PASSIVE = (*_TWINNED, GraphInput)


@contextmanager
def testbench() -> Iterator[None]:
    """Put all that is built in a `with` statement around the device: sources, plants and meters.

    A test bench runs in float64, whatever the format of the run, and is never sized, costed or
    exported. What is outside every test bench is the device. A signal that enters the device is
    rounded as an input port is, and signals may go both ways, in loops too.

    Returns:
        A context manager.

    Examples:
        >>> import rlsflow as rf
        >>> g = rf.Graph()
        >>> with rf.testbench():
        ...     x = rf.blocks.Playback([0.3, -0.6])()
        >>> y = rf.blocks.Gain(2)(x)
        >>> with rf.testbench():
        ...     _ = g.output("error", y - 2 * x)
        >>> rf.simulate(g, samples=3, number=rf.Fixed(4, 2))["error"].round(3).tolist()
        [-0.1, 0.2, -0.1]
    """
    with in_domain(TESTBENCH):
        yield


testbench.__test__ = False  # type: ignore[attr-defined]  # pytest would collect it by its name


def refuse_testbench_only(structure: Structure, device: Iterable[Node]) -> None:
    """Refuse what these nodes of the device hold, if only a test bench can."""
    for node in device:
        if type(node.primitive) is Random:
            raise GraphError(
                f"{structure.block_of(node).path or structure.name} makes random numbers inside "
                f"the device; call it under `with rf.testbench():`{at(node.location)}"
            )
        if type(node.primitive) is Lookup:
            within(len(node.primitive.table), MAX_TABLE, f"the table {structure.paths[node]}")


def in_device_blocks(structure: Structure) -> set[Node]:
    """The nodes of the blocks that hold no test bench, and are in none."""
    mixed = {structure.root}
    for block in {structure.block_of(x) for x in structure.nodes if x.domain != DEVICE}:
        while block not in mixed and block.parent:
            mixed.add(block)
            block = block.parent
    return {x for x in structure.nodes if structure.block_of(x) not in mixed}


def device_work(wiring: Wiring, enclosed: Container[Node]) -> set[Node]:
    """The device's nodes, but for loose constants, inputs, and adapters that it does not feed.

    `enclosed` are the nodes `in_device_blocks`, none of which is loose.
    """
    fed: set[Node] = set()
    for node in (x for x in wiring.order if x.domain == DEVICE):
        is_work = node in enclosed or type(node.primitive) not in _PASSIVE
        if is_work or any(x in fed for x, _ in wiring.reads[node]):
            fed.add(node)
    return fed


def domains_of(wiring: Wiring, fed: set[Node]) -> dict[Node, str]:
    """The domain of each operation and state. `fed` is the `device_work`.

    Other adapters that the device neither feeds nor reads are the test bench's, wherever they were
    written. So is an input of the graph, unless only the device reads it.
    """
    domains = {x: x.domain for x in wiring.order}
    read = {x for node in fed for x, _ in wiring.reads[node]}
    for node in reversed(wiring.order):
        if type(node.primitive) in _ADAPTERS and node not in fed:
            if node.domain == DEVICE and node in read:
                read.update(x for x, _ in wiring.reads[node])
            else:
                domains[node] = TESTBENCH
    outside = {x for node, y in domains.items() if y != DEVICE for x, _ in wiring.reads[node]}
    for node in reversed(wiring.order):
        if type(node.primitive) in _ADAPTERS and node in outside and node not in fed:
            outside.update(x for x, _ in wiring.reads[node])
        if type(node.primitive) is GraphInput and (node in outside or node not in read):
            domains[node] = TESTBENCH
    return domains


class Partition:
    """Adds a crossing to `wiring` wherever one domain reads another, and names the device's ports.

    Attributes:
        domains: The domain of each node in `wiring`.
        inputs: By name, the node at which each input of the device enters it.
        origins: For each node that it adds, the traced one whose signal that carries.
        ends: What each of the `outputs` reads, which are signals' paths or the device's ports.
    """

    def __init__(self, structure: Structure, wiring: Wiring, outputs: Iterable[str]) -> None:
        self._structure, self._wiring = structure, wiring
        self._enclosed = in_device_blocks(structure)
        self._work = device_work(wiring, self._enclosed)
        self.domains = domains = domains_of(wiring, self._work)
        self.origins: dict[Node, Node] = {}
        self._twins: dict[Node, Node] = {}
        self._crossings: dict[Operand, Node] = {}  # by what they read
        self._after = defaultdict[Node, list[Node]](list)  # new nodes, by the one that they follow
        self._names = self._names_by_source()
        for node in wiring.order:
            operands = wiring.merged.get(node, node).operands
            wiring.reads[node] = [self._read(x, domains[node]) for x in operands]
        asked = (x for x in structure.nodes if x.primitive == GRAPH_OUTPUT)
        probed = (structure.named[x] for x in outputs if x in structure.named)
        shown = {structure.paths[x]: self._arriving((x, 0)) for x in (*asked, *probed)}
        for _ in range(2):  # a signal may enter the device, and leave it at once
            wiring.order = [x for y in wiring.order for x in (y, *self._after.pop(y, ()))]
        entries = (GraphInput, Crossing)
        own = (x for x in wiring.order if domains[x] == DEVICE and type(x.primitive) in entries)
        self.inputs = {x.name: x for x in sorted(own, key=self._first_use)}
        self._outputs = {x.name: y for y, x in self._crossings.items() if domains[x] != DEVICE}
        known = {name: (x, 0) for name, x in self.inputs.items()} | self._outputs | shown
        self.ends = {x: known.get(x) or (find(structure, x), 0) for x in outputs}

    def _passes_device(self, operand: Operand) -> bool:
        return any(x in self._enclosed for x in self._wiring.route(operand))

    def _arriving(self, operand: Operand) -> Operand:
        """Its source; but after a crossing, if it has come from a test bench through the device."""
        source = self._wiring.source(operand)
        enters = self.domains[source[0]] != DEVICE and self._passes_device(operand)
        return self._crossed(source, DEVICE) if enters else source

    def _read(self, operand: Operand, domain: str) -> Operand:
        """What a node of `domain` reads for an operand.

        A test bench gets a twin of a loose constant or adapter, which it then sees unrounded.
        """
        maker, _ = source = (
            self._wiring.source(operand) if domain == DEVICE else self._arriving(operand)
        )
        if self.domains[maker] == domain:
            return source
        is_loose = type(maker.primitive) in _TWINNED and maker not in self._work
        if is_loose and domain != DEVICE and not self._passes_device(operand):
            if maker not in self._twins:
                twin = self._added(maker.primitive, source, domain, self._structure.paths[maker])
                self._twins[maker], twin.name = twin, ""
                self._wiring.reads[twin] = [self._read(x, domain) for x in maker.operands]
            return self._twins[maker], 0
        return self._crossed(source, domain)

    def _first_use(self, entry: Node) -> int:
        """For the order of the device's inputs: the graph's own, then as the blocks have them."""
        maker, _ = source = (self._wiring.reads[entry] or [(entry, 0)])[0]
        named = (x for x, _ in self._names.get(source, ()) if x.domain == DEVICE)
        ports = (x for x in named if x.primitive == BLOCK_INPUT)
        return (maker if type(maker.primitive) is GraphInput else next(ports, entry)).serial

    def _crossed(self, source: Operand, domain: str) -> Operand:
        if source not in self._crossings:
            maker, index = source
            if maker.types[index].is_rotation:
                raise GraphError(
                    f"{self._structure.paths[maker]} is a rotation, which has no numeric value, so "
                    f"it cannot enter or leave a test bench{at(maker.location)}"
                )
            name = self._port_name(source, domain)
            self._crossings[source] = self._added(Crossing(), source, domain, name)
        return self._crossings[source], 0

    def _added(self, primitive: Primitive, source: Operand, domain: str, name: str) -> Node:
        """A new node of `domain`, which reads `source`."""
        with inside(None), in_domain(domain):
            node = Node(primitive, [], (source[0].types[source[1]],), name)
        self._structure.paths[node], self.domains[node] = name, domain
        self._wiring.reads[node] = [source]
        self._after[source[0]].append(node)
        self.origins[node] = self.origins.get(source[0], source[0])
        return node

    def _names_by_source(self) -> dict[Operand, list[tuple[Node, str]]]:
        """The named nodes that carry each result, with the name that they suggest for it."""
        wiring, names = self._wiring, defaultdict(list)
        for node in (x for x in self._structure.nodes if x.name and x.name != x.primitive.name):
            source = wiring.source((node, 0))
            names[source].append((node, node.name))
            parts = [(source, node.name)] if node.primitive == BLOCK_INPUT else []
            while parts and type((part := parts.pop())[0][0].primitive) in _ADAPTERS:
                reads = wiring.reads[part[0][0]]
                for number, behind in enumerate(reads):
                    name = f"{part[1]}{number}" if len(reads) > 1 else part[1]
                    names[behind].append((node, name))
                    if type(behind[0].primitive) in _ADAPTERS and len(reads) == 1:
                        parts.append((behind, name))
        return names

    def _port_name(self, source: Operand, domain: str) -> str:
        """The signal's own name at the top of the graph; or else that of a block's port."""
        structure, named = self._structure, self._names.get(source, [])
        top = [x for x, _ in named if structure.block_of(x) is structure.root]
        if domain == DEVICE:
            given = [x for x in top if x.primitive != GRAPH_OUTPUT]
            ports = [y for x, y in named if x.primitive == BLOCK_INPUT and x.domain == DEVICE]
        else:
            given = sorted(top, key=lambda x: x.primitive != GRAPH_OUTPUT)
            ports = [y for x, y in reversed(named) if x.primitive == BLOCK_OUTPUT]
        if given:
            return structure.paths[given[0]]
        block = structure.block_of(source[0])
        wish = [*ports, *(y for _, y in named), block.name if block.parent else "signal"][0]
        is_own = wish in (structure.paths[x] for x in top)
        return wish if is_own else structure.root.names.claim(wish)

    def as_read(self, operand: Operand) -> Operand:
        """An operand's source; after its crossing, if the device reads it from a test bench."""
        crossing = self._crossings.get(source := self._wiring.source(operand))
        return (crossing, 0) if crossing and self.domains[crossing] == DEVICE else source

    def cut_out_device(self, roots: Iterable[Node]) -> tuple[dict[str, Operand], list[Node]]:
        """Make inputs of the crossings into the device, and drop its checks.

        Returns:
            The device's outputs: those among the `ends`, and what the test bench reads on the way
            to any of them. Also the device's share of the `roots`.
        """
        wiring, domains, ends = self._wiring, self.domains, self.ends
        live = wiring.feeding(x for x, _ in ends.values())
        own = {name: x for name, x in ends.items() if domains[x[0]] == DEVICE}
        for name, source in self._outputs.items():
            if self._crossings[source] in live and source not in own.values():
                own[name] = source
        if all(type(x.primitive) in (*_PASSIVE, Crossing) for x in live if domains[x] == DEVICE):
            raise GraphError(nothing_in_device(self._structure.name, ends))

        def unchecked(source: Operand) -> Operand:
            while type(source[0].primitive) is Checked:
                source = wiring.reads[source[0]][0]
            return source

        for node in self.inputs.values():
            if type(node.primitive) is Crossing:
                node.primitive, wiring.reads[node] = GraphInput(), []
        wiring.reads = {node: list(map(unchecked, x)) for node, x in wiring.reads.items()}
        wiring.order = list(dict.fromkeys([*self.inputs.values(), *wiring.order]))
        kept = [x for x in roots if domains[x] == DEVICE]
        return {name: unchecked(x) for name, x in own.items()}, kept

    def roles(self, inputs: Collection[str], declared: Mapping[str, Role]) -> Roles:
        """What these inputs of the device are for, as if it were a graph by itself."""
        names = {x: crossing.name for x, crossing in self._crossings.items()}
        names |= {(x, 0): name for name, x in self.inputs.items()}

        def input_behind(chain: Sequence[Node]) -> str | None:
            found = (names.get(self._wiring.source((x, 0))) for x in chain if len(x.types) == 1)
            return next((x for x in found if x in inputs), None)

        ports = (x for x in self._structure.nodes if type(x.primitive) is Alias)
        inherited = inherited_by((x for x in ports if x.domain == DEVICE), input_behind)
        types = {name: self.inputs[name].types[0] for name in inputs}
        return settled(inputs, (), declared, inherited).spread_over(types)


def nothing_in_device(name: str, outputs: Iterable[str]) -> str:
    return (
        f"the device in {name} has nothing in it: all that feeds {', '.join(outputs)} is in a test "
        "bench. Build the filter outside `with rf.testbench():`"
    )
