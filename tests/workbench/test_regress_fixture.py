"""The pytest fixture rlsflow_regression."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from support.projects import edit, write

TESTS = """\
import pytest, rlsflow as rf
from ours import Tracker, canceller

SIGNALS = {"u": [0.5, -1, 0.25, 1], "d": [1, 0.5, -0.5, 0]}

def test_graph(rlsflow_regression):
    rlsflow_regression.check(canceller(), SIGNALS, rf.Hardware(number=rf.Fixed(16, 4)))

class TestMore:
    @pytest.mark.parametrize("name", ["a/b", "a_b", "A_b"])
    def test_twice(self, rlsflow_regression, name):
        rlsflow_regression.check(rf.blocks.Gain(ord(name[0]) + ord(name[1])), {"x": [1.0]})
        rlsflow_regression.check(Tracker(), SIGNALS)
"""


@pytest.mark.slow
def test_the_pytest_fixture(cli, imported):
    def pytest_says(*options):
        command = [
            sys.executable,
            "-B",
            "-m",
            "pytest",
            "-p",
            "rlsflow.regression.plugin",
            "project",
        ]
        alone = {**os.environ, "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
        return subprocess.run(
            [*command, *options], capture_output=True, text=True, env=alone
        ).stdout

    write({"project/test_ours.py": TESTS})
    assert re.search("no record yet.*--rlsflow-update.* 4 failed in", pytest_says(), re.S)
    assert not Path("project/test_ours").exists()
    assert " 4 passed in" in pytest_says("--rlsflow-update")
    assert len({x.name.lower() for x in Path("project/test_ours").iterdir()}) == 7
    assert cli("regress project").count("run its test, test_ours.py::test_graph") == 1
    edit("Fixed(16, 4)", "Fixed(12, 4)", "project/test_ours.py")
    edit('"x": [1.0]', '"x": [2.0]', "project/test_ours.py")
    text = pytest_says()
    assert "changed hardware: number is 12 bits" in text and " 4 failed in" in text
    assert "the input x at sample 0 is 2.0, recorded 1.0" in text
    assert " 4 passed in" in pytest_says("--rlsflow-update")
    edit("gain=0.5", "gain=0.7")
    assert re.search("first block to differ.* 1 failed, 3 passed in", pytest_says(), re.S)
