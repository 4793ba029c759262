"""`Channels`: what every reader makes of a table or an array, before columns are selected."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextvars import ContextVar

import numpy as np
from numpy.typing import DTypeLike

from rlsflow.graphs.errors import DataError
from rlsflow.graphs.types import ANY_LENGTH, Array, Shape, Type
from rlsflow.signals.doubts import doubt

MAX_BINARY_BYTES = 1 << 32
EXACT = 1 << 53  # float64 holds every whole number up to this


def decoded_bytes(count: int, stored: DTypeLike) -> int:
    """The memory that so many stored items take as samples, which have double precision."""
    type = np.dtype(stored)
    if type.names:
        return max(count * type.itemsize, sum(decoded_bytes(count, type[x]) for x in type.names))
    if type.shape:
        return decoded_bytes(count * math.prod(type.shape), type.base)
    return count * max(type.itemsize, 16 if type.kind == "c" else 8)


class Channels(ABC):
    """Columns of samples. Each is converted when it is asked for, so a bad one can be left out."""

    width: int
    headers: Sequence[Sequence[str]] = ()  # rows of names, the likeliest first
    rate: float | None = None
    is_one_row = False  # a bare row of values, which counts as a column
    may_lie_in_rows = False  # nothing in the file says that the channels are its columns
    about_names = ""  # why the names in the file cannot be used
    names_doubt = ""  # why they may be over the wrong columns

    @abstractmethod
    def values(self, index: int) -> Array:
        """A column as float64, complex128 or bool."""

    @abstractmethod
    def words(self, index: int, bits: int) -> Array:
        """A column as it is stored, with no rounding or scaling, for words of so many `bits`."""

    def usual(self) -> Sequence[int]:
        """The columns to take when none is selected."""
        return range(self.width)

    def transposed(self) -> Channels:
        raise DataError("only an array or a table of text can be transposed")

    def stored_bits(self, index: int) -> int | None:
        """The size of the integers that a column is stored as, if they have one."""
        return None

    def doubt_spacing(self) -> None:  # noqa: B027
        """Warn if the file shows that its samples are not evenly spaced."""

    def place(self, index: int, sample: int) -> str:
        """Where a value stands, for messages."""
        return f"sample {sample}, {self.label(index)}"

    def label(self, index: int) -> str:
        names = [x[index] for x in self.headers if index < len(x) and x[index]]
        return f"column {index}" + (f" ({names[0]})" if names else "")

    def widened(self, index: int, values: Array) -> Array:
        """Numbers in double precision, with a warning if that rounds a whole number."""
        if (sample := first_rounded(values)) is not None:
            doubt(
                f"{self.place(index, sample)}: {values[sample]} has more than 53 bits, and is "
                "rounded. If it packs several words, list them in --word-type"
            )
        if values.dtype == bool:
            return np.array(values)
        return np.array(values, float if values.dtype == object else np.result_type(values, float))


def first_rounded(values: Array) -> int | None:
    """The first place of an integer that float64 cannot hold."""
    if values.dtype.kind not in "iuO":
        return None
    for i in np.flatnonzero((values > EXACT) | (values < -EXACT)):
        size = abs(int(values[i]))
        if size // (size & -size) > EXACT or size.bit_length() > 1023:
            return int(i)
    return None


class ArrayChannels(Channels):
    """Columns that are arrays already."""

    def __init__(
        self, columns: Sequence[Array] | Array, names: Sequence[str] = (), rate: float | None = None
    ) -> None:
        self.columns, self.width, self.rate = columns, len(columns), rate
        self.headers = [names] if names else []

    def values(self, index: int) -> Array:
        return self.widened(index, self.columns[index])

    def words(self, index: int, bits: int) -> Array:
        return self.columns[index]

    def stored_bits(self, index: int) -> int | None:
        type = self.columns[index].dtype
        return 8 * type.itemsize if type.kind in "iu" else None


SAMPLE_SHAPE: ContextVar[Shape] = ContextVar("shape", default=())
"""That of the port that a file is read for. Matrices are read row by row, and leave theirs here."""


def found_matrices(shape: Shape) -> None:
    """Note that the samples are matrices of this shape, which must be the port's."""
    wanted = SAMPLE_SHAPE.get()
    if not Type("Real", wanted).accepts(Type("Real", shape)):
        sides = (" × ".join("n" if x == ANY_LENGTH else str(x) for x in y) for y in (shape, wanted))
        raise DataError(
            "its samples, along the first axis, are {}; the port takes {}".format(*sides)
        )
    SAMPLE_SHAPE.set(shape)


class MatrixChannels(ArrayChannels):
    """An array with samples in rows. A vector is one channel, whichever way it lies."""

    may_lie_in_rows = True

    def __init__(self, array: Array, rate: float | None = None) -> None:
        if array.dtype.kind not in "biufc":
            raise DataError(f"it holds {array.dtype}, not numbers")
        if array.ndim == 3 and len(SAMPLE_SHAPE.get()) == 2:
            found_matrices(array.shape[1:])
            array = array.reshape(len(array), -1)
        self.matrix = np.atleast_1d(array.squeeze())
        if self.matrix.ndim > 2 or not array.size:
            raise DataError(f"an array of shape {array.shape} is no signal of samples by channels")
        # Simulink logs a vector as channels x 1 x samples, and others as samples x 1 x channels.
        self.doubtful_shape = array.shape if array.ndim > 2 and self.matrix.ndim == 2 else None
        super().__init__(self.matrix.reshape(len(self.matrix), -1).T, rate=rate)

    def values(self, index: int) -> Array:
        self._check_shape()
        return super().values(index)

    def words(self, index: int, bits: int) -> Array:
        self._check_shape()
        return super().words(index, bits)

    def transposed(self) -> Channels:
        return MatrixChannels(self.matrix.T, self.rate)

    def _check_shape(self) -> None:
        if self.doubtful_shape:
            raise DataError(
                f"an array of shape {self.doubtful_shape} is no signal of samples by channels; "
                "if time is its last axis, add .T to its name"
            )
