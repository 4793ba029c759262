"""Finds the steps of a program that can run as one loop.

As two loops, `w + g * e` would store the whole vector `g * e` and read it back. Fused, each element
goes straight from the product to the sum. A back end may decline any fusion, but adds none.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

from rlsflow.hwmodels.lowering.kernels import Kernel
from rlsflow.hwmodels.lowering.nests import Nest, over
from rlsflow.hwmodels.lowering.program import Program, Step
from rlsflow.hwmodels.numbers.builder import Builder


def readers_of(program: Program) -> Counter[int]:
    """How often each value is read: by steps, outputs and states."""
    readers = Counter(x for step in program.steps for x in step.operands)
    readers.update([*program.outputs.values(), *(x.source for x in program.states)])
    return readers


def fusions(program: Program) -> dict[int, int]:
    """For each step that can run inside the loop of another, that other. Both go by first result.

    The other must be its only reader, and must read in each turn what it makes in that turn.
    """
    loops = [x for x in program.steps if x.kernel and True in x.kernel.is_vector]
    makers = {x: step for step in loops for x in step.results}
    readers, in_step = readers_of(program), defaultdict[int, Counter[int]](Counter)
    for outer in loops:
        for place, x in enumerate(outer.operands):
            if x in makers and _is_in_step(program, makers[x], outer, place):
                in_step[makers[x].results[0]][outer.results[0]] += 1
    return {
        inner: outer
        for inner, counts in in_step.items()
        for outer, count in counts.items()
        if count == sum(readers[x] for x in makers[inner].results)
    }


def _is_in_step(program: Program, inner: Step, outer: Step, place: int) -> bool:
    assert inner.kernel
    value = outer.operands[place]
    is_per_turn = not inner.kernel.finish and value not in inner.results[: inner.kernel.carries]
    is_alike = inner.length == outer.length and (not outer.nest or outer.nest.is_in_order(place))
    # The device must round as it does alone, so no loop crosses the border of a test bench.
    is_beside = (value in program.testbench) == (outer.results[0] in program.testbench)
    return is_per_turn and is_alike and is_beside


def inlined(program: Program, accepts: Callable[[Step, Step], bool]) -> Program:
    """The program with each fusion that a back end `accepts` made into one step, of one kernel.

    Overflows are counted by step, so one that can raise a flag is left apart.
    """
    fused, steps = fusions(program), dict[int, Step]()  # by first result, in order
    for step in program.steps:
        for place in reversed(range(len(step.operands))) if fused else ():
            inner = steps.get(step.operands[place]) if step.operands[place] in fused else None
            if inner and _is_one_formula(inner, step) and accepts(inner, step):
                del steps[inner.results[0]]
                step = _inlined(program, inner, step, place)
        steps[step.results[0]] = step
    return replace(program, steps=list(steps.values()))


def _is_one_formula(inner: Step, outer: Step) -> bool:
    assert inner.kernel and outer.kernel
    if inner.nest and outer.nest:
        is_alike = inner.nest.bounds == outer.nest.bounds
    else:  # a scan or a plain sum has just one loop
        is_alike = not (inner.nest and (outer.kernel.carries or outer.kernel.finish))
    is_read_once = len(inner.results) == outer.operands.count(inner.results[0]) == 1
    return is_alike and is_read_once and not (inner.kernel.carries or inner.kernel.flags)


def _inlined(program: Program, inner: Step, outer: Step, place: int) -> Step:
    """`outer`, with `inner` computing its operand number `place`."""
    if nest := outer.nest or inner.nest:
        own, others = (
            (x.nest or over(nest.bounds, [program.values[y].type for y in x.operands])).reads
            for x in (inner, outer)
        )
        nest = Nest(nest.bounds, others[:place] + own + others[place + 1 :])
    operands = outer.operands[:place] + inner.operands + outer.operands[place + 1 :]
    kernel = _inlined_kernel(inner.kernel, outer.kernel, place)
    return outer._replace(kernel=kernel, operands=operands, nest=nest)


@lru_cache(maxsize=1024)
def _inlined_kernel(inner: Kernel, outer: Kernel, place: int) -> Kernel:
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
