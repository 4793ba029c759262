"""What a circuit is made of, counted in the terms that a device family puts prices on."""

from __future__ import annotations

import math
from collections import Counter
from functools import lru_cache
from itertools import takewhile
from typing import NamedTuple

from rlsflow.hwmodels.numbers.operators import Routine
from rlsflow.hwmodels.units.circuit import CONSTANT, Cell, Circuit, Tap, Taps

PARTS = (
    "add",
    "addsub",
    "select",
    "clip",
    "force",
    "compare",
    "equal",
    "gate",
    "shift",
    "mux",
    "flop",
    "dsp",
)
"""Bits of each kind of logic; bits into multiplexers; flip-flops; and DSP blocks.

To "force" bits to a constant on one condition is cheap: a flip-flop's set or reset can do it.
"""


class Path(NamedTuple):
    """What a signal passes through between two registers."""

    adders: int = 0
    adder_bits: int = 0
    gates: int = 0
    multipliers: int = 0

    def then(self, other: Path) -> Path:
        return Path(*(a + b for a, b in zip(self, other, strict=True)))


def longest(paths: set[Path]) -> set[Path]:
    """The paths that no other outdoes in every respect."""
    return {x for x in paths if not any(x != y and min(map(int.__sub__, y, x)) >= 0 for y in paths)}


def mux_path(sources: int) -> Path:
    """An AND-OR tree of four-input gates."""
    return Path(gates=math.ceil(math.log(2 * sources, 4)))


@lru_cache(maxsize=1024)
def parts_of(circuit: Circuit) -> Counter[str]:
    parts = Counter(flop=sum(map(len, circuit.registers.values())))
    for index, cell in circuit.cells.items():
        if cell.operator.op == "loop":
            body = circuit.bodies[index]
            counter, *state = (span.bits for span in body.routine.input_spans)
            parts.update(parts_of(body))
            parts.update(flop=counter + sum(state), select=sum(state), add=counter)
        else:
            parts.update(_parts(cell, circuit.routine))
    if circuit.timing.interval > 1:
        parts.update(flop=circuit.latency, gate=len(circuit.registers) // 4)  # the start pulse
    return parts


def _live(taps: Taps) -> int:
    return len({tap for tap in taps if tap.value != CONSTANT})


def _carry_bits(cell: Cell) -> int:
    """Low bits to which nothing is added need no adder."""
    operands = cell.operands if cell.operator.op == "add" else cell.operands[1:]
    zeros = (len(list(takewhile(Tap(CONSTANT, 0).__eq__, taps))) for taps in operands)
    return cell.width - max(zeros)


def _parts(cell: Cell, routine: Routine) -> dict[str, int]:
    match cell.operator.op:
        case "add" | "sub":
            return {"add": _carry_bits(cell)}
        case "addsub":
            return {"addsub": cell.width}
        case "select":
            pairs = {x for x in zip(*cell.operands[1:], strict=True) if x[0] != x[1]}
            forced = sum(CONSTANT in (a.value, b.value) for a, b in pairs)
            return {"select": len(pairs) - forced, "force": forced}
        case "clip":
            given, kept = routine.operators[cell.operator.args[0]].span, cell.operator.span
            is_two_sided = given.lo < kept.lo and given.hi > kept.hi
            return {"clip" if is_two_sided else "force": _live(cell.operands[0])}
        case "lt" | "le":
            return {"compare": len(cell.operands[0])}
        case "eq":
            return {"equal": sum(map(_live, cell.operands))}
        case "shrv":
            return {"shift": cell.width * _live(cell.operands[1])}
        case "mul":
            return {"dsp": 1}
        case "and" | "or" | "xor":
            return {"gate": 1}
    return {}


@lru_cache(maxsize=1024)
def paths_of(circuit: Circuit) -> frozenset[Path]:
    ending: dict[int, set[Path]] = {}
    found = {Path()}
    for index, cell in circuit.cells.items():
        direct = {tap.value for taps in cell.operands for tap in taps if not tap.register}
        before = {Path()}.union(*(ending.get(x, ()) for x in direct))
        ending[index] = longest({path.then(_path(cell)) for path in before})
        found |= ending[index]
    for body in circuit.bodies.values():
        found |= {path.then(Path(gates=1)) for path in paths_of(body)}
    return frozenset(longest(found))


def _path(cell: Cell) -> Path:
    op = cell.operator.op
    if op in ("add", "sub", "addsub", "lt", "le"):
        return Path(1, len(cell.operands[1]), gates=int(op == "addsub"))
    gates = {"clip": 2, "eq": 2, "shrv": 3, "pick": 0, "mul": 0}.get(op, 1)
    return Path(gates=gates, multipliers=int(op == "mul"))
