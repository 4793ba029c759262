"""The code of an action on scalars and short vectors: no loop, and its values in registers."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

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
            case Compute(_, operands, nest) if nest:
                results += _nested(access, item, list(map(read, operands)), next(columns))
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
                elements = [(x, at + i) for x, at, count in slices for i in range(count)]
                results.append(_pick(w, elements, list(map(read, operands))))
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


def _pick(w: Writer, elements: Sequence[tuple[int, int]], operands: list[_Held]) -> _Held:
    """These elements, each given by its operand and its place there.

    A chunk that is there already, as a tail's are, takes no code.
    """
    # For each element: its operand, its chunk there, and its lane in that.
    places = [(x, *divmod(i - _starts(operands[x].length).start, CHUNK)) for x, i in elements]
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
    sources = []
    for number, chunk in dict.fromkeys(x[:2] for x in wanted.values()):
        length, chunks = operands[number]
        # A scalar comes from its last lane. Then a delay line's shuffle is a plain shift.
        lanes = {
            i: x[2] if length > 1 else CHUNK - 1
            for i, x in wanted.items()
            if x[:2] == (number, chunk)
        }
        sources.append((chunks[chunk][part] if length > 1 else w.spread(chunks[0][part]), lanes))
    return w.mixed(sources)


def _nested(access: RowAccess, compute: Compute, operands: list[_Held], column: int) -> list[_Held]:
    """Nested loops. For each term, the operands are shuffled into the lanes of the results."""
    w, (kernel, _, nest) = access.w, compute
    assert nest
    terms = nest.bounds[-1] if kernel.finish else 1
    places = [x.places(nest.bounds).reshape(-1, terms) for x in nest.reads]
    length = nest.turns // terms

    def taken(term: int) -> list[_Held]:
        pairs = zip(operands, places, strict=True)
        return [_pick(w, [(0, i) for i in own[:, term].tolist()], [x]) for x, own in pairs]

    if not kernel.finish:
        return _compute(access, kernel, taken(0), column)
    with w.in_lanes(_lanes(w, length)):
        sums, results = [no_sums(w, kernel) for _ in _starts(length)], []
        for term in range(terms):
            pairs = zip(sums, _by_chunk(w, taken(term)), strict=True)
            sums = [summed(w, kernel, x, words, None) for x, words in pairs]
        for at, words in zip(_starts(length), sums, strict=True):
            made = translate(w, kernel.finish, words)
            access.count(kernel, column, made, _valid(w, at))
            results += results_of(w, kernel, made)
    return [_Held(length, results)]


def _by_chunk(w: Writer, operands: list[_Held]) -> list[Words]:
    """For each chunk, the words of all operands."""
    length = max(x.length for x in operands)
    count = len(_starts(length))
    given = [
        x.chunks if x.length == length else [[*map(w.spread, x.chunks[0])]] * count
        for x in operands
    ]
    return [[x for parts in words for x in parts] for words in zip(*given, strict=True)]


def _valid(w: Writer, start: int) -> Variable | None:
    """The lanes that hold elements, in a chunk that starts in front of its vector."""
    return w.binary("icmp sge", w.integers(range(CHUNK)), -start) if start < 0 else None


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

    with w.in_lanes(_lanes(w, length)):
        chunks = [
            *zip(_by_chunk(w, operands), [_valid(w, x) for x in _starts(length)], strict=True)
        ]
        if not kernel.finish:
            results = []
            for words, valid in chunks:
                made = computed(w, kernel.routine, words, valid)
                access.count(kernel, column, made, valid)
                results.append(results_of(w, kernel, made))
            return [_Held(length, list(x)) for x in zip(*results, strict=True)]
        sums = no_sums(w, kernel)
        for words, valid in reversed(chunks):  # as a loop adds them
            sums = summed(w, kernel, sums, words, valid)
        sums = list(map(w.total, sums)) if length > 1 else sums
    made = translate(w, kernel.finish, sums)
    access.count(kernel, column, made, None)
    return [_Held(1, [x]) for x in results_of(w, kernel, made)]
