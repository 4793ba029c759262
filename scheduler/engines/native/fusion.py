"""Merges vector operations that feed one another into one loop.

As two steps, `w + g * e` would store the whole vector `g * e` and read it back. Fused, each element
goes straight from the product to the sum.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from functools import lru_cache

from rlsflow.hwmodels.lowering.kernels import Kernel
from rlsflow.hwmodels.lowering.program import Program, Step
from rlsflow.hwmodels.numbers.builder import Builder
from rlsflow.scheduler.engines.native.traits import is_choice

_MOST_OPERANDS = 8  # with more, the processor cannot keep all their addresses at hand


def readers_of(program: Program) -> Counter[int]:
    """How often each value is read: by steps, outputs and states."""
    readers = Counter(x for step in program.steps for x in step.operands)
    readers.update([*program.outputs.values(), *(x.source for x in program.states)])
    return readers


def fused(program: Program) -> Program:
    readers = readers_of(program)
    held = {x.value for x in program.states}
    steps: dict[int, Step] = {}  # by first result, in order
    for step in program.steps:
        takes_vectors = step.kernel and True in step.kernel.is_vector
        for place in reversed(range(len(step.operands))) if takes_vectors else ():
            inner = steps.get(step.operands[place])
            if inner and inner.kernel and step.kernel and _can_fuse(inner, step, readers, held):
                del steps[inner.results[0]]
                operands = step.operands[:place] + inner.operands + step.operands[place + 1 :]
                step = step._replace(
                    kernel=_fused(inner.kernel, step.kernel, place), operands=operands
                )
        steps[step.results[0]] = step
    return replace(program, steps=list(steps.values()))


def _can_fuse(inner: Step, outer: Step, readers: Counter[int], held: set[int]) -> bool:
    """Only `outer` may read the result of `inner`, a plain loop over elements.

    Overflows are counted by step, so a step that can raise a flag stays apart. So does a choice,
    which costs nothing while it takes the operand that it is stored over; but not one that may keep
    a state, since then the other operand cannot be stored there.
    """
    if outer.kernel and is_choice(outer.kernel) and held.isdisjoint(outer.operands):
        return False
    kernel = inner.kernel
    is_map = (
        kernel and any(kernel.is_vector) and not (kernel.carries or kernel.finish or kernel.flags)
    )
    is_private = len(inner.results) == 1 and readers[inner.results[0]] == 1
    return bool(is_map) and is_private and len(inner.operands + outer.operands) <= _MOST_OPERANDS


@lru_cache(maxsize=1024)
def _fused(inner: Kernel, outer: Kernel, place: int) -> Kernel:
    """`outer`, with `inner` computing its operand number `place`."""
    operands = outer.operands[:place] + inner.operands + outer.operands[place + 1 :]
    builder = Builder([slot.span for layout in operands for slot in layout])
    first = sum(map(len, outer.operands[:place]))
    last = first + inner.routine.arity
    inputs = builder.inputs
    words = inputs[:first] + builder.inline(inner.routine, inputs[first:last]) + inputs[last:]
    return replace(
        outer,
        routine=builder.finish(builder.inline(outer.routine, words)),
        operands=operands,
        is_vector=outer.is_vector[:place] + inner.is_vector + outer.is_vector[place + 1 :],
    )
