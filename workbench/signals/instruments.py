"""Exports that are more than a table: logic analysers, LabVIEW, and some scopes."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from functools import partial

from rlsflow.graphs.errors import DataError
from rlsflow.graphs.types import Array
from rlsflow.signals.decoding import lines_of
from rlsflow.signals.dialects import Row
from rlsflow.signals.doubts import doubt
from rlsflow.signals.memories import WordColumns, check_width
from rlsflow.signals.numerals import is_gap, tidy
from rlsflow.signals.tables import TextTable, numeric_columns
from rlsflow.signals.variables import Variables

_RADIXES = {"BINARY": 2, "BIN": 2, "OCTAL": 8, "OCT": 8, "HEX": 16, "HEXADECIMAL": 16} | (
    dict.fromkeys(("UNSIGNED", "SIGNED", "SIGNED MAGNITUDE", "DECIMAL", "REAL"), 10)
)
_KINDS = {2: "BINARY", 8: "OCTAL", 10: "DECIMAL", 16: "HEX", None: "an unknown radix"}
_MAX_BUSES = 10_000
_RADIX_ROW = re.compile(r"radix\s*-\s*", re.I)


class AnalyserCapture(WordColumns):
    """The CSV of an ILA: a row of probes' names, a row with the radix of each, and the samples."""

    def __init__(self, names: list[str], radixes: list[str], rows: list[Row]) -> None:
        self.kinds = [_RADIX_ROW.sub("", x).upper() for x in radixes]
        while not self.kinds[-1]:
            self.kinds.pop()
        super().__init__(rows, [_RADIXES.get(x, 0) for x in self.kinds])
        self.headers = [names]
        for line, cells in rows:
            if len(cells) < self.width or any(cells[self.width :]):
                raise DataError(f"line {line} has {len(cells)} fields, and the others {self.width}")

    def usual(self) -> Sequence[int]:
        return [i for i, kind in enumerate(self.kinds) if kind != "ASCII"]

    def numbers(self, index: int, radix: int) -> Array:
        if not radix:
            raise DataError(f"{self.label(index)} is in {self.kinds[index]}; export it in HEX")
        return super().numbers(index, radix)

    def words(self, index: int, bits: int) -> Array:
        bus = re.search(r"\[(\d+)(?::|\.\.)(\d+)]\)$", self.label(index))
        if bus and not self.kinds[index].startswith("SIGNED"):
            check_width(self.label(index), abs(int(bus[1]) - int(bus[2])) + 1, bits)
        return super().words(index, bits)


def signal_tap_capture(rows: list[Row], radix: int | None) -> AnalyserCapture | None:
    """Intel's logic analyser lists each bus, its bits and its radix above the table."""
    tops = (i for i, x in enumerate(rows[:_MAX_BUSES]) if x.cells[0].startswith("time unit:"))
    if (top := next(tops, None)) is None or not any(x.cells[0] == "Data:" for x in rows[:top]):
        return None
    buses = {
        cells[0].removesuffix("=").strip(): [x for x in cells if x][-1].upper()
        for _, cells in rows[:top]
        if cells[0].endswith("=")
    }
    names, samples = [x for x in rows[top].cells if x], rows[top + 1 :]
    # It writes X for every signal before and after the samples.
    known = [i for i, x in enumerate(samples) if "".join(x.cells[1:]).strip("Xx")]
    if not known:
        raise DataError("it holds no numbers")
    skipped = samples[: known[0]] + samples[known[-1] + 1 :]
    samples = samples[known[0] : known[-1] + 1]
    kinds = ["DECIMAL"]
    for i, name in enumerate(names[1:], 1):
        is_bit = all(len("".join(x.cells[i : i + 1])) < 2 for x in samples) and ".." not in name
        kind = buses.get(name, "BINARY" if is_bit else _KINDS[radix])
        kinds.append(kind.split()[0] if kind.split()[0] in _RADIXES else kind)
    if skipped:
        doubt(f"rows of X are skipped: {len(skipped)}, the first at line {skipped[0].line}")
    return AnalyserCapture(names, kinds, samples)


def analyser_capture(rows: list[Row]) -> AnalyserCapture | None:
    """The capture, if the rows are one."""
    for i, (_, cells) in enumerate(rows[1:20], 1):
        if _is_radix_row(cells):
            samples = rows[i + 1 :]
            while samples and not any(samples[0].cells):
                del samples[0]
            names = next((x.cells for x in reversed(rows[:i]) if any(x.cells)), [])
            return AnalyserCapture(names, cells, samples)
    return None


def _is_radix_row(cells: list[str]) -> bool:
    """It is marked "Radix - ", unless a spreadsheet has taken its first column away."""
    marked = (_RADIX_ROW.sub("", x).upper() for x in cells if _RADIX_ROW.match(x))
    kinds = {*cells} - {""}
    return any(x in _RADIXES for x in marked) or set() < kinds <= _RADIXES.keys() - {"REAL"}


def refuse_unknown_radix(rows: list[Row]) -> None:
    """An ILA's legacy export has no radix row. It can be read only if it is plainly decimal."""
    if not rows or rows[0].cells[0] != "Sample in Buffer":
        return
    for line, cells in rows[1:]:
        if padded := next((x for x in cells if re.fullmatch(r"0\w+|\d+[deDE]\d+", x)), None):
            raise DataError(
                f"line {line}: {padded!r} is not decimal, and no row gives its radix; add one "
                "under the names, such as Radix - UNSIGNED,UNSIGNED,UNSIGNED,HEX"
            )


def without_side_notes(rows: list[Row]) -> list[Row]:
    """Tektronix, LeCroy and Siglent scopes may put their settings in the first three columns."""
    first, last = (rows[0].cells, rows[-1].cells) if rows else ([], [])
    if first[:1] == ["Record Length"] and len(first) >= 5 and first[3] and not tidy(last[0]):
        return [Row(line, ["", "", "", *cells[3:]]) for line, cells in rows]
    return rows


def is_labview(text: str) -> bool:
    return text.lstrip().startswith("LabVIEW Measurement")


def labview_text(text: str) -> Variables:
    """Segments of the same channels are joined, as LabVIEW writes one for each pass of a loop."""
    separator = re.search(r"[\r\n]Separator(.)", text)
    decimal = re.search(r"[\r\n]Decimal_Separator.([.,])", text)
    segments: dict[tuple[str, ...], list[Row]] = {}
    for names, row in _labview_rows(text, separator[1] if separator else "\t"):
        segments.setdefault(names, []).append(row)
    mark = decimal[1] if decimal else None
    return {
        f"group{i}" if len(segments) > 1 else "": partial(_labview_table, names, rows, mark)
        for i, (names, rows) in enumerate(segments.items(), 1)
    }


def _labview_table(names: Sequence[str], rows: list[Row], decimal: str | None) -> TextTable:
    """LabVIEW never groups thousands, so where a file names no decimal mark, any comma is one."""
    decimal = decimal or ("," if any("," in x for row in rows for x in row.cells) else ".")
    return TextTable(rows, [names], numeric_columns(rows), decimal=decimal)


def _labview_rows(text: str, separator: str) -> Iterator[tuple[tuple[str, ...], Row]]:
    """Each row of samples, less its comment, with the names of its columns."""
    names: tuple[str, ...] = ()
    empty: list[Row] = []  # gaps if samples follow, and only spacing if a header does
    is_special = is_header = False
    for line, content in lines_of(text):
        cells = [x.strip() for x in content.split(separator)]
        tag = cells[0]
        if is_special or tag == "***Start_Special***":
            is_special = tag != "***End_Special***"
        elif not any(cells):
            empty += [Row(line, cells)] if len(cells) > 1 else []
        elif tag == "X_Value":
            names = tuple(cells[: cells.index("Comment")] if "Comment" in cells else cells)
            is_header, empty = False, []
        elif tag == "***End_of_Header***":
            is_header, empty = False, []
        elif tag[:1].isalpha() and not is_gap(tag):
            is_header = True
        elif names and not is_header:
            yield from ((names, x) for x in (*empty, Row(line, cells[: len(names)])))
            empty = []
        elif names and any(map(tidy, cells)):
            raise DataError(f"line {line}: samples follow a header that has no end")
