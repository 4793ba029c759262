"""Designs with several rates: what they cost, how long they take, and that they keep their bits."""

import re
from dataclasses import replace

import numpy as np
import pytest

import rlsflow as rf
from rlsflow import blocks
from rlsflow.scheduler.binding.system import Fifo, System
from support import assert_same, noise, require
from support.benches import assert_clean
from support.cores import macros_of
from support.multirate import (
    BITS,
    equaliser,
    for_three_rates,
    identified,
    resampler,
    slow_lms,
    slow_rls,
    taps,
    three_rates,
    wired,
)

pytestmark = pytest.mark.usefixtures("verifiers")

PLAIN = rf.Hardware(number=BITS)
ECP5 = replace(PLAIN, device="lfe5u-85f")


def assert_exact(graph, hardware, signals, folder, **how):
    """The cycle-level run and the Verilog have the engine's bits, under stalls."""
    require("iverilog")
    timed = rf.simulate(graph, signals, hardware=hardware, traffic=rf.Traffic(0.2, 0.2))
    assert_same(timed, rf.simulate(graph, signals, number=BITS))
    rtl = rf.verilog(graph, hardware, folder, signals, **how)
    assert (verdict := rtl.check("icarus")).passed, verdict.message
    assert_clean(rtl)
    return rtl


def test_a_decimator_has_an_eighth_of_the_multipliers(tmp_path):
    full, kept = (rf.estimate(resampler(taps(256), 1, x), ECP5) for x in (1, 8))
    assert (full.operations["M"], kept.operations["M"]) == (256, 32)
    assert (kept.cycles_per_sample, kept.units["M"], kept.resources["dsp"]) == (1, 32, 32)
    assert_exact(resampler(taps(24), 1, 8), ECP5, {"x": taps(70) * 9}, tmp_path)


def test_work_before_a_downsample_is_saved_in_any_block():
    def make(x):
        return rf.downsample(blocks.Slicer([-1, 1])(rf.sqrt(x * x + 1) / x).symbol, 10)

    figures = rf.estimate(wired(make), PLAIN)
    assert [figures.operations[x] for x in "DQ"] == pytest.approx([0.1, 0.1])


def test_a_slow_part_is_compact_beside_a_parallel_one_and_adds_no_latency():
    fast = wired(lambda u, w, d: d - rf.total(w * u), u=rf.Real[3], w=rf.Real[3], d=rf.Real)
    small, large = (rf.estimate(slow_rls(x), ECP5) for x in (1024, 65536))
    assert [(x["rate"], x["memory"], x["budget"], x["limits"]) for x in large.rates] == [
        ("1", ["registers"], 1, True),
        ("1/65536", ["ram"], 65536, False),
    ]
    assert (large.cycles_per_sample, large.waits, large.units) == (1, [], small.units)
    assert large.latency_cycles <= rf.estimate(fast, ECP5).latency_cycles + 1
    assert large.resources["lut"] - small.resources["lut"] < 30  # only a counter grows
    assert large.to_dict()["rates"] == large.rates and "rate 1/65536" in str(large)
    assert "rates" not in rf.estimate(fast, ECP5).to_dict()


def test_the_estimate_names_the_rate_that_limits():
    figures = rf.estimate(slow_rls(4), ECP5)
    slow = figures.rates[1]
    assert slow["limits"] and not figures.rates[0]["limits"]
    assert figures.cycles_per_sample == -(-slow["cycles"] // 4) > 1
    assert figures.bottleneck.startswith(f"rate 1/4, at {slow['cycles']} cycles a sample: the loop")


@pytest.mark.parametrize(
    ("ratio", "port", "cause"),
    [
        (1024, "prior_error", "depends on the same sample's input"),
        (64, "weights", "takes too long"),
    ],
)
def test_a_wait_is_named_and_the_delay_that_is_advised_ends_it(ratio, port, cause):
    waiting = rf.estimate(slow_rls(ratio, port), ECP5)
    (text,) = waiting.waits
    cycles, delay = map(int, re.search(r"waits (\d+) cycles .* Delay\((\d+)\)", text).groups())
    assert cause in text and port in text and text in " ".join(str(waiting).split())
    delayed = rf.estimate(slow_rls(ratio, port, delay), ECP5)
    assert not delayed.waits and delayed.latency_cycles < 10 < cycles < waiting.latency_cycles


def test_a_loop_through_two_rates_limits_until_it_has_delay_enough(tmp_path):
    tight, loose = (rf.estimate(slow_lms(2, x), ECP5) for x in (0, 12))
    assert tight.bottleneck.startswith("the loop through rates 1 and 1/2")
    assert (tight.cycles_per_sample > 2, loose.cycles_per_sample) == (True, 1)
    u, d = noise(0, 2, 80, complex=False) / 2
    for delay in (0, 12):
        assert_exact(slow_lms(2, delay), ECP5, {"u": u, "d": d}, tmp_path)


def test_a_loop_is_blamed_and_not_the_units_that_were_folded_to_suit_it():
    def agc(x):
        gain = rf.State(rf.Real, 1)
        y = x * rf.repeat(gain, 16)
        gain.next = gain + 0.25 * (0.25 - (rf.total(rf.buffer(y.abs2(), 16)) >> 4))
        return y

    def slow_nlms(u, d):
        nlms = blocks.Nlms(features=3, delta=0.1)(u=rf.downsample(u, 8), d=rf.downsample(d, 8))
        return d - rf.dot(rf.repeat(nlms.weights, 8), u)

    across = rf.estimate(wired(agc, x=rf.Complex), ECP5)
    assert across.bottleneck.startswith("the loop through rates 1 and 1/16")
    within = rf.estimate(wired(slow_nlms, u=rf.Real[3], d=rf.Real), ECP5)
    assert re.match(r"rate 1/8, at \d+ cycles a sample: the loop", within.bottleneck)


def test_a_bench_that_is_too_short_for_the_slow_rate_says_so(tmp_path):
    require("iverilog")
    assert "but rate 1/64 had only one" in rf.verilog(slow_lms(64), PLAIN, tmp_path).check().message
    rtl = rf.verilog(slow_lms(64), PLAIN, tmp_path, samples=None)
    assert re.fullmatch(r"PASS 512 samples in \d+ cycles", rtl.check().message)


def test_two_delays_of_one_signal_keep_their_own_initial_values(tmp_path):
    def make(x):
        a, b = rf.State(rf.Real, 1), rf.State(rf.Real, -2)
        a.next = b.next = x
        return rf.downsample(a, 2) - 3 * rf.downsample(b, 2) + rf.downsample(x, 2)

    assert_exact(wired(make), PLAIN, {"x": taps(9)}, tmp_path)


def test_a_compact_slow_filter_has_the_engines_bits(tmp_path):
    assert_exact(slow_rls(64), ECP5, identified(700), tmp_path, interface="axi")


def test_a_rate_is_that_of_the_fastest_port():
    small = rf.estimate(resampler(taps(64), 1, 8), replace(ECP5, rate=1e6))
    assert small.samples_per_second >= 1e6 and small.resources["dsp"] == 1
    up = rf.estimate(resampler(taps(8), 4, 1), replace(ECP5, clock=100e6, rate=100e6))
    assert rf.estimate(resampler(taps(64), 3, 2), replace(ECP5, memory="ram")).memory == "ram"
    assert (up.cycles_per_sample, up.samples_per_second) == (1, 100e6)
    with pytest.raises(rf.RlsflowError, match=r"out of reach.*set by rate 1/4.*the loop"):
        rf.estimate(slow_rls(4), replace(ECP5, rate=60e6))


def test_units_are_shared_out_among_the_rates(tmp_path):
    def make(x):
        fast = blocks.Fir(taps(6))(x).y * x
        return {"y": fast, "z": blocks.Fir(taps(7))(rf.downsample(fast, 2)).y}

    hardware = replace(PLAIN, units={"M": 3})
    assert [x["units"]["M"] for x in rf.estimate(wired(make), hardware).rates] == [2, 1]
    assert_exact(wired(make), hardware, {"x": taps(30) * 9}, tmp_path)
    with pytest.warns(rf.RlsflowWarning, match=r"no unit serves two rates.* 2 of M, not 1"):
        rf.estimate(wired(make), replace(PLAIN, units={"M": 1}))


def test_each_rate_has_a_handshake(tmp_path):
    rtl = assert_exact(three_rates(), PLAIN, for_three_rates(40), tmp_path)
    header = rtl.source.read_text("utf-8").split(");")[0]
    for name in ("in", "in2", "out", "out2", "out3"):
        assert f" {name}_valid" in header and f" {name}_ready" in header
    rf.simulate(three_rates(), for_three_rates(40), hardware=PLAIN, vcd=tmp_path / "w.vcd")
    waves = (tmp_path / "w.vcd").read_text("utf-8")
    assert all(f" {x} " in waves for x in ("in2_valid", "out3_ready", "gain", "sixth"))


def test_each_rate_has_an_axi_stream_in_the_sheet_and_the_header(tmp_path):
    rtl = assert_exact(three_rates(), ECP5, for_three_rates(40), tmp_path, interface="axi")
    sheet = (tmp_path / "g.md").read_text("utf-8")
    rates = re.findall(r"^\| `(\w+)_axis_\*`.*; at rate ([\d/]+)", sheet, re.M)
    assert dict(rates) == {"s": "1", "s2": "1/3", "m": "1", "m2": "1/3", "m3": "1/6"}
    assert "| `m3_axis_tdata[15:0]` | sixth |" in sheet and "at rate 1/6 | 1 of 6 |" in sheet
    assert (macros_of(rtl)["INPUT2_BYTES"], macros_of(rtl)["OUTPUT3_BYTES"]) == (2, 2)


@pytest.mark.parametrize("interface", ["plain", "axi"])
def test_the_bench_sees_a_wrong_word_at_the_slowest_rate(interface, tmp_path):
    require("iverilog")
    rtl = rf.verilog(three_rates(), ECP5, tmp_path, for_three_rates(40), interface=interface)
    text = rtl.source.read_text("utf-8")
    broken, count = re.subn(r"\btotal <= 16'h0+;", "total <= 16'h0001;", text)
    rtl.source.write_text(broken, "utf-8")
    assert count == 1 and not rtl.check("icarus").passed


@pytest.mark.slow
@pytest.mark.parametrize("interface", ["plain", "axi"])
def test_verilator_runs_the_bench_too(interface, tmp_path):
    require("verilator")
    rtl = rf.verilog(three_rates(), ECP5, tmp_path, interface=interface)
    assert (verdict := rtl.check("verilator")).passed, verdict.message


def test_a_slow_input_may_be_a_register_and_a_fast_one_may_not(tmp_path):
    signals = for_three_rates(60)
    signals["gain"] = np.repeat([0.5, -1], 10)
    assert_exact(three_rates(), ECP5, signals, tmp_path, interface="axi", controls=["gain"])
    with pytest.raises(rf.RlsflowError, match="'x'"):
        rf.verilog(three_rates(), ECP5, tmp_path, for_three_rates(9), interface="axi", controls="x")


def test_the_device_of_a_test_bench_at_two_rates(tmp_path):
    require("iverilog")
    g = equaliser()
    timed = rf.simulate(g, samples=20, hardware=ECP5)
    assert_same(timed, rf.simulate(g, samples=20, number=BITS))
    assert rf.verilog(g, replace(ECP5, rate=1e5), tmp_path, samples=12).check("icarus").passed


def test_a_fifo_that_is_too_shallow_is_caught(monkeypatch):
    real = System._fifo
    monkeypatch.setattr(System, "_fifo", lambda *x: Fifo(min(real(*x).depth, 40)))
    with pytest.raises(rf.RlsflowError, match=r"the FIFO for .* overflows"):
        rf.simulate(slow_rls(64), identified(200), hardware=ECP5)


def test_what_needs_one_rate_is_refused_by_name(tmp_path):
    with pytest.raises(rf.RlsflowError, match="several rates, so streams cannot take turns"):
        rf.estimate(slow_rls(), replace(PLAIN, streams=2))
    with pytest.raises(rf.RlsflowError, match=r"several rates.*cannot be explored"):
        rf.explore(slow_rls(), ECP5)
    with pytest.raises(rf.RlsflowError, match="several rates"):
        rf.verilog(slow_lms(64), ECP5, tmp_path, interface="axi", readback=["w"])
