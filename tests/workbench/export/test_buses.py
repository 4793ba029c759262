"""Cores under cocotbext-axi, with pauses on every channel, against the bit-true engine."""

import importlib
import json
import os
from pathlib import Path

import numpy as np
import pytest

import rlsflow as rf
from rlsflow import blocks
from support import require
from support.cores import macros_of, mixer

pytestmark = pytest.mark.filterwarnings("ignore::rlsflow.RlsflowWarning", "ignore:Python runners")
slow = pytest.mark.slow
Q = rf.Fixed(14, 4)
LMS_CONTROLS = {
    "adapt": lambda x: x > 0.2,
    "reset": lambda x: x < 0.15,
    "step_now": lambda x: x / 4,
}


def words(values):
    values = np.atleast_1d(values)
    return (
        np.array(values).view(float).tolist()
        if values.dtype.kind == "c"
        else (values * 1.0).tolist()
    )


def script(graph, hardware, controls, windows):
    """A run in parts of a few samples. Some are loud enough to overflow; others clear the flag.

    Each stream has a simulator of its own, so that a part can end in the middle of a turn.
    """
    rng, parts, count, seen = np.random.default_rng(0), [], 0, 0
    engines = [
        rf.Simulator(graph, number=hardware.number, rotator=hardware.rotator)
        for _ in range(hardware.streams)
    ]
    totals = [0] * len(engines)

    def drawn(type, reach):
        re, im = np.round(rng.uniform(-reach, reach, (2, type.size)) * 64) / 64
        values = re + 1j * im if type.is_complex else re
        return values if type.length else values[0]

    for number in range(12):
        is_loud = number in (6, 7)
        settings = {x: f(1 if is_loud else rng.integers(64) / 64) for x, f in controls.items()}
        length, reach = int(rng.integers(len(engines) + 1, 7)), 7.9 if is_loud else 0.25
        part = {"controls": {x.upper(): words(y) for x, y in settings.items()}}
        part |= {"inputs": [], "outputs": [], "frames": [(0, length // 2), (length // 2, length)]}
        for count in range(count + 1, count + length + 1):  # noqa: B020
            given = {x: drawn(y.type, reach) for x, y in graph.inputs.items() if x not in controls}
            stream = (count - 1) % len(engines)
            result = engines[stream].run({x: np.array([y]) for x, y in (given | settings).items()})
            totals[stream] = sum(result.overflows.values())
            part["inputs"].append({x.upper(): words(y) for x, y in given.items()})
            part["outputs"].append({x.upper(): words(y[0]) for x, y in result.items()})
        part["states"] = {
            stem: [words(x.get_state()[path]) for x in engines] for stem, path in windows.items()
        }
        part |= {"count": count, "is_checked": number % 3 != 0, "overflow": sum(totals) > seen}
        seen = sum(totals) if part["is_checked"] else seen
        parts.append(part)
    assert {x["overflow"] for x in parts if x["is_checked"]} == {False, True}
    return parts


def run_in_cocotb(rtl, parts, monkeypatch):
    require("iverilog")
    require("cocotb")
    if not (importlib.import_module("find_libpython").find_libpython() or os.environ.get("CI")):
        pytest.skip("cocotb needs a Python with a shared library")
    is_old = importlib.import_module("cocotb").__version__.startswith("1.")
    runners = importlib.import_module("cocotb.runner" if is_old else "cocotb_tools.runner")
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "support")
    path = rtl.folder / "script.json"
    path.write_text(json.dumps({"macros": macros_of(rtl), "parts": parts}))
    runner = runners.get_runner("icarus")
    common = {"hdl_toplevel": rtl.module, "build_dir": rtl.folder / "build"}
    runner.build(sources=[rtl.source], **common)
    results = runner.test("axi_master", extra_env={"CORE_SCRIPT": str(path)}, **common)
    assert runners.get_results(results) == (2, 0)


def bare(block, real, controls):
    graph, number = rf.Graph(block.instance_name), rf.Real if real else rf.Complex
    types = {"u": number[block.channels], "d": number}
    types |= {x: rf.Real if x.endswith("now") else rf.Bool for x in controls}
    ports = block(**{name: graph.input(name, type) for name, type in types.items()})
    graph.output("error", ports.prior_error)
    return graph


def case(name, block, real, controls, state=None, marks=(), **settings):
    """`state` is the path of the weights, and of the state that holds them."""
    windows = {f"{block.instance_name}/{x}": y for x, y in (state or {}).items()}
    windows = {
        x.upper().replace("/", "_"): f"{block.instance_name}/{y}" for x, y in windows.items()
    }
    hardware = rf.Hardware(**{"number": Q, **settings})
    return pytest.param(
        bare(block, real, controls), hardware, controls, windows, id=name, marks=marks
    )


W, RAM = {"weights": "update/w"}, {"memory": "ram", "iterative": True}
ADAPT = {"adapt": LMS_CONTROLS["adapt"]}
FORGETTING = {"forgetting_now": lambda x: 1 - x / 16, "reset": LMS_CONTROLS["reset"]}
CASES = [
    case("NLMS in RAM", blocks.Nlms(20, name="f"), True, LMS_CONTROLS, W, **RAM),
    pytest.param(
        mixer(), rf.Hardware(number=Q), {"gain": lambda x: 2 + x * 1j}, {}, id="a sample a cycle"
    ),
    case("three streams", blocks.Lms(5, 0.25, name="f"), True, ADAPT, W, streams=3, **RAM),
    case(
        "complex lanes",
        blocks.Lms((21, 14), 0.25, name="f"),
        False,
        ADAPT,
        W,
        slow,
        units={"M": 3},
        **RAM,
    ),
    case(
        "wide",
        blocks.Rls(3, 0.9, 0.5, name="f"),
        True,
        FORGETTING,
        W,
        slow,
        number=rf.Fixed(37, 4),
        **RAM,
    ),
    case(
        "lattice",
        blocks.MultichannelLattice((2, 1), 0.9, 0.5),
        False,
        FORGETTING,
        None,
        slow,
        rotator="cordic",
        units={"G": 1, "R": 1},
    ),
    case(
        "wrapping",
        blocks.Lms(3, 0.25, name="f"),
        True,
        {},
        None,
        slow,
        number=rf.Fixed(16, 4, overflow="wrap"),
        streams=2,
    ),
]


@pytest.mark.parametrize(("graph", "hardware", "controls", "windows"), CASES)
def test_a_core_equals_the_engine(graph, hardware, controls, windows, tmp_path, monkeypatch):
    rtl = rf.verilog(graph, hardware, tmp_path, samples=1, interface="axi", controls=controls)
    run_in_cocotb(rtl, script(graph, hardware, controls, windows), monkeypatch)
