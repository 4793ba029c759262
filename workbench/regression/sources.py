"""Where a design comes from, written as JSON, and the design built again from there.

A source names things, and holds no code. The format is described in docs/files.md.
"""

from __future__ import annotations

import ast
import dataclasses
import enum
import inspect
import math
import os
import re
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import reduce
from itertools import accumulate
from pathlib import Path
from typing import Any

import numpy as np

from rlsflow import blocks
from rlsflow.graphs import Block, Graph, graphfile
from rlsflow.graphs.errors import DataError, ParameterError
from rlsflow.graphs.graph import Design
from rlsflow.graphs.limits import one_of
from rlsflow.regression import importing

DesignLike = Design | Callable[[], Design] | str
"""A design, a function that returns one, or "model.py:name"."""
LIBRARY = {x: kind for x in dir(blocks) if isinstance(kind := getattr(blocks, x), type)}
KINDS: tuple[type[Design], ...] = (Graph, Block)


class NoSource(Exception):
    """A design cannot be built again. The message says why, as a clause."""


def is_library_block(design: object) -> bool:
    return LIBRARY.get(type(design).__name__) is type(design)


def encode_library_block(block: Block) -> dict[str, Any]:
    parameters = {key: graphfile.plain(x) for key, x in block.parameters.items()}
    return {"block": type(block).__name__, "parameters": {**parameters, "name": block.name}}


def decode_library_block(stored: Mapping[str, Any]) -> Block:
    kind = LIBRARY[one_of(stored["block"], "the block", tuple(LIBRARY))]
    # A parameter that is newer than the record takes the value that builds the old design.
    older = {
        x.name: x.metadata["absent"] for x in dataclasses.fields(kind) if "absent" in x.metadata
    }
    block: Block = kind(
        **older | {k: graphfile.restored(x) for k, x in stored["parameters"].items()}
    )
    return block


def defaults_of(function: object) -> dict[str, Any]:
    """The default arguments of a function that returns a design: these are its parameters."""
    found = inspect.signature(function).parameters if inspect.isfunction(function) else {}
    return {name: graphfile.plain(x.default) for name, x in found.items()}


def source_of(design: DesignLike, folder: Path) -> dict[str, Any]:
    """The source of a design, with paths from the record's `folder`; or raise NoSource."""
    if isinstance(design, str):
        text, name = importing.file_and_variable(design)
        if not text:
            raise ParameterError(f"a design that is given as text is model.py:name, not {design!r}")
        file = _absolute(text)
        made = {"file": _relative(file, folder), "module": _module_name(file, ""), "name": name}
    elif isinstance(design, Graph):
        raise NoSource("it was given as a Graph")
    else:
        made = _encode(design, folder)
    return {**made, "imports": {}, "working_folder": _relative(Path.cwd().resolve(), folder)}


@contextmanager
def built(source: dict[str, Any], folder: Path) -> Iterator[tuple[Design, dict[str, Any]]]:
    """The design from today's source, and its function's defaults. Trace it within this context.

    Afterwards, the source's "imports" are brought up to date.
    """
    roots = {name: _joined(folder, x) for name, x in source["imports"].items()}
    with importing.fresh_imports(roots, _joined(folder, source["working_folder"])) as importer:
        found = _decode(source, folder, importer)
        yield importing.made_by(found, source["name"], *KINDS), defaults_of(found)
    source["imports"] = {name: _relative(x.resolve(), folder) for name, x in importer.roots.items()}


def _absolute(file: str) -> Path:
    """A file that is itself a link stays one, since it may be the project's way to shared code."""
    return Path(file).parent.resolve() / Path(file).name


def _relative(path: Path, folder: Path) -> str:
    return Path(os.path.relpath(path, folder) if path.drive == folder.drive else path).as_posix()


def _joined(folder: Path, path: str) -> Path:
    return Path(os.path.normpath(folder / path))


def _module_name(file: Path, imported_as: str) -> str:
    """The name under which to import a file: the one that it had, if that follows from its path."""
    parts = list((file.parent if file.name == "__init__.py" else file.with_suffix("")).parts)
    if parts[-1 - imported_as.count(".") :] == imported_as.split(".") and parts[-1] != "__main__":
        return imported_as
    depth = 1
    if file.is_file() and re.search(rb"^\s*from \.", file.read_bytes(), re.M):
        while Path(*parts[:-depth], "__init__.py").exists():
            depth += 1
    return ".".join(x.replace(".", "_") for x in parts[-depth:])


def _encode(value: Any, folder: Path) -> Any:
    """An argument as JSON, from which `_decode` makes an equal one of the same type."""

    def each(named: Mapping[str, Any]) -> dict[str, Any]:
        return {key: _encode(x, folder) for key, x in named.items()}

    kind = type(value)
    if value is None or kind in (bool, int, str) or (kind is float and math.isfinite(value)):
        return value
    if kind in (float, complex):
        return {kind.__name__: repr(value)}
    if kind is list:
        return [_encode(x, folder) for x in value]
    if kind in (tuple, set, dict):
        return {kind.__name__: _encode(list(value.items() if kind is dict else value), folder)}
    if kind is range:
        return {"range": [value.start, value.stop, value.step]}
    if isinstance(value, Path):
        return {"path": _relative(value.resolve(), folder)}
    if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "biufc":
        return {"array": _encode(value.tolist(), folder), "dtype": value.dtype.name}
    if isinstance(value, enum.Enum):
        return _reference(kind, folder) | {"name": f"{kind.__qualname__}.{value.name}"}
    if isinstance(value, Block):
        ordered, named, later = value._arguments
        given = {
            "ordered": _encode(list(ordered), folder),
            "named": each(named),
            "later": each(later),
        }
        return _reference(kind, folder) | given
    if (fields := _fields_of(kind)) is not None:
        named = {name: getattr(value, name) for name in fields}
        return _reference(kind, folder) | {"ordered": [], "named": each(named), "later": {}}
    if inspect.isfunction(inspect.unwrap(value)) or inspect.isclass(value):
        return _reference(value, folder)
    raise NoSource(f"a record cannot hold a {kind.__name__}")


def _fields_of(kind: Any) -> Sequence[str] | None:
    """The arguments of a dataclass, which a block is too, or of a named tuple; otherwise None."""
    if not isinstance(kind, type):
        return None
    if dataclasses.is_dataclass(kind):
        return [x.name for x in dataclasses.fields(kind) if x.init]
    return getattr(kind, "_fields", None) if issubclass(kind, tuple) else None


def _reference(item: Any, folder: Path) -> dict[str, str]:
    """Where a class or a function is defined."""
    name, module = item.__qualname__, item.__module__
    if "<" in name:
        raise NoSource(f"{name} is not defined at the top level of a file")
    # By now sys.modules may hold another module of that name, but its functions know their own.
    inner = (inspect.unwrap(x) for x in (item, *vars(item).values()) if callable(x))
    spaces = [x.__globals__ for x in inner if inspect.isfunction(x)]
    spaces += [vars(sys.modules[module])] if module in sys.modules else []
    space = next((x for x in spaces if x.get("__name__") == module), {})
    if "__file__" not in space:
        raise NoSource(f"{name} is not defined in a file")
    if not importing.is_users(module, space["__file__"], importing.installed_folders()):
        # The shortest name is the public one, which later versions of its package will keep.
        packages = accumulate(module.split("."), lambda outer, inner: f"{outer}.{inner}")
        public = (x for x in packages if getattr(sys.modules.get(x), name, None) is item)
        return {"module": next(public, module), "name": name}
    file = _absolute(space["__file__"])
    if _would_record(space, file):
        guard = importing.GUARD
        raise NoSource(f"importing {file.name} would record it again (put that under {guard})")
    return {"file": _relative(file, folder), "module": _module_name(file, module), "name": name}


def _would_record(space: Mapping[str, Any], file: Path) -> bool:
    """Whether we were called by a top-level line of this module that an import would also run."""
    frame = inspect.currentframe()
    while frame and not (frame.f_globals is space and frame.f_code.co_name == "<module>"):
        frame = frame.f_back
    if frame is None or not file.is_file():
        return False
    return not any(
        isinstance(x, ast.If)
        and "__name__" in ast.unparse(x.test)
        and x.lineno <= frame.f_lineno <= (x.end_lineno or 0)
        for x in ast.parse(file.read_bytes()).body
    )


def _decode(stored: Any, folder: Path, importer: importing.Importer) -> Any:
    def decoded(item: Any) -> Any:
        return _decode(item, folder, importer)

    match stored:
        case list():
            return list(map(decoded, stored))
        case {"tuple": items}:
            return tuple(decoded(items))
        case {"set": items}:
            return set(decoded(items))
        case {"range": limits}:
            return range(*limits)
        case {"path": path}:
            return _joined(folder, path)
        case {"dict": items}:
            return dict(decoded(items))
        case {"float": text}:
            return float(text)
        case {"complex": text}:
            return complex(text)
        case {"array": items, "dtype": dtype}:
            return np.array(decoded(items), dtype)[()]
        case {"ordered": ordered, "named": named, "later": later}:
            kind = _looked_up(stored, folder, importer)
            # With arguments for any function at all, a record could be a program.
            if _fields_of(kind) is None:
                raise DataError(f"{stored['name']} is not a class of block, nor a dataclass")
            made = kind(*decoded(ordered), **{key: decoded(x) for key, x in named.items()})
            for key, x in later.items():
                setattr(made, key, decoded(x))
            return made
        case dict():
            return _looked_up(stored, folder, importer)
    return stored


def _looked_up(stored: dict[str, Any], folder: Path, importer: importing.Importer) -> Any:
    if "file" in stored:
        file = _joined(folder, stored["file"])
        module, where = importer.load(file, stored["module"]), str(file)
    else:
        module, where = __import__(stored["module"], fromlist=["*"]), stored["module"]
    first, *rest = stored["name"].split(".")
    if not first:  # a file's only design; the name stands from now on, whatever else is added
        stored["name"] = first = importing.variable_in(vars(module), where, "", *KINDS)
    if not hasattr(module, first):
        raise DataError(f"{where} has no {first!r}")
    return reduce(getattr, rest, getattr(module, first))
