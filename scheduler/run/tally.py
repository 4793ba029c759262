"""How far a simulator has come since its last reset, and what has gone wrong on the way."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from rlsflow.graphs.notices import warn
from rlsflow.graphs.types import Array
from rlsflow.hwmodels.numbers.words import DIVISION_BY_ZERO, OVERFLOW
from rlsflow.scheduler.engines.engine import Event
from rlsflow.scheduler.run.result import Fault, Result


class Tally(NamedTuple):
    """Counts by path, and each run's first fault. They never change, so a chunk can be undone."""

    overflows: dict[str, int]
    divisions_by_zero: dict[str, int]
    faults: dict[int, Fault]

    def with_events(self, events: Iterable[Event], time: int) -> tuple[Tally, list[Fault]]:
        """Count a chunk's overflows and divisions by zero. Its other events are faults."""
        counts = {OVERFLOW: {**self.overflows}, DIVISION_BY_ZERO: {**self.divisions_by_zero}}
        faults = []
        for name, path, run, times, first in events:
            if name in counts:
                counts[name][path] = counts[name].get(path, 0) + times
            else:
                faults.append(Fault(name, path, time + first, run))
        return Tally(counts[OVERFLOW], counts[DIVISION_BY_ZERO], self.faults), faults

    def with_faults(self, faults: Iterable[Fault], batch: bool) -> Tally:
        """Keep each run's first fault, and warn of it once."""
        kept, new = {**self.faults}, []
        for fault in sorted(faults, key=lambda fault: fault.sample):
            if (run := fault.run or 0) not in kept:
                kept[run] = fault if batch else fault._replace(run=None)
                new.append(kept[run])
        if new:
            warn(f"{new[0]}" + f"; {len(new) - 1} more runs failed" * (len(new) > 1))
        return self._replace(faults=kept)

    def result(self, outputs: dict[str, Array], batch: bool) -> Result:
        overflows, divisions, faults = self
        return Result(outputs, {**overflows}, {**divisions}, {}, [*faults.values()], batch)


CLEAN = Tally({}, {}, {})


@dataclass(slots=True)
class Progress:
    """The samples that a simulator has taken since its last reset, and their tally."""

    time: int = 0
    tally: Tally = CLEAN
