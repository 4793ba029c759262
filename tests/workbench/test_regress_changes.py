"""A failure says where the change is, and a change in rlsflow alone is no failure."""

import re
from dataclasses import replace

import numpy as np
import pytest

import rlsflow as rf
from rlsflow.graphs.errors import ScheduleError
from rlsflow.hwmodels.devices import Family
from rlsflow.scheduler.estimate import scheduling
from support.projects import (
    COSTLIER,
    HARDWARE,
    ORIGINS,
    OURS,
    SIGNALS,
    assert_passes,
    edit,
    record,
    said,
    write,
)


def test_a_failure_names_the_sample_and_both_values(imported):
    """The step is 0 until the input passes 1, which it does in a later chunk, in one stream."""
    edit("w + self.step", "w + rf.select(io.h[0] > 1, 1, 0) * self.step")
    signals = {"u": np.zeros((2, 300)), "d": np.full((2, 300), 0.5)}
    signals["u"][1, [200, 250]] = 2, 1
    record(imported().Tracker(step=0.5), hardware=replace(HARDWARE, streams=2), signals=signals)
    edit("w + rf", "w - rf")
    assert said().splitlines() == [
        "error at sample 250, stream 1 is 0.78125, recorded 0.21875 (1 of 600 values differ)",
        "the first block to differ is update (Update): update/next at sample 200, stream 1, "
        "element 0 is -0.375, recorded 0.375",
        "operations, constants or wires have changed in update",
    ]


@pytest.mark.parametrize(
    ("origin", "old", "new", "phrase"),
    [
        ("a block", "float = 0.4", "float = 0.3", "in Tracker, step is 0.3, recorded 0.4"),
        ("a function", "gain=0.5", "gain=0.25", "the function's gain is 0.25, recorded 0.5"),
        ("a function", "Lms(2,", "Lms(3,", "in first, orders is (3,), recorded (2,)"),
    ],
)
def test_changed_parameters_are_named(imported, origin, old, new, phrase):
    record(ORIGINS[origin](imported()))
    edit(old, new)
    assert f"changed parameters: {phrase}" in said()


@pytest.mark.parametrize("hardware", [HARDWARE, replace(HARDWARE, device=None, memory="ram")])
def test_the_blocks_whose_cost_moved_are_named(imported, hardware):
    record(imported().canceller, hardware=hardware)
    edit(*COSTLIER)
    text = said()
    assert re.search(r"^(lut|cycles_per_sample) is \d+, recorded \d+", text, re.M)
    assert "the cost moved in tracker/update: M 4 to 9" in text and "sample 0" not in text


def test_outputs_may_come_and_go(imported):
    record(imported().canceller)
    edit("    return g", "    g.output('copy', u)\n    return g")
    with pytest.warns(rf.RlsflowWarning, match="the output copy is new"):
        assert rf.regress("project", update=True)[0].updated
    edit("g.output('copy', u)", "")
    assert said().startswith("copy is in the record, but is gone")


def test_controls_a_readout_and_formats_by_path(imported):
    body = "rf.blocks.MultichannelLattice(2, name='l')(u, d, adapt=g.input('adapt', rf.Bool))"
    edit('rf.blocks.Lms(2, 0.125, name="first")(u, d)', body)
    number = rf.Formats(rf.Fixed(16, 4), {"l/weights_readout": rf.Fixed(20, 6)})
    signals = SIGNALS | {"adapt": np.arange(20) != 7}
    record(
        imported().canceller,
        hardware=rf.Hardware(number=number),
        signals=signals,
        outputs=["l/weights"],
    )
    assert_passes()
    edit("(2, name", "(2, 0.5, name")
    assert re.search("first block to differ is l/.*in l, forgetting is 0.5", said(), re.S)


def dearer(monkeypatch):
    priced = Family.resources
    monkeypatch.setattr(Family, "resources", lambda *x: {k: 2 * n for k, n in priced(*x).items()})


def another_choice(monkeypatch):
    for name in ("candidates", "chosen"):
        plain = getattr(scheduling, name)
        slowly = lambda x, y, *z, plain=plain: plain(x, replace(y, rate=1), *z)  # noqa: E731
        monkeypatch.setattr(scheduling, name, slowly)


def another_library(monkeypatch):
    build = rf.blocks.TappedDelayLine.build

    def with_more_logic(self, io):
        vars(io)["x"] = rf.select(io.x.abs2() * io.x > 7, 0, io.x)
        build(self, io)

    with_more_logic.__module__ = build.__module__
    monkeypatch.setattr(rf.blocks.TappedDelayLine, "build", with_more_logic)


@pytest.mark.filterwarnings("ignore::rlsflow.RlsflowWarning")
@pytest.mark.parametrize("upgrade", [dearer, another_choice, another_library])
def test_an_upgrade_passes_but_hides_no_edit(imported, upgrade, monkeypatch):
    hardware = replace(HARDWARE, units=None, memory="registers")
    record(imported().Tracker(), hardware=hardware)
    record(imported().Tracker(), "strict", hardware, strict=True)
    upgrade(monkeypatch)
    (verdict,) = rf.regress("project")
    assert verdict.passed and "a change in rlsflow has moved its figures" in verdict.notes[0]
    assert "the design is the same" in said("strict")
    edit(*COSTLIER)
    assert "the cost moved in update" in (text := said())
    assert ("the library's TappedDelayLine" in text) == (upgrade is another_library)


@pytest.mark.filterwarnings("ignore::rlsflow.RlsflowWarning")
def test_a_rate_that_is_out_of_reach_fails_only_for_an_edit(imported, monkeypatch):
    fastest = rf.estimate(imported().Tracker(), replace(HARDWARE, units=None)).samples_per_second
    record(imported().Tracker(), hardware=replace(HARDWARE, units=None, rate=0.99 * fastest))
    edit("rf.dot(w, h)", "rf.dot(rf.select(w / (1 + w * w) > 7, 0, w), h)")
    assert "is out of reach" in said()

    def refuse(*_):
        raise ScheduleError("out of reach")

    write({"project/ours.py": OURS})
    monkeypatch.setattr(scheduling, "candidates", refuse)
    (verdict,) = rf.regress("project", update=True)
    assert (verdict.passed, verdict.updated) == (True, False) and "reach" in verdict.notes[0]
    edit("w + self.step", "w - self.step")
    assert "first block to differ" in said()
