"""The pytest plug-in: each regression record is a test."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import pytest

from rlsflow.regression import SUFFIX


class RecordFile(pytest.File):
    def collect(self) -> Iterator[pytest.Item]:
        yield RecordItem.from_parent(self, name=self.path.name.removesuffix(SUFFIX))


class RecordItem(pytest.Item):
    def runtest(self) -> None:
        from rlsflow.regression.checks import check  # pytest loads this module in every project

        if differences := check(self.path).differences:
            pytest.fail("\n".join(differences), pytrace=False)

    def reportinfo(self) -> tuple[Path, int, str]:
        return self.path, 0, f"record {self.name}"


def pytest_collect_file(file_path: Path, parent: pytest.Collector) -> pytest.Collector | None:
    return (
        RecordFile.from_parent(parent, path=file_path) if file_path.name.endswith(SUFFIX) else None
    )
