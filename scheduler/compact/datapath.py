"""A clocked model of a compact design, in which words pass through its registers and RAMs.

Ports take their addresses from the control's lines, as in the Verilog. Each word is tagged with its
net and its sample, so a wrong address is an error, not a wrong value.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping
from itertools import count
from typing import NamedTuple

from rlsflow.hwmodels.numbers.routine import BIT, Raw, Span
from rlsflow.scheduler.compact.schedule import CompactSchedule
from rlsflow.scheduler.compact.storage import OUTPUT, Sink, scaled
from rlsflow.scheduler.compact.waits import wires_of
from rlsflow.scheduler.timing.connections import Source
from rlsflow.scheduler.timing.datapath import ClockedUnits, Probe
from rlsflow.scheduler.timing.schedule import stage_of
from rlsflow.scheduler.timing.tasks import DELAY

_INITIAL = -1


class Held(NamedTuple):
    """A word, and what it is: a net of some sample. A reset and a ROM give neither."""

    raw: Raw
    net: int = _INITIAL
    sample: int = _INITIAL


class CompactDatapath(ClockedUnits):
    """`shown` has what each wire, register and RAM gives in this cycle."""

    schedule: CompactSchedule

    def __init__(self, schedule: CompactSchedule) -> None:
        graph, storage = schedule.problem.graph, schedule.storage
        super().__init__(schedule, (i for i, x in enumerate(graph.tasks) if x.kind != DELAY))
        self.shown: dict[Source, Held | None] = {
            Source("register", i): Held(x.initial) for i, x in enumerate(storage.registers)
        }
        self.contents = [{at: Held(x) for at, x in ram.initial.items()} for ram in storage.rams]
        self._wire_of = wires_of(schedule)
        self._on_wires: dict[Source, Held] | None = None
        self._driven: dict[Hashable, Raw] = {}
        self._actions: dict[int, list[tuple[str, int]]] = defaultdict(list)
        """By phase: the RAMs that are read, and then the RAMs and registers that are written."""
        for number, ram in enumerate(storage.rams):
            for access in ram.reads:
                self._actions[access.cycle % self.period].append(("read", number))
        for action, items in (("write", storage.rams), ("load", storage.registers)):
            for number in (x for x in range(len(items)) if (action, x) in schedule.control.line_of):
                for phase in schedule.control.line((action, number)).values.nonzero()[0].tolist():
                    self._actions[phase].append((action, number))

    def probes(self) -> Mapping[Hashable, Probe]:
        storage, found = self.schedule.storage, dict[Hashable, Probe]()
        for number, name in enumerate(self.schedule.register_names):
            found["load", number] = Probe("registers", name, storage.registers[number].span)
        for number, (name, ram) in enumerate(
            zip(self.schedule.ram_names, storage.rams, strict=True)
        ):
            spans = {"": BIT, "_address": Span(0, ram.words - 1), "_data": ram.span}
            for way in ("write", "read")[ram.wire is None :]:
                found |= {
                    (way, number, x): Probe("rams", f"{name}_{way}{x}", spans[x]) for x in spans
                }
        return found

    def probed(self) -> Iterable[tuple[Hashable, Raw]]:
        ports = (("write", i, "") for i, x in enumerate(self.schedule.storage.rams) if x.wire)
        reads = (("read", i, "") for i in range(len(self.contents)))
        return (dict.fromkeys([*ports, *reads], 0) | self._driven).items()

    def _given(self, source: Source) -> Held | None:
        if source.what == "constant":
            return Held(source.item)
        if source.what in ("register", "ram"):
            return self.shown.get(source)
        if self._on_wires is None:
            self._on_wires = {
                self._wire_of[net]: Held(raw, net, self.full[frame])
                for net, (frame, raw) in self.wires.items()
            }
        return self._on_wires.get(source)

    def _take(self, sink: Sink, named: int, frame: int, reader: str) -> Raw:
        """What a sink's multiplexer gives now. It must be the word that is wanted."""
        control = self.schedule.control
        choice = control.line(("feed", sink)).values[self.cycle % self.period]
        feed = control.choices[sink][choice]
        net, age = self.schedule.problem.origins.get(named, (named, 0))
        is_first = self.full[frame] < age or net in self.graph.constants
        tag = (_INITIAL, _INITIAL) if is_first else (net, self.full[frame] - age)
        found = self._given(feed.source)
        if found is None or found[1:] != tag:
            raise self._missing(reader, named)
        return scaled(found.raw, feed.shift)

    def _operand(self, task: int, place: int, cycle: int, frame: int) -> Raw:
        reader = self.graph.tasks[task]
        return self._take(
            (self.schedule.binding[task], place), reader.inputs[place], frame, reader.path
        )

    def _outputs(self, frame: int) -> dict[str, list[Raw]]:
        sinks = (((OUTPUT, 0), place) for place in count())
        return {
            name: [self._take(next(sinks), net, frame, f"output {name}") for net in nets]
            for name, nets in self.graph.outputs.items()
        }

    def _store(self, phase: int) -> None:
        storage, self._driven = self.schedule.storage, {}
        read: set[tuple[int, int]] = set()
        for action, number in self._actions.get(phase, ()):
            if action == "load":
                register = storage.registers[number]
                word = self._given(register.wire)
                if word or register.initial is None:
                    self.shown[Source("register", number)] = word
                if word:
                    self._driven[action, number] = word.raw
                continue
            address, wire = self._address(number, action, phase), storage.rams[number].wire
            if address is None:
                continue
            if action == "read":
                word = self.shown[Source("ram", number)] = self.contents[number].get(address)
                read.add((number, address))
            elif wire and (word := self._given(wire)):
                self.contents[number][address] = word
            else:  # in an empty frame
                self.contents[number].pop(address, None)
            if action == "write" and (number, address) in read:  # hardware would read anything
                self.shown[Source("ram", number)] = None
            if word:
                ports = {"": 1, "_address": address, "_data": word.raw}
                self._driven |= {(action, number, x): level for x, level in ports.items()}
        self._on_wires = None

    def _address(self, number: int, way: str, phase: int) -> int | None:
        """Where a port points now; or None, if the port serves a frame that is empty."""
        control, ram = self.schedule.control, self.schedule.storage.rams[number]
        address = int(control.line(("address", number, way)).values[phase])
        if ("stage", number, way) not in control.line_of:
            return address
        stage = int(control.line(("stage", number, way)).values[phase])
        sample = self.full.get(stage_of(self.cycle, self.period) - stage)
        if sample is None:
            return None
        ring = 1 << ram.ring_bits  # its head goes back by one place with each sample
        return address - address % ring + (address - sample) % ring
