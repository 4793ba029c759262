"""Blocks that are written in matrices: against plain C, against the library, and by their size.

    python benchmarks/matrices.py

It prints the tables of docs/matrices.md.
"""

import ctypes
import subprocess
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
from against_c import pointer
from common import DELTA, FORGETTING, Array, best_times, heading, in_fresh_process, noise, show

import rlsflow as rf
from rlsflow import blocks


def kalman(F: Array, H: Array, Q: Array, R: Array) -> rf.Graph:
    g, n = rf.Graph("kalman"), len(F)
    x, P = rf.State(rf.Real[n]), rf.State(rf.Real[n, n], np.eye(n))
    xp, Pp = F @ x, F @ P @ F.T + Q
    HP = H @ Pp
    K = rf.solve(HP @ H.T + R, HP).T
    x.next = g.output("x", xp + K @ (g.input("z", rf.Real[len(H)]) - H @ xp))
    P.next = Pp - K @ HP
    return g


class MatrixRls(rf.Block):
    taps: int

    u = rf.Input(rf.Number)
    d = rf.Input(rf.Number)
    prior_error = rf.Output(rf.Number)

    def build(self, io: rf.Ports) -> None:
        h, n = blocks.TappedDelayLine(self.taps)(io.u).taps, self.taps
        w, P = rf.State(io.number[n]), rf.State(io.number[n, n], np.eye(n) / DELTA)
        k = P @ h.conj()
        gain = k / (FORGETTING + (h @ k).real)
        io.prior_error = io.d - h @ w
        w.next = w + gain * io.prior_error
        P.next = (P - rf.outer(gain, h @ P)) / FORGETTING


def kalman_against_c(states: int, measurements: int) -> None:
    rng, samples = np.random.default_rng(0), 400_000 // states
    F = 0.95 * np.linalg.qr(rng.standard_normal((states, states)))[0].copy()
    model = (
        F,
        rng.standard_normal((measurements, states)),
        0.1 * np.eye(states),
        np.eye(measurements),
    )
    z = rng.standard_normal((samples, measurements))
    with tempfile.TemporaryDirectory() as folder:
        flags = ["-O3", "-march=native", f"-DN={states}", f"-DM={measurements}", "-shared", "-fPIC"]
        source = Path(__file__).with_name("kalman.c")
        subprocess.run(["cc", *flags, source, "-o", f"{folder}/kalman.so"], check=True)
        library = ctypes.CDLL(f"{folder}/kalman.so")
    stream = rf.Simulator(kalman(*model))

    def ours() -> Array:
        stream.reset()
        return stream.run({"z": z})["x"]

    def in_c() -> Array:
        estimates = np.empty((samples, states))
        library.kalman(ctypes.c_long(samples), *map(pointer, (*model, z, estimates)))
        return estimates

    assert np.allclose(ours(), in_c(), 0, 1e-9)
    times = (1e9 * x / samples for x in best_times(ours, in_c))
    show(f"Kalman filter, {states} states, {measurements} measured", *times, "ns")


def rls_against_library(taps: int, is_real: bool) -> None:
    samples = 50_000
    u = noise(samples).real.copy() if is_real else noise(samples)
    signals = {"u": u, "d": np.convolve(u, [1, 0.5])[:samples] + 0.01 * u[::-1]}
    designs = MatrixRls(taps), blocks.Rls(taps, FORGETTING, DELTA)
    streams = [rf.Simulator(x, outputs=["prior_error"]) for x in designs]
    assert np.allclose(*(x.run(signals)["prior_error"][-1000:] for x in streams), 0, 1e-9)
    times = best_times(*(partial(x.run, signals) for x in streams))
    kind = "real" if is_real else "complex"
    show(f"{kind} RLS, {taps} weights", *(1e9 * x / samples for x in times), "ns")


def time_to_compile(side: int, has_constant: bool, number: rf.Fixed | None) -> float:
    rf.Simulator(blocks.Gain(2)).run({"x": [1.0]})  # so that imports do not count
    constant, start = np.random.default_rng(0).standard_normal((side, side)), time.perf_counter()
    g = rf.Graph()
    a = constant if has_constant else g.input("a", rf.Real[side, side])
    g.output("y", a @ g.input("b", rf.Real[side, side]))
    rf.Simulator(g, number=number)
    return time.perf_counter() - start


def compact_rls(taps: int) -> None:
    hardware = rf.Hardware(number=rf.Fixed(24, 10), device="lfe5u-85f", memory="ram", rate=1e3)
    figures = rf.estimate(MatrixRls(taps), hardware, real=True)
    (program,) = (x for x in figures.memories if x["name"] == "program")
    cells = [taps, figures.cycles_per_sample, *map(figures.resources.get, ("lut", "dsp", "ram"))]
    print("|", " | ".join(f"{x:,}" for x in (*cells, program["words"], program["blocks"])), "|")


def main() -> None:
    heading("rlsflow", "C")
    for size in ((4, 1), (4, 2), (4, 4), (16, 4), (16, 8), (16, 16)):
        kalman_against_c(*size)
    heading("In matrices", "`Rls`")
    for is_real in (True, False):
        rls_against_library(32, is_real)
    heading("64 × 64", "8 × 8")
    for what, *how in (
        ("two signals", False, None),
        ("a constant and a signal", True, None),
        ("the same at 16 bits", True, rf.Fixed(16, 5)),
    ):
        jobs = [partial(time_to_compile, side, *how) for side in (64, 8)]
        times = np.min([[in_fresh_process(x) for x in jobs] for _ in range(3)], axis=0)
        show(f"building and compiling a product of {what}", *1e3 * times, "ms")
    print("\n| Weights | Cycles | LUT sites | DSP | RAM | Rows of program | RAM of program |")
    print("|--:" * 7 + "|")
    for taps in (16, 64, 128):
        compact_rls(taps)


if __name__ == "__main__":
    main()
