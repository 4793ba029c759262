import json

import pytest

import rlsflow as rf
from support import assert_same, signals
from support.designs import UserLms, awkward_graph, graph_of, random_graph, random_signals
from support.random_graphs import Maker, stimulus


@pytest.mark.parametrize(
    "graph", [awkward_graph(), *map(random_graph, range(12))], ids=lambda g: g.name
)
def test_a_round_trip_keeps_values_paths_and_bytes(graph, tmp_path):
    rf.save(graph, tmp_path / "a.json")
    loaded = rf.load(tmp_path / "a.json")
    data = random_signals(graph, 0, 20)
    assert_same(rf.simulate(loaded, data), rf.simulate(graph, data))
    assert loaded.probes() == graph.probes()
    rf.save(loaded, tmp_path / "b.json")
    assert (tmp_path / "a.json").read_bytes() == (tmp_path / "b.json").read_bytes()


@pytest.mark.parametrize("block", [UserLms(3), rf.blocks.MultichannelLattice([3])])
def test_blocks_are_saved_whole(block, tmp_path):
    rf.save(block, tmp_path / "g.json")
    loaded, data = rf.load(tmp_path / "g.json"), signals(0, 30, 1)
    assert_same(rf.simulate(loaded, data), rf.simulate(block, data))
    assert rf.estimate(loaded).to_dict() == rf.estimate(block).to_dict()
    assert rf.draw(loaded, depth=2).dot == rf.draw(block, depth=2).dot


@pytest.mark.parametrize(
    ("change", "pattern"),
    [
        (lambda d: d.update(version=99), "format version 99"),
        (lambda d: d.update(format="other"), "not an rlsflow graph file"),
        (lambda d: d.pop("nodes"), "damaged: 'nodes' is missing"),
        (lambda d: d["nodes"][-1].update(operands=[[999, 0]]), "refers to nothing"),
        (lambda d: d["nodes"][-1].update(op="__import__"), "unknown"),
        (
            lambda d: next(x for x in d["nodes"] if x["op"] == "dot").update(attr=["false", False]),
            "dot needs an attribute of type bool, not 'false'",
        ),
        (lambda d: d["nodes"][0].update(type="Real[1000000000]"), "past the limit"),
    ],
)
def test_a_bad_file_is_refused(change, pattern, tmp_path):
    path = tmp_path / "g.json"
    rf.save(UserLms(3), path)
    document = json.loads(path.read_text("utf-8"))
    change(document)
    path.write_text(json.dumps(document))
    with pytest.raises(rf.RlsflowError, match=pattern):
        rf.load(path)


def test_a_failed_write_leaves_the_old_file(tmp_path):
    path = tmp_path / "out.csv"
    path.write_text("old")
    with pytest.raises(rf.RlsflowError, match="equal length"):
        rf.write_signals(path, {"a": [1.0], "b": [1.0, 2.0]})
    assert [x.read_text() for x in tmp_path.iterdir()] == ["old"]


@pytest.mark.filterwarnings("ignore::rlsflow.RlsflowWarning")
def test_a_round_trip_and_a_copy_as_a_block_keep_every_bit(tmp_path):
    for seed in range(150):
        graph = Maker(seed, names=True).graph
        rf.save(graph, tmp_path / "g.json")
        outer = rf.Graph()
        ports = graph(**{name: outer.input(name, x.type) for name, x in graph.inputs.items()})
        for name in graph.outputs:
            outer.output(name, getattr(ports, name))
        data, how = stimulus(graph, seed, 3), {"number": rf.Fixed(12, 3), "engine": "interpreter"}
        expected = rf.simulate(graph, data, **how)
        for other in (rf.load(tmp_path / "g.json"), outer):
            assert_same(rf.simulate(other, data, **how), expected)


@pytest.mark.parametrize(("rounding", "expected"), [("truncate", [1, -6]), ("even", [2, -6])])
def test_a_quantiser_keeps_its_modes(rounding, expected, tmp_path):
    format = rf.Fixed(4, 4, rounding=rounding, overflow="wrap")
    rf.save(graph_of(lambda a: rf.quantise(a, format), rf.Real), tmp_path / "g.json")
    assert rf.simulate(rf.load(tmp_path / "g.json"), {"a": [1.5, 10.5]})["y"].tolist() == expected
