"""Sources and channels, against numpy, scipy and their distributions."""

import copy
import math
import pickle

import numpy as np
import pytest
from scipy import signal, stats

import rlsflow as rf
from rlsflow import blocks
from rlsflow.hwmodels.numbers.operators import RandomOp
from support import assert_close, assert_same
from support.systems import QPSK, link, sources


def drawn(make, **how):
    return rf.simulate(sources(make), **how)["y"]


def test_the_generator_is_splitmix64():
    """The first outputs for the seed 1234567, as its reference code gives them."""
    known = [6457827717110365317, 3203168211198807973, 9817491932198370423]
    assert [RandomOp.split_mix(1234567, n) for n in (1, 2, 3)] == known


def test_gaussian_numbers_are_box_and_mullers_even_at_the_ends(monkeypatch):
    ends = [2.0**-53, 1e-9, 0.25, 0.5, 0.5 + 2.0**-53, 0.7071, 1 - 1e-9, 1 - 2.0**-53]
    u, v = np.array([(a, b) for a in ends for b in ends]).T
    for type in (rf.Real, rf.Complex):
        given = iter(np.column_stack([u, v]).ravel().tolist())
        monkeypatch.setattr(RandomOp, "evaluate", lambda *_, given=given: next(given))
        got = drawn(blocks.Noise(1, type), samples=len(u), engine="interpreter")
        angle = np.pi * (v - 0.5)
        unit = np.exp(2j * angle) if type.is_complex else np.sqrt(2) * np.sin(angle)
        assert_close(got * abs(got), -np.log(u) * unit * abs(unit), 2e-8)


@pytest.mark.parametrize("type", [rf.Real, rf.Complex, rf.Complex[2]], ids=str)
def test_noise_is_white_and_gaussian_of_its_power(type):
    y = drawn(blocks.Noise(0.3, type), samples=200_000, seed=5)
    parts = y.view(float).reshape(len(y), -1) / math.sqrt(0.3 / (1 + type.is_complex))
    for part in parts.T:
        assert stats.kstest(part, "norm").pvalue > 1e-3
        assert 7 < np.sum(abs(part) > 3.9) < 35  # 19.2 are expected
    shifted = np.hstack([np.roll(f(parts), k, 0) for k in range(3) for f in (np.array, np.abs)])
    assert abs(np.corrcoef(shifted.T) - np.eye(shifted.shape[1])).max() < 4.5 / math.sqrt(len(y))


def test_runs_seeds_and_blocks_are_independent():
    def two():
        return rf.concat(blocks.Noise()(), blocks.Noise()())

    rows = np.vstack([drawn(two, samples=20_000, runs=9, seed=x) for x in (0, 1, 2**70)])
    rows = rows.swapaxes(1, 2).reshape(-1, 20_000)
    assert abs(np.corrcoef(rows) - np.eye(len(rows))).max() < 4.8 / math.sqrt(20_000)
    assert len(np.unique(rows)) == rows.size  # so none is a shifted copy of another


def test_noise_depends_on_nothing_but_the_seed_the_run_the_path_and_the_sample():
    how = {"outputs": ["noise/y", "symbols/symbol"], "probes": ["error"], "seed": 3}

    def same(got, part=np.s_[:]):
        for name in how["outputs"]:
            np.testing.assert_array_equal(got[name], whole[name][part])

    whole = rf.simulate(link(), samples=40_000, runs=11, **how)
    same(rf.simulate(link(), samples=40_000, **how), 0)  # in stages
    same(rf.simulate(link(), samples=5, engine="interpreter", **how), np.s_[0, :5])
    same(rf.simulate(link(taps=1), samples=9, number=rf.Fixed(12, 5), **how), np.s_[0, :9])
    same(rf.simulate(link(), samples=9, runs=range(7, 11), threads=1, **how), np.s_[7:, :9])
    stream, at = rf.Simulator(link(), **how), 0
    for count in (1, 7, 0, 20_000, 92):
        same(stream.run(samples=count), np.s_[0, at : (at := at + count)])
    other = rf.Simulator(link(), **how | {"seed": 8})
    other.set_state(stream.get_state())
    for each in (copy.copy(stream), pickle.loads(pickle.dumps(stream)), other, stream):
        same(got := each.step(), np.s_[0, at])
    assert got["error"] == rf.simulate(link(), samples=at + 1, **how)["error"][-1]
    stream.reset()
    same(stream.run(samples=4), np.s_[0, :4])


def test_the_engines_agree_to_the_last_bit():
    def make():
        return rf.concat(blocks.Noise(0.3)(), blocks.Noise(0.3, rf.Complex)())

    assert (drawn(make, samples=300) == drawn(make, samples=300, engine="interpreter")).all()


def test_no_control_holds_the_noise():
    def held():
        with rf.controlled(enable=blocks.Counter(2)() < 1, reset=blocks.Counter(5)() < 1):
            return blocks.Noise()()

    assert (drawn(held, samples=20) == drawn(blocks.Noise(), samples=20)).all()


@pytest.mark.parametrize("points", [[2], [-3, -1, 1], QPSK])
def test_symbols_are_equally_likely_and_independent(points):
    y = drawn(blocks.Symbols(points), samples=50_000)
    pairs = [np.sum((y[::2] == a) & (y[1::2] == b)) for a in points for b in points]
    assert sum(pairs) == 25_000
    assert len(points) == 1 or stats.chisquare(pairs).pvalue > 1e-3


def test_a_tone_and_a_chirp():
    n = np.arange(30_000)
    tone = drawn(blocks.Tone(-0.123, 2, 7, rf.Complex), samples=len(n))
    assert_close(tone, 2 * np.exp(1j * (7 - 2 * np.pi * 0.123 * n)), 1e-9)
    chirp = drawn(blocks.Chirp(0.4, 0.1, 1000, 0.5), samples=2000)
    assert_close(chirp, np.tile(0.5 * signal.chirp(n[:1000], 0.4, 1000, 0.1), 2), 1e-9)


@pytest.mark.parametrize("shape", [(1,), (7, 2), (70_001,)])
def test_a_recording_is_played_in_a_loop(shape, tmp_path):
    recording = np.random.default_rng(0).integers(-30_000, 30_000, shape, np.int16)
    g = sources(blocks.Playback(recording))
    count = 2 * len(recording) + 3
    assert (rf.simulate(g, samples=count)["y"] == recording[np.arange(count) % shape[0]]).all()
    rf.save(g, tmp_path / "g.json")
    assert_same(rf.simulate(rf.load(tmp_path / "g.json"), samples=9), rf.simulate(g, samples=9))


def test_a_long_recording_is_refused_in_the_device():
    with pytest.raises(rf.RlsflowError, match=r"the table lookup: 70,000 is past the limit"):
        rf.simulate(blocks.Playback(np.zeros(70_000)), samples=1)


def test_a_fading_path_is_stationary_from_the_start_and_filters_with_its_taps():
    def make():
        x = blocks.Noise()().y
        path = blocks.FadingPath([0.5, 0, 2], coherence=10, mean=[1j, 0.3, 0])(x)
        return {"x": x, "y": path.y, "taps": path.taps}

    run = rf.simulate(sources(make), samples=11, runs=8000)
    fading = run["taps"] - [1j, 0.3, 0]
    for n in (0, 10):
        assert_close(np.mean(abs(fading[:, n]) ** 2, axis=0) / [0.5, 1, 2], [1, 0, 1], 0.05)
    assert np.mean(fading[:, 0, 2] * fading[:, 10, 2].conj()) == pytest.approx(2 / math.e, abs=0.08)
    assert_close(run["y"][:, 5], (run["taps"][:, 5] * run["x"][:, 5:2:-1]).sum(axis=1))
    frozen = drawn(lambda: blocks.FadingPath([1], math.inf, type=rf.Real)(1).y, samples=3, runs=2)
    assert frozen.dtype == float and not np.ptp(frozen, axis=1).any() and frozen.std() > 0


@pytest.mark.parametrize("number", [None, rf.Fixed(8, 5)])
def test_a_path_jumps_and_stays(number):
    x, responses = np.arange(900) % 3 - 1.0, [[1, 0.5], [0, 0, 2], [-1]]
    got = rf.simulate(blocks.JumpingPath(responses, [3, 400]), {"x": x}, number=number)["y"]
    each = [signal.lfilter(h, [1], x) for h in responses]
    assert_close(got, np.concatenate([each[0][:3], each[1][3:400], each[2][400:]]))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: blocks.Noise(-1), "power must be a finite real number from 0 up, not -1"),
        (lambda: blocks.Noise(1, rf.Bool), "type must be Real or Complex, not Bool"),
        (lambda: blocks.Tone(440), r"frequency \(in cycles a sample\) must be .* -0.5 to 0.5"),
        (lambda: blocks.Playback("a.wav"), "to play a file, pass rf.read_signal"),
        (lambda: blocks.Playback([1, np.nan]), "finite numbers"),
        (lambda: blocks.FadingPath([1, -1], 5), "powers must be real and 0 or more"),
        (lambda: blocks.FadingPath([1], 5, [1, 2]), "mean has 2 taps, but powers has 1"),
        (lambda: blocks.JumpingPath([[1], [2]], [3, 4]), "2 responses and 2 jumps"),
        (lambda: blocks.JumpingPath([[1], [2], [3]], [4, 4]), "rising order"),
    ],
)
def test_a_bad_parameter_is_named(make, message):
    with pytest.raises(rf.RlsflowError, match=message):
        make()
