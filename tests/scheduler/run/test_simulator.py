"""A simulator that is copied, or stopped."""

import copy
import pickle
import signal
import subprocess
import sys
import threading
import time
from contextlib import contextmanager

import numpy as np
import pytest

import rlsflow as rf
from rlsflow.scheduler.engines.native.compiled import NativeEngine
from support import assert_same, signals
from support.designs import graph_of, long_chain

LATTICE = rf.blocks.MultichannelLattice((2, 1))
COPIES = [copy.copy, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))]
SETTINGS = [
    {},
    {"engine": "interpreter"},
    {"number": rf.Fixed(10, 3), "rotator": "cordic", "ranges": True},
    {"batch": True, "number": rf.Fixed(10, 3)},
]


def chunk(seed, batch=False):
    data = signals(seed, 27, 2)
    return {name: x.reshape(9, 3, *x.shape[1:]) for name, x in data.items()} if batch else data


@pytest.mark.filterwarnings("ignore::rlsflow.RlsflowWarning")
@pytest.mark.parametrize("duplicate", COPIES)
@pytest.mark.parametrize("how", SETTINGS, ids=str)
@pytest.mark.parametrize("started", [False, True])
def test_a_copy_goes_on_alone_with_the_same_bits(duplicate, how, started):
    first, second = (chunk(x, "batch" in how) for x in (0, 2))
    stream, fresh = rf.Simulator(LATTICE, **how), rf.Simulator(LATTICE, **how).run(first)
    if started:
        stream.run(first)
    twin = duplicate(stream)
    a, b = stream.run(second), twin.run(second)
    assert_same(a, b)
    assert (a.overflows, a.ranges) == (b.overflows, b.ranges)
    twin.reset()
    assert_same(twin.run(first), fresh)


def test_a_pickle_needs_neither_the_users_class_nor_this_process(tmp_path):
    class Summing(rf.Block):
        x = rf.Input()
        y = rf.Output()

        def build(self, io):
            total = rf.State(rf.Real)
            io.y = total.next = total + io.x

    streams = rf.Simulator(Summing()), rf.Simulator(long_chain(3000))
    streams[0].run({"x": [1, 2]})
    (tmp_path / "s").write_bytes(pickle.dumps(streams))
    script = "import pickle; print(*(x.run({'x': [4]})['y'] for x in pickle.load(open('s', 'rb'))))"
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True)
    assert done.stdout.split() == [b"[7.]", b"[12004.]"], done.stderr


@contextmanager
def ctrl_c_at(block, monkeypatch):
    """Sends a real SIGINT as the engine starts on that block, and yields the blocks begun."""
    feed, begun, main = NativeEngine._feed, [], threading.main_thread().ident
    lock = threading.Lock()

    def counted(*arguments):
        with lock:
            begun.append(None)
            if len(begun) == block:
                signal.pthread_kill(main, signal.SIGINT)
        if len(begun) > block:
            time.sleep(0.05)  # on a busy machine, the main thread needs a turn to see the signal
        feed(*arguments)

    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(NativeEngine, "_feed", counted)
        try:
            yield begun
        finally:
            signal.signal(signal.SIGINT, handler)


needs_signals = pytest.mark.skipif(sys.platform == "win32", reason="it sends SIGINT")


@needs_signals
@pytest.mark.filterwarnings("ignore:input")
@pytest.mark.parametrize("number", [None, rf.Fixed(12, 4)], ids=str)
@pytest.mark.parametrize("runs", [1, 20])
def test_ctrl_c_stops_a_run_and_undoes_it(number, runs, monkeypatch):
    stream = rf.Simulator(rf.blocks.QrRls(40), number=number, batch=True, threads=2)
    short = {"u": np.full((runs, 9), 0.5), "d": np.ones((runs, 9))}
    stream.run(short)
    twin, long = copy.copy(stream), np.broadcast_to(9.0, (runs, 300_000))
    with ctrl_c_at(3, monkeypatch) as begun:
        stream.run({"u": long, "d": long})
    assert len(begun) < 12
    a, b = stream.run(short), twin.run(short)
    assert_same(a, b)
    assert a.overflows == b.overflows


def test_ctrl_c_as_a_thread_starts_leaves_no_work_behind(monkeypatch):
    stream, data = rf.Simulator(LATTICE, batch=True, threads=2), chunk(0, batch=True)
    stream.run(data)
    twin, start, feed = copy.copy(stream), threading.Thread.start, NativeEngine._feed
    started, begun, undone = [], threading.Event(), threading.Event()

    def interrupted(thread):
        start(thread)
        started.append(thread)
        begun.wait(0.2)
        raise KeyboardInterrupt

    def late(*arguments):
        begun.set()
        undone.wait(1)
        feed(*arguments)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(threading.Thread, "start", interrupted)
        patch.setattr(NativeEngine, "_feed", late)
        stream.run(data)
    undone.set()
    started[0].join()
    assert_same(stream.run(data), twin.run(data))


def test_samples_are_counted_from_before_a_failed_call():
    stream = rf.Simulator(graph_of(lambda a: rf.checked(a, a < 1, "is large"), rf.Real))
    stream.run({"a": [0, 0]})
    with pytest.raises(rf.RlsflowWarning, match="at sample 4"):  # warnings are errors here
        stream.run({"a": [0, 0, 2]})
    with pytest.warns(rf.RlsflowWarning, match="at sample 3"):
        stream.run({"a": [0, 2]})


@needs_signals
def test_ctrl_c_stops_a_sweep_and_its_workers(monkeypatch):
    ones = np.ones(20_000)
    endless = rf.Scenario("endless", lambda rng: {"u": ones, "d": ones}, 10)
    before = set(threading.enumerate())
    with ctrl_c_at(5, monkeypatch) as begun:
        rf.sweep(rf.blocks.QrRls(100), endless, runs=128, workers=2)
    assert set(threading.enumerate()) <= before
    assert len(begun) < 50  # of over 500
