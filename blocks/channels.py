"""Paths that change with time. A path that does not is an `Fir` or an `IirSection`."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from rlsflow.blocks.basics import Counter, TappedDelayLine
from rlsflow.blocks.parameters import is_given, number_type, numbers
from rlsflow.blocks.sources import gaussian
from rlsflow.graphs import (
    Block,
    Bool,
    Complex,
    Input,
    Number,
    Output,
    Ports,
    State,
    Wire,
    constant,
    controlled,
    dot,
    select,
)
from rlsflow.graphs.errors import ParameterError
from rlsflow.graphs.limits import positive, whole
from rlsflow.graphs.types import Type


class FadingPath(Block):
    """An FIR path whose taps fade independently, for a test bench: Rayleigh, or Rice with a `mean`.

    Each tap is its mean plus a Gaussian first-order Markov process g, which is stationary from
    sample 0. With a = exp(-1 / coherence), and w white noise of the tap's power,

        g(n) = a g(n - 1) + √(1 - a²) w(n)
        y(n) = Σ (mean[k] + g[k](n)) x(n - k)

    Args:
        powers: The mean power of each tap's fading part, lag 0 first; each is 0 or more.
        coherence: The samples after which a tap's correlation has fallen to 1 / e. With `math.inf`
            each run draws one path, and keeps it.
        mean: The part of each tap that does not fade; by default none.
        type: `Complex`, or `Real` for a real path.

    Inputs:
        x: A real or complex scalar.

    Outputs:
        y: The filtered scalar.
        taps: The impulse response at this sample. It is optional.

    Examples:
        >>> import rlsflow as rf
        >>> g = rf.Graph()
        >>> with rf.testbench():
        ...     _ = g.output("gain", rf.blocks.FadingPath([0.5], coherence=20)(1).y.abs2())
        >>> float(rf.simulate(g, samples=100_000)["gain"].mean().round(1))
        0.5
    """

    powers: Sequence[float]
    coherence: float
    mean: Sequence[complex] = ()
    type: Type = Complex

    x = Input(Number)
    y = Output(Number)
    taps = Output(optional=True)

    def __post_init__(self) -> None:
        powers = numbers(self.powers, "powers")
        if any(x.imag or x.real < 0 for x in powers):
            raise ParameterError(f"powers must be real and 0 or more, not {self.powers!r}")
        self.powers = tuple(x.real for x in powers)
        if self.coherence != math.inf:
            self.coherence = positive(self.coherence, "coherence")
        self.mean = numbers(self.mean, "mean") if is_given(self.mean) else ()
        if self.mean and len(self.mean) != len(powers):
            raise ParameterError(f"mean has {len(self.mean)} taps, but powers has {len(powers)}")
        self.type = number_type(self.type, may_be_vector=False)

    def build(self, io: Ports) -> None:
        is_first = State(Bool, True, name="is_first")
        is_first.next = False
        last = State(self.type[len(self.powers)], name="last")
        share = select(is_first, 1, math.sqrt(-math.expm1(-2 / self.coherence)))
        fresh = gaussian(share * constant(np.sqrt(self.powers)), self.type)
        last.next = fading = math.exp(-1 / self.coherence) * last + fresh
        io.taps = fading + self.mean if self.mean else fading
        io.y = dot(io.taps, TappedDelayLine(len(self.powers), name="line")(io.x))


class JumpingPath(Block):
    """An FIR path that jumps from one impulse response to the next. The last one stays.

    Args:
        responses: Two or more lists of finite real or complex taps, lag 0 first.
        at: The sample at which each response after the first takes over, in rising order. A bare
            number is one jump.

    Inputs:
        x: A real or complex scalar.

    Outputs:
        y: The filtered scalar.
        taps: The impulse response at this sample, as long as the longest. It is optional.

    Examples:
        >>> import rlsflow as rf
        >>> path = rf.blocks.JumpingPath([[1], [0, -1]], at=2)
        >>> rf.simulate(path, {"x": [1, 2, 3, 4]})["y"].tolist()
        [1.0, 2.0, -2.0, -3.0]
    """

    responses: Sequence[Sequence[complex]]
    at: Sequence[int]

    x = Input(Number)
    y = Output(Number)
    taps = Output(optional=True)

    def __post_init__(self) -> None:
        self.responses = tuple(numbers(x, "a response") for x in self.responses)
        given = self.at if np.iterable(self.at) else [self.at]
        self.at = tuple(whole(x, "the sample of a jump", most=(1 << 52) - 1) for x in given)
        if not self.at or len(self.responses) != len(self.at) + 1:
            raise ParameterError(
                f"there must be one more response than jumps, and a jump at least; there are "
                f"{len(self.responses)} responses and {len(self.at)} jumps"
            )
        if any(a >= b for a, b in pairwise(self.at)):
            raise ParameterError(f"the jumps must be in rising order, not at {self.at}")

    def build(self, io: Ports) -> None:
        length = max(map(len, self.responses))
        *earlier, taps = (constant(np.pad(x, (0, length - len(x)))) for x in self.responses)
        is_counting = Wire(Bool)
        with controlled(enable=is_counting):
            now = Counter(self.at[-1] + 1)().count
        is_counting.drive(now < self.at[-1])
        for response, end in zip(earlier[::-1], self.at[::-1], strict=True):
            taps = select(now < end, response, taps)
        io.taps = taps
        io.y = dot(taps, TappedDelayLine(length, name="line")(io.x))
