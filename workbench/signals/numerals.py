"""Numbers as people and spreadsheets write them."""

from __future__ import annotations

import re
from collections.abc import Iterable

_REAL = r"(?:\d[\d.,]*(?<!,)|[.,]\d+)(?:[eEdD][+-]?\d+)?"
_NUMBER = re.compile(rf"[+-]?{_REAL}(?:[ij]|[+-]{_REAL}[ij])?", re.ASCII)
_SPACE = re.compile(r"(?<=[+-]) +| +(?=[+-])|(?<=\d)[\u00a0\u202f\u2009'’](?=\d{3})")
_DIGITS = re.compile(r"[\d.,]+")
# Digits that could be grouped in thousands by a mark, with the other as the decimal mark.
_GROUPED = {
    mark: re.compile(rf"[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+(?:[{other}]\d*)?")
    for mark, other in (".,", ",.")
}


def tidy(cell: str) -> str | None:
    """The cell without padding, brackets or a typographic minus; None if it is no number."""
    if _NUMBER.fullmatch(cell):
        return cell
    cell = _SPACE.sub("", cell.strip().replace("−", "-")).replace("+-", "-")
    cell = cell[1:-1] if cell[:1] == "(" and cell[-2:] in ("j)", "i)") else cell
    return cell if _NUMBER.fullmatch(cell) else None


def decimal_marks(numbers: Iterable[str]) -> set[str]:
    """The marks that these numbers show to be decimal, as they cannot be grouping thousands."""
    marks = set()
    for number in numbers:
        for digits in _DIGITS.findall(number):
            for mark in ".,":
                if digits.count(mark) == 1 and not _GROUPED[mark].fullmatch(digits):
                    marks.add(mark)
    return marks


def value_of(number: str, decimal: str) -> complex:
    """Raises ValueError if the marks in a tidy number make no sense."""
    grouping = "." if decimal == "," else ","
    if grouping in number:
        if not all(
            _GROUPED[grouping].fullmatch(x) for x in _DIGITS.findall(number) if grouping in x
        ):
            raise ValueError(number)
        number = number.replace(grouping, "")
    number = number.replace(",", ".").replace("D", "e").replace("d", "e")
    return complex(number[:-1] + "j") if number[-1] in "ij" else float(number)
