"""What limits a design, in plain words."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping

from rlsflow.graphs.identifiers import innermost
from rlsflow.hwmodels.lowering.counts import KIND_NAMES
from rlsflow.hwmodels.units.splitting import LOGIC
from rlsflow.scheduler.estimate.foldings import ROUTABLE
from rlsflow.scheduler.estimate.schedule import Footprint, Schedule
from rlsflow.scheduler.tasks.graph import DELAY
from rlsflow.scheduler.tasks.loops import Edge


def in_words(rate: float) -> str:
    scale, word = (1e6, "million") if rate >= 1e6 else (1e3, "thousand")
    return f"{rate / scale:.3g} {word}"


def per_second(rate: float) -> str:
    return f"{in_words(rate)} samples a second"


def in_mhz(schedule: Schedule, size: Footprint) -> str:
    """A user's clock is given as they gave it."""
    return f"{size.clock_mhz:{'g' if schedule.hardware.clock else '.0f'}} MHz"


def shares_in_words(size: Footprint) -> str:
    words = [f"{n:,} {x.upper()} ({size.shares[x]:.0%})" for x, n in size.resources.items()]
    if size.fullness > max(size.shares["lut"], size.shares["ff"], ROUTABLE):
        words.append(f"and so {size.fullness:.0%} of the logic cells")
    return ", ".join(words)


def bottleneck(schedule: Schedule) -> str:
    """What sets the cycles a sample, in plain words."""
    if schedule.cycles_per_sample == 1:
        return "none: a sample enters on every cycle"
    tasks = schedule.problem.graph.tasks
    causes, loads = [], schedule.problem.unit_bounds
    logic = [x for x in schedule.problem.pools if x.kind == LOGIC]
    bound = max([math.ceil(schedule.loop.ratio), *loads.values()])
    for kind, cycles in loads.items():
        if cycles == bound:
            count = sum(task.kind == kind for task in tasks)
            units = sum(unit[0] == kind for unit in schedule.tasks_by_unit)
            what = f"{kind} units ({KIND_NAMES[kind]})" if kind in KIND_NAMES else "iterative units"
            if kind == LOGIC and logic:
                _, members, units = max(
                    logic,
                    key=lambda x: (
                        len(x.tasks) * schedule.problem.timings[x.tasks[0]].interval / x.units
                    ),
                )
                count, what = len(members), f"logic for {tasks[members[0]].name}"
            causes.append(f"the {what}: {count} operations on {units} take {cycles} cycles")
    if math.ceil(schedule.loop.ratio) == bound:
        causes.append(describe_loop(schedule))
    text = "; and ".join(causes)
    if extra := schedule.cycles_per_sample - bound:
        text += f"; waiting for results and for shared units adds {extra}"
    return text


def describe_loop(schedule: Schedule) -> str:
    tasks, edges = schedule.problem.graph.tasks, schedule.loop.edges
    states = list(
        dict.fromkeys(tasks[x.source].path for x in edges if tasks[x.source].kind == DELAY)
    )
    cycles, delays = sum(x.cycles for x in edges), sum(x.distance for x in edges)
    through = ", ".join(states[:3]) + (", ..." if len(states) > 3 else "")
    samples = f" for {delays} samples" if delays > 1 else ""
    return f"the loop through {through}: {cycles} cycles{samples}"


def is_set_by_loop(schedule: Schedule) -> bool:
    """Whether its slowest loop takes so much of the period that a shorter one is worth having."""
    return 2 * math.ceil(schedule.loop.ratio) + 1 >= schedule.cycles_per_sample


def block_with_speedups(schedule: Schedule, loop: Iterable[Edge]) -> str | None:
    """The path of the innermost block that holds all of a loop and has speedups, if any does."""
    graph = schedule.problem.graph
    known = graph.program.speedups
    paths = {innermost(graph.tasks[x.source].block, known) for x in loop}
    return paths.pop() if len(paths) == 1 and paths <= known.keys() else None


def changes_in_words(path: str, changes: Mapping[str, object]) -> str:
    """Parameters of the block at `path`, as a user would write them."""

    def written(name: str, value: object) -> str:
        if isinstance(value, range):
            return f"a larger {name}"
        if isinstance(value, float) and 0.5 < value < 1 and not (k := math.log2(1 - value)) % 1:
            return f"{name}={value!r} (1 - 2^{k:.0f})"
        return f"{name}={value!r}"

    return " with ".join(written(*x) for x in changes.items()) + (f" in {path}" if path else "")


def suggestion(schedule: Schedule) -> str:
    """The end of a sentence on the bottleneck: what its block says would shorten the loop."""
    path = block_with_speedups(schedule, schedule.loop.edges)
    if path is None or not (schedule.problem.circuits and is_set_by_loop(schedule)):
        return ""
    changes = schedule.problem.graph.program.speedups[path][-1]
    if schedule.cycles_per_sample == 1 and any(isinstance(x, range) for x in changes.values()):
        return ""  # a range has no end, so it would always be suggested
    return f"; for a shorter loop, try {changes_in_words(path, changes)}"
