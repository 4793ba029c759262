"""A unit down to its bits: the logic and the registers that it really needs.

Costs are counted from this, and Verilog is written from it, so the two describe one circuit.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Container, Sequence
from typing import NamedTuple

from rlsflow.hwmodels.numbers.operators import Operator, Routine, Span

WIRING = ("const", "shl", "shr", "low", "wrap", "join", "narrow", "sign", "not")
CONSTANT = -1


class Timing(NamedTuple):
    """When a unit takes each input and gives each output, in cycles after it starts.

    It can start again after `interval` cycles.
    """

    inputs: tuple[int, ...]
    outputs: tuple[int, ...]
    interval: int = 1


class Tap(NamedTuple):
    """One bit of a value, from its wire (`register` 0) or a register behind it. Or a CONSTANT."""

    value: int
    bit: int
    register: int = 0
    inverted: bool = False


Taps = tuple[Tap, ...]
"""A word, lowest bit first."""
_ZERO = Tap(CONSTANT, 0)


def _inverse(tap: Tap) -> Tap:
    return (
        Tap(CONSTANT, 1 - tap.bit)
        if tap.value == CONSTANT
        else tap._replace(inverted=not tap.inverted)
    )


class Cell(NamedTuple):
    """An operator that is logic, cut to the `width` that is used."""

    operator: Operator
    stage: int
    width: int
    operands: tuple[Taps, ...]


class Circuit:
    """`stages` gives the cycle of each operator, and `ready` that of each output.

    A value that is needed later passes through one register for every `interval` cycles.
    """

    def __init__(
        self, routine: Routine, stages: Sequence[int], ready: Sequence[int], interval: int
    ) -> None:
        self.routine, self.stages = routine, stages
        self.timing = Timing(tuple(stages[: routine.arity]), tuple(ready), interval)
        self.registers: dict[tuple[int, int], set[int]] = defaultdict(set)
        self.used: dict[int, set[int]] = defaultdict(set)
        self._words: list[Taps] = []
        for index, operator in enumerate(routine.operators):
            self._words.append(self._wire(index, operator))
        self.outputs = [
            self._read(x, routine.operators[x].span.bits, cycle)
            for x, cycle in zip(routine.outputs, ready, strict=True)
        ]
        self.cells: dict[int, Cell] = {}
        self.bodies: dict[int, Circuit] = {}
        for index in range(len(routine.operators) - 1, routine.arity - 1, -1):
            if self.used.get(index):
                self.cells[index] = self._cell(index)
        self.cells = dict(reversed(self.cells.items()))

    @classmethod
    def without_registers(cls, routine: Routine) -> Circuit:
        return cls(routine, [0] * len(routine.operators), [0] * len(routine.outputs), 1)

    @property
    def latency(self) -> int:
        return max(self.timing.outputs)

    def _extended(self, value: int, width: int) -> Taps:
        word = self._words[value]
        fill = word[-1] if self.routine.operators[value].span.lo < 0 else _ZERO
        return (word + (fill,) * width)[:width]

    def _wire(self, index: int, operator: Operator) -> Taps:
        """Where each bit of a value comes from. Wiring only rearranges the bits of others."""
        op, attr, args, span = operator
        width = span.bits
        if op not in WIRING:
            passed = self._passed(operator)
            return tuple(passed.get(bit, Tap(index, bit)) for bit in range(width))
        if op == "const":
            return tuple(Tap(CONSTANT, attr >> bit & 1) for bit in range(width))
        if op == "sign":
            return self._words[args[0]][-1:]
        if op == "not":  # the gate that reads it takes the inversion in
            return (_inverse(self._words[args[0]][0]),)
        if op == "shr":
            return self._extended(args[0], attr + width)[attr:]
        low: Taps = ()
        if op in ("shl", "join"):
            low = self._extended(args[1], attr) if op == "join" else (_ZERO,) * attr
        return (low + self._extended(args[0], width))[:width]

    def _passed(self, operator: Operator) -> dict[int, Tap]:
        """The bits of a result that need no logic, because an operand has them already."""
        if operator.op not in ("select", "add", "sub"):
            return {}
        *condition, first, second = operator.args
        pairs = list(
            zip(*(self._extended(x, operator.span.bits) for x in (first, second)), strict=True)
        )
        passed = {}
        for bit, (a, b) in enumerate(pairs):
            if condition and (a == b or a.value == b.value == CONSTANT):
                chooser = self._words[condition[0]][0]
                passed[bit] = a if a == b else _inverse(chooser) if b.bit else chooser
            elif not condition and (b == _ZERO or (a == _ZERO and operator.op == "add")):
                passed[bit] = a if b == _ZERO else b
            elif not condition:
                break  # from here on there may be a carry
        return passed

    def _read(self, value: int, width: int, cycle: int, skipped: Container[int] = ()) -> Taps:
        taps = []
        for place, tap in enumerate(self._extended(value, width)):
            source, bit, _, inverted = _ZERO if place in skipped else tap
            number = 0
            if source != CONSTANT:
                number = -((self.stages[source] - cycle) // self.timing.interval)
                self.used[source].add(bit)
                for earlier in range(1, number + 1):
                    self.registers[source, earlier].add(bit)
            taps.append(Tap(source, bit, number, inverted))
        return tuple(taps)

    def _cell(self, index: int) -> Cell:
        operator = self.routine.operators[index]
        op, attr, args, _ = operator
        stage, width = self.stages[index], max(self.used[index]) + 1
        spans: list[Span] = [self.routine.operators[x].span for x in args]
        if op == "pick":
            self.used[args[0]].add(0)
            return Cell(operator, stage, width, ())
        if op == "loop":
            self.bodies[index] = Circuit.without_registers(attr[0])
            widths = [span.bits for span in attr[0].input_spans[1:]]
        elif op in ("lt", "le", "eq"):
            widths = [spans[0].union(spans[1]).signed_bits] * 2
        elif op in ("mul", "clip", "shrv"):
            widths = [span.signed_bits for span in spans]
        else:
            widths = {"select": [1, width, width], "addsub": [1, width, width, 1]}.get(
                op, [width] * len(args)
            )
        idle = (
            set(range(width)) - self.used[index] if op == "select" else set(self._passed(operator))
        )
        operands = (
            self._read(x, n, stage, idle if i >= len(args) - 2 else ())
            for i, (x, n) in enumerate(zip(args, widths, strict=True))
        )
        return Cell(operator, stage, width, tuple(operands))
