"""`sweep` and `size` on devices in their test benches."""

import json
import math
import tracemalloc

import numpy as np
import pytest
from scipy import stats

import rlsflow as rf
from rlsflow import blocks
from rlsflow.graphs.varying import varied
from rlsflow.studies import jobs, sweeps
from support import assert_close, assert_same, require
from support.cases import seeds, slow_if
from support.systems import QPSK, Integrator, link, servo, sources, uncoded

WRONG = {"metrics": ["wrong"]}


def only(found):
    (finding,) = found.findings
    return finding


def test_a_sweep_of_a_function_gives_the_means_of_simulate(monkeypatch):
    monkeypatch.setattr(jobs, "_CHUNK_VALUES", 1)  # so that chunks end anywhere
    monkeypatch.setattr(jobs, "_MOST_POINTS", 100)
    how = {"samples": 701, "runs": 70, "seed": 2}
    found = rf.sweep(link, parameters={"noise": [0.05, 0.3]}, **WRONG, **how)
    assert list(found) == ["link, noise=0.05", "link, noise=0.3"] and found.steady == 350
    for finding in found.findings:
        run = rf.simulate(link(**finding.parameters), **how)
        power = abs(run["error"]) ** 2
        assert finding.metrics["wrong"] == pytest.approx(run["wrong"][:, 350:].mean(), rel=1e-12)
        assert_close(finding.errors, power[:, 350:].mean(axis=1))
        assert (finding.stride, finding.samples, finding.judged) == (8, 351 * 70, True)
        assert_close(finding.curve, [power[:, at : at + 8].mean() for at in range(0, 701, 8)])


def test_any_output_can_be_a_metric():
    def make():
        x = blocks.Noise(1, rf.Complex[2])().y + np.array([1, 2j])
        return {"vector": x.real, "complex": x[1], "bool": x[0].real > 1, "power": x[0].abs2()}

    g = sources(make)
    finding = only(found := rf.sweep(g, samples=50, runs=9, steady=0, metrics=list(g.outputs)))
    for name, x in rf.simulate(g, samples=50, runs=9).items():
        assert finding.metrics[name] == pytest.approx(x.mean())
    means = rf.simulate(g, samples=50, runs=9)["power"].mean(axis=1)
    assert_close(finding.intervals["power"], stats.ttest_1samp(means, 0).confidence_interval())
    assert finding.rates == ["bool"] and "MSE" not in str(found)
    assert [x.get_yscale() for x in found.plot().axes] == ["linear", "linear", "log", "linear"]


def formula(snr_db, points):
    tail = stats.norm.sf(math.sqrt(10 ** (snr_db / 10) * 4 / len(points)))
    return tail if len(points) == 2 else 2 * tail - tail**2


@pytest.mark.parametrize(
    ("points", "snr_db"),
    [
        slow_if(snr_db > 9, points, snr_db)
        for points, levels in (((-1, 1), (0, 4, 8, 9.6)), (QPSK, (2, 8, 11, 12.9)))
        for snr_db in levels
    ],
)
def test_uncoded_error_rates_are_those_of_the_formula(points, snr_db):
    """One 95% interval in twenty misses, and three of five do so once in a thousand times."""
    how = {"samples": 10**7, "steady": 0, "runs": 16, "stop_at": 400, **WRONG}
    found = [only(rf.sweep(uncoded(snr_db, points), seed=x, **how)) for x in range(5)]
    (low, high), rate = np.transpose([x.intervals["wrong"] for x in found]), formula(snr_db, points)
    assert np.sum((low < rate) & (rate < high)) >= 3 and (high < 1.5 * low).all()
    errors = [round(x.metrics["wrong"] * x.samples) for x in found]
    assert min(errors) >= 400 and max(errors) < 1000
    assert stats.binomtest(sum(errors), sum(x.samples for x in found), rate).pvalue > 1e-3


def bursts():
    """An error rate of 5%, in bursts of about ten samples."""
    slow = blocks.FadingPath([1], 30, type=rf.Real)(1).y
    return {"wrong": slow > stats.norm.isf(0.05)}


@pytest.mark.slow
@pytest.mark.parametrize("runs", [1, 4, 40])
@pytest.mark.parametrize("has_bursts", [False, True])
def test_the_interval_holds_the_true_rate_19_times_in_20(has_bursts, runs):
    g, rate = (sources(bursts), 0.05) if has_bursts else (uncoded(4), formula(4, (-1, 1)))
    how = {"samples": 80_000 // runs, "steady": 0, "runs": runs, "workers": 1, **WRONG}
    ends = np.array([only(rf.sweep(g, seed=x, **how)).intervals["wrong"] for x in range(100)])
    assert np.sum((ends[:, 0] < rate) & (rate < ends[:, 1])) >= 89
    assert np.median(ends[:, 1] / ends[:, 0]) < (1.8 if has_bursts else 1.25)


def test_no_errors_give_an_upper_bound_and_not_a_rate_of_0():
    found = rf.sweep(uncoded, parameters={"snr_db": [0, 30]}, samples=200, runs=5, **WRONG)
    expected = stats.binomtest(0, 500).proportion_ci()
    assert_close(found.findings[1].intervals["wrong"], expected)
    (axes,) = found.plot().axes
    assert axes.get_yscale() == "log" and "no error" in axes.get_xlabel()
    assert_close(axes.lines[-1].get_ydata()[1], expected.high)


STOPPING = {"parameters": {"snr_db": [-3, 7, 20]}, "samples": 600, "runs": 300, "stop_at": 40}


def test_workers_a_cache_and_a_file_change_nothing(tmp_path):
    found = rf.sweep(uncoded, workers=1, cache=tmp_path, **STOPPING, **WRONG)
    many, some, none = (len(x.errors) for x in found.findings)
    assert many == 64 < some < none == 300
    assert rf.sweep(uncoded, workers=5, **STOPPING, **WRONG) == found
    assert rf.sweep(uncoded, cache=tmp_path, **STOPPING, **WRONG) == found
    found.save(tmp_path / "found.json")
    assert rf.load_sweep(tmp_path / "found.json") == found


@pytest.mark.slow
def test_nor_does_a_cluster():
    require("distributed")
    from distributed import Client, LocalCluster

    where = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **where) as cluster, Client(cluster) as client:
        for design, how in ((uncoded, STOPPING), (link, {"samples": 300, "runs": 70})):
            assert rf.sweep(design, cluster=client, **how, **WRONG) == rf.sweep(
                design, **how, **WRONG
            )


@pytest.mark.slow
def test_a_long_run_streams_and_tells_how_far_it_is(monkeypatch):
    monkeypatch.setattr(sweeps, "_RECOUNT_SECONDS", 0.01)
    peaks, told = [], []
    for samples in (100, 100_000, 1_000_000):
        tracemalloc.start()
        rf.sweep(link(taps=1), samples=samples, runs=8, progress=told.append, **WRONG)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.2 * peaks[1] < 60e6
    assert any("at sample" in x and x.endswith(" of 1,000,000") for x in told)


def decision_directed():
    g, symbol = rf.Graph("blind"), rf.Wire(rf.Complex)
    with rf.testbench():
        sent = blocks.Symbols(QPSK)().symbol
        heard = sent * 1j + blocks.Noise(0.01, rf.Complex)()
    eq = blocks.Lms(1, initial_weights=[1])(u=heard, d=symbol)
    g.output("error", eq.prior_error)
    with rf.testbench():
        g.output("wrong", symbol.drive(blocks.Slicer(QPSK)(eq.prediction)) != sent)
    return g


def test_a_filter_that_follows_its_own_wrong_decisions_does_not_read_as_healthy(tmp_path):
    found = rf.sweep(decision_directed, samples=200, runs=8, numbers=[None, rf.Fixed(12, 3)])
    assert found.findings[0].mse_db < -15 and not found.findings[0].judged
    assert "0 of 8" not in str(found) and "divergence was not judged" in str(found)
    assert "not judged" in repr(found.findings[0]) and "0%" not in repr(found.findings[0])
    assert "not judged" in found.plot().axes[0].get_xlabel()
    found.save(tmp_path / "s.json")
    assert (
        json.loads((tmp_path / "s.json").read_text())["findings"][0]["summary"]["diverged"] is None
    )
    assert only(rf.sweep(decision_directed, samples=200, runs=8, **WRONG)).metrics == {"wrong": 1}
    scenario = rf.Scenario("x", lambda rng: {"x": rng.random(9)})
    assert "not judged" in str(rf.sweep(blocks.Gain(2), scenario, output="y", runs=2))


def test_a_d_from_the_test_bench_judges_and_a_run_that_is_not_finite_has_no_rate(tmp_path):
    def system(step):
        g = rf.Graph()
        with rf.testbench():
            u = blocks.Noise()().y
            d = 0.5 * u
        error = blocks.Lms(4, step)(u=u, d=d).prior_error
        g.output("error", error)
        g.output("wrong", error * error > 1)
        return g

    how = {"parameters": {"step": [0.1, 1.2, 90]}, "samples": 400, "runs": 3, "cache": tmp_path}
    for _ in range(2):
        good, bad, lost = (found := rf.sweep(system, **how, **WRONG)).findings
        assert [x.diverged for x in found.findings] == [0, 1, 1]
        assert good.metrics["wrong"] == 0 and bad.metrics["wrong"] > 0.5
        assert math.isnan(lost.metrics["wrong"])
    assert "1 not finite" in found.plot().axes[0].get_xlabel()


@pytest.mark.parametrize("is_loaded", [False, True])
def test_a_parameter_by_path_gives_the_graph_that_was_built_with_it(is_loaded, tmp_path):
    g, how = link(), {"samples": 40, "number": rf.Fixed(14, 5), "probes": ["eq/weights"]}
    if is_loaded:
        rf.save(g, tmp_path / "link.json")
        g = rf.load(tmp_path / "link.json")
    other = varied(g, {"eq/forgetting": 0.9, "eq/orders": 2, "noise/power": 0.2})
    assert_same(rf.simulate(other, **how), rf.simulate(link(0.2, 0.9, 2), **how))
    assert_same(rf.simulate(g, **how), rf.simulate(link(), **how))
    by_path = rf.sweep(g, parameters={"eq/forgetting": [0.8, 0.9]}, samples=40, runs=2)
    by_name = rf.sweep(link, parameters={"forgetting": [0.8, 0.9]}, samples=40, runs=2)
    assert [x.errors for x in by_path.findings] == [x.errors for x in by_name.findings]


def test_a_varied_block_keeps_its_place_its_controls_and_its_readout():
    def system(first=0.99, gain=0.25):
        inner = rf.Graph("inner")
        u, hold = inner.input("u", rf.Real), inner.input("go", rf.Bool)
        with rf.controlled(enable=hold):
            a = blocks.MultichannelLattice(2, first)(u=u, d=0.5 * u)
        b = blocks.MultichannelLattice(2)(u=u, d=Integrator(gain)(a.prior_error))
        inner.output("w", a.weights + b.weights)
        g = rf.Graph()
        with rf.testbench():
            given = blocks.Noise()(), blocks.Counter(3)() < 2
        g.output("w", inner(*given))
        return g

    changes = {"inner/multichannel_lattice/forgetting": 0.7, "inner/integrator/gain": 0.1}
    ours, theirs = varied(system(), changes), system(0.7, 0.1)
    assert ours.probes() == theirs.probes()
    assert_same(rf.simulate(ours, samples=30), rf.simulate(theirs, samples=30))
    with pytest.raises(rf.RlsflowError, match=r"weights would change from Real\[2\] to Real\[3\]"):
        varied(system(), {"inner/multichannel_lattice/orders": 3})


def changed_later():
    class Scaled(rf.Block):
        gain: float = 1
        x, y = rf.Input(), rf.Output()

        def build(self, io):
            io.y = self.gain * factors.pop() * io.x

    g, factors = rf.Graph(), [3, 3, 2]
    g.output("error", Scaled()(blocks.Counter(3)()))
    return g


@pytest.mark.parametrize(
    ("design", "how", "message"),
    [
        (link, {"metrics": ["ber"]}, "metric 'ber' is no output of link; its outputs are error, w"),
        (link, {"parameters": {"snr": [1]}}, "'snr' .* arguments of link are: noise, forgetting"),
        (link(), {"parameters": {"forgetting": [1]}}, "did you mean eq/forgetting"),
        (link, {"parameters": {"eq2/delta": [1]}}, "no block 'eq2' to vary"),
        (
            link,
            {"parameters": {"eq/step": [1]}},
            "eq has no parameter 'step' to vary; it has .*ord",
        ),
        (link, {"parameters": {"eq/forgetting": [2]}}, "eq: forgetting must be above 0"),
        (changed_later, {"parameters": {"scaled/gain": [2]}}, "scaled cannot be varied"),
        (uncoded, {}, "uncoded cannot be swept: missing a required argument: 'snr_db'"),
        (lambda: 3, {}, "must return a Graph or a Block, not 3"),
        (link, {"samples": None}, "either a scenario, or for a test bench the number of samples"),
        (link, {"steady": 20}, "more than 20 samples"),
        (link, {"stop_at": 5}, "name one in metrics"),
    ],
)
def test_a_bad_sweep_is_refused(design, how, message):
    with pytest.raises(rf.RlsflowError, match=message):
        rf.sweep(design, **{"samples": 20, "runs": 1} | how)


def test_size_finds_the_fewest_bits_that_keep_an_error_rate():
    g, how = link(0.15, taps=2), {"samples": 6000, "runs": 8}
    found = rf.size(g, metric="wrong", factor=1.3, uniform=True, **how)
    word, integer = found.uniform.word, found.uniform.integer
    numbers = [None, found.uniform, rf.Fixed(word - 2, integer)]
    swept = rf.sweep(g, numbers=numbers, seed=9, **how, **WRONG)
    exact, kept, short = (x.metrics["wrong"] for x in swept.findings)
    assert kept < 1.3 * exact < short
    assert found.means[0] == pytest.approx(exact, rel=0.3) and "wrong: " in str(found)
    assert found.subject.inputs == {"u": "Complex", "d": "Complex"}


def test_size_keeps_the_mean_of_any_metric_and_not_its_power():
    g, x = rf.Graph(), np.random.default_rng(0).uniform(-1, 1, (2, 400)) ** 3
    g.output("level", abs(0.03 * g.input("x", rf.Real)))
    found = rf.size(g, {"x": x[0]}, check={"x": x[1]}, metric="level", factor=1.1)
    runs = (rf.simulate(g, {"x": x[1]}, number=number) for number in (None, found.formats))
    assert_close(found.means, [run["level"][200:].mean() for run in runs])
    assert 1 / 1.1 < found.means[1] / found.means[0] < 1.1


@pytest.mark.slow
def test_size_gives_the_plant_no_bits_and_the_filter_those_that_it_has_alone():
    found = rf.size(link(), samples=3000, output="error")
    assert {x.split("/")[0] for x in found.formats.by_path} == {"eq"}
    run = rf.simulate(link(), samples=4500, probes=["u", "d"])
    alone = rf.size(blocks.MultichannelLattice(3), {x: run[x] for x in "ud"})
    assert abs(found.uniform.word - alone.uniform.word) <= 1
    assert found.bits == pytest.approx(alone.bits, rel=0.15)


@pytest.mark.parametrize("how", [{}, slow_if(True, {"runs": 3})])
def test_size_in_a_loop_with_and_without_signals(how):
    target = {"target": np.sin(np.arange(900) / 300)}
    for g, given in ((servo(), {"samples": 900}), (servo(has_input=True), {"signals": target})):
        found = rf.size(g, uniform=True, **given, **how)
        runs = (rf.simulate(g, number=x, seed=5, **given) for x in (None, found.formats))
        exact, got = (np.mean(x["error"][450:] ** 2) for x in runs)
        assert 10 * math.log10(got / exact) < 0.6


@pytest.mark.slow
def test_size_says_what_it_cannot_tell():
    with pytest.warns(rf.RlsflowWarning, match=r"'wrong' is 1 only \d+ times .* that takes 25"):
        rf.size(link(0.15, taps=2), samples=500, metric="wrong", uniform=True)
    with pytest.warns(rf.RlsflowWarning, match="'eq/.*' grows without limit"):
        rf.size(link(forgetting=1, taps=1), samples=900, uniform=True)
    for how, message in (
        ({"metric": "wrong"}, "zero in floating point, .* run more samples"),
        ({"metric": "error"}, "'error' must be real and 0 or more"),
        ({"metric": "wrong", "factor": 0.9}, "factor must be above 1"),
        ({"metric": "wrong", "snr": 9}, "leave out output, snr and tolerance"),
        ({"samples": None}, "say how many samples"),
    ):
        with pytest.raises(rf.RlsflowError, match=message):
            rf.size(link(1e-4), **{"samples": 200} | how)


def changing_system(seed):
    """A filter that settles well within 6,000 samples, in a test bench that never repeats."""
    rng, g = np.random.default_rng(seed), rf.Graph()
    kind = rng.choice(["MultichannelLattice", "QrRls", "Nlms", "Lms"])
    settings = {"Nlms": {"step": 0.2, "delta": 0.5}, "Lms": {"step": 0.05}}.get(kind, {})
    with rf.testbench():
        sources = [blocks.Noise(0.1), blocks.Playback(rng.uniform(-0.5, 0.5, 1777))]
        u = sources[rng.integers(2)]() + blocks.Tone(rng.uniform(0, 0.5), rng.uniform(0, 0.3))()
        taps = rng.uniform(-0.5, 0.5, (2, 3))
        fading = blocks.FadingPath([1e-3] * 3, rng.choice([100, 1000]), taps[0], rf.Real)
        path = [blocks.Fir(taps[0]), blocks.JumpingPath(taps, 500), fading][rng.integers(3)]
        d = path(u).y + blocks.Noise(10 ** rng.uniform(-4, -2))()
    g.output("error", getattr(blocks, kind)(4, **settings)(u=u, d=d).prior_error)
    return g


@seeds(0, 3, soak=100)
def test_a_test_bench_that_never_repeats_raises_no_false_alarm(seed):
    rf.size(changing_system(seed), samples=6000, uniform=True)
