"""What the pytest fixture `rlsflow_regression` gives to a test."""

from __future__ import annotations

import re
import zlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import pytest

from rlsflow.hwmodels.hardware import Hardware
from rlsflow.regression import SUFFIX, checks, records
from rlsflow.regression.sources import DesignLike
from rlsflow.scheduler.run.arrays import Signals

_UPDATE = "run pytest with --rlsflow-update"


class RegressionFixture:
    """Checks designs against the records of one test, in a folder named after its `file`."""

    def __init__(self, file: Path, test: str, update: bool) -> None:
        self._file, self._test, self._update = file, test, update
        self._calls = Counter[str]()

    def check(
        self,
        design: DesignLike,
        signals: Signals | None = None,
        hardware: Hardware | None = None,
        *,
        name: str = "",
        outputs: Sequence[str] | None = None,
        tolerance: float | None = None,
        area_tolerance: float = 0.05,
        strict: bool = False,
        samples: int | None = None,
        seed: int = 0,
    ) -> None:
        """Fail the test unless the design gives what was recorded.

        `name` tells apart several checks in one test, which are otherwise numbered. The other
        arguments are those of `record`.
        """
        __tracebackhide__ = True
        path = self._path(name)
        setup = records.setup_of(
            path, signals, hardware, outputs, tolerance, area_tolerance, strict, samples, seed
        )
        made = records.traced(replace(setup, test=f"{self._file.name}::{self._test}"), design)
        if path.exists():
            verdict = checks.check(path, self._update, design, made)
            if not verdict.passed:
                remedy = "delete it, and then " if self._update else ""
                lines = [f"{path} differs:", *verdict.differences]
                pytest.fail("\n    ".join(lines) + f"\nIf that is meant, {remedy}{_UPDATE}", False)
        elif self._update:
            records.with_source(made, design)[0].write(made.run())
        else:
            pytest.fail(f"there is no record yet. To write {path}, {_UPDATE}", False)

    def _path(self, name: str) -> Path:
        """A file that no other check has, on any file system."""
        self._calls[name] += 1
        test, _, case = self._test.removesuffix("]").partition("[")
        stem = test.replace("::", ".")
        for sign, text in (("-", case), ("+", name)):
            plain = re.sub(r"[^a-z0-9_.-]+", "_", text.lower())[:50]
            if text:
                stem += sign + (
                    text if plain == text else f"{plain}={zlib.crc32(text.encode()):08x}"
                )
        count = f"~{self._calls[name]}" if self._calls[name] > 1 else ""
        return self._file.with_suffix("") / f"{stem}{count}{SUFFIX}"
