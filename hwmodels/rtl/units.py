"""Opens a unit's circuit up into a module of components, which any printer can then print."""

from __future__ import annotations

from collections import defaultdict
from functools import lru_cache

from rlsflow.hwmodels.numbers import operators as ops
from rlsflow.hwmodels.rtl.components import (
    HIGH,
    LEVELS,
    LOW,
    Section,
    UnclockedRom,
    UnitInstance,
    Wires,
    constant,
    resized,
)
from rlsflow.hwmodels.rtl.module import Module
from rlsflow.hwmodels.rtl.simplify import simplify
from rlsflow.hwmodels.units.circuit import Circuit
from rlsflow.hwmodels.units.logic import CONSTANT, Bits, Placed
from rlsflow.hwmodels.units.memories import BLOCK_RAM, IN_LOGIC, AvailableRam, bit_columns


@lru_cache(maxsize=256)
def module_of(circuit: Circuit, available: AvailableRam) -> Module:
    """Its ports are `clk`, `en` and `go`, as far as it needs them; its inputs; and its outputs.

    If value 7 is a product, its wires are named mul7, and their first register mul7_d1.
    """
    return simplify(_UnitModule(circuit, available).module)


class _UnitModule:
    def __init__(self, circuit: Circuit, available: AvailableRam) -> None:
        self.circuit, self.module = circuit, Module("", available)
        m, routine, (taken, given, interval) = self.module, circuit.routine, circuit.timing
        self.words: dict[tuple[int, int], Wires] = {}
        """By (value, n), the wires of the nth register behind that value, or for 0 its own."""
        self.loops: dict[int, list[Wires]] = {}
        self.started: Wires = (HIGH,) * (circuit.latency + 1)
        """For each cycle of a task, whether the unit is in it. A pipelined one always is."""
        self.enable = LOW
        if circuit.is_clocked:
            (m.clock,), (self.enable,) = m.port("clk").wires, m.port("en").wires
        if interval > 1:
            self.started = m.port("go").wires + m.declare("started", circuit.latency)
            m.register(self.started[1:], self.started[:-1], self.enable)
        for i, span in enumerate(routine.input_spans):
            self.words[i, 0] = m.port(f"i{i}", span.bits, note=self._cycle(taken[i])).wires
        logic: dict[int, list[int]] = defaultdict(list)
        loads: dict[int, list[tuple[int, int]]] = defaultdict(list)
        for value, placed in circuit.logic.items():
            logic[placed.stage].append(value)
        for value, number in sorted(circuit.registers):
            loads[circuit.stages[value] + (number - 1) * interval].append((value, number))
        kept = circuit.kept
        for stage in sorted({*logic, *loads}):
            m.section = Section(text=self._cycle(stage))
            for value in logic[stage]:
                self.words[value, 0] = self._logic(value, circuit.logic[value])
            enable = m.all(self.enable, *self.started[stage : stage + 1])  # an alarm can come later
            for value, number in loads[stage]:
                name = f"{self._name(value)}_d{number}"
                data, is_kept = self.words[value, number - 1], (value, number) in kept
                self.words[value, number] = m.register(name, data, enable, is_kept=is_kept)
        for i, (word, cycle) in enumerate(zip(circuit.outputs, given, strict=True)):
            m.port(f"o{i}", len(word), True, self._cycle(cycle)).wires = self._wires(word)
        for i, (word, alarm) in enumerate(zip(circuit.alarm_bits, circuit.alarms, strict=True)):
            m.port(f"overflow{i}", 1, True, self._cycle(alarm.cycle)).wires = self._wires(word)

    def _cycle(self, cycle: int) -> str:
        return f"cycle {cycle}" if self.circuit.latency else ""

    def _name(self, value: int) -> str:
        routine = self.circuit.routine
        return (
            f"{'i' if value < routine.arity else routine.instructions[value].operator.name}{value}"
        )

    def _wires(self, word: Bits) -> Wires:
        wires = (
            LEVELS[x.bit] if x.value == CONSTANT else self.words[x.value, x.register][x.bit]
            for x in word
        )
        return tuple(~wire if x.inverted else wire for wire, x in zip(wires, word, strict=True))

    def _logic(self, value: int, placed: Placed) -> Wires:
        """An operator as components. Those that are mere wiring never get here."""
        m, name, width = self.module, self._name(value), placed.width
        operator, operands = placed.instruction.operator, list(map(self._wires, placed.operands))
        match operator, operands:
            case ops.AddSubOp(), [minus, a, b, carry]:  # the extra low bit brings the carry in
                flipped = m.logic(ops.XorOp(), width + 1, carry + b, minus * (width + 1))
                return m.add((HIGH, *a), flipped, name)[1:]
            case ops.MulOp(), [a, b]:
                return m.logic(operator, len(a) + len(b), a, b, into=name)[:width]
            case ops.ShiftRightByOp(), [a, count]:
                return m.logic(operator, len(a), a, count, into=name)[:width]
            case ops.SelectOp(), [(condition,), a, b]:
                return m.select(condition, a, b, name)
            case ops.ClipOp(), [a]:
                return self._saturated(name, a, placed)
            case ops.LookupOp(table, blocks), [address]:
                contents = tuple(bit_columns(table, width))
                if blocks:
                    return m.rom(name, (), contents, address, self.enable, BLOCK_RAM)
                data = m.declare(name, width)
                rom = UnclockedRom(data, name, (), len(table), address, HIGH, contents, IN_LOGIC)
                return m.place(rom)
            case ops.LoopOp(), _:
                self.loops[value] = self._loop(name, operands, self.circuit.bodies[value], placed)
                return ()
            case ops.PickOp(word), _:
                return self.loops[placed.instruction.operands[0]][word][:width]
        return m.logic(operator, width, *operands, into=name)

    def _saturated(self, name: str, x: Wires, placed: Placed) -> Wires:
        """A limit at a power of two needs only a test of the top bits, and no comparator."""
        m, (lo, hi, _), given, sign = self.module, placed.instruction.span, placed.spans[0], x[-1]
        if hi > 0 and 1 in (hi.bit_count(), (hi + 1).bit_count()):
            over = m.all(~sign, m.any(*x[(hi - 1).bit_length() : -1]))
        else:
            (over,) = m.logic(ops.LessOp(), 1, constant(hi, len(x)), x)
        if lo in (0, 1):
            under = m.any(sign, m.equal(x, 0) if lo else LOW)
        elif lo < 0 and lo.bit_count() == 1:
            under = m.all(sign, ~m.all(*x[lo.bit_length() - 1 : -1]))
        else:
            (under,) = m.logic(ops.LessOp(), 1, x, constant(lo, len(x)))
        word = x[: placed.width]
        if given.lo < lo:
            word = m.select(under, constant(lo, len(word)), word, "" if given.hi > hi else name)
        return m.select(over, constant(hi, len(word)), word, name) if given.hi > hi else word

    def _loop(self, name: str, firsts: list[Wires], body: Circuit, placed: Placed) -> list[Wires]:
        """The state of an iterative unit. It loads on its start pulse, and otherwise steps.

        It never stops, so its result must be read in the very cycle in which it is done.
        """
        m, (counter, *spans) = self.module, body.routine.input_spans
        count, start = m.declare(f"{name}_count", counter.bits), self.started[placed.stage]
        states = [m.declare(f"{name}_state{i}", x.bits) for i, x in enumerate(spans)]
        nexts = [m.declare(f"{name}_next{i}", len(x)) for i, x in enumerate(body.outputs)]
        inputs = [count, *states]
        m.place(UnitInstance(sum(nexts, ()), f"{name}_step", "step", body, inputs, LOW, LOW))
        steps = [m.add(count, constant(1, len(count)))]
        for word, span, state in zip(nexts, body.routine.output_spans, states, strict=True):
            steps.append(resized(word, span, len(state)))
        starts = [constant(0, len(count)), *firsts]
        words = [m.select(start, *pair) for pair in zip(starts, steps, strict=True)]
        for state, word in zip(inputs, words, strict=True):
            m.register(state, word, self.enable)
        return states
