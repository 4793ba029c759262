"""Sources of signals. Those that are random can only be in a test bench."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from rlsflow.blocks.basics import Counter
from rlsflow.blocks.parameters import finite, number_type, numbers
from rlsflow.graphs import Block, Output, Ports, Real, State, concat, floor, lookup, phasor
from rlsflow.graphs.errors import ParameterError
from rlsflow.graphs.limits import MAX_RECORDING, whole, within
from rlsflow.graphs.primitives import Lookup, Random
from rlsflow.graphs.signals import Signal, SignalLike, apply
from rlsflow.graphs.types import Type


def gaussian(deviations: SignalLike, type: Type) -> Signal:
    """White Gaussian noise of the kind of `type`, with an element for each of the `deviations`."""
    return apply(Random("complex" if type.is_complex else "real"), deviations)


class Noise(Block):
    """White Gaussian noise of mean 0, for a test bench.

    Each value depends on the seed, the run, the block's path and the sample's number alone.

    Args:
        power: The mean of |y|², 0 or more. A complex signal has half of it in each part.
        type: `Real` or `Complex`; or a vector of those, whose elements are independent.

    Outputs:
        y: The noise, of that type.

    Examples:
        >>> import rlsflow as rf
        >>> g = rf.Graph()
        >>> with rf.testbench():
        ...     _ = g.output("power", rf.blocks.Noise(0.25, rf.Complex)().y.abs2())
        >>> float(rf.simulate(g, samples=100_000)["power"].mean().round(2))
        0.25
    """

    power: float = 1.0
    type: Type = Real

    y = Output()

    def __post_init__(self) -> None:
        self.power, self.type = finite(self.power, "power", least=0), number_type(self.type)

    def build(self, io: Ports) -> None:
        deviation = math.sqrt(self.power)
        io.y = gaussian(np.full(self.type.shape, deviation), self.type)


class Symbols(Block):
    """Independent symbols from a constellation, all equally likely, for a test bench.

    Each symbol depends on the seed, the run, the block's path and the sample's number alone.

    Args:
        points: The constellation: one or more finite real or complex points, in signal amplitude.

    Outputs:
        symbol: The point itself, not its index. A scalar, which is complex if any point is.

    Examples:
        >>> import rlsflow as rf
        >>> g = rf.Graph()
        >>> with rf.testbench():
        ...     _ = g.output("sent", rf.blocks.Symbols([-1, 1])())
        >>> sorted(set(rf.simulate(g, samples=50)["sent"].tolist()))
        [-1.0, 1.0]
    """

    points: Sequence[complex] = (1, 1j, -1, -1j)

    symbol = Output()

    def __post_init__(self) -> None:
        self.points = numbers(self.points, "points")

    def build(self, io: Ports) -> None:
        io.symbol = lookup(self.points, apply(Random("uniform"), len(self.points)))


def _oscillator(frequency: SignalLike, amplitude: float, radians: float, type: Type) -> Signal:
    """A phase accumulator, which counts in turns from -1/2 up to 1/2, and its phasor."""
    turns = State(Real, math.remainder(radians / math.tau, 1), name="turns")
    ahead = turns + frequency
    turns.next = ahead - floor(ahead + 0.5)
    unit = phasor(math.tau * turns)
    return amplitude * (unit if type.is_complex else unit.real)


class Tone(Block):
    """A tone: y(n) = amplitude · cos(2π frequency n + phase), or that with exp j for the cosine.

    In fixed point its angle takes 3 integer bits, and its frequency is rounded to the format.

    Args:
        frequency: In cycles a sample, from -0.5 to 0.5.
        amplitude: The peak, any finite real number.
        phase: The phase at sample 0, in radians.
        type: `Real` for a cosine, or `Complex` for a phasor.

    Outputs:
        y: The tone, a scalar of that type.

    Examples:
        >>> import rlsflow as rf
        >>> rf.simulate(rf.blocks.Tone(1 / 6, 2), samples=4)["y"].round(9).tolist()
        [2.0, 1.0, -1.0, -2.0]
    """

    frequency: float
    amplitude: float = 1.0
    phase: float = 0.0
    type: Type = Real

    y = Output()

    def __post_init__(self) -> None:
        self.frequency = finite(self.frequency, "frequency (in cycles a sample)", -0.5, 0.5)
        self.amplitude = finite(self.amplitude, "amplitude")
        self.phase = finite(self.phase, "phase")
        self.type = number_type(self.type, may_be_vector=False)

    def build(self, io: Ports) -> None:
        io.y = _oscillator(self.frequency, self.amplitude, self.phase, self.type)


class Chirp(Block):
    """A tone whose frequency sweeps linearly, again and again, with no jump in its phase.

    In the first sweep, with k = (stop - start) / samples,

        y(n) = amplitude · cos(2π (start n + k n² / 2))

    Args:
        start: The first frequency, in cycles a sample, from -0.5 to 0.5.
        stop: The last frequency, in the same units.
        samples: The length of one sweep.
        amplitude: The peak, any finite real number.
        type: `Real` for a cosine, or `Complex` for a phasor.

    Outputs:
        y: The sweep, a scalar of that type.

    Examples:
        >>> import rlsflow as rf
        >>> rf.simulate(rf.blocks.Chirp(0, 0.5, 4), samples=3)["y"].round(3).tolist()
        [1.0, 0.924, 0.0]
    """

    start: float
    stop: float
    samples: int
    amplitude: float = 1.0
    type: Type = Real

    y = Output()

    def __post_init__(self) -> None:
        self.start = finite(self.start, "start (in cycles a sample)", -0.5, 0.5)
        self.stop = finite(self.stop, "stop (in cycles a sample)", -0.5, 0.5)
        self.samples = whole(self.samples, "samples", most=1 << 52)
        self.amplitude = finite(self.amplitude, "amplitude")
        self.type = number_type(self.type, may_be_vector=False)

    def build(self, io: Ports) -> None:
        slope = (self.stop - self.start) / self.samples
        frequency = slope * Counter(self.samples)().count + (self.start + slope / 2)
        io.y = _oscillator(frequency, self.amplitude, 0, self.type)


class Playback(Block):
    """Plays a recording in a loop: y(n) = recording[n mod its length].

    The recording is stored in the graph. In the device it is a ROM, of at most 65,536 samples.

    Args:
        recording: Finite real or complex samples, as `read_signal` gives them: a list, or an array
            with a column for each channel, or with a matrix for each sample. It may hold
            4,194,304 values.

    Outputs:
        y: A scalar, or for a recording with more axes a vector or a matrix.

    Examples:
        >>> import rlsflow as rf
        >>> rf.simulate(rf.blocks.Playback([1, 2, 3]), samples=5)["y"].tolist()
        [1.0, 2.0, 3.0, 1.0, 2.0]
    """

    recording: Any

    y = Output()

    def __post_init__(self) -> None:
        try:
            samples = np.asarray(self.recording)
        except ValueError:
            samples = np.empty(0)
        is_numbers = samples.dtype.kind in "biufc" and samples.ndim in (1, 2, 3) and samples.size
        if not is_numbers or not np.isfinite(samples).all():
            raise ParameterError(
                "a recording is an array of finite numbers, with samples in rows; "
                "to play a file, pass rf.read_signal(file)"
            )
        within(samples.size, MAX_RECORDING, "values in a recording")
        self.recording = samples.astype(complex if samples.dtype.kind == "c" else float)

    def build(self, io: Ports) -> None:
        place = Counter(len(self.recording))().count
        columns = self.recording.reshape(len(self.recording), -1).T.tolist()
        channels = [apply(Lookup(tuple(x)), place) for x in columns]
        shape = self.recording.shape[1:]
        io.y = concat(*channels).reshape(shape) if shape else channels[0]
