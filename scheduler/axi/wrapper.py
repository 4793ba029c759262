"""The top module of a core: `wrapper.v`, with the parts filled in that depend on the design."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator, Sequence

from rlsflow.scheduler.axi.datapath import in_window, inner
from rlsflow.scheduler.axi.layout import FLOW, ID, SAMPLES, STATUS, CoreLayout, Field
from rlsflow.scheduler.rtl.frames import Pin
from rlsflow.scheduler.rtl.syntax import (
    at_most,
    block,
    declared,
    filled_in,
    instance,
    literal,
    module,
    quoted,
    resized,
    source_file,
    template,
)
from rlsflow.scheduler.timing.schedule import Schedule

_TEMPLATE = "rlsflow.scheduler.axi", "wrapper.v"
_OWN_NAMES = (
    *("datapath", "fits", "gives", "result", "spare", "has_spare", "is_free"),
    *("is_stored", "starts", "was_busy"),
)
_FIXED = Counter(flop=45, add=32, lut=62)  # of the logic in wrapper.v, but for the data's widths


def ports_of(layout: CoreLayout) -> list[tuple[str, str, int]]:
    """Each port of a core: how it is declared, its name, and its bits."""
    into, out, held, address = "input wire", "output wire", "output reg", layout.address_bits
    return [
        (into, "aclk", 1),
        (into, "aresetn", 1),
        (into, "s_axis_tdata", 8 * layout.input_bytes),
        (into, "s_axis_tlast", 1),
        (into, "s_axis_tvalid", 1),
        (out, "s_axis_tready", 1),
        (held, "m_axis_tdata", 8 * layout.output_bytes),
        (held, "m_axis_tlast", 1),
        (held, "m_axis_tvalid", 1),
        (into, "m_axis_tready", 1),
        (into, "s_axi_awaddr", address),
        (into, "s_axi_awprot", 3),
        (into, "s_axi_awvalid", 1),
        (out, "s_axi_awready", 1),
        (into, "s_axi_wdata", 32),
        (into, "s_axi_wstrb", 4),
        (into, "s_axi_wvalid", 1),
        (held, "s_axi_wready", 1),
        (held, "s_axi_bresp", 2),
        (held, "s_axi_bvalid", 1),
        (into, "s_axi_bready", 1),
        (into, "s_axi_araddr", address),
        (into, "s_axi_arprot", 3),
        (into, "s_axi_arvalid", 1),
        (held, "s_axi_arready", 1),
        (held, "s_axi_rdata", 32),
        (held, "s_axi_rresp", 2),
        (held, "s_axi_rvalid", 1),
        (into, "s_axi_rready", 1),
    ]


class Wrapper:
    """A core's Verilog, as `text`; and the `inventory` of what it has beyond its schedule."""

    def __init__(self, schedule: Schedule, layout: CoreLayout) -> None:
        self.layout, self.is_peeked = layout, bool(layout.windows)
        self.takes_every_cycle = schedule.cycles_per_sample == 1
        ports = ports_of(layout)
        own = re.findall(r"\b(?:wire|reg) (?:\[\S+ |%%word )?(\w+)", template(*_TEMPLATE))
        self.top = top = inner(schedule, (*own, *_OWN_NAMES, *(x[1] for x in ports)), layout)
        self.name, self.bench = top.name, top.bench
        self.datapath = top.names.claim(f"{top.name}_datapath")
        self.pins: dict[str, list[Pin]] = {}
        for nets, pins in ((top.graph.inputs, top.inputs), (top.graph.outputs, top.outputs)):
            left = iter(pins)
            self.pins |= {port: [next(left) for _ in x] for port, x in nets.items()}
        self.registers = {
            pin: top.names.claim(f"{pin.name}_register")
            for pin, _, _ in self._words(layout.controls)
        }
        self.inventory = _FIXED.copy()
        declarations = [(f"{how} {declared(x, n) if n > 1 else x}", "") for how, x, n in ports]
        comments = [
            f"AXI core {quoted(top.graph.program.name)}, written by rlsflow.",
            f"Its data sheet is {top.name}.md, and its registers are in {top.name}.h.",
        ]
        lines = module(top.name, declarations, self._body()) + top.module_lines(self.datapath)
        self.text = source_file(comments, lines)
        self.inventory += top.inventory

    def _words(self, fields: Sequence[Field]) -> Iterator[tuple[Pin, int, int]]:
        """Each word of some ports, with its first byte and its number of bytes."""
        for field in fields:
            for pin, offset in zip(self.pins[field.name], field.offsets, strict=True):
                yield pin, offset, field.stride

    def _address(self, byte: int) -> str:
        return literal(byte // 4, self.layout.address_bits - 2)

    def _body(self) -> list[str]:
        bits, controls = self.layout.address_bits, self.layout.controls
        last = (controls[-1].end if controls else SAMPLES) // 4 - 1
        is_writable = [
            f"write_word != {self._address(x)}" for x in (ID, SAMPLES)[: 1 + bool(controls)]
        ]
        is_writable += [at_most("write_word", 0, bits - 2, last)] * (last < 2 ** (bits - 2) - 1)
        return filled_in(
            template(*_TEMPLATE),
            wires=self._wires(),
            has_room="(!full || in_ready)" if self.takes_every_cycle else "!full",
            taking=self._taking(),
            instance=self._instance(),
            giving=self._giving(),
            word=f"[{bits - 3}:0]",
            high=f"[{bits - 1}:2]",
            flow=self._address(FLOW),
            status=self._address(STATUS),
            is_writable=" && ".join(is_writable),
            writing=self._writing(),
            peeking=self._peeking(),
            is_at_hand="peek || (is_asked && !is_stored)" if self.is_peeked else "is_asked",
            reading=self._reading(),
        ).splitlines()

    def _wires(self) -> list[str]:
        bits = ["in_ready", "out_valid", "out_ready", "out_last", "overflow", "busy"]
        lines = [f"wire {x};" for x in bits + ["is_filling"] * self.is_peeked]
        lines += ["wire [31:0] peeked;", "reg peek;", "reg peeking;"] * self.is_peeked
        for kind, pins in (("reg", self.top.inputs), ("wire", self.top.outputs)):
            lines += [f"{kind} {declared(x.name, x.span.bits)};  // {x.note}" for x in pins]
        return lines + [f"reg {declared(x, pin.span.bits)};" for pin, x in self.registers.items()]

    def _taking(self) -> list[str]:
        loads, tests = ["in_last <= s_axis_tlast;"], []
        for pin, offset, count in self._words(self.layout.inputs):
            low, above, top = 8 * offset, 8 * offset + pin.span.bits, 8 * (offset + count) - 1
            loads.append(f"{pin.name} <= s_axis_tdata[{above - 1}:{low}];")
            if above <= top:
                extension = f"s_axis_tdata[{top}:{above - (pin.span.lo < 0)}]"
                tests.append(f"(~|{extension}" + f" || &{extension}" * (pin.span.lo < 0) + ")")
                self.inventory["lut"] += 1 + (top - above) // 2
        loads += [f"{pin.name} <= {x};" for pin, x in self.registers.items()]
        self.inventory["flop"] += sum(x.span.bits for x in self.top.inputs)
        fits = ["wire fits = 1'b1", *(f"  && {x}" for x in tests)]
        return [*block("always @(posedge aclk) if (takes)", loads), *fits[:-1], fits[-1] + ";"]

    def _instance(self) -> list[str]:
        alike = ["rst", "in_ready", "in_last", "out_valid", "out_ready", "out_last", "overflow"]
        alike += ["busy", *(x.name for x in (*self.top.inputs, *self.top.outputs))]
        alike += ["is_filling", "peek", "peeking", "peeked"] * self.is_peeked
        pins = [("clk", "aclk"), ("in_valid", "full"), *((x, x) for x in alike)]
        pins += [("peek_address", "s_axi_araddr")] * self.is_peeked
        return instance(self.datapath, "datapath", pins)

    def _giving(self) -> list[str]:
        words = [resized(x.name, x.span, 8 * n) for x, _, n in self._words(self.layout.outputs)]
        top, held = 8 * self.layout.output_bytes, sum(x.span.bits for x in self.top.outputs)
        lines = [f"wire [{top}:0] result = {{", "  out_last,"]
        lines += [*(f"  {x}," for x in words[:0:-1]), f"  {words[0]}", "};"]
        waits = "has_spare" if self.takes_every_cycle else "m_axis_tvalid"
        lines += ["reg has_spare;  // a second place, for a sample in every cycle"] * (
            self.takes_every_cycle
        )
        lines += [
            f"assign out_ready = !{waits}" + " && !peeking" * self.is_peeked + ";",
            "wire gives = out_valid && out_ready;",
            "wire is_free = !m_axis_tvalid || m_axis_tready;",
            "always @(posedge aclk or negedge aresetn)",
            "  if (!aresetn) m_axis_tvalid <= 1'b0;",
            f"  else m_axis_tvalid <= {'has_spare || ' * self.takes_every_cycle}gives || !is_free;",
        ]
        self.inventory["flop"] += held
        if not self.takes_every_cycle:
            return [
                *lines,
                "always @(posedge aclk) if (gives) {m_axis_tlast, m_axis_tdata} <= result;",
            ]
        self.inventory.update(flop=held + 2, lut=held + 4)
        statements = [
            "has_spare <= !rst && !is_free && (has_spare || gives);",
            "if (gives) spare <= result;",
            "if (is_free && (has_spare || gives))",
            "  {m_axis_tlast, m_axis_tdata} <= has_spare ? spare : result;",
        ]
        return [*lines, f"reg [{top}:0] spare;", *block("always @(posedge aclk)", statements)]

    def _writing(self) -> list[str]:
        raws = (x for field in self.layout.controls for x in self.layout.starts[field.name])
        resets, writes = [], []
        for (pin, offset, _), raw in zip(self._words(self.layout.controls), raws, strict=True):
            name, bits = self.registers[pin], pin.span.bits
            resets.append(f"{name} <= {literal(raw, bits)};")
            for low in range(0, bits, 8):
                high = min(low + 8, bits) - 1
                writes.append(
                    f"if (write_word == {self._address(offset + low // 8)} && "
                    f"s_axi_wstrb[{low // 8 % 4}]) "
                    f"{name}[{high}:{low}] <= s_axi_wdata[{high % 32}:{low % 32}];"
                )
            self.inventory.update(flop=bits, lut=2 + bits // 8, mux=bits)
        return block("always @(posedge aclk) if (rst)", resets) + block(
            "else if (s_axi_wready)", writes
        )

    def _peeking(self) -> list[str]:
        if not self.is_peeked:
            return []
        cases, streams = list[str](), self.layout.streams
        for window in self.layout.windows:
            low, count = window.block.bit_length() - 1, (streams - 1).bit_length()
            tests = [in_window("s_axi_araddr", window, self.layout)]
            if (size := window.end - window.offset) < window.block:
                tests.append(at_most("s_axi_araddr", 2, low - 2, size // 4 - 1))
            tests += [at_most("s_axi_araddr", low, count, streams - 1)] * (streams < 1 << count)
            cases.append(f"  {'|| ' * bool(cases)}{' && '.join(tests)}")
            self.inventory["lut"] += 2 * len(tests)
        self.inventory.update(flop=3, lut=6, mux=max(x.span.bits for x in self.layout.windows))
        return [
            "wire is_stored =",
            *cases[:-1],
            cases[-1] + ";",
            "// A peek waits for the samples under way, unless more are queued or one is stalled.",
            "wire starts = is_asked && is_stored && !peeking && !is_filling && !rst",
            "  && (!busy || full || (out_valid && !out_ready));",
            "always @(posedge aclk) begin",
            "  peek <= starts;",
            "  peeking <= starts || (peek && !rst);",
            "end",
            *[
                "reg was_busy;  // then a place may hold the word of another stream",
                "always @(posedge aclk) was_busy <= busy;",
            ]
            * (streams > 1),
        ]

    def _reading(self) -> list[str]:
        is_idle = "!full && !busy" + " && !is_filling" * self.is_peeked
        words = {
            ID: literal(self.layout.id, 32),
            FLOW: "{31'h0, pause}",
            STATUS: f"{{29'h0, {is_idle}, misfit, overflowed}}",
            SAMPLES: "samples",
        }
        for pin, offset, count in self._words(self.layout.controls):
            for byte in range(0, count, 4):
                words[offset + byte] = resized(self.registers[pin], pin.span, 32, -8 * byte)
        self.inventory["flop"] += 32
        others = "{2'h2, 32'h0}"
        if self.is_peeked:
            is_good = "peeking" + " && !was_busy" * (self.layout.streams > 1)
            others = f"{is_good} ? {{2'h0, peeked}} : {others}"
        lines = [f"{self._address(x)}: s_axi_rdata <= {word};" for x, word in words.items()]
        return [*lines, f"default: {{s_axi_rresp, s_axi_rdata}} <= {others};"]
