"""Splits a routine so that its operators can go on shared units, and trims one to what is used.

With one multiplier to share, a complex product is split into four multiplications, each a
subroutine that waits its turn, and two subroutines of logic that add and round their results.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import networkx as nx

from rlsflow.hwmodels.numbers.builder import Builder
from rlsflow.hwmodels.numbers.operators import AddSubOp, ClipOp, ConstOp, ShiftRightOp, WrapOp
from rlsflow.hwmodels.numbers.routine import Operator, Raw, Routine, feeding

LOGIC = "logic"
"""The kind of all other work: rounding, selection, and operators whose units have no limit."""


class Subroutine(NamedTuple):
    """A part of a routine. `reads` and `writes` are its inputs and outputs in the whole one."""

    kind: str
    routine: Routine
    reads: tuple[int, ...]
    writes: tuple[int, ...]


@lru_cache(maxsize=1024)
def split(routine: Routine, kinds: frozenset[str], finely: bool = False) -> tuple[Subroutine, ...]:
    """A subroutine for each operator of these kinds, and others for the logic between, in order.

    `finely` also cuts that logic before and after each rounding, so that its pieces are the few
    that many routines have in common.
    """
    instructions = routine.instructions
    depths: dict[int, int] = {}
    parts: nx.Graph[int] = nx.Graph()
    for index, (operator, operands, _) in enumerate(instructions):
        if not operands:  # an input or a constant
            continue
        # Logic gets even depths, and units odd ones. Only logic of one depth is joined, so no
        # subroutine both feeds a unit and waits for it.
        cuts = (2 * (finely and _is_seam(instructions[x].operator, operator)) for x in operands)
        depth = max(depths.get(x, 0) + cut for x, cut in zip(operands, cuts, strict=True))
        is_unit = operator.kind in kinds and not isinstance(operator, AddSubOp)
        depth += depth % 2
        depths[index] = depth + is_unit
        parts.add_node(index)
        if depths[index] == depth:
            parts.add_edges_from((x, index) for x in operands if depths.get(x) == depth)
    groups = [sorted(x) for x in nx.connected_components(parts)]
    # With no operator to split off, the routine stays in one piece.
    if groups and not finely and not any(depth % 2 for depth in depths.values()):
        groups = [sorted(depths)]
    groups.sort(key=lambda group: (depths[group[0]], group[0]))
    return tuple(_subroutine(routine, group, is_unit=depths[group[0]] % 2 == 1) for group in groups)


def _is_seam(maker: Operator, reader: Operator) -> bool:
    """Whether a sum is about to be rounded here, or a rounded word is read."""
    is_rounding = maker.kind == "A" and isinstance(reader, ShiftRightOp)
    return is_rounding or isinstance(maker, ClipOp | WrapOp)


def _subroutine(routine: Routine, group: list[int], is_unit: bool) -> Subroutine:
    """The instructions in `group` as a routine of their own."""
    instructions, inside = routine.instructions, set(group)
    outside = [x for index in group for x in instructions[index].operands if x not in inside]
    constants = {
        x: made.value for x in outside if isinstance(made := instructions[x].operator, ConstOp)
    }
    # A unit takes even constants as inputs, since the next task on it will have others.
    reads = outside if is_unit else sorted(set(outside) - set(constants))
    needed = {x for i, other in enumerate(instructions) if i not in inside for x in other.operands}
    writes = [x for x in group if x in needed or x in routine.outputs]
    builder = Builder([instructions[x].span for x in reads])
    values = dict(zip(reads, builder.inputs, strict=True))
    for x in set(outside) - set(reads):
        values[x] = builder.const(constants[x], instructions[x].span.float_bits)
    for index in group:
        operator, operands, _ = instructions[index]
        inner = builder.inputs if is_unit else [values[x] for x in operands]
        values[index] = builder.verbatim(operator, *inner)
    kind = (is_unit and operator.kind) or LOGIC
    part = builder.finish([values[x] for x in writes])
    return Subroutine(kind, part, tuple(reads), tuple(writes))


@lru_cache(maxsize=1024)
def needs(routine: Routine) -> tuple[tuple[int, ...], ...]:
    """For each output, the inputs that it depends on."""
    cones = (feeding(routine.instructions, [x]) for x in routine.outputs)
    return tuple(tuple(x for x in range(routine.arity) if x in cone) for cone in cones)


@lru_cache(maxsize=1024)
def specialised(
    routine: Routine, constants: tuple[Raw | None, ...], used: tuple[bool, ...]
) -> tuple[Routine, tuple[int, ...]]:
    """`routine` with constant inputs built in and only `used` outputs; and the inputs left."""
    spans = routine.input_spans
    kept = [i for i, constant in enumerate(constants) if constant is None]
    # An input may be needless only because of its span, so what replaces it must lie in that.
    raws = [span.lo if x is None else x for x, span in zip(constants, spans, strict=True)]
    while True:
        builder = Builder([spans[i] for i in kept])
        inputs = [
            kept.index(i) if i in kept else builder.const(raw, spans[i].float_bits)
            for i, raw in enumerate(raws)
        ]
        outputs = builder.inline(routine, inputs)
        made = builder.finish([x for x, is_used in zip(outputs, used, strict=True) if is_used])
        read = sorted({x for inputs in needs(made) for x in inputs})
        if len(read) == len(kept):
            return made, tuple(kept)
        kept = [kept[x] for x in read]
