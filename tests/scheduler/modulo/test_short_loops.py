"""Loops of one cycle, words that wait in RAM, and a handshake that stays out of the enables."""

import json
import subprocess
from dataclasses import replace
from itertools import product

import numpy as np
import pytest

import rlsflow as rf
from rlsflow.hwmodels.numbers import operators as ops
from rlsflow.scheduler.estimate.schedule import footprint
from support import assert_same, noise, require
from support.benches import assert_sound
from support.designs import graph_of

pytestmark = pytest.mark.usefixtures("verifiers")
PARALLEL = rf.Hardware(number=rf.Fixed(16, 5), device="lfe5u-25f", units={})
UPDATES = {
    "a leaky sum": lambda s, x: s - s * 2**-3 + x,
    "the same by a shift": lambda s, x: x + (s - (s >> 2)),
    "an average": lambda s, x: s + (x - s) * 0.25,
    "a sum that grows": lambda s, x: s + (s >> 3) + x,
    "a sum that alternates": lambda s, x: x - s + (s >> 1),
    "one that only its rounding saturates": lambda s, x: s - (s >> 1) + 1,
    "a peak": lambda s, x: rf.select(x > s, x, s - (s >> 3)),
}
each_update = pytest.mark.parametrize("name", UPDATES)


def looped(name):
    def function(x):
        s = rf.State(rf.Real, 0.5, name="s")
        s.next = UPDATES[name](s, x)
        return s.next

    return graph_of(function, rf.Real)


def assert_built_exactly(g, hardware, folder, samples=60):
    """Under pauses and stalls in the cycle-level run, and with a reset too in the Verilog."""
    data = {x: 4 * noise(i, samples, complex=False) for i, x in enumerate(g.inputs)}
    how = {"hardware": hardware, "engine": "datapath", "traffic": rf.Traffic(0.4, 0.3)}
    assert_same(rf.simulate(g, data, **how), rf.simulate(g, data, number=hardware.number))
    figures = rf.estimate(g, hardware)
    assert_sound(rf.verilog(g, hardware, folder, data), figures, samples)
    return figures


@pytest.mark.filterwarnings("ignore::rlsflow.RlsflowWarning")
@each_update
def test_a_states_own_update_takes_one_cycle(name, tmp_path):
    assert assert_built_exactly(looped(name), PARALLEL, tmp_path).cycles_per_sample == 1


@pytest.mark.filterwarnings("ignore::rlsflow.RlsflowWarning")
@each_update
@pytest.mark.parametrize("rounding", ["nearest", "even", "truncate"])
@pytest.mark.parametrize("overflow", ["saturate", "wrap"])
def test_the_merged_update_has_the_same_bits_for_every_operand(name, rounding, overflow):
    number = rf.Fixed(5, 2, rounding=rounding, overflow=overflow)
    hardware = rf.Hardware(number=number, steps_per_register=2)
    graph = rf.schedule(looped(name), hardware).problem.graph
    (update,) = (x for x in graph.tasks if x.name == "update")
    s, x = np.array(list(product(range(-16, 16), repeat=2))).T
    apart = graph_of(UPDATES[name], rf.Real, rf.Real)
    wanted = rf.simulate(apart, {"a": s / 8, "b": x / 8}, number=number)["y"] * 8
    operands = zip(*(s if net in graph.initial else x for net in update.inputs), strict=True)
    assert [update.routine(*map(int, x))[0] for x in operands] == wanted.tolist()


def test_a_leaky_sum_is_two_adders_and_one_saturator():
    tasks = rf.schedule(looped("a leaky sum"), PARALLEL).problem.graph.tasks
    kinds = [type(y.operator) for x in tasks for y in x.routine.instructions]
    adders = [x for x in kinds if issubclass(x, ops.AddOp | ops.SubOp)]
    assert (len(adders), kinds.count(ops.ClipOp)) == (2, 1)


def test_what_reads_a_merged_update_starts_from_a_register():
    def function(x, gain):
        s = rf.State(rf.Real)
        s.next = s - (s >> 3) + x
        return s.next * gain

    paths = footprint(rf.schedule(graph_of(function, rf.Real, rf.Real), PARALLEL)).paths
    assert {(x.adders, x.multipliers) for x in paths if x.adders > 1 or x.multipliers} == {
        (2, 0),
        (0, 1),
    }


def test_a_loop_with_a_divider_is_not_merged():
    def function(x):
        s = rf.State(rf.Real, 1)
        s.next = x / (1 + s * s)
        return s

    figures = rf.estimate(graph_of(function, rf.Real), PARALLEL)
    assert figures.cycles_per_sample > 10 and figures.clock_mhz > 100


@pytest.mark.parametrize("delay", [2, 3, 5, 9, 40])
@pytest.mark.parametrize("streams", [1, 2])
def test_the_delays_of_a_loop_stand_in_for_its_registers(delay, streams, tmp_path):
    def function(x, gain):
        back = rf.Wire(rf.Real)
        late = rf.blocks.Delay(delay, 0.25)(back).y
        return back.drive(x + late * (gain >> 4) * (gain >> 3))

    g, hardware = graph_of(function, rf.Real, rf.Real), replace(PARALLEL, streams=streams)
    if streams == 1:
        assert_built_exactly(g, hardware, tmp_path, 100)
    else:
        assert rf.verilog(g, hardware, tmp_path, samples=100).check().passed
    assert rf.estimate(g, hardware).cycles_per_sample <= -(-5 // (delay * streams))


@pytest.mark.parametrize(
    ("device", "roots", "blocks"), [("lfe5u-25f", 1, 0), ("ice40up5k", 1, 0), ("ice40up5k", 4, 1)]
)
def test_a_word_that_waits_long_does_so_in_a_ram(device, roots, blocks, tmp_path):
    """The iCE40 has no LUT RAM, and a block is worth only a longer wait."""

    def function(x, y):
        for _ in range(roots):
            x = rf.sqrt(x)
        return x + y

    g, hardware = graph_of(function, rf.Real, rf.Real), replace(PARALLEL, device=device)
    figures = assert_built_exactly(g, hardware, tmp_path, 150)
    is_in_ram = device != "ice40up5k" or bool(blocks)
    assert (figures.resources["ram"], bool(figures.memories)) == (blocks, is_in_ram)
    assert (figures.registers["pipeline"] < 4) == is_in_ram


@pytest.mark.parametrize(("interface", "ready"), [("plain", "out_ready"), ("axi", "m_axis_tready")])
def test_the_sinks_ready_reaches_no_enable_and_no_output(interface, ready, tmp_path):
    """Yosys follows it through the logic. A core's own output register may have it as an enable."""
    require("yosys")
    design = rf.blocks.Lms(8, delay=12)
    rtl = rf.verilog(design, PARALLEL, tmp_path, samples=1, real=True, interface=interface)
    script = f"read_verilog lms.v; hierarchy -top {rtl.module}; proc; flatten; write_json m.json"
    subprocess.run(["yosys", "-q", "-p", script], cwd=tmp_path, check=True)
    module = json.loads((tmp_path / "m.json").read_text())["modules"][rtl.module]

    def wires(cell, way):
        pins = (x for x, own in cell["port_directions"].items() if own == way)
        return {wire for x in pins for wire in cell["connections"][x]}

    driven, count, reached = set(module["ports"][ready]["bits"]), 0, []
    while count < len(driven):
        count = len(driven)
        reached = [x for x in module["cells"].values() if wires(x, "input") & driven]
        driven = driven.union(*(wires(x, "output") for x in reached if "dff" not in x["type"]))
    flops = sum(len(wires(x, "output")) for x in reached if "dff" in x["type"])
    assert 1 <= flops <= (1 if interface == "plain" else 40)
    outputs = (x["bits"] for x in module["ports"].values() if x["direction"] == "output")
    assert all(map(driven.isdisjoint, outputs))
