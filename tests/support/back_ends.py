"""Compares all four back ends on the random graphs."""

import contextlib
import random
import tempfile
from dataclasses import replace

import numpy as np
import pytest

import rlsflow as rf
from rlsflow.export.registers import states_to_read
from rlsflow.graphs.elaborate import elaborate
from rlsflow.graphs.plumbing import UnitDelay
from rlsflow.scheduler.engines.native.compiled import STAGED_SAMPLES
from rlsflow.scheduler.run.timebase import timebase_of
from support.benches import assert_clean, assert_sound
from support.random_graphs import Maker, arithmetic, has_short_loops, stimulus

NO_BLOCK_RAM = rf.Device("no block RAM", "ecp5", 10**5, 10**5, 100)


def _events(result):
    return result.overflows, result.divisions_by_zero, sorted(x.sample for x in result.faults)


def _from_testbench(graph):
    netlist = elaborate(graph)
    return {name for name, x in netlist.outputs.items() if x in netlist.testbench}


def _assert_equal(got, reference, tolerance, what, floats=()):
    for name, expected in reference.items():
        assert got[name].shape == expected.shape, f"{what}: the shape of {name}"
        allowed = 1e-9 if name in floats else tolerance
        assert np.abs(got[name] * 1.0 - expected).max() <= allowed, f"{what}: {name}"


def compare(seed, hardware=None, make=Maker):
    """The compiled engine against the interpreter: whole, in chunks and in a batch.

    With `hardware`, which is "registers" or "ram", the cycle-level run and the Verilog too.
    """
    rng = random.Random(-seed - 1)
    is_fixed = bool(hardware) or rng.random() < 0.75
    maker = make(seed, ties=is_fixed, long=hardware == "ram" and seed >= 10 and seed % 4 > 1)
    graph, how = maker.graph, arithmetic(maker, seed, is_fixed)
    runs, samples, tolerance = rng.choice([1, 1, 2, 9]), 6, 0 if is_fixed else 1e-9
    if hardware == "ram":  # long enough for each circular buffer to go round
        runs, samples = min(runs, 3), 70 if maker.long else 14
    elif hardware and has_short_loops(seed):  # and for each loop's delays to fill
        runs, samples = min(runs, 2), 50
    timebase = timebase_of(graph)
    if timebase.strides:
        runs, samples = 1 if hardware else runs, max(samples, 30)
    signals = stimulus(graph, seed, runs, samples)
    how |= {"batch": True, "ranges": is_fixed and rng.random() < 0.2}
    reference = rf.simulate(graph, signals, engine="interpreter", **how)

    stream, cut = rf.Simulator(graph, **how), rng.randint(0, samples)
    rows = {name: timebase.rows(name, cut) for name in signals}
    chunks = [stream.run({name: x[:, : rows[name]] for name, x in signals.items()}, samples=cut)]
    chunks.append(stream.run({name: x[:, rows[name] :] for name, x in signals.items()}))
    joined = {name: np.concatenate([x[name] for x in chunks], axis=1) for name in reference}
    floats = _from_testbench(graph)  # these may differ in their last bits
    _assert_equal(joined, reference, tolerance, "compiled", floats)
    if is_fixed:
        assert (_events(chunks[1]), chunks[1].ranges) == (_events(reference), reference.ranges)
    if hardware:
        _compare_hardware(graph, how, signals, reference, rng, hardware, seed)


def _compare_hardware(graph, how, signals, reference, rng, memory, seed):
    streams = min(len(reference["y0"]), 3 if memory == "ram" else 2)
    built = rf.Hardware(
        number=how["number"],
        rotator=how["rotator"],
        units={kind: rng.randint(1, 2) for kind in "AMDQ" if rng.random() < 0.5},
        streams=streams,
        iterative=rng.random() < 0.2,
        steps_per_register=rng.choice([1, 1, 3]),
        memory=memory,
    )
    if has_short_loops(seed) and rng.random() < 0.7:
        built = replace(built, units={}, iterative=False)
    if memory == "ram":
        units = {kind: rng.choice([1, 2, 3, 5]) for kind in "AMDQ" if rng.random() < 0.4}
        kinds = [kind for kind in "GRCDQ" if rng.random() < 0.4]
        device = rng.choice(["lfe5u-25f", "ice40up5k", "xc7a35t", NO_BLOCK_RAM])
        built = replace(built, units=units, iterative=kinds, device=device)
    if timebase_of(graph).strides and rng.random() < 0.6:  # the units are then chosen
        device = rng.choice([None, "lfe5u-85f"])
        built = replace(built, units=None, device=device, memory=rng.choice([memory, "auto"]))
    runs = slice(streams) if streams > 1 else 0
    signals, reference = ({k: x[runs] for k, x in side.items()} for side in (signals, reference))
    traffic = rf.Traffic(*rng.choice([(0, 0), (0.3, 0.3)]))
    figures = rf.estimate(graph, built)
    timed = rf.simulate(
        graph, signals, batch=streams > 1, hardware=built, engine="datapath", traffic=traffic
    )
    _assert_equal(timed, reference, 0, "cycle level", _from_testbench(graph))
    with tempfile.TemporaryDirectory() as folder:  # the bench holds it to the compiled engine
        interface = _interface(graph, built, rng)
        rtl = rf.verilog(graph, built, folder, signals, **interface)
        if figures.rates and not traffic.pause:
            assert timed.cycles_per_sample == pytest.approx(figures.cycles_per_sample)
        assert timed.latency_cycles == figures.latency_cycles
        cycles = rtl.samples * figures.cycles_per_sample + figures.latency_cycles
        work = cycles * rtl.source.read_bytes().count(b"\n")
        simulator = "verilator" if work > 10**7 else "icarus"  # Icarus would take minutes
        if interface or figures.rates:
            assert (verdict := rtl.check(simulator)).passed, verdict.message
            assert_clean(rtl)
        else:
            assert_sound(rtl, figures, rtl.samples // streams, simulator)


def _interface(graph, hardware, rng):
    """Half are AXI cores, with some inputs as registers, and with every state that can be read."""
    if rng.random() < 0.5:
        return {}
    ports = elaborate(graph, device=True).inputs
    controls, readback = [x for x in ports if rng.random() < 0.3], []
    strides = timebase_of(graph).strides
    if strides:  # a register is written only between two samples of the fastest stream
        fastest = min(ports, key=strides.get)
        controls = [x for x in controls if x != fastest and not strides[x] % strides[fastest]]
    elif hardware.memory == "ram":
        scheduled, named = rf.schedule(graph, hardware), graph.structure().named
        for path in (x for x, node in named.items() if isinstance(node.primitive, UnitDelay)):
            with contextlib.suppress(rf.RlsflowError):
                readback += states_to_read(graph, scheduled, [path])
    return {"interface": "axi", "controls": controls, "readback": readback}


def compare_in_a_loop(seed):
    """A random device between sources and a plant that feeds it back, against that device alone."""
    rng, maker = random.Random(-seed - 1), Maker(seed)
    device, how = maker.graph, arithmetic(maker, seed, is_fixed=rng.random() < 0.7)
    g = rf.Graph("system")
    back = rf.Wire(rf.Real)
    with rf.testbench():
        plant, given = rf.blocks.Delay(rng.choice([1, 6]))(back) * rng.choice([0, 0.3]), {}
        for name, x in device.inputs.items():
            noise = rf.blocks.Noise(
                rng.choice([0.1, 9]), rf.Real if x.type == rf.Bool else x.type
            )()
            made = (noise + plant < 0) if x.type == rf.Bool else noise + plant
            given[name] = g.output(name, made)
    ports = device(**given)
    for name in device.outputs:
        g.output(name, getattr(ports, name))
    with rf.testbench():
        fed = rf.concat(ports.y0)[0].real
        back.drive(fed / (1 + fed * fed) if rng.random() < 0.5 else 0)
    if isinstance(formats := how["number"], rf.Formats):  # a port's own format has no twin here
        inner = {x: y for x, y in formats.by_path.items() if x not in device.outputs}
        how["number"] = rf.Formats(formats.default, inner)
        inside = rf.Formats(formats.default, {f"{device.name}/{x}": y for x, y in inner.items()})
    else:
        inside = how["number"] = rng.choice([rf.Float64, rf.Float32])
    ports = elaborate(g).device_inputs  # alone, an input that nothing reads overflows too
    for way in (
        {"samples": 5, "engine": "interpreter"},
        {"samples": 40, "runs": 9},
        {"samples": rng.choice([40, STAGED_SAMPLES + 5000])},
    ):
        loop = rf.simulate(g, seed=seed, number=inside, rotator=how["rotator"], **way)
        if all(np.isfinite(x).all() for x in loop.values()):
            signals = {name: loop[name] for name in device.inputs}
            alone = rf.simulate(
                device, signals, batch="runs" in way, engine=way.get("engine"), **how
            )
            _assert_equal(loop, alone, 0, str(way))
            counted = (n for x, n in alone.overflows.items() if x in ports or x not in signals)
            assert sum(loop.overflows.values()) == sum(counted)
