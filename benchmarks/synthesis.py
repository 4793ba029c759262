"""Measuring designs with Yosys and nextpnr, and the files in `measured/` that keep the results.

Each line of such a file is a `Record`: a design's `spec`, a digest of its `verilog`, and what was
`found`. Results are also cached by the Verilog that they came from.
"""

import hashlib
import json
import os
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from draws import Spec, arguments

import rlsflow as rf
from rlsflow.export.synthesis import Synthesis, synthesise
from rlsflow.graphs.storage import write_text

Record = dict[str, Any]
HERE = Path(__file__).parent
CACHE = Path(os.environ.get("RLSFLOW_SYNTHESIS_CACHE", HERE / ".synthesis"))
DATA = HERE.parent / "hwmodels" / "data"


def digest(source: Path) -> str:
    return hashlib.sha256(source.read_bytes()).hexdigest()[:16]


def synthesised(source: Path, module: str, device: rf.Device) -> Synthesis:
    """It is routed too, if there is a tool for that."""
    stored = CACHE / f"{device.name}-{digest(source)}.json"
    if not stored.exists():
        CACHE.mkdir(exist_ok=True)
        write_text(stored, json.dumps(synthesise(source, module, device, device.family != "xc7")))
    return Synthesis(*json.loads(stored.read_text()))


def figures(result: Synthesis) -> dict[str, float]:
    return result.resources | ({"clock": round(result.clock_mhz, 2)} if result.clock_mhz else {})


def measured(spec: Spec, before: Record | None = None) -> Record:
    """The record from `before` stands, unless the design's Verilog has changed."""
    given = arguments(spec)
    with tempfile.TemporaryDirectory() as folder:
        rtl = rf.verilog(folder=folder, samples=1, **given)
        if before and before["verilog"] == digest(rtl.source):
            return before
        found = synthesised(rtl.source, rtl.module, given["hardware"].target)
        return {"spec": spec, "verilog": digest(rtl.source), "found": figures(found)}


def read(name: str) -> list[Record]:
    lines = (HERE / "measured" / f"{name}.jsonl").read_text().splitlines()
    return [json.loads(x) for x in lines]


def write(name: str, records: Iterable[Record]) -> None:
    write_text(HERE / "measured" / f"{name}.jsonl", "".join(f"{json.dumps(x)}\n" for x in records))
