"""What a simulation returns."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from rlsflow.graphs.display import Shown
from rlsflow.scheduler.run.arrays import Array


class Fault(NamedTuple):
    """The first sample at which a run went wrong. `run` is None outside a batch."""

    what: str
    path: str
    sample: int
    run: int | None

    def __str__(self) -> str:
        run = "" if self.run is None else f" of run {self.run}"
        return f"{self.path} {self.what} at sample {self.sample}{run}"


@dataclass(eq=False, repr=False)
class Result(Mapping[str, Array], Shown):
    """An array for each output, by name. Counts are by path, over all runs since the last reset."""

    outputs: dict[str, Array]
    overflows: dict[str, int] = field(default_factory=dict)
    divisions_by_zero: dict[str, int] = field(default_factory=dict)
    ranges: dict[str, tuple[float, float]] = field(default_factory=dict)
    """The least and greatest real or imaginary part of each signal, if they were recorded."""
    faults: list[Fault] = field(default_factory=list)
    batch: bool = False

    def __getitem__(self, name: str) -> Array:
        if name not in self.outputs:
            raise KeyError(f"no output {name!r}; there are {', '.join(self.outputs)}")
        return self.outputs[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.outputs)

    def __len__(self) -> int:
        return len(self.outputs)

    def __repr__(self) -> str:
        notes = [f"{name}: {x.dtype}{list(x.shape)}" for name, x in self.items()]
        if self.overflows:
            notes.append(f"{sum(self.overflows.values())} overflows")
        if self.divisions_by_zero:
            notes.append(f"{sum(self.divisions_by_zero.values())} divisions by zero")
        return f"<{type(self).__name__} {'; '.join([*notes, *map(str, self.faults[:1])])}>"
