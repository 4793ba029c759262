"""An AXI core, as components: the two streams and the registers around a datapath.

No path leads from an input to an output without a register. Only one flip-flop has an asynchronous
reset, and it reaches nothing but the valid and ready outputs and the synchronous reset.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from rlsflow.hwmodels.numbers.routine import Span
from rlsflow.hwmodels.rtl.components import (
    HIGH,
    LOW,
    Register,
    Section,
    Wires,
    constant,
    padded,
    resized,
)
from rlsflow.hwmodels.rtl.module import Module
from rlsflow.scheduler.binding.binding import Binding, unit_name
from rlsflow.scheduler.binding.controller import Handshake, skid_buffer
from rlsflow.scheduler.binding.datapath import Datapath
from rlsflow.scheduler.binding.layout import FLOW, ID, SAMPLES, STATUS, CoreLayout, Field
from rlsflow.scheduler.binding.readback import BUSES, ReadBack

RESET_DELAY = 2
"""The cycles from the release of `aresetn` to the end of the datapath's reset."""
_OUTPUTS = (
    *("s_axis_tready", "m_axis_tdata", "m_axis_tlast", "m_axis_tvalid"),
    *(f"s_axi_{x}" for x in ("awready", "wready", "bresp", "bvalid")),
    *(f"s_axi_{x}" for x in ("arready", "rdata", "rresp", "rvalid")),
)


def add_core(m: Module, design: Binding, layout: CoreLayout) -> None:
    """Add the ports and all the components of a core to an empty module."""
    _Core(m, design, layout)


def _ports(layout: CoreLayout) -> dict[str, int]:
    """The bits of each port."""
    ports = {"aclk": 1, "aresetn": 1}
    for bus, count in (("s_axis", layout.input_bytes), ("m_axis", layout.output_bytes)):
        signals = {"tdata": 8 * count, "tlast": 1, "tvalid": 1, "tready": 1}
        ports |= {f"{bus}_{x}": bits for x, bits in signals.items()}
    address = {"addr": layout.address_bits, "prot": 3}
    channels = {"aw": address, "w": {"data": 32, "strb": 4}, "b": {"resp": 2}}
    for channel, signals in (channels | {"ar": address, "r": {"data": 32, "resp": 2}}).items():
        ports |= {f"s_axi_{channel}{x}": n for x, n in (signals | {"valid": 1, "ready": 1}).items()}
    return ports


class _Core:
    def __init__(self, m: Module, design: Binding, layout: CoreLayout) -> None:
        self.m, self.design, self.layout, graph = m, design, layout, design.problem.graph
        m.comments = [
            Section(text="An AXI core, written by rlsflow from", paths=(graph.program.name,)),
            Section(text="Its data sheet and its C header have the name of this file."),
        ]
        self.ports = {x: m.port(x, bits, x in _OUTPUTS) for x, bits in _ports(layout).items()}
        m.clock = self._bit("aclk")
        self._reset()
        self.pause, self.full, self.has_result = map(m.flag, ("pause", "full", "has_result"))
        self.takes_every_cycle = design.cycles_per_sample == 1
        self.peeking = m.flag("peeking") if layout.windows else LOW
        self.inputs = {
            name: [m.declare(name + x, graph.spans[nets[0]].bits) for x in graph.suffixes(name)]
            for name, nets in graph.inputs.items()
        }
        if self.takes_every_cycle:  # a skid buffer lets no cycle be lost
            self.out_ready = m.flag("en")
            handshake = Handshake(self.rst, self.full, hold=~self.out_ready)
        else:
            self.out_ready = m.all(~self.has_result, ~self.peeking, into="out_ready")
            handshake = Handshake(self.rst, self.full, self.out_ready, self.peeking)
        words = [word for port in self.inputs.values() for word in port]
        self.datapath = Datapath(m, design, handshake, words)
        self.control = self.datapath.control
        self.readable: dict[int, Wires] = {ID: constant(layout.id, 32)}
        """By its address, the contents of each register."""
        self.controls = {
            field.name: [self._in_bytes(field.name, len(x)) for x in self.inputs[field.name]]
            for field in layout.controls
        }
        last, misfits = self._take()
        self._give(last)
        self._write(misfits)
        self._read()

    def _in_bytes(self, name: str, bits: int) -> Wires:
        """The wires of a control's register. Each byte has an enable, and so a name, of its own."""
        sizes = (min(bits - low, 8) for low in range(0, bits, 8))
        return sum((self.m.declare(f"{name}_byte{i}", n) for i, n in enumerate(sizes)), ())

    def _bit(self, port: str) -> int:
        return self.ports[port].wires[0]

    def _show(self, port: str, *wires: int) -> None:
        """Drive a valid or a ready, which must be low in a reset."""
        self.ports[port].wires = (self.m.all(self.is_awake, ~self.rst, *wires),)

    def _reset(self) -> None:
        m = self.m
        m.section = Section(
            BUSES, "aresetn clears is_awake at once. The rest is reset on the clock."
        )
        self.is_awake, running = m.flag("is_awake"), m.flag("running")
        aresetn, self.rst = self._bit("aresetn"), ~running
        m.place(Register((self.is_awake,), (HIGH,), HIGH, ~aresetn, (LOW,), True, True))
        m.place(Register((running,), (self.is_awake,), HIGH, LOW, (LOW,), is_preloaded=True))

    def _words(
        self, fields: Sequence[Field], words: dict[str, list[Wires]]
    ) -> Iterator[tuple[Wires, Span, int, int]]:
        """Each word of some ports, with its span, its first byte and its number of bytes."""
        for field in fields:
            for word, offset in zip(words[field.name], field.offsets, strict=True):
                yield word, field.span, offset, field.stride

    def _take(self) -> tuple[int, int]:
        """Returns the `tlast` of the sample that waits, and whether a misfit is being taken."""
        m, data, in_ready = self.m, self.ports["s_axis_tdata"].wires, self.control.in_ready
        text = "A sample waits here for its turn, with the controls as they were when it came."
        m.section = Section(BUSES, text)
        has_room = m.all(
            ~self.pause, m.any(~self.full, in_ready if self.takes_every_cycle else LOW)
        )
        self._show("s_axis_tready", has_room)
        takes = m.all(self._bit("s_axis_tvalid"), ~self.rst, has_room, into="takes")
        m.flip_flop(self.full, m.any(takes, m.all(self.full, ~in_ready)), reset=self.rst)
        self.readable[SAMPLES] = m.counter(m.declare("samples", 32), 1 << 32, takes, self.rst)
        last, fit = m.flip_flop("in_last", self._bit("s_axis_tlast"), takes), []
        for word, span, offset, count in self._words(self.layout.inputs, self.inputs):
            given = data[8 * offset : 8 * (offset + count)]
            m.register(word, given[: span.bits], takes)
            extension = given[span.bits - (span.lo < 0) :]
            if span.bits < len(given):
                fit.append(m.any(m.equal(extension, 0), m.all(*extension) if span.lo < 0 else LOW))
        for name, registers in self.controls.items():
            for word, register in zip(self.inputs[name], registers, strict=True):
                m.register(word, register, takes)
        return last, m.all(takes, ~m.all(*fit, into="fits"))

    def _give(self, last: int) -> None:
        m, design, left = self.m, self.design, iter(self.datapath.outputs)
        m.section = Section(BUSES, "Outputs wait here, so that m_axis_tready reaches no further.")
        lasts = m.declare("lasts", design.frames_by(design.latency_cycles))
        m.register(lasts, (last, *lasts[:-1]), self.control.shifts)
        words = {x.name: [next(left) for _ in x.offsets] for x in self.layout.outputs}
        extended = (resized(x, y, 8 * n) for x, y, _, n in self._words(self.layout.outputs, words))
        result = (*(wire for word in extended for wire in word), lasts[-1])
        comes = loads = m.all(self.control.out_valid, self.out_ready, into="gives")
        is_free = m.any(~self.has_result, self._bit("m_axis_tready"), into="is_free")
        if self.takes_every_cycle:
            offer = skid_buffer(
                m, self.out_ready, self.rst, self.control.has_output, result, is_free
            )
            result, comes, loads = offer[:-1], offer[-1], is_free
        m.flip_flop(self.has_result, m.any(comes, ~is_free), reset=self.rst)
        self._show("m_axis_tvalid", self.has_result)
        held = m.register("result", result, loads)
        self.ports["m_axis_tdata"].wires, self.ports["m_axis_tlast"].wires = held[:-1], held[-1:]

    def _overflows(self) -> int:
        """High for a cycle after an overflow, in a unit that was working on a sample."""
        m, alarms = self.m, self.datapath.alarms
        m.section = Section(BUSES, "An overflow counts only in a unit that works on a sample.")
        raising = tuple(
            m.all(alarms[unit, number], self.control.is_serving(f"{unit_name(unit)}_alarm{number}"))
            for unit, number in self.design.alarm_cycles
        )
        return m.any(*m.register("raised", raising, reset=self.rst)) if raising else LOW

    def _respond(self, asked: str, response: str, is_at_hand: int, ready: int, valid: int) -> None:
        """On two channels: a `ready` for one cycle, and then a `valid` until that is taken."""
        m, is_taken = self.m, self._bit(f"s_axi_{response}ready")
        m.flip_flop(ready, is_at_hand, reset=self.rst)
        m.flip_flop(valid, m.any(ready, m.all(valid, ~is_taken)), reset=self.rst)
        self._show(f"s_axi_{asked}ready", ready)
        self._show(f"s_axi_{response}valid", valid)

    def _write(self, misfits: int) -> None:
        m, layout, overflows = self.m, self.layout, self._overflows()
        m.section = Section(BUSES, "A write is taken once its address and its data are both there.")
        word, data, strobes = (self.ports[f"s_axi_{x}"].wires for x in ("awaddr", "wdata", "wstrb"))
        word, (writes, answers) = word[2:], map(m.flag, ("writes", "has_response"))
        is_there = m.all(self._bit("s_axi_awvalid"), self._bit("s_axi_wvalid"), ~writes, ~answers)
        self._respond("w", "b", is_there, writes, answers)
        self.ports["s_axi_awready"].wires = self.ports["s_axi_wready"].wires

        def is_written(byte: int) -> int:
            return m.all(writes, strobes[byte % 4], m.equal(word, byte // 4))

        last = (layout.controls[-1].end if layout.controls else SAMPLES) // 4 - 1
        fault = m.any(m.equal(word, ID // 4), m.equal(word, SAMPLES // 4), ~m.at_most(word, last))
        self.ports["s_axi_bresp"].wires = LOW, m.flip_flop("write_refused", fault, writes)
        self.readable[FLOW] = m.register(self.pause, data[:1], is_written(FLOW), self.rst)
        sticky = (m.flag("overflowed"), m.flag("misfit"))
        clears = m.all(is_written(STATUS), into="clears")
        for flag, event, bit in zip(sticky, (overflows, misfits), data, strict=False):
            m.flip_flop(flag, m.any(event, m.all(flag, ~m.all(clears, bit))), reset=self.rst)
        self.busy = m.flip_flop("busy", m.any(*self.control.valid), reset=self.rst)
        is_filling = self.control.is_starting if layout.windows else LOW
        self.readable[STATUS] = *sticky, m.all(~self.full, ~self.busy, ~is_filling)
        raws = (x for field in layout.controls for x in layout.starts[field.name])
        for (own, span, offset, count), raw in zip(
            self._words(layout.controls, self.controls), raws, strict=True
        ):
            for low in range(0, span.bits, 8):
                given = data[low % 32 :][: min(span.bits - low, 8)]
                m.register(
                    own[low : low + 8], given, is_written(offset + low // 8), self.rst, raw >> low
                )
            for byte in range(0, count, 4):
                self.readable[offset + byte] = resized(own, span, 32, -8 * byte)

    def _read(self) -> None:
        m, address = self.m, self.ports["s_axi_araddr"].wires
        text = (
            "A read is taken once its data is at hand, so its address stays on the bus until then."
        )
        m.section = section = Section(BUSES, text)
        reads, answers = map(m.flag, ("reads", "has_data"))
        is_at_hand = is_asked = m.all(self._bit("s_axi_arvalid"), ~reads, ~answers, into="is_asked")
        choices = [
            ((m.equal(address[2:], x // 4),), padded(y, 32)) for x, y in self.readable.items()
        ]
        if self.layout.windows:
            state = ReadBack(self.datapath, self.layout, address)
            text = "A read of a state waits for the samples under way, unless they queue or stall."
            m.section = Section(BUSES, text)
            is_stalled = m.all(self.control.out_valid, ~self.out_ready)
            is_time = m.all(~self.control.is_starting, m.any(~self.busy, self.full, is_stalled))
            starts = m.all(is_asked, state.is_addressed, ~self.peeking, is_time, into="starts")
            peek = m.flip_flop("peek", starts, reset=self.rst)
            m.flip_flop(self.peeking, m.any(starts, peek), reset=self.rst)
            is_at_hand = m.any(peek, m.all(is_asked, ~state.is_addressed))
            # While streams take turns, an address may hold the word of another stream.
            was_busy = m.flip_flop("was_busy", self.busy) if self.layout.streams > 1 else LOW
            choices.append(((m.all(self.peeking, ~was_busy),), state.word(peek, self.peeking)))
            m.section = section
        self._respond("ar", "r", is_at_hand, reads, answers)
        fault = ~m.any(*(x for (x,), _ in choices))
        word = m.multiplexer([*choices, ((fault,), constant(0, 32))], "read_word")
        self.ports["s_axi_rdata"].wires = m.register("read_data", word, reads)
        self.ports["s_axi_rresp"].wires = LOW, m.flip_flop("read_refused", fault, reads)
