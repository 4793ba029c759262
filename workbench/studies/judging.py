"""How near a bit-true run comes to the floating-point one, and whether that is near enough."""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from rlsflow.graphs.elaborate import elaborate
from rlsflow.graphs.errors import DataError, ParameterError, SizingError
from rlsflow.graphs.graph import Graph, errors_among, roles_of
from rlsflow.graphs.netlist import reached
from rlsflow.graphs.notices import quietly
from rlsflow.graphs.rates import samples_in
from rlsflow.graphs.roles import DESIRED
from rlsflow.graphs.types import Array
from rlsflow.hwmodels.numbers.formats import Formats
from rlsflow.hwmodels.numbers.words import NOT_FINITE
from rlsflow.hwmodels.rotators.rotator import Rotator
from rlsflow.scheduler.run.arrays import Signals, as_arrays
from rlsflow.scheduler.run.result import Result
from rlsflow.scheduler.run.simulator import Simulator
from rlsflow.scheduler.run.timebase import timebase_of

_PIECES = 9


def error_port(graph: Graph, output: str | None) -> str:
    """The output whose mean square is the measure of a run."""
    errors = errors_among(graph)
    if output is None and not errors:
        raise ParameterError(f"say which output is the error; there are {', '.join(graph.outputs)}")
    return output or errors[0]


def checked_metric(graph: Graph, name: str) -> str:
    """Refuse a metric that is neither an output nor the path of a signal."""
    if name not in graph.outputs and name not in graph.structure([name]).named:
        raise ParameterError(
            f"metric {name!r} is no output of {graph.name}; its outputs are "
            f"{', '.join(graph.outputs)}"
        )
    return name


def desired_port(graph: Graph, outputs: Sequence[str]) -> str | None:
    """The signal that an error can be judged by: a desired one that does not follow the device.

    A filter that is trained on its own decisions has a small error, however wrong they are.
    """
    if port := roles_of(graph).first(DESIRED):
        return port
    netlist = elaborate(graph, outputs)
    if not (port := netlist.device_roles.first(DESIRED)):
        return None
    reads = {x: operation.operands for operation in netlist.operations for x in operation.results}
    reads |= {x.value: (x.source, *x.controls) for x in netlist.states}
    behind = reached(reads[netlist.device_inputs[port]], reads)
    return port if behind <= netlist.testbench else None


class Score(NamedTuple):
    """The power of the bit-true output, and of its difference from the floating one.

    Both are over the power of the floating output.
    """

    power: float
    difference: float

    @property
    def snr(self) -> float:
        return -10 * math.log10(self.difference) if self.difference else math.inf


class Goal(NamedTuple):
    """What `size` asks of a run, in dB. For a metric, any `snr` will do: it is -∞."""

    tolerance: float
    snr: float | None

    @property
    def factor(self) -> float:
        return float(10 ** (self.tolerance / 10))

    def loss(self, score: Score) -> float:
        """The change of power, up or down: an output that has underflowed is no gain.

        The right power does not make the right signal. So where no `snr` sees to that, the loss
        is at least what the difference would add as noise.
        """
        if self.snr is None:
            return 10 * math.log10(max(score.power, 1 + score.difference))
        return abs(10 * math.log10(score.power)) if score.power else math.inf

    def is_met(self, score: Score, share: float = 1) -> bool:
        """Whether the score takes no more than this `share` of what is allowed."""
        follows = self.snr is None or score.snr >= self.snr - 10 * math.log10(share)
        return follows and self.loss(score) <= share * self.tolerance


class Sources(NamedTuple):
    """The arguments of `simulate` that say what a test bench gives."""

    samples: int | None = None
    seed: int = 0
    runs: range | None = None


class Judge:
    """Runs one set of signals from sample 0, and scores the `output` after the start.

    The start is the first `skip` of each run, or if it `holds_back` a third for a check, the
    samples that are `seen` before that. Samples are those of the fastest port. The
    floating-point run is made in `pieces`, so that it shows how the ranges grow. If the output
    `is_metric`, its mean takes the place of its power.
    """

    def __init__(
        self,
        graph: Graph,
        output: str,
        signals: Signals,
        batch: bool,
        skip: float,
        holds_back: bool = False,
        sources: Sources | None = None,
        is_metric: bool = False,
    ) -> None:
        self.graph, self.output, self.signals = graph, output, as_arrays(signals)
        self.batch, self.skip = bool(batch), skip
        self.sources, self.is_metric = sources or Sources(), is_metric
        self.timebase = timebase_of(graph, [output])
        lengths = {k: x.shape[self.batch] for k, x in self.signals.items() if x.ndim > self.batch}
        self.length = self.timebase.length(lengths) if lengths else self.sources.samples or 0
        self.seen = 2 * self.length // 3 if holds_back else 0
        self.cuts = [self.length * i // _PIECES for i in range(_PIECES + 1)]
        with quietly():
            self.simulator = self.started(probes=[output], ranges=True)
            try:
                if self.sources.samples != self.length and (self.sources.samples or not signals):
                    raise DataError("the signals are not as long as was asked")
                if lengths and self.timebase.strides:  # so that none is longer than its rate allows
                    self.timebase.completed(self.signals, {}, (1,) * self.batch)
                self.pieces, self.early_state = self.play(self.simulator)
            except DataError:  # again as a whole, for a message that counts from sample 0
                self.simulator.run(self.signals, samples=self.sources.samples)
                raise
        if faults := self.pieces[-1].faults:
            raise SizingError(f"the design fails even in floating point: {faults[0]}")
        self._take(self.pieces)

    def started(self, **how: Any) -> Simulator:
        """A simulator of the graph at sample 0, with this judge's noise."""
        _, seed, runs = self.sources
        return Simulator(self.graph, batch=self.batch, seed=seed, runs=runs, audit=False, **how)

    def part(self, start: int, end: int) -> dict[str, Array]:
        """These samples of the signals."""
        return self.timebase.part(self.signals, start, end, self.batch)

    def feed(self, simulator: Simulator, start: int, end: int) -> Result:
        is_plain = self.signals and not self.timebase.strides
        return simulator.run(self.part(start, end), samples=None if is_plain else end - start)

    def clocks(self, sample: int = 0) -> dict[str, int]:
        """The states that tell the time, as they are at a sample.

        They are the phase between the rates, and the numbers from which a test bench draws noise.
        """
        program = self.simulator._program
        assert program
        tick = sample * program.port_stride
        times = {x: samples_in(0, tick, stride) for stride, x in program.sample_numbers.items()}
        times |= {} if program.phase is None else {program.phase: tick % program.period}
        return {program.values[x].label: time for x, time in times.items()}

    def rewind(self, simulator: Simulator, sample: int) -> None:
        """Set the time back to this sample, so that a test bench draws the same noise again."""
        if clocks := self.clocks(sample):
            state = simulator.get_state()
            simulator.set_state(state | {x: np.full_like(state[x], n) for x, n in clocks.items()})

    def play(self, simulator: Simulator) -> tuple[list[Result], dict[str, Array]]:
        """The result of each piece of the signals, and the state after the first."""
        first, state = self.feed(simulator, 0, self.cuts[1]), simulator.get_state()
        return [first, *(self.feed(simulator, *x) for x in pairwise(self.cuts[1:]))], state

    def first_two_thirds(self) -> Judge:
        """A judge of only those samples, with no new run."""
        judge, count = copy.copy(self), 2 * _PIECES // 3
        judge.signals, judge.seen = self.part(0, self.cuts[count]), 0
        judge.length = self.cuts[count]
        judge._take(self.pieces[:count])
        return judge

    def _take(self, pieces: list[Result]) -> None:
        self.ranges = pieces[-1].ranges
        self.exact = self._steady(np.concatenate([x[self.output] for x in pieces], int(self.batch)))
        if self.is_metric and (np.iscomplexobj(self.exact) or (self.exact < 0).any()):
            raise DataError(
                f"to be kept within a factor, {self.output!r} must be real and 0 or more"
            )
        if not self.exact.any():
            raise DataError(
                f"{self.output!r} is empty or zero in floating point, so it gives no measure"
                + ("; run more samples, or with more noise" if self.is_metric else "")
            )

    def _steady(self, output: Array) -> Array:
        output = output if self.batch else output[None]
        seen = self.timebase.rows(self.output, self.seen)
        return output[:, max(int(self.skip * output.shape[1]), seen) :] * 1.0

    def run(self, formats: Formats, rotator: Rotator) -> Array:
        with quietly():
            simulator = self.started(number=formats, rotator=rotator, outputs=[self.output])
            result = self.feed(simulator, 0, self.length)
        if any(x.what == NOT_FINITE for x in result.faults):  # a loop through a plant has blown up
            return np.full_like(self.exact, np.inf)
        return self._steady(result[self.output])

    @np.errstate(all="ignore")
    def score(self, formats: Formats, rotator: Rotator) -> Score:
        got, exponent = self.run(formats, rotator), 1 if self.is_metric else 2
        exact, *powers = (
            np.sum(np.abs(x) ** exponent) for x in (self.exact, got, got - self.exact)
        )
        return Score(*(float(x / exact) for x in powers))
