"""What a compact design is made of, besides its units: registers, RAMs and multiplexers.

Each register and each RAM is written by one wire alone, which is an input or the output of a unit.
So writes never collide, and need no multiplexer. Each RAM has one port to read. A word that two
units need from it in one cycle is kept in two RAMs.

A word that must outlive its period, as in a delay line, has a ring of places. Each sample writes
the next place round the ring, and a read goes back by the age that it wants: a circular buffer.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

from rlsflow.hwmodels.numbers.routine import Raw, Span
from rlsflow.hwmodels.units.memories import Built, RomImage
from rlsflow.scheduler.timing.connections import Source
from rlsflow.scheduler.timing.schedule import Unit

OUTPUT = "output"
Sink = tuple[Unit, int]
"""An input of a unit, by its place. The design's output words are the inputs of (OUTPUT, 0)."""


class Feed(NamedTuple):
    """What a sink takes: `source` times 2^`shift`. A register or a RAM is known by its number."""

    source: Source
    shift: int = 0


class Access(NamedTuple):
    """A port of a RAM is given `address` in `cycle`, for `net` as it was `age` samples ago.

    What is read can be used a cycle later. In a ring, the low bits of the address are the age, and
    the head of the ring is added to them.
    """

    cycle: int
    address: int
    net: int
    age: int = 0


@dataclass
class Register:
    """It takes each net in `loads` from `wire`, in the cycle given. Nets take turns in it.

    One that holds a state has an `initial` value, and holds nothing else.
    """

    wire: Source
    span: Span
    loads: dict[int, int]
    initial: Raw | None = None


@dataclass
class Ram:
    """A RAM that `wire` writes; or, with no wire, a ROM of constants."""

    wire: Source | None
    span: Span
    words: int
    ring_bits: int
    """Each net has a ring of 2 to this power places. With 0, it simply has an address."""
    writes: list[Access]
    reads: list[Access]
    initial: dict[int, Raw]
    """By address, what it holds after a reset."""
    holds: list[int]
    """The nets whose names say what is in it."""
    built: Built = field(init=False)
    image: RomImage | None = field(init=False, default=None)
    """The words of `initial`, unless it has none."""
    image_built: Built | None = field(init=False, default=None)
    """How the ROM is built from which a reset fills this RAM."""

    @property
    def address_bits(self) -> int:
        return max((self.words - 1).bit_length(), 1)

    @property
    def outlives_frames(self) -> bool:
        """Whether it holds words for later samples, so that an empty frame must not write it."""
        return bool(self.initial or self.ring_bits)


@dataclass
class Storage:
    """`feeds` has, for each sink, what it takes in each phase in which it takes anything."""

    registers: list[Register] = field(default_factory=list)
    rams: list[Ram] = field(default_factory=list)
    feeds: dict[Sink, dict[int, Feed]] = field(default_factory=dict)

    @property
    def clearing_cycles(self) -> int:
        """The cycles that it takes to write the initial values: a word a cycle, in each RAM."""
        return max([1, *(x.words for x in self.rams if x.wire and x.initial)])


def scaled(raw: int, shift: int) -> int:
    """A word times 2^`shift`, rounded down."""
    return raw << shift if shift > 0 else raw >> -shift
