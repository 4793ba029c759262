"""Measuring designs with Yosys and nextpnr, and the files in `measured/` that keep the results.

Each line of such a file is a `Record`: a design's `spec`, a digest of the structure of its
`verilog`, and what was `found`. Results are also cached by that digest.
"""

import hashlib
import json
import os
import re
import tempfile
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import Any

from draws import Spec, exported

import rlsflow as rf
from rlsflow.export.synthesis import Synthesis, synthesise
from rlsflow.graphs.identifiers import Identifiers
from rlsflow.graphs.storage import write_text
from rlsflow.hwmodels.devices import families

Record = dict[str, Any]
HERE = Path(__file__).parent
CACHE = Path(os.environ.get("RLSFLOW_SYNTHESIS_CACHE", HERE / ".synthesis"))
DATA = HERE.parent / "hwmodels" / "data"


def digest(source: Path) -> str:
    """Equal for two files that differ only in their names, comments, layout and lint waivers.

    Each name is replaced by its number within its module, and each pin is known by its place.
    """
    text = re.sub(r"//.*|`ifdef VERILATOR[^`]*`endif|(?<=[\s(])\.\w+(?=\()", "", source.read_text())
    modules = {x: i for i, x in enumerate(re.findall(r"\bmodule (\w+)", text))}
    tokens, names = [], dict[str, int]()
    for token in re.findall(r"\(\*.*?\*\)|[\w$`'][\w']*|\S", text, re.DOTALL):
        names = {} if token == "module" else names
        if token in modules:
            token = f"module {modules[token]}"
        elif token[0].isalpha() and _is_name(token):
            token = f"name {names.setdefault(token, len(names))}"
        tokens.append(" ".join(token.split()))
    return hashlib.sha256("\n".join(tokens).encode()).hexdigest()[:16]


@cache
def _is_name(token: str) -> bool:
    """Whether it is no keyword."""
    return Identifiers().claim(token) != f"{token}_2"


def synthesised(source: Path, module: str, device: rf.Device, seed: int = 1) -> Synthesis:
    """It is routed too, if there is a tool for that, with this seed for the placer."""
    stored = CACHE / f"{device.name}-{digest(source)}{f'-{seed}' if seed > 1 else ''}.json"
    if not stored.exists():
        CACHE.mkdir(exist_ok=True)
        is_routed = families()[device.family].is_timed
        write_text(stored, json.dumps(synthesise(source, module, device, is_routed, seed)))
    return Synthesis(*json.loads(stored.read_text()))


def figures(result: Synthesis) -> dict[str, float]:
    return result.resources | ({"clock": round(result.clock_mhz, 2)} if result.clock_mhz else {})


def measured(spec: Spec, before: Record | None = None) -> Record:
    """The record from `before` stands, unless the design's Verilog has changed."""
    with tempfile.TemporaryDirectory() as folder:
        rtl = exported(spec, folder)
        if before and before["verilog"] == digest(rtl.source):
            return before
        found = synthesised(rtl.source, rtl.module, rtl.schedule.problem.hardware.target)
        return {"spec": spec, "verilog": digest(rtl.source), "found": figures(found)}


def read(name: str) -> list[Record]:
    lines = (HERE / "measured" / f"{name}.jsonl").read_text().splitlines()
    return [json.loads(x) for x in lines]


def write(name: str, records: Iterable[Record]) -> None:
    write_text(HERE / "measured" / f"{name}.jsonl", "".join(f"{json.dumps(x)}\n" for x in records))
