"""What the runs of one trial of a sweep came to: its errors, its curve and their statistics."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from rlsflow.graphs.types import Array


def decibels(power: Array | float) -> Array:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(10 * np.log10(power))


@dataclass(frozen=True, repr=False)
class Finding:
    """What the runs of one trial of a sweep came to.

    A run has diverged if it went non-finite, or if its steady error is no lower than the power of
    the desired signal `d`. Such runs are counted, and left out of the mean square errors; but they
    are in the `metrics`.

    Attributes:
        series: The trial's name without its word length.
        word: The word length in bits, or None in floating point.
        errors: Each run's steady mean square error, as a power and not in dB; None where it
            diverged, and NaN if there is no error output.
        curve: The learning curve: the mean square error at each sample, as a power. It is empty if
            all runs diverged.
        overflows: The number of overflows in all runs together.
        metrics: By name, each metric's mean over the steady samples of all runs. It is NaN if a run
            went non-finite.
        intervals: By name, the ends of a 95% interval for each of those.
        rates: The names of the metrics that were always 0 or 1, as errors are.
        samples: The steady samples of all runs together.
        judged: Whether there was an error and a `d` to judge divergence by. If not, only runs that
            went non-finite count as diverged, and the others may have failed too.
        parameters: The values that the trial had, of the parameters that were varied.
        stride: The samples that each point of `curve` is the mean of. It is above 1 for a test
            bench of more than 10,000 samples.
    """

    series: str
    word: int | None
    errors: list[float | None]
    curve: list[float]
    overflows: int
    metrics: dict[str, Any] = field(default_factory=dict)
    intervals: dict[str, tuple[Any, Any]] = field(default_factory=dict)
    rates: list[str] = field(default_factory=list)
    samples: int = 0
    judged: bool = True
    parameters: dict[str, Any] = field(default_factory=dict)
    stride: int = 1

    @property
    def name(self) -> str:
        """Its key in the sweep: the series and any word length, such as `"lms, 12 bits"`."""
        return self.series if self.word is None else f"{self.series}, {self.word} bits"

    @property
    def diverged(self) -> float:
        """The share of runs, from 0 to 1, that went non-finite or did no better than no filter.

        Unless it was `judged`, 0 does not mean that the runs converged.
        """
        return self.errors.count(None) / len(self.errors)

    @property
    def _converged(self) -> Array:
        return np.array([x for x in self.errors if x is not None])

    @property
    def mse_db(self) -> float:
        """The steady mean square error in dB, over the runs that converged; NaN if none did."""
        return float(decibels(self._converged.mean())) if self.diverged < 1 else math.nan

    @cached_property
    def interval_db(self) -> tuple[float, float]:
        """The ends of a 95% interval for `mse_db`, in dB; NaN unless two runs or more converged.

        It is a bootstrap, as the runs' errors are far from normal.
        """
        errors, rng = self._converged, np.random.default_rng(0)
        if len(errors) < 2 or math.isnan(errors[0]):
            return math.nan, math.nan
        means = [rng.choice(errors, len(errors)).mean() for _ in range(1000)]
        low, high = decibels(np.quantile(means, [0.025, 0.975]))
        return float(low), float(high)

    def __repr__(self) -> str:
        notes = [f"{name} {x:.3g}" for name, x in self.metrics.items()]
        if self.curve or not self.metrics:
            notes.append(f"{self.mse_db:.2f} dB")
        if self.judged or self.diverged:
            notes.append(f"{self.diverged:.0%} {'diverged' if self.judged else 'not finite'}")
        if not self.judged:
            notes.append("divergence not judged")
        return f"<{self.name}: {', '.join(notes)}>"
