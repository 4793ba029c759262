"""What the simulator asks of an engine."""

from __future__ import annotations

import threading
from collections.abc import Callable, Mapping, Sequence
from contextvars import ContextVar
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from rlsflow.graphs.rates import samples_in
from rlsflow.hwmodels.lowering.program import Program

Raws = NDArray[np.float64]
"""Raw words, by run, sample, element and part. Integers are held exactly as floats."""


STOP: ContextVar[threading.Event | None] = ContextVar("stop", default=None)
"""Ctrl-C reaches only the main thread. Another thread stops its run once this is set."""


class Event(NamedTuple):
    """How often a flag of the step at `path` was raised in a run's chunk, and where first."""

    name: str
    path: str
    run: int
    times: int
    first: int


class Engine(Protocol):
    """Runs a program on a fixed number of independent runs, and keeps their state."""

    was_eventful: bool
    """False only if the last `run` raised no flag, and all its outputs are finite."""

    def run(self, inputs: Mapping[str, Raws], samples: int) -> dict[str, Raws]:
        """Take `samples` of each input, by name, and give as many of each output.

        With several rates `samples` counts ticks, as do the events. Each port has the samples that
        fall in those, from the program's `phase` on.
        """

    def read(self, state: int) -> NDArray[Any]:
        """What the state with this value's number holds now, by run, element and part.

        Integers come as int64, since a CORDIC rotation may have more bits than a float holds.
        """

    def reader(self, states: Sequence[int]) -> Callable[[], NDArray[Any]]:
        """A quick way to read many floating-point states again and again: by run, end to end."""

    def write(self, state: int, raws: NDArray[Any]) -> None:
        """The inverse of `read`. The words must lie within their spans."""

    def events(self) -> list[Event]:
        """The flags that the last `run` raised. Ask once after each, unless it is undone."""

    def snapshot(self) -> Any:
        """A copy of all that `run` changes, for `restore`."""

    def restore(self, snapshot: Any) -> None: ...


def phase_of(engine: Engine, program: Program) -> int:
    """The number of the next tick, within the period of the rates."""
    return 0 if program.phase is None else int(engine.read(program.phase).flat[0])


def between(
    program: Program, ports: Mapping[str, Raws], phase: int, start: int, stop: int
) -> dict[str, Raws]:
    """The samples in ticks `start` up to `stop` of a chunk that began at this `phase`."""
    if not program.strides:
        return {name: x[:, start:stop] for name, x in ports.items()}
    values = program.inputs | program.outputs
    return {
        name: x[:, slice(*(samples_in(phase, phase + t, stride) for t in (start, stop)))]
        for name, x in ports.items()
        for stride in [program.strides[values[name]]]
    }
