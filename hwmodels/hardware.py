"""Hardware: the arithmetic, the units and their timing that a schedule is made for."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from rlsflow.graphs.errors import ParameterError
from rlsflow.graphs.limits import whole
from rlsflow.hwmodels.counts import KINDS
from rlsflow.hwmodels.numbers import Format, Formats, as_formats
from rlsflow.hwmodels.rotators import Rotator
from rlsflow.hwmodels.settings import as_rotator

DEFAULT_LATENCY = {"G": 12, "R": 4}
_MAX_CYCLES = 100_000
_MAX_STREAMS = 1024


class Timing(NamedTuple):
    """When a unit takes each input and gives each output, in cycles after it starts.

    It can start again after `interval` cycles.
    """

    inputs: tuple[int, ...]
    outputs: tuple[int, ...]
    interval: int = 1


@dataclass(frozen=True, kw_only=True)
class Hardware:
    """Kinds of unit are G, R and C for rotations, and A, M, D and Q for the operators outside them.

    `units` limits the kinds that it names. `latency` gives the cycles of a kind, or of every
    operation in a block by its path; the rest are free. `interval` marks a kind as not pipelined.
    `streams` independent signals take turns in the one datapath.
    """

    latency: Mapping[str, int] | None = None
    interval: Mapping[str, int] = field(default_factory=dict)
    units: Mapping[str, int] = field(default_factory=dict)
    number: Format | Formats | None = None
    rotator: Rotator | str | None = None
    streams: int = 1

    def __post_init__(self) -> None:
        as_formats(self.number)
        as_rotator(self.rotator)
        whole(self.streams, "streams", most=_MAX_STREAMS)
        if self.latency is not None:
            object.__setattr__(self, "latency", _counts(self.latency, "latency", 0, by_path=True))
        object.__setattr__(self, "interval", _counts(self.interval, "interval", 1))
        object.__setattr__(self, "units", _counts(self.units, "units", 0))
        for kind, count in self.units.items():
            if count == 0:
                raise ParameterError(
                    f"with 0 units of {kind} none of its operations could run; "
                    "1 is the least, and a kind left out of units is unlimited"
                )

    @property
    def latencies(self) -> Mapping[str, int]:
        return DEFAULT_LATENCY if self.latency is None else self.latency


def _counts(given: object, what: str, least: int, by_path: bool = False) -> dict[str, int]:
    if not isinstance(given, Mapping):
        raise ParameterError(f"{what} is a dict such as {{'G': 2, 'R': 3}}, not {given!r}")
    for key in given:
        if key not in KINDS and not (by_path and isinstance(key, str)):
            raise ParameterError(f"{what}: {key!r} is no kind of unit; they are {', '.join(KINDS)}")
    return {key: whole(x, f"{what} of {key}", least, _MAX_CYCLES) for key, x in given.items()}
