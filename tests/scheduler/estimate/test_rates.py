"""What the search for a rate tries, and what it says when the rate is out of reach."""

import re
from dataclasses import replace

import pytest

import rlsflow as rf
from rlsflow import blocks
from rlsflow.graphs.errors import ParameterError, ScheduleError
from rlsflow.scheduler.estimate import foldings
from support.designs import graph_of

pytestmark = pytest.mark.filterwarnings("ignore::rlsflow.RlsflowWarning")
ECP5 = rf.Hardware(number=rf.Fixed(16, 5), rotator="cordic", device="lfe5u-85f")


def estimate(design, **changes):
    return rf.estimate(design, replace(ECP5, **changes), real=True)


def refusal(design, **changes):
    with pytest.raises(ScheduleError, match="out of reach") as caught:
        estimate(design, **changes)
    return str(caught.value)


def test_longer_stages_are_tried_for_a_rate():
    lattice = blocks.MultichannelLattice(2)
    rate = 1.3 * estimate(lattice).samples_per_second
    found = estimate(lattice, rate=rate)
    assert found.samples_per_second >= rate and found.steps_per_register > 1
    assert estimate(lattice, rate=rate / 2).steps_per_register == 1
    most = re.search(r"The most is (\S+) million", refusal(lattice, rate=5e7))[1]
    assert float(most) * 1e6 >= 0.999 * found.samples_per_second
    assert estimate(lattice, rate=0.99e6 * float(most)).fits


def test_a_design_with_no_loop_is_not_said_to_have_one():
    said = refusal(blocks.Fir([0.1, 0.3]), rate=9e8)
    assert "already takes one sample per clock" in said and "loop" not in said


@pytest.mark.parametrize(
    ("kind", "rate"), [(blocks.Lms, 3e7), (blocks.Lms, 1e8), (blocks.Nlms, 1e8)]
)
def test_the_delay_that_is_named_is_the_least_that_reaches_the_rate(kind, rate):
    delay = int(re.search(r"delay=(\d+) would reach it", refusal(kind(4), rate=rate))[1])
    assert estimate(kind(4, delay=delay), rate=rate).samples_per_second >= rate
    assert f"delay={delay} " in refusal(kind(4, delay=delay - 1), rate=rate)


@pytest.mark.parametrize(
    ("parameters", "named"),
    [
        ({"forgetting": 1 - 2**-6}, "; pipelined=True would"),
        ({"forgetting": 0.99}, "; pipelined=True with forgetting=0.9921875 (1 - 2^-7) would"),
        ({"forgetting": 0.97, "pipelined": True}, "; forgetting=0.96875 (1 - 2^-5) would"),
    ],
)
@pytest.mark.parametrize("kind", [blocks.MultichannelLattice, blocks.QrRls])
def test_the_form_and_the_lambda_that_reach_a_rate_are_named(kind, parameters, named):
    assert named in refusal(kind(2, **parameters), rate=1e8)


def test_an_estimate_names_the_nearest_lambda_with_no_multiplier():
    figures = estimate(blocks.QrRls(2, 0.999, pipelined=True))
    assert "try forgetting=0.9990234375 (1 - 2^-10)" in figures.bottleneck
    assert "try" not in estimate(blocks.QrRls(2, 1 - 2**-10, pipelined=True)).bottleneck


def test_each_slow_block_of_a_graph_is_named_by_its_path():
    def both(u, d):
        first = blocks.QrRls(2, 0.875, name="first")(u, d).prior_error
        return blocks.Lms(2, name="second")(u, first).prior_error

    said = refusal(graph_of(both, rf.Real, rf.Real), rate=1e8)
    assert re.search(r"pipelined=True in first and delay=\d+ in second would reach it", said)


class Echo(rf.Block):
    lag: int = 1

    x = rf.Input(rf.Real)
    y = rf.Output(rf.Real)

    def speedups(self):
        return [{"lag": range(self.lag + 1, 100)}]

    def build(self, io):
        back = rf.Wire(rf.Real)
        io.y = back.drive(io.x + rf.sqrt(blocks.Delay(self.lag)(back).y))


def test_a_users_block_has_its_speedups_tried():
    lag = int(re.search(r"lag=(\d+) would reach it", refusal(Echo(), rate=1e8))[1])
    assert estimate(Echo(lag), rate=1e8).cycles_per_sample == 1


@pytest.mark.parametrize("device", ["xczu3eg", "xczu9eg", "xczu28dr"])
def test_a_users_clock_is_used_and_is_said_to_be_theirs(device):
    design = blocks.Lms(8, delay=14)
    figures = estimate(design, device=device, clock=491.52e6, rate=245.76e6)
    assert figures.samples_per_second == 491.52e6 / figures.cycles_per_sample >= 245.76e6
    assert "your" in figures.calibration["clock"] and "491.52 MHz" in str(figures)
    assert "not calibrated" in estimate(design, device=device).calibration["clock"]
    assert "your clock is 100 MHz" in refusal(design, device=device, clock=1e8, rate=2e8)


def test_the_ultrascale_multiplies_27_bits_by_18_in_one_block():
    def blocks_for(word, device):
        number = rf.Formats(rf.Fixed(18, 1), {"a": rf.Fixed(word, 1)})
        g = graph_of(lambda a, b: a * b, rf.Real, rf.Real)
        return estimate(g, number=number, device=device).resources["dsp"]

    assert blocks_for(27, "xczu3eg") == 1 < blocks_for(32, "xczu3eg")
    assert blocks_for(32, "xczu3eg") == 2 and blocks_for(25, "xc7a35t") == 1


def test_a_clock_in_mhz_or_with_no_device_is_refused():
    with pytest.raises(ParameterError, match="in Hz"):
        replace(ECP5, clock=250)
    with pytest.raises(ParameterError, match="needs a device"):
        rf.Hardware(clock=1e8)


@pytest.mark.parametrize(("device", "cycles"), [("ice40up5k", 2), ("lfe5u-85f", 1)])
def test_a_deeper_stage_is_built_only_where_it_gains_rate(device, cycles, monkeypatch):
    def figures():
        return estimate(blocks.Lms(4, delay=6), number=rf.Fixed(12, 4), device=device, units={})

    found, forced, build = figures(), [], foldings.register_design
    for always in (False, True):
        monkeypatch.setattr(foldings, "register_design", lambda a, b, x=always, **_: build(a, b, x))
        forced.append(figures())
    assert [x.cycles_per_sample for x in (*forced, found)] == [2, 1, cycles]
    assert found.samples_per_second == max(x.samples_per_second for x in forced)
