"""The pytest plug-in: each regression record is a test.

pytest loads it in every project of the environment, so it is light, and runs on old versions too.
"""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pytest

from rlsflow.regression import SUFFIX

_HAS_PATHLIB = hasattr(pytest, "version_tuple")  # both came with pytest 7


def _path_of(node: Any) -> Path:
    return Path(node.path if _HAS_PATHLIB else node.fspath)


class RecordFile(pytest.File):
    def collect(self) -> Iterator[pytest.Item]:
        yield RecordItem.from_parent(self, name=_path_of(self).name.removesuffix(SUFFIX))


class RecordItem(pytest.Item):
    def runtest(self) -> None:
        from rlsflow.regression.checks import check

        if differences := check(_path_of(self)).differences:
            pytest.fail("\n".join(differences), pytrace=False)

    def reportinfo(self) -> tuple[str, int, str]:
        return str(_path_of(self)), 0, f"record {self.name}"


def _collect(file_path: Path, parent: pytest.Collector) -> pytest.Collector | None:
    is_record = file_path.name.endswith(SUFFIX)
    return RecordFile.from_parent(parent, path=file_path) if is_record else None


def _collect_before_7(path: Any, parent: pytest.Collector) -> pytest.Collector | None:
    return RecordFile.from_parent(parent, fspath=path) if str(path).endswith(SUFFIX) else None


# pytest refuses to start if a hook names an argument that its version does not have.
pytest_collect_file = _collect if _HAS_PATHLIB else _collect_before_7
