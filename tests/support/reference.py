"""docs/make_reference.py as a module, since docs/ is no package."""

import runpy
from pathlib import Path
from types import SimpleNamespace

reference = SimpleNamespace(
    **runpy.run_path(str(Path(__file__).parents[2] / "docs" / "make_reference.py"))
)
