"""Readouts: outputs that are made from a block's inner signals, and traced only when asked for.

A lattice's weights take far more nodes than a run of its errors should pay for. The nodes of a
readout stand apart from their graph, which takes them in only while something reads them. So
asking for one leaves the graph as it was.
"""

from __future__ import annotations

from rlsflow.graphs.controls import controls_of
from rlsflow.graphs.errors import GraphError
from rlsflow.graphs.nodes import Node, Scope, in_domain, inside, join, under
from rlsflow.graphs.plumbing import BLOCK_OUTPUT
from rlsflow.graphs.signals import Signal, as_signal

_SUFFIX = "_readout"  # after a readout's name, it names the block that holds its nodes


def readout_behind(path: str) -> str:
    """The path of the readout that `path` lies in, or else `path` itself."""
    return f"{path}/".partition(f"{_SUFFIX}/")[0].removesuffix("/")


class _Inner(dict[str, Signal]):
    """A block's named signals, by their paths within it."""

    def __missing__(self, path: str) -> Signal:
        raise GraphError(f"a readout reads {path!r}, which its block does not have")


def has_readout(scope: Scope, name: str) -> bool:
    port = scope.block and scope.block.output_ports.get(name)
    return bool(port and port.readout)


def readout(scope: Scope, name: str) -> Signal:
    """Trace the readout `name` of the block instance that `scope` is."""
    nodes, start = scope.nodes(), len(scope.path) + bool(scope.path)
    named = (x for x in reversed(nodes) if x.name)  # so that the first of a name wins
    inner = _Inner((join(x.scope.path, x.name)[start:], Signal(x)) for x in named if x.scope)
    apart = Scope(scope, "", scope.kind, scope.parameters, scope.location)
    apart.members, apart.is_apart = [], True
    apart.roles = {name: scope.roles[name]} if name in scope.roles else {}
    own = Scope(apart, name + _SUFFIX, "Readout", {}, scope.location)
    own.from_library = scope.from_library
    apart.domain = own.domain = scope.domain  # wherever the readout is asked for
    with inside(own), under(controls_of(nodes)), in_domain(scope.domain):
        made = as_signal(scope.block.output_ports[name].readout(scope.block, inner))
    for each in (own, apart):  # it leaves by a port of its own, and then by the block's
        with inside(each), in_domain(scope.domain):
            made = Signal(Node(BLOCK_OUTPUT, [made.operand], (made.type,), name))
    return made
