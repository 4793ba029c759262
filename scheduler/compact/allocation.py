"""Gives each strand of waiting words a home: registers, a RAM that exists, or a new one.

Strands are taken largest first, and each goes wherever it adds the least hardware.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from functools import lru_cache, reduce

from rlsflow.hwmodels.devices import stock_of
from rlsflow.hwmodels.numbers.routine import BIT, Span
from rlsflow.hwmodels.units.memories import MUX_WEIGHT, Stock
from rlsflow.scheduler.compact.addresses import Life, first_fit, laid_out
from rlsflow.scheduler.compact.delays import Origin
from rlsflow.scheduler.compact.posing import CompactProblem
from rlsflow.scheduler.compact.storage import Access, Feed, Ram, Register, Sink, Storage, scaled
from rlsflow.scheduler.compact.waits import Strand, Waits, Wanted
from rlsflow.scheduler.timing.connections import Source
from rlsflow.scheduler.timing.schedule import Schedule

# Weights are in LUTs and flip-flops, as in `Built.weight`.
_LINE = 5  # for a control line
_ADDRESS_BIT = 4  # for a bit of a port's counter
_MOST_REGISTERS = 12  # for one wire, unless RAM will not serve
_WIRED_IN_LOOPS, _WIRED = 3, 16  # with more constants than this, a sink gets a ROM


def allocate(schedule: Schedule, problem: CompactProblem) -> Storage:
    """The registers, RAMs and multiplexers that a schedule needs."""
    return _Allocation(schedule, problem).storage


@lru_cache(maxsize=4096)
def _ram_weight(stock: Stock, words: int, bits: int) -> float:
    counters = 2 * _ADDRESS_BIT * (words - 1).bit_length()
    return stock.ram(words, bits)[0].weight + counters + _LINE


class _Home:
    """Some strands of one wire, and what they would take in one RAM, or in registers."""

    def __init__(self, period: int, *parts: _Home) -> None:
        """All that is in these `parts`, together."""
        self.period = period
        self.strands: list[Strand] = [x for part in parts for x in part.strands]
        self.lives: dict[int, Life] = {}
        self.ports: dict[int, tuple[int, int, int]] | None = {}
        """By phase, the (cycle, net, age) that is read; or None, if two reads collide."""
        self.places: dict[int, int] = {}
        self.weight = 0.0
        for part in parts:
            self._take(part)

    @classmethod
    def of(cls, strand: Strand, waits: Waits) -> _Home:
        home, period = cls(waits.period), waits.period
        home.strands, home.ports = [strand], {x.cycle % period: x[:3] for x in strand.reads}
        for cycle, net, age, _, _ in sorted(strand.reads, key=lambda x: (x.age, x.cycle)):
            made = waits.made[net]
            home.lives[net] = Life(made % period, period if age else cycle - made)
        return home

    @property
    def ring_bits(self) -> int:
        return max((x.ring_bits for x in self.strands), default=0)

    def _take(self, other: _Home) -> None:
        both = {x: max(self.lives[x], other.lives[x]) for x in self.lives.keys() & other.lives}
        self.lives |= other.lives | both
        own, added = self.ports, other.ports
        if own is None or added is None or any(own[x] != added[x] for x in own.keys() & added):
            self.ports = None
        else:
            own |= added

    def as_ram(self, stock: Stock, bits: int) -> bool:
        """Lay the words out in a RAM, and weigh it. False if one port cannot serve them."""
        if self.ports is None:
            return False
        if ring_bits := self.ring_bits:
            nets = sorted(self.lives, key=self.lives.__getitem__)
            self.places = {net: rank << ring_bits for rank, net in enumerate(nets)}
        else:
            self.places = laid_out(self.lives, self.period)
        sinks = len({x.sink for x in self.strands})
        self.weight = _ram_weight(stock, self.words, bits) + sinks * (MUX_WEIGHT * bits + _LINE)
        return True

    @property
    def words(self) -> int:
        return max(max(self.places.values()) + (1 << self.ring_bits), 2)

    def as_registers(self, bits: int, most: int = _MOST_REGISTERS) -> bool:
        """The same for registers. False if the words need rings, or more than `most` of them."""
        places = None if self.ring_bits else first_fit(self.lives, self.period, most)
        if places is None:
            return False
        inputs = {(x.sink, places[read.net]) for x in self.strands for read in x.reads}
        self.places, count = places, max(places.values()) + 1
        self.weight = count * (bits + _LINE) + len(inputs) * (MUX_WEIGHT * bits + _LINE)
        return True


class _Allocation:
    def __init__(self, schedule: Schedule, problem: CompactProblem) -> None:
        self.graph, self.period = problem.graph, schedule.cycles_per_sample
        self.streams = problem.hardware.streams
        self.stock = stock_of(problem.hardware.target)
        self.waits = waits = Waits(schedule, problem)
        self.states = {origin: state for state, origin in problem.origins.items()}
        self.storage = Storage(feeds=waits.direct)
        by_wire: dict[Source, list[Strand]] = defaultdict(list)
        for strand in waits.strands:
            by_wire[strand.wire].append(strand)
        for wire, strands in by_wire.items():
            self._house(wire, strands)
        for sink, families in waits.constants.items():
            self._constants(sink, families)
        self.storage.feeds = dict(self.storage.feeds)

    def _span(self, nets: Iterable[int]) -> Span:
        return reduce(Span.union, {self.graph.spans[x] for x in nets})

    def _house(self, wire: Source, strands: list[Strand]) -> None:
        """Find homes for all that one wire gives."""
        waits, bits = self.waits, self._span(x.named for s in strands for x in s.reads).bits
        needy = [_Home.of(x, waits) for x in strands if x.needs_registers]
        alone = [_Home.of(x, waits) for x in strands if not x.needs_registers]
        registers, rams = _Home(self.period, *needy), list[_Home]()
        if needy:
            registers.as_registers(bits, len(registers.lives))
        for own in sorted(alone, key=lambda x: -len(x.lives) << x.ring_bits):
            own.as_ram(self.stock, bits)
            choices = [(own.weight, len(rams), own)]
            for place, home in [*enumerate(rams), (-1, registers)]:
                joined = _Home(self.period, home, own)
                if joined.as_ram(self.stock, bits) if place >= 0 else joined.as_registers(bits):
                    choices.append((joined.weight - home.weight, place, joined))
            _, place, best = min(choices, key=lambda x: x[:2])
            if place < 0:
                registers = best
            else:
                rams[place : place + 1] = [best]
        self._add_registers(wire, registers)
        for home in rams:
            self._add_ram(wire, home)

    def _add_registers(self, wire: Source, home: _Home) -> None:
        first = len(self.storage.registers)
        named: dict[int, set[int]] = defaultdict(set)
        loads: dict[int, dict[int, int]] = defaultdict(dict)
        for strand in home.strands:
            for read in strand.reads:
                place = home.places[read.net]
                named[place].add(read.named)
                loads[place][read.net] = self.waits.made[read.net]
                feed = Feed(Source("register", first + place), read.shift)
                self.storage.feeds[strand.sink][read.cycle % self.period] = feed
        for place in range(len(named)):
            states = named[place] & self.graph.initial.keys()
            initial = self.graph.initial[states.pop()] if states else None
            span = self._span({*named[place], *loads[place]})
            self.storage.registers.append(Register(wire, span, loads[place], initial))

    def _add_ram(self, wire: Source, home: _Home) -> None:
        source, ring = Source("ram", len(self.storage.rams)), 1 << home.ring_bits
        reads: dict[int, Access] = {}
        oldest: dict[int, int] = defaultdict(int)
        for strand in home.strands:
            feeds = self.storage.feeds[strand.sink]
            for cycle, net, age, shift, _ in strand.reads:
                feeds[cycle % self.period] = Feed(source, shift)
                reads[cycle] = Access(cycle - 1, home.places[net] + age % ring, net, age)
                oldest[net] = max(oldest[net], age)
        initial, holds = {}, []
        for net, age in oldest.items():
            holds += [] if age else [net]
            for earlier in range(1, age + 1):
                state = self.states[Origin(net, earlier + -earlier % self.streams)]
                initial[home.places[net] + earlier % ring] = self.graph.initial[state]
                holds += [state] * (earlier % self.streams == 0)
        writes = [Access(self.waits.made[x], address, x) for x, address in home.places.items()]
        span = self._span({*holds, *oldest})
        self.storage.rams.append(
            Ram(wire, span, home.words, home.ring_bits, writes, [*reads.values()], initial, holds)
        )

    def _constants(self, sink: Sink, families: list[list[Wanted]]) -> None:
        """Wire a few constants into a sink's multiplexer, and put the others in a ROM."""
        feeds, constants = self.storage.feeds[sink], self.graph.constants
        tables = [tuple(scaled(constants[x.net], x.shift) for x in reads) for reads in families]
        wired = {x for table in tables if len(set(table)) <= _WIRED_IN_LOOPS for x in table}
        rom = Ram(None, BIT, 0, 0, [], [], {}, [])
        starts: dict[tuple[int, ...], int] = {}
        for reads, table in zip(families, tables, strict=True):
            if len(set(table)) <= _WIRED_IN_LOOPS and len(wired) <= _WIRED:
                for read, raw in zip(reads, table, strict=True):
                    feeds[read.cycle % self.period] = Feed(Source("constant", raw))
                continue
            table = table if len(set(table)) > 1 else table[:1]
            if table not in starts:
                starts[table] = len(rom.initial)
                rom.initial.update(enumerate(table, starts[table]))
                rom.holds += [x.net for x in reads[: len(table)]]
            for element, (cycle, net, *_) in enumerate(reads):
                feeds[cycle % self.period] = Feed(Source("ram", len(self.storage.rams)))
                rom.reads.append(Access(cycle - 1, starts[table] + element % len(table), net))
        if words := rom.initial.values():
            rom.span, rom.words = Span(min(words), max(words)), len(words)
            self.storage.rams.append(rom)
