"""Diagrams as a reader sees them: everything here is measured from the SVG."""

from functools import cache
from itertools import pairwise

import numpy as np
import pytest

import rlsflow as rf
from rlsflow import blocks
from support import require
from support.cases import seeds, slow_if
from support.designs import awkward_graph, small_filters
from support.geometry import Picture
from support.random_graphs import Maker
from support.tangles import tangle

LATTICE = blocks.MultichannelLattice((4, 3, 1))
FILTERS = small_filters() | {"lattice 4,3,1": LATTICE}
# The most crossings at depths 1, 2 and 3. They allow for a solver that breaks ties otherwise.
CROSSINGS = {
    "lattice": (0, 2, 14),
    "feedback-lattice": (0, 20, 189),
    "block-lattice": (0, 24, 50),
    "rls": (4, 11, 24),
    "qr-rls": (0, 2, 10),
    "lms": (2, 3, 3),
    "nlms": (2, 5, 6),
    "ftf": (12, 59, 72),
    "fast-array": (21, 29, 42),
    "lattice 4,3,1": (0, 2, 65),
}


@cache
def drawn(name, depth):
    return rf.draw(FILTERS[name], depth=depth)


def picture(design, **view):
    return Picture(rf.draw(design, **view).svg)


def centre(box):
    return (box[:2] + box[2:]) / 2


def is_straight(wire):
    return np.ptp(wire.points, axis=0).min() < 0.1


def wires(seen, tail, head):
    """Those between shapes that have these among their texts."""

    def has(name, text):
        return name in seen.shapes and text in seen.shapes[name].texts

    return [x for x in seen.wires if has(x.tail, tail) and has(x.head, head)]


@pytest.mark.parametrize("name", FILTERS)
@pytest.mark.parametrize("depth", [slow_if(x > 1, x) for x in (1, 2, 3)])
def test_every_filter_is_clear_with_both_renderers(name, depth, monkeypatch):
    require("dot")
    installed = Picture(drawn(name, depth).svg)
    monkeypatch.setenv("PATH", "")
    for seen in installed, Picture(drawn(name, depth).svg):
        assert seen.faults() == []
        assert seen.crossings() <= CROSSINGS[name][depth - 1]
        assert [x for x in seen.wires if x.tail == x.head] == []


def test_the_measure_finds_each_fault():
    diagram = rf.draw(blocks.Gain(2), real=True)
    assert Picture(diagram.svg).faults() == []
    for name, place in ("a", "0,-50"), ("b", "100,-50"), ("c", "200,-50"), ("d", "105,-50"):
        diagram.add(name, pos=place, shape="box")
    diagram.add("a -> c", pos="27,-50 80,-50 120,-50 173,-50", arrowhead="none")
    diagram.add("a -> c", pos="27,-52 30,-52 40,-52 60,-52", arrowhead="none")
    diagram.add("b -> c", pos="150,-30 150,-40 150,-60 150,-70", arrowhead="none")
    seen = Picture(diagram.svg)
    for fault in "through ['b']", "through 'b'", "'b' overlaps 'd'", "together", "stops short":
        assert fault in " ".join(seen.faults())
    assert seen.crossings() == 1


def test_an_opened_lattice_is_a_grid_over_its_ladder():
    seen = Picture(drawn("lattice 4,3,1", 2).svg)
    stages, cells = seen.boxes(r"stage\d"), seen.boxes(r"cell\d_\d")
    under = [[x for x in cells if abs(centre(x)[0] - centre(stage)[0]) < 1] for stage in stages]
    assert list(map(len, under)) == [3, 2, 2, 2, 2, 1, 1, 1]
    for stage, column in zip(stages, under, strict=True):
        assert all(upper[3] < lower[1] for upper, lower in pairwise([stage, *column]))
    assert np.ptp([x[1] for x in stages]) < 1 and np.ptp([x[-1][1] for x in under]) < 1
    names = {tuple(x.box): x.texts[0] for x in seen.shapes.values()}
    assert [names[tuple(x)][5:] for x in stages] == list("11212123")
    assert " ".join(names[tuple(x)][4:] for x in cells) == (
        "1_1 1_2 1_3 1_1 1_2 2_1 2_2 1_1 1_2 2_1 2_2 1_1 2_1 3_1"
    )
    kinds = "LatticeStage", "LadderCell", "ChannelMerge"
    between = [x for a in kinds for b in kinds for x in wires(seen, a, b)]
    assert len(between) > 40 and all(map(is_straight, between))


def test_chains_keep_their_rows_and_hand_b_on_to_the_next():
    seen = Picture(drawn("lattice 4,3,1", 3).svg)
    cells = np.array([centre(x) for x in seen.boxes(r"cell\d")[-9:]]).reshape(3, 3, 2)
    assert np.ptp(cells[..., 0], axis=1).max() < 1 and np.ptp(cells[..., 1], axis=0).max() < 1

    assert np.ptp([x[1] for x in seen.boxes("cell1")]) < 1

    def cell_at(name):
        found = np.argwhere(abs(cells - centre(seen.shapes[name].box)).max(axis=-1) < 1)
        return tuple(found[0]) if len(found) else None

    inner = [x for x in seen.wires if x.tail in seen.shapes and x.head in seen.shapes]
    links = {(cell_at(x.tail), cell_at(x.head)): is_straight(x) for x in inner}
    assert {ends: x for ends, x in links.items() if None not in ends} == {
        ((stage, chain), (stage + 1, (chain + shift) % 3)): not shift
        for stage in (0, 1)
        for chain in range(3)
        for shift in (0, 1)
    }


def test_a_triangle_is_a_triangle():
    seen = picture(blocks.QrRls(5), depth=2)
    diagonal, rows, column = map(seen.boxes, (r"boundary\d", r"row\d", r"cell\d_1"))
    assert (len(diagonal), len(rows), len(column)) == (5, 4, 5)
    assert (np.diff([centre(x) for x in diagonal], axis=0) > 40).all()
    assert np.ptp([x[3] for x in rows]) < 1 and np.ptp([x[1] for x in column]) < 1
    for stack in zip(diagonal, rows, column, strict=False):
        assert np.ptp([centre(x)[0] for x in stack]) < 1
        assert all(upper[3] < lower[1] for upper, lower in pairwise(stack))
    assert all(map(is_straight, wires(seen, "InternalCells", "BoundaryCell")))


def test_a_basis_is_a_row_of_sections_and_one_of_them_opens():
    basis = blocks.OrthonormalBasis([0.6, 0.1, 0.2, 0.3, 0.4, 0.5, 0.7])
    seen = picture(basis, fold=False, real=True)
    row = [seen.boxes(f"section {i}")[0] for i in range(1, 8)]
    assert np.ptp([x[1] for x in row]) < 1 and all(a[2] < b[0] for a, b in pairwise(row))
    assert not seen.boxes("× .*")
    seen = picture(basis, depth=2, real=True)
    gains = sorted(x.texts[0] for x in seen.shapes.values() if "".join(x.texts).startswith("×"))
    assert gains == ["× 0.6", "× 0.6", "× 0.8", "× 0.8"] and seen.faults() == []


class Tap(rf.Block):
    x = rf.Input(rf.Real)
    late = rf.Output(rf.Real)
    square = rf.Output(rf.Real)

    def build(self, io):
        io.late = held = rf.State(rf.Real)
        held.next, io.square = io.x, io.x * io.x


def test_a_users_ladder_hangs_from_its_line_with_no_hint():
    g = rf.Graph()
    x, total = g.input("x", rf.Real), g.input("start", rf.Real)
    for i in range(4):
        tap = Tap(name=f"tap{i}")(x)
        x, total = tap.late, blocks.Sum(name=f"sum{i}")(total, tap.square).y
    g.output("y", total)
    seen = picture(g)
    for tap, below in zip(seen.boxes(r"tap\d"), seen.boxes(r"sum\d"), strict=True):
        assert abs(centre(tap)[0] - centre(below)[0]) < 1 and tap[3] < below[1]
    assert len(seen.wires) == 13 and all(map(is_straight, seen.wires))


def connections(seen):
    """Each wire as "shape.port -> shape.port", with the port that is written level with its end.

    A G or an R is called after the state that it reads.
    """

    def title(name):
        texts = seen.shapes[name].texts
        states = (seen.shapes.get(x.tail) for x in seen.wires if x.head == name)
        held = [x.texts[1] for x in states if x and x.texts[1:] and len(x.texts[1]) < 3]
        return f"{texts[0]}({held[0]})" if texts[0] in "GR" else texts[-1]

    def end(name, point):
        word = min(
            seen.texts, key=lambda x: np.hypot(*(np.clip(point, x[1][:2], x[1][2:]) - point))
        )
        if name not in seen.shapes:
            return word[0]
        return title(name) + f".{word[0]}" * (seen.shapes[name].texts[0] in "GR")

    return {f"{end(x.tail, x.points[0])} -> {end(x.head, x.points[-1])}" for x in seen.wires}


def test_a_cell_reads_as_its_equations():
    lattice = blocks.MultichannelLattice((2, 2), forgetting=0.81)
    seen = picture(lattice, block="block1/stage1/cell2")
    seen.texts = [x for x in seen.texts if x[0] != "Complex"]
    expected = set()
    for energy, cross, own, other in ("F", "pb", "f", "b"), ("B", "pf", "b", "f"):
        g, r = f"G({energy})", f"R({cross})"
        expected |= {f"{energy} -> {g}.0.9 E", f"{own} -> {g}.y", f"{g}.E′ -> {energy}"}
        expected |= {f"{cross} -> {r}.0.9 p", f"{other} -> {r}.y", f"{g}.θ -> {r}.θ"}
        expected |= {f"{r}.p′ -> {cross}", f"{r}.y′ -> {other}_out"}
    assert connections(seen) == expected
    for wire in wires(seen, "G", "z⁻¹") + wires(seen, "R", "z⁻¹"):  # it sits on the way back
        assert abs(centre(seen.shapes[wire.tail].box) - centre(seen.shapes[wire.head].box))[0] < 1


def test_no_operand_goes_unshown():
    g = rf.Graph()
    x, table = g.input("x", rf.Complex[4]), rf.constant([3, 5, 7, 9])
    g.output("y", (x[1:3] + table[2:]) * x[:2].conj() - x[3] / table[1])
    shown = [word for word, _ in picture(g).texts]
    assert {"+ [7, …]", "x ÷ 5", "−", "[1,2]", "[0,1] conj", "[3]"} <= set(shown)


@pytest.mark.parametrize(
    ("design", "view"),
    [
        (LATTICE, {"depth": 2, "controls": ["adapt", "reset", "forgetting_now"]}),
        (LATTICE, {"depth": 2, "hardware": rf.Hardware(number=rf.Fixed(14, 4), units={"R": 2})}),
        (LATTICE, {"depth": 2, "block": "block4"}),
        (blocks.MultichannelLattice((18, 9, 6)), {"depth": 3}),
        (blocks.QrRls(32), {"depth": 2}),
        (blocks.Lms(poles=[0.3 + 0.4j, 0.3 - 0.4j] * 3, kautz=True), {"depth": 3}),
        (awkward_graph(), {"depth": 2}),
    ],
)
def test_overlays_controls_and_folds_are_clear_too(design, view):
    assert picture(design, **view).faults() == []


@seeds(6, 20, soak=100)
def test_random_graphs_are_clear(seed):
    assert picture(tangle(seed), depth=2 + seed % 3).faults() == []
    assert picture(Maker(seed, names=True).graph, depth=1 + seed % 2).faults() == []


def test_a_user_can_still_add_to_a_diagram(monkeypatch):
    diagram = rf.draw(blocks.Lms(2))
    diagram.add("note", label="checked", shape="note")
    diagram.add('note -> "by me":w', color="red")
    for path in None, "":
        if path is not None:
            monkeypatch.setenv("PATH", path)
        seen = Picture(diagram.svg)
        assert seen.boxes("checked") and seen.boxes("by me") and seen.faults() == []
