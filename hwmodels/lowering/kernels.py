"""Kernels: the routine for one primitive on operands of given types and formats.

A lattice has thousands of operations but only a handful of kernels, since all like operations share
one. A kernel is for one element, so it also serves vectors of any length.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import compress
from typing import Any, NamedTuple

from rlsflow.graphs.errors import insist
from rlsflow.graphs.plumbing import Constant, Literal, entries_of
from rlsflow.graphs.primitives import Angle, Phasor, Primitive, Reduction, Scan
from rlsflow.graphs.types import Type
from rlsflow.hwmodels.lowering.arithmetic import Cast, PrimitiveArithmetic, result_format, term
from rlsflow.hwmodels.numbers.builder import Builder
from rlsflow.hwmodels.numbers.formats import BIT_SLOT, Format, Layout, Slot
from rlsflow.hwmodels.numbers.routine import Routine, Span, feeding
from rlsflow.hwmodels.numbers.words import Parts, Word
from rlsflow.hwmodels.rotators.rotator import Rotator, Turn

_FOLLOWS: dict[type, str] = {Scan: "R", Phasor: "R", Angle: "G"}
"""A CORDIC pass in one of these primitives is iterative if that kind of unit is."""


class OperandShape(NamedTuple):
    """All that a kernel needs to know of an operand. `type` is that of one element."""

    type: Type
    format: Format
    is_vector: bool


class KernelOptions(NamedTuple):
    """What holds for all kernels of a program.

    For `hardware`, no overflows are counted, and an R keeps both results, so that all can share a
    unit. In the `iterative` kinds, a CORDIC pass stays a loop.
    """

    rotator: Rotator
    hardware: bool = False
    iterative: frozenset[str] = frozenset()


@dataclass(frozen=True, eq=False)
class Kernel:
    """`routine` takes the words of one element's operands, and gives those of its results.

    After those come the `flags`: a bit for each event to count, such as an overflow. In a scan, the
    first `carries` results are the next element's first operands. In a reduction, `routine` gives
    exact terms, and `finish` turns their sums into the result and the flags.
    """

    primitive: Primitive
    routine: Routine
    operands: tuple[Layout, ...]
    is_vector: tuple[bool, ...]
    results: tuple[Layout, ...]
    flags: tuple[str, ...]
    carries: int = 0
    finish: Routine | None = None

    @cached_property
    def code(self) -> object:
        """Equal for kernels that do the same to raw words, wherever their binary points are."""
        spans = tuple(tuple(x.span for x in layout) for layout in self.operands + self.results)
        return self.routine, self.finish, spans, self.is_vector, self.carries, self.flags


def layout_of(type: Type, format: Format, rotator: Rotator) -> Layout:
    """The words in which one element of `type` is held."""
    if type.is_rotation:
        return rotator.layout(type, format)
    if type.kind == "Bool":
        return (BIT_SLOT,)
    return (format.slot,) * (2 if type.is_complex else 1)


def constant_format(value: Literal, format: Format) -> Format:
    """The format of a constant in a block of `format`: as many fraction bits as it has room for."""
    return format.suited(part for x in entries_of(value) for part in (x.real, x.imag))


@lru_cache(maxsize=1024)
def kernel_for(
    primitive: Primitive,
    operands: tuple[OperandShape, ...],
    types: tuple[Type, ...],
    used: tuple[bool, ...],
    format: Format,
    growth: int,
    options: KernelOptions,
) -> Kernel:
    """The kernel of a primitive. Equal requests get the same object.

    Args:
        primitive: What to compute.
        operands: The type and format of each operand.
        types: The type of one element of each result.
        used: Which results are read. The others are not computed.
        format: The format of the block that it is in.
        growth: In a reduction, the bits by which the sum may outgrow a term.
        options: What holds for the whole program.
    """
    layouts = tuple(layout_of(x.type, x.format, options.rotator) for x in operands)
    is_vector = tuple(x.is_vector for x in operands)
    kind = _FOLLOWS.get(type(primitive), primitive.name)
    math, inputs = _start(layouts, format, options.rotator, kind in options.iterative)
    inputs = [_operand(x, port.type, port.format) for x, port in zip(inputs, operands, strict=True)]
    results_format = result_format(primitive, [x.format for x in operands], format)
    results = tuple(layout_of(x, results_format, options.rotator) for x in compress(types, used))
    if isinstance(primitive, Reduction):
        terms = term(primitive, inputs)
        routine = math.builder.finish([x.value for x in terms])
        sums = tuple(Slot(_grown(x.span, growth), x.fraction) for x in terms)
        math, (total,) = _start([sums], format, options.rotator, False)
        finish, flags = _finish(math, [math.rounded(total)], options)
        return Kernel(primitive, routine, layouts, is_vector, results, flags, finish=finish)
    if isinstance(primitive, Scan):
        made = _scan(math, primitive, inputs, [x.format for x in operands])
    else:
        made = math.results(primitive, inputs, types)
    kept = list(compress(made, used))
    fits = len(made) == len(types) and all(map(_fits, kept, results))
    insist(fits, primitive.name, f"give a tuple of words for each of {types}, through `rounded`")
    routine, flags = _finish(math, kept, options)
    carries = primitive.carries if isinstance(primitive, Scan) else 0
    return Kernel(primitive, routine, layouts, is_vector, results, flags, carries)


@lru_cache(maxsize=1024)
def copying(layout: Layout) -> Kernel:
    """The kernel that passes an element on as it is."""
    builder = Builder([slot.span for slot in layout])
    return Kernel(Cast(), builder.finish(builder.inputs), (layout,), (True,), (layout,), ())


def _fits(words: Parts, layout: Layout) -> bool:
    """A word with another binary point would be misread in silence, so this is always checked."""
    if not isinstance(words, tuple) or len(words) != len(layout):
        return False
    return all(
        x.fraction == n and span.holds(x.span) for x, (span, n) in zip(words, layout, strict=True)
    )


def _grown(span: Span, bits: int) -> Span:
    return span._replace(lo=min(span.lo, 0) << bits, hi=max(span.hi, 0) << bits)


def _start(
    layouts: Sequence[Layout], format: Format, rotator: Rotator, iterative: bool
) -> tuple[PrimitiveArithmetic, list[Any]]:
    """A new routine with inputs of these layouts: its arithmetic, and those inputs as words."""
    builder = Builder([slot.span for layout in layouts for slot in layout], iterative)
    values = iter(builder.inputs)
    inputs = [tuple(Word(builder, next(values), x.fraction) for x in layout) for layout in layouts]
    return PrimitiveArithmetic(builder, format, rotator), inputs


def _operand(words: Parts, type: Type, format: Format) -> Parts | Turn:
    return Turn(words, type, format) if type.is_rotation else words


def _finish(
    math: PrimitiveArithmetic, results: Sequence[Parts], options: KernelOptions
) -> tuple[Routine, tuple[str, ...]]:
    """The routine that gives `results` and then the flags that can be raised; and their names."""
    outputs = [word.value for parts in results for word in parts]
    live = feeding(math.builder.instructions, outputs)
    flags: dict[str, Word] = {}
    for name, raised, result in () if options.hardware else math.flags:
        if result.value in live and raised.span.hi:
            flags[name] = flags[name] | raised if name in flags else raised
    return math.builder.finish(outputs + [x.value for x in flags.values()]), tuple(flags)


def scan_formats(scan: Scan, operands: Sequence[Format], own: Format) -> list[Format]:
    """The format of each value inside a scan."""
    formats = list(operands)
    for primitive, reads, types in scan.operations:
        if isinstance(primitive, Constant):
            formats.append(constant_format(primitive.value, own))
        else:
            formats += [result_format(primitive, [formats[x] for x in reads], own)] * len(types)
    return formats


def _scan(
    math: PrimitiveArithmetic, scan: Scan, inputs: list[Any], operands: list[Format]
) -> Sequence[Parts]:
    """All of a scan's operations for one element, in one routine."""
    values, types = list(inputs), list(scan.inputs)
    formats = scan_formats(scan, operands, math.format)
    for primitive, reads, made in scan.operations:
        format = formats[len(values)]
        if isinstance(primitive, Constant):
            results: Sequence[Parts] = [_constant(math, primitive.value, made[0], format)]
        else:
            results = math.results(primitive, [values[x] for x in reads], made)
        values += [_operand(x, type, format) for x, type in zip(results, made, strict=True)]
        types += made
    words = [values[x].words if types[x].is_rotation else values[x] for x in scan.outputs]
    return [
        math.rounded(w) if types[x].is_number else w
        for x, w in zip(scan.outputs, words, strict=True)
    ]


def _constant(math: PrimitiveArithmetic, value: Any, type: Type, format: Format) -> Parts:
    if type.kind == "Bool":
        return (Word(math.builder, math.builder.const(int(value))),)
    parts = (value.real, value.imag) if type.is_complex else (value,)
    return tuple(math.constant(part, format) for part in parts)
