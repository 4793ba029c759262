import itertools
import math
from fractions import Fraction

import numpy as np
import pytest
from apytypes import APyFixed, OverflowMode, QuantizationMode
from hypothesis import given, settings
from hypothesis import strategies as st

import rlsflow as rf
from rlsflow import blocks
from support import assert_same, signals
from support.cases import slow_if
from support.designs import graph_of, random_graph, random_signals, small_filters

ROUNDINGS = {
    "truncate": QuantizationMode.TRN,
    "nearest": QuantizationMode.RND,
    "even": QuantizationMode.RND_CONV,
}
OVERFLOWS = {"saturate": OverflowMode.SAT, "wrap": OverflowMode.WRAP}
MODES = list(itertools.product(ROUNDINGS, OVERFLOWS))
ENGINES = ["compiled", "interpreter"]


def operations(a, b):
    return {
        "add": a + b,
        "sub": a - b,
        "mul": a * b,
        "div": a / b,
        "neg": -a,
        "half": a >> 1,
        "root": rf.sqrt(a),
    }


def operations_graph(type):
    g = rf.Graph()
    for name, signal in operations(g.input("a", type), g.input("b", type)).items():
        g.output(name, signal)
    return g


def raw_of(x, f):
    # APyTypes 0.5 saturates to the wrong end if a cast shifts a value out of its top 64-bit limb.
    x = x.cast(x.int_bits + 128, max(x.frac_bits, f.fraction))
    cast = x.cast(f.integer, f.fraction, ROUNDINGS[f.rounding], OVERFLOWS[f.overflow])
    return cast.to_bits() - (cast.to_bits() >> f.word - 1 << f.word)


def expected(a, b, f):
    """Raw results, from APyTypes and exact integers."""
    x, y = (APyFixed(raw % (1 << f.word), f.integer, f.fraction) for raw in (a, b))
    fine = 3 * f.word + 2 * abs(f.fraction) + 8  # APyTypes truncates a quotient: ask for ample bits
    top = (1 << f.word - 1) - 1
    root = math.isqrt(max(a, 0) << 2 * fine - f.fraction)
    exact = {
        "add": x + y,
        "sub": x - y,
        "mul": x * y,
        "div": x.cast(f.integer, fine) / y if b else None,
        "neg": -x,
        "half": x >> 1,
        "root": APyFixed(root, abs(f.integer) + 2, fine),
    }
    by_zero = top if a > 0 else -top - 1 if a else 0
    return {name: by_zero if value is None else raw_of(value, f) for name, value in exact.items()}


def check_pairs(pairs, f, shapes):
    wanted = [expected(a, b, f) for a, b in pairs]
    a, b = np.array(pairs, float).T * 2.0**-f.fraction
    for shape, how in shapes:
        type = rf.Real[shape[-1]] if len(shape) > 1 + how.get("batch", 0) else rf.Real
        data = {"a": a.reshape(shape), "b": b.reshape(shape)}
        for name, got in rf.simulate(operations_graph(type), data, number=f, **how).items():
            assert (got.ravel() * 2.0**f.fraction).tolist() == [x[name] for x in wanted], name


@pytest.mark.parametrize(("rounding", "overflow"), MODES)
@pytest.mark.parametrize(("word", "integer"), [(4, 2), (4, 6), (4, -1), (5, 1), (6, 3)])
def test_every_pair_of_short_words(word, integer, rounding, overflow):
    values = range(-1 << word - 1, 1 << word - 1)
    shapes = [
        ((-1,), {}),
        ((-1, 16), {}),
        ((16, -1), {"batch": True}),
        ((-1,), {"engine": "interpreter"}),
    ]
    f = rf.Fixed(word, integer, rounding=rounding, overflow=overflow)
    check_pairs(list(itertools.product(values, values)), f, shapes)


@settings(max_examples=40)
@given(
    word=st.sampled_from([16, 31, 32, 33, 53]) | st.integers(7, 53),
    mode=st.sampled_from(MODES),
    data=st.data(),
)
def test_long_words(word, mode, data):
    top = (1 << word - 1) - 1
    f = rf.Fixed(word, data.draw(st.integers(-3, word + 3)), rounding=mode[0], overflow=mode[1])
    raws = st.integers(-top - 1, top)
    pairs = data.draw(st.lists(st.tuples(raws, raws), min_size=24, max_size=24))
    pairs += itertools.product([-top - 1, -1, 0, top], repeat=2)
    check_pairs(
        pairs, f, [((-1,), {}), ((8, -1), {"batch": True}), ((-1,), {"engine": "interpreter"})]
    )


def test_an_extreme_square_with_negative_fraction_bits():
    got = rf.simulate(
        graph_of(lambda a: a * a, rf.Real), {"a": [-(2**32)]}, number=rf.Fixed(32, 33)
    )
    assert got["y"] == 2**32 - 2


@pytest.mark.parametrize("word", [54, 63, 64])
def test_longer_words_are_refused(word):
    with pytest.raises(rf.RlsflowError, match="past the limit of 53"):
        rf.Fixed(word, 2)


@pytest.mark.parametrize(("rounding", "overflow"), MODES)
@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.filterwarnings("ignore:input 'a' reaches")
def test_quantising_at_a_port_and_in_a_graph(rounding, overflow, engine):
    f, x = rf.Fixed(4, 4, rounding=rounding, overflow=overflow), np.arange(-40, 40, 0.25)
    wanted = [raw_of(APyFixed.from_float(value, 8, 2), f) for value in x]
    unbounded = [
        raw_of(APyFixed.from_float(value, 8, 2), rf.Fixed(8, 8, rounding=rounding)) for value in x
    ]
    inside = graph_of(lambda a: rf.quantise(a, f), rf.Real)
    for graph, number in [
        (graph_of(lambda a: a, rf.Real), f),
        (inside, rf.Fixed(12, 8)),
        (inside, None),
    ]:
        got = rf.simulate(graph, {"a": x}, number=number, engine=engine)
        assert got["y"].tolist() == wanted
        assert sum(got.overflows.values()) == np.sum(np.array(wanted) != unbounded)


def test_a_truncated_inverse_root():
    graph = graph_of(lambda a: 1 / rf.sqrt(a), rf.Real)
    assert rf.simulate(graph, {"a": [6]}, number=rf.Fixed(8, 4, rounding="truncate"))["y"] == 0.375


def test_complex_products_and_dots_round_once():
    f, rng = rf.Fixed(8, 5), np.random.default_rng(0)
    a, b = (rng.integers(-8, 8, (50, 9, 2)) @ [1, 1j] / 8 for _ in range(2))
    graph = graph_of(
        lambda a, b: rf.concat(a * b.conj(), rf.dot(a, b)), rf.Complex[9], rf.Complex[9]
    )
    exact = np.column_stack([a * b.conj(), (a * b).sum(1)]).view(float)
    got = rf.simulate(graph, {"a": a, "b": b}, number=f)["y"].view(float)
    assert got.tolist() == [
        [math.floor(Fraction(x) * 8 + Fraction(1, 2)) / 8 for x in row] for row in exact
    ]


@pytest.mark.parametrize("engine", ENGINES)
def test_events_are_counted_by_signal_and_cleared(engine):
    graph = graph_of(
        lambda a, b: (a * a).named("square") + (1 / b).named("inverse"), rf.Real, rf.Real
    )
    stream = rf.Simulator(graph, number=rf.Fixed(8, 4), ranges=True, engine=engine)
    for _ in range(2):
        stream.reset()
        with pytest.warns(rf.RlsflowWarning, match="input 'a' reaches 9 .* needs 5 integer bits"):
            got = stream.run({"a": [1, 3, -3, 9], "b": [0, -1, -2, -1]})
        assert got.overflows == {"a": 1, "square": 3, "y": 1}
        assert got.divisions_by_zero == {"inverse": 1}
        assert got.ranges["square"] == (1, 8 - 1 / 16)


def test_formats_by_path():
    graph = graph_of(lambda a: blocks.Gain(1.0, name="coarse")(a).y + a, rf.Real)
    formats = rf.Formats(rf.Fixed(16, 4), {"coarse": rf.Fixed(4, 4)})
    assert rf.simulate(graph, {"a": [1.25]}, number=formats)["y"] == 2.25
    with pytest.raises(rf.RlsflowError, match=r"'corse'.*top blocks are: coarse"):
        rf.Simulator(graph, number=rf.Formats(rf.Fixed(16, 4), {"corse": rf.Fixed(4, 4)}))


@pytest.mark.parametrize(
    ("memory", "pattern"), [((0.9999, 1), "rounds to 1"), ((0.9, 1e-6), "rounds to 0")]
)
@pytest.mark.parametrize("kind", [blocks.MultichannelLattice, blocks.ErrorFeedbackLattice])
def test_lost_constants_give_a_warning(kind, memory, pattern):
    with pytest.warns(rf.RlsflowWarning, match=pattern):
        rf.simulate(kind([1], *memory), {"u": [0.5], "d": [0.5]}, number=rf.Fixed(10, 4))


def assert_equal_bits(design, stacked, number, rotator):
    how = {"number": number, "rotator": rotator}
    data = {name: x[-1] for name, x in stacked.items()}
    reference, stream = (rf.simulate(design, data, engine=x, **how) for x in ENGINES[::-1])
    assert_same(stream, reference)
    assert (stream.overflows, stream.divisions_by_zero) == (
        reference.overflows,
        reference.divisions_by_zero,
    )
    batch = rf.simulate(design, stacked, batch=True, **how)
    assert_same({name: x[-1] for name, x in batch.items()}, reference)
    hardware = rf.Hardware(latency={"G": 6, "R": 2, "M": 1}, units={"R": 2, "M": 2}, **how)
    assert_same(rf.simulate(design, data, hardware=hardware, engine="datapath"), reference)


@pytest.mark.filterwarnings("ignore::rlsflow.RlsflowWarning")
@pytest.mark.parametrize(
    ("name", "rotator"),
    [(name, "exact") for name in small_filters()]
    + list(itertools.product(["lattice", "block-lattice", "qr-rls"], ["newton", "cordic"])),
)
@pytest.mark.parametrize(
    "number",
    [
        pytest.param(rf.Fixed(16, 5), marks=pytest.mark.slow),
        rf.Fixed(7, 2, rounding="truncate", overflow="wrap"),
    ],
    ids=str,
)
def test_every_filter_has_equal_bits_in_every_engine(name, rotator, number):
    block = small_filters()[name]
    runs = [signals(seed, 25, block.channels) for seed in range(9)]
    assert_equal_bits(block, {x: np.stack([run[x] for run in runs]) for x in "ud"}, number, rotator)


@pytest.mark.filterwarnings("ignore::rlsflow.RlsflowWarning")
@pytest.mark.parametrize("seed", [slow_if(x % 5, x) for x in range(18)])
def test_random_graphs_have_equal_bits_in_every_engine(seed):
    rounding, overflow = MODES[seed % 6]
    number = rf.Fixed([6, 18, 32][seed // 6], 3, rounding=rounding, overflow=overflow)
    rotator = [rf.Exact(), rf.Newton(extra_bits=3), rf.Cordic(guard_bits=2), rf.Cordic(5)][seed % 4]
    graph = random_graph(seed)
    assert_equal_bits(graph, random_signals(graph, 0, 3, 12), number, rotator)


@pytest.mark.parametrize("rotator", ["exact", "newton", "cordic"])
def test_mixed_formats_have_equal_bits(rotator):
    paths = {
        "block1": rf.Fixed(12, 3),
        "ladder2": rf.Fixed(20, 6),
        "block2/stage1/cell1/last_rotation": rf.Fixed(9, 3),
    }
    stacked = {name: np.stack([x, x[::-1]]) for name, x in signals(0, 20, 2).items()}
    assert_equal_bits(
        small_filters()["lattice"], stacked, rf.Formats(rf.Fixed(16, 5), paths), rotator
    )


def test_float32_is_single_precision():
    data, lattice = signals(0, 100, 2), small_filters()["lattice"]
    double = rf.simulate(lattice, data)["prior_error"]
    for engine in ENGINES:
        single = rf.simulate(lattice, data, number=rf.Float32, engine=engine)["prior_error"]
        assert (single == single.astype(np.complex64)).all()
        assert 1e-8 < abs(single - double).max() < 1e-4


@pytest.mark.parametrize("at", [0, 99_999])
def test_an_overflow_anywhere_in_a_long_signal_is_found(at):
    x = np.where(np.arange(100_000) == at, 9, -0.001)
    raw, outside = rf.Fixed(8, 3).encode(x)
    assert np.flatnonzero(outside).tolist() == np.flatnonzero(raw).tolist() == [at]
    assert raw[at] == 127 and not np.signbit(raw).any()
