"""Chunks, steps, states, controls and faults, where signals have several rates."""

import pickle
from itertools import pairwise

import numpy as np
import pytest
from scipy.signal import lfilter

import rlsflow as rf
from rlsflow import blocks
from support import assert_close, assert_same, noise
from support.multirate import (
    BITS,
    equaliser,
    for_three_rates,
    identified,
    resampler,
    slow_rls,
    taps,
    three_rates,
    wired,
)

ENGINES = pytest.mark.parametrize("engine", ["interpreter", "compiled"])
FORMATS = pytest.mark.parametrize("number", [rf.Float64, rf.Float32, BITS], ids=str)


def part(signals, start, stop):
    return {"x": signals["x"][start:stop], "gain": signals["gain"][-(-start // 3) : -(-stop // 3)]}


def joined(results):
    return {name: np.concatenate([x[name] for x in results]) for name in results[0]}


def test_three_rates_against_numpy():
    x, gain = (signals := for_three_rates(25)).values()
    y = lfilter([0.5, 0.25], 1, x) * gain.repeat(3)[:25]
    sums = np.r_[np.zeros(5), y].reshape(-1, 6).sum(1)
    third, sixth = np.r_[0, gain[:-1]] - y[::3], lfilter([0, 1], [1, -0.5], sums)
    assert_same(
        rf.simulate(three_rates(), signals), {"y": y, "third": third, "sixth": sixth}, 1e-14
    )


@ENGINES
@FORMATS
def test_a_chunk_may_end_anywhere(engine, number):
    signals, stream = for_three_rates(40), rf.Simulator(three_rates(), number=number, engine=engine)
    whole = stream.run(signals)
    stream.reset()
    cuts = pairwise([0, 1, 2, 2, 9, 11, 12, 13, 31, 40])
    assert_same(joined([stream.run(part(signals, *x)) for x in cuts]), whole)


@ENGINES
def test_so_it_may_where_no_rate_divides_the_others(engine):
    def make(x):
        count = blocks.Counter(99)()
        both = rf.downsample(rf.repeat(x, 3), 2) + count
        return {"both": both, "count": count, "late": blocks.Delay()(x).y}

    stream = rf.Simulator(wired(make), engine=engine, outputs=["count", "late"])
    chunks = [stream.run({"x": [x]}) for x in range(1, 9)]
    assert_same(joined(chunks), {"count": np.arange(12), "late": np.arange(8)})


@FORMATS
def test_a_saved_state_carries_on_between_two_slow_samples(number, tmp_path):
    signals, first = for_three_rates(40), rf.Simulator(three_rates(), number=number)
    first.run(part(signals, 0, 17))
    np.savez(tmp_path / "state.npz", **first.get_state())
    other = rf.Simulator(three_rates(), number=number, engine="interpreter")
    other.set_state(np.load(tmp_path / "state.npz"))
    twin = pickle.loads(pickle.dumps(first))
    expected = first.run(rest := part(signals, 17, 40))
    assert_same(twin.run(rest), expected)
    assert_same(other.run(rest), expected, 0 if number is BITS else 1e-6)
    assert first.get_state()["phase"] == 40 % 6
    with pytest.raises(rf.RlsflowError, match=r"'phase' is the place in the period.* from 0 to 5"):
        other.set_state(first.get_state() | {"phase": 6})


def test_step_takes_and_gives_slow_samples_when_they_are_due():
    signals, stream = for_three_rates(13), rf.Simulator(three_rates())
    steps = [
        stream.step(**{k: x[0] for k, x in part(signals, t, t + 1).items() if len(x)})
        for t in range(13)
    ]
    assert [len(x) for x in steps[:7]] == [3, 1, 1, 2, 1, 1, 3]
    for name, y in rf.simulate(three_rates(), signals).items():
        assert [x[name] for x in steps if name in x] == y.tolist()
    with pytest.raises(rf.RlsflowError, match=r"'gain' has rate 1/3.* needs 0 now, not 1"):
        stream.step(x=1, gain=1)
    assert rf.Simulator(resampler([1, 2, 3], 3, 1)).step(x=2)["y"].tolist() == [2, 4, 6]


def test_a_signal_of_the_wrong_length_is_refused_and_nothing_is_lost():
    signals, stream = for_three_rates(20), rf.Simulator(three_rates())
    first = stream.run(part(signals, 0, 4))
    with pytest.raises(rf.RlsflowError, match="with the 16 samples of 'x' it needs 5 now, not 6"):
        stream.run({"x": signals["x"][4:], "gain": signals["gain"][1:]})
    with pytest.raises(rf.RlsflowError, match="gain"):
        stream.run({"x": signals["x"][4:]})
    rest = stream.run(part(signals, 4, 20))
    assert_same(joined([first, rest]), rf.simulate(three_rates(), signals))


@FORMATS
def test_a_batch_is_its_runs_and_a_probe_has_its_own_rate(number):
    runs = [identified(70, seed) for seed in range(5)]
    how = {"number": number, "probes": ["rls/weights"]}
    batch = {name: np.stack([x[name] for x in runs]) for name in "ud"}
    found = rf.simulate(slow_rls(), batch, batch=True, **how)
    assert found["rls/weights"].shape == (5, 5, 3)
    for at, signals in enumerate(runs):
        alone = rf.simulate(slow_rls(), signals, **how)
        assert_same({k: x[at] for k, x in found.items()}, alone, 1e-5 * (number is not BITS))


@FORMATS
def test_a_slow_filter_gives_what_it_gives_alone(number):
    signals = identified(500)
    run = rf.simulate(slow_rls(7), signals, number=number, probes=["rls/weights"])
    rls, kept = blocks.QrRls(features=3, forgetting=0.98), {k: x[::7] for k, x in signals.items()}
    alone = rf.simulate(rls, kept, number=number, outputs=["weights"])["weights"]
    assert_close(run["rls/weights"], alone, 1e-5 * (number is not BITS))
    error = signals["d"] - (alone.repeat(7, 0)[:500] * signals["u"]).sum(1)
    assert_close(run["error"], error, 3e-3)


@ENGINES
def test_a_control_has_the_rate_of_its_block_and_may_be_left_out(engine):
    lms = blocks.Lms(2, step=0.2)

    def make(u, d, adapt, reset):
        slow = lms(u=rf.downsample(u, 3), d=rf.downsample(d, 3), adapt=adapt, reset=reset)
        return slow.prior_error

    u, d = noise(0, 2, 59, complex=False)
    g = wired(make, u=rf.Real, d=rf.Real, adapt=rf.Bool, reset=rf.Bool)
    controls = {"adapt": np.arange(20) % 4 > 0, "reset": np.arange(20) == 11}
    for given in (controls, {"reset": controls["reset"]}, {}):
        alone = rf.simulate(lms, {"u": u[::3], "d": d[::3], **given})["prior_error"]
        assert_close(rf.simulate(g, {"u": u, "d": d, **given}, engine=engine)["y"], alone)


def test_a_control_cannot_hold_states_of_another_rate():
    def make(x, go):
        with rf.controlled(enable=go):
            return blocks.Delay()(rf.downsample(blocks.Delay()(x).y, 2)).y

    with pytest.raises(rf.RlsflowError, match=r"has rate 1/2.* enable or reset has rate 1: go"):
        rf.Simulator(wired(make, x=rf.Real, go=rf.Bool))


@ENGINES
def test_work_is_done_only_for_the_samples_that_are_kept(engine):
    g, x = wired(lambda x: rf.downsample(1 / x, 4)), np.r_[0, np.tile([0, 0, 0, 2], 5)]
    how = {"number": BITS, "engine": engine}
    assert sum(rf.simulate(g, {"x": x}, **how).divisions_by_zero.values()) == 1
    full = rf.simulate(resampler(taps(64), 1, 1), signals := {"x": taps(99) * 9}, **how)["y"]
    assert (rf.simulate(resampler(taps(64), 1, 8), signals, **how)["y"] == full[::8]).all()


@ENGINES
def test_a_check_sees_the_samples_that_are_dropped_but_costs_no_hardware(engine):
    g = wired(lambda x: rf.downsample(rf.checked(x * x, x * x < 1, "is too big"), 2))
    with pytest.warns(rf.RlsflowWarning, match="is too big at sample 3"):
        rf.simulate(g, {"x": [0, 0, 0, 7, 0]}, engine=engine)
    assert rf.estimate(g, rf.Hardware(number=BITS)).operators["M"] == 0.5


def test_a_probe_brings_the_full_rate_back():
    g = wired(lambda x: rf.downsample(blocks.Fir([1, 2], name="fir")(x).y, 2))
    run = rf.simulate(g, {"x": [1, 0, 0, 1, 0]}, probes=["fir/y"])
    assert (run["y"].tolist(), run["fir/y"].tolist()) == ([1, 0, 2], [1, 2, 0, 1, 2])


@ENGINES
def test_a_fault_has_the_sample_of_its_own_rate(engine):
    def make(x):
        level = rf.State(rf.Real, name="level")
        level.next = level * 1e200 + rf.downsample(x, 5)
        return rf.repeat(level, 5)

    stream, x = rf.Simulator(wired(make), engine=engine), np.r_[np.zeros(15), np.ones(30)]
    stream.run({"x": x[:7]})
    with pytest.warns(UserWarning, match="not finite"):
        (fault,) = stream.run({"x": x[7:]}).faults
    alone = wired(lambda x: make(rf.repeat(x, 5)))
    assert (fault.path, fault.sample) == ("level", 5)
    with pytest.warns(UserWarning, match="not finite"):
        assert rf.simulate(alone, {"x": x[::5]}).faults == [fault]


def test_a_test_bench_at_two_rates_in_chunks():
    stream = rf.Simulator(equaliser(), seed=3, runs=2, probes=["received"])
    chunks = [stream.run(samples=x) for x in (1, 0, 7, 592)]
    whole = rf.simulate(equaliser(), samples=600, seed=3, runs=2, probes=["received"])
    assert whole["received"].shape == (2, 1200) and whole["error"][:, 300:].var() < 0.05
    assert_same({k: np.hstack([x[k] for x in chunks]) for k in whole}, whole, 1e-9)


def test_the_last_weights_of_a_slow_filter():
    signals = identified(803)
    alone = rf.fit(blocks.QrRls(features=3, forgetting=0.98), signals["u"][::8], signals["d"][::8])
    assert_close(rf.fit(slow_rls(8), *signals.values()).weights, alone.weights)
