"""The code that runs several rows of a scalar action at once, one in each lane: a pack.

Lanes past the last row that is to run take the rows after it, and their results are not kept.
"""

from __future__ import annotations

from collections.abc import Iterable

from rlsflow.scheduler.engines.native.access import RowAccess, Words, computed, results_of
from rlsflow.scheduler.engines.native.actions import Compute, Store
from rlsflow.scheduler.engines.native.memory import WORD_BYTES, padded
from rlsflow.scheduler.engines.native.writer import Variable, Writer


def write_pack(access: RowAccess, left: str) -> None:
    """`left` rows remain, from that of `access` on."""
    w, action = access.w, access.action
    rows = (w.offset(access.row, 4 * action.row_length * i) for i in range(action.pack))
    lanes = [RowAccess(w, action, row, access.moment) for row in rows]
    values: dict[int, Words] = {}

    def are_due(rows: Iterable[int]) -> Variable:
        """Given a row's number for each lane, which of them are to run."""
        count = w.spread(Variable(w.let(f"trunc i64 {left} to i32"), "i32"))
        return w.binary("icmp slt", w.integers(rows), count)

    def read(number: int) -> Words:
        if number not in values:
            type, parts, *_ = action.spots[number]
            if not action.in_columns:
                values[number] = [_gather(w, type, x) for x in _by_part(lanes, number)]
            else:
                sources = lanes[:1] if number in action.in_columns else lanes
                records = _records(w, type, padded(parts), [x.bases(number)[0] for x in sources])
                values[number] = _apart(w, records)[:parts]
        return values[number]

    with w.in_lanes(action.pack):
        for item in action.work:
            if isinstance(item, Compute):
                words = [word for x in item.operands for word in read(x)]
                made = computed(w, item.kernel.routine, words, valid := are_due(range(w.lanes)))
                access.count(item.kernel, action.columns[-1], made, valid)
                values.update(enumerate(results_of(w, item.kernel, made), len(action.spots)))
        for words, spot in [(read(x.value), x.spot) for x in action.work if isinstance(x, Store)]:
            if not action.in_columns:  # the rows after the last are copies of it
                for word, addresses in zip(words, _by_part(lanes, spot), strict=True):
                    _scatter(w, word, addresses)
                continue
            size, base = padded(len(words)), access.bases(spot)[0]
            for i, vector in enumerate(_together(w, (words * 2)[:size])):
                address = w.offset(base, i * w.lanes * WORD_BYTES[vector.type])
                is_kept = are_due((i * w.lanes + lane) // size for lane in range(w.lanes))
                w.store(w.select(is_kept, vector, w.load(vector.type, address)), address)


def _by_part(lanes: list[RowAccess], spot: int) -> list[tuple[str, ...]]:
    return list(zip(*(x.bases(spot) for x in lanes), strict=True))


def _gather(w: Writer, type: str, addresses: tuple[str, ...]) -> Variable:
    """A word from each address into its lane."""
    vector = Variable("poison", type)
    for lane, address in enumerate(addresses):
        with w.in_lanes(1):
            word = w.load(type, address)
        vector = w.insert(vector, word, lane)
    return vector


def _scatter(w: Writer, vector: Variable, addresses: tuple[str, ...]) -> None:
    for lane, address in enumerate(addresses):
        word = w.extract(vector, lane)
        with w.in_lanes(1):
            w.store(word, address)


def _records(w: Writer, type: str, size: int, addresses: list[str]) -> Words:
    """Records of `size` words, end to end in `size` vectors: one at each address, or all at one."""
    if len(addresses) == 1:
        step = w.lanes * WORD_BYTES[type]
        return [w.load(type, w.offset(addresses[0], i * step)) for i in range(size)]
    if size == 1:
        return [_gather(w, type, tuple(addresses))]
    with w.in_lanes(size):
        pieces = [w.load(type, x) for x in addresses]
        while len(pieces) > size:
            pairs = zip(pieces[::2], pieces[1::2], strict=True)
            pieces = [w.shuffle(a, b, range(2 * w.lanes)) for a, b in pairs]
            w.lanes *= 2
    return pieces


def _apart(w: Writer, records: Words) -> Words:
    """A vector for each word of the records: the even words and the odd, again and again."""
    if len(records) == 1:
        return records
    pairs = list(zip(records[::2], records[1::2], strict=True))
    even, odd = (_apart(w, [w.unzipped(*pair, first) for pair in pairs]) for first in (0, 1))
    return [x for pair in zip(even, odd, strict=True) for x in pair]


def _together(w: Writer, words: Words) -> Words:
    """The inverse of `_apart`."""
    if len(words) == 1:
        return words
    pairs = zip(_together(w, words[::2]), _together(w, words[1::2]), strict=True)
    return [w.zipped(*pair, half) for pair in pairs for half in (0, 1)]
