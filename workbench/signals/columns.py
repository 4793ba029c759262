"""SELECT: which columns of a table make a signal."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence

import numpy as np

from rlsflow.graphs.errors import DataError
from rlsflow.graphs.types import Array

Column = tuple[int, ...]
"""One column, or an I and a Q column."""


def chosen_columns(select: str, width: int, headers: Sequence[Sequence[str]] = ()) -> list[Column]:
    """`select` lists numbers from 0, ranges (2-4), names, and pairs (I+jQ), with commas between."""

    def named(name: str) -> list[int]:
        for key in (str, str.casefold):
            for header in headers:
                if found := [i for i, x in enumerate(header) if key(x) == key(name)]:
                    if len(found) > 1:
                        raise DataError(f"columns {found} are all named {name!r}; select by number")
                    return found
        return []

    def one(item: str) -> int:
        if item.isdecimal() and int(item) < width:
            return int(item)
        if found := named(item):
            return found[0]
        names = f", named {', '.join(headers[0])}" if headers else ""
        raise DataError(f"there is no column {item!r}; they are 0 to {width - 1}{names}")

    def written(name: str) -> list[Column]:
        """A name as it stands, or as `write_signals` spreads a complex value over two columns."""
        found = named(name) or named(f"{name}.re") + named(f"{name}.im")
        return [tuple(found)] if found else []

    def several(item: str) -> list[Column]:
        if item.isdecimal():
            return [(one(item),)]
        columns = written(item)
        if not columns:
            while element := written(f"{item}[{len(columns)}]"):
                columns += element
        if not columns and (ends := re.fullmatch(r"(\d+)-(\d+)", item)):
            columns = [(i,) for i in range(one(ends[1]), one(ends[2]) + 1)]
        return columns or [tuple(one(x.strip()) for x in item.split("+j", 1))]

    items = [select] if named(select) else select.split(",")
    return [column for item in items for column in several(item.strip())]


def assembled(columns: Sequence[Column], read: Callable[[int], Array]) -> Array:
    """Samples by rows; one column comes flat."""
    arrays = [read(x[0]) if len(x) == 1 else read(x[0]) + 1j * read(x[1]) for x in columns]
    return arrays[0] if len(arrays) == 1 else np.stack(arrays, axis=1)
