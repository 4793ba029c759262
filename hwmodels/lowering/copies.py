"""Merges copies of copies, so that a shift written as a slice and a join moves its data once."""

from __future__ import annotations

from collections.abc import Iterator

from rlsflow.hwmodels.lowering.program import Program, Step

_FEW_RUNS = 4  # merging more could make a chain of joins quadratic
_Run = tuple[int, int, int]


def merge_copies(program: Program) -> None:
    copies: dict[int, list[_Run]] = {}  # for each short copy, runs of (value, start, count)
    steps = []
    for step in program.steps:
        if step.kernel is None:
            runs = [
                run
                for operand, start, count in step.runs
                for run in _traced(copies, step.operands[operand], start, count)
            ]
            if len(runs) <= _FEW_RUNS:
                copies[step.results[0]] = runs
            places = {value: i for i, value in enumerate(dict.fromkeys(x[0] for x in runs))}
            step = step._replace(
                operands=tuple(places), runs=tuple((places[x], at, n) for x, at, n in runs)
            )
        steps.append(step)
    read = {*program.outputs.values(), *(x.source for x in program.registers)}
    kept: list[Step] = []
    for step in reversed(steps):
        if step.kernel or step.results[0] in read:
            kept.append(step)
            read.update(step.operands)
    program.steps = kept[::-1]


def _traced(copies: dict[int, list[_Run]], value: int, start: int, count: int) -> Iterator[_Run]:
    for source, at, length in copies.get(value, [(value, 0, start + count)]):
        first, end = max(start, 0), min(start + count, length)
        if first < end:
            yield source, at + first, end - first
        start -= length
