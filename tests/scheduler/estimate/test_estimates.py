import re
import runpy
from dataclasses import replace
from pathlib import Path

import pytest

import rlsflow as rf
from support.designs import graph_of

ROOT = Path(__file__).parents[3]
DESIGNS = runpy.run_path(str(ROOT / "benchmarks" / "synthesis.py"))["DESIGNS"]


@pytest.mark.filterwarnings("ignore::rlsflow.RlsflowWarning")
@pytest.mark.parametrize("case", DESIGNS, ids=lambda case: case.name)
def test_the_estimates_are_those_that_were_checked_by_synthesis(case):
    """The manual sets estimates beside synthesis. They must be the ones that users get."""
    manual = (ROOT / "docs" / "estimates.md").read_text("utf-8")
    row = re.search(rf"^\| {re.escape(case.name)} \|(.*)", manual, re.M)[1].replace(",", "")
    hardware = replace(case.hardware, device="lfe5u-85f", units=case.hardware.limits)
    found = rf.estimate(case.design, hardware, real=case.real)
    figures = [*(found.resources[x] for x in ("lut", "ff", "dsp")), round(found.clock_mhz)]
    printed = [int(x) for x in re.findall(r"(\d+) /", row)]  # rounded once, not block by block
    assert figures[: 3 + case.route] == pytest.approx(printed, rel=0.002)
    assert found.samples_per_second == pytest.approx(
        found.clock_mhz * 1e6 / found.cycles_per_sample
    )


def test_the_operations_of_a_sum_of_products():
    found = rf.estimate(graph_of(rf.dot, rf.Complex[5], rf.Complex[5])).operations
    assert (found["M"], found["A"]) == (4 * 5, 2 * 5 + 2 * 4)


def test_the_choice_of_units_is_the_best_of_those_explored():
    lattice = rf.blocks.MultichannelLattice((6, 3, 2))
    hardware = rf.Hardware(number=rf.Fixed(16, 5), rotator="cordic", device="lfe5u-85f")
    points = rf.explore(lattice, hardware).points
    slowest = rf.estimate(lattice, replace(hardware, rate=1e3))
    assert slowest.resources == min(points, key=lambda x: x.area).resources

    def fastest(lut):
        device = rf.Device("made", "ecp5", lut, 10**6, 1000)
        return rf.estimate(lattice, replace(hardware, device=device)).resources["lut"]

    most = fastest(10**6)
    assert fastest(int(most / 0.79)) == most > fastest(int(most / 0.81))  # a fifth is left free
