"""A core leaves reset with its controls idle, whatever graph its filter stands in."""

import re

import pytest

import rlsflow as rf
from rlsflow import blocks
from support import require
from support.cores import macros_of
from support.wrapping import FORMS, Canceller, in_form, port

HARDWARE = rf.Hardware(number=rf.Fixed(16, 5), device="lfe5u-25f", memory="ram")


def core(design, folder, **options):
    return rf.verilog(design, HARDWARE, folder, real=True, interface="axi", samples=20, **options)


def exported(form, step, folder):
    design = in_form(form, blocks.Lms(2, step=step), folder, ["adapt", "step_now"])
    return core(design, folder, controls=["adapt", "step_now"] * (form == "bare"))


@pytest.mark.parametrize("form", FORMS)
def test_the_step_and_adapt_are_registers_that_start_idle(form, tmp_path):
    rtl = exported(form, 0.125, tmp_path)
    sheet = (tmp_path / f"{rtl.module}.md").read_text()
    assert re.search(rf"\| {port(form, 'step_now')} \|.*; 0\.125 after a reset", sheet)
    assert re.search(rf"\| {port(form, 'adapt')} \|.*; 1 after a reset", sheet)
    if form == "loaded":
        require("iverilog")
        assert rtl.check().passed


@pytest.mark.parametrize("form", FORMS)
def test_a_step_that_rounds_to_0_is_warned_of(form, tmp_path):
    with pytest.warns(rf.RlsflowWarning, match="is to start at 0.0002, .* rounds to 0;"):
        exported(form, 2e-4, tmp_path)


def test_the_same_from_the_command_and_for_a_plain_design(cli):
    line = "verilog lms --orders 2 --real --step 2e-4 --word 16 --integer 5 -o rtl"
    assert "rounds to 0" in cli(f"{line} --controls step_now --interface axi")
    assert "'step_now' is too near 0" in cli(f"{line} --controls step_now")


def test_a_register_that_a_step_is_worked_out_from_needs_a_value(tmp_path):
    graph = rf.Graph()
    u, d, mu, gain = (graph.input(x, rf.Real) for x in ("u", "d", "mu", "gain"))
    graph.output("e", gain * blocks.Lms(2)(u, d, step_now=mu / 4).prior_error)
    with pytest.warns(rf.RlsflowWarning, match="'mu' sets a control but has no idle value"):
        core(graph, tmp_path, controls=["mu", "gain"])
    core(graph, tmp_path, controls=["gain"], registers={"mu": 0.5})


def test_an_input_with_no_idle_value_stays_a_stream(tmp_path):
    graph = rf.Graph()
    x, root = graph.input("x", rf.Real), graph.input("root", rf.Real)
    graph.output("y", blocks.BoundaryCell()(x, fade=root).stored)
    assert "ROOT_OFFSET" not in macros_of(core(graph, tmp_path))


def test_a_users_control_and_weights(tmp_path):
    graph = rf.Graph()
    a, b, c = (graph.input(x, rf.Real) for x in "abc")
    graph.output("e", Canceller(4, name="own")(a, b, gain=c).residual)
    macros = macros_of(core(graph, tmp_path))
    assert macros["OWN_PATH_WORDS"] == 4
    assert macros["C_OFFSET"] == 0x10
    assert "C_OFFSET" not in macros_of(core(graph, tmp_path, streamed=["c"]))
