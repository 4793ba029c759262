"""Chooses a design where the user gives a device and leaves the units open.

Register designs are the fastest, and compact ones the smallest.
"""

from __future__ import annotations

import math
from dataclasses import replace

from rlsflow.graphs.netlist import Netlist
from rlsflow.graphs.notices import say
from rlsflow.hwmodels.hardware import Hardware
from rlsflow.scheduler.estimate.bottleneck import (
    is_set_by_loop,
)
from rlsflow.scheduler.estimate.foldings import (
    CompactFoldings,
    Folding,
    Sizer,
    fits_easily,
    foldings,
)

_STEPS = (2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64)  # the steps a register that are tried
_LITTLE_STATE = 0.2  # of the device; with no more state, a register design is likely to fit
_PATIENCE = 2  # numbers of steps in a row that gain no speed, after which no more are tried


def chosen(found: list[Folding], hardware: Hardware) -> Folding | None:
    """The smallest design that reaches the rate; or, with no rate, the fastest that fits."""
    return _smallest(found, hardware) if hardware.rate else fastest(found)


def fastest(found: list[Folding]) -> Folding | None:
    return max(_fitting(found), key=lambda x: x[1].samples_per_second, default=None)


def candidates(
    netlist: Netlist, hardware: Hardware, size_of: Sizer, slowest: float | None = None
) -> list[Folding]:
    """The designs that could win. For a rate that a loop keeps from, longer stages are among them.

    Those lower the clock, but a loop then spends less of its time in registers. They are not tried
    at a clock of the user's, which they might not meet. With a `slowest` period, only register
    designs of about that period or less are built.
    """
    if slowest or hardware.memory == "registers":
        found = list(foldings(netlist, hardware, _tell, slowest, size_of))
    else:
        found = _with_compact(netlist, hardware, size_of)
    is_free = hardware.rate and hardware.steps_per_register == 1 and not hardware.clock
    futile = 0
    for steps in _STEPS if is_free else ():
        best = fastest(found)
        if chosen(found, hardware) or futile == _PATIENCE or not best:
            break
        if best[0].cycles_per_sample == 1 or not is_set_by_loop(best[0]):
            break
        longer = replace(hardware, steps_per_register=steps)
        if best[0].problem.hardware.memory == "ram":
            found += _with_compact(netlist, longer, size_of)
        else:
            found += foldings(netlist, longer, _tell, slowest or best[0].cycles_per_sample, size_of)
        futile = futile + 1 if fastest(found) is best else 0
    return found


def _tell(what: str) -> None:
    say(f"trying {what}")


def _fitting(found: list[Folding]) -> list[Folding]:
    return [x for x in found if fits_easily(x[1])] or [x for x in found if x[1].area <= 1]


def _smallest(found: list[Folding], hardware: Hardware) -> Folding | None:
    """The smallest that fits and reaches the rate, if there is a rate and any does."""
    enough = (
        x for x in _fitting(found) if hardware.rate and x[1].samples_per_second >= hardware.rate
    )
    in_registers = hardware.memory == "registers"
    return min(
        enough, key=lambda x: x[1].area if in_registers else x[1].weighted_utilisation, default=None
    )


def _with_compact(netlist: Netlist, hardware: Hardware, size_of: Sizer) -> list[Folding]:
    """The compact designs that could win, and any such in registers that `memory` allows."""
    compact = CompactFoldings(netlist, hardware, _tell, size_of)
    if hardware.rate:
        compact.search(hardware.rate, until_enough=True)
    best, least = _smallest(compact.built, hardware), compact.least_in_registers
    could_win = best is None or sum(least.values()) < best[1].shares["lut"] + best[1].shares["ff"]
    tries_registers = hardware.memory == "auto" and could_win and max(least.values()) <= 1
    registers: list[Folding] = []
    # With no design that will do, the fastest is wanted. Each family's best rules out the other's
    # slower ones, so the family that is likely to win goes first.
    is_small = max(least.values()) <= _LITTLE_STATE
    if best is None and not (tries_registers and is_small):
        compact.search(0, until_enough=False)
    if tries_registers and hardware.rate and best is None and is_small:  # few are fast enough
        quick = list(foldings(netlist, hardware, _tell, compact.top_clock / hardware.rate, size_of))
        if _smallest(quick, hardware):
            return quick
    if tries_registers:
        needed = min(_top_speed(compact.built), hardware.rate or math.inf)
        slowest = compact.top_clock / needed if needed else math.inf
        registers = list(foldings(netlist, hardware, _tell, slowest, size_of))
        is_settled = _smallest(registers + compact.built, hardware) or _is_tight(registers)
        if is_small and not is_settled:
            compact.search(_top_speed(registers), until_enough=False)
    return registers + compact.built


def _top_speed(found: list[Folding]) -> float:
    return max((x.samples_per_second for _, x in found if fits_easily(x)), default=0)


def _is_tight(in_registers: list[Folding]) -> bool:
    """Whether one that fits is within a cycle of the first, which is fully parallel."""
    most = in_registers[0][0].cycles_per_sample + 1
    return any(x.cycles_per_sample <= most and fits_easily(size) for x, size in in_registers)
