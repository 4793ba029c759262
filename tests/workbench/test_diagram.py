import xml.etree.ElementTree as ET
from pathlib import Path

import pytest

import rlsflow as rf
from rlsflow import blocks
from support import require
from support.designs import AWKWARD, awkward_graph


def texts(svg):
    return ["".join(x.itertext()).strip() for x in ET.fromstring(svg).iterfind(".//{*}text")]


@pytest.mark.parametrize("has_dot", [True, False])
@pytest.mark.parametrize("depth", [1, 2])
def test_awkward_names_stay_text(has_dot, depth, monkeypatch):
    if not has_dot:
        monkeypatch.setenv("PATH", "")
    shown = texts(rf.draw(awkward_graph(), depth=depth).svg)
    assert set(AWKWARD) <= set(shown)
    assert shown[0].startswith("<b>\\")


def test_png_without_dot_says_what_is_missing(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", "")
    with pytest.raises(rf.RlsflowError, match="needs Graphviz"):
        rf.draw(awkward_graph(), tmp_path / "g.png")
    assert not list(tmp_path.iterdir())


def places(diagram):
    """Where each piece of text is, as (x, y) with y downwards."""
    found = ET.fromstring(diagram.svg).iterfind(".//{*}text")
    return {x.text: (float(x.get("x")), float(x.get("y"))) for x in found}


def test_lattice_blocks_stand_above_their_ladders():
    require("dot")
    at = places(rf.draw(blocks.MultichannelLattice((4, 3, 1))))
    row = ["block1", "merge2", "block2", "block3", "merge4", "block4"]
    assert sorted(row, key=at.get) == row
    for n in range(1, 5):
        (x, y), (below_x, below_y) = at[f"block{n}"], at[f"ladder{n}"]
        assert abs(x - below_x) < 10 and below_y > y


def test_the_ftf_shows_its_steps_and_a_basis_its_chain():
    ftf = blocks.FastTransversal(poles=[0.5] * 6)
    for diagram, row in (
        (rf.draw(ftf), ["order_update", "time_update", "downdate", "weight_update"]),
        (rf.draw(ftf, block="basis"), ["section 1", "section 2 … 5", "section 6"]),
    ):
        assert sorted(row, key=places(diagram).get) == row


@pytest.mark.slow
def test_a_grid_folds_row_by_row_and_a_triangle_whole():
    shown = texts(rf.draw(blocks.ErrorFeedbackLattice([40] * 5), depth=2).svg)
    assert {f"cell2_{i} … cell5_{i}" for i in range(1, 6)} <= set(shown)
    shown = texts(rf.draw(blocks.QrRls(32), depth=2).svg)
    assert {"boundary2 … boundary32", "row2 … row31"} <= set(shown)


def test_a_dot_that_fails_leaves_the_built_in_one(tmp_path, monkeypatch):
    (tmp_path / "dot").write_text("#!/bin/sh\necho 'no layout nop2' >&2; exit 1\n")
    (tmp_path / "dot").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    assert "update" in texts(rf.draw(blocks.Lms(2)).svg)
    with pytest.raises(rf.RlsflowError, match="no layout nop2"):
        rf.draw(blocks.Lms(2), tmp_path / "lms.png")


def test_2048_cells_fold():
    shown = texts(rf.draw(blocks.MultichannelLattice([32] * 8), depth=3).svg)
    assert {"block2 … block32", "× 31", "stage2 … stage8"} <= set(shown)
    assert len(shown) < 200


def test_overlays_and_the_datapath(cli):
    require("dot")
    line = "draw lattice --orders 3,2 --word 14 --integer 4 --units G=1,R=2"
    cli(f"{line} -o a.svg")
    shown = texts(Path("a.svg").read_text("utf-8"))
    assert {"Q4.10", "red: critical loop", "▮1"} <= set(shown)
    cli(f"{line} --datapath -o b.svg")
    assert {"G0", "R0", "R1"} <= set(texts(Path("b.svg").read_text("utf-8")))
    for suffix, magic in (("png", b"\x89PNG"), ("pdf", b"%PDF"), ("dot", b"digraph")):
        cli(f"{line} -o c.{suffix}")
        assert Path(f"c.{suffix}").read_bytes().startswith(magic)
