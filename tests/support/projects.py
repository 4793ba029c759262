"""A small project of a user's, and ways to edit it and to record its designs."""

import os
from pathlib import Path

import rlsflow as rf
from support import noise

SIGNALS = {"u": noise(0, 20, complex=False) / 4, "d": noise(1, 20, complex=False) / 4}
HARDWARE = rf.Hardware(number=rf.Fixed(16, 4), units={}, device="lfe5u-25f")
HELPERS = "SCALE = 0.75\n"
OURS = """\
import rlsflow as rf
from helpers import SCALE


class Update(rf.Block):
    step: float

    h = rf.Input(rf.Real[...])
    error = rf.Input(rf.Real)
    w = rf.Output(rf.Real[...])

    def build(self, io):
        io.w = w = rf.State(io.h.type)
        w.next = (w + self.step * io.error * io.h).named("next")


class Tracker(rf.Block):
    taps: int = 3
    step: float = 0.4

    u = rf.Input(rf.Real)
    d = rf.Input(rf.Real)
    error = rf.Output(rf.Real)

    def build(self, io):
        h = rf.blocks.TappedDelayLine(self.taps, name="line")(SCALE * io.u).taps
        error = rf.Wire(rf.Real)
        w = Update(self.step)(h, error).w
        io.error = error.drive(io.d - rf.dot(w, h))


def canceller(gain=0.5):
    g = rf.Graph("canceller")
    u, d = g.input("u", rf.Real), g.input("d", rf.Real)
    first = rf.blocks.Lms(2, 0.125, name="first")(u, d)
    g.output("error", Tracker()(u, gain * first.prior_error).error)
    return g


graph = canceller()
"""
# The same bits, from another adder and a multiplexer that no signal here turns.
COSTLIER = "io.error * io.h)", "rf.select(io.h.abs2() > 7, 0, io.error) * io.h)"


def write(files):
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)


def edit(old, new, file="project/ours.py"):
    """As if within the second in which the file was written, which hides it from bytecode."""
    path, before = Path(file), os.stat(file)
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def record(design, path="project/records/a", hardware=HARDWARE, signals=SIGNALS, **options):
    return rf.record(path, design, signals, hardware, **options)


def said(path="project", **options):
    """All that is said of one record that fails."""
    (verdict,) = rf.regress(path, **options)
    assert not verdict.passed
    return "\n".join(verdict.differences)


def assert_passes(path="project", **options):
    assert {(*x.differences, *x.notes) for x in rf.regress(path, **options)} == {()}


ORIGINS = {
    "a block": lambda ours: ours.Tracker(taps=4),
    "a class": lambda ours: ours.Tracker,
    "a function": lambda ours: ours.canceller,
    "a class by name": lambda _: "project/ours.py:Tracker",
    "a function by name": lambda _: "project/ours.py:canceller",
    "a graph by name": lambda _: "project/ours.py:graph",
    "a file's only design": lambda _: "project/ours.py",
}
