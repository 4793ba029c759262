"""The code of an action on scalars and short vectors: no loop, and its values in registers."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from rlsflow.graphs.plumbing import Slices
from rlsflow.hwmodels.lowering.kernels import Kernel
from rlsflow.scheduler.engines.native.access import (
    RowAccess,
    Words,
    computed,
    no_sums,
    results_of,
    summed,
)
from rlsflow.scheduler.engines.native.actions import Compute, Pick, Store
from rlsflow.scheduler.engines.native.memory import CHUNK
from rlsflow.scheduler.engines.native.traits import condition_of
from rlsflow.scheduler.engines.native.translation import translate
from rlsflow.scheduler.engines.native.writer import Variable, Writer


class _Held(NamedTuple):
    """A value in variables, by chunk and part. A single element is a scalar, not a chunk."""

    length: int
    chunks: list[Words]


def write_straight(access: RowAccess) -> None:
    w, spots = access.w, access.action.spots
    results: list[_Held] = []
    branches: set[int] = set()  # the conditions that vectors are chosen by
    columns = access.counter_columns()

    def read(number: int) -> _Held:
        """A spot is loaded again for each use, which leaves the registers to the results."""
        if number >= len(spots):
            return results[number - len(spots)]
        length, bases = spots[number].length or 1, access.bases(number)
        with w.in_lanes(_lanes(w, length)):
            return _Held(length, [access.load(number, bases, at) for at in _starts(length)])

    for item in access.action.work:
        match item:
            case Compute(kernel, operands):
                given, column = list(map(read, operands)), next(columns)
                place = condition_of(kernel) if w.lanes == 1 else None
                is_long = any(x.length > 1 for x in given)
                if place is not None and (is_long or operands[place] in branches):
                    branches.add(operands[place])
                    results += _branch(access, kernel, given, place)
                else:
                    results += _compute(access, kernel, given, column)
            case Pick(slices, operands):
                results.append(_pick(w, slices, list(map(read, operands))))
            case Store(value, spot):
                (length, chunks), bases = read(value), access.bases(spot)
                with w.in_lanes(_lanes(w, length)):
                    for at, words in zip(_starts(length), chunks, strict=True):
                        access.store(spot, bases, words, at)


def _lanes(w: Writer, length: int) -> int:
    return CHUNK if length > 1 else w.lanes


def _starts(length: int) -> range:
    """The first element of each chunk."""
    return range(-(-length % CHUNK), length, CHUNK) if length > 1 else range(1)


def _pick(w: Writer, slices: Slices, operands: list[_Held]) -> _Held:
    """A slice or a join. A chunk that is there already, as a tail's are, takes no code."""
    # For each element: its operand, its chunk there, and its lane in that.
    places = [
        (number, *divmod(i - _starts(operands[number].length).start, CHUNK))
        for number, start, count in slices
        for i in range(start, start + count)
    ]
    if len(places) == 1:
        ((number, chunk, lane),) = places
        length, chunks = operands[number]
        with w.in_lanes(CHUNK):
            return _Held(1, [[w.extract(x, lane) if length > 1 else x for x in chunks[chunk]]])
    with w.in_lanes(CHUNK):
        chunks = []
        for at in _starts(len(places)):
            wanted = {i: places[at + i] for i in range(max(-at, 0), CHUNK)}
            chunks.append(
                [_chunk(w, operands, wanted, x) for x in range(len(operands[0].chunks[0]))]
            )
        return _Held(len(places), chunks)


def _chunk(
    w: Writer, operands: list[_Held], wanted: dict[int, tuple[int, int, int]], part: int
) -> Variable:
    """One part of a chunk, with the elements that are `wanted` in its lanes."""
    made: Variable | None = None
    order: list[int | None] = [None] * CHUNK  # where in `made` each lane's element is so far
    for number, chunk in dict.fromkeys(x[:2] for x in wanted.values()):
        length, chunks = operands[number]
        source = chunks[chunk][part] if length > 1 else w.spread(chunks[0][part])
        # A scalar comes from its last lane. Then a delay line's shuffle is a plain shift.
        lanes = {
            i: x[2] if length > 1 else CHUNK - 1
            for i, x in wanted.items()
            if x[:2] == (number, chunk)
        }
        if made is None:
            made, order = source, [lanes.get(i) for i in range(CHUNK)]
        else:
            mixed = [CHUNK + lanes[i] if i in lanes else x for i, x in enumerate(order)]
            made = w.shuffle(made, source, mixed)
            order = [None if x is None else i for i, x in enumerate(mixed)]
    assert made
    return (
        made if all(x in (i, None) for i, x in enumerate(order)) else w.shuffle(made, made, order)
    )


def _branch(access: RowAccess, kernel: Kernel, operands: list[_Held], place: int) -> list[_Held]:
    """A choice by a jump on operand `place`. The processor guesses that, and need not wait."""
    w, length = access.w, max(x.length for x in operands)

    def taken(bit: int) -> Words:
        with w.in_lanes(1):
            known = _Held(1, [[w.constant(bit, "i32")]])
            (made,) = _compute(
                access, kernel, [*operands[:place], known, *operands[place + 1 :]], 0
            )
        return [x for words in made.chunks for x in words]

    condition = w.convert(operands[place].chunks[0][0], "i1")
    with w.in_lanes(_lanes(w, length)):
        words, parts = (
            w.unless_skipped(condition.text, taken(0), lambda: taken(1)),
            len(kernel.results[0]),
        )
    return [_Held(length, [words[at : at + parts] for at in range(0, len(words), parts)])]


def _compute(access: RowAccess, kernel: Kernel, operands: list[_Held], column: int) -> list[_Held]:
    w, length = access.w, max(x.length for x in operands)

    def chunks() -> Iterator[tuple[Words, Variable | None]]:
        starts = _starts(length)
        given = [
            x.chunks if x.length == length else [list(map(w.spread, x.chunks[0]))] * len(starts)
            for x in operands
        ]
        for at, *words in zip(starts, *given, strict=True):
            valid = w.binary("icmp sge", w.integers(range(CHUNK)), -at) if at < 0 else None
            yield [x for parts in words for x in parts], valid

    with w.in_lanes(_lanes(w, length)):
        if not kernel.finish:
            results = []
            for words, valid in chunks():
                made = computed(w, kernel.routine, words, valid)
                access.count(kernel, column, made, valid)
                results.append(results_of(w, kernel, made))
            return [_Held(length, list(x)) for x in zip(*results, strict=True)]
        sums = no_sums(w, kernel)
        for words, valid in reversed(list(chunks())):  # as a loop adds them
            sums = summed(w, kernel, sums, words, valid)
        sums = list(map(w.total, sums)) if length > 1 else sums
    made = translate(w, kernel.finish, sums)
    access.count(kernel, column, made, None)
    return [_Held(1, [x]) for x in results_of(w, kernel, made)]
