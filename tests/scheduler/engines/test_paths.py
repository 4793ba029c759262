"""The compiled engine's quick paths: that they are taken, and that they change no result."""

import itertools

import numpy as np
import pytest

import rlsflow as rf
from rlsflow import blocks
from rlsflow.graphs.graph import as_graph
from rlsflow.scheduler.engines.native import calls, codegen, compiled, skew
from rlsflow.scheduler.engines.native.actions import SLIDING
from rlsflow.scheduler.engines.native.compiled import NativeEngine
from support import assert_close, assert_same, noise, signals
from support.designs import graph_of
from support.engine_paths import simulator

pytestmark = pytest.mark.filterwarnings("ignore::rlsflow.RlsflowWarning")
LATTICE = as_graph(blocks.MultichannelLattice((7, 4, 2)))


@pytest.fixture
def skew_wins(monkeypatch):
    """The clock always finds the skewed table the faster."""
    monkeypatch.setattr(NativeEngine, "_time", lambda _, code, __: 2 - code.table.is_skewed)


@pytest.mark.usefixtures("skew_wins")
def test_a_lattice_turns_to_a_skewed_table_in_mid_stream_with_the_same_bits():
    data, stream = signals(0, 6000, 3), rf.Simulator(LATTICE)
    plain = simulator(LATTICE)
    expected, chunks, skewed = plain.run(data), [], []
    for at in range(0, 6000, 60):
        chunks.append(stream.run({name: x[at : at + 60] for name, x in data.items()}))
        skewed.append(stream._engine.skewed is not None)
    assert (skewed[0], skewed[-1]) == (False, True)
    assert_same({name: np.concatenate([x[name] for x in chunks]) for name in expected}, expected)
    assert_same(stream.get_state(), plain.get_state())
    assert_same(stream.step(u=[1, 2, 3], d=4), plain.step(u=[1, 2, 3], d=4))


def test_a_skewed_table_that_is_slower_is_dropped(monkeypatch):
    monkeypatch.setattr(NativeEngine, "_time", lambda _, code, __: 1 + code.table.is_skewed)
    stream = rf.Simulator(LATTICE)
    stream.run(signals(0, 6000, 3))
    assert (stream._engine.skewed, stream._engine._until_skew) == (None, None)


@pytest.mark.parametrize("rotator", ["exact", "cordic"])
def test_a_skewed_table_gives_the_interpreters_bits_and_overflows(rotator):
    data, how = signals(0, 40, 3), {"number": rf.Fixed(10, 2), "rotator": rotator}
    stream = simulator(LATTICE, skewed=True, **how)
    assert stream._engine.skewed.table.lags >= 13
    got, expected = stream.run(data), rf.simulate(LATTICE, data, engine="interpreter", **how)
    assert_same(got, expected)
    assert got.overflows == expected.overflows != {}


def test_a_late_cell_reports_a_fault_at_its_own_sample():
    def chain(a):
        for i in range(12):
            total = rf.State(rf.Real)
            total.next = a = rf.checked(total / 2 + a, total < 30, "is large").named(f"cell{i}")
        return a

    graph, data = graph_of(chain, rf.Real), {"a": np.r_[np.zeros(7), np.full(30, 0.1)]}
    stream = simulator(graph, skewed=True)
    assert stream._engine.skewed.table.lags >= 12
    expected = rf.simulate(graph, data, engine="interpreter").faults
    assert stream.run(data).faults == expected != []


def test_feedback_round_a_lattice_leaves_it_unskewed():
    def equaliser(u):
        decided = rf.State(rf.Complex)
        errors = blocks.MultichannelLattice(20)(u + (decided >> 1), u)
        decided.next = errors.posterior_error
        return errors.prior_error

    graph = graph_of(equaliser, rf.Complex)
    assert skew.skewed_table(rf.Simulator(graph)._engine.table) is None
    assert skew.skewed_table(rf.Simulator(as_graph(blocks.MultichannelLattice(20)))._engine.table)
    forced, data = simulator(graph, skewed=True), {"a": noise(0, 50)}
    assert_same(forced.run(data), rf.simulate(graph, data))


def test_a_value_from_each_cell_is_not_relayed_without_end():
    graph = as_graph(blocks.MultichannelLattice(60), outputs=["order_errors"])
    border = rf.Simulator(graph)._engine.table.border
    lags = skew.Lags(border, most_relays=100)
    assert not lags.groups
    assert len(lags.values) < len(border.program.values) + 300


def test_code_without_masked_stores_gives_the_same_bits(monkeypatch):
    """As on a processor without AVX-512."""
    graph, data = as_graph(blocks.Nlms((70, 5))), signals(0, 50, 2)
    expected = rf.simulate(graph, data), rf.simulate(LATTICE, signals(0, 50, 3))
    monkeypatch.setattr(calls, "module_text", lambda x, _: codegen.module_text(x, False))
    calls.compile_recipe.cache_clear()
    assert_same(rf.simulate(graph, data), expected[0])
    assert_same(simulator(LATTICE, skewed=True).run(signals(0, 50, 3)), expected[1])


@pytest.mark.parametrize("taps", [2, 7, 8, 9, 64, 65, 71, 72, 300])
@pytest.mark.parametrize("is_complex", [False, True])
def test_nlms_of_any_length_equals_numpy(taps, is_complex):
    data = signals(taps, 700, 1, is_complex)
    u, d = np.r_[np.zeros(taps - 1), data["u"].ravel()], data["d"]
    w, expected = np.zeros(taps, d.dtype), []
    for n, target in enumerate(d):
        h = u[n : n + taps][::-1]
        expected.append(target - h @ w)
        w = w + 0.5 * expected[-1] * h.conj() / (0.01 + np.vdot(h, h).real)
    assert_close(rf.simulate(blocks.Nlms(taps), data)["prior_error"], expected)


@pytest.mark.parametrize(
    ("block", "most_loops"),
    [(blocks.Nlms(500), 2), (blocks.FastTransversal(500, 0.9999), 5), (blocks.Delay(500), 0)],
    ids=["nlms", "ftf", "delay"],
)
def test_no_long_vector_is_copied_and_loops_are_shared(block, most_loops):
    table = rf.Simulator(as_graph(block, real=True))._engine.table
    loops = [action for action, _, _ in table.rows() if action.loops]
    assert all(x.kernels for x in loops)
    assert sum(x.kernels[0].primitive.name != "select" for x in loops) <= most_loops
    assert any(spot.space == SLIDING for action in table.actions for spot in action.spots)


@pytest.mark.parametrize("taps", [512, 1024, 2048])
def test_vectors_do_not_lie_a_power_of_two_apart(taps):
    engine = rf.Simulator(as_graph(blocks.FastTransversal(taps, 0.9999), real=True))._engine
    addresses, values = engine.table.addresses, engine.program.values
    long = [x.value for x in engine.program.states if values[x.value].type.length]
    for a, b in itertools.combinations(long, 2):
        if (a in addresses.sliding) == (b in addresses.sliding):
            assert (addresses.starts[a] - addresses.starts[b]) % 4096 >= 64


def test_machine_code_does_not_grow_with_a_large_filter():
    def lines(block):
        table = rf.Simulator(as_graph(block, real=True))._engine.table
        assert not table.is_small
        return codegen.module_text(codegen.Recipe(tuple(table.actions), 1, False, (), (), 0)).count(
            "\n"
        )

    assert lines(blocks.Rls(200, 0.999)) < 1.2 * lines(blocks.Rls(70, 0.999))
    assert lines(blocks.MultichannelLattice((80, 40))) < 1.2 * lines(
        blocks.MultichannelLattice((16, 8))
    )


@pytest.mark.usefixtures("skew_wins")
def test_steps_go_on_in_the_memory_that_a_long_run_has_moved():
    streams, sample = (rf.Simulator(LATTICE), simulator(LATTICE)), {"u": [1, 2, 3], "d": 4}
    for stream in streams:
        for _ in range(3):
            stream.step(**sample)
        stream.run(signals(0, 9000, 3))
    assert streams[0]._engine.skewed
    assert_same(*(x.step(**sample) for x in streams))


def test_a_pack_charges_each_overflow_to_its_own_cell():
    """Complex words of 64 bits take their lanes out of order."""

    def chain(a):
        for i in range(11):
            total = rf.State(rf.Complex)
            total.next = a = (total + a).named(f"cell{i}")
        return a

    graph, data, number = graph_of(chain, rf.Complex), {"a": np.full(20, 0.3j)}, rf.Fixed(40, 4)
    expected = rf.simulate(graph, data, number=number, engine="interpreter").overflows
    assert len(set(expected.values())) > 3
    assert simulator(graph, skewed=True, number=number).run(data).overflows == expected


@pytest.mark.parametrize("taps", [20, 40])
def test_a_loop_and_straight_line_code_add_in_the_same_order(taps):
    graph, data = as_graph(blocks.Nlms(taps)), signals(0, 100, 1)
    assert_same(simulator(graph).run(data), simulator(graph, short=0).run(data))


def test_what_lies_in_front_of_a_vector_indexes_no_table(monkeypatch):
    """This index needs no clipping, since its span lies within the table. Junk has no span."""
    graph = graph_of(lambda a: rf.lookup(np.arange(40) % 7.0, a.abs2()), rf.Real[3])
    data, how = {"a": [[1, -2, 3]]}, {"number": rf.Formats(rf.Fixed(8, 8), {"a": rf.Fixed(3, 3)})}
    expected = rf.simulate(graph, data, engine="interpreter", **how)
    monkeypatch.setattr(compiled, "aligned", lambda *size: np.full(size, 0x7F, np.uint8))
    assert_same(simulator(graph, short=0, **how).run(data), expected)
