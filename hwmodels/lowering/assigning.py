"""The format that each value is rounded to: its block's, its own, or what `rf.precision` asks."""

from __future__ import annotations

from rlsflow.graphs.netlist import Netlist
from rlsflow.hwmodels.lowering.losses import Losses
from rlsflow.hwmodels.numbers.formats import (
    Fixed,
    Float64,
    Format,
    Formats,
    asked_bits,
    with_precision,
)


def format_path(netlist: Netlist, value: int) -> str:
    """The path at which a value's format is looked up."""
    return netlist.format_paths.get(value, netlist.labels[value])


def format_of(
    netlist: Netlist,
    formats: Formats,
    value: int,
    path: str | None = None,
    losses: Losses | None = None,
) -> Format:
    """The format that a value is rounded to, if its operation rounds at all.

    A format that the user gives for the very `path` takes the place of `rf.precision`. `losses`
    learns of a precision that is cut short.
    """
    if value in netlist.testbench:
        return Float64
    path = format_path(netlist, value) if path is None else path
    block, precision = formats.at(path), netlist.precisions.get(value)
    if precision is None or path in formats.by_path:
        return block
    if losses is not None and isinstance(block, Fixed):
        losses.shortening(asked_bits(block, precision)[0], path)
    return with_precision(block, precision)
