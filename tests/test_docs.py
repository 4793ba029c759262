"""Runs every code block of the README and the manual, and checks what it says it prints."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import rlsflow as rf
from rlsflow.cli import rlsflow as commands
from support import require

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
MANUAL = "\n".join(page.read_text("utf-8") for page in PAGES)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_code_blocks(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    names = {"__name__": "__main__"}
    for language, code in re.findall(r"^```(\w*)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S):
        if "check" in code:
            require("iverilog")
        if language == "python":
            exec(compile(code, str(page), "exec"), names)
            promised = re.findall(r"^print\(.*?\)(?:  # (.*))?$", code, re.M)
            assert capsys.readouterr().out.splitlines() == promised
        elif language == "sh" and "pip install" not in code:  # test_packaging.py installs
            done = subprocess.run(["bash", "-ec", code], capture_output=True, text=True)
            assert (done.returncode, "warning" in done.stderr) == (0, False), done.stderr
        elif language == "json":
            Path("device.json").write_text(code)
            hardware = rf.Hardware(number=rf.Fixed(16, 5), device="device.json")
            assert hardware.device.lut == json.loads(code)["lut"]
        else:
            assert language in ("text", "sh")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [x.lower().replace(" ", "-") for x in titles]


def test_every_public_name_is_in_the_manual():
    names = [*rf.__all__, *rf.blocks.__all__, *commands.commands]
    assert [x for x in names if not re.search(rf"[`.]{x}\b", MANUAL)] == []
