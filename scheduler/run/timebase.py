"""Chunks of signals at several rates: how long a chunk lasts, and each port's share of it."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from rlsflow.graphs.errors import DataError, plural
from rlsflow.graphs.graph import Graph
from rlsflow.graphs.rates import rate_in_words, rates_of, samples_in
from rlsflow.graphs.types import Array
from rlsflow.hwmodels.lowering.program import Program


class Timebase(NamedTuple):
    """The stride of each port by name, and that of the fastest `port`. One rate has no strides."""

    strides: Mapping[str, int]
    port: int = 1

    def stop(self, start: int, lengths: Mapping[str, int], samples: int | None, unit: int) -> int:
        """The tick at which a chunk ends, which begins at `start` and has signals so long.

        It has so many `samples` of the stride `unit`; or else lasts as its fastest signal does.
        """
        cause = f"{plural(samples or 0, 'sample')} at rate {rate_in_words(unit, self.port)}"
        if samples is None and not lengths:
            raise DataError("there are no signals, so say how many samples to run (--samples)")
        if samples is None:
            fastest = min(lengths, key=self.strides.__getitem__)
            samples, unit = lengths[fastest], self.strides[fastest]
            cause = f"the {plural(samples, 'sample')} of {fastest!r}"
        stop = start + -start % unit + samples * unit if samples else start
        for name, length in lengths.items():
            if length != (due := samples_in(start, stop, self.strides[name])):
                raise DataError(
                    f"input {name!r} has rate {self.rate(name)}, so with {cause} "
                    f"it needs {due:,}{' now' if start else ''}, not {length:,}"
                )
        return stop

    def completed(
        self,
        arrays: dict[str, Array],
        idle: Mapping[str, Any],
        lead: tuple[int, ...],
        start: int = 0,
        samples: int | None = None,
        unit: int = 0,
    ) -> tuple[dict[str, Array], int]:
        """The signals, with each control that they leave out at its `idle` value; and their `stop`.

        `lead` is empty, or has the runs of a batch where no signal shows them.
        """
        axis = len(lead)
        for name in (x for x, array in arrays.items() if array.ndim <= axis):
            raise DataError(f"input {name!r} has no axis of samples")
        lengths = {name: x.shape[axis] for name, x in arrays.items() if name in self.strides}
        if len(lengths) < len(arrays):  # the check of the ports will name the stranger
            return arrays, start
        stop = self.stop(start, lengths, samples, unit or self.port)
        lead = next((x.shape[:axis] for x in arrays.values()), lead)
        more = {
            name: np.full((*lead, samples_in(start, stop, self.strides[name]), *np.shape(x)), x)
            for name, x in idle.items()
            if name not in arrays
        }
        return arrays | more, stop

    def rate(self, name: str) -> str:
        """A port's rate, in words."""
        return rate_in_words(self.strides.get(name, self.port), self.port)

    def rows(self, name: str, samples: int) -> int:
        """The samples of a port in the time of so many of the fastest port, from sample 0 on."""
        return samples_in(0, samples * self.port, self.strides.get(name, self.port))

    def part(
        self, arrays: Mapping[str, Array], start: int, end: int, axis: int
    ) -> dict[str, Array]:
        """The signals in the time of samples `start` up to `end` of the fastest port."""
        return {
            name: x[(*[slice(None)] * axis, slice(self.rows(name, start), self.rows(name, end)))]
            if x.ndim > axis
            else x
            for name, x in arrays.items()
        }

    def length(self, lengths: Mapping[str, int]) -> int:
        """The samples of the fastest port in the time of signals that are so long."""
        name = min(lengths, key=lambda x: (self.strides.get(x, self.port), -lengths[x]))
        return samples_in(0, lengths[name] * self.strides.get(name, self.port), self.port)


def timebase_of(design: Graph | Program, paths: Collection[str] = ()) -> Timebase:
    """That of its ports; and for a graph, of any inner signals at these `paths`."""
    if isinstance(design, Program):
        values = design.inputs | design.outputs if design.strides else {}
        return Timebase({name: design.strides[x] for name, x in values.items()}, design.port_stride)
    strides, port, _ = rates_of(structure := design.structure(paths))
    names = [*design.inputs, *design.outputs, *(structure.named.keys() & paths)] if strides else []
    return Timebase({x: strides.get(structure.named[x], port) for x in names}, port)
