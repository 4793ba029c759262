"""Where a design is heading when its signals end, found by playing them again and again.

Each repeat, or lap, has the same samples. So what differs from one lap to the next is the doing of
the design's states, however much the signals' own level moves. A design that has forgotten its
start ends every lap alike, and needs nothing more.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Collection, Iterator
from contextlib import suppress
from functools import partial
from itertools import count, islice, pairwise
from typing import NamedTuple

import numpy as np

from rlsflow.graphs.errors import DataError
from rlsflow.graphs.netlist import Netlist
from rlsflow.graphs.notices import quietly
from rlsflow.graphs.types import Array
from rlsflow.hwmodels.lowering.assigning import format_of
from rlsflow.hwmodels.lowering.silence import overflowing_quotients
from rlsflow.hwmodels.numbers.formats import Formats
from rlsflow.hwmodels.rotators.rotator import Rotator
from rlsflow.scheduler.run.result import Result
from rlsflow.scheduler.run.simulator import Simulator
from rlsflow.studies.judging import Judge, Score

_WORK = 6e7  # words computed in all laps together, unless that allows fewer than the least
_LEAST_LAPS, _MOST_LAPS = 4, 256
_FALL = 1.4  # the ratio by which an output's power must fall to count as converging


class Checkpoint(NamedTuple):
    """A floating-point run after so many samples. `output` is the judged part of its last lap."""

    samples: int
    ranges: dict[str, tuple[float, float]]
    state: dict[str, Array]
    output: Array

    @property
    def power(self) -> float:
        return max(_power(self.output), 1e-300)

    def span(self, label: str) -> float:
        lo, hi = self.ranges[label]
        return hi - lo

    def rise(self, earlier: Checkpoint, label: str) -> float:
        """What a state's range has gained, unless that was a passing jolt from a lap's start."""
        moved = _peak(self.state[label] - earlier.state[label])
        return min(self.span(label) - earlier.span(label), moved)


class Growth(NamedTuple):
    """A signal whose peak to the `exponent` grew by `gain` in the last `interval` samples.

    `ratio` is that gain over the one in the interval before: 1 for a sum, and less for a leaky sum.
    """

    label: str
    peak: float
    exponent: int
    gain: float
    ratio: float
    interval: int

    @property
    def limit(self) -> float:
        if self.ratio > 0.99:
            return math.inf
        rest = self.gain * self.ratio / (1 - self.ratio)
        return float((self.peak**self.exponent + rest) ** (1 / self.exponent))

    def samples_to(self, level: float) -> float:
        """From the end of the run to when the peak is `level`, at its present pace."""
        if level >= self.limit:
            return math.inf
        return (level**self.exponent - self.peak**self.exponent) / self.gain * self.interval


class Outlook:
    """What becomes of the design of a `judge` if its signals go on.

    `netlist` is that design's. The more it computes, the fewer laps are run.
    """

    def __init__(self, judge: Judge, netlist: Netlist) -> None:
        self.judge, self.netlist = judge, netlist
        words = sum(x.size * (1 + x.is_complex) for x in netlist.types)
        self.affordable = _WORK / (words * len(judge.exact) * judge.length)  # laps
        self.points: list[Checkpoint] = []  # after the signals, and after 1, 2, 4, ... laps
        self.growing: list[Growth] = []  # the states that no end is in sight for
        self.has_moved = False  # whether the laps show something that the signals do not
        self._restored: list[str] = []
        if not judge.early_state or judge.timebase.rows(judge.output, judge.cuts[1]) < 2:
            return
        with quietly(), np.errstate(all="ignore"):
            ended, probe = judge.simulator.get_state(), copy.copy(judge.simulator)
            start = judge.length // 2 if self.affordable > _LEAST_LAPS else judge.cuts[-2]
            judge.rewind(probe, start)
            judge.feed(probe, start, judge.length)
            self._restored = [x for x, now in probe.get_state().items() if _agree(ended[x], now)]
            counts = {netlist.labels[x] for x in netlist.counts()}  # these bring their own format
            if slow := (ended.keys() - self._restored - counts) & judge.ranges.keys():
                first = Checkpoint(judge.length, judge.ranges, ended, self._judged(*judge.pieces))
                if not self._follow(first, slow, rising := self._rising(slow, probe)):
                    self._restored = []
                    self._follow(first, slow, rising)

    def _laps(
        self, simulator: Simulator, early_state: dict[str, Array], in_pieces: bool = False
    ) -> Iterator[tuple[int, Result]]:
        """Laps for ever, each with the samples so far, on a simulator that has had the signals.

        A lap leaves out the first piece, in which the design starts up. The states that forget,
        such as delay lines, are set as they first were after that piece. So a filter sees no break
        between its input and its desired signal. A test bench repeats its random numbers, and
        otherwise goes on; with no signals there is then no break to mend.
        """
        cuts = self.judge.cuts[1:] if in_pieces else [self.judge.cuts[1], self.judge.length]
        restored = (*(self._restored if self.judge.signals else ()), *self.judge.clocks())
        start = {x: early_state[x] for x in restored if x in early_state}
        for lap in count(1):
            if start:
                with suppress(DataError):  # a state that is no longer finite, which ends the laps
                    simulator.set_state(simulator.get_state() | start)
            for first, end in pairwise(cuts):
                yield lap * (cuts[-1] - cuts[0]) + end, self.judge.feed(simulator, first, end)

    def _judged(self, *results: Result) -> Array:
        """The end of a lap's output, with the judge's `skip` left out."""
        judge = self.judge
        output = np.concatenate([x[judge.output] for x in results], int(judge.batch))
        start = max(int(judge.skip * judge.length), judge.cuts[1])
        start = judge.timebase.rows(judge.output, start) - judge.timebase.rows(
            judge.output, judge.length
        )
        judged: Array = (output if judge.batch else output[None])[:, start:] * 1.0
        return judged

    def _rising(self, slow: set[str], probe: Simulator) -> dict[str, float]:
        """The states that rise in the signals themselves, with what their ranges gained late.

        The laps alone would not do: they add up a bounded sum too, unless it is 0 over a lap.
        """
        states, middle = [], self.judge.length // 2
        self.judge.rewind(probe, middle)
        for sample in range(middle, middle + 4):
            self.judge.feed(probe, sample, sample + 1)
            states.append(probe.get_state())
        rising = {}
        for label in slow:
            spans = np.diff([x.ranges[label] for x in self.judge.pieces])[:, 0]
            late = spans[len(spans) // 2 :]
            # The range of any noise creeps up a little; but noise also crosses it in a few steps.
            is_smooth = _peak(np.diff([x[label] for x in states], axis=0)) < 0.05 * spans[-1]
            if spans[-1] > (1.05 if is_smooth else 1.5) * spans[0] or min(np.diff(late)) > 0:
                rising[label] = late[-1] - late[0]
        return rising

    def _follow(self, first: Checkpoint, slow: set[str], rising: dict[str, float]) -> bool:
        """Run laps until nothing moves. False if restoring states upsets the design."""
        simulator = copy.copy(self.judge.simulator)
        laps, self.points = self._laps(simulator, self.judge.early_state), [first]
        # Where laps are cheap, smaller signs of movement are followed up.
        is_cheap = self.affordable > _LEAST_LAPS
        rise, fall = (0.015, 1e-3 * first.power) if is_cheap else (0.1, 0)
        fading, done, most = slow, 0, min(max(self.affordable, _LEAST_LAPS), _MOST_LAPS)
        while (rising or fading or fall or (self.has_moved and done < 8)) and 2 * done <= most:
            samples, result = next(islice(laps, max(done - 1, 0), None))
            last = self.points[-1]
            now = Checkpoint(samples, result.ranges, simulator.get_state(), self._judged(result))
            if not done and self._restored and (result.faults or now.power > 1.1 * last.power):
                return False
            if result.faults or not all(np.isfinite(x).all() for x in now.state.values()):
                break
            self.points.append(now)
            done = max(2 * done, 1)
            gains = {x: _peak(now.state[x] - last.state[x]) for x in rising}
            rising = {x: y for x, y in gains.items() if _goes_on(y, rising[x], 0.02 * last.span(x))}
            fading = {x for x in fading if _peak(now.state[x]) < 0.9 * _peak(last.state[x])}
            lower = last.power - now.power
            fall = lower if _goes_on(lower, fall, 0.05 * last.power) else 0
            self.has_moved |= bool(fading) and (is_cheap or done > 1)
            self.has_moved |= now.power < 0.9 * first.power
            self.has_moved |= any(now.rise(first, x) > rise * first.span(x) for x in gains)
        self.growing = [x for x in self._growths(rising) if x.limit > 1.25 * x.peak]
        if self.netlist.testbench:  # its laps may differ, and then any range creeps up by chance
            self.growing = [x for x in self.growing if self._stays_at_its_peak(x.label)]
        return True

    def _stays_at_its_peak(self, label: str) -> bool:
        return all(
            _peak(x.state[label]) > 0.9 * _peak(np.array(x.ranges[label])) for x in self.points
        )

    def _growths(self, labels: Collection[str]) -> Iterator[Growth]:
        """Fits a leaky sum, or the root of one, to three checkpoints at equal distances."""
        if len(self.points) < 3:
            return
        points = self.points[0], self.points[-2], self.points[-1]
        for label in labels:
            lo, hi = np.array([x.ranges[label] for x in points]).T
            peaks = hi if hi[2] - hi[1] > lo[1] - lo[2] else -lo
            for exponent in (2, 1):
                before, gain = np.diff(peaks**exponent)
                if min(peaks[0] if exponent == 2 else 1, before, gain) <= 0:
                    continue
                ratio, is_slight = gain / before, peaks[2] < 1.1 * peaks[1]
                if exponent == 1 or (ratio < 1.01 and not is_slight):
                    if not is_slight or abs(ratio - 1) < 1e-4:  # a slow creep must be a true sum
                        interval = points[2].samples - points[1].samples
                        yield Growth(label, peaks[2], exponent, gain, ratio, interval)
                    break

    @property
    def can_size(self) -> bool:
        """Whether the laps lead to new levels, which formats can be found for."""
        return self.has_moved and not self.growing

    def _bit_true(
        self, formats: Formats, rotator: Rotator, outputs: list[str], in_pieces: bool = False
    ) -> Iterator[tuple[int, Result]]:
        judge = self.judge
        simulator = judge.started(number=formats, rotator=rotator, outputs=outputs)
        pieces, early_state = judge.play(simulator)
        yield judge.length, pieces[-1]
        yield from self._laps(simulator, early_state, in_pieces)

    def scores(self, formats: Formats, rotator: Rotator, is_error: bool) -> Iterator[Score]:
        """The scores of a bit-true run, at one checkpoint after another.

        The break between laps may raise an error. That must not hide the noise of rounding.
        """
        laps, first = self._bit_true(formats, rotator, [self.judge.output]), self.points[0].power
        for point in self.points[1:]:
            with quietly():
                got = self._judged(next(x for samples, x in laps if samples == point.samples))
            difference = _power(got - point.output)
            if is_error and point.power > 1.1 * first:
                yield Score(1, difference / first)
            else:
                yield Score(_power(got) / point.power, difference / point.power)

    @np.errstate(all="ignore")
    def _overflow(self, formats: Formats, rotator: Rotator) -> tuple[Growth, str]:
        """The growing state that overflows first, and when, in words.

        A bit-true run shows it if it is soon. Otherwise the pace of that run is carried on.
        """
        first, last = self.points[0], self.points[-1]
        values = {label: x for x, label in self.netlist.labels.items()}

        def samples_to_limit(x: Growth) -> float:
            format = format_of(self.netlist, formats, values[x.label])
            return last.samples + x.samples_to(-format.extremes[0])

        state = min(self.growing, key=samples_to_limit)
        growths = {x.label: x for x in self._growths(last.ranges)}
        outputs = [*self.judge.graph.outputs, self.judge.output, state.label]
        before, peaks = 0, []
        with quietly():
            for samples, result in self._bit_true(formats, rotator, outputs, in_pieces=True):
                if where := next((x for x in result.overflows if x in growths), None):
                    state = next((x for x in self.growing if x.label == where), state)
                    return state, _overflows(
                        state, where, (max(before, first.samples) + samples) / 2
                    )
                before = samples
                peaks.append(_peak(result[state.label]) ** state.exponent)
                if samples >= last.samples:
                    break
        pace = (peaks[-1] - peaks[0]) / (state.gain * (1 + 1 / state.ratio))
        if pace < 0.1:
            return state, (
                f"it stalls, as what is added rounds to 0; with more fraction bits "
                f"{_overflows(state, state.label, samples_to_limit(state))}"
            )
        peak = peaks[-1] ** (1 / state.exponent)
        growths[state.label] = state._replace(peak=peak, gain=pace * state.gain)
        soonest = min(growths.values(), key=lambda x: max(samples_to_limit(x), last.samples))
        return state, _overflows(state, soonest.label, max(samples_to_limit(soonest), last.samples))

    def _has_fallen(self, before: Checkpoint, after: Checkpoint) -> bool:
        """Whether the output is still converging. A count of errors must fall beyond chance."""
        roots = [math.sqrt(x.power * x.output.size) for x in (before, after)]
        is_chance = self.judge.is_metric and np.isin(after.output, (0, 1)).all()
        return before.power > _FALL * after.power and not (is_chance and roots[0] - roots[1] < 3)

    def warnings(self, formats: Formats, rotator: Rotator, is_sized: bool) -> Iterator[str]:
        """What will not last in `formats`. With `is_sized`, they were found for the laps too."""
        yield from overflowing_quotients(self.netlist, partial(format_of, self.netlist, formats))
        if len(self.points) < 2:
            return
        first, previous, last = self.points[0], *self.points[-2:]
        short = f"the signals are too short, at {first.samples:,} samples"
        if self.growing:
            state, overflow = self._overflow(formats, rotator)
            if math.isinf(state.limit):
                yield (
                    f"the state {state.label!r} grows without limit, and in these formats "
                    f"{overflow}; reset it before then, let it forget (λ < 1), or size on as many "
                    "samples as it must last"
                )
            else:
                needed = _round(3 * state.interval / -math.log(state.ratio))
                yield (
                    f"{short}: the state {state.label!r} is still rising, to about "
                    f"{state.limit:.2g}, and in these formats {overflow}; size on {needed} samples "
                    "or more"
                )
        elif self._has_fallen(previous, last) or (self.has_moved and not is_sized):
            what, settled = "the states have not reached their levels", last
            if self._has_fallen(first, last):
                fall = 10 * math.log10(first.power / last.power)
                what = f"{self.judge.output!r} is still converging, and falls by {fall:.0f} dB more"
                settled = next(x for x in self.points if x.power < 1.1 * last.power)
            remedy = f"size on {_round(3 * settled.samples)} samples or more"
            if not is_sized:
                what += ", and no format that is allowed lasts through that"
                remedy += ", with the noise that real signals have, or allow longer words"
            yield f"{short}: {what}; {remedy}"


def _overflows(state: Growth, where: str, samples: float) -> str:
    if math.isinf(samples):
        return "its level is held, but its rounding is not checked"
    subject = "it" if where == state.label else repr(where)
    return f"{subject} overflows after about {_round(samples)} samples like these"


def _agree(a: Array, b: Array) -> bool:
    return _peak(a * 1.0 - b) <= 1e-7 * _peak(a)


def _goes_on(change: float, before: float, large: float) -> bool:
    """Whether a change is `large`, or is small but no smaller than the one before."""
    return change > large or (before > 0 and change > max(0.9 * before, 1e-4 * large))


def _peak(x: Array) -> float:
    return float(np.max(np.abs(x * 1.0)))


def _power(x: Array) -> float:
    return float(np.mean(np.abs(x) ** 2))


def _round(samples: float) -> str:
    return f"{float(f'{samples:.2g}'):,.0f}"
