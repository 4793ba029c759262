"""The self-checking test bench of a core, and its vectors."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from rlsflow.scheduler.axi.layout import ID, SAMPLES, STATUS, CoreLayout, Field
from rlsflow.scheduler.axi.wrapper import Wrapper, ports_of
from rlsflow.scheduler.rtl.bench import vectors
from rlsflow.scheduler.rtl.stimulus import Rows, Stimulus
from rlsflow.scheduler.rtl.syntax import declared, filled_in, instance, template


def bench_files(core: Wrapper, stimulus: Stimulus) -> dict[str, str]:
    """The bench and its vectors, by file name."""
    layout, schedule, ports = core.layout, core.top.schedule, ports_of(core.layout)
    writes, reads = _traffic(layout, stimulus)
    finish = max([schedule.latency_cycles, *map(schedule.made, schedule.problem.makers)])
    wires = [
        f"reg {declared(name, bits)} = {int(name == 'aresetn')};"
        if how.startswith("input")
        else f"wire {declared(name, bits)};"
        for how, name, bits in ports
    ]
    text = filled_in(
        template("rlsflow.scheduler.axi", "bench.v"),
        name=core.name,
        bench=core.bench,
        samples=stimulus.samples,
        period=schedule.cycles_per_sample,
        latency=schedule.latency_cycles,
        streams=layout.streams,
        input_bits=8 * layout.input_bytes,
        output_bits=8 * layout.output_bytes,
        address_bits=layout.address_bits,
        reset=schedule.reset_cycles,
        patience=schedule.reset_cycles
        + 2 * finish
        + (2 * layout.streams + 6) * schedule.cycles_per_sample
        + 1000,
        writes=len(writes),
        reads=len(reads),
        status=STATUS,
        may_overflow=int(stimulus.overflows),
        wires=wires,
        instance=instance(core.name, "dut", [(x, x) for _, x, _ in ports]),
        show=template("rlsflow.scheduler.rtl", "show.v").splitlines(),
    )
    return {
        f"{core.bench}.v": text,
        f"{core.name}_inputs.hex": _stream(layout.inputs, stimulus.inputs, stimulus.samples),
        f"{core.name}_outputs.hex": _stream(layout.outputs, stimulus.outputs, stimulus.samples),
        f"{core.name}_bus.hex": vectors([32] * 3, (x[::-1] for x in writes + reads)),
    }


def _stream(fields: Sequence[Field], ports: Mapping[str, Rows], samples: int) -> str:
    rows = ([x for field in fields for x in ports[field.name][i]] or [0] for i in range(samples))
    return vectors([8 * x.stride for x in fields for _ in x.offsets] or [8], rows)


def _traffic(
    layout: CoreLayout, stimulus: Stimulus
) -> tuple[list[tuple[int, int, int]], list[tuple[int, int, int]]]:
    """The writes that the samples need, and the reads after them, as (sample, address, data)."""
    held = dict(x for field in layout.controls for x in field.registers(layout.starts[field.name]))
    writes = []
    for sample in range(stimulus.samples):
        for field in layout.controls:
            for address, data in field.registers(stimulus.inputs[field.name][sample]):
                writes += [(sample, address, data)] * (held[address] != data)
                held[address] = data
    held |= {ID: layout.id, SAMPLES: stimulus.samples}
    for window in layout.windows:
        for stream, raws in enumerate(stimulus.state(layout.states[window.name])):
            held.update(window.registers(raws, stream))
    return writes, [(stimulus.samples, *x) for x in held.items()]
