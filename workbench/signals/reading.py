"""`read_signal`: one signal from a file of any supported format."""

from __future__ import annotations

import numbers
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rlsflow.graphs.errors import DataError, ParameterError
from rlsflow.graphs.limits import MAX_FILE_BYTES, MAX_LENGTH, whole
from rlsflow.graphs.storage import PathLike
from rlsflow.graphs.types import Array
from rlsflow.hwmodels.numbers.formats import Fixed
from rlsflow.signals.channels import MAX_BINARY_BYTES, ArrayChannels, Channels
from rlsflow.signals.columns import assembled, chosen_columns
from rlsflow.signals.compression import HEAD_BYTES, expanded
from rlsflow.signals.doubts import checked_path, doubt, naming
from rlsflow.signals.endings import (
    BINARY,
    MEMORIES,
    TEXT,
    FileReader,
    ending_of,
    format_of,
    reader_for,
)
from rlsflow.signals.radixes import WORD
from rlsflow.signals.raw import RAW_ENDINGS, RawType, raw_file, raw_type_of
from rlsflow.signals.spreadsheets import workbook
from rlsflow.signals.variables import Variables, chosen_variable
from rlsflow.signals.words import WordType, decoded, word_type_of

# SCPI's infinity and NaN, other instruments' overload, and netCDF's default fill value.
_MARKS = 1e37 * np.array([9.9, 9.91, 9.99, 9.999, 9.9999, 9.99999, 0.996921])


class Recording(NamedTuple):
    samples: Array
    rate: float | None


def read_signal(
    path: PathLike,
    select: str | int | Sequence[str | int] | None = None,
    *,
    raw_type: str | None = None,
    word_type: str | Fixed | None = None,
    radix: int | None = None,
    channels: int | None = None,
) -> Array:
    """Read one signal from a file. Nothing in the file is ever run or unpickled.

    The file's ending gives its format: sound (WAV, FLAC and all else that soundfile reads), MAT,
    HDF5, NPZ, NPY, SigMF, XLSX, raw samples (`.cf32`, `.cs16`, `.cu8`, `.f32`, ...), or words
    (`.hex`, `.mem`, `.coe`, `.mif`). Any other file is read as text: a table such as CSV, an
    instrument's export, or Octave's format. `.gz`, `.bz2` or `.xz` may follow. Sound, and integers
    in SigMF and raw files, are scaled so that full scale is 1.

    Args:
        path: The file to read.
        select: The columns or channels to take: numbers from 0 (`"6,7,8"`), a range with both its
            ends (`"2-4"`), names (`"left,right"`, or `'"2"'` for one that is a number), an I/Q pair
            (`"I+jQ"`), or a list of these. In a file of several variables, datasets, sheets or
            recordings it is the name of one, which may be followed by `.T` to transpose it and by
            `:` and columns (`"x.T:0,2"`). None takes all numeric columns.
        raw_type: Read the file, whatever its ending, as raw samples of this type, named as in
            SigMF: `"ci16_le"`, `"cu8"`, `"rf32_be"`.
        word_type: Take whole numbers as words of this type: a `Fixed`, `"u12"`, or `"s16.11"`,
            which is signed, with 16 bits, 11 of them fraction. A word may pack several fields,
            listed lowest first: `"cs16.11x2,u1"` is two complex pairs and a bit. Each is a column.
        radix: 2, 8, 10 or 16: the radix of the words in a text file that does not state it.
        channels: The number of interleaved channels in a raw file. The default is 1.

    Returns:
        An array of shape (samples, channels), or (samples,) if there is one channel.

    Raises:
        DataError: The file is missing, damaged or ambiguous, or does not hold what is selected.
        LimitError: The file expands to over 256 MiB of text, or to over 4 GiB in binary or as
            samples in double precision.
        ParameterError: An argument is of the wrong kind, or `raw_type` or `word_type` names no
            type.

    Examples:
        >>> import rlsflow as rf
        >>> rf.write_signals("capture.csv", {"I": [1, 0, -1], "Q": [0.5, 1, 0.25]})
        >>> rf.read_signal("capture.csv").shape
        (3, 2)
        >>> rf.read_signal("capture.csv", "I+jQ").tolist()
        [(1+0.5j), 1j, (-1+0.25j)]
        >>> from pathlib import Path
        >>> _ = Path("chip.hex").write_text("400 c00")
        >>> rf.read_signal("chip.hex", word_type="s12.11").tolist()
        [0.5, -0.5]
    """
    return read_recording(
        path, select, raw_type=raw_type, word_type=word_type, radix=radix, channels=channels
    ).samples


def read_recording(
    path: PathLike,
    select: str | int | Sequence[str | int] | None = None,
    *,
    raw_type: str | None = None,
    word_type: str | Fixed | None = None,
    radix: int | None = None,
    channels: int | None = None,
) -> Recording:
    """As `read_signal`, with the sample rate if the file gives one."""
    raw = None if raw_type is None else raw_type_of(raw_type)
    word = None if word_type is None else word_type_of(word_type)
    if radix is not None and (radix := whole(radix, "radix")) not in WORD:
        raise ParameterError(f"radix must be 2, 8, 10 or 16, not {radix}")
    width = None if channels is None else whole(channels, "channels", most=MAX_LENGTH)
    file, selection = checked_path(path), _selection(select)
    with naming(path), _opened(file, raw, width, radix) as variables:
        table, columns = chosen_variable(variables, selection)
        samples = _samples(table, columns, word)
        if columns:
            _doubt_rows(table, len(samples), selection.removesuffix(columns).rstrip(":"), columns)
        table.doubt_spacing()
        return Recording(samples, table.rate)


def takes_raw_type(path: PathLike) -> bool:
    """Whether a raw type that names no port is meant for this file: its ending gives no format."""
    return ending_of(Path(path)) not in BINARY | TEXT


def takes_word_type(path: PathLike) -> bool:
    """Whether a word type that names no port is meant for this file."""
    return ending_of(Path(path)) in MEMORIES


def takes_channels(path: PathLike) -> bool:
    """Whether a number of channels that names no port is meant for this file."""
    return takes_raw_type(path) or ending_of(Path(path)) in RAW_ENDINGS


def _selection(select: object) -> str:
    items = np.atleast_1d(np.array("" if select is None else select, object))
    if not all(isinstance(x, str | numbers.Real) for x in items):
        raise ParameterError(
            f"select must be a string, a number or a list of those, not {select!r}"
        )
    return ",".join(map(str, items))


@contextmanager
def _opened(
    path: Path, raw: RawType | None, width: int | None, radix: int | None
) -> Iterator[Variables]:
    ending = ending_of(path)
    type = raw or (raw_type_of(RAW_ENDINGS[ending]) if ending in RAW_ENDINGS else None)

    def limit(head: bytes) -> int:
        if not raw and reader_for(ending, head) in TEXT.values():
            return MAX_FILE_BYTES
        return type.most_bytes(MAX_BINARY_BYTES) if type else MAX_BINARY_BYTES

    with expanded(path, bool(type) or ending == ".sigmf-data", limit) as plain:
        with plain.open("rb") as file:
            head = file.read(HEAD_BYTES)
        reader: FileReader = raw_file if raw else reader_for(ending, head)
        if radix and reader not in (*TEXT.values(), workbook):
            raise DataError("it is not text, so it has no radix")
        if type and reader is raw_file:
            if known := format_of(head, ""):
                doubt(f"it is {known.name}, and its header is read as samples")
            yield raw_file(plain, type, width or 1)
        elif width:
            raise DataError("a number of channels is only for raw samples; select columns instead")
        else:
            yield reader(plain, radix) if radix else reader(plain)


def _doubt_rows(table: Channels, length: int, name: str, columns: str) -> None:
    if table.may_lie_in_rows and table.width >= max(16, 4 * length):
        doubt(
            f"it has {length} samples of {table.width} channels; if its channels are in rows, "
            f"select {name}.T:{columns}"
        )


def _refuse_marks(channels: Channels, index: int, values: Array) -> None:
    """Instruments and netCDF write a huge number in place of a sample that they do not have."""
    for part in (values.real, values.imag) if values.dtype.kind == "c" else (values,):
        huge = np.flatnonzero((part > 1e36) | (part < -1e36))
        is_mark = np.isclose(np.abs(part[huge, None]), _MARKS, rtol=1e-7).any(axis=1)
        for sample in huge[is_mark][:1]:
            raise DataError(
                f"{channels.place(index, sample)}: {part[sample]:g} is no sample, but the mark of "
                "one that is over range or missing"
            )


def _samples(channels: Channels, select: str, word: WordType | None) -> Array:
    if word and channels.width == 1 and not channels.headers:  # SELECT picks among the fields
        channels, word = ArrayChannels(decoded(channels, 0, word)), None

    def read(index: int) -> Array:
        if not word:
            _refuse_marks(channels, index, values := channels.values(index))
            return values
        fields = decoded(channels, index, word)
        return fields[0] if len(fields) == 1 else np.column_stack(fields)

    samples = assembled(chosen_columns(select, channels), read)
    if not (channels.is_one_row and not select):
        return samples
    return samples.reshape(-1, len(word.fields)) if word and word.fields[1:] else samples.ravel()
