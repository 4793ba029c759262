"""Checks that a program is well formed."""

from __future__ import annotations

from collections.abc import Iterable

from rlsflow.graphs.errors import insist
from rlsflow.hwmodels.lowering.kernels import Kernel
from rlsflow.hwmodels.lowering.nests import Nest
from rlsflow.hwmodels.lowering.program import Program, Step, Value
from rlsflow.hwmodels.numbers.formats import Layout
from rlsflow.hwmodels.numbers.routine import Span
from rlsflow.hwmodels.numbers.verify import verify_routine


def verify_program(program: Program) -> None:
    """Raise a CompileError unless each value is made once and read in the format that it has."""
    values, starts = program.values, program.starts
    for x, contents in starts.items():
        spans = _spans([values[x].layout])
        fits = len(spans) == len(contents) and all(
            len(part) in (1, values[x].type.size) and (bits or lo <= min(part) <= max(part) <= hi)
            for (lo, hi, bits), part in zip(spans, contents, strict=True)
        )
        insist(fits, values[x].label, "its first contents do not fit its format")
    made = {*starts, *program.inputs.values()}
    for step in program.steps:
        insist(made.issuperset(step.operands), step.path, "it reads what is not made yet")
        insist(
            made.intersection(step.results) <= {*program.held},
            step.path,
            "its result is made twice",
        )
        made.update(step.results)
        if program.phase is not None:
            _verify_rate(program, step)
        if step.nest:
            _verify_nest(program, step, step.nest)
        if step.kernel:
            _verify_kernel(program, step, step.kernel)
        else:
            _verify_copy(program, step)
    for value, source, *_ in program.states:
        held, given = ((values[x].layout, values[x].type.size) for x in (value, source))
        is_due = program.phase is None or program.stride(source) == program.stride(value)
        insist(is_due, values[value].label, "its source has another rate")
        insist(source in made and held == given, values[value].label, "its source does not fit")
    for name, value in program.outputs.items():
        insist(value in made, name, "the output is never made")


def _spans(layouts: Iterable[Layout]) -> list[Span]:
    return [slot.span for layout in layouts for slot in layout]


def _sizes(values: Iterable[Value]) -> list[int]:
    return [x.type.size for x in values]


def _verify_rate(program: Program, step: Step) -> None:
    stride, *others = (program.strides[x] for x in step.results)
    insist({*others} <= {stride}, step.path, "its results have several rates")
    for x in set(step.operands) - program.constants.keys() - {program.key}:
        given = program.strides[x]
        fits = not (step.kernel or given % stride) if x in program.held else not stride % given
        insist(fits, step.path, "it reads a value that is not made at that tick")


def _verify_nest(program: Program, step: Step, nest: Nest) -> None:
    insist(len(nest.reads) == len(step.operands), step.path, "an operand has no strides")
    for read, x in zip(nest.reads, step.operands, strict=True):
        fits = read.fits(nest.bounds, program.values[x].type.size)
        insist(fits, step.path, "it reads past an array's end")


def _verify_copy(program: Program, step: Step) -> None:
    result, sources = program.values[step.results[0]], [program.values[x] for x in step.operands]
    insist(
        {x.layout for x in sources} == {result.layout}, step.path, "it copies from another format"
    )
    for operand, start, length in step.slices:
        fits = 0 <= start <= sources[operand].type.size - length
        insist(fits, step.path, "it copies past a vector's end")
    count = step.nest.turns if step.nest else sum(x.length for x in step.slices)
    insist(count == result.type.size, step.path, "its length is wrong")


def _verify_kernel(program: Program, step: Step, kernel: Kernel) -> None:
    operands, results = ([program.values[x] for x in xs] for xs in (step.operands, step.results))
    layouts = tuple(x.layout for x in operands), tuple(x.layout for x in results)
    insist(layouts == (kernel.operands, kernel.results), step.path, "it is for other formats")
    lengths = [step.length if is_vector else 1 for is_vector in kernel.is_vector]
    fits = step.nest.turns == step.length if step.nest else _sizes(operands) == lengths
    count = step.length // step.terms if kernel.finish else step.length
    lengths = [1 if i < kernel.carries else count for i in range(len(results))]
    insist(fits and _sizes(results) == lengths, step.path, "its length is wrong")
    for routine in filter(None, (kernel.routine, kernel.finish)):
        verify_routine(routine)
    needed, given = _spans(kernel.results), (kernel.finish or kernel.routine).output_spans
    fits = len(given) == len(needed) + len(kernel.flags) and all(map(Span.holds, needed, given))
    insist(fits, step.path, "its routine gives words that its results cannot hold")
    fits = kernel.routine.input_spans == _spans(kernel.operands)
    insist(fits, step.path, "its routine takes other words than its operands have")
