"""The compiled engine's table, and its verifier."""

import random

import numpy as np
import pytest

import rlsflow as rf
from rlsflow.scheduler.engines.native import table as tables
from rlsflow.scheduler.engines.native.compiled import NativeEngine
from rlsflow.scheduler.engines.native.rows import Copy, row_length
from rlsflow.scheduler.engines.native.verify import verify_table
from support.designs import graph_of
from support.random_graphs import Maker, arithmetic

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
    monkeypatch.setattr(tables.Table, "_size", lambda table, value: 8)  # vectors then overlap
    with pytest.raises(rf.RlsflowError, match="was compiled wrongly"):
        rf.Simulator(graph_of(reversing, rf.Real[3]))


def addresses(table):
    """The places in the table that hold an address."""
    actions, at = list(table.actions), 0
    while table.entries[at]:
        action, count = actions[table.entries[at] - 1], table.entries[at + 1]
        at += 2
        for _ in range(count):
            first = 0 if isinstance(action, Copy) else any(action.is_vector)
            size = 2 if isinstance(action, Copy) else len(action.operands) + len(action.results)
            yield from range(at + first, at + first + size)
            at += row_length(action)


@pytest.mark.parametrize("runs", [1, 2])
def test_the_verifier_passes_no_change_that_alters_a_result(runs):
    """One address is swapped for another. The machine code is the judge of whether that matters."""
    caught = 0
    for seed in range(25):
        maker, rng = Maker(seed), random.Random(seed)
        program = rf.Simulator(maker.graph, **arithmetic(maker, seed, True))._program
        engine = NativeEngine(program, runs)
        table, start = engine.table, engine.snapshot()
        shapes = {name: x.shape[2:] for name, x in engine._buffers[0].inputs.items()}
        inputs = {
            name: np.random.default_rng(seed).integers(0, 2 if name == "flag" else 9, (runs, 5, *x))
            for name, x in shapes.items()
        }
        right, places = engine.run(inputs, 5), list(addresses(table))
        for place in rng.choices(places, k=20):
            old, table.entries[place] = table.entries[place], table.entries[rng.choice(places)]
            try:
                verify_table(engine.program, table)
            except rf.RlsflowError:
                caught += 1
            else:
                engine.restore(start)
                got = engine.run(inputs, 5)
                assert all((got[name] == x).all() for name, x in right.items()), (seed, place)
            table.entries[place] = old
    assert 400 < caught < 500


def test_the_verifier_knows_that_a_loop_stores_as_it_goes():
    engine = rf.Simulator(graph_of(lambda a: rf.total(rf.sqrt(a / 2)), rf.Real[16]))._engine
    table, (read, _, written, reread, *_) = engine.table, addresses(engine.table)
    table.entries[[written, reread]] = table.entries[read]
    verify_table(engine.program, table)
    table.entries[[written, reread]] += 8
    with pytest.raises(rf.RlsflowError, match="elements that it has yet to read"):
        verify_table(engine.program, table)


def test_the_verifier_sees_a_count_charged_to_the_wrong_signal():
    graph = graph_of(lambda a: (a * a).named("square") + a, rf.Real)
    engine = rf.Simulator(graph, number=rf.Fixed(8, 2))._engine
    engine.table.counters.reverse()
    with pytest.raises(rf.RlsflowError, match="'overflow' is not counted once at square"):
        verify_table(engine.program, engine.table)
