"""Actions: the pieces of machine code that a table can name, and the rows that they take.

An action is a short list of work on some spots. A row says where those spots are. It holds

- the vectors' length, if the action is a loop;
- for each spot its address: one for a scalar, one for each part of a vector, and for a port its
  place among the ports and the row's lag;
- for each `Compute` with flags, the place of its first counter and the row's lag.

The lag is how many samples a row works behind the newest. It is 0 outside `skew.py`.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import NamedTuple

from rlsflow.graphs.plumbing import Slices
from rlsflow.hwmodels.lowering.kernels import Kernel
from rlsflow.hwmodels.lowering.nests import Nest
from rlsflow.hwmodels.lowering.program import BlockWalk

ROW_LENGTH = 0
"""As a spot's length: whatever the row says."""

STILL, SLIDING, PORT = "still", "sliding", "port"
"""Where a spot is: in the memory, in a part of it that slides, or among this sample's ports."""


class Spot(NamedTuple):
    """A value that an action reads or writes. `type` is LLVM's, and a scalar has no `length`."""

    type: str
    parts: int
    length: int | None
    space: str = STILL
    stride: int = 1
    """For a sliding spot, the ticks from one slide to the next."""
    walk: BlockWalk | None = None
    """For a copy's source, how its address moves from sample to sample."""

    @property
    def held_as(self) -> str:
        """Its type in memory. Ports hold all words as float64."""
        return "double" if self.space == PORT else self.type

    @property
    def columns(self) -> int:
        """Its entries in a row."""
        return 2 if self.space == PORT else 1 if self.length is None else self.parts


class Compute(NamedTuple):
    """Runs a kernel."""

    kernel: Kernel
    operands: tuple[int, ...]
    nest: Nest | None = None


class Pick(NamedTuple):
    """Joins slices of its operands."""

    slices: Slices
    operands: tuple[int, ...]


class Store(NamedTuple):
    """Writes a value to a spot."""

    value: int
    spot: int


@dataclass(frozen=True)
class Action:
    """`work` is done in order. Its values are numbered: first the spots, and then the results.

    A spot's number stands for what it holds at that moment. A loop, and a pack, store last.
    """

    spots: tuple[Spot, ...]
    work: tuple[Compute | Pick | Store, ...]
    pack: int = 1
    """How many rows of a scalar action run at once, one in each lane."""
    in_columns: frozenset[int] = frozenset()
    """In a pack, the spots whose values follow one another in memory, from row to row.

    If there are any, all that it stores are among them, and it moves each value as one record.
    """
    stride: int = 1
    """With several rates, it runs only at the ticks that this divides."""
    is_tiled: bool = False
    """Whether it is one step with nested loops, which works straight from memory."""

    @cached_property
    def _hash(self) -> int:
        return hash((self.spots, self.work, self.pack, self.stride))

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def loops(self) -> bool:
        return any(x.length == ROW_LENGTH for x in self.spots)

    @cached_property
    def kernels(self) -> list[Kernel]:
        return [x.kernel for x in self.work if isinstance(x, Compute)]

    @cached_property
    def is_one_scalar_step(self) -> bool:
        """Whether it is one kernel or copy on scalars, whose spots are operands and results."""
        kernel, spots = next(iter(self.kernels), None), len(self.spots)
        count = len(kernel.operands) if kernel else 1
        stores = (Store(spots + i if kernel else 0, count + i) for i in range(spots - count))
        work = (*[Compute(x, tuple(range(count))) for x in self.kernels[:1]], *stores)
        is_plain = all(x.length is None and x.space == STILL and not x.walk for x in self.spots)
        return self.work == work and is_plain

    @cached_property
    def columns(self) -> list[int]:
        """Where each spot's entries begin in a row, and last where the counters' do."""
        return list(accumulate((x.columns for x in self.spots), initial=int(self.loops)))

    @cached_property
    def row_length(self) -> int:
        return self.columns[-1] + 2 * sum(bool(x.flags) for x in self.kernels)
