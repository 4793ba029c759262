"""The quick way through a simulator must be indistinguishable from the general one."""

import copy
import dataclasses
import pickle
import warnings

import numpy as np
import pytest

import rlsflow as rf
from rlsflow import blocks
from rlsflow.scheduler.run.simulator import Simulator
from support import assert_same, noise, signals
from support.designs import graph_of


def pair(design, first, **how):
    """Two simulators after the same samples. Only the first has a quick way."""
    streams = rf.Simulator(design, **how), rf.Simulator(design, **how)
    streams[1]._consider_quick_way = lambda _: None
    for stream in streams * 2:
        stream.step(**first)
    assert streams[0]._quick
    return streams


def outcome(call, /, *ordered, **named):
    """All that a user could see of a call."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result = call(*ordered, **named)
        except rf.RlsflowError as error:
            return str(error)
    outputs = {k: (type(x), x.dtype, x.shape, x.tobytes()) for k, x in result.items()}
    return dataclasses.asdict(result) | {"outputs": outputs}, [str(x.message) for x in caught]


def mixed(a, b, c):
    total = rf.State(rf.Complex[2])
    total.next = total + b * rf.select(c, a, 1 / a)
    return total.next


VALUES = [0, 2, 0.5, True, np.float32(0.1), np.int16(3), np.uint64(7), 1j, np.nan, np.inf, 10**400]
VALUES += ["1", None, [1], [1, 2], [1j, 2], [1, "2"], (1, 2), np.ones(()), np.ones(1), np.ones(2)]
VALUES += [np.ones((1, 2)), np.ones(2, int), np.ones(2, ">f8"), np.ma.array([1, 2], mask=[0, 1])]


@pytest.mark.parametrize("port", "abc")
def test_a_step_takes_and_refuses_what_the_general_way_does(port):
    good = {"a": 1.5, "b": np.array([1j, 2]), "c": False}
    quick, general = pair(graph_of(mixed, rf.Real, rf.Complex[2], rf.Bool), good)
    given = [good | {port: x} for x in VALUES] + [good | {"e": 1}, {"a": 1, "b": good["b"], "e": 1}]
    for inputs in given:
        a, b = copy.copy(quick), copy.copy(general)
        a.step(**good), b.step(**good)  # a copy finds its quick way again
        b._quick = None
        for each in (inputs, good):
            assert outcome(a.step, **each) == outcome(b.step, **each), inputs


def test_so_does_a_chunk():
    first = {"u": [0.1, 0.2], "d": 0.3}
    quick, general = pair(blocks.Rls((2, 1)), first, controls=["adapt"], probes=["weights"])
    good = signals(0, 9, 2, False)
    changes = [{}, {"adapt": np.arange(9) < 4}, {}, {"adapt": np.full(9, 0.5)}, {"adapt": None}]
    changes += [
        {"d": x} for x in (np.ones(8), noise(0, 9), np.ones((9, 1)), np.ones(9, int), [1] * 9)
    ]
    changes += [
        {"d": np.where(np.arange(9) == 5, np.nan, 1)},
        {"x": np.ones(9)},
        {"u": good["u"][::-1]},
    ]
    changes += [{"u": np.ones((0, 2)), "d": np.ones(0)}, signals(1, 20_000, 2, False), {}]
    for change in changes:
        assert outcome(quick.run, good | change) == outcome(general.run, good | change)
    assert_same(quick.get_state(), general.get_state())


def test_it_is_taken_and_its_results_are_the_users_own(monkeypatch):
    quick, _ = pair(blocks.Lms(2), {"u": 1, "d": 1}, outputs=["weights"])
    monkeypatch.setattr(Simulator, "_advance", None)
    chunk = {"u": np.ones(3), "d": np.ones(3)}
    for call in (lambda: quick.step(u=1.0, d=1), lambda: quick.run(chunk)):
        first = call()
        kept = first["weights"].copy()
        first.overflows["mine"] = 1
        second = call()
        assert (first["weights"] == kept).all()
        assert (first.overflows, second.overflows, second.faults) == ({"mine": 1}, {}, [])
        assert pickle.loads(pickle.dumps(call())).ranges == {}


def test_a_fault_has_its_sample_and_stays():
    quick, _ = pair(graph_of(lambda a: 1 / a, rf.Real), {"a": 1})
    quick.run({"a": np.ones(5)}), quick.step(a=1)
    with pytest.warns(rf.RlsflowWarning, match="y is not finite at sample 8"):
        quick.step(a=0)
    later = quick.step(a=1)
    assert (later.divisions_by_zero, later.faults[0].sample) == ({"y": 1}, 8)
    quick.reset()
    assert (quick.step(a=1).divisions_by_zero, quick.step(a=1).faults) == ({}, [])


@pytest.mark.parametrize("by_step", [False, True])
def test_an_audit_begins_as_it_would(by_step):
    block, data = blocks.FastTransversal(8, 0.9), signals(0, 1500, 1, False)
    quick, general = pair(block, {"u": 0.5, "d": 0.5})
    for at in range(0, 1500, 10):
        chunk = {name: x[at : at + 10] for name, x in data.items()}
        if by_step and not general._auditors[0].runner:
            for u, d in zip(*chunk.values(), strict=True):
                assert outcome(quick.step, u=u, d=d) == outcome(general.step, u=u, d=d)
        else:
            assert outcome(quick.run, chunk) == outcome(general.run, chunk)
    assert quick._auditors[0].runner
    assert quick._auditors[0].first == general._auditors[0].first


@pytest.mark.parametrize("has_run", [False, True])
@pytest.mark.parametrize("samples", [None, 5])
def test_ctrl_c_undoes_just_the_call_that_it_stops(samples, has_run):
    quick, general = pair(blocks.Rls(3), {"u": 1, "d": 2})
    chunk = {"u": np.ones(5), "d": np.ones(5)}

    def call(stream):
        return stream.run(chunk) if samples else stream.step(u=2, d=1)

    call(quick), call(general)
    attempt = quick._quick._attempt
    run = attempt.run

    def interrupted(*arguments):
        if has_run:
            run(*arguments)
        raise KeyboardInterrupt

    attempt.run = interrupted
    with pytest.raises(KeyboardInterrupt):
        call(quick)
    attempt.run = run
    assert_same(call(quick), call(general))
    assert quick._progress == general._progress


def test_old_overflows_cost_a_quiet_call_nothing(monkeypatch):
    stream = rf.Simulator(graph_of(lambda a: a * a, rf.Real), number=rf.Fixed(8, 3))
    assert stream.run({"a": [3, 3]}).overflows == {"y": 2}
    assert stream.run({"a": [3]}).overflows == {"y": 3}
    monkeypatch.setattr(stream._engine, "events", None)
    assert stream.run({"a": [1]}).overflows == {"y": 3}
