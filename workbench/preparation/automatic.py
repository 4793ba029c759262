"""A delay of "auto": the lags that suit a design, as delays of its ports."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache, reduce

import numpy as np

from rlsflow.graphs.errors import ParameterError
from rlsflow.graphs.graph import Design, errors_among
from rlsflow.graphs.notices import warn
from rlsflow.graphs.roles import Regressor
from rlsflow.graphs.types import Array
from rlsflow.preparation.inputs import Inputs, check_values
from rlsflow.preparation.lags import find_lags
from rlsflow.preparation.relation import THOROUGH, Effort, Relation, find_relation
from rlsflow.preparation.rows import basis_of
from rlsflow.preparation.shifts import (
    Delays,
    as_delay,
    as_table,
    excerpt,
    has_own_target,
    trial_stretch,
)
from rlsflow.scheduler.run.trials import TrialRun, steady_power

ChannelLags = Sequence[int | None]
_GUESSED_SPAN = 8


def automatic(
    design: Design | None, inputs: Inputs, arrays: dict[str, Array], auto: list[str]
) -> Delays:
    if design is None:
        raise ParameterError("a delay of 'auto' needs the design, for its span")
    ports, rows = inputs.pair, inputs.regressor
    if ports is None or not set(auto) <= set(ports):
        raise ParameterError(
            f"auto is for the inputs u and d, or for a design's only two; give {auto[-1]} a number"
        )
    source, target = ports
    for port in ports:
        check_values(port, arrays[port])
    u, d, shared = as_table(arrays[source]), as_table(arrays[target]), source not in auto
    if has_own_target(u, d):
        raise ParameterError(
            f"a channel of {source} is {target} itself, which auto would use to cancel it whole; "
            f"give the delays, as in --delay {source}=0,1"
        )
    found: ChannelLags = [None]
    if relation := relation_for(rows, u, d):
        known = lags_for(rows, relation, shared)
        found = known or _lags_by_trial(design, arrays, ports, relation, shared)
    _warn_of_unrelated(found, source, target)
    if relation and d.shape[1] > 1:
        _warn_of_other_paths(rows, relation, found, target)
    lags = [x for x in found if x is not None] or [0]
    ahead, behind = max(-min(lags), 0), max(*lags, 0)
    if ahead and target not in auto:
        warn(_wrong_port(source, target, ahead))
    if behind and source not in auto:
        warn(_wrong_port(target, source, behind))
    common = ahead if target in auto else 0
    each = as_delay([0 if x is None else max(x + common, 0) for x in found])
    return {port: each if port == source else common for port in auto}


def relation_for(
    rows: Regressor | None, u: Array, d: Array, effort: Effort = THOROUGH
) -> Relation | None:
    """A filter on poles gets fewer samples, since its whole regressor is formed from them."""
    most = (1 << 21) // max(len(rows.poles if rows else ()), 1)
    return find_relation(u, d, effort._replace(samples=min(effort.samples, most)))


def lags_for(
    rows: Regressor | None, relation: Relation, shared: bool = False
) -> ChannelLags | None:
    """The best lags for a filter with this regressor; None for a design of unknown span."""
    if not rows or rows.channels != relation.u.shape[1]:
        return None
    if rows.poles:
        return find_lags(relation, [len(rows.poles)], basis=basis_of(rows))
    return find_lags(relation, rows.orders, shared)


def _wrong_port(asked: str, early: str, samples: int) -> str:
    return (
        f"{early} is ahead of {asked}, which no delay of {asked} can mend: it is {early} that "
        f"needs {samples:,} samples more. Give --delay {early}=auto"
    )


def _warn_of_unrelated(lags: ChannelLags, source: str, target: str) -> None:
    idle = [str(channel) for channel, lag in enumerate(lags) if lag is None]
    if len(idle) == len(lags):
        warn(
            f"auto found no path from {source} to {target}, and delays nothing: they seem "
            "unrelated, or too short or too narrow in band for any delay to stand out"
        )
    elif idle:
        warn(f"auto found no path of its own for channel {', '.join(idle)} of {source}; it gets 0")


def _warn_of_other_paths(
    rows: Regressor | None, relation: Relation, lags: ChannelLags, target: str
) -> None:
    """The columns of d share one u, so their paths must lie near each other."""
    spans = rows.orders if rows else ()
    for column in range(relation.d.shape[1]) if spans else ():
        own = find_relation(relation.u, relation.d[:, [column]])
        if own and not any(
            own.strengths[len(own.u) + lag :][:span].any()
            for lag, span in zip(lags, spans, strict=True)
            if lag is not None
        ):
            warn(
                f"the path to column {column} of {target} lies outside the span that auto chose; "
                f"run it alone, or line the columns up as in --delay {target}=0,100"
            )


def _lags_by_trial(
    design: Design,
    arrays: dict[str, Array],
    ports: tuple[str, str],
    relation: Relation,
    shared: bool,
) -> ChannelLags:
    """For a design of unknown span: run it with the lags that suit several, and refine the best."""
    u, d = (as_table(arrays[port]) for port in ports)
    error = next(iter(errors_among(design)), None)
    if error is None:
        warn(
            f"auto takes the design to have {_GUESSED_SPAN} taps; to find out, it needs an output "
            "with role='error', or whose name ends in 'error'"
        )
        return find_lags(relation, [_GUESSED_SPAN] * u.shape[1], shared)
    found = {span: find_lags(relation, [span] * u.shape[1], shared) for span in (1, 4, 16, 64, 256)}
    advance = max(0, *(-(lag or 0) for lags in found.values() for lag in lags))
    trial_run = TrialRun(design, error)
    stretch = trial_stretch(d[: len(d) - advance], max(1 << 14, len(d) // 16))
    floor = 1e-9 * d[stretch].var(axis=0)  # what is under it counts as equal

    @cache
    def level(lags: tuple[int | None, ...]) -> float:
        delays = {ports[0]: as_delay([lag or 0 for lag in lags])}
        power = trial_run.power(excerpt(arrays, delays, stretch))
        return float(np.mean(10 * np.log10(power + floor)))

    def better(best: ChannelLags, other: ChannelLags) -> ChannelLags:
        return other if level(tuple(other)) < level(tuple(best)) - 0.1 else best

    def moved(lags: ChannelLags, by: int) -> ChannelLags:
        return [None if lag is None else lag + by for lag in lags]

    earlier = [moved(found[1], -by) for by in (8, 16, 32)]  # the design may delay u itself
    best = reduce(better, [*reversed(found.values()), *earlier])  # of equals, the most margin
    for step in (64, 32, 16, 8, 4, 2, 1, 1):
        best = reduce(better, [best, moved(best, -step), moved(best, step)])
    if level(tuple(best)) > np.mean(10 * np.log10(steady_power(d[stretch].T, batch=True))) - 0.2:
        return [None]  # at no lag does it remove anything
    return better([0] * u.shape[1], best)
