"""Seeded random graphs over the whole language, with their formats and signals."""

import random
from contextlib import nullcontext

import numpy as np

import rlsflow as rf
from rlsflow.scheduler.run.timebase import timebase_of


class Part(rf.Block):
    """Stands around a few operations, so that they can be given a format of their own."""

    make: object

    x = rf.Input()
    y = rf.Output()

    def build(self, io):
        io.y = self.make(io.x)


def has_short_loops(seed):
    return seed % 7 in (2, 3, 6)


class Maker:
    """Draws one graph. With `names`, the same one, but with a name on signals here and there.

    Engines differ in the last bit of floating point, which a tie would turn into a large error.
    Without `ties`, an odd offset keeps what is compared or quantised clear of them. With `long`,
    vectors and delays are long enough for loops and circular buffers in a compact design.

    What was added later is drawn only for some seeds, so that those which have `failed` keep their
    graphs.
    """

    def __init__(self, seed, names=False, ties=True, long=False):
        self.ties, self.long, self.is_hyperbolic = ties, long, False
        self.rng = rng = random.Random(seed)
        self.naming = random.Random(seed) if names else None
        self.graph = g = rf.Graph(f"random{seed}")
        self.paths = []
        self.lengths = rng.sample([3, 16, 17, 24, 33] if long else [1, 2, 3, 4, 5, 8, 9, 17], 2)
        has_corners = seed % 5 in (0, 3)  # vectors of one element, and parts that are constant
        if has_corners and rng.random() < 0.7:
            self.lengths[0] = 1
        self.kinds = rng.choice([[rf.Real], [rf.Real], [rf.Complex], [rf.Real, rf.Complex]])
        self.pool = [g.input(f"x{i}", self.type()) for i in range(rng.randint(1, 3))]
        self.flags = [g.input("flag", rf.Bool)] * (rng.random() < 0.3) if seed % 2 else []
        states = [self.state(f"s{i}") for i in range(rng.randint(1, 4))]
        self.pool += states
        wiring = [self.sliced, self.gathered, self.joined, self.element, self.added, self.summed]
        others = [self.product, self.scanned, self.selected, self.rotated, self.nonlinear]
        others += [self.part, self.delayed, self.wired, self.bank, self.hyperbolic]
        wiring += [self.tapped] * 2 * long
        others += [self.angular, self.tabled, self.operated, self.operated] * (seed % 3 == 2)
        makers = rng.choice([wiring, wiring + others, others + wiring[:3]]) + self.more_makers()
        if has_short_loops(seed):
            makers += [self.leaky, self.leaky, self.lagged, self.divided] * (1 + len(makers) // 10)
        if has_corners:
            self.corners = [self.reduced, self.negated, self.decided, *makers]
            makers = [*self.corners, *[self.constant_part] * (len(makers) // 2)]
        for _ in range(rng.randint(1, 12)):
            self.pool.append(self.named(rng.choice(makers)()))
        for state in states:  # often another state, itself, or a plain copy of something
            source = rng.choice(rng.choice([states, self.pool, self.pool[-3:]]))
            source = self.fitted(source, state.type.length)
            source = source if state.type.is_complex else source.real
            state.next = self.named(source if rng.random() < 0.7 else self.bounded(source))
        for i, signal in enumerate([self.pool[-1], *rng.choices(self.pool + self.flags, k=2)]):
            g.output(f"y{i}", self.named(signal))
            self.paths += [f"y{i}"] * (rng.random() < 0.2)

    def more_makers(self):
        return []

    def named(self, x):
        return x.named("n") if self.naming and self.naming.random() < 0.6 else x

    def untied(self, x):
        return x if self.ties else x + np.pi / 1000 * (1 + 1j if x.type.is_complex else 1)

    def type(self):
        kind = self.rng.choice(self.kinds)
        return kind[self.rng.choice(self.lengths)] if self.rng.random() < 0.7 else kind

    def state(self, name):
        type = self.type()
        initial = [self.rng.randint(-4, 4) / 8 for _ in range(type.size)]
        self.paths.append(name)
        return rf.State(type, initial if type.length else initial[0], name=name)

    def pick(self):
        return self.named(self.rng.choice(self.pool + self.pool[-2:]))

    def vector(self):
        x = self.pick()
        return x if x.type.length else rf.concat(x, self.pick())

    def fitted(self, x, length):
        """x as a scalar, or as a vector of `length`, by slices and joins."""
        rng = self.rng
        if length is None:
            return x[rng.randrange(len(x))] if x.type.length else x
        while (x.type.length or 0) < length:
            x = rf.concat(*rng.sample([x, rng.choice([x, self.pick()])], 2))
        start = rng.randint(0, len(x) - length)
        return x[start : start + length][:: rng.choice([1, 1, -1])]

    def beside(self, x):
        """An operand to go with x: of its length, a scalar or a constant."""
        choice = self.rng.random()
        if choice < 0.15:
            values = [self.rng.randint(-8, 8) / 8 for _ in range(x.type.size)]
            return rf.constant(values if x.type.length else values[0])
        return self.named(self.fitted(self.pick(), x.type.length if choice < 0.75 else None))

    def bounded(self, x):
        return x / (1 + x.abs2())

    def sliced(self):
        x = self.vector()
        first, last = sorted(self.rng.choices(range(len(x)), k=2))
        return x[first : last + 1][:: self.rng.choice([1, 1, -1, 2, -2])]

    def gathered(self):
        x = self.vector()
        return x[self.rng.choices(range(len(x)), k=self.rng.choice(self.lengths))]

    def joined(self):
        x = rf.concat(*(self.rng.choice([self.pick, self.sliced])() for _ in range(2)))
        return x[:20]

    def element(self):
        return self.fitted(self.vector(), None)

    def added(self):
        a = self.pick()
        return self.rng.choice([a.__add__, a.__sub__, a.__rsub__])(self.beside(a)) >> 1

    def summed(self):
        return (self.element() + rf.total(self.sliced())) >> 2

    def reduced(self):
        x = rf.concat(self.pick())
        return self.bounded(self.rng.choice([rf.total(x), rf.dot(x, self.fitted(x, len(x)))]))

    def negated(self):
        x = self.pick()
        return self.rng.choice([-x, x.conj(), x.imag, x * 0, x >> 40])

    def decided(self):
        rng, units = self.rng, self.rng.choice([[1], [1, 1j]])
        points = [sum(rng.randint(-6, 6) / 8 * x for x in units) for _ in range(rng.randint(1, 5))]
        return rf.blocks.Slicer(points)(self.untied(self.fitted(self.pick(), None))).symbol

    def constant(self):
        rng, type = self.rng, self.type()
        values = [rng.choice([0, 1, -1, rng.randint(-8, 8) / 8]) for _ in range(type.size)]
        unit = rng.choice([1, 1j, 1 - 0.5j]) if type.is_complex else 1
        is_list = type.length and rng.random() < 0.6
        return rf.constant(np.multiply(values if is_list else values[0], unit), type)

    def constant_part(self):
        """A few operations that read nothing but constants, and perhaps a signal added to them."""
        rng, around = self.rng, (self.pool, self.flags, self.paths)
        self.pool, self.flags, self.paths = [self.constant(), self.constant()], [], []
        for _ in range(rng.randint(1, 3)):
            self.pool.append(rng.choice(rng.choice([self.corners[:2], self.corners]))())
        made, (self.pool, self.flags, self.paths) = self.pool[-1], around
        return rng.choice([made, (made + self.beside(made)) >> 1])

    def product(self):
        rng, a = self.rng, self.pick()
        b = self.beside(a)
        a, b = (self.named(x.conj()) if rng.random() < 0.4 else x for x in (a, b))
        is_dot = a.type.length and b.type.length and rng.random() < 0.4
        y = self.named(rf.dot(a, b) if is_dot else a * b)
        return self.bounded(rng.choice([y, y, y.real, y.imag]))

    def condition(self, x):
        rng = self.rng
        flag = rng.choice([x.real.__lt__, x.real.__le__, x.imag.__ge__, x.__eq__])(
            self.untied(self.beside(x).real)
        )
        if rng.random() < 0.3:
            held = rf.State(flag.type, rng.random() < 0.5)
            held.next = ~flag
            flag = flag ^ held
        if self.flags and self.flags[-1].type.length in (None, flag.type.length):
            flag = rng.choice([flag, flag & self.flags[-1], flag | ~self.flags[-1]])
        self.flags.append(flag)
        return flag

    def selected(self):
        rng, a = self.rng, self.pick()
        flag = rng.random() < 0.5 if rng.random() < 0.2 else self.condition(self.fitted_or(a))
        return rf.select(flag, *rng.sample([a, self.beside(a)], 2))

    def fitted_or(self, x):
        return x if self.rng.random() < 0.5 else self.fitted(x, None)

    def scanned(self):
        rng, x = self.rng, self.vector()
        outer, other = self.fitted(self.pick(), None), self.fitted(self.pick(), len(x))
        start = outer * x[0] * other[0]  # of the widest kind

        def step(t, e, f):
            if style:
                return (t + e * self.named(f.conj())) >> 1, t - outer, e
            return rf.select(e.real <= self.untied(f.real), t, -t), f, t + e

        style = rng.random() < 0.5
        results = rf.scan(step, [start], [x, other])
        self.pool.append(self.bounded(rng.choice(results)))
        return self.bounded(rng.choice(results))

    def rotated(self):
        rng, a = self.rng, self.pick()
        energy, rotation = rf.givens(0.5 + self.beside(a).abs2(), self.fitted_or(a), 0.9)
        if rng.random() < 0.4:
            rotation = rf.blocks.Delay(rng.randint(1, 2))(rotation).y
        p, y = rf.rotate(self.beside(a), a, rotation, rng.choice([1, 0.8]))
        return self.bounded(rng.choice([energy, p, y, rf.times_cosine(a.real, rotation)]))

    def hyperbolic(self):
        a, self.is_hyperbolic = self.pick(), True
        energy, rotation, failed = rf.hyperbolic_givens(0.71 + self.beside(a).abs2(), a)
        self.flags.append(failed)
        return self.bounded(self.rng.choice([energy, *rf.rotate(self.beside(a), a, rotation)]))

    def bank(self):
        """Scalar states whose like quotients can run side by side, each feeding any of them."""
        x = self.fitted(self.pick(), None).real
        states = [rf.State(rf.Real, i / 8) for i in range(self.rng.randint(3, 9))]
        divisor = 1 + x.abs2()
        for state in states:
            state.next = self.rng.choice([*states, x]) / divisor
        return rf.concat(*states)

    def nonlinear(self):
        a = self.pick()
        makers = [
            lambda: rf.sqrt(rf.floored(a.abs2())),
            lambda: a / (0.5 + self.beside(a).abs2()),
            lambda: rf.make_complex(a.imag, -a.real),
            lambda: rf.quantise(
                self.untied(a), rf.Fixed(6, 2, rounding=self.rng.choice(["even", "truncate"]))
            ),
            lambda: rf.checked(a, self.fitted_or(a).real < 0.9, "is large"),
            lambda: abs(a) ** self.rng.randint(0, 2),
        ]
        return self.bounded(self.rng.choice(makers)())

    def angular(self):
        a = self.untied(self.pick())
        return self.rng.choice([lambda: rf.phasor(3 * a.real), lambda: rf.angle(a) >> 2])()

    def tabled(self):
        rng, a = self.rng, self.pick()
        size, unit = rng.choice([1, 2, 5, 16, 37, 600]), rng.choice([1, 1, 0.6 + 0.8j])
        table = [rng.uniform(-1, 1) * unit for _ in range(size)]
        matrix = [[rng.randint(-2, 2) / 8 for _ in range(a.type.size)] for _ in range(2)]
        makers = [
            lambda: rf.lookup(table, self.untied(a.real) << 3),
            lambda: rf.lookup(table, rf.blocks.Counter(rng.choice([1, 3, 4, 700]))().count) * a,
            lambda: rf.floor(self.untied(a.real) << 1) >> 2,
            lambda: self.bounded(matrix @ rf.concat(a)),
        ]
        return rng.choice(makers)()

    def operated(self):
        """Something with states of its own, held and reset from outside."""
        rng = self.rng
        enable, reset = (
            rng.choice([None, *[self.untied(self.fitted(self.pick(), None).real) < limit] * 2])
            for limit in (0.3, -0.3)
        )
        inner = [self.delayed, self.tapped, self.rotated, self.bank, self.tabled, self.operated]
        with rf.controlled(enable=enable, reset=reset):
            return rng.choice(inner)()

    def precision(self):
        rng = self.rng
        of = rng.choice(["data", "product", "ratio"])
        bits = rng.randint(1, 4), rng.randint(0, 8)
        return rf.precision(*bits, of=of, truncate=rng.random() < 0.5)

    def leaky(self):
        """A sum whose loop can be merged into one cycle, often in a format of its own."""
        rng, x = self.rng, self.pick()
        with self.precision() if rng.random() < 0.7 else nullcontext():
            s, leak = rf.State(x.type, 0.25), rng.choice([0.5, 2**-3, 2**-7, 0.1])
            forms = [lambda: s - leak * s + x, lambda: s + leak * (x - s), lambda: x - (s >> 1)]
            s.next = rng.choice(forms)()
        return self.bounded(rng.choice([s, s.next]))

    def lagged(self):
        """A loop through many delays, which can stand in for its pipeline registers."""
        rng, x = self.rng, self.pick()
        back = rf.Wire(x.type)
        late = rf.blocks.Delay(rng.choice([2, 4, 7, 12, 40]), rng.choice([0, 0.25]))(back).y
        factor = rng.choice([0.3, self.bounded(self.beside(x).real)])
        y = back.drive((x + factor * late) >> 1)
        return rng.choice([y, late])

    def divided(self):
        a = self.pick()
        with self.precision() if self.rng.random() < 0.5 else nullcontext():
            divisor = self.rng.choice([0.5, 0.01]) + self.beside(a).abs2()
        return self.bounded(rf.ratio(a, divisor)) + self.bounded(rf.ratio(a.real, divisor))

    def part(self):
        name, gain = f"part{len(self.pool)}", self.rng.uniform(-1, 1)
        self.paths.append(name)
        return Part(lambda x: self.named(x.conj()) * gain + (x >> 1), name=name)(self.pick()).y

    def delayed(self):
        return rf.blocks.Delay(self.rng.choice([1, 2, 6]), 0.25)(self.pick()).y

    def tapped(self):
        """A delay line with an initial value of its own in each place."""
        x, length = self.fitted(self.pick(), None), self.rng.choice(self.lengths)
        line = rf.State(x.type[length], [self.rng.randint(-4, 4) / 8 for _ in range(length)])
        line.next = rf.concat(x, line[:-1]) if length > 1 else rf.concat(x)
        return self.rng.choice([line, line.next])

    def wired(self):
        x = self.pick()
        return rf.Wire(x.type).drive(x)


class SystemMaker(Maker):
    """Does some work in test benches, so that signals and loops cross the border anywhere."""

    def __init__(self, seed, ties, long):
        super().__init__(seed, ties=False, long=long)
        with rf.testbench():
            last = self.untied(self.pool[-1])
        first = self.fitted(self.graph.inputs["x0"], None)
        self.graph.output("y3", last - first)  # so that the device has an input, and some work

    def more_makers(self):
        return [self.in_testbench] * 5

    def in_testbench(self):
        makers = [self.product, self.scanned, self.selected, self.rotated, self.delayed]
        makers += [self.sliced, self.joined, self.part, self.operated, self.noisy, self.noisy]
        with rf.testbench():
            return self.untied(self.rng.choice(makers)())

    def noisy(self):
        x = self.pick()
        return x + rf.blocks.Noise(0.1, x.type)() * rf.blocks.Symbols([1, -0.7, 0.3])()


class RateMaker(Maker):
    """Does some work at other rates, with ports there, and with loops through the rate changes."""

    def __init__(self, seed, ties, long):
        self.depth = 0
        super().__init__(seed, ties=ties, long=long)
        self.graph.output("y3", self.at_another_rate())

    def more_makers(self):
        return [self.at_another_rate] * 6

    def _there_and_back(self, n, is_slower):
        rng = self.rng

        def down(x):
            is_scalar = not x.type.length and rng.random() < 0.4
            return rng.choice([rf.buffer] * is_scalar + [rf.downsample])(x, n)

        def up(x):
            if rng.random() < 0.3:
                return rf.unbuffer(self.fitted(x, n))
            return rng.choice([rf.repeat, rf.repeat, rf.upsample])(x, n)

        return (down, up) if is_slower else (up, down)

    def at_another_rate(self):
        rng, around, g = self.rng, (self.pool, self.flags), self.graph
        n, is_slower = rng.choice([2, 2, 3, 4, 5]), rng.random() < 0.8
        there, back = self._there_and_back(n, is_slower)
        self.pool = [there(self.pick()) for _ in range(rng.randint(1, 2))]
        self.flags, self.depth = [], self.depth + 1
        if rng.random() < 0.2 and len(g.inputs) < 5:
            x = g.input(f"z{len(g.inputs)}", self.type())
            self.pool.append(self.bounded(x + self.fitted(self.pool[0], None)))
        states = [self.state(f"r{len(self.paths)}") for _ in range(rng.randint(0, 2))]
        tie = self.fitted(self.pool[0], None).real
        self.pool += states
        makers = [self.added, self.summed, self.product, self.delayed, self.tapped, self.joined]
        makers += [self.selected, self.operated, self.lagged, self.sliced, self.rotated]
        makers += [self.at_another_rate] * 2 * (self.depth < 2)
        for _ in range(rng.randint(0, 3)):
            self.pool.append(rng.choice(makers)())
        for state in states:
            source = self.fitted(self.pick(), state.type.length)
            state.next = self.bounded((source if state.type.is_complex else source.real) + tie)
        if rng.random() < 0.3:
            g.output(f"w{len(g.outputs)}", self.pick())
        made = back(rng.choice([self.pool[-1], self.pool[-1], *states]))
        (self.pool, self.flags), self.depth = around, self.depth - 1
        return self.bounded(made + self.fitted(self.pool[0], None).real)


def _fixed(rng):
    word = rng.choice([5, 8, 12, 16, 24, 33])
    modes = {
        "rounding": rng.choice(["nearest", "even", "truncate"]),
        "overflow": rng.choice(["saturate", "saturate", "wrap"]),
    }
    return rf.Fixed(word, rng.randint(1, 4), **modes)


def arithmetic(maker, seed, is_fixed):
    """A number and a rotator. Half of the fixed-point graphs have formats by path."""
    rng = random.Random(seed)
    rotator = rng.choice([rf.Exact(), rf.Exact(), rf.Newton(), rf.Cordic(6)])
    rotator = rotator if is_fixed and not maker.is_hyperbolic else rf.Exact()
    if not is_fixed:
        return {"number": rf.Float64, "rotator": rotator}
    default, paths = _fixed(rng), maker.paths * (rng.random() < 0.5)
    known = maker.graph.probes()
    by_path = {x: _fixed(rng) for x in paths if x in known or f"{x}/y" in known}
    return {"number": rf.Formats(default, by_path), "rotator": rotator}


def stimulus(graph, seed, *shape):
    """Multiples of 1/8, so that equal values and extremes are common.

    The last of `shape` is the samples of the fastest input.
    """
    rng, signals, strides = np.random.default_rng(seed), {}, timebase_of(graph).strides
    ticks = shape[-1] * min((strides.get(x, 1) for x in graph.inputs), default=1)
    for name, x in graph.inputs.items():
        own = *shape[:-1], -(-ticks // strides.get(name, 1))
        parts = rng.integers(-8, 8, (2, *own, *x.shape)) / 8
        kinds = {"Real": parts[0], "Complex": parts[0] + 1j * parts[1], "Bool": parts[0] < 0}
        signals[name] = kinds[x.type.kind]
    return signals
