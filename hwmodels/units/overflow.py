"""Adds to a unit the logic that tells when one of its roundings overflows.

The logic only listens, so the unit's results and their timing stay as they were.
"""

from __future__ import annotations

from collections import defaultdict
from functools import lru_cache

from rlsflow.hwmodels.numbers import operators as ops
from rlsflow.hwmodels.numbers.builder import result_span
from rlsflow.hwmodels.numbers.routine import Instruction, Operator, Routine, Span, feeding
from rlsflow.hwmodels.units.circuit import Alarm, Circuit


@lru_cache(maxsize=1024)
def with_alarms(circuit: Circuit, uses: frozenset[frozenset[int]]) -> Circuit:
    """`circuit` with alarms. `uses` has, for each of its tasks, the outputs that are wanted.

    An overflow matters only to a task that wants an output which it feeds. Roundings that matter to
    the same tasks share an alarm, so most units have one.
    """
    routine, groups = circuit.routine, defaultdict(list)
    cones = [feeding(routine.instructions, [x]) for x in routine.outputs]
    for value, (operator, _, _) in enumerate(routine.instructions):
        if isinstance(operator, ops.ClipOp | ops.WrapOp) and operator.counted:
            fed = frozenset(i for i, cone in enumerate(cones) if value in cone)
            if tasks := frozenset(x for x in uses if x & fed):
                groups[tasks].append((circuit.stages[value], value, operator.limits, fed))
    if not groups:
        return circuit
    more, alarms = _Extension(circuit), []
    for (stage, value, limits, fed), *later in map(sorted, groups.values()):
        raised = more.is_outside(value, limits)
        for stage, value, limits, _ in later:
            raised = more.add(stage + 1, ops.OrOp(), raised, more.is_outside(value, limits))
        alarms.append(Alarm(raised, stage + 1, fed))
    extended = Routine(tuple(more.instructions), routine.arity, routine.outputs)
    return Circuit(extended, more.stages, circuit.timing.outputs, circuit.timing.interval, alarms)


class _Extension:
    """A circuit's instructions and their stages, with more to come after them."""

    def __init__(self, circuit: Circuit) -> None:
        self.instructions, self.stages = list(circuit.routine.instructions), list(circuit.stages)

    def add(self, stage: int, operator: Operator, *operands: int) -> int:
        if isinstance(operator, ops.ConstOp):
            span = Span(operator.value, operator.value)
        else:
            span = result_span(operator, operands, [self.instructions[x].span for x in operands])
        self.instructions.append(Instruction(operator, operands, span))
        self.stages.append(stage)
        return len(self.instructions) - 1

    def is_outside(self, rounding: int, limits: Span) -> int:
        """Whether a rounding's operand is outside a format: its top bits are not all alike."""
        assert limits.lo == ~limits.hi and limits.lo.bit_count() == 1
        stage, (operand,) = self.stages[rounding], self.instructions[rounding].operands
        top = self.add(stage, ops.ShiftRightOp(limits.hi.bit_length()), operand)
        zeros, ones = (
            self.add(stage, ops.EqualOp(), top, self.add(stage, ops.ConstOp(x))) for x in (0, -1)
        )
        return self.add(stage, ops.NotOp(), self.add(stage, ops.OrOp(), zeros, ones))
