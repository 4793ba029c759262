"""The closed set of primitives, and the types that each takes and gives.

A primitive on vectors works element by element, and a scalar operand serves every element.
Its arithmetic is in `rlsflow.hwmodels.lowering.arithmetic`.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from rlsflow.graphs.errors import GraphError
from rlsflow.graphs.types import Bool, Complex, Real, Type, rotation_type, widest

Types = tuple[Type, ...]


class BodyStep(NamedTuple):
    """One primitive in the body of a scan. Values are numbered in the order they are made."""

    op: str
    attr: Any
    operands: tuple[int, ...]
    types: Types


class Body(NamedTuple):
    """What a scan does for one element. The first `carries` inputs and outputs are carried."""

    label: str
    carries: int
    inputs: Types
    steps: tuple[BodyStep, ...]
    outputs: tuple[int, ...]


def _widest(_attr: Any, *types: Type) -> Types:
    return (widest(*types),)


def _always(result: Type) -> Callable[..., Types]:
    return lambda *_: (result,)


def _product(attr: tuple[bool, bool], *types: Type) -> Types:
    _conjugate, real_part = attr
    return (Real if real_part else widest(*types),)


def _givens(attr: tuple[float, bool], _energy: Type, y: Type) -> Types:
    _scale, hyperbolic = attr
    made = (Real, rotation_type(y.is_complex, hyperbolic))
    return (*made, Bool) if hyperbolic else made


def _select(_attr: None, _condition: Type, a: Type, b: Type) -> Types:
    if a.is_number and b.is_number:
        return (widest(a, b),)
    if a == b == Bool:
        return (Bool,)
    raise GraphError(f"select chooses between two numbers or two Bools, not {a} and {b}")


# Operands: n a number, r a real, b a Bool, g a rotation, * anything.
ELEMENTWISE: dict[str, tuple[str, Callable[..., Types]]] = {
    "add": ("nn", _widest),
    "subtract": ("nn", _widest),
    "negate": ("n", _widest),
    "multiply": ("nn", _product),
    "divide": ("nn", _widest),
    "sqrt": ("r", _widest),
    "abs2": ("n", _always(Real)),
    "conj": ("n", _widest),
    "real": ("n", _always(Real)),
    "imag": ("n", _always(Real)),
    "complex": ("rr", _always(Complex)),
    "widen": ("n", _always(Complex)),
    "shift": ("n", _widest),
    "quantise": ("n", _widest),
    "floored": ("r", _widest),
    "less": ("rr", _always(Bool)),
    "less_equal": ("rr", _always(Bool)),
    "and": ("bb", _always(Bool)),
    "or": ("bb", _always(Bool)),
    "not": ("b", _always(Bool)),
    "select": ("b**", _select),
    "checked": ("nb", lambda _attr, x, _ok: (x,)),
    "G": ("rn", _givens),
    "R": ("nng", lambda _attr, *types: (widest(*types),) * 2),
    "C": ("rg", _always(Real)),
}
REDUCTIONS: dict[str, tuple[str, Callable[..., Types]]] = {
    "dot": ("nn", _product),
    "sum": ("n", _widest),
}
_OPERANDS: dict[str, tuple[str, Callable[[Type], bool]]] = {
    "n": ("a number", lambda t: t.is_number),
    "r": ("Real", lambda t: t.kind == "Real"),
    "b": ("Bool", lambda t: t.kind == "Bool"),
    "g": ("a rotation", lambda t: t.is_rotation),
    "*": ("anything", lambda _: True),
}


def result_types(op: str, attr: Any, operands: Sequence[Type]) -> Types:
    """The types that primitive `op` gives, or a GraphError that says why it does not apply."""
    if op == "gather":
        return (_gather(attr, operands),)
    length = _common_length(op, operands)
    if op == "scan":
        return _scan(attr, operands, length)
    letters, rule = ELEMENTWISE.get(op) or REDUCTIONS[op]
    for place, (letter, given) in enumerate(zip(letters, operands, strict=True), 1):
        wanted, fits = _OPERANDS[letter]
        if not fits(given):
            raise GraphError(f"operand {place} of {op} must be {wanted}, not {given}")
    results = rule(attr, *(t.element for t in operands))
    if op in REDUCTIONS:
        if any(t.length is None for t in operands):
            raise GraphError(f"{op} takes vectors, not {' and '.join(map(str, operands))}")
        return results
    if op == "checked" and operands[0].length != length:
        raise GraphError(f"a scalar cannot be checked by {operands[1]}")
    return results if length is None else tuple(t[length] for t in results)


def _common_length(op: str, operands: Sequence[Type]) -> int | None:
    lengths = {t.length for t in operands if t.length is not None}
    if len(lengths) > 1:
        raise GraphError(f"{op} needs equal lengths, not {' and '.join(map(str, operands))}")
    return lengths.pop() if lengths else None


def _gather(attr: tuple[bool, tuple[tuple[int, int, int], ...]], operands: Sequence[Type]) -> Type:
    """Wiring: runs of (operand, start, count) laid end to end."""
    is_vector, runs = attr
    if len({t.kind for t in operands}) != 1:
        kinds = " and ".join(sorted({t.kind for t in operands}))
        raise GraphError(f"a vector holds one kind of element, not {kinds or 'none'}")
    for source, start, count in runs:
        if min(source, start, count - 1) < 0 or start + count > operands[source].size:
            raise GraphError(f"element {start + count - 1} is outside {operands[source]}")
    total = sum(count for _, _, count in runs)
    return operands[0].element[total] if is_vector or total != 1 else operands[0].element


def _scan(body: Body, operands: Sequence[Type], length: int | None) -> Types:
    carried = body.inputs[: body.carries]
    if length is None:
        raise GraphError("scan needs at least one vector to run along")
    if tuple(operands[: body.carries]) != carried:
        raise GraphError("scan carries scalars, not vectors")
    if tuple(t.element for t in operands) != body.inputs:
        raise GraphError("the operands of scan do not match its step")
    types = [*body.inputs, *(t for step in body.steps for t in step.types)]
    results = tuple(types[value] for value in body.outputs)
    if results[: body.carries] != carried:
        raise GraphError(
            f"scan starts its carry as {carried}, but the step returns {results[: body.carries]}"
        )
    return carried + tuple(t[length] for t in results[body.carries :])
