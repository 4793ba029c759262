"""Allocates a register or a RAM address to each value of a compact design that must be stored.

Reads are first sorted into groups: those by one sink, of like values from one source. A group is
stored in one place as a whole, so that a loop reads one RAM from start to end. Its own reads never
collide, as a sink takes one word a cycle. Groups are then taken largest first, and each goes where
it adds the least hardware: in registers, in a RAM that exists, or in a new one.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import lru_cache, reduce
from itertools import pairwise
from typing import NamedTuple

from rlsflow.hwmodels.devices import available_ram
from rlsflow.hwmodels.numbers.routine import BIT, Span
from rlsflow.hwmodels.units.memories import MUX_WEIGHT, AvailableRam
from rlsflow.scheduler.binding.binding import Binding
from rlsflow.scheduler.binding.storage import (
    OUTPUTS,
    RAM_LATENCY,
    Access,
    BoundRam,
    BoundRegister,
    Feed,
    Origin,
    Sink,
    Source,
    ring_contents,
    scaled,
)

# Weights are in LUTs and flip-flops, as in `MemoryMapping.weight`.
_LINE = 5  # for a control line
_ADDRESS_BIT = 4  # for a bit of a port's counter
_MOST_REGISTERS = 12  # for one source, unless RAM will not serve
_WIRED_IN_LOOPS, _WIRED = 3, 16  # with more constants than this, a sink gets a ROM
_BRIEF = 32  # cycles; words that wait no longer are kept apart from those that do
_FEW_STEPS = 16  # different steps of a read address, as a few loops have
_LARGE = 128  # words; an array of so many is a group by itself


def allocate(design: Binding) -> None:
    """Fill in the storage of a design that has its cycles, its units and its states' origins."""
    _Allocation(design)


class _Read(NamedTuple):
    """In `cycle`, a sink reads `named` times 2^`shift`. That is `net`, `age` samples old."""

    cycle: int
    net: int
    age: int
    shift: int
    named: int


@dataclass
class _ReadGroup:
    """Reads by one sink from one source. Each net needs a ring of 2^`ring_bits` addresses."""

    sink: Sink
    ring_bits: int
    too_early_for_ram: bool
    reads: list[_Read] = field(default_factory=list)

    @property
    def needs_registers(self) -> bool:
        """Outputs do too, since all are read at once."""
        return self.too_early_for_ram or (self.sink[0] == OUTPUTS and not self.ring_bits)


@lru_cache(maxsize=4096)
def _ram_weight(available: AvailableRam, words: int, bits: int) -> float:
    counters = 2 * _ADDRESS_BIT * (words - 1).bit_length()
    return available.ram(words, bits)[0].weight + counters + _LINE


class _Store:
    """Some groups of one source, and what they would take in one RAM, or in registers."""

    def __init__(self, period: int, *parts: _Store) -> None:
        """All that is in these `parts`, together."""
        self.period = period
        self.groups: list[_ReadGroup] = [x for part in parts for x in part.groups]
        self.lifetimes: dict[int, Lifetime] = {}
        self.ports: dict[int, tuple[int, int, int]] | None = {}
        """By phase, the (cycle, net, age) that is read; or None, if two reads collide."""
        self.places: dict[int, int] = {}
        self.weight = 0.0
        for part in parts:
            self._take(part)

    @classmethod
    def of(cls, group: _ReadGroup, design: Binding) -> _Store:
        store, period = cls(design.cycles_per_sample), design.cycles_per_sample
        store.groups, store.ports = [group], {x.cycle % period: x[:3] for x in group.reads}
        for cycle, net, age, _, _ in sorted(group.reads, key=lambda x: (x.age, x.cycle)):
            made = design.made(net)
            store.lifetimes[net] = Lifetime(made % period, period if age else cycle - made)
        return store

    @property
    def ring_bits(self) -> int:
        return max((x.ring_bits for x in self.groups), default=0)

    def _take(self, other: _Store) -> None:
        both = {
            x: max(self.lifetimes[x], other.lifetimes[x])
            for x in self.lifetimes.keys() & other.lifetimes
        }
        self.lifetimes |= other.lifetimes | both
        own, added = self.ports, other.ports
        if own is None or added is None or any(own[x] != added[x] for x in own.keys() & added):
            self.ports = None
        else:
            own |= added

    def as_ram(self, available: AvailableRam, bits: int) -> bool:
        """Lay the words out in a RAM, and weigh it. False if one port cannot serve them."""
        if self.ports is None:
            return False
        if ring_bits := self.ring_bits:
            nets = sorted(self.lifetimes, key=self.lifetimes.__getitem__)
            self.places = {net: rank << ring_bits for rank, net in enumerate(nets)}
        else:
            self.places = laid_out(self.lifetimes, self.period)
        sinks = len({x.sink for x in self.groups})
        self.weight = _ram_weight(available, self.words, bits) + sinks * (MUX_WEIGHT * bits + _LINE)
        return True

    @property
    def address_steps(self) -> int:
        """How many different steps a RAM's read address takes. Each needs a row of the program."""
        assert self.ports
        addresses = [self.places[net] + age for _, (_, net, age) in sorted(self.ports.items())]
        return len({b - a for a, b in pairwise(addresses)})

    @property
    def words(self) -> int:
        return max(max(self.places.values()) + (1 << self.ring_bits), 2)

    def as_registers(self, bits: int, most: int = _MOST_REGISTERS) -> bool:
        """The same for registers. False if the words need rings, or more than `most` of them."""
        places = None if self.ring_bits else first_fit(self.lifetimes, self.period, most)
        if places is None:
            return False
        inputs = {(x.sink, places[read.net]) for x in self.groups for read in x.reads}
        self.places, count = places, max(places.values()) + 1
        self.weight = count * (bits + _LINE) + len(inputs) * (MUX_WEIGHT * bits + _LINE)
        return True


class _Allocation:
    def __init__(self, design: Binding) -> None:
        self.design, self.storage, self.graph = design, design.storage, design.problem.graph
        self.period, self.streams = design.cycles_per_sample, design.problem.hardware.streams
        self.available = available_ram(design.problem.hardware.target)
        self.states = {origin: state for state, origin in self.storage.origins.items()}
        self.groups: dict[Source, dict[Hashable, _ReadGroup]] = {}
        self.addresses: dict[Origin, tuple[Source, int]] = {}
        steps = {x: task.site.group for task in self.graph.tasks for x in task.outputs}
        # Each list has what one operand of one operation reads from the results of another.
        operands: dict[tuple[Sink, Source | None, Hashable, Hashable], list[_Read]]
        operands = defaultdict(list)
        for sink, cycle, named, shift, task in design.operands():
            net, age = self.storage.origins.get(named, (named, 0))
            operation = None if task is None else self.graph.tasks[task].site[1:3]
            key = sink, design.wires.get(net), steps.get(net), operation
            operands[key].append(_Read(cycle, net, age, shift, named))
        constants: dict[Sink, list[list[_Read]]] = defaultdict(list)
        for (sink, source, step, _), reads in operands.items():
            self.storage.feeds.setdefault(sink, {})
            if source is None:
                constants[sink].append(reads)
            else:
                self._group(sink, source, step, reads)
        for source, groups in self.groups.items():
            self._allocate(source, list(groups.values()))
        for sink, families in constants.items():
            self._constants(sink, families)
        found = self.addresses
        self.storage.addresses = {
            x: found[y] for x, y in self.storage.origins.items() if y in found
        }

    def _group(self, sink: Sink, source: Source, step: Hashable, reads: list[_Read]) -> None:
        """A word that is read as it appears needs no storage. Put the other reads in groups."""
        early, others = [], []
        places, longest, is_state = 1, 0, False
        for read in reads:
            wait = read.cycle - self.design.made(read.net)
            if read.age or wait >= RAM_LATENCY:
                others.append(read)
                places = max(places, read.age + max(-(-wait // self.period), 0))
                longest, is_state = max(longest, wait), is_state or read.age > 0
            elif wait:
                early.append(read)
            else:
                self.storage.feeds[sink][read.cycle % self.period] = Feed(source, read.shift)
        if early:
            groups = self.groups.setdefault(source, {})
            groups.setdefault(sink, _ReadGroup(sink, 0, True)).reads += early
        if others:
            ring_bits, groups = (places - 1).bit_length(), self.groups.setdefault(source, {})
            is_long = is_state or longest > _BRIEF
            is_large = is_long and len({x.net for x in others}) << ring_bits >= _LARGE
            key = sink, ring_bits, is_state, is_long, step if is_large else None
            groups.setdefault(key, _ReadGroup(sink, ring_bits, False)).reads += others

    def _span(self, nets: Iterable[int]) -> Span:
        return reduce(Span.union, {self.graph.spans[x] for x in nets})

    def _allocate(self, source: Source, groups: list[_ReadGroup]) -> None:
        """Store all that one source gives."""
        bits = self._span(x.named for s in groups for x in s.reads).bits
        early = [_Store.of(x, self.design) for x in groups if x.needs_registers]
        alone = [_Store.of(x, self.design) for x in groups if not x.needs_registers]
        registers, rams = _Store(self.period, *early), list[_Store]()
        if early:
            registers.as_registers(bits, len(registers.lifetimes))
        for own in sorted(alone, key=lambda x: -len(x.lifetimes) << x.ring_bits):
            own.as_ram(self.available, bits)
            choices = [(own.weight, len(rams), own)]
            for place, store in [*enumerate(rams), (-1, registers)]:
                joined = _Store(self.period, store, own)
                if place < 0:
                    fits = joined.as_registers(bits)
                elif fits := joined.as_ram(self.available, bits):
                    # A port that goes to and fro between two arrays would keep a loop from rolling.
                    are_loops = store.address_steps + own.address_steps <= _FEW_STEPS
                    fits = not are_loops or joined.address_steps <= 2 * _FEW_STEPS
                if fits:
                    choices.append((joined.weight - store.weight, place, joined))
            _, place, best = min(choices, key=lambda x: x[:2])
            if place < 0:
                registers = best
            else:
                rams[place : place + 1] = [best]
        self._add_registers(source, registers)
        for store in rams:
            self._add_ram(source, store)

    def _add_registers(self, source: Source, store: _Store) -> None:
        first = len(self.storage.registers)
        named: dict[int, set[int]] = defaultdict(set)
        loads: dict[int, dict[int, int]] = defaultdict(dict)
        for group in store.groups:
            for read in group.reads:
                place = store.places[read.net]
                named[place].add(read.named)
                loads[place][read.net] = self.design.made(read.net)
                feed = Feed(Source("register", first + place), read.shift)
                self.storage.feeds[group.sink][read.cycle % self.period] = feed
        for place in range(len(named)):
            nets, number = loads[place], first + place
            name = f"{self.graph.labels[min(nets)]}_held" if len(nets) == 1 else f"register{number}"
            register = BoundRegister(name, source, self._span({*named[place], *nets}), nets)
            for state in named[place] & self.graph.initial.keys():
                register.initial, register.when_empty = self.graph.initial[state], number
                self.addresses[self.storage.origins[state]] = Source("register", number), 0
            self.storage.registers.append(register)

    def _add_ram(self, source: Source, store: _Store) -> None:
        own, ring = Source("ram", len(self.storage.rams)), 1 << store.ring_bits
        reads: dict[int, Access] = {}
        oldest: dict[int, int] = defaultdict(int)
        for group in store.groups:
            feeds = self.storage.feeds[group.sink]
            for cycle, net, age, shift, _ in group.reads:
                feeds[cycle % self.period] = Feed(own, shift)
                reads[cycle] = Access(cycle - 1, store.places[net] + age % ring, net, age)
                oldest[net] = max(oldest[net], age)
        initial, holds = dict[int, int](), list[int]()
        for net, age in oldest.items():
            origins = [Origin(net, x) for x in range(self.streams, age + 1, self.streams)]
            line, start = [self.states[x] for x in origins], store.places[net]
            values = [self.graph.initial[x] for x in line]
            initial |= ring_contents(values, self.streams, start, store.ring_bits)
            holds += line or [net]
            for origin in origins:
                self.addresses.setdefault(origin, (own, start + origin.age % ring))
        writes = [Access(self.design.made(x), address, x) for x, address in store.places.items()]
        shape = self._span({*holds, *oldest}), store.words, store.ring_bits
        self.storage.rams.append(
            BoundRam(source, *shape, writes, [*reads.values()], initial, holds)
        )

    def _constants(self, sink: Sink, families: list[list[_Read]]) -> None:
        """Wire a few constants into a sink's multiplexer, and put the others in a ROM."""
        feeds, constants = self.storage.feeds[sink], self.graph.constants
        # A matrix may be read many times over, but each of its entries is stored once.
        entries = [{(x.net, x.shift): None for x in reads} for reads in families]
        tables = [tuple(scaled(constants[net], shift) for net, shift in x) for x in entries]
        wired = {x for table in tables if len(set(table)) <= _WIRED_IN_LOOPS for x in table}
        rom = BoundRam(None, BIT, 0, 0, [], [], {}, [])
        starts: dict[tuple[int, ...], int] = {}
        for reads, own, table in zip(families, entries, tables, strict=True):
            if len(set(table)) <= _WIRED_IN_LOOPS and len(wired) <= _WIRED:
                for cycle, net, _, shift, _ in reads:
                    raw = scaled(constants[net], shift)
                    feeds[cycle % self.period] = Feed(Source("constant", raw))
                continue
            table = table if len(set(table)) > 1 else table[:1]
            if table not in starts:
                starts[table] = len(rom.initial)
                rom.initial.update(enumerate(table, starts[table]))
                rom.holds += [net for net, _ in own][: len(table)]
            addresses = {x: starts[table] + i % len(table) for i, x in enumerate(own)}
            for cycle, net, _, shift, _ in reads:
                feeds[cycle % self.period] = Feed(Source("ram", len(self.storage.rams)))
                rom.reads.append(Access(cycle - 1, addresses[net, shift], net))
        if words := rom.initial.values():
            rom.span, rom.words = Span(min(words), max(words)), len(words)
            self.storage.rams.append(rom)


_SMALL_RAM = 16  # words; no RAM is smaller, so there is no use in saving words under this
_FEW_WORDS = 64  # up to here, packing words tightly is worth an irregular control program


class Lifetime(NamedTuple):
    """A word is written in cycle `phase` of the period, and last used `cycles` later.

    A state counts as used for a whole period, since the next sample may be slow to come.
    """

    phase: int
    cycles: int

    def mask(self, period: int) -> int:
        """A bit for each cycle of the period in which its place must not be written."""
        bits = (1 << self.cycles) - 1 << self.phase
        return (bits | bits >> period) & (1 << period) - 1


def first_fit(lifetimes: Mapping[int, Lifetime], period: int, most: int) -> dict[int, int] | None:
    """For each net, the first place that is free all its life; or None, if `most` are too few."""
    if sum(x.cycles for x in lifetimes.values()) > most * period:
        return None
    taken: list[int] = []
    places = {}
    for net in sorted(lifetimes, key=lifetimes.__getitem__):
        mask = lifetimes[net].mask(period)
        place = next((i for i, bits in enumerate(taken) if not bits & mask), len(taken))
        if place == most:
            return None
        taken[place : place + 1] = [mask | sum(taken[place : place + 1])]
        places[net] = place
    return places


def in_turn(lifetimes: Mapping[int, Lifetime], period: int) -> dict[int, int]:
    """Places in the order of writing, round the smallest queue that will do.

    A loop's addresses then go up by the same steps for every element, so its control repeats.
    """
    nets = sorted(lifetimes, key=lifetimes.__getitem__)
    starts = [lifetimes[x].phase for x in nets]
    ends = [lifetimes[x].phase + lifetimes[x].cycles for x in nets]
    size = 1 << (-(-(sum(ends) - sum(starts)) // period) - 1).bit_length()
    while size < len(nets):
        last = range(len(nets) - size, len(nets))
        is_free = all(map(int.__le__, ends, starts[size:]))
        if is_free and all(ends[x] <= starts[x % size] + period for x in last):
            break
        size *= 2
    return {net: rank % size for rank, net in enumerate(nets)}


def laid_out(lifetimes: Mapping[int, Lifetime], period: int) -> dict[int, int]:
    """The address of each net in a RAM with no rings."""
    places = in_turn(lifetimes, period)
    smaller = max(places.values()) // _SMALL_RAM * _SMALL_RAM
    if smaller and len(lifetimes) <= _FEW_WORDS:
        return first_fit(lifetimes, period, smaller) or places
    return places
