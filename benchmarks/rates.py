"""Designs with several rates: a decimator against its filter at the full rate, and routed hardware.

    python benchmarks/rates.py [route]

It prints the tables of docs/rates.md. With `route` it takes about 10 minutes on two cores, needs
the synth extra, and fails if the predistorter misses its goals.
"""

import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from common import best_times, heading, noise, show
from scipy.signal import firwin
from synthesis import HERE, synthesised

import rlsflow as rf
from rlsflow import blocks
from rlsflow.export.synthesis import Synthesis
from rlsflow.graphs.types import Type
from rlsflow.scheduler.engines.native.compiled import cores

sys.path.append(str(HERE.parent / "examples"))
import predistorter

TAPS, RATIO, SAMPLES = firwin(256, 0.1), 8, 1 << 20
ECP5 = rf.Hardware(number=rf.Fixed(16, 5), device="lfe5u-85f")


def decimator(ratio: int, type: Type = rf.Real) -> rf.Graph:
    g = rf.Graph("decimator")
    g.output("y", rf.downsample(blocks.Fir(TAPS)(g.input("x", type)).y, ratio))
    return g


def interpolator() -> rf.Graph:
    g, phases = rf.Graph("interpolator"), 4 * firwin(64, 0.2).reshape(-1, 4).T
    g.output("y", rf.unbuffer(phases @ blocks.TappedDelayLine(16)(g.input("x", rf.Real)).taps))
    return g


def compare(what: str, type: Type, number: rf.Fixed | None) -> None:
    x = noise(SAMPLES) if type.is_complex else noise(SAMPLES).real.copy()
    kept, full = (rf.Simulator(decimator(n, type), number=number) for n in (RATIO, 1))
    assert np.allclose(kept.run({"x": x})["y"], full.run({"x": x})["y"][::RATIO], 0, 1e-14)
    times = best_times(lambda: kept.run({"x": x}), lambda: full.run({"x": x}))
    show(what, *(1e9 * x / SAMPLES for x in times), "ns")


def main() -> None:
    heading(f"By {RATIO}", "At the full rate")
    compare("real, float64", rf.Real, None)
    compare("complex, float64", rf.Complex, None)
    compare("real, 16 bits", rf.Real, rf.Fixed(16, 5))
    counts = (rf.estimate(decimator(n), ECP5).operations["M"] for n in (RATIO, 1))
    show("multiplications a sample, in hardware", *counts, "M")


def routed(design: rf.Graph, hardware: rf.Hardware, interface: str) -> Synthesis:
    with tempfile.TemporaryDirectory() as folder:
        rtl = rf.verilog(design, hardware, folder, samples=1, interface=interface)
        found = synthesised(rtl.source, rtl.module, hardware.target)
    cells = [f"{n:,} / {found.resources[x]:,}" for x, n in rtl.expected.resources.items()]
    cells += [f"{rtl.expected.clock_mhz:.0f} / {found.clock_mhz:.0f}"]
    print(f"| {design.name} | {rtl.schedule.cycles_per_sample} | {' | '.join(cells)} |", flush=True)
    return found


def misses_its_goals() -> bool:
    with ThreadPoolExecutor(cores()) as pool:
        core = pool.submit(routed, predistorter.model(), predistorter.HARDWARE, "axi")
        list(pool.map(lambda x: routed(x, ECP5, "plain"), (decimator(RATIO), interpolator())))
    resources, clock = core.result()
    return resources["lut"] > 12_000 or (clock or 0) < 80


if __name__ == "__main__":
    main()
    sys.exit(sys.argv[1:] == ["route"] and misses_its_goals())
