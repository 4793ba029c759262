"""A unit down to its bits: the logic and the registers that it really needs.

Costs are counted from this, and Verilog is written from it, so the two describe one circuit. Once
the wires around a unit are known, `for_inputs` and `without_outputs` make it smaller still.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Container, Hashable, Sequence
from copy import copy
from functools import lru_cache
from itertools import chain
from typing import NamedTuple

from rlsflow.hwmodels.numbers.operators import LoopOp, MulOp, PickOp, SelectOp
from rlsflow.hwmodels.numbers.routine import Routine
from rlsflow.hwmodels.units.logic import (
    CONSTANT,
    ZERO,
    Bits,
    BitSource,
    Bus,
    Placed,
    Rewiring,
    built_as,
    rule_for,
)


class Timing(NamedTuple):
    """When a unit takes each input and gives each output, in cycles after it starts.

    It can start again after `interval` cycles.
    """

    inputs: tuple[int, ...]
    outputs: tuple[int, ...]
    interval: int = 1


class Alarm(NamedTuple):
    """The bit `value` is 1 in `cycle` if a rounding that feeds one of `outputs` has overflowed."""

    value: int
    cycle: int
    outputs: frozenset[int]


class Circuit:
    """`stages` gives the cycle of each instruction, and `ready` that of each output.

    It is built in two sweeps. The first goes forwards, and finds where each bit of each value comes
    from: constants are carried through, and logic that does the same to the same bits is built
    once. The second goes backwards from the outputs, and keeps only the bits that are read. A bit
    that is read in a later cycle passes through one register for every `interval` cycles.

    If it `is_isolated`, its multipliers share their operands' registers with no other unit.
    """

    def __init__(
        self,
        routine: Routine,
        stages: Sequence[int],
        ready: Sequence[int],
        interval: int,
        alarms: Sequence[Alarm] = (),
        inputs: Sequence[Bits] = (),
        is_isolated: bool = False,
    ) -> None:
        self.routine, self.stages, self.alarms = routine, stages, alarms
        self.is_isolated = is_isolated
        self.timing = Timing(tuple(stages[: routine.arity]), tuple(ready), interval)
        spans = enumerate(routine.input_spans)
        self.inputs = tuple(
            inputs or (tuple(BitSource(i, bit) for bit in range(x.bits)) for i, x in spans)
        )
        self._buses: list[Bus] = []
        bits: dict[Hashable, BitSource] = {}
        words: dict[Hashable, Bits] = {}
        for index, instruction in enumerate(routine.instructions):
            self._buses.append(Bus(self._sources(index, bits, words), instruction.span))
        self.trim([()] * len(ready))

    @classmethod
    def without_registers(cls, routine: Routine) -> Circuit:
        return cls(routine, [0] * len(routine.instructions), [0] * len(routine.outputs), 1)

    @property
    def latency(self) -> int:
        return max(self.timing.outputs)

    @property
    def is_clocked(self) -> bool:
        return bool(self.latency or self.alarms)

    @property
    def factors(self) -> set[tuple[int, int]]:
        """Each (value, n) whose nth register feeds a multiplier."""
        products = (x for x in self.logic.values() if isinstance(x.instruction.operator, MulOp))
        return {(x.value, x.register) for y in products for word in y.operands for x in word}

    @property
    def kept(self) -> set[tuple[int, int]]:
        """Those of `registers` that synthesis must not merge with their like in other units."""
        return self.factors & self.registers.keys() if self.is_isolated else set()

    def trim(self, unread: Sequence[Container[int]]) -> None:
        """The sweep backwards. The `unread` bits of each output are left at 0."""
        routine = self.routine
        self.registers: dict[tuple[int, int], set[int]] = defaultdict(set)
        """By (value, n), the bits that the nth register behind that value holds."""
        self.used: dict[int, set[int]] = defaultdict(set)
        """By value, the bits that are read."""
        self.bodies: dict[int, Circuit] = {}
        """By value, the circuit for one step of each loop."""
        self.outputs = [
            self._read(x, routine.instructions[x].span.bits, cycle, bits)
            for x, cycle, bits in zip(routine.outputs, self.timing.outputs, unread, strict=True)
        ]
        self.alarm_bits = [self._read(x.value, 1, x.cycle) for x in self.alarms]
        backwards = range(len(routine.instructions) - 1, routine.arity - 1, -1)
        placed = [(x, self._place(x)) for x in backwards if self.used.get(x)]
        self.logic = dict(reversed(placed))
        """By value, the instructions that are more than wiring."""

    def _sources(
        self, value: int, selected: dict[Hashable, BitSource], built: dict[Hashable, Bits]
    ) -> Bits:
        """Where each bit of a value comes from: its own logic, or a bit that exists already."""
        if value < self.routine.arity:
            return self.inputs[value]
        operator, operands, span = self.routine.instructions[value]
        rule, stage, width = built_as(operator), self.stages[value], span.bits
        buses = tuple(self._buses[x] for x in operands)
        if isinstance(rule, Rewiring):
            return rule.bits(width, *buses)
        passed = rule.passed(width, *buses)
        bits = tuple(passed.get(bit, BitSource(value, bit)) for bit in range(width))
        if isinstance(operator, SelectOp):
            (condition,), choices = buses[0].bits, [x.extended(width) for x in buses[1:]]
            if condition.value == CONSTANT:
                return choices[1 - condition.bit]
            return tuple(
                selected.setdefault((stage, condition, a, b), own) if own.value == value else own
                for own, a, b in zip(bits, *choices, strict=True)
            )
        if isinstance(operator, MulOp):  # by 0 or a power of two, it is only wiring
            for word, factor in (buses, buses[::-1]):
                wide = factor.extended(width)
                if wide.count(ZERO) == width:
                    return wide
                if wide.count(ZERO) == width - 1 and ~ZERO in wide:
                    return ((ZERO,) * wide.index(~ZERO) + word.extended(width))[:width]
            buses = tuple(sorted(buses))  # a * b is b * a, as in the tiles of a square
        return built.setdefault((operator, span, stage, buses), bits)

    def _read(self, value: int, width: int, cycle: int, skipped: Container[int] = ()) -> Bits:
        """`width` bits of a value as they stand in `cycle`. Notes the registers that this takes."""
        bits = []
        for place, origin in enumerate(self._buses[value].extended(width)):
            source, bit, _, inverted = ZERO if place in skipped else origin
            number = 0
            if source != CONSTANT:
                number = -((self.stages[source] - cycle) // self.timing.interval)
                self.used[source].add(bit)
                for earlier in range(1, number + 1):
                    self.registers[source, earlier].add(bit)
            bits.append(BitSource(source, bit, number, inverted))
        return tuple(bits)

    def _place(self, value: int) -> Placed:
        """An instruction as logic: the width that is used, and the operands' bits that it reads."""
        operator, operands, _ = instruction = self.routine.instructions[value]
        logic = rule_for(operator)  # wiring has no bits of its own, so none is ever used
        stage, width = self.stages[value], max(self.used[value]) + 1
        spans = [self._buses[x].span for x in operands]
        if isinstance(operator, LoopOp):
            self.bodies[value] = Circuit.without_registers(operator.body)
        if isinstance(operator, PickOp):  # the loop's own registers hold the word
            self.used[operands[0]].add(0)
            return Placed(instruction, stage, width, (), spans)
        # An idle place needs no logic: its bit is passed on from an operand, or is never read.
        # There the data operands, the last two, are read as 0, which saves their registers.
        idle = {place for place, x in enumerate(self._buses[value].bits) if x.value != value}
        if logic.is_bitwise:
            idle = set(range(width)) - self.used[value]
        read = (
            self._read(x, n, stage - logic.is_clocked, idle if i >= len(operands) - 2 else ())
            for i, (x, n) in enumerate(zip(operands, logic.widths(width, spans), strict=True))
        )
        return Placed(instruction, stage, width, tuple(read), spans)


@lru_cache(maxsize=1024)
def for_inputs(circuit: Circuit, pattern: tuple[tuple[int, ...], ...]) -> Circuit:
    """The circuit for inputs of which some bits are constant, or repeat another.

    `pattern` has a number for each bit: 0 or 1 if it is constant, and else one for its wire.
    """
    first: dict[tuple[int, int], BitSource] = {}
    inputs = tuple(
        tuple(
            first.setdefault((x, cycle), BitSource(i, bit)) if x > 1 else BitSource(CONSTANT, x)
            for bit, x in enumerate(word)
        )
        for i, (word, cycle) in enumerate(zip(pattern, circuit.timing.inputs, strict=True))
    )
    if inputs == circuit.inputs:
        return circuit
    _, ready, interval = circuit.timing
    routine, stages, alarms = circuit.routine, circuit.stages, circuit.alarms
    return Circuit(routine, stages, ready, interval, alarms, inputs, circuit.is_isolated)


@lru_cache(maxsize=1024)
def commuting_inputs(circuit: Circuit) -> list[tuple[int, ...]]:
    """The pairs of inputs that can be swapped, as those of a + b can if nothing else reads them."""
    routine = circuit.routine
    readers = Counter(chain(routine.outputs, *(x.operands for x in routine.instructions)))
    forms = enumerate(zip(routine.input_spans, circuit.timing.inputs, strict=True))
    alone = {place: form for place, form in forms if readers[place] == 1}
    pairs = (x.operands for x in routine.instructions if x.operator.commutes)
    return [(a, b) for a, b in pairs if a in alone and alone[a] == alone.get(b)]


@lru_cache(maxsize=1024)
def without_outputs(circuit: Circuit, unread: tuple[frozenset[int], ...]) -> Circuit:
    """The circuit without all that feeds only the `unread` bits of each of its outputs."""
    if any(unread):
        circuit = copy(circuit)
        circuit.trim(unread)
    return circuit
