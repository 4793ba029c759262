"""Seeded random graphs of matrix operations, each with its twin in numpy.

One text serves both: it runs on signals to make the graph, and on arrays for the right answer.
"""

import random
from types import SimpleNamespace

import numpy as np

import rlsflow as rf
from support.random_graphs import Part, stimulus


def _joined(*parts, axis=0):
    if all(np.ndim(x) < 2 for x in parts):
        return np.hstack(parts)
    return np.column_stack(parts) if axis else np.vstack(parts)


NUMPY = SimpleNamespace(
    outer=np.outer,
    total=np.sum,
    solve=np.linalg.solve,
    fft=np.fft.fft,
    ifft=np.fft.ifft,
    argmax=np.argmax,
    stack=np.stack,
    concat=_joined,
    select=np.where,
    constant=np.asarray,
    floor=lambda x: np.floor(x).astype(int),
    sqrt=np.sqrt,
)
_ENTRIES = [0, 0, 0, 1, 1, -1, 0.5, -0.25, 2]


class MatrixMaker:
    """Draws one graph, with the attributes of a `Maker`. `sides` are the sizes of its axes."""

    is_hyperbolic = False

    def __init__(self, seed, ties=True, long=False, sides=None):
        self.seed, self.ties, self.long, self.paths = seed, ties, long, []
        rng = random.Random(seed)
        self.sides = rng.sample(sides or ([2, 4, 6, 9] if long else [1, 2, 3, 4]), 2)
        self.kinds = rng.choice([[rf.Real], [rf.Real], [rf.Complex], [rf.Real, rf.Complex]])
        self.rng, self.graph = rng, rf.Graph(f"matrices{seed}")
        inputs = [self.graph.input(f"x{i}", self.type()) for i in range(rng.randint(1, 3))]
        types = [self.type() for _ in range(rng.randint(1, 2))]
        self.initial = [self.numbers(x.shape, False) for x in types]
        states = [
            rf.State(x, y, name=f"s{i}")
            for i, (x, y) in enumerate(zip(types, self.initial, strict=True))
        ]
        outputs, nexts = self.sample(rf, inputs, states)
        for state, source in zip(states, nexts, strict=True):
            state.next = source
        for i, x in enumerate(outputs):
            self.graph.output(f"y{i}", x)
        self.paths += ["s0", "y0"]
        self.state_types = types

    def expected(self, signals):
        """What numpy gives for one run of these signals."""
        dtypes = [complex if x.is_complex else float for x in self.state_types]
        states, rows = self.initial, []
        for inputs in zip(*signals.values(), strict=True):
            held = [np.asarray(x, y) for x, y in zip(states, dtypes, strict=True)]
            outputs, states = self.sample(NUMPY, inputs, held)
            rows.append(outputs)
        return {f"y{i}": np.array(x) for i, x in enumerate(zip(*rows, strict=True))}

    def sample(self, lib, inputs, states):
        """The outputs and the next states. Each call makes the same draws."""
        self.lib, self.rng, self.pool = lib, random.Random(f"{self.seed}"), [*inputs, *states]
        makers = [self.product] * 3 + [self.broadcast] * 2 + [self.indexed, self.rearranged]
        makers += [self.summed, self.outer, self.joined, self.chosen, self.part]
        makers += [self.solved, self.transformed, self.peak, self.picked]
        for _ in range(self.rng.randint(1, 6)):
            self.pool.append(self.rng.choice(makers)())
        outputs = [self.pool[-1], *self.rng.choices(self.pool, k=2)]
        return outputs, [self.following(x) for x in states]

    def following(self, state):
        rng, shape = self.rng, state.shape
        new = self.fitted(shape)
        if len(shape) == 2 and min(shape) > 1:
            new = rng.choice(
                [
                    lambda: new,
                    lambda: (state - new) * 0.5,
                    lambda: (state.T.reshape(shape) + new) * 0.5,
                    lambda: self.lib.concat(new[0], state[:-1]),
                    lambda: self.lib.concat(state[:, 1:], new[:, 0], axis=1),
                ]
            )()
        return self.bounded(new if self.is_complex(state) else new.real)

    def bounded(self, x):
        return x if self.rng.random() < 0.7 else x / (1 + (x * x.conj()).real)

    def is_complex(self, x):
        return x.type.is_complex if self.lib is rf else np.iscomplexobj(x)

    def side(self):
        return self.rng.choice(self.sides)

    def type(self):
        return self.rng.choice(self.kinds)[
            tuple(self.side() for _ in range(self.rng.choice([1, 2, 2, 2])))
        ]

    def numbers(self, shape, may_be_complex=True):
        """Constants: of any size, or many of them 0, ±1 and powers of two, or all."""
        rng, share = self.rng, self.rng.choice([0, 0.7, 1])
        scales = [2.0 ** rng.choice([0, 0, -3]) for _ in range(shape[0] if shape else 1)]

        def part():
            drawn = [
                rng.choice(_ENTRIES) if rng.random() < share else rng.uniform(-1, 1)
                for _ in range(int(np.prod(shape)))
            ]
            return (np.reshape(drawn, shape).T * (scales if shape else 1)).T * 1.0

        return (
            part() + 1j * part()
            if may_be_complex and rf.Complex in self.kinds and rng.random() < 0.4
            else part()
        )

    def pick(self):
        return self.rng.choice(self.pool + self.pool[-2:])

    def fitted(self, shape):
        """A signal of this shape: as it is, turned, cut from another, or put together."""
        rng = self.rng
        fitting = [x for x in self.pool if x.shape == shape] + [
            x.T for x in self.pool if x.shape[::-1] == shape
        ]
        if fitting and rng.random() < 0.7:
            x = rng.choice(fitting[-3:])
            return x.conj() if rng.random() < 0.3 else x
        x, size = self.pick(), int(np.prod(shape))
        if x.ndim == 2 and len(shape) == 2 and all(np.greater_equal(x.shape, shape)):
            return x[-shape[0] :, : shape[1]][:: rng.choice([1, -1])]
        x = x.reshape(-1)
        while len(x) < size:
            x = self.lib.concat(x, rng.choice([x, self.pick().reshape(-1)]))
        start = rng.randint(0, len(x) - size)
        return x[start : start + size].reshape(shape)

    def beside(self, shape):
        """The same, or a constant: as an array, or as a signal."""
        if self.rng.random() < 0.7:
            return self.fitted(shape)
        numbers = self.numbers(shape)
        return numbers if self.rng.random() < 0.6 else self.lib.constant(numbers.T).T

    def array(self):
        return self.fitted(self.type().shape)

    def matrix(self):
        return self.fitted((self.side(), self.side()))

    def product(self):
        rng, a = self.rng, self.array()
        other = [self.side()] * (rng.random() < 0.6)
        if rng.random() < 0.5:
            made = a @ self.beside((a.shape[-1], *other))
        else:
            made = self.beside((*other, len(a))) @ a
        return (made.real if rng.random() < 0.2 else made) * 0.25

    def broadcast(self):
        rng, (rows, columns) = self.rng, (self.side(), self.side())
        shapes = [(rows, columns), (rows, columns), (rows, 1), (1, columns), (columns,), (), (1,)]
        a, b = self.fitted(rng.choice(shapes)), self.beside(rng.choice(shapes))
        a, b = rng.sample([a, b], 2)
        return rng.choice(
            [
                lambda: a + b,
                lambda: a - b,
                lambda: a * b,
                lambda: a * b,
                lambda: a / (2 + abs(b.real)),
            ]
        )()

    def key(self, length):
        rng = self.rng
        first, last = sorted(rng.choices(range(length), k=2))
        slices = [slice(None), slice(first, last + 1, rng.choice([1, 2])), slice(last, None, -1)]
        return rng.choice([*slices, first, last - length])

    def indexed(self):
        rng, x = self.rng, self.matrix()
        rows, columns = x.shape
        listed = rng.choices(range(columns), k=self.side())
        keys = [(self.key(rows), self.key(columns))] * 4 + [self.key(rows), (..., listed)]
        mask = np.arange(rows) % 3 == 0
        return x[rng.choice([*keys, mask, (None, 0), ([0] * len(listed), listed)])]

    def rearranged(self):
        x = self.matrix()
        ways = [x.diagonal, lambda: x.T, lambda: x.conj().T, lambda: x.reshape(-1, len(x))]
        return self.rng.choice(ways)()

    def summed(self):
        x = self.matrix()
        x = x * self.beside(x.shape) if self.rng.random() < 0.5 else x
        return self.lib.total(x, axis=self.rng.choice([0, 1, -1, None])) * 0.25

    def outer(self):
        made = self.lib.outer(self.fitted((self.side(),)), self.fitted((self.side(),)))
        return (self.fitted(made.shape) - made) / 0.99 if self.rng.random() < 0.5 else made

    def joined(self):
        rng, axis, x = self.rng, self.rng.choice([0, 1]), self.matrix()
        if rng.random() < 0.4:
            return self.lib.stack([x[0], self.beside(x[0].shape), x[-1]], axis=axis)
        parts = [x, self.beside(rng.choice([x.shape, (x.shape[1 - axis],)]))]
        return self.lib.concat(*rng.sample(parts, 2), axis=axis)

    def untied(self, x):
        """A real array whose elements are well apart, unless ties are wanted."""
        offsets = np.sqrt(np.arange(2, 2 + np.prod(x.shape, dtype=int))).reshape(x.shape) / 997
        return x.real if self.ties else x.real + offsets

    def chosen(self):
        x = self.matrix()
        condition = self.untied(self.fitted(self.rng.choice([(), x.shape[1:], x.shape]))) < 0.1
        return self.lib.select(condition, *self.rng.sample([x, self.beside(x.shape[1:])], 2))

    def part(self):
        """A product in a block of its own, which may get another format."""
        x = self.matrix()
        if self.lib is not rf:
            return x @ x.conj().T * 0.125
        self.paths.append(name := f"part{len(self.pool)}")
        return Part(lambda x: x @ x.H * 0.125, name=name)(x).y

    def solved(self):
        rng, x = self.rng, self.matrix()
        b = self.beside((len(x), *[self.side()] * (rng.random() < 0.5)))
        return self.lib.solve(x @ x.conj().T * 0.125 + np.eye(len(x)), b)

    def transformed(self):
        rng, x = self.rng, self.array()
        how = {"axis": rng.randrange(-x.ndim, x.ndim), "norm": rng.choice(["backward", "forward"])}
        return getattr(self.lib, rng.choice(["fft", "ifft"]))(x, **how)

    def peak(self):
        x = self.array()
        index = self.lib.argmax(self.untied(x), axis=self.rng.choice([None, 0, -1]))
        return index * 0.125 if self.rng.random() < 0.5 else x.reshape(-1)[index]

    def picked(self):
        rng, lib, x = self.rng, self.lib, self.matrix()

        def index(length):
            level = self.untied(self.fitted(()))
            return lib.floor(level / (1.01 + abs(level)) * length)

        keys = [[index(n), rng.choice([index(n), self.key(n)])] for n in x.shape]
        return x[rng.choice([keys[0][0], (keys[0][0], keys[1][1]), (keys[0][1], keys[1][0])])]


class LargeMatrixMaker(MatrixMaker):
    """With sides that take several tiles of the compiled engine, and leave some elements over."""

    def __init__(self, seed, ties=True, long=False):
        super().__init__(seed, ties, long, [1, 2, 3, 4, 5, 7, 8, 9, 12, 16, 17, 19])


def compare_with_numpy(seed):
    rng = random.Random(-seed - 1)
    maker = MatrixMaker(seed, ties=False, sides=[*range(1, 11), 12, 16, 17, 24, 33, 40, 67])
    signals = {name: x + np.sqrt(2) / 50 for name, x in stimulus(maker.graph, seed, 2, 4).items()}
    runs = [maker.expected({name: x[run] for name, x in signals.items()}) for run in range(2)]
    is_small = max(maker.sides) < 8
    for batch, engine in (
        (False, None),
        (True, "interpreter" if is_small and rng.random() < 0.5 else None),
    ):
        given = signals if batch else {name: x[0] for name, x in signals.items()}
        for name, got in rf.simulate(maker.graph, given, batch=batch, engine=engine).items():
            wanted = np.stack([x[name] for x in runs]) if batch else runs[0][name]
            assert (got.shape, np.iscomplexobj(got)) == (wanted.shape, np.iscomplexobj(wanted))
            np.testing.assert_allclose(got, wanted, 0, 1e-7 * (1 + abs(wanted).max()), err_msg=name)


class MatrixRls(rf.Block):
    """RLS as a textbook has it."""

    taps: int
    forgetting: float = 0.99

    u = rf.Input(rf.Number)
    d = rf.Input(rf.Number)
    prior_error = rf.Output(rf.Number)
    weights = rf.Output(rf.Number[...])

    def build(self, io):
        u = rf.blocks.TappedDelayLine(self.taps)(io.u).taps
        w = rf.State(io.number[self.taps], name="w")
        P = rf.State(io.number[self.taps, self.taps], np.eye(self.taps), name="P")
        k = P @ u.conj()
        gain = k / (self.forgetting + (u @ k).real)
        io.prior_error = io.d - u @ w
        io.weights = w.next = w + gain * io.prior_error
        P.next = (P - rf.outer(gain, u @ P)) * (1 / self.forgetting)


class Gram(rf.Block):
    X = rf.Input(rf.Number[..., ...])
    y = rf.Output()

    def build(self, io):
        io.y = io.X @ io.X.H


def covariance(loading=((1, 0), (0, 1))):
    """Matrices in, out and between: snapshots are whitened by their running covariance."""
    g = rf.Graph("covariance")
    X, hold = g.input("X", rf.Complex[2, 3]), g.input("hold", rf.Bool[2, 2])
    R = rf.State(rf.Complex[2, 2], name="R")
    R.next = R + 0.25 * (X @ X.H - R)
    g.output("spectrum", rf.fft(rf.solve((R + loading).named("loaded"), X)))
    g.output("peaks", rf.argmax(rf.select(hold, 0, R.abs2()), axis=1))
    return g
