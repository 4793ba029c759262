"""Every operator, in every back end, against plain Python.

A new operator fails here until it has an example, and until each back end has a rule for it.
"""

import itertools
import math
import subprocess

import numpy as np
import pytest

import rlsflow as rf
from rlsflow.graphs.errors import CompileError
from rlsflow.graphs.primitives import REAL, Elementwise
from rlsflow.graphs.signals import apply
from rlsflow.hwmodels.lowering.arithmetic import PrimitiveArithmetic
from rlsflow.hwmodels.numbers import operators as ops
from rlsflow.hwmodels.numbers.builder import Builder
from rlsflow.hwmodels.numbers.routine import Operator, Span
from rlsflow.hwmodels.numbers.words import Word
from rlsflow.hwmodels.rtl.verilog import verilog_text
from rlsflow.hwmodels.units import circuit, costs, logic, pipeline
from rlsflow.hwmodels.units.logic import built_as
from rlsflow.scheduler.binding.rtl import components_of
from rlsflow.scheduler.estimate.schedule import binding_of, footprint
from support import require
from support.designs import graph_of

pytestmark = pytest.mark.usefixtures("verifiers")
NIBBLE = Span(-8, 7)
PAIRS = dict(zip("ab", np.array([*itertools.product(range(-8, 8), repeat=2)]).T, strict=True))


def on(operator, *operands):
    """An example. An operand is "a", "b", or another example."""

    def emit(builder, a, b):
        values = (
            {"a": a, "b": b}.get(x) if x in ("a", "b") else x(builder, a, b) for x in operands
        )
        return builder.emit(operator, *values)

    return emit


def with_b(emit, constant):
    return lambda builder, a, _: emit(builder, a, builder.const(constant))


def summed(builder, a, b):
    def step(inner, index, total, b):
        total = inner.emit(ops.AddOp(), total, inner.emit(ops.ShiftRightByOp(), b, index))
        return inner.emit(ops.NarrowOp(Span(-32, 31)), total), b

    return builder.loop(step, 3, [a, b], Span(-32, 31), NIBBLE)[0]


def looked_up(builder, a, _):
    bits = builder.span(a).float_bits
    zero = builder.const(0.0 if bits else 0, bits)
    place = builder.emit(ops.SelectOp(), builder.emit(ops.LessOp(), a, zero), zero, a)
    place = place if bits else builder.emit(ops.NarrowOp(Span(0, 7)), place)
    return builder.emit(ops.LookupOp(tuple(map(float if bits else int, SQUARES))), place)


SQUARES = [x * x - 9 for x in range(8)]
A_NEGATIVE, B_ODD = on(ops.SignOp(), "a"), on(ops.LowOp(1), "b")
A_LOW, B_POSITIVE = on(ops.LowOp(4), "a"), on(ops.ClipOp(Span(1, 7)), "b")
ABOVE_0 = on(ops.AddOp(), "a", lambda x, *_: x.const(8.3, 64))
EXAMPLES = {
    ops.InputOp: (lambda _, a, b: b, lambda a, b: b),
    ops.ConstOp: (on(ops.SubOp(), "a", lambda x, *_: x.const(-3)), lambda a, b: a + 3),
    ops.AddOp: (on(ops.AddOp(), "a", "b"), lambda a, b: a + b),
    ops.RoundingAddOp: (on(ops.RoundingAddOp(), "a", "b"), lambda a, b: a + b),
    ops.SubOp: (on(ops.SubOp(), "a", "b"), lambda a, b: a - b),
    ops.AddSubOp: (
        on(ops.AddSubOp(), A_NEGATIVE, "a", "b", B_ODD),
        lambda a, b: a + (b + b % 2) * (-1 if a < 0 else 1),
    ),
    ops.MulOp: (on(ops.MulOp(), "a", "b"), lambda a, b: a * b),
    ops.DivOp: (
        on(ops.DivOp(4), A_LOW, B_POSITIVE),
        lambda a, b: math.floor(a % 16 / max(b, 1)) + math.ceil(a % 16 / max(b, 1)),
    ),
    ops.SqrtOp: (
        on(ops.SqrtOp(), A_LOW),
        lambda a, b: math.floor((a % 16) ** 0.5) + math.ceil((a % 16) ** 0.5),
    ),
    ops.ShiftLeftOp: (on(ops.ShiftLeftOp(2), "a"), lambda a, b: 4 * a),
    ops.ShiftRightOp: (on(ops.ShiftRightOp(2), "a"), lambda a, b: a // 4),
    ops.ShiftRightByOp: (
        on(ops.ShiftRightByOp(), "a", on(ops.LowOp(6), "b")),
        lambda a, b: a // 2 ** (b % 64),
    ),
    ops.JoinOp: (on(ops.JoinOp(4), "b", A_LOW), lambda a, b: 16 * b + a % 16),
    ops.LowOp: (on(ops.LowOp(3), "a"), lambda a, b: a % 8),
    ops.WrapOp: (on(ops.WrapOp(3), "a"), lambda a, b: [0, 1, 2, 3, -4, -3, -2, -1][a % 8]),
    ops.ClipOp: (on(ops.ClipOp(Span(-3, 5)), "a"), lambda a, b: sorted([-3, a, 5])[1]),
    ops.NarrowOp: (
        on(ops.NarrowOp(Span(-16, 0)), on(ops.SubOp(), "a", A_LOW)),
        lambda a, b: -16 * (a < 0),
    ),
    ops.SignOp: (A_NEGATIVE, lambda a, b: a < 0),
    ops.LessOp: (on(ops.LessOp(), "a", "b"), lambda a, b: a < b),
    ops.LessEqualOp: (on(ops.LessEqualOp(), "a", "b"), lambda a, b: a <= b),
    ops.EqualOp: (on(ops.EqualOp(), "a", "b"), lambda a, b: a == b),
    ops.AndOp: (on(ops.AndOp(), A_NEGATIVE, B_ODD), lambda a, b: a < 0 and b % 2),
    ops.OrOp: (on(ops.OrOp(), A_NEGATIVE, B_ODD), lambda a, b: a < 0 or b % 2),
    ops.XorOp: (on(ops.XorOp(), A_NEGATIVE, B_ODD), lambda a, b: (a < 0) != b % 2),
    ops.NotOp: (on(ops.NotOp(), A_NEGATIVE), lambda a, b: a >= 0),
    ops.SelectOp: (on(ops.SelectOp(), on(ops.LessOp(), "a", "b"), "a", "b"), min),
    ops.LookupOp: (looked_up, lambda a, b: SQUARES[max(a, 0)]),
    ops.LoopOp: (summed, lambda a, b: a + b + b // 2 + b // 4),
    ops.PickOp: (summed, lambda a, b: a + b + b // 2 + b // 4),
    ops.FloatNegOp: (on(ops.FloatNegOp(), "a"), lambda a, b: -a),
    ops.FloatDivOp: (on(ops.FloatDivOp(), "a", lambda x, *_: x.const(8.0, 64)), lambda a, b: a / 8),
    ops.FloatSqrtOp: (on(ops.FloatSqrtOp(), on(ops.MulOp(), "a", "a")), lambda a, b: abs(a)),
    ops.FloatFloorOp: (
        on(ops.FloatFloorOp(), on(ops.MulOp(), "a", lambda x, *_: x.const(0.25, 64))),
        lambda a, b: a // 4,
    ),
    ops.MantissaOp: (on(ops.MantissaOp(), ABOVE_0), lambda a, b: np.frexp(a + 8.3)[0]),
    ops.ExponentOp: (on(ops.ExponentOp(), ABOVE_0), lambda a, b: np.frexp(a + 8.3)[1]),
    ops.RandomOp: (
        on(ops.RandomOp(), *(on(ops.MulOp(), *pair) for pair in ("aa", "bb", "aa"))),
        lambda a, b: ops.RandomOp().evaluate(a * a, b * b, a * a),  # checked in test_noise.py
    ),
    ops.ConvertOp: (
        on(ops.ConvertOp(Span(0, 0, 64)), on(ops.ConvertOp(NIBBLE), "a")),
        lambda a, b: a,
    ),
}
OPERATORS = [
    x
    for x in vars(ops).values()
    if isinstance(x, type) and issubclass(x, Operator) and hasattr(x, "name")
]


def each(domain):
    """The example of a conversion starts from floats, as hardware never has one."""
    chosen = [x for x in OPERATORS if domain in x.works_on]
    chosen = [x for x in chosen if (x, domain) != (ops.ConvertOp, "integers")]
    return pytest.mark.parametrize("operator", chosen, ids=lambda x: x.__name__)


class Example(Elementwise, name="example", takes=(REAL, REAL), gives=rf.Real, in_graphs=False):
    """A primitive that is whatever `emit` writes."""

    emit: object


@pytest.fixture
def graph(monkeypatch):
    def results(math, primitive, operands, _types):
        a, b = (x.within(NIBBLE) for (x,) in operands)
        made = Word(math.builder, primitive.emit(math.builder, a.value, b.value))
        if a.span.float_bits and not made.span.float_bits:
            made = made.choose(a.like(1), a.like(0))
        return [(made,)]

    monkeypatch.setattr(PrimitiveArithmetic, "results", results)

    def of(*examples):
        def outputs(a, b):
            made = [apply(Example(emit), a, b) for emit in examples]
            return made if len(made) > 1 else made[0]

        return graph_of(outputs, rf.Real, rf.Real)

    return of


def expected(operator):
    return list(map(EXAMPLES[operator][1], PAIRS["a"].tolist(), PAIRS["b"].tolist()))


@pytest.mark.parametrize("operator", OPERATORS, ids=lambda x: x.__name__)
def test_each_has_an_example_that_uses_it(operator):
    assert operator in EXAMPLES, f"add {operator.__name__} to EXAMPLES"
    span = NIBBLE if "integers" in operator.works_on else Span(0, 0, 64)
    builder = Builder([span, span], iterative=True)
    routine = builder.finish([EXAMPLES[operator][0](builder, *builder.inputs)])
    assert operator in {type(x.operator) for x in routine.instructions}


@each("integers")
def test_on_integers_in_the_engines_and_in_verilog(operator, graph, tmp_path):
    """Also with a constant operand, and with only its low bits read: hardware trims for both."""
    emit, meaning = EXAMPLES[operator]
    g = graph(emit, on(ops.LowOp(2), emit), *(with_b(emit, b) for b in (0, -3)))
    pairs = zip(PAIRS["a"].tolist(), expected(operator), strict=True)
    wanted = [[y, y % 4, meaning(a, 0), meaning(a, -3)] for a, y in pairs]
    number = rf.Fixed(9, 9)
    hardware = rf.Hardware(number=number, iterative=True, device="lfe5u-25f", units={})
    for how in ({"number": number}, {"number": number, "engine": "interpreter"}):
        assert rf.simulate(g, PAIRS, **how)["y"].tolist() == wanted
    timed = rf.simulate(g, PAIRS, hardware=hardware, engine="datapath")
    assert timed["y"].tolist() == wanted
    assert footprint(timed.schedule).resources["ff"] > 0
    require("iverilog")
    rtl = rf.verilog(g, hardware, tmp_path, PAIRS)
    assert rtl.check("icarus").passed
    require("verilator")
    subprocess.run(["verilator", "--lint-only", rtl.source], check=True)


@each("floats")
@pytest.mark.parametrize("engine", ["compiled", "interpreter"])
def test_on_floats(operator, engine, graph):
    g = graph(EXAMPLES[operator][0])
    assert rf.simulate(g, PAIRS, engine=engine)["y"].tolist() == expected(operator)


def test_an_integer_operator_is_refused_on_floats(graph):
    with pytest.raises(CompileError, match="clip: it cannot take float64"):
        rf.simulate(graph(EXAMPLES[ops.ClipOp][0]), PAIRS, engine="interpreter")


def test_an_item_with_no_price_is_refused(graph, monkeypatch):
    misspelt = built_as(ops.AddOp())._replace(inventory=lambda _: {"ad": 1})
    monkeypatch.setattr(costs, "rule_for", lambda _: misspelt)
    g = graph(on(ops.AddOp(), "a", "a"))
    with pytest.raises(CompileError, match=r"'ad'.* have prices"):
        footprint(rf.schedule(g, rf.Hardware(number=rf.Fixed(7, 7))))


class Unknown(ops.Monotone, name="unknown", works_on=("integers", "floats")):
    def evaluate(self, a):
        return a


def test_no_back_end_guesses(graph, monkeypatch):
    g, hardware = graph(on(Unknown(), "a")), rf.Hardware(number=rf.Fixed(9, 9))
    for number in (None, hardware.number):
        with pytest.raises(CompileError, match=r"translation\.py has no rule for Unknown"):
            rf.simulate(g, PAIRS, number=number)
    with pytest.raises(CompileError, match=r"logic\.py has no rule for Unknown"):
        rf.schedule(g, hardware)
    # With a rule for its logic but none for its text, the Verilog still refuses it.
    for module in (pipeline, circuit, logic):
        monkeypatch.setattr(
            module, "built_as", lambda x: built_as(ops.OrOp() if x == Unknown() else x)
        )
    with pytest.raises(CompileError, match=r"rtl/verilog\.py has no rule for Unknown"):
        verilog_text(components_of(binding_of(rf.schedule(g, hardware))))
