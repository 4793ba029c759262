"""The table that drives the machine code: which action to run on which addresses, in order.

It is a list of groups. A group is an action's number, then for each lag from 0 the number of its
rows that have that lag or a greater, then a 0, and then those rows, by falling lag. The last
row is repeated, to fill any pack. `actions.py` says what a row holds. A group of zeros ends a list.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import chain
from typing import NamedTuple

import numpy as np

from rlsflow.graphs.collector import collector_paused
from rlsflow.graphs.limits import within
from rlsflow.scheduler.engines.native.actions import Action
from rlsflow.scheduler.engines.native.addresses import Addresses
from rlsflow.scheduler.engines.native.border import Border
from rlsflow.scheduler.engines.native.memory import LINE_BYTES, MAX_BYTES, rounded_up
from rlsflow.scheduler.engines.native.ordering import COMPUTE, COPY, LOOP, ordered, short_length
from rlsflow.scheduler.engines.native.rows import RowMaker
from rlsflow.scheduler.engines.native.sharing import Sharing, stored
from rlsflow.scheduler.engines.native.traits import is_slow

_PACK = 4
_FEW_ROWS = 48
_OVERRUN = 4 * LINE_BYTES  # a pack may read this far past its last row's value


class RowGroup(NamedTuple):
    """Rows that one action runs. Their `lags` fall, or are left out if all are 0."""

    action: Action
    rows: list[list[int]]
    lags: Sequence[int] = ()


class Table:
    """Lists of groups, as `entries`: a sample's, and if it is skewed those for before and after."""

    def __init__(
        self,
        border: Border,
        addresses: Addresses,
        *lists: list[RowGroup],
        homes: Addresses | None = None,
    ) -> None:
        self.border, self.addresses = border, addresses
        self.homes = homes or addresses
        """Where the constants and the states are between calls."""
        self.is_skewed = len(lists) > 1
        self.lags = lags = 1 + max((x.lags[0] for x in lists[0] if x.lags), default=0)
        self.bytes = rounded_up(addresses.bytes) + _OVERRUN
        within(self.bytes, MAX_BYTES, "bytes of signals and state")
        self.actions: dict[Action, int] = {}
        self.starts = []
        """The entry at which each list begins."""
        entries: list[int] = []
        for groups in lists:
            self.starts.append(len(entries))
            for action, rows, their_lags in groups:
                entries.append(self.actions.setdefault(action, len(self.actions) + 1))
                if their_lags:
                    counts = np.bincount(their_lags, minlength=lags + 1)
                    entries += counts[::-1].cumsum()[::-1].tolist()
                else:
                    entries += len(rows), *[0] * lags
                entries += chain(*rows, *[rows[-1]] * (action.pack - 1))
            entries += [0] * (lags + 2)
        self.entries = np.array(entries, np.int32)
        self.is_small = False
        """Whether its rows are few and light enough to get machine code of their own."""

    def rows(self) -> Iterator[tuple[Action, int, tuple[int, ...]]]:
        """Each row's action, its place in `entries`, and its own entries."""
        actions, entries = list(self.actions), self.entries.tolist()
        for at in self.starts:
            while entries[at]:
                action, count, at = actions[entries[at] - 1], entries[at + 1], at + self.lags + 2
                size = action.row_length
                for first in range(at, at + count * size, size):
                    yield action, first, tuple(entries[first : first + size])
                at += (count + action.pack - 1) * size


@collector_paused()
def plain_table(border: Border) -> Table:
    """The table that finishes each sample before it begins the next."""
    program, lanes = border.program, border.lanes
    values, short = list(program.values), short_length(program, lanes)
    groups = ordered(program, short)
    sharing, addresses = Sharing(program, values, groups, short), Addresses(values, border)
    addresses.place(program, groups, sharing)
    make, written, time = RowMaker(addresses, border.first_counters), list[RowGroup](), 0

    def write(action: Action, rows: list[list[int]]) -> None:
        if written and written[-1].action == action and action.pack == 1:
            written[-1].rows.extend(rows)
        else:
            written.append(RowGroup(action, rows))

    for kind, jobs in groups:
        if kind == COPY:
            by_action = defaultdict(list)
            for (step,) in jobs:
                for action, row in make.copies(step, sharing.settled.get(step.results[0], ())):
                    by_action[action].append(row)
            for alike in by_action.items():
                write(*alike)
        elif kind == COMPUTE and not short and len(jobs[0]) == 1:
            actions, rows = zip(*[make.scalar(step) for (step,) in jobs], strict=True)
            # Moving scalars into lanes takes time, so here it pays only for slow kernels. The
            # processor does four divisions or roots in about the time of one.
            pays = lanes == 1 and len(rows) >= _PACK and is_slow(actions[0].kernels[0])
            write(packed(actions[0], _PACK) if pays else actions[0], list(rows))
        else:
            for i, job in enumerate(jobs, 1):
                action, row = make.job(
                    job, stored(job, kind, sharing.last, time + 2 * i), kind == LOOP
                )
                write(action, [row])
        time += 2 * len(jobs)
    table = Table(border, addresses, written)
    table.is_small = short > 0 and sum(len(x.rows) for x in written) <= _FEW_ROWS
    return table


@lru_cache(maxsize=1024)
def packed(action: Action, pack: int, in_columns: frozenset[int] = frozenset()) -> Action:
    return replace(action, pack=pack, in_columns=in_columns)
