"""How each primitive and each type of wire looks."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from rlsflow.graphs import primitives as p
from rlsflow.graphs.limits import MAX_LENGTH
from rlsflow.graphs.nodes import Node
from rlsflow.graphs.plumbing import (
    Downsample,
    Gather,
    MatrixGather,
    RateChange,
    UnitDelay,
    Upsample,
    View,
)
from rlsflow.graphs.types import Type

COLOURS = {"Real": "#333333", "Complex": "#1f5fa8", "Bool": "#7a7a7a", "Rotation": "#c2571a"}
CRITICAL = "#d01c1c"
RATE_COLOURS = ("#1f5fa8", "#1b8a4a", "#8e44ad", "#b8860b", "#0e8f9c", "#b5487a")
TESTBENCH = {"color": "#8a8a8a", "fillcolor": "#f1f1f1"}
LINES = {"Real": "───", "Complex": "═══", "Bool": "·····", "Rotation": "– – –"}
# A primitive with no sign here is drawn as its name.
_SIGNS: dict[type, str] = {
    p.Add: "+",
    p.Subtract: "+",
    p.Negate: "× −1",
    p.Multiply: "×",
    p.Divide: "÷",
    p.Ratio: "÷",
    p.Sqrt: "√",
    p.Abs2: "|·|²",
    p.Conjugate: "conj",
    p.RealPart: "Re",
    p.ImaginaryPart: "Im",
    p.Less: "a < b",
    p.LessEqual: "a ≤ b",
    p.Total: "Σ",
    p.MatrixProduct: "@",
    p.Multiplex: "select",
    p.WinnerIndex: "index of the winner",
    p.IndexBits: "bits",
    p.Floored: "at least ε",
    p.Phasor: "exp j",
    p.TimesCosine: "× cos",
}
# Operands are named only where their order matters.
OPERANDS: dict[type, tuple[str, ...]] = {
    p.Subtract: ("", "−"),
    p.Divide: ("", "by"),
    p.Ratio: ("", "by"),
    p.Less: ("a", "b"),
    p.LessEqual: ("a", "b"),
    p.MakeComplex: ("re", "im"),
    UnitDelay: ("", "enable", "reset"),
    p.Select: ("if", "then", "else"),
    p.Multiplex: ("if", "then", "else"),
    p.WinnerIndex: ("second wins", "first", "second"),
    p.MatrixProduct: ("left", "right"),
    p.Givens: ("E", "y"),
    p.Rotate: ("p", "y", "θ"),
}
# These are boxes, with a port for each operand and result.
RESULTS: dict[type, tuple[str, ...]] = {
    p.Givens: ("E′", "θ", "failed"),
    p.Rotate: ("p′", "y′"),
    p.Select: ("",),
    p.Multiplex: ("",),
    p.WinnerIndex: ("",),
    p.IndexBits: tuple(f"bit {i}" for i in range(MAX_LENGTH.bit_length())),
    Gather: ("",),
    MatrixGather: ("",),
}
_WITH_CONSTANT: dict[type, str] = {
    p.Subtract: "{} − {}",
    p.Divide: "{} ÷ {}",
    p.Ratio: "{} ÷ {}",
    p.Less: "{} < {}",
    p.LessEqual: "{} ≤ {}",
    p.MakeComplex: "{} + j {}",
    p.TimesCosine: "{} × cos",
}


def wire_kind(type: Type) -> str:
    return "Rotation" if type.is_rotation else type.kind


def wire_style(
    type: Type, is_vector: bool, is_critical: bool = False, colour: str | None = None
) -> dict[str, Any]:
    """Wires differ in line as well as in colour, so that they survive grey print.

    With several rates the `colour` is that of the rate, and the line alone tells the type.
    """
    kind = wire_kind(type)
    colour = CRITICAL if is_critical else colour or COLOURS[kind]
    is_double = kind == "Complex"
    return {
        "color": f"{colour}:white:{colour}" if is_double else colour,
        "style": {"Rotation": "dashed", "Bool": "dotted"}.get(kind),
        "penwidth": (1.5 if is_double else 2.4) if is_vector else (0.7 if is_double else 1.1),
        "fillcolor": colour,
    }


def number(value: object) -> str:
    if isinstance(value, tuple) and isinstance(value[0], tuple):
        return f"[{len(value)} × {len(value[0])}]"
    if isinstance(value, tuple):
        return f"[{number(value[0])}{', …' if len(value) > 1 else ''}]"
    if isinstance(value, complex) and not value.imag:
        value = value.real
    return f"{value:.4g}" if isinstance(value, float | complex) else str(value)


def indices(order: list[int], type: Type | None = None) -> str:
    """Some elements of an array of this `type`, as numpy would pick them."""
    if type and type.is_matrix:
        rows, columns = ([*dict.fromkeys(x)] for x in np.divmod(order, type.shape[1]))
        if order != [i * type.shape[1] + j for i in rows for j in columns]:
            return "diagonal" if rows == columns else f"{len(order)} elements"
        sides = zip((rows, columns), type.shape, strict=True)
        return "[{}, {}]".format(*(_along(x, length) for x, length in sides))
    if len(order) > 2 and order == [*range(order[0], order[-1] + 1)]:
        return f"[{order[0]}:{order[-1] + 1}]"
    shown = order if len(order) <= 4 else [*order[:2], "…", order[-1]]
    return f"[{','.join(map(str, shown))}]"


def _along(order: list[int], length: int) -> str:
    """Some rows or columns, out of so many."""
    if len(order) == 1:
        return str(order[0])
    if order != [*range(order[0], order[-1] + 1)]:
        return indices(order)
    return f"{order[0] or ''}:{order[-1] + 1 if order[-1] + 1 < length else ''}"


def _view(view: View, given: Type) -> str:
    places, whole = view.access.places(view.shape), np.arange(given.size).reshape(given.shape)
    shape = " × ".join(map(str, view.shape))
    if given.is_matrix and np.array_equal(places, whole.T):
        return "transpose"
    if np.array_equal(places.ravel(), whole.ravel()):
        return f"as {shape}"
    taken = [*dict.fromkeys(places.ravel().tolist())]
    if places.ndim > len(given.shape) or len(taken) < places.size:
        return f"{indices(taken, given)}, as {shape}"
    return indices(taken, given)


def sign(node: Node, constants: Mapping[int, object]) -> str:
    """A primitive in a few characters. Unless it has ports, its `constants` are written in."""
    primitive, kind = node.primitive, type(node.primitive)
    text = _SIGNS.get(kind, primitive.name)
    match primitive:
        case Gather():
            text = "concat" if is_concat(node) else "pick"
        case MatrixGather():
            verb = "concat" if len(node.operands) > 1 else "pick"
            text = "{}, as {} × {}".format(verb, *node.types[0].shape)
        case View():
            source, index = node.operands[0]
            return " ".join(
                [*map(number, constants.values()), _view(primitive, source.types[index])]
            )
        case p.AxisTotal(axis):
            text = f"Σ of each {'row' if axis else 'column'}"
        case p.MatrixProduct(real_part=real_part) if constants:
            a, b = (
                ("conj " if "conj" in operand_name(node, i) else "") + number(constants.get(i, "·"))
                for i in (0, 1)
            )
            return f"{'Re ' if real_part else ''}{a} @ {b}"
        case p.WinnerIndex():
            pass
        case p.Givens(hyperbolic=True):
            text = "hyperbolic G"
        case p.Product(real_part=True):
            text = f"Re {text}"
        case p.Shift(bits):
            text = f"× 2^{bits}"
        case p.Quantise(word, integer):
            text = f"Q{integer}.{word - integer}"
        case p.Lookup(table):
            text = f"table of {len(table)}"
        case p.Nearest(points):
            text = f"nearest of {len(points)}"
        case p.Random(distribution):
            text = "uniform ×" if distribution == "uniform" else "Gaussian ×"
        case p.Count(period):
            text = f"+ 1 mod {period}"
        case RateChange(factor):
            arrow = f"{'↑' if primitive.is_up else '↓'}{factor}"
            text = arrow if kind in (Downsample, Upsample) else f"{primitive.name} {arrow}"
        case p.Scan(label):
            return f"{label} × {length_of(node)}"
    if not constants or kind in RESULTS:
        return text
    if kind in _WITH_CONSTANT:
        return _WITH_CONSTANT[kind].format(*(number(constants.get(i, "x")) for i in (0, 1)))
    is_conjugate = operand_name(node, 1) == "conj" and 1 in constants
    return f"{text} {'conj ' if is_conjugate else ''}{', '.join(map(number, constants.values()))}"


def operand_name(node: Node, place: int) -> str:
    match node.primitive:
        case p.MatrixProduct(conjugate=True, conjugates_first=is_first) if is_first != place:
            return f"{OPERANDS[p.MatrixProduct][place]}, conj"
        case p.Multiply(conjugate=True) | p.Dot(conjugate=True):
            return "conj" * place
        case p.Scaled(scale) if place == 0 and scale != 1:
            return f"{number(scale)} {OPERANDS[type(node.primitive)][0]}"
    names = OPERANDS.get(type(node.primitive), ())
    return names[place] if names else ""


def is_concat(node: Node) -> bool:
    """Whether it only lays its operands end to end."""
    whole = [(i, 0, x.types[result].size) for i, (x, result) in enumerate(node.operands)]
    return isinstance(node.primitive, Gather) and list(node.primitive.slices) == whole


def length_of(scan: Node) -> int:
    return max(source.types[i].size for source, i in scan.operands)
