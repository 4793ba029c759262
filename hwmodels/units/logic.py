"""What each operator is in hardware: mere wiring, or logic with a depth, widths and a cost.

`built_as` is the one place that says so. Pipelining, the circuit and the costs all ask it. They
describe a unit bit by bit, in the terms that come first here.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache, partial
from itertools import takewhile
from typing import NamedTuple

from rlsflow.graphs.errors import no_rule
from rlsflow.hwmodels.numbers import operators as ops
from rlsflow.hwmodels.numbers.routine import Instruction, Operator, Span
from rlsflow.hwmodels.units.memories import columns_of, in_logic

CONSTANT = -1


class BitSource(NamedTuple):
    """Bit number `bit` of a routine's `value`, after `register` registers, and maybe inverted.

    If `value` is CONSTANT, `bit` is the level itself, 0 or 1.
    """

    value: int
    bit: int
    register: int = 0
    inverted: bool = False

    def __invert__(self) -> BitSource:
        if self.value == CONSTANT:
            return BitSource(CONSTANT, 1 - self.bit)
        return self._replace(inverted=not self.inverted)


Bits = tuple[BitSource, ...]
"""A word, lowest bit first."""
ZERO = BitSource(CONSTANT, 0)


class Bus(NamedTuple):
    """The bits of a word, and its span."""

    bits: Bits
    span: Span

    def extended(self, width: int) -> Bits:
        """Cut to `width` bits, or extended to that by its sign or by zeros."""
        return (self.bits + (self.bits[-1] if self.span.lo < 0 else ZERO,) * width)[:width]


class Placed(NamedTuple):
    """An instruction that needs logic, placed in a pipeline stage.

    Only the lowest `width` bits of its result are used. `operands` are the bits that it reads for
    those, and `spans` the ranges of those operands.
    """

    instruction: Instruction
    stage: int
    width: int
    operands: tuple[Bits, ...]
    spans: list[Span]


class LogicPath(NamedTuple):
    """What a signal passes through between two registers. The slowest one sets the clock."""

    adders: int = 0
    adder_bits: int = 0
    gates: int = 0
    multipliers: int = 0
    rams: int = 0  # 1 if it starts at a block RAM, which is slower than a flip-flop
    fan_in: int = 0  # how often the inputs of its wide gates double, beyond the four of one LUT
    enables: int = 0  # 1 if it ends at the clock enable, which goes to every flip-flop
    tested: int = 0  # the bits that a saturator tests, which synthesis tends to chain
    to_dsp: int = 0  # 1 if it ends at a multiplier's operand, whose register is far from the logic
    broadcast: int = 0  # the root of the number of other multipliers that its first register feeds

    def then(self, other: LogicPath) -> LogicPath:
        return LogicPath(*(a + b for a, b in zip(self, other, strict=True)))


ADDER_DEPTH = 4


class Rewiring(NamedTuple):
    """An operator that costs nothing. `bits(width, *operands)` says where its bits come from."""

    bits: Callable[..., Bits]


class LogicRule(NamedTuple):
    """An operator that is built from gates, a carry chain or a DSP block."""

    depth: int
    """Its delay when stages are cut, in quarters of an adder's."""
    widths: Callable[[int, list[Span]], list[int]]
    """The bits that it reads of each operand, given the result's width and the operands' spans."""
    inventory: Callable[[Placed], dict[str, int]]
    """What it is made of, in the terms of `costs.PRICED`."""
    path: Callable[[Placed], LogicPath]
    """What a signal passes through in it, for the clock estimate."""
    passed: Callable[..., dict[int, BitSource]] = lambda *_: {}
    """Given (width, *operands): result bits that need no logic, as an operand has them already."""
    is_bitwise: bool = False
    """Whether bit i of the result reads only bit i of the data operands, as in a multiplexer."""
    is_clocked: bool = False
    """Whether it takes its operands a cycle early, into its own register, as block RAM does."""


@lru_cache(maxsize=1024)
def built_as(operator: Operator) -> Rewiring | LogicRule:
    """What `operator` is in hardware. `expansions.py` has already expanded division and roots."""
    match operator:
        case ops.ConstOp(value):
            return Rewiring(lambda n: tuple(BitSource(CONSTANT, value >> i & 1) for i in range(n)))
        case ops.NarrowOp() | ops.LowOp() | ops.WrapOp():
            return Rewiring(lambda n, a: a.extended(n))
        case ops.ShiftLeftOp(bits):
            return Rewiring(lambda n, a: ((ZERO,) * bits + a.extended(n))[:n])
        case ops.ShiftRightOp(bits):
            return Rewiring(lambda n, a: a.extended(bits + n)[bits:])
        case ops.JoinOp(bits):
            return Rewiring(lambda n, high, low: (low.extended(bits) + high.extended(n))[:n])
        case ops.SignOp():
            return Rewiring(lambda _, a: a.bits[-1:])
        case ops.NotOp():  # the gate that reads it takes the inversion in
            return Rewiring(lambda _, a: (~a.bits[0],))
        case ops.AddOp() | ops.SubOp():
            adds = isinstance(operator, ops.AddOp)
            inventory, passed = partial(_adder, adds), partial(_before_any_carry, adds)
            return LogicRule(
                ADDER_DEPTH,
                _as_result,
                inventory,
                lambda x: LogicPath(1, inventory(x)["add"]),
                passed,
            )
        case ops.AddSubOp():
            widths, path = (lambda n, _: [1, n, n, 1]), _carry_chain(1)
            return LogicRule(ADDER_DEPTH, widths, _adder_subtractor, path)
        case ops.MulOp():
            return LogicRule(6, _whole, lambda _: {"dsp": 1}, lambda _: LogicPath(multipliers=1))
        case ops.LessOp() | ops.LessEqualOp():
            return LogicRule(ADDER_DEPTH, _alike, _comparator, _carry_chain(0))
        case ops.EqualOp():
            return LogicRule(
                2, _alike, lambda x: {"equal": _compared(x)}, lambda x: wide_gate(_compared(x))
            )
        case ops.ClipOp():
            return LogicRule(2, _whole, _saturator, _through_saturator)
        case ops.ShiftRightByOp():
            return LogicRule(
                ADDER_DEPTH,
                _whole,
                lambda x: {"shift": x.width * _varying(x.operands[1])},
                lambda x: LogicPath(gates=_varying(x.operands[1])),
            )
        case ops.AndOp() | ops.OrOp() | ops.XorOp():
            return LogicRule(1, _as_result, lambda _: {"gate": 1}, _gates(1))
        case ops.SelectOp():
            return LogicRule(
                1, lambda n, _: [1, n, n], _multiplexer, _gates(1), _same_either_way, True
            )
        case ops.LookupOp() as lookup:
            return _table(lookup)
        case ops.LoopOp(body):  # its counter and its state; the body is a circuit of its own
            counter, *state = (span.bits for span in body.input_spans)
            held = {"flop": counter + sum(state), "load": sum(state), "add": counter}
            return LogicRule(1, lambda *_: state, lambda _: held, _gates(1))
        case ops.PickOp():
            return LogicRule(0, lambda *_: [1], lambda _: {}, _gates(0))
    raise no_rule("built_as in hwmodels/units/logic.py", operator)


def rule_for(operator: Operator) -> LogicRule:
    """The same for an operator that is known to be more than wiring."""
    rule = built_as(operator)
    assert isinstance(rule, LogicRule)
    return rule


def _as_result(width: int, spans: list[Span]) -> list[int]:
    """The low bits of the result depend on only as many bits of each operand."""
    return [width] * len(spans)


def _whole(_width: int, spans: list[Span]) -> list[int]:
    return [span.signed_bits for span in spans]


def _alike(_width: int, spans: list[Span]) -> list[int]:
    """Both operands whole, at one width."""
    return [spans[0].union(spans[1]).signed_bits] * 2


def _gates(count: int) -> Callable[[Placed], LogicPath]:
    return lambda _: LogicPath(gates=count)


def wide_gate(inputs: int) -> LogicPath:
    """Through a function of so many inputs, which is a tree of LUTs."""
    return LogicPath(gates=1, fan_in=max((inputs - 1).bit_length() - 2, 0))


def _carry_chain(gates: int) -> Callable[[Placed], LogicPath]:
    """Synthesis leaves out each place of the chain at which all operands are constant."""
    return lambda placed: LogicPath(1, max(map(_varying, placed.operands)), gates)


def low_zeros(word: Bits) -> int:
    return len(list(takewhile(ZERO.__eq__, word)))


def _varying(bits: Bits) -> int:
    """The number of distinct bits that are not constant."""
    return len({x for x in bits if x.value != CONSTANT})


def _adder(adds: bool, placed: Placed) -> dict[str, int]:
    """Low bits to which nothing is added need no adder."""
    idle = max(map(low_zeros, placed.operands if adds else placed.operands[1:]))
    inverted = len({x for word in placed.operands for x in word if x.inverted})
    subtracted = 0 if adds else _varying(tuple(x for x in placed.operands[1] if not x.inverted))
    pairs = {x for x in zip(*placed.operands, strict=True) if _varying(x) == 2}
    items = {"add": placed.width - idle, "pair": len(pairs), "chain": 1}
    return items | {"subtracted": subtracted, "inverted": inverted}


def _adder_subtractor(placed: Placed) -> dict[str, int]:
    negated = sum(x.value == CONSTANT for x in placed.operands[1])
    return {"addsub": placed.width - negated, "negate": negated, "chain": 1}


def _compared(placed: Placed) -> int:
    return sum(map(_varying, placed.operands))


def _comparator(placed: Placed) -> dict[str, int]:
    """Against a constant it is plain gates, and otherwise a subtractor."""
    if min(map(_varying, placed.operands)):
        return {"compare": len(placed.operands[0])}
    return {"equal": _compared(placed)}


def _before_any_carry(adds: bool, width: int, a: Bus, b: Bus) -> dict[int, BitSource]:
    """The low bits of a sum that are plain wires, as in (a << 4) + b, where 4 are b's own."""
    if not adds and a.extended(width) == b.extended(width):  # as in the imaginary part of z* z
        return dict.fromkeys(range(width), ZERO)
    pairs = zip(a.extended(width), b.extended(width), strict=True)
    idle = takewhile(lambda pair: pair[1] == ZERO or (adds and pair[0] == ZERO), pairs)
    return {place: x if y == ZERO else y for place, (x, y) in enumerate(idle)}


def _table(lookup: ops.LookupOp) -> LogicRule:
    """A ROM. In logic, one LUT takes four address bits, and each further level two more."""
    bits, blocks = (len(lookup.table) - 1).bit_length(), dict(lookup.blocks)
    if blocks:
        path = LogicPath(gates="mux" in blocks, rams=1)
        return LogicRule(6, lambda *_: [bits], lambda _: blocks, lambda _: path, is_clocked=True)
    levels = max(bits - 1, 2) // 2
    return LogicRule(
        min(2 * levels, 6), lambda *_: [bits], partial(_rom, lookup.table), _gates(levels)
    )


def _rom(table: tuple[int, ...], placed: Placed) -> dict[str, int]:
    return {"lookup": in_logic(columns_of(table, placed.width)).inventory["table"]}


def _saturator(placed: Placed) -> dict[str, int]:
    given, kept = placed.spans[0], placed.instruction.span
    is_two_sided = given.lo < kept.lo and given.hi > kept.hi
    return {"clip" if is_two_sided else "force": placed.width, "equal": _tested(placed), "gate": 1}


def _has_odd_top(placed: Placed) -> bool:
    """Whether a saturator's upper limit is far from a power of two, as for a table's index."""
    hi = placed.instruction.span.hi
    return placed.spans[0].hi > hi and 1 not in (hi.bit_count(), (hi + 1).bit_count())


def _tested(placed: Placed) -> int:
    """The bits that show a saturator that its operand is past a limit: as a rule, the top ones."""
    lo, hi, _ = placed.instruction.span
    given, (bits,) = placed.spans[0], placed.operands
    has_odd_bottom = given.lo < lo and not (lo == 0 or (lo < 0 and lo.bit_count() == 1))
    return _varying(bits if has_odd_bottom or _has_odd_top(placed) else bits[hi.bit_length() :])


def _through_saturator(placed: Placed) -> LogicPath:
    if _has_odd_top(placed):  # the test takes a carry chain
        return LogicPath(1, _tested(placed), gates=2)
    return wide_gate(_tested(placed)).then(LogicPath(gates=1, tested=_tested(placed)))


def _multiplexer(placed: Placed) -> dict[str, int]:
    pairs = {x for x in zip(*placed.operands[1:], strict=True) if x[0] != x[1]}
    forced = sum(CONSTANT in (a.value, b.value) for a, b in pairs)
    return {"select": len(pairs) - forced, "force": forced}


def _same_either_way(width: int, condition: Bus, a: Bus, b: Bus) -> dict[int, BitSource]:
    """A bit that both choices share needs no multiplexer; a choice of 1 or 0 is the condition."""
    return {
        place: x if x == y else ~condition.bits[0] if y.bit else condition.bits[0]
        for place, (x, y) in enumerate(zip(a.extended(width), b.extended(width), strict=True))
        if x == y or x.value == y.value == CONSTANT
    }
