"""The program: a netlist with a format for each value and a kernel for each operation.

Engines run it, and schedules are made from it. As in a netlist, a value is known by its number.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

from rlsflow.graphs.plumbing import Slices
from rlsflow.graphs.types import Type
from rlsflow.hwmodels.lowering.kernels import Kernel
from rlsflow.hwmodels.numbers.formats import Format, Layout
from rlsflow.hwmodels.numbers.routine import Raw

Contents = tuple[tuple[Raw, ...], ...]
"""A value's raw words, by part and then by element. A part with one word has it in each element."""


class Value(NamedTuple):
    """How one value is held. `label` is the path under which it is reported."""

    type: Type
    format: Format
    layout: Layout
    label: str


class Step(NamedTuple):
    """A kernel run on `length` elements; or, with no kernel, a copy of `slices` of the operands.

    `block` is the path of the block that it came from, and `path` that of its own result.
    """

    kernel: Kernel | None
    operands: tuple[int, ...]
    results: tuple[int, ...]
    length: int
    block: str
    path: str
    slices: Slices = ()


class ProgramState(NamedTuple):
    """`value` is `initial` at sample 0, and after that what `source` was a sample earlier."""

    value: int
    source: int
    initial: Contents
    block: str
    is_extent: bool = False
    """Whether it only records a range, and is no part of the design."""


@dataclass
class Program:
    """For each sample: take the inputs, run the steps in order, then update all states at once."""

    name: str
    values: list[Value] = field(default_factory=list)
    constants: dict[int, Contents] = field(default_factory=dict)
    steps: list[Step] = field(default_factory=list)
    states: list[ProgramState] = field(default_factory=list)
    inputs: dict[str, int] = field(default_factory=dict)
    outputs: dict[str, int] = field(default_factory=dict)
    extents: dict[str, int] = field(default_factory=dict)
    """If ranges are recorded: by a signal's label, the state with its least and greatest value."""
    testbench: set[int] = field(default_factory=set)
    """The values of any test bench, with the crossings in both directions."""
    key: int | None = None
    sample: int | None = None
    """If it draws random numbers, the states with each run's key and the sample's number."""
    speedups: dict[str, list[dict[str, object]]] = field(default_factory=dict)
    """Those of its netlist."""
    warnings: list[str] = field(default_factory=list)
    """For the user, of what the formats do to the graph's constants, states and quotients."""

    @property
    def starts(self) -> dict[int, Contents]:
        """What each constant and state holds at sample 0, by value."""
        return self.constants | {x.value: x.initial for x in self.states}
