"""The data sheet of a core: one page of Markdown."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence

from rlsflow.graphs.rates import rate_in_words
from rlsflow.hwmodels.numbers.formats import Fixed
from rlsflow.scheduler.binding.core import RESET_DELAY
from rlsflow.scheduler.binding.layout import FLOW, ID, SAMPLES, STATUS, AxiStream, CoreLayout, Field
from rlsflow.scheduler.binding.system import Interface
from rlsflow.scheduler.estimate.bottleneck import in_mhz, per_second
from rlsflow.scheduler.estimate.calibration import calibration, without_repeats
from rlsflow.scheduler.estimate.loads import loads
from rlsflow.scheduler.estimate.schedule import Footprint, MultirateSchedule, Schedule, face_of

_RESOURCES = {"lut": "LUTs", "ff": "Flip-flops", "dsp": "DSP blocks", "ram": "Block RAMs"}
_MOST_VALUES = 4


def data_sheet(
    name: str, schedule: Schedule, layout: CoreLayout, expected: Footprint, rate: float | None
) -> str:
    """`rate` is the one that the design was chosen for, if any."""
    sections = [
        f"# {_text(name)}",
        f"An AXI core, written by rlsflow. The module `{name}` and its parts are in `{name}.v`.",
        "## Ports",
        _ports(face_of(schedule), layout),
        "## Streams",
        "A transfer is one sample. Words lie element by element, real part first, each in whole "
        "bytes and extended by its sign. A matrix lies row by row. Qm.n has m integer bits, with "
        "the sign, and n fraction bits.",
        _streams(face_of(schedule), layout),
        "## Registers",
        _registers(layout),
        _access(layout),
        "## Timing",
        _timing(schedule, layout, expected, rate),
        "## Estimated resources",
        _resources(schedule, expected),
    ]
    return "\n\n".join(sections) + "\n"


def _table(titles: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = (" | ".join(map(str, x)) for x in (titles, ["---"] * len(titles), *rows))
    return "\n".join(f"| {x} |" for x in lines)


def _text(text: str) -> str:
    """A user's text in ASCII, with nothing left in it that Markdown or HTML would act on."""
    active = r"[^ -~]|[\\`*\[\]<>|&$~#@]|:(?=\S)|(?<![A-Za-z0-9])_"
    return re.sub(active, lambda x: f"&#{ord(x[0])};", text)


def _format(field: Field) -> str:
    format, type = field.value.format, field.value.type
    if not type.is_number or not isinstance(format, Fixed):
        return f"`{type}`, 0 or 1"
    return f"`{type}`, Q{format.integer}.{format.fraction}"


def _ports(face: Interface, layout: CoreLayout) -> str:
    def stream(bus: AxiStream, way: str) -> tuple[str, str]:
        text = f"AXI4-Stream {way}: `tdata[{8 * bus.bytes - 1}:0]`, `tlast`, `tvalid`, `tready`"
        if face.program.strides:
            text += f"; at rate {rate_in_words(bus.stride, face.program.port_stride)}"
        return f"`{bus.name}_*`", text + (f"; {_last(bus, layout)}" if way == "out" else "")

    rows = [
        ("`aclk`", "the one clock"),
        ("`aresetn`", "reset, active low: for a cycle or more, and released in step with `aclk`"),
        *(stream(x, "in") for x in layout.slaves),
        *(stream(x, "out") for x in layout.masters),
        ("`s_axi_*`", f"AXI4-Lite: 32 bits of data, and {layout.address_bits} of address"),
    ]
    return _table(["Ports", "Are"], rows)


def _last(bus: AxiStream, layout: CoreLayout) -> str:
    turns, rest = divmod(layout.slaves[0].stride, bus.stride)
    if rest:
        return "`tlast` is on the first sample at or after one of `s_axis` that has it"
    if turns > 1:
        return f"`tlast` is on the last of the {turns:,} samples for one of `s_axis` that has it"
    return "`tlast` is that of its sample"


def _streams(face: Interface, layout: CoreLayout) -> str:
    rows = [
        (f"`{bus}_tdata[{8 * x.end - 1}:{8 * x.offset}]`", _text(x.name), _format(x), x.stride)
        for bus, _, fields in (*layout.slaves, *layout.masters)
        for x in fields
    ]
    table = _table(["Bits", "Port", "Format", "Bytes a word"], rows)
    if not face.program.strides:
        return table
    return (
        f"{table}\n\nRates are relative to the fastest port. All streams start together, with "
        "their sample 0. The core waits for any input that is due, and stops while any output is "
        "stalled. So a sink that joins two outputs needs a FIFO on the earlier one, for the "
        "difference in their latencies. FLOW, SAMPLES and the timing of writes go by `s_axis`."
    )


def _registers(layout: CoreLayout) -> str:
    def addresses(field: Field) -> str:
        return " to ".join(f"0x{x:02x}" for x in sorted({field.offset, field.end - 4}))

    def words(field: Field) -> str:
        stride = f", {field.stride} bytes a word" if field.end - field.offset > 4 else ""
        return _format(field) + stride

    def start(field: Field) -> str:
        values = [f"{x * 2.0**-field.fraction:.10g}" for x in layout.starts[field.name]]
        values = values[:1] if len(set(values)) == 1 else values
        return ", ".join(values[:_MOST_VALUES]) + (", ..." if len(values) > _MOST_VALUES else "")

    status = (
        "bit 0: an overflow; bit 1: an input word did not fit its format (write 1 to clear "
        "either); bit 2: idle"
    )
    rows = [
        (f"0x{ID:02x}", "ID", "read", f"0x{layout.id:08x}, a checksum of this layout"),
        (f"0x{FLOW:02x}", "FLOW", "read, write", "bit 0: pause, and take no more samples"),
        (f"0x{STATUS:02x}", "STATUS", "read, clear", status),
        (f"0x{SAMPLES:02x}", "SAMPLES", "read", "the samples taken since the reset"),
    ]
    for x in layout.controls:
        rows.append(
            (addresses(x), _text(x.name), "read, write", f"{words(x)}; {start(x)} after a reset")
        )
    for x in layout.windows:
        others = f"; each next stream's lie 0x{x.block:x} higher" if layout.streams > 1 else ""
        rows.append((addresses(x), _text(x.name), "read", words(x) + others))
    return _table(["Address", "Name", "Access", "Holds"], rows)


def _access(layout: CoreLayout) -> str:
    text = (
        "A write holds for the samples taken after it. An access that is not listed gets SLVERR. "
    )
    if not layout.windows:
        return text + "No state can be read back."
    if layout.streams > 1:
        return text + "So does a read of a state, unless the core is idle: pause it first."
    return text + (
        "A read of a state stops the datapath for two cycles. For all its words as of one sample, "
        "pause the core and wait until it is idle."
    )


def _timing(schedule: Schedule, layout: CoreLayout, expected: Footprint, rate: float | None) -> str:
    period, streams, face = schedule.cycles_per_sample, schedule.hardware.streams, face_of(schedule)
    wait = streams * face.period * -(-layout.slaves[0].stride // face.window) - 1

    def latency(bus: AxiStream, cycles: int) -> tuple[str, str]:
        times = " to ".join(f"{x:,}" for x in sorted({cycles + 2, cycles + 2 + wait}))
        end = f"`{bus.name}`" if len(layout.masters) > 1 else "output"
        return f"Cycles from input to {end}, with no stall", times

    turns = f", of {streams} streams in turn" if streams > 1 else ""
    reset, most = schedule.reset_cycles + RESET_DELAY, per_second(expected.samples_per_second)
    whose = "Your" if schedule.hardware.clock else "Estimated"
    rows = [
        ("Cycles a sample", f"{period:,}{turns}"),
        *(latency(x, y.latency) for x, y in zip(layout.masters, face.outputs, strict=True)),
        ("Cycles from a reset until a sample can start", f"{reset:,}"),
        (f"{whose} clock", f"{in_mhz(schedule, expected)}, for {most}"),
    ]
    if rate:
        rows.append((f"Least clock for {per_second(rate)}", f"{rate * period / 1e6:g} MHz"))
    for x in loads(schedule) if isinstance(schedule, MultirateSchedule) else ():
        rows.append((f"Cycles used at rate {x['rate']}", f"{x['cycles']:,} of {x['budget']:,}"))
    return _table(["Figure", "Value"], rows)


def _resources(schedule: Schedule, expected: Footprint) -> str:
    device = schedule.hardware.target
    trust = without_repeats(calibration(schedule, expected))
    rows = [
        (title, f"{expected.resources[x]:,}", f"{expected.shares[x]:.0%}", _text(trust.get(x, "")))
        for x, title in _RESOURCES.items()
    ]
    rows.append(("Clock", "", "", _text(trust["clock"])))
    table = _table(
        ["With the buses", "Count", f"Of the {_text(device.name)}", "The model is"], rows
    )
    return table if expected.area <= 1 else f"{table}\n\n**It does not fit.**"
