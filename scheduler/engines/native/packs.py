"""The code that runs several rows of a scalar action at once, one in each lane: a pack.

Lanes past the last row that is to run take the rows after it, and their results are not kept.

Most of a pack's time goes into shuffling words between records and lanes. A shuffle is cheapest if
no word leaves its own pair of lanes, so the rows take their lanes in an order that allows this.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from rlsflow.scheduler.engines.native.access import RowAccess, Words, computed, results_of
from rlsflow.scheduler.engines.native.actions import Compute, Store
from rlsflow.scheduler.engines.native.memory import WORD_BYTES, padded
from rlsflow.scheduler.engines.native.writer import Variable, Writer


class PackWriter:
    """Writes one pack. `left` rows remain, from that of `access` on."""

    def __init__(self, access: RowAccess, left: str) -> None:
        w, action = access.w, access.action
        self.access, self.w, self.action = access, w, action
        self.order = list(range(action.pack))
        """The row in each lane."""
        columns = [action.spots[x] for x in action.in_columns]
        if 2 * sum(x.parts > 1 and WORD_BYTES[x.type] == 8 for x in columns) > len(columns):
            self.order.sort(key=lambda row: row % (action.pack // 2))
        rows = (w.offset(access.row, 4 * action.row_length * i) for i in self.order)
        self.lanes = [RowAccess(w, action, row, access.moment) for row in rows]
        self.left = Variable(w.let(f"trunc i64 {left} to i32"), "i32")
        self.values: dict[int, Words] = {}

    def write(self) -> None:
        w, action = self.w, self.action
        with w.in_lanes(action.pack):
            for kernel, operands, _ in (x for x in action.work if isinstance(x, Compute)):
                words = [word for x in operands for word in self._read(x)]
                made = computed(w, kernel.routine, words, self._are_due(self.order))
                flags = self._by_row(made[len(made) - len(kernel.flags) :])
                self.access.count(kernel, action.columns[-1], flags, self._are_due(range(w.lanes)))
                self.values.update(enumerate(results_of(w, kernel, made), len(action.spots)))
            stores = [(x.spot, self._read(x.value)) for x in action.work if isinstance(x, Store)]
            for spot, words in stores:
                (self._store_column if action.in_columns else self._scatter)(spot, words)

    def _are_due(self, rows: Iterable[int]) -> Variable:
        """Given a row's number for each lane, which of them are to run."""
        return self.w.binary("icmp slt", self.w.integers(rows), self.w.spread(self.left))

    def _by_row(self, words: Words) -> Words:
        """The lanes, put back in the order of their rows."""
        lanes = [self.order.index(row) for row in range(self.w.lanes)]
        return [self.w.shuffle(x, x, lanes) for x in words]

    def _read(self, number: int) -> Words:
        if number not in self.values:
            self.values[number] = self._load(number)
        return self.values[number]

    def _load(self, spot: int) -> Words:
        w, (type, parts, *_) = self.w, self.action.spots[spot]
        if spot in self.action.in_columns:
            base, step = self.access.bases(spot)[0], w.lanes * WORD_BYTES[type]
            records = [w.load(type, w.offset(base, i * step)) for i in range(padded(parts))]
            return [w.shuffle(x, x, self.order) for x in _apart(w, records)[:parts]]
        addresses = list(zip(*(x.bases(spot) for x in self.lanes), strict=True))
        # Outside columns, words were stored one by one. A wider load would have to wait for them.
        if parts == 1 or not self.action.in_columns:
            return [_gather(w, type, x) for x in addresses]
        return _gather_records(w, type, padded(parts), addresses[0])[:parts]

    def _store_column(self, spot: int, words: Words) -> None:
        w, size, base = self.w, padded(len(words)), self.access.bases(spot)[0]
        for i, vector in enumerate(_together(w, (self._by_row(words) * 2)[:size])):
            address = w.offset(base, i * w.lanes * WORD_BYTES[vector.type])
            is_kept = self._are_due((i * w.lanes + lane) // size for lane in range(w.lanes))
            w.store(w.select(is_kept, vector, w.load(vector.type, address, True)), address)

    def _scatter(self, spot: int, words: Words) -> None:
        """Store every lane. Outside columns, the rows after the last are copies of it."""
        for lane, access in enumerate(self.lanes):
            scalars = [self.w.extract(x, lane) for x in words]
            with self.w.in_lanes(1):
                access.store(spot, access.bases(spot), scalars)


def _gather(w: Writer, type: str, addresses: Sequence[str]) -> Variable:
    """A word from each address into its lane."""
    vector = Variable("poison", type)
    for lane, address in enumerate(addresses):
        with w.in_lanes(1):
            word = w.load(type, address)
        vector = w.insert(vector, word, lane)
    return vector


def _gather_records(w: Writer, type: str, size: int, addresses: Sequence[str]) -> Words:
    """A record of `size` words from each address, as a vector for each word."""
    by_parity = [*range(0, w.lanes, 2), *range(1, w.lanes, 2)]
    with w.in_lanes(size):
        pieces = [w.load(type, addresses[x]) for x in by_parity]
        while len(pieces) > size:
            pairs = zip(pieces[::2], pieces[1::2], strict=True)
            pieces = [w.shuffle(a, b, range(2 * w.lanes)) for a, b in pairs]
            w.lanes *= 2
    # An even lane's record meets the next one's. That leaves pairs of lanes to be sorted.
    halves = list(zip(pieces[: size // 2], pieces[size // 2 :], strict=True))
    orders = ([x + side for x in range(odd, w.lanes, 2) for side in (0, w.lanes)] for odd in (0, 1))
    even, odd = (_apart(w, [w.shuffle(a, b, order) for a, b in halves], 2) for order in orders)
    return [x for pair in zip(even, odd, strict=True) for x in pair]


def _apart(w: Writer, records: Words, width: int = 1) -> Words:
    """Records that lie end to end, as a vector for each of their items of `width` lanes."""
    if len(records) == 1:
        return records
    pairs = list(zip(records[::2], records[1::2], strict=True))
    even, odd = (
        _apart(w, [w.unzipped(*x, first, width) for x in pairs], width) for first in (0, 1)
    )
    return [x for pair in zip(even, odd, strict=True) for x in pair]


def _together(w: Writer, words: Words) -> Words:
    """The inverse of `_apart`. Words 0 and 1 are paired first, and then 2 and 3."""
    width, items = 1, [[x] for x in words]
    while len(items) > 1:
        items = [
            [w.zipped(*pair, half, width) for pair in zip(a, b, strict=True) for half in (0, 1)]
            for a, b in zip(items[::2], items[1::2], strict=True)
        ]
        width *= 2
    return items[0]
