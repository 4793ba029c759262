"""The RLS filters of other Python libraries, on real data."""

from collections.abc import Callable

import numpy as np
import padasip
import pydaptivefiltering
from common import Array
from pyroomacoustics.adaptive import RLS, BlockRLS

BLOCKWISE = "pyroomacoustics BlockRLS"  # not RLS at every sample, so it is shown apart


def outside_filters(taps: int, u: Array, d: Array) -> dict[str, Callable[[], object]]:
    """Jobs that each run one filter over the signals, in its own default precision."""
    rows = np.lib.stride_tricks.sliding_window_view(np.pad(u, (taps - 1, 0)), taps)[:, ::-1].copy()

    def by_sample(filter: RLS) -> None:
        for x, target in zip(u, d, strict=True):
            filter.update(x, target)

    other = pydaptivefiltering
    return {
        "padasip": lambda: padasip.filters.FilterRLS(taps, mu=0.999).run(d, rows),
        "pyroomacoustics RLS": lambda: by_sample(RLS(taps, lmbd=0.999)),
        BLOCKWISE: lambda: by_sample(BlockRLS(taps, lmbd=0.999)),
        "pydaptivefiltering RLS": lambda: other.RLS(taps - 1, 0.01, 0.999).optimize(u, d),
        "pydaptivefiltering FastRLS": lambda: other.FastRLS(taps - 1, 0.999).optimize(u, d),
        "pydaptivefiltering StabFastRLS": lambda: other.StabFastRLS(taps - 1, 0.999).optimize(u, d),
    }
