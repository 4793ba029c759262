"""The source is laid out as docs/architecture.md says.

Imports inside functions and under TYPE_CHECKING count like any others.
"""

import ast
import graphlib
import re
import subprocess
import sys
from collections import defaultdict
from pathlib import Path

import pytest

from rlsflow import blocks

ROOT = Path(__file__).parents[1]
# A folder imports only from itself and from those before it.
ORDER = [
    "graphs",
    "blocks",
    "hwmodels.numbers",
    "hwmodels.rotators",
    "hwmodels.lowering",
    "hwmodels.units",
    "hwmodels.rtl",
    "hwmodels",
    "scheduler.engines",
    "scheduler.tasks",
    "scheduler.binding",
    "scheduler.modulo",
    "scheduler.compact",
    "scheduler.estimate",
    "scheduler.run",
    "scheduler",
    "export",
    "signals",
    "preparation",
    "views.schematic",
    "views",
    "studies",
    "regression",
    "cli",
    "",
]
FILES = {
    ".".join(x.relative_to(ROOT).with_suffix("").parts)
    .removesuffix(".__init__")
    .removeprefix("workbench")
    .strip("."): x
    for folder in ("graphs", "blocks", "hwmodels", "scheduler", "workbench")
    for x in (ROOT / folder).rglob("*.py")
}
TESTS = r"^(isinstance|issubclass|getattr|hasattr)$|\.(get|endswith|startswith)$"
TREES = {name: ast.parse(file.read_text("utf-8")) for name, file in FILES.items()}


def imports(module):
    """The modules of ours that `module` imports. Its stub counts for a package."""
    names, stub = set(), FILES[module].with_suffix(".pyi")
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.ImportFrom):
            assert not node.level, f"{module} has a relative import"
            names |= {f"{node.module}.{x.name}" for x in node.names}
        elif isinstance(node, ast.Import):
            names |= {x.name for x in node.names}
    ours = {x.removeprefix("rlsflow.") for x in names if x.startswith("rlsflow.")}
    if stub.exists():
        inner = re.findall(r"^from \.(\S*) import (\w+)", stub.read_text(), re.M)
        ours |= {".".join(filter(None, (module, *x))) for x in inner}
    found = {x if x in FILES else x.rpartition(".")[0] for x in ours - {"__version__"}}
    assert found <= FILES.keys()
    return found


def folder_of(module):
    return max((x for x in ORDER if f"{module}.".startswith(f"{x}.") or not x), key=len)


def test_folders_import_only_those_before_them():
    rank = {module: ORDER.index(folder_of(module)) for module in FILES}
    assert [(a, b) for a in FILES for b in imports(a) if rank[b] > rank[a]] == []


def test_the_compiler_knows_no_library_block():
    compiler = (x for x in FILES if x.startswith(("hwmodels", "scheduler")))
    assert [(a, b) for a in compiler for b in imports(a) if b.startswith("blocks")] == []


def test_no_pass_tests_a_library_blocks_class_or_a_ports_name():
    """Left out are the table of released names, and the code that makes designs or signals."""
    makers = ("blocks", "graphs.roles", "cli.demo", "studies.paper", "studies.scenarios")
    names = {"u", "d", "adapt", "reset", "step_now", "forgetting_now", "weights", "error"}
    names |= {"prior_error", "posterior_error", "orders", "features", *blocks.__all__}
    names = names - {"Counter"} | {"AdaptiveFilter", "WeightedFilter", "Lattice"}
    found = []
    for module in (x for x in FILES if not x.startswith((*makers, "signals"))):
        for node in ast.walk(TREES[module]):
            tested = [node.left, *node.comparators] if isinstance(node, ast.Compare) else []
            if isinstance(node, ast.Subscript) and "options" not in ast.unparse(node.value):
                tested = [node.slice]
            if isinstance(node, ast.Call) and re.search(TESTS, ast.unparse(node.func)):
                tested = node.args[isinstance(node.func, ast.Name) :]
            for part in (y for x in tested for y in ast.walk(x)):
                is_class = isinstance(part, ast.Name) and part.id[0].isupper()
                if (part.id if is_class else getattr(part, "value", None)) in names:
                    found.append(f"{module}: {ast.unparse(node)}")
    assert found == []


def test_no_imports_form_a_circle():
    graphlib.TopologicalSorter({x: imports(x) for x in FILES}).prepare()


@pytest.mark.parametrize("package", [x for x, file in FILES.items() if file.stem == "__init__"])
def test_each_folder_says_where_to_start(package):
    doc, folder = ast.get_docstring(TREES[package]), FILES[package].parent
    named = re.findall(r"`([\w/]+\.pyi?)`", doc)
    assert re.search("first|[Ss]tart with", doc) and named
    assert [x for x in named if not (folder / x).exists() and not (ROOT / x).exists()] == []
    assert folder_of(package) == package or folder_of(package).startswith(("blocks", "scheduler."))


def test_no_two_types_share_a_name():
    homes = defaultdict(list)
    for module, tree in TREES.items():
        for node in tree.body:
            names = [node.name] if isinstance(node, ast.ClassDef) else []
            if isinstance(node, ast.Assign):
                names = [x.id for x in node.targets if isinstance(x, ast.Name)]
            for name in names:
                homes[name] += [module] * bool(re.fullmatch(r"[A-Z][a-z]\w*", name))
    assert {name: modules for name, modules in homes.items() if len(modules) > 1} == {}


@pytest.mark.parametrize(
    ("module", "heavy"), [("cli", "numpy"), ("graphs", "numpy"), ("studies.sweeps", "matplotlib")]
)
def test_heavy_libraries_wait_until_they_are_used(module, heavy):
    code = f"import sys, rlsflow.{module}; assert {heavy!r} not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)
