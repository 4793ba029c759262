"""Tables as plain text."""

from __future__ import annotations

import re
from collections.abc import Sequence


def text_table(head: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    """Columns of numbers are set to the right, and others to the left."""
    cells = [[f"{x:,}" if type(x) is int else str(x) for x in row] for row in (head, *rows)]
    columns = []
    for column in zip(*cells, strict=True):
        width = max(map(len, column))
        is_number = any(re.fullmatch(r"[-+]?\d[-\d.,%() ]*", x) for x in column[1:])
        columns.append([x.rjust(width) if is_number else x.ljust(width) for x in column])
    return "\n".join("  ".join(row).rstrip() for row in zip(*columns, strict=True))
