"""Test the model of size and clock on designs that it has never seen.

    python benchmarks/blind.py [SEED]

Take a new seed after every change to the model. It draws the designs, notes their estimates, and
only then measures them, in about ten minutes on two cores. It rewrites
measured/blind.jsonl, and what estimates quote of it, in hwmodels/data/checked.json. It needs the
synth extra, Icarus or Verilator, and an editable install. With no seed it only prints the tables.
"""

import json
import sys
import tempfile
import warnings
from collections import defaultdict
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from statistics import median
from typing import Any

from draws import Spec, arguments, draw, is_pipelined, priced
from synthesis import DATA, Record, measured, read, write
from user_blocks import USER_BLOCKS

import rlsflow as rf
from rlsflow.graphs.storage import write_text
from rlsflow.hwmodels.devices import as_device
from rlsflow.scheduler.engines.native.compiled import cores
from rlsflow.scheduler.estimate.calibration import traits

_ROUTED, _SERIES_7, _ULTRASCALE = ("lfe5u-25f", "ice40up5k"), ("xc7a35t",), ("xczu3eg",)
DRAWS = {
    (_ROUTED, "filters"): 24,
    (_SERIES_7, "filters"): 8,
    (_ROUTED, "users"): 12,
    (_SERIES_7, "users"): 4,
    (_ROUTED, "cores"): 4,
    (("lfe5u-85f",), "pipelined"): 6,
    (_ULTRASCALE, "filters"): 6,
    (_ULTRASCALE, "users"): 2,
    (_ULTRASCALE, "pipelined"): 4,
}
FIGURES = ("lut", "ff", "dsp", "ram", "clock", "cycles")
_FAMILIES = {"ecp5": "ECP5", "ice40": "iCE40", "xc7": "7-series", "xcup": "UltraScale+"}
_SAMPLES = 3  # for the bench of the plain design, which counts their cycles


def estimated(spec: Spec) -> dict[str, float]:
    schedule, found = priced(spec)
    periods = _SAMPLES * spec.get("streams", 1) - 1
    cycles = periods * schedule.cycles_per_sample + schedule.latency_cycles + 1
    return found.resources | {"clock": round(found.clock_mhz, 2), "cycles": cycles}


def tested(spec: Spec, estimate: dict[str, float]) -> Record:
    with tempfile.TemporaryDirectory() as folder:
        verdict = rf.verilog(folder=folder, samples=_SAMPLES, **arguments(spec)).check()
    record = measured(spec)
    record["found"]["cycles"] = verdict.cycles or 0
    print(row(record := record | {"estimate": estimate}), file=sys.stderr, flush=True)
    return record


def family_of(record: Record) -> str:
    return as_device(record["spec"]["device"]).family


def errors(records: Sequence[Record]) -> dict[str, list[float]]:
    """For each figure that was measured, the median and the worst size of its relative error."""
    found = defaultdict(list)
    for record in records:
        for name, result in record["found"].items():
            found[name].append(abs(record["estimate"][name] - result) / max(result, 1))
    return {name: [round(median(x), 4), round(max(x), 4)] for name, x in found.items()}


def checked(blind: Sequence[Record], fitted: Sequence[Record]) -> dict[str, Any]:
    """By family: the errors on the blind designs, and the range of each trait over all measured."""
    entries: dict[str, Any] = {}
    for family in dict.fromkeys(map(family_of, blind)):
        own = [x for x in blind if family_of(x) == family]
        entries[family] = {"designs": len(own), "errors": errors(own), "ram": {}, "registers": {}}
    for record in (*blind, *fitted):
        ranges = entries[family_of(record)][record["spec"]["memory"]]
        for name, x in traits(*priced(record["spec"])).items():
            least, most = ranges.get(name, (x, x))
            ranges[name] = min(least, x), max(most, x)
    return entries


def row(record: Record) -> str:
    spec, estimate, found = record["spec"], record["estimate"], record["found"]
    orders = ",".join(map(str, spec["parameters"]["orders"]))
    name = f"{'real' if spec['real'] else 'complex'} {spec['filter']} {orders}"
    name += ", pipelined" if "pipelined" in spec["parameters"] else ""
    name += f", delay {spec['parameters']['delay']}" if "delay" in spec["parameters"] else ""
    name += ", AXI" if "interface" in spec else ""
    cells = [f"{name}, {spec['number'][0]} bits", spec["device"], spec["memory"]]
    cells += [f"{estimate[x]:,.0f} / {found[x]:,.0f}" if x in found else "" for x in FIGURES[:5]]
    return f"| {' | '.join(cells)} |"


def summary(records: Sequence[Record]) -> Iterator[str]:
    """The rows of the table of errors."""
    routed = [x for x in records if "clock" in x["found"]]
    groups = {
        "ECP5 and iCE40": routed,
        **{name: [x for x in records if family_of(x) == y] for y, name in _FAMILIES.items()},
        "Of all, library filters": [x for x in records if x["spec"]["filter"] not in USER_BLOCKS],
        "Of all, users' blocks": [x for x in records if x["spec"]["filter"] in USER_BLOCKS],
        "Of all, pipelined forms": [x for x in records if is_pipelined(x["spec"])],
    }
    for name, own in groups.items():
        found = errors(own)
        texts = {k: "{:.1%}; {:.1%}".format(*x) if x[1] else "exact" for k, x in found.items()}
        yield f"| {name} | {len(own)} | {' | '.join(texts.get(x, 'not timed') for x in FIGURES)} |"


def main(seed: int | None = None) -> None:
    warnings.simplefilter("ignore")
    if seed is not None:
        specs = [x for what, n in DRAWS.items() for x in islice(draw(seed, *what), n)]
        estimates = [estimated(x) for x in specs]
        with ThreadPoolExecutor(cores()) as pool:
            write("blind", [{"seed": seed, **x} for x in pool.map(tested, specs, estimates)])
        entries = checked(read("blind"), read("fitted"))
        write_text(DATA / "checked.json", json.dumps(entries, indent=1) + "\n")
    print(*summary(read("blind")), "", *map(row, read("blind")), sep="\n")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
