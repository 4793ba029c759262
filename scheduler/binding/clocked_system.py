"""A clocked model of a design with several rates, in which messages really wait in the FIFOs.

It knows only their depths and the latencies, not the times from which those were worked out. So a
FIFO that is too shallow, or an output that is promised too soon, is an error.
"""

from __future__ import annotations

from collections import defaultdict, deque

from rlsflow.graphs.errors import ScheduleError
from rlsflow.hwmodels.numbers.routine import Raw
from rlsflow.scheduler.binding.clocked import ClockedModel, Sample
from rlsflow.scheduler.binding.system import Fifo, System
from rlsflow.scheduler.tasks.parts import ENTRY, RateLink, Received


class _Queue:
    """A link. Each message is kept with the cycle from which it can be read."""

    def __init__(self, link: RateLink, fifo: Fifo) -> None:
        self.link, self.fifo, self.sent, self.taken = link, fifo, 0, 0
        self.messages = deque((0, x) for x in link.initial)
        oldest = max((x.age for x in link.words), default=0) - link.lead
        self._past = deque[Sample](maxlen=oldest + 1)

    def send(self, sample: Sample, cycle: int) -> None:
        link, past = self.link, self._past
        past.appendleft(sample)
        if not (self.sent + link.lead) % link.down:
            message = [
                past[back][port][place] if back <= self.sent else history[back - self.sent - 1]
                for port, place, age, _, history in link.words
                for back in [age - link.lead]
            ]
            self.messages.append((cycle + self.fifo.latency, message))
        self.sent += 1

    def has_message(self, cycle: int) -> bool:
        return bool(self.messages) and self.messages[0][0] <= cycle

    def take(self) -> None:
        self.taken += 1
        if not self.taken % self.link.up:
            self.messages.popleft()


class ClockedSystem:
    """`step` is one clock cycle without a stall. `parts` has the model of each."""

    def __init__(self, system: System) -> None:
        self.system, self.cycle, self._frame = system, 0, 0
        self.parts = list(map(ClockedModel, system.bindings))
        self._queues = {x: _Queue(x, system.fifos[x]) for x in system.links}
        self._from, self._to = (defaultdict[int, list[_Queue]](list) for _ in range(2))
        for link, queue in self._queues.items():
            self._from[link.source].append(queue)
            self._to[link.target].append(queue)
        self._samples, self._busy_until = [0] * len(self.parts), [0] * len(self.parts)
        self._spans = [x.cycles_to_rest for x in system.bindings]
        self._leaving = [deque[int]() for _ in system.interface.outputs]

    def step(self, sample: Sample | None) -> dict[str, list[Raw]] | None:
        """Take a frame's inputs if one enters now, and give the outputs that leave."""
        face, outputs = self.system.interface, defaultdict[str, list[Raw]](list)
        if sample is not None:
            for queue in (x for x in self._from[ENTRY] if face.has(self._frame, x.link.strides[0])):
                queue.send(sample, self.cycle)
            for times, (stride, _, latency) in zip(self._leaving, face.outputs, strict=True):
                times += [self.cycle + latency] if face.has(self._frame, stride) else []
            self._frame += 1
        for number in range(len(self.parts)):
            self._step_part(number)
        for exit, times in enumerate(self._leaving, len(self.parts)):
            if times and times[0] == self.cycle and self._is_fed(exit):
                times.popleft()
                for queue in self._to[exit]:
                    for sent, raw in zip(queue.link.words, queue.messages[0][1], strict=True):
                        outputs[sent.port].append(raw)
                    queue.take()
        for link, queue in self._queues.items():
            if len(queue.messages) > queue.fifo.depth:
                ports = ", ".join(link.ports) or "a part's samples"
                raise ScheduleError(f"cycle {self.cycle}: the FIFO for {ports} overflows")
        self.cycle += 1
        return outputs or None

    def _is_fed(self, target: int) -> bool:
        return all(x.has_message(self.cycle) for x in self._to[target])

    def _step_part(self, number: int) -> None:
        model, sample = self.parts[number], None
        is_first = not model.cycle % model.period
        if is_first and self._is_fed(number):
            sample = {}
            for name, (blocks, turns) in self.system.cut.parts[number].feeds.items():
                sample[name] = [
                    self._queues[x.link].messages[0][1][x.place] if isinstance(x, Received) else x
                    for x in blocks[min(self._samples[number] % turns, len(blocks) - 1)]
                ]
            for queue in self._to[number]:
                queue.take()
            self._samples[number] += 1
            self._busy_until[number] = model.cycle + self._spans[number]
        elif is_first and model.period > 1 and model.cycle >= self._busy_until[number]:
            model.started = {}
            return  # it rests
        if (made := model.step(sample)) is not None:
            for queue in self._from[number]:
                queue.send(made, self.cycle)
