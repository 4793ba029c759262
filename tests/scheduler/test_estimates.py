"""The manual sets estimates beside synthesis. Those estimates must be the ones that users get."""

import re
import runpy
from dataclasses import replace
from pathlib import Path

import pytest

import rlsflow as rf

ROOT = Path(__file__).parents[2]
DESIGNS = runpy.run_path(str(ROOT / "benchmarks" / "synthesis.py"))["DESIGNS"]


@pytest.mark.filterwarnings("ignore::rlsflow.RlsflowWarning")
@pytest.mark.parametrize("case", DESIGNS, ids=lambda case: case.name)
def test_the_estimates_are_those_that_were_checked_by_synthesis(case):
    manual = (ROOT / "docs" / "verilog.md").read_text("utf-8")
    row = re.search(rf"^\| {re.escape(case.name)} \|(.*)", manual, re.M)[1].replace(",", "")
    hardware = replace(case.hardware, device="lfe5u-85f", units=case.hardware.limits)
    found = rf.estimate(case.design, hardware, real=case.real)
    figures = [*(found.resources[x] for x in ("lut", "ff", "dsp")), round(found.clock_mhz)]
    printed = [int(x) for x in re.findall(r"(\d+) /", row)]  # rounded once, not block by block
    assert figures[: 3 + case.route] == pytest.approx(printed, rel=0.002)
    assert found.samples_per_second == pytest.approx(
        found.clock_mhz * 1e6 / found.cycles_per_sample
    )
