"""A record finds the user's code again, wherever it is, or says that it cannot."""

import json
import os
import re
import shutil
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import rlsflow as rf
from support.projects import (
    HELPERS,
    ORIGINS,
    OURS,
    SIGNALS,
    assert_passes,
    edit,
    record,
    said,
    write,
)


@pytest.mark.parametrize("origin", ORIGINS)
def test_a_record_follows_its_source(imported, origin):
    ours = imported()
    path = record(ORIGINS[origin](ours))
    text, modules, folders = path.read_text(), dict(sys.modules), sys.path.copy()
    assert "self.step" not in text and os.getcwd() not in text
    edit("class Update", "# A comment.\n\n\nclass Update")
    assert_passes()
    edit("w + self.step", "w - self.step")
    assert re.search(r"first block to differ is (tracker/)?update \(Update\): \S*next at", said())
    edit("w - self.step", "w + self.step")
    edit("0.75", "0.25", "project/helpers.py")
    assert re.search(r"first block to differ is (tracker \()?Tracker\)?: \S*line/x at", said())
    assert path.read_text() == text
    assert (sys.modules["ours"], sys.modules["helpers"]) == (ours, modules["helpers"])
    assert sys.path == folders
    assert rf.regress(path, update=True)[0].updated
    assert_passes()


def test_the_command_records_the_source(cli, imported):
    np.savez("x.npz", **SIGNALS)
    line = "regress record project/ours.py:Tracker -i u=x.npz:u -i d=x.npz:d -o project/a"
    assert "warning" not in cli(line)
    assert "note" not in cli("regress project")
    edit("io.d - rf.dot", "io.d + rf.dot")
    assert "first block to differ is Tracker" in cli("regress project", status=1)


def test_a_parameter_that_was_given_or_set_keeps_its_value(imported):
    block = imported().Tracker(2)
    block.step = 0.2
    record(block)
    edit("int = 3", "int = 5")
    edit("float = 0.4", "float = 0.3")
    assert_passes()


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda: os.remove("project/ours.py"), r"cannot read \S+ours.py: no such file"),
        (lambda: os.remove("project/helpers.py"), r"ours.py:2: ModuleNotFoundError.*'helpers'"),
        (lambda: edit("def canceller", "def other"), r"ours.py:\d+: NameError"),
        (lambda: edit("canceller(", "other("), r"ours.py has no 'canceller'"),
        (lambda: edit("0.75", "1 / 0", "project/helpers.py"), r"helpers.py:1: ZeroDivisionError"),
        (lambda: edit("self.step * io", "self.stp * io"), r"ours.py:14: AttributeError.*stp"),
        (lambda: edit("import rlsflow", "import rlsflow("), r"SyntaxError.*ours.py, line 1"),
        (lambda: edit("graph = canceller()", "exit(0)"), r"ours.py:40: SystemExit"),
        (lambda: edit("return g", "return 1"), r"canceller is a int, not a Graph or Block"),
        (lambda: edit('g.input("d"', 'g.input("e"'), r"'[de]'"),
        (lambda: edit("graph = canceller()", "rf.regress('.')"), r"calls regress; put that under"),
    ],
)
def test_broken_source_fails_its_record_and_the_others_run(cli, imported, damage, cause):
    before = record(imported().canceller).read_bytes()
    rf.record("project/records/b", rf.blocks.Gain(2), {"x": [1.0]})
    damage()
    text = cli("regress project --update", status=1)
    assert re.search(cause, text) and "1 passed, 1 failed" in text
    assert Path("project/records/a.regress.json").read_bytes() == before


def test_a_project_can_be_moved_and_its_copies_do_not_mix(imported, monkeypatch):
    """The original stays imported, and on sys.path. It also reads a file from its folder."""
    write(
        {
            "project/scale.txt": "0.75",
            "project/helpers.py": "SCALE = float(open('scale.txt').read())",
        }
    )
    with monkeypatch.context() as inside:
        inside.chdir("project")
        record(imported(folder=".").canceller, "records/a")
    for copy in ("elsewhere/b", "elsewhere/c", "elsewhere/d"):
        shutil.copytree("project", copy)
    edit("0.75", "0.25", "elsewhere/b/scale.txt")
    os.remove("elsewhere/d/helpers.py")
    assert [x.passed for x in rf.regress(".")] == [False, True, False, True]
    assert "No module named 'helpers'" in said("elsewhere/d")
    shutil.rmtree("project")
    assert_passes("elsewhere/c")


def test_a_block_is_recorded_with_its_own_file_after_another_of_that_name_is_imported(imported):
    shutil.copytree("project", "other")
    block = imported().Tracker()
    imported(folder="other")
    record(block)
    edit("w + self.step", "w - self.step")
    assert "Update" in said()


@pytest.mark.parametrize(
    "marker", [{"project/kit/__init__.py": ""}, {}], ids=["plain", "namespace"]
)
def test_a_package_with_a_helper_from_another_folder(imported, marker):
    inner = {"project/kit/ours.py": OURS.replace("from helpers", "from .helpers")}
    inner |= {"project/kit/helpers.py": "from odd import SCALE", "project/lib/odd.py": HELPERS}
    write(inner | marker)
    sys.path.append(os.path.abspath("project/lib"))
    block = imported("kit.ours").Tracker()
    write({"unrelated/kit/__init__.py": ""})
    sys.path.append(os.path.abspath("unrelated"))
    record(block)
    os.rename("project", "moved")
    assert_passes("moved")
    edit("0.75", "0.25", "moved/lib/odd.py")
    assert "line/x" in said("moved")


@pytest.mark.parametrize("name", ["signal.py", "numpy.py", "my model.v2.py"])
def test_a_file_may_have_any_name(imported, name):
    os.rename("project/ours.py", f"project/{name}")
    record(f"project/{name}:Tracker")
    assert_passes()
    assert sys.modules["numpy"] is np


class InATest(rf.Block):
    x = rf.Input(rf.Real)
    y = rf.Output()

    def build(self, io):
        io.y = 3 * io.x


def test_a_block_of_a_test_module_is_checked_from_several_threads(tmp_path):
    path = rf.record(tmp_path / "a", InATest(), {"x": [1.0]})
    assert Path(__file__).name in path.read_text()
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(assert_passes, [path] * 6))


ODD = """\
import collections, dataclasses, enum, pathlib
import numpy as np
import rlsflow as rf

Pair = collections.namedtuple("Pair", "a b")

class Mode(enum.Enum):
    UP = 1

@dataclasses.dataclass
class Settings:
    gain: float

def halved(x):
    return x >> 1

class Odd(rf.Block):
    value: object
    gain: float = 1.0
    x = rf.Input(rf.Real)
    y = rf.Output()

    def __post_init__(self):
        self.gain *= 2

    def build(self, io):
        rf.seen.append(repr(self.value))
        io.y = self.gain * io.x
"""
VALUES = [
    "[1, (2.5, None), {'a': 1j, 3: [True]}, float('inf'), 'text']",
    "(np.array([[1, 2]], 'int16'), np.array([1j]), np.float32(0.5), np.arange(0.0))",
    "({3}, range(2, 9, 3), Pair(1, [2]), pathlib.Path('project/odd.py').resolve())",
    "(Mode.UP, Settings(2), halved, Odd, rf.sqrt)",
    "(rf.blocks.Lms(2, name='inner'), Odd(1), rf.Fixed(8, 2), rf.Real[3], rf.Cordic(5))",
]


@pytest.mark.parametrize("value", VALUES)
def test_arguments_come_back_as_they_were(imported, value, monkeypatch):
    seen = []
    monkeypatch.setattr(rf, "seen", seen, raising=False)
    write({"project/odd.py": ODD})
    odd = imported("odd")
    rf.record("project/a", odd.Odd(eval(value, vars(odd)), 3), {"x": [1.0]})
    assert_passes()
    assert len(seen) == 3 and len({re.sub(r"0x\w+", "", x) for x in seen}) == 1


def test_a_record_cannot_call_a_function_with_arguments(imported):
    path = record(imported().Tracker())
    document = json.loads(path.read_text())
    source = document["design"]["source"]
    del source["file"]
    source.update(module="os", name="mkdir", ordered=["made"])
    path.write_text(json.dumps(document))
    assert "mkdir is not a class of block" in said() and not Path("made").exists()


class Tagged(float):
    pass


def local_class(ours):
    class Local(ours.Tracker):
        pass

    return Local()


def changed_in_memory(ours):
    ours.SCALE = 0.5
    return ours.Tracker()


@pytest.mark.parametrize(
    ("design", "reason"),
    [
        (lambda ours: ours.canceller(), "it was given as a Graph"),
        (lambda ours: lambda: ours.canceller(), "<lambda> is not defined at the top level"),
        (local_class, "Local is not defined at the top level"),
        (changed_in_memory, "gives another graph than the one in hand"),
        (lambda ours: ours.Tracker(step=Tagged(0.5)), "cannot hold a Tagged"),
    ],
)
def test_a_design_with_no_source_says_so(cli, imported, design, reason):
    instead = ".*a function that returns the design"
    with pytest.warns(rf.RlsflowWarning, match=f"not follow the source: .*{reason}{instead}"):
        record(design(imported()))
    assert re.search(f"note: .*does not follow the source{instead}", cli("regress project"))


def test_a_graph_is_checked_in_hand_and_can_be_given_a_source(cli, imported):
    ours = imported()
    with warnings.catch_warnings(record=True) as caught:  # here warnings are errors
        path = record(ours.canceller())
        assert rf.regress(path)[0].passed
    assert len(caught) == 2
    assert_passes("project/records/a", design=ours.canceller())
    assert "first block to differ is canceller: tracker/d" in said(design=ours.canceller(0.25))
    assert "updated" in cli("regress project --design project/ours.py:canceller --update")
    edit("gain=0.5", "gain=0.25")
    assert "gain is 0.25" in said()
    shutil.copy(path, "project/b.regress.json")
    assert "has 2 records" in cli("regress project --design project/ours.py --update", status=2)


@pytest.mark.parametrize("is_guarded", [True, False])
def test_a_script_that_records_its_own_block(imported, is_guarded):
    call = "rf.record('a', Tracker(), {'u': [1.0, 2, 3], 'd': [1.0, 0, 1]}, update=True)"
    write({"project/ours.py": OURS + "if __name__ == '__main__': " * is_guarded + call})
    done = subprocess.run(
        [sys.executable, "ours.py"], cwd="project", capture_output=True, text=True
    )
    assert (done.returncode, "put that under if __name__" in done.stderr) == (0, not is_guarded)
    if is_guarded:
        edit("w + self.step", "w - self.step")
        assert "Update" in said()
