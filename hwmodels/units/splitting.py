"""Cuts routines to the size of hardware units, and trims them to what is used."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import networkx as nx

from rlsflow.hwmodels.lowering.counts import operator_kind
from rlsflow.hwmodels.numbers.builder import Builder
from rlsflow.hwmodels.numbers.operators import Raw, Routine, feeding

LOGIC = "logic"
"""The kind of what is never shared: rounding, selection, and operators that have no limit."""


class Piece(NamedTuple):
    """Part of a routine. `reads` and `writes` are operators of the whole."""

    kind: str
    routine: Routine
    reads: tuple[int, ...]
    writes: tuple[int, ...]


@lru_cache(maxsize=1024)
def split(routine: Routine, kinds: frozenset[str]) -> tuple[Piece, ...]:
    """A piece for each operator of these kinds, and pieces for the logic between, in order."""
    operators = routine.operators
    depths: dict[int, int] = {}
    parts: nx.Graph[int] = nx.Graph()
    for index, operator in enumerate(operators):
        if operator.op in ("input", "const"):
            continue
        # Logic has even depths and units odd ones, so joining equal depths closes no loop.
        depth = max((depths.get(x, 0) for x in operator.args), default=0)
        depth += depth % 2
        depths[index] = depth + (operator_kind(operator) in kinds)
        parts.add_node(index)
        if depths[index] == depth:
            parts.add_edges_from((x, index) for x in operator.args if depths.get(x) == depth)
    groups = [sorted(x) for x in nx.connected_components(parts)]
    if groups and not any(depth % 2 for depth in depths.values()):
        groups = [sorted(depths)]
    groups.sort(key=lambda group: (depths[group[0]], group[0]))
    return tuple(
        _piece(routine, group, operator_kind(operators[group[0]]) if depths[group[0]] % 2 else None)
        for group in groups
    )


def _piece(routine: Routine, group: list[int], kind: str | None) -> Piece:
    operators, inside = routine.operators, set(group)
    outside = [x for index in group for x in operators[index].args if x not in inside]
    # A unit takes all its operands as ports, since the next user's will differ.
    reads = outside if kind else sorted({x for x in outside if operators[x].op != "const"})
    needed = {x for i, other in enumerate(operators) if i not in inside for x in other.args}
    writes = [x for x in group if x in needed or x in routine.outputs]
    builder = Builder([operators[x].span for x in reads])
    values = dict(zip(reads, builder.inputs, strict=True))
    for x in set(outside) - set(reads):
        values[x] = builder.const(operators[x].attr, operators[x].span.float_bits)
    for index in group:
        op, attr, args, span = operators[index]
        operands = builder.inputs if kind else [values[x] for x in args]
        values[index] = builder.verbatim(op, attr, operands, span)
    made = builder.finish([values[x] for x in writes])
    return Piece(kind or LOGIC, made, tuple(reads), tuple(writes))


@lru_cache(maxsize=1024)
def needs(routine: Routine) -> tuple[tuple[int, ...], ...]:
    """For each output, the inputs that it depends on."""
    cones = (feeding(routine.operators, [x]) for x in routine.outputs)
    return tuple(tuple(x for x in range(routine.arity) if x in cone) for cone in cones)


@lru_cache(maxsize=1024)
def specialised(
    routine: Routine, constants: tuple[Raw | None, ...], used: tuple[bool, ...]
) -> tuple[Routine, tuple[int, ...]]:
    """`routine` with constant inputs folded in and only `used` outputs; and the inputs left."""
    spans = routine.input_spans
    kept = [i for i, constant in enumerate(constants) if constant is None]
    while True:
        builder = Builder([spans[i] for i in kept])
        inputs = [
            kept.index(i) if i in kept else builder.const(constant or 0, spans[i].float_bits)
            for i, constant in enumerate(constants)
        ]
        outputs = builder.inline(routine, inputs)
        made = builder.finish([x for x, is_used in zip(outputs, used, strict=True) if is_used])
        read = sorted({x for inputs in needs(made) for x in inputs})
        if len(read) == len(kept):
            return made, tuple(kept)
        kept = [kept[x] for x in read]
