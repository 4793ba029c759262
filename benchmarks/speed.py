"""Speed of the compiled engine. Each row is a ratio measured side by side."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from common import DELTA, FORGETTING, best_times, c_lattice, noise, show

import rlsflow as rf
from rlsflow.graphs.elaborate import elaborate
from rlsflow.graphs.graph import as_graph
from rlsflow.hwmodels.kernels import Options
from rlsflow.hwmodels.lowering import lower
from rlsflow.hwmodels.numbers import as_formats
from rlsflow.hwmodels.rotators import Exact
from rlsflow.scheduler.native.codegen import module_text
from rlsflow.scheduler.native.jit import Compiled
from rlsflow.scheduler.native.plan import Plan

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


def machine_code_time(graph: rf.Graph) -> float:
    plan = Plan(lower(elaborate(graph), as_formats(None), Options(Exact())), 1)
    return best_times(lambda: Compiled(module_text(list(plan.kinds), 1)))[0]


def compile_times(what: str, small: rf.Graph, large: rf.Graph) -> None:
    native = [machine_code_time(x) for x in (small, large)]
    rest = best_times(*(partial(rf.Simulator, x) for x in (small, large)), rounds=3)
    figure = "{:.0f} and {:.0f} ms; checking and planning {:.0f} and {:.0f} ms"
    figure = figure.format(*(1e3 * x for x in native + rest))
    show(f"Compile time, {what}", figure, native[1] / native[0], most=1.5)


def main() -> None:
    one_stream()
    compile_times("2,048 cells over 25", lattice(CASES["6,3,2"]), lattice(CASES["8 × 32"]))


if __name__ == "__main__":
    main()
