"""What a diagram adds from a number format or a schedule: formats, registers, the critical loop."""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from functools import cached_property

from rlsflow.graphs.netlist import Netlist
from rlsflow.graphs.nodes import Node
from rlsflow.graphs.plumbing import Rearrangement
from rlsflow.graphs.rates import rate_in_words
from rlsflow.graphs.structure import Instance
from rlsflow.hwmodels.numbers.formats import Fixed, Formats
from rlsflow.scheduler.estimate.schedule import Schedule, binding_of
from rlsflow.views.links import Cable
from rlsflow.views.outline import Survey
from rlsflow.views.schematic.parts import Text
from rlsflow.views.symbols import RATE_COLOURS


def rate_labels(strides: Iterable[int], port: int) -> dict[int, Text]:
    """Each rate by its stride: in words, and in its colour. The fastest is first."""
    pairs = zip(sorted(set(strides)), itertools.cycle(RATE_COLOURS))
    return {x: Text(f"rate {rate_in_words(x, port)}", colour=colour) for x, colour in pairs}


class Overlay:
    def __init__(self, survey: Survey, formats: Formats) -> None:
        self.survey, self.formats = survey, formats
        self._labels: dict[str, str] = {}
        self._registers: dict[tuple[str, str], int] = {}
        self._loop: set[tuple[str, str]] = set()
        self.critical_blocks: set[str] = set()

    def add_schedule(self, netlist: Netlist, schedule: Schedule) -> None:
        """Tasks are known by the label of the operation that they came from."""
        self._labels = {x.path: netlist.labels[x.results[0]] for x in netlist.operations}
        for part in schedule.parts:
            self._add_part(part)

    def _add_part(self, schedule: Schedule) -> None:
        problem, tasks = schedule.problem, schedule.problem.graph.tasks
        ports = {net: name for name, nets in problem.graph.inputs.items() for net in nets}
        outputs = [name for name, nets in problem.graph.outputs.items() for _ in nets]
        design, chains = binding_of(schedule), list[int]()
        for register in design.storage.registers:  # its place in a chain that holds only one net
            kind, before, _ = register.source
            is_own = register.initial is None and len(register.loads) == 1
            chains.append(is_own and 1 + (chains[before] if kind == "register" else 0))
        for sink, cycle, net, _, task in design.operands():
            kind, number, _ = design.storage.feeds[sink][cycle % design.cycles_per_sample].source
            if kind == "register" and net not in problem.graph.constants:
                reader = outputs[sink[1]] if task is None else tasks[task].path
                key = ports.get(net) or tasks[problem.makers[net][0]].path, reader
                self._registers[key] = max(self._registers.get(key, 0), chains[number])
        self._loop |= {(tasks[x.source].path, tasks[x.target].path) for x in schedule.loop.edges}
        for edge in schedule.loop.edges:
            parts = tasks[edge.source].block.split("/")
            self.critical_blocks |= {"/".join(parts[:n]) for n in range(1, len(parts) + 1)}

    def format_at(self, path: str) -> list[Text]:
        """A line with a block's format, if that is fixed point."""
        is_testbench = self.survey.is_testbench(self.survey.instances[path])
        if is_testbench or not isinstance(format := self.formats.at(path), Fixed):
            return []
        return [Text(f"Q{format.integer}.{format.fraction}", colour="#2e7d32")]

    @cached_property
    def rates(self) -> dict[int, Text]:
        """The label of each, if there are several."""
        strides, port, _ = self.survey.rates
        return rate_labels(strides.values(), port)

    def rate_of(self, part: Node | Instance) -> list[Text]:
        """A line with the rate of a node, or of a block that has only one of several."""
        own = self.survey.strides.get(part, ())
        return [self.rates[x] for x in own if len(own) == 1]

    def _names(self, nodes: Iterable[Node], upstream: bool) -> set[str]:
        """A gather is no task, so what it gathers stands for it."""
        names, pending, seen = set(), list(nodes), set()
        while pending:
            node = pending.pop()
            path = self.survey.structure.paths[node]
            names.add(self._labels.get(path, path))
            if upstream and isinstance(node.primitive, Rearrangement) and node not in seen:
                seen.add(node)
                pending += [x for x, _ in self.survey.wiring.reads.get(node, ())]
        return names

    def _pairs(self, cable: Cable) -> set[tuple[str, str]]:
        if not self._labels:
            return set()
        readers = self._names(cable.consumers, upstream=False)
        return {(a, b) for a in self._names(cable.producers, upstream=True) for b in readers}

    def registers(self, cable: Cable) -> int:
        """The most pipeline registers that a word on this cable passes through."""
        return max((self._registers.get(x, 0) for x in self._pairs(cable)), default=0)

    def is_critical(self, cable: Cable) -> bool:
        return not self._loop.isdisjoint(self._pairs(cable))
