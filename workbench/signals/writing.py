"""`write_signals`: results as NPZ, CSV, MAT or WAV, with every value kept exactly."""

from __future__ import annotations

import csv
import re
import zipfile
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from rlsflow.graphs.errors import DataError, ParameterError
from rlsflow.graphs.identifiers import Identifiers
from rlsflow.graphs.limits import positive
from rlsflow.graphs.notices import warn
from rlsflow.graphs.storage import PathLike, check_writable, checked_suffix, replacing
from rlsflow.graphs.types import Array
from rlsflow.scheduler.run.arrays import as_arrays
from rlsflow.scheduler.run.result import Result
from rlsflow.signals.doubts import checked_path

_FORMATS = (".npz", ".csv", ".mat", ".wav")
_ONE_RUN = "a table holds one run of signals of equal length; use NPZ or MAT"
# What `iskeyword` lists, in MATLAB or in Octave. No variable can be called by such a name.
_MATLAB_KEYWORDS = """
    break case catch classdef continue do else elseif end end_try_catch end_unwind_protect
    endarguments endclassdef endenumeration endevents endfor endfunction endif endmethods endparfor
    endproperties endspmd endswitch endwhile for function global if otherwise parfor persistent
    return spmd switch try until unwind_protect unwind_protect_cleanup while
    """.split()  # noqa: SIM905


def check_output(path: PathLike, rate: float | None) -> str:
    """Refuse now what `write_signals` would refuse after the run."""
    checked_path(path)
    suffix = checked_suffix(path, _FORMATS)
    check_writable(path)
    if suffix == ".wav" and rate is None:
        raise ParameterError(f"{path} needs a sample rate (--sample-rate), and no input has one")
    return suffix


def write_signals(
    path: PathLike, signals: Mapping[str, ArrayLike], rate: float | None = None
) -> None:
    """Write signals to one file, with every value kept exactly.

    NPZ and MAT hold an array for each signal, by its name. CSV and WAV hold one run, with a column
    or a channel for each real part; in CSV these are named like `w[0].re`, or for a matrix
    `P[0][1]`. A warning says when a name had to be changed for MATLAB, or a WAV file holds values
    past ±1.

    Args:
        path: The file to write or replace. It ends in `.npz`, `.mat`, `.csv` or `.wav`.
        signals: An array for each name, with samples in rows. The result of `simulate` will do.
        rate: The sample rate in Hz, rounded to a whole number. WAV needs it; the others ignore it.

    Raises:
        ParameterError: The ending is none of those, or a WAV file has no `rate`.
        DataError: The file cannot be written, or CSV or WAV is given a batch of vectors or signals
            of unequal length.

    Examples:
        >>> import rlsflow as rf
        >>> run = rf.simulate(rf.blocks.Gain(2), {"x": [0.25, -0.5]})
        >>> rf.write_signals("out.mat", run)
        >>> rf.read_signal("out.mat", "y").tolist()
        [0.5, -1.0]
    """
    suffix, arrays = check_output(path, rate), as_arrays(signals)
    for name in (x for x in arrays if re.search(r"[\ud800-\udfff]", str(x))):
        raise DataError(f"the name {name!r} is not valid Unicode")
    is_batch = isinstance(signals, Result) and signals.batch
    if suffix in (".csv", ".wav") and is_batch and any(x.ndim > 2 for x in arrays.values()):
        raise DataError(_ONE_RUN)
    with replacing(path) as temporary:
        if suffix == ".wav":
            _wav(temporary, arrays, round(positive(rate, "the sample rate", 2**31 - 1)))
        else:
            {".npz": _npz, ".csv": _csv, ".mat": _mat}[suffix](temporary, arrays)


def _string(name: object) -> str:
    if not isinstance(name, str):
        raise DataError(f"a signal's name must be a string, not {name!r}")
    return name


def _npz(path: Path, arrays: dict[str, Array]) -> None:
    with zipfile.ZipFile(path, "w") as archive:  # np.savez would take a name such as "file" amiss
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)


def _mat(path: Path, arrays: dict[str, Array]) -> None:
    from scipy.io import savemat

    names, variables = Identifiers(reserved=_MATLAB_KEYWORDS, longest=58), {}
    for name, array in arrays.items():
        variables[valid := names.claim(_string(name))] = array
        if valid != name:
            warn(f"{name!r} is no MATLAB name, and is saved as {valid}")
    savemat(path, variables, oned_as="column")


def _columns(arrays: dict[str, Array]) -> dict[str, Array]:
    if (
        any(x.ndim not in (1, 2, 3) for x in arrays.values())
        or len({len(x) for x in arrays.values()}) != 1
    ):
        raise DataError(_ONE_RUN)
    columns = []
    for name, array in arrays.items():
        for place in np.ndindex(array.shape[1:]):
            label, x = _string(name) + "".join(f"[{i}]" for i in place), array[:, *place]
            columns += (
                [(f"{label}.re", x.real), (f"{label}.im", x.imag)]
                if x.dtype.kind == "c"
                else [(label, x)]
            )
    if not columns:
        raise DataError("the signals have no columns; use NPZ or MAT")
    if len(dict(columns)) < len(columns):
        raise DataError("two columns would have the same name; use NPZ")
    return {label: x.astype(int if x.dtype == bool else float) for label, x in columns}


def _csv(path: Path, arrays: dict[str, Array]) -> None:
    columns = _columns(arrays)
    with path.open("w", encoding="utf-8", newline="") as file:
        # A spreadsheet would run a name that begins like a formula.
        names = [
            ("'" if name.startswith(("=", "+", "-", "@")) else "") + name
            for name in map(_string, columns)
        ]
        csv.writer(file, quoting=csv.QUOTE_ALL).writerow(names)
        csv.writer(file).writerows(zip(*(x.tolist() for x in columns.values()), strict=True))


def _wav(path: Path, arrays: dict[str, Array], rate: int) -> None:
    import soundfile

    table = np.stack(list(_columns(arrays).values()), axis=1).astype(float)
    if not (peak := np.abs(table).max(initial=0)) <= 1:
        warn(f"the WAV file holds values up to {peak:.3g} unclipped, but a player clips at 1")
    with np.errstate(over="ignore"):
        subtype = "FLOAT" if (table.astype(np.float32) == table).all() else "DOUBLE"
    try:
        soundfile.write(path, table, rate, subtype, format="WAV")
    except soundfile.SoundFileError as error:
        raise DataError(f"cannot write {table.shape[1]} channels as WAV: {error}") from None
