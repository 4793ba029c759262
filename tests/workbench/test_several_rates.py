"""Several rates in sizing, sweeps, records, pictures and the commands."""

import math
import re
from pathlib import Path

import numpy as np
import pytest
import soundfile

import rlsflow as rf
from rlsflow.studies import jobs
from rlsflow.views.symbols import RATE_COLOURS
from support import assert_close, decibels, require
from support.cases import seeds
from support.geometry import Picture
from support.multirate import (
    BITS,
    equaliser,
    for_three_rates,
    identified,
    slow_rls,
    three_rates,
    wired,
)
from support.random_graphs import RateMaker

MODEL = """
from support.multirate import equaliser, slow_rls, three_rates, resampler
def halved():
    return resampler([0.5, 0.5], 1, 2)
"""


@pytest.mark.slow
def test_size_holds_on_other_signals():
    found = rf.size(slow_rls(4), identified(6001))
    other = identified(4000, seed=7)
    exact, got = (rf.simulate(slow_rls(4), other, number=x) for x in (None, found.formats))
    assert decibels(got["error"][2000:]) - decibels(exact["error"][2000:]) < 0.7
    assert not got.overflows and any(x.startswith("rls") for x in found.formats.by_path)


@pytest.mark.parametrize("output", ["y", "sixth"])
def test_size_for_an_output_at_any_rate(output):
    found = rf.size(three_rates(), for_three_rates(1201), output=output, snr=50, uniform=True)
    runs = (
        rf.simulate(three_rates(), for_three_rates(999), number=x) for x in (None, found.formats)
    )
    exact, got = (x[output] for x in runs)
    assert 48 < decibels(exact) - decibels(got - exact) < 60


@pytest.mark.slow
def test_size_in_a_test_bench():
    found = rf.size(equaliser(), samples=1500, uniform=True)
    runs = (rf.simulate(equaliser(), samples=2000, seed=4, number=x) for x in (None, found.formats))
    exact, got = (decibels(x["error"][1000:]) for x in runs)
    assert got - exact < 0.7


def test_a_sweep_gives_the_means_of_simulate_at_each_rate(monkeypatch):
    def system(noise):
        g = equaliser(noise)
        g.output("seldom", rf.downsample(g.outputs["error"], 7).abs2())
        return g

    monkeypatch.setattr(jobs, "_CHUNK_VALUES", 1)  # so that chunks end anywhere
    how = {"samples": 301, "runs": 3, "seed": 2}
    found = rf.sweep(system, parameters={"noise": [0.01, 0.1]}, metrics=["seldom"], **how)
    for finding in found.findings:
        run = rf.simulate(system(**finding.parameters), **how)
        assert_close(finding.errors, (run["error"][:, 150:] ** 2).mean(axis=1))
        assert_close(finding.metrics["seldom"], run["seldom"][:, math.ceil(150 / 7) :].mean())


def test_a_sweep_of_an_error_that_is_slower_than_a_port(monkeypatch):
    g = rf.Graph()
    with rf.testbench():
        x = g.output("fast", rf.blocks.Noise(1)().y)
    g.output("error", rf.downsample(x, 3) * 0.5)
    monkeypatch.setattr(jobs, "_CHUNK_VALUES", 1)
    (finding,) = rf.sweep(g, samples=100, runs=3).findings
    power = rf.simulate(g, samples=100, runs=3)["error"] ** 2
    assert_close(finding.errors, power[:, 17:].mean(axis=1))
    assert_close(finding.curve, power.mean(axis=0).repeat(3)[:100])


@pytest.mark.parametrize("hardware", [None, rf.Hardware(number=BITS, device="lfe5u-25f")])
def test_a_record_keeps_signals_of_several_lengths(hardware, tmp_path):
    path = rf.record(tmp_path / "three", three_rates, for_three_rates(20), hardware)
    assert rf.regress(path)[0].passed


@pytest.mark.parametrize(
    ("edit", "told"),
    [
        ({"ratio": 5}, "g: kept has rate 1/5, recorded 1/4"),
        ({"gain": 3}, "g: scaled at sample 51 is 3.0, recorded 2.0"),
        ({"gain": 3, "first": 1}, "g: early at sample 199 is 1.0, recorded 0.0"),
        ({"up": 2}, "y has shape (150,), recorded (300,)"),
    ],
)
def test_a_record_says_where_a_design_with_two_rates_has_changed(edit, told, tmp_path):
    def design(ratio=4, gain=2, up=None, first=0):
        def make(x):
            scaled = (rf.downsample(x, ratio).named("kept") * gain).named("scaled")
            early = (rf.select(rf.blocks.Counter(300)() > 198, first, 0.0) + 0 * x).named("early")
            return rf.repeat(scaled + 0 * rf.downsample(early, ratio), up or ratio)

        return wired(make)

    with pytest.warns(rf.RlsflowWarning, match="holds only the traced graph"):
        path = rf.record(tmp_path / "r", design(), {"x": 1.0 * (np.arange(300) > 200)})
    (verdict,) = rf.regress(path, design=design(**edit))
    assert told in "\n".join(verdict.differences)


def test_prepare_keeps_signals_in_step():
    signals = for_three_rates(30)
    long = signals | {"gain": np.r_[signals["gain"], 1, 2]}
    with pytest.raises(rf.RlsflowError, match=r"'gain' has rate 1/3.*--trim"):
        rf.prepare(long, design=three_rates())
    for given, lengths in ((long, [30, 10]), (signals | {"gain": signals["gain"][:7]}, [21, 7])):
        ready = rf.prepare(given, design=three_rates(), trim=True)
        assert [len(ready[x]) for x in signals] == lengths


def test_a_diagram_has_a_colour_for_each_rate_and_the_usual_arrows():
    dot = rf.draw(three_rates()).dot
    assert all(x in dot for x in ("↓3", "repeat ↑3", "buffer ↓6", "rate 1/3", "rate 1/6"))
    wires = re.findall(r'color="(#\w+)".*tooltip="Real[^"]*, rate ([\d/]+)"', dot)
    assert set(wires) == set(zip(RATE_COLOURS, ["1", "1/3", "1/6"], strict=False))
    assert "rate" not in rf.draw(wired(lambda x: x * x)).dot


@seeds(2, 10, soak=150)
def test_rates_leave_any_diagram_clear(seed):
    require("dot")
    graph = RateMaker(seed, ties=False, long=False).graph
    assert Picture(rf.draw(graph, depth=1 + seed % 2).svg).faults() == []


def test_the_gantt_chart_and_the_datapath_show_each_part():
    scheduled = rf.schedule(slow_rls(512), rf.Hardware(number=BITS, device="lfe5u-85f"))
    titles = " ".join(x.get_title(y) for x in rf.gantt(scheduled).axes for y in ("left", "center"))
    assert "rate 1/512" in titles and re.search(r"rate 1\b(?!/)", titles)
    dot = rf.draw_datapath(scheduled).dot
    assert all(x in dot for x in ("↓512, 4 words", "↑512, 3 words", "compact", "in registers"))


def test_files_at_their_own_rates(cli):
    Path("model.py").write_text(MODEL)
    signals = for_three_rates(300)
    for name, rate in (("x", 48_000), ("gain", 16_000)):
        soundfile.write(f"{name}.wav", signals[name], rate, "DOUBLE")
    given = "model.py:three_rates -i x=x.wav -i gain=gain.wav"
    printed = cli(f"run {given} -o out.npz --plot p.png")
    assert re.search(r"^300 samples.*sixth +50 samples", printed, re.S)
    for name, y in rf.simulate(three_rates(), signals).items():
        assert (np.load("out.npz")[name] == y).all()
    cli("run model.py:halved -i x=x.wav -o half.wav")
    assert (soundfile.info("half.wav").samplerate, soundfile.info("half.wav").frames) == (24e3, 150)
    for file in ("out.csv", "out.wav"):
        assert "equal length" in cli(f"run {given} -o {file}", 2) and not Path(file).exists()
    cli(f"run {given} --outputs sixth -o out.wav")
    assert soundfile.info("out.wav").samplerate == 8000
    soundfile.write("gain.wav", signals["gain"], 48_000)
    assert "differ from the ratios of the design" in cli(f"run {given}", 2)


@pytest.mark.slow
def test_the_commands(cli):
    require("iverilog")
    Path("model.py").write_text(MODEL)
    np.savez("s.npz", **identified(400))
    given, bits = "model.py:slow_rls -i u=s.npz:u -i d=s.npz:d", "--word 16 --integer 5"
    cli(f"run {given} --weights w.npz")
    assert_close(np.load("w.npz")["weights"].ravel(), [1, 0.5, -0.25], 0.03)
    assert "from the datapath" in cli(f"run {given} {bits} --cycle-level --stall 0.2 --vcd w.vcd")
    assert "PASS 50 samples" in cli(f"verilog {given} {bits} --samples 50 -o rtl --check")
    assert "rate 1/16" in cli(f"estimate model.py:slow_rls {bits} --device lfe5u-85f")
    for level, rate in (("netlist", "1/16"), ("program", "every 16"), ("schedule", "1/16")):
        assert rate in cli(f"inspect model.py:slow_rls {bits} --level {level}")
    cli(f"inspect model.py:three_rates {bits} --level hardware --interface axi")
    cli(f"report {given} {bits} -o r.html")
    assert "rate 1/16" in Path("r.html").read_text("utf-8")
    cli(f"report model.py:equaliser {bits} --samples 99 -o r.html")
    cli(f"regress record model.py:equaliser {bits} --samples 20 -o link")
    assert "1 passed" in cli("regress .")
