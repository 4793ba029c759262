"""Finds the states whose own, finer format is wasted, as all that reaches them is already rounded.

A state's format reaches back to the one operation that drives it, as a rule a sum. If the terms of
that sum have 10 fraction bits, so has the state for ever, however many its format allows.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from rlsflow.graphs import primitives as p
from rlsflow.graphs.identifiers import innermost
from rlsflow.graphs.netlist import Netlist, NetlistState
from rlsflow.graphs.plumbing import REARRANGEMENTS, Constant, RateChange
from rlsflow.hwmodels.lowering.assigning import format_path
from rlsflow.hwmodels.lowering.losses import entries
from rlsflow.hwmodels.numbers.formats import MAX_WORD, Fixed, Format, Formats

_NO_BITS = -(1 << 20)  # the fraction bits that 0 needs
_ADD_NO_BITS = (
    *(p.Add, p.Subtract, p.Negate, p.Total, p.Select, p.Checked, RateChange, *REARRANGEMENTS),
    *(p.Conjugate, p.RealPart, p.ImaginaryPart, p.MakeComplex, p.Widen),
)
_KEEP_FORMAT = (
    *(p.Checked, p.Multiplex, p.RealPart, p.ImaginaryPart, p.Widen),
    *(Constant, RateChange, *REARRANGEMENTS),
)
_SET_BITS = (p.Quantise, p.Count, p.Floor)  # no format makes these finer


def wasted_fractions(
    netlist: Netlist, formats: Formats, format_of: Callable[[int], Format]
) -> Iterator[str]:
    """A warning for each such state, with the entries of `Formats` that would fill its bits."""
    states = [x for x in netlist.states if x.path in formats.by_path]
    if not states:
        return
    feeds = _Feeds(netlist, format_of)
    for state in states:
        fraction, around = format_of(state.value).slot.fraction, state.block
        while around and formats.at(around).slot.fraction >= fraction:
            around = around.rpartition("/")[0]
        without = formats.at(around).slot.fraction  # what it would have, if none were made finer
        if not netlist.types[state.value].is_number or without >= fraction:
            continue
        if _NO_BITS < (used := feeds.fraction_used(state)) <= without:
            wider = {}
            for value in feeds.roundings(state, fraction):
                block, path = feeds.block_of(value), format_path(netlist, value)
                given = innermost(path, formats.by_path)
                path = given if len(given) > len(block) else block or path
                format = formats.at(path)
                assert isinstance(format, Fixed)
                word = min(format.integer + fraction, MAX_WORD)
                wider[path] = replace(format, word=max(word, format.word))
            yield (
                f"the format for {state.path!r} has {fraction} fraction bits, but the extra ones "
                f"have no effect: all that is added to it is already rounded to {used}"
                + (f"; to use them, add {entries(wider)} to the Formats" if wider else "")
            )


class _Feeds:
    """What each value reads: an operation its operands that are numbers, and a state its source."""

    def __init__(self, netlist: Netlist, format_of: Callable[[int], Format]) -> None:
        self.types, self.format_of = netlist.types, format_of
        self.makers = {x: op for op in netlist.operations for x in op.results}
        self.states = {x.value: x for x in netlist.states}

    def block_of(self, value: int) -> str:
        return (self.makers.get(value) or self.states[value]).block

    def _primitive(self, value: int) -> p.Primitive | None:
        return self.makers[value].primitive if value in self.makers else None

    def _reads(self, value: int) -> list[int]:
        reads = self.makers[value].operands if value in self.makers else [self.states[value].source]
        return [x for x in reads if self.types[x].is_number]

    def fraction_used(self, state: NetlistState) -> int:
        """The most fraction bits of any term that reaches the state through sums and delays."""
        used, pending = _NO_BITS, [(state.source, self.format_of(state.value).slot.fraction)]
        seen = {state.value: pending[0][1]}
        while pending:
            value, bits = pending.pop()
            if seen.get(value, _NO_BITS) >= (
                bits := min(bits, self.format_of(value).slot.fraction)
            ):
                continue
            seen[value], primitive = bits, self._primitive(value)
            if primitive is None or isinstance(primitive, _ADD_NO_BITS):
                pending += [(x, bits) for x in self._reads(value)]
            elif not isinstance(primitive, Constant) or np.any(primitive.value):
                used = max(used, self._bits_of(primitive, bits))
        return used

    @staticmethod
    def _bits_of(primitive: p.Primitive, most: int) -> int:
        """A constant such as 0.5 needs fewer bits than its format has."""
        if not isinstance(primitive, Constant):
            return most
        parts = np.array([np.real(primitive.value), np.imag(primitive.value)], float)
        return next((n for n in range(most) if not np.any(parts * 2.0**n % 1)), most)

    def roundings(self, state: NetlistState, fraction: int) -> Iterator[int]:
        """The values with under `fraction` bits that make up the state's next value.

        They are the terms of its sum; and the factors of those that are products in one block,
        since in gain · (step · error) it is the inner product that rounds to 0 first.
        """
        seen, pending = {state.value}, [(state.source, False)]
        while pending:
            value, is_factor = pending.pop()
            primitive = self._primitive(value)
            if value in seen or isinstance(primitive, _SET_BITS):
                continue
            seen.add(value)
            is_coarse = self.format_of(value).slot.fraction < fraction
            if is_coarse and not isinstance(primitive, _KEEP_FORMAT):
                yield value
            is_product = isinstance(primitive, p.Multiply | p.Divide | p.Shift)
            if is_factor or is_product:
                pending += [
                    (x, True)
                    for x in self._reads(value)
                    if isinstance(self._primitive(x), p.Multiply | p.Shift | p.Select)
                    and self.block_of(x) == self.block_of(value)
                ]
            elif primitive is None or isinstance(primitive, _ADD_NO_BITS):
                pending += [(x, False) for x in self._reads(value)]
