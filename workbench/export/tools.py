"""Running outside tools, and a test bench in Icarus or Verilator."""

from __future__ import annotations

import re
import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from rlsflow.graphs.errors import ToolError
from rlsflow.graphs.limits import one_of


class Check(NamedTuple):
    """The verdict of a test bench.

    Attributes:
        passed: Whether every output had the right bits in the right cycle.
        cycles: The cycles that its round at full rate took, or None if it failed.
        message: What the bench printed.
    """

    passed: bool
    cycles: int | None
    message: str


def run_tool(what: str, command: Sequence[str | Path], folder: Path | str) -> str:
    """All that a command printed. It is an error if it fails, unless it is a bench that says so."""
    done = subprocess.run(
        command,
        cwd=folder,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        errors="replace",
    )
    said = done.stdout + done.stderr
    if done.returncode and not re.search("^FAIL round", said, re.MULTILINE):
        raise ToolError("\n".join([f"{what} failed:", *said.strip().splitlines()[-12:]]))
    return said


def simulate_bench(
    folder: Path, name: str, bench: str, simulator: str | None, is_long: bool = False
) -> Check:
    programs = {"icarus": "iverilog", "verilator": "verilator"}
    wanted = [one_of(simulator, "simulator", tuple(programs))] if simulator else list(programs)
    found = [x for x in wanted[:: -1 if is_long else 1] if shutil.which(programs[x])]
    if not found:
        raise ToolError(f"the check needs {' or '.join(programs[x] for x in wanted)} on the PATH")
    sources = [f"{bench}.v", f"{name}.v"]
    with tempfile.TemporaryDirectory() as work:
        for source in sources:
            shutil.copy(folder / source, work)
        if found[0] == "icarus":
            run_tool("iverilog", ["iverilog", "-g2005", "-o", "bench", *sources], work)
            said = run_tool("vvp", ["vvp", "-n", Path(work, "bench")], folder)
        else:
            build = ["verilator", "--binary", "-j", "0", "--top-module", bench, "-o", "bench"]
            # Its makefile refuses a folder with a space in its path, though it needs no full path.
            run_tool("verilator", [*build, "-MAKEFLAGS", "CURDIR=.", *sources], work)
            said = run_tool("the bench", [Path(work, "obj_dir", "bench")], folder)
    passed = re.search(r"^PASS \d+ samples in (\d+) cycles", said, re.MULTILINE)
    verdict = [x for x in said.splitlines() if x.startswith(("PASS", "FAIL", "got"))]
    return Check(bool(passed), int(passed[1]) if passed else None, "; ".join(verdict[::-1]) or said)
