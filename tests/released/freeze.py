"""Writes the files of a release. With that release installed, run from tests/:

    python -m released.freeze COMMIT

What it has written is never changed again.
"""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np

import rlsflow as rf
from support import signals
from support.designs import UserLms, small_filters
from support.surface import surface

FIXED = rf.Fixed(16, 5)
DEVICE = {"name": "mine", "family": "ecp5", "lut": 30000, "ff": 31000, "dsp": 40, "source": "made"}


def stimulus(samples, channels):
    return {port: np.round(32 * x) / 64 for port, x in signals(0, samples, channels).items()}


def design():
    """A library block, a user's block and a scan."""
    g = rf.Graph("released")
    u, d = g.input("u", rf.Complex[1]), g.input("d", rf.Complex)
    first = rf.blocks.QrRls(poles=[0.5, 0.25j], name="first")(u, d)
    g.output("error", UserLms(2, name="second")(u[0], first.prior_error).error)
    return g


def returned(folder):
    """One of each kind of object that the public functions give back."""
    lms, data = rf.blocks.Lms(2), stimulus(60, 1)
    hardware = rf.Hardware(number=FIXED, device="lfe5u-25f")
    rf.record(Path(folder, "record"), lms, data)
    found = rf.sweep(rf.blocks.Lms((1, 1, 1)), "ar", runs=2)
    front = rf.explore(lms, hardware)
    return {
        "simulate()": rf.simulate(lms, data),
        "simulate(hardware)": rf.simulate(lms, data, hardware=hardware),
        "schedule()": rf.schedule(lms),
        "estimate()": rf.estimate(lms),
        "explore()": front,
        "explore().points[0]": front.points[0],
        "size()": rf.size(lms, data),
        "sweep()": found,
        "sweep()[name]": found.findings[0],
        "regress()[0]": rf.regress(folder)[0],
        "verilog()": rf.verilog(lms, hardware, Path(folder, "rtl"), samples=2),
        "draw()": rf.draw(lms),
    }


def contents(folder):
    """What the stored files hold, as the installed rlsflow reads them."""
    graph, (formats, rotator) = (
        rf.load(folder / "graph.json"),
        rf.load_formats(folder / "formats.json"),
    )
    how = {"number": formats, "rotator": rotator, "engine": "interpreter"}
    error = rf.simulate(graph, stimulus(12, 1), **how)["error"]
    found = rf.load_sweep(folder / "sweep.json")
    device = rf.Hardware(number=FIXED, device=folder / "device.json").device
    return {
        "probes": {path: str(type) for path, type in graph.probes().items()},
        "error": error.view(float).tolist(),
        "formats": {path: list(x.fields) for path, x in formats.by_path.items()},
        "default format": list(formats.default.fields),
        "rotator": [rotator.name, rotator.steps, rotator.guard_bits],
        "sweep": [found.scenario, found.seed, found.steady],
        "findings": {name: [x.errors, x.curve, x.overflows] for name, x in found.items()},
        "device": {name: getattr(device, name) for name in DEVICE},
    }


def write_lines(path, entries):
    lines = (f" {json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    folder = Path(__file__).parent / sys.argv[1]
    folder.mkdir()
    rf.save(design(), folder / "graph.json")
    rf.size(design(), stimulus(900, 1), 0.1, rotator=rf.Cordic(12, 1)).save(folder / "formats.json")
    short = rf.Scenario("short", lambda rng: stimulus(int(rng.integers(8, 9)), 1), 4)
    rf.sweep(rf.blocks.Lms(2), short, numbers=[None, FIXED], runs=2).save(folder / "sweep.json")
    write_lines(folder / "device.json", {"format": "rlsflow device", "version": 1, **DEVICE})
    hardware = rf.Hardware(number=FIXED, units={"R": 2, "M": 2}, device=folder / "device.json")
    for name in ("lattice", "ftf", "fast-array"):
        block = small_filters()[name]
        rf.record(folder / name, block, stimulus(12, block.channels), hardware)
    write_lines(folder / "contents.json", contents(folder))
    with tempfile.TemporaryDirectory() as scratch:
        write_lines(folder / "surface.json", surface(returned(scratch)))
