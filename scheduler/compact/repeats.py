"""Finds the stretches of a sequence that repeat, so that a program holds each only once."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rlsflow.graphs.types import Array

_LONGEST_BODY = 1024
_WORTH_A_LOOP = 8  # rows saved


class Repeat(NamedTuple):
    """The `length` items from `start` on are there `times` times in a row."""

    start: int
    length: int
    times: int


def repeats_in(items: Array) -> list[Repeat]:
    """Repeats of two items or more that do not overlap, in order.

    From each place the one that saves most is found, and the first worth having is taken.
    """
    count = len(items)
    savings, lengths = np.zeros((2, count), np.int64)
    places = np.arange(count)
    for length in range(2, min(count // 2, _LONGEST_BODY) + 1):
        is_again = items[length:] == items[:-length]
        if np.count_nonzero(is_again) < max(length, _WORTH_A_LOOP):
            continue
        here = places[:-length]
        ends = np.minimum.accumulate(np.where(is_again, len(here), here)[::-1])[::-1]
        saved = (ends - here) // length * length
        better = np.flatnonzero(saved > savings[:-length])
        savings[better], lengths[better] = saved[better], length
    found, free = [], 0
    for start in np.flatnonzero(savings >= _WORTH_A_LOOP).tolist():
        if start >= free:
            length, gain = int(lengths[start]), int(savings[start])
            found.append(Repeat(start, length, gain // length + 1))
            free = start + length + gain
    return found
