"""Cuts routines into pieces that can share units, and builds the unit for a set of like pieces.

A filter has dozens of kernels, but nearly all are made of a product, a wide sum, a rounding and a
saturating sum. They differ in their shifts, constants and widths. So shifts and constants are moved
out of each piece, into the multiplexer before it, and one unit is made wide enough for them all.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from functools import lru_cache, reduce
from itertools import chain
from typing import NamedTuple

from rlsflow.hwmodels.lowering.counts import ROTATION_KINDS
from rlsflow.hwmodels.numbers import operators as ops
from rlsflow.hwmodels.numbers.builder import Builder
from rlsflow.hwmodels.numbers.routine import BIT, Operator, Raw, Routine, Span
from rlsflow.hwmodels.units.splitting import LOGIC, Subroutine, specialised, split


class ShiftedOperand(NamedTuple):
    """What a piece reads: a `value` of the whole routine times 2^`shift`; or else a `constant`."""

    value: int | None
    shift: int = 0
    constant: int = 0


class Piece(NamedTuple):
    """A part of a routine. `writes` are its outputs in the whole one."""

    kind: str
    routine: Routine
    reads: tuple[ShiftedOperand, ...]
    writes: tuple[int, ...]


class Cut(NamedTuple):
    """A routine in pieces. `whole` has its constants built in, and takes only the `kept` inputs."""

    whole: Routine
    kept: tuple[int, ...]
    pieces: tuple[Piece, ...]


@lru_cache(maxsize=1024)
def cut(routine: Routine, constants: tuple[Raw | None, ...], kinds: frozenset[str]) -> Cut:
    """`routine` on these constant inputs, with a piece for each operator of these kinds."""
    whole, kept = specialised(routine, constants, (True,) * len(routine.outputs))
    shifted = {
        value: ShiftedOperand(None, 0, x.operator.value)
        if isinstance(x.operator, ops.ConstOp)
        else ShiftedOperand(value)
        for value, x in enumerate(whole.instructions)
    }
    pieces = []
    for part in split(whole, kinds, finely=True):
        piece = _bare(part, [shifted[x] for x in part.reads])
        is_wiring = len(piece.routine.instructions) == len(piece.writes) == 1
        if is_wiring and piece.reads[0].shift > 0 and piece.writes[0] not in whole.outputs:
            shifted[piece.writes[0]] = piece.reads[0]  # whatever reads it can do the shift
        else:
            pieces.append(piece)
    return Cut(whole, kept, tuple(pieces))


def _bare(part: Subroutine, given: list[ShiftedOperand]) -> Piece:
    """A piece without its constants and its inputs' shifts. Its inputs are in order of use."""
    instructions, outputs = part.routine.instructions, part.routine.outputs
    uses = Counter(chain(outputs, *(x.operands for x in instructions)))
    shifted = dict(enumerate(given))
    for value, (operator, operands, _) in enumerate(instructions):
        match operator, operands:
            case ops.ConstOp(constant), _:
                shifted[value] = ShiftedOperand(None, 0, constant)
            case ops.ShiftLeftOp(bits) | ops.ShiftRightOp(bits), [x] if (
                x < len(given) and uses[x] == 1 and given[x].value is not None
            ):
                bits = bits if isinstance(operator, ops.ShiftLeftOp) else -bits
                shifted[value] = given[x]._replace(shift=given[x].shift + bits)
    inner = {}
    for value, (operator, operands, _) in enumerate(instructions):
        if isinstance(operator, ops.MulOp):  # wide factors go to one side, and narrow to the other
            operands = tuple(sorted(operands, key=lambda x: -instructions[x].span.signed_bits))
        if value not in shifted:
            inner[value] = operator, operands
    read = chain(*(operands for _, operands in inner.values()), outputs)
    inputs = [x for x in dict.fromkeys(read) if x in shifted]
    builder = Builder([instructions[x].span for x in inputs])
    values = dict(zip(inputs, builder.inputs, strict=True))
    for value, (operator, operands) in inner.items():
        values[value] = builder.verbatim(operator, *(values[x] for x in operands))
    routine = builder.finish([values[x] for x in outputs])
    return Piece(part.kind, routine, tuple(shifted[x] for x in inputs), part.writes)


def without_multiplier(piece: Piece, factors: Mapping[int, int], kinds: frozenset[str]) -> Piece:
    """A product by one of these `factors`, which are 0 or ±2^n, as 0 ± the other one shifted."""
    for place, (value, shift, _) in enumerate(piece.reads) if piece.kind == "M" else ():
        if value is not None and (raw := factors.get(value)) is not None:
            zero, bits = ShiftedOperand(None), max(raw.bit_length() - 1, 0) + shift
            other, span = piece.reads[1 - place], piece.routine.input_spans[1 - place]
            other = other._replace(shift=other.shift + bits, constant=other.constant << bits)
            routine = _signed(Span(min(span.lo, 0) << bits, max(span.hi, 0) << bits), raw < 0)
            reads = zero, other if raw else zero
            return Piece("A" if "A" in kinds else LOGIC, routine, reads, piece.writes)
    return piece


@lru_cache(maxsize=1024)
def _signed(span: Span, is_negative: bool) -> Routine:
    builder = Builder([Span(0, 0), span])
    return builder.finish([builder.verbatim(ops.SubOp() if is_negative else ops.AddOp(), 0, 1)])


def _is_sum(operator: Operator) -> bool:
    return type(operator) in (ops.AddOp, ops.SubOp)


@lru_cache(maxsize=1024)
def likeness(kind: str, routine: Routine) -> Hashable:
    """Equal for pieces that `merged` can make one unit of."""

    def sort(operator: Operator) -> object:
        if _is_sum(operator):
            return ops.AddOp
        return type(operator) if isinstance(operator, ops.NarrowOp | ops.DivOp) else operator

    if kind in ROTATION_KINDS:
        return kind, routine
    steps = tuple((sort(x.operator), x.operands) for x in routine.instructions)
    return kind, (steps, routine.outputs) if kind == LOGIC else None


def merged(routines: Sequence[Routine]) -> tuple[Routine, list[tuple[int, ...]]]:
    """One routine that does the work of any of these; and for each, the further inputs it needs.

    Those are a bit for each sum in which some add and others subtract.
    """
    first = routines[0]
    if len(routines) == 1:
        return first, [()]
    columns = list(
        zip(*([x.operator for x in each.instructions] for each in routines), strict=True)
    )
    mixed = [i for i, column in enumerate(columns) if len({x.name for x in column}) > 1]
    spans = [reduce(Span.union, x) for x in zip(*(x.input_spans for x in routines), strict=True)]
    builder = Builder(spans + [BIT] * len(mixed))
    values = builder.inputs[: first.arity]
    for place in range(first.arity, len(columns)):
        operands = [values[x] for x in first.instructions[place].operands]
        if place in mixed:
            minus = first.arity + mixed.index(place)
            values.append(builder.verbatim(ops.AddSubOp(), minus, *operands, builder.const(0)))
        else:
            values.append(builder.verbatim(_widest(columns[place]), *operands))
    signs = [
        tuple(int(isinstance(each.instructions[x].operator, ops.SubOp)) for x in mixed)
        for each in routines
    ]
    return builder.finish([values[x] for x in first.outputs]), signs


def _widest(operators: Sequence[Operator]) -> Operator:
    if limits := [x.limits for x in operators if isinstance(x, ops.NarrowOp)]:
        return ops.NarrowOp(reduce(Span.union, limits))
    return max(operators, key=lambda x: x.bits if isinstance(x, ops.DivOp) else 0)
