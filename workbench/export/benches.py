"""The self-checking test benches, for plain ports and for a core, and their vectors."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from importlib.resources import files
from itertools import accumulate, chain, zip_longest
from typing import NamedTuple

from rlsflow.export.stimulus import Rows, Stimulus
from rlsflow.graphs.errors import DataError
from rlsflow.graphs.identifiers import Identifiers
from rlsflow.hwmodels.rtl.module import Module
from rlsflow.hwmodels.rtl.verilog import instance
from rlsflow.scheduler.binding.layout import ID, SAMPLES, STATUS, AxiStream, CoreLayout, Field
from rlsflow.scheduler.binding.rtl import handshake_ports
from rlsflow.scheduler.binding.system import Interface, PortGroup
from rlsflow.scheduler.estimate.schedule import Schedule, face_of

_Parts = Mapping[str, int | str | list[str]]
_Access = tuple[int, int, int]  # a sample, an address and data


class _Group(NamedTuple):
    """The ports of one handshake: the `widths` of their words, and those words for each sample."""

    stride: int
    widths: list[int]
    rows: Iterable[Iterable[int]]


def bench_name(module: Module) -> str:
    return Identifiers([module.name, *(x.name for x in module.ports)]).claim(f"{module.name}_tb")


def plain_bench(module: Module, schedule: Schedule, stimulus: Stimulus) -> dict[str, str]:
    """The bench and its vectors, by file name."""
    own = handshake_ports(face := face_of(schedule))
    sides = ("in", face.inputs), ("out", face.outputs)
    wires = (f"{x}_{z}[{i}]" for x, y in sides for i in range(len(y)) for z in ("valid", "ready"))
    pins, left = list(zip(own, ["clk", "rst", *wires], strict=True)), iter(module.ports[len(own) :])
    program, groups = face.program, list[list[_Group]]()
    values = {name: program.values[x] for name, x in (program.inputs | program.outputs).items()}
    ports = {name: [next(left) for _ in x.layout * x.type.size] for name, x in values.items()}

    def group(given: PortGroup, rows: Mapping[str, Rows]) -> _Group:
        widths = [len(x.wires) for name in given.ports for x in ports[name]]
        samples = zip(*(rows[name] for name in given.ports), strict=True)
        return _Group(given.stride, widths, map(chain.from_iterable, samples))

    for bus, side, rows in (
        ("offer", face.inputs, stimulus.inputs),
        ("got", face.outputs, stimulus.outputs),
    ):
        in_order = [x for y in side for name in y.ports for x in ports[name]]
        for port, end in zip(in_order, accumulate(len(x.wires) for x in in_order), strict=True):
            pins.append((port.name, f"{bus}[{end - 1}:{end - len(port.wires)}]"))
        groups.append([group(x, rows) for x in side])
    longest = max(x.latency for x in face.outputs) + (face.hardware.streams + 3) * _slowest(face)
    parts = {"patience": face.reset_cycles + longest + 1000}
    return _bench("bench.v", module, face, stimulus, pins, groups, parts)


def core_bench(
    module: Module, schedule: Schedule, stimulus: Stimulus, layout: CoreLayout
) -> dict[str, str]:
    """The same for a core."""
    face, wires = face_of(schedule), {}
    writes, reads = _traffic(face, layout, stimulus)
    for side, data, buses in (("s", "offer", layout.slaves), ("m", "got", layout.masters)):
        ends = accumulate(8 * x.bytes for x in buses)
        for number, (bus, end) in enumerate(zip(buses, ends, strict=True)):
            wires[f"{bus.name}_tdata"] = f"{data}[{end - 1}:{end - 8 * bus.bytes}]"
            wires |= {
                f"{bus.name}_t{x}": f"{side}_{x}[{number}]" for x in ("last", "valid", "ready")
            }
    made = (x.made(net) for x in schedule.parts for net in x.problem.makers)
    finish = max([*(x.latency for x in face.outputs), *made])
    periods = (2 * layout.streams + 6) * _slowest(face)
    parts: _Parts = {
        "address_bits": layout.address_bits,
        "patience": face.reset_cycles + 2 * len(schedule.parts) * finish + periods + 1000,
        "writes": len(writes),
        "reads": len(reads),
        "status": STATUS,
        "may_overflow": int(stimulus.overflows),
        "wires": [
            f"wire [{len(x.wires) - 1}:0] {x.name};"
            if x.is_output
            else f"reg [{len(x.wires) - 1}:0] {x.name} = {int(x.name == 'aresetn')};"
            for x in module.ports
            if x.name not in wires
        ],
    }

    def group(bus: AxiStream, ports: Mapping[str, Rows]) -> _Group:
        samples = range(face.samples_in(stimulus.frames, bus.stride))
        rows = ([x for y in bus.fields for x in ports[y.name][i]] or [0] for i in samples)
        return _Group(
            bus.stride, [8 * x.stride for x in bus.fields for _ in x.offsets] or [8], rows
        )

    groups = [
        [group(x, stimulus.inputs) for x in layout.slaves],
        [group(x, stimulus.outputs) for x in layout.masters],
    ]
    pins = [(x.name, wires.get(x.name, x.name)) for x in module.ports]
    accesses = _vectors([_Group(1, [32] * 3, (x[::-1] for x in writes + reads))])
    contents = _bench("core_bench.v", module, face, stimulus, pins, groups, parts)
    return contents | {f"{module.name}_bus.hex": accesses}


def _slowest(face: Interface) -> int:
    """The cycles from one sample to the next of the slowest that keeps a bench waiting."""
    return (
        face.period * -(-face.inputs[0].stride // face.window) * (1 + 16 * (len(face.inputs) > 1))
    )


def _bench(
    template: str,
    module: Module,
    face: Interface,
    stimulus: Stimulus,
    pins: list[tuple[str, str]],
    groups: list[list[_Group]],
    own: _Parts,
) -> dict[str, str]:
    """The bench, from a template, and the vectors of the `groups` of inputs and of outputs."""
    parts: dict[str, int | str | list[str]] = {
        "name": module.name,
        "bench": bench_name(module),
        "samples": stimulus.samples,
        "frames": stimulus.frames,
        "period": face.period,
        "window": face.window,
        "streams": face.hardware.streams,
        "reset": face.reset_cycles,
        "instance": instance(module.name, "dut", pins),
        "groups": list(_group_settings(face, groups)),
        **own,
    }
    vectors = {}
    for side, alike in zip(("in", "out"), groups, strict=True):
        vectors[f"{module.name}_{side}puts.hex"] = _vectors(alike)
        parts[f"{side}s"] = len(alike)
        parts[f"{side}put_bits"] = sum(sum(x.widths) for x in alike)
        parts[f"{side}put_rows"] = face.samples_in(stimulus.frames, alike[0].stride)
    parts["ports"] = _filled("ports.v", parts).splitlines()
    return {f"{parts['bench']}.v": _filled(template, parts), **vectors}


def _group_settings(face: Interface, groups: list[list[_Group]]) -> Iterator[str]:
    for side, alike in zip(("in", "out"), groups, strict=True):
        sizes = [sum(x.widths) for x in alike]
        for i, group in enumerate(alike):
            mask = f"{side}_mask[{i}]"  # made by shifts, since Verilator refuses a long replication
            line = f"{side}_stride[{i}] = {group.stride}; {mask} = 0; "
            line += f"{mask} = ~(~{mask} << {sizes[i]}) << {sum(sizes[:i])};"
            yield line + (f" latency[{i}] = {face.outputs[i].latency};" if side == "out" else "")


def _filled(template: str, parts: _Parts) -> str:
    """A template with each %%name, or %%{name}, replaced. A list is lines."""

    def replaced(found: re.Match[str]) -> str:
        indent, name, end = found.groups("")
        if isinstance(part := parts[name.strip("{}")], list):
            return "".join(f"{indent}{line}".rstrip() + "\n" for line in part)
        return f"{indent}{part}{end}"

    text = files("rlsflow.export").joinpath(template).read_text("ascii")
    return re.sub(r"(^ +)?%%(\w+|\{\w+\})(\n)?", replaced, text, flags=re.MULTILINE)


def _vectors(groups: Sequence[_Group]) -> str:
    """A line of hex for each sample. The first word is lowest, and slower groups end in zeros."""
    sizes = [sum(x.widths) for x in groups]
    lines, digits = [], -(-sum(sizes) // 4)
    for row in zip_longest(*(x.rows for x in groups), fillvalue=()):
        packed = 0
        for group, words, at in zip(groups, row, accumulate([0, *sizes]), strict=False):
            for bits, word in zip(group.widths, words, strict=False):
                packed, at = packed | word % (1 << bits) << at, at + bits
        lines.append(f"{packed:0{digits}x}\n")
    return "".join(lines)


def _traffic(
    face: Interface, layout: CoreLayout, stimulus: Stimulus
) -> tuple[list[_Access], list[_Access]]:
    """The writes that the samples of the first stream need, and the reads after them."""
    held = dict(x for field in layout.controls for x in field.registers(layout.starts[field.name]))
    writes, stride = [], layout.slaves[0].stride
    samples = face.samples_in(stimulus.frames, stride)

    def values_with(sample: int, field: Field) -> Rows:
        """Those of a control, from one sample of that stream up to the next."""
        frames = (face.frame_of(x, stride) for x in (sample, sample + 1))
        own = face.program.stride(face.program.inputs[field.name])
        return stimulus.inputs[field.name][slice(*(face.samples_in(x, own) for x in frames))]

    for sample, field in ((x, y) for x in range(samples) for y in layout.controls):
        rows = values_with(sample, field)
        if any(x != rows[0] for x in rows):
            raise DataError(
                f"the register {field.name!r} changes between two samples of the fastest stream, "
                "where no write can; give it a steady signal, or list it in streamed (--streamed)"
            )
        for address, data in field.registers(rows[0]) if rows else ():
            writes += [(sample, address, data)] if held[address] != data else []
            held[address] = data
    held |= {ID: layout.id, SAMPLES: samples}
    for window in layout.windows:
        for stream, raws in enumerate(stimulus.state(layout.states[window.name])):
            held.update(window.registers(raws, stream))
    return writes, [(samples, *x) for x in held.items()]
