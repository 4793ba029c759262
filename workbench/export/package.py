"""The files that come with a core: the FuseSoC file that names them, and the C header."""

from __future__ import annotations

from collections.abc import Iterable

from rlsflow.export.synthesis import YOSYS_FLOWS
from rlsflow.graphs.identifiers import Identifiers
from rlsflow.hwmodels.rtl.verilog import quoted
from rlsflow.scheduler.binding.layout import FLOW, ID, SAMPLES, STATUS, CoreLayout, Field
from rlsflow.scheduler.binding.system import handshake_name

_FACTS = ("OFFSET", "WORDS", "STRIDE", "BITS", "FRACTION", "SPACING")
_INTRODUCTION = """\
/* The AXI core {name}, written by rlsflow. Its data sheet is {name}.md.
 *
 * Registers have 32 bits, and addresses count bytes from the core's base. A port or a state has
 * WORDS words, STRIDE bytes apart from OFFSET: element by element, real part first. A word has BITS
 * bits, is extended by its sign, lies lowest byte first, and stands for word * 2^-FRACTION. A Bool
 * is 0 or 1. Where streams take turns, their states lie SPACING bytes apart.
 */
"""
_CORE = """\
CAPI=2:
name: "::{name}:0"
description: An AXI core, written by rlsflow. Its data sheet is {name}.md.

filesets:
  rtl:
    files: [{name}.v]
    file_type: verilogSource-2005
  bench:
    files:
      - {bench}.v: {{file_type: verilogSource-2005}}
{vectors}

targets:
  default:
    filesets: [rtl]
    toplevel: "{name}"
  lint:
    description: Lint with Verilator
    filesets: [rtl]
    toplevel: "{name}"
    flow: lint
    flow_options: {{tool: verilator, verilator_options: [-Wall]}}
  sim:
    description: Check against the bit-true engine with Icarus
    filesets: [rtl, bench]
    toplevel: {bench}
    flow: sim
    flow_options: {{tool: icarus}}
  synth:
    description: Synthesise with Yosys
    filesets: [rtl]
    toplevel: "{name}"
    flow: generic
    flow_options:
      tool: yosys
      output_format: json
      arch: {arch}
      yosys_synth_options: [{options}]
"""


def fusesoc_core(name: str, bench: str, vectors: Iterable[str], family: str) -> str:
    files = "\n".join(f"      - {x}: {{file_type: user, copyto: {x}}}" for x in vectors)
    arch, *options = YOSYS_FLOWS[family]
    return _CORE.format(
        name=name, bench=bench, vectors=files, arch=arch, options=", ".join(options)
    )


def header(name: str, layout: CoreLayout) -> str:
    prefix = name.upper()
    stems = Identifiers(["ID", "FLOW", "STATUS", "SAMPLES"])

    def define(macro: str, value: object, note: str = "") -> str:
        return f"#define {f'{prefix}_{macro}':<40} {value}" + (f"  /* {note} */" if note else "")

    def described(field: Field, sort: str, what: str) -> list[str]:
        stem = stems.claim(f"{sort}_{_upper(field.name)}")
        path = quoted(field.name).replace("*", "\\u002a").replace("??", "?\\u003f")
        fraction = f"({field.fraction})" if field.fraction < 0 else field.fraction
        values = [f"0x{field.offset:02x}u", field.words, field.stride, field.span.bits, fraction]
        values += [f"0x{field.block:x}u"] if field in layout.windows and layout.streams > 1 else []
        facts = (define(f"{stem}_{x}", y) for x, y in zip(_FACTS, values, strict=False))
        return ["", f"/* {path}, {field.value.type}: {what} */", *facts]

    lines = [
        f"#ifndef RLSFLOW_{prefix}_H",
        f"#define RLSFLOW_{prefix}_H",
        "",
        define("ID_OFFSET", f"0x{ID:02x}u", "read only"),
        define("ID_VALUE", f"0x{layout.id:08x}u", "a checksum of this layout"),
        define("FLOW_OFFSET", f"0x{FLOW:02x}u"),
        define("FLOW_PAUSE", "0x1u", "take no more samples"),
        define("STATUS_OFFSET", f"0x{STATUS:02x}u"),
        define("STATUS_OVERFLOW", "0x1u", "sticky; write 1 to clear"),
        define("STATUS_MISFIT", "0x2u", "an input word did not fit; likewise"),
        define("STATUS_IDLE", "0x4u", "no sample is waiting or under way"),
        define("SAMPLES_OFFSET", f"0x{SAMPLES:02x}u", "samples taken; read only"),
        "",
        define("STREAMS", layout.streams, "signals whose samples take turns"),
    ]
    for side, buses in (("INPUT", layout.slaves), ("OUTPUT", layout.masters)):
        for number, bus in enumerate(buses):
            stem = handshake_name(side, number)
            lines.append(define(f"{stem}_BYTES", bus.bytes, f"in {bus.name}_tdata"))
    for fields, sort, what in (
        (layout.controls, "", "a register, for the samples that come after it is written"),
        (layout.windows, "", "read only"),
        *((x.fields, "IN", f"in {x.name}_tdata") for x in layout.slaves),
        *((x.fields, "OUT", f"in {x.name}_tdata") for x in layout.masters),
    ):
        lines += [x for field in fields for x in described(field, sort, what)]
    return _INTRODUCTION.format(name=name) + "\n".join([*lines, "", "#endif", ""])


def _upper(name: str) -> str:
    return Identifiers(()).claim(name).upper()
