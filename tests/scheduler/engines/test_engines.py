import platform

import numpy as np
import pytest

import rlsflow as rf
from rlsflow import blocks
from rlsflow.graphs.graph import as_graph
from support import assert_close, assert_same, noise, signals
from support.cases import seeds
from support.designs import graph_of, random_graph, random_signals

LATTICE = blocks.MultichannelLattice((3, 2), 0.9, 0.5)
ENGINES = ["compiled", "interpreter"]


@seeds(10, 20, soak=100)
def test_all_engines_agree(seed):
    graph = as_graph(LATTICE) if seed == 0 else random_graph(seed)
    stacked = random_signals(graph, 1, 10, 25)
    batch = rf.simulate(graph, stacked, batch=True)
    hardware = rf.Hardware(latency={"G": 5, "R": 3, "M": 2, "A": 1}, units={"R": 1, "M": 3})
    for run in (0, 9):
        data = {name: x[run] for name, x in stacked.items()}
        reference = rf.simulate(graph, data, engine="interpreter")
        assert_same(rf.simulate(graph, data), reference, 1e-9)
        assert_same({name: x[run] for name, x in batch.items()}, reference, 1e-9)
    assert_same(rf.simulate(graph, data, hardware=hardware, engine="datapath"), reference, 1e-9)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("length", [1, 8, 21])
def test_primitives_equal_numpy(engine, length):
    def everything(a, b):
        _, sums = rf.scan(lambda total, x: (total + x,) * 2, [0j], [a])
        scalars = rf.dot(a, b.conj()), rf.total(a), rf.dot(a, b).real
        return rf.concat(a / b, a * b.conj(), rf.sqrt(a.abs2()), sums[::-1], b << 2, *scalars)

    a, b = noise(0, 5, length), noise(1, 5, length)
    scalars = np.stack([(a * b.conj()).sum(1), a.sum(1), (a * b).sum(1).real], 1)
    expected = np.hstack([a / b, a * b.conj(), abs(a), a.cumsum(1)[:, ::-1], 4 * b, scalars])
    graph = graph_of(everything, rf.Complex[length], rf.Complex[length])
    assert_close(rf.simulate(graph, {"a": a, "b": b}, engine=engine)["y"], expected)


@pytest.mark.parametrize("engine", ENGINES)
def test_registers_all_change_at_once(engine):
    def swapping(x):
        a, b, c = rf.State(rf.Real, 1), rf.State(rf.Real, 2), rf.State(rf.Real, 3)
        a.next, b.next, c.next = b, a, c + x
        return [a, b, c, (x * x * x) * c]

    got = rf.simulate(graph_of(swapping, rf.Real), {"a": [1, 1, 1]}, engine=engine)["y"]
    assert got.tolist() == [[1, 2, 3, 3], [2, 1, 4, 4], [1, 2, 5, 5]]


@pytest.mark.parametrize("engine", ENGINES)
def test_chunks_and_resets_give_the_same_bits(engine):
    data, stream = signals(0, 100, 2), rf.Simulator(LATTICE, engine=engine)
    whole = stream.run(data)
    stream.reset()
    ends = [(0, 1), (1, 8), (8, 8), (8, 100)]
    chunks = [stream.run({name: x[a:b] for name, x in data.items()}) for a, b in ends]
    assert_same({name: np.concatenate([x[name] for x in chunks]) for name in whole}, whole)


def test_equality_powers_and_sizes():
    graph = graph_of(
        lambda a, b: [
            rf.select(a == 0, 9, a**3),
            abs(a),
            abs(b),
            rf.select((b != a) == (a > 0), 1, 0),
        ],
        rf.Real,
        rf.Complex,
    )
    got = rf.simulate(graph, {"a": [0, -2, 3], "b": [3 + 4j, -2, 3 + 4j]})["y"]
    assert got.tolist() == [[9, 0, 5, 0], [-8, 2, 2, 1], [27, 3, 5, 1]]


def test_int16_is_its_float_value():
    data = {
        name: (np.sign(x) * 30000).astype(np.int16) for name, x in signals(0, 50, 2, False).items()
    }
    floats = {name: x.astype(float) for name, x in data.items()}
    assert_same(rf.simulate(LATTICE, data), rf.simulate(LATTICE, floats))


@pytest.mark.skipif(platform.machine() != "x86_64", reason="denormals are flushed on x86-64")
def test_decaying_state_never_turns_denormal():
    y = rf.simulate(blocks.IirSection([1], [1, -0.9]), {"x": np.eye(1, 8000)[0]})["y"]
    assert y[-1] == 0
    assert y[y > 0].min() >= np.finfo(float).tiny
    assert np.finfo(float).tiny / 2 > 0  # the caller's mode is back


@pytest.mark.parametrize(
    ("change", "pattern"),
    [
        ({"d": np.where(np.arange(20) == 10, np.nan, 1)}, r"input 'd' is nan at sample 10"),
        ({"d": np.ones(19)}, "differ in their numbers of samples: 'u' has 20, 'd' has 19"),
        ({"u": np.ones((2, 20))}, r"needs shape \(samples, 2\), not \(2, 20\); transpose it"),
        ({"u": np.ones((3, 20, 2))}, "batch=True"),
        ({"x": np.ones(20)}, "no input named 'x'"),
        ({"d": ["a"] * 20}, "not numbers"),
    ],
)
def test_bad_signals_are_refused(change, pattern):
    with pytest.raises(rf.RlsflowError, match=pattern):
        rf.simulate(as_graph(LATTICE), signals(0, 20, 2) | change)


def test_complex_data_is_not_narrowed():
    with pytest.raises(rf.RlsflowError, match=r"is Real\[2\], but its signal is complex"):
        rf.simulate(as_graph(LATTICE, real=True), signals(0, 5, 2))


@pytest.mark.parametrize("engine", ENGINES)
def test_ranges_cover_both_parts_of_every_element(engine):
    a = [[1 + 2j, 0], [-1j, 0.5 + 7j], [-3, 0]]
    got = rf.simulate(graph_of(lambda a: -a, rf.Complex[2]), {"a": a}, ranges=True, engine=engine)
    assert got.ranges == {"a": (-3, 7), "y": (-7, 3)}


def test_a_bool_input_takes_only_0_and_1():
    graph = graph_of(lambda a: ~a, rf.Bool)
    assert rf.simulate(graph, {"a": [0, 1]})["y"].tolist() == [True, False]
    with pytest.raises(rf.RlsflowError, match=r"is 0\.5 at sample 1, which Bool cannot hold"):
        rf.simulate(graph, {"a": [0, 0.5]})


def test_a_fault_in_a_later_chunk_counts_from_the_start():
    stream = rf.Simulator(graph_of(lambda a: 1 / a, rf.Real))
    stream.run({"a": [1, 1, 1]})
    with pytest.warns(rf.RlsflowWarning, match="y is not finite at sample 4"):
        stream.run({"a": [1, 0]})
