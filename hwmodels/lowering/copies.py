"""Writes copies, and does away with those that their readers can do without.

A delay line is written `concat(x, line[:-1])`: a slice, and then a join. As two steps that would
move the line twice. Here the join is made to read straight from `line`, and the slice is dropped.
In the same way a product reads `P.T` straight from P, with other strides.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import chain

import numpy as np

from rlsflow.graphs.plumbing import Slice
from rlsflow.graphs.strided import Strided, as_strided, in_order
from rlsflow.graphs.types import Array, Shape
from rlsflow.hwmodels.lowering.nests import Nest, over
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


def strided_copy(step: Step, bounds: Shape, read: Strided) -> Step:
    """A copy that takes its one operand in this way: as a slice, if it can."""
    nest = Nest(bounds, (read,))
    if read.strides != in_order(bounds).strides:
        return step._replace(slices=(), nest=nest)
    return step._replace(slices=(Slice(0, read.start, nest.turns),), nest=None)


def merge_copies(program: Program) -> None:
    copies: dict[int, list[Slice]] = {}  # by result; here a slice's `operand` is a value
    views: dict[int, Step] = {}  # the copies that are one slice, or strided
    steps = []
    for step in program.steps:
        if step.nest or (views and not views.keys().isdisjoint(step.operands)):
            step = _through_views(program, step, views)
        if step.kernel is None:
            is_held = not program.held.keys().isdisjoint(step.operands + step.results)
            if not step.nest:
                traced = (_traced(copies, step.operands[x], at, n) for x, at, n in step.slices)
                slices = list(chain(*traced))
                if len(slices) <= _FEW_SLICES and not is_held:
                    copies[step.results[0]] = slices
                step = _copy(step.results[0], slices, step.block, step.path)
            elif step.operands[0] in program.constants:
                _rearrange_constant(program, step)
                continue
            if len(step.slices) <= 1 and not is_held:
                views[step.results[0]] = step
        steps.append(step)
    read = {*program.outputs.values(), *(x.source for x in program.states)}
    kept: list[Step] = []
    for step in reversed(steps):
        if step.kernel or step.results[0] in read:
            kept.append(step)
            read.update(step.operands)
    program.steps = kept[::-1]
    program.constants = {x: words for x, words in program.constants.items() if x in read}


def _traced(copies: dict[int, list[Slice]], value: int, start: int, count: int) -> Iterator[Slice]:
    """Where `count` elements of `value`, from `start` on, were copied from."""
    for source, at, length in copies.get(value, [Slice(value, 0, start + count)]):
        first, end = max(start, 0), min(start + count, length)
        if first < end:
            yield Slice(source, at + first, end - first)
        start -= length


def _rearrange_constant(program: Program, view: Step) -> None:
    places = _taken(view).tolist()
    program.constants[view.results[0]] = tuple(
        part if len(part) == 1 else tuple(part[x] for x in places)
        for part in program.constants[view.operands[0]]
    )


def _taken(view: Step) -> Array:
    """For each element of a copy from one value, its place there."""
    if view.nest:
        return view.nest.reads[0].places(view.nest.bounds).ravel()
    return view.slices[0].start + np.arange(view.slices[0].length)


def _through_views(program: Program, step: Step, views: dict[int, Step]) -> Step:
    """The step, reading from the sources of those views whose elements strides can reach."""
    values, kernel, operands = program.values, step.kernel, list(step.operands)
    found = {i: views[x] for i, x in enumerate(operands) if x in views and values[x].type.length}
    found = {i: x for i, x in found.items() if values[x.operands[0]].type.length}
    if not (step.nest or kernel):  # a slice of a strided copy is strided too
        if len(step.slices) > 1 or not any(x.nest for x in found.values()):
            return step
        (_, start, _), shape = step.slices[0], values[step.results[0]].type.shape or (1,)
        nest = Nest(shape, (in_order(shape)._replace(start=start),))
    elif step.nest:
        nest = step.nest
    elif kernel and not (kernel.carries or kernel.finish) and any(x.nest for x in found.values()):
        nest = over(values[step.results[0]].type.shape, [values[x].type for x in operands])
    else:
        for i, view in found.items():  # a plain loop does not mind the shape
            given, source = values[operands[i]].type, values[view.operands[0]].type
            if not view.nest and given.size == source.size and given != source:
                operands[i] = view.operands[0]
        return step._replace(operands=tuple(operands))
    reads = list(nest.reads)
    for i, view in found.items():
        if read := as_strided(_taken(view)[nest.places(i)]):
            operands[i], reads[i] = view.operands[0], read
    step = step._replace(operands=tuple(operands), nest=Nest(nest.bounds, tuple(reads)))
    return step if kernel else strided_copy(step, nest.bounds, reads[0])
