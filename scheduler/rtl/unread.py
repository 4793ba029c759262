"""Lists the bits of a module that nothing reads, so that a linter can be told of just those.

Words are declared whole, since that reads best, though often only some of their bits are wanted.
This reads the module's own text, which keeps to the few forms of `syntax.py`.
"""

from __future__ import annotations

import re
import textwrap
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import groupby

UNUSED = "unused"  # Verilator expects nothing to read a wire of this name

_COMMENT = re.compile(r"//.*")
_DECLARATION = re.compile(
    r"^\s*(?:input )?(?:wire|reg) (?:signed )?(?:\[(\d+):(\d+)\] )?(\w+)\b(?! \[)", re.MULTILINE
)
# A declaration, the target of an assignment, or what an instance's output is connected to.
_NOT_A_READ = re.compile(
    r"\b(?:wire|reg) (?:signed )?(?:\[\d+:\d+\] )?\w+"
    r"|\b\w+(?:\[\d+(?::\d+)?\])? <?= "
    r"|\.(?:o\d+|overflow\d+)\(\w+\)"
)
_READ = re.compile(r"(?<![\w.'$])([A-Za-z]\w*)(?:\[(\d+)(?::(\d+))?\])?")


def waiver(lines: Iterable[str]) -> list[str]:
    """Lines that read every unread bit of a module with these ports and statements."""
    text = _COMMENT.sub("", "\n".join(lines))
    read: dict[str, int] = defaultdict(int)  # a mask
    for name, high, low in set(_READ.findall(_NOT_A_READ.sub(" ", text))):
        read[name] |= (2 << int(high)) - (1 << int(low or high)) if high else -1
    slices: list[str] = []
    for high, low, name in _DECLARATION.findall(text):
        bits = range(int(high or 0), int(low or 0) - 1, -1)
        slices += _unread(name, bits, read[name])
    if not slices:
        return []
    statement = f"wire {UNUSED} = &{{1'b0, {', '.join(slices)}}};"
    return [
        "",
        "// For lint. No result depends on these bits: they are rounded off, or known, or spare.",
        "`ifdef VERILATOR",
        *textwrap.wrap(statement, 96, subsequent_indent="  ", break_long_words=False),
        "`endif",
    ]


def _unread(name: str, bits: range, mask: int) -> Iterator[str]:
    """The slices of a word that are not in `mask`."""
    for is_read, (first, *others) in groupby(bits, lambda bit: mask >> bit & 1):
        if not is_read:
            part = f"[{first}:{others[-1]}]" if others else f"[{first}]"
            yield name + part * (len(others) + 1 < len(bits))
