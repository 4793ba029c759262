"""Program: a netlist with formats and kernels, which engines run and schedules are made from."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

from rlsflow.graphs.types import Type
from rlsflow.hwmodels.lowering.kernels import Kernel, Layout
from rlsflow.hwmodels.numbers.formats import Format
from rlsflow.hwmodels.numbers.operators import Raw

Words = tuple[tuple[Raw, ...], ...]
"""Raw words by part, then by element. A part with one word has it for every element."""


class Value(NamedTuple):
    type: Type
    format: Format
    layout: Layout
    label: str


class Step(NamedTuple):
    """A kernel over `length` elements; or, with no kernel, a copy of `runs` of the operands."""

    kernel: Kernel | None
    operands: tuple[int, ...]
    results: tuple[int, ...]
    length: int
    block: str
    path: str
    runs: tuple[tuple[int, int, int], ...] = ()


class Register(NamedTuple):
    """A delay of one sample."""

    value: int
    source: int
    initial: Words
    block: str


@dataclass
class Program:
    """A lowered netlist. Steps are in an order in which they can run."""

    name: str
    values: list[Value] = field(default_factory=list)
    constants: dict[int, Words] = field(default_factory=dict)
    steps: list[Step] = field(default_factory=list)
    registers: list[Register] = field(default_factory=list)
    inputs: dict[str, int] = field(default_factory=dict)
    outputs: dict[str, int] = field(default_factory=dict)
    extents: dict[str, int] = field(default_factory=dict)
    """Registers that hold the least and the greatest value of a signal, by its label."""
    warnings: list[str] = field(default_factory=list)
