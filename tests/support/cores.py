"""Designs and tools for the tests of AXI cores."""

import re
import subprocess

import rlsflow as rf
from support import require


def mixer():
    """A graph with no feedback, so it takes a sample in every cycle."""
    graph = rf.Graph("mixer")
    x, gain = graph.input("x", rf.Complex[2]), graph.input("gain", rf.Complex)
    graph.output("y", gain * rf.blocks.Delay()(x[0]) + x[1])
    graph.output("is_up", x[0].real > 0)
    return graph


def macros_of(rtl):
    """The values of the macros in a core's header, as a C compiler sees them."""
    require("g++")
    header, prefix = rtl.folder / f"{rtl.module}.h", f"{rtl.module.upper()}_"
    strict = ["-x", "c", "-std=c89", "-Wall", "-Wextra", "-Werror", "-pedantic-errors"]
    done = subprocess.run(["g++", *strict, "-E", "-dM", header], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, ""), done.stderr
    found = re.findall(rf"^#define {prefix}(\w+) \(?(-?\w+?)u?\)?$", done.stdout, re.MULTILINE)
    return {name: int(value, 0) for name, value in found}
