"""Every primitive that computes, through every level. A new one is picked up by itself.

The back ends must agree, and long fixed-point words must come near floating point. That the values
themselves are right is checked in test_fixed.py.
"""

from dataclasses import MISSING, fields

import pytest

import rlsflow as rf
from rlsflow.graphs import primitives as p
from rlsflow.graphs.errors import CompileError
from rlsflow.graphs.signals import apply, apply_all
from rlsflow.hwmodels.lowering.arithmetic import PrimitiveArithmetic
from support import assert_close, assert_same, require
from support.designs import graph_of
from support.random_graphs import stimulus

pytestmark = [
    pytest.mark.usefixtures("verifiers"),
    pytest.mark.filterwarnings("ignore::rlsflow.RlsflowWarning"),
]
# A primitive with attributes needs a line here, unless their defaults will do.
WITH_ATTRIBUTES = {
    p.Multiply: p.Multiply(conjugate=True),
    p.Dot: p.Dot(real_part=True),
    p.Shift: p.Shift(-1),
    p.Quantise: p.Quantise(4, 1, "even", "wrap"),
    p.Lookup: p.Lookup((0.5, -0.25j, 1.5)),
    p.Nearest: p.Nearest((0.5 + 0j, -0.25j, 1.5 + 1j)),
    p.Count: p.Count(3),
    p.AxisTotal: p.AxisTotal(0),
    p.WinnerIndex: p.WinnerIndex(4),
    p.IndexBits: p.IndexBits(3),
    p.Checked: p.Checked("is off"),
    p.Givens: p.Givens(0.75),
    p.Rotate: p.Rotate(0.75),
}
COMPUTATIONS = [x for x in p.PRIMITIVES.values() if issubclass(x, p.Computation)]


def formats(word):
    """Each operand, and the result, has its binary point in another place."""
    others = {name: rf.Fixed(word, 2) for name in ("other_z", "other_x")}
    return rf.Formats(rf.Fixed(word, 3), {"inner": rf.Fixed(word, 5), **others})


class Inner(rf.Block):
    """The primitive on vectors; in a scan too, if it can be in one."""

    primitive: object

    z = rf.Input()
    x = rf.Input()
    other_z = rf.Input()
    other_x = rf.Input()
    y = rf.Output()

    def build(self, io):
        def operand(takes, z, x):
            return {p.REAL: x, p.BOOL: x < 0.3, p.ROTATION: rf.givens(0.5, z)[1]}.get(takes, z)

        sources = [(io.z, io.x), (io.other_z, io.other_x), (io.z, io.x)]
        given = [operand(x, *sources[i % 3]) for i, x in enumerate(self.primitive.takes)]
        results = [*apply_all(self.primitive, *given)]
        if isinstance(self.primitive, p.Elementwise):
            results += rf.scan(lambda *each: apply_all(self.primitive, *each), [], given)
        io.y = rf.concat(*map(as_number, results))


def as_number(x):
    if x.type.is_rotation:
        return rf.times_cosine(1, x)
    return x if x.type.is_number else rf.select(x, 1, 0)


@pytest.mark.parametrize("kind", COMPUTATIONS, ids=lambda x: x.name)
def test_every_back_end_has_it(kind, tmp_path):
    g = rf.Graph()
    needed = [x.name for x in fields(kind) if x.default is MISSING]
    assert kind in WITH_ATTRIBUTES or not needed, f"add {kind.__name__} to WITH_ATTRIBUTES"
    inner = Inner(WITH_ATTRIBUTES.get(kind) or kind())
    ports = [g.input(x, (rf.Complex if "z" in x else rf.Real)[2]) for x in inner.input_ports]
    g.output("y", inner(*ports))
    signals = stimulus(g, 0, 24)
    signals["other_z"] += 1 / 16  # never 0, to divide by
    signals["x"] = abs(signals["x"]) if kind is p.Sqrt else signals["x"]
    if kind is p.WinnerIndex:  # it takes indices
        signals |= {name: 1.0 * (signals[name] > 0) for name in ("x", "other_x")}
    floats = rf.simulate(g, signals, engine="interpreter")
    assert_same(rf.simulate(g, signals), floats, 1e-12)
    in_range = abs(floats["y"]) < 15
    assert_close(
        rf.simulate(g, signals, number=formats(30))["y"][in_range], floats["y"][in_range], 1e-5
    )

    rf.save(g, tmp_path / "g.json")
    loaded, hardware = rf.load(tmp_path / "g.json"), rf.Hardware(number=formats(8))
    assert rf.draw(loaded, depth=2).dot == rf.draw(g, depth=2).dot
    bits = rf.simulate(g, signals, number=formats(8), engine="interpreter")
    assert_same(rf.simulate(loaded, signals, number=formats(8)), bits)
    assert_same(rf.simulate(g, signals, hardware=hardware, engine="datapath"), bits)
    require("iverilog")
    assert rf.verilog(g, hardware, tmp_path, signals).check("icarus").passed


class Unknown(p.Elementwise, name="unknown", takes=(p.REAL,), gives=rf.Real, in_graphs=False):
    pass


class UnknownSum(p.Reduction, name="unknown", takes=(p.REAL,), gives=rf.Real, in_graphs=False):
    pass


@pytest.mark.parametrize("kind", [Unknown, UnknownSum])
def test_a_primitive_with_no_arithmetic_is_refused(kind):
    with pytest.raises(CompileError, match=rf"arithmetic\.py has no rule for {kind.__name__}"):
        rf.Simulator(graph_of(lambda a: apply(kind(), a), rf.Real[2]))


@pytest.mark.parametrize(
    "results",
    [
        lambda a: [(a + a,)],
        lambda a: [(a.scaled(1),)],
        lambda a: [(a, a)],
        lambda a: [(a,), (a,)],
        lambda a: [a],
    ],
    ids=["too wide", "another binary point", "complex", "two results", "no tuple"],
)
def test_arithmetic_that_leaves_its_format_is_refused(results, monkeypatch):
    monkeypatch.setattr(PrimitiveArithmetic, "results", lambda _, __, x, ___: results(x[0][0]))
    with pytest.raises(CompileError, match=r"unknown: .*`rounded`"):
        rf.Simulator(graph_of(lambda a: apply(Unknown(), a), rf.Real), number=rf.Fixed(8, 3))


def test_an_attribute_that_would_not_load_is_not_saved(tmp_path):
    class Odd(p.Elementwise, name="odd", takes=(p.REAL,), gives=rf.Real, in_graphs=False):
        limit: "float | None"

    with pytest.raises(CompileError, match=r"graphfile\.py has no rule for Odd"):
        rf.save(graph_of(lambda a: apply(Odd(None), a), rf.Real), tmp_path / "g.json")


def test_a_definition_is_checked():
    with pytest.raises(TypeError, match="two primitives are named 'add'"):
        type("Again", (p.Elementwise,), {}, name="add")
    with pytest.raises(TypeError, match="no base class declares 'tkaes'"):
        type("Misspelt", (p.Elementwise,), {}, tkaes=())
    assert p.Multiply() == p.Multiply(False) != p.Dot()
