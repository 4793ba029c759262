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
from support.designs import UserLms, UserSignLms, small_filters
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


def operated():
    """What graph files hold from version 2 on: controls on states, tables and angles."""
    g, inner = rf.Graph("operated"), design()
    u, d = g.input("u", rf.Complex[1]), g.input("d", rf.Complex)
    turned = u * rf.phasor(rf.lookup([0.5, -1, 2], rf.blocks.Counter(3)().count))
    with rf.controlled(enable=rf.angle(d) < 2, reset=rf.floor(4 * d.real) > 0.5):
        g.output("error", inner(turned, d).error)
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
    stated = sorted(json.loads((folder / "device.json").read_text()).keys() - {"format", "version"})
    later = {}  # the first release had no controls and no saved states
    if (folder / "state.npz").exists():
        run = rf.simulate(rf.load(folder / "operated.json"), stimulus(24, 1), number=FIXED)
        later = {"operated": run["error"].view(float).tolist(), "continued": continued(folder)}
    return {
        **later,
        "probes": {path: str(type) for path, type in graph.probes().items()},
        "error": error.view(float).tolist(),
        "formats": {path: list(x.fields) for path, x in formats.by_path.items()},
        "default format": list(formats.default.fields),
        "rotator": [rotator.name, rotator.steps, rotator.guard_bits],
        "sweep": [found.scenario, found.seed, found.steady],
        "findings": {name: [x.errors, x.curve, x.overflows] for name, x in found.items()},
        "device": {name: getattr(device, name) for name in stated},
    }


def stream():
    """A simulator whose state holds numbers and rotations, and its first and second chunks."""
    lattice, data = small_filters()["lattice"], stimulus(16, 2)
    made = rf.Simulator(lattice, number=FIXED, rotator=rf.Cordic(12, 1))
    return made, *({port: x[part] for port, x in data.items()} for part in (slice(9), slice(9, 16)))


def continued(folder):
    """The second chunk's errors, from the stored state."""
    resumed, _, second = stream()
    with np.load(folder / "state.npz") as state:
        resumed.set_state(state)
    return resumed.run(second)["prior_error"].view(float).tolist()


def write_users_records(folder):
    """Records of a user's own designs, in which the choice of units is left to rlsflow."""
    data = {port: x.real.ravel() for port, x in stimulus(24, 1).items()}
    for name, rate in (("fastest", None), ("at-a-rate", 1e6)):
        hardware = rf.Hardware(number=rf.Fixed(20, 5), device="lfe5u-45f", rate=rate)
        rf.record(folder / f"sign-lms-{name}", UserSignLms(4), data, hardware)
    rf.record(folder / "graph-float", design(), stimulus(12, 1))


def write_lines(path, entries):
    lines = (f" {json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    folder = Path(__file__).parent / sys.argv[1]
    folder.mkdir()
    rf.save(design(), folder / "graph.json")
    rf.save(operated(), folder / "operated.json")
    rf.size(design(), stimulus(900, 1), 0.1, rotator=rf.Cordic(12, 1)).save(folder / "formats.json")
    short = rf.Scenario("short", lambda rng: stimulus(int(rng.integers(8, 9)), 1), 4)
    rf.sweep(rf.blocks.Lms(2), short, numbers=[None, FIXED], runs=2).save(folder / "sweep.json")
    device = {"format": "rlsflow device", "version": 2, **DEVICE, "ram": 24}
    write_lines(folder / "device.json", device)
    hardware = rf.Hardware(number=FIXED, units={"R": 2, "M": 2}, device=folder / "device.json")
    for name in ("lattice", "ftf", "fast-array"):
        block = small_filters()[name]
        rf.record(folder / name, block, stimulus(12, block.channels), hardware)
    write_users_records(folder)
    compact = rf.Hardware(number=FIXED, memory="ram", streams=2, device="ice40up5k", rate=1e4)
    runs = {port: x.real.reshape(2, 20) for port, x in stimulus(40, 1).items()}
    runs["adapt"] = runs["d"] > -0.25
    rf.record(folder / "compact", rf.blocks.Nlms(18), runs, compact, outputs=["prediction"])
    running, first, _ = stream()
    running.run(first)
    np.savez(folder / "state.npz", **running.get_state())
    write_lines(folder / "contents.json", contents(folder))
    with tempfile.TemporaryDirectory() as scratch:
        write_lines(folder / "surface.json", surface(returned(scratch)))
