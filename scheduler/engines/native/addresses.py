"""Gives each buffer, and so each value, its address."""

from __future__ import annotations

from collections import defaultdict

from rlsflow.hwmodels.lowering.program import Program, Value
from rlsflow.scheduler.engines.native.memory import (
    CHUNK,
    LINE_BYTES,
    SLACK,
    Area,
    Border,
    rounded_up,
    storage,
)
from rlsflow.scheduler.engines.native.ordering import Group
from rlsflow.scheduler.engines.native.sharing import Sharing, stored

_STAGGERED = 1024  # bytes from which a buffer is kept off a power of two


class Addresses:
    """Where values lie in `bytes` of memory, and the means to add more."""

    def __init__(self, values: list[Value], border: Border) -> None:
        self.values, self.lanes, self.ports = values, border.lanes, border.ports
        self.starts = dict(border.ports)
        """The address of each value's first word."""
        self.strides: dict[int, int] = {}
        """For a vector, the bytes from one part to the next."""
        self.sliding: dict[int, int] = {}
        """The values in sliding areas, and the ticks from one slide of theirs to the next."""
        self.areas: list[Area] = []
        self.bytes = LINE_BYTES  # a vector's first chunk may start in front of it
        self.kept = 0
        """The states lie in this many bytes, from the start."""
        self._free: dict[int, list[int]] = defaultdict(list)

    def parts(self, value: int, element: int = 0) -> list[int]:
        """The address of each part of one element."""
        layout = self.values[value].layout
        step = storage(layout)[1] * self.lanes
        first, stride = self.starts[value] + element * step, self.strides.get(value, step)
        return [first + part * stride for part in range(len(layout))]

    def add(self, owner: int, first: int = 0, stop: int = 0) -> tuple[int, int]:
        """Make room for a value, and in a vector's buffer for the elements first..stop as well.

        Returns the size of that room, and its start.
        """
        type, _, layout, _ = self.values[owner]
        step, skipped, unit = storage(layout)[1] * self.lanes, 0, LINE_BYTES
        if length := type.length:
            front = rounded_up(length - first, CHUNK if self.lanes == 1 else 1)
            stride = rounded_up((front + max(stop - length, 0)) * step)
            if stride >= _STAGGERED:
                # Addresses that are equal in their low bits fight over one place in the cache.
                stride += (5 * LINE_BYTES - stride) % (8 * LINE_BYTES)
            self.strides[owner], skipped = stride, (front - length) * step
            size = stride * len(layout)
        elif (size := step * len(layout)) % LINE_BYTES:
            unit = size & -size
        if free := self._free[size]:
            start = free.pop()
        else:
            start = self.bytes + -self.bytes % unit
            self.bytes = start + size
        self.starts[owner] = start + skipped
        return size, start

    def place(self, program: Program, groups: list[Group], sharing: Sharing) -> None:
        """First come the states, then the constants. Other buffers take turns in the rest.

        That keeps the memory in the processor's cache.
        """
        values, last, homes, guests = self.values, sharing.last, sharing.homes, sharing.guests
        ending: dict[float, list[tuple[int, int]]] = defaultdict(list)

        def add(owner: int) -> tuple[int, int]:
            if owner not in guests:
                return self.add(owner)
            ends = [(homes[x][1], homes[x][1] + values[x].type.size) for x in guests[owner]]
            return self.add(owner, min(0, *(x[0] for x in ends)), max(x[1] for x in ends))

        for x in sharing.states:
            if x not in sharing.sliding:
                add(x)
        areas = {x: (storage(values[x].layout)[1], sharing.strides[x]) for x in sharing.sliding}
        for word, stride in sorted(set(areas.values())):
            start = rounded_up(self.bytes)
            self.bytes = start + SLACK * word * self.lanes
            for x in sorted(x for x, area in areas.items() if area == (word, stride)):
                add(x)
                self.sliding |= dict.fromkeys([x, *guests[x]], stride)
            self.areas.append(Area(word, start, self.bytes, stride))
        self.kept = self.bytes = rounded_up(self.bytes)
        for x in program.constants:
            add(x)
        time = freed = 0
        for kind, jobs in groups:
            for job in jobs:
                time += 2
                for x in stored(job, kind, last, time):
                    if x not in homes and x not in self.starts:
                        death = max(last.get(x, 0), time)
                        for guest in guests.get(x, ()):
                            death = max(death, last.get(guest, 0))
                        ending[death].append(add(x))
            while freed <= time + 1:
                for size, start in ending.pop(freed, ()):
                    self._free[size].append(start)
                freed += 1
        for x, (owner, first) in homes.items():
            self.starts[x] = self.starts[owner]
            if owner in self.strides:
                self.starts[x] += first * storage(values[x].layout)[1] * self.lanes
                if values[x].type.length:
                    self.strides[x] = self.strides[owner]
        self._free.clear()
