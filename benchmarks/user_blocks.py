"""Blocks as users write them, for the draws: with initial values, tables and constants.

The `seed` of each picks its numbers.
"""

import numpy as np

import rlsflow as rf


class WarmLms(rf.Block):
    """A leaky LMS that starts from measured weights."""

    size: int
    seed: int

    u = rf.Input(rf.Number)
    d = rf.Input(rf.Number)
    error = rf.Output(rf.Number)

    def build(self, io):
        rng = np.random.default_rng(self.seed)
        w = rf.State(io.number[self.size], 0.3 * rng.standard_normal(self.size), name="w")
        taps = rf.blocks.TappedDelayLine(self.size)(io.u).taps
        io.error = io.d - rf.dot(w, taps)
        leak, step = rng.choice([1, 1, 0.97]), rng.choice([0.03, 0.125, 0.3])
        w.next = (w if leak == 1 else leak * w) + step * io.error * taps.conj()


class Predistorter(rf.Block):
    """A table of gains, addressed by the power, and then a short FIR.

    `index` needs a format of its own, with room for the size of the table.
    """

    size: int
    seed: int

    x = rf.Input(rf.Number)
    y = rf.Output(rf.Number)

    def build(self, io):
        rng = np.random.default_rng(self.seed)
        gains = 1 + 0.2 * np.cumsum(rng.standard_normal(self.size)) / np.sqrt(self.size)
        index = ((io.x * io.x.conj()).real * (self.size / 4)).named("index")
        shaped = io.x * rf.lookup(gains, index)
        io.y = rf.blocks.Fir(0.4 * rng.standard_normal(rng.integers(2, 6)))(shaped).y


class Biquads(rf.Block):
    """Second-order sections in a row, whose states start away from 0."""

    size: int
    seed: int

    x = rf.Input(rf.Number)
    y = rf.Output(rf.Number)

    def build(self, io):
        rng, x = np.random.default_rng(self.seed), io.x
        for section in range(self.size):
            first, second = (
                rf.State(io.number, rng.uniform(-1, 1), name=f"z{section}{i}") for i in "ab"
            )
            radius, angle, gain = rng.uniform([0.6, 0.2, 0.2], [0.95, 3, 0.6])
            y = gain * x + first
            first.next = 2 * gain * x + 2 * radius * np.cos(angle) * y + second
            second.next = gain * x - radius**2 * y
            x = y
        io.y = x


class Echoes(rf.Block):
    """Comb filters: long delays inside feedback loops, which are damped."""

    size: int
    seed: int

    x = rf.Input(rf.Number)
    y = rf.Output(rf.Number)

    def build(self, io):
        rng, total = np.random.default_rng(self.seed), io.x
        for comb in range(rng.integers(1, 4)):
            back, damped = rf.Wire(io.number), rf.State(io.number, name=f"damped{comb}")
            samples = round(self.size * rng.uniform(0.5, 1))
            late = rf.blocks.Delay(samples, rng.choice([0, 0.25]))(io.x + back).y
            damped.next = damped + rng.uniform(0.2, 0.8) * (late - damped)
            back.drive(rng.uniform(0.3, 0.9) * damped)
            total = total + rng.uniform(0.2, 0.5) * late
        io.y = total


class LockIn(rf.Block):
    """It mixes with a tone from two tables, and averages the products."""

    size: int
    seed: int

    x = rf.Input(rf.Number)
    y = rf.Output(rf.Complex)

    def build(self, io):
        rng = np.random.default_rng(self.seed)
        tone = np.exp(2j * np.pi * rng.integers(1, 9) * np.arange(self.size) / self.size)
        mean = rf.State(rf.Complex, 0.5 - 0.25j, name="mean")
        mixed = io.x * rf.lookup(tone, rf.blocks.Counter(self.size)())
        io.y = mean.next = mean + rng.uniform(0.05, 0.3) * (mixed - mean)


class Meter(rf.Block):
    """For each of some lags, the correlation of x over its power, from wide leaky sums."""

    size: int
    seed: int

    x = rf.Input(rf.Number)
    y = rf.Output(rf.Number[...])

    def build(self, io):
        k = int(np.random.default_rng(self.seed).integers(3, 11))
        taps = rf.blocks.TappedDelayLine(self.size)(io.x).taps
        with rf.precision(k, k, of="product"):
            power, sums = rf.State(rf.Real, 1, name="power"), rf.State(taps.type, name="sums")
            power.next = power - 2**-k * power + io.x.abs2()
            sums.next = sums - 2**-k * sums + io.x.conj() * taps
        io.y = rf.ratio(sums, power)


USER_BLOCKS = {
    "warm-lms": WarmLms,
    "predistorter": Predistorter,
    "biquads": Biquads,
    "echoes": Echoes,
    "lock-in": LockIn,
    "meter": Meter,
}
