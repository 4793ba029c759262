"""A product absorbs the conjugate before it and the real part after it, in one block and format.

`a * b.conj()` is then one operation, whose conjugate cannot overflow, and `(a * b).real` never
forms the imaginary part. This happens as the graph is traced. But a signal with a name may later be
given a format of its own, and must then be rounded to it. So where a name stands in between, the
decision waits for elaboration, when the formats are known.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

from rlsflow.graphs.nodes import Node, Operand, Precision, Scope
from rlsflow.graphs.plumbing import Alias
from rlsflow.graphs.primitives import Conjugate, Primitive, Product, RealPart


class Expression(NamedTuple):
    """A primitive and what it reads."""

    primitive: Primitive
    operands: Sequence[Operand]


def behind_names(operand: Operand, scope: Scope | None) -> tuple[Operand, list[Node]]:
    """What `operand` is, once the names and ports of `scope` are taken off; and those names."""
    names = []
    while isinstance(operand[0].primitive, Alias) and operand[0].scope is scope:
        names.append(operand[0])
        operand = operand[0].operands[0]
    return operand, names


def absorbed(
    written: Expression,
    where: tuple[Scope | None, str, Precision | None],
    has_format: Callable[[Node], bool] | None,
) -> Expression:
    """`written` with what it can absorb. `where` is its scope, its domain and its precision.

    `has_format` is None while the formats are not known.
    """

    def candidate(operand: Operand) -> tuple[Node | None, bool]:
        """The node behind `operand`, if it may be absorbed; and whether that must wait."""
        (node, _), names = behind_names(operand, where[0])
        is_elsewhere = node.surroundings != where
        is_apart = is_elsewhere or (has_format and any(map(has_format, names)))
        return None if is_apart else node, has_format is None and bool(names)

    if isinstance(written.primitive, RealPart):
        node, waits = candidate(written.operands[0])
        if node and isinstance(node.primitive, Product) and not waits:
            written = Expression(replace(node.primitive, real_part=True), node.operands)
    product = written.primitive
    if isinstance(product, Product) and not product.conjugate:
        for place in (1, 0):
            node, waits = candidate(written.operands[place])
            if node and isinstance(node.primitive, Conjugate):
                (product, is_swapped), operands = product.conjugating(place), [*written.operands]
                operands[place] = node.operands[0]
                merged = Expression(product, operands[::-1] if is_swapped else operands)
                return written if waits else merged
    return written
