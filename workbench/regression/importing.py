"""Runs a user's Python files as they are on disk now, and leaves the process as it was.

A plain import would not do. It gives the module that was loaded before an edit, or another
project's module of the same name. It also trusts cached bytecode, which misses an edit that keeps
the file's size and is made within a second.
"""

from __future__ import annotations

import contextlib
import functools
import importlib
import inspect
import os
import site
import sys
import sysconfig
import threading
import traceback
from collections.abc import Collection, Iterator, Mapping, Sequence
from importlib.machinery import ExtensionFileLoader, ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any, TypeVar

from rlsflow.graphs import Block, Graph
from rlsflow.graphs.errors import DataError, ParameterError, RlsflowError

_Found = TypeVar("_Found")
_real_path = functools.cache(os.path.realpath)  # a process has thousands of modules
_one_at_a_time = threading.RLock()
GUARD = 'if __name__ == "__main__":'


@contextlib.contextmanager
def users_code(files: Collection[str]) -> Iterator[None]:
    """Tell a mistake in a user's model as one message, with its last line in one of `files`."""
    try:
        yield
    except (RlsflowError, KeyboardInterrupt):
        raise
    except BaseException as error:  # sys.exit() too, which must not end a run of many records
        if not files:
            raise
        frames = [x for x in traceback.extract_tb(error.__traceback__) if x.filename in files]
        place = f"{frames[-1].filename}:{frames[-1].lineno}" if frames else next(iter(files))
        raise DataError(f"{place}: {type(error).__name__}: {error}") from None


def file_and_variable(text: str) -> tuple[str, str]:
    """The two parts of "model.py:name". The name may be left out; other text gives no file."""
    if text.endswith(".py"):
        return text, ""
    file, _, variable = text.rpartition(":")
    return (file, variable) if file.endswith(".py") else ("", "")


def variable_in(names: Mapping[str, Any], file: str, variable: str, *kinds: type) -> str:
    """The name in `file:variable`, checked. With none, the file must hold just one of `kinds`."""
    found = [key for key, value in names.items() if isinstance(value, kinds)]
    if not variable and len(found) == 1:
        return found[0]
    if variable not in names:
        wanted, known = " or ".join(x.__name__ for x in kinds), ", ".join(found) or "none"
        lacks = f"{file} has no {variable!r}; " if variable else ""
        raise ParameterError(f"{lacks}give {file}:NAME, naming a {wanted}; found: {known}")
    return variable


def made_by(item: Any, name: str, *kinds: type[_Found]) -> _Found:
    """`item` itself, or what it returns if it is a function or a class."""
    made = item() if callable(item) and not isinstance(item, Block | Graph) else item
    if not isinstance(made, kinds):
        wanted = " or ".join(x.__name__ for x in kinds)
        raise ParameterError(f"{name} is a {type(made).__name__}, not a {wanted}")
    return made


def installed_folders() -> tuple[str, ...]:
    """Where Python's library and installed packages are. Modules elsewhere are the user's."""
    folders = [*site.getsitepackages(), site.getusersitepackages(), sysconfig.get_path("stdlib")]
    folders += [x for x in sys.path if any(Path(x).glob("*.dist-info"))]
    return tuple(os.path.join(os.path.realpath(x), "") for x in folders)


def is_users(module: str, file: object, installed: tuple[str, ...]) -> bool:
    is_python = isinstance(file, str) and file.endswith(".py")
    is_ours = module.partition(".")[0] == "rlsflow"
    return is_python and not is_ours and not _real_path(str(file)).startswith(installed)


def root_of(file: Path, module: str) -> Path:
    """The folder that must be on sys.path for `file` to be `module`."""
    return file.parents[module.count(".") + (file.name == "__init__.py")]


def refuse_while_importing(what: str) -> None:
    """A script that makes its own records would otherwise make them again at each check."""
    with _one_at_a_time:  # so that another thread's import is not taken for this one's
        if any(isinstance(x, Importer) for x in sys.meta_path):
            raise DataError(f"importing the design's file calls {what}; put that under {GUARD}")


class _Uncached(SourceFileLoader):
    def get_code(self, fullname: str) -> CodeType:
        return self.source_to_code(self.get_data(self.path), self.path)


class Importer:
    """Stands first in sys.meta_path, and has the user's modules compiled from their text.

    Attributes:
        files: The user's files that have been loaded.
        roots: For each top-level name among those modules, the folder in which it was found.
    """

    def __init__(self) -> None:
        self.installed = installed_folders()
        self.files: list[str] = []
        self.roots: dict[str, Path] = {}
        self._packages: dict[str, list[str]] = {}  # where each one that `load` asks for must be

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        others = (x for x in sys.meta_path if x is not self and hasattr(x, "find_spec"))
        path = self._packages.get(name, path)
        spec = next(filter(None, (x.find_spec(name, path, target) for x in others)), None)
        if spec and spec.origin and is_users(name, spec.origin, self.installed):
            spec.loader = self._loader(name, spec.origin)
        return spec

    def _loader(self, name: str, file: str) -> _Uncached:
        self.files.append(file)
        self.roots.setdefault(name.partition(".")[0], root_of(Path(file), name))
        return _Uncached(name, file)

    def load(self, file: Path, name: str) -> ModuleType:
        """Import the module `name`, which must be the one in `file`."""
        if not file.is_file():
            raise DataError(f"cannot read {file}: no such file")
        sys.path.insert(0, str(root_of(file, name)))
        if "." in name or file.name == "__init__.py":
            self._packages[name.partition(".")[0]] = sys.path[:1]
            module = importlib.import_module(name)
            if not file.samefile(str(module.__file__)):
                raise DataError(f"importing {name} gives {module.__file__}, and not {file}")
            return module
        while name in sys.modules:  # a model.py may have any name, such as signal.py
            if vars(sys.modules[name]).get("__file__") == str(file):
                return sys.modules[name]
            name += "_model"
        spec = spec_from_file_location(name, file, loader=self._loader(name, str(file)))
        assert spec and spec.loader
        sys.modules[name] = module = module_from_spec(spec)
        spec.loader.exec_module(module)
        return module

    def take_modules(self, also: Collection[str]) -> dict[str, ModuleType]:
        """Take out of sys.modules the user's packages, and those named in `also`."""
        loaded = sys.modules.copy()
        files = {name: inspect.getattr_static(x, "__file__", None) for name, x in loaded.items()}
        tops = {x.partition(".")[0] for x in loaded if is_users(x, files[x], self.installed)}
        tops = tops.union(also) - {"__main__", "rlsflow", *sys.stdlib_module_names}
        names = (x for x in loaded if x.partition(".")[0] in tops)
        # Machine code cannot be loaded twice.
        return {
            x: sys.modules.pop(x)
            for x in names
            if not isinstance(getattr(loaded[x], "__loader__", None), ExtensionFileLoader)
        }


@contextlib.contextmanager
def fresh_imports(roots: Mapping[str, Path], working_folder: Path) -> Iterator[Importer]:
    """Within this, each of the user's modules is imported anew, and their errors name their lines.

    `roots` has the folders in which top-level modules were found when a record was made. Those of
    them that still exist are searched first, and no other project may stand in for them.
    """
    roots = {name: folder for name, folder in roots.items() if folder.is_dir()}
    with _one_at_a_time:
        importlib.invalidate_caches()
        importer, path = Importer(), sys.path.copy()

        def is_harmless(entry: str) -> bool:
            is_installed = os.path.join(os.path.realpath(entry), "").startswith(importer.installed)
            return is_installed or not any(PathFinder.find_spec(x, [entry]) for x in roots)

        others = list(filter(is_harmless, map(os.path.abspath, path)))
        before = importer.take_modules(roots)
        sys.path[:] = [*dict.fromkeys(map(str, roots.values())), *others]
        sys.meta_path.insert(0, importer)
        try:
            folder = working_folder if working_folder.is_dir() else os.curdir
            with contextlib.chdir(folder), users_code(importer.files):
                yield importer
        finally:
            sys.meta_path.remove(importer)
            sys.path[:] = path
            importer.take_modules(roots)
            sys.modules.update(before)
