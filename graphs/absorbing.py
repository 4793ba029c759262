"""A product absorbs the conjugate before it and the real part after it, within one block.

`a * b.conj()` is then one operation whose conjugate cannot overflow, and `(a * b).real` never
forms the imaginary part. This happens as the graph is traced. If a name stands in between it waits
for elaboration, because the name may yet be given a format, and only then does it round.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from rlsflow.graphs.nodes import Node, Operand, Scope

PRODUCTS = ("multiply", "dot")


class Form(NamedTuple):
    """A primitive and what it reads. A product's `attr` is (conjugate b, real part only)."""

    op: str
    attr: Any
    operands: Sequence[Operand]


def behind_names(operand: Operand, scope: Scope | None) -> tuple[Operand, list[Node]]:
    """What `operand` is, once the names and ports of `scope` are taken off; and those names."""
    names = []
    while operand[0].op == "alias" and operand[0].scope is scope:
        names.append(operand[0])
        operand = operand[0].operands[0]
    return operand, names


def absorbed(form: Form, scope: Scope | None, has_format: Callable[[Node], bool] | None) -> Form:
    """`form` with what it can absorb. `has_format` is None while the formats are not known."""

    def candidate(operand: Operand, ops: Sequence[str]) -> tuple[Node | None, bool]:
        """The node to absorb, if there is one; and whether that must wait."""
        (node, _), names = behind_names(operand, scope)
        if node.op not in ops or node.scope is not scope:
            return None, False
        if has_format is None:
            return node, bool(names)
        return None if any(map(has_format, names)) else node, False

    if form.op == "real":
        product, waits = candidate(form.operands[0], PRODUCTS)
        if product and not waits:
            form = Form(product.op, (product.attr[0], True), product.operands)
    if form.op in PRODUCTS and not form.attr[0]:
        a, b = form.operands
        for plain, other in ((a, b), (b, a)):
            conj, waits = candidate(other, ("conj",))
            if conj:
                merged = Form(form.op, (True, form.attr[1]), [plain, conj.operands[0]])
                return form if waits else merged
    return form
