"""The public surface as plain data, and the ways in which a later one breaks an earlier one."""

import dataclasses
import inspect
import re

import click

import rlsflow as rf
from rlsflow import graphs
from rlsflow.cli import rlsflow as commands

POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def surface(returned):
    """Every public name and command. `returned` holds, by label, objects that calls give back."""
    names = {
        f"{module.__name__}.{name}": getattr(module, name)
        for module in (rf, rf.blocks, graphs)
        for name in module.__all__
        if module is not graphs or name not in rf.__all__
    }
    entries = {}
    for path, item in names.items():
        entries[path] = _parameters(item)
        if isinstance(item, type):
            entries |= _members(path, item)
    for label, item in returned.items():
        entries |= _members(label, type(item))
    return entries | dict(_flags("rlsflow", commands))


def _parameters(item):
    """A [name, kind, default] for each parameter; a required one has the default None."""
    is_error = isinstance(item, type) and issubclass(item, Exception)
    if is_error or not (inspect.isfunction(item) or isinstance(item, type)):
        return []
    return [
        [x.name, x.kind.name, None if x.default is x.empty else _text(x.default)]
        for x in inspect.signature(item).parameters.values()
    ]


def _text(default):
    return re.sub(r" at 0x\w+", "", repr(default))


def _members(path, kind):
    ours = [base for base in kind.__mro__ if base.__module__.startswith("rlsflow")]
    names = {name for base in ours for name in vars(base) if not name.startswith("_")}
    if dataclasses.is_dataclass(kind):
        names |= {x.name for x in dataclasses.fields(kind)}
    if issubclass(kind, rf.Block) and kind is not rf.Block:
        names -= set(dir(rf.Block))
    members = {f"{path}.{x}": _parameters(getattr(kind, x, None)) for x in sorted(names)}
    if getattr(kind, "input_ports", None):
        members[f"{path}()"] = [
            [name, "KEYWORD_ONLY", "None"]
            if getattr(port, "optional", False)
            else [name, POSITIONAL[1], None if port.default is None else repr(port.default)]
            for name, port in kind.input_ports.items()
        ]
    return members


def _flags(path, command):
    """A command is described like a function: arguments by position, and options by keyword."""
    parameters = []
    for x in command.params:
        default = x.default if isinstance(x.default, int | float | str) and x.default else None
        default = None if x.required else repr(default)
        if isinstance(x, click.Argument):
            parameters.append([x.name, POSITIONAL[0], default])
        else:
            kind = "FLAG" if x.is_flag else "REPEATED" if x.multiple else "OPTION"
            parameters += [[flag, kind, default] for flag in (*x.opts, *x.secondary_opts)]
        for choice in getattr(x.type, "choices", ()):
            yield f"{path} {x.opts[-1]}={choice}", []
    yield path, parameters
    for name, inner in getattr(command, "commands", {}).items():
        yield from _flags(f"{path} {name}", inner)


def breaks(old, new):
    """What a program written against the surface `old` could trip over in `new`."""
    for path, before in old.items():
        if path not in new:
            yield f"{path} is gone"
            continue
        now = new[path]
        for place, parameter in enumerate(before):
            is_positional = parameter[1] in POSITIONAL
            candidates = now[place : place + 1] if is_positional else now
            if not any(_serves(parameter, x) for x in candidates):
                yield f"{path}: {parameter[0]} is gone, has moved, or has another default"
        known = {name for name, _, _ in before}
        for name, kind, default in now:
            if name not in known and default is None and not kind.startswith("VAR"):
                yield f"{path}: {name} is new and has no default"


def _serves(old, new):
    same_kind = old[1] == new[1] or (old[1], new[1]) == ("OPTION", "REPEATED")
    return old[0] == new[0] and same_kind and old[2] in (None, new[2])
