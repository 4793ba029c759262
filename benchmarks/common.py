"""Timing side by side, and the tables that show it."""

import multiprocessing
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

import rlsflow as rf

Array = NDArray[Any]
Result = TypeVar("Result")
FORGETTING, DELTA = 0.99, 0.01


def best_times(*jobs: Callable[[], object], rounds: int = 25) -> list[float]:
    """The least time of each job. The jobs take turns, so a busy machine slows them alike."""
    times = [float("inf")] * len(jobs)
    for _ in range(rounds):
        for i, job in enumerate(jobs):
            start = time.perf_counter()
            job()
            times[i] = min(times[i], time.perf_counter() - start)
    return times


def noise(*shape: int) -> Array:
    return (
        0.25 * np.random.default_rng(len(shape)).standard_normal((*shape, 2)).view(complex)[..., 0]
    )


def show(what: str, ours: float, theirs: float, unit: str) -> None:
    """One row of a table: two figures in `unit`, and their ratio."""
    a, b, ratio = (
        np.format_float_positional(x, n, fractional=False, trim="-")
        for x, n in ((ours, 3), (theirs, 3), (ours / theirs, 3 if ours > theirs else 2))
    )
    print(f"| {what} | {a} {unit} | {b} {unit} | {ratio} |", flush=True)


def heading(ours: str, theirs: str) -> None:
    print(f"\n| Work | {ours} | {theirs} | Ratio |\n|---|--:|--:|--:|", flush=True)


def lattice(orders: Sequence[int]) -> rf.Block:
    return rf.blocks.MultichannelLattice(orders, FORGETTING, DELTA)


def in_fresh_process(job: Callable[[], Result]) -> Result:
    """Where nothing is compiled or cached yet, and no freed memory lies about."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
        return fresh.submit(job).result()
