"""Every filter gives the same bits in every back end, however it is built and operated."""

from dataclasses import replace
from itertools import combinations, product

import pytest

import rlsflow as rf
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
FACTORS = {
    "name": list(small_filters()),
    "controls": ["none", "adapt", "reset", "now", "all"],  # "now" is λ or the step
    "architecture": list(ARCHITECTURES),
    "rotator": ["exact", "newton", "cordic"],
    "interface": ["plain", "axi"],
    "data": ["real", "complex"],
    "units": ["unrolled", "iterative"],
}


def is_valid(row):
    rotates = row["name"] in ("lattice", "block-lattice", "qr-rls")
    has_now = len(controls_of(row["name"])) > 2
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
    design, offered = small_filters()[name], controls_of(name)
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
