"""`rf.precision`, against Python's exact integers."""

import json

import numpy as np
import pytest

import rlsflow as rf
from rlsflow.graphs.errors import DataError, GraphError, RlsflowError
from support import assert_same, noise, require
from support.designs import graph_of


class Energy(rf.Block):
    """The sum of all squares, and that sum as data."""

    more: int = 4
    fraction: int = 0
    truncate: bool = False

    x = rf.Input(rf.Real)
    y = rf.Output(rf.Real)

    def build(self, io):
        with rf.precision(self.more, self.fraction, of="product", truncate=self.truncate):
            total = rf.State(rf.Real, name="total")
            total.next = total + io.x * io.x
        io.y = total.next >> 4


def run(design, number, x, **how):
    return rf.simulate(design, {"x": x}, number=number, **how)


@pytest.mark.parametrize("engine", ["interpreter", "compiled"])
@pytest.mark.parametrize("truncate", [False, True])
@pytest.mark.parametrize(("word", "integer", "fraction"), [(8, 3, 0), (8, 3, 2), (28, 2, 26)])
def test_a_sum_has_the_bits_that_are_declared(word, integer, fraction, truncate, engine):
    """The last has 60 bits, which no float64 holds."""
    own, rng = word - integer, np.random.default_rng(word)
    raws = rng.integers(-(1 << word - 1), 1 << word - 1, 60).tolist()
    dropped, most = own - fraction, (1 << 2 * integer + 4 + own + fraction - 1) - 1
    total, half = 0, 0 if truncate else (1 << dropped) // 2
    for raw in raws:
        total = min(total + (raw * raw + half >> dropped), most)
    number = rf.Fixed(word, integer)
    stream = rf.Simulator(Energy(4, fraction, truncate), number=number, engine=engine)
    stream.run({"x": np.ldexp(raws, -own)})
    parts = np.ravel(stream.get_state()["total"])
    assert sum(int(np.ldexp(x, own + fraction)) for x in parts) == total


def test_a_state_of_over_53_bits_is_saved_and_restored_exactly():
    x, number = noise(0, 40, complex=False) / 2, rf.Fixed(28, 2)
    whole, first, second = (rf.Simulator(Energy(4, 26), number=number) for _ in range(3))
    whole.run({"x": x})
    first.run({"x": x[:20]})
    second.set_state(first.get_state())
    second.run({"x": x[20:]})
    assert whole.get_state()["total"].shape == (2,)
    assert_same(second.get_state(), whole.get_state())
    with pytest.raises(DataError, match="total"):
        second.set_state({"total": np.array([127.0, 127.0])})


@pytest.mark.parametrize(
    ("bits", "most", "lsb"),
    [
        ({"integer": 2, "fraction": 1}, 16, 2**-6),
        ({"integer": 1, "of": "product"}, 64, 2**-5),
        ({"integer": 2, "of": "ratio"}, 2, 2**-6),
        ({"integer": -1, "fraction": -2}, 2, 2**-3),
    ],
)
def test_each_kind_of_signal_follows_the_blocks_format(bits, most, lsb):
    def scaled(x):
        with rf.precision(**bits):
            return x << 9

    got = rf.simulate(graph_of(scaled, rf.Real), {"a": [-1, 1]}, number=rf.Fixed(8, 3))
    assert got["y"].tolist() == [-most, most - lsb]


def test_it_follows_a_format_by_path_and_is_kept_in_a_file(tmp_path):
    x, number = noise(1, 50, complex=False), rf.Fixed(10, 3)
    alone = run(Energy(2, 3), number, x)["y"]
    rf.save(graph_of(lambda a: Energy(2, 3, name="part")(a).y, rf.Real), tmp_path / "g.json")
    formats = rf.Formats(rf.Fixed(20, 6), {"part": number, "a": number})
    assert (rf.simulate(rf.load(tmp_path / "g.json"), {"a": x}, number=formats)["y"] == alone).all()
    assert (run(Energy(2, -2), number, x)["y"] != alone).any()


@pytest.mark.parametrize("wrong", [[1, 2], "wide", {"integer": 1e9}, {"of": "sums"}, {"bits": 1}])
def test_a_bad_precision_in_a_file_is_refused(wrong, tmp_path):
    rf.save(Energy(), path := tmp_path / "g.json")
    stored = json.loads(path.read_text())
    node = next(x for x in stored["nodes"] if "precision" in x)
    node["precision"] = node["precision"] | wrong if isinstance(wrong, dict) else wrong
    path.write_text(json.dumps(stored))
    with pytest.raises(RlsflowError, match=r"g\.json"):
        rf.load(path)


def test_a_format_for_the_very_signal_takes_its_place():
    number = rf.Formats(rf.Fixed(16, 5), {"total": rf.Fixed(8, 3)})
    assert run(Energy(), number, [1.0] * 20)["y"][-1] == (4 - 2**-5) / 16
    assert run(Energy(), number.default, [1.0] * 20)["y"][-1] == 20 / 16


def test_floating_point_is_not_changed():
    x = noise(2, 20, complex=False)
    assert run(Energy(-9, -9), rf.Float64, x)["y"] == pytest.approx(np.cumsum(x * x) / 16)


def test_past_63_bits_a_warning_says_what_is_lost():
    with pytest.warns(rf.RlsflowWarning, match="63"):
        run(Energy(4, 40), rf.Fixed(32, 4), [0.5])


@pytest.mark.parametrize("memory", ["registers", "ram"])
def test_the_verilog_has_all_60_bits(memory, tmp_path):
    require("iverilog")
    hardware = rf.Hardware(number=rf.Fixed(28, 2), memory=memory)
    assert rf.verilog(Energy(4, 26), hardware, tmp_path, samples=40).check().passed


def test_what_cannot_have_a_precision_is_refused():
    def step(carry, x):
        with rf.precision(1):
            return carry + x, x

    x = rf.Graph().input("x", rf.Real[3])
    with pytest.raises(GraphError, match="a scan has one format"):
        rf.scan(step, [0], [x])
    with pytest.raises(GraphError, match="call Delay outside"), rf.precision(1):
        rf.blocks.Delay()(x)
    for bad in ({"integer": 0.5}, {"fraction": 99}, {"of": "sum"}, {"truncate": "yes"}):
        with pytest.raises(RlsflowError, match=next(iter(bad))), rf.precision(**bad):
            pass
