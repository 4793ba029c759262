"""The errors for a design that does not fit its device or reach its rate, with what would help."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace

from rlsflow.graphs.errors import RlsflowError, ScheduleError
from rlsflow.graphs.netlist import Netlist
from rlsflow.graphs.nodes import join
from rlsflow.graphs.notices import quietly
from rlsflow.hwmodels.devices import Device, area, available_ram, devices
from rlsflow.hwmodels.hardware import Hardware
from rlsflow.hwmodels.numbers.formats import as_formats
from rlsflow.scheduler.estimate.bottleneck import (
    block_with_speedups,
    bottleneck,
    changes_in_words,
    in_mhz,
    is_set_by_loop,
    per_second,
    shares_in_words,
    suggestion,
)
from rlsflow.scheduler.estimate.choosing import candidates, chosen, fastest
from rlsflow.scheduler.estimate.foldings import (
    Folding,
    Sizer,
    described,
)
from rlsflow.scheduler.tasks.loops import critical_loop

_FASTER_CLOCK = 1.25  # the most that another design's clock is taken to be, over those found
Rebuild = Callable[[Mapping[str, object]], Netlist]
"""Gives the netlist with other parameters, each named as in "equaliser/forgetting"."""
_Changes = Mapping[str, Mapping[str, object]]  # by a block's path, new values of its parameters


def refusal(
    found: list[Folding], hardware: Hardware, netlist_with: Rebuild, size_of: Sizer
) -> ScheduleError:
    """The error, if none of the designs that were `found` will do."""
    if not (best := fastest(found)):
        return _too_large(min(found, key=lambda x: x[1].area))
    (schedule, size), rate = best, hardware.rate or 1
    slowest = _FASTER_CLOCK * max(x.clock_mhz for _, x in found) * 1e6 / rate

    def reaches(parameters: Mapping[str, object], other: Hardware = hardware) -> bool:
        with quietly(), suppress(RlsflowError):  # not every block can be traced again
            return bool(
                chosen(candidates(netlist_with(parameters), other, size_of, slowest), other)
            )
        return False

    period, clock = schedule.cycles_per_sample, in_mhz(schedule, size)
    whose = "your" if hardware.clock else "its estimated"
    steps = schedule.problem.hardware.steps_per_register
    raised = f" with {steps} steps a register" if steps != hardware.steps_per_register else ""
    cause = f"the design already takes one sample per clock{raised}, and {whose} clock is {clock}"
    if period > 1:
        cause = f"{period} cycles at {clock}{raised}, set by {bottleneck(schedule)}"
    may_help = hardware.memory != "ram" and is_set_by_loop(schedule)
    change = ", or ".join(_changes(best, hardware, reaches)) if may_help else ""
    return ScheduleError(
        f"{per_second(rate)} is out of reach on {hardware.target.name}. The most is "
        f"{per_second(size.samples_per_second)}: {cause}; "
        + (f"{change} would reach it" if change else _remedy(found, best, hardware))
    )


def _changes(best: Folding, hardware: Hardware, reaches: Callable[..., bool]) -> Iterator[str]:
    """In words, changes of options and then of blocks' parameters that are found to be enough."""
    (schedule, size), given = best, hardware.steps_per_register
    if hardware.iterative and reaches({}, replace(hardware, iterative=False)):
        yield "iterative=False"
    if hardware.constant_multipliers == "dsp" and reaches(
        {}, replace(hardware, constant_multipliers="logic")
    ):
        yield "constant_multipliers='logic'"
    if given > 1 and not hardware.clock and reaches({}, replace(hardware, steps_per_register=1)):
        yield "leaving steps_per_register to the search"

    # The blocks to change are those whose loops are too long; if none is, those with any loop.
    problem, speedups = schedule.problem, schedule.problem.graph.program.speedups
    loops = [critical_loop([x], problem.incoming) for x in problem.components if len(x) > 1]
    allowed = max(size.clock_mhz * 1e6 // (hardware.rate or 1), 1)
    owners = (
        block_with_speedups(schedule, x.edges)
        for x in [x for x in loops if x.ratio > allowed] or loops
    )
    paths = sorted({x for x in owners if x is not None})
    longest = sum(x.cycles for x in problem.loop.edges)
    for level in range(max((len(speedups[x]) for x in paths), default=0)):
        changes = {x: speedups[x][: level + 1][-1] for x in paths}

        def are_enough(place: int, changes: _Changes = changes) -> bool:
            picked = _picked(changes, place).items()
            return reaches({join(path, name): x for path, own in picked for name, x in own.items()})

        # Once a loop has twice as many delays as cycles, more cannot help.
        has_range = any(isinstance(x, range) for own in changes.values() for x in own.values())
        if are_enough(last := 2 * longest + 16 if has_range else 0):
            picked = _picked(changes, bisect_left(range(last), True, key=are_enough))
            yield " and ".join(changes_in_words(*x) for x in picked.items())
            return


def _picked(changes: _Changes, place: int) -> _Changes:
    """The same changes, with the value at this place of each range, or else its last."""
    return {
        path: {name: x[: place + 1][-1] if isinstance(x, range) else x for name, x in own.items()}
        for path, own in changes.items()
    }


def _remedy(found: list[Folding], best: Folding, hardware: Hardware) -> str:
    """What else might reach a rate that the `best` design does not."""
    faster = [x for x in found if x[1].samples_per_second > best[1].samples_per_second]
    faster.sort(key=lambda x: x[1].area)
    enough = [x for x in faster if x[1].samples_per_second >= (hardware.rate or 0)]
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
    if faster:
        shares = faster[0][1].shares
        return f"the next faster design runs out of {max(shares, key=shares.__getitem__).upper()}"
    if best[0].cycles_per_sample == 1:
        return "only a faster clock can go faster" + suggestion(best[0])
    if best[0].loop.ratio > 1 and is_set_by_loop(best[0]):
        return "only several streams in turn, or a shorter loop, can go faster" + suggestion(
            best[0]
        )
    return "only more units, on a larger device, can go faster"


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
