"""Schedule: when and on which unit each task runs, and the registers that this takes."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from rlsflow.graphs.display import Shown
from rlsflow.hwmodels.lowering.counts import KINDS, OPERATOR_KINDS, operators_in
from rlsflow.hwmodels.units.splitting import LOGIC
from rlsflow.scheduler.timing.bound import Loop
from rlsflow.scheduler.timing.problem import Problem

TOP_LEVEL = "(top level)"
Unit = tuple[str, int]
"""A kind, and a number within it."""


def stage_of(cycle: int, period: int) -> int:
    """Which valid bit a sample has reached in its `cycle`. They shift once a period."""
    return -(-cycle // period)


@dataclass(repr=False)
class Schedule(Shown):
    """When, and on which unit, each task of a design runs. `schedule` returns one.

    A task is one scalar operation, and a net is one word between tasks; both are known by number.
    Cycles count from the one in which a sample enters. `rlsflow inspect --level schedule` prints
    all tasks, and `gantt` plots them.

    Attributes:
        problem: The tasks, their timing and the hardware.
        cycles_per_sample: The period: a sample enters every so many cycles.
        latency_cycles: The cycles from a sample's entry to its outputs.
        starts: For each task, the cycle in which it starts.
        binding: For each task, its unit, as (kind, number).
        loop: The feedback loop with the most cycles for each delay; its `ratio` is the iteration
            bound.
        lower_bound: Cycles a sample that no schedule on these units can beat.
    """

    problem: Problem
    cycles_per_sample: int
    latency_cycles: int
    starts: list[int]
    binding: list[Unit]
    loop: Loop
    lower_bound: int

    @cached_property
    def _top_depth(self) -> int:
        """A graph that is one block is described by what is inside that."""
        return 1 + (len({x.block.split("/")[0] for x in self.problem.graph.tasks} - {""}) == 1)

    def top_block(self, task: int) -> str:
        """The block that reports charge a task to.

        Args:
            task: The task's number.

        Returns:
            The path of the outermost block around it; one further in, if the graph is a single
            block.
        """
        path = self.problem.graph.tasks[task].block
        return "/".join(path.split("/")[: self._top_depth]) or TOP_LEVEL

    def made(self, net: int) -> int:
        """When a net appears.

        Args:
            net: The net's number.

        Returns:
            The cycle, which is 0 for an input.
        """
        task, offset = self.problem.makers.get(net, (None, 0))
        return 0 if task is None else self.starts[task] + offset

    def stage(self, net: int, cycle: int) -> int:
        """Where a net is to be found when it is read.

        Behind each net is a chain of registers. They shift once a period, as the net appears.

        Args:
            net: The net's number.
            cycle: The cycle of the read.

        Returns:
            The place in that chain, from 1; or 0 for the net itself.
        """
        return -((self.made(net) - cycle) // self.cycles_per_sample) + self.problem.distance(net)

    def reads(self) -> Iterator[tuple[int, int, str]]:
        """Every read of a net.

        Returns:
            Triples of the net, the cycle, and the path of the task or the name of the output.
        """
        graph = self.problem.graph
        for task, timing, start in zip(graph.tasks, self.problem.timings, self.starts, strict=True):
            for net, at in zip(task.inputs, timing.inputs, strict=True):
                yield net, start + at, task.path
        for name, nets in graph.outputs.items():
            yield from ((net, self.latency_cycles, name) for net in nets)

    @cached_property
    def depths(self) -> dict[int, int]:
        """The number of registers behind each net that is read."""
        depths: dict[int, int] = {}
        for net, cycle, _ in self.reads():
            if net not in self.problem.graph.constants:
                least = depths.get(net, self.problem.distance(net))
                depths[net] = max(least, self.stage(net, cycle))
        return depths

    @property
    def registers(self) -> dict[str, int]:
        """Words held between units: "state" for the delays, and "pipeline" for those that wait."""
        state = sum(map(self.problem.distance, self.depths))
        return {"state": state, "pipeline": sum(self.depths.values()) - state}

    @property
    def memories(self) -> list[dict[str, Any]]:
        """The RAMs and ROMs of a compact design.

        Each has a "name"; is "in" "block RAM", "LUT RAM" or "logic"; takes so many "blocks"; has so
        many "words" of so many "bits"; and "holds" a list of paths, where * is any number.
        """
        return []

    @property
    def reset_cycles(self) -> int:
        """The cycles after a reset before a sample can enter, in which RAM is filled."""
        return 0

    @cached_property
    def tasks_by_unit(self) -> dict[Unit, list[int]]:
        """For each unit, the numbers of its tasks."""
        tasks: dict[Unit, list[int]] = {}
        for task, unit in enumerate(self.binding):
            tasks.setdefault(unit, []).append(task)
        return tasks

    @property
    def units(self) -> dict[str, int]:
        """Units in use, by kind. Outside G, R and C, each unshared A, M, D or Q counts as one."""
        counts = Counter(kind for kind, _ in self.tasks_by_unit)
        for task in (self.problem.graph.tasks[x[0]] for x in self.tasks_by_unit.values()):
            if task.kind == LOGIC:
                counts.update({k: operators_in(task.routine)[k] for k in OPERATOR_KINDS})
        return {kind: counts[kind] for kind in KINDS if counts[kind]}

    @property
    def utilisation(self) -> dict[str, float]:
        """The share of cycles in which a unit of each kind is taken up."""
        busy = self.problem.busy_cycles(dict.fromkeys(range(len(self.starts)), 1))
        return {kind: busy[kind] / (n * self.cycles_per_sample) for kind, n in self.units.items()}

    def __repr__(self) -> str:
        units = ", ".join(f"{count} {kind}" for kind, count in self.units.items())
        return (
            f"<Schedule of {self.problem.graph.program.name}: {self.cycles_per_sample} cycles a "
            f"sample, latency {self.latency_cycles}, on {units or 'no units'}>"
        )
