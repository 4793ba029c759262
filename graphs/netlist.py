"""The netlist: what engines, schedules, costs and Verilog all read."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from rlsflow.graphs.block import Block
from rlsflow.graphs.types import Type


class Operation(NamedTuple):
    """A primitive, a constant or an input. Values are indices into `Netlist.types`."""

    op: str
    attr: Any
    operands: tuple[int, ...]
    results: tuple[int, ...]
    block: str
    path: str


class Delay(NamedTuple):
    """`value` is `initial` at sample 0, and after that what `source` was a sample earlier."""

    value: int
    source: int
    initial: Any
    block: str
    path: str


class Audited(NamedTuple):
    """An instance of a block that has an `Audit`. `path` is that of the audited output."""

    path: str
    block: Block
    taps: dict[str, str]
    """For each port that the audit reads, the output of the netlist that carries it."""


@dataclass
class Netlist:
    """A checked, flat graph. Every operation comes after those that it reads."""

    name: str
    types: list[Type] = field(default_factory=list)
    operations: list[Operation] = field(default_factory=list)
    delays: list[Delay] = field(default_factory=list)
    inputs: dict[str, int] = field(default_factory=dict)
    outputs: dict[str, int] = field(default_factory=dict)
    labels: dict[int, str] = field(default_factory=dict)
    """The path under which each value is reported."""
    format_paths: dict[int, str] = field(default_factory=dict)
    """The path that gives a value its format, where that may differ from its label."""
    formatted: dict[str, int] = field(default_factory=dict)
    """The value of each live signal that is given a format by its path."""
    audited: list[Audited] = field(default_factory=list)
    blocks: list[str] = field(default_factory=list)
    """The path of every block instance, live or not."""
    signals: Collection[str] = ()
    """The path of every named signal, live or not."""
