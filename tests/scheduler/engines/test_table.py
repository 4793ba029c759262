"""The compiled engine's table, and its verifier."""

import random

import numpy as np
import pytest

import rlsflow as rf
from rlsflow.graphs.graph import as_graph
from rlsflow.scheduler.engines.native import sharing
from rlsflow.scheduler.engines.native.actions import PORT
from rlsflow.scheduler.engines.native.calls import Runnable
from rlsflow.scheduler.engines.native.verify import verify_table
from support.cases import slow_if
from support.designs import graph_of
from support.engine_paths import FilterMaker, simulator
from support.random_graphs import arithmetic

pytestmark = pytest.mark.filterwarnings("ignore::rlsflow.RlsflowWarning")


def reversing(v):
    s = rf.State(rf.Real[3])
    y = v[0] + rf.total(s[1:])
    s.next = v[::-1]
    return y


@pytest.mark.parametrize("runs", [1, 3])
def test_a_register_is_read_before_a_copy_overwrites_it(runs):
    v = [[[1, 2, 3], [10, 20, 30], [0, 0, 0]]] * runs
    got = rf.simulate(graph_of(reversing, rf.Real[3]), {"a": v}, batch=True)
    assert got["y"].tolist() == [[1, 13, 30]] * runs


def test_a_wrong_table_is_never_run(monkeypatch):
    monkeypatch.setattr(sharing.Sharing, "_is_free", lambda *_: True)
    with pytest.raises(rf.RlsflowError, match="was compiled wrongly"):
        simulator(graph_of(reversing, rf.Real[3]), short=0)


def addresses(table):
    """The places in the table that hold an address in the memory."""
    for action, at, _ in table.rows():
        for spot, column in zip(action.spots, action.columns, strict=False):
            yield from range(at + column, at + column + spot.columns) if spot.space != PORT else ()


PATHS = {"table": {"short": 0}, "straight": {}, "mixed": {"short": 4}, "skewed": {"skewed": True}}


@pytest.mark.parametrize("path", [slow_if(x != "mixed", x) for x in (*PATHS, "batch")])
def test_the_verifier_passes_no_change_that_alters_a_result(path):
    """One address is swapped for another. The machine code is the judge of whether that matters."""
    caught = 0
    for seed in range(15):
        maker, rng, runs = FilterMaker(seed), random.Random(seed), 1 + (path == "batch")
        stream = simulator(maker.graph, **PATHS.get(path, {}), **arithmetic(maker, seed, True))
        engine = stream._start(stream._program, runs) if path == "batch" else stream._engine
        table, start = engine.runnable(9).table, engine.snapshot()
        assert table.is_skewed == (path == "skewed")
        inputs = {
            name: np.random.default_rng(seed).integers(
                0, 2 if name == "flag" else 9, (runs, 9, *x.shape[2:])
            )
            for name, x in engine.calls[0].inputs.items()
        }
        right, places = engine.run(inputs, 9), list(addresses(table))
        for place in rng.choices(places, k=20):
            old, table.entries[place] = table.entries[place], table.entries[rng.choice(places)]
            try:
                verify_table(engine.program, table)
            except rf.RlsflowError:
                caught += 1
            else:
                engine.restore(start)
                engine.plain = Runnable(engine.program, engine.table)  # code may hold addresses
                got = engine.run(inputs, 9)
                assert all((got[name] == x).all() for name, x in right.items()), (seed, place)
            table.entries[place] = old
    assert 200 < caught < 300


def test_the_verifier_knows_that_a_loop_stores_as_it_goes():
    def twice(a):  # c cannot take the place of a, which is read later
        c = a + 1
        return rf.dot(c * rf.total(c), a)

    engine = simulator(graph_of(twice, rf.Real[16]), short=0)._engine
    table, first = engine.table, engine.program.steps[0]
    a, c = (table.addresses.starts[x] for x in (first.operands[0], first.results[0]))
    assert a != c
    table.entries[[x for x in addresses(table) if table.entries[x] == c]] = a + 8
    with pytest.raises(rf.RlsflowError, match="elements that it has yet to read"):
        verify_table(engine.program, table)


def test_the_verifier_sees_a_count_charged_to_the_wrong_signal():
    graph = graph_of(lambda a: (a * a).named("square") + a, rf.Real)
    engine = rf.Simulator(graph, number=rf.Fixed(8, 2))._engine
    engine.table.border.counters.reverse()
    with pytest.raises(rf.RlsflowError, match="'overflow' is not counted once at square"):
        verify_table(engine.program, engine.table)


def test_the_verifier_sees_a_wrong_lag():
    """Each lag that a row names, for a port or a counter, and each bound of a group."""
    graph = as_graph(rf.blocks.MultichannelLattice(4))
    engine = simulator(graph, skewed=True, number=rf.Fixed(12, 4))._engine
    table = engine.skewed.table
    places = [
        at + x.row_length - 1
        for x, at, _ in table.rows()
        if x.spots[-1].space == PORT or x.row_length > x.columns[-1]
    ]
    places += [x for x in range(2, table.lags + 1) if table.entries[x]]
    assert len(places) > 20
    for place in places:
        table.entries[place] -= 1
        with pytest.raises(rf.RlsflowError, match="was compiled wrongly"):
            verify_table(engine.program, table)
        table.entries[place] += 1


def test_the_verifier_keeps_still_values_out_of_a_sliding_area():
    engine = rf.Simulator(as_graph(rf.blocks.Nlms(100), real=True))._engine
    table, ((_, start, *_),) = engine.table, engine.table.addresses.areas
    energy = table.entries[
        [x for x in addresses(table) if table.entries[x] >= table.addresses.kept]
    ].max()
    table.entries[[x for x in addresses(table) if table.entries[x] == energy]] = start + 64
    with pytest.raises(rf.RlsflowError, match="outside the still memory"):
        verify_table(engine.program, table)
