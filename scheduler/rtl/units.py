"""The Verilog module of one unit, from its circuit."""

from __future__ import annotations

from collections import defaultdict

from rlsflow.hwmodels.units.circuit import CONSTANT, Cell, Circuit, Tap, Taps
from rlsflow.scheduler.rtl.syntax import (
    block,
    declared,
    instance,
    joined,
    literal,
    module,
    repeated,
    resized,
)

_INFIX = {"add": "+", "sub": "-", "and": "&", "or": "|", "xor": "^", "eq": "=="}


def control_ports(circuit: Circuit) -> list[str]:
    """A unit that is not pipelined is also told when to start."""
    return ["clk", "en"] * bool(circuit.latency) + ["go"] * (circuit.timing.interval > 1)


def unit_modules(name: str, circuit: Circuit) -> list[str]:
    """The module, after those for the steps of its loops."""
    steps = [
        line for x, body in circuit.bodies.items() for line in unit_modules(f"{name}_step{x}", body)
    ]
    routine, timing = circuit.routine, circuit.timing
    ports = [(f"input wire {x}", "") for x in control_ports(circuit)]
    for way, letter, spans, cycles in (
        ("input", "i", routine.input_spans, timing.inputs),
        ("output", "o", routine.output_spans, timing.outputs),
    ):
        for i, (span, cycle) in enumerate(zip(spans, cycles, strict=True)):
            ports.append(
                (
                    f"{way} wire {declared(f'{letter}{i}', span.bits)}",
                    f"cycle {cycle}" * bool(circuit.latency),
                )
            )
    return steps + module(name, ports, _Writer(name, circuit).body())


class _Writer:
    def __init__(self, name: str, circuit: Circuit) -> None:
        self.module, self.circuit = name, circuit
        self.is_iterative = circuit.timing.interval > 1
        self.ranges = {key: (max(bits), min(bits)) for key, bits in circuit.registers.items()}
        self.ranges |= {
            (x, 0): (span.bits - 1, 0) for x, span in enumerate(circuit.routine.input_spans)
        }
        self.ranges |= {(x, 0): (cell.width - 1, 0) for x, cell in circuit.cells.items()}

    def body(self) -> list[str]:
        circuit = self.circuit
        logic: dict[int, list[str]] = defaultdict(list)
        loads: dict[int, list[tuple[int, int]]] = defaultdict(list)
        for index, cell in circuit.cells.items():
            logic[cell.stage] += self._cell(index, cell)
        for value, number in sorted(circuit.registers):
            loads[circuit.stages[value] + (number - 1) * circuit.timing.interval].append(
                (value, number)
            )
        lines = []
        if self.is_iterative:
            last = circuit.latency
            lines += [
                f"reg [{last}:1] started;",
                f"wire [{last}:0] go_at = {{started, go}};",
                f"always @(posedge clk) if (en) started <= go_at[{last - 1}:0];",
            ]
        for stage in sorted({*logic, *loads}):
            lines += ["", f"// cycle {stage}"] * bool(circuit.latency) + logic[stage]
            updates = []
            for value, number in loads[stage]:
                high, low = self.ranges[value, number]
                lines.append(f"reg [{high}:{low}] {self._name(value, number)};")
                updates.append(
                    f"{self._name(value, number)} <= {self._slice(value, number - 1, high, low)};"
                )
            enable = f"en && go_at[{stage}]" if self.is_iterative else "en"
            lines += block(f"always @(posedge clk) if ({enable})", updates)
        return lines + [
            f"assign o{i} = {self._word(taps)};" for i, taps in enumerate(circuit.outputs)
        ]

    def _name(self, value: int, register: int = 0) -> str:
        op = self.circuit.routine.operators[value].op
        return f"{'i' if op == 'input' else op}{value}" + f"_d{register}" * bool(register)

    def _slice(self, value: int, register: int, high: int, low: int) -> str:
        bits = f"[{high}:{low}]" if high > low else f"[{high}]"
        return self._name(value, register) + bits * ((high, low) != self.ranges[value, register])

    def _word(self, taps: Taps) -> str:
        parts, start = [], 0
        while start < len(taps):
            first, end = taps[start], start + 1
            while end < len(taps) and _continues(taps[end - 1], taps[end]):
                end += 1
            if first.value == CONSTANT:
                parts.append(
                    literal(
                        sum(x.bit << i for i, x in enumerate(taps[start:end])),
                        end - start,
                    )
                )
            else:
                while end < len(taps) and taps[end] == taps[end - 1] == first:
                    end += 1
                high = taps[end - 1].bit
                text = "~" * first.inverted + self._slice(
                    first.value, first.register, high, first.bit
                )
                parts.append(repeated(text, end - start) if high == first.bit else text)
            start = end
        return joined(parts[::-1])

    def _cell(self, index: int, cell: Cell) -> list[str]:
        op, name, width = cell.operator.op, self._name(index), cell.width
        if op == "loop":
            return self._loop(index, cell)
        x = [self._word(taps) for taps in cell.operands]
        wide: tuple[int, str] | None = None  # a wider result, of which some bits are kept
        low = 0
        match op:
            case "mul":
                wide = sum(map(len, cell.operands)), f"$signed({x[0]}) * $signed({x[1]})"
            case "shrv":
                wide = len(cell.operands[0]), f"$signed({x[0]}) >>> {x[1]}"
            case "addsub":  # the extra low bit is the carry in
                minus, a, b, carry = x
                low, wide = (
                    1,
                    (
                        width + 1,
                        f"{{{a}, 1'b1}} + ({{{b}, {carry}}} ^ {repeated(minus, width + 1)})",
                    ),
                )
            case "clip":
                wide = len(cell.operands[0]), x[0]
            case "lt" | "le":
                text = f"$signed({x[0]}) {'<' if op == 'lt' else '<='} $signed({x[1]})"
            case "select":
                text = f"{x[0]} ? {x[1]} : {x[2]}"
            case "pick":
                text = (
                    f"{self._name(cell.operator.args[0])}_state{cell.operator.attr}[{width - 1}:0]"
                )
            case _:
                text = f"{x[0]} {_INFIX[op]} {x[1]}"
        if wide is None:
            return [f"wire {declared(name, width)} = {text};"]
        text = f"{name}_w[{low + width - 1}:{low}]"
        text = self._clip(f"{name}_w", cell) + text if op == "clip" else text
        return [
            f"wire {declared(f'{name}_w', wide[0])} = {wide[1]};",
            f"wire {declared(name, width)} = {text};",
        ]

    def _clip(self, x: str, cell: Cell) -> str:
        """Limits at powers of two are tests of the top bits, not comparators."""
        lo, hi, _ = cell.operator.span
        given = self.circuit.routine.operators[cell.operator.args[0]].span
        bits = len(cell.operands[0])
        sign = f"{x}[{bits - 1}]"
        over, under = (
            f"$signed({x}) {way} $signed({literal(end, bits)})"
            for way, end in ((">", hi), ("<", lo))
        )
        if hi > 0 and 1 in (hi.bit_count(), (hi + 1).bit_count()):
            over = f"!{sign} && |{x}[{bits - 2}:{(hi - 1).bit_length()}]"
        if lo in (0, 1):
            under = sign + f" || ~|{x}" * lo
        elif lo < 0 and lo.bit_count() == 1:
            under = f"{sign} && ~&{x}[{bits - 2}:{lo.bit_length() - 1}]"
        limits = (over, hi, given.hi > hi), (under, lo, given.lo < lo)
        return "".join(
            f"({test}) ? {literal(end, cell.width)} : " for test, end, can in limits if can
        )

    def _loop(self, index: int, cell: Cell) -> list[str]:
        """Loads on its start pulse, and steps on every other cycle. It is read when just done."""
        name, body = self._name(index), self.circuit.bodies[index].routine
        counter, *spans = body.input_spans
        states = [f"{name}_state{i}" for i in range(len(spans))]
        nexts = [f"{name}_next{i}" for i in range(len(spans))]
        lines = [f"reg {declared(f'{name}_count', counter.bits)};"]
        loads, steps = (
            [f"{name}_count <= {literal(0, counter.bits)};"],
            [f"{name}_count <= {name}_count + {literal(1, counter.bits)};"],
        )
        for state, next, span, made, taps in zip(
            states, nexts, spans, body.output_spans, cell.operands, strict=True
        ):
            lines += [f"reg {declared(state, span.bits)};", f"wire {declared(next, made.bits)};"]
            loads.append(f"{state} <= {self._word(taps)};")
            steps.append(f"{state} <= {resized(next, made, span.bits)};")
        pins = [(f"i{i}", x) for i, x in enumerate([f"{name}_count", *states])]
        pins += [(f"o{i}", x) for i, x in enumerate(nexts)]
        lines += instance(f"{self.module}_step{index}", f"{name}_step", pins)
        choice = block(f"if (go_at[{cell.stage}])", loads) + block("else", steps)
        return lines + block("always @(posedge clk) if (en)", choice)


def _continues(before: Tap, tap: Tap) -> bool:
    return tap.value == before.value == CONSTANT or tap == before._replace(bit=before.bit + 1)
