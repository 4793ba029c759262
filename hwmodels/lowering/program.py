"""The program: a netlist with a format for each value and a kernel for each operation.

Engines run it, and schedules are made from it. As in a netlist, a value is known by its number.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

from rlsflow.graphs.plumbing import Slices
from rlsflow.graphs.types import Type
from rlsflow.hwmodels.lowering.kernels import Kernel
from rlsflow.hwmodels.lowering.nests import Nest
from rlsflow.hwmodels.numbers.formats import Format, Layout
from rlsflow.hwmodels.numbers.routine import Raw

Contents = tuple[tuple[Raw, ...], ...]
"""A value's raw words, by part and then by element. A part with one word has it in each element."""
_Item = TypeVar("_Item")


class Value(NamedTuple):
    """How one value is held. `label` is the path under which it is reported."""

    type: Type
    format: Format
    layout: Layout
    label: str


class Step(NamedTuple):
    """A kernel run `length` times; or, with no kernel, a copy of `slices` of the operands.

    Each turn of the kernel takes the next element of each array, unless a `nest` says otherwise. A
    copy may have a nest in place of slices.

    `block` is the path of the block that it came from, and `path` that of its own result.
    """

    kernel: Kernel | None
    operands: tuple[int, ...]
    results: tuple[int, ...]
    length: int
    block: str
    path: str
    slices: Slices = ()
    nest: Nest | None = None

    @property
    def terms(self) -> int:
        """In a reduction, the turns that make one sum."""
        return self.nest.bounds[-1] if self.nest else self.length

    def turns(self, operands: Sequence[Sequence[_Item]]) -> Iterator[tuple[_Item, ...]]:
        """For each turn, the element that it takes of each of these operands."""
        if nest := self.nest:
            places = (x.places(nest.bounds).ravel().tolist() for x in nest.reads)
            taken = [[x[i] for i in own] for x, own in zip(operands, places, strict=True)]
        else:
            taken = [[*x] * (self.length // len(x)) for x in operands]
        return zip(*taken, strict=True)

    def copied(self, operands: Sequence[Sequence[_Item]]) -> list[_Item]:
        """The elements that a copy takes of these operands."""
        if self.nest:
            return [x for (x,) in self.turns(operands)]
        return [x for i, at, count in self.slices for x in operands[i][at : at + count]]


class ProgramState(NamedTuple):
    """`value` is `initial` at sample 0, and after that what `source` was a sample earlier."""

    value: int
    source: int
    initial: Contents
    block: str
    is_extent: bool = False
    """Whether it only records a range, and is no part of the design."""


class BlockWalk(NamedTuple):
    """A copy that has so many `turns` for each sample of its operand.

    At turn i it takes block i of `size` elements, or the `last` block if there are no more.
    """

    turns: int
    last: int
    size: int

    def start(self, sample: int) -> int:
        return min(sample % self.turns, self.last) * self.size


@dataclass
class Program:
    """For each sample: take the inputs, run the steps in order, then update all states at once.

    With several rates the same is done at each tick, for the inputs, steps, outputs and states
    whose `strides` divide it. A step reads values of its own rate or a faster one. Only a copy
    reads a slower one, which is then `held`.
    """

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
    """If it draws random numbers, the state with each run's key."""
    sample_numbers: dict[int, int] = field(default_factory=dict)
    """For those, by stride, the state with the sample's number."""
    strides: dict[int, int] = field(default_factory=dict)
    """With several rates, the ticks from one time that each value is made to the next."""
    port_stride: int = 1
    period: int = 1
    """Those of its netlist."""
    phase: int | None = None
    """With several rates, the state with the number of the next tick. Engines move it on."""
    held: dict[int, str] = field(default_factory=dict)
    """The values that a copy makes, and that stay until it does so again; with the path of the
    signal that each holds. Each is a state too."""
    speedups: dict[str, list[dict[str, object]]] = field(default_factory=dict)
    """Those of its netlist."""
    warnings: list[str] = field(default_factory=list)
    """For the user, of what the formats do to the graph's constants, states and quotients."""

    def stride(self, value: int) -> int:
        return self.strides.get(value, 1)

    def walk(self, step: Step) -> BlockWalk | None:
        """How a copy goes through the held value that it reads, unless it takes the whole."""
        if step.operands[0] not in self.held:
            return None
        source, (result,) = step.operands[0], step.results
        whole, size = (self.values[x].type.size for x in (source, result))
        turns = self.strides[source] // self.strides[result]
        return BlockWalk(turns, whole // size - 1, size) if whole > size else None

    @property
    def starts(self) -> dict[int, Contents]:
        """What each constant and state holds at sample 0, by value."""
        return self.constants | {x.value: x.initial for x in self.states}
