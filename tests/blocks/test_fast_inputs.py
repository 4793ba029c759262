"""The fast filters on the inputs that are hard for them, against exact RLS."""

import numpy as np
import pytest
import soundfile
from scipy.signal import butter, chirp, lfilter

import rlsflow as rf
from rlsflow.blocks import FastArray, FastTransversal, MultichannelLattice, QrRls
from support import assert_close, basis_rows, battery, decibels, noise, recording, tapped
from support.cases import seeds, slow_if

FILTERS = FastTransversal, FastArray
each_filter = pytest.mark.parametrize("kind", FILTERS)


def hiss(seed, samples):
    return noise(seed, samples, complex=False)


def assert_near_rls(u, d, **settings):
    """A fault would also warn, and so fail the test."""
    found = battery.outcomes(battery.Case("", settings, {"u": u, "d": d}), *FILTERS)
    assert max(x.excess for x in found) < 3, found


def slow_sweep(method="logarithmic"):
    u = 0.5 * chirp(np.arange(20_000), 0.002, 20_000, 0.45, method)
    return {"u": u, "d": lfilter([1, 0.5, -0.25], 1, u) + 0.01 * hiss(11, len(u))}


@pytest.mark.parametrize("method", ["linear", "logarithmic"])
@pytest.mark.parametrize("forgetting", [0.99, 0.999])
def test_slow_sweeps(method, forgetting):
    assert_near_rls(**slow_sweep(method), orders=32, forgetting=forgetting)


@pytest.mark.parametrize("samples", [1024, 1500, 3000])
def test_quick_sweeps_through_a_resonance(samples):
    u = chirp(np.arange(samples), 0.05, samples, 0.3)
    assert_near_rls(u, lfilter([0.1], [1, -1.048, 0.941], u) + 0.01 * hiss(11, samples), orders=16)


@pytest.mark.parametrize("seed", [slow_if(x > 11, x) for x in range(11, 19)])
def test_rescues_on_slow_poles(seed):
    n, poles = np.arange(1_000_000), [0.85] * 12
    u = lfilter([1], [1, -0.7], hiss(seed, len(n))) * np.where(n % 50_000 < 40_000, 1, 0.01)
    path, drift = (basis_rows(u, poles) @ hiss(seed + 100, 24).reshape(12, 2)).T
    d = 0.3 * path + 0.05 * np.sin(n / 30_000) * drift + 0.01 * hiss(seed + 200, len(n))
    assert_near_rls(u, d, poles=poles, forgetting=0.995)


def test_a_recorded_echo_with_a_memory_shorter_than_the_filter():
    u, d = (soundfile.read(recording(f"farend_singletalk_{x}.wav"))[0] for x in ("lpb", "mic"))
    signals = {"u": np.pad(u, (458, 0))[: len(d)], "d": d}
    with pytest.warns(rf.RlsflowWarning, match="shorter than its length"):
        got = rf.simulate(FastTransversal(512), signals)
    assert decibels(d) - decibels(got["prior_error"]) > 9.6 - 3


@each_filter
def test_a_memory_shorter_than_the_filter_warns(kind):
    signals = {"u": [1.0], "d": [1.0]}
    with pytest.warns(rf.RlsflowWarning, match="100 samples, shorter.*101.*MultichannelLattice"):
        rf.simulate(kind(101), signals)
    with pytest.warns(
        rf.RlsflowWarning, match="raise forgetting to 0.9583333 or more, or use QrRls"
    ):
        rf.estimate(kind(poles=[0.1] * 12, forgetting=0.9))
    rf.simulate(kind(100), signals)


@pytest.mark.parametrize("seed", [slow_if(x > 18, x) for x in range(1, 36, 2)])
def test_the_battery(seed):
    case = battery.case(seed)
    assert_near_rls(**case.signals, **case.settings)


@seeds(0, 1, soak=1)
@pytest.mark.filterwarnings("ignore:prior_error is")
def test_misses_in_the_battery_are_rare_and_reported(seed):
    """About one case in 200 misses, and which one depends on the processor."""
    first = 18 + seed  # after those of test_the_battery
    pairs = [battery.outcomes(battery.case(2 * x + 1), *FILTERS) for x in range(first, first + 150)]
    for outcomes in zip(*pairs, strict=True):
        misses = [x for x in outcomes if not x.excess < 3]
        assert len(misses) <= 4
        assert all(x.reported for x in misses)


@pytest.mark.filterwarnings("ignore:prior_error is")
@seeds(4, 20, soak=70)
def test_harsh_cases_are_near_rls_or_say_so(seed):
    for outcome in battery.outcomes(battery.case(2 * seed + 1, harsh=True), *FILTERS):
        assert outcome.excess < 3 or outcome.reported
        assert outcome.excess > 0 or not outcome.reported


@each_filter
@pytest.mark.parametrize(
    ("shape", "exact"), [({"orders": 32}, MultichannelLattice), ({"poles": [0.3] * 12}, QrRls)]
)
def test_a_miss_is_reported_with_the_filter_to_use(kind, shape, exact, tmp_path):
    """Without its backup, a filter does miss on a sweep. A saved graph is audited as well."""
    u = 0.5 * chirp(np.arange(6000), 0.002, 6000, 0.2)
    signals = {"u": u, "d": lfilter([0.1], [1, -1.048, 0.941], u) + 1e-4 * hiss(0, len(u))}
    rf.save(kind(**shape, backup=False), tmp_path / "g.json")
    for design in (kind(**shape, backup=False), rf.load(tmp_path / "g.json")):
        with pytest.warns(rf.RlsflowWarning, match=f"dB over .*, so use {exact.__name__} here"):
            assert rf.simulate(design, signals).faults


def test_the_command_exits_with_1_on_a_miss(cli):
    np.savez("x.npz", **slow_sweep())
    line = "run ftf --orders 32 -i u=x.npz:u -i d=x.npz:d"
    assert "warning" not in cli(line)
    assert "use MultichannelLattice" in cli(f"{line} --no-backup", status=1)
    assert "warning" not in cli(f"{line} --no-backup --no-audit")


STEADY = {
    "white": lambda x: x,
    "a slow pole": lambda x: lfilter([0.05], [1, -0.999], x),
    "low-pass": lambda x: lfilter(*butter(6, 0.2), x),
    "a tone over faint noise": lambda x: np.sin(0.3 * np.arange(len(x))) + 1e-4 * x,
    "a rise of 40 dB": lambda x: x * np.where(np.arange(len(x)) < 9000, 0.01, 1),
}


@pytest.mark.parametrize("colour", STEADY)
def test_error_feedback_keeps_steady_input_exact(colour):
    u = STEADY[colour](hiss(0, 30_000))
    d = lfilter([1, 0.5], 1, u) * (1 + np.arange(len(u)) // 20_000) + 0.01 * hiss(1, len(u))
    got = rf.simulate(FastTransversal(8, 0.998), {"u": u, "d": d}, probes=["inexact"])
    exact = rf.simulate(QrRls(8, 0.998, 0.01 * 0.998), {"u": u, "d": d})
    assert not got["inexact"].any()
    assert_close(got["prior_error"], exact["prior_error"], 1e-7)


@each_filter
def test_the_rescue_alone_keeps_white_noise_near_rls(kind):
    u = hiss(0, 60_000)
    signals = {"u": u, "d": u * np.sin(np.arange(len(u)) / 3000) + 0.01 * hiss(1, len(u))}
    got = rf.simulate(kind(16, 0.95, backup=False), signals, probes=["rescued"])
    exact = rf.simulate(QrRls(16, 0.95), signals)
    assert 10 < got["rescued"].sum() < 600
    assert decibels(got["prior_error"][1000:]) < decibels(exact["prior_error"][1000:]) + 0.5


@each_filter
def test_the_outputs_agree_with_one_another_while_the_backup_stands_in(kind):
    signals = slow_sweep()
    probes = ["prediction", "weights", "backup/standing_in", "backup/nlms/w"]
    got, rows = rf.simulate(kind(32), signals, probes=probes), tapped(signals["u"][:, None], [32])
    turns = got["backup/standing_in"][:-1]
    assert 100 < turns.sum() < len(turns) - 100
    terms = got["weights"] * rows  # up to 1e10, where the sweep does not reach
    assert (abs(terms.sum(axis=1) - got["prediction"]) <= 1e-14 * abs(terms).sum(axis=1)).all()
    assert_close(signals["d"] - got["prediction"], got["prior_error"])
    after = signals["d"][:-1] - (got["backup/nlms/w"][1:] * rows[:-1]).sum(axis=1)
    assert_close(got["posterior_error"][:-1][turns], after[turns])


@pytest.mark.parametrize("scale", [1e-3, 3e4])
def test_a_soft_start_at_any_scale_leaves_the_backup_useful(scale):
    signals = slow_sweep()
    u = signals["u"] * np.minimum(np.arange(20_000) / 300, 1) ** 6
    d = lfilter([1, 0.5, -0.25], 1, u) + 0.01 * hiss(0, len(u))
    assert_near_rls(scale * u, scale * d, orders=32, delta=min(0.01 * scale**2, 0.01))
