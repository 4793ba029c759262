"""`regress`: run records again, and say what has changed."""

from __future__ import annotations

import time
import xml.etree.ElementTree as ET
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rlsflow.graphs.errors import DataError, RlsflowError
from rlsflow.graphs.notices import quietly
from rlsflow.graphs.storage import PathLike, write_text
from rlsflow.graphs.types import Array
from rlsflow.hwmodels.numbers.formats import Fixed, as_formats
from rlsflow.regression import SUFFIX
from rlsflow.regression.records import Record, Results, read_record

_REPRICED = 0.25  # the share by which an estimate may also move when the prices are fitted again


class Verdict(NamedTuple):
    """What `regress` found for one record.

    Attributes:
        path: The record's file.
        differences: A line of text for each result that differs, or the error that stopped the run.
        seconds: The time that the check took, in seconds.
        updated: Whether the record was rewritten, and now holds the new results.
    """

    path: Path
    differences: list[str]
    seconds: float
    updated: bool = False

    @property
    def passed(self) -> bool:
        """Whether nothing differs, or the record was updated."""
        return self.updated or not self.differences


def regress(
    path: PathLike, *, update: bool = False, junit: PathLike | None = None
) -> list[Verdict]:
    """Run regression records again, and say what has changed.

    Fixed-point outputs and counts of cycles must be equal. Floating-point outputs and resources
    must be within the record's tolerances. A record that is damaged, or cannot be run, fails with
    the reason in its verdict.

    Args:
        path: A file that `record` wrote, or a folder to search at any depth for `*.regress.json`.
        update: Whether to store the new results in each record that differs, which then passes.
        junit: A file in which to write the verdicts as JUnit XML.

    Returns:
        A verdict for each record, in the order of their paths.

    Raises:
        DataError: There is no record at `path`.

    Examples:
        >>> import rlsflow as rf
        >>> file = rf.record("records/gain", rf.blocks.Gain(2), {"x": [0.25, -0.5]})
        >>> [(verdict.passed, verdict.differences) for verdict in rf.regress("records")]
        [(True, [])]
    """
    files = [Path(path)] if Path(path).is_file() else sorted(Path(path).rglob(f"*{SUFFIX}"))
    if not files:
        raise DataError(f"there is no regression record (*{SUFFIX}) in {path}")
    verdicts = [check(file, update) for file in files]
    if junit is not None:
        write_text(junit, _junit(verdicts))
    return verdicts


def check(path: Path, update: bool = False) -> Verdict:
    start = time.perf_counter()
    try:
        record, recorded = read_record(path)
        with quietly():  # its warnings were given when it was recorded
            now = record.run(audit=False)
        differences = list(_differences(record, recorded, now))
        if updated := bool(update and differences):
            record.write(path, now)
    except RlsflowError as error:
        differences, updated = [str(error)], False
    return Verdict(path, differences, time.perf_counter() - start, updated)


def _differences(record: Record, recorded: Results, now: Results) -> Iterator[str]:
    is_exact = isinstance(as_formats(record.hardware.number).default, Fixed)
    for name, old in recorded.outputs.items():
        allowed = 0 if is_exact or old.dtype == bool else record.tolerance * np.abs(old).max()
        yield from _compare(name, old, now.outputs[name], allowed, record.hardware.streams > 1)
    for name, count in recorded.timing.items():
        if now.timing[name] != count:
            yield f"{name} is {now.timing[name]}, recorded {count}"
    is_repriced = recorded.prices != now.prices
    for name, count in recorded.resources.items():
        if (
            abs(now.resources[name] - count)
            > (record.area_tolerance + _REPRICED * is_repriced) * count
        ):
            cause = " with another version's prices" * is_repriced
            yield f"{name} is {now.resources[name]}, recorded {count}{cause}"


def _compare(name: str, old: Array, new: Array, allowed: float, batch: bool) -> Iterator[str]:
    if old.shape != new.shape:
        yield f"{name} has shape {new.shape}, recorded {old.shape}"
        return
    if batch:
        old, new = old.swapaxes(0, 1), new.swapaxes(0, 1)
    wrong = np.argwhere(~(np.abs(new * 1.0 - old) <= allowed))
    if len(wrong):
        first = tuple(wrong[0])
        axes = ["sample", *["stream"] * batch, "element"]
        where = ", ".join(f"{axis} {index}" for axis, index in zip(axes, first, strict=False))
        share = f"{len(wrong)} of {old.size} values differ"
        yield f"{name} at {where} is {new[first]}, recorded {old[first]} ({share})"


def _junit(verdicts: Sequence[Verdict]) -> str:
    def printable(text: str) -> str:
        return "".join(x if x.isprintable() or x == "\n" else "?" for x in text)

    totals = {
        "name": "rlsflow",
        "tests": str(len(verdicts)),
        "failures": str(sum(not x.passed for x in verdicts)),
        "errors": "0",  # a record that cannot be run counts as a failure
        "time": f"{sum(x.seconds for x in verdicts):.3f}",
    }
    suites = ET.Element("testsuites", totals)
    suite = ET.SubElement(suites, "testsuite", totals, skipped="0")
    for verdict in verdicts:
        name, seconds = printable(str(verdict.path)), f"{verdict.seconds:.3f}"
        case = ET.SubElement(suite, "testcase", classname="regress", name=name, time=seconds)
        if not verdict.passed:
            message = printable(verdict.differences[0])
            failure = ET.SubElement(case, "failure", message=message, type="regression")
            failure.text = printable("\n".join(verdict.differences))
    ET.indent(suites)
    return '<?xml version="1.0" encoding="utf-8"?>\n' + ET.tostring(suites, "unicode") + "\n"
