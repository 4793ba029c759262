"""What a simulation returns."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, fields
from typing import NamedTuple

from rlsflow.graphs.display import Shown
from rlsflow.graphs.types import Array


class Fault(NamedTuple):
    """The first sample at which a run went wrong.

    Attributes:
        what: What is wrong, such as "is not finite".
        path: The signal that it is wrong with.
        sample: The sample's number, from 0, at that signal's own rate.
        run: The run's number in a batch, or else None.
    """

    what: str
    path: str
    sample: int
    run: int | None

    def __str__(self) -> str:
        run = "" if self.run is None else f" of run {self.run}"
        return f"{self.path} {self.what} at sample {self.sample}{run}"


@dataclass(eq=False, repr=False)
class Result(Mapping[str, Array], Shown):
    """The outputs of a run, as a mapping from name to array, and what went wrong on the way.

    Counts are over all runs and all chunks since the last reset.

    Attributes:
        outputs: The arrays by name, shaped as the signals: by run in a batch, sample and element.
        overflows: The number of overflows, by the path of the signal.
        divisions_by_zero: The number of divisions by zero, by the path of the signal.
        ranges: With `ranges=True`, each signal's least and greatest real or imaginary part, by
            path.
        faults: The first Fault of each run that has one.
        batch: Whether the arrays have a leading axis of runs.
    """

    outputs: dict[str, Array]
    overflows: dict[str, int] = field(default_factory=dict)
    divisions_by_zero: dict[str, int] = field(default_factory=dict)
    ranges: dict[str, tuple[float, float]] = field(default_factory=dict)
    faults: list[Fault] = field(default_factory=list)
    batch: bool = False

    def __getitem__(self, name: str) -> Array:
        try:
            return self.outputs[name]
        except KeyError:
            raise KeyError(f"no output {name!r}; there are {', '.join(self.outputs)}") from None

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


class _Empty:
    """Stands for a container of a Result that was made with only its outputs, until it is read.

    Making four empty containers would be a fifth of the time of `Simulator.step`.
    """

    def __init__(self, name: str, make: Callable[[], object]) -> None:
        self._name, self._make = name, make

    def __get__(self, result: Result | None, _owner: type) -> object:
        return self if result is None else vars(result).setdefault(self._name, self._make())


for _field in fields(Result):
    if callable(_field.default_factory):
        setattr(Result, _field.name, _Empty(_field.name, _field.default_factory))
