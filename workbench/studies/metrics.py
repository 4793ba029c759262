"""The mean of an output over long runs, in memory that does not grow, and its 95% interval."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rlsflow.graphs.types import Array

_TAIL = 0.025  # on each side


class Bins:
    """Sums of a signal over stretches of `width` samples, by run. Past `most` bins it doubles."""

    def __init__(self, runs: int, most: float) -> None:
        self.sums: Array = np.zeros((runs, 0))
        self.width, self.samples, self._most = 1, 0, most

    def add(self, chunk: Array) -> None:
        """Take the next samples of every run."""
        count = chunk.shape[1]
        while self.samples + count > self._most * self.width:
            self.sums, self.width = merged(self.sums, 2), 2 * self.width
        missing = -self.samples % self.width  # from the last bin
        if missing:
            self.sums[:, -1] += chunk[:, :missing].sum(axis=1)
        self.sums = np.hstack([self.sums, merged(chunk[:, missing:], self.width)])
        self.samples += count

    @property
    def counts(self) -> Array:
        """The samples in each bin."""
        return counts_of(self.samples, self.width)


def merged(sums: Array, factor: int) -> Array:
    """The sums of each `factor` columns, and of any that are left."""
    if factor == 1 or not sums.shape[-1]:
        return sums
    return np.asarray(np.add.reduceat(sums, np.arange(0, sums.shape[-1], factor), axis=-1))


def counts_of(samples: int, width: int) -> Array:
    return np.diff([*range(0, samples, width), samples])


class Sums(NamedTuple):
    """A metric, as sums over independent parts: runs, or long stretches of a single run.

    `imag` is empty unless it is complex. It `is_rate` if all its values were 0 or 1.
    """

    real: list[float]
    imag: list[float]
    counts: list[int]
    is_rate: bool
    is_signed: bool


def mean_and_interval(parts: Sequence[Sums]) -> tuple[complex, tuple[complex, complex]]:
    """A metric over all its parts. A complex one has an interval for each of its two parts."""
    counts = np.concatenate([x.counts for x in parts])
    real, imag = np.concatenate([x.real for x in parts]), np.concatenate([x.imag for x in parts])
    if not np.isfinite([*real, *imag]).all():
        return math.nan, (math.nan, math.nan)
    if all(x.is_rate for x in parts):
        return float(real.sum() / counts.sum()), _rate_interval(real, counts)
    mean, reach = _mean_and_reach(real, counts)
    if imag.size:
        other, its_reach = _mean_and_reach(imag, counts)
        middle, corner = complex(mean, other), complex(reach, its_reach)
        return middle, (middle - corner, middle + corner)
    low = mean - reach
    return mean, (low if any(x.is_signed for x in parts) else max(low, 0.0), mean + reach)


def _mean_and_reach(sums: Array, counts: Array) -> tuple[float, float]:
    """The mean, and half of Student's interval from the spread of the parts."""
    from scipy.special import stdtrit

    mean, parts = float(sums.sum() / counts.sum()), len(sums)
    if parts < 2:
        return mean, math.nan
    deviation = math.hypot(*(sums - mean * counts)) * math.sqrt(parts / (parts - 1))
    return mean, float(stdtrit(parts - 1, 1 - _TAIL) * deviation / counts.sum())


def _rate_interval(errors: Array, counts: Array) -> tuple[float, float]:
    """Clopper and Pearson's interval, on fewer samples if errors come in bursts.

    The samples that count as independent follow from the spread of the parts, as in Korn and
    Graubard's method. With no error at all there is no spread, and all of them count.
    """
    from scipy.special import betaincinv, ndtri

    (rate, reach), trials = _mean_and_reach(errors, counts), float(counts.sum())
    if reach > 0:
        trials = min(trials, rate * (1 - rate) * (ndtri(1 - _TAIL) / reach) ** 2)
    wrong, right = rate * trials, (1 - rate) * trials
    low = betaincinv(wrong, right + 1, _TAIL) if wrong else 0
    return float(low), float(betaincinv(wrong + 1, right, 1 - _TAIL) if right else 1)
