"""How each primitive and each type of wire looks."""

from __future__ import annotations

from typing import Any

from rlsflow.graphs.nodes import Node
from rlsflow.graphs.types import Type

COLOURS = {"Real": "#333333", "Complex": "#1f5fa8", "Bool": "#7a7a7a", "Rotation": "#c2571a"}
CRITICAL = "#d01c1c"
LINES = {"Real": "───", "Complex": "═══", "Bool": "·····", "Rotation": "– – –"}
_SIGNS = {
    "add": "+",
    "subtract": "−",
    "negate": "−",
    "multiply": "×",
    "divide": "÷",
    "sqrt": "√",
    "abs2": "|·|²",
    "conj": "conj",
    "real": "Re",
    "imag": "Im",
    "less": "a < b",
    "less_equal": "a ≤ b",
    "sum": "Σ",
    "floored": "floor",
    "C": "× cos",
}
# Operands and results are named only where their order matters.
OPERANDS = {
    "subtract": ("", "minus"),
    "divide": ("", "by"),
    "less": ("a", "b"),
    "less_equal": ("a", "b"),
    "select": ("if", "then", "else"),
    "complex": ("re", "im"),
    "G": ("E", "y"),
    "R": ("p", "y", "θ"),
}
RESULTS = {"G": ("E′", "θ", "failed"), "R": ("p′", "y′")}


def wire_kind(type: Type) -> str:
    return "Rotation" if type.is_rotation else type.kind


def wire_style(kind: str, is_vector: bool, is_critical: bool = False) -> dict[str, Any]:
    """Wires differ in line as well as in colour, so that they survive grey print."""
    colour = CRITICAL if is_critical else COLOURS[kind]
    is_double = kind == "Complex"
    return {
        "color": f"{colour}:white:{colour}" if is_double else colour,
        "style": {"Rotation": "dashed", "Bool": "dotted"}.get(kind),
        "penwidth": (1.5 if is_double else 2.4) if is_vector else (0.7 if is_double else 1.1),
        "fillcolor": colour,
    }


def number(value: object) -> str:
    if isinstance(value, tuple):
        return f"[{number(value[0])}{', …' * (len(value) > 1)}]"
    return f"{value:.4g}" if isinstance(value, float | complex) else str(value)


def symbol(node: Node, constants: dict[int, object]) -> str:
    """A primitive in a few characters, with the operands that are `constants` written in."""
    op, attr = node.op, node.attr
    sign = _SIGNS.get(op, op)
    if op == "gather":
        _, start, count = attr[1][0]
        sign = f"[{start}:{start + count}]" if len(attr[1]) == 1 else "concat"
        sign = "pick" if len(attr[1]) > len(node.operands) else sign
    elif op in ("multiply", "dot"):
        sign = "Re " * attr[1] + sign + "*" * attr[0]
    elif op == "shift":
        sign = f"× 2^{attr}"
    elif op == "quantise":
        sign = f"Q{attr[1]}.{attr[0] - attr[1]}"
    elif op == "scan":
        return f"{attr.label} × {max(source.types[i].size for source, i in node.operands)}"
    if not constants:
        return sign
    sign = sign.removeprefix("a ").removesuffix(" b")
    if op in ("subtract", "divide", "less", "less_equal") and 0 in constants:
        return f"{number(constants[0])} {sign} x"
    if op == "select":
        return "if: " + " else ".join(number(constants.get(i, "x")) for i in (1, 2))
    return f"{sign} {', '.join(map(number, constants.values()))}"
