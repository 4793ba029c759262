"""A unit down to its bits: the logic and the registers that it really needs.

Costs are counted from this, and Verilog is written from it, so the two describe one circuit.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from rlsflow.hwmodels.operators import Operator, Routine, Span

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
            return tuple(Tap(index, bit) for bit in range(width))
        if op == "const":
            return tuple(Tap(CONSTANT, attr >> bit & 1) for bit in range(width))
        if op == "sign":
            return self._words[args[0]][-1:]
        if op == "not":  # the gate that reads it takes the inversion in
            tap = self._words[args[0]][0]
            return (tap._replace(inverted=not tap.inverted),)
        if op == "shr":
            return self._extended(args[0], attr + width)[attr:]
        low: Taps = ()
        if op in ("shl", "join"):
            low = self._extended(args[1], attr) if op == "join" else (_ZERO,) * attr
        return (low + self._extended(args[0], width))[:width]

    def _read(self, value: int, width: int, cycle: int) -> Taps:
        taps = []
        for source, bit, _, inverted in self._extended(value, width):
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
        return Cell(
            operator,
            stage,
            width,
            tuple(self._read(x, n, stage) for x, n in zip(args, widths, strict=True)),
        )
