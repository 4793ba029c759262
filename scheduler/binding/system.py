"""A design with several rates: a binding for each part, and the timetable of the links.

Time is cut into frames, one for each sample of the fastest rate. A frame enters when every input
that is due in it is there. From then on data drives the design: a part starts a sample once each of
its links has a message, and a link is a FIFO. Nothing pushes back. Instead each part has a latest
time, counted from its sample's frame, and those times say how deep each FIFO must be. Outputs leave
at their latest time, so the latency is constant.
"""

from __future__ import annotations

import copy
import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import networkx as nx

from rlsflow.graphs import rates
from rlsflow.hwmodels.hardware import Hardware
from rlsflow.hwmodels.lowering.program import Program
from rlsflow.scheduler.binding.binding import Binding
from rlsflow.scheduler.binding.controller import reset_cycles
from rlsflow.scheduler.tasks.loops import Edge, Loop, critical_loop
from rlsflow.scheduler.tasks.parts import ENTRY, CutProgram, RateLink, Sent

_MOST_IN_LUT_RAM = 16


class PortGroup(NamedTuple):
    """The ports of one rate and direction, which share a handshake. Outputs have a `latency`."""

    stride: int
    ports: list[str]
    latency: int = 0


class Interface(NamedTuple):
    """A design as it is seen from outside.

    Attributes:
        period: The cycles of a frame.
        window: The ticks of a frame.
        inputs: The groups of inputs, the fastest first. There is one even if it has no ports.
        outputs: The same for the outputs.
    """

    program: Program
    hardware: Hardware
    period: int
    window: int
    inputs: list[PortGroup]
    outputs: list[PortGroup]
    reset_cycles: int

    def frame_of(self, sample: int, stride: int) -> int:
        return sample * stride // self.window

    def has(self, frame: int, stride: int) -> bool:
        """Whether a frame has a sample of this rate."""
        return -frame * self.window % stride < self.window

    def samples_in(self, frames: int, stride: int) -> int:
        """The samples of one rate in so many frames, from the first on."""
        return rates.samples_in(0, frames * self.window, stride)

    def cycles_of(self, stride: int) -> int | float:
        """The mean cycles from one sample of a rate to the next."""
        cycles = Fraction(self.period * stride, self.window)
        return int(cycles) if cycles.denominator == 1 else float(cycles)


def handshake_name(side: str, number: int) -> str:
    """What the handshake of a group of ports is named after: "in", "in2", "in3" and so on."""
    return f"{side}{number + 1}" if number else side


class Fifo(NamedTuple):
    """It holds `depth` messages. One of depth 0 is only wires."""

    depth: int

    @property
    def latency(self) -> int:
        """A message goes to the head register; in a deeper FIFO, by way of a register or a RAM.

        Block RAM is slow to read, so one that may be in block RAM gets a register more.
        """
        return min(self.depth, 2) + (self.depth > _MOST_IN_LUT_RAM)


@dataclass
class _Node:
    """The entry, a part or an exit. It starts a sample from `early` to `late` after its frame."""

    stride: int
    period: int = 1
    latency: int = 0
    busy: int = 0
    wait: int = 0
    early: int = 0
    late: int = 0


class System:
    """Joins the bindings of a cut's parts, in the fewest cycles a frame from `least` up.

    The parts are numbered as in the cut. After them come the exits, one for each group of outputs.

    Attributes:
        links: The cut's; those to the exits; and empty ones, which tell a part of its samples.
        fifos: The FIFO of each.
        timed: For an exit whose words may come early, the FIFO of the times at which they leave.
        loop: The slowest loop through the links. Its delays count frames.
    """

    def __init__(
        self, cut: CutProgram, bindings: Sequence[Binding], hardware: Hardware, least: int = 1
    ) -> None:
        self.cut, self.bindings, program = cut, list(bindings), cut.program
        inputs = _groups(program, program.inputs) or [PortGroup(program.port_stride, [])]
        outputs = _groups(program, program.outputs)
        self.window = window = cut.window
        self._nodes = [
            _Node(part.stride, x.cycles_per_sample, x.latency_cycles, x.cycles_to_rest)
            for part, x in zip(cut.parts, bindings, strict=True)
        ]
        self._nodes += [*(_Node(x.stride) for x in outputs), _Node(window)]
        self.links = [*cut.links, *self._to_exits(outputs)]
        paced = {x.target for x in self.links if _is_prompt(x)}
        self.links += [
            RateLink(ENTRY, i, (x.stride, x.stride))
            for i, x in enumerate(cut.parts)
            if i not in paced
        ]
        self.period = max(least, *(-(-x.period // (x.stride // window)) for x in self._nodes))
        self._settle()
        exits = dict(enumerate(self._nodes[len(bindings) : -1], len(bindings)))
        self.timed = {i: self.fifo_from_entry(i) for i, x in exits.items() if x.early < x.late}
        outputs = [x._replace(latency=y.late) for x, y in zip(outputs, exits.values(), strict=True)]
        reset = max(map(reset_cycles, bindings))
        self.interface = Interface(program, hardware, self.period, window, inputs, outputs, reset)

    def with_bindings(self, bindings: list[Binding]) -> System:
        """The same timetable, for bindings that keep to it, such as these with alarms."""
        other = copy.copy(self)
        other.bindings = bindings
        return other

    def _to_exits(self, outputs: list[PortGroup]) -> Iterable[RateLink]:
        links: dict[tuple[int, int], RateLink] = {}
        for exit, (stride, ports, _) in enumerate(outputs, len(self.bindings)):
            for name in ports:
                key, value = (self.cut.outputs[name], exit), self.cut.program.outputs[name]
                type, _, layout, _ = self.cut.program.values[value]
                words = (Sent(name, i, 0, x.span, ()) for i, x in enumerate(layout * type.size))
                links.setdefault(key, RateLink(*key, (stride, stride))).words += words
        return links.values()

    def _settle(self) -> None:
        """FIFOs, waits and the period each depend on the others. All only grow, so this ends."""
        self.fifos = {x: Fifo(int(not self._may_be_wires(x))) for x in self.links}
        parts = range(len(self.bindings))
        flow = nx.DiGraph((x.source, x.target) for x in self.cut.links if x.source != ENTRY)
        loops = list(map(sorted, nx.strongly_connected_components(flow)))
        while True:
            incoming = [[self._edge(x) for x in self.links if x.target == i] for i in parts]
            self.loop: Loop = critical_loop(loops, incoming)
            if self.loop.ratio > self.period:
                self.period = math.ceil(self.loop.ratio)
            self._find_times()
            before = dict(self.fifos), [x.wait for x in self._nodes]
            for node in self._nodes:
                is_in_step = node.early == node.late and not self.period % node.period
                if node.busy > self.budget(node.stride) and not is_in_step:
                    node.wait = node.period - 1  # a sample may come just after a period has begun
            self.fifos = {x: max(y, self._fifo(x)) for x, y in self.fifos.items()}
            if before == (self.fifos, [x.wait for x in self._nodes]):
                return

    def _may_be_wires(self, link: RateLink) -> bool:
        """Between two parts there is always a register. So there is before one that may rest."""
        is_open = link.source == ENTRY and self._nodes[link.target].period == 1
        return _is_prompt(link) and (is_open or link.target >= len(self.bindings))

    def _edge(self, link: RateLink) -> Edge:
        source, target = self._nodes[link.source], self._nodes[link.target]
        cycles = source.latency + self.fifos[link].latency + target.wait
        return Edge(link.source, link.target, cycles, link.lead * link.strides[0] // self.window)

    def _ready(self, link: RateLink) -> int:
        """The latest time at which a link's target could start, if it had no other."""
        _, _, cycles, frames = self._edge(link)
        return self._nodes[link.source].late + cycles - frames * self.period

    def _find_times(self) -> None:
        for node in self._nodes:
            node.early = node.late = 0
        for _ in self._nodes:
            for link in self.links:
                source, target = self._nodes[link.source], self._nodes[link.target]
                target.late = max(target.late, self._ready(link))
                if _is_prompt(link):
                    arrival = source.early + source.latency + self.fifos[link].latency
                    target.early = max(target.early, arrival)

    def _fifo(self, link: RateLink) -> Fifo:
        """A message must have left by the time that the one `depth` after it can first be sent."""
        source, target = self._nodes[link.source], self._nodes[link.target]
        stay = max(target.late - source.early - source.latency, 0)
        if not stay and self._may_be_wires(link):
            return Fifo(0)
        sent, taken = link.strides
        ticks = link.lead * sent + max(sent - taken, 0) + -(-stay // self.period) * self.window
        return Fifo(max(-(-ticks // max(sent, taken)), 1))

    def fifo_from_entry(self, exit: int) -> Fifo:
        """The FIFO for a word that goes past all parts, from its sample's frame to an exit."""
        stride = self._nodes[exit].stride
        return self._fifo(RateLink(ENTRY, exit, (stride, stride)))

    def budget(self, stride: int) -> int:
        """The fewest cycles from one sample of a rate to the next."""
        return stride // self.window * self.period

    def start(self, part: int) -> int:
        """The latest cycle in which a part starts a sample, from that sample's frame."""
        return self._nodes[part].late

    @property
    def waits(self) -> dict[RateLink, int]:
        """For the links to a faster rate that hold it up, by how many cycles."""
        others = defaultdict[int, int](int)
        for link in (x for x in self.links if x.up == 1):
            others[link.target] = max(others[link.target], self._ready(link))
        late = {x: self._ready(x) - others[x.target] for x in self.links if x.up > 1}
        return {link: cycles for link, cycles in late.items() if cycles > 0}


BoundDesign = Binding | System


def bindings_of(design: BoundDesign) -> list[Binding]:
    return design.bindings if isinstance(design, System) else [design]


def interface_of(design: BoundDesign) -> Interface:
    if isinstance(design, System):
        return design.interface
    program, hardware = design.problem.graph.program, design.problem.hardware
    inputs = [PortGroup(1, list(program.inputs))]
    outputs = [PortGroup(1, list(program.outputs), design.latency_cycles)]
    period, reset = design.cycles_per_sample, reset_cycles(design)
    return Interface(program, hardware, period, 1, inputs, outputs, reset)


def _is_prompt(link: RateLink) -> bool:
    """Whether each of its target's samples waits for a message of that sample's own frame."""
    return link.up == 1 and not link.lead


def _groups(program: Program, ports: dict[str, int]) -> list[PortGroup]:
    strides = {name: program.strides[x] for name, x in ports.items()}
    distinct = sorted(set(strides.values()))
    return [PortGroup(x, [name for name in ports if strides[name] == x]) for x in distinct]
