"""The netlist: a graph made flat, checked and put in order. Everything after `graphs` reads it.

A value is the result of an operation or a state, and is known by its number: its index in
`Netlist.types`. `listing.py` prints a netlist, and `verify.py` checks one.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from rlsflow.graphs.block import Block
from rlsflow.graphs.nodes import Precision
from rlsflow.graphs.plumbing import Literal, RateChange, Rearrangement
from rlsflow.graphs.primitives import Count, Primitive
from rlsflow.graphs.roles import Roles
from rlsflow.graphs.types import Type

CONTROLS = ("/enable", "/reset")  # no port has a slash in its name


class Operation(NamedTuple):
    """One use of a primitive. `block` is the path of the block around it, and `path` its own."""

    primitive: Primitive
    operands: tuple[int, ...]
    results: tuple[int, ...]
    block: str
    path: str


class NetlistState(NamedTuple):
    """`value` is `initial` at sample 0, and after that what `source` was a sample earlier.

    `controls` are an enable and a reset, if it has them.
    """

    value: int
    source: int
    initial: Literal
    block: str
    path: str
    controls: tuple[int, ...] = ()


class Audited(NamedTuple):
    """An instance of a block that has an `Audit`. `path` is that of the audited output."""

    path: str
    block: Block
    probes: dict[str, str]
    """For each port that the audit reads, the output of the netlist that carries it.

    If the block is held or reset, its enable and its reset are there too, under `CONTROLS`.
    """
    stride: int = 1


@dataclass
class Netlist:
    """A checked, flat graph. Every operation comes after those that it reads."""

    name: str
    types: list[Type] = field(default_factory=list)
    operations: list[Operation] = field(default_factory=list)
    states: list[NetlistState] = field(default_factory=list)
    inputs: dict[str, int] = field(default_factory=dict)
    outputs: dict[str, int] = field(default_factory=dict)
    roles: Roles = field(default_factory=Roles)
    """What the graph's ports are for."""
    labels: dict[int, str] = field(default_factory=dict)
    """The path under which each value is reported."""
    format_paths: dict[int, str] = field(default_factory=dict)
    """For some values, the path whose format they are rounded to, if that is not their label."""
    own_formats: dict[str, int] = field(default_factory=dict)
    """For each signal that the user gave a format of its own, by path, its value."""
    precisions: dict[int, Precision] = field(default_factory=dict)
    """For the values made under `rf.precision`, how their formats differ from their blocks'."""
    audited: list[Audited] = field(default_factory=list)
    speedups: dict[str, list[dict[str, object]]] = field(default_factory=dict)
    """For hardware, by a block's path: changes of its parameters that would shorten its loops."""
    blocks: list[str] = field(default_factory=list)
    """The path of every block instance, dropped ones too."""
    signals: Collection[str] = ()
    """The path of every signal, named or not, dropped ones too."""

    testbench: set[int] = field(default_factory=set)
    """The values that belong to a test bench. All others are the device's."""
    testbench_blocks: set[str] = field(default_factory=set)
    """The paths of the blocks that were called in a test bench."""
    device_inputs: dict[str, int] = field(default_factory=dict)
    """The device's inputs: those of the graph that it alone reads, and the crossings into it."""
    device_roles: Roles = field(default_factory=Roles)
    """What those are for."""
    strides: dict[int, int] = field(default_factory=dict)
    """With several rates, the ticks from one sample of each value to the next; see rates.py.

    A value that is made of constants alone has none.
    """
    port_stride: int = 1
    """That of the fastest port."""
    period: int = 1
    """The ticks after which all rates have a sample together again."""

    def counts(self) -> dict[int, Count]:
        """The values that have the format of a Count: its result, and a state that holds that."""
        made = {x.results[0]: y for x in self.operations if isinstance(y := x.primitive, Count)}
        for primitive, operands, results, *_ in self.operations if made else ():
            if len(operands) == 1 and operands[0] in made:
                is_part = isinstance(primitive, Rearrangement) and self.types[operands[0]].length
                if is_part or isinstance(primitive, RateChange):
                    made[results[0]] = made[operands[0]]
        return made | {x.value: made[x.source] for x in self.states if x.source in made}


def reached(start: Iterable[int], edges: Mapping[int, Iterable[int]]) -> set[int]:
    """These values, and all that `edges` lead to from them."""
    found = set(start)
    pending = list(found)
    while pending:
        new = set(edges.get(pending.pop(), ())) - found
        found |= new
        pending += new
    return found
