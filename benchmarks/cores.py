"""What the buses of an AXI core cost: the table of docs/verilog.md, in about five minutes.

It needs the synth extra. It fails if a core misses its rate, or its buses take too many LUTs.
"""

import sys
import tempfile
import warnings
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

from synthesis import synthesised

import rlsflow as rf
from rlsflow.export.synthesis import Synthesis
from rlsflow.scheduler.engines.native.compiled import cores

MOST_LUTS = 500


class Case(NamedTuple):
    name: str
    design: rf.Block
    device: str
    rate: float
    controls: tuple[str, ...] = ()
    real: bool = True


class Result(NamedTuple):
    plain: Synthesis
    core: Synthesis
    expected: Synthesis
    cycles: int


NLMS, LATTICE = rf.blocks.Nlms(512), rf.blocks.MultichannelLattice((4, 2))
CASES = [
    Case("real NLMS 512", NLMS, "ice40up5k", 16e3),
    Case("the same, with two controls", NLMS, "ice40up5k", 16e3, ("adapt", "step_now")),
    Case("real NLMS 512", NLMS, "lfe5u-25f", 16e3),
    Case("complex LMS 4, with `adapt`", rf.blocks.Lms(4), "lfe5u-25f", 4e6, ("adapt",), False),
    Case("real lattice 4,2", LATTICE, "ice40up5k", 48e3),
]


def measure(case: Case) -> Result:
    number = rf.Fixed(16, 5)
    hardware = rf.Hardware(number=number, rotator="cordic", device=case.device, rate=case.rate)
    given, found = {"real": case.real, "controls": case.controls, "samples": 1}, []
    for interface in ("plain", "axi"):
        with tempfile.TemporaryDirectory() as folder:
            rtl = rf.verilog(case.design, hardware, folder, interface=interface, **given)
            found.append(synthesised(rtl.source, rtl.module, hardware.target))
    return Result(*found, rtl.expected, rtl.schedule.cycles_per_sample)


def misses(case: Case, result: Result) -> list[str]:
    plain, core, _, cycles = result
    goals = {
        "the buses take too many LUTs": core.resources["lut"] - plain.resources["lut"] < MOST_LUTS,
        "the rate does not hold": (core.clock_mhz or 0) * 1e6 >= case.rate * cycles,
    }
    return [f"{case.name}: {fault}" for fault, is_met in goals.items() if not is_met]


def row(case: Case, result: Result) -> str:
    cells = [" / ".join(f"{x.resources[name]:,}" for x in result[:3]) for name in ("lut", "ff")]
    cells.append(" / ".join(f"{x.clock_mhz:.0f}" for x in result[:3]))
    needed = case.rate * result.cycles / 1e6
    return f"| {case.name} | {case.device} | {' | '.join(cells)} | {needed:.0f} |"


def main() -> int:
    warnings.simplefilter("ignore")
    faults = []
    with ThreadPoolExecutor(cores()) as pool:
        for case, result in zip(CASES, pool.map(measure, CASES), strict=True):
            print(row(case, result), flush=True)
            faults += misses(case, result)
    print("\n".join(faults))
    return len(faults)


if __name__ == "__main__":
    sys.exit(main())
