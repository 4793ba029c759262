"""A compiled simulator against hand-written C. Both turn the same arrays into prior errors."""

import ctypes
import random
import subprocess
import tempfile
from collections.abc import Callable, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from common import DELTA, FORGETTING, Array, best_times, heading, lattice, noise, show

import rlsflow as rf

FLAGS = {"lattice": "-fno-math-errno", "transversal": "-ffast-math"}  # as the files' heads say
FIXED = rf.Fixed(16, integer=5)


@cache
def library(name: str) -> ctypes.CDLL:
    with tempfile.TemporaryDirectory() as folder:
        source, built = Path(__file__).with_name(f"{name}.c"), f"{folder}/{name}"
        flags = ["-O3", "-march=native", FLAGS[name], "-fPIC"]
        subprocess.run(["cc", *flags, "-c", source, "-o", f"{built}.o"], check=True)
        subprocess.run(["cc", "-shared", f"{built}.o", "-o", f"{built}.so", "-lm"], check=True)
        return ctypes.CDLL(f"{built}.so")


def pointer(array: Array) -> ctypes.c_void_p:
    return ctypes.c_void_p(array.ctypes.data)


def c_lattice(orders: Sequence[int], u: Array, d: Array) -> Array:
    prior, sizes = np.empty_like(d), np.array(orders, np.intc)
    given = pointer(sizes), *map(ctypes.c_double, (FORGETTING, DELTA)), *map(pointer, (u, d, prior))
    library("lattice").lattice(ctypes.c_long(len(d)), len(orders), *given)
    return prior


def c_transversal(name: str, taps: int, constant: float, u: Array, d: Array) -> Array:
    # Its speed depends on where its vectors happen to lie, so each round moves them.
    _moved = np.empty(random.randrange(200, 4000))
    prior, backwards = np.empty_like(d), np.concatenate([u[::-1], np.zeros(taps)])
    given = *map(ctypes.c_double, (constant, DELTA)), *map(pointer, (backwards, d, prior))
    getattr(library("transversal"), name)(ctypes.c_long(len(d)), taps, *given)
    return prior


def compare(
    what: str, block: rf.Block, data: dict[str, Array], c: Callable[[], Array], **how: Any
) -> None:
    """Each side starts afresh in each round. The errors must agree, as far as the format allows."""
    stream = rf.Simulator(block, outputs=["prior_error"], **how)

    def ours() -> Array:
        stream.reset()
        return stream.run(data)["prior_error"]

    exact = c()
    mismatch = np.linalg.norm(ours() - exact) / np.linalg.norm(exact)
    assert mismatch < (0.1 if "number" in how else 1e-5), f"{what}: {mismatch}"
    show(what, *(x / exact.size * 1e9 for x in best_times(ours, c)), "ns")


def transversal(
    what: str, name: str, make: Callable[..., rf.Block], lengths: Sequence[int]
) -> None:
    for taps in lengths:
        samples = max(10_000_000 // (taps * (taps if name == "rls" else 5)), 10_000)
        u, d = np.random.default_rng(taps).standard_normal((2, samples))
        constant = 0.5 if name == "nlms" else 1 - 0.1 / taps  # the step, or λ
        c = partial(c_transversal, name, taps, constant, u, d)
        compare(what.format(f"{taps:,}"), make(taps, constant, DELTA), {"u": u, "d": d}, c)


def one_stream(what: str, orders: Sequence[int], **how: Any) -> None:
    samples = max(1_000_000 // (sum(orders) * len(orders)), 4000)
    data = {"u": noise(samples, len(orders)), "d": noise(samples)}
    compare(what, lattice(orders), data, partial(c_lattice, orders, **data), **how)


def batch(what: str, **how: Any) -> None:
    orders, data = (6, 3, 2), {"u": noise(64, 2000, 3), "d": noise(64, 2000)}

    def c() -> Array:
        return np.array([c_lattice(orders, *run) for run in zip(data["u"], data["d"], strict=True)])

    compare(f"64 runs of lattice 6,3,2{what}", lattice(orders), data, c, batch=True, **how)


def main() -> None:
    heading("rlsflow", "C")
    ftf = rf.blocks.FastTransversal
    transversal(
        "NLMS, {} taps", "nlms", rf.blocks.Nlms, [8, 32, 65, 100, 256, 500, 512, 1000, 1024, 2048]
    )
    transversal("FTF, {} taps", "ftf", partial(ftf, backup=False), [32, 65, 100, 256, 1000, 2048])
    transversal("FTF and its backup, {} taps", "ftf", ftf, [32, 65, 100, 256, 1000, 2048])
    transversal("RLS, {} weights", "rls", rf.blocks.Rls, [8, 32, 56, 128])
    for orders in (2,), (32,), (6, 3, 2), (18, 9, 6):
        one_stream(f"Lattice {','.join(map(str, orders))}", orders)
    one_stream("Lattice 8 × 32", (32,) * 8)
    for rotator in ("exact", "newton", "cordic"):
        one_stream(
            f"Lattice 18,9,6 at 16 bits, {rotator}", (18, 9, 6), number=FIXED, rotator=rotator
        )
    batch("", threads=1)
    batch(", two cores against one", threads=2)
    for rotator in ("newton", "cordic"):
        batch(f" at 16 bits, {rotator}", threads=1, number=FIXED, rotator=rotator)


if __name__ == "__main__":
    main()
