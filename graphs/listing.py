"""The printed form of a netlist, and the manner of printing that the later levels share."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import fields
from itertools import count, islice
from textwrap import indent
from typing import Any

from rlsflow.graphs.netlist import Netlist
from rlsflow.graphs.primitives import Scan

_SHOWN_ITEMS = 8


def spelt(what: Any, operands: Iterable[str] = ()) -> str:
    """A primitive or an operator, as `name(attributes) operands`. Defaults are left out."""
    given = ((x, getattr(what, x.name)) for x in fields(what))
    shown = [
        x.name if value is True and x.default is False else f"{x.name}={_attribute(what, value)}"
        for x, value in given
        if value != x.default
    ]
    head = what.name + f"({', '.join(shown)})" * bool(shown)
    return f"{head} {', '.join(operands)}".rstrip()


def _attribute(owner: Any, value: Any) -> str:
    is_body = isinstance(owner, Scan) and value is owner.operations
    text = "\n".join(_scan_lines(owner)) if is_body else shortened(value)
    return f"{{\n{indent(text, '    ')}\n}}" if is_body or "\n" in text else text


def shortened(value: Any) -> str:
    """Text is quoted, and a long tuple is cut off."""
    if type(value) is not tuple:
        return repr(value) if isinstance(value, str) else str(value)
    rest = [f"... {len(value) - _SHOWN_ITEMS} more"] * (len(value) > _SHOWN_ITEMS)
    return f"[{', '.join([*map(shortened, value[:_SHOWN_ITEMS]), *rest])}]"


def _scan_lines(scan: Scan) -> Iterator[str]:
    numbers = count(len(scan.inputs))
    for primitive, operands, types in scan.operations:
        results = ", ".join(f"s{x}" for x in islice(numbers, len(types)))
        yield f"{results} = {spelt(primitive, (f's{x}' for x in operands))}"


def named(values: Iterable[int]) -> list[str]:
    return [f"v{x}" for x in values]


def noted(title: str, rows: Iterable[tuple[str, str]]) -> str:
    """`title`, and under it a line for each (statement, note), with the notes in a column."""
    listed = [(indent(text, "  "), note) for text, note in rows]
    width = max((len(text) for text, note in listed if note and len(text) < 64), default=0)
    return "\n".join([title, *(f"{a:<{width}}  # {note}" if note else a for a, note in listed)])


def netlist_listing(netlist: Netlist) -> str:
    """A line for each state, operation and output, with the path of what it makes."""

    def made(values: Iterable[int]) -> str:
        return ", ".join(f"v{x}: {netlist.types[x]}" for x in values)

    rows = [
        (f"{made([x.value])} = state(initial={shortened(x.initial)})", x.path)
        for x in netlist.states
    ]
    for primitive, operands, results, *_ in netlist.operations:
        paths = ", ".join(dict.fromkeys(netlist.labels[x] for x in results))
        rows.append((f"{made(results)} = {spelt(primitive, named(operands))}", paths))
    rows += [(f"next v{x.value} = v{x.source}", x.path) for x in netlist.states]
    rows += [(f"output v{x}", name) for name, x in netlist.outputs.items()]
    return noted(f"netlist {netlist.name}", rows)
