"""In a large design of one cycle a sample, each DSP block has registers of its own."""

import json
import re
import subprocess
from collections import Counter
from dataclasses import replace

import pytest

import rlsflow as rf
from rlsflow import blocks
from rlsflow.graphs.errors import ScheduleError
from rlsflow.scheduler.modulo import building
from support import assert_same, noise, require
from support.benches import assert_sound
from support.designs import graph_of

pytestmark = pytest.mark.filterwarnings("ignore::rlsflow.RlsflowWarning")
PARALLEL = rf.Hardware(number=rf.Fixed(16, 5), device="lfe5u-85f", units={})


def scaled(count):
    """One gain for many signals."""
    return graph_of(lambda x, gain: x * gain, rf.Real[count], rf.Real)


def synthesised(design, folder, **how):
    """The cells that are left once Yosys has merged all that is alike."""
    require("yosys")
    rtl = rf.verilog(design, PARALLEL, folder, samples=1, **how)
    script = f"read_verilog {rtl.source.name}; prep -flatten -auto-top; opt; write_json m.json"
    subprocess.run(["yosys", "-q", "-p", script], cwd=folder, check=True)
    return json.loads((folder / "m.json").read_text())["modules"][rtl.module]["cells"].values()


@pytest.mark.parametrize(("count", "sharing"), [(55, 55), (56, 1)])
def test_synthesis_leaves_each_of_many_multipliers_its_own_operands(count, sharing, tmp_path):
    products = [
        x["connections"] for x in synthesised(scaled(count), tmp_path) if x["type"] == "$mul"
    ]
    readers = Counter(x[pin][0] for x in products for pin in "AB")
    assert (len(products), max(readers.values())) == (count, sharing)


def test_the_copies_are_counted_and_the_clock_gains():
    few, many = (rf.estimate(scaled(x), PARALLEL) for x in (55, 56))
    assert many.latency_cycles == few.latency_cycles + 2
    each = many.resources["ff"] / 56 - few.resources["ff"] / 55
    assert each == pytest.approx(16 + 16 + 22, 0.05)  # two operands, and the product's used bits
    assert many.clock_mhz > 1.1 * few.clock_mhz


def test_the_delay_that_is_named_for_a_large_lms_leaves_room_for_the_registers():
    with pytest.raises(ScheduleError) as caught:
        rf.estimate(blocks.Lms(32, delay=12), replace(PARALLEL, units=None, rate=1e8), real=True)
    delay = int(re.search(r"delay=(\d+) would reach it", str(caught.value))[1])
    short, enough = (rf.estimate(blocks.Lms(32, delay=x), PARALLEL, real=True) for x in (12, delay))
    assert short.cycles_per_sample == enough.cycles_per_sample == 1
    assert enough.resources["ff"] > 1.2 * short.resources["ff"]


@pytest.mark.usefixtures("verifiers")
@pytest.mark.parametrize(
    ("design", "word", "real"),
    [
        (blocks.Lms(3, 0.3, delay=24), 24, True),
        (blocks.MultichannelLattice(2, 0.875, pipelined=True), 14, True),
        (blocks.QrRls(1, 0.875, pipelined=True), 16, False),
    ],
)
def test_no_bit_changes(design, word, real, tmp_path, monkeypatch):
    hardware = replace(PARALLEL, number=rf.Fixed(word, 3))
    plain = rf.estimate(design, hardware, real=real)
    monkeypatch.setattr(building, "_MANY_MULTIPLIERS", 1)
    figures = rf.estimate(design, hardware, real=real)
    assert figures.cycles_per_sample == 1 and figures.latency_cycles > plain.latency_cycles
    data = {x: 2 * noise(i, 80, complex=not real) for i, x in enumerate("ud")}
    how = {"hardware": hardware, "engine": "datapath", "traffic": rf.Traffic(0.4, 0.3)}
    assert_same(rf.simulate(design, data, **how), rf.simulate(design, data, number=hardware.number))
    assert_sound(rf.verilog(design, hardware, tmp_path, data), figures, 80)
    assert rf.verilog(design, hardware, tmp_path / "core", data, interface="axi").check().passed


def test_a_users_clock_still_rules_out_a_deeper_stage():
    def function(x, others):
        with rf.precision(fraction=40):
            s = rf.State(rf.Real)
            s.next = s - (s >> 3) + x
        return rf.concat(others * others, s + x)

    g = graph_of(function, rf.Real, rf.Real[56])
    merged = rf.estimate(g, PARALLEL)
    plain = rf.estimate(g, replace(PARALLEL, clock=1.03e6 * merged.clock_mhz))
    assert merged.cycles_per_sample == 1 < plain.cycles_per_sample
