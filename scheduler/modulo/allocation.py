"""Allocates a chain of registers to each net that must wait, and a RAM to each long delay.

A chain shifts once a period, in the phase in which its net appears. So a value that is read two
periods later is in the second register. A delay task loads the first register of its state's chain.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator

from rlsflow.hwmodels.devices import available_ram
from rlsflow.scheduler.binding.binding import Binding
from rlsflow.scheduler.binding.storage import (
    RAM_LATENCY,
    Access,
    BoundRam,
    BoundRegister,
    Feed,
    Origin,
    Source,
    ring_contents,
)
from rlsflow.scheduler.tasks.graph import DELAY

_LONG = 32  # words; a shorter delay saves too little to make the design wait for its RAM's reset


def allocate(design: Binding) -> None:
    """Fill in the storage of a design whose tasks have their cycles and units."""
    _Chains(design)


class _Chains:
    def __init__(self, design: Binding) -> None:
        self.design, self.storage, self.graph = design, design.storage, design.problem.graph
        self.period, self.streams = design.cycles_per_sample, design.problem.hardware.streams
        self.delays = {x.outputs[0]: x.inputs[0] for x in self.graph.tasks if x.kind == DELAY}
        """The net that feeds each state."""
        self.chains: dict[int, list[int]] = defaultdict(list)
        """The numbers of the registers behind each net."""
        storage = self.storage
        storage.origins = {x: Origin(net, self.streams) for x, net in self.delays.items()}
        lines = list(self._long_delays()) if design.problem.circuits else []
        hidden = {state for line in lines for state in line}
        self.in_ram = {line[-1]: Source("ram", i) for i, line in enumerate(lines)}
        """The states that are read from a RAM."""
        states = [x for x in self.delays if x not in hidden]
        for state in states:
            self._start_chain(state)
        for state in states:
            first = storage.registers[self.chains[state][0]]
            first.source = self._source(self.delays[state], design.made(state))
        for line in lines:
            self._add_ram(line)
        for sink, cycle, net, _, _ in design.operands():
            storage.feeds.setdefault(sink, {})[cycle % self.period] = Feed(self._source(net, cycle))

    def _start_chain(self, state: int) -> None:
        """A register for each stream. In an empty frame, the last one's word goes round again."""
        registers = self.storage.registers
        span = self.graph.spans[state]
        name = self.graph.labels[state]
        loads = {self.delays[state]: self.design.made(state)}
        self.chains[state].append(len(registers))
        registers.append(BoundRegister(name, Source("constant", 0), span, loads))
        self._register(state, self.streams)
        for number in self.chains[state]:
            registers[number].initial = self.graph.initial[state]
        registers[self.chains[state][0]].when_empty = self.chains[state][-1]

    def _register(self, net: int, number: int) -> Source:
        """The register of this number in the chain behind a net, counted from 1."""
        chain, registers = self.chains[net], self.storage.registers
        while len(chain) < number:
            source = Source("register", chain[-1]) if chain else self.design.wires[net]
            loads = {self.delays.get(net, net): self.design.made(net) + len(chain) * self.period}
            chain.append(len(registers))
            name = f"{self.graph.labels[net]}_d{len(chain)}"
            registers.append(BoundRegister(name, source, self.graph.spans[net], loads))
        return Source("register", chain[number - 1])

    def _source(self, net: int, cycle: int) -> Source:
        """Where a net is found in `cycle`."""
        if net in self.graph.constants:
            return Source("constant", self.graph.constants[net])
        if net in self.in_ram:
            return self.in_ram[net]
        if (number := self.design.stage(net, cycle)) > 0:
            return self._register(net, number)
        return Source("next", self.chains[net][0]) if net in self.delays else self.design.wires[net]

    def _long_delays(self) -> Iterator[list[int]]:
        """The runs of states that go in a RAM: each feeds only the next. The longest come first.

        The delay after a run stays a register, since a block RAM's output is slow.
        """
        design, device = self.design, self.design.problem.hardware.target
        readers = Counter(net for net, _, _ in design.reads())
        self.takers = {
            net: x for x, net in self.delays.items() if net in self.delays and readers[net] == 1
        }
        """For each state that only a delay reads, that delay's state."""
        lines = [[x] for x in self.takers if self.delays[x] not in self.takers]
        for line in lines:
            while self.takers[line[-1]] in self.takers:
                line.append(self.takers[line[-1]])
        blocks = device.ram
        for line in sorted(lines, key=len, reverse=True):
            words, bits = len(line) * self.streams, self.graph.spans[line[0]].bits
            wait = self._read_cycle(line) + words * self.period - design.made(line[0])
            if words >= _LONG and wait >= RAM_LATENCY:
                ways = available_ram(device).ram(1 << self._ring_bits(line), bits)
                best = next(x for x in ways if x.inventory["ram"] <= blocks)
                if best.weight < words * bits:
                    blocks -= best.inventory["ram"]
                    task, _ = design.problem.makers[self.takers[line[-1]]]
                    design.starts[task] = self._read_cycle(line)
                    yield line

    def _read_cycle(self, line: list[int]) -> int:
        """When the delay after a run takes its word. The RAM needs the cycle before that."""
        return max(self.design.made(self.takers[line[-1]]), 1)

    def _ring_bits(self, line: list[int]) -> int:
        later = -((self.design.made(line[0]) - self._read_cycle(line)) // self.period)
        return (len(line) * self.streams + max(later, 0) - 1).bit_length()

    def _add_ram(self, line: list[int]) -> None:
        net = self.delays[line[0]]
        written = self.design.made(line[0])
        age = len(line) * self.streams
        for place, state in enumerate(line, 1):
            self.storage.origins[state] = Origin(net, place * self.streams)
        bits, source = self._ring_bits(line), self._source(net, written)
        initial = ring_contents([self.graph.initial[x] for x in line], self.streams, 0, bits)
        read = Access(self._read_cycle(line) - 1, age % (1 << bits), net, age)
        span, writes = self.graph.spans[line[0]], [Access(written, 0, net)]
        self.storage.rams.append(
            BoundRam(source, span, 1 << bits, bits, writes, [read], initial, line)
        )
