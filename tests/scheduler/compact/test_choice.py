"""`memory`, `rate` and the device: which design is chosen, and what is said of it."""

import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import rlsflow as rf
from rlsflow import blocks
from rlsflow.graphs import notices
from support.designs import UserLms, graph_of

pytestmark = pytest.mark.filterwarnings("ignore::rlsflow.RlsflowWarning")
NLMS = "nlms --orders 100 --real --word 16 --integer 5"


def built(**settings):
    return rf.Hardware(
        **{"number": rf.Fixed(16, 5), "rotator": "cordic", "device": "lfe5u-25f", **settings}
    )


def estimate(design, **settings):
    return rf.estimate(design, built(**settings), real=True)


def test_auto_weighs_both_unless_units_are_given():
    slow, kept = (estimate(UserLms(40), rate=8e3, memory=x) for x in ("auto", "registers"))
    assert (slow.memory, kept.memory, kept.resources["ram"]) == ("ram", "registers", 0)
    assert 4 * slow.resources["lut"] < kept.resources["lut"]
    assert estimate(UserLms(40), units={"M": 1}).memory == "registers"
    assert estimate(UserLms(40), units={"M": 2}, memory="ram").resources["dsp"] == 2
    assert estimate(blocks.Gain(0.3), rate=8e3).memory == "registers"


@pytest.mark.slow
def test_the_design_grows_with_the_rate():
    rates = [8e3, 6e5, 1e6, 2e6, 5e6]
    found = [estimate(blocks.Nlms(64), rate=x, device="lfe5u-85f") for x in rates]
    multipliers = [x.units["M"] for x in found]
    assert multipliers[0] == 1 and multipliers[2] <= 4 and multipliers == sorted(set(multipliers))
    assert all(x.samples_per_second >= rate for x, rate in zip(found, rates, strict=True))
    assert (found[0].iterative, found[-1].memory) == (["D"], "registers")


@pytest.mark.slow
def test_each_rate_gets_the_smallest_explored_design_that_reaches_it(cli):
    choices = rf.explore(blocks.Lms(24), built(), real=True).choices
    assert {x.memory for x in choices} == {"ram", "registers"}
    for point in (x for x in choices[::2] if x.routable):
        chosen = estimate(blocks.Lms(24), rate=0.999 * point.samples_per_second)
        assert chosen.resources == point.resources
    point = rf.explore(blocks.Nlms(100, delta=0.1), built(memory="ram"), real=True).points[1]
    again = json.loads(
        cli(f"estimate {NLMS} --delta 0.1 --device lfe5u-25f {point.options} --json")
    )
    assert (again["resources"], again["iterative"]) == (point.resources, ["D"])


def test_a_rate_gets_a_design_whose_multipliers_never_rest():
    fir = blocks.Fir(np.linspace(-0.3, 0.4, 12))
    for lanes in (1, 2, 3, 4, 6):
        given = estimate(fir, memory="ram", units={"M": lanes})
        chosen = estimate(fir, memory="ram", rate=0.999 * given.samples_per_second)
        assert (chosen.units["M"], chosen.cycles_per_sample) == (lanes, 12 // lanes)


@pytest.mark.parametrize(
    ("kind", "order", "rate"), [(blocks.Nlms, 32, 2e5), (blocks.MultichannelLattice, 24, 8e4)]
)
def test_logic_hardly_grows_with_the_order(kind, order, rate):
    short, long = (estimate(kind(order * x), rate=rate / x) for x in (1, 8))
    assert long.resources["lut"] < 1.25 * short.resources["lut"]
    rows = [x["words"] for x in long.memories if x["name"] == "program"]
    assert rows[0] < long.cycles_per_sample / 8  # the control loops


def test_the_report_says_what_each_ram_holds(cli):
    said = cli(f"estimate {NLMS} --device ice40up5k --rate 8e3")
    assert re.search(r"128 × 16 bits in 1 block RAM: line1/past\n", said)
    assert re.search(r"block RAM: update/w", said)
    assert re.search(r"reset +1,?154 cycles", said)  # 1,024 for the RAM to wake, 128 words, and 2
    lattice = estimate(blocks.MultichannelLattice(40), rate=8e3)
    assert any("block*/stage1/cell1/pb" in x["holds"] for x in lattice.memories)
    assert sum(x["blocks"] for x in lattice.memories) == lattice.resources["ram"]
    cli(f"report {NLMS} --device lfe5u-25f --rate 8e3 -o r.html")
    assert "line1/past" in Path("r.html").read_text("utf-8")
    listing = cli(f"inspect {NLMS} --memory ram --level schedule")
    assert re.search(r"read  \[99\] n\d+-99", listing)


def test_waves_show_the_ports_of_each_ram(tmp_path):
    from vcd.reader import TokenKind, tokenize

    signals, path = {"x": np.arange(40) / 8}, tmp_path / "run.vcd"
    rf.simulate(blocks.Delay(30), signals, hardware=built(memory="ram", units={}), vcd=path)
    with path.open("rb") as file:
        tokens = list(tokenize(file))
    codes = {x.var.reference: x.var.id_code for x in tokens if x.kind is TokenKind.VAR}
    changes = [x.vector_change for x in tokens if x.kind is TokenKind.CHANGE_VECTOR]
    written = [x.value for x in changes if x.id_code == codes["ram0_write_address"]]
    assert written[-40:] == [-x % 32 for x in range(40)] and len(codes) < 20


def test_a_device_with_less_ram_keeps_more_in_logic():
    def on(blocks_of_ram):
        device = rf.Device("mine", "ecp5", 24000, 24000, 28, ram=blocks_of_ram)
        return estimate(blocks.Nlms(256), rate=8e3, device=device)

    none, one, plenty = on(0), on(1), on(50)
    assert [x.resources["ram"] for x in (none, one, plenty)] == [0, 1, 3]
    assert none.resources["lut"] > one.resources["lut"] > plenty.resources["lut"]
    assert none.fits and one.fits


@pytest.mark.parametrize(("version", "more", "blocks"), [(1, {}, 0), (2, {"ram": 9}, 3)])
def test_device_files(version, more, blocks, cli):
    device = {"format": "rlsflow device", "version": version, "name": "mine", "family": "ecp5"}
    Path("mine.json").write_text(json.dumps(device | {"lut": 9000, "ff": 9000, "dsp": 4} | more))
    figures = json.loads(cli(f"estimate {NLMS} --delta 0.1 --device mine.json --rate 8e3 --json"))
    assert figures["resources"]["ram"] == blocks


def test_too_little_ram_is_an_error_that_names_what_takes_it():
    long_delay = graph_of(lambda x: blocks.Delay(9000, name="echo")(x).y, rf.Real)
    with pytest.raises(rf.RlsflowError, match=r"64 RAM \(213%\).*echo/line \(64\).*fit lfe5u-45f"):
        estimate(long_delay, device="ice40up5k", rate=8e3)
    assert not estimate(long_delay, device="ice40up5k", memory="ram", units={}).fits


def test_a_rate_out_of_reach_gives_the_most_that_is_in_reach():
    with pytest.raises(rf.RlsflowError, match=r"The most is .* thousand.*the M units") as error:
        estimate(blocks.Nlms(200), device="ice40up5k", rate=1e7)
    most = 1e3 * float(re.search(r"The most is (\S+)", str(error.value))[1])
    assert estimate(blocks.Nlms(200), device="ice40up5k", rate=0.99 * most).fits


@pytest.mark.parametrize(
    ("settings", "pattern"),
    [
        ({"memory": "bram"}, "memory must be one of auto, ram, registers"),
        ({"memory": "ram", "number": None, "device": None}, "RAM needs fixed point"),
        ({"iterative": ["M"]}, "an iterative kind must be one of G, R, C, D, Q"),
        ({"iterative": "G"}, "a list of kinds"),
    ],
)
def test_settings_that_make_no_sense(settings, pattern):
    with pytest.raises(rf.RlsflowError, match=pattern):
        built(**settings)


def test_a_record_keeps_its_memory_and_an_old_one_means_registers(tmp_path):
    signals, hardware = {"x": np.arange(9) / 8}, built(rate=8e3, iterative=["D"])
    fir = blocks.Fir(np.linspace(-0.3, 0.4, 70))
    compact = rf.record(tmp_path / "compact", fir, signals, hardware)
    assert json.loads(compact.read_text())["resources"]["ram"] > 0
    old = rf.record(tmp_path / "old", fir, signals, replace(hardware, memory="registers"))
    document = json.loads(old.read_text()) | {"version": 1}
    del document["hardware"]["memory"], document["hardware"]["device"]["ram"]
    del document["resources"]["ram"]
    old.write_text(json.dumps(document))
    assert [x.differences for x in rf.regress(tmp_path)] == [[], []]


def test_a_long_search_says_how_it_is_going(monkeypatch, capsys):
    estimate(blocks.Nlms(8), rate=8e3)
    assert capsys.readouterr().err == ""
    monkeypatch.setattr(notices, "_PATIENCE", 0.005)
    estimate(blocks.Nlms(300), rate=8e3)
    assert "rlsflow, 0 s: trying a compact design" in capsys.readouterr().err


@pytest.mark.slow
def test_the_search_does_not_trust_more_lanes_to_be_faster():
    lattice = blocks.ErrorFeedbackLattice(6)
    points = rf.explore(lattice, built(memory="ram"), real=True).points
    for point in (x for x in points[-3:] if x.routable):
        chosen = estimate(lattice, memory="ram", rate=0.999 * point.samples_per_second)
        assert chosen.resources["lut"] <= point.resources["lut"]
    with pytest.raises(rf.RlsflowError, match="memory 'auto' also tries"):
        estimate(lattice, memory="ram", rate=1e8)


def test_lanes_come_from_the_units_of_one_form_of_a_kind_that_is_used():
    array, exact = blocks.FastArray(12), built(memory="ram", rotator="exact", rate=1e3)
    chosen = rf.estimate(array, exact, real=True)
    assert chosen.units["G"] == 2  # circular and hyperbolic
    assert rf.estimate(array, chosen.schedule.problem.hardware, real=True) == chosen
    plain, idle = (estimate(UserLms(20), memory="ram", units={"M": 1} | x) for x in ({}, {"R": 4}))
    assert plain.resources == idle.resources


def test_a_delay_of_a_power_of_two_takes_no_more_words_than_that():
    assert estimate(blocks.Delay(4096), device="ice40up5k", rate=8e3).resources["ram"] == 16


def test_a_design_too_full_to_route_is_named_but_not_chosen():
    device = rf.Device("small", "ice40", 1800, 1800, 8, ram=30)
    with pytest.raises(rf.RlsflowError, match=r"'ram' on 3 M would reach it, but takes 8\d%"):
        estimate(blocks.Lms(24), device=device, rate=8e5)
