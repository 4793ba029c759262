"""Binary signal files. Each reader gives its variables by name, and a sample rate if it has one."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from rlsflow.graphs.errors import DataError
from rlsflow.graphs.types import Array

Variables = dict[str, Callable[[], Array]]
Loaded = tuple[Variables, float | None]


def _only(values: Array, rate: float | None = None) -> Loaded:
    return {"": lambda: values}, rate


def numpy_file(path: Path) -> Loaded:
    with path.open("rb") as file:
        if not file.read(6).startswith((b"\x93NUMPY", b"PK")):
            raise DataError("it is not a NumPy file")
    data = np.load(path, allow_pickle=False, mmap_mode="r")
    if isinstance(data, np.ndarray):
        fields = {name: partial(np.array, data[name]) for name in data.dtype.names or ()}
        return (dict(fields), None) if fields else _only(np.array(data))

    def member(name: str) -> Array:
        with np.load(path, allow_pickle=False) as archive:
            return np.asarray(archive[name])

    with data:
        return {name: partial(member, name) for name in data.files}, None


def sound_file(path: Path) -> Loaded:
    import soundfile

    return _only(*soundfile.read(path, dtype="float64"))


def raw_complex(path: Path) -> Loaded:
    if (size := path.stat().st_size) % 8:
        raise DataError(f"its {size} bytes are no whole number of 8-byte cf32 samples")
    return _only(np.fromfile(path, "<c8"))


def sigmf_file(path: Path) -> Loaded:
    import sigmf

    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)  # it only warns of a cut-off recording
        recording = sigmf.fromfile(str(path))
        return _only(
            np.array(recording.read_samples()), recording.get_global_field("core:sample_rate")
        )


def matlab_file(path: Path) -> Loaded:
    from scipy.io.matlab import loadmat, matfile_version

    if matfile_version(path)[0] == 2:
        return _hdf5(path), None

    def walk(name: str, value: Any) -> Iterator[tuple[str, Any]]:
        if getattr(value, "size", 0) == 1 and value.dtype.names:
            for field in value.dtype.names:
                yield from walk(f"{name}.{field}", value[field].item())
        elif isinstance(value, np.ndarray) and value.dtype.kind in "biufc":
            yield name, value

    found = (
        x for name, value in loadmat(path).items() if name[:2] != "__" for x in walk(name, value)
    )
    return {name: partial(np.asarray, value) for name, value in found}, None


def _hdf5(path: Path) -> Variables:
    """MAT 7.3, which stores each matrix transposed, and complex values as pairs."""
    import h5py

    def read(name: str) -> Array:
        with h5py.File(path, "r") as file:
            values = file[name][()]
        return np.asarray(values["real"] + 1j * values["imag"] if values.dtype.names else values).T

    variables: Variables = {}

    def visit(name: str, item: Any) -> None:
        is_data = isinstance(item, h5py.Dataset) and not name.startswith("#") and not item.external
        if (
            is_data
            and item.attrs.get("MATLAB_class") not in (b"char", b"cell", b"string")
            and "MATLAB_empty" not in item.attrs
        ):
            variables[name.replace("/", ".")] = partial(read, name)

    with h5py.File(path, "r") as file:
        file.visititems(visit)
    return variables


READERS: dict[str, Callable[[Path], Loaded]] = {
    **dict.fromkeys((".npy", ".npz"), numpy_file),
    **dict.fromkeys((".wav", ".flac"), sound_file),
    **dict.fromkeys((".cf32", ".fc32", ".cfile"), raw_complex),
    **dict.fromkeys((".sigmf", ".sigmf-meta", ".sigmf-data"), sigmf_file),
    ".mat": matlab_file,
}
