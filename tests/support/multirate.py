"""Small designs with several rates."""

import numpy as np

import rlsflow as rf
from rlsflow import blocks
from support import noise

BITS = rf.Fixed(16, 5)


def wired(make, **types):
    """A graph with these inputs, or one real x, whose outputs are what `make` gives."""
    g = rf.Graph("g")
    made = make(*(g.input(name, x) for name, x in (types or {"x": rf.Real}).items()))
    for name, y in (made if isinstance(made, dict) else {"y": made}).items():
        g.output(name, y)
    return g


def taps(length):
    return np.random.default_rng(length).uniform(-0.1, 0.1, length)


def resampler(h, up, down, type=rf.Real):
    return wired(lambda x: rf.downsample(blocks.Fir(h)(rf.upsample(x, up)).y, down), x=type)


def slow_rls(ratio=16, port="weights", delay=0):
    """A fast filter of three terms, whose weights an RLS finds from one sample in `ratio`."""
    g = rf.Graph("slow_rls")
    u, d = g.input("u", rf.Real[3]), g.input("d", rf.Real, role="desired")
    rls = blocks.QrRls(features=3, forgetting=0.98, name="rls")
    slow = getattr(rls(u=rf.downsample(u, ratio), d=rf.downsample(d, ratio)), port)
    slow = blocks.Delay(delay)(slow).y if delay else slow
    g.output("error", d - rf.total(rf.repeat(slow, ratio) * u), role="error")
    return g


def identified(samples, seed=0):
    u = noise(seed, samples, 3, complex=False) / 2
    return {"u": u, "d": u @ [1, 0.5, -0.25] + noise(seed + 1, samples, complex=False) / 100}


def slow_lms(ratio, delay=0):
    """A loop through two rates: the fast error updates the slow weights."""
    g = rf.Graph("slow_lms")
    u, d = g.input("u", rf.Real), g.input("d", rf.Real)
    line, w = blocks.TappedDelayLine(4)(u).taps, rf.State(rf.Real[4], name="w")
    error = g.output("error", d - rf.dot(rf.repeat(w, ratio), line))
    step = rf.downsample(line, ratio) * rf.downsample(error, ratio) * 0.1
    w.next = w + (blocks.Delay(delay)(step).y if delay else step)
    return g


def three_rates():
    """Ports at the rates 1, 1/3 and 1/6, with a state at each."""

    def make(x, gain):
        y = blocks.Fir([0.5, 0.25], name="fast")(x).y * rf.repeat(gain, 3)
        total = rf.State(rf.Real, name="total")
        total.next = total * 0.5 + rf.total(rf.buffer(y, 6))
        return {"y": y, "third": blocks.Delay()(gain).y - rf.downsample(y, 3), "sixth": total}

    return wired(make, x=rf.Real, gain=rf.Real)


def for_three_rates(samples):
    x = noise(samples, samples + -(-samples // 3), complex=False) / 2
    return {"x": x[:samples], "gain": x[samples:]}


def equaliser(noise=0.01):
    """A test bench at two samples a symbol, around an equaliser that runs once a symbol."""
    g = rf.Graph("link")
    with rf.testbench():
        sent = blocks.Symbols([-1, 1])().symbol
        clean = blocks.Fir([0.2, 0.6, 0.3, -0.1], name="channel")(rf.upsample(sent, 2)).y
        received = (clean + blocks.Noise(noise)().y).named("received")
        d = blocks.Delay(2)(sent).y.named("d")
    rls = blocks.QrRls((3, 3), forgetting=0.99, name="eq")
    g.output("error", rls(u=rf.buffer(received, 2), d=d).prior_error, role="error")
    return g
