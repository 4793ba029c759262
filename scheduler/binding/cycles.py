"""The cycle-level run on SimPy: a source, the datapath and a sink, with valid/ready between.

A sample can enter in the first cycle of a frame. If the source has none, the frame goes through
empty. An output that the sink refuses waits in a register, and from the next cycle the whole
datapath holds still until it is taken. A run can be written as a VCD, with the handshakes, the
ports, the start of each unit's tasks, and the storage.
"""

from __future__ import annotations

import random
from collections import deque
from collections.abc import Callable, Generator, Iterable
from dataclasses import dataclass, field
from typing import Any, TextIO

import simpy

from rlsflow.graphs.identifiers import Identifiers
from rlsflow.hwmodels.lowering.counts import KINDS
from rlsflow.hwmodels.numbers.routine import BIT, Span
from rlsflow.scheduler.binding.binding import Binding, unit_name
from rlsflow.scheduler.binding.clocked import ClockedModel, Sample
from rlsflow.scheduler.binding.storage import Storage

_Process = Generator[simpy.Event, object, None]
_PERIOD = 10  # ns in a VCD; a round figure, not the estimated clock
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
        schedule: Binding,
        datapath: ClockedModel | None,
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
        while len(seen.left) < count or not self.moved:
            now = seen.cycles - seen.stalled_cycles
            # After an empty frame, the stream that missed it must wait for its next turn.
            is_open = now % period == 0 and seen.empty_frames % streams == 0
            enters = is_open and bool(self.port.items)
            leaves = due[0] == now if due else enters and latency == 0
            offers = leaves or not self.moved
            self.offered = self.port.items[0] if self.port.items else {}
            if watch:
                self.handshake = {
                    "in_valid": bool(self.port.items),
                    "in_ready": is_open and self.moved,
                    "out_valid": offers,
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
            self.moved = self.sink_ready or not offers
            yield self.env.timeout(1)


class Waves:
    """Writes the VCD of a run. Fixed-point words appear as their raw integers."""

    def __init__(self, file: TextIO, run: CycleRun) -> None:
        from vcd import VCDWriter

        self.writer = VCDWriter(file, timescale="1 ns", date="")
        schedule, graph = run.schedule, run.schedule.problem.graph
        self.names = Identifiers()
        self.top = Identifiers().claim(graph.program.name)
        self.lines = {
            name: self.writer.register_var(self.top, self.names.claim(name), "wire", 1)
            for name in ("clk", "in_valid", "in_ready", "out_valid", "out_ready")
        }
        self.ports = {
            name: [
                self._word(self.top, name + x, graph.spans[n])
                for x, n in zip(graph.suffixes(name), nets, strict=True)
            ]
            for name, nets in {**graph.inputs, **graph.outputs}.items()
        }
        storage = schedule.storage if run.datapath else Storage()
        self.registers = {
            i: self._word(
                f"{self.top}.{'registers' if x.initial is None else 'states'}", x.name, x.span
            )
            for i, x in enumerate(storage.registers)
            if x.when_empty is not None or x.source.kind != "register"
        }
        self.rams = {
            (i, way): [
                self._word(f"{self.top}.rams", f"{name}_{way}{suffix}", span)
                for suffix, span in (
                    ("", BIT),
                    ("_address", Span(0, ram.words - 1)),
                    ("_data", ram.span),
                )
            ]
            for i, (name, ram) in enumerate(zip(storage.ram_names, storage.rams, strict=True))
            for way in (("write", "read") if ram.source else ("read",))
        }
        self.units = {
            unit: self.writer.register_var(f"{self.top}.units", unit_name(unit), "wire", 1)
            for unit in schedule.tasks_by_unit
            if unit[0] in KINDS
        }

    def _word(self, scope: str, name: str, span: Span) -> Any:
        kind, size = ("real", 64) if span.float_bits else ("wire", span.bits)
        return self.writer.register_var(scope, self.names.claim(name), kind, size)

    def __call__(self, run: CycleRun) -> None:
        change, now = self.writer.change, _PERIOD * run.seen.cycles
        for name, level in {"clk": False, **run.handshake}.items():
            change(self.lines[name], now, int(level))
        for name, words in {**run.offered, **run.presented}.items():
            for variable, word in zip(self.ports[name], words, strict=True):
                change(variable, now, word)
        if run.datapath:
            for unit, variable in self.units.items():
                change(variable, now, int(run.moved and unit in run.datapath.started))
            self._storage(run.datapath, now)
        change(self.lines["clk"], now + _PERIOD // 2, 1)

    def _storage(self, model: ClockedModel, now: int) -> None:
        for number, word in model.loaded.items():
            if word and number in self.registers:
                self.writer.change(self.registers[number], now, word.raw)
        for port, variables in self.rams.items():
            address, word = model.accessed.get(port, (0, None))
            for pair in zip(variables, (1, address, word.raw) if word else (0,), strict=False):
                self.writer.change(pair[0], now, pair[1])

    def close(self, cycles: int) -> None:
        self.writer.close(_PERIOD * cycles)
