"""Graphs that several tests use."""

import random

import rlsflow as rf
from support import noise

AWKWARD = ["a::b", "<x>", 'a"b', "λ", "stage 1", "w[0]", "module", "end\\", "\\N&amp;$x$"]


class UserLms(rf.Block):
    taps: int
    step: float = 0.05

    u = rf.Input(rf.Number)
    d = rf.Input(rf.Number)
    error = rf.Output(rf.Number)

    def build(self, io):
        w = rf.State(io.number[self.taps], name="w")
        h = rf.blocks.TappedDelayLine(self.taps)(io.u).taps
        io.error = io.d - rf.dot(w, h)
        w.next = w + self.step * io.error * h.conj()


class UserSignLms(rf.Block):
    taps: int
    step: float = 0.01

    u = rf.Input(rf.Real)
    d = rf.Input(rf.Real)
    error = rf.Output(rf.Real)

    def build(self, io):
        w = rf.State(rf.Real[self.taps], name="w")
        h = rf.blocks.TappedDelayLine(self.taps)(io.u).taps
        io.error = io.d - rf.dot(w, h)
        w.next = w + rf.select(io.error < 0, -self.step, self.step) * h


def graph_of(function, *types):
    """A graph with inputs a, b, ... and the output y = function(a, b, ...)."""
    g = rf.Graph()
    g.output("y", function(*(g.input(name, t) for name, t in zip("abcd", types, strict=False))))
    return g


def awkward_graph():
    g = rf.Graph("<b>\\")
    x = g.input(AWKWARD[0], rf.Real)
    for name in AWKWARD:
        held = rf.State(rf.Real, name=name)
        held.next = rf.blocks.Gain(0.5, name=name)(x).y
        x = held + x.named("y")
    for name in AWKWARD[1:]:
        g.output(name, x * 0.25)
    return g


def butterflies(stages):
    g = rf.Graph()
    held = rf.State(rf.Real)
    a, b = g.input("x", rf.Real), held
    for _ in range(stages):
        a, b = a + b, a - b
    held.next = b
    g.output("y", a)
    return g


def long_chain(length):
    g = rf.Graph()
    total = x = g.input("x", rf.Real)
    for _ in range(length):
        total = total + x
    g.output("y", total)
    return g


def random_graph(seed, size=14, length=None):
    """A seeded graph of all kinds of primitive, with feedback that stays bounded."""
    rng = random.Random(seed)
    length = length or rng.choice([1, 3, 11])
    g = rf.Graph(f"random{seed}")
    states = [rf.State(rf.Real, 0.25), rf.State(rf.Complex, 0.5j), rf.State(rf.Real)]
    line = rf.State(rf.Complex[length], [0.1 * i for i in range(length)])
    pool = [g.input("x", rf.Real), g.input("z", rf.Complex), *states]
    vectors = [g.input("v", rf.Complex[length]), line]

    def rotated(a, b):
        energy, rotation = rf.givens(0.5 + a.abs2(), b, 0.9)
        p, y = rf.rotate(a, rng.choice(pool), rotation, 0.8)
        return rng.choice([energy, p, y, rf.times_cosine(b.real, rotation)])

    def scanned(a, b):
        start = rf.make_complex(a.real, b.imag)
        last, made = rf.scan(lambda t, e: (0.5 * t + e, t - e * b), [start], [rng.choice(vectors)])
        vectors.append(made * 0.25)
        return last

    def mapped(a, b):
        vectors.append(rng.choice(vectors) * a - rng.choice(vectors)[::-1].conj())
        return rf.total(vectors[-1]) + b

    makers = [
        lambda a, b: a + b,
        lambda a, b: -a - b.conj(),
        lambda a, b: a * b.conj(),
        lambda a, b: (a * b).real + (a >> 1).imag,
        lambda a, b: a / (1 + b.abs2()),
        lambda a, b: rf.sqrt(rf.floored(0.5 + a.abs2())) * rng.uniform(-1, 1),
        lambda a, b: rf.select((a.real < 0.123) & ~(b.real >= 0.321) | (b.imag > 0.7), a, b),
        lambda a, b: rf.dot(rng.choice(vectors), rng.choice(vectors).conj()) * 0.1,
        lambda a, b: rng.choice(vectors)[rng.randrange(length)],
        lambda a, b: rf.blocks.Delay(rng.choice([1, 2, 6]))(a).y,
        rotated,
        scanned,
        mapped,
    ]
    for _ in range(size):
        pool.append(0.5 * rng.choice(makers)(rng.choice(pool), rng.choice(pool[-4:])))

    def bounded(x):
        return x / (1 + x.abs2())

    states[0].next = bounded(pool[-2].real)
    states[1].next = bounded(pool[-1])
    states[2].next = states[0]
    line.next = rf.concat(bounded(rng.choice(pool)) + 0j, line)[:-1]
    g.output("y", pool[-1] + pool[-3] + states[2])
    g.output("w", vectors[-1])
    g.output("positive", pool[-2].real > 0.01)
    return g


def random_signals(graph, seed, *shape):
    return {
        name: 0.5
        * noise(seed + i, *shape, *[x.type.length] * bool(x.type.length), complex=x.type.is_complex)
        for i, (name, x) in enumerate(graph.inputs.items())
    }


def small_filters(forgetting=0.95, delta=0.25):
    """Every library filter at a small size, by name."""
    b, memory, poles = rf.blocks, (forgetting, delta), (0.4, -0.2)
    return {
        "lattice": b.MultichannelLattice((2, 1), *memory),
        "feedback-lattice": b.ErrorFeedbackLattice((2, 1), *memory),
        "block-lattice": b.BlockLattice((2, 1), *memory),
        "rls": b.Rls((2, 1), *memory),
        "qr-rls": b.QrRls((2, 1), *memory),
        "lms": b.Lms((2, 1), 0.1),
        "nlms": b.Nlms(poles=poles),
        "ftf": b.FastTransversal((), *memory, poles=poles),
        "fast-array": b.FastArray((), *memory, poles=poles, rank=3),
    }
