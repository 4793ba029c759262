"""Lets one run fill the processor's lanes: cell k of a chain works on sample n - k.

The cells of a lattice read only earlier cells. So while the first takes sample n, the second can
take sample n - 1, and so on: each has its lag. Like steps of all cells are then independent, and
run in packs. One pass through such a table is a round. A call starts with the first cells alone and
ends with the last, so it gives the same bits as the plain table, at the same samples.

The results of a pack lie side by side, in columns. A state that one of them overwrites is copied
into its column before the first round, and home after the last.

Steps that lie on one loop share a lag. With feedback round a whole lattice, all of its steps do.

Each value has one address, and is overwritten a round later. Where a step reads it later than that,
copies at the start of each round relay it. A state's next value is written straight over the state.
"""

from __future__ import annotations

import math
from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from itertools import groupby, pairwise
from typing import NamedTuple

from rlsflow.graphs.collector import collector_paused
from rlsflow.hwmodels.lowering.program import Program, Step, Value
from rlsflow.scheduler.engines.native.addresses import Addresses
from rlsflow.scheduler.engines.native.memory import (
    CHUNK,
    WORD_BYTES,
    Border,
    copy_step,
    padded,
    rounded_up,
    storage,
)
from rlsflow.scheduler.engines.native.ordering import short_length
from rlsflow.scheduler.engines.native.table import RowGroup, RowMaker, Table, TableRow, packed
from rlsflow.scheduler.engines.native.traits import fits_lanes, work_of

_Time = tuple[int, int]
"""A lag, and the place of a group in the round."""
_RELAYS = -1  # their place


class Lagging(NamedTuple):
    """Like steps that run one after another in a round, by falling lag."""

    steps: list[Step]
    lags: list[int]


class Lags:
    """The `groups` of a round, in order. Their copies add to `values`.

    There are no groups if it would take more than `most_relays`.
    """

    def __init__(self, border: Border, most_relays: float) -> None:
        program, self._ports = border.program, border.ports
        self.values, self._steps = list(program.values), list(program.steps)
        self.sources: dict[int, int] = {}
        """For each state, the value that is written over it."""
        # A nest may read a state out of order, so it does not write over that.
        made = {x for step in self._steps if not step.nest for x in step.results}
        for state in program.states:
            if (source := state.source) not in made:
                self._steps.append(copy_step(self.values, source))
                (source,) = self._steps[-1].results
            made.discard(source)  # it has one address, so a second state needs a copy
            self.sources[state.value] = source
        self._places: dict[object, list[int]] = defaultdict(list)
        self._count = 0
        self._written: dict[int, _Time] = {}
        self._times: dict[int, _Time] = {}
        for members in self._loops():
            self._schedule(members)

        self.groups: list[Lagging] = []
        self._relays: dict[int, list[int]] = defaultdict(list)
        self._timed: list[tuple[_Time, Step]] = []
        self._spare = most_relays
        for i, time in self._times.items():
            step = self._steps[i]
            operands = tuple([self._seen(x, step, time) for x in step.operands])
            self._timed.append((time, step._replace(operands=operands)))
        if self._spare < 0:
            return
        groups: dict[tuple[int, object], Lagging] = defaultdict(lambda: Lagging([], []))
        for (lag, place), step in sorted(self._timed, key=lambda x: -x[0][0]):
            group = groups[place, self._likeness(step)]
            group.steps.append(step)
            group.lags.append(lag)
        self.groups = [groups[key] for key in sorted(groups, key=lambda key: key[0])]

    def _loops(self) -> Iterator[list[int]]:
        """Steps by number, those on one loop together, each after those that it reads."""
        makers = {x: i for i, step in enumerate(self._steps) for x in step.results}
        makers.update({state: makers[x] for state, x in self.sources.items()})
        reads = [[makers[x] for x in step.operands if x in makers] for step in self._steps]
        return map(sorted, _strong_components(reads))

    def _likeness(self, step: Step) -> object:
        """Equal for steps that can share a group, and if they are on scalars, a pack."""
        if step.kernel:
            return step.kernel
        used = step.operands + step.results
        is_scalar = not any(self.values[x].type.length or x in self._ports for x in used)
        return is_scalar and self.values[step.results[0]].layout

    def _schedule(self, members: list[int]) -> None:
        """Put steps at their least lag if they fit in the groups so far, or else at the next."""
        steps, written = [self._steps[i] for i in members], self._written
        reads = (self.sources.get(x, x) for step in steps for x in step.operands)
        least = max((written[x][0] for x in reads if x in written), default=0)
        waits = any(
            written.get(x, (0, _RELAYS)) > (least, _RELAYS) for y in steps for x in y.operands
        )
        for lag in (least, least + 1):
            for i, step in zip(members, steps, strict=True):
                after = max(written.get(x, (0, _RELAYS)) for x in step.operands)
                places = self._places[self._likeness(step)]
                at = bisect_right(places, after[1] if after[0] == lag else _RELAYS)
                if at == len(places):
                    if places and waits and lag == least:
                        break
                    places.append(self._count)
                    self._count += 1
                self._times[i] = time = lag, places[at]
                written.update(dict.fromkeys(step.results, time))
            else:
                return

    def _seen(self, value: int, step: Step, time: _Time) -> int:
        """The value, or the relayed copy of it, that a step at `time` must read."""
        if value in self.sources:  # it was written for the sample before, a round earlier
            first, place = self._written[source := self.sources[value]]
            if time < (first, place) or (step.kernel and source in step.results):
                return value
        elif value in self._written:
            lag, place = self._written[value]
            if time <= (first := lag + 1, place):  # within a group, the greater lag comes first
                return value
        else:
            return value
        chain = self._relays[value]
        self._spare -= max(time[0] + 1 - first - len(chain), 0)
        if self._spare < 0:
            return value
        while first + len(chain) <= time[0]:
            relay = copy_step(self.values, chain[-1] if chain else value)
            self._timed.append(((first + len(chain), _RELAYS), relay))
            chain += relay.results
        return chain[time[0] - first]


def _strong_components(reads: list[list[int]]) -> Iterator[list[int]]:
    """Tarjan's search, with its own stack. Each set comes after those that it reads.

    networkx has one too, but to import that takes longer than to make most tables.
    """
    done = len(reads) + 1
    lowest, stack = [0] * len(reads), list[int]()
    for root in range(len(reads)):
        if lowest[root]:
            continue
        stack.append(root)
        lowest[root] = len(stack)
        path = [(root, len(stack), iter(reads[root]))]
        while path:
            node, height, others = path[-1]
            for other in others:
                if not lowest[other]:
                    stack.append(other)
                    lowest[other] = len(stack)
                    path.append((other, len(stack), iter(reads[other])))
                    break
                lowest[node] = min(lowest[node], lowest[other])
            else:
                path.pop()
                if lowest[node] == height:
                    yield (members := stack[height - 1 :])
                    del stack[height - 1 :]
                    for x in members:
                        lowest[x] = done
                else:
                    lowest[path[-1][0]] = min(lowest[path[-1][0]], lowest[node])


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
    chunks = -(-max(step.length, *(x.type.size for x in used)) // CHUNK)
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
