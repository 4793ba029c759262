"""Tables of text: CSV, TSV and whitespace, in whatever dialect they were saved."""

from __future__ import annotations

import codecs
import csv
import re
from collections import Counter
from typing import NamedTuple

import numpy as np

from rlsflow.graphs.errors import DataError
from rlsflow.graphs.types import Array
from rlsflow.signals.columns import assembled, chosen_columns
from rlsflow.signals.numerals import decimal_marks, tidy, value_of

_SAMPLE = 200  # rows from which the dialect is judged
_COMMENT = re.compile(r"\s*(%|//|#(?!N/A|[A-Z/0]+[!?]|###+[,;\t]))")  # not a spreadsheet's #DIV/0!
_GAP = re.compile(r"\W*(|nan?|n/a|inf|null|none|#.*)", re.IGNORECASE)
_SPACED_COMPLEX = re.compile(r"(?<=\d) +([+-]) +(?=[\d.eE+-]+[ij]\b)")


class Row(NamedTuple):
    line: int
    cells: list[str]


def read_text(content: bytes, select: str | None) -> Array:
    table = _Table(_decoded(content))
    if select:
        return assembled(chosen_columns(select, table.width, table.headers), table.column)
    values = assembled([(i,) for i in table.filled_columns()], table.column)
    return values[0] if len(values) == 1 and values.ndim == 2 and not table.headers else values


def _decoded(content: bytes) -> str:
    head = content[:200]
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif head.count(0) > len(head) / 3:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    else:
        encoding = "utf-8"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:  # digits are the same in all code pages; only names can differ
        text = content.decode("cp1252", errors="replace")
    if re.search(r"[\0-\x08]", text := text.rstrip("\0\x1a")):
        raise DataError("it is not text, and its ending names no format that is known")
    return text.replace("\ufeff", "")


def _split(lines: list[tuple[int, str]], separator: str) -> list[Row]:
    texts = [text for _, text in lines]
    if separator == " ":
        texts = [_SPACED_COMPLEX.sub(r"\1", x.replace("\t", " ").strip()) for x in texts]
    reader, rows, start = csv.reader(texts, delimiter=separator, skipinitialspace=True), [], 0
    try:
        for cells in reader:
            if any(cells := [x.strip() for x in cells]):
                rows.append(Row(lines[start][0], cells))
            if any(
                tidy(x)
                for text in texts[start + 1 : reader.line_num]
                for x in text.split(separator)[:1]
            ):
                raise csv.Error("a quote opens there and swallows the rows after it")
            start = reader.line_num
    except csv.Error as error:
        raise DataError(f"line {lines[start][0]}: {error}") from None
    return rows


def _separator(lines: list[tuple[int, str]]) -> str:
    """The one that leaves most numbers whole."""
    sample = [text for _, text in lines[-_SAMPLE:]]

    def score(separator: str) -> float:
        split = (x.split(separator if separator != " " else None) for x in sample)
        cells = [x.strip().strip('"') for row in split for x in row if x.strip()]
        return sum(tidy(x) is not None for x in cells) / max(len(cells), 1)

    present = [x for x in "\t;|," if 2 * sum(x in text for text in sample) >= len(sample)]
    for separator in present:
        if separator != "," and score(separator) > 0:
            return separator
    if "," not in present or score(",") < score(" "):
        return " "
    data = [x.strip() for x in sample if re.match(r"\s*[+-]?\d", x)]
    if data and all(re.fullmatch(r"[+-]?\d+(,\d+([eE][+-]?\d+)?)?", x) for x in data):
        header = next((x for x in reversed(sample) if x.strip() not in data), None)
        header = header or next((x for _, x in lines[:1] if not re.match(r"\s*[+-]?\d", x)), None)
        if header is not None:
            return "," if "," in header else ";"
        if any(re.search(r",0\d|^-0,", x) or "," not in x for x in data):
            return ";"
        raise DataError(
            f"{data[0]!r} could be two columns or a decimal comma; "
            "add a header, or the first line sep=, or sep=;"
        )
    return ","


class _Table:
    def __init__(self, text: str) -> None:
        lines = [(n, x) for n, x in enumerate(re.split(r"\r\n|\r|\n", text), 1) if x.strip()]
        declared = re.fullmatch(r'"?sep=(.)"?', lines[0][1].strip(" ")) if lines else None
        lines = lines[bool(declared) :]
        plain = [x for x in lines if not _COMMENT.match(x[1])]
        self.separator = declared[1] if declared else _separator(plain)
        rows = _split(plain, self.separator)
        sample = rows[-_SAMPLE:]
        sample = [x for x in sample if any(map(tidy, x.cells))]
        if not sample:
            raise DataError("it holds no numbers")
        counts = Counter(i for row in sample for i, x in enumerate(row.cells) if tidy(x))
        self.numeric = sorted(i for i, n in counts.items() if 2 * n > len(sample)) or sorted(counts)
        self.width = Counter(len(x.cells) for x in reversed(sample)).most_common(1)[0][0]
        start = self._first_data_row(rows)
        self.rows = rows[start:]
        comments = [
            (n, x.lstrip("#%/ \t"))
            for n, x in lines[:_SAMPLE]
            if n < self.rows[0].line and _COMMENT.match(x)
        ]
        above = [x.cells for x in (*rows[:start], *_split(comments[-1:], self.separator))]
        self.headers = [x for x in above if len(x) > self.numeric[-1]]
        self._check_shape()

    def _numbers_in(self, row: Row) -> int:
        return sum(i < len(row.cells) and tidy(row.cells[i]) is not None for i in self.numeric)

    def _has_gaps_only(self, row: Row) -> bool:
        cells = [x for i, x in enumerate(row.cells) if i in self.numeric]
        return any(cells) and all(tidy(x) or _GAP.fullmatch(x) for x in cells)

    def _first_data_row(self, rows: list[Row]) -> int:
        """The first full row, or a faulty row before it: any under a header, or one with gaps."""
        full = next(
            (i for i, x in enumerate(rows) if self._numbers_in(x) == len(self.numeric)),
            len(rows) - 1,
        )
        start = next((i + 1 for i in reversed(range(full)) if not self._has_gaps_only(rows[i])), 0)
        header = next((i for i in reversed(range(start)) if not self._numbers_in(rows[i])), None)
        if header is not None and all(rows[header].cells[i : i + 1] > [""] for i in self.numeric):
            start = header + 1
        first = rows[start].cells
        if (
            start == 0
            and len(rows) > 1
            and first[0] == ""
            and first[1:] == [str(i) for i in range(len(first) - 1)]
        ):
            return 1  # pandas' names for unnamed columns
        return start

    def _check_shape(self) -> None:
        """A stray separator would shift every later value into the wrong column."""
        widest = max([self.width, *map(len, self.headers)])
        for line, cells in self.rows:
            is_short = self.separator == " " and len(cells) <= self.numeric[-1]
            if is_short or (len(cells) > widest and any(map(tidy, cells[widest:]))):
                raise DataError(f"line {line} has {len(cells)} fields, and the others {self.width}")
        self.width = widest

    def _cells(self, index: int) -> list[str]:
        return [cells[index] if index < len(cells) else "" for _, cells in self.rows]

    def filled_columns(self) -> list[int]:
        """Those of numbers. Text, and a note in one row, are no signal; a column with gaps is."""

        def is_signal(index: int) -> bool:
            cells = [x for x in self._cells(index) if x]
            return len(cells) > 1 and all(map(tidy, cells))

        return [i for i in range(self.width) if i in self.numeric or is_signal(i)]

    def _decimal_mark(self, numbers: list[str], where: str) -> str:
        others = (x for row in self.rows[:_SAMPLE] for cell in row.cells if (x := tidy(cell)))
        joined, own, around = (
            "".join(numbers),
            decimal_marks(numbers[:_SAMPLE]),
            decimal_marks(others),
        )
        if "," not in joined and ("." in own or "," not in around or "." not in joined):
            return "."
        marks = decimal_marks(numbers) or (around if "," in joined else set())
        if len(marks) == 1 or (not marks and self.separator == ";" and "." not in joined):
            return marks.pop() if marks else ","
        example = next(x for x in numbers if ("," if "," in joined else ".") in x)
        raise DataError(
            f"{where}: cannot tell the decimal mark from one for thousands in {example!r}; "
            "save the numbers with one decimal mark and no grouping"
        )

    def column(self, index: int) -> Array:
        names = [x[index] for x in self.headers if index < len(x) and x[index]]
        where = f"column {index}" + (f" ({names[-1]})" if names else "")
        cells = self._cells(index)
        numbers = [tidy(x) or "" for x in cells]
        mark = self._decimal_mark(numbers, where)
        values = []
        for row, cell, number in zip(self.rows, cells, numbers, strict=True):
            try:
                values.append(value_of(number, mark))
            except (ValueError, IndexError):
                what = f"{cell!r} is not a number" if cell else "the value is missing"
                raise DataError(f"line {row.line}, {where}: {what}") from None
        return np.array(values)
