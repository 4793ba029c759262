"""Test benches in diagrams, reports and records, and on the command line."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

import rlsflow as rf
from rlsflow import blocks
from support import require
from support.cases import seeds
from support.geometry import Picture
from support.random_graphs import SystemMaker
from support.systems import link, servo

BITS = rf.Fixed(12, 5)
MODEL = "from support.systems import link, servo\n"


def tooltips(diagram, look=""):
    lines = (x for x in diagram.dot.splitlines() if look in x)
    return {x for line in lines for x in re.findall(r'tooltip="([^" :]+)', line)}


def test_the_test_bench_is_dashed_and_has_no_format():
    diagram = rf.draw(link(), number=BITS)
    assert tooltips(diagram, "dashed") >= {"symbols", "fir", "noise", "add", "slicer"}
    assert "eq" not in tooltips(diagram, "dashed") and "the" in tooltips(diagram)
    assert diagram.dot.count("Q5.7") == 3  # in the caption, on the device, and on its one block
    assert "device" not in rf.draw(link(), block="eq").dot


@seeds(2, 12, soak=150)
def test_a_border_leaves_any_diagram_clear(seed):
    require("dot")
    graph = SystemMaker(seed, ties=False, long=False).graph
    assert Picture(rf.draw(graph, depth=1 + seed % 2).svg).faults() == []


def test_open_opens_only_the_blocks_named():
    shown = tooltips(rf.draw(link(), open=["eq/block2", "noise"]))
    assert {"eq/block1", "eq/block2/stage1", "noise/random"} <= shown
    assert not any(x.startswith(("eq/block1/", "fir/", "eq/block2/stage1/")) for x in shown)
    crowded = tooltips(rf.draw(blocks.MultichannelLattice(40), open="block20"))
    assert {"block20/stage1", "block21"} <= crowded and "block23" not in crowded
    with pytest.raises(rf.RlsflowError, match=r"no block 'eq/block9'; in eq there are: .*block1"):
        rf.draw(link(), open=["eq/block9"])
    with pytest.raises(rf.RlsflowError, match="'fir' cannot be opened, as it is not in 'eq'"):
        rf.draw(link(), block="eq", open=["fir"])


def test_the_report_has_the_border_and_the_ranges_of_the_device(tmp_path):
    rf.report(servo(), tmp_path / "r.html", hardware=rf.Hardware(number=BITS), samples=99)
    page = (tmp_path / "r.html").read_text("utf-8")
    border, ranges = (page.split(f'id="{x}"')[1].split("</table>")[0] for x in ("border", "ranges"))
    assert re.findall(r"<tr><td>(\w+)<td>(\w+)", border) == [("gap", "enters"), ("drive", "leaves")]
    assert "controller" in ranges and "plant" not in ranges


@pytest.mark.parametrize("streams", [1, 2])
def test_a_record_keeps_the_test_bench_and_its_noise(streams, tmp_path):
    hardware = rf.Hardware(number=BITS, streams=streams)
    path = rf.record(tmp_path / "servo", servo, hardware=hardware, samples=30, seed=7)
    stored = json.loads(path.read_text())
    run = rf.simulate(servo(), number=BITS, samples=30, seed=7, runs=streams)
    assert (np.array(stored["outputs"][0]["re"]) == run["error"]).all()
    assert rf.regress(path)[0].passed
    (verdict,) = rf.regress(path, design=servo(plant=(0.5, 0.31)))
    assert "the first block to differ is plant (Fir)" in "\n".join(verdict.differences)
    # Another processor may round a test bench's last bit otherwise.
    stored["outputs"][0]["re"] = np.nextafter(stored["outputs"][0]["re"], 9).tolist()
    path.write_text(json.dumps(stored))
    assert rf.regress(path)[0].passed


def test_moving_a_block_into_the_test_bench_is_the_users_change(tmp_path):
    def system(is_inside):
        g = rf.Graph()
        x = blocks.Gain(1.5)(g.input("x", rf.Real))
        with rf.testbench() if is_inside else rf.controlled():
            y = blocks.Fir([0.5, 1.5])(x)
        g.output("y", y)
        return g

    with pytest.warns(rf.RlsflowWarning):
        path = rf.record(tmp_path / "r", system(False), {"x": [1, 2]}, rf.Hardware(number=BITS))
    assert not rf.regress(path, design=system(True))[0].passed


def test_the_commands(cli):
    Path("model.py").write_text(MODEL)
    printed = cli("run model.py:link --samples 400 --seed 3 --runs 2 -o out.npz --plot p.png")
    run = rf.simulate(link(), samples=400, seed=3, runs=2)
    assert (np.load("out.npz")["error"] == run["error"].T).all()
    assert "2 runs of 400 samples" in printed and f"is 1 {run['wrong'].sum():.0f} times" in printed
    assert "--samples" in cli("run model.py:link", 2)
    printed = cli(
        "sweep model.py:link --vary taps=1,2 --vary noise/power=0.2 --samples 300 --runs 3 "
        "--metrics wrong --steady 100 --stop-at 1000"
    )
    rate = rf.simulate(link(0.2, taps=2), samples=300, runs=3)["wrong"][:, 100:].mean()
    assert re.search(rf"link, taps=2, noise/power=0.2 +{rate:.2e}", printed)
    cli("draw model.py:link --open eq/block1,fir -o link.dot")
    assert "eq/block1/stage1" in Path("link.dot").read_text("utf-8")
    assert "crossing" in cli("inspect model.py:servo --level program --word 12 --integer 5")


@pytest.mark.slow
def test_the_commands_for_hardware(cli):
    require("iverilog")
    Path("model.py").write_text(MODEL)
    cli("size model.py:servo --samples 900 --seed 1 -o formats.json")
    sized = "model.py:servo --formats formats.json"
    assert "from the datapath" in cli(
        f"run {sized} --samples 20 --cycle-level --streams 2 --runs 2"
    )
    assert "PASS 25 samples" in cli(f"verilog {sized} --samples 25 --seed 2 -o rtl --check")
    cli(f"report {sized} --samples 50")
    cli(f"regress record {sized} --samples 20 --seed 1 -o servo")
    assert "1 passed" in cli("regress .")
    assert "gives no measure" in cli(
        "size model.py:link --samples 300 --metric wrong --factor 2", 2
    )
