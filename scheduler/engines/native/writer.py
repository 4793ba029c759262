"""A small writer of LLVM IR, and the translation of a routine into it, in SIMD lanes."""

from __future__ import annotations

import struct
from collections.abc import Callable, Sequence
from typing import NamedTuple

from rlsflow.hwmodels.numbers.operators import Operator, Raw, Routine, Span
from rlsflow.hwmodels.units.serial import with_serial_steps

_EXACT_IN_DOUBLE = 50  # up to here, a double's quotient and root have the right floor


class Register(NamedTuple):
    """An SSA value or a constant. `type` is that of one lane."""

    text: str
    type: str
    constant: Raw | None = None


def container(span: Span) -> str:
    """The narrowest fast type that holds `span`. Integers are always signed here."""
    if span.float_bits:
        return "double" if span.float_bits == 64 else "float"
    return "i32" if span.signed_bits <= 32 else f"i{-(-span.signed_bits // 64) * 64}"


class Writer:
    """The body of one function. `lanes` is the SIMD width of the values being written."""

    def __init__(self) -> None:
        self.lines = ["entry:"]
        self.block = "entry"
        self.declarations: set[str] = set()
        self.lanes = 1
        self._count = 0

    def fresh(self, stem: str) -> str:
        self._count += 1
        return f"{stem}{self._count}"

    def do(self, instruction: str) -> None:
        self.lines.append(f"  {instruction}")

    def let(self, instruction: str) -> str:
        name = self.fresh("%v")
        self.do(f"{name} = {instruction}")
        return name

    def start(self, block: str) -> None:
        self.lines.append(f"{block}:")
        self.block = block

    def offset(self, pointer: str, bytes: str | int) -> str:
        return self.let(f"getelementptr i8, ptr {pointer}, i64 {bytes}")

    def repeat(
        self,
        first: str,
        stop: str,
        stride: int,
        carried: Sequence[tuple[str, str]],
        body: Callable[[str, list[str]], Sequence[str]],
        at_least_once: bool = False,
    ) -> list[str]:
        """A counted loop. `body` maps the index and the (type, value) pairs carried to the next."""
        top, end, before = self.fresh("loop"), self.fresh("end"), self.block
        enter = "true" if at_least_once else self.let(f"icmp slt i64 {first}, {stop}")
        self.do(f"br i1 {enter}, label %{top}, label %{end}")
        self.start(top)
        place = len(self.lines)
        index, *values = (self.fresh("%v") for _ in range(len(carried) + 1))
        results = [*body(index, values), self.let(f"add i64 {index}, {stride}")]
        more = self.let(f"icmp slt i64 {results[-1]}, {stop}")
        self.do(f"br i1 {more}, label %{top}, label %{end}")
        merges = [
            f"phi {type} [{start}, %{before}], [{result}, %{self.block}]"
            for (type, start), result in zip([*carried, ("i64", first)], results, strict=True)
        ]
        self.lines[place:place] = [
            f"  {name} = {merge}" for name, merge in zip([*values, index], merges, strict=True)
        ]
        self.start(end)
        return [self.let(merge) for merge in merges[:-1]]

    def wide(self, type: str) -> str:
        return type if self.lanes == 1 else f"<{self.lanes} x {type}>"

    def constant(self, value: Raw, type: str) -> Register:
        text = str(value) if type[0] == "i" else "0x" + struct.pack(">d", value).hex()
        return Register(text if self.lanes == 1 else f"splat ({type} {text})", type, value)

    def typed(self, x: Register) -> str:
        return f"{self.wide(x.type)} {x.text}"

    def convert(self, x: Register, type: str) -> Register:
        if x.type == type:
            return x
        if x.constant is not None and type[0] == "i":
            bits = int(type[1:])
            return self.constant(x.constant % (1 << bits), type)._replace(constant=x.constant)
        if x.type[0] != "i" or type[0] != "i":
            how = "sitofp" if x.type[0] == "i" else "fptosi"
        elif int(type[1:]) < int(x.type[1:]):
            how = "trunc"
        else:
            how = "zext" if x.type == "i1" else "sext"
        return Register(self.let(f"{how} {self.typed(x)} to {self.wide(type)}"), type)

    def binary(self, instruction: str, a: Register, b: Register | int) -> Register:
        b = self.constant(b, a.type) if isinstance(b, int) else b
        text = self.let(f"{instruction} {self.typed(a)}, {b.text}")
        return Register(text, "i1" if "cmp" in instruction else a.type)

    def select(self, condition: Register, a: Register, b: Register) -> Register:
        operands = ", ".join(map(self.typed, (self.convert(condition, "i1"), a, b)))
        return Register(self.let(f"select {operands}"), a.type)

    def intrinsic(self, name: str, *args: Register) -> Register:
        type = args[0].type
        suffix = {"double": "f64", "float": "f32"}.get(type, type)
        function = f"@llvm.{name}.{'' if self.lanes == 1 else f'v{self.lanes}'}{suffix}"
        wide = self.wide(type)
        self.declarations.add(f"declare {wide} {function}({', '.join([wide] * len(args))})")
        return Register(
            self.let(f"call {wide} {function}({', '.join(map(self.typed, args))})"), type
        )

    def routine(self, routine: Routine, inputs: Sequence[Register]) -> list[Register]:
        if any(x.op in ("div", "sqrt") for x in routine.operators):
            routine = with_serial_steps(routine, _EXACT_IN_DOUBLE)
        values = list(inputs)
        for operator in routine.operators[routine.arity :]:
            args = [values[x] for x in operator.args]
            if operator.op == "const":
                values.append(self.constant(operator.attr, container(operator.span)))
            elif args[-1].type[0] != "i":
                values.append(self._float(operator.op, args))
            else:
                result = self._integer(operator, args)
                is_bit = result.type == "i1"
                values.append(result if is_bit else self.convert(result, container(operator.span)))
        return [values[x] for x in routine.outputs]

    def _float(self, op: str, args: list[Register]) -> Register:
        if op == "select":
            return self.select(*args)
        if op == "neg":
            return Register(self.let(f"fneg contract {self.typed(args[0])}"), args[0].type)
        if op in ("sqrt", "floor"):
            return self.intrinsic(op, *args)
        return self.binary(f"fcmp o{op}" if op in ("lt", "le", "eq") else f"f{op} contract", *args)

    def _integer(self, operator: Operator, args: list[Register]) -> Register:
        op, attr, _, span = operator
        if op in ("and", "or", "xor", "not"):
            bits = [self.convert(x, "i1") for x in args]
            return self.binary("xor", bits[0], 1) if op == "not" else self.binary(op, *bits)
        if op == "narrow":
            return args[0]
        types = [container(span), *(x.type for x in args)]
        if op in ("shl", "low", "wrap", "join"):
            types.append(container(Span(0, 1 << attr)))
        type = max(types, key=lambda t: int(t[1:]))
        condition = args[0]
        a, *rest = (self.convert(x, type) for x in args[op in ("select", "addsub") :])
        spare = int(type[1:])
        match op:
            case "add" | "sub" | "mul":
                return self.binary(op, a, rest[0])
            case "lt" | "le" | "eq":
                return self.binary("icmp eq" if op == "eq" else f"icmp s{op}", a, rest[0])
            case "sign":
                return self.binary("icmp slt", a, 0)
            case "select":
                return self.select(condition, a, rest[0])
            case "addsub":
                b = self.binary("add", *rest)
                mask = self.binary("sub", self.constant(0, type), self.convert(condition, type))
                return self.binary("add", self.binary("sub", a, mask), self.binary("xor", b, mask))
            case "shl":
                return self.binary("shl", a, attr)
            case "shr":
                return self.binary("ashr", a, min(attr, spare - 1))
            case "low":
                return self.binary("and", a, (1 << attr) - 1)
            case "wrap":
                return self.binary("ashr", self.binary("shl", a, spare - attr), spare - attr)
            case "join":
                return self.binary("or", self.binary("shl", a, attr), rest[0])
            case "clip":
                a = self.intrinsic("smax", a, self.constant(span.lo, type))
                return self.intrinsic("smin", a, self.constant(span.hi, type))
        return self._through_doubles(op, [self.convert(x, "double") for x in (a, *rest)], type)

    def _through_doubles(self, op: str, args: list[Register], type: str) -> Register:
        exact = self.binary("fdiv", *args) if op == "div" else self.intrinsic("sqrt", *args)
        floor = self.convert(exact, type)
        sticky = self.binary("fcmp one", self.convert(floor, "double"), exact)
        return self.binary("or", self.binary("shl", floor, 1), self.convert(sticky, type))
