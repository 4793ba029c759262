"""Gives places to words, so that two share one only if they are never needed at the same time."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

_SMALL_RAM = 16  # words; no RAM is smaller, so there is no use in saving words under this
_FEW_WORDS = 64  # up to here, packing words tightly is worth an irregular control program


class Lifetime(NamedTuple):
    """A word is written in cycle `phase` of the period, and last used `cycles` later.

    A state counts as used for a whole period, since the next sample may be slow to come.
    """

    phase: int
    cycles: int

    def mask(self, period: int) -> int:
        """A bit for each cycle of the period in which its place must not be written."""
        bits = (1 << self.cycles) - 1 << self.phase
        return (bits | bits >> period) & (1 << period) - 1


def first_fit(lifetimes: Mapping[int, Lifetime], period: int, most: int) -> dict[int, int] | None:
    """For each net, the first place that is free all its life; or None, if `most` are too few."""
    if sum(x.cycles for x in lifetimes.values()) > most * period:
        return None
    taken: list[int] = []
    places = {}
    for net in sorted(lifetimes, key=lifetimes.__getitem__):
        mask = lifetimes[net].mask(period)
        place = next((i for i, bits in enumerate(taken) if not bits & mask), len(taken))
        if place == most:
            return None
        taken[place : place + 1] = [mask | sum(taken[place : place + 1])]
        places[net] = place
    return places


def in_turn(lifetimes: Mapping[int, Lifetime], period: int) -> dict[int, int]:
    """Places in the order of writing, round the smallest queue that will do.

    A loop's addresses then go up by the same steps for every element, so its control repeats.
    """
    nets = sorted(lifetimes, key=lifetimes.__getitem__)
    starts = [lifetimes[x].phase for x in nets]
    ends = [lifetimes[x].phase + lifetimes[x].cycles for x in nets]
    size = 1 << (-(-(sum(ends) - sum(starts)) // period) - 1).bit_length()
    while size < len(nets):
        last = range(len(nets) - size, len(nets))
        is_free = all(map(int.__le__, ends, starts[size:]))
        if is_free and all(ends[x] <= starts[x % size] + period for x in last):
            break
        size *= 2
    return {net: rank % size for rank, net in enumerate(nets)}


def laid_out(lifetimes: Mapping[int, Lifetime], period: int) -> dict[int, int]:
    """The address of each net in a RAM with no rings."""
    places = in_turn(lifetimes, period)
    smaller = max(places.values()) // _SMALL_RAM * _SMALL_RAM
    if smaller and len(lifetimes) <= _FEW_WORDS:
        return first_fit(lifetimes, period, smaller) or places
    return places
