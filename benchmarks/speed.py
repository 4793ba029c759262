"""Speed of the compiled engine. Each row is a ratio measured side by side."""

import subprocess
import sys
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from common import DELTA, FORGETTING, best_times, c_lattice, noise, show
from outside import BLOCKWISE, outside_filters

import rlsflow as rf
from rlsflow.graphs.elaborate import elaborate
from rlsflow.graphs.graph import as_graph
from rlsflow.hwmodels.lowering.kernels import KernelOptions
from rlsflow.hwmodels.lowering.lower import lower
from rlsflow.hwmodels.numbers.formats import as_formats
from rlsflow.hwmodels.rotators.exact import Exact
from rlsflow.scheduler.engines.native.codegen import module_text
from rlsflow.scheduler.engines.native.fusion import fused
from rlsflow.scheduler.engines.native.jit import Compiled
from rlsflow.scheduler.engines.native.table import Table

CASES = {"6,3,2": (6, 3, 2), "18,9,6": (18, 9, 6), "8 × 32": (32,) * 8}


def lattice(orders: Sequence[int]) -> rf.Graph:
    return as_graph(rf.blocks.MultichannelLattice(orders, FORGETTING, DELTA))


def samples_for(orders: Sequence[int]) -> int:
    return 2_000_000 // (sum(orders) * len(orders))


def one_stream() -> None:
    for name, orders in CASES.items():
        n = samples_for(orders)
        data, stream = {"u": noise(n, len(orders)), "d": noise(n)}, rf.Simulator(lattice(orders))
        baseline = partial(c_lattice, orders, **data)
        np.testing.assert_allclose(stream.run(data)["prior_error"], baseline(), atol=1e-8)
        ours, c = best_times(partial(stream.run, data), baseline)
        figure = f"{ours / n * 1e6:.2f} µs a sample; C {c / n * 1e6:.2f}"
        show(f"One stream, {name}: time over C's", figure, ours / c, most=1)


def batches() -> None:
    orders, n, runs = CASES["6,3,2"], 4000, 64
    data, graph = {"u": noise(runs, n, 3), "d": noise(runs, n)}, lattice(orders)
    fixed = rf.Fixed(16, integer=5)

    def baseline() -> None:
        for u, d in zip(data["u"], data["d"], strict=True):
            c_lattice(orders, u, d)

    def times(**how: Any) -> tuple[str, float]:
        ours, c = best_times(partial(rf.Simulator(graph, batch=True, **how).run, data), baseline)
        return (
            f"{ours / n / runs * 1e6:.2f} µs a sample and run; C {c / n / runs * 1e6:.2f}",
            ours / c,
        )

    for threads, least in ((1, 2.5), (2, 4.5)):
        figure, ratio = times(threads=threads)
        show(
            f"Batch of 64 on {threads} core(s): throughput over C's", figure, 1 / ratio, least=least
        )
    for rotator in ("newton", "cordic"):
        figure, ratio = times(threads=1, number=fixed, rotator=rotator)
        show(f"Batch of 64, 16 bits, {rotator}: time over C's", figure, ratio, most=4)


def overheads() -> None:
    n, stream = 64 * 300, rf.Simulator(lattice(CASES["18,9,6"]))
    data = {"u": noise(n, 3), "d": noise(n)}
    chunks = [{name: x[at : at + 64] for name, x in data.items()} for at in range(0, n, 64)]
    pieces, whole = best_times(lambda: [stream.run(x) for x in chunks], partial(stream.run, data))
    figure = f"{pieces / n * 1e6:.2f} µs a sample; {whole / n * 1e6:.2f}"
    show("Chunks of 64, 18,9,6: time over one call's", figure, pieces / whole, most=1.5)
    commands = (
        [Path(sys.executable).with_name("rlsflow"), "--help"],
        [sys.executable, "-c", "import numpy"],
    )
    ours, numpy = best_times(*(partial(subprocess.check_output, x) for x in commands))
    show(
        "`rlsflow --help`: time over importing numpy",
        f"{ours * 1e3:.0f} ms; {numpy * 1e3:.0f}",
        ours / numpy,
        most=2,
    )


def machine_code_time(graph: rf.Graph) -> float:
    table = Table(fused(lower(elaborate(graph), as_formats(None), KernelOptions(Exact()))), 1)
    return best_times(lambda: Compiled(module_text(list(table.actions), 1)))[0]


def compile_times(what: str, small: rf.Graph, large: rf.Graph) -> None:
    native = [machine_code_time(x) for x in (small, large)]
    rest = best_times(*(partial(rf.Simulator, x) for x in (small, large)), rounds=3)
    figure = "{:.0f} and {:.0f} ms; the Python before it {:.0f} and {:.0f} ms"
    figure = figure.format(*(1e3 * x for x in native + rest))
    show(f"Compile time, {what}", figure, native[1] / native[0], most=1.5)


def against_libraries() -> None:
    for taps in (32, 256):
        u, d = np.random.default_rng(0).standard_normal((2, 50_000))
        few = 20_000 // taps
        others = outside_filters(taps, u[:few], d[:few])
        stream = rf.Simulator(rf.blocks.FastTransversal(taps, 0.999))
        jobs = partial(stream.run, {"u": u, "d": d}), *others.values()
        with np.errstate(all="ignore"):
            ours, *times = best_times(*jobs, rounds=5)
        ours, theirs = ours / len(u), {name: t / few for name, t in zip(others, times, strict=True)}
        blockwise = theirs.pop(BLOCKWISE)
        name = min(theirs, key=theirs.__getitem__)
        figure = f"{ours * 1e6:.2f} µs a sample; {name} {theirs[name] * 1e6:.1f}"
        show(f"FTF, {taps} real taps: speed-up", figure, theirs[name] / ours, least=50)
        show(
            "The same, on a filter that adapts once a block",
            f"{BLOCKWISE} {blockwise * 1e6:.1f}",
            blockwise / ours,
        )


def main() -> None:
    one_stream()
    batches()
    overheads()
    compile_times("2,048 cells over 25", lattice(CASES["6,3,2"]), lattice(CASES["8 × 32"]))
    against_libraries()
    ftf = partial(rf.blocks.FastTransversal, forgetting=0.9999)
    compile_times("4,096 taps over 32", as_graph(ftf(32)), as_graph(ftf(4096)))
    compile_times("512 sections over 8", *(as_graph(ftf(poles=[0.5] * n)) for n in (8, 512)))


if __name__ == "__main__":
    main()
