"""Choosing a design, when the user gives a device and leaves the units open.

There are two families to choose from: designs in registers (`folding.py`), which are the fastest,
and compact ones (`lanes.py`), which are the smallest. Only those that could win are built.
"""

from __future__ import annotations

import math
from collections.abc import Callable

from rlsflow.graphs.errors import ScheduleError
from rlsflow.graphs.netlist import Netlist
from rlsflow.hwmodels.devices import Device, devices, stock_of
from rlsflow.hwmodels.hardware import Hardware
from rlsflow.hwmodels.numbers.formats import as_formats
from rlsflow.scheduler.compact.building import finished
from rlsflow.scheduler.estimate.bottleneck import bottleneck, per_second, shares_in_words
from rlsflow.scheduler.estimate.folding import Folding, fits_easily, foldings
from rlsflow.scheduler.estimate.lanes import CompactFoldings
from rlsflow.scheduler.timing.schedule import Schedule


def chosen(netlist: Netlist, hardware: Hardware, say: Callable[[str], None]) -> Schedule:
    """The smallest design that reaches the rate; or, with no rate, the fastest that fits."""
    found = _candidates(netlist, hardware, say)
    if not (fitting := _fitting(found)):
        raise _too_large(min(found, key=lambda x: x[1].area))
    schedule, size = max(fitting, key=lambda x: x[1].samples_per_second)
    if hardware.rate is None:
        return schedule
    if best := _smallest(found, hardware):
        return best[0]
    unbounded = max(x[1].samples_per_second for x in found)
    remedy = "only several streams in turn, or a shorter loop, can go faster"
    if unbounded >= hardware.rate:
        remedy = f"a larger device would allow {per_second(unbounded)}"
    elif too_large := [
        x for _, x in found if x.area > 1 and x.samples_per_second > size.samples_per_second
    ]:
        shares = min(too_large, key=lambda x: x.area).shares
        remedy = f"the next faster design runs out of {max(shares, key=shares.__getitem__).upper()}"
    raise ScheduleError(
        f"{per_second(hardware.rate)} is out of reach on {hardware.target.name}. The most is "
        f"{per_second(size.samples_per_second)}: {schedule.cycles_per_sample} cycles at "
        f"{size.clock_mhz:.0f} MHz, set by {bottleneck(finished(schedule))}; {remedy}"
    )


def _fitting(found: list[Folding]) -> list[Folding]:
    return [x for x in found if fits_easily(x[1])] or [x for x in found if x[1].area <= 1]


def _smallest(found: list[Folding], hardware: Hardware) -> Folding | None:
    """The smallest that fits and reaches the rate, if there is a rate and any does."""
    enough = (
        x for x in _fitting(found) if hardware.rate and x[1].samples_per_second >= hardware.rate
    )
    in_registers = hardware.memory == "registers"
    return min(enough, key=lambda x: x[1].area if in_registers else x[1].bulk, default=None)


def _candidates(netlist: Netlist, hardware: Hardware, say: Callable[[str], None]) -> list[Folding]:
    if hardware.memory == "registers":
        return list(foldings(netlist, hardware, say))
    compact = CompactFoldings(netlist, hardware, say)
    if hardware.rate:
        compact.search(hardware.rate, until_enough=True)
    if not (best := _smallest(compact.built, hardware)):
        compact.search(0, until_enough=False)
    least = compact.least_in_registers
    could_win = best is None or sum(least.values()) < best[1].shares["lut"] + best[1].shares["ff"]
    if hardware.memory == "ram" or max(least.values()) > 1 or not could_win:
        return compact.built
    speeds = [x.samples_per_second for _, x in compact.built if fits_easily(x)]
    needed = min(max(speeds, default=0), hardware.rate or math.inf)
    longest = compact.top_clock / needed if needed else math.inf
    return [*foldings(netlist, hardware, say, longest), *compact.built]


def _block_bits(device: Device) -> int:
    return min((x.words * x.bits for x in stock_of(device).blocks), default=0)


def _too_large(smallest: Folding) -> ScheduleError:
    """The error for a design that does not fit at all, with what might help."""
    schedule, size = smallest
    hardware = schedule.problem.hardware
    # A count of block RAMs says nothing of a family whose blocks are smaller.
    least = _block_bits(hardware.target) * (size.resources["ram"] > 0)
    others = (x for x in devices().values() if _block_bits(x) >= least)
    larger = [x.name for x in others if max(x.shares(size.resources).values()) <= 1]
    remedies = ["fewer bits"] + ["iterative units"] * (
        not hardware.iterative and hardware.memory != "ram"
    )
    if size.shares["dsp"] > 1 and hardware.constant_multipliers == "dsp":
        remedies.append("constant multipliers in logic")
    if as_formats(hardware.number).by_path:
        remedies.insert(0, "one format (size --uniform), so that blocks can share units,")
    cause = ""
    if size.shares["ram"] > 1:
        largest = sorted((x for x in schedule.memories if x["blocks"]), key=lambda x: -x["blocks"])[
            :3
        ]
        cause = (
            " Most RAM goes to "
            + ", ".join(f"{x['holds'][0]} ({x['blocks']})" for x in largest)
            + "."
        )
        remedies.append("a lower order" + ", or fewer streams" * (hardware.streams > 1))
    elif not hardware.target.ram and schedule.memories:
        cause = " The device has no block RAM; if it has, give their number as its ram."
    program = schedule.problem.graph.program
    if any(program.values[x].type.is_complex for x in program.inputs.values()):
        remedies.append("real data (--real), if yours is not complex")
    return ScheduleError(
        f"{program.name} does not fit {hardware.target.name}: its smallest "
        f"folding takes {shares_in_words(size)}, for {per_second(size.samples_per_second)}.{cause} "
        f"Try {' or '.join(remedies)}" + (f"; it would fit {', '.join(larger)}" if larger else "")
    )
