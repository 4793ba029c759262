import json
import os
import re
import subprocess
import sys
import xml.etree.ElementTree as ET
from pathlib import Path

import numpy as np
import pytest

import rlsflow as rf
from rlsflow.blocks.lattice import cells
from rlsflow.scheduler.compact import building
from rlsflow.scheduler.modulo import building as modulo
from support import signals
from support.designs import random_graph, random_signals

RECORD = "regress record lattice --orders 2,1 -i u=x.npz:u -i d=x.npz:d -o records/a"
FIXED = "--word 16 --integer 5 --units G=1,R=1 --device lfe5u-85f"
FILE = Path("records/a.regress.json")


@pytest.fixture
def recorded(cli):
    np.savez("x.npz", **signals(0, 20, 2))
    cli(f"{RECORD} {FIXED} --strict")
    assert "1 passed, 0 failed" in cli("regress records")


def edit(change):
    document = json.loads(FILE.read_text("utf-8"))
    change(document)
    FILE.write_text(json.dumps(document))


def nudge(container, key, by):
    container[key] += by


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: nudge(d["outputs"][1]["im"], 7, 2**-11), "posterior_error at sample 7 is ("),
        (lambda d: nudge(d["timing"], "latency_cycles", 1), "latency_cycles is "),
        (lambda d: nudge(d["timing"], "cycles_per_sample", -1), "cycles_per_sample is "),
        (lambda d: nudge(d["resources"], "lut", 2000), "lut is "),
        (
            lambda d: d["outputs"][0].update(re=[0], im=[0]),
            "prior_error has shape (20,), recorded (1,)",
        ),
    ],
)
def test_a_change_fails_until_it_is_accepted(cli, recorded, change, message):
    edit(change)
    changed = FILE.read_bytes()
    assert message in cli("regress records --junit out.xml", status=1)
    assert message in ET.parse("out.xml").find(".//failure").text
    assert FILE.read_bytes() == changed
    assert "updated" in cli("regress records --update")
    cli("regress")


@pytest.mark.parametrize(
    "damage",
    [
        lambda: FILE.write_bytes(FILE.read_bytes()[:900]),
        lambda: edit(lambda d: d.update(outputs=[])),
        lambda: edit(lambda d: d.update(timing={})),
        lambda: edit(lambda d: d.update(version=4)),
        lambda: edit(lambda d: d["design"].update(block="os.system")),
    ],
)
def test_a_damaged_record_fails_even_when_updating(cli, recorded, damage):
    damage()
    assert f"FAILED  {FILE}" in cli("regress records --update", status=1)


def test_an_empty_folder_and_an_existing_record_are_refused(cli, recorded):
    Path("empty").mkdir()
    assert "no regression record" in cli("regress empty", status=2)
    assert "takes update" in cli(RECORD, status=2)


def test_floating_point_has_a_tolerance(cli, recorded):
    cli(f"{RECORD} --update")
    edit(lambda d: nudge(d["outputs"][0]["re"], 3, 1e-12))
    cli("regress records")
    edit(lambda d: nudge(d["outputs"][0]["re"], 3, 1e-6))
    assert "prior_error at sample 3" in cli("regress records", status=1)


def test_a_change_in_a_library_block_is_noticed(cli, recorded, monkeypatch):
    monkeypatch.setattr(cells, "times_cosine", lambda g, rotation: g)
    said = cli("regress records", status=1)
    assert "prior_error at sample 0" in said
    assert re.search(r"first block to differ is \S+ \(LadderCell\): \S+/g_out at sample 0", said)


def test_a_users_graph_with_streams(tmp_path):
    graph, hardware = random_graph(3), rf.Hardware(number=rf.Fixed(20, 4), streams=2)
    with pytest.warns(rf.RlsflowWarning, match="does not follow the source"):
        rf.record(tmp_path / "g.json", graph, random_signals(graph, 0, 2, 6), hardware)
    with pytest.warns(rf.RlsflowWarning, match="does not follow the source"):
        ((path, differences, _, _),) = rf.regress(tmp_path)
    assert (path.name, differences) == ("g.regress.json", [])


def test_pytest_collects_records(recorded):
    Path("records/b.regress.json").write_bytes(FILE.read_bytes())
    edit(lambda d: nudge(d["timing"], "cycles", 1))
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "records"], capture_output=True, text=True
    )
    assert "1 failed, 1 passed" in done.stdout
    assert "cycles is" in done.stdout


def test_junit_has_the_totals_that_its_readers_require(cli, recorded):
    Path("records/b.regress.json").write_text("{")
    cli("regress records --junit out.xml", status=1)
    root = ET.parse("out.xml").getroot()
    for element in (root, root.find("testsuite")):
        assert [element.get(x) for x in ("tests", "failures", "errors")] == ["2", "1", "0"]
        assert float(element.get("time")) > 0
    assert root.find("testsuite").get("skipped") == "0"


@pytest.mark.slow
@pytest.mark.parametrize("version", ["6.2.5", "7.0.0"])
def test_an_old_pytest_runs_beside_the_plug_in(recorded, version):
    install = ["pip", "install", "-q", "--target", "old", f"pytest=={version}"]
    subprocess.run([sys.executable, "-m", *install], check=True)
    Path("records/test_own.py").write_text("def test_own():\n    assert 1 + 1 == 2\n")
    edit(lambda d: nudge(d["timing"], "cycles", 1))
    command = [sys.executable, "-m", "pytest", "-p", "rlsflow.regression.plugin", "records"]
    alone = {**os.environ, "PYTHONPATH": "old", "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    done = subprocess.run(command, capture_output=True, text=True, env=alone)
    assert f"pytest-{version}" in done.stdout, done.stderr
    assert "1 failed, 1 passed" in done.stdout
    assert "cycles is" in done.stdout


@pytest.mark.parametrize(("factor", "status"), [(1.04, 0), (1.07, 1), (0.94, 1)])
def test_area_may_move_by_five_percent(cli, recorded, factor, status):
    edit(lambda d: d["resources"].update(lut=round(d["resources"]["lut"] * factor)))
    assert ("lut is" in cli("regress records", status)) == bool(status)


@pytest.mark.parametrize("figure", ["cycles_per_sample", "lut"])
def test_only_a_strict_record_fails_when_rlsflow_moves_a_figure(cli, recorded, figure):
    edit(lambda d: nudge(d["resources" if figure == "lut" else "timing"], figure, 5000))
    assert "the design is the same" in cli("regress records", status=1)
    edit(lambda d: d.update(strict=False))
    said = cli("regress records --junit out.xml")
    assert f"note: a change in rlsflow has moved its figures: {figure} is " in said
    assert figure in ET.parse("out.xml").find(".//system-out").text
    assert "updated" in cli("regress records --update")
    assert "note" not in cli("regress records")


@pytest.mark.parametrize("name", ["lms-exact-folded", "nlms-compact"])
def test_our_own_records_catch_a_worse_scheduler(name, monkeypatch):
    def slower(search):
        return lambda *given: search(*given[:-1], given[-1] + 100)  # the least period

    monkeypatch.setattr(modulo, "modulo_schedule", slower(modulo.modulo_schedule))
    monkeypatch.setattr(building, "place", slower(building.place))
    (verdict,) = rf.regress(Path(__file__).parents[1] / "regression" / f"{name}.regress.json")
    assert verdict.differences[0].startswith("cycles_per_sample is")
