"""A lattice's weights, from its reflection coefficients.

A cell only ever takes a multiple of one error from another, or delays one. So each error is h v
for some vector v, and what is left of d at the end is d - h w. A lattice lists those steps in a
`Network`, which gives w in two ways. Both are exact, and take O(M²):

- `traced` passes the vectors v through the steps, as a graph that gives w at every sample.
- `at_end` goes through them backwards in numpy, once, for the w that a run ends with.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np

from rlsflow.graphs import Signal, State, concat, constant, floored
from rlsflow.graphs.types import Array

Inner = Mapping[str, Signal]
"""A lattice's signals, by path."""


class Stored(NamedTuple):
    """The state at `path` after this sample; or before it, if it is `late`. Or one `element`."""

    path: str
    late: bool = False
    element: int | None = None
    conjugate: bool = False


Factor = tuple[Stored, ...]
"""A coefficient: one state; or a cross term and the root of an energy, for their ratio."""


class Term(NamedTuple):
    """An error: `first` less `factor` times `second`; or with no factor, `first` a sample late."""

    first: int
    factor: Factor = ()
    second: int = 0


class Network:
    """How a lattice's errors follow from one another. Each is known by its number.

    Error 0 is d, and the next ones are the channels. The others are made by `terms`, in order, and
    `end` is what is left of d. `start` are the initial weights, which the lattice adds its own to.
    """

    def __init__(self, orders: Sequence[int], start: Sequence[complex]) -> None:
        self.orders, self.start = orders, start
        self.terms: dict[int, Term] = {}
        self.end = 0

    def less(self, y: int, factor: Factor, x: int) -> int:
        return self._add(Term(y, factor, x))

    def delayed(self, x: int) -> int:
        return self._add(Term(x))

    def _add(self, term: Term) -> int:
        self.terms[number := 1 + len(self.orders) + len(self.terms)] = term
        return number

    def finish(self, end: int) -> Network:
        """Name the last error of d, and drop the terms that do not lead to it."""
        needed, self.end = {end}, end
        for number, (first, _, second) in reversed(self.terms.items()):
            needed.update((first, second) if number in needed else ())
        self.terms = {number: x for number, x in self.terms.items() if number in needed}
        return self

    @property
    def paths(self) -> list[str]:
        """The states that the coefficients are made of."""
        return list({stored.path: None for x in self.terms.values() for stored in x.factor})

    @property
    def samples(self) -> int:
        """The last samples whose coefficients settle the weights."""
        return max(self.orders)

    def traced(self, inner: Inner) -> Signal:
        """w(n - 1), as a signal."""
        ends = [0, *accumulate(self.orders)]
        type = inner["prior_error"].type[ends[-1]]

        def read(stored: Stored) -> Signal:
            state = inner[stored.path]
            x = state if stored.late else Signal(*state.node.operands[0])
            return x if stored.element is None else x[stored.element]

        units = [1.0 * (np.arange(type.size) == first) for first in ends[:-1]]
        v = dict(enumerate(constant(x, type) for x in (0, *units)))
        zero = constant(0, type.element)
        for number, (first, factor, second) in self.terms.items():
            if factor:
                v[number] = v[first] - _value(factor, read, floored) * v[second]
            else:  # the vector of a delayed error is delayed too, and moves one lag on
                lines = (
                    [zero, v[first][a : b - 1]] if b - a > 1 else [zero] for a, b in pairwise(ends)
                )
                v[number] = past = State(type, name="past")
                past.next = concat(*(x for line in lines for x in line))
        w = State(type, name="w")
        w.next = -v[self.end]
        return w + self.start if self.start else w

    def at_end(self, states: Mapping[str, Array], floor: float) -> Array:
        """w(n) for each run, from each state by run, age and element.

        Age 0 is after sample n. The ages go back to before `samples` samples, or to the start.
        `floor` is the least root of an energy.
        """

        def read(stored: Stored) -> Array:
            x = states[stored.path][:, :, stored.element or 0]
            return x[:, 1:] if stored.late else x[:, :-1]

        runs, ages, _ = next(iter(states.values())).shape
        # An error's share has, by lag, how much of its value then is in the last error of d now.
        nothing = np.zeros((runs, ages - 1), np.result_type(*{x.dtype for x in states.values()}))
        shares = {self.end: nothing + (np.arange(ages - 1) == 0)}
        for number, (first, factor, second) in reversed(self.terms.items()):
            share = shares.pop(number)
            if factor:
                k = _value(factor, read, lambda root: np.maximum(root.real, floor))
                shares[second] = shares.get(second, nothing) - k * share
            else:
                share = np.concatenate([nothing[:, :1], share[:, :-1]], axis=1)
            shares[first] = shares.get(first, nothing) + share
        lines = (
            np.pad(-shares[channel][:, :order], [(0, 0), (0, max(order - ages + 1, 0))])
            for channel, order in enumerate(self.orders, 1)
        )
        return np.asarray(np.hstack(list(lines)) + np.array(self.start or 0))


def _value(factor: Factor, read: Callable[[Stored], Any], bounded: Callable[[Any], Any]) -> Any:
    top, *root = (read(x).conj() if x.conjugate else read(x) for x in factor)
    return top / bounded(root[0]) if root else top


def through_chains(
    network: Network,
    e: list[int],
    sizes: Sequence[int],
    cell: Callable[[int, int, int], tuple[Factor, Factor]],
    rung: Callable[[int, int, int], Factor],
) -> int:
    """What is left of d in a lattice of chains. `e` has the channels, longest first, and then d.

    `cell` gives the multiple of b that is taken from f, and that of f from b. `rung` gives that of
    b that is taken from a ladder's error. Both take the block, stage and place, counted from 1.
    """
    f: list[int] = []
    b: list[int] = []
    for block, size in enumerate(sizes, 1):
        joining = size - len(f)
        f, b, e = f + e[:joining], b + e[:joining], e[joining:]
        for stage in range(1, size + 1):
            e = [network.less(x, rung(block, stage, row), b[-1]) for row, x in enumerate(e, 1)]
            b = [network.delayed(b[-1]), *b[:-1]]
            for i in range(size):
                kf, kb = cell(block, stage, i + 1)
                f[i], b[i] = network.less(f[i], kf, b[i]), network.less(b[i], kb, f[i])
    return e[0]


def through_triangles(network: Network, e: list[int], sizes: Sequence[int]) -> int:
    """The same for a `BlockLattice`."""

    def rest(
        y: list[int], x: list[int], section: str, triangle: str, late: bool = False
    ) -> list[int]:
        """Each y, without what the x predict. The triangle takes each x from those after it."""
        for row in range(1, len(x) + 1):
            (first, *x), root = x, Stored(f"{triangle}/boundary{row}/E", late)
            ladder = (Stored(f"{section}/cell{row}_{i + 1}/p") for i in range(len(y)))
            own = (Stored(f"{triangle}/row{row}/p", late, i) for i in range(len(x)))
            y = [network.less(z, (p, root), first) for z, p in zip(y, ladder, strict=True)]
            x = [network.less(z, (p, root), first) for z, p in zip(x, own, strict=True)]
        return y

    *f, d = e
    b = f[: sizes[0]]
    for number, (size, after) in enumerate(pairwise([*sizes, sizes[-1]]), 1):
        block, last_b = f"block{number}", [network.delayed(x) for x in b]
        (d,) = rest([d], b, f"ladder{number}", f"{block}/backward")
        b = rest(last_b + f[size:after], f[:size], f"{block}/update_b", f"{block}/forward")
        f = rest(f, last_b, f"{block}/update_f", f"{block}/backward", late=True)
    return d
