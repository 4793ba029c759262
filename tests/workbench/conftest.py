import importlib
import os
import sys

import pytest

from support.projects import (
    HELPERS,
    OURS,
    write,
)


@pytest.fixture
def imported(cli, monkeypatch):
    """Writes a project, and gives a function that imports a module as its user would."""
    write({"project/ours.py": OURS, "project/helpers.py": HELPERS})
    monkeypatch.setattr(sys, "dont_write_bytecode", False)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    names = ("ours", "helpers", "kit", "kit.ours", "kit.helpers", "odd")

    def forget():
        for name in names:
            sys.modules.pop(name, None)

    def load(name="ours", folder="project"):
        forget()
        sys.path.insert(0, os.path.abspath(folder))
        return importlib.import_module(name)

    yield load
    forget()
