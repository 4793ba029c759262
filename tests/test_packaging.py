import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

import rlsflow

ROOT = Path(__file__).parents[1]
FOLDERS = ("graphs", "blocks", "hwmodels", "scheduler", "workbench")


def test_every_public_name_exists():
    assert [name for name in rlsflow.__all__ if getattr(rlsflow, name, None) is None] == []


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    copy = tmp_path_factory.mktemp("source") / "copy"
    shutil.copytree(
        ROOT, copy, ignore=shutil.ignore_patterns(".*", "build", "*.egg-info", "__pycache__")
    )
    subprocess.run(
        [sys.executable, "-m", "build", "--wheel", "--no-isolation"], cwd=copy, check=True
    )
    return next(copy.glob("dist/*.whl"))


def test_the_wheel_holds_every_source_file(wheel):
    sources = {
        f"rlsflow/{file.relative_to(ROOT).as_posix().removeprefix('workbench/')}"
        for folder in FOLDERS
        for file in (ROOT / folder).rglob("*")
        if file.is_file() and "__pycache__" not in file.parts
    }
    assert sources <= set(zipfile.ZipFile(wheel).namelist())


@pytest.mark.slow
def test_the_demo_runs_from_a_fresh_install(wheel, tmp_path):
    """From a git URL, with all that it depends on; and then from a wheel in its place."""
    subprocess.run([sys.executable, "-m", "venv", tmp_path / "env"], check=True)
    tools = tmp_path / "env" / "bin"
    for target in ([f"git+{ROOT.as_uri()}"], ["--force-reinstall", "--no-deps", wheel]):
        subprocess.run([tools / "pip", "install", "-q", "--no-compile", *target], check=True)
        subprocess.run([tools / "rlsflow", "demo"], cwd=tmp_path, check=True, env={"PATH": ""})
        assert (tmp_path / "rlsflow-demo" / "diagram.svg").stat().st_size > 1000
        shutil.rmtree(tmp_path / "rlsflow-demo")
