"""The Verilog of a compact design's control: its program, its counters and its lines."""

from __future__ import annotations

from collections.abc import Hashable, Mapping

from rlsflow.graphs.identifiers import Identifiers
from rlsflow.scheduler.compact.control import ADDRESS, CHOICE, JUMP, LAPS, PULSE, TARGET, Control
from rlsflow.scheduler.rtl.memories import rom, unpacked
from rlsflow.scheduler.rtl.syntax import block, declared, joined, literal

OWN_NAMES = ("is_clearing", "cleared", "to_clear", "is_starting", "pc", "row_bits", "laps_left")


def clearing(cycles: int) -> list[str]:
    """The counter that runs over all addresses after a reset."""
    bits = max((cycles - 1).bit_length(), 1)
    zero, one, last = (literal(x, bits) for x in (0, 1, cycles - 1))
    return [
        "// After a reset, each RAM is given its initial values, and then the program starts.",
        "reg is_clearing, is_starting;",
        f"reg {declared('cleared', bits)};  // the address that is being written",
        f"wire {declared('to_clear', bits)} = rst ? {zero} : cleared + {one};",
        *block(
            "always @(posedge clk)",
            [
                "if (rst || is_clearing) cleared <= to_clear;",
                f"is_clearing <= rst || (is_clearing && cleared != {last});",
                "is_starting <= rst || is_clearing;",
            ],
        ),
    ]


class Sequencer:
    """Gives each line a name, from those that `stems` suggests for its purposes."""

    def __init__(self, control: Control, names: Identifiers, stems: Mapping[Hashable, str]) -> None:
        self.control, self.rom = control, names.claim("program_rows")
        self.names: dict[int, str] = {}
        self.widths: dict[int, int] = {}
        for purpose, number in control.line_of.items():
            line = control.lines[number]
            if number not in self.names and not line.is_constant:
                self.names[number] = names.claim(stems[purpose])
                self.widths[number] = (
                    int(line.values.max()) + 1 if line.sort == CHOICE else line.bits
                )

    def line(self, purpose: Hashable) -> str:
        """The name of a line; or its value, if it never changes."""
        line = self.control.line(purpose)
        if line.is_constant:
            return literal(int(line.values[0]), max(line.bits, 1))
        return self.names[self.control.line_of[purpose]]

    def text(self) -> list[str]:
        return [*self._program(), "", *self._lines()]

    def _field(self, name: int | str) -> str:
        """The bits of a row that hold a field."""
        names = list(self.control.fields)
        low = sum(self.control.bits[x] for x in names[: names.index(name)])
        sources = self.control.image.sources[low : low + self.control.bits[name]]
        return unpacked("row_bits", sources or [False])

    def _program(self) -> list[str]:
        control, rows = self.control, self.control.image.words
        if not len(control.image.columns):
            return []
        bits = max((rows - 1).bit_length(), 1)
        lines = [
            f"// The program has {rows} rows. `pc` is two cycles ahead of the lines.",
            f"reg {declared('pc', bits)};",
            *rom(self.rom, "row_bits", control.image, control.built, "pc", "en"),
        ]
        following, last = f"pc + {literal(1, bits)}", literal(rows - 1, bits)
        if control.repeats:
            count, short = control.bits[LAPS], bits - max(control.bits[TARGET], 1)
            target = joined([literal(0, short)] * (short > 0) + [self._field(TARGET)])
            zero, one, jump = literal(0, count), literal(1, count), self._field(JUMP)
            following = f"!is_starting && {jump} && laps_left != {one} ? {target} : {following}"
            lines += [
                *(
                    f"// Cycles {x.start} to {x.start + x.length - 1} run {x.times} times."
                    for x in control.repeats
                ),
                f"reg {declared('laps_left', count)};  // 0 outside a loop",
                "always @(posedge clk)",
                f"  if (is_starting) laps_left <= {zero};",
                f"  else if (en && {jump})",
                f"    laps_left <= laps_left != {zero} ? laps_left - {one}",
                f"      : {self._field(LAPS)};",
            ]
        return [
            *lines,
            "always @(posedge clk)",
            f"  if (is_clearing || (en && pc == {last})) pc <= {literal(0, bits)};",
            f"  else if (en) pc <= {following};",
        ]

    def _lines(self) -> list[str]:
        """Pulses and addresses start as in the last cycle of a period; others need no reset."""
        declarations, resets, updates, others = [], [], [], []
        for number, name in self.names.items():
            (sort, bits, values), field = self.control.lines[number], self._field(number)
            declarations.append(f"reg {declared(name, self.widths[number])};")
            if sort == CHOICE:
                others.append(f"{name} <= {literal(1, self.widths[number])} << {field};")
            elif sort in (PULSE, ADDRESS):
                resets.append(f"{name} <= {literal(int(values[-1]) * (sort == ADDRESS), bits)};")
                updates.append(f"{name} <= {f'{name} + ' * (sort == ADDRESS)}{field};")
            else:
                others.append(f"{name} <= {field};")
        return [
            "// The control lines. An address moves by the step that the program gives.",
            *declarations,
            *block("always @(posedge clk) if (rst || is_starting)", resets),
            *block("else if (en)", updates),
            *block("always @(posedge clk) if (en)", others),
        ]
