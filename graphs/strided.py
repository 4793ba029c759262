"""Strided access: which element of a flat array each turn of some nested loops takes.

A matrix is held row by row. In one of 3 columns, a row has the strides (1,), a column (3,), and the
transpose (1, 3). A stride of 0 repeats an element, which is how broadcasting works.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from rlsflow.graphs.types import Array, Shape


class Strided(NamedTuple):
    """In turn i of the outer loop and turn j of the inner: element start + i s[0] + j s[1]."""

    start: int
    strides: tuple[int, ...]

    def places(self, bounds: Shape) -> Array:
        """The element for each turn of loops with these `bounds`, in an array of that shape."""
        steps = (np.arange(n) * x for n, x in zip(bounds, self.strides, strict=True))
        return np.asarray(sum(np.ix_(*steps), self.start))

    def fits(self, bounds: Shape, size: int) -> bool:
        """Whether it stays within an array of `size` elements."""
        moves = [(n - 1) * x for n, x in zip(bounds, self.strides, strict=True)]
        first, last = (self.start + sum(f(x, 0) for x in moves) for f in (min, max))
        return 0 <= first <= last < size


def in_order(bounds: Shape) -> Strided:
    """The access that takes one element after another. A loop of one turn has stride 0."""
    return Strided(0, tuple(math.prod(bounds[i + 1 :]) * (n > 1) for i, n in enumerate(bounds)))


def broadcast(shape: Shape, bounds: Shape) -> Strided:
    """The access that spreads an array of `shape` over `bounds`, as numpy does."""
    return in_order((1,) * (len(bounds) - len(shape)) + shape)


def as_strided(places: Array) -> Strided | None:
    """The access that takes these elements, if they are evenly spaced along each axis."""
    start = int(places.flat[0])
    nexts = (places.take(min(n - 1, 1), axis).flat[0] for axis, n in enumerate(places.shape))
    found = Strided(start, tuple(int(x) - start for x in nexts))
    return found if np.array_equal(found.places(places.shape), places) else None
