"""The self-checking test bench, and its vectors."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from importlib.resources import files
from string import Template

from rlsflow.scheduler.rtl.frames import HANDSHAKE, Pin, Top
from rlsflow.scheduler.rtl.syntax import instance


class _Template(Template):
    delimiter = "%%"  # Verilog needs the dollar sign


def _bits(pins: Sequence[Pin]) -> int:
    return sum(pin.span.bits for pin in pins)


def vectors(pins: Sequence[Pin], samples: Iterable[Sequence[int]]) -> str:
    """A line of hex for each sample, with the first word lowest."""
    lines = []
    for words in samples:
        packed = 0
        for pin, word in reversed(list(zip(pins, words, strict=True))):
            packed = packed << pin.span.bits | word % (1 << pin.span.bits)
        lines.append(f"{packed:0{-(-_bits(pins) // 4)}x}\n")
    return "".join(lines)


def bench(top: Top, samples: int) -> str:
    pins = [(name, name) for name in HANDSHAKE]
    for bus, side in (("offer", top.inputs), ("got", top.outputs)):
        low = 0
        for pin in side:
            pins.append((pin.name, f"{bus}[{low + pin.span.bits - 1}:{low}]"))
            low += pin.span.bits
    template = files("rlsflow.scheduler.rtl").joinpath("bench.v").read_text("ascii")
    return _Template(template).substitute(
        name=top.name,
        bench=top.bench,
        samples=samples,
        period=top.period,
        latency=top.schedule.latency_cycles,
        streams=top.streams,
        reset=top.schedule.reset_cycles,
        input_bits=_bits(top.inputs),
        output_bits=_bits(top.outputs),
        instance="\n  ".join(instance(top.name, "dut", pins)),
    )
