"""From a design and its hardware to a schedule.

Where the user gives a device and leaves the units open, they are chosen here. Register designs are
the fastest, and compact ones the smallest.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

from rlsflow.graphs.arguments import names_wrong_arguments
from rlsflow.graphs.elaborate import elaborate
from rlsflow.graphs.errors import ParameterError, ScheduleError
from rlsflow.graphs.graph import Design, as_graph, names
from rlsflow.graphs.netlist import Netlist
from rlsflow.graphs.notices import long_task, say, warn
from rlsflow.hwmodels.devices import Device, area, available_ram, devices
from rlsflow.hwmodels.hardware import Hardware
from rlsflow.hwmodels.numbers.formats import as_formats
from rlsflow.scheduler.compact.building import compact_design
from rlsflow.scheduler.compact.problem import compact_problem
from rlsflow.scheduler.estimate.bottleneck import bottleneck, per_second, shares_in_words
from rlsflow.scheduler.estimate.foldings import (
    CompactFoldings,
    Folding,
    Sizer,
    described,
    fits_easily,
    foldings,
)
from rlsflow.scheduler.estimate.schedule import Footprint, Schedule, as_schedule, footprint
from rlsflow.scheduler.modulo.building import register_design

_LITTLE_STATE = 0.2  # of the device; with no more state, a register design is likely to fit


@long_task("scheduling")
@names_wrong_arguments
def schedule(
    design: Design,
    hardware: Hardware | None = None,
    *,
    real: bool = False,
    outputs: Sequence[str] | None = None,
    controls: Sequence[str] = (),
) -> Schedule:
    """Schedule a design on given hardware, and verify the schedule.

    On given units it is the fastest that the search finds; `lower_bound` says how near the best.
    With a device and no units, they are chosen first: see `rate` in `Hardware`. A search that
    takes long says on stderr how it is going.

    Args:
        design: A graph or a block.
        hardware: The units and their timing; by default unlimited, with 12 cycles for G and 4 for
            R.
        real: Whether a bare block is for real data, not complex.
        outputs: The ports, or paths of inner signals, to build; by default the design's outputs.
        controls: The controls that a bare block is to have, such as "adapt" and "reset".

    Returns:
        The Schedule.

    Examples:
        >>> import rlsflow as rf
        >>> found = rf.schedule(rf.blocks.QrRls(4), rf.Hardware(units={"G": 1, "R": 1}))
        >>> found.cycles_per_sample, found.units["R"]
        (12, 1)
    """
    hardware = Hardware() if hardware is None else hardware
    if not isinstance(hardware, Hardware):
        raise ParameterError(f"expected a Hardware, not {hardware!r}")
    graph = as_graph(design, real=real, outputs=names(outputs), controls=controls)
    netlist = elaborate(graph, names(outputs), device=True, formatted=hardware.formatted)
    return schedule_netlist(netlist, hardware)


@long_task("scheduling")
def schedule_netlist(netlist: Netlist, hardware: Hardware, size_of: Sizer = footprint) -> Schedule:
    """The same for the netlist of a device. Where the units are open, `size_of` judges a choice."""
    if hardware.device is not None and hardware.units is None:
        scheduled = _chosen(netlist, hardware, size_of)
    elif hardware.memory == "ram":
        scheduled = as_schedule(compact_design(compact_problem(netlist, hardware)))
    else:
        scheduled = as_schedule(register_design(netlist, hardware))
    for message in scheduled.problem.graph.program.warnings:
        warn(message)
    return scheduled


def _chosen(netlist: Netlist, hardware: Hardware, size_of: Sizer) -> Schedule:
    """The smallest design that reaches the rate; or, with no rate, the fastest that fits."""
    found = _candidates(netlist, hardware, size_of)
    if not (fitting := _fitting(found)):
        raise _too_large(min(found, key=lambda x: x[1].area))
    schedule, size = max(fitting, key=lambda x: x[1].samples_per_second)
    if hardware.rate is None:
        return schedule
    if best := _smallest(found, hardware):
        return best[0]
    period, clock = schedule.cycles_per_sample, f"{size.clock_mhz:.0f} MHz"
    cause = f"the design already takes one sample per clock, and its estimated clock is {clock}"
    if period > 1:
        cause = f"{period} cycles at {clock}, set by {bottleneck(schedule)}"
    raise ScheduleError(
        f"{per_second(hardware.rate)} is out of reach on {hardware.target.name}. The most is "
        f"{per_second(size.samples_per_second)}: {cause}; "
        + _remedy(found, size, hardware, hardware.rate)
    )


def _remedy(found: list[Folding], best: Footprint, hardware: Hardware, rate: float) -> str:
    """What would reach a rate that the `best` design does not."""
    faster = [x for x in found if x[1].samples_per_second > best.samples_per_second]
    faster.sort(key=lambda x: x[1].area)
    enough = [x for x in faster if x[1].samples_per_second >= rate]
    if enough and enough[0][1].area <= 1:
        (schedule, size), *_ = enough
        settled = schedule.problem.hardware
        return (
            f"memory {settled.memory!r} on {described(settled.limits)} would reach it, but takes "
            f"{size.area:.0%} of the device, and may not route"
        )
    if enough:
        most = max(x.samples_per_second for _, x in enough)
        return f"a larger device would allow {per_second(most)}"
    if hardware.memory == "ram":
        return "memory 'auto' also tries designs in registers, which are faster"
    if any(x.problem.hardware.memory == "registers" for x, _ in found) or not faster:
        return "only several streams in turn, or a shorter loop, can go faster"
    shares = faster[0][1].shares
    return f"the next faster design runs out of {max(shares, key=shares.__getitem__).upper()}"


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


def _candidates(netlist: Netlist, hardware: Hardware, size_of: Sizer) -> list[Folding]:
    """Only the designs that could win are built."""

    def tell(what: str) -> None:
        say(f"trying {what}")

    if hardware.memory == "registers":
        return list(foldings(netlist, hardware, tell, size_of=size_of))
    compact = CompactFoldings(netlist, hardware, tell, size_of)
    if hardware.rate:
        compact.search(hardware.rate, until_enough=True)
    best, least = _smallest(compact.built, hardware), compact.least_in_registers
    could_win = best is None or sum(least.values()) < best[1].shares["lut"] + best[1].shares["ff"]
    tries_registers = hardware.memory == "auto" and could_win and max(least.values()) <= 1
    in_registers: list[Folding] = []
    # With no design that will do, the fastest is wanted. Each family's best rules out the other's
    # slower ones, so the family that is likely to win goes first.
    is_small = max(least.values()) <= _LITTLE_STATE
    if best is None and not (tries_registers and is_small):
        compact.search(0, until_enough=False)
    if tries_registers:
        needed = min(_top_speed(compact.built), hardware.rate or math.inf)
        slowest = compact.top_clock / needed if needed else math.inf
        in_registers = list(foldings(netlist, hardware, tell, slowest, size_of))
        is_settled = _smallest(in_registers + compact.built, hardware) or _is_tight(in_registers)
        if is_small and not is_settled:
            compact.search(_top_speed(in_registers), until_enough=False)
    return in_registers + compact.built


def _top_speed(found: list[Folding]) -> float:
    return max((x.samples_per_second for _, x in found if fits_easily(x)), default=0)


def _is_tight(in_registers: list[Folding]) -> bool:
    """Whether one that fits is within a cycle of the first, which is fully parallel."""
    most = in_registers[0][0].cycles_per_sample + 1
    return any(x.cycles_per_sample <= most and fits_easily(size) for x, size in in_registers)


def _block_bits(device: Device) -> int:
    return min((x.words * x.bits for x in available_ram(device).blocks), default=0)


def _too_large(smallest: Folding) -> ScheduleError:
    """The error for a design that does not fit at all, with what might help."""
    schedule, size = smallest
    hardware = schedule.problem.hardware
    # A count of block RAMs says nothing of a family whose blocks are smaller.
    least = _block_bits(hardware.target) * (size.resources["ram"] > 0)
    others = (x for x in devices().values() if _block_bits(x) >= least)
    larger = [x.name for x in others if area(x, size.resources) <= 1]
    remedies = ["fewer bits"]
    if not hardware.iterative and hardware.memory != "ram":
        remedies.append("iterative units")
    if size.shares["dsp"] > 1 and hardware.constant_multipliers == "dsp":
        remedies.append("constant multipliers in logic")
    if as_formats(hardware.number).by_path:
        remedies.insert(0, "one format (size --uniform), so that blocks can share units,")
    cause = ""
    if size.shares["ram"] > 1:
        largest = sorted(size.memories, key=lambda x: -x["blocks"])[:3]
        takers = ", ".join(f"{x['holds'][0]} ({x['blocks']})" for x in largest if x["blocks"])
        cause = f" Most RAM goes to {takers}."
        remedies.append("a lower order" + (", or fewer streams" if hardware.streams > 1 else ""))
    elif not hardware.target.ram and size.memories:
        cause = " The device has no block RAM; if it has, give their number as its ram."
    program = schedule.problem.graph.program
    if any(program.values[x].type.is_complex for x in program.inputs.values()):
        remedies.append("real data (--real), if yours is not complex")
    return ScheduleError(
        f"{program.name} does not fit {hardware.target.name}: its smallest "
        f"folding takes {shares_in_words(size)}, for {per_second(size.samples_per_second)}.{cause} "
        f"Try {' or '.join(remedies)}" + (f"; it would fit {', '.join(larger)}" if larger else "")
    )
