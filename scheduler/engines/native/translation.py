"""What each operator is in the compiled engine: its LLVM instructions, on all lanes at once."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

from rlsflow.graphs.errors import no_rule
from rlsflow.hwmodels.numbers import operators as ops
from rlsflow.hwmodels.numbers.routine import Operator, Routine, Span
from rlsflow.hwmodels.units.expansions import with_serial_steps
from rlsflow.scheduler.engines.native.writer import Variable, Writer, container

_EXACT_IN_DOUBLE = 50  # up to this many bits, a double's quotient and root have the right floor
_MANTISSA = (1 << 52) - 1  # those bits of a double
_HERE = "scheduler/engines/native/translation.py"


def translate(w: Writer, routine: Routine, inputs: Sequence[Variable]) -> list[Variable]:
    """Write the code of `routine` on `inputs`, and return its outputs."""
    if any(isinstance(x.operator, ops.DivOp | ops.SqrtOp) for x in routine.instructions):
        routine = with_serial_steps(routine, _EXACT_IN_DOUBLE)
    values = [x._replace(factors=None) for x in inputs]
    uses = Counter(x for instruction in routine.instructions for x in instruction.operands)
    uses.update(routine.outputs)
    for operator, operands, span in routine.instructions[routine.arity :]:
        given = [values[x] for x in operands]
        if isinstance(operator, ops.ConstOp):
            values.append(w.constant(operator.value, container(span)))
        elif isinstance(operator, ops.LookupOp):
            values.append(w.lookup(operator.table, container(span), *given))
        elif isinstance(operator, ops.ConvertOp):
            values.append(w.convert(given[0], container(span))._replace(factors=None))
        elif isinstance(operator, ops.SelectOp) and _would_branch(routine, operands[0], uses):
            values.append(w.select_without_branch(*given))
        elif given[-1].type[0] != "i":
            result = _on_floats(w, operator, given)
            values.append(result if uses[len(values)] == 1 else result._replace(factors=None))
        else:
            result = _on_integers(w, operator, given, span)
            values.append(result if result.type == "i1" else w.convert(result, container(span)))
    return [values[x] for x in routine.outputs]


def _would_branch(routine: Routine, condition: int, uses: Counter[int]) -> bool:
    """LLVM makes a jump of a float comparison that several choices read, as in a slicer.

    The processor cannot guess where such a jump goes on random data.
    """
    operator, operands, _ = routine.instructions[condition]
    is_order = isinstance(operator, ops.LessOp | ops.LessEqualOp)
    return (
        is_order and uses[condition] > 1 and routine.instructions[operands[0]].span.float_bits > 0
    )


def _on_floats(w: Writer, operator: Operator, given: list[Variable]) -> Variable:
    match operator:
        case ops.AddOp():
            return w.add(*given)
        case ops.SubOp():
            return w.add(given[0], w.negated(given[1]))
        case ops.MulOp():
            return w.binary("fmul", *given)._replace(factors=(given[0], given[1]))
        case ops.LessOp() | ops.LessEqualOp() | ops.EqualOp():
            return w.binary(f"fcmp o{operator.name}", *given)
        case ops.SelectOp():
            return w.select(*given)
        case ops.FloatNegOp():
            return w.negated(*given)
        case ops.FloatDivOp():
            return w.binary("fdiv", *given)
        case ops.FloatSqrtOp():
            return w.intrinsic("sqrt", *given)
        case ops.FloatFloorOp():
            return w.intrinsic("floor", *given)
        case ops.MantissaOp():
            return _as_mantissa(w, w.binary("and", w.cast(given[0], "i64"), _MANTISSA), 0.5)
        case ops.ExponentOp():
            biased = _as_mantissa(w, w.binary("lshr", w.cast(given[0], "i64"), 52), 2.0**52)
            return w.binary("fsub", biased, w.constant(2.0**52 + 1022, "double"))
        case ops.RandomOp():
            return _random(w, *given)
    raise no_rule(_HERE, operator)


def _as_mantissa(w: Writer, bits: Variable, power: float) -> Variable:
    """The double with these 52 bits, from `power` up to twice that. Lanes do this quickly."""
    return w.cast(w.binary("or", bits, w.cast(w.constant(power, "double"), "i64")), "double")


def _random(w: Writer, *whole: Variable) -> Variable:
    def times(x: Variable, factor: int) -> Variable:
        return w.binary("mul", x, factor - (factor >> 63 << 64))  # LLVM's constants are signed

    key, sample, salt = (w.convert(x, "i64") for x in whole)
    x = key
    for number in (sample, w.binary("add", key, salt)):
        x = w.binary("add", x, times(number, ops.RandomOp.STEP))
        for bits, factor in ops.RandomOp.ROUNDS:
            x = times(w.binary("xor", x, w.binary("lshr", x, bits)), factor)
    above_one = _as_mantissa(w, w.binary("lshr", x, 12), 1.0)
    return w.binary("fsub", above_one, w.constant(1 - 2.0**-53, "double"))


def _on_integers(w: Writer, operator: Operator, given: list[Variable], span: Span) -> Variable:
    """The work is done in a type that holds the operands and the result, so nothing overflows."""
    match operator:
        case ops.AndOp() | ops.OrOp() | ops.XorOp():  # these have LLVM's names
            return w.binary(operator.name, *(w.convert(x, "i1") for x in given))
        case ops.NotOp():
            return w.binary("xor", w.convert(given[0], "i1"), 1)
        case ops.NarrowOp():
            return given[0]
    types = [container(span), *(x.type for x in given)]
    if isinstance(operator, ops.ShiftLeftOp | ops.Modulo | ops.JoinOp):
        types.append(container(Span(0, 1 << operator.bits)))  # LLVM cannot shift past a type's end
    size = max(int(x[1:]) for x in types)
    type, has_condition = f"i{size}", isinstance(operator, ops.SelectOp | ops.AddSubOp)
    a, *rest = (w.convert(x, type) for x in given[has_condition:])
    match operator:
        case ops.AddOp() | ops.SubOp() | ops.MulOp():
            return w.binary(operator.name, a, *rest)
        case ops.LessOp() | ops.LessEqualOp():
            return w.binary(f"icmp s{operator.name}", a, *rest)
        case ops.EqualOp():
            return w.binary("icmp eq", a, *rest)
        case ops.SignOp():
            return w.binary("icmp slt", a, 0)
        case ops.SelectOp():
            return w.select(given[0], a, *rest)
        case ops.AddSubOp():  # with a mask of all ones, a - mask + (b ^ mask) is a - b
            b = w.binary("add", *rest)
            mask = w.binary("sub", w.constant(0, type), w.convert(given[0], type))
            return w.binary("add", w.binary("sub", a, mask), w.binary("xor", b, mask))
        case ops.ShiftLeftOp(bits):
            return w.binary("shl", a, bits)
        case ops.ShiftRightOp(bits):
            return w.binary("ashr", a, min(bits, size - 1))
        case ops.ShiftRightByOp():
            return w.binary("ashr", a, w.intrinsic("smin", *rest, w.constant(size - 1, type)))
        case ops.LowOp(bits):
            return w.binary("and", a, (1 << bits) - 1)
        case ops.WrapOp(bits):
            return w.binary("ashr", w.binary("shl", a, size - bits), size - bits)
        case ops.JoinOp(bits):
            return w.binary("or", w.binary("shl", a, bits), *rest)
        case ops.ClipOp():
            a = w.intrinsic("smax", a, w.constant(span.lo, type))
            return w.intrinsic("smin", a, w.constant(span.hi, type))
        case ops.DivOp():
            doubles = (w.convert(x, "double") for x in (a, *rest))
            return _with_sticky_bit(w, w.binary("fdiv", *doubles), type)
        case ops.SqrtOp():
            return _with_sticky_bit(w, w.intrinsic("sqrt", w.convert(a, "double")), type)
    raise no_rule(_HERE, operator)


def _with_sticky_bit(w: Writer, exact: Variable, type: str) -> Variable:
    """The floor of a double, followed by a bit that says whether it had a fraction."""
    floor = w.convert(exact, type)
    sticky = w.binary("fcmp one", w.convert(floor, "double"), exact)
    return w.binary("or", w.binary("shl", floor, 1), w.convert(sticky, type))
