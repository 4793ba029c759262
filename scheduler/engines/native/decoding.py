"""Reads a table back for `verify.py`, and checks what its rows show without being run."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import NamedTuple, NoReturn

import numpy as np
from numpy.typing import NDArray

from rlsflow.scheduler.engines.native.actions import PORT, SLIDING, STILL, Action
from rlsflow.scheduler.engines.native.memory import CHUNK, SLACK, WORD_BYTES, padded
from rlsflow.scheduler.engines.native.table import Table

_Fail = Callable[[str], NoReturn]


class Listed(NamedTuple):
    """A group as the table lists it. Its addresses are divided by the number of lanes."""

    action: Action
    bounds: list[int]
    rows: list[list[int]]


def decoded(table: Table, fail: _Fail) -> list[list[Listed]]:
    """Each of the table's lists of groups."""
    lists = [list(_groups(table, start)) for start in table.starts]
    firsts: dict[Action, list[int]] = defaultdict(list)
    for action, bounds, at in (group for groups in lists for group in groups):
        size, count = action.row_length, bounds[0]
        firsts[action] += range(at, at + (count + action.pack - 1) * size, size)
        if action.pack > 1:
            rows = table.entries[at : at + (count + action.pack - 1) * size].reshape(-1, size)
            _check_packs(action, rows, count, table.lags, fail)
    scaled = table.entries.astype(np.int64)
    for action, starts in firsts.items():
        places = np.add.outer(starts, range(action.row_length))
        scaled[places] = _scaled(table, action, scaled[places], fail)
    entries = scaled.tolist()

    def listed(action: Action, bounds: list[int], at: int) -> Listed:
        size = action.row_length
        rows = [entries[x : x + size] for x in range(at, at + bounds[0] * size, size)]
        return Listed(action, bounds, rows)

    return [[listed(*group) for group in groups] for groups in lists]


def _groups(table: Table, at: int) -> Iterator[tuple[Action, list[int], int]]:
    """Each group's action, its bounds, and where its rows begin."""
    entries, lags = table.entries.tolist(), table.lags
    actions = list(table.actions)  # the machine code numbers them in this order, from 1
    while number := entries[at]:
        action, bounds = actions[number - 1], entries[at + 1 : at + lags + 2]
        yield action, bounds, at + lags + 2
        at += lags + 2 + (bounds[0] + action.pack - 1) * action.row_length


def _check_packs(
    action: Action, rows: NDArray[np.int32], count: int, lags: int, fail: _Fail
) -> None:
    if not action.in_columns and (lags > 1 or (rows[count:] != rows[count - 1]).any()):
        fail("a pack would store the results of rows that are not due")
    stored = {x[1] for x in action.work[len(action.kernels) :]}
    if not action.is_one_scalar_step or (action.in_columns and not stored <= action.in_columns):
        fail("a pack has work that it cannot do")
    for spot in action.in_columns:
        type, parts, *_ = action.spots[spot]
        if (np.diff(rows[:count, spot]) != padded(parts) * WORD_BYTES[type]).any():
            fail("a column's values do not follow one another")


def _scaled(
    table: Table, action: Action, rows: NDArray[np.int64], fail: _Fail
) -> NDArray[np.int64]:
    """Check that each address is in the space of its spot, and divide it by the lanes."""
    lanes = table.border.lanes
    for number, (spot, column) in enumerate(zip(action.spots, action.columns, strict=False)):
        if spot.space == PORT:
            continue
        starts, word = rows[:, column : column + spot.columns], WORD_BYTES[spot.type]
        words = spot.parts if spot.length is None else spot.length or rows[:, :1]
        words = padded(spot.parts) * action.pack if number in action.in_columns else words
        stops = starts + words * word * lanes
        fits = (starts >= CHUNK * word) & (stops <= table.bytes) & (starts % lanes == 0)
        is_sliding = np.zeros_like(fits)
        for area in table.addresses.areas:
            room = area.start + SLACK * word * lanes
            is_sliding |= (area.word == word) & (starts >= room) & (stops <= area.stop)
            fits &= (spot.space == SLIDING) | (stops <= area.start) | (starts >= area.stop)
        if not (fits & (is_sliding | (spot.space == STILL))).all():
            fail(f"an address is outside the {spot.space} memory")
        starts //= lanes
    return rows
