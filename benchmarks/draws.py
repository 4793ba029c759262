"""Designs drawn at random from a seed, on which the estimates are fitted and tested.

A design is a `Spec`: plain data, from which it can be built again. One that is asked for by its
rate also holds the units that were chosen, so it stays the same circuit when the model changes.
"""

import math
import random
import tempfile
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields
from itertools import cycle, product
from typing import Any

import numpy as np
from user_blocks import USER_BLOCKS

import rlsflow as rf
from rlsflow.blocks.catalogue import FILTERS
from rlsflow.export.verilog import Rtl
from rlsflow.scheduler.estimate.foldings import fits_easily
from rlsflow.scheduler.estimate.schedule import Footprint, Schedule, footprint

Spec = dict[str, Any]
# LUTs and flip-flops together: what is sure to fit the iCE40, or else routes in a few minutes.
_LARGEST = {"ecp5": 20_000, "ice40": 5_000, "xc7": 12_000, "xcup": 12_000}
_HIGHEST_ORDER = {  # in RAM, and in registers
    "fir": (1024, 48),
    "lms": (1024, 24),
    "nlms": (1024, 24),
    "lattice": (256, 8),
    "block-lattice": (128, 6),
    "feedback-lattice": (128, 6),
    "ftf": (256, 6),
    "fast-array": (128, 6),
    "rls": (24, 5),
    "qr-rls": (20, 6),
}
_LARGEST_SIZE = {  # likewise
    "warm-lms": (512, 16),
    "predistorter": (2048, 2048),
    "biquads": (24, 4),
    "echoes": (2048, 2048),
    "lock-in": (1500, 1500),
}
_HIGHEST_PIPELINED = {"lattice": 6, "qr-rls": 5, "lms": 40, "nlms": 24, "meter": 12}
SETS: dict[str, Mapping[str, object]] = {
    "filters": _HIGHEST_ORDER,
    "users": _LARGEST_SIZE,
    "cores": _HIGHEST_ORDER | _LARGEST_SIZE,
    "pipelined": _HIGHEST_PIPELINED,
}
"""What can be drawn: the library's filters, users' blocks, either as an AXI core, or the forms that
can take a sample every cycle."""
_KINDS = "GRCMDQ"
_SETTINGS = {x.name for x in fields(rf.Hardware)}
_TRIES = 3  # for a design within the bounds, before a filter gives up its turn


def low_pass(taps: int) -> rf.Block:
    return rf.blocks.Fir(0.23 * np.sinc(0.23 * (np.arange(taps) - taps // 2)) * np.hamming(taps))


def table(entries: int) -> rf.Graph:
    g, values = rf.Graph("table"), np.random.default_rng(entries).standard_normal(entries)
    g.output("y", g.input("x", rf.Real) + rf.lookup(values, rf.blocks.Counter(entries)()))
    return g


def turns(count: int) -> rf.Graph:
    g = rf.Graph("turns")
    z = g.input("z", rf.Complex)
    for _ in range(count):
        z = z * rf.phasor(rf.angle(z))
    g.output("y", z)
    return g


def roots(count: int) -> rf.Graph:
    g = rf.Graph("roots")
    g.output("y", rf.sqrt(g.input("x", rf.Real[count])))
    return g


# Only the FIR is drawn. A few of the others are fitted, for operations that are rare in filters.
_OTHERS = {"fir": low_pass, "table": table, "turns": turns, "roots": roots}


def arguments(spec: Spec) -> dict[str, Any]:
    """What `rf.estimate`, `rf.schedule` and `rf.verilog` take to build a design."""
    name, parameters = spec["filter"], dict(spec["parameters"])
    if "pole" in parameters:
        parameters["poles"] = [parameters.pop("pole")] * parameters.pop("orders")[0]
    settings = {key: x for key, x in spec.items() if key in _SETTINGS}
    settings["number"] = rf.Fixed(*spec["number"])
    if name in USER_BLOCKS:
        design = USER_BLOCKS[name](*parameters["orders"], parameters["seed"])
    else:
        build = FILTERS.get(name)
        design = build(**parameters) if build else _OTHERS[name](*parameters["orders"])
    if name == "predistorter":
        bits = parameters["orders"][0].bit_length() + 1
        settings["number"] = rf.Formats(settings["number"], {"index": rf.Fixed(bits + 2, bits)})
    if "units" in settings:
        settings.pop("rate", None)
    hardware = rf.Hardware(**settings)
    controls = spec.get("controls", ())
    return {"design": design, "hardware": hardware, "real": spec["real"], "controls": controls}


def is_pipelined(spec: Spec) -> bool:
    return spec["filter"] == "meter" or not {"pipelined", "delay"}.isdisjoint(spec["parameters"])


def exported(spec: Spec, folder: str, samples: int = 1) -> Rtl:
    """Its Verilog."""
    interface = spec.get("interface", "plain")
    return rf.verilog(folder=folder, samples=samples, interface=interface, **arguments(spec))


def priced(spec: Spec) -> tuple[Schedule, Footprint]:
    """Its schedule and its estimate; for a core, with the buses."""
    with tempfile.TemporaryDirectory() as folder:
        rtl = exported(spec, folder) if "interface" in spec else None
    schedule = rtl.schedule if rtl else rf.schedule(**arguments(spec))
    return schedule, footprint(schedule, rtl and rtl._buses)


def draw(seed: int, devices: Sequence[str], kind: str = "filters") -> Iterator[Spec]:
    """Designs without end. The devices take turns, as do the two architectures and the filters."""
    rng = random.Random(seed)
    drawn = Counter[str]()
    for memory, device in cycle(product(("ram", "registers"), devices)):
        shuffled = rng.sample(list(SETS[kind]), len(SETS[kind]))
        for name in sorted(shuffled, key=drawn.__getitem__):  # the rarest that fits
            maker = _pipelined if kind == "pipelined" else _ordinary
            tries = (maker(rng, name, device, memory) for _ in range(_TRIES))
            if spec := next(filter(None, tries), None):
                drawn[name] += 1
                yield spec | ({"interface": "axi"} if kind == "cores" else {})
                break


def _between(rng: random.Random, least: float, most: float) -> float:
    """Evenly spread on a logarithmic scale."""
    return math.exp(rng.uniform(math.log(least), math.log(most)))


def _parameters(rng: random.Random, name: str, memory: str) -> dict[str, Any]:
    highest = (_HIGHEST_ORDER | _LARGEST_SIZE)[name][memory == "registers"]
    if name in USER_BLOCKS:
        return {
            "orders": [round(_between(rng, max(highest / 64, 2), highest))],
            "seed": rng.randrange(1000),
        }
    order = round(_between(rng, 4 if memory == "ram" else 2, highest))
    parameters: dict[str, Any] = {"orders": [order]}
    if name in ("lms", "nlms"):
        parameters["step"] = rng.choice([0.03, 0.125, 0.3])
    elif name != "fir":
        parameters |= {"forgetting": rng.choice([0.98, 0.99]), "delta": rng.choice([0.05, 0.25])}
    if name in ("ftf", "fast-array"):
        parameters["backup"] = rng.random() < 0.3
    elif name != "fir" and rng.random() < 0.25:
        parameters["orders"] = [order - order // 3, max(order // 3, 1)]
    has_poles = name != "fir" and "lattice" not in name and len(parameters["orders"]) == 1
    if has_poles and order <= 64 and rng.random() < 0.2:
        parameters["pole"] = 0.6
    return parameters


def _spec(rng: random.Random, name: str, device: str, memory: str) -> Spec:
    words = [10, 12, 12, 14, 16, 16, 16, 18, 18, 20, 24, 28, 32]
    word = rng.choice(words[:-3] if device == "ice40up5k" else words)
    spec: Spec = {
        "filter": name,
        "parameters": _parameters(rng, name, memory),
        "real": rng.random() < 0.65,
        "number": [word, rng.randint(3, max(word // 3, 3))],
        "device": device,
        "memory": memory,
    }
    if name in ("lattice", "block-lattice", "qr-rls"):
        spec["rotator"] = rng.choice(["cordic", "cordic", "exact", "newton"])
    if name in FILTERS and rng.random() < 0.25:
        ports = [x for x in FILTERS[name].input_ports if x not in ("u", "d")]
        spec["controls"] = sorted(rng.sample(ports, rng.randint(1, len(ports))))
    rare = {"streams": rng.randint(2, 4), "steps_per_register": 2, "constant_multipliers": "logic"}
    spec |= {key: x for key, x in rare.items() if rng.random() < 0.13}
    if memory == "registers" and rng.random() < 0.35:
        spec["iterative"] = True
    return spec


def _ordinary(rng: random.Random, name: str, device: str, memory: str) -> Spec | None:
    return _folded(rng, _spec(rng, name, device, memory))


def _pipelined(rng: random.Random, name: str, device: str, memory: str) -> Spec | None:
    """Most are fully parallel. The others are folded, as any design."""
    order = round(_between(rng, 2, _HIGHEST_PIPELINED[name]))
    parameters: dict[str, Any] = {"orders": [order]}
    if name in USER_BLOCKS:
        parameters["seed"] = rng.randrange(1000)
    elif name in ("lms", "nlms"):
        parameters |= {"step": rng.choice([0.03, 2**-5]), "delay": rng.randint(6, 24)}
    else:
        forgetting = 0.99 if rng.random() < 0.15 else 1 - 2 ** -rng.randint(5, 10)
        parameters |= {"forgetting": forgetting, "delta": 0.25, "pipelined": True}
    if name in FILTERS and rng.random() < 0.25:
        parameters["orders"] = [order - order // 3, max(order // 3, 1)]
    word = rng.choice([12, 14, 14, 16, 16, 16, 18, 20])
    spec: Spec = {"filter": name, "parameters": parameters, "real": rng.random() < 0.65}
    spec |= {"number": [word, rng.randint(3, 5)], "device": device, "memory": memory}
    if rng.random() < 0.2:
        return _folded(rng, spec)
    spec |= {"memory": "registers", "units": {}}
    if rng.random() < 0.15:
        spec["interface"] = "axi"
    return spec if _built(spec) else None


def _folded(rng: random.Random, spec: Spec) -> Spec | None:
    """The design for a rate near that of its fewest units, or fully parallel, or on given units."""
    fewest = dict.fromkeys(_KINDS, 1)
    if spec["filter"] == "fast-array":  # it has circular and hyperbolic rotations
        fewest |= {"G": 2, "R": 2}
    if not (smallest := _built(spec | {"units": fewest})):
        return None
    in_ram, rate = spec["memory"] == "ram", footprint(smallest).samples_per_second
    if rng.random() < (0.7 if in_ram else 0.4):
        spec = spec | {"rate": float(f"{rate * _between(rng, 0.3, 4):.2g}")}
    elif not in_ram and rng.random() < 0.3:
        spec = spec | {"units": {}}
    else:
        spec = spec | {"units": {kind: rng.randint(n, 3) for kind, n in fewest.items()}}
    if not (schedule := _built(spec)):
        return None
    chosen = schedule.problem.hardware
    iterative = chosen.iterative is True or list(chosen.iterative or ())
    return spec | {"units": dict(chosen.limits)} | ({"iterative": iterative} if iterative else {})


def _built(spec: Spec) -> Schedule | None:
    """None if it cannot be built, or is too large."""
    try:
        schedule = rf.schedule(**arguments(spec))
    except rf.RlsflowError:
        return None
    size, family = footprint(schedule), schedule.problem.hardware.target.family
    cells = size.resources["lut"] + size.resources["ff"]
    return schedule if fits_easily(size) and cells <= _LARGEST[family] else None
