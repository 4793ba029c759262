"""From the options of a command to a design and its hardware."""

from __future__ import annotations

import dataclasses
import inspect
import os
import runpy
import sys
from pathlib import Path
from typing import Any

from rlsflow.blocks.catalogue import FILTERS
from rlsflow.cli.inputs import check_types, weights_of
from rlsflow.cli.options import Options
from rlsflow.graphs import Block, Graph, load
from rlsflow.graphs.errors import DataError, ParameterError
from rlsflow.graphs.graph import Design, as_graph
from rlsflow.graphs.notices import warn
from rlsflow.hwmodels.hardware import Hardware
from rlsflow.hwmodels.numbers.formats import Fixed, Float32, Format, Formats
from rlsflow.hwmodels.rotators.cordic import Cordic
from rlsflow.hwmodels.rotators.exact import Exact
from rlsflow.hwmodels.rotators.newton import Newton
from rlsflow.hwmodels.rotators.rotator import Rotator
from rlsflow.hwmodels.settings import Subject, load_formats, load_subject
from rlsflow.preparation.padding import holding
from rlsflow.preparation.preparing import Prepared
from rlsflow.regression.importing import file_and_variable, made_by, users_code, variable_in
from rlsflow.scheduler.run.arrays import type_of
from rlsflow.studies.scenarios import Scenario, scenario
from rlsflow.studies.trials import Sweepable

_DESIGNS: tuple[type[Design], ...] = (Graph, Block)
_PARAMETERS = (
    "orders",
    "poles",
    "features",
    "kautz",
    "initial_weights",
    "forgetting",
    "delta",
    "start",
    "step",
    "delay",
    "pipelined",
    "rank",
    "stabilise",
    "feedback",
    "backup",
    "tolerance",
)
_OPTION_NAMES = {"delay": "update_delay"}  # --delay is for signals


def design_of(name: str, options: Options) -> Design:
    found = sweepable_of(name, options)
    return made_by(found, name, *_DESIGNS)


def sweepable_of(name: str, options: Options) -> Sweepable:
    """A design; or a user's function that returns one, whose mistakes are told as their file's."""
    check_types(options)
    given = {x: y for x in _PARAMETERS if (y := options[_OPTION_NAMES.get(x, x)]) is not None}
    if options["repeat"]:
        if "poles" not in given:
            raise ParameterError("--repeat needs --poles")
        given["poles"] *= options["repeat"]
    if "initial_weights" in given:
        given["initial_weights"] = weights_of(options)
    if name in FILTERS:
        fields = {x.name: x for x in dataclasses.fields(FILTERS[name])}
        if extra := given.keys() - fields.keys():
            raise ParameterError(f"{name} takes no {_flag(min(extra))}")
        for key, field in fields.items():
            if field.default is dataclasses.MISSING and key not in given:
                raise ParameterError(f"{name} needs --{key}")
        return FILTERS[name](**given, name=name)
    file, variable = file_and_variable(name)
    if not (file or name.lower().endswith((".json", ".py"))):
        raise ParameterError(
            f"{name!r} is not a filter ({', '.join(FILTERS)}), a graph.json or model.py:name"
        )
    if given:
        raise ParameterError(
            f"{_flag(min(given))} is for library filters; {name} has its own parameters"
        )
    if not file:
        return load(name)
    found = _from_python(file, variable, *_DESIGNS)
    if inspect.isfunction(found):
        return users_code([file])(found)
    with users_code([file]):
        return made_by(found, name, *_DESIGNS)


def _flag(parameter: str) -> str:
    return "--" + _OPTION_NAMES.get(parameter, parameter).replace("_", "-")


def scenario_of(name: str) -> Scenario:
    file, _, variable = name.rpartition(":")
    if not file.endswith(".py"):
        return scenario(name)
    with users_code([file]):
        return made_by(_from_python(file, variable, Scenario), name, Scenario)


def graph_of(
    name: str,
    options: Options,
    design: Design | None = None,
    signals: Prepared | None = None,
) -> Graph:
    """The design as a graph; `design` is it, if it is loaded already.

    A bare block takes its types from `signals`, if there are any.
    """
    design = design or design_of(name, options)
    types = {port: type_of(x, signals.batch) for port, x in signals.items()} if signals else None
    sized = load_subject(options["formats"]) if options.get("formats") else None
    real = options["real"] or bool(sized and sized.is_real)
    file, _ = file_and_variable(name)
    with users_code([file] if file else []):
        graph = as_graph(
            design, real=real, types=types, outputs=options["outputs"], controls=options["controls"]
        )
    graph = holding(graph, signals or {})
    if sized and sized != Subject.of(graph):
        warn(f"{options['formats']} was found for another design, or other inputs; size this one")
    return graph


def _from_python(file: str, variable: str, *kinds: type) -> Any:
    if not os.path.isfile(file):
        raise DataError(f"cannot read {file}: no such file")
    sys.path.insert(0, str(Path(file).resolve().parent))
    with users_code([file]):
        names = runpy.run_path(file, run_name=Path(file).stem + "_model")
        return names[variable_in(names, file, variable, *kinds)]


def rotator_of(options: Options, saved: Rotator | None = None) -> Rotator | None:
    name, steps, guard = (options[x] for x in ("rotator", "steps", "guard_bits"))
    if (name, steps, guard) == (None, None, None):
        return saved
    name = name or (saved and saved.name)
    if name not in ("newton", "cordic") and (steps, guard) != (None, None):
        raise ParameterError("--steps and --guard-bits need --rotator newton or cordic")
    rotator = (
        Exact() if name == "exact" else (Newton if name == "newton" else Cordic)(steps, guard or 0)
    )
    if saved and rotator != saved:
        warn(f"the formats were found for {saved}, not for {rotator}")
    return rotator


def arithmetic_of(options: Options) -> tuple[Format | Formats | None, Rotator | None]:
    fixed = {
        x: options[x] for x in ("word", "integer", "rounding", "overflow") if options[x] is not None
    }
    if bool(fixed) + options["float32"] + bool(options["formats"]) > 1:
        raise ParameterError("give one of --word (with its modes), --float32 and --formats")
    if options["formats"]:
        formats, sized_for = load_formats(options["formats"])
        return formats, rotator_of(options, sized_for)
    if fixed and not {"word", "integer"} <= fixed.keys():
        raise ParameterError(
            "fixed point needs both --word and --integer; `rlsflow size` finds them"
        )
    return Fixed(**fixed) if fixed else Float32 if options["float32"] else None, rotator_of(options)


def hardware_of(options: Options) -> Hardware:
    number, rotator = arithmetic_of(options)
    plain = ("device", "rate", "streams", "steps_per_register", "constant_multipliers", "memory")
    given = {key: options[key] for key in (*plain, "clock") if key in options}
    given["iterative"] = options.get("iterative") or options.get("iterative_kinds") or False
    for key in ("units", "latency", "interval"):
        if options.get(key) is not None:
            given[key] = dict(options[key])
    return Hardware(number=number, rotator=rotator, **given)
