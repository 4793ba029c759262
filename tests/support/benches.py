"""The checks that all exported Verilog must pass."""

import subprocess

from support import require


def assert_sound(rtl, figures, samples, simulator="icarus"):
    """Its bench passes in the cycles that were estimated, and Verilator finds nothing to lint."""
    require("iverilog")
    verdict = rtl.check(simulator)
    assert verdict.passed, verdict.message
    steps = samples * figures.streams - 1
    assert verdict.cycles == steps * figures.cycles_per_sample + figures.latency_cycles + 1
    assert_clean(rtl)


def assert_clean(rtl):
    require("verilator")
    command = ["verilator", "--lint-only", "-Wall", rtl.source.name]
    lint = subprocess.run(command, cwd=rtl.folder, capture_output=True, text=True)
    assert (lint.returncode, lint.stderr) == (0, ""), lint.stderr
