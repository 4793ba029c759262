"""Runs every code block of the README and the manual, and checks what it says it prints."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from textwrap import indent

import pytest

import rlsflow as rf
from rlsflow.cli import rlsflow as commands
from support import require
from support.cases import slow_if
from support.reference import reference

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
GENERATED = [ROOT / "docs" / name for name in ("index.md", "reference.md", "blocks.md")]
WRITTEN = [page for page in PAGES if page not in GENERATED]
MANUAL = "\n".join(page.read_text("utf-8") for page in WRITTEN)
# These pages take seconds to run.
LONG = ("tutorial", "architecture", "command-line", "compact", "diagrams", "regression", "studies")
LONG += ("test-benches", "rates")
FENCED = re.compile(r"^```(\w*)\n(.*?)^```", re.M | re.S)


# The generated pages repeat the README, and the examples that test_docstrings.py runs.
@pytest.mark.parametrize("page", [slow_if(x.stem in LONG, x, id=x.name) for x in WRITTEN])
def test_code_blocks(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    names = {"__name__": "__main__"}
    for language, code in FENCED.findall(page.read_text("utf-8")):
        if "check" in code:
            require("iverilog")
        if language == "python" and (file := re.match(r"# (\w+\.py)\n", code)):
            Path(file[1]).write_text(code)
        elif language == "python":
            exec(compile(code, str(page), "exec"), names)
            promised = re.findall(r"^print\(.*?\)(?:  # (.*))?$", code, re.M)
            assert capsys.readouterr().out.splitlines() == promised
        elif language == "sh" and "pip install" not in code:  # test_packaging.py installs
            done = subprocess.run(["bash", "-ec", code], capture_output=True, text=True)
            assert (done.returncode, "warning" in done.stderr) == (0, False), done.stderr
        elif language == "console":  # commands, each with all that it prints
            for command, promised in re.findall(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", code, re.M):
                assert subprocess.check_output(["bash", "-ec", command], text=True) == promised
        elif language == "c":
            require("g++")
            compiler = ["g++", "-x", "c", "-Wall", "-Werror", "-fsyntax-only", "-I.", "-"]
            subprocess.run(compiler, input=code, text=True, check=True)
        elif language == "json":
            Path("device.json").write_text(code)
            hardware = rf.Hardware(number=rf.Fixed(16, 5), device="device.json")
            assert hardware.device.lut == json.loads(code)["lut"]
        else:
            assert language in ("text", "sh", "py")  # "py" is source to insert, as below


def follow_the_steps(heading, places, into):
    """In a copy of the source, puts each code block of a section in front of a given line."""
    package = shutil.copytree(ROOT / "workbench", into / "rlsflow")
    for folder in ("graphs", "blocks", "hwmodels", "scheduler"):
        shutil.copytree(ROOT / folder, package / folder)
    page = (ROOT / "docs" / "architecture.md").read_text("utf-8")
    blocks = FENCED.findall(page.split(f"### {heading}\n")[1].split("\n### ")[0])
    for (_, code), (file, start) in zip(blocks, places, strict=True):
        source = (package / file).read_text("utf-8")
        line = re.search(rf"^( *){re.escape(start)}", source, re.M)
        source = source[: line.start()] + indent(code, line[1]) + source[line.start() :]
        if kind := re.match(r"case (\w+)\(", code):  # the class must be imported
            source = source.replace("components import (", f"components import ({kind[1]},")
        (package / file).write_text(source, "utf-8")


@pytest.mark.slow
def test_the_steps_for_adding_a_component_work(tmp_path):
    require("iverilog")
    places = [
        ("hwmodels/rtl/components.py", "def _pattern("),
        ("hwmodels/rtl/counting.py", "case Multiplexer() if component.is_two_way"),
        ("hwmodels/rtl/counting.py", "case UnitInstance(circuit=circuit)"),
        ("hwmodels/rtl/verilog.py", "case Gate()"),
    ]
    follow_the_steps("A component", places, tmp_path)
    use = """if True:
        from rlsflow.hwmodels.rtl import components, counting, listing, module, simplify, verilog
        m = module.Module("m", None)
        word = tuple(~x for x in m.port("x", 6).wires)
        twice = [m.place(components.Parity(m.declare("odd", 1), word)) for _ in range(2)]
        m.port("y", 2, True).wires = twice[0] + twice[1]
        listing.verify_module(simplify.simplify(m))
        assert "odd: 1 = parity ~x" in listing.module_listing(m)
        assert counting.inventories(m, 0) == {"": {"tree": 2}}
        assert [x.gates for x in counting.slowest_paths(m)] == [1]
        print(verilog.verilog_text(m))"""
    bench = "module t; wire [1:0] y; m u (6'b011001, y); initial #1 $display(y); endmodule"
    text = subprocess.check_output([sys.executable, "-c", use], cwd=tmp_path, text=True)
    (tmp_path / "t.v").write_text(text + bench)
    assert subprocess.check_output("iverilog t.v && vvp a.out", shell=True, cwd=tmp_path) == b"3\n"


@pytest.mark.slow
def test_the_steps_for_adding_a_primitive_work(tmp_path):
    places = [
        ("graphs/primitives.py", "class Subtract("),
        ("hwmodels/lowering/arithmetic.py", "case p.Subtract"),
        ("graphs/functions.py", "def sqrt("),
    ]
    follow_the_steps("A primitive", places, tmp_path)
    use = """if True:
        import sys, pytest, rlsflow as rf
        from rlsflow.graphs.functions import midpoint
        g = rf.Graph()
        g.output("y", midpoint(g.input("a", rf.Real), 3.5))
        assert rf.simulate(g, {"a": [3, -4]}, number=rf.Fixed(8, 3))["y"].tolist() == [3.25, -0.25]
        sys.exit(pytest.main([sys.argv[1], "-k", "midpoint", "-p", "no:cacheprovider"]))"""
    tests = ROOT / "tests" / "hwmodels" / "lowering" / "test_primitives.py"
    subprocess.run([sys.executable, "-c", use, tests], cwd=tmp_path, check=True)


def without_code(page):
    return FENCED.sub("", page.read_text("utf-8"))


def anchors(page):
    return [reference.anchor(x) for x in re.findall(r"^#+ (.*)", without_code(page), re.M)]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    text = re.sub(r"`[^`]*`", "", without_code(page))
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:  # Git hosts and MkDocs number a repeated heading in different ways.
            assert anchors(target).count(anchor) == 1, f"{file}#{anchor}"


def test_every_public_name_is_in_the_manual():
    names = [*rf.__all__, *commands.commands]
    assert [x for x in names if not re.search(rf"[`.]{x}\b", MANUAL)] == []


def test_source_files_that_are_named_exist():
    named = re.findall(r"`((?:\w+/)+\w+\.\w+|(?:graphs|hwmodels|scheduler)/[\w/]*)`", MANUAL)
    assert len(named) > 40 and [x for x in named if not (ROOT / x).exists()] == []


def test_every_page_is_in_the_navigation():
    listed = re.findall(r": ([\w-]+\.md)$", (ROOT / "mkdocs.yml").read_text("utf-8"), re.M)
    assert sorted(listed) == sorted(page.name for page in PAGES[1:])


def test_generated_pages_are_up_to_date():
    pages = reference.pages()
    assert list(pages) == [page.name for page in GENERATED]
    stale = [page.name for page in GENERATED if page.read_text("utf-8") != pages[page.name]]
    assert not stale, f"out of date: {', '.join(stale)}. Run: {reference.COMMAND}"
    assert not re.search(r"at\s+0x", "".join(pages.values())), (
        "a default prints as a memory address"
    )


@pytest.mark.parametrize(("module", "page"), [(rf, "reference.md"), (rf.blocks, "blocks.md")])
def test_every_public_name_has_a_heading(module, page):
    headings = " ".join(re.findall(r"^### .*", reference.pages()[page], re.M))
    assert [x for x in module.__all__ if f"`{x}`" not in headings and x != "blocks"] == []


def test_formulas_stay_text():
    text = reference.inline("f + kf* b, b + kb* f, _x_ < a_b, w[0](n) and `|a*b|`")
    assert text == r"f + kf\* b, b + kb\* f, \_x\_ &lt; a_b, w[0]\(n) and `|a*b|`"
    (table,) = reference.table(["A", "Empty"], [["|y| and `|a*b|`", ""]])
    assert table == "| A |\n|---|\n| &#124;y&#124; and <code>&#124;a\\*b&#124;</code> |"
    parts = reference.paragraphs("Solves\n\n    a* = |b|\n\n      + c\n\nfor a\n- b.")
    assert list(parts) == ["Solves", "```text\na* = |b|\n\n  + c\n```", "for a - b."]
