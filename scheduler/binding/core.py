"""An AXI core, as components: the streams and the registers around a datapath.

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
from rlsflow.hwmodels.rtl.module import Module, Target
from rlsflow.scheduler.binding.binding import unit_name
from rlsflow.scheduler.binding.controller import Handshake, skid_buffers
from rlsflow.scheduler.binding.layout import FLOW, ID, SAMPLES, STATUS, AxiStream, CoreLayout, Field
from rlsflow.scheduler.binding.links import LinkedParts, inside_of
from rlsflow.scheduler.binding.readback import BUSES, ReadBack
from rlsflow.scheduler.binding.system import BoundDesign, System, interface_of
from rlsflow.scheduler.tasks.graph import suffixes

RESET_DELAY = 2
"""The cycles from the release of `aresetn` to the end of the datapath's reset."""
_ANSWERS = ("awready", "wready", "bresp", "bvalid", "arready", "rdata", "rresp", "rvalid")


def add_core(m: Module, design: BoundDesign, layout: CoreLayout) -> None:
    """Add the ports and all the components of a core to an empty module."""
    _Core(m, design, layout)


def _outputs(layout: CoreLayout) -> set[str]:
    sent = (f"{bus.name}_{x}" for bus in layout.masters for x in ("tdata", "tlast", "tvalid"))
    return {*sent, *(f"{x.name}_tready" for x in layout.slaves), *(f"s_axi_{x}" for x in _ANSWERS)}


def _ports(layout: CoreLayout) -> dict[str, int]:
    """The bits of each port."""
    ports = {"aclk": 1, "aresetn": 1}
    for bus in (*layout.slaves, *layout.masters):
        signals = {"tdata": 8 * bus.bytes, "tlast": 1, "tvalid": 1, "tready": 1}
        ports |= {f"{bus.name}_{x}": bits for x, bits in signals.items()}
    address = {"addr": layout.address_bits, "prot": 3}
    channels = {"aw": address, "w": {"data": 32, "strb": 4}, "b": {"resp": 2}}
    for channel, signals in (channels | {"ar": address, "r": {"data": 32, "resp": 2}}).items():
        ports |= {f"s_axi_{channel}{x}": n for x, n in (signals | {"valid": 1, "ready": 1}).items()}
    return ports


class _Core:
    def __init__(self, m: Module, design: BoundDesign, layout: CoreLayout) -> None:
        self.m, self.layout, self.face = m, layout, interface_of(design)
        program, outputs = self.face.program, _outputs(layout)
        m.comments = [
            Section(text="An AXI core, written by rlsflow from", paths=(program.name,)),
            Section(text="Its data sheet and its C header have the name of this file."),
        ]
        self.ports = {x: m.port(x, bits, x in outputs) for x, bits in _ports(layout).items()}
        m.clock = self._bit("aclk")
        self._reset()
        self.pause = m.flag("pause")
        self.fulls = {x.stride: m.flag("full") for x in layout.slaves}
        """By its stride, whether a sample of a stream waits for its turn."""
        self.has_results = [m.flag("has_result") for _ in layout.masters]
        self.full = self.fulls[layout.slaves[0].stride]
        self.takes_every_cycle = self.face.period == 1
        self.has_skid_buffers = self.takes_every_cycle or isinstance(design, System)
        self.peeking = m.flag("peeking") if layout.windows else LOW
        self.inputs = {
            name: [m.declare(name + x, value.layout[0].span.bits) for x in suffixes(value)]
            for name, value in ((name, program.values[x]) for name, x in program.inputs.items())
        }
        if self.has_skid_buffers:  # they let no cycle be lost
            self.out_ready = m.flag("en")
            handshake = Handshake(self.rst, self.full, hold=~self.out_ready)
        else:
            self.out_ready = m.all(~self.has_results[0], ~self.peeking, into="out_ready")
            handshake = Handshake(self.rst, self.full, self.out_ready, self.peeking)
        valids = [self.fulls.get(x.stride, HIGH) for x in self.face.inputs]
        self.inside = inside_of(m, design, handshake, valids, self.inputs)
        self.datapath = self.inside.datapaths[0]
        self.control = self.datapath.control
        self.readable: dict[int, Wires] = {ID: constant(layout.id, 32)}
        """By its address, the contents of each register."""
        self.controls = {
            field.name: [self._in_bytes(field.name, len(x)) for x in self.inputs[field.name]]
            for field in layout.controls
        }
        taken = list(map(self._take, layout.slaves))
        self._give(taken[0][0])
        self._write([x for _, x in taken])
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

    def _take(self, bus: AxiStream) -> tuple[int, int]:
        """Returns the `tlast` of the sample that waits, and whether a misfit is being taken."""
        m, data, full = self.m, self.ports[f"{bus.name}_tdata"].wires, self.fulls[bus.stride]
        in_ready = self.inside.readies[[x.stride for x in self.face.inputs].index(bus.stride)]
        is_first = full == self.full
        text = "A sample waits here for its turn"
        text += ", with the controls as they were when it came." if is_first else "."
        m.section = Section(BUSES, text)
        is_open = ~self.pause if is_first else HIGH  # what the first has taken may need the others
        has_room = m.all(is_open, m.any(~full, in_ready if self.takes_every_cycle else LOW))
        self._show(f"{bus.name}_tready", has_room)
        takes = m.all(self._bit(f"{bus.name}_tvalid"), ~self.rst, has_room, into="takes")
        m.flip_flop(full, m.any(takes, m.all(full, ~in_ready)), reset=self.rst)
        if is_first:
            self.readable[SAMPLES] = m.counter(m.declare("samples", 32), 1 << 32, takes, self.rst)
        last, fit = m.flip_flop("in_last", self._bit(f"{bus.name}_tlast"), takes), []
        for word, span, offset, count in self._words(bus.fields, self.inputs):
            given = data[8 * offset : 8 * (offset + count)]
            m.register(word, given[: span.bits], takes)
            extension = given[span.bits - (span.lo < 0) :]
            if span.bits < len(given):
                fit.append(m.any(m.equal(extension, 0), m.all(*extension) if span.lo < 0 else LOW))
        for name, registers in self.controls.items() if is_first else ():
            is_in_step = not self.face.program.stride(self.face.program.inputs[name]) % bus.stride
            for word, register in zip(self.inputs[name], registers, strict=True):
                if is_in_step:
                    m.register(word, register, takes)
                else:
                    self._with_latest(m.register(f"{name}_next", register, takes), word)
        return last, m.all(takes, ~m.all(*fit, into="fits"))

    def _with_latest(self, waiting: Wires, into: Target = "") -> Wires:
        """A word that waits with the first stream's sample: in any frame, that of the latest."""
        assert isinstance(self.inside, LinkedParts)
        m, is_due = self.m, self.inside.due(self.layout.slaves[0].stride)
        kept = m.register("latest", waiting, m.all(self.inside.enters, is_due))
        return m.select(is_due, waiting, kept, into)

    def _last(self, last: int, number: int) -> int:
        """The `tlast` of an output stream as its sample leaves, given that of the waiting input."""
        m, inside = self.m, self.inside
        if not isinstance(inside, LinkedParts):
            lasts = m.declare("lasts", -(-self.face.outputs[0].latency // self.face.period))
            return m.register(lasts, (last, *lasts[:-1]), self.control.shifts)[-1]
        given, stride = self.layout.slaves[0].stride, self.layout.masters[number].stride
        if not given % stride:
            is_last = m.all(*self._with_latest((last,)), inside.last_of(stride, given // stride))
        else:
            is_owed = m.flag("owes_last")
            is_last = m.any(is_owed, m.all(last, inside.due(given)))
            m.flip_flop(is_owed, m.all(is_last, ~inside.due(stride)), inside.enters, self.rst)
        return inside.carried(len(inside.datapaths) + number, "tlast", (is_last,)).word[0]

    def _give(self, last: int) -> None:
        m, inside, rows = self.m, self.inside, []
        m.section = Section(BUSES, "Outputs wait here, so that m_axis_tready reaches no further.")
        for number, (name, _, fields) in enumerate(self.layout.masters):
            is_last = self._last(last, number)
            extended = (resized(x, y, 8 * n) for x, y, _, n in self._words(fields, inside.outputs))
            result = (*(wire for word in extended for wire in word), is_last)
            comes = inside.has_outputs[number]
            if not self.has_skid_buffers:
                comes = m.all(self.control.out_valid, self.out_ready, into="gives")
            is_free = m.any(~self.has_results[number], self._bit(f"{name}_tready"), into="is_free")
            rows.append((comes, result, is_free))
        offers = [(*result, comes) for comes, result, _ in rows]
        if self.has_skid_buffers:
            offers = skid_buffers(m, self.out_ready, self.rst, rows)
        streams = zip(self.layout.masters, self.has_results, offers, rows, strict=True)
        for (name, _, _), has_result, (*word, comes), (_, _, is_free) in streams:
            m.flip_flop(has_result, m.any(comes, ~is_free), reset=self.rst)
            self._show(f"{name}_tvalid", has_result)
            held = m.register("result", tuple(word), is_free if self.has_skid_buffers else comes)
            self.ports[f"{name}_tdata"].wires = held[:-1]
            self.ports[f"{name}_tlast"].wires = held[-1:]

    def _overflows(self) -> int:
        """High for a cycle after an overflow, in a unit that was working on a sample."""
        m = self.m
        m.section = Section(BUSES, "An overflow counts only in a unit that works on a sample.")
        raising = tuple(
            m.all(x.alarms[unit, number], x.control.is_serving(f"{unit_name(unit)}_alarm{number}"))
            for x in self.inside.datapaths
            for unit, number in x.design.alarm_cycles
        )
        return m.any(*m.register("raised", raising, reset=self.rst)) if raising else LOW

    def _respond(self, asked: str, response: str, is_at_hand: int, ready: int, valid: int) -> None:
        """On two channels: a `ready` for one cycle, and then a `valid` until that is taken."""
        m, is_taken = self.m, self._bit(f"s_axi_{response}ready")
        m.flip_flop(ready, is_at_hand, reset=self.rst)
        m.flip_flop(valid, m.any(ready, m.all(valid, ~is_taken)), reset=self.rst)
        self._show(f"s_axi_{asked}ready", ready)
        self._show(f"s_axi_{response}valid", valid)

    def _write(self, misfits: list[int]) -> None:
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
        for flag, events, bit in zip(sticky, ([overflows], misfits), data, strict=False):
            m.flip_flop(flag, m.any(*events, m.all(flag, ~m.all(clears, bit))), reset=self.rst)
        self.busy = m.flip_flop("busy", m.any(*self.inside.busy), reset=self.rst)
        is_filling = self.control.is_starting if layout.windows else LOW
        waits = self.inside.is_offered if isinstance(self.inside, LinkedParts) else self.full
        self.readable[STATUS] = *sticky, m.all(~waits, ~self.busy, ~is_filling)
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
