"""Which cases a test runs: every day, in CI, and in the long run of .ci/soak."""

import os
import random
from itertools import combinations, product

import pytest


def slow_if(is_slow, *values, **options):
    """One case of a parametrised test, which only CI runs if `is_slow`."""
    return pytest.param(*values, marks=[pytest.mark.slow] if is_slow else [], **options)


def seeds(everyday, in_ci, soak, failed=()):
    """Runs a test on the first so many seeds, and on those that have ever `failed`.

    With RLSFLOW_SOAK set, it runs on `soak` seeds from that number on.
    """
    if first := os.environ.get("RLSFLOW_SOAK"):
        cases = [pytest.param(int(first) + i, marks=pytest.mark.soak) for i in range(soak)]
    else:
        cases = [*failed, *(slow_if(seed >= everyday, seed) for seed in range(in_ci))]
    return pytest.mark.parametrize("seed", cases)


def pairwise(factors, is_valid):
    """Few rows, in which each value of a factor meets each value of every other that it can."""
    rows = [x for x in product(*factors.values()) if is_valid(dict(zip(factors, x, strict=True)))]
    random.Random(0).shuffle(rows)
    pairs = {row: frozenset(combinations(enumerate(row), 2)) for row in rows}
    wanted, chosen = set().union(*pairs.values()), []
    while wanted:
        first = min(wanted, key=lambda x: (x[0][0], x[1][0], str(x)))
        best = max((x for x in rows if first in pairs[x]), key=lambda x: len(pairs[x] & wanted))
        wanted -= pairs[best]
        chosen.append(dict(zip(factors, best, strict=True)))
    return chosen
