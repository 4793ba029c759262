"""The cycle-level run on SimPy: a source, the datapath and a sink, with valid/ready between.

Time is cut into frames of one period, and a sample can enter in the first cycle of a frame. If the
source has none, the frame goes through empty. While the sink refuses an output, the whole datapath
holds still.
"""

from __future__ import annotations

import random
from collections import deque
from collections.abc import Callable, Generator, Iterable
from dataclasses import dataclass, field

import simpy

from rlsflow.scheduler.timing.datapath import ClockedUnits, Sample
from rlsflow.scheduler.timing.schedule import Schedule

_Process = Generator[simpy.Event, object, None]
_EDGE = 0.5  # source and sink move on whole cycles, and the clock edge falls between


@dataclass
class Observed:
    """What a run saw. `entered` and `left` count only the cycles in which the datapath moved."""

    outputs: list[Sample] = field(default_factory=list)
    entered: list[int] = field(default_factory=list)
    left: list[int] = field(default_factory=list)
    cycles: int = 0
    stalled_cycles: int = 0
    empty_frames: int = 0


class CycleRun:
    """Each cycle, the source rests with probability `pause`, and the sink with `stall`.

    Without a datapath, only the handshakes are run.
    """

    def __init__(
        self,
        schedule: Schedule,
        datapath: ClockedUnits | None,
        pause: float = 0,
        stall: float = 0,
        seed: int = 0,
    ) -> None:
        self.schedule, self.datapath = schedule, datapath
        self.pause, self.stall = pause, stall
        self.random = random.Random(seed)
        self.env = simpy.Environment()
        self.port = simpy.Store(self.env, capacity=1)
        self.seen = Observed()
        self.sink_ready = True
        # What a watcher can see of the cycle that is being clocked.
        self.moved = True
        self.handshake: dict[str, bool] = {}
        self.offered: Sample = {}
        self.presented: Sample = {}
        self._taken = self.env.event()

    def run(
        self, samples: Iterable[Sample], count: int, watch: Callable[[CycleRun], None] | None = None
    ) -> Observed:
        """Run until `count` outputs have left. `watch` sees every cycle."""
        self.env.process(self._source(samples))
        if self.stall:
            self.env.process(self._sink())
        self.env.run(self.env.process(self._clock(count, watch)))
        return self.seen

    def _source(self, samples: Iterable[Sample]) -> _Process:
        for sample in samples:
            while self.random.random() < self.pause:
                yield self.env.timeout(1)
            self._taken = self.env.event()
            yield self.port.put(sample)
            yield self._taken
            yield self.env.timeout(_EDGE)

    def _sink(self) -> _Process:
        while True:
            self.sink_ready = self.random.random() >= self.stall
            yield self.env.timeout(1)

    def _clock(self, count: int, watch: Callable[[CycleRun], None] | None) -> _Process:
        seen, period = self.seen, self.schedule.cycles_per_sample
        latency, streams = self.schedule.latency_cycles, self.schedule.problem.hardware.streams
        due: deque[int] = deque()
        yield self.env.timeout(_EDGE)
        while len(seen.left) < count:
            now = seen.cycles - seen.stalled_cycles
            # After an empty frame, the stream that missed it must wait for its next turn.
            is_open = now % period == 0 and seen.empty_frames % streams == 0
            enters = is_open and bool(self.port.items)
            leaves = due[0] == now if due else enters and latency == 0
            self.moved = self.sink_ready or not leaves
            self.offered = self.port.items[0] if self.port.items else {}
            if watch:
                self.handshake = {
                    "in_valid": bool(self.port.items),
                    "in_ready": is_open and self.moved,
                    "out_valid": leaves,
                    "out_ready": self.sink_ready,
                }
            if self.moved:
                sample = self.port.get().value if enters else None
                if enters:
                    self._taken.succeed()
                    seen.entered.append(now)
                    due.append(now + latency)
                seen.empty_frames += now % period == 0 and not enters and len(seen.entered) < count
                outputs = self.datapath.step(sample) if self.datapath else ({} if leaves else None)
                if outputs is not None:
                    due.popleft()
                    self.presented = outputs
                    seen.outputs.append(outputs)
                    seen.left.append(now)
            if watch:
                watch(self)
            seen.stalled_cycles += not self.moved
            seen.cycles += 1
            yield self.env.timeout(1)
