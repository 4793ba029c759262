"""Compact designs against synthesis, and against an NLMS written by hand.

It prints the tables of docs/compact.md, in about half an hour on two cores, and stores the range of
the errors in hwmodels/data/families.json. It needs the synth extra and an editable install. Results
are cached by the Verilog that they came from. It fails if a design misses a goal.
"""

import json
import sys
import tempfile
import time
import warnings
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np
from synthesis import FILE, summed_up, synthesised

import rlsflow as rf
from rlsflow import blocks
from rlsflow.hwmodels.devices import as_device
from rlsflow.scheduler.engines.native.compiled import cores
from rlsflow.scheduler.estimate.figures import Estimate
from rlsflow.scheduler.rtl.synthesis import Synthesis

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
    streams: int = 1
    rotator: str = "cordic"

    @property
    def hardware(self) -> rf.Hardware:
        number = rf.Fixed(self.word, 5 if self.word < 24 else 10)
        settings = {"device": self.device, "rate": self.rate, "streams": self.streams}
        return rf.Hardware(number=number, rotator=self.rotator, **settings)


def low_pass(taps: int) -> rf.Block:
    return blocks.Fir(0.23 * np.sinc(0.23 * (np.arange(taps) - taps // 2)) * np.hamming(taps))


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
    8e3,
    most(5280, 5280, dsp=8, ram=30),
    device="ice40up5k",
)
# These played no part in shaping the model of area.
OTHERS = [
    Goal("real NLMS 300, 20 bits", blocks.Nlms(300), 250e3, {}, 20),
    Goal("real NLMS 128", blocks.Nlms(128), 1e6, {}),
    Goal("complex LMS 48,16, 12 bits", blocks.Lms((48, 16)), 48e3, {}, 12, real=False),
    Goal("real FIR 1,000, 5 streams", low_pass(1000), 40e3, {}, streams=5),
    Goal("real block lattice 30,12", blocks.BlockLattice((30, 12)), 16e3, {}),
    Goal("real lattice 150, exact", Lattice(150), 48e3, {}, rotator="exact"),
    Goal("complex feedback lattice 16", blocks.ErrorFeedbackLattice(16), 20e3, {}, real=False),
    Goal("real RLS 24, 28 bits", blocks.Rls(24), 16e3, {}, 28),
    Goal("real fast array 128", blocks.FastArray(128, 0.999), 16e3, {}, rotator="exact"),
]
ELSEWHERE = [
    goal._replace(name=f"{goal.name}, {device}", device=device)
    for device in ("ice40up5k", "xc7a35t")
    for goal in (OTHERS[0]._replace(rate=48e3), OTHERS[2], OTHERS[4], OTHERS[6])
]


def measure(goal: Goal) -> tuple[Estimate, Synthesis]:
    figures = rf.estimate(goal.design, goal.hardware, real=goal.real)
    with tempfile.TemporaryDirectory() as folder:
        rtl = rf.verilog(goal.design, goal.hardware, folder, samples=1, real=goal.real)
        device = goal.hardware.target
        return figures, synthesised(rtl.source, rtl.module, device, device.family == "ecp5")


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


def calibration(results: list[tuple[Estimate, Synthesis]]) -> dict[str, str]:
    """The range of the errors, in the words that an estimate prints."""
    errors = defaultdict(list)
    for figures, found in results:
        for name, count in (figures.resources or {}).items():
            errors[name].append((count - found.resources[name]) / max(found.resources[name], 1))
        if figures.clock_mhz and found.clock_mhz:
            errors["clock"].append(figures.clock_mhz / found.clock_mhz - 1)
    said = {name: f"calibrated; {summed_up(x)}" for name, x in errors.items()}
    return said | {"clock": said.get("clock", "not calibrated; a rough guess")}


def main() -> int:
    warnings.simplefilter("ignore")
    for goal in GOALS:
        start = time.perf_counter()
        rf.estimate(goal.design, goal.hardware, real=goal.real)
        print(f"{goal.name}: estimated in {time.perf_counter() - start:.1f} s", flush=True)
    hand = synthesised(Path(__file__).with_name("nlms.v"), "nlms", as_device(DEVICE), True)
    cells = " | ".join(f"{x:,}" for x in hand.resources.values())
    print(f"| NLMS 512 by hand | 16 | {BY_HAND_CYCLES:,} | {cells} | {hand.clock_mhz:.0f} |")
    goals, faults = [*GOALS, ICE40, *EIGHTHS, *OTHERS, *ELSEWHERE], []
    by_family = defaultdict(list)
    with ThreadPoolExecutor(cores()) as pool:
        for goal, measured in zip(goals, pool.map(measure, goals), strict=True):
            print(row(goal, *measured), flush=True)
            faults += misses(goal, *measured)
            by_family[goal.hardware.target.family].append(measured)
    families = json.loads(FILE.read_text())
    for name, results in by_family.items():
        families[name]["compact_calibration"] = calibration(results)
    FILE.write_text(json.dumps(families, indent=1) + "\n")
    print("\n".join(faults))
    return len(faults)


if __name__ == "__main__":
    sys.exit(main())
