"""A test bench around a device: what crosses its border, and who sees the device alone."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

import rlsflow as rf
from rlsflow import blocks
from rlsflow import testbench as testbench  # pytest must not collect this
from rlsflow.scheduler.engines.native.compiled import STAGED_SAMPLES
from support import assert_close, assert_same, require
from support.cases import slow_if
from support.systems import Integrator, link, servo, sources, uncoded

pytestmark = pytest.mark.usefixtures("verifiers")
BITS = rf.Fixed(12, 5)
HARDWARE = rf.Hardware(number=BITS, device="lfe5u-25f", units={"M": 1})


def test_a_loop_through_a_plant_against_integers():
    run = rf.simulate(servo(), samples=60, number=rf.Fixed(8, 2), probes=["noise/y"])
    total, before, errors = 0, 0, []
    for noise in run["noise/y"]:
        errors.append(0.7 - (0.5 * total + 0.3 * before) / 64 - noise)
        entered = int(np.floor(errors[-1] * 64 + 0.5))
        before, total = total, total + (entered + 2) // 4
    assert_close(run["error"], errors, 1e-14)


@pytest.mark.filterwarnings("ignore:.*overflows its format")
@pytest.mark.parametrize("rounding", ["nearest", "even", "truncate"])
@pytest.mark.parametrize("overflow", ["saturate", "wrap"])
def test_a_signal_enters_as_at_an_input_port(rounding, overflow):
    x = [*np.arange(-80, 80) / 16, 0.12499999999999999, 1e-200, -1e-200, 2.0**53 + 2, 1e308, -1e308]
    g = rf.Graph()
    with rf.testbench():
        played = blocks.Playback(x)()
    g.output("y", blocks.Delay(0)(played))
    for word, integer in ((4, 2), (3, 5), (53, 3)):
        number = rf.Fixed(word, integer, rounding=rounding, overflow=overflow)
        alone = rf.simulate(blocks.Delay(0), {"x": x}, number=number)
        for engine in ("compiled", "interpreter"):
            loop = rf.simulate(g, samples=len(x), number=number, engine=engine)
            assert (loop["y"] == alone["y"]).all()
            assert loop.overflows == alone.overflows and not loop.faults


@pytest.mark.parametrize("is_joined", [False, True])
def test_an_input_is_rounded_for_the_device_alone(is_joined):
    g, x = rf.Graph(), np.sin(np.arange(50.0))
    signal = g.input("x", rf.Real)
    signal = rf.concat(signal) if is_joined else signal
    with rf.testbench():
        g.output("air", blocks.Fir([0.3, 0.1])(rf.total(signal) if is_joined else signal))
    g.output("held", blocks.Delay()(rf.total(signal) if is_joined else signal))
    run = rf.simulate(g, {"x": x}, number=rf.Fixed(6, 2))
    assert_close(run["air"], lfilter([0.3, 0.1], [1], x), 1e-15)
    assert (run["held"][1:] == np.floor(x * 16 + 0.5)[:-1] / 16).all()


class Channel(rf.Block):
    """A user's block that opens its own test bench."""

    x = rf.Input(rf.Complex[1])
    y = rf.Output()

    def build(self, io):
        with rf.testbench():
            io.y = 0.123456 * io.x[0]


def test_wires_names_and_a_block_around_a_test_bench_round_nothing():
    g, wire, gain = rf.Graph(), rf.Wire(rf.Complex), rf.constant(0.1)
    with rf.testbench():
        x = blocks.Playback([0.3])().y
    both = g.output("both", [Channel()(x.named("x")).y, wire.drive(x)])
    with rf.testbench():
        g.output("scaled", gain * x)
    g.output("device", 2 * both)
    run = rf.simulate(g, samples=1, number=rf.Fixed(6, 2))
    assert run["scaled"][0] == 0.1 * 0.3
    assert run["device"].tolist() == [[0.125, 0.625]]
    with rf.testbench():
        g.output("more", Channel()(x).y + wire)
    assert rf.simulate(g, samples=1, number=rf.Fixed(6, 2))["more"][0] == 0.123456 * 0.3 + 0.3


def test_no_product_absorbs_its_neighbour_across_the_border():
    g, z = rf.Graph(), 0.3 + 0.3j
    with rf.testbench():
        turned = blocks.Playback([z])().y.conj()
    product = turned * rf.constant(0.75j)
    with rf.testbench():
        g.output("y", product.real)
    number = rf.Fixed(4, 2, rounding="truncate")
    assert rf.simulate(g, samples=1, number=number)["y"].tolist() == [0.25]  # 0.5 · 0.75, cut


@pytest.mark.parametrize("number", [None, BITS])
def test_a_filter_in_the_test_bench_is_exact_whatever_the_devices_rotator(number):
    g, lattice = rf.Graph(), blocks.MultichannelLattice((2, 1))
    with rf.testbench():
        u, d = g.output("u", blocks.Noise(0.1, rf.Real[2])()), g.output("d", blocks.Noise(0.1)())
        g.output("model", lattice(u=u, d=d).prior_error)
    g.output("device", lattice(u=u, d=d).prior_error)
    how = {"number": number, "rotator": rf.Cordic(6)}
    run = rf.simulate(g, samples=30, **how)
    signals = {"u": run["u"], "d": run["d"]}
    assert (run["model"] == rf.simulate(lattice, signals)["prior_error"]).all()
    assert (run["device"] == rf.simulate(lattice, signals, **how)["prior_error"]).all()


def test_a_port_of_the_device_takes_a_format_by_its_name():
    formats = rf.Formats(rf.Fixed(16, 2), {"gap": rf.Fixed(4, 1)})
    run = rf.simulate(servo(), samples=9, number=formats, probes=["controller/error"])
    assert (run["controller/error"] == np.floor(run["error"] * 8 + 0.5) / 8).all()
    program = rf.schedule(servo(), rf.Hardware(number=formats)).problem.graph.program
    assert program.values[program.inputs["gap"]].format == rf.Fixed(4, 1)
    with pytest.warns(rf.RlsflowWarning, match="'plant' has no effect: a test bench runs in"):
        rf.simulate(servo(), samples=1, number=rf.Formats(BITS, {"plant": rf.Fixed(8, 1)}))


def test_an_overflow_at_the_border_warns_and_a_plant_that_blows_up_is_a_fault():
    with pytest.warns(rf.RlsflowWarning, match="'gap' overflows its format as it enters"):
        assert rf.simulate(servo(), samples=9, number=rf.Fixed(8, 0)).overflows["gap"] > 0
    g = rf.Graph()
    with rf.testbench():
        x = blocks.IirSection([1], [1, -1.005])(1)
    g.output("y", blocks.Gain(0.5)(x))
    with np.errstate(all="ignore"):
        first = np.argmin(np.isfinite(lfilter([1], [1, -1.005], np.ones(150_000))))
    with pytest.warns(rf.RlsflowWarning):
        (fault,) = rf.simulate(g, samples=150_000, number=BITS).faults
    assert (fault.what, fault.path, fault.sample) == ("is not finite", "x", first)


@pytest.mark.parametrize("number", [slow_if(x is None, x) for x in (None, rf.Float32, BITS)])
def test_a_long_call_in_stages_equals_short_calls(number):
    count, how = STAGED_SAMPLES + 900, {"number": number, "ranges": True}
    long, short = (rf.Simulator(link(taps=2), **how) for _ in range(2))
    whole = [long.run(samples=x) for x in (50, count, 50)]
    parts = [short.run(samples=x) for x in (50, count - 1000, 1000, 50)]
    assert len(vars(long._engine)["_stages"]) == 3 and "_stages" not in vars(short._engine)
    assert_same(*({k: np.concatenate([x[k] for x in xs]) for k in xs[0]} for xs in (whole, parts)))
    assert (whole[-1].ranges, whole[-1].overflows) == (parts[-1].ranges, parts[-1].overflows)
    assert {x.split("/")[0] for x in whole[-1].ranges} == {"u", "d", "eq"}


def test_the_hardware_is_that_of_the_device_alone():
    alone, asked = blocks.MultichannelLattice(3), ["prior_error", "prediction"]
    ours, theirs = rf.estimate(link(), HARDWARE), rf.estimate(alone, HARDWARE, outputs=asked)
    for name in ("resources", "cycles_per_sample", "latency_cycles", "operations_as_drawn"):
        assert getattr(ours, name) == getattr(theirs, name)
    program = ours.schedule.problem.graph.program
    assert (list(program.inputs), list(program.outputs)) == (["u", "d"], ["error", "prediction"])
    fronts = (rf.explore(x, HARDWARE).points for x in (servo(), Integrator()))
    assert len({tuple(x.resources["lut"] for x in front) for front in fronts}) == 1


@pytest.mark.parametrize("streams", [1, 2])
@pytest.mark.parametrize("has_input", [False, True])
def test_the_cycle_level_run_and_the_verilog_follow_the_loop(streams, has_input, tmp_path):
    require("iverilog")
    g, hardware = servo(0.3, has_input=has_input), replace(HARDWARE, streams=streams)
    target = np.linspace(0, 1, 20 * streams).reshape(streams, -1).squeeze()
    signals, runs = {"target": target} if has_input else None, streams if streams > 1 else None
    how = {"samples": 20, "seed": 4, "runs": runs, "batch": bool(runs)}
    plain = rf.simulate(
        g, signals, number=BITS, probes=["controller/drive", "controller/error"], **how
    )
    timed = rf.simulate(g, signals, hardware=hardware, probes=["controller/drive"], **how)
    assert timed.engine == "datapath" and list(timed) == ["error", "controller/drive"]
    assert_same(timed, {x: plain[x] for x in timed})
    rtl = rf.verilog(g, hardware, tmp_path, signals, samples=20, seed=4)
    (vectors,) = (x for x in rtl.files if x.suffix == ".hex" and "in" in x.stem)
    words = [int(x, 16) for x in vectors.read_text().split() if not x.startswith("//")]
    assert words == (plain["controller/error"].T.ravel() * 128 % 4096).tolist()
    assert rtl.check().passed and "plant" not in rtl.source.read_text()
    assert rf.verilog(g, hardware, tmp_path, samples=5).check().passed


def test_a_core_has_the_controls_and_the_weights_of_its_filter_and_not_the_plants(tmp_path):
    require("iverilog")
    g = rf.Graph("core")
    with rf.testbench():
        u = blocks.Noise(0.1)().y
        d = blocks.Lms(2, name="twin")(u=u, d=0.5 * u).prediction
        training = blocks.Counter(8)() < 6
    g.output("error", blocks.Lms(2, 0.25)(u=u, d=d, adapt=training).prior_error)
    hardware = replace(HARDWARE, memory="ram")
    rtl = rf.verilog(g, hardware, tmp_path, interface="axi", samples=20)
    header = (tmp_path / "core.h").read_text()
    assert "ADAPT" in header and "LMS" in header and "TWIN" not in header
    assert rtl.check().passed
    with pytest.raises(rf.RlsflowError, match=r"'twin/update/w' cannot .*: it is in a test bench"):
        rf.verilog(g, hardware, tmp_path, interface="axi", readback=["twin/update/w"])


def test_files_and_nesting_keep_the_border(tmp_path):
    how = {"samples": 30, "number": BITS, "probes": ["eq/weights"]}
    rf.save(link(), tmp_path / "link.json")
    loaded = rf.load(tmp_path / "link.json")
    assert_same(rf.simulate(loaded, **how), rf.simulate(link(), **how))
    outer, inner = rf.Graph("outer"), servo(has_input=True)
    outer.output("nested", inner(0.5).error)
    with rf.testbench():
        outer.output("model", inner(0.5).error)
    run = rf.simulate(
        outer, samples=30, number=BITS, probes=["servo/gap", "servo_2/gap"], ranges=True
    )
    assert {x.split("/")[0] for x in run.ranges if "/" in x} == {"servo"}
    assert rf.estimate(outer).operations == rf.estimate(Integrator()).operations


def test_a_readout_is_the_devices_wherever_it_is_asked_for():
    def system(is_inside):
        g = rf.Graph()
        with rf.testbench():
            u = blocks.Noise()().y
        eq = blocks.MultichannelLattice(2)(u=u, d=0.3 * u)
        weights = None if is_inside else eq.weights
        with rf.testbench():
            g.output("w", eq.weights if is_inside else weights)
        return rf.simulate(g, samples=30, number=BITS)

    assert_same(system(True), system(False))
    assert not (system(True)["w"] * 128 % 1).any()


def test_runs_share_the_signals_and_controls_stay_idle():
    g, target = servo(has_input=True), np.linspace(0, 1, 9)
    shared = rf.simulate(g, {"target": target}, runs=3)
    assert_same(shared, rf.simulate(g, {"target": [target] * 3}, batch=True))
    assert_same(shared, rf.Simulator(g, runs=3).run({"target": target}))
    assert (rf.Simulator(g, runs=3).step(target=0.0)["error"] == shared["error"][:, 0]).all()
    g = sources(blocks.Noise())
    g.output("z", g.input("gain", rf.Real, idle=2) * g.outputs["y"])
    run = rf.simulate(g, samples=4, runs=2)
    assert (run["z"] == 2 * run["y"]).all()


def with_rotation():
    g = rf.Graph()
    _, rotation = rf.givens(1, g.input("x", rf.Real))
    with rf.testbench():
        g.output("y", rf.times_cosine(1, rotation))
    return g


class Dither(rf.Block):
    x = rf.Input()
    y = rf.Output()

    def build(self, io):
        io.y = io.x + blocks.Noise()()


EMPTY = "the device in sources has nothing in it: all that feeds wrong is in a test bench"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: rf.simulate(Dither(), {"x": [1]}), r"^noise makes random .*test_domains.py:\d+"),
        (lambda: rf.estimate(blocks.Symbols()), "^symbols makes random numbers inside the device"),
        (lambda: rf.estimate(uncoded(3)), EMPTY),
        (lambda: rf.explore(uncoded(3), HARDWARE), EMPTY),
        (lambda: rf.verilog(uncoded(3), HARDWARE, "never"), EMPTY),
        (lambda: rf.size(uncoded(3), samples=99, metric="wrong"), EMPTY),
        (lambda: rf.simulate(with_rotation(), {"x": [1]}), "^G is a rotation"),
        (lambda: rf.simulate(link()), "say how many samples to run"),
        (lambda: rf.simulate(link(), samples=-1), "samples must be at least 0"),
        (lambda: rf.simulate(link(), samples=10**12), "sweep streams long runs"),
        (lambda: rf.simulate(link(), samples=1, runs=0), "runs must be at least 1"),
        (lambda: rf.simulate(link(), samples=1, batch=True), "how many runs"),
        (lambda: rf.simulate(link(), {"u": [1]}), r"no input named 'u' \(the inputs are none"),
        (lambda: rf.simulate(servo(has_input=True), samples=3), "no signal for input 'target'"),
        (lambda: rf.simulate(Integrator(), {"error": [1]}, samples=3), "but the signals have 1"),
        (lambda: rf.simulate(blocks.Tone(0.1), samples=3, hardware=HARDWARE), "has no input"),
    ],
)
def test_bad_input_is_refused_by_name(call, message):
    with pytest.raises(rf.RlsflowError, match=message):
        call()


def test_a_format_with_no_device_warns():
    with pytest.warns(rf.RlsflowWarning, match=f"12 bits .* has no effect, as {EMPTY}"):
        rf.simulate(uncoded(3), samples=1, number=BITS)
