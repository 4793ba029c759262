"""What a design is made of besides its units: registers, RAMs and multiplexers.

Each register and each RAM is written from one source alone, so writes never collide, and need no
multiplexer. Each RAM has one port to read. A word that two units need from it in one cycle is kept
in two RAMs.

A word that must outlive its period in a RAM, as in a delay line, has a circular buffer: a ring.
Each sample writes the next address round the ring, and a read goes back by the age that it wants.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from rlsflow.hwmodels.numbers.routine import Raw, Span

RAM_LATENCY = 2
"""The cycles from a word's write to its first use: one to write it, and one to read it."""
Unit = tuple[str, int]
"""A kind, and a number within it."""
OUTPUTS: Unit = ("output", 0)
Sink = tuple[Unit, int]
"""An input of a unit, by its place. The design's output words are the inputs of OUTPUTS."""


class Source(NamedTuple):
    """Where a word is taken from. `kind` says what `item` is:

    "constant"  the raw value
    "input"     the net
    "unit"      the number of an output of `unit`
    "register"  the register's number
    "next"      the same, but the word is taken on its way into that register
    "ram"       the RAM's number
    """

    kind: str
    item: int
    unit: Unit | None = None


class Feed(NamedTuple):
    """What a sink takes: `source` times 2^`shift`."""

    source: Source
    shift: int = 0


class Origin(NamedTuple):
    """What `net` was `age` samples ago. With several streams, the samples of all are counted."""

    net: int
    age: int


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
class BoundRegister:
    """It takes each net in `loads` from `source`, in the cycle given. Nets take turns in it.

    One that holds a state has an `initial` value, and holds nothing else. The first register of a
    state must not change the state in an empty frame. It then takes the word of the register whose
    number is `when_empty`: its own, unless several streams take turns.
    """

    name: str
    source: Source
    span: Span
    loads: dict[int, int]
    initial: Raw | None = None
    when_empty: int | None = None


@dataclass
class BoundRam:
    """A RAM that `source` writes; or, with no source, a ROM of constants."""

    source: Source | None
    span: Span
    words: int
    ring_bits: int
    """Each net has a ring of 2 to this power addresses. With 0, it simply has an address."""
    writes: list[Access]
    reads: list[Access]
    initial: dict[int, Raw]
    """By address, what it holds after a reset."""
    holds: list[int]
    """The nets whose names say what is in it."""

    @property
    def address_bits(self) -> int:
        return (self.words - 1).bit_length()

    @property
    def outlives_frames(self) -> bool:
        """Whether it holds words for later samples, so that an empty frame must not write it."""
        return bool(self.initial or self.ring_bits)


@dataclass
class Storage:
    """The registers and RAMs of a design, and how they are read.

    Attributes:
        feeds: For each sink, what it takes in each phase in which it takes anything.
        origins: For each state, the net that is stored for it.
        addresses: For each state, the register or the RAM and address at which the next sample
            would find it. None if the design's states cannot be read back.
    """

    registers: list[BoundRegister] = field(default_factory=list)
    rams: list[BoundRam] = field(default_factory=list)
    feeds: dict[Sink, dict[int, Feed]] = field(default_factory=dict)
    origins: dict[int, Origin] = field(default_factory=dict)
    addresses: dict[int, tuple[Source, int]] | None = None

    @property
    def ram_names(self) -> list[str]:
        return [f"{'ram' if x.source else 'rom'}{i}" for i, x in enumerate(self.rams)]


def ring_contents(line: Sequence[Raw], streams: int, start: int, bits: int) -> dict[int, Raw]:
    """By address, what a ring at `start` holds after a reset, for a `line` of such delays."""
    ages = range(1, len(line) * streams + 1)
    return {start + age % (1 << bits): line[(age - 1) // streams] for age in ages}


def scaled(raw: Raw, shift: int) -> Raw:
    """A word times 2^`shift`, rounded down."""
    return raw if not shift else raw << shift if shift > 0 else raw >> -shift
