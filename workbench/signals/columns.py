"""SELECT's second part: which columns make a signal."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Sequence
from functools import partial
from itertools import count

import numpy as np

from rlsflow.graphs.errors import DataError
from rlsflow.graphs.types import Array
from rlsflow.signals.channels import SAMPLE_SHAPE, Channels, found_matrices
from rlsflow.signals.doubts import doubt

Column = tuple[int, ...]
"""One column, or an I and a Q column."""

_COMMA = re.compile(r',(?=(?:[^"]*"[^"]*")*[^"]*$)')  # outside quotes
_ELEMENT = re.compile(r"\[(\d{1,9})\]\[(\d{1,9})\](\.re)?$")
_BUS_OR_UNIT = re.compile(r"\[\d+(:|\.\.)\d+]$| [\[(].*[\])]$")


def chosen_columns(select: str, channels: Channels) -> list[Column]:
    """`select` lists numbers from 0, ranges (2-4), names, and pairs (I+jQ), with commas between."""
    if not select:
        return _in_rows([(i,) for i in channels.usual()], channels)
    items = [select] if "," in select and _named(select, channels) else _COMMA.split(select)
    columns = [column for item in items for column in _several(item.strip(), channels)]
    if channels.names_doubt and not re.fullmatch(r"([-\d, ]|\+j)+", select):
        doubt(channels.names_doubt)
    return _in_rows(columns, channels) if len(items) == 1 else columns  # a list sets the order


def _in_rows(columns: list[Column], channels: Channels) -> list[Column]:
    """For a port that is a matrix, hold columns named like P[1][2] to its shape and its order."""
    header = channels.headers[0] if channels.headers and len(SAMPLE_SHAPE.get()) == 2 else ()
    named = (_ELEMENT.search(header[x[0]]) if x[0] < len(header) else None for x in columns)
    places = [(int(x[1]), int(x[2])) for x in named if x]
    if not places or len(set(places)) != len(columns):
        return columns
    shape = max(x for x, _ in places) + 1, max(x for _, x in places) + 1
    if math.prod(shape) == len(columns):
        found_matrices(shape)
        return [x for _, x in sorted(zip(places, columns, strict=True))]
    return columns


def assembled(columns: Sequence[Column], read: Callable[[int], Array]) -> Array:
    """Samples by rows; one column comes flat."""
    arrays = [read(x[0]) if len(x) == 1 else read(x[0]) + 1j * read(x[1]) for x in columns]
    return arrays[0] if len(arrays) == 1 else np.column_stack(arrays)


def _several(item: str, channels: Channels) -> list[Column]:
    if item.isdecimal():
        return [(_one(item, channels),)]
    columns = _elements(item, channels, axes=2)
    if not columns and (ends := re.fullmatch(r"(\d+)-(\d+)", item)):
        columns = [(i,) for i in range(_one(ends[1], channels), _one(ends[2], channels) + 1)]
    return columns or [tuple(_one(x.strip(), channels) for x in item.split("+j", 1))]


def _elements(name: str, channels: Channels, axes: int) -> list[Column]:
    """The column of this name; or those of a vector w[i], or of a matrix P[i][j], row by row."""
    columns = _written(name, channels)
    for index in count() if axes and not columns else ():
        if not (more := _elements(f"{name}[{index}]", channels, axes - 1)):
            break
        columns += more
    return columns


def _written(name: str, channels: Channels) -> list[Column]:
    """A name as it stands, or as `write_signals` spreads a complex value over two columns."""
    found = _named(name, channels) or (
        _named(f"{name}.re", channels) + _named(f"{name}.im", channels)
    )
    return [tuple(found)] if found else []


def _one(item: str, channels: Channels) -> int:
    if item.isdecimal() and int(item) < channels.width:
        _doubt_number(item, channels)
        return int(item)
    if found := _named(item, channels):
        return found[0]
    header = channels.headers[0] if channels.headers else ()
    names = f", named {', '.join(header)}" if header else channels.about_names
    raise DataError(f"there is no column {item!r}; they are 0 to {channels.width - 1}{names}")


def _named(name: str, channels: Channels) -> list[int]:
    """The column of this name, if any. Quotes, case, [11:0] and units matter only in a tie."""
    keys: list[Callable[[str], str]] = [str, _plain, partial(_BUS_OR_UNIT.sub, "")]
    for key in keys:
        wanted = _plain(name) if key is _plain else name
        for header in channels.headers:
            if found := [i for i, x in enumerate(header) if key(x) == wanted]:
                if len(found) > 1:
                    raise DataError(f"columns {found} are all named {name!r}; select by number")
                return found
    return []


def _plain(name: str) -> str:
    return name.strip("\"'").casefold()


def _doubt_number(number: str, channels: Channels) -> None:
    """Scopes name their channels 1, 2, 3, which need not be their places."""
    for header in channels.headers[:2]:
        if header.count(number) == 1 and header.index(number) != int(number):
            doubt(
                f"{channels.label(int(number))} is taken, counting from 0, but column "
                f"{header.index(number)} is also named {number}. To select by name, write "
                f'"{number}" with its quotes; in a shell, \'"{number}"\''
            )
            return
