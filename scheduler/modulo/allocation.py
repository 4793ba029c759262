"""Allocates a chain of registers to each net that must wait, and a RAM to each long delay or wait.

A chain shifts once a period, in the phase in which its net appears. So a value that is read two
periods later is in the second register. A delay task loads the first register of its state's chain.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import pairwise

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

_LONG = 32  # words; fewer save too little to make the design wait for a RAM after its reset
_LONG_WAIT = 8  # words, for LUT RAM that needs no reset
_COUNTERS = 20  # the LUTs and flip-flops that address a ring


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
        self.skips: dict[tuple[int, int], int] = {}
        """By a net and a place in its chain: the last of the next places, which are in a RAM."""
        self.waits: list[BoundRam] = []
        self.blocks = design.problem.hardware.target.ram  # those that are still free
        storage = self.storage
        storage.origins = {x: Origin(net, self.streams) for x, net in self.delays.items()}
        lines = list(self._long_delays()) if design.problem.circuits else []
        hidden = {state for line in lines for state in line}
        self.in_ram = {line[-1]: Source("ram", i) for i, line in enumerate(lines)}
        """The states that are read from a RAM."""
        states = [x for x in self.delays if x not in hidden]
        for state in states:
            self._start_chain(state)
        for state in states if design.problem.circuits else ():
            # A net that a state takes as it appears waits in that state's register.
            if (net := self.delays[state]) in design.wires and design.made(net) == design.made(
                state
            ):
                self.chains.setdefault(net, self.chains[state][:1])
        if design.problem.circuits:
            self._long_waits(hidden - {line[0] for line in lines})
        for state in states:
            first = storage.registers[self.chains[state][0]]
            first.source = self._source(self.delays[state], design.made(state))
        for line in lines:
            self._add_ram(line)
        for sink, cycle, net, _, _ in design.operands():
            storage.feeds.setdefault(sink, {})[cycle % self.period] = Feed(self._source(net, cycle))
        storage.rams += self.waits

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
            if last := self.skips.get((net, len(chain))):
                source = self._add_wait(net, source, len(chain), last)
                chain += [-1] * (last - len(chain))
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

    def _takes_ram(self, words: int, ring_bits: int, bits: int, overhead: int = 0) -> bool:
        """Whether a ring is smaller than registers for so many words. If so, it is booked."""
        ways = available_ram(self.design.problem.hardware.target).ram(1 << ring_bits, bits)
        best = next(x for x in ways if x.inventory["ram"] <= self.blocks)
        if best.weight + overhead >= words * bits or (best.inventory["ram"] and words < _LONG):
            return False
        self.blocks -= best.inventory["ram"]
        return True

    def _long_waits(self, hidden: set[int]) -> None:
        """Find the stretches of chains that nothing reads, and that go in a RAM."""
        design, places = self.design, defaultdict[int, set[int]](set)
        reads = [(x.net, x.cycle) for x in design.operands()]
        reads += [(net, design.made(x)) for x, net in self.delays.items() if x not in hidden]
        for net, cycle in (x for x in reads if x[0] in design.wires):
            places[net].add(design.stage(net, cycle))
        for net, read in places.items():
            start = len(self.chains.get(net, ()))
            for first, then in pairwise(sorted({start} | {x for x in read if x > start})):
                words, bits = then - 1 - first, self.graph.spans[net].bits
                ring_bits = (words - 1).bit_length()
                if words >= _LONG_WAIT and self._takes_ram(words, ring_bits, bits, _COUNTERS):
                    self.skips[net, first] = then - 1

    def _add_wait(self, net: int, source: Source, first: int, last: int) -> Source:
        """A RAM in place of the registers of a chain after `first`, up to `last`."""
        written, taken = (self.design.made(net) + x * self.period for x in (first, last))
        bits = (last - first - 1).bit_length()
        writes, reads = [Access(written, 0, net)], [Access(taken - 1, 0, net)]
        self.waits.append(
            BoundRam(source, self.graph.spans[net], 1 << bits, bits, writes, reads, {}, [net])
        )
        return Source("ram", len(self.in_ram) + len(self.waits) - 1)

    def _long_delays(self) -> Iterator[list[int]]:
        """The runs of states that go in a RAM: each feeds only the next. The longest come first.

        The delay after a run stays a register, since a block RAM's output is slow.
        """
        design = self.design
        readers = Counter(net for net, _, _ in design.reads())
        self.takers = {
            net: x for x, net in self.delays.items() if net in self.delays and readers[net] == 1
        }
        """For each state that only a delay reads, that delay's state."""
        lines = [[x] for x in self.takers if self.delays[x] not in self.takers]
        for line in lines:
            while self.takers[line[-1]] in self.takers:
                line.append(self.takers[line[-1]])
        for line in sorted(lines, key=len, reverse=True):
            words, bits = len(line) * self.streams, self.graph.spans[line[0]].bits
            wait = self._read_cycle(line) + words * self.period - design.made(line[0])
            is_long = words >= _LONG and wait >= RAM_LATENCY
            if is_long and self._takes_ram(words, self._ring_bits(line), bits):
                task, _ = design.problem.makers[self.takers[line[-1]]]
                if self.period == 1 and not design.starts[task]:  # or its readers need a bypass
                    design.starts[:] = [x + 1 for x in design.starts]
                    design.latency_cycles += 1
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
