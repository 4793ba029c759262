"""Writes copies, and merges copies of copies.

A delay line is written `concat(x, line[:-1])`: a slice, and then a join. As two steps that would
move the line twice. Here the join is made to read straight from `line`, and the slice is dropped.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import chain

from rlsflow.graphs.plumbing import Slice
from rlsflow.hwmodels.lowering.program import Program, Step

_FEW_SLICES = 4  # merging more could make a chain of joins quadratic


def add_copy(program: Program, result: int, pieces: Sequence[Slice], block: str, path: str) -> int:
    """Add the step that joins `pieces` into `result`. Here a slice's `operand` is a value."""
    program.steps.append(_copy(result, pieces, block, path))
    return result


def _copy(result: int, pieces: Sequence[Slice], block: str, path: str) -> Step:
    places = {value: i for i, value in enumerate(dict.fromkeys(x.operand for x in pieces))}
    slices = tuple(Slice(places[x], start, length) for x, start, length in pieces)
    return Step(None, tuple(places), (result,), 1, block, path, slices)


def merge_copies(program: Program) -> None:
    copies: dict[int, list[Slice]] = {}  # by result; here a slice's `operand` is a value
    steps = []
    for step in program.steps:
        if step.kernel is None:
            is_held = not program.held.keys().isdisjoint(step.operands + step.results)
            traced = (_traced(copies, step.operands[x], at, n) for x, at, n in step.slices)
            slices = list(chain(*traced))
            if len(slices) <= _FEW_SLICES and not is_held:
                copies[step.results[0]] = slices
            step = _copy(step.results[0], slices, step.block, step.path)
        steps.append(step)
    read = {*program.outputs.values(), *(x.source for x in program.states)}
    kept: list[Step] = []
    for step in reversed(steps):
        if step.kernel or step.results[0] in read:
            kept.append(step)
            read.update(step.operands)
    program.steps = kept[::-1]


def _traced(copies: dict[int, list[Slice]], value: int, start: int, count: int) -> Iterator[Slice]:
    """Where `count` elements of `value`, from `start` on, were copied from."""
    for source, at, length in copies.get(value, [Slice(value, 0, start + count)]):
        first, end = max(start, 0), min(start + count, length)
        if first < end:
            yield Slice(source, at + first, end - first)
        start -= length
