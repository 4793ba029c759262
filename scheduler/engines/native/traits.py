"""What the compiled engine's passes ask about a kernel."""

from __future__ import annotations

from functools import lru_cache

from rlsflow.hwmodels.lowering.kernels import Kernel
from rlsflow.hwmodels.lowering.nests import Nest
from rlsflow.hwmodels.numbers.operators import ConstOp, FloatDivOp, FloatSqrtOp, SelectOp
from rlsflow.scheduler.engines.native.memory import CHUNK

_SLOW = 8  # the work of a float division or root, in other instructions


@lru_cache(maxsize=1024)
def is_slow(kernel: Kernel) -> bool:
    """Whether it has a float division or root."""
    return work_of(kernel) > len(kernel.routine.instructions) - kernel.routine.arity


@lru_cache(maxsize=1024)
def work_of(kernel: Kernel) -> int:
    """Roughly its time for one element, in instructions."""
    instructions = kernel.routine.instructions[kernel.routine.arity :]
    return sum(
        _SLOW if isinstance(x.operator, FloatDivOp | FloatSqrtOp) else 1 for x in instructions
    )


@lru_cache(maxsize=1024)
def fits_lanes(kernel: Kernel) -> bool:
    """A lane holds at most 64 bits."""
    return all(x.span.signed_bits <= 64 for x in kernel.routine.instructions)


def has_terms_in_lanes(kernel: Kernel, nest: Nest) -> bool:
    """Whether the lanes of one run take neighbouring terms of a sum, and not neighbouring sums."""
    if not kernel.finish or nest.bounds[-1] <= CHUNK:
        return False
    terms, sums = (all(x.strides[axis] in (0, 1) for x in nest.reads) for axis in (-1, -2))
    return terms and not (sums and 2 * nest.bounds[-2] >= CHUNK)


@lru_cache(maxsize=1024)
def condition_of(kernel: Kernel) -> int | None:
    """For a choice, the operand that is its last condition; and None for any other kernel.

    A choice only picks one of its operands, by conditions that are scalars.
    """
    routine, condition = kernel.routine, None
    if kernel.carries or kernel.finish or kernel.flags or len(kernel.results) > 1:
        return None
    operands = [i for i, layout in enumerate(kernel.operands) for _ in layout]
    for operator, reads, _ in routine.instructions[routine.arity :]:
        if isinstance(operator, ConstOp):
            continue
        if not isinstance(operator, SelectOp) or reads[0] >= routine.arity:
            return None
        condition = operands[reads[0]]
        if kernel.is_vector[condition] or len(kernel.operands[condition]) > 1:
            return None
    return condition


def is_choice(kernel: Kernel) -> bool:
    return condition_of(kernel) is not None
