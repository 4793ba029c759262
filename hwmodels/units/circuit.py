"""A unit down to its bits: the logic and the registers that it really needs.

Costs are counted from this, and Verilog is written from it, so the two describe one circuit.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Container, Sequence
from typing import NamedTuple

from rlsflow.hwmodels.numbers.operators import LoopOp, PickOp
from rlsflow.hwmodels.numbers.routine import Routine
from rlsflow.hwmodels.units.bits import CONSTANT, ZERO, Bits, BitSource, Bus, Placed
from rlsflow.hwmodels.units.logic import Logic, Rewiring, built_as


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
    from. The second goes backwards from the outputs, and keeps only the bits that are read. A bit
    that is read in a later cycle passes through one register for every `interval` cycles.
    """

    def __init__(
        self,
        routine: Routine,
        stages: Sequence[int],
        ready: Sequence[int],
        interval: int,
        alarms: Sequence[Alarm] = (),
    ) -> None:
        self.routine, self.stages, self.alarms = routine, stages, alarms
        self.timing = Timing(tuple(stages[: routine.arity]), tuple(ready), interval)
        self.registers: dict[tuple[int, int], set[int]] = defaultdict(set)
        """By (value, n), the bits that the nth register behind that value holds."""
        self.used: dict[int, set[int]] = defaultdict(set)
        """By value, the bits that are read."""
        self.logic: dict[int, Placed] = {}
        """By value, the instructions that are more than wiring."""
        self.bodies: dict[int, Circuit] = {}
        """By value, the circuit for one step of each loop."""
        self._buses: list[Bus] = []
        for index, instruction in enumerate(routine.instructions):
            self._buses.append(Bus(self._sources(index), instruction.span))
        self.outputs = [
            self._read(x, routine.instructions[x].span.bits, cycle)
            for x, cycle in zip(routine.outputs, ready, strict=True)
        ]
        self.alarm_bits = [self._read(x.value, 1, x.cycle) for x in alarms]
        for index in range(len(routine.instructions) - 1, routine.arity - 1, -1):
            if self.used.get(index):
                self.logic[index] = self._place(index)
        self.logic = dict(reversed(self.logic.items()))

    @classmethod
    def without_registers(cls, routine: Routine) -> Circuit:
        return cls(routine, [0] * len(routine.instructions), [0] * len(routine.outputs), 1)

    @property
    def latency(self) -> int:
        return max(self.timing.outputs)

    def _sources(self, value: int) -> Bits:
        """Where each bit of a value comes from: its own logic, or a bit of an operand."""
        operator, operands, span = self.routine.instructions[value]
        built = built_as(operator) if value >= self.routine.arity else None
        buses = (self._buses[x] for x in operands)
        if isinstance(built, Rewiring):
            return built.bits(span.bits, *buses)
        passed = built.passed(span.bits, *buses) if built else {}
        return tuple(passed.get(bit, BitSource(value, bit)) for bit in range(span.bits))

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
        logic = built_as(operator)
        assert isinstance(logic, Logic)  # wiring has no bits of its own, so none is ever used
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
