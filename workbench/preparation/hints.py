"""`hint`: a run goes in, and the option that would improve it comes out, if there is one.

Quick checks say whether a delay or an offset is worth a look. Each fix is then tried, by running
the design on a stretch of the signals, so a hint is given only for what was seen to help.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from rlsflow.graphs.arguments import names_wrong_arguments
from rlsflow.graphs.errors import DataError
from rlsflow.graphs.graph import Design, errors_among
from rlsflow.graphs.roles import ADAPT, FORGETTING, INPUT, RESET
from rlsflow.graphs.types import Array
from rlsflow.hwmodels.numbers.formats import Format, Formats
from rlsflow.hwmodels.rotators.rotator import Rotator
from rlsflow.preparation.automatic import lags_for, relation_for
from rlsflow.preparation.inputs import Inputs
from rlsflow.preparation.lags import find_lags, share_left
from rlsflow.preparation.padding import incomplete_rows
from rlsflow.preparation.preparing import Prepared, prepare
from rlsflow.preparation.relation import QUICK, Relation, find_relation
from rlsflow.preparation.rows import WeightedRows
from rlsflow.preparation.shifts import (
    Delays,
    as_delay,
    as_flags,
    as_table,
    excerpt,
    has_own_target,
    is_copy,
    trial_stretch,
)
from rlsflow.scheduler.run.arrays import Signals
from rlsflow.scheduler.run.ports import timebase_for
from rlsflow.scheduler.run.result import Result
from rlsflow.scheduler.run.trials import TrialRun, steady_power

_WORTH_A_HINT = 2.0  # dB
_GOOD_RUN = 80.0  # dB removed


@dataclass(frozen=True)
class Hint:
    """Options of `prepare` that would improve a run. Printed, it names them as flags.

    Attributes:
        cause: What is wrong, in words.
        delay: The delays by port, to give in place of those that these ports had.
        remove_mean: Whether to take the means off.
        gain: By how much the error fell in a trial, in dB; for several columns of `d`, on average.
        complete_rows: Whether to leave out the rows that hold padding. `gain` is then that of the
            last weights, on the other rows.
    """

    cause: str
    delay: Delays
    remove_mean: bool
    gain: float
    complete_rows: bool = False

    def __str__(self) -> str:
        if self.complete_rows:
            return f"{self.cause}. --complete-rows (complete_rows=True) leaves them out"
        flags = f"{as_flags(self.delay)} {'--remove-mean' if self.remove_mean else ''}".strip()
        return f"{self.cause}. In a short trial, {flags} lowered the error by {self.gain:.0f} dB"


@names_wrong_arguments
def hint(
    design: Design,
    signals: Signals,
    result: Result,
    *,
    number: Format | Formats | None = None,
    rotator: Rotator | str | None = None,
) -> Hint | None:
    """Look for a delay, an offset or padding that kept a run from modelling `d` better.

    Args:
        design: The graph or block that was run. Its first error is the measure.
        signals: What it was run on: the result of `prepare`, or the arrays of one run.
        result: What the run gave.
        number: The number format of the run, for the trials.
        rotator: The rotator of the run, for the trials.

    Returns:
        A Hint; or None if no option lowers the error by 2 dB, and by an eighth of the dB that are
        removed already, and the first rows do not decide the weights. A run with a fault gets none.

    Examples:
        >>> import numpy as np
        >>> import rlsflow as rf
        >>> u, noise = np.random.default_rng(0).standard_normal((2, 4000))
        >>> signals = {"u": u, "d": 0.5 * u + 0.01 * noise + 1}
        >>> rls = rf.blocks.QrRls(2)
        >>> print(rf.hint(rls, signals, rf.simulate(rls, signals)))
        the signals have an offset. In a short trial, --remove-mean lowered the error by ... dB
    """
    ready = signals if isinstance(signals, Prepared) else prepare(signals, design)
    inputs, name = Inputs(design, ready), next(iter(errors_among(design, result)), None)
    if (ports := inputs.pair) is None or result.faults:
        return None
    d, first = ready[ports[1]], next(iter(result.values()))
    if len({x.shape[result.batch] for x in (*ready.values(), *result.values())}) > 1:
        one_run = {name: x[0] if ready.batch else x for name, x in ready.items()}
        if timebase_for(design, one_run).strides:  # the trials take signals of one rate
            return None
    if first.shape[: 1 + result.batch] != d.shape[: 1 + ready.batch]:
        raise DataError("the result is not that of these signals")
    with np.errstate(all="ignore"):
        if (found := _hint_on_padding(inputs, ready, ports[1])) or name is None:
            return found
        if not d.size or result[name].size != d.size or result[name].dtype == bool:
            return None
        error = result[name].reshape(len(d), -1).T if ready.batch else as_table(result[name])
        return _Enquiry(inputs, ready, ports, error).hint(TrialRun(design, name, number, rotator))


def _hint_on_padding(inputs: Inputs, ready: Prepared, target: str) -> Hint | None:
    """A log that did not start at rest has first rows that no weights can fit."""
    roles, regressor = inputs.roles, inputs.regressor
    if ready._is_complete or not (regressor and regressor.orders and regressor.forgetting):
        return None
    ports = {x: roles.first(x) or "" for x in (INPUT, ADAPT, RESET, FORGETTING)}
    count = incomplete_rows(roles, ready.delay)
    for run in range(ready._runs):
        own = {port: x[run] if ready.batch else x for port, x in ready.items()}
        rows = WeightedRows(regressor, {role: own[x] for role, x in ports.items() if x in own})
        if pull := rows.pull_of_first(count, own[target].ravel()):
            cause = (
                f"the first {count:,} rows hold zeros from before the signals began, which are "
                f"fitted as data and move the weights by {pull[0]:.0%}"
            ).replace("first 1 rows hold", "first row holds")
            other = (
                ". This filter needs every row, so take QrRls (qr-rls)"
                if regressor.needs_every_row
                else ""
            )
            return Hint(cause + other, {}, False, pull[1], complete_rows=True)
    return None


class _Enquiry:
    """The search for one run's hint. A fix moves only u, so that all are judged on the same d."""

    def __init__(
        self, inputs: Inputs, ready: Prepared, ports: tuple[str, str], error: Array
    ) -> None:
        self.inputs, self.arrays, self.delays = inputs, ready._undelayed, ready.delay
        self.rows = inputs.regressor
        self.orders = self.rows.orders if self.rows else ()
        (self.source, self.target), self.error = ports, error
        self.u, self.d = (as_table(self.arrays[port]) for port in ports)

    def hint(self, trial_run: TrialRun) -> Hint | None:
        left = _steady(_thinned(self.error)) / _thinned(self.d).var(axis=0)
        if not (removed := -_decibels(left)) < _GOOD_RUN:
            return None
        tables = self.u, self.d, self.error[len(self.error) // 2 :]
        means = [False, True] if any(_has_offset(x, left.min()) for x in tables) else [False]
        best, needed = None, max(_WORTH_A_HINT, removed / 8)
        fixes = list(product([{}, *self._other_delays()], means))[1:]
        for delays, remove_mean in fixes:  # a later one must be clearly better
            gain = self._gain(trial_run, delays, remove_mean, needed)
            if gain >= needed:
                best = Hint(self._cause(delays, remove_mean), delays, remove_mean, gain)
                needed = gain + _WORTH_A_HINT / 2
        return best

    def _other_delays(self) -> Iterator[Delays]:
        """The delays that auto would choose, if the error still has some of u in it."""
        is_predictor = is_copy(self.u[:, 0], self.d[:, 0]) or has_own_target(self.u, self.d)
        if is_predictor or not isinstance(self.delays.get(self.target, 0), int):
            return
        is_left = find_relation(self.u, self.error, QUICK)
        if not (relation := is_left and relation_for(self.rows, self.u, self.d, QUICK)):
            return
        known = lags_for(self.rows, relation)
        guessed = (find_lags(relation, [span] * self.u.shape[1]) for span in (64, 4))
        for lags in [known] if known else guessed:
            if found := [lag for lag in lags if lag is not None]:
                ahead = max(-min(found), 0)
                each = as_delay([0 if lag is None else lag + ahead for lag in lags])
                delays = {self.source: each, self.target: ahead}
                if self._is_promising(relation, delays):
                    yield {port: x for port, x in delays.items() if x or port in self.delays}

    def _is_promising(self, relation: Relation, delays: Delays) -> bool:
        """Whether least squares gains by these delays, where that is quicker than a trial."""
        new, old = (np.resize(self._lags(x), self.u.shape[1]) for x in (delays, self.delays))
        orders = self.orders
        if np.array_equal(new, old) or len(orders) != len(new) or sum(orders) > relation.most_taps:
            return not np.array_equal(new, old)
        then, now = (share_left(relation, orders, lags.tolist()) for lags in (new, old))
        return then < 0.8 * now or 1 - then > 2 * (1 - now)  # a moving path explains little

    def _lags(self, delays: Delays) -> Array:
        """By channel, how much more u is delayed than d."""
        return np.atleast_1d(np.subtract(delays.get(self.source, 0), delays.get(self.target, 0)))

    def _gain(self, trial_run: TrialRun, delays: Delays, remove_mean: bool, needed: float) -> float:
        """By how many dB a fix lowers the error. What does not reach `needed` may count as 0."""
        moves, usable = dict(self.delays), len(self.d)
        if delays:
            lags = self._lags(delays) + self.delays.get(self.target, 0)
            moves[self.source], usable = as_delay(lags.tolist()), usable + min(int(lags.min()), 0)
        taps = sum(self.orders)
        stretch = trial_stretch(self.d[:usable], max(1 << 13, usable // 16, 32 * taps))
        if self.inputs.winds_up(delays):  # then the zeros in front must be run too
            stretch = slice(0, min(stretch.stop - stretch.start + 2 * int(lags.max()), usable))
        centred = self.inputs.data if remove_mean else []
        signals = excerpt(self.arrays, moves, stretch, centred)
        power, before = trial_run.power(signals), _steady(self.error[stretch])
        # An offset can be taken off a d that has nothing to do with u.
        removes = _steady(as_table(signals[self.target])) / power
        if _decibels(removes) < 1 or _decibels(before / power) < needed:
            return 0
        if stretch.start:  # the fresh start alone may be what helps
            fresh = trial_run.power(excerpt(self.arrays, self.delays, stretch))
            before = np.minimum(before, fresh)
        return _decibels(before / power)

    def _cause(self, delays: Delays, remove_mean: bool) -> str:
        causes = ["the signals have an offset"] if remove_mean else []
        if delays and np.min(self._lags(delays) - self._lags(self.delays)) < 0:
            causes.insert(0, f"{self.target} is ahead of {self.source}")
        elif delays:
            causes.insert(0, f"the path from {self.source} to {self.target} lies past the filter")
        return ", and ".join(causes)


def _has_offset(table: Array, left: float) -> bool:
    """Whether a mean is more than chance, and could matter where a share `left` of d is error."""
    x = _thinned(table)
    parts = np.array([part.mean(axis=0) for part in np.array_split(x, min(len(x), 16))])
    square = abs(parts.mean(axis=0)) ** 2
    return bool(np.any((square > parts.var(axis=0) / 2) & (square > 0.01 * left * x.var(axis=0))))


def _thinned(table: Array) -> Array:
    """Enough of the samples to tell a level."""
    return table[:: len(table) >> 17 | 1]


def _steady(table: Array) -> Array:
    return steady_power(table.T, batch=True)


def _decibels(ratios: Array) -> float:
    return float(np.mean(10 * np.log10(ratios)))
