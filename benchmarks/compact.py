"""Compact designs against synthesis, and against an NLMS written by hand.

It prints the tables of docs/compact.md, in about ten minutes on two cores. It needs the synth
extra. It fails if a design misses a goal.
"""

import sys
import tempfile
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

from draws import low_pass
from synthesis import synthesised

import rlsflow as rf
from rlsflow import blocks
from rlsflow.export.synthesis import Synthesis
from rlsflow.hwmodels.devices import as_device
from rlsflow.scheduler.engines.native.compiled import cores
from rlsflow.scheduler.estimate.figures import Estimate

DEVICE = "lfe5u-25f"
BY_HAND_CYCLES = 3 * 512 + 26


class Goal(NamedTuple):
    """A design at a rate, and the most of each resource that it may take."""

    name: str
    design: rf.Block
    rate: float
    limits: dict[str, int]
    word: int = 16
    real: bool = True
    device: str = DEVICE

    @property
    def hardware(self) -> rf.Hardware:
        number = rf.Fixed(self.word, 5 if self.word < 24 else 10)
        return rf.Hardware(number=number, rotator="cordic", device=self.device, rate=self.rate)


def most(lut: int, ff: int, **others: int) -> dict[str, int]:
    return {"lut": lut, "ff": ff, **others}


Lattice, Ftf = blocks.MultichannelLattice, blocks.FastTransversal
LAGUERRE = Ftf(poles=blocks.laguerre_poles(0.7, 32), forgetting=0.999)
GOALS = [
    Goal("real NLMS 512", blocks.Nlms(512), 16e3, most(1000, 800, dsp=2, ram=4)),
    Goal("real FIR 255", low_pass(255), 48e3, most(400, 500)),
    Goal("complex lattice 18,9,6", Lattice((18, 9, 6)), 10e3, most(4500, 4000), real=False),
    Goal("real lattice 504", Lattice(504, 0.9995), 12e3, most(5000, 5000)),
    Goal("complex QR-RLS 16", blocks.QrRls(16), 100e3, most(8500, 7500), real=False),
    Goal("real FTF, 32 Laguerre sections, 32 bits", LAGUERRE, 8e3, most(8000, 8000), 32),
    Goal("real FTF, 512 taps, 32 bits", Ftf(512, 0.9995), 8e3, most(8000, 8000), 32),
]
EIGHTHS = [
    Goal("real NLMS 64", blocks.Nlms(64), 128e3, {}),
    Goal("real NLMS 4,096", blocks.Nlms(4096), 2e3, {}),
    Goal("real lattice 63", Lattice(63, 0.9995), 96e3, {}),
    Goal("real lattice 4,032", Lattice(4032, 0.9999), 1.5e3, {}),
]
ICE40 = Goal(
    "real NLMS 512, iCE40UP5K",
    blocks.Nlms(512),
    16e3,
    most(5280, 5280, dsp=8, ram=30),
    device="ice40up5k",
)


def measure(goal: Goal) -> tuple[Estimate, Synthesis]:
    figures = rf.estimate(goal.design, goal.hardware, real=goal.real)
    with tempfile.TemporaryDirectory() as folder:
        rtl = rf.verilog(goal.design, goal.hardware, folder, samples=1, real=goal.real)
        return figures, synthesised(rtl.source, rtl.module, goal.hardware.target)


def misses(goal: Goal, figures: Estimate, found: Synthesis) -> list[str]:
    """What is over its limit, too slow at the routed clock, or badly estimated."""
    estimate, result = figures.resources or {}, found.resources
    faults = [f"{x} is over {limit}" for x, limit in goal.limits.items() if result[x] > limit]
    faults += [f"{x} is not as estimated" for x in ("dsp", "ram") if estimate[x] != result[x]]
    faults += ["lut is not within 20%"] * (abs(estimate["lut"] / result["lut"] - 1) > 0.2)
    is_slow = found.clock_mhz and found.clock_mhz * 1e6 < goal.rate * figures.cycles_per_sample
    return [f"{goal.name}: {x}" for x in faults + ["the rate does not hold"] * bool(is_slow)]


def row(goal: Goal, figures: Estimate, found: Synthesis) -> str:
    cells = [f"{n:,} / {found.resources[x]:,}" for x, n in (figures.resources or {}).items()]
    clock = f"{figures.clock_mhz:.0f} / {found.clock_mhz:.0f}" if found.clock_mhz else ""
    speed = f"{goal.rate / 1e3:,g} | {figures.cycles_per_sample:,}"
    return f"| {goal.name} | {speed} | {' | '.join(cells)} | {clock} |"


def main() -> int:
    warnings.simplefilter("ignore")
    for goal in GOALS:
        start = time.perf_counter()
        rf.estimate(goal.design, goal.hardware, real=goal.real)
        print(f"{goal.name}: estimated in {time.perf_counter() - start:.1f} s", flush=True)
    hand = synthesised(Path(__file__).with_name("nlms.v"), "nlms", as_device(DEVICE))
    cells = " | ".join(f"{x:,}" for x in hand.resources.values())
    print(f"| NLMS 512 by hand | 16 | {BY_HAND_CYCLES:,} | {cells} | {hand.clock_mhz:.0f} |")
    goals, faults = [*GOALS, ICE40, *EIGHTHS], []
    with ThreadPoolExecutor(cores()) as pool:
        for goal, measured in zip(goals, pool.map(measure, goals), strict=True):
            print(row(goal, *measured), flush=True)
            faults += misses(goal, *measured)
    print("\n".join(faults))
    return len(faults)


if __name__ == "__main__":
    sys.exit(main())
