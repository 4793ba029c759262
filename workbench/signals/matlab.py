"""MAT files: their arrays, named as in MATLAB, such as `out.signals(2).values` or `c{1}`.

Versions 5 to 7 are read as MathWorks' "MAT-File Format" lays them out. scipy is not used: it
trusts the types and sizes in a file, and one wrong byte can kill the process.
"""

from __future__ import annotations

import math
import struct
import zlib
from collections import Counter
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from rlsflow.graphs.errors import DataError
from rlsflow.graphs.limits import MAX_NESTING, within
from rlsflow.signals.channels import MAX_BINARY_BYTES, Channels, MatrixChannels, decoded_bytes
from rlsflow.signals.doubts import doubt
from rlsflow.signals.hdf5 import Hdf5Walk, contents, is_group
from rlsflow.signals.variables import Entry, Variables, cell, element, matlab_object

HEADER_BYTES = 128
# The types of elements.
_MATRIX, _COMPRESSED = 14, 15
_NUMBERS = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8"}
_NUMBERS |= {12: "i8", 13: "u8"}
# The classes of arrays.
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _DOUBLE, _FUNCTION, _OPAQUE = 1, 2, 3, 4, 5, 6, 16, 17
_COMPLEX_FLAG = 1 << 11
_MAX_ARRAYS = 1 << 22


def mat5_entries(content: bytes, limit: int) -> Iterator[Entry]:
    """Lists the arrays. The values of each are read only if it is loaded, up to `limit` bytes."""
    if not (order := {b"IM": "<", b"MI": ">"}.get(content[126:HEADER_BYTES])):
        raise DataError("it is not a MAT file, or its header is damaged")
    position = HEADER_BYTES
    while position < len(content):
        type, size = struct.unpack(f"{order}II", content[position : position + 8].ljust(8))
        start, position = position, position + 8 + size
        if position > len(content):
            raise DataError("it is cut short")
        is_compressed = type == _COMPRESSED
        body = memoryview(content)[start + 8 if is_compressed else start : position]
        entries = _Variable(body, order, is_compressed, limit).entries(None, 0)
        yield from (x for x in entries if x[0])  # the contents of objects have no name


def _damaged(fault: str) -> DataError:
    return DataError(f"it is damaged: {fault}")


class _Variable:
    """Reads one variable from front to back. A compressed one is expanded a piece at a time."""

    def __init__(self, body: memoryview, order: str, is_compressed: bool, limit: int) -> None:
        self.body, self.order, self.is_compressed, self.limit = body, order, is_compressed, limit
        self.position = self.count = 0
        self.expander, self.pieces = zlib.decompressobj(), self._pieces()
        self.buffer, self.buffer_start = bytearray(), 0

    def entries(self, name: str | None, depth: int) -> Iterator[Entry]:
        """The array that comes next, or those inside it. Only the outermost has its own name."""
        within(depth, MAX_NESTING, "cells and structs inside each other")
        type, size = self._tag()
        if type != _MATRIX:
            raise _damaged(f"an element of type {type} stands in place of an array")
        if not size:
            return
        flags, *_ = self._integers()
        kind, is_complex = flags & 0xFF, bool(flags & _COMPLEX_FLAG)
        shape = [] if kind == _OPAQUE else self._integers()
        own = self._text()
        name, count = own if name is None else name, math.prod(shape)
        if kind == _CELL:
            for i in self._counted(count, size):
                yield from self.entries(cell(name, i), depth + 1)
        elif kind in (_STRUCT, _OBJECT):
            fields = self._field_names(has_class=kind == _OBJECT)
            for i in self._counted(count * len(fields), size):
                label = f"{element(name, i // len(fields), count)}.{fields[i % len(fields)]}"
                yield from self.entries(label, depth + 1)
        elif kind == _OPAQUE:
            self._text()  # the type system
            yield matlab_object(name, self._text())
            list(self.entries(name, depth + 1))
        elif kind == _FUNCTION:
            list(self.entries(name, depth + 1))
        elif kind == _CHAR:
            self._skip(1)
        elif kind == _SPARSE:
            yield matlab_object(name, "sparse matrix")
            self._skip(3 + is_complex)
        elif _DOUBLE <= kind < _FUNCTION:
            if count:
                yield name, partial(self._load, name, self.position, shape, kind, is_complex)
            if depth:
                self._skip(1 + is_complex)
        else:
            raise _damaged(f"{name} is of class {kind}, which MATLAB does not have")

    def _load(
        self, name: str, position: int, shape: list[int], kind: int, is_complex: bool
    ) -> Channels:
        count = math.prod(shape)
        reader = _Variable(self.body, self.order, self.is_compressed, self.limit)
        _, stated = reader._tag()
        reader.position, parts = position, []
        for _ in range(1 + is_complex):
            type, size, start = reader._element()
            if type not in _NUMBERS or size != count * np.dtype(_NUMBERS[type]).itemsize:
                raise _damaged(f"the type or the size of {name} does not match its shape")
            needed = decoded_bytes(count, complex if is_complex else float)
            within(needed, self.limit, f"bytes in {name}, once decoded")
            parts.append(np.frombuffer(reader._read(start, size), self.order + _NUMBERS[type]))
        reader._check_end(8 + stated)
        values = parts[0]
        if is_complex:
            values = values.astype(complex)
            values.imag = parts[1]
        elif kind == _DOUBLE:  # whole numbers are stored in the narrowest type that holds them
            values = values.astype(float, copy=False)
        return MatrixChannels(values.reshape(shape, order="F"))

    def _check_end(self, stated: int) -> None:
        """zlib tests the checksum at the end of a variable, which some writers leave out."""
        size = self.buffer_start + len(self.buffer) + sum(map(len, self.pieces))
        if self.is_compressed and not self.expander.eof:
            if size != stated:
                raise _damaged("a variable does not expand to its size")
            doubt("a compressed variable has no checksum at its end, and may be damaged")

    def _counted(self, count: int, size: int) -> range:
        if 8 * count > size:  # each has a tag
            raise _damaged("a cell or a struct has more parts than fit in it")
        self.count += count
        within(self.count, _MAX_ARRAYS, "cells and fields in one variable")
        return range(count)

    def _field_names(self, has_class: bool) -> list[str]:
        if has_class:
            self._text()
        length, text = self._integers()[0], self._text()
        names, seen = [], Counter[str]()
        for start in range(0, len(text), max(length, 1)):
            name = text[start : start + length].partition("\0")[0]
            names.append(f"_{seen[name]}_{name}" if seen[name] else name)
            seen[name] += 1
        return names

    def _integers(self) -> list[int]:
        type, size, start = self._element()
        if _NUMBERS.get(type) not in ("i4", "u4") or size % 4 or not 0 < size <= 256:
            raise _damaged("an array has no valid flags or shape")
        return list(struct.unpack(f"{self.order}{size // 4}I", self._read(start, size)))

    def _text(self) -> str:
        type, size, start = self._element()
        if type not in (1, 16) or size > _MAX_ARRAYS:  # bytes, or UTF-8
            raise _damaged("an array has no valid name")
        return self._read(start, size).decode("latin-1")

    def _skip(self, elements: int) -> None:
        for _ in range(elements):
            self._element()

    def _element(self) -> tuple[int, int, int]:
        """Step over an element, and give its type, its size and where its data starts."""
        type, size = self._tag()
        if type >> 16:  # up to four bytes of data share the tag with their type and size
            if type >> 16 > 4:
                raise _damaged("an element has no valid type")
            return type & 0xFFFF, type >> 16, self.position - 4
        start, self.position = self.position, self.position + size + -size % 8
        return type, size, start

    def _tag(self) -> tuple[int, int]:
        type, size = struct.unpack(f"{self.order}II", self._read(self.position, 8))
        self.position += 8
        return type, size

    def _read(self, start: int, size: int) -> bytes:
        """Bytes of the expanded variable. What lies before `start` is forgotten."""
        while self.buffer_start + len(self.buffer) < start + size:
            if (piece := next(self.pieces, None)) is None:
                raise _damaged("a variable ends before all its parts")
            passed = min(start - self.buffer_start, len(self.buffer))
            del self.buffer[:passed]
            self.buffer += piece
            self.buffer_start += passed
        return bytes(memoryview(self.buffer)[start - self.buffer_start :][:size])

    def _pieces(self) -> Iterator[bytes]:
        total, step = 0, 1 << 12
        for start in range(0, len(self.body), step):
            piece = bytes(self.body[start : start + step])
            try:
                piece = self.expander.decompress(piece) if self.is_compressed else piece
            except zlib.error as error:
                raise _damaged(f"a variable cannot be expanded ({error})") from None
            within(total := total + len(piece), self.limit, "bytes, once expanded")
            yield piece


_OLD_STYLE_OBJECT = 2  # which is stored as a struct
_NUMERIC = {
    "double",
    "single",
    "logical",
    *(f"{u}int{n}" for u in ("", "u") for n in (8, 16, 32, 64)),
}


def matlab_file(path: Path) -> Variables:
    with path.open("rb") as file:
        header = file.read(HEADER_BYTES)
    if header.startswith((b"Octave-1-", b"\x89HDF")):
        raise DataError("it is in a binary format of Octave's own; save it with -v7 or -text")
    if header[124:] in (b"\0\2IM", b"\2\0MI"):
        import h5py

        with h5py.File(path, "r") as file:
            return dict(_Walk73(path).members(file, "", ()))
    if 0 in header[:4]:
        return dict(_version_4(path))
    if len(header) < HEADER_BYTES and header.startswith(b"MATLAB"):
        raise DataError("it is a MAT file that is cut short inside its header")
    return dict(mat5_entries(path.read_bytes(), MAX_BINARY_BYTES))


def _version_4(path: Path) -> Iterator[Entry]:
    """scipy reads this version in plain Python, so damage only raises an exception."""
    from scipy.io.matlab import loadmat, whosmat

    def load(name: str, count: int) -> Channels:
        if count > path.stat().st_size:
            raise DataError(f"it is damaged: it is too short for the {count:,} values of {name}")
        within(decoded_bytes(count, float), MAX_BINARY_BYTES, f"bytes in {name}, once decoded")
        return MatrixChannels(loadmat(path, variable_names=[name])[name])

    for name, shape, kind in whosmat(path):
        if kind == "sparse":
            yield matlab_object(name, "sparse matrix")
        elif kind != "char" and (count := math.prod(map(int, shape))):
            yield name, partial(load, name, count)


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


class _Walk73(Hdf5Walk):
    """Version 7.3 is HDF5, with each matrix transposed, and cells as references."""

    def entries(self, item: Any, name: str, above: tuple[Any, ...]) -> Iterator[Entry]:
        kind = _text(item.attrs.get("MATLAB_class", "struct" if is_group(item) else "double"))
        if name.startswith("#") or kind == "char" or item.attrs.get("MATLAB_empty"):
            return
        if "MATLAB_sparse" in item.attrs:
            yield matlab_object(name, "sparse matrix")
        elif kind == "cell":
            for i, target in self._targets(item, name):
                yield from self.visit(target, cell(name, i), (*above, item))
        elif kind == "struct" or item.attrs.get("MATLAB_object_decode") == _OLD_STYLE_OBJECT:
            yield from self._fields(item, name, above)
        elif kind in _NUMERIC:
            yield from super().entries(item, name, above)
        else:
            yield matlab_object(name, kind)

    def _fields(self, group: Any, name: str, above: tuple[Any, ...]) -> Iterator[Entry]:
        """In a struct array, each field is a list of references, and has no class."""
        import h5py

        own = [x for x in group if isinstance(group.get(x, getlink=True), h5py.HardLink)]
        lists = [x for x in own if getattr(group[x], "dtype", None) == h5py.ref_dtype]
        if not lists or "MATLAB_class" in group[lists[0]].attrs:
            yield from self.members(group, f"{name}.", above)
            return
        for field in lists:
            for i, target in self._targets(group[field], name):
                label = f"{element(name, i, group[field].size)}.{field}"
                yield from self.visit(target, label, (*above, group))

    def _targets(self, references: Any, name: str) -> Iterator[tuple[int, Any]]:
        file = references.file
        return ((i, file[x]) for i, x in enumerate(contents(references, name).ravel()) if x)

    def channels(self, reference: Any, name: str) -> Channels:
        import h5py

        with h5py.File(self.path, "r") as file:
            return MatrixChannels(contents(file[reference], name).T)
