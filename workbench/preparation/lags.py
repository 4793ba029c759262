"""Where a filter's span should lie: a relation goes in, and a lag for each channel comes out.

A lag is how much later d is than the span's first tap; it is negative if d is ahead. Least squares
is solved exactly for every lag near where the two are related.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from rlsflow.graphs.types import Array
from rlsflow.preparation.least_squares import (
    NOTHING,
    Fitted,
    Taps,
    least_squares,
    running_sums,
    unexplained,
)
from rlsflow.preparation.relation import MOST_CHANNELS, Relation, strengths_of
from rlsflow.preparation.shifts import standard

_MOST_PLACES = 4  # of a path in separate parts, the strongest few are compared
_AS_GOOD = 0.03  # an error this share above the least counts as equal: 0.13 dB


class Basis(NamedTuple):
    """What a filter on poles has in place of a delay line."""

    rows: Callable[[Array], Array]  # from u to the regressor
    memory: int  # about how many samples it reaches back


def find_lags(
    relation: Relation, spans: Sequence[int], shared: bool = False, basis: Basis | None = None
) -> list[int | None]:
    """The lags at which `spans` taps explain most of d; None for a channel that explains nothing.

    The channels get one lag if that does as well as one each, or if it must be `shared`. Of lags
    that do equally well, 0 is preferred. With a `basis`, the one span is its number of weights.
    """
    u, d, strengths, most = relation
    taps = [min(span, max(span * most // sum(spans), 1)) for span in spans]
    if basis:
        rows, memory = basis.rows(u)[:, : taps[0]], min(basis.memory, most)
        return [_place(standard(rows), d, [1] * taps[0], strengths, memory)]
    lag = _place(u, d, taps, strengths, max(taps))
    spare = [span - used for span, used in zip(spans, taps, strict=True)]
    if lag is not None and not shared and 1 < len(taps) <= MOST_CHANNELS:
        lags = _one_by_one(relation, taps, lag)
        if len(set(lags)) > 1:
            return [_with_spare(*x) for x in zip(lags, spare, strict=True)]
        lag = lags[0]
    return [_with_spare(lag, min(spare))] * len(spans)


def share_left(relation: Relation, spans: Sequence[int], lags: Sequence[int]) -> float:
    """The share of d that least squares leaves, with the spans at these lags."""
    lines = [Taps(x, *place) for x, place in enumerate(zip(lags, spans, strict=True))]
    return min(least_squares(relation.u, relation.d, lines).power, 1)


def _with_spare(lag: int | None, spare: int) -> int | None:
    """The lag of a span that is `spare` taps longer than the one that was placed."""
    if lag is None or lag <= 0:
        return lag
    return 0 if lag <= spare else lag - spare // 8


def _place(u: Array, d: Array, spans: Sequence[int], strengths: Array, reach: int) -> int | None:
    """The lag at which the spans leave least of d. They `reach` so many samples back."""
    left: dict[int, float] = {}
    rows = len(u)
    for lags in _places(strengths, reach):
        usable = range(max(max(spans) - 1, -lags[0]), len(u) - max(lags[-1], 0))
        if len(usable) > 1.5 * sum(spans) + 2:
            left |= zip(lags, unexplained(u, d, spans, lags, usable).tolist(), strict=True)
            rows = min(rows, len(usable))
    least = min(left.values(), default=1)
    explained, scatter = 1 - least, 4 * least * math.sqrt(sum(spans)) / rows
    if explained < scatter + 16 * least / rows:  # the best of many lags explains this by chance
        return None
    slack = min(_AS_GOOD * min(least, explained) + scatter, explained / 4) + NOTHING
    lag = _with_margin(sorted(x for x in left if left[x] <= least + slack), reach)
    is_near = 0 < abs(lag) < max(spans)
    return 0 if is_near and _is_needless(u, d, spans, lag, slack / (least + NOTHING)) else lag


def _is_needless(u: Array, d: Array, spans: Sequence[int], lag: int, tolerance: float) -> bool:
    """Whether 0 does as well as `lag` on the very same samples of d, where no burst slides in."""
    fits = (
        least_squares(u, d, [Taps(x, at, span) for x, span in enumerate(spans)]) for at in (0, lag)
    )
    both = slice(max(lag, 0) + max(spans), len(u) + min(lag, 0))
    without, with_lag = (np.mean(abs(fitted.error[both]) ** 2) for fitted in fits)
    return bool(without <= with_lag * (1 + tolerance) + NOTHING)


def _places(strengths: Array, reach: int) -> list[range]:
    """The lags that are worth trying: those around each of the strongest parts of the path."""
    samples = len(strengths) // 2
    covered = running_sums(np.pad(strengths, (0, reach - 1)), reach)
    lags = np.arange(-samples, samples)
    weakest, places = covered.max() / 8, list[range]()
    while len(places) < _MOST_PLACES and covered.max() > weakest:
        # A signal that repeats has the same path in every period. Take the first.
        strong = lags[covered >= 0.7 * covered.max()]
        centre = int(strong[strong >= 0][0] if strong[-1] >= 0 else strong[-1])
        radius = reach + min(128, (samples - abs(centre)) // 16)
        places.append(range(centre - radius, centre + radius + 1))
        covered[abs(lags - centre) <= radius] = 0
    return places


def _with_margin(good: list[int], reach: int) -> int:
    """One of the lags that do equally well: 0, or else one with room on both sides.

    Most room is left after the path, where a tail may be hidden in the noise.
    """
    if 0 in good:
        return 0
    nearest = min(good, key=lambda lag: (lag < 0, abs(lag)))
    near = [lag for lag in good if abs(lag - nearest) <= reach]
    return near[2 * len(near) // 3]


def _one_by_one(relation: Relation, spans: Sequence[int], lag: int) -> list[int | None]:
    """A lag for each channel, if that does better than this `lag` for all.

    Each channel is placed on what the others leave of d.
    """
    u, d = relation.u, relation.d
    best: list[int | None] = [lag] * len(spans)
    together = least_squares(u, d, [Taps(x, lag, span) for x, span in enumerate(spans)])
    if together.power < 10 * NOTHING or not strengths_of(u, together.error).any():
        return best
    least, fitted = (1 - _AS_GOOD) * together.power, _whole_paths(relation, max(spans))
    for _ in range(3):
        lags = []
        for channel, span in enumerate(spans):
            x, target = u[:, [channel]], fitted.error + fitted.parts.get(channel, 0)
            lags.append(_place(x, target, [span], strengths_of(x, target), span))
        fitted = least_squares(
            u, d, [Taps(x, at, spans[x]) for x, at in enumerate(lags) if at is not None]
        )
        if fitted.power >= least:
            break
        best, least = lags, (1 - _AS_GOOD) * fitted.power
    return best


def _whole_paths(relation: Relation, reach: int) -> Fitted:
    """A fit in which every channel has taps wherever any of them is related to d.

    A channel that is like another can stand in for it; only such a fit tells their paths apart.
    """
    u, d = relation.u, relation.d
    channels, lags, fitted = u.shape[1], set[int](), Fitted({}, d, 1)
    most, lines = 2 * relation.most_taps // channels, list[Taps]()
    for _ in range(3 * channels):
        strengths = strengths_of(u, fitted.error)
        strengths[[len(u) + lag for lag in lags]] = 0
        if not strengths.any() or len(lags) >= most or fitted.power < 10 * NOTHING:
            break
        peak, radius = int(strengths.argmax()), min(reach + 8, (most - len(lags)) // 2)
        near = peak - radius + np.flatnonzero(np.pad(strengths, radius)[peak:][: 2 * radius + 1])
        lags.update(range(near[0] - len(u) - 4, near[-1] - len(u) + 5))
        firsts, stops = (sorted(x + s for x in lags if x + 2 * s - 1 not in lags) for s in (0, 1))
        runs = zip(firsts, stops, strict=True)
        lines = [Taps(x, first, stop - first) for first, stop in runs for x in range(channels)]
        fitted = least_squares(u, d, lines, min(fitted.power, 1))
    return least_squares(u, d, lines, min(fitted.power, 1))
