"""From nothing to a filter's last weights, against the RLS filters of other Python libraries.

Every side gets the same signals, and its time includes its set-up. Ours runs in a fresh process, so
that it includes loading LLVM and compiling too.
"""

import time
from collections.abc import Callable
from functools import partial

import numpy as np
from common import DELTA, Array, heading, in_fresh_process, show

import rlsflow as rf

FORGETTING = 0.9999


def ours(taps: int, u: Array, d: Array) -> Array:
    return rf.fit(rf.blocks.FastTransversal(taps, FORGETTING, DELTA), u, d).weights


def theirs(taps: int, u: Array, d: Array) -> dict[str, Callable[[], Array]]:
    """Those that adapt at every sample, in float64."""
    import padasip
    import pydaptivefiltering
    from pyroomacoustics.adaptive import RLS

    def from_padasip() -> Array:
        rows = np.lib.stride_tricks.sliding_window_view(np.pad(u, (taps - 1, 0)), taps)[:, ::-1]
        filter = padasip.filters.FilterRLS(taps, mu=FORGETTING, eps=DELTA, w="zeros")
        filter.run(d, rows)
        return filter.w

    def from_pyroomacoustics() -> Array:
        filter = RLS(taps, lmbd=FORGETTING, delta=DELTA, dtype=np.float64)
        for x, target in zip(u, d, strict=True):
            filter.update(x, target)
        return filter.w

    def from_pydaptivefiltering(kind: str, *parameters: float) -> Array:
        filter = getattr(pydaptivefiltering, kind)(taps - 1, *parameters)
        filter.optimize(u, d)
        return filter.w

    # The StabFastRLS of pydaptivefiltering diverges on these signals.
    jobs = {
        "pydaptivefiltering FastRLS": partial(
            from_pydaptivefiltering, "FastRLS", FORGETTING, DELTA
        ),
        "pyroomacoustics RLS": from_pyroomacoustics,
    }
    if taps < 100:  # beyond that, these are far behind
        jobs["pydaptivefiltering RLS"] = partial(from_pydaptivefiltering, "RLS", DELTA, FORGETTING)
        jobs["padasip RLS"] = from_padasip
    return jobs


def least_squares(taps: int, u: Array, d: Array) -> Array:
    rows = np.lib.stride_tricks.sliding_window_view(np.pad(u, (taps - 1, 0)), taps)[:, ::-1]
    weighted = rows.T * FORGETTING ** np.arange(len(u))[::-1]
    return np.linalg.solve(weighted @ rows, weighted @ d)


def timed(job: Callable[[], Array]) -> tuple[float, Array]:
    start = time.perf_counter()
    weights = job()
    return time.perf_counter() - start, weights


def main() -> None:
    heading("rlsflow's FTF", "The fastest other")
    for taps, samples in (32, 2000), (32, 50_000), (256, 50_000):
        path, (u, noise) = (
            0.9 ** np.arange(taps),
            np.random.default_rng(0).standard_normal((2, samples)),
        )
        d = np.convolve(u, path)[:samples] + 0.1 * noise
        job, others = partial(timed, partial(ours, taps, u, d)), theirs(taps, u, d)
        times: dict[str, list[float]] = {name: [] for name in ("ours", *others)}
        exact = least_squares(taps, u, d)
        for _ in range(3):
            seconds, weights = in_fresh_process(job)
            np.testing.assert_allclose(weights, exact, atol=1e-5)
            times["ours"].append(seconds)
            for name, other in others.items():
                seconds, found = timed(other)
                np.testing.assert_allclose(found, exact, atol=0.05, err_msg=name)  # some drift
                times[name].append(seconds)
        name = min(others, key=lambda x: min(times[x]))
        what = f"{taps} taps, {samples:,} samples; {name}"
        show(what, min(times["ours"]) * 1e3, min(times[name]) * 1e3, "ms")


if __name__ == "__main__":
    main()
