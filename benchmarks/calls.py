"""What a call costs: single samples, small chunks, and the command line."""

import subprocess
import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import padasip
from common import DELTA, FORGETTING, Array, best_times, heading, lattice, noise, show

import rlsflow as rf


def steps() -> None:
    """An RLS of 8 in a Python loop. Both give the prior error of each sample."""
    u, d = np.random.default_rng(0).standard_normal((2, 1000))
    rows = list(np.lib.stride_tricks.sliding_window_view(np.pad(u, (7, 0)), 8)[:, ::-1].copy())

    def theirs() -> list[float]:
        filter, errors = padasip.filters.FilterRLS(8, mu=FORGETTING, eps=DELTA, w="zeros"), []
        for row, target in zip(rows, d, strict=True):
            errors.append(target - filter.predict(row))
            filter.adapt(target, row)
        return errors

    def ours(stream: rf.Simulator, inputs: list[Array]) -> list[Array]:
        stream.reset()
        return [stream.step(u=x, d=y)["prior_error"] for x, y in zip(inputs, d, strict=True)]

    for what, size, inputs in (
        ("a sample", {"orders": 8}, list(u)),
        ("the row", {"features": 8}, rows),
    ):
        block = rf.blocks.Rls(**size, forgetting=FORGETTING, delta=DELTA)
        job = partial(ours, rf.Simulator(block), inputs)
        np.testing.assert_allclose(job()[500:], theirs()[500:], atol=1e-5)  # δ fades differently
        times = (x / len(d) * 1e6 for x in best_times(job, theirs, rounds=50))
        show(f"`step`, RLS of 8, given {what}; padasip's `predict` and `adapt`", *times, "µs")


def chunks() -> None:
    samples, stream = 64 * 200, rf.Simulator(lattice((18, 9, 6)))
    data = {"u": noise(samples, 3), "d": noise(samples)}

    def run(pieces: list[dict[str, Array]]) -> list[Array]:
        stream.reset()
        return [stream.run(x)["prior_error"] for x in pieces]

    for size in (16, 64, 256):
        pieces = [{k: x[at : at + size] for k, x in data.items()} for at in range(0, samples, size)]
        np.testing.assert_array_equal(np.concatenate(run(pieces)), *run([data]))
        times = best_times(partial(run, pieces), partial(run, [data]), rounds=50)
        show(
            f"Lattice 18,9,6 in chunks of {size}; in one call",
            *(x / samples * 1e9 for x in times),
            "ns",
        )


def after_overflows() -> None:
    quiet = {"u": noise(1, 3) / 8, "d": noise(1) / 8}
    hit, spared = (rf.Simulator(lattice((18, 9, 6)), number=rf.Fixed(16, 2)) for _ in range(2))
    for stream, level in (hit, 8), (spared, 0.1):
        with warnings.catch_warnings(action="ignore", category=rf.RlsflowWarning):
            stream.run({"u": level * noise(500, 3), "d": level * noise(500)})
        counts = stream.run({"u": noise(2000, 3) / 8, "d": noise(2000) / 8}).overflows
        assert (len(counts) > 100) == (stream is hit), counts
    jobs = (lambda x=x: [x.run(quiet) for _ in range(100)] for x in (hit, spared))
    show(
        "One sample at 16 bits, after many overflows; after none",
        *(x * 1e4 for x in best_times(*jobs)),
        "µs",
    )


def command_line() -> None:
    commands = (
        [Path(sys.executable).with_name("rlsflow"), "--help"],
        [sys.executable, "-c", "import numpy"],
    )
    times = best_times(*(partial(subprocess.check_output, x) for x in commands), rounds=7)
    show("`rlsflow --help`; importing numpy", *(x * 1e3 for x in times), "ms")


def main() -> None:
    heading("First", "Second")
    steps()
    chunks()
    after_overflows()
    command_line()


if __name__ == "__main__":
    main()
