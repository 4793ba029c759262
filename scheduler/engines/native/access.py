"""The code by which an action reaches its row's spots and counters. All its writers use it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from enum import IntEnum
from typing import NamedTuple

from rlsflow.hwmodels.lowering.kernels import Kernel
from rlsflow.hwmodels.numbers.operators import LookupOp
from rlsflow.hwmodels.numbers.routine import Routine
from rlsflow.scheduler.engines.native.actions import PORT, SLIDING, Action
from rlsflow.scheduler.engines.native.memory import WORD_BYTES, storage
from rlsflow.scheduler.engines.native.translation import translate
from rlsflow.scheduler.engines.native.writer import Variable, Writer, container

Words = list[Variable]


class Argument(IntEnum):
    """The 64-bit words of the machine code's context. One pointer to all makes a call cheap."""

    MEMORY = 0
    TABLE = 1
    PORTS = 2
    COUNTERS = 3
    FIRST = 4
    """The number that counters give the call's first sample."""
    LAGS = 5
    BACKUP = 6
    """If not 0, where the `KEPT` bytes of state are copied first. `SAVED` is then set to 1."""
    KEPT = 7
    SAVED = 8
    STATUS = 9
    """What the call returns: 0, unless a flag was raised or a port's value was not finite."""
    BEFORE = 10
    AFTER = 11
    """For a skewed table: the lists of groups to run before the first round, and after the last."""
    START = 12
    STOP = 13
    """With several rates: the call's first tick, and that after its last."""
    AREAS = 14
    """From here on, for each sliding area in turn: where its contents begin, and their size."""


class Clock(NamedTuple):
    """Where one rate stands, as LLVM text.

    Attributes:
        now: The number of its newest sample within this call.
        slid: How far its sliding areas have slid.
        tick: That sample's tick within this call.
        samples: The number of its samples in this call.
        first: The number of the call's first sample, within the period of the rates.
        is_due: Whether that sample falls in this round.
    """

    now: str
    slid: str
    tick: str
    samples: str
    first: str = "0"
    is_due: str = "true"


class Moment(NamedTuple):
    """The lanes that hold runs, and each rate's clock by its stride."""

    runs: int
    clocks: Mapping[int, Clock]
    watches_inputs: bool
    """Only the quick way leaves their check to the machine code, and it takes one rate."""


def argument(w: Writer, number: int) -> str:
    """The address of one word of the context."""
    return w.offset("%context", 8 * number)


def entry(w: Writer, row: str, index: int) -> str:
    """Load entry number `index` of a row."""
    word = w.let(f"load i32, ptr {w.offset(row, 4 * index)}")
    return w.let(f"zext i32 {word} to i64")


def computed(w: Writer, routine: Routine, words: Words, valid: Variable | None) -> Words:
    """`translate`. Lanes that are not `valid` may hold anything, so they must index no table."""
    if valid and any(isinstance(x.operator, LookupOp) for x in routine.instructions):
        words = [w.select(valid, x, w.constant(0, x.type)) for x in words]
    return translate(w, routine, words)


def no_sums(w: Writer, kernel: Kernel) -> Words:
    """Where a reduction's sums start."""
    assert kernel.finish
    return [w.constant(0, container(span)) for span in kernel.finish.input_spans]


def summed(w: Writer, kernel: Kernel, sums: Words, words: Words, valid: Variable | None) -> Words:
    """A reduction's sums, after the terms of one more chunk."""
    terms = computed(w, kernel.routine, words, valid)
    grown = [w.add(x, w.convert(term, x.type)) for x, term in zip(sums, terms, strict=True)]
    return [w.select(valid, *pair) for pair in zip(grown, sums, strict=True)] if valid else grown


def results_of(w: Writer, kernel: Kernel, words: Words) -> list[Words]:
    """A routine's outputs by result, in the types that they have in memory."""
    stream = iter(words)
    return [[w.convert(next(stream), storage(x)[0]) for _ in x] for x in kernel.results]


class RowAccess:
    """Writes loads, stores and counts for the row at address `row`.

    It moves one word for each run; or a chunk, while the writer has more lanes than there are runs.
    """

    def __init__(
        self, w: Writer, action: Action, row: str, moment: Moment, known: Sequence[int] = ()
    ) -> None:
        self.w, self.action, self.row, self.moment = w, action, row, moment
        self._known = known

    def entry(self, index: int) -> str:
        """One entry of the row: a constant, if the code is for one `known` row alone."""
        return str(self._known[index]) if self._known else entry(self.w, self.row, index)

    def bases(self, number: int, length: str = "1") -> list[str]:
        """The address of each part of a spot. A port has one for all. `length` is a port's."""
        w, (runs, clocks, _) = self.w, self.moment
        now, first = clocks[self.action.stride].now, clocks[self.action.stride].first
        spot, column = self.action.spots[number], self.action.columns[number]
        entries = [self.entry(column + i) for i in range(spot.columns)]
        step = WORD_BYTES[spot.held_as] * runs
        if spot.space == PORT:
            sample = w.let(f"sub i64 {now}, {entries[1]}")
            elements = w.let(f"mul i64 {sample}, {length if spot.length == 0 else 1}")
            skipped = w.let(f"mul i64 {elements}, {step * spot.parts}")
            return [w.offset(w.offset("%ports", entries[0]), skipped)]
        memory = "%memory"
        if spot.space == SLIDING:
            memory = w.offset(memory, w.let(f"mul i64 {clocks[spot.stride].slid}, {-step}"))
        if walk := spot.walk:
            turn = w.let(f"urem i64 {w.let(f'add i64 {first}, {now}')}, {walk.turns}")
            is_past = w.let(f"icmp ugt i64 {turn}, {walk.last}")
            block = w.let(f"select i1 {is_past}, i64 {walk.last}, i64 {turn}")
            memory = w.offset(memory, w.let(f"mul i64 {block}, {step * walk.size}"))
        bases = [w.offset(memory, x) for x in entries]
        if spot.length is None:
            bases += [w.offset(bases[0], part * step) for part in range(1, spot.parts)]
        return bases

    def at(self, number: int, bases: Sequence[str], index: str | int) -> list[str]:
        """The addresses from which a spot's element `index` is loaded."""
        w, spot = self.w, self.action.spots[number]
        size, apart = WORD_BYTES[spot.held_as], spot.parts if spot.space == PORT else 1
        offset = w.let(f"mul i64 {index}, {size * self.moment.runs * apart}")
        # A port's parts take turns, so a chunk of them is as many loads as it has parts.
        starts = [w.offset(base, offset) for base in bases]
        return [w.offset(x, part * size * w.lanes) for x in starts for part in range(apart)]

    def _takes_turns(self, number: int) -> bool:
        spot = self.action.spots[number]
        return spot.space == PORT and spot.parts == 2 and self.w.lanes > self.moment.runs

    def _held(
        self, number: int, bases: Sequence[str], index: str | int, to_put_back: bool
    ) -> Words:
        w, type = self.w, self.action.spots[number].held_as
        words = [w.load(type, x, to_put_back) for x in self.at(number, bases, index)]
        if self._takes_turns(number):
            return [w.unzipped(words[0], words[1], part) for part in (0, 1)]
        return words

    def load(
        self, number: int, bases: Sequence[str], index: str | int = 0, valid: Variable | None = None
    ) -> Words:
        """Each part of a spot, from element `index` on. Only `valid` lanes are watched."""
        spot = self.action.spots[number]
        words = [self.w.convert(x, spot.type) for x in self._held(number, bases, index, False)]
        if spot.space == PORT and self.moment.watches_inputs:
            self._watch(words, valid)
        return words

    def store(
        self,
        number: int,
        bases: Sequence[str],
        words: Words,
        index: str | int = 0,
        valid: Variable | None = None,
    ) -> None:
        """The inverse of `load`. Lanes that are not `valid` get back what they held."""
        w, spot = self.w, self.action.spots[number]
        if spot.space == PORT:
            self._watch(words, valid)
        words = [w.convert(x, spot.held_as) for x in words]
        if valid:
            pairs = zip(words, self._held(number, bases, index, True), strict=True)
            words = [w.select(valid, *pair) for pair in pairs]
        if self._takes_turns(number):
            words = [w.zipped(words[0], words[1], half) for half in (0, 1)]
        for word, address in zip(words, self.at(number, bases, index), strict=True):
            w.store(word, address)

    def _any(self, bits: Variable, valid: Variable | None) -> tuple[str, str]:
        """A bit of each lane as one integer, and whether that has any set."""
        w = self.w
        bits = w.convert(bits, "i1")
        bits = w.select(valid, bits, w.constant(0, "i1")) if valid else bits
        mask = w.let(f"bitcast {w.typed(bits)} to i{w.lanes}")
        return mask, w.let(f"icmp ne i{w.lanes} {mask}, 0")

    def _watch(self, words: Words, valid: Variable | None) -> None:
        """Set the status if a word is not finite. Just then, a word less itself is NaN."""
        w = self.w
        if words[0].type[0] != "i":
            gaps = [w.binary("fsub", x, x) for x in words]
            with w.only_if(self._any(w.binary("fcmp uno", gaps[0], gaps[-1]), valid)[1], True):
                w.do(f"store i64 1, ptr {argument(w, Argument.STATUS)}")

    def counter_columns(self) -> Iterator[int]:
        """For each kernel of the action in turn, where the row names its counters."""
        column = self.action.columns[-1]
        for kernel in self.action.kernels:
            yield column
            column += 2 * bool(kernel.flags)

    def count(self, kernel: Kernel, column: int, made: Words, valid: Variable | None) -> None:
        """If a flag among a routine's outputs is raised, which is rare, have it counted."""
        w, action = self.w, self.action
        for number, raised in enumerate(made[len(made) - len(kernel.flags) :]):
            mask, is_raised = self._any(raised, valid)
            with w.only_if(is_raised, is_rare=True):
                given = [
                    "ptr %context",
                    f"ptr {w.offset(self.row, 4 * column)}",
                    f"i64 {4 * action.row_length * (action.pack > 1)}",
                    f"i32 {w.let(f'zext i{w.lanes} {mask} to i32')}",
                    f"i64 {number}",
                    f"i64 {self.moment.clocks[action.stride].tick}",
                ]
                w.do(f"call void @count({', '.join(given)})")
