import copy
import dataclasses
import itertools
import math
import pickle

import numpy as np
import pytest

import rlsflow as rf
from support import assert_same
from support.cases import seeds
from support.designs import graph_of
from support.random_graphs import Maker, arithmetic, stimulus

NARROW = rf.Fixed(8, 2)
CHOICES = {
    "zero": (lambda a, b: 0, 0.0),
    "complex": (lambda a, b: 2j, 2j),
    "scalar": (lambda a, b: a, 5.0),
    "vector": (lambda a, b: b, np.array([1.0, 2.0, 3.0])),
    "complex vector": (lambda a, b: b * 1j, np.array([1j, 2j, 3j])),
}


@pytest.mark.parametrize("condition", [True, False, [True] * 3, "spread"], ids=str)
def test_a_constant_select_has_the_shape_and_kind_of_any_other(condition):
    g, expected = rf.Graph(), {}
    a, b = g.input("a", rf.Real), g.input("b", rf.Real[3])
    flag = rf.constant(True, rf.Bool[3]) if condition == "spread" else condition
    for (i, x), (j, y) in itertools.product(CHOICES.items(), repeat=2):
        g.output(f"{i}, {j}", rf.select(flag, x[0](a, b), y[0](a, b)))
        expected[f"{i}, {j}"] = np.where([True] * 3 if flag is not condition else flag, x[1], y[1])
    for name, got in rf.simulate(g, {"a": [5], "b": [[1, 2, 3]]}).items():
        assert (got[0].tolist(), got.dtype) == (expected[name].tolist(), expected[name].dtype), name


def test_a_constant_select_checks_its_choices():
    with pytest.raises(rf.RlsflowError, match="equal lengths"):
        graph_of(lambda a: rf.select(True, a, a[1:]), rf.Real[3])
    with pytest.raises(rf.RlsflowError, match="two numbers or two Bools"):
        graph_of(lambda a: rf.select(True, a, a > 0), rf.Real)


@pytest.mark.parametrize(
    "function",
    [
        lambda a: a.conj() * 0.75,
        lambda a: a.conj().named("c") * 0.75,
        lambda a: 0.75 * a.conj().named("c").named("again"),
        lambda a: rf.dot([0.75], rf.concat(a).conj().named("c")),
        lambda a: rf.scan(lambda x: (x.conj().named("c") * 0.75,), [], [rf.concat(a)])[0][0],
    ],
)
def test_a_named_conjugate_does_not_saturate(function, tmp_path):
    rf.save(graph_of(function, rf.Complex), tmp_path / "g.json")
    for graph in (graph_of(function, rf.Complex), rf.load(tmp_path / "g.json")):
        got = rf.simulate(graph, {"a": [-2j]}, number=NARROW)
        assert (got["y"][0], got.overflows) == (1.5j, {})


@pytest.mark.filterwarnings("ignore::rlsflow.RlsflowWarning")
@seeds(1, 4, soak=30)
def test_naming_signals_never_changes_a_bit(seed):
    first = 100 * seed
    for seed in range(first, first + 100):
        plain, named = Maker(seed), Maker(seed, names=True)
        how, signals = arithmetic(plain, seed, True), stimulus(plain.graph, seed, 4)
        signals = {name: x if x.dtype == bool else 8 * x for name, x in signals.items()}  # extremes
        runs = [rf.simulate(x.graph, signals, engine="interpreter", **how) for x in (plain, named)]
        assert_same(*runs)
        assert len({sum(x.overflows.values()) for x in runs}) == 1, seed


def test_a_name_costs_no_multiplier():
    graph = graph_of(lambda a, b: (a * b).named("p").real, rf.Complex, rf.Complex)
    assert rf.estimate(graph).operations["M"] == 2


@pytest.mark.parametrize("timed", [False, True])
@pytest.mark.parametrize(
    ("function", "expected"),
    [(lambda a: a.conj().named("c") * 0.5, 0.5 - 0.5j), (lambda a: (a * a).named("c").real, 1)],
)
def test_a_name_with_a_format_still_rounds(function, expected, timed):
    number = rf.Formats(rf.Fixed(16, 4), {"c": rf.Fixed(4, 4)})
    how = {"hardware": rf.Hardware(number=number)} if timed else {"number": number}
    assert (
        rf.simulate(graph_of(function, rf.Complex), {"a": [1.25 + 0.75j]}, **how)["y"] == expected
    )


def assign(x):
    x[0] = 1


@pytest.mark.parametrize(
    ("function", "advice"),
    [
        (np.exp, "np.exp does not work on a signal: write rf.phasor"),
        (np.sqrt, r"rf.sqrt\(x\)"),
        (np.conj, r"x.conj\(\)"),
        (lambda x: np.where(x > 0, x, 0), "np.where does not work on a signal: write rf.select"),
        (lambda x: np.where(x[0] > 0, x[0], 0), "rf.select"),
        (lambda x: np.minimum(x, 0), "a < b, a, b"),
        (lambda x: np.clip(x, -1, 1), "rf.select"),
        (np.sum, "rf.total"),
        (np.fft.fft, "rf.fft"),
        (np.sort, "build it from"),
        (lambda x: x % 2, r"rf.floor"),
        (lambda x: 2 % x, "rf.blocks.Counter"),
        (lambda x: x // 2, "rf.floor"),
        (lambda x: 2**x, "constant whole number"),
        (lambda x: x**0.5, r"rf.sqrt\(x\) for a root"),
        (lambda x: x >> 0.5, "a shift is a whole number"),
        (lambda x: x ^ 2, r"x\*\*2"),
        (lambda x: math.cos(x[0]), "not those of math"),
        (lambda x: round(x[0]), "rf.floor"),
        (lambda x: [1, 2][x[0]], r"rf.constant\(table\)\[index\]"),
        (assign, "rf.concat"),
    ],
)
def test_what_signals_lack_is_refused_with_advice(function, advice):
    with pytest.raises(rf.RlsflowError, match=rf"{advice}.*\(test_signals.py:\d+\)"):
        function(rf.Graph().input("x", rf.Real[3]))


def test_arrays_on_the_left_and_the_edges_of_operators():
    w = np.array([1.0, 2.0, 4.0])

    def function(x):
        flags = (w < x) ^ (True & (w >= x + 1)) | (w == x)
        rest = abs(x) ** 0, x ** np.int64(2), +x, np.roll(x, 1), np.real(x)
        return rf.concat(w - x, w / x, w @ x, np.float64(2) * x, rf.select(flags, 1, 0), *rest)

    x = np.array([2.0, 2.0, 3.5])
    expected = np.hstack(
        [w - x, w / x, w @ x, 2 * x, [1, 1, 0], [1] * 3, x**2, x, np.roll(x, 1), x]
    )
    assert rf.simulate(graph_of(function, rf.Real[3]), {"a": [x]})["y"][0].tolist() == list(
        expected
    )


def test_elements_are_found_through_slices_of_joins():
    def picks(v):
        return [x for part in (v[2:], v[1:][::-1], v[[3, 0, 1]][1:]) for x in part]

    graph = graph_of(lambda a, b: picks(rf.concat(a, b + 1, a, -b)), rf.Real, rf.Real)
    assert rf.simulate(graph, {"a": [1], "b": [5]})["y"].tolist() == [
        picks(np.array([1, 6, 1, -5]))
    ]


def test_a_block_with_one_output_stands_for_it_in_arithmetic():
    def function(x):
        y = rf.blocks.Gain(2)(x)
        return [y + x, 1 - y, y * y, 8 / y, -y, rf.select(y > 3, 1, 0)]

    assert rf.simulate(graph_of(function, rf.Real), {"a": [2]})["y"].tolist() == [
        [6, -3, 16, 2, -4, 1]
    ]
    with pytest.raises(rf.RlsflowError, match=r"has the outputs prior_error.*name one"):
        graph_of(lambda x: 2 * rf.blocks.Lms(1)(x, x), rf.Real)


def test_tables_that_compare_equal_keep_their_own_types():
    graph = rf.Graph()
    x = graph.input("x", rf.Real)
    for name, table in {"b": [True, False], "r": [1.0, 0.0], "c": [1 + 0j, 0j]}.items():
        graph.output(name, rf.lookup(table, x))
    result = rf.simulate(graph, {"x": [0, 1]})
    assert [x.dtype.kind for x in result.values()] == ["b", "f", "c"]


def test_a_type_survives_copies_and_pickles():
    vector = rf.Complex[3]
    assert pickle.loads(pickle.dumps(vector)) == copy.deepcopy(vector) == vector != rf.Complex[4]
    assert dataclasses.replace(vector, length=None) == rf.Complex
