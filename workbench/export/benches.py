"""The self-checking test benches, for plain ports and for a core, and their vectors."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from importlib.resources import files
from itertools import accumulate, chain

from rlsflow.export.stimulus import Rows, Stimulus
from rlsflow.graphs.identifiers import Identifiers
from rlsflow.hwmodels.rtl.module import Module
from rlsflow.hwmodels.rtl.verilog import instance
from rlsflow.scheduler.binding.layout import ID, SAMPLES, STATUS, CoreLayout, Field
from rlsflow.scheduler.binding.rtl import HANDSHAKE
from rlsflow.scheduler.estimate.schedule import Schedule


def bench_name(module: Module) -> str:
    return Identifiers([module.name, *(x.name for x in module.ports)]).claim(f"{module.name}_tb")


def plain_bench(module: Module, schedule: Schedule, stimulus: Stimulus) -> dict[str, str]:
    """The bench and its vectors, by file name."""
    pins, bits, hexes = [(name, name) for name in HANDSHAKE], {}, {}
    for side, bus, rows in (
        ("input", "offer", stimulus.inputs),
        ("output", "got", stimulus.outputs),
    ):
        ports = [x for x in module.ports[len(HANDSHAKE) :] if x.is_output == (side == "output")]
        widths = [len(x.wires) for x in ports]
        for port, width, end in zip(ports, widths, accumulate(widths), strict=True):
            pins.append((port.name, f"{bus}[{end - 1}:{end - width}]"))
        samples = map(chain.from_iterable, zip(*rows.values(), strict=True))
        bits[f"{side}_bits"] = sum(widths)
        hexes[f"{module.name}_{side}s.hex"] = _vectors(widths, samples)
    return _bench("bench.v", module, schedule, stimulus, pins, bits) | hexes


def core_bench(
    module: Module, schedule: Schedule, stimulus: Stimulus, layout: CoreLayout
) -> dict[str, str]:
    """The same for a core."""
    writes, reads = _traffic(layout, stimulus)
    finish = max([schedule.latency_cycles, *map(schedule.made, schedule.problem.makers)])
    periods = (2 * layout.streams + 6) * schedule.cycles_per_sample
    parts: dict[str, int | list[str]] = {
        "input_bits": 8 * layout.input_bytes,
        "output_bits": 8 * layout.output_bytes,
        "address_bits": layout.address_bits,
        "patience": schedule.reset_cycles + 2 * finish + periods + 1000,
        "writes": len(writes),
        "reads": len(reads),
        "status": STATUS,
        "may_overflow": int(stimulus.overflows),
        "wires": [
            f"wire [{len(x.wires) - 1}:0] {x.name};"
            if x.is_output
            else f"reg [{len(x.wires) - 1}:0] {x.name} = {int(x.name == 'aresetn')};"
            for x in module.ports
        ],
    }
    pins, name = [(x.name, x.name) for x in module.ports], module.name
    return _bench("core_bench.v", module, schedule, stimulus, pins, parts) | {
        f"{name}_inputs.hex": _stream(layout.inputs, stimulus.inputs, stimulus.samples),
        f"{name}_outputs.hex": _stream(layout.outputs, stimulus.outputs, stimulus.samples),
        f"{name}_bus.hex": _vectors([32] * 3, (x[::-1] for x in writes + reads)),
    }


def _bench(
    template: str,
    module: Module,
    schedule: Schedule,
    stimulus: Stimulus,
    pins: list[tuple[str, str]],
    own: Mapping[str, int | list[str]],
) -> dict[str, str]:
    """A template with each %%name, or %%{name}, replaced. A list is lines."""
    folder = files("rlsflow.export")
    parts: dict[str, int | str | list[str]] = {
        "name": module.name,
        "bench": bench_name(module),
        "samples": stimulus.samples,
        "period": schedule.cycles_per_sample,
        "latency": schedule.latency_cycles,
        "streams": schedule.problem.hardware.streams,
        "reset": schedule.reset_cycles,
        "instance": instance(module.name, "dut", pins),
        "show": folder.joinpath("show.v").read_text("ascii").splitlines(),
        **own,
    }

    def replaced(found: re.Match[str]) -> str:
        indent, name, end = found.groups("")
        if isinstance(part := parts[name.strip("{}")], list):
            return "".join(f"{indent}{line}\n" for line in part)
        return f"{indent}{part}{end}"

    text = folder.joinpath(template).read_text("ascii")
    text = re.sub(r"(^ +)?%%(\w+|\{\w+\})(\n)?", replaced, text, flags=re.MULTILINE)
    return {f"{parts['bench']}.v": text}


def _vectors(widths: Sequence[int], samples: Iterable[Iterable[int]]) -> str:
    """A line of hex for each sample, whose words have so many bits. The first word is lowest."""
    lines, digits = [], -(-sum(widths) // 4)
    for words in samples:
        packed = 0
        for bits, word in reversed(list(zip(widths, words, strict=True))):
            packed = packed << bits | word % (1 << bits)
        lines.append(f"{packed:0{digits}x}\n")
    return "".join(lines)


def _stream(fields: Sequence[Field], ports: Mapping[str, Rows], samples: int) -> str:
    rows = ([x for field in fields for x in ports[field.name][i]] or [0] for i in range(samples))
    return _vectors([8 * x.stride for x in fields for _ in x.offsets] or [8], rows)


def _traffic(
    layout: CoreLayout, stimulus: Stimulus
) -> tuple[list[tuple[int, int, int]], list[tuple[int, int, int]]]:
    """The writes that the samples need, and the reads after them, as (sample, address, data)."""
    held = dict(x for field in layout.controls for x in field.registers(layout.starts[field.name]))
    writes = []
    for sample in range(stimulus.samples):
        for field in layout.controls:
            for address, data in field.registers(stimulus.inputs[field.name][sample]):
                writes += [(sample, address, data)] if held[address] != data else []
                held[address] = data
    held |= {ID: layout.id, SAMPLES: stimulus.samples}
    for window in layout.windows:
        for stream, raws in enumerate(stimulus.state(layout.states[window.name])):
            held.update(window.registers(raws, stream))
    return writes, [(stimulus.samples, *x) for x in held.items()]
