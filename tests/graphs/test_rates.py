"""The five rate changes, and how the other rates follow from them."""

import numpy as np
import pytest
from scipy.signal import lfilter, upfirdn

import rlsflow as rf
from rlsflow import blocks
from support import assert_close, assert_same, noise
from support.multirate import for_three_rates, resampler, taps, three_rates, wired

ENGINES = pytest.mark.parametrize("engine", ["interpreter", "compiled"])


def refusal(make, **types):
    with pytest.raises(rf.RlsflowError) as caught:
        rf.Simulator(wired(make, **types))
    return str(caught.value)


@ENGINES
@pytest.mark.parametrize(("up", "down"), [(1, 8), (5, 1), (3, 2), (2, 3), (6, 4), (7, 7)])
def test_resampling_equals_upfirdn(up, down, engine):
    h, x = taps(37), noise(up, 50)
    y = rf.simulate(resampler(h, up, down, rf.Complex), {"x": x}, engine=engine)["y"]
    assert len(y) == -(-50 * up // down)
    assert_close(y, upfirdn(h, x, up, down)[: len(y)], 1e-14)


@pytest.mark.parametrize(("up", "down"), [(160, 147), (1, 8), (1, 5), (1, 300)])
def test_so_do_long_runs_of_long_filters(up, down):
    h, x = taps(321), noise(0, 1100, complex=False)
    y = rf.simulate(resampler(h, up, down), {"x": x})["y"]
    assert_close(y, upfirdn(h, x, up, down)[: -(-1100 * up // down)], 1e-14)


@ENGINES
def test_vectors_and_bools_change_their_rate_too(engine):
    def make(v):
        return {
            "down": rf.downsample(v, 3),
            "held": rf.repeat(v, 2),
            "stuffed": rf.upsample(v[0].real > 0, 2),
            "serial": rf.unbuffer(v),
            "framed": rf.buffer(v[1].real > 0, 3),
        }

    v = noise(1, 7, 2)
    run = rf.simulate(wired(make, v=rf.Complex[2]), {"v": v}, engine=engine)
    assert (run["down"] == v[::3]).all() and (run["held"] == v.repeat(2, 0)).all()
    assert (run["serial"] == v.ravel()).all() and run["stuffed"].dtype == bool
    assert run["stuffed"].tolist() == [y for x in v[:, 0] for y in (x.real > 0, False)]
    assert (run["framed"].ravel() == np.r_[False, False, v[:, 1].real > 0]).all()


def test_a_ratio_of_one_changes_nothing():
    def make(x):
        return x + rf.repeat(rf.downsample(rf.upsample(x, 1), 1), 1) + rf.unbuffer(rf.buffer(x, 1))

    assert rf.simulate(wired(make), {"x": [1, 2]})["y"].tolist() == [3, 6]
    assert not rf.estimate(wired(make)).rates


def test_a_state_and_a_source_take_the_rate_of_what_they_meet():
    def make(x):
        count = rf.State(rf.Real)
        count.next = count + 1
        with rf.testbench():
            hiss = blocks.Noise(1, name="hiss")().y
        return {"y": x + rf.repeat(count, 3), "hiss": hiss + 0 * rf.downsample(x, 4)}

    run = rf.simulate(wired(make), {"x": np.zeros(8)}, seed=5)
    assert run["y"].tolist() == [0, 0, 0, 1, 1, 1, 2, 2]
    alone = rf.Graph("g")
    with rf.testbench():
        alone.output("hiss", blocks.Noise(1, name="hiss")().y)
    assert (run["hiss"] == rf.simulate(alone, samples=2, seed=5)["hiss"]).all()


class Smoothed(rf.Block):
    """A user's block with two rates inside."""

    x = rf.Input(rf.Real)
    y = rf.Output(rf.Real)

    def build(self, io):
        level = rf.State(rf.Real, name="level")
        level.next = io.y = 0.5 * level + rf.downsample(io.x, 2)


@ENGINES
def test_a_users_block_runs_at_any_rate_and_may_change_it(engine):
    def make(x):
        return Smoothed()(Smoothed()(x).y).y

    x = noise(2, 21, complex=False)
    once = lfilter([1], [1, -0.5], x[::2])
    assert_close(rf.simulate(Smoothed(), {"x": x}, engine=engine)["y"], once)
    nested = wired(lambda x: wired(make)(rf.repeat(x, 1)).y)
    twice = rf.simulate(nested, {"x": x}, engine=engine)["y"]
    assert_close(twice, lfilter([1], [1, -0.5], once[::2]))


def test_rates_that_meet_are_named_with_both_paths_and_the_cure():
    def make(x):
        return x.named("fast") * blocks.Delay(name="late")(rf.downsample(x, 4)).y

    first, *lines = refusal(make).splitlines()
    assert first.startswith("signals of different rates meet at mul") and "test_rates.py" in first
    assert lines[0].startswith("  rate 1: x") and lines[1].startswith("  rate 1/4: x -> ")
    assert "downsample by 4 -> " in lines[1] and "late" in lines[1]
    assert lines[2] == (
        "Put rf.downsample(..., 4) on the first, or rf.repeat(..., 4) on the second"
    )
    text = refusal(lambda x: rf.downsample(x, 2) + rf.downsample(x, 3))
    assert "or rf.downsample(rf.repeat(..., 3), 2) on the second" in text


def test_a_state_that_has_its_rate_from_a_reader_is_traced_to_it():
    def make(x):
        w = rf.State(rf.Real, name="w")
        w.next = rf.downsample(x - w * x, 4) + w
        return w

    text = refusal(make)
    assert "\n  rate 1: w\n" in text and "\nw has its rate from multiply (test_rates.py" in text
    assert "If it is to have rate 1/4, put rf.repeat(..., 4) on it there" in text


def test_a_loop_must_balance_and_hold_a_state():
    def unbalanced(x):
        total = rf.State(rf.Real, name="total")
        total.next = rf.downsample(total + x, 2)
        return total

    def undelayed(x):
        back = rf.Wire(rf.Real)
        back.drive(rf.repeat(rf.downsample(back + x, 2), 2))
        return back

    text = refusal(unbalanced)
    assert "do not balance" in text and "total -> downsample by 2 -> total" in text
    assert text.endswith("Put rf.repeat(..., 2) in the loop")
    text = refusal(undelayed)
    assert all(x in text for x in ("loop", "State", "downsample", "repeat"))


@pytest.mark.parametrize("change", [rf.downsample, rf.repeat, rf.upsample, rf.buffer])
@pytest.mark.parametrize("ratio", [0, -2, 1.5, "2", None, 2**30 + 1])
def test_a_bad_ratio_is_refused_at_the_users_line(change, ratio):
    with pytest.raises(rf.RlsflowError, match=rf"{change.__name__}.*test_rates.py"):
        wired(lambda x: change(x, ratio))


def test_the_limit_is_on_all_ratios_together():
    y = rf.simulate(wired(lambda x: rf.downsample(x, 2**30)), {"x": [5, 6, 7]})["y"]
    assert y.tolist() == [5]
    text = refusal(lambda x: {"a": rf.downsample(x, 2**16), "b": rf.downsample(x, 2**16 + 1)})
    assert "least common multiple of the rate ratios" in text and "1,073,741,824" in text


def test_an_output_that_no_memory_could_hold_is_refused():
    with pytest.raises(rf.RlsflowError, match=r"one signal at the fastest rate.*past the limit"):
        rf.simulate(wired(lambda x: rf.repeat(x, 2**30)), {"x": np.ones(1000)})


def test_what_cannot_change_its_rate():
    assert "takes a scalar or a vector" in refusal(lambda v: rf.buffer(v, 2), v=rf.Real[2, 2])
    assert "otation" in refusal(lambda x: rf.repeat(rf.givens(x, x)[1], 2))
    assert "scan has one rate" in refusal(
        lambda v: rf.scan(lambda a, x: ([a + rf.repeat(x, 2)], [a]), [0.0], [v])[0][0],
        v=rf.Real[2],
    )


def test_a_graph_file_keeps_the_rates(tmp_path):
    def all_five(x):
        return rf.unbuffer(rf.repeat(rf.buffer(rf.downsample(rf.upsample(x, 3), 2), 4), 5))

    for g, signals in ((three_rates(), for_three_rates(20)), (wired(all_five), {"x": taps(20)})):
        rf.save(g, tmp_path / "g.json")
        assert_same(rf.simulate(rf.load(tmp_path / "g.json"), signals), rf.simulate(g, signals))
    text = (tmp_path / "g.json").read_text("utf-8")
    assert text.count('"repeat", "attr": 5') == 1
    for bad in (0, 1, 1.5):
        (tmp_path / "g.json").write_text(text.replace('"attr": 5', f'"attr": {bad}'), "utf-8")
        with pytest.raises(rf.RlsflowError, match="repeat"):
            rf.load(tmp_path / "g.json")
