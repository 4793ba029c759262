"""Nested loops: how a step on matrices goes through its operands.

A product C = A @ B of 4 × 3 by 3 × 2 has the bounds (4, 2, 3). A is read with the strides
(3, 0, 1) and B with (0, 1, 2), and the last loop is the sum. Results are always written in order.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rlsflow.graphs.primitives import Primitive, Reduction
from rlsflow.graphs.strided import Strided, broadcast, in_order
from rlsflow.graphs.types import Array, Shape, Type


class Nest(NamedTuple):
    """The turns of each loop, the outermost first; and the access to each operand."""

    bounds: Shape
    reads: tuple[Strided, ...]

    @property
    def turns(self) -> int:
        return math.prod(self.bounds)

    def places(self, operand: int) -> Array:
        """The elements that an operand gives, with an axis of 1 for a loop that repeats them."""
        read = self.reads[operand]
        return read.places(tuple(n if x else 1 for n, x in zip(self.bounds, read[1], strict=True)))

    def is_in_order(self, operand: int) -> bool:
        """Whether turn i reads element i."""
        return self.reads[operand] == in_order(self.bounds)


def nest_of(primitive: Primitive, operands: Sequence[Type]) -> Nest | None:
    """The loops of a computation; or None if one plain loop over the elements will do."""
    if not isinstance(primitive, Reduction):
        if len(shapes := {x.shape for x in operands if x.shape}) < 2:
            return None
        return over(np.broadcast_shapes(*shapes), operands)
    if not any(x.is_matrix for x in operands):
        return None
    axes = primitive.axes(operands)
    kept = [(i, x) for i, t in enumerate(operands) for x in range(len(t.shape)) if x != axes[i]]
    strides = [in_order(x.shape).strides for x in operands]
    reads = (
        Strided(0, (*(own[x] if i == number else 0 for i, x in kept), own[axes[number]]))
        for number, own in enumerate(strides)
    )
    return Nest((*(operands[i].shape[x] for i, x in kept), operands[0].shape[axes[0]]), (*reads,))


def over(bounds: Shape, operands: Sequence[Type]) -> Nest:
    """Loops in which each operand is read in order, or is broadcast."""
    turns = math.prod(bounds)
    reads = (in_order(bounds) if x.size == turns else broadcast(x.shape, bounds) for x in operands)
    return Nest(bounds, tuple(reads))
