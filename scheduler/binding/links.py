"""A design with several rates, as components: the entry, the parts, their links, and the exits."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import cache
from itertools import chain

from rlsflow.graphs.rates import rate_in_words
from rlsflow.hwmodels.rtl.components import HIGH, Section, Wires, constant
from rlsflow.hwmodels.rtl.module import Module
from rlsflow.scheduler.binding.controller import Handshake
from rlsflow.scheduler.binding.datapath import Datapath
from rlsflow.scheduler.binding.fifos import FifoBuilder, Head
from rlsflow.scheduler.binding.system import BoundDesign, System
from rlsflow.scheduler.tasks.parts import ENTRY, PartInput, RateLink, Received

OWNER = "(rate changes)"

PortWires = Mapping[str, Sequence[Wires]]
"""The wires of each word, by port."""


def inside_of(
    m: Module, design: BoundDesign, given: Handshake, valids: Sequence[int], inputs: PortWires
) -> LinkedParts | Alone:
    """Add all that lies behind the ports. `valids` has the valid of each group of inputs."""
    if isinstance(design, System):
        return LinkedParts(m, design, given.rst, ~given.hold, valids, inputs)
    return Alone(Datapath(m, design, given, list(chain(*inputs.values()))))


class Alone:
    """A datapath of one rate, with the attributes of LinkedParts."""

    def __init__(self, datapath: Datapath) -> None:
        self.datapaths, left = [datapath], iter(datapath.outputs)
        self.readies, self.has_outputs = [datapath.control.in_ready], [datapath.control.has_output]
        self.outputs = {name: [next(left) for _ in x] for name, x in datapath.graph.outputs.items()}
        self.busy = datapath.control.busy


class LinkedParts:
    """Adds a System to a module. All of it holds still while `enable` is low.

    Attributes:
        readies: The ready of each group of inputs.
        has_outputs: For each group of outputs, a wire that is high when a sample leaves.
        outputs: The wires of each output word, by port.
        datapaths: That of each part.
        is_offered: High while all the inputs of the next frame are there.
        busy: Wires of which one is high while anything is under way.
    """

    def __init__(
        self,
        m: Module,
        system: System,
        rst: int,
        enable: int,
        valids: Sequence[int],
        inputs: PortWires,
    ) -> None:
        self.m, self.system, self.rst, self.enable = m, system, rst, enable
        self.due = cache(self._due)
        self._turn = cache(self._new_turn)
        self._enter(valids)
        face, count = system.interface, len(system.bindings)
        self._takes = [m.flag("takes") for _ in range(count + len(face.outputs))]
        """High as a part or an exit starts a sample."""
        self._sends = [m.flag("sends") for _ in range(count)]
        self._sent: dict[int, PortWires] = {ENTRY: inputs}
        for number, design in enumerate(system.bindings):
            program = design.problem.graph.program
            self._sent[number] = {
                name: [m.declare(name, x.span.bits) for x in value.layout * value.type.size]
                for name, value in (
                    (name, program.values[x]) for name, x in program.outputs.items()
                )
            }
        self._heads = {x: self._link(x) for x in system.links}
        self.busy = [self.is_offered, *(x.is_coming for x, _ in self._heads.values())]
        self.datapaths = [self._part(x) for x in range(count)]
        self.outputs: dict[str, list[Wires]] = defaultdict(list)
        self.has_outputs = [self._exit(count + i) for i in range(len(face.outputs))]

    def _every(self, name: str, steps: int, interval: int, step: int = 1, wait: int = 0) -> int:
        """A flag that is high for one of the `steps` in each `interval`, first after `wait`.

        Each of them covers `step` of the interval. The flag is the sign of the time that is left.
        """
        m, unit = self.m, math.gcd(interval, step, wait)
        interval, step, wait = interval // unit, step // unit, wait // unit
        if interval == step and not wait:
            return HIGH
        left = m.declare(name, bits := max(interval, wait).bit_length() + 1)
        gain = m.select(left[-1], constant(interval - step, bits), constant(-step, bits))
        return m.register(left, m.add(left, gain), steps, self.rst, wait - step)[-1]

    def _enter(self, valids: Sequence[int]) -> None:
        m, face = self.m, self.system.interface
        m.section = Section(
            OWNER, "A frame enters in its first cycle, if all its inputs are there."
        )
        self.enters = m.flag("enters")
        is_first = self._every("to_frame", self.enable, face.period, wait=face.reset_cycles)
        dues = [self.due(x.stride) for x in face.inputs]
        are_there = [m.any(valid, ~due) for valid, due in zip(valids, dues, strict=True)]
        self.is_offered, is_open = m.all(*are_there), m.all(is_first, self.enable, ~self.rst)
        m.all(is_first, self.enable, self.is_offered, into=self.enters)
        self.readies = [
            m.all(is_open, due, *are_there[:i], *are_there[i + 1 :]) for i, due in enumerate(dues)
        ]

    def _due(self, stride: int) -> int:
        """High if the next frame has a sample of this rate."""
        return self._every("to_sample", self.enters, stride, self.system.window)

    def last_of(self, stride: int, turns: int) -> int:
        """High if the next sample of a rate to enter is the last of so many."""
        steps = self.m.all(self.enters, self.due(stride))
        return self._every("to_last", steps, turns, wait=turns - 1)

    def _link(self, link: RateLink) -> tuple[Head, list[Wires]]:
        """The head of its FIFO, and the words of that."""
        m, port = self.m, self.system.cut.program.port_stride
        rates = " to ".join(rate_in_words(x, port) for x in link.strides)
        names = tuple(link.ports)
        m.section = Section(OWNER, f"From rate {rates}{':' if names else '.'}", names)
        if link.source == ENTRY:
            sends = m.all(self.enters, self.due(link.strides[0]))
        else:
            sends = self._sends[link.source]
        lines: dict[tuple[str, int], list[Wires]] = {}
        for name, place, age, _, history in link.words:
            line = lines.setdefault((name, place), [self._sent[link.source][name][place]])
            for past in history[len(line) - 1 : age - link.lead]:
                line.append(m.register(f"{name}_past", line[-1], sends, self.rst, past))
        words = [lines[x.port, x.place][x.age - link.lead] for x in link.words]
        takes = self._takes[link.target]
        pushes = m.all(sends, self._every("to_send", sends, link.down, wait=-link.lead % link.down))
        pops = m.all(takes, self._every("to_next", takes, link.up, wait=link.up - 1))
        initial = [
            tuple(chain(*(constant(raw, len(x)) for raw, x in zip(message, words, strict=True))))
            for message in link.initial
        ]
        builder, fifo = FifoBuilder(m, self.rst, self.enable, names), self.system.fifos[link]
        head = builder.fifo(fifo, tuple(chain(*words)), pushes, pops, initial)
        left = iter(head.word)
        return head, [tuple(next(left) for _ in x) for x in words]

    def _is_fed(self, target: int) -> int:
        return self.m.all(*(y.is_valid for x, (y, _) in self._heads.items() if x.target == target))

    def _new_turn(self, part: int, turns: int) -> Wires:
        count = self.m.declare("turn", (turns - 1).bit_length())
        return self.m.counter(count, turns, self._takes[part], self.rst)

    def _input(self, part: int, feed: PartInput, bits: Sequence[int]) -> list[Wires]:
        m = self.m
        blocks = [
            [
                self._heads[x.link][1][x.place] if isinstance(x, Received) else constant(x, size)
                for x, size in zip(block, bits, strict=True)
            ]
            for block in feed.blocks
        ]
        if len(blocks) == 1:
            return blocks[0]
        turn, last = self._turn(part, feed.turns), len(blocks) - 1
        selects = [*((m.equal(turn, x),) for x in range(last)), (~m.at_most(turn, last - 1),)]
        return [m.multiplexer(zip(selects, x, strict=True)) for x in zip(*blocks, strict=True)]

    def _part(self, number: int) -> Datapath:
        m, part, design = self.m, self.system.cut.parts[number], self.system.bindings[number]
        graph, port = design.problem.graph, self.system.cut.program.port_stride
        rate = rate_in_words(part.stride, port)
        m.section = section = Section(OWNER, f"Part {number + 1}, at rate {rate}.")
        is_fed, words = self._is_fed(number), []
        for name, nets in graph.inputs.items():
            words += self._input(number, part.feeds[name], [graph.spans[x].bits for x in nets])
        given = Handshake(self.rst, is_fed, hold=~self.enable, rests=design.cycles_per_sample > 1)
        datapath = Datapath(m, design, given, words)
        m.section, control = section, datapath.control
        m.all(control.valid[0], self.enable, into=self._takes[number])
        m.all(control.has_output, self.enable, into=self._sends[number])
        for own, word in zip(chain(*self._sent[number].values()), datapath.outputs, strict=True):
            m.select(HIGH, word, word, own)
        self.busy += control.busy
        return datapath

    def _exit(self, number: int) -> int:
        """Returns the wire that is high when a sample leaves."""
        m, system = self.m, self.system
        group = system.interface.outputs[number - len(system.bindings)]
        m.section = Section(OWNER, f"After {group.latency} cycles there leave", tuple(group.ports))
        is_there = self._is_fed(number)
        if number in system.timed:
            bits = group.latency.bit_length()
            now = m.counter(m.declare("now", bits), 1 << bits, self.enable, self.rst)
            time = self.carried(number, "leaves_at", m.add(now, constant(group.latency, bits)))
            is_there = m.all(time.is_valid, m.same(time.word, now))
            self.busy += time.is_valid, time.is_coming
        for link, (head, words) in (x for x in self._heads.items() if x[0].target == number):
            self.busy.append(head.is_valid)
            for sent, word in zip(link.words, words, strict=True):
                self.outputs[sent.port].append(word)
        return m.all(is_there, self.enable, into=self._takes[number])

    def carried(self, exit: int, name: str, word: Wires) -> Head:
        """Takes a word past all parts, from the frame of an exit's sample to that exit."""
        stride = self.system.interface.outputs[exit - len(self.system.bindings)].stride
        pushes, fifo = self.m.all(self.enters, self.due(stride)), self.system.fifo_from_entry(exit)
        builder = FifoBuilder(self.m, self.rst, self.enable, [name])
        return builder.fifo(fifo, word, pushes, self._takes[exit])
