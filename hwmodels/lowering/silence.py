"""Finds the quotients that silence makes too large, such as step / (δ + energy), with no run.

In silence every input is 0 or idle, and each state settles. The values that follow from that are
worked out in real numbers. A value that cannot be told so simply is None, and is never warned of.
"""

from __future__ import annotations

import heapq
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from rlsflow.graphs import primitives as p
from rlsflow.graphs.netlist import Netlist, NetlistState
from rlsflow.graphs.plumbing import (
    Constant,
    Crossing,
    Downsample,
    Gather,
    GraphInput,
    Literal,
    MatrixGather,
    RateChange,
    Repeat,
    View,
)
from rlsflow.graphs.types import Type
from rlsflow.hwmodels.lowering.losses import entries
from rlsflow.hwmodels.numbers.formats import MAX_WORD, Fixed, Format

Level = Any
"""A value in silence: one number for all elements, an array of them, or None if it is not known."""
_NEAR = 5  # operations that a first guess looks back through
_MOST_WARNINGS = 3  # a chain of like cells has the same fault in each
_FAR = (p.Scaled, p.TimesCosine, p.Scan, p.Reduction)  # a first guess takes these for 0
_FORMULAS: dict[type, Callable[..., Level]] = {
    p.Add: lambda a, b: a + b,
    p.Subtract: lambda a, b: a - b,
    p.Negate: lambda a: -a,
    p.Divide: lambda a, b: a / b if np.all(b) else None,
    p.Sqrt: lambda a: np.maximum(a, 0) ** 0.5,
    p.Abs2: lambda a: (a * a.conjugate()).real,
    p.Conjugate: lambda a: a.conjugate(),
    p.RealPart: lambda a: a.real,
    p.ImaginaryPart: lambda a: a.imag,
    p.MakeComplex: lambda a, b: a + 1j * b,
    p.Widen: lambda a: a,
    p.Quantise: lambda a: a,
    p.And: lambda a, b: a * b,
    p.Or: lambda a, b: a + b - a * b,
    p.Not: lambda a: 1.0 - a,
    # Two signals that fade to the same level may compare either way.
    p.Less: lambda a, b: None if np.any(a == b) else 1.0 * (a < b),
    p.LessEqual: lambda a, b: None if np.any(a == b) else 1.0 * (a < b),
}


class Quotient(NamedTuple):
    """`dividend` / `divisor`, in silence. It is the signal at `division`, or a multiple of it."""

    path: str
    format: Format
    division: str
    dividend: float
    divisor: float
    has_delta: bool  # whether a constant is added to the divisor

    @property
    def peak(self) -> float:
        return self.dividend / self.divisor if self.divisor else math.inf

    @property
    def integer(self) -> int:
        """The integer bits that hold it."""
        return math.frexp(min(self.peak + self.format.floor, 2.0**126))[1] + 1

    def remedy(self, most: float, lsb: float = 0) -> str:
        """How to keep it under `most`, with a divisor that moves in steps of `lsb`."""
        least = self.dividend / most
        least = (least // lsb + 1) * lsb if lsb else least
        unit = 10.0 ** (math.floor(math.log10(least)) - 1)
        how = "raise δ" if self.has_delta else "add a constant to it"
        return f"keep the divisor at {math.ceil(least / unit) * unit:.2g} or more ({how})"


def overflowing_quotients(netlist: Netlist, format_of: Callable[[int], Format]) -> Iterator[str]:
    """A warning for each of the first few divisions that overflow in silence."""
    groups: dict[str, list[Quotient]] = {}
    for x in quotients(netlist, format_of):
        if x.peak > x.format.extremes[1]:
            groups.setdefault(x.division, []).append(x)
    for group in islice(groups.values(), _MOST_WARNINGS):
        x = max(group, key=lambda x: x.dividend / x.format.extremes[1])
        remedy = x.remedy(x.format.extremes[1], x.format.floor)
        fault = f"the quotient {x.path!r} overflows on every sample of silence: its divisor"
        if not x.divisor:
            yield f"{fault} rounds to 0; {remedy}"
            continue
        wider = {
            y.path: replace(
                y.format, word=min(y.integer + y.format.fraction, MAX_WORD), integer=y.integer
            )
            for y in group
            if isinstance(y.format, Fixed)
        }
        yield (
            f"{fault} falls to {x.divisor:.3g}, so it is {x.peak:.4g}, and {x.format} holds less "
            f"than {-x.format.extremes[0]:g}; {remedy}, or add {entries(wider)} to the Formats"
        )


@np.errstate(all="ignore")
def quotients(netlist: Netlist, format_of: Callable[[int], Format]) -> list[Quotient]:
    """The quotients that silence may make too large; and their multiples, as in step · (1 / x)."""
    divisions = {x.results[0]: x for x in netlist.operations if type(x.primitive) is p.Divide}
    divisions = {x: y for x, y in divisions.items() if x not in netlist.testbench}
    if not divisions:
        return []
    silence = _Silence(netlist, format_of)
    scales = {x: (division, 1.0) for x, division in divisions.items()}
    for primitive, operands, (value, *_), *_ in netlist.operations:
        if type(primitive) in (p.Multiply, p.Shift) and not divisions.keys().isdisjoint(operands):
            factors = [1.0 if x in divisions else silence.guess(x, _NEAR, True) for x in operands]
            (scale,) = _results(primitive, factors, [], 0) or [0.0]
            scales[value] = divisions[next(x for x in operands if x in divisions)], _peak(scale)
    # A look at the nearest operations spares most graphs the work of following their states.
    suspects = {}
    for value, (division, scale) in scales.items():
        a, b = division.operands
        if top := scale * _peak(silence.guess(a, _NEAR, True)):
            bottom = np.min(abs(silence.guess(b, _NEAR, False)))
            format = format_of(value)
            is_safe = 2 * top < bottom * format.extremes[1] and bottom**2 > format.floor
            if not (is_safe and isinstance(format, Fixed)):
                suspects[value] = division
    levels, found = silence.settled(list(suspects)), []
    for value, (_, (a, b), (quotient,), *_) in suspects.items():
        if levels[a] is None or levels[b] is None:
            continue
        divisor, has_delta = float(np.min(abs(levels[b]))), np.all(silence.guess(b, _NEAR, False))
        if levels[value] is not None:
            dividend = _peak(levels[value]) * divisor
        else:  # without a δ that rounds away, dividing by 0 is the design's own affair
            dividend = _peak(levels[a]) * scales[value][1] if has_delta and not divisor else 0
        if 0 < dividend < math.inf:
            path, origin = netlist.labels[value], netlist.labels[quotient]
            found.append(
                Quotient(path, format_of(value), origin, dividend, divisor, bool(has_delta))
            )
    return found


def _peak(level: Level) -> float:
    if type(level) is float:
        return abs(level)
    return float(max(np.max(abs(level.real)), np.max(abs(level.imag))))


def _level(literal: Literal) -> Level:
    return np.array(literal) * 1.0 if isinstance(literal, tuple) else literal and literal * 1.0


def _is_zero(level: Level) -> bool:
    return not isinstance(level, np.ndarray) and level == 0


def _same(a: Level, b: Level) -> bool:
    if a is None or b is None:
        return a is b
    close = abs(a - b) <= 1e-12 * abs(a)
    return bool(close.all() if isinstance(close, np.ndarray) else close)


def _results(
    primitive: p.Primitive, operands: Sequence[Level], types: Sequence[Type], floor: float
) -> Sequence[Level] | None:
    """The levels of a primitive's results, from the levels and the `types` of its operands."""
    match primitive, operands:
        case Constant(value), _:
            return [_level(value)]
        case p.Product(), _ if any(map(_is_zero, operands)):
            return [0.0]
        case p.Divide() | p.TimesCosine(), [a, _] if _is_zero(a):
            return [0.0]
        case p.Rotate(), [a, b, _] if _is_zero(a) and _is_zero(b):
            return [0.0, 0.0]
        case p.Checked() | Downsample() | Repeat(), [a, *_]:
            return [a]
        case RateChange(), [a] if _is_zero(a):
            return [a]
        case p.Select(), [condition, a, b]:
            if condition is None or isinstance(condition, np.ndarray):
                return [a] if _same(a, b) else None
            return [a if condition else b]
        case p.Scan() as scan, _:
            values, inner = list(operands), list(scan.inputs)
            for step, reads, made in scan.operations:
                found = _results(step, [values[x] for x in reads], [inner[x] for x in reads], floor)
                values += found or [None] * len(made)
                inner += made
            results = [values[x] for x in scan.outputs]
            carried = operands[: scan.carries]
            return (
                [*carried, *results[scan.carries :]] if all(map(_same, results, carried)) else None
            )
    if any(x is None for x in operands):
        return None
    match primitive, operands:
        case p.Product(conjugate, real_part), [a, b]:
            if isinstance(primitive, p.MatrixProduct):
                a, b = (np.broadcast_to(x, t.shape) for x, t in zip(operands, types, strict=True))
                term = (
                    a.conj() @ b
                    if primitive.conjugates_first
                    else a @ (b.conj() if conjugate else b)
                )
                return [term.real if real_part else term]
            term = a * (b.conjugate() if conjugate else b)
            term = term.real if real_part else term
            return [np.mean(term) * types[0].size if isinstance(primitive, p.Dot) else term]
        case p.AxisTotal(axis), [a]:
            return [np.broadcast_to(a, types[0].shape).sum(axis)]
        case p.Total(), [a]:
            return [np.mean(a) * types[0].size]
        case p.Shift(bits), [a]:
            return [a * 2.0**bits]
        case p.Floored(), [a]:
            return [np.maximum(a, floor)]
        case Gather() | MatrixGather() | View(), [a, *_]:
            if all(not isinstance(x, np.ndarray) and x == a for x in operands):
                return [a]
            whole = [np.broadcast_to(x, t.shape).flat for x, t in zip(operands, types, strict=True)]
            joined = np.concatenate([whole[x][at : at + n] for x, at, n in primitive.slices])
            (result,) = primitive.result_types(types)
            return [joined[0] if (joined == joined[0]).all() else joined.reshape(result.shape)]
    return [formula(*operands)] if (formula := _FORMULAS.get(type(primitive))) else None


class _Silence:
    """Works out the levels of a netlist's values."""

    def __init__(self, netlist: Netlist, format_of: Callable[[int], Format]) -> None:
        self.types, self.format_of = netlist.types, format_of
        self.makers = {x: op for op in netlist.operations for x in op.results}
        self.states = {x.value: x for x in netlist.states}
        self.idle = {netlist.device_inputs[x]: y for x, y in netlist.device_roles.idle.items()}
        self.guesses: dict[tuple[int, bool], Level] = {}
        self.levels: dict[int, Level] = {}
        self.readers: dict[int, list[int]] = {}
        self.unsettled: dict[int, None] = {}  # states, as an ordered set
        self.fades: dict[int, float] = {}  # for a state that moved, the ratio of its steps

    def guess(self, value: int, depth: int, at_start: bool) -> Level:
        """A level from the nearest operations. What is beyond them is 0, as are faded states."""
        if value in self.states:
            return _level(self.states[value].initial or 0) if at_start else 0.0
        if (key := (value, at_start)) not in self.guesses:
            operation, level = self.makers[value], None
            if depth and not isinstance(operation.primitive, _FAR):
                operands = [self.guess(x, depth - 1, at_start) for x in operation.operands]
                level = self._computed(value, operands)
            elif type(operation.primitive) is Constant:
                level = self._computed(value, [])
            self.guesses[key] = 0.0 if level is None else level
        return self.guesses[key]

    def _computed(self, value: int, levels: Sequence[Level] | None = None) -> Level:
        """A value's level. With its operands' `levels` it is a guess, and ignores any format."""
        primitive, operands, results, *_ = self.makers[value]
        if type(primitive) in (GraphInput, Crossing):
            return _level(self.idle.get(value, 0.0 if self.types[value].is_number else None))
        is_floored = type(primitive) is p.Floored and levels is None
        floor = self.format_of(value).floor if is_floored else 0
        levels = [self.levels[x] for x in operands] if levels is None else levels
        found = _results(primitive, levels, [self.types[x] for x in operands], floor)
        return found[value - results[0]] if found else None

    def settled(self, wanted: list[int]) -> dict[int, Level]:
        """The levels of all that feeds the `wanted` values. All but those are in their formats."""
        self.readers, pending = {x: [] for x in wanted}, list(wanted)
        while pending:
            maker = self.makers.get(value := pending.pop())
            reads = (
                maker.operands
                if maker
                else (self.states[value].source, *self.states[value].controls)
            )
            for source in reads:
                if source not in self.readers:
                    pending.append(source)
                self.readers.setdefault(source, []).append(value)
        self.unsettled = dict.fromkeys(self.readers.keys() & self.states.keys())
        self.levels = {x: _level(self.states[x].initial) for x in self.unsettled}
        order = sorted(self.readers.keys() - self.states.keys())
        for value in order:
            self.levels[value] = self._computed(value)
        while self.unsettled:
            self._settle(self.states[self.unsettled.popitem()[0]])
        for value, fade in self.fades.items():  # a state stops once a step is under half an LSB
            if (level := self.levels[value]) is not None and fade:
                gap = _level(self.states[value].initial) - level
                stall = self.format_of(value).floor / 2 / (1 - fade)
                self.levels[value] = level + gap * stall / max(_peak(gap), stall)
        exact = set(wanted)
        for value in order:
            level, format = self._computed(value), self.format_of(value)
            is_real = self.types[value].kind == "Real" and level is not None
            if is_real and isinstance(format, Fixed) and not (value in exact or _is_zero(level)):
                held = format.encode(np.atleast_1d(level))[0] * format.floor
                level = held if isinstance(level, np.ndarray) else float(held[0])
            self.levels[value] = level
        return self.levels

    def _set(self, state: int, level: Level) -> None:
        """Give a state this level, and work out again all that it changes in the same sample."""
        self.levels[state], changed = level, [state]
        while changed:
            value = heapq.heappop(changed)
            if value != state:
                if _same(level := self._computed(value), self.levels[value]):
                    continue
                self.levels[value] = level
            for reader in self.readers[value]:
                if reader in self.states:
                    self.unsettled[reader] = None
                else:
                    heapq.heappush(changed, reader)

    def _settle(self, state: NetlistState) -> None:
        """A state that moves gets one try: the limit of the geometric series that it starts."""
        value, maker = state.value, self.makers.get(state.source)
        first, second = self.levels[value], self.levels[state.source]
        if first is None:
            return
        if maker and type(maker.primitive) is p.Select and self.levels[maker.operands[0]] is None:
            second = None  # it may hold a peak through a pause
        if _same(first, second):
            return
        controls = [self.levels[x] for x in state.controls]
        if not all(map(_same, controls, (1.0, 0.0))):  # it may be held, or reset
            second = None
        limit = None
        if second is not None and value not in self.fades:
            self._set(value, second)
            if (third := self.levels[state.source]) is not None:
                self.fades[value] = fade = _peak(third - second) / _peak(second - first)
                if fade < 1 - 1e-9:
                    limit = first + (second - first) / (1 - fade)
                    limit = limit if _peak(limit) > 1e-6 * _peak(first) else 0.0
        self._set(value, limit)
        self.unsettled[value] = None
