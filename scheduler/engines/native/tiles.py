"""The code of a step with nested loops, such as a product of matrices.

The result is cut into tiles of a few chunks each, whose sums stay in registers. A chunk holds
neighbours in a row of the result, or several short rows. Each of its sums adds its terms in order.

Where the terms lie side by side and the results' operands do not, as in a matrix times a vector,
the lanes hold terms instead. In a batch they hold runs, and a chunk is one element.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial

from rlsflow.hwmodels.lowering.nests import Nest
from rlsflow.scheduler.engines.native.access import (
    RowAccess,
    Words,
    computed,
    no_sums,
    results_of,
    summed,
)
from rlsflow.scheduler.engines.native.actions import Compute, Store
from rlsflow.scheduler.engines.native.memory import CHUNK
from rlsflow.scheduler.engines.native.traits import has_terms_in_lanes, work_of
from rlsflow.scheduler.engines.native.translation import translate
from rlsflow.scheduler.engines.native.writer import Variable

_MOST_SUMS = 8  # chunks in a tile: enough to keep two multiply-adders busy
_MOST_OTHERS = 4  # the same where there is no sum
_TILE_WORK = 24  # instructions; heavier kernels get fewer chunks
_MOST_UNROLLED = 64  # instructions, for a sum to be written out in full

_Chunk = list[tuple[int, int]]
"""For each lane in use, the row and the column of its result within the tile."""
_Bases = list[list[str]]
"""For each operand and then each result, the address of each part at the tile's corner."""


class TileWriter:
    """Writes one row's nested loops. Their bounds and strides are constants in the code."""

    def __init__(self, access: RowAccess) -> None:
        self.access, self.w = access, access.w
        compute, *rest = access.action.work
        assert isinstance(compute, Compute) and compute.nest
        self.kernel, operands, nest = compute.kernel, compute.operands, compute.nest
        self.stores = [x for x in rest if isinstance(x, Store)]
        self.spots = [*operands, *(x.spot for x in self.stores)]
        (self.rows, self.columns, self.terms), self.strides = _in_three(nest, compute)
        self.strides += [(self.columns, 1, 0)] * len(self.stores)
        self.starts = [x.start for x in nest.reads] + [0] * len(self.stores)
        self.width = CHUNK if self.w.lanes == 1 else 1
        self.is_along = self.width > 1 and has_terms_in_lanes(self.kernel, nest)
        self.scalars: dict[int, Words] = {}
        """The operands that are one element throughout. A result may be stored over them."""

    def write(self) -> None:
        w, access = self.w, self.access
        bases = [
            access.at(x, access.bases(x), i) for x, i in zip(self.spots, self.starts, strict=True)
        ]
        rows, columns = self._tile_size()
        with w.in_lanes(CHUNK if self.width > 1 else w.lanes):
            for i in (i for i in range(len(self.kernel.operands)) if not any(self.strides[i])):
                self.scalars[i] = self._fetch(i, bases[i], [0])
            for height, left in self._stepped(0, self.rows, rows, bases):
                for width, corner in self._stepped(1, self.columns, columns, left):
                    self._tile(self._chunks(height, width), corner)

    def _tile_size(self) -> tuple[int, int]:
        most = _MOST_SUMS if self.kernel.finish else _MOST_OTHERS
        count = (
            1 if self.is_along else max(min(most, _TILE_WORK // max(work_of(self.kernel), 1)), 1)
        )
        # In a product, a tile's rows share the loads of one operand, and its columns the other's.
        across = min(count, 2) if self.kernel.finish and 2 * self.rows >= count else count
        across = min(across, -(-self.columns // self.width))
        return count // across * max(self.width // self.columns, 1), across * self.width

    def _chunks(self, rows: int, columns: int) -> list[_Chunk]:
        tall = max(self.width // self.columns, 1)
        return [
            [
                (i, j)
                for i in range(rows)[top : top + tall]
                for j in range(columns)[at:][: self.width]
            ]
            for top in range(0, rows, tall)
            for at in range(0, columns, self.width)
        ]

    def _moved(self, bases: _Bases, axis: int, turns: str | int) -> _Bases:
        return [
            self.access.at(spot, own, self.w.let(f"mul i64 {turns}, {strides[axis]}"))
            for spot, own, strides in zip(self.spots, bases, self.strides, strict=True)
        ]

    def _stepped(
        self, axis: int, count: int, step: int, bases: _Bases
    ) -> Iterator[tuple[int, _Bases]]:
        """The code after each yield is for so many rows or columns: in a loop, or the rest."""
        whole = count - count % step
        if whole > step:
            with self.w.counting(whole, step) as index:
                yield step, self._moved(bases, axis, index)
        elif whole:
            yield step, bases
        if whole < count:
            yield count - whole, self._moved(bases, axis, whole)

    def _tile(self, chunks: list[_Chunk], bases: _Bases) -> None:
        w, kernel = self.w, self.kernel
        if not kernel.finish:
            read = self._reader(bases)
            made = [computed(w, kernel.routine, read(x), self._valid(len(x))) for x in chunks]
        else:
            sums = [self._along(chunks[0], bases)] if self.is_along else self._across(chunks, bases)
            made = [translate(w, kernel.finish, x) for x in sums]
        for chunk, words in zip(chunks, made, strict=True):
            self.access.count(
                kernel, self.access.action.columns[-1], words, self._valid(len(chunk))
            )
            results, (row, column) = results_of(w, kernel, words), chunk[0]
            for (value, spot), own in zip(self.stores, bases[len(kernel.operands) :], strict=True):
                result = results[value - len(self.access.action.spots)]
                self._store(spot, own, result, row * self.columns + column, len(chunk))

    def _across(self, chunks: list[_Chunk], bases: _Bases) -> list[Words]:
        """The sums of each chunk, a term at a time."""

        def more(sums: list[Words], at: _Bases, term: int) -> list[Words]:
            read = self._reader(at)
            pairs = zip(sums, chunks, strict=True)
            return [summed(self.w, self.kernel, x, read(y, [term]), None) for x, y in pairs]

        return self._through_terms(len(chunks), self.terms, 1, bases, more)

    def _along(self, chunk: _Chunk, bases: _Bases) -> Words:
        """The sums of one chunk, eight terms of each at a time."""
        w, rest = self.w, self.terms % CHUNK

        def more(sums: list[Words], at: _Bases, first: int, count: int = CHUNK) -> list[Words]:
            read = partial(self._reader(at), terms=range(first, first + count))
            pairs = zip(sums, chunk, strict=True)
            return [summed(w, self.kernel, x, read([y]), self._valid(count)) for x, y in pairs]

        sums = self._through_terms(len(chunk), self.terms - rest, CHUNK, bases, more)
        sums = more(sums, bases, self.terms - rest, rest) if rest else sums
        for _ in range(CHUNK.bit_length() - 1):  # each round halves the lanes that one sum has
            sums = [
                [w.add(w.unzipped(*x, 0), w.unzipped(*x, 1)) for x in zip(a, b, strict=True)]
                for a, b in zip(sums[::2], [*sums[1::2], sums[-1]], strict=False)
            ]
        return sums[0]

    def _through_terms(
        self,
        count: int,
        terms: int,
        step: int,
        bases: _Bases,
        more: Callable[[list[Words], _Bases, int], list[Words]],
    ) -> list[Words]:
        """So many sums, after `more` has added to them for each `step` of the terms."""
        w, start = self.w, no_sums(self.w, self.kernel)
        sums = [start] * count
        if count * (terms // step) * max(work_of(self.kernel), 1) <= _MOST_UNROLLED:
            for term in range(0, terms, step):
                sums = more(sums, bases, term)
            return sums

        def by_sum(texts: Sequence[str]) -> list[Words]:
            left = iter(texts)
            return [[Variable(next(left), x.type) for x in start] for _ in range(count)]

        def body(term: str, texts: list[str]) -> list[str]:
            return [x.text for y in more(by_sum(texts), self._moved(bases, 2, term), 0) for x in y]

        carried = [(w.wide(x.type), x.text) for x in start] * count
        return by_sum(w.repeat("0", str(terms), step, carried, body))

    def _reader(self, bases: _Bases) -> Callable[..., Words]:
        """A function that gives all operands for some results and terms. It loads nothing twice."""
        loaded: dict[tuple[int, ...], Words] = {}

        def read(chunk: _Chunk, terms: Sequence[int] = (0,)) -> Words:
            words = []
            for number, (a, b, c) in enumerate(self.strides[: len(self.kernel.operands)]):
                places = [i * a + j * b + k * c for i, j in chunk for k in terms]
                if (key := (number, *places)) not in loaded:
                    known = self.scalars.get(number)
                    loaded[key] = known or self._fetch(number, bases[number], places)
                words += loaded[key]
            return words

        return read

    def _fetch(self, operand: int, bases: list[str], places: list[int]) -> Words:
        """Each part of an operand's elements at these places, one in each lane."""
        w, load = self.w, partial(self.access.load, self.spots[operand], bases)
        if self.width == 1:
            return load(places[0])
        sources, left = [], sorted(set(places))
        while left:
            near = [x for x in left if x < left[0] + CHUNK]
            with w.in_lanes(CHUNK if len(near) > 1 else 1):
                words = load(near[0])
            lanes = {
                i: x - near[0] if len(near) > 1 else i for i, x in enumerate(places) if x in near
            }
            sources.append((words if len(near) > 1 else [*map(w.spread, words)], lanes))
            left = left[len(near) :]
        return [w.mixed([(x[part], y) for x, y in sources]) for part in range(len(bases))]

    def _valid(self, count: int) -> Variable | None:
        if count == self.width:
            return None
        return self.w.binary("icmp slt", self.w.integers(range(CHUNK)), count)

    def _store(self, spot: int, bases: list[str], words: Words, index: int, count: int) -> None:
        w = self.w
        if count < self.width:
            words = [w.shuffle(x, x, range(count)) if count > 1 else w.extract(x, 0) for x in words]
        with w.in_lanes(count if count < self.width else w.lanes):
            self.access.store(spot, bases, words, index)


def _in_three(nest: Nest, compute: Compute) -> tuple[tuple[int, ...], list[tuple[int, ...]]]:
    """The bounds and each operand's strides, as rows, columns and terms."""

    def padded(given: tuple[int, ...], filler: int) -> tuple[int, ...]:
        return (filler, filler, *given, *([] if compute.kernel.finish else [filler]))[-3:]

    return padded(nest.bounds, 1), [padded(x.strides, 0) for x in nest.reads]
