"""The designs that the cost model is fitted to and judged on, and their synthesis, cached."""

import hashlib
import json
import os
import tempfile
from collections.abc import Callable
from dataclasses import replace
from functools import reduce
from pathlib import Path
from typing import NamedTuple

import rlsflow as rf
from rlsflow import blocks
from rlsflow.scheduler.estimate.resources import Footprint, footprint
from rlsflow.scheduler.rtl.synthesis import Synthesis, synthesise

CACHE = Path(os.environ.get("RLSFLOW_SYNTHESIS_CACHE", Path(__file__).parent / ".synthesis"))
FILE = Path(__file__).parents[1] / "hwmodels" / "data" / "families.json"
DEVICES = {"ecp5": "lfe5u-85f", "ice40": "ice40up5k", "xc7": "xc7a100t"}


class Case(NamedTuple):
    name: str
    design: rf.Graph | rf.Block
    hardware: rf.Hardware
    real: bool = False
    route: bool = False


def measure(case: Case, family: str) -> tuple[Footprint, Synthesis]:
    hardware = replace(case.hardware, device=DEVICES[family], units=case.hardware.limits)
    route = case.route and family == "ecp5"
    with tempfile.TemporaryDirectory() as folder:
        rtl = rf.verilog(case.design, hardware, folder, samples=1, real=case.real)
        return footprint(rtl.schedule), synthesised(rtl.source, rtl.module, hardware.target, route)


def synthesised(source: Path, module: str, device: rf.Device, route: bool) -> Synthesis:
    digest = hashlib.sha256(source.read_bytes()).hexdigest()[:16]
    stored = CACHE / f"{device.name}-{digest}{'-routed' * route}.json"
    if not stored.exists():
        CACHE.mkdir(exist_ok=True)
        stored.write_text(json.dumps(synthesise(source, module, device, route)))
    return Synthesis(*json.loads(stored.read_text()))


def summed_up(errors: list[float]) -> str:
    spread = f"{min(errors):+z.0%} to {max(errors):+z.0%}" if any(errors) else "exact"
    return f"{spread} on {len(errors)} designs"


def unit(function: Callable[..., object], *types: object) -> rf.Graph:
    """One operation between registers, so that all its paths are timed."""
    g = rf.Graph("unit")
    inputs = (blocks.Delay()(g.input(f"x{i}", type)).y for i, type in enumerate(types))
    g.output("y", function(*inputs))
    return g


def fixed(word: int, **settings: object) -> rf.Hardware:
    return rf.Hardware(number=rf.Fixed(word, 5), **settings)


def make(x: rf.Signal, y: rf.Signal) -> object:
    energy, rotation = rf.givens(x, y, 0.995)
    return [energy, rf.times_cosine(x, rotation)]


def make_and_apply(x: rf.Signal, y: rf.Signal, p: rf.Signal) -> object:
    return list(rf.rotate(p, y.conj(), rf.givens(x, y)[1], 0.995))


def in_a_row(count: int, step: Callable[..., rf.Signal]) -> Callable[..., object]:
    """`count` uses of one operation on a delay line: a unit with its multiplexers and registers."""

    def function(x: rf.Signal, y: rf.Signal) -> object:
        return reduce(step, blocks.TappedDelayLine(count)(x).taps, y)

    return function


def turn_many(x: rf.Signal, y: rf.Signal) -> object:
    taps = blocks.TappedDelayLine(48)(x).taps
    return rf.total(rf.rotate(taps[:24], taps[24:], rf.givens(x.real, y)[1], 0.99)[1])


R, C = rf.Real, rf.Complex
UNITS = [
    Case("add 16", unit(lambda a, b: a + b, C, C), fixed(16), route=True),
    Case("add 32", unit(lambda a, b: a - b, C, C), fixed(32), route=True),
    Case("compare, select", unit(lambda a, b, c: rf.select(a < b, c, a), R, R, C), fixed(24)),
    Case("multiply 16", unit(lambda a, b: a * b, C, C), fixed(16), route=True),
    Case("multiply 24", unit(lambda a, b: a * b, R, C), fixed(24), route=True),
    Case("constant", unit(lambda a: 0.607 * a, C), fixed(20, constant_multipliers="logic")),
    Case("divide 12", unit(lambda a, b: a / b, R, R), fixed(12)),
    Case("divide 20", unit(lambda a, b: a / b, R, R), fixed(20), route=True),
    Case("divide, iterative", unit(lambda a, b: a / b, R, R), fixed(16, iterative=True)),
    Case("root 18", unit(rf.sqrt, R), fixed(18), route=True),
    Case("exact G", unit(make, R, C), fixed(14)),
    Case("Newton G", unit(make, R, C), fixed(16, rotator="newton"), route=True),
    Case("CORDIC G 12", unit(make, R, C), fixed(12, rotator="cordic")),
    Case("CORDIC G 24", unit(make, R, R), fixed(24, rotator="cordic"), route=True),
    Case(
        "CORDIC G, by 2",
        unit(make, R, R),
        fixed(16, rotator="cordic", steps_per_register=2),
        route=True,
    ),
    Case(
        "CORDIC G, iterative",
        unit(make, R, C),
        fixed(16, rotator="cordic", iterative=True),
        route=True,
    ),
    Case("CORDIC G and R", unit(make_and_apply, R, C, C), fixed(16, rotator="cordic"), route=True),
    Case("A for 24", unit(in_a_row(24, lambda y, x: x - y), R, R), fixed(16, units={"A": 1})),
    Case("M for 6", unit(in_a_row(6, lambda y, x: x * y), R, R), fixed(16, units={"M": 1})),
    Case(
        "M for 40",
        unit(in_a_row(10, lambda y, x: x * y), C, C),
        fixed(16, units={"M": 1}),
        route=True,
    ),
    Case("R for 24", unit(turn_many, C, C), fixed(16, units={"R": 1}), route=True),
]

ONE_EACH = {"G": 1, "R": 1, "C": 1, "M": 1, "D": 1}
ADVISED = {"G": 3, "R": 4, "C": 1, "M": 1, "D": 1}
Lattice = blocks.MultichannelLattice
DESIGNS = [
    Case(
        "lattice 6,3,2, CORDIC, as advised",
        Lattice((6, 3, 2)),
        fixed(16, rotator="cordic", units=ADVISED),
        route=True,
    ),
    Case(
        "lattice 2,1, CORDIC, folded",
        Lattice((2, 1)),
        fixed(16, rotator="cordic", units=ONE_EACH),
        route=True,
    ),
    Case("real lattice 3, CORDIC, parallel", Lattice(3), fixed(14, rotator="cordic"), real=True),
    Case(
        "lattice 3,2, Newton, folded", Lattice((3, 2)), fixed(16, rotator="newton", units=ONE_EACH)
    ),
    Case("real QR-RLS 4, exact, folded", blocks.QrRls(4), fixed(18, units=ONE_EACH), True, True),
    Case(
        "real block lattice 2,2, iterative",
        blocks.BlockLattice((2, 2)),
        fixed(16, rotator="cordic", iterative=True, units={"G": 2, "R": 3}),
        real=True,
    ),
    Case(
        "real feedback lattice 3, folded",
        blocks.ErrorFeedbackLattice(3),
        fixed(16, units={"M": 2, "D": 1}),
        True,
        True,
    ),
    Case(
        "real FTF 4, no backup, folded",
        blocks.FastTransversal(4, delta=0.5, backup=False),
        fixed(16, units={"M": 3, "D": 1}),
        real=True,
    ),
    Case("LMS 4, parallel", blocks.Lms(4), fixed(12), route=True),
    Case("real NLMS 8, folded", blocks.Nlms(8), fixed(20, units={"M": 2}), True, True),
    Case("real RLS 3, folded", blocks.Rls(3, delta=0.5), fixed(18, units={"M": 4}), real=True),
    Case("QR-RLS 2, CORDIC, folded", blocks.QrRls(2), fixed(12, rotator="cordic", units=ONE_EACH)),
    Case(
        "real fast array 3, no backup, folded",
        blocks.FastArray(3, delta=0.5, backup=False),
        fixed(14, units={"M": 2, "R": 2}),
        real=True,
    ),
]
