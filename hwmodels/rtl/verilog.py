"""Prints a module as Verilog-2005, in forms that the vendors' tools read as Yosys does.

Every expression has an exact width, so nothing extends by accident. Nothing but a declaration gives
a value at power-up, since Synplify ignores assignments in `initial`.
"""

from __future__ import annotations

import json
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import chain, groupby

import numpy as np

from rlsflow.graphs.errors import no_rule
from rlsflow.graphs.identifiers import Identifiers
from rlsflow.hwmodels.numbers import operators as ops
from rlsflow.hwmodels.numbers.routine import Operator
from rlsflow.hwmodels.rtl.components import (
    HIGH,
    LEVELS,
    Clocked,
    Component,
    Gate,
    Logic,
    Multiplexer,
    Ram,
    Register,
    Rom,
    Section,
    UnitInstance,
    Wires,
)
from rlsflow.hwmodels.rtl.module import WORD_SHIFT, Module, words_in
from rlsflow.hwmodels.rtl.names import WireNames, literal
from rlsflow.hwmodels.rtl.units import module_of
from rlsflow.hwmodels.units.circuit import Circuit
from rlsflow.hwmodels.units.memories import BLOCK_RAM, IN_LOGIC, LUT_RAM

UNUSED = "unused"  # Verilator expects nothing to read a wire of this name
_LINE = 96  # characters
_OPERATORS: dict[type[Operator], str] = {
    ops.AddOp: "{} + {}",
    ops.SubOp: "{} - {}",
    ops.MulOp: "$signed({}) * $signed({})",
    ops.ShiftRightByOp: "$signed({}) >>> {}",
    ops.LessOp: "$signed({}) < $signed({})",
    ops.LessEqualOp: "$signed({}) <= $signed({})",
    ops.EqualOp: "{} == {}",
    ops.AndOp: "{} & {}",
    ops.OrOp: "{} | {}",
    ops.XorOp: "{} ^ {}",
}
# Vivado and Yosys read ram_style and rom_style, Lattice's tools syn_ramstyle and syn_romstyle, and
# Quartus ramstyle and romstyle. Quartus names its block RAMs by device, so it is left to choose.
_RAM_STYLES = {
    BLOCK_RAM: ("block", "block_ram,no_rw_check", "no_rw_check"),
    LUT_RAM: ("distributed", "distributed,no_rw_check", "MLAB,no_rw_check"),
    IN_LOGIC: ("registers", "registers", "logic"),
}
# A ROM's style goes on its register for the vendors, and on its `case` for Yosys. To Yosys
# "distributed" means LUT RAM, so a ram_style, which it reads first, tells it to use logic.
_ROM_STYLES = {
    BLOCK_RAM: ('rom_style = "block", syn_romstyle = "EBR"', 'rom_style = "block"'),
    IN_LOGIC: (
        'rom_style = "distributed", syn_romstyle = "logic", romstyle = "logic"',
        'ram_style = "registers"',
    ),
}


def verilog_text(module: Module) -> str:
    """A file with the module, and then those of its units."""
    units = _UnitModules(module)
    top = _Printer(module, module.name, units).lines()
    lines = [
        *(line for x in module.comments for line in _comment(x)),
        "",
        "// All modules are in this file, so that a project needs only the one.",
        "/* verilator lint_off DECLFILENAME */",
        "`timescale 1ns / 1ps",
        "`default_nettype none",
        *(
            line
            for name, body in [(module.name, top), *units.printed]
            for line in _module(name, body)
        ),
        "",
        "`default_nettype wire",
        "/* verilator lint_on DECLFILENAME */",
    ]
    return "\n".join([*lines, ""])


def quoted(text: str) -> str:
    """A user's text for a comment: ASCII on one line, ending in no backslash, opening no macro."""
    return json.dumps(text).replace("`", "\\u0060")


def instance(module: str, name: str, connections: Iterable[tuple[str, str]]) -> list[str]:
    pins = [f".{port}({wire})" for port, wire in connections]
    if len(line := f"{module} {name} ({', '.join(pins)});") <= _LINE:
        return [line]
    return [f"{module} {name} (", *_indented(",\n".join(pins).split("\n")), ");"]


def _module(name: str, body: Sequence[str]) -> list[str]:
    return ["", f"module {name} (", *body, "endmodule"]


def _indented(lines: Iterable[str]) -> list[str]:
    return [f"  {line}" if line else "" for line in lines]


def _block(head: str, statements: Sequence[str]) -> list[str]:
    if len(statements) == 1 and len(head) + len(statements[0]) < _LINE:
        return [f"{head} {statements[0]}".lstrip()]
    return [*_wrapped(f"{head} begin".lstrip()), *_indented(statements), "end"]


def _wrapped(statement: str) -> list[str]:
    first, *others = statement.split("\n")
    if others or len(first) <= _LINE:
        return [first, *_indented(others)]
    return textwrap.wrap(first, _LINE, subsequent_indent="  ", break_long_words=False)


@lru_cache(maxsize=16)
def _comment(section: Section) -> list[str]:
    """No path is broken, since a line that began with a user's word could instruct a tool."""
    lines = [f"// {x}" for x in textwrap.wrap(section.text, _LINE - 3)]
    for place, path in enumerate(map(quoted, section.paths), 1):
        if len(lines[-1]) + len(path) >= _LINE:
            lines.append("//")
        lines[-1] += f" {path}" + ("," if place < len(section.paths) else "")
    return lines


class _UnitModules:
    """The module of each unit, printed once for all that come out alike."""

    def __init__(self, top: Module) -> None:
        self.top, self.identifiers = top, Identifiers()
        self.identifiers.claim(top.name)
        self._by_circuit: dict[Circuit, str] = {}
        self._by_text: dict[tuple[str, ...], str] = {}

    @property
    def printed(self) -> list[tuple[str, Sequence[str]]]:
        return [(name, text) for text, name in self._by_text.items()]

    def name(self, unit: UnitInstance) -> str:
        if unit.circuit not in self._by_circuit:
            module = module_of(unit.circuit, self.top.available)
            text = tuple(_Printer(module, self.top.name, self).lines())
            if text not in self._by_text:
                self._by_text[text] = self.identifiers.claim(f"{self.top.name}_{unit.kind}")
            self._by_circuit[unit.circuit] = self._by_text[text]
        return self._by_circuit[unit.circuit]


class _Printer:
    """Prints one module. A word is declared where it is driven, unless it is read before that."""

    def __init__(self, module: Module, top: str, units: _UnitModules) -> None:
        self.module, self.units, self.drivers = module, units, module.drivers()
        self.names = names = WireNames(module, top, UNUSED)
        read = [x.wires for x in module.ports if x.is_output]
        read += [word for x in module.components for word in x.words()]
        self.read = {max(x, ~x) for word in read for x in word}
        self.inlined = {
            number
            for number, x in self.drivers.items()
            if not module.names[number] and isinstance(x, Gate | Logic | Multiplexer)
        }
        """Logic with no name is written out where it is read, unless only a part of it is."""
        for wires in (x for word in set(read) for x in names.slices(word) if x[0] not in LEVELS):
            (number,) = words_in(wires[:1])
            if len(set(wires)) < len(names.words[number]):
                self.inlined.discard(number)
        for x in module.components:  # a mask reads its select twice
            if isinstance(x, Multiplexer) and x.is_two_way and not self._is_conditional(x):
                self.inlined -= words_in(x.output + x.selects[0])
        self.declared = names.words.keys() - self.drivers.keys()
        self.early: list[str] = []

    def lines(self) -> list[str]:
        """All that stands between `module name (` and `endmodule`."""
        body: list[str] = []
        shown = (x for x in self.module.components if x.output[0] >> WORD_SHIFT not in self.inlined)
        for comment, members in groupby(shown, lambda x: _comment(x.section)):
            body += ["", *comment]
            for _, alike in groupby(
                members, lambda x: x.controls if isinstance(x, Register) else x
            ):
                body += self._statements(list(alike))
        body.append("")
        for port in (x for x in self.module.ports if x.is_output):
            body += _wrapped(f"assign {port.name} = {self._whole(port.wires)};")
        return [*_indented(self._ports()), ");", *_indented([*self.early, *body, *self._waiver()])]

    def _ports(self) -> Iterator[str]:
        for place, port in enumerate(self.module.ports, 1):
            words = ["output" if port.is_output else "input", "wire"]
            if port.is_signed:
                words.append("signed")
            if len(port.wires) > 1:
                words.append(f"[{len(port.wires) - 1}:0]")
            line = " ".join([*words, port.name]) + ("," if place < len(self.module.ports) else "")
            note = ", ".join(filter(None, [port.label and quoted(port.label), port.note]))
            yield f"{line}  // {note}" if note else line

    def _waiver(self) -> list[str]:
        """A statement that reads every bit that nothing else does."""
        if any(x.is_registered for x in self.module.components):
            self.read.add(self.module.clock)
        unread = [
            self.names.text(tuple(wires))
            for number, word in self.names.words.items()
            for is_read, wires in groupby(word, self.read.__contains__)
            if not is_read
        ]
        if not unread:
            return []
        return [
            "",
            "// For lint. No result depends on these bits, such as those that are rounded off.",
            "`ifdef VERILATOR",
            *_wrapped(f"wire {UNUSED} = &{{1'b0, {', '.join(unread)}}};"),
            "`endif",
        ]

    def _declaration(self, number: int) -> str:
        self.declared.add(number)
        driver, word = self.drivers[number], self.names.words[number]
        size = "[{}:{}] ".format(*self.names.bounds(word)) if len(word) > 1 else ""
        text = f"{'reg' if isinstance(driver, Clocked) else 'wire'} {size}"
        text += self.names.name(number)
        if isinstance(driver, Register) and driver.is_preloaded:
            return f"{text} = {self._word(driver.initial)}"
        if isinstance(driver, Rom):
            return f"(* {_ROM_STYLES[driver.mapping.style][0]} *)\n{text}"
        return text

    def _slice(self, wires: Wires) -> str:
        (number,) = words_in(wires[:1])
        if number in self.inlined:
            return f"({self._expression(self.drivers[number])})"
        if number not in self.declared:
            self.early += f"{self._declaration(number)};".split("\n")
        return self.names.text(wires)

    def _word(self, word: Wires) -> str:
        """A word as the operand of a binary operator. It may start with ~ or !."""
        return self.names.joined(word, self._slice)

    def _whole(self, word: Wires) -> str:
        """A word that stands alone, and so needs no brackets."""
        number = word[0] >> WORD_SHIFT
        if number in self.inlined and word == self.names.words[number]:
            return self._expression(self.drivers[number])
        return self._word(word)

    def _expression(self, component: Component) -> str:
        match component:
            case Gate():
                return self._gate(component.inputs, component.is_or)
            case Logic(operator=operator):
                for form in (x for kind, x in _OPERATORS.items() if isinstance(operator, kind)):
                    return form.format(*map(self._word, component.operands))
                raise no_rule("`_OPERATORS` in hwmodels/rtl/verilog.py", operator)
            case Multiplexer(selects=selects, choices=choices) if self._is_conditional(component):
                return "{} ? {} : {}".format(*map(self._word, (selects[0], *choices)))
            case Multiplexer(selects=selects, choices=choices):
                terms = []
                for wires, word in zip(selects, choices, strict=True):
                    select = (
                        self._word(wires) if len(wires) == 1 else f"({self._gate(wires, True)})"
                    )
                    mask = f"{{{len(word)}{{{select}}}}}" if len(word) > 1 else select
                    terms.append(f"({mask} & {self._word(word)})")
                is_long = sum(map(len, terms)) > _LINE // 2
                is_named = component.output[0] >> WORD_SHIFT not in self.inlined
                return "\n  " + "\n| ".join(terms) if is_long and is_named else " | ".join(terms)
        raise no_rule("`_expression` in hwmodels/rtl/verilog.py", component)

    def _is_conditional(self, multiplexer: Multiplexer) -> bool:
        """Whether it is written with `?`, rather than as gates."""
        has_constant = any(x in LEVELS for word in multiplexer.choices for x in word)
        return multiplexer.is_two_way and not (has_constant and self.units.top.masks_constants)

    def _gate(self, inputs: Wires, is_or: bool) -> str:
        """Neighbouring bits of one word are written as one test."""
        terms, wires = [], iter(inputs)
        for part in self.names.slices(tuple(max(x, ~x) for x in inputs)):
            own = tuple(next(wires) for _ in part)
            if len(own) == 1 or own[0] == own[-1]:
                terms.append(self._word(own[:1]))
            elif own == part:
                reduction = f"{'|' if is_or else '&'}{self._word(own)}"
                terms.append(reduction if own == inputs else f"({reduction})")
            else:
                value = sum(((x >= 0) != is_or) << i for i, x in enumerate(own))
                terms.append(
                    f"{self._word(part)} {'!=' if is_or else '=='} {literal(value, len(own))}"
                )
        return (" || " if is_or else " && ").join(terms)

    def _statements(self, alike: list[Component]) -> list[str]:
        """One component; or registers with the same controls, which share an `always`."""
        first, lines = alike[0], list[str]()
        numbers = sorted(words_in(chain(*(x.output for x in alike))))
        if not isinstance(first, Clocked | UnitInstance):
            value, (number,) = self._expression(first), numbers
            is_early = number in self.declared
            target = f"assign {self.names.name(number)}" if is_early else self._declaration(number)
            return _wrapped(f"{target} = {value};".replace(" \n", "\n"))
        for number in (x for x in numbers if x not in self.declared):
            lines += f"{self._declaration(number)};".split("\n")
        match first:
            case Register():
                return lines + self._registers([x for x in alike if isinstance(x, Register)])
            case Ram():
                return lines + self._ram(first)
            case Rom():
                return lines + self._rom(first)
            case UnitInstance():
                return lines + self._instance(first)
        raise no_rule("`_statements` in hwmodels/rtl/verilog.py", first)

    def _always(self, enable: int = HIGH, edge: str = "") -> str:
        head = f"always @(posedge {self._word((self.module.clock,))}{edge})"
        return f"{head} {self._when(enable)}".rstrip()

    def _when(self, enable: int) -> str:
        return "" if enable == HIGH else f"if ({self._whole((enable,))})"

    def _loads(self, pairs: Iterable[tuple[Wires, Wires]]) -> list[str]:
        return [
            y for x, data in pairs for y in _wrapped(f"{self._word(x)} <= {self._whole(data)};")
        ]

    def _registers(self, registers: list[Register]) -> list[str]:
        first, loads = registers[0], self._loads((x.output, x.data) for x in registers)
        # On an `always`, only Yosys reads this. Vendors' tools copy registers by themselves, and
        # one that was marked for them could not move into a DSP block.
        mark = "(* keep *) " * first.is_kept
        if not first.reset:
            return _block(mark + self._always(first.enable), loads)
        edge = ""
        if first.is_asynchronous:
            edge = f" or {'neg' if first.reset < 0 else 'pos'}edge {self._slice((first.reset,))}"
        resets = self._loads((x.output, x.initial) for x in registers)
        otherwise = f"else {self._when(first.enable)}".rstrip()
        choice = _block(self._when(first.reset), resets) + _block(otherwise, loads)
        return [mark + self._always(edge=edge), *_indented(choice)]

    def _ram(self, ram: Ram) -> list[str]:
        """No word is used that is read as it is written, so the RAM needs no bypass."""
        name, styles = self.names.identifiers.claim(ram.name), _RAM_STYLES[ram.mapping.style]
        write = f"{name}[{self._whole(ram.write_address)}] <= {self._whole(ram.data)};"
        read = f"{self._word(ram.output)} <= {name}[{self._whole(ram.read_address)}];"
        ports = _block(self._when(ram.write_enable), _wrapped(write))
        ports += _block(self._when(ram.read_enable), _wrapped(read))
        return [
            '(* ram_style = "{}", syn_ramstyle = "{}",'.format(*styles),
            f'   ramstyle = "{styles[2]}", no_rw_check *)',
            f"reg [{len(ram.output) - 1}:0] {name} [0:{ram.depth - 1}];",
            *_block(self._always(), ports),
        ]

    def _rom(self, rom: Rom) -> list[str]:
        bits, address = len(rom.output), rom.read_address
        columns = np.frombuffer(b"".join(rom.contents), np.uint8).reshape(bits, rom.depth)
        words = (x.tobytes() for x in np.packbits(columns.T, axis=1, bitorder="little"))
        target = f"{self._word(rom.output)} {'<=' if rom.is_registered else '='}"
        entries = [
            f"{len(address)}'d{at}: {target} {literal(int.from_bytes(word, 'little'), bits)};"
            for at, word in enumerate(words)
        ]
        if rom.depth < 1 << len(address):
            entries.append(f"default: {target} {bits}'hx;")
        each = max(_LINE // (max(map(len, entries)) + 2), 1)
        rows = (" ".join(entries[i : i + each]) for i in range(0, len(entries), each))
        case = f"(* {_ROM_STYLES[rom.mapping.style][1]} *) case ({self._whole(address)})"
        head = self._always(rom.read_enable) if rom.is_registered else "always @*"
        return [head, *_indented([case, *_indented(rows), "endcase"])]

    def _instance(self, unit: UnitInstance) -> list[str]:
        ports = module_of(unit.circuit, self.module.available).ports
        words = [*unit.inputs, *unit.outputs]
        controls = [(x,) for x in (self.module.clock, unit.enable, unit.start)]
        words = controls[: len(ports) - len(words)] + words
        pins = [(x.name, self._whole(word)) for x, word in zip(ports, words, strict=True)]
        return instance(self.units.name(unit), self.names.identifiers.claim(unit.name), pins)
