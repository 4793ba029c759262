"""The cycle-level run on SimPy: a source, the datapath and a sink, with valid/ready between.

A sample can enter in the first cycle of a frame. If the source has none, the frame goes through
empty. An output that the sink refuses waits in a register, and from the next cycle the whole
datapath holds still until it is taken.
With several rates, each has a source or a sink of its own.
"""

from __future__ import annotations

import random
from collections import deque
from collections.abc import Callable, Generator, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import compress

import simpy

from rlsflow.graphs.errors import ScheduleError
from rlsflow.hwmodels.numbers.routine import Raw
from rlsflow.scheduler.binding.clocked import ClockedModel, Sample
from rlsflow.scheduler.binding.clocked_system import ClockedSystem
from rlsflow.scheduler.binding.system import BoundDesign, handshake_name, interface_of

_Process = Generator[simpy.Event, object, None]
_EDGE = 0.5  # source and sink move on whole cycles, and the clock edge falls between


@dataclass
class Observed:
    """What a run saw. `entered` and `left` count only the cycles in which the datapath moved.

    `entered` has the cycle of each frame. `left` has that of each sample of the fastest outputs.
    """

    outputs: list[Sample] = field(default_factory=list)
    entered: list[int] = field(default_factory=list)
    left: list[int] = field(default_factory=list)
    cycles: int = 0
    stalled_cycles: int = 0
    empty_frames: int = 0


class CycleRun:
    """Each cycle, each source rests with probability `pause`, and each sink with `stall`.

    Without a datapath, only the handshakes are run.
    """

    def __init__(
        self,
        schedule: BoundDesign,
        datapath: ClockedModel | ClockedSystem | None,
        pause: float = 0,
        stall: float = 0,
        seed: int = 0,
    ) -> None:
        self.schedule, self.datapath, self.face = schedule, datapath, interface_of(schedule)
        self.pause, self.stall = pause, stall
        self.random = random.Random(seed)
        self.env = simpy.Environment()
        self.ports = [simpy.Store(self.env, capacity=1) for _ in self.face.inputs]
        self.seen = Observed()
        self.sinks_ready = [True] * len(self.face.outputs)
        # What a watcher can see of the cycle that is being clocked.
        self.moved = True
        self.handshake: dict[str, bool] = {}
        self.offered: Sample = {}
        self.presented: Sample = {}
        self._taken = [self.env.event() for _ in self.ports]

    def run(
        self,
        samples: Sequence[Iterable[Sample]],
        frames: int,
        watch: Callable[[CycleRun], None] | None = None,
    ) -> Observed:
        """Run so many frames, on the `samples` of each group of inputs. `watch` sees each cycle."""
        for number, own in enumerate(samples):
            self.env.process(self._source(number, own))
        if self.stall:
            self.env.process(self._sinks())
        self.env.run(self.env.process(self._clock(frames, watch)))
        return self.seen

    def _source(self, number: int, samples: Iterable[Sample]) -> _Process:
        for sample in samples:
            while self.random.random() < self.pause:
                yield self.env.timeout(1)
            self._taken[number] = self.env.event()
            yield self.ports[number].put(sample)
            yield self._taken[number]
            yield self.env.timeout(_EDGE)

    def _sinks(self) -> _Process:
        while True:
            self.sinks_ready = [self.random.random() >= self.stall for _ in self.sinks_ready]
            yield self.env.timeout(1)

    def _clock(self, frames: int, watch: Callable[[CycleRun], None] | None) -> _Process:
        seen, face, ports = self.seen, self.face, self.ports
        leaving = [deque[int]() for _ in face.outputs]
        waiting = [False] * len(leaving)  # whether each output was refused in the last cycle
        yield self.env.timeout(_EDGE)
        while len(seen.entered) < frames or any(leaving) or not self.moved:
            now, frame = seen.cycles - seen.stalled_cycles, len(seen.entered)
            is_first = self.moved and now % face.period == 0
            # After an empty frame, the stream that missed it must wait for its next turn.
            is_open = is_first and seen.empty_frames % face.hardware.streams == 0
            due = [i for i, x in enumerate(face.inputs) if is_open and face.has(frame, x.stride)]
            enters = is_open and frame < frames and all(ports[i].items for i in due)
            if enters:
                seen.entered.append(now)
                for times, (stride, _, latency) in zip(leaving, face.outputs, strict=True):
                    times += [now + latency] if face.has(frame, stride) else []
            seen.empty_frames += is_first and not enters and frame < frames
            leaves = [self.moved and bool(x) and x[0] == now for x in leaving]
            offers = [a or b for a, b in zip(leaves, waiting, strict=True)]
            if watch:
                self._show(due, offers)
            if self.moved:
                self._move(due if enters else None, leaves)
                for times in compress(leaving, leaves):
                    times.popleft()
                seen.left += [now] if leaves[0] else []
            if watch:
                watch(self)
            seen.stalled_cycles += not self.moved
            seen.cycles += 1
            waiting = [a and not b for a, b in zip(offers, self.sinks_ready, strict=True)]
            self.moved = not any(waiting)
            yield self.env.timeout(1)

    def _move(self, taken: list[int] | None, leaves: list[bool]) -> None:
        """One cycle of the datapath. If a frame enters, it has the groups that are `taken`."""
        sample: dict[str, list[Raw]] = {}
        for number in taken or ():
            sample |= self.ports[number].get().value or {}
            self._taken[number].succeed()
        if self.datapath:
            outputs = self.datapath.step(None if taken is None else sample) or {}
            if outputs.keys() != {x for y in compress(self.face.outputs, leaves) for x in y.ports}:
                raise ScheduleError(f"cycle {self.seen.cycles}: an output is not on time")
            self.presented = {**self.presented, **outputs}
            self.seen.outputs += [outputs] if outputs else []

    def _show(self, due: list[int], offers: list[bool]) -> None:
        self.offered = {name: x for port in self.ports for y in port.items for name, x in y.items()}
        for number, port in enumerate(self.ports):
            is_ready = number in due and all(self.ports[x].items for x in due if x != number)
            stem = handshake_name("in", number)
            self.handshake |= {f"{stem}_valid": bool(port.items), f"{stem}_ready": is_ready}
        for number, pair in enumerate(zip(offers, self.sinks_ready, strict=True)):
            stem = handshake_name("out", number)
            self.handshake |= {f"{stem}_valid": pair[0], f"{stem}_ready": pair[1]}
