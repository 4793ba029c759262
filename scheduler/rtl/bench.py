"""The self-checking test bench, and its vectors."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import chain

from rlsflow.scheduler.rtl.frames import HANDSHAKE, Top
from rlsflow.scheduler.rtl.stimulus import Stimulus
from rlsflow.scheduler.rtl.syntax import filled_in, instance, template


def vectors(widths: Sequence[int], samples: Iterable[Iterable[int]]) -> str:
    """A line of hex for each sample, whose words have so many bits. The first word is lowest."""
    lines, digits = [], -(-sum(widths) // 4)
    for words in samples:
        packed = 0
        for bits, word in reversed(list(zip(widths, words, strict=True))):
            packed = packed << bits | word % (1 << bits)
        lines.append(f"{packed:0{digits}x}\n")
    return "".join(lines)


def plain_files(top: Top, stimulus: Stimulus) -> dict[str, str]:
    """The design, its bench and its vectors, by file name."""
    pins, bits, hexes = [(name, name) for name in HANDSHAKE], {}, {}
    for side, bus, words, ports in (
        ("inputs", "offer", top.inputs, stimulus.inputs),
        ("outputs", "got", top.outputs, stimulus.outputs),
    ):
        bits[side] = 0
        for pin in words:
            pins.append((pin.name, f"{bus}[{bits[side] + pin.span.bits - 1}:{bits[side]}]"))
            bits[side] += pin.span.bits
        samples = map(chain.from_iterable, zip(*ports.values(), strict=True))
        hexes[f"{top.name}_{side}.hex"] = vectors([x.span.bits for x in words], samples)
    bench = filled_in(
        template("rlsflow.scheduler.rtl", "bench.v"),
        name=top.name,
        bench=top.bench,
        samples=stimulus.samples,
        period=top.period,
        latency=top.schedule.latency_cycles,
        streams=top.streams,
        reset=top.schedule.reset_cycles,
        input_bits=bits["inputs"],
        output_bits=bits["outputs"],
        instance=instance(top.name, "dut", pins),
        show=template("rlsflow.scheduler.rtl", "show.v").splitlines(),
    )
    return {f"{top.name}.v": top.text(), f"{top.bench}.v": bench, **hexes}
