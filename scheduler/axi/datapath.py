"""The plain design as the inside of a core, with the further ports that the wrapper needs.

It carries `tlast` along with each sample, and tells of overflows and whether it is busy. A compact
design also lends the read ports of its RAMs, for a look at a state: a peek.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence

from rlsflow.hwmodels.numbers.routine import Span
from rlsflow.scheduler.axi.layout import CoreLayout, Field
from rlsflow.scheduler.axi.readback import Stretch, places_of, stretches
from rlsflow.scheduler.compact.schedule import CompactSchedule
from rlsflow.scheduler.rtl.compact import CompactTop
from rlsflow.scheduler.rtl.frames import Top
from rlsflow.scheduler.rtl.syntax import (
    at_most,
    block,
    declared,
    literal,
    repeated,
    resized,
)
from rlsflow.scheduler.rtl.top import TopModule
from rlsflow.scheduler.timing.connections import Source
from rlsflow.scheduler.timing.schedule import Schedule, stage_of

_OWN_NAMES = (
    *("in_last", "out_last", "lasts", "last_at", "overflow", "raised", "busy", "is_filling"),
    *("peek", "peeking", "peek_address", "peeked", "peek_from", "peek_at", "peek_word"),
    *("peek_stream", "peek_ahead", "peek_head", "due"),
)


class CoreDatapath(Top):
    """What both kinds of design gain. `inventory` has what that takes, once the text is made."""

    inventory: Counter[str]

    def _ports(self) -> list[tuple[str, str]]:
        return [
            *super()._ports(),
            ("input wire in_last", ""),
            ("output wire out_last", ""),
            ("output wire overflow", "high for a cycle after one"),
            ("output reg busy", "whether a sample is under way"),
        ]

    def _frames(self, first: str, last: str, depth: int) -> list[str]:
        leaving = stage_of(self.schedule.latency_cycles, self.period)
        self.inventory = Counter(flop=leaving + 1, lut=2 + depth // 3)
        return [
            *super()._frames(first, last, depth),
            f"reg [{leaving}:1] lasts;",
            f"wire [{leaving}:0] last_at = {{lasts, in_last}};",
            f"always @(posedge clk) if (en && {first}) lasts <= last_at[{leaving - 1}:0];",
            f"assign out_last = last_at[{leaving}];",
            "always @(posedge clk) busy <= !rst && |valid_at;",
        ]

    def _body(self) -> list[str]:
        body = super()._body()  # type: ignore[safe-super]
        if not (conditions := self._alarm_conditions()):
            return [*body, "", "assign overflow = 1'b0;"]
        count, terms = len(conditions), sum(x.count("[") + 1 for x in conditions.values())
        self.inventory.update(flop=count, lut=(terms + 2 * count) // 3)
        raising = (
            f"raised[{i}] <= !rst && en && {self.alarms[alarm]} && ({condition});"
            for i, (alarm, condition) in enumerate(conditions.items())
        )
        return [
            *body,
            "",
            "// An overflow counts only in a unit that was working on a sample.",
            f"reg {declared('raised', count)};",
            *block("always @(posedge clk)", list(raising)),
            "assign overflow = |raised;",
        ]


class _InRegisters(CoreDatapath, TopModule):
    pass


class _Compact(CoreDatapath, CompactTop):
    pass


class _Peeked(_Compact):
    """A peek holds the datapath for two cycles. In the first, a RAM reads the word that is wanted.
    In the second it reads again what it last read for the program, which then goes on as it was.
    """

    resets_all_heads = True

    def __init__(
        self, schedule: CompactSchedule, reserved: Iterable[str], layout: CoreLayout
    ) -> None:
        super().__init__(schedule, reserved)
        self.layout, places = layout, places_of(schedule)
        self.cases: list[tuple[Field, int, Stretch]] = []
        """Each stretch, with its window, and the part of the elements that it is for."""
        for window in layout.windows:
            words = [places[x] for x in self.graph.states[layout.states[window.name]]]
            for part in range(window.parts):
                self.cases += [(window, part, x) for x in stretches(words[part :: window.parts])]
        self.sources = list(dict.fromkeys(x.source for _, _, x in self.cases))
        rams = [self.storage.rams[x.item] for x in self.sources if x.what == "ram"]
        self.at_bits = max((x.address_bits for x in rams), default=0)
        self.head_bits = max((x.ring_bits for x in rams), default=0)

    def _ports(self) -> list[tuple[str, str]]:
        return [
            *super()._ports(),
            ("output wire is_filling", "no peek may start until the RAMs are filled"),
            (f"input wire {declared('peek_address', self.layout.address_bits)}", "a cycle before"),
            ("input wire peek", "in the first cycle of a peek"),
            ("input wire peeking", "in both"),
            ("output wire [31:0] peeked", "in the second"),
        ]

    def _enable(self) -> list[str]:
        return [
            "// Everything holds still while an output waits, and during a peek.",
            "wire has_output;",
            "wire en = (!has_output || out_ready) && !peeking;",
        ]

    def _heads(self) -> list[str]:
        return [*super()._heads(), "", *self._finder()]

    def _body(self) -> list[str]:
        body, bits = super()._body(), 8 * self.layout.windows[0].stride
        terms = [resized(*self.wires[x], bits) for x in self.sources]
        if len(terms) > 1:
            terms = [f"({repeated(f'peek_from[{i}]', bits)} & {x})" for i, x in enumerate(terms)]
            self.inventory["mux"] += sum(self.wires[x][1].bits for x in self.sources)
        half = "peek_address[2] ? peek_word[63:32] : peek_word[31:0]" if bits > 32 else "peek_word"
        self.inventory["select"] += 32 * (bits > 32)
        return [
            *body,
            "",
            *_lines(f"wire {declared('peek_word', bits)} =", terms, " |"),
            f"assign peeked = {half};",
            "assign is_filling = is_starting;",
        ]

    def _finder(self) -> list[str]:
        """From an address on the bus to the RAM or register that has the word, and its place."""
        count, bits = len(self.sources), self.at_bits
        lines = ["// Where the word at peek_address is kept."]
        self.inventory["lut"] += 2 * (len(self.cases) - 1)
        if count > 1:
            chosen = [literal(1 << self.sources.index(x.source), count) for *_, x in self.cases]
            lines.append(f"reg {declared('peek_from', count)};")
            lines += _lines("always @(posedge clk) peek_from <=", self._choice(chosen))
            self.inventory.update(flop=count, lut=count)
        if bits:
            starts = self._choice([literal(x.start, bits) for *_, x in self.cases])
            steps = self._choice([self._times(window, x.step) for window, _, x in self.cases])
            terms = ["(", *starts, ") + (", *steps, ")"]
            terms = [f"{starts[0]} + {steps[0]}"] if len(starts) + len(steps) == 2 else terms
            lines.append(f"reg {declared('peek_at', bits)};")
            lines += _lines("always @(posedge clk) peek_at <=", terms)
            is_offset = any(x.start for *_, x in self.cases)
            choices = (len(starts) > 1) + (len(steps) > 1)
            self.inventory.update(flop=bits, add=bits * is_offset, lut=bits * choices)
        return lines + self._peek_head()

    def _bits(self, low: int, count: int, width: int) -> str:
        """`count` bits of the address from bit `low`, as a number of `width` bits."""
        count = min(count, width)
        parts = [literal(0, width - count)] * (width > count)
        parts += [f"peek_address[{low + count - 1}:{low}]"] * (count > 0)
        return f"{{{', '.join(parts)}}}" if len(parts) > 1 else parts[0]

    def _element(self, window: Field) -> tuple[int, int]:
        """The lowest bit of an element's number in an address, and how many it has."""
        low = (window.stride * window.parts).bit_length() - 1
        return low, window.block.bit_length() - 1 - low

    def _times(self, window: Field, step: int) -> str:
        """The element's number times `step`, by shifts, since a product could take a DSP block."""
        element, size = self._bits(*self._element(window), self.at_bits), abs(step)
        shifts = [i for i in range(size.bit_length()) if size >> i & 1]
        total = " + ".join(f"({element} << {i})" if i else element for i in shifts)
        return f"-({total})" if step < 0 else total or literal(0, self.at_bits)

    def _choice(self, values: Sequence[str]) -> list[str]:
        """The lines of an expression that gives the value for the case that the address is in."""
        if len(set(values)) == 1:
            return [values[0]]
        lines = []
        for (window, part, stretch), value in zip(self.cases[:-1], values, strict=False):
            low, count = self._element(window)
            tests = [in_window("peek_address", window, self.layout)] * (
                len(self.layout.windows) > 1
            )
            tests += [f"{'!' * (not part)}peek_address[{low - 1}]"] * (window.parts > 1)
            if stretch.last < window.value.type.size - 1:
                tests.append(at_most("peek_address", low, count, stretch.last))
            lines.append(f"{' && '.join(tests)} ? {value} :")
        return [*lines, values[-1]]

    def _peek_head(self) -> list[str]:
        """The head of the rings for the oldest frame, which all samples before it have finished."""
        if not (bits := self.head_bits):
            return []
        head, lines = f"head_at[{self.schedule.stages}][{bits - 1}:0]", []
        self.inventory["flop"] += bits
        if self.streams > 1:
            count, windows = (self.streams - 1).bit_length(), self.layout.windows
            zero, one, final, streams = (
                literal(x, count) for x in (0, 1, self.streams - 1, self.streams)
            )
            asked = (self._bits(x.block.bit_length() - 1, count, count) for x, _, _ in self.cases)
            lines = [
                f"reg {declared('due', count)};  // the stream of the next sample",
                "always @(posedge clk)",
                f"  if (rst) due <= {zero};",
                f"  else if (en && offered) due <= due == {final} ? {zero} : due + {one};",
                *_lines(f"wire {declared('peek_stream', count)} =", self._choice(list(asked))),
                f"wire {declared('peek_ahead', count)} =  // samples until that stream's turn",
                f"  peek_stream - due + (peek_stream < due ? {streams} : {zero});",
            ]
            head += f" - {resized('peek_ahead', Span(0, (1 << count) - 1), bits)}"
            self.inventory.update(flop=count, add=bits + 2 * count, lut=count * len(windows))
        return [
            *lines,
            f"reg {declared('peek_head', bits)};",
            f"always @(posedge clk) peek_head <= {head};",
        ]

    def _read_port(self, number: int, at: str) -> tuple[list[str], str, str]:
        if Source("ram", number) not in self.sources:
            return super()._read_port(number, at)
        ram, last = self.storage.rams[number], self.names.claim(f"{self.rams[number]}_last_at")
        bits, low = ram.address_bits, ram.ring_bits
        parts = [f"peek_at[{bits - 1}:{low}]"] * (bits > low)
        parts += [f"peek_at[{low - 1}:0] + peek_head[{low - 1}:0]"] * bool(low)
        self.inventory.update(flop=bits, lut=2 * bits + 1, add=low)
        lines = [f"reg {declared(last, bits)};", f"always @(posedge clk) if (en) {last} <= {at};"]
        return lines, "en || peeking", f"!peeking ? {at} : peek ? {{{', '.join(parts)}}} : {last}"


def inner(schedule: Schedule, reserved: Iterable[str], layout: CoreLayout) -> CoreDatapath:
    """The datapath of a core. None of its names, nor the core's, is one of those `reserved`."""
    reserved = (*_OWN_NAMES, *reserved)
    if not isinstance(schedule, CompactSchedule):
        return _InRegisters(schedule, reserved)
    return _Peeked(schedule, reserved, layout) if layout.windows else _Compact(schedule, reserved)


def in_window(address: str, window: Field, layout: CoreLayout) -> str:
    """Whether an address lies in the room of a window."""
    top, low = layout.address_bits, layout.room(window).bit_length() - 1
    return f"{address}[{top - 1}:{low}] == {literal(window.offset >> low, top - low)}"


def _lines(head: str, terms: Sequence[str], between: str = "") -> list[str]:
    """A statement: on one line, or with a line for each term."""
    if len(terms) == 1:
        return [f"{head} {terms[0]};"]
    return [head, *(f"  {x}{between}" for x in terms[:-1]), f"  {terms[-1]};"]
