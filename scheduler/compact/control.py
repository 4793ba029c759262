"""The control of a compact design: what each line does in each cycle, as a stored program.

The program is a ROM with a row for each cycle of the period. A row does not hold addresses, only
the steps by which they move. So all cycles in the middle of a loop have the same few rows, and
those are stored once, with a count.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import NamedTuple

import numpy as np

from rlsflow.graphs.types import Array
from rlsflow.hwmodels.units.memories import Built, RomImage
from rlsflow.scheduler.compact.repeats import Repeat, repeats_in
from rlsflow.scheduler.compact.storage import Access, Feed, Sink, Storage
from rlsflow.scheduler.timing.alarms import alarm_cycles
from rlsflow.scheduler.timing.schedule import Schedule, stage_of

PULSE, NUMBER, CHOICE, ADDRESS = "pulse", "number", "choice", "address"
JUMP, TARGET, LAPS = "jump", "target", "laps"


class Line(NamedTuple):
    """A register that the program drives, with its value in each cycle of the period.

    A PULSE is one bit, which a reset clears. A NUMBER is any other value. A CHOICE picks an input
    of a multiplexer, and is decoded to one bit for each. An ADDRESS is a counter.
    """

    sort: str
    bits: int
    values: Array

    @property
    def is_constant(self) -> bool:
        return bool(self.values.min() == self.values.max()) and self.sort != PULSE

    @property
    def stored(self) -> Array:
        """What the program holds for each cycle: for an address, its step from the cycle before."""
        if self.sort == ADDRESS:
            return np.diff(self.values, prepend=self.values[-1]) & (1 << self.bits) - 1
        return self.values


class Control:
    """The lines of a design, and the program that drives them.

    Attributes:
        lines: The lines. Two that would always be equal are one.
        line_of: The number of the line for each purpose: "first" and "leaving", for the cycles in
            which a sample enters and leaves; ("go", unit); ("feed", sink); ("load", register);
            ("write", ram); ("address" or "stage", ram, "write" or "read"); and ("alarm", alarm)
            with ("stage", alarm, "alarm").
        choices: For each sink, the feeds that its line chooses among.
        fields: What a row holds: a value for each line, by number, and JUMP, TARGET and LAPS.
        image: The rows, with the fields end to end.
    """

    def __init__(self, schedule: Schedule, storage: Storage) -> None:
        self.period = period = schedule.cycles_per_sample
        self.lines: list[Line] = []
        self.line_of: dict[Hashable, int] = {}
        self.choices: dict[Sink, list[Feed]] = {}
        self._numbers: dict[Hashable, int] = {}
        self._pulse("first", [0])
        self._pulse("leaving", [schedule.latency_cycles])
        for unit, tasks in schedule.tasks_by_unit.items():
            if schedule.problem.timings[tasks[0]].interval > 1:
                self._pulse(("go", unit), [schedule.starts[x] for x in tasks])
        for sink, feeds in storage.feeds.items():
            codes: dict[Feed, int] = {}
            chosen = {x: codes.setdefault(feeds[x], len(codes)) for x in sorted(feeds)}
            self.choices[sink] = list(codes)
            self._held(("feed", sink), CHOICE, (len(codes) - 1).bit_length(), chosen)
        for number, register in enumerate(storage.registers):
            self._pulse(("load", number), list(register.loads.values()))
        for number, ram in enumerate(storage.rams):
            if ram.writes:
                self._pulse(("write", number), [x.cycle for x in ram.writes])
                self._port(number, "write", ram.writes, ram.address_bits, ram.outlives_frames)
            self._port(number, "read", ram.reads, ram.address_bits, ram.ring_bits > 0)
        for alarm, cycles in alarm_cycles(schedule).items():
            self._pulse(("alarm", alarm), cycles)
            self._stages(("stage", alarm, "alarm"), cycles)
        stored = {i: x.stored for i, x in enumerate(self.lines) if not x.is_constant}
        _, rows = np.unique(np.array([*stored.values()]).T, axis=0, return_inverse=True)
        self.repeats = repeats_in(rows.reshape(period)[:-1])  # the last row ends the program
        self.fields = _rolled_up(stored, self.repeats, period)
        self.bits = {
            name: self.lines[name].bits if isinstance(name, int) else int(x.max()).bit_length()
            for name, x in self.fields.items()
        }
        self.image = RomImage(
            [x >> bit & 1 for name, x in self.fields.items() for bit in range(self.bits[name])]
        )
        self.built: Built

    def line(self, purpose: Hashable) -> Line:
        return self.lines[self.line_of[purpose]]

    def _add(self, purpose: Hashable, line: Line) -> None:
        key = line.sort, line.bits, line.values.tobytes()
        self.line_of[purpose] = self._numbers.setdefault(key, len(self.lines))
        if self.line_of[purpose] == len(self.lines):
            self.lines.append(line)

    def _pulse(self, purpose: Hashable, cycles: list[int]) -> None:
        values = np.zeros(self.period, np.int64)
        values[np.array(cycles) % self.period] = 1
        self._add(purpose, Line(PULSE, 1, values))

    def _held(self, purpose: Hashable, sort: str, bits: int, given: Mapping[int, int]) -> None:
        """A line that has these values by phase, and in between stays as it was."""
        phases = sorted(given)
        latest = np.searchsorted(phases, np.arange(self.period), "right") - 1
        self._add(purpose, Line(sort, bits, np.array([given[x] for x in phases])[latest]))

    def _port(self, ram: int, way: str, accesses: list[Access], bits: int, staged: bool) -> None:
        period = self.period
        addresses = {x.cycle % period: x.address for x in accesses}
        self._held(("address", ram, way), ADDRESS, bits, addresses)
        if staged:
            self._stages(("stage", ram, way), [x.cycle for x in accesses])

    def _stages(self, purpose: Hashable, cycles: list[int]) -> None:
        """A line that says which of the frames under way is in one of these cycles."""
        stages = {x % self.period: stage_of(x, self.period) for x in cycles}
        self._held(purpose, NUMBER, max(stages.values()).bit_length(), stages)


def _rolled_up(
    stored: Mapping[int, Array], repeats: list[Repeat], period: int
) -> dict[int | str, Array]:
    """The fields of each row, with only the first lap of each repeat.

    A row is read a cycle before it is used. So the last row of a loop but one says that the row
    after it is to JUMP back to TARGET, for so many further LAPS.
    """
    is_kept = np.ones(period, bool)
    for start, length, times in repeats:
        is_kept[start + length : start + length * times] = False
    fields: dict[int | str, Array] = {name: values[is_kept] for name, values in stored.items()}
    if repeats:
        rows = np.cumsum(is_kept) - 1
        jumps = np.zeros((3, rows[-1] + 1), np.int64)
        for start, length, times in repeats:
            jumps[:, rows[start + length - 2]] = 1, rows[start], times - 1
        fields |= dict(zip((JUMP, TARGET, LAPS), jumps, strict=True))
    return fields
