"""Lets one run fill the processor's lanes: cell k of a chain works on sample n - k.

The cells of a lattice read only earlier cells. So while the first takes sample n, the second can
take sample n - 1, and so on: each has its lag. Like steps of all cells are then independent, and
run in packs. One pass through such a table is a round. A call starts with the first cells alone and
ends with the last, so it gives the same bits as the plain table, at the same samples.

The results of a pack lie side by side, in columns. A state that one of them overwrites is copied
into its column before the first round, and home after the last.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import groupby, pairwise

from rlsflow.graphs.collector import collector_paused
from rlsflow.hwmodels.lowering.program import Program, Step, Value
from rlsflow.scheduler.engines.native.addresses import Addresses
from rlsflow.scheduler.engines.native.border import Border, copy_step
from rlsflow.scheduler.engines.native.lags import Lagging, Lags
from rlsflow.scheduler.engines.native.memory import CHUNK, WORD_BYTES, padded, rounded_up, storage
from rlsflow.scheduler.engines.native.ordering import short_length
from rlsflow.scheduler.engines.native.rows import RowMaker, TableRow
from rlsflow.scheduler.engines.native.table import RowGroup, Table, packed
from rlsflow.scheduler.engines.native.traits import fits_lanes, work_of

FEWEST_SAMPLES = 8
"""A shorter call cannot fill the packs, and takes the plain table."""
_PACK_BYTES = 64
# Costs, in instructions: of a row and of a group, besides their work; of an instruction on a whole
# pack; and of fetching one operand into its lane.
_ROW, _GROUP, _WIDE, _GATHER = 4, 15, 2, 2
_MOST_RELAYS = 2  # for each step. To join a value from each cell takes the square of their number
_PATIENCE = 40_000  # instructions that a step has run, on average, before the table is made


def _pack(group: Lagging, values: list[Value], border: Border) -> int:
    """How many of a group's rows to run at once."""
    step = group.steps[0]
    used = [values[x] for x in step.operands + step.results]
    is_scalar = not any(
        values[x].type.length or x in border.ports for x in step.operands + step.results
    )
    if len(group.steps) < 3 or not is_scalar or (step.kernel and not fits_lanes(step.kernel)):
        return 1
    pack = _PACK_BYTES // max(storage(x.layout)[1] for x in used)
    return 8 if len(group.steps) <= 8 else pack


def _cost(step: Step, values: list[Value], pack: int = 1) -> float:
    """Roughly the time of one row, or of one pack, in instructions."""
    work = work_of(step.kernel) if step.kernel else 0
    used = [values[x] for x in step.operands + step.results]
    chunks = -(-max(x.type.size for x in used) // CHUNK)
    words = sum(len(x.layout) for x in used)
    if pack == 1:
        return chunks * (work + words) + _ROW
    return _WIDE * (work + words) + _GATHER * len(step.operands) * pack


def samples_to_repay(program: Program) -> int | None:
    """After how many samples to try a skewed table, which takes a while; None if it cannot gain."""
    counts = Counter(x.kernel for x in program.steps)
    scalar = [(x, n) for x, n in counts.items() if x and n > 2 and True not in x.is_vector]
    work = sum(n * work_of(x) for x, n in scalar if fits_lanes(x))
    if work <= len(program.steps):
        return None
    return max(_PATIENCE * len(program.steps) // work, 256)


@collector_paused()
def skewed_table(plain: Table, even_if_slower: bool = False) -> Table | None:
    """The skewed table for one run, if it gains. It leaves states where `plain` has them."""
    border, program = plain.border, plain.border.program
    lags = Lags(border, math.inf if even_if_slower else _MOST_RELAYS * len(program.steps))
    if not lags.groups:
        return None
    values = lags.values
    packs = [_pack(group, values, border) for group in lags.groups]
    if not (even_if_slower or _may_gain(program, lags, packs)):
        return None
    addresses, before, after = _placed(plain, lags, packs)
    make = RowMaker(addresses, border.first_counters)

    def rows_of(step: Step, lag: int) -> Iterable[TableRow]:
        if not step.kernel:
            return make.copies(step, lag=lag)
        if True in step.kernel.is_vector:
            return [make.job([step], step.results, True, lag)]
        return [make.scalar(step, lag)]

    def grouped(steps: Iterable[tuple[Step, int]]) -> Iterator[RowGroup]:
        made = ((*row, lag) for step, lag in steps for row in rows_of(step, lag))
        for action, alike in groupby(made, key=lambda x: x[0]):
            _, rows, their_lags = zip(*alike, strict=True)
            yield RowGroup(action, list(rows), their_lags)

    def moving(copies: list[Step]) -> list[RowGroup]:
        copies.sort(key=lambda x: (storage(layout := values[x.results[0]].layout), len(layout)))
        return list(grouped((x, 0) for x in copies))

    each = [
        _in_packs(x, pack) if pack > 1 else x
        for group, pack in zip(lags.groups, packs, strict=True)
        for x in grouped(zip(*group, strict=True))
    ]
    return Table(border, addresses, each, moving(before), moving(after), homes=plain.addresses)


def _may_gain(program: Program, lags: Lags, packs: list[int]) -> bool:
    cost = 0.0
    for (steps, _), pack in zip(lags.groups, packs, strict=True):
        cost += _GROUP + sum(_cost(x, lags.values, pack) for x in steps[::pack])
    # The plain table also waits for results, unless it is straight-line code.
    waiting = 0.5 if short_length(program, 1) else 1.2
    return cost <= waiting * sum(_cost(x, lags.values) for x in program.steps)


def _placed(plain: Table, lags: Lags, packs: list[int]) -> tuple[Addresses, list[Step], list[Step]]:
    """Each value's address; and the copies that bring states into their columns, and home."""
    values, border, program = lags.values, plain.border, plain.border.program
    addresses = Addresses(values, border)
    addresses.bytes, addresses.kept = plain.bytes, plain.addresses.kept

    def put(value: int, other: int, where: Addresses) -> None:
        addresses.starts[value] = where.starts[other]
        if other in where.strides:
            addresses.strides[value] = where.strides[other]

    for group, pack in zip(lags.groups, packs, strict=True):
        for column in zip(*(x.results for x in group.steps), strict=True) if pack > 1 else ():
            layout = values[column[0]].layout
            size, start = padded(len(layout)) * storage(layout)[1], rounded_up(addresses.bytes)
            addresses.bytes = start + (len(column) + pack) * size
            addresses.starts.update(zip(column, range(start, addresses.bytes, size), strict=False))
    before, after = [], []
    for x in program.constants:
        put(x, x, plain.addresses)
    for state, source in lags.sources.items():
        if source in addresses.starts:
            after.append(copy_step(values, source))
            (home,) = after[-1].results
            before.append(copy_step(values, home, source))
            put(home, state, plain.addresses)
        else:
            put(source, state, plain.addresses)
        put(state, source, addresses)
    for x in (x for group in lags.groups for step in group.steps for x in step.results):
        if x not in addresses.starts:
            addresses.add(x)
    return addresses, before, after


def _in_packs(group: RowGroup, pack: int) -> RowGroup:
    """A group in packs. An operand that lies in order, as cells' own states do, is a column."""
    action, rows, _ = group
    in_columns = frozenset(
        i
        for i, (type, parts, *_) in enumerate(action.spots)
        if all(b[i] - a[i] == padded(parts) * WORD_BYTES[type] for a, b in pairwise(rows))
    )
    return group._replace(action=packed(action, pack, in_columns))
