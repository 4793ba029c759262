"""For a design with several rates: each rate's units and load, and what holds the whole up."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

from rlsflow.graphs.errors import plural
from rlsflow.graphs.rates import rate_in_words
from rlsflow.scheduler.estimate.bottleneck import bottleneck, suggestion
from rlsflow.scheduler.estimate.schedule import MultirateSchedule, Schedule, busy_units
from rlsflow.scheduler.tasks.parts import ENTRY, RateLink

_MOST_NAMES = 3


def rate_of(schedule: MultirateSchedule, stride: int) -> str:
    return rate_in_words(stride, schedule.system.cut.program.port_stride)


def loads(schedule: MultirateSchedule) -> list[dict[str, Any]]:
    """The figures of each rate, as in `Estimate.rates`."""
    found, limiting, system = [], limiting_part(schedule), schedule.system
    for stride in sorted({*schedule.strides, *(x.stride for x in system.interface.inputs)}):
        own = [x for x, y in zip(schedule.parts, schedule.strides, strict=True) if y == stride]
        units, busy = busy_units((x, system.budget(stride)) for x in own)
        cycles = max((x.cycles_per_sample for x in own), default=0)
        found.append(
            {
                "rate": rate_of(schedule, stride),
                "cycles": cycles,
                "budget": system.budget(stride),
                "load": cycles / system.budget(stride),
                "units": units,
                "utilisation": busy,
                "memory": [x.hardware.memory for x in own],
                "limits": any(x is limiting for x in own),
            }
        )
    return found


def limiting_part(schedule: MultirateSchedule) -> Schedule | None:
    """The part that needs the most cycles a frame; or None, if a loop of parts needs as many.

    Parts are folded to fill the period, so of those that do, one with a long loop is the cause.
    """

    def need(part: Schedule, stride: int) -> tuple[int, bool, float]:
        frames = stride // schedule.system.window
        load = part.cycles_per_sample / frames
        return math.ceil(load), part.loop.ratio / frames > max(math.ceil(load) - 1, 1), load

    needs = list(map(need, schedule.parts, schedule.strides))
    is_loop = math.ceil(schedule.system.loop.ratio) >= max(max(needs)[0], 2)
    return None if is_loop else schedule.parts[needs.index(max(needs))]


def limit_in_words(schedule: MultirateSchedule) -> str:
    """What sets the cycles a sample."""
    system, part = schedule.system, limiting_part(schedule)
    if system.period == 1:
        return f"none: a sample of rate {rate_of(schedule, system.window)} enters on every cycle"
    if part:
        stride = next(y for x, y in zip(schedule.parts, schedule.strides, strict=True) if x is part)
        text = f"rate {rate_of(schedule, stride)}, at {plural(part.cycles_per_sample, 'cycle')}"
        return f"{text} a sample: {bottleneck(part)}{suggestion(part)}"
    edges = system.loop.edges
    rates = " and ".join(
        dict.fromkeys(rate_of(schedule, schedule.strides[x.source]) for x in edges)
    )
    cycles, frames = sum(x.cycles for x in edges), sum(x.distance for x in edges)
    return (
        f"the loop through rates {rates}: {cycles} cycles, with a delay of "
        f"{plural(frames, 'sample')} at rate {rate_of(schedule, system.window)}; a longer Delay "
        "just before one of its rate changes would raise the throughput"
    )


def waits_in_words(schedule: MultirateSchedule) -> Iterator[str]:
    """A sentence for each slow value that the fast side has to wait for."""
    worst: dict[tuple[int, int], tuple[int, RateLink]] = {}
    for link, cycles in sorted(schedule.system.waits.items(), key=lambda x: x[1]):
        # Where all inputs are slower, as in an interpolator, no fast sample is kept waiting.
        if link.source != ENTRY and schedule.system.interface.inputs[0].stride < link.strides[0]:
            worst[link.strides] = cycles, link
    for (slow, fast), (cycles, link) in worst.items():
        names = link.ports
        what = ", ".join(names[:_MOST_NAMES]) + (", ..." if len(names) > _MOST_NAMES else "")
        cause = "takes too long" if link.lead else "depends on the same sample's input"
        more = -(-cycles // schedule.system.budget(slow))
        yield (
            f"rate {rate_of(schedule, fast)} waits {plural(cycles, 'cycle')} for {what}, which "
            f"{cause}; Delay({more}) on it, at rate {rate_of(schedule, slow)}, would take them out "
            "of the latency"
        )
