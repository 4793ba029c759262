"""The designs that take a sample on every clock, against a lattice that is written by hand.

    python benchmarks/pipelined.py [PLACEMENTS]

It prints the tables of docs/pipelined.md, in about 7 minutes on two cores for each placement seed.
It needs the synth extra. It fails if a design misses a goal with the first seed, that of `--route`.
"""

import sys
import tempfile
import warnings
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

from synthesis import HERE, synthesised

import rlsflow as rf
from rlsflow import blocks
from rlsflow.export.synthesis import Synthesis
from rlsflow.scheduler.engines.native.compiled import cores

sys.path.append(str(HERE.parent / "tests"))
from support import hard_inputs

HARDWARE = rf.Hardware(number=rf.Fixed(16, 5), device="lfe5u-85f", units={})
FORGETTING, SEED = 1 - 2**-7, 11


class Goal(NamedTuple):
    """A design, its least routed clock, and the most of each resource that it may take."""

    name: str
    design: rf.Block
    mhz: float
    limits: dict[str, int]
    real: bool = True


def lattice(order: int) -> rf.Block:
    return blocks.MultichannelLattice(order, FORGETTING, pipelined=True)


GOALS = [
    Goal("real lattice 8", lattice(8), 90, {"lut": 16_000, "dsp": 110}),
    Goal("complex lattice 3", lattice(3), 80, {}, real=False),
    Goal("real QR-RLS 4", blocks.QrRls(4, FORGETTING, pipelined=True), 80, {}),
    Goal("real LMS 32, delay 16", blocks.Lms(32, delay=16), 100, {"dsp": 70}),
]


def routed(source: Path, module: str, placements: int) -> list[Synthesis]:
    return [synthesised(source, module, HARDWARE.target, x + 1) for x in range(placements)]


def clocks(found: list[Synthesis]) -> str:
    return ", ".join(f"{x.clock_mhz:.0f}" for x in found)


def by_hand(placements: int) -> tuple[str, list[str]]:
    found = routed(HERE / "lattice.v", "lattice", placements)
    cells = " | ".join(f"{x:,}" for x in found[0].resources.values())
    return f"| real lattice 8, by hand | 96 | {cells} | {clocks(found)} |", []


def measure(goal: Goal, placements: int) -> tuple[str, list[str]]:
    """Its row of the table, and the goals that it misses."""
    figures = rf.estimate(goal.design, HARDWARE, real=goal.real)
    with tempfile.TemporaryDirectory() as folder:
        rtl = rf.verilog(goal.design, HARDWARE, folder, samples=1, real=goal.real)
        found = routed(rtl.source, rtl.module, placements)
    resources, clock = found[0]
    cells = [f"{n:,} / {resources[x]:,}" for x, n in (figures.resources or {}).items()]
    cells += [f"{figures.clock_mhz:.0f} / {clocks(found)}"]
    faults = [f"{x} is over {limit}" for x, limit in goal.limits.items() if resources[x] > limit]
    if figures.cycles_per_sample > 1 or (clock or 0) < goal.mhz:
        faults.append(f"under {goal.mhz} million samples a second")
    row = f"| {goal.name} | {figures.latency_cycles} | {' | '.join(cells)} |"
    return row, [f"{goal.name}: {x}" for x in faults]


def accuracy() -> Iterator[str]:
    """The rows of the tables on word lengths and on hard inputs."""
    for k, integer in ((7, 5), (10, 7)):
        numbers = [rf.Float64, *(rf.Fixed(x, integer) for x in (16, 14, 12))]
        for form, pipelined in (("rotations", False), ("pipelined", True)):
            errors = (f"{hard_inputs.steady_error(k, SEED, pipelined, x):.2f}" for x in numbers)
            yield f"| 1 - 2^-{k} | {integer} | {form} | {' | '.join(errors)} |"
    forms = [(False, rf.Float64), (False, HARDWARE.number), (True, HARDWARE.number)]
    for kind in hard_inputs.KINDS:
        levels = ("{:.1f}, {:.1f}".format(*hard_inputs.levels(kind, SEED, *x)) for x in forms)
        yield f"| {kind} | {' | '.join(levels)} |"


def main(placements: int = 1) -> int:
    warnings.simplefilter("ignore")
    print(*accuracy(), sep="\n", flush=True)
    faults = []
    with ThreadPoolExecutor(cores()) as pool:
        jobs = [pool.submit(by_hand, placements)]
        jobs += [pool.submit(measure, x, placements) for x in GOALS]
        for row, missed in (x.result() for x in jobs):
            print(row, flush=True)
            faults += missed
    print("\n".join(faults))
    return len(faults)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
