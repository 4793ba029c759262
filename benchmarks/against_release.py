"""The time to a first sample, and of batches, against an earlier commit. It needs a git clone.

    python benchmarks/against_release.py [COMMIT]

Both versions are installed alike, and take turns in fresh processes.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from common import heading, lattice, noise, show

import rlsflow as rf

RELEASE = "831e8e0"
FIRST_SAMPLES = {
    "lattice of 25 cells": lambda: lattice((6, 3, 2)),
    "lattice of 2,048 cells": lambda: lattice((32,) * 8),
    "FTF of 4,096 taps": lambda: rf.blocks.FastTransversal(4096, 0.9999),
    "RLS of 32": lambda: rf.blocks.Rls(32),
}
BATCHES = {
    "lattice 18,9,6": lambda: (lattice((18, 9, 6)), {}),
    "lattice 6,3,2 with CORDIC": lambda: (
        lattice((6, 3, 2)),
        {"number": rf.Fixed(16, 5), "rotator": "cordic"},
    ),
    "NLMS of 200": lambda: (rf.blocks.Nlms(200), {}),
}


def measure(name: str) -> tuple[float, list[float]]:
    """The time of one case, and some of its results."""
    rf.simulate(rf.blocks.Gain(2), {"x": [1.0]})  # loads LLVM
    for block in rf.blocks.__all__:
        getattr(rf.blocks, block)
    if name in FIRST_SAMPLES:
        start, block = time.perf_counter(), FIRST_SAMPLES[name]()
        result = rf.simulate(block, {"u": noise(1, block.channels), "d": noise(1)})
        return time.perf_counter() - start, abs(result["posterior_error"]).tolist()
    block, how = BATCHES[name]()
    stream, times = rf.Simulator(block, batch=True, threads=1, **how), []
    data = {"u": noise(32, 2000, block.channels), "d": noise(32, 2000)}
    for _ in range(8):
        start, result = time.perf_counter(), stream.run(data)
        times.append(time.perf_counter() - start)
    return min(times), abs(result["posterior_error"][:, -1]).tolist()


def git(*arguments: str) -> bytes:
    return subprocess.check_output(["git", "-C", Path(__file__).parents[1], *arguments])


def install(commit: str, folder: str) -> str:
    """Install a commit in `folder`, and return what to put on Python's path."""
    source, target = Path(folder, "source"), f"{folder}/installed"
    source.mkdir(parents=True)
    subprocess.run(["tar", "-x", "-C", source], input=git("archive", commit), check=True)
    pip = [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--target", target, source]
    subprocess.run(pip, check=True, capture_output=True)
    return target


def main(commit: str = RELEASE) -> None:
    heading("Now", commit)
    with tempfile.TemporaryDirectory() as folder:
        working = git("stash", "create").decode().strip() or "HEAD"  # changes nothing
        paths = install(working, f"{folder}/now"), install(commit, f"{folder}/then")

        def run(name: str, path: str) -> tuple[float, list[float], str]:
            command = [sys.executable, __file__, "--measure", name]
            return json.loads(
                subprocess.check_output(command, env=os.environ | {"PYTHONPATH": path})
            )

        for name in FIRST_SAMPLES | BATCHES:
            now, then = zip(*([run(name, path) for path in paths] for _ in range(15)), strict=True)
            assert now[0][2] != then[0][2], "both sides ran the same files"
            np.testing.assert_allclose(now[0][1], then[0][1], rtol=1e-9)
            what = f"To the first sample: {name}" if name in FIRST_SAMPLES else f"32 runs of {name}"
            show(what, min(now)[0] * 1e3, min(then)[0] * 1e3, "ms")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--measure"]:
        print(json.dumps([*measure(sys.argv[2]), rf.__file__]))
    else:
        main(*sys.argv[1:])
