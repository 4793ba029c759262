"""`estimate`: how fast and how large a design is on given hardware, and what limits it."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

from rlsflow.graphs.elaborate import elaborate
from rlsflow.graphs.graph import Design, as_graph
from rlsflow.hwmodels.counts import KIND_NAMES, OPERATOR_KINDS, count_operations, count_operators
from rlsflow.hwmodels.hardware import Hardware
from rlsflow.scheduler.planning import schedule
from rlsflow.scheduler.simulator import names
from rlsflow.scheduler.timing.bound import unit_bounds
from rlsflow.scheduler.timing.schedule import Schedule
from rlsflow.scheduler.timing.tasks import DELAY


@dataclass(repr=False)
class Estimate:
    """The figures of one schedule. docs/hardware.md defines each."""

    name: str
    operations: dict[str, int]
    operations_as_drawn: dict[str, int]
    paper_cost: dict[str, int]
    paper_cost_as_drawn: dict[str, int]
    operators: dict[str, int]
    iteration_bound: float
    lower_bound: int
    cycles_per_sample: int
    latency_cycles: int
    streams: int
    units: dict[str, int]
    utilisation: dict[str, float]
    registers: dict[str, int]
    critical_loop: list[str]
    bottleneck: str
    schedule: Schedule = field(compare=False)

    def to_dict(self) -> dict[str, Any]:
        """The figures as JSON can hold them."""
        figures = {x.name: getattr(self, x.name) for x in fields(self) if x.name != "schedule"}
        return {name: value for name, value in figures.items() if value is not None}

    def rows(self) -> list[tuple[str, str]]:
        """The figures in words, as (what, value)."""
        units = (
            f"{n} {kind} ({self.utilisation[kind]:.0%} busy)" for kind, n in self.units.items()
        )
        bounds = f"lower bound {self.lower_bound}, iteration bound {self.iteration_bound:g}"
        turns = f", {self.streams} streams in turn" * (self.streams > 1)
        return [
            ("cycles a sample", f"{self.cycles_per_sample} ({bounds}){turns}"),
            ("latency", f"{self.latency_cycles} cycles"),
            ("bottleneck", self.bottleneck),
            ("units", ", ".join(units) or "none"),
            (
                "registers",
                "{state} words of state, {pipeline} of pipeline".format(**self.registers),
            ),
            ("operations, live", _listed(self.operations)),
            ("operations, as drawn", _listed(self.operations_as_drawn)),
            ("at the paper's prices", _listed(self.paper_cost)),
            ("as lowered", _listed(self.operators)),
        ]

    def __repr__(self) -> str:
        lines = (
            textwrap.fill(text, 100, initial_indent=f"  {what:<23}", subsequent_indent=" " * 25)
            for what, text in self.rows()
        )
        return "\n".join([self.name, *lines])


def _listed(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{count:,} {kind}" for kind, count in counts.items() if count) or "none"


def estimate(
    design: Design,
    hardware: Hardware | None = None,
    *,
    real: bool = False,
    outputs: Sequence[str] | None = None,
) -> Estimate:
    """Schedule `design` and report on it. A bare block is complex unless `real`."""
    wanted = names(outputs)
    graph = as_graph(design, real=real, outputs=wanted)
    plan = schedule(graph, hardware, outputs=wanted)
    live, cost = count_operations(elaborate(graph, wanted, checks=False))
    drawn, drawn_cost = count_operations(elaborate(graph, wanted, checks=False, as_drawn=True))
    ratio, tasks = plan.loop.ratio, plan.problem.graph.tasks
    operators = count_operators(plan.problem.graph.program.steps)
    return Estimate(
        name=graph.name,
        operations=live,
        operations_as_drawn=drawn,
        paper_cost=cost,
        paper_cost_as_drawn=drawn_cost,
        operators={kind: operators[kind] for kind in OPERATOR_KINDS},
        iteration_bound=int(ratio) if ratio.denominator == 1 else float(ratio),
        lower_bound=plan.lower_bound,
        cycles_per_sample=plan.cycles_per_sample,
        latency_cycles=plan.latency_cycles,
        streams=plan.problem.hardware.streams,
        units=plan.units,
        utilisation=plan.utilisation,
        registers=plan.registers,
        critical_loop=list(dict.fromkeys(tasks[x.source].path for x in plan.loop.edges)),
        bottleneck=bottleneck(plan),
        schedule=plan,
    )


def bottleneck(plan: Schedule) -> str:
    """What sets the cycles a sample, in plain words."""
    if plan.cycles_per_sample == 1:
        return "none: a sample enters on every cycle"
    tasks = plan.problem.graph.tasks
    causes = []
    for kind, cycles in unit_bounds(plan.problem).items():
        if cycles == plan.lower_bound:
            count = sum(task.kind == kind for task in tasks)
            units = sum(unit[0] == kind for unit in plan.tasks_by_unit)
            what = f"{kind} units ({KIND_NAMES[kind]})" if kind in KIND_NAMES else "iterative units"
            causes.append(f"the {what}: {count} operations on {units} take {cycles} cycles")
    if math.ceil(plan.loop.ratio) == plan.lower_bound:
        causes.append(describe_loop(plan))
    text = "; and ".join(causes)
    if extra := plan.cycles_per_sample - plan.lower_bound:
        text += f"; waiting for shared units inside loops adds {extra}"
    return text


def describe_loop(plan: Schedule) -> str:
    tasks, edges = plan.problem.graph.tasks, plan.loop.edges
    states = list(
        dict.fromkeys(tasks[x.source].path for x in edges if tasks[x.source].kind == DELAY)
    )
    cycles, delays = sum(x.cycles for x in edges), sum(x.distance for x in edges)
    through = ", ".join(states[:3]) + (", ..." if len(states) > 3 else "")
    return f"the loop through {through}: {cycles} cycles" + f" for {delays} samples" * (delays > 1)
