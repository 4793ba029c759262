"""The outer loop of the machine code for several rates, which says when each is due.

A round is a window of ticks: one sample of the fastest rate. Two rates that exchange values have
their samples of a round at the same tick, since one stride divides the other. So the rows that are
due can run in the order of the table.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

from rlsflow.scheduler.engines.native.access import Argument, Clock, argument
from rlsflow.scheduler.engines.native.memory import SLACK
from rlsflow.scheduler.engines.native.writer import Writer


class Rounds:
    """From round to round it carries, for each stride above 1, its next sample and that's tick."""

    def __init__(self, w: Writer, strides: Sequence[int], window: int) -> None:
        self.w, self.window = w, window
        start, stop = (
            w.let(f"load i64, ptr {argument(w, x)}") for x in (Argument.START, Argument.STOP)
        )

        def samples_before(tick: str, stride: int) -> str:
            return w.let(f"udiv i64 {w.let(f'add i64 {tick}, {stride - 1}')}, {stride}")

        self.ticks = w.let(f"sub i64 {stop}, {start}")
        self.firsts = {x: samples_before(start, x) for x in strides}
        self.counts = {
            x: w.let(f"sub i64 {samples_before(stop, x)}, {y}") for x, y in self.firsts.items()
        }
        self.starts: list[tuple[str, str]] = []
        for stride, first in (x for x in self.firsts.items() if x[0] > 1):
            tick = w.let(f"sub i64 {w.let(f'mul i64 {first}, {stride}')}, {start}")
            self.starts += ("i64", "0"), ("i64", tick)

    def write(
        self,
        one_round: Callable[[Mapping[int, Clock]], None],
        between: Callable[[Clock], None] | None,
    ) -> None:
        """`between` writes a round in which only stride 1 is due, if that is worth its own code.

        Such rounds then run in a loop with no checks, as when a decimator fills its delay line.
        """
        w, taken = self.w, ["1"]

        def body(now: str, carried: list[str]) -> list[str]:
            one_round(clocks := self._clocks(now, carried))
            later = []
            for stride, clock in (x for x in clocks.items() if x[0] > 1):
                for old, step in ((clock.now, 1), (clock.tick, stride)):
                    gain = w.let(f"select i1 {clock.is_due}, i64 {step}, i64 0")
                    later.append(w.let(f"add i64 {old}, {gain}"))
            if between and 1 in clocks:
                taken[0] = self._write_quiet_rounds(now, later[1::2], between)
            return later

        w.repeat("0", "%samples", taken.pop, self.starts, body)

    def _clock(self, stride: int, sample: str, tick: str, is_due: str = "true") -> Clock:
        slid = self.w.let(f"urem i64 {sample}, {SLACK}")
        return Clock(sample, slid, tick, self.counts[stride], self.firsts[stride], is_due)

    def _clocks(self, now: str, carried: Sequence[str]) -> dict[int, Clock]:
        w, left, clocks = self.w, iter(carried), {}
        end = w.let(f"mul i64 {w.let(f'add i64 {now}, 1')}, {self.window}")
        end = w.least(end, self.ticks) if self.window > 1 else end  # a call may end within a round
        for stride in self.firsts:
            sample, tick = (now, now) if stride == 1 else (next(left), next(left))
            is_due = "true" if stride == 1 else w.let(f"icmp ult i64 {tick}, {end}")
            clocks[stride] = self._clock(stride, sample, tick, is_due)
        return clocks

    def _write_quiet_rounds(
        self, now: str, ticks: Sequence[str], between: Callable[[Clock], None]
    ) -> str:
        """Those after `now`, up to any of the `ticks` or the next that moves a sliding area back.

        Returns:
            The number of rounds from `now` to that one.
        """
        w = self.w
        first = w.let(f"add i64 {now}, 1")
        stop = w.least(w.let(f"or i64 {first}, {SLACK - 1}"), w.let("sub i64 %samples, 1"))
        for tick in ticks:
            stop = w.least(stop, tick)

        home = w.let(f"and i64 {first}, {-SLACK}")  # the sample at which the areas last moved back

        def body(sample: str, _: list[str]) -> list[str]:
            between(
                self._clock(1, sample, sample)._replace(slid=w.let(f"sub i64 {sample}, {home}"))
            )
            return []

        w.repeat(first, stop, 1, [], body)
        is_last = w.let(f"icmp slt i64 {stop}, {first}")
        return w.let(f"select i1 {is_last}, i64 1, i64 {w.let(f'sub i64 {stop}, {now}')}")
