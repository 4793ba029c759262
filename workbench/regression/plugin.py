"""The pytest plug-in: each regression record is a test, and tests can have records of their own.

pytest loads it in every project of the environment, so it is light, and runs on old versions too.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pytest

from rlsflow.regression import SUFFIX

if TYPE_CHECKING:
    from rlsflow.regression.fixture import RegressionFixture

_HAS_PATHLIB = hasattr(pytest, "version_tuple")  # both came with pytest 7


def _path_of(node: Any) -> Path:
    return Path(node.path if _HAS_PATHLIB else node.fspath)


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.getgroup("rlsflow").addoption(
        "--rlsflow-update",
        action="store_true",
        help="Write the regression records that are missing or differ.",
    )


@pytest.fixture
def rlsflow_regression(request: pytest.FixtureRequest) -> RegressionFixture:
    """`check(design, signals, hardware)` holds a design to this test's regression record."""
    from rlsflow.regression.fixture import RegressionFixture

    classes = [x.name for x in request.node.listchain() if isinstance(x, pytest.Class)]
    test, update = "::".join([*classes, request.node.name]), request.config.option.rlsflow_update
    return RegressionFixture(_path_of(request.node), test, update)


class RecordFile(pytest.File):
    def collect(self) -> Iterator[pytest.Item]:
        with _path_of(self).open("rb") as file:
            has_own_test = re.search(rb'"test":\s*"', file.read(100))
        if not has_own_test:
            yield RecordItem.from_parent(self, name=_path_of(self).name.removesuffix(SUFFIX))


class RecordItem(pytest.Item):
    def runtest(self) -> None:
        from rlsflow.regression.checks import check

        verdict = check(_path_of(self), self.config.option.rlsflow_update)
        if not verdict.passed:
            pytest.fail("\n".join(verdict.differences), pytrace=False)

    def reportinfo(self) -> tuple[str, int, str]:
        return str(_path_of(self)), 0, f"record {self.name}"


def _collect(file_path: Path, parent: pytest.Collector) -> pytest.Collector | None:
    is_record = file_path.name.endswith(SUFFIX)
    return RecordFile.from_parent(parent, path=file_path) if is_record else None


def _collect_before_7(path: Any, parent: pytest.Collector) -> pytest.Collector | None:
    return RecordFile.from_parent(parent, fspath=path) if str(path).endswith(SUFFIX) else None


# pytest refuses to start if a hook names an argument that its version does not have.
pytest_collect_file = _collect if _HAS_PATHLIB else _collect_before_7
