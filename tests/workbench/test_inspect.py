"""`rlsflow inspect`. The exact text for one block is held by docs/architecture.md."""

import json
import re

import pytest

import rlsflow as rf
from support.designs import AWKWARD, awkward_graph, graph_of, small_filters

LEVELS = ["netlist", "program", "schedule"]


@pytest.mark.parametrize("level", LEVELS)
@pytest.mark.parametrize("how", ["", "--word 16 --integer 5 --iterative --units M=2"])
@pytest.mark.parametrize("name", ["lattice", "ftf"])
def test_all_that_is_read_is_listed(cli, name, how, level):
    rf.save(small_filters()[name], "g.json")
    text = cli(f"inspect g.json --level {level} {how}")
    body = re.sub("  # .*", "", text.split("\n\n")[0])
    made = re.findall(r"(v\d+):|(n\d+)\b(?=.* = )", body)
    made = {*map("".join, made), *re.findall(r"n\d+", " ".join(re.findall(" input .*", body)))}
    assert text.startswith(f"{level} ") and "# prior_error" in text
    assert len(made) > 20 and set(re.findall(r"\b[vn]\d+\b", body)) == made
    assert set(re.findall(r"= (\w+\.\d+)", body)) == set(
        re.findall(r"^(?:kernel|routine) (\S+)", text, re.M)
    )


@pytest.mark.parametrize("level", LEVELS)
def test_users_names_are_shown(cli, level):
    rf.save(awkward_graph(), "g.json")
    notes = re.findall("  # (.*)", cli(f"inspect g.json --level {level}"))
    assert set(AWKWARD) <= set(notes)


@pytest.mark.parametrize("how", ["", "--memory ram", "--memory ram --interface axi"])
def test_the_hardware_has_the_users_paths_and_the_memories_of_the_estimate(cli, how):
    line = "lms --orders 70 --real --word 12 --integer 3 --device lfe5u-25f --units M=1"
    text = cli(f"inspect {line} --level hardware {how}")
    notes = " ".join(re.findall("  # (.*)", text))
    assert "update/w" in notes and "line1/past" in notes
    assert ("input aresetn" in text) == ("axi" in how)
    figures = json.loads(cli(f"estimate {line} --json {how.removesuffix('--interface axi')}"))
    assert len(re.findall(r"= R[AO]M\(", text)) == len(figures["memories"])


def test_hardware_keeps_users_names_and_needs_fixed_point(cli):
    rf.save(awkward_graph(), "g.json")
    notes = re.findall("  # (.*)", cli("inspect g.json --level hardware --word 8 --integer 3"))
    assert set(AWKWARD) <= set(notes)
    assert "needs fixed point" in cli("inspect g.json --level hardware", 2)


def test_the_schedule_is_that_of_the_estimate(cli):
    hardware = rf.Hardware(units={"G": 1, "R": 2})
    found = rf.estimate(rf.blocks.MultichannelLattice(3), hardware)
    text = cli("inspect lattice --orders 3 --units G=1,R=2 --level schedule")
    assert f"{found.cycles_per_sample} cycles a sample, latency {found.latency_cycles}" in text
    starts = [int(x) % found.cycles_per_sample for x in re.findall(r"^ +(\d+) G0 ", text, re.M)]
    assert len(set(starts)) == len(starts) == found.operations["G"]


def test_attributes_scans_and_sums(cli):
    def build(a):
        _, sums = rf.scan(lambda s, x: (s + x, s >> 2), [0], [a.real])
        return rf.checked(rf.dot(a[1:], a[:2].conj()), sums[0] < 1, "is\nbad")

    rf.save(graph_of(build, rf.Complex[3]), "g.json")
    netlist, program = cli("inspect g.json"), cli("inspect g.json --level program")
    for part in (
        "gather v0[1:3]",
        "dot(conjugate=True)",
        "s3 = shift(bits=-2) s0",
        "return s2, s3",
    ):
        assert part in netlist
    assert r"checked(message='is\nbad')" in netlist
    assert "on the sums" in program and r"flags: 'is\nbad'" in program


def test_outputs_and_bad_input(cli):
    assert "# weights" in cli("inspect lms --orders 2 --outputs weights")
    assert "no signal 'nothing'" in cli("inspect lms --orders 2 --outputs nothing", 2)
    assert "'netlist', 'program', 'schedule'" in cli("inspect lms --orders 2 --level bits", 2)
