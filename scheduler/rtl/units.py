"""The Verilog module of one unit, from its circuit."""

from __future__ import annotations

from collections import Counter, defaultdict

from rlsflow.graphs.errors import no_rule
from rlsflow.hwmodels.numbers import operators as ops
from rlsflow.hwmodels.units.bits import CONSTANT, Bits, BitSource, Placed
from rlsflow.hwmodels.units.circuit import Circuit
from rlsflow.hwmodels.units.memories import BLOCK_RAM, IN_LOGIC, Built
from rlsflow.hwmodels.units.tables import image_of
from rlsflow.scheduler.rtl import memories, syntax
from rlsflow.scheduler.rtl.syntax import block, declared, literal, repeated


def control_ports(circuit: Circuit) -> list[str]:
    """A unit that is not pipelined is also told when to start."""
    is_clocked = bool(circuit.latency or circuit.registers)
    return ["clk", "en"] * is_clocked + ["go"] * (circuit.timing.interval > 1)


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
            note = f"cycle {cycle}" * bool(circuit.latency)
            ports.append((f"{way} wire {declared(f'{letter}{i}', span.bits)}", note))
    ports += [
        (f"output wire overflow{i}", f"cycle {x.cycle}") for i, x in enumerate(circuit.alarms)
    ]
    return steps + syntax.module(name, ports, _ModuleWriter(name, circuit).body())


class _ModuleWriter:
    """Writes a unit's body. If value 7 is a product, its wire is mul7 and its register mul7_d1."""

    def __init__(self, name: str, circuit: Circuit) -> None:
        self.module, self.circuit = name, circuit
        self.is_iterative = circuit.timing.interval > 1
        self.ranges = {key: (max(bits), min(bits)) for key, bits in circuit.registers.items()}
        self.ranges |= {
            (x, 0): (span.bits - 1, 0) for x, span in enumerate(circuit.routine.input_spans)
        }
        self.ranges |= {(x, 0): (placed.width - 1, 0) for x, placed in circuit.logic.items()}

    def body(self) -> list[str]:
        circuit = self.circuit
        logic: dict[int, list[str]] = defaultdict(list)
        loads: dict[int, list[tuple[int, int]]] = defaultdict(list)
        for index, placed in circuit.logic.items():
            logic[placed.stage] += self._logic(index, placed)
        for value, number in sorted(circuit.registers):
            cycle = circuit.stages[value] + (number - 1) * circuit.timing.interval
            loads[cycle].append((value, number))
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
                register = self._name(value, number)
                lines.append(f"reg [{high}:{low}] {register};")
                updates.append(f"{register} <= {self._slice(value, number - 1, high, low)};")
            enable = f"en && go_at[{stage}]" if self.is_iterative else "en"
            lines += block(f"always @(posedge clk) if ({enable})", updates)
        for port, words in (("o", circuit.outputs), ("overflow", circuit.alarm_bits)):
            lines += [f"assign {port}{i} = {self._word(x)};" for i, x in enumerate(words)]
        return lines

    def _name(self, value: int, register: int = 0) -> str:
        routine = self.circuit.routine
        stem = "i" if value < routine.arity else routine.instructions[value].operator.name
        return f"{stem}{value}" + f"_d{register}" * bool(register)

    def _slice(self, value: int, register: int, high: int, low: int) -> str:
        bits = f"[{high}:{low}]" if high > low else f"[{high}]"
        return self._name(value, register) + bits * ((high, low) != self.ranges[value, register])

    def _word(self, word: Bits) -> str:
        """An expression for these bits, in which neighbouring bits of one wire form one slice."""
        parts, start = [], 0
        while start < len(word):
            first, end = word[start], start + 1
            while end < len(word) and _continues(word[end - 1], word[end]):
                end += 1
            if first.value == CONSTANT:
                levels = sum(x.bit << i for i, x in enumerate(word[start:end]))
                parts.append(literal(levels, end - start))
            else:
                while end < len(word) and word[end] == word[end - 1] == first:  # a sign, extended
                    end += 1
                high, low = word[end - 1].bit, first.bit
                text = "~" * first.inverted + self._slice(first.value, first.register, high, low)
                parts.append(repeated(text, end - start) if high == low else text)
            start = end
        return syntax.joined(parts[::-1])

    def _logic(self, index: int, placed: Placed) -> list[str]:
        """What each operator is in Verilog. Those that are mere wiring never get here."""
        name, width = self._name(index), placed.width

        def wire(text: str) -> list[str]:
            return [f"wire {declared(name, width)} = {text};"]

        def cut(bits: int, text: str, low: int = 0, before: str = "") -> list[str]:
            """`width` bits, from bit `low` up, of a wider result."""
            wide = f"wire {declared(f'{name}_w', bits)} = {text};"
            return [wide, *wire(f"{before}{name}_w[{low + width - 1}:{low}]")]

        sizes = [len(bits) for bits in placed.operands]
        match placed.instruction.operator, [self._word(x) for x in placed.operands]:
            case ops.AddOp(), [a, b]:
                return wire(f"{a} + {b}")
            case ops.SubOp(), [a, b]:
                return wire(f"{a} - {b}")
            case ops.AddSubOp(), [minus, a, b, carry]:  # the extra low bit is the carry in
                text = f"{{{a}, 1'b1}} + ({{{b}, {carry}}} ^ {repeated(minus, width + 1)})"
                return cut(width + 1, text, low=1)
            case ops.MulOp(), [a, b]:
                return cut(sum(sizes), f"$signed({a}) * $signed({b})")
            case ops.ShiftRightByOp(), [a, count]:
                return cut(sizes[0], f"$signed({a}) >>> {count}")
            case ops.ClipOp(), [a]:
                return cut(sizes[0], a, before=self._clip(f"{name}_w", placed))
            case ops.LessOp(), [a, b]:
                return wire(f"$signed({a}) < $signed({b})")
            case ops.LessEqualOp(), [a, b]:
                return wire(f"$signed({a}) <= $signed({b})")
            case ops.EqualOp(), [a, b]:
                return wire(f"{a} == {b}")
            case ops.AndOp(), [a, b]:
                return wire(f"{a} & {b}")
            case ops.OrOp(), [a, b]:
                return wire(f"{a} | {b}")
            case ops.XorOp(), [a, b]:
                return wire(f"{a} ^ {b}")
            case ops.SelectOp(), [condition, a, b]:
                return wire(f"{condition} ? {a} : {b}")
            case ops.LookupOp(table, blocks), [address]:
                image, rom, word = image_of(table, width), f"{name}_table", f"{name}_word"
                if not len(image.columns):  # the bits that are read are the same in all entries
                    lines = []
                elif blocks:
                    built = Built(BLOCK_RAM, Counter(dict(blocks)))
                    lines = memories.rom(rom, word, image, built, address, "en")
                else:
                    lines = memories.filled(rom, image, IN_LOGIC)
                    lines.append(f"wire {declared(word, len(image.columns))} = {rom}[{address}];")
                return lines + wire(memories.unpacked(word, image.sources))
            case ops.LoopOp(), _:
                return self._loop(index, placed)
            case ops.PickOp(word), _:
                (loop,) = placed.instruction.operands
                return wire(f"{self._name(loop)}_state{word}[{width - 1}:0]")
        raise no_rule("scheduler/rtl/units.py", placed.instruction.operator)

    def _clip(self, x: str, placed: Placed) -> str:
        """The tests that come before the unchanged value in a saturation, as `(test) ? limit : `.

        A limit at a power of two needs only a test of the top bits, and no comparator.
        """
        lo, hi, _ = placed.instruction.span
        given = placed.spans[0]
        bits = len(placed.operands[0])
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
            f"({test}) ? {literal(end, placed.width)} : " for test, end, can in limits if can
        )

    def _loop(self, index: int, placed: Placed) -> list[str]:
        """An iterative unit. It loads on its start pulse, and steps in each cycle without one.

        It never stops, so its result must be read in the very cycle in which it is done.
        """
        name, body = self._name(index), self.circuit.bodies[index].routine
        counter, *spans = body.input_spans
        states = [f"{name}_state{i}" for i in range(len(spans))]
        nexts = [f"{name}_next{i}" for i in range(len(spans))]
        lines = [f"reg {declared(f'{name}_count', counter.bits)};"]
        loads = [f"{name}_count <= {literal(0, counter.bits)};"]
        steps = [f"{name}_count <= {name}_count + {literal(1, counter.bits)};"]
        for state, next, span, made, word in zip(
            states, nexts, spans, body.output_spans, placed.operands, strict=True
        ):
            lines += [f"reg {declared(state, span.bits)};", f"wire {declared(next, made.bits)};"]
            loads.append(f"{state} <= {self._word(word)};")
            steps.append(f"{state} <= {syntax.resized(next, made, span.bits)};")
        pins = [(f"i{i}", x) for i, x in enumerate([f"{name}_count", *states])]
        pins += [(f"o{i}", x) for i, x in enumerate(nexts)]
        lines += syntax.instance(f"{self.module}_step{index}", f"{name}_step", pins)
        choice = block(f"if (go_at[{placed.stage}])", loads) + block("else", steps)
        return lines + block("always @(posedge clk) if (en)", choice)


def _continues(before: BitSource, source: BitSource) -> bool:
    return source.value == before.value == CONSTANT or source == before._replace(bit=before.bit + 1)
