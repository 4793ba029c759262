"""The printed form of a netlist, and the manner of printing that the later levels share."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import fields
from itertools import count, islice
from textwrap import indent
from typing import Any

from rlsflow.graphs.definitions import Definition
from rlsflow.graphs.netlist import Netlist
from rlsflow.graphs.plumbing import Gather, MatrixGather
from rlsflow.graphs.primitives import Scan
from rlsflow.graphs.rates import rate_in_words


def spelt(what: Definition, operands: Sequence[int] = (), letter: str = "v") -> str:
    """A primitive or an operator, as `name(attributes) operands`. Defaults are left out."""
    names = [f"{letter}{x}" for x in operands]
    given = ((x.name, getattr(what, x.name), x.default) for x in fields(what))
    shown = [f"{name}={written(value)}" for name, value, default in given if value != default]
    if isinstance(what, Gather | MatrixGather):
        shown, names = [], [f"{names[x]}[{start}:{start + n}]" for x, start, n in what.slices]
    if isinstance(what, Scan):
        shown = [f"carries={what.carries}, step={_braced(_step_of(what))}"]
    attributes = f"({', '.join(shown)})" if shown else ""
    return f"{what.name}{attributes} {', '.join(names)}".rstrip()


def written(value: Any) -> str:
    """An attribute or a constant: text in quotes, a tuple in brackets, and a body in braces."""
    if type(value) is tuple:
        return f"[{', '.join(map(written, value))}]"
    return repr(value) if isinstance(value, str) else _braced(str(value))


def _braced(text: str) -> str:
    return f"{{\n{indent(text, '    ')}\n}}" if "\n" in text else text


def _step_of(scan: Scan) -> str:
    numbers = count(len(scan.inputs))
    lines = [", ".join(f"s{x}: {type}" for x, type in enumerate(scan.inputs)) + " = operands"]
    for primitive, operands, types in scan.operations:
        results = ", ".join(f"s{x}" for x in islice(numbers, len(types)))
        lines.append(f"{results} = {spelt(primitive, operands, 's')}")
    return "\n".join([*lines, "return " + ", ".join(f"s{x}" for x in scan.outputs)])


def noted(title: str, rows: Iterable[tuple[str, str]]) -> str:
    """`title`, and under it a line for each (statement, note), with the notes in a column."""
    listed = [(indent(text, "  "), note) for text, note in rows]
    width = max((len(text) for text, _ in listed if len(text) < 64), default=0)
    return "\n".join([title, *(f"{a:<{width}}  # {note}" if note else a for a, note in listed)])


def netlist_listing(netlist: Netlist) -> str:
    """A line for each state, operation and output, with the path of what it makes."""

    def made(values: Iterable[int]) -> str:
        return ", ".join(f"v{x}: {netlist.types[x]}" for x in values)

    def where(value: int) -> str:
        stride = netlist.strides.get(value)
        rate = f", at rate {rate_in_words(stride, netlist.port_stride)}" if stride else ""
        if value in netlist.testbench:
            return f"{rate}, in a test bench"
        return f"{rate}, as {netlist.precisions[value]}" if value in netlist.precisions else rate

    rows = [
        (f"{made([x.value])} = state(initial={written(x.initial)})", x.path + where(x.value))
        for x in netlist.states
    ]
    for primitive, operands, results, *_ in netlist.operations:
        paths = ", ".join(dict.fromkeys(netlist.labels[x] for x in results))
        rows.append((f"{made(results)} = {spelt(primitive, operands)}", paths + where(results[0])))
    for x in netlist.states:
        controls = ", enable v{}, reset v{}".format(*x.controls) if x.controls else ""
        rows.append((f"next v{x.value} = v{x.source}{controls}", x.path))
    rows += [(f"output v{x}", name) for name, x in netlist.outputs.items()]
    rows += [(f"role {role}", name) for name, role in netlist.roles.items()]
    return noted(f"netlist {netlist.name}", rows)
