"""Imports inside functions and under TYPE_CHECKING count like any others."""

import ast
import graphlib
import subprocess
import sys
from pathlib import Path

WORKBENCH = Path(__file__).parents[2] / "workbench"
ORDER = ["signals", "views", "studies", "regression", "cli"]
FILES = {
    ".".join(["rlsflow", *x.relative_to(WORKBENCH).with_suffix("").parts]): x
    for folder in ORDER
    for x in (WORKBENCH / folder).rglob("*.py")
}
MODULES = {name.removesuffix(".__init__"): file for name, file in FILES.items()}


def imports(module):
    names = set()
    for node in ast.walk(ast.parse(MODULES[module].read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom):
            inner = (f"{node.module}.{x.name}" for x in node.names)
            names |= {x if x in MODULES else node.module for x in inner}
        elif isinstance(node, ast.Import):
            names |= {x.name for x in node.names}
    return names & MODULES.keys()


def test_folders_import_only_those_before_them():
    def rank(module):
        return ORDER.index(module.split(".")[1])

    assert [(a, b) for a in MODULES for b in imports(a) if rank(b) > rank(a)] == []


def test_no_modules_import_each_other():
    graphlib.TopologicalSorter({x: imports(x) for x in MODULES}).prepare()


def test_a_sweep_needs_no_matplotlib():
    code = "import sys, rlsflow.studies.sweeps; assert 'matplotlib' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)
