import copy

import numpy as np
import pytest

import rlsflow as rf
from support.designs import graph_of


class Honest(rf.Block):
    x = rf.Input(rf.Real)
    y = rf.Output(rf.Real)

    def build(self, io):
        io.y = io.x


class Hasty(rf.Block):
    """Gives x, but times `gain` from the first sample at which x is negative."""

    gain: float

    x = rf.Input(rf.Real)
    y = rf.Output(rf.Real)
    unsure = rf.Output(rf.Bool, optional=True)
    promise = rf.Audit("y", when="unsure", reference=lambda self: Honest(), settling=lambda _: 2)

    def build(self, io):
        slipped = rf.State(rf.Bool)
        io.unsure = io.x < 0
        slipped.next = slipped | io.unsure
        io.y = rf.select(slipped.next, self.gain * io.x, io.x)


X = np.where(np.arange(100) == 10, -1.0, 1.0)
TOLD = r"y is 6.0 dB over Honest's, so use Honest here; the doubt began at sample 10"


def test_a_broken_promise_is_a_fault_with_its_measure():
    with pytest.warns(rf.RlsflowWarning, match=TOLD):
        got = rf.simulate(Hasty(2), {"x": X})
    assert (list(got), got.faults[0][1:]) == (["y"], ("y", 10, None))


@pytest.mark.parametrize(
    ("gain", "x", "how"),
    [(1.4, X, {}), (0.1, X, {}), (2, abs(X), {}), (2, X, {"audit": False})],
    ids=["within 3 dB", "better", "never in doubt", "turned off"],
)
def test_otherwise_nothing_is_said(gain, x, how):
    assert rf.simulate(Hasty(gain), {"x": x}, **how).faults == []


def test_the_reference_is_not_run_without_doubt(monkeypatch):
    monkeypatch.delattr(Honest, "build")
    assert rf.simulate(Hasty(2), {"x": abs(X)}).faults == []


def test_each_run_of_a_batch_has_its_own_verdict():
    with pytest.warns(rf.RlsflowWarning, match=f"{TOLD} of run 1"):
        got = rf.simulate(Hasty(2), {"x": [abs(X), X, abs(X)]}, batch=True)
    assert [x.run for x in got.faults] == [1]


def test_streams_their_copies_and_inner_blocks_are_audited():
    inner = graph_of(lambda a: Hasty(2)(a).y, rf.Real)
    stream = rf.Simulator(graph_of(lambda a: inner(a).y + 1, rf.Real))
    for n in range(12):
        assert stream.run({"a": X[n : n + 1]}).faults == []
    for each in (copy.copy(stream), stream):
        with pytest.warns(rf.RlsflowWarning, match=f"graph/hasty/{TOLD}"):
            each.run({"a": X[12:]})
    stream.reset()
    assert stream.run({"a": abs(X)}).faults == []


def test_an_undone_chunk_is_undone_in_the_reference_too():
    class Summing(Honest):
        def build(self, io):
            total = rf.State(rf.Real)
            io.y = total.next = total + io.x

    class Counted(Hasty):
        promise = rf.Audit("y", when="unsure", reference=lambda _: Summing())

    stream = rf.Simulator(Counted(2))
    stream.run({"x": [-1] * 20 + [20]})  # the sums have more power, and end at 0
    with pytest.raises(rf.RlsflowWarning, match="dB over"):
        stream.run({"x": [1000]})
    with pytest.warns(rf.RlsflowWarning, match="is 6.0 dB over"):
        stream.run({"x": [1000]})


def test_a_run_that_is_not_finite_reports_just_that():
    graph = graph_of(lambda a: Hasty(1)(1 / a).y, rf.Real)
    with pytest.warns(rf.RlsflowWarning, match="is not finite at sample 2"):
        rf.simulate(graph, {"a": [1, -1, 0, 1, 1, 1]})


def test_a_block_that_feeds_no_output_is_not_audited():
    assert not rf.simulate(graph_of(lambda a: [Hasty(2)(a), a][1], rf.Real), {"a": X}).faults


def test_a_reference_past_a_limit_is_not_taken_for_a_pass():
    class Huge(Hasty):
        promise = rf.Audit("y", when="unsure", reference=lambda _: rf.blocks.QrRls(5000))

    with pytest.warns(rf.RlsflowWarning, match="y cannot be checked .*limit.* at sample 10"):
        rf.simulate(Huge(1), {"x": X})


def test_an_audit_names_outputs():
    with pytest.raises(rf.RlsflowError, match="'usure' in its audit is no output"):

        class Misspelt(Hasty):
            promise = rf.Audit("y", when="usure", reference=lambda _: None)


def test_a_block_at_a_slower_rate_is_audited_as_it_is_alone():
    g = rf.Graph()
    g.output("y", Hasty(2)(rf.downsample(g.input("x", rf.Real), 3)).y)
    stream, x = rf.Simulator(g), np.c_[X, -X, -X].ravel()
    with pytest.warns(rf.RlsflowWarning, match="the doubt began at sample 10"):
        (alone,) = rf.simulate(Hasty(2), {"x": X}).faults
        (inside,) = [stream.run({"x": chunk}) for chunk in np.split(x, 75)][-1].faults
    assert (inside.what, inside.sample) == (alone.what, alone.sample)
