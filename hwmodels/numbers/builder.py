"""Builds routines, an instruction at a time.

As it goes, it works out each result's span, computes what is constant, reuses an instruction that
it has already, and drops what does nothing, such as x + 0 or a saturation that cannot happen.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

from rlsflow.graphs.errors import CompileError
from rlsflow.hwmodels.numbers import operators as ops
from rlsflow.hwmodels.numbers.routine import (
    Instruction,
    Operator,
    Raw,
    Routine,
    Span,
    evaluate,
    feeding,
)

Rewrite = Callable[["Builder", Instruction, list[int]], int | None]
"""Given an instruction and its operands in a new builder: a value to use instead, or None."""


def result_span(operator: Operator, operands: Sequence[int], spans: Sequence[Span]) -> Span:
    """The span of `operator` on these values, which have these `spans`."""
    floats = spans[-1].float_bits
    if ("floats" if floats else "integers") not in operator.works_on:
        raise CompileError(f"{operator.name}: it cannot take {spans[-1]}")
    if floats:
        return operator.float_span(spans[-1])
    span = operator.span(*spans)
    is_square = isinstance(operator, ops.MulOp) and operands[0] == operands[1]
    return Span(max(span.lo, 0), span.hi) if is_square else span


class Builder:
    """A routine in the making. A value is the place of the instruction that makes it.

    With `iterative`, a loop stays one instruction; otherwise it is written out in full.

    Examples:
        >>> from rlsflow.hwmodels.numbers.builder import Builder, Span, ops
        >>> b = Builder([Span(-8, 7)])
        >>> print(b.finish([b.emit(ops.MulOp(), b.inputs[0], b.const(4))]))
        t0 = input(index=0)  : -8..7
        t1 = shl(bits=2) t0  : -32..28
        return t1
    """

    def __init__(self, inputs: Sequence[Span], iterative: bool = False) -> None:
        self.instructions = [Instruction(ops.InputOp(i), (), x) for i, x in enumerate(inputs)]
        self.inputs = list(range(len(inputs)))
        self.iterative = iterative
        self._places: dict[Instruction, int] = {}

    def span(self, value: int) -> Span:
        return self.instructions[value].span

    def known(self, value: int) -> Raw | None:
        """The value of a constant; None for anything else."""
        operator = self.instructions[value].operator
        return operator.value if isinstance(operator, ops.ConstOp) else None

    def const(self, value: Raw, float_bits: int = 0) -> int:
        span = Span(0, 0, float_bits) if float_bits else Span(value, value)
        return self._add(Instruction(ops.ConstOp(value), (), span))

    def emit(self, operator: Operator, *operands: int) -> int:
        """The value of `operator` on `operands`, by the simplest instruction that gives it."""
        span = result_span(operator, operands, [self.span(x) for x in operands])
        values = [self.known(x) for x in operands]
        if not isinstance(operator, ops.LoopOp):
            if None not in values:
                return self.const(evaluate(operator, values, span), span.float_bits)
            if span.lo == span.hi and not span.float_bits:
                return self.const(span.lo)
        simpler = self._simplify(operator, operands, values)
        return self._add(Instruction(operator, operands, span)) if simpler is None else simpler

    def verbatim(self, operator: Operator, *operands: int) -> int:
        """`emit`, with nothing simplified."""
        span = result_span(operator, operands, [self.span(x) for x in operands])
        return self._add(Instruction(operator, operands, span))

    def settled(self, value: int) -> int:
        """`value`, computed by itself: nothing later shares its instructions, or is fused with it.

        In floating point, either can change which products the compiled engine leaves unrounded.
        """
        self._places.clear()
        return self.verbatim(ops.SelectOp(), self.const(1), value, value)

    def bit(self, value: int, index: int) -> int:
        """The bit of `value` at the place that the value `index` gives."""
        return self.emit(ops.LowOp(1), self.emit(ops.ShiftRightByOp(), value, index))

    def loop(
        self, step: Callable[..., Sequence[int]], count: int, state: Sequence[int], *spans: Span
    ) -> list[int]:
        """Repeat `state = step(builder, index, *state)`. The state stays within `spans`."""
        if not self.iterative:
            for index in range(count):
                state = step(self, self.const(index), *state)
            return list(state)
        inner = Builder([Span(0, max(count - 1, 1)), *spans])
        last = self.emit(ops.LoopOp(inner.finish(step(inner, *inner.inputs)), count), *state)
        return [self.emit(ops.PickOp(i, span), last) for i, span in enumerate(spans)]

    def inline(
        self, routine: Routine, inputs: Sequence[int], rewrite: Rewrite | None = None
    ) -> list[int]:
        """Copy `routine` in, and return its outputs. `rewrite` may replace any instruction."""
        values = list(inputs)
        for instruction in routine.instructions[routine.arity :]:
            operator, operands = instruction.operator, [values[x] for x in instruction.operands]
            value = rewrite(self, instruction, operands) if rewrite else None
            if value is None and isinstance(operator, ops.ConstOp):
                value = self.const(operator.value, instruction.span.float_bits)
            values.append(self.emit(operator, *operands) if value is None else value)
        return [values[x] for x in routine.outputs]

    def finish(self, outputs: Sequence[int]) -> Routine:
        """The routine that computes `outputs`, without what they do not need."""
        live = sorted(feeding(self.instructions, outputs) | set(self.inputs))
        places = {old: new for new, old in enumerate(live)}
        instructions = tuple(
            Instruction(operator, tuple(places[x] for x in operands), span)
            for operator, operands, span in map(self.instructions.__getitem__, live)
        )
        return Routine(instructions, len(self.inputs), tuple(places[x] for x in outputs))

    def _add(self, instruction: Instruction) -> int:
        place = self._places.setdefault(instruction, len(self.instructions))
        if place == len(self.instructions):
            self.instructions.append(instruction)
        return place

    def _simplify(
        self, operator: Operator, operands: tuple[int, ...], values: list[Raw | None]
    ) -> int | None:
        """A simpler value that is equal, if one is known. `values` are the constant operands."""
        x, constant = operands[0], values[-1]
        maker, inner, span = self.instructions[x]
        if operator.commutes and values[0] is not None:
            return self.emit(operator, operands[1], x)  # so a constant is always second
        if constant is not None and constant == operator.neutral:
            return x
        match operator, maker:
            case ops.SelectOp(), _ if values[0] is not None or operands[1] == operands[2]:
                return operands[1 if values[0] else 2]
            case ops.NarrowOp(limits) | ops.ClipOp(limits) | ops.Modulo(limits=limits), _:
                return x if limits.holds(span) else None
            case ops.ShiftLeftOp(0) | ops.ShiftRightOp(0), _:
                return x
            case ops.ShiftLeftOp(bits), ops.ShiftLeftOp(before):
                return self.emit(ops.ShiftLeftOp(before + bits), *inner)
            case ops.ShiftRightOp(bits), ops.ShiftRightOp(before):
                return self.emit(ops.ShiftRightOp(before + bits), *inner)
            case ops.ShiftRightOp(bits), ops.ShiftLeftOp(before):
                return self.emit(shift(before - bits), *inner)
            case ops.NotOp(), ops.NotOp():
                return inner[0]
            case ops.JoinOp(), ops.ConstOp(0):
                return operands[1]
            case _ if constant is None or span.float_bits:
                return None
            case ops.ShiftRightByOp(), _:
                return self.emit(ops.ShiftRightOp(constant), x)
            case ops.MulOp(), _ if constant > 0 and constant.bit_count() == 1:
                return self.emit(ops.ShiftLeftOp(constant.bit_length() - 1), x)
            case ops.MulOp(), _ if constant < 0 and constant.bit_count() == 1:
                negated = self.emit(ops.SubOp(), self.const(0), x)
                return self.emit(ops.ShiftLeftOp(constant.bit_length() - 1), negated)
            case ops.LessOp(), _ if constant == 0:
                return self.emit(ops.SignOp(), x)
        return None


def shift(bits: int) -> Operator:
    """Multiplies by 2^bits, where `bits` may be negative."""
    return ops.ShiftLeftOp(bits) if bits > 0 else ops.ShiftRightOp(-bits)
