"""NPY, NPZ and plain numeric text."""

from __future__ import annotations

import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rlsflow.graphs.errors import DataError
from rlsflow.graphs.storage import PathLike, replacing

OUTPUT_FORMATS = (".npz",)


def read_signal(path: PathLike, select: str | None = None) -> NDArray[Any]:
    """Samples by rows. `select` is columns by number from 0, or a variable of an NPZ file."""
    try:
        if Path(path).suffix.lower() in (".npy", ".npz"):
            data = np.load(path, allow_pickle=False)
            if not isinstance(data, np.ndarray):
                if select not in data and (select or len(data) != 1):
                    raise DataError(f"choose one of {', '.join(data)}")
                return np.asarray(data[select or next(iter(data))])
        else:
            lines = Path(path).read_text(encoding="utf-8-sig").replace(",", " ").splitlines()
            if not any(line.strip() for line in lines):
                raise DataError("it is empty")
            data = np.loadtxt(lines, ndmin=2)
        return np.asarray(data[:, [int(x) for x in select.split(",")]] if select else data)
    except (OSError, ValueError, IndexError, EOFError, zipfile.BadZipFile) as error:
        raise DataError(
            f"cannot read {path}: {getattr(error, 'strerror', None) or error}"
        ) from None


def write_signals(path: PathLike, signals: Mapping[str, NDArray[Any]]) -> None:
    """One array for each signal, by its name."""
    with replacing(path) as temporary, zipfile.ZipFile(temporary, "w") as archive:
        for name, array in signals.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)
