"""Checks that a routine is well formed."""

from __future__ import annotations

from functools import lru_cache

from rlsflow.graphs.errors import insist
from rlsflow.hwmodels.numbers.builder import result_span
from rlsflow.hwmodels.numbers.operators import ConstOp, InputOp, LoopOp
from rlsflow.hwmodels.numbers.routine import Routine


@lru_cache(maxsize=1024)
def verify_routine(routine: Routine) -> None:
    """Raise a CompileError unless each instruction has the operands and the span that it should."""
    for place, (operator, operands, span) in enumerate(routine.instructions):
        at = f"t{place} = {operator.name}"
        insist((operator == InputOp(place)) == (place < routine.arity), at, "inputs come first")
        insist(len(operands) == operator.arity, at, f"it takes {operator.arity} operands")
        insist(all(0 <= x < place for x in operands), at, "it reads what is not made yet")
        if spans := [routine.instructions[x].span for x in operands]:
            is_mixed = len({x.float_bits for x in spans[-2:]}) > 1
            insist(not is_mixed, at, f"it cannot take {', '.join(map(str, spans))}")
            needed = result_span(operator, operands, spans)
            insist(span.holds(needed), at, f"its span is {span}, but its results are {needed}")
        if isinstance(operator, ConstOp) and not span.float_bits:
            insist(span.lo <= operator.value <= span.hi, at, f"it is outside {span}")
        if isinstance(operator, LoopOp):
            verify_routine(operator.body)
    count = len(routine.instructions)
    insist(all(0 <= x < count for x in routine.outputs), "return", "an output is never made")
