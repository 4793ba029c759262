"""Small pieces of Verilog. Every expression has an exact width, so nothing extends by accident."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Sequence
from importlib.resources import files

from rlsflow.hwmodels.numbers.routine import Span
from rlsflow.scheduler.rtl.unread import waiver


def literal(value: int, bits: int) -> str:
    return f"{bits}'h{value % (1 << bits):x}"


def declared(name: str, bits: int) -> str:
    return f"[{bits - 1}:0] {name}"


def joined(parts: Sequence[str]) -> str:
    return parts[0] if len(parts) == 1 else "{" + ", ".join(parts) + "}"


def repeated(bit: str, count: int) -> str:
    return bit if count == 1 else f"{{{count}{{{bit}}}}}"


def resized(name: str, span: Span, bits: int, shift: int = 0) -> str:
    """The wire `name`, which holds `span`, times 2^`shift` and at another width."""
    if shift > 0:
        above = [resized(name, span, bits - shift)] if bits > shift else []
        return joined([*above, literal(0, min(shift, bits))])
    low, high = -shift, min(span.bits, bits - shift) - 1
    parts = [name + f"[{high}:{low}]" * (high - low + 1 < span.bits)] * (high >= low)
    if extra := bits - max(high - low + 1, 0):
        sign = repeated(f"{name}[{span.bits - 1}]", extra)
        parts.insert(0, sign if span.lo < 0 else literal(0, extra))
    return joined(parts)


def at_most(name: str, low: int, bits: int, most: int) -> str:
    """Whether so many bits of a wire, from bit `low` up, spell no more than `most`."""
    return f"{name}[{low + bits - 1}:{low}] < {literal(most + 1, bits)}"


def quoted(text: str) -> str:
    """A user's text for a comment: ASCII on one line, ending in no backslash, opening no macro."""
    return json.dumps(text).replace("`", "\\u0060")


def template(package: str, name: str) -> str:
    return files(package).joinpath(name).read_text("ascii")


def filled_in(text: str, **parts: int | str | list[str]) -> str:
    """A template with each %%name, or %%{name}, replaced. A list is lines, which may be none."""

    def replaced(found: re.Match[str]) -> str:
        indent, name, end = found.groups("")
        if isinstance(part := parts[name.strip("{}")], list):
            return "".join(f"{indent}{line}\n" for line in part)
        return f"{indent}{part}{end}"

    return re.sub(r"(^ +)?%%(\w+|\{\w+\})(\n)?", replaced, text, flags=re.MULTILINE)


def indented(lines: Iterable[str]) -> list[str]:
    return [f"  {line}" if line else "" for line in lines]


def block(head: str, statements: Sequence[str]) -> list[str]:
    return [f"{head} begin", *indented(statements), "end"] if statements else []


def module(name: str, ports: Sequence[tuple[str, str]], body: Sequence[str]) -> list[str]:
    """`ports` are (declaration, comment)."""
    lines = [
        f"{port}{',' * (i < len(ports))}" + f"  // {note}" * bool(note)
        for i, (port, note) in enumerate(ports, 1)
    ]
    body = [*body, *waiver([*lines, *body])]
    return [f"module {name} (", *indented(lines), ");", *indented(body), "endmodule", ""]


def source_file(comments: Iterable[str], modules: Iterable[str]) -> str:
    """A file of modules, of which the first is the top."""
    lines = [
        *(f"// {x}" for x in comments),
        "",
        "// All modules are in this file, so that a project needs only the one.",
        "/* verilator lint_off DECLFILENAME */",
        "`default_nettype none",
        "",
        *modules,
        "`default_nettype wire",
        "/* verilator lint_on DECLFILENAME */",
    ]
    return "\n".join([*lines, ""])


def instance(module: str, name: str, connections: Iterable[tuple[str, str]]) -> list[str]:
    pins = [f".{port}({wire})" for port, wire in connections]
    if len(line := f"{module} {name} ({', '.join(pins)});") <= 98:
        return [line]
    return [f"{module} {name} (", *indented(",\n".join(pins).split("\n")), ");"]
