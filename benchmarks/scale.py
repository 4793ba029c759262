"""Time and memory at ten times the size, and memory over long use. Each row is a ratio."""

import gc
import os
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from common import best_times, heading, in_fresh_process, lattice, noise, show

import rlsflow as rf
from rlsflow.graphs.graph import as_graph

Job = Callable[[], object]


def peak_bytes(job: Job) -> int:
    gc.collect()
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def resident_mb() -> float:
    gc.collect()
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6


def fits() -> None:
    heading("`fit`", "`simulate`")
    u, d = np.random.default_rng(0).standard_normal((2, 100_000))
    filters = {
        "lattice of 64": rf.blocks.MultichannelLattice(64, 0.999),
        "QR-RLS of 32": rf.blocks.QrRls(32, 0.999),
        "FTF of 256": rf.blocks.FastTransversal(256, 0.9995),
    }
    for name, design in filters.items():
        jobs = partial(rf.fit, design, u, d), partial(rf.simulate, design, {"u": u, "d": d})
        np.testing.assert_array_equal(*(job()["prior_error"] for job in jobs))
        time_and_memory(f"{name}, 100,000 samples", *jobs)


def time_and_memory(what: str, job: Job, other: Job) -> None:
    a, b = best_times(job, other, rounds=7)
    show(f"{what}: time", a * 1e3, b * 1e3, "ms")
    show(f"{what}: memory", peak_bytes(job) / 1e6, peak_bytes(other) / 1e6, "MB")


def growth() -> None:
    heading("Ten times the size", "Once")
    blocks = [lattice((order,) * 4) for order in (150, 15)]  # 2,400 and 240 cells
    graphs, folded = list(map(as_graph, blocks)), rf.Hardware(units={"G": 2, "R": 3})
    data = {"u": noise(5000, 4), "d": noise(5000)}
    time_and_memory("Cells, building", *(partial(as_graph, x) for x in blocks))
    time_and_memory("Cells, compiling", *(partial(rf.Simulator, x) for x in graphs))
    time_and_memory("Cells, running", *(partial(rf.Simulator(x).run, data) for x in graphs))
    time_and_memory("Cells, scheduling", *(partial(rf.schedule, x, folded) for x in graphs))
    time_and_memory("Cells, drawing", *(lambda x=x: rf.draw(x, depth=2).svg for x in graphs))
    stream = rf.Simulator(lattice((6, 3, 2)))
    runs = (partial(stream.run, {"u": noise(n, 3), "d": noise(n)}) for n in (1_000_000, 100_000))
    time_and_memory("Samples, running", *runs)


def long_use() -> None:
    heading("Later", "Earlier")
    stream, chunk = rf.Simulator(lattice((2,))), {"u": noise(100_000, 1), "d": noise(100_000)}
    sizes = []
    for count in (100, 900):
        for _ in range(count):
            stream.run(chunk)
        sizes.append(resident_mb())
    show("Memory after 100 million samples, and after 10", sizes[1], sizes[0], "MB")
    sizes = []
    for factors in np.split(np.linspace(0.9, 0.999, 3000), [1000]):
        for forgetting in factors:  # each has its own machine code
            rf.simulate(rf.blocks.MultichannelLattice(2, forgetting), {"u": [1.0], "d": [1.0]})
        sizes.append(resident_mb())
    show("Memory after 3,000 compiled graphs, and after 1,000", sizes[1], sizes[0], "MB")


def main() -> None:
    fits()
    growth()
    in_fresh_process(long_use)


if __name__ == "__main__":
    main()
