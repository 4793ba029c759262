"""Timing side by side, and the hand-written C lattice that speed is measured against."""

import ctypes
import subprocess
import tempfile
import time
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
FORGETTING, DELTA = 0.99, 0.01


def best_times(*jobs: Callable[[], object], rounds: int = 7) -> list[float]:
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


def show(what: str, figure: str, ratio: float, least: float = 0, most: float = np.inf) -> None:
    target = f"at least {least:g}" if least else f"at most {most:g}"
    verdict = "met" if least <= ratio <= most else "MISSED"
    if not least and most == np.inf:
        target, verdict = "none", ""
    print(f"| {what} | {figure} | {ratio:.2f} | {target} | {verdict} |", flush=True)


@cache
def _library() -> ctypes.CDLL:
    with tempfile.TemporaryDirectory() as folder:
        flags = ["-O3", "-march=native", "-fno-math-errno", "-shared", "-fPIC"]
        source, built = Path(__file__).with_name("lattice.c"), f"{folder}/lattice.so"
        subprocess.run(["cc", *flags, source, "-o", built, "-lm"], check=True)
        return ctypes.CDLL(built)


def c_lattice(orders: Sequence[int], u: Array, d: Array) -> Array:
    """The prior error, from the C baseline."""
    prior, sizes = np.empty_like(d), np.array(orders, np.intc)
    pointers = [ctypes.c_void_p(x.ctypes.data) for x in (sizes, u, d, prior)]
    memory = ctypes.c_double(FORGETTING), ctypes.c_double(DELTA)
    _library().lattice(ctypes.c_long(len(d)), len(orders), pointers[0], *memory, *pointers[1:])
    return prior
