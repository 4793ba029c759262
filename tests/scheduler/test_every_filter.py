"""Every filter gives the same bits in every back end, however it is built and operated."""

from contextlib import nullcontext
from dataclasses import replace
from itertools import combinations, product

import numpy as np
import pytest

import rlsflow as rf
from rlsflow.scheduler.run.arrays import type_of
from support import assert_close, assert_same, noise, require
from support.benches import assert_clean, assert_sound
from support.cases import pairwise, slow_if
from support.cores import macros_of
from support.designs import small_filters
from support.operating import controls_of, stimulus

pytestmark = [
    pytest.mark.filterwarnings("ignore::rlsflow.RlsflowWarning"),
    pytest.mark.usefixtures("verifiers"),
]
FIXED, SAMPLES = rf.Fixed(18, 6), 15
ARCHITECTURES = {
    "parallel": {},
    "folded": {"units": {"G": 2, "R": 2, "C": 1, "M": 2, "A": 3, "D": 1, "Q": 1}},
    "compact": {"memory": "ram"},
}
FAST_FORMS = {
    **{x: {"pipelined": True, "forgetting": 1 - 2**-4} for x in ("lattice", "qr-rls")},
    **{x: {"delay": 9, "step": 0.05} for x in ("lms", "nlms")},
}
FACTORS = {
    "name": list(small_filters()),
    "form": ["plain", "pipelined"],
    "controls": ["none", "adapt", "reset", "now", "all"],  # "now" is λ or the step
    "architecture": list(ARCHITECTURES),
    "rotator": ["exact", "newton", "cordic"],
    "interface": ["plain", "axi"],
    "data": ["real", "complex"],
    "units": ["unrolled", "iterative"],
}


def has_form(row):
    return row["form"] == "plain" or row["name"] in FAST_FORMS


def design_of(row):
    name = row["name"]
    return replace(small_filters()[name], **FAST_FORMS[name] if row["form"] != "plain" else {})


def is_valid(row):
    rotates = row["name"] in ("lattice", "block-lattice", "qr-rls") and row["form"] == "plain"
    has_now = len(controls_of(row["name"])) > 2
    if not has_form(row):
        return False
    return (rotates or row["rotator"] == "exact") and (has_now or row["controls"] != "now")


ROWS = pairwise(FACTORS, is_valid)


def is_quick(row):
    return "lms" in row["name"] or (row["controls"] == "none" and row["name"] != "fast-array")


def test_the_table_has_every_pair():
    rows = (dict(zip(FACTORS, x, strict=True)) for x in product(*FACTORS.values()))
    possible = {pair for x in rows if is_valid(x) for pair in combinations(x.items(), 2)}
    assert {pair for x in ROWS for pair in combinations(x.items(), 2)} == possible


@pytest.mark.parametrize(
    "row", [slow_if(not is_quick(x), x, id=" ".join(x.values())) for x in ROWS]
)
def test_every_back_end_gives_the_same_bits(row, tmp_path):
    name, is_real, has_all = row["name"], row["data"] == "real", row["controls"] == "all"
    design, offered = design_of(row), controls_of(name)
    controls = {"none": [], "now": offered[2:], "all": offered}.get(
        row["controls"], [row["controls"]]
    )
    if controls:
        size = sum(design.orders) or len(design.poles)
        design = replace(design, initial_weights=noise(5, size, complex=not is_real) / 4)
    data = stimulus("lattice" if "lms" not in name else "lms", SAMPLES, controls, not is_real)
    data["u"] = data["u"][:, : design.channels]
    wanted = {"outputs": ["prior_error", "posterior_error", *["weights"] * has_all]}
    how = {"number": FIXED, "rotator": row["rotator"]}

    bits = rf.simulate(design, data, engine="interpreter", **how, **wanted)
    assert_close(bits["prior_error"], rf.simulate(design, data)["prior_error"], 0.03)
    assert_same(rf.simulate(design, data, **how, **wanted), bits)

    is_iterative = row["units"] == "iterative"
    hardware = rf.Hardware(**how, **ARCHITECTURES[row["architecture"]], iterative=is_iterative)
    figures = rf.estimate(design, hardware, real=is_real, controls=controls, **wanted)
    traffic = rf.Traffic(pause=1 - 1 / (figures.cycles_per_sample + 1), stall=0.5)
    timed = rf.simulate(
        design, data, hardware=hardware, engine="datapath", traffic=traffic, **wanted
    )
    assert_same(timed, bits)
    assert timed.stalled_cycles and timed.idle_cycles
    period, latency = figures.cycles_per_sample, figures.latency_cycles
    assert (timed.cycles_per_sample, timed.latency_cycles) == (period, latency)
    busy = timed.cycles - timed.stalled_cycles - timed.idle_cycles
    assert busy == (SAMPLES - 1) * period + latency + 1

    # With no control, the bench runs its own noise, which is loud enough to overflow.
    given = {"signals": data} if controls else {"samples": SAMPLES, "real": is_real}
    rtl = rf.verilog(design, hardware, tmp_path, interface=row["interface"], **given, **wanted)
    if row["interface"] == "plain":
        assert_sound(rtl, figures, SAMPLES, None)
        return
    require("iverilog")
    assert (verdict := rtl.check()).passed, verdict.message
    assert_clean(rtl)
    assert (rtl.schedule.cycles_per_sample, rtl.schedule.latency_cycles) == (period, latency)
    holds_weights = hardware.memory == "ram" and "lattice" not in name and name != "qr-rls"
    windows = (x for x in macros_of(rtl) if not x.startswith("OUT_"))
    assert any(x.endswith("WEIGHTS_WORDS") for x in windows) == holds_weights


NUMBERS = {"float64": rf.Float64, "float32": rf.Float32, "fixed": FIXED}
USES = {
    "name": FACTORS["name"],
    "form": FACTORS["form"],
    "number": list(NUMBERS),
    "runs": ["one", "batch"],
    "feed": ["whole", "chunks", "steps", "streams"],
    "controls": FACTORS["controls"],
    "place": ["bare", "nested", "saved"],
    "data": FACTORS["data"],
}


def nested(design, data):
    """The filter in a graph, in another graph."""
    for name in ("inner", "outer"):
        g = rf.Graph(name)
        types = {x: type_of(signal, batch=False) for x, signal in data.items()}
        made = design(**{x: g.input(x, type) for x, type in types.items()})
        for port in ("prior_error", "posterior_error", "weights"):
            g.output(port, getattr(made, port))
        design = g
    return design


def fed(design, runs, row, **how):
    """The outputs by run and sample, with the signals handed over as the row says."""
    is_batch, number = len(runs) > 1, how.pop("number")
    data = {x: np.stack([run[x] for run in runs]) for x in runs[0]}

    def part(samples):
        return {x: signal[slice(None) if is_batch else 0, samples] for x, signal in data.items()}

    how["batch"] = is_batch
    if row["feed"] == "whole":
        results = [rf.simulate(design, part(slice(None)), number=number, **how)]
    elif row["feed"] == "streams":
        latency = None if number == FIXED else dict.fromkeys("GRCAMDQ", 2)
        hardware = rf.Hardware(number=number, streams=len(runs), latency=latency)
        how |= {"hardware": hardware, "engine": "datapath"}
        results = [rf.simulate(design, part(slice(None)), **how)]
    elif row["feed"] == "chunks":
        simulator = rf.Simulator(design, number=number, **how)
        results = [simulator.run(part(slice(*x))) for x in [(1,), (1, 8), (8, 8), (8, None)]]
    else:
        simulator = rf.Simulator(design, number=number, **how)
        steps = (simulator.step(**part(i)) for i in range(SAMPLES))
        results = [{x: np.expand_dims(y, int(is_batch)) for x, y in z.items()} for z in steps]
    joined = {x: np.concatenate([y[x] for y in results], int(is_batch)) for x in results[0]}
    return {x: y if is_batch else y[None] for x, y in joined.items()}


@pytest.mark.parametrize(
    "row",
    [
        slow_if(x["number"] != "float32" or x["feed"] == "streams", x, id=" ".join(x.values()))
        for x in pairwise(USES, has_form)
    ],
)
def test_every_use_agrees_with_the_plain_run(row, tmp_path):
    name, number = row["name"], NUMBERS[row["number"]]
    design = used = design_of(row)
    now = ["step_now" if "lms" in name else "forgetting_now"]
    choices = {"none": [], "now": now, "all": controls_of(name)}
    controls = choices.get(row["controls"], [row["controls"]])
    runs = [
        stimulus("lattice", SAMPLES, controls, row["data"] == "complex", seed)
        for seed in ([0, 5] if row["runs"] == "batch" else [0])
    ]
    runs = [x | {"u": x["u"][:, : design.channels]} for x in runs]
    how = {"number": number, "outputs": ["prior_error", "posterior_error", "weights"]}
    is_refused = not set(controls) <= set(controls_of(name))
    with (
        pytest.raises(rf.RlsflowError, match=f"takes no {now[0]}") if is_refused else nullcontext()
    ):
        if row["place"] != "bare":
            used = nested(design, runs[0])
        if row["place"] == "saved":
            rf.save(used, tmp_path / "g.json")
            used = rf.load(tmp_path / "g.json")
        got = fed(used, runs, row, **how)
    if is_refused:
        return
    tolerance = {"float64": 1e-10, "float32": 1e-4, "fixed": 0}[row["number"]]
    for run, data in enumerate(runs):
        plain = rf.simulate(design, data, engine="interpreter", **how)
        assert_same({x: y[run] for x, y in got.items()}, plain, tolerance)
        exact = rf.simulate(design, data, engine="interpreter")["prior_error"]
        assert_close(plain["prior_error"], exact, tolerance or 0.03)
