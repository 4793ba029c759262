"""Random graphs at several rates, each with a model in plain Python that follows the definitions.

The model knows no ticks, phases or order of work: a signal is a function of its sample's number.
Arithmetic is on whole numbers of 10 bits, which wrap.
"""

import math
import random
import tempfile
from fractions import Fraction
from functools import cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

import rlsflow as rf
from support.benches import assert_clean

NUMBER = rf.Fixed(10, 10, overflow="wrap")


class Modelled(NamedTuple):
    """A signal, its rate, and a function from a sample's number to a tuple of its elements."""

    signal: rf.Signal
    rate: Fraction
    at: Any


def _wrapped(x):
    return (x + 512) % 1024 - 512


def _made(signal, rate, at):
    return Modelled(signal, rate, cache(at))


def downsample(x, n):
    return _made(rf.downsample(x.signal, n), x.rate / n, lambda k: x.at(k * n))


def repeat(x, n):
    return _made(rf.repeat(x.signal, n), x.rate * n, lambda t: x.at(t // n))


def upsample(x, n):
    zeros = (0,) * x.signal.type.size
    return _made(rf.upsample(x.signal, n), x.rate * n, lambda t: zeros if t % n else x.at(t // n))


def buffer(x, n):
    def at(k):
        return tuple(x.at(t)[0] if t >= 0 else 0 for t in range(k * n - n + 1, k * n + 1))

    return _made(rf.buffer(x.signal, n), x.rate / n, at)


def unbuffer(x):
    n = len(x.signal)
    return _made(rf.unbuffer(x.signal), x.rate * n, lambda t: (x.at(t // n)[t % n],))


class ModelMaker:
    def __init__(self, seed):
        self.rng = rng = random.Random(seed)
        self.graph, self.data = rf.Graph(f"rates{seed}"), {}
        rates = [Fraction(1), *rng.choices(self.rates(), k=rng.choice([0, 0, 1, 2]))]
        self.inputs = {f"x{i}": self.input(f"x{i}", x) for i, x in enumerate(rates)}
        self.pool = list(self.inputs.values())
        states = [self.state(rng.choice(self.rates())) for _ in range(rng.randint(0, 3))]
        self.pool += [x for x, _ in states]
        makers = [self.changed, self.changed, self.combined, self.combined, self.delayed]
        for _ in range(rng.randint(2, 9)):
            self.pool.append(rng.choice([*makers, self.filtered])())
        for state, sources in states:  # an input has a part in each, which ties their rates
            sources.append(
                self.sum(self.at_rate(self.pool[0], state.rate), self.scalar(self.pick()))
            )
            state.signal.next = sources[0].signal
        whole = self.pool[-1]
        for x in self.inputs.values():
            whole = self.sum(whole, x) if len(rates) > 1 else whole
        chosen = [whole, self.changed(), *rng.choices(self.pool, k=rng.randint(0, 2))]
        self.outputs = {f"y{i}": x for i, x in enumerate(chosen)}
        for name, x in self.outputs.items():
            self.graph.output(name, x.signal)

    def rates(self):
        return [Fraction(1, n) for n in (1, 2, 3, 4, 6, 16)] + [Fraction(2), Fraction(2, 3)]

    def input(self, name, rate):
        self.data[name] = data = [self.rng.randint(-9, 9) for _ in range(4000)]
        return _made(self.graph.input(name, rf.Real), rate, lambda t: (data[t],))

    def state(self, rate):
        first, sources = self.rng.randint(-3, 3), []
        at = lambda t: sources[0].at(t - 1) if t else (first,)  # noqa: E731
        return _made(rf.State(rf.Real, first), rate, at), sources

    def pick(self):
        return self.rng.choice(self.pool + self.pool[-2:])

    def scalar(self, x):
        if not x.signal.type.length:
            return x
        i = self.rng.randrange(len(x.signal))
        return _made(x.signal[i], x.rate, lambda t: (x.at(t)[i],))

    def at_rate(self, x, rate):
        up, down = (rate / x.rate).as_integer_ratio()
        faster = self.rng.choice([repeat, repeat, upsample])
        if x.rate * up <= 6 and self.rng.random() < 0.5:
            return downsample(faster(x, up), down)
        return faster(downsample(x, down), up)

    def changed(self):
        rng, x = self.rng, self.pick()
        n = rng.choice([2, 2, 3, 4, 8])
        if x.signal.type.length and x.rate * len(x.signal) <= 3 and rng.random() < 0.7:
            return unbuffer(x)
        if x.rate * n <= 3 and rng.random() < 0.6:
            return rng.choice([repeat, upsample])(x, n)
        if x.rate < Fraction(1, 10):
            return repeat(x, n)
        return downsample(x, n) if rng.random() < 0.6 else buffer(self.scalar(x), n)

    def sum(self, a, b):
        b = self.at_rate(self.scalar(b), a.rate)
        return _made(
            a.signal + b.signal, a.rate, lambda t: tuple(_wrapped(x + b.at(t)[0]) for x in a.at(t))
        )

    def combined(self):
        a, b = self.pick(), self.pick()
        if self.rng.random() < 0.5:
            return self.sum(a, b)
        b = self.at_rate(self.scalar(b), a.rate)
        return _made(
            a.signal * b.signal, a.rate, lambda t: tuple(_wrapped(x * b.at(t)[0]) for x in a.at(t))
        )

    def delayed(self):
        x, count, first = self.pick(), self.rng.choice([1, 1, 2, 3, 9, 40]), self.rng.choice([0, 5])
        start = (first,) * x.signal.type.size
        late = rf.blocks.Delay(count, first)(x.signal).y
        return _made(late, x.rate, lambda t: x.at(t - count) if t >= count else start)

    def filtered(self):
        x = self.scalar(self.pick())
        taps = [self.rng.randint(-3, 3) for _ in range(self.rng.choice([2, 5, 11]))]

        def at(t):
            return (_wrapped(sum(w * x.at(t - k)[0] for k, w in enumerate(taps) if k <= t)),)

        return _made(rf.blocks.Fir(taps)(x.signal).y, x.rate, at)

    def run(self, samples):
        """The signals for so many samples of the fastest input, and the outputs by the model."""
        time = samples / max(x.rate for x in self.inputs.values())
        for moment in range(math.floor(time)):  # in the order of time, so that no call goes deep
            for x in self.pool:
                x.at(math.floor(moment * x.rate))
        return (
            {
                name: np.reshape(rows, (len(rows), *[-1] * bool(x.signal.type.length)))
                for name, x in side.items()
                for rows in [[x.at(t) for t in range(math.ceil(time * x.rate))]]
            }
            for side in (self.inputs, self.outputs)
        )


def _assert_equal(got, expected, what):
    for name, rows in expected.items():
        assert np.array_equal(got[name], rows), f"{what}: {name}"


def compare_with_model(seed, in_hardware=False):
    """Both engines, in chunks that are handed on by saved states; or the hardware."""
    rng, maker = random.Random(-seed - 1), ModelMaker(seed)
    graph, samples = maker.graph, rng.randint(60, 130)
    signals, expected = maker.run(samples)
    if in_hardware:
        _compare_hardware(graph, signals, expected, rng)
        return
    fastest = max(x.rate for x in maker.inputs.values())
    cuts, state, chunks = [0, *sorted(rng.choices(range(samples), k=3)), samples], None, []
    for times in pairwise(cuts):
        stream = rf.Simulator(graph, number=NUMBER, engine=rng.choice(["compiled", "interpreter"]))
        if state:
            stream.set_state(state)
        rows = {
            name: slice(*(math.ceil(t * x.rate / fastest) for t in times))
            for name, x in maker.inputs.items()
        }
        chunks.append(stream.run({name: x[rows[name]] for name, x in signals.items()}))
        state = stream.get_state()
    _assert_equal({x: np.concatenate([y[x] for y in chunks]) for x in expected}, expected, "chunks")


def _compare_hardware(graph, signals, expected, rng):
    hardware = rf.Hardware(
        number=NUMBER,
        memory=rng.choice(["auto", "auto", "ram", "registers"]),
        units=rng.choice([None, None, {}, {"M": 1}, {"M": 3, "A": 4}]),
        device=rng.choice([None, "lfe5u-85f"]),
    )
    traffic = rf.Traffic(*rng.choice([(0, 0), (0.5, 0), (0.9, 0.1), (0.3, 0.3)]))
    run = rf.simulate(graph, signals, hardware=hardware, engine="datapath", traffic=traffic)
    _assert_equal(run, expected, "cycle level")
    assert run.latency_cycles == run.schedule.latency_cycles
    assert math.isclose(run.cycles_per_sample, run.schedule.cycles_per_sample)
    with tempfile.TemporaryDirectory() as folder:
        interface = rng.choice(["plain", "axi"])
        rtl = rf.verilog(graph, hardware, folder, signals, interface=interface)
        assert (verdict := rtl.check("icarus")).passed, verdict.message
        assert_clean(rtl)
