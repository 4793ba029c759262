import networkx as nx
import numpy as np
import pytest

import rlsflow as rf
from rlsflow import blocks
from support.designs import UserLms, butterflies, graph_of, long_chain


def refused(pattern):
    return pytest.raises(rf.RlsflowError, match=pattern)


@pytest.fixture
def g():
    return rf.Graph()


def test_a_wrong_type_names_both_ends_and_the_line(g):
    u, d = g.input("u", rf.Complex[2]), g.input("d", rf.Complex)
    with refused(
        r"port 'u' of eq is Number\[3\] and cannot take Complex\[2\] from 'u' \(test_checks.py:\d+"
    ):
        blocks.MultichannelLattice((2, 2, 1), name="eq")(u=u, d=d)


@pytest.mark.parametrize(
    ("function", "pattern"),
    [
        (lambda a, b: rf.sqrt(a), "operand 1 of sqrt must be Real, not Complex"),
        (lambda a, b: b + b[:2], r"equal lengths, not Real\[3\] and Real\[2\]"),
        (lambda a, b: b[3], "no constant index"),
        (lambda a, b: b[2:1], "selects nothing"),
        (lambda a, b: a if a.real > 0 else b, "use select"),
        (lambda a, b: a * float("nan"), "must be finite"),
        (lambda a, b: a + "1", "expected a signal"),
        (lambda a, b: rf.dot(a, b), "dot takes vectors"),
        (lambda a, b: UserLms(2)(u=a), "port 'd' of user_lms is not connected"),
        (lambda a, b: UserLms(2)(a, u=a), "port 'u' of user_lms is driven twice"),
        (lambda a, b: UserLms(2)(u=a, x=a), "no port 'x' of user_lms; it has u, d"),
        (lambda a, b: UserLms(2)(a, a).eror, "no port 'eror'"),
        (lambda a, b: setattr(rf.State(rf.Real), "next", a), "is Real and cannot take Complex"),
        (lambda a, b: rf.Wire(rf.Complex).drive(a).drive(a), "driven twice"),
        (lambda a, b: a + rf.Graph().input("x", rf.Real), "two different graphs"),
        (lambda a, b: rf.scan(lambda t, x: (t + a,), [0], [b]), "starts its carry as"),
    ],
)
def test_bad_wiring_is_refused(function, pattern):
    with refused(pattern):
        graph_of(function, rf.Complex, rf.Real[3])


def test_open_ends_are_refused(g):
    class Lazy(rf.Block):
        x = rf.Input()
        y = rf.Output()

        def build(self, io):
            pass

    x = g.input("x", rf.Real)
    g.output("y", x + rf.State(rf.Real, name="sum"))
    with refused("state 'sum' in graph is never driven: set its .next"):
        rf.Simulator(g)
    with refused("port 'y' of lazy is never driven"):
        Lazy()(x)


class NowAndLater(rf.Block):
    u = rf.Input(rf.Real)
    a = rf.Output(rf.Real)
    b = rf.Output(rf.Real)

    def build(self, io):
        io.a, io.b = io.u, blocks.Delay()(io.u)


def feedback_from(port):
    g = rf.Graph()
    back = rf.Wire(rf.Real, name="back")
    inner = NowAndLater(name="inner")(g.input("x", rf.Real) + back)
    back.drive(getattr(inner, port))
    g.output("y", inner.a)
    return g


def test_loops_are_judged_by_port():
    assert list(rf.simulate(feedback_from("b"), {"x": [1, 1, 1]})["y"]) == [1, 2, 3]
    with refused(r"no delay(.|\n)*inner/u \(test_checks.py:\d+\)\n  inner/a .*\n  back"):
        rf.simulate(feedback_from("a"), {"x": [1]})


@pytest.mark.parametrize("source", [lambda x, y: y, lambda x, y: x + 0.5 * y])
@pytest.mark.parametrize(
    "use", [rf.Simulator, rf.estimate, rf.draw, lambda g: rf.save(g, "never.json")]
)
def test_a_loop_without_delay_stops_everything(g, source, use):
    y = rf.Wire(rf.Real)
    g.output("y", y.drive(source(g.input("x", rf.Real), y)))
    with refused("no delay"):
        use(g)


def test_elements_of_a_stacked_vector_make_no_false_loop(g):
    x, v = g.input("x", rf.Real), rf.Wire(rf.Real[2])
    g.output("y", v.drive([x, 3 * v[0]]))
    assert rf.simulate(g, {"x": [2]})["y"].tolist() == [[2, 6]]


def test_hierarchy_adds_no_delay():
    g = graph_of(lambda x: blocks.Gain(4)(blocks.Gain(3)(blocks.Gain(2)(x))), rf.Real)
    assert rf.simulate(g, {"a": [1]})["y"][0] == 24
    assert {"gain/y", "gain_2/y", "gain_3/y"} <= set(g.probes())


def test_a_graph_is_a_block_too(tmp_path):
    rf.save(feedback_from("b"), tmp_path / "sum.json")
    running_sum = rf.load(tmp_path / "sum.json")
    g = graph_of(lambda a: running_sum(x=running_sum(a).y).y, rf.Real)
    got = rf.simulate(g, {"a": [1, 1, 1]}, probes=["graph/inner/b"])
    assert (list(got["y"]), list(got["graph/inner/b"])) == ([1, 3, 6], [0, 1, 2])
    rf.save(g, tmp_path / "twice.json")
    assert rf.load(tmp_path / "twice.json").probes() == g.probes()


def test_exponentially_many_paths():
    g = butterflies(64)
    assert "x: Real" in repr(g)
    assert rf.estimate(g, rf.Hardware(latency={"A": 1})).iteration_bound == 64
    assert rf.draw(g).svg.count("<ellipse") == 128


@pytest.mark.slow
def test_a_long_chain_needs_no_recursion(tmp_path):
    rf.save(long_chain(5000), tmp_path / "g.json")
    g = rf.load(tmp_path / "g.json")
    assert rf.simulate(g, {"x": [2.0]})["y"][0] == 10002
    assert rf.draw(g).svg.count("<ellipse") == 5000


def test_the_networkx_view_marks_delays():
    view = feedback_from("b").to_networkx()
    assert not nx.is_directed_acyclic_graph(view)
    view.remove_edges_from([e[:3] for e in view.edges(keys=True, data="delay") if e[3]])
    assert nx.is_directed_acyclic_graph(view)
    assert view.nodes["inner/delay/held"]["block"] == "inner/delay"


def test_an_unknown_probe_suggests_a_near_one():
    with refused("did you mean .*block1/stage1/cell1/F"):
        signals = {"u": np.ones(2), "d": np.ones(2)}
        rf.simulate(blocks.MultichannelLattice([1]), signals, probes=["block1/stage1/cel1/F"])
