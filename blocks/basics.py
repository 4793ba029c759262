"""Delays, gains, sums, fixed filters and the slicer."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from rlsflow.blocks.parameters import numbers
from rlsflow.graphs import Block, Input, Number, Output, Ports, State, concat, constant, dot, select
from rlsflow.graphs.errors import ParameterError
from rlsflow.graphs.limits import MAX_LENGTH, whole
from rlsflow.graphs.signals import Signal
from rlsflow.graphs.types import Type, widest


def shifted(newest: Signal, line: Signal) -> Signal:
    """`line` moved on by one place, with `newest` in front."""
    return concat(newest, line[:-1]) if len(line) > 1 else concat(newest)


class Delay(Block):
    """y(n) = x(n - samples), and `initial` before that."""

    samples: int = 1
    initial: complex = 0

    x = Input()
    y = Output()

    def __post_init__(self) -> None:
        self.samples = whole(self.samples, "samples", 0, MAX_LENGTH)

    def build(self, io: Ports) -> None:
        x = io.x
        if self.samples > 4 and x.type.is_number and x.type.length is None:
            line = State(x.type[self.samples], self.initial, name="line")
            line.next = shifted(x, line)
            x = line[-1]
        elif x.type.is_rotation and x.type.length:
            x = concat(*map(self._through_states, x))
        else:
            x = self._through_states(x)
        io.y = x

    def _through_states(self, x: Signal) -> Signal:
        for _ in range(self.samples):
            held = State(x.type, self.initial, name="held")
            held.next, x = x, held
        return x


class Gain(Block):
    """y = gain · x."""

    gain: complex

    x = Input()
    y = Output()

    def build(self, io: Ports) -> None:
        io.y = self.gain * io.x


class Sum(Block):
    """y = a + b."""

    a = Input()
    b = Input()
    y = Output()

    def build(self, io: Ports) -> None:
        io.y = io.a + io.b


class TappedDelayLine(Block):
    """taps = [x(n), x(n - 1), ..., x(n - length + 1)]."""

    length: int

    x = Input(Number)
    taps = Output(lambda self: Number[self.length])

    def __post_init__(self) -> None:
        self.length = whole(self.length, "length", most=MAX_LENGTH)

    def build(self, io: Ports) -> None:
        if self.length == 1:
            io.taps = io.x
            return
        past = State(io.number[self.length - 1], name="past")
        io.taps = concat(io.x, past)
        past.next = io.taps[:-1]


class Fir(Block):
    """y(n) = Σ weights[k] x(n - k)."""

    weights: Sequence[complex]

    x = Input(Number)
    y = Output(Number)

    def __post_init__(self) -> None:
        self.weights = numbers(self.weights, "weights")

    def build(self, io: Ports) -> None:
        io.y = dot(self.weights, TappedDelayLine(len(self.weights), name="line")(io.x))


class IirSection(Block):
    """y = B(z) / A(z) x, in transposed direct form II. `b` and `a` are as in scipy's `lfilter`."""

    b: Sequence[complex]
    a: Sequence[complex]

    x = Input(Number)
    y = Output(Number)

    def __post_init__(self) -> None:
        self.b, self.a = numbers(self.b, "b"), numbers(self.a, "a")
        if self.a[0] == 0:
            raise ParameterError("a[0] must not be 0")

    def build(self, io: Ports) -> None:
        size = max(len(self.b), len(self.a))
        b, a = (np.pad(np.divide(x, self.a[0]), (0, size - len(x))) for x in (self.b, self.a))
        type: Type = widest(io.number, constant(b).type, constant(a).type)
        states = [State(type, name=f"z{k}") for k in range(1, size)]
        io.y = b[0] * io.x + states[0] if states else b[0] * io.x
        for k, state in enumerate(states, 1):
            update = b[k] * io.x - a[k] * io.y
            state.next = update + states[k] if k < len(states) else update


class Slicer(Block):
    """The nearest point of a constellation; the earlier one on a tie."""

    points: Sequence[complex] = (1, 1j, -1, -1j)

    x = Input(Number)
    symbol = Output(Number)

    def __post_init__(self) -> None:
        self.points = numbers(self.points, "points")

    def build(self, io: Ports) -> None:
        # Each candidate is (point, how near): |x - p|² less the |x|² that all share, over -2.
        field = [(constant(p), (io.x * p.conjugate()).real - abs(p) ** 2 / 2) for p in self.points]
        while len(field) > 1:
            winners = []
            for (p, near_p), (q, near_q) in zip(field[::2], field[1::2], strict=False):
                nearer = near_q > near_p
                winners.append((select(nearer, q, p), select(nearer, near_q, near_p)))
            field = winners + field[2 * len(winners) :]
        io.symbol = field[0][0]
