"""rlsflow: one dataflow graph of an RLS filter gives its numbers, its bits and its hardware."""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rlsflow import blocks
    from rlsflow.graphs import (
        Audit,
        Block,
        Bool,
        Complex,
        Graph,
        Input,
        Number,
        Output,
        Ports,
        Real,
        Rotation,
        Signal,
        State,
        Wire,
        checked,
        concat,
        constant,
        dot,
        floored,
        givens,
        hyperbolic_givens,
        load,
        make_complex,
        quantise,
        rotate,
        save,
        scan,
        select,
        sqrt,
        times_cosine,
        total,
    )
    from rlsflow.graphs.errors import RlsflowError, RlsflowWarning
    from rlsflow.hwmodels.cordic import Cordic
    from rlsflow.hwmodels.devices import Device
    from rlsflow.hwmodels.hardware import Hardware
    from rlsflow.hwmodels.newton import Newton
    from rlsflow.hwmodels.numbers import Fixed, Float32, Float64, Formats
    from rlsflow.hwmodels.rotators import Exact
    from rlsflow.hwmodels.settings import load_formats
    from rlsflow.regression.checks import regress
    from rlsflow.regression.records import record
    from rlsflow.scheduler.estimate import estimate
    from rlsflow.scheduler.planning import schedule
    from rlsflow.scheduler.rtl.export import verilog
    from rlsflow.scheduler.simulate import simulate
    from rlsflow.scheduler.simulator import Simulator
    from rlsflow.scheduler.timed import Traffic
    from rlsflow.signals.reading import read_signal
    from rlsflow.signals.writing import write_signals
    from rlsflow.studies.exploration import explore
    from rlsflow.studies.results import load_sweep
    from rlsflow.studies.scenarios import Scenario, scenario
    from rlsflow.studies.sizing import size
    from rlsflow.studies.sweeps import Trial, sweep
    from rlsflow.views.datapath import draw_datapath
    from rlsflow.views.diagram import draw
    from rlsflow.views.hardware_plots import gantt
    from rlsflow.views.report import report

__version__ = "0.1.0"
__all__ = [
    "Audit",
    "Block",
    "Bool",
    "Complex",
    "Cordic",
    "Device",
    "Exact",
    "Fixed",
    "Float32",
    "Float64",
    "Formats",
    "Graph",
    "Hardware",
    "Input",
    "Newton",
    "Number",
    "Output",
    "Ports",
    "Real",
    "RlsflowError",
    "RlsflowWarning",
    "Rotation",
    "Scenario",
    "Signal",
    "Simulator",
    "State",
    "Traffic",
    "Trial",
    "Wire",
    "blocks",
    "checked",
    "concat",
    "constant",
    "dot",
    "draw",
    "draw_datapath",
    "estimate",
    "explore",
    "floored",
    "gantt",
    "givens",
    "hyperbolic_givens",
    "load",
    "load_formats",
    "load_sweep",
    "make_complex",
    "quantise",
    "read_signal",
    "record",
    "regress",
    "report",
    "rotate",
    "save",
    "scan",
    "scenario",
    "schedule",
    "select",
    "simulate",
    "size",
    "sqrt",
    "sweep",
    "times_cosine",
    "total",
    "verilog",
    "write_signals",
]

# Names are imported on first use, so that `rlsflow --help` and `import rlsflow` are quick.
_HOMES = {
    "graphs": (
        "Audit Block Bool Complex Graph Input Number Output Ports "
        "Real Rotation Signal State Wire checked concat constant "
        "dot floored givens hyperbolic_givens load make_complex quantise rotate "
        "save scan select sqrt times_cosine total "
    ),
    "graphs.errors": "RlsflowError RlsflowWarning",
    "hwmodels.cordic": "Cordic",
    "hwmodels.devices": "Device",
    "hwmodels.hardware": "Hardware",
    "hwmodels.newton": "Newton",
    "hwmodels.numbers": "Fixed Float32 Float64 Formats",
    "hwmodels.rotators": "Exact",
    "hwmodels.settings": "load_formats",
    "regression.checks": "regress",
    "regression.records": "record",
    "scheduler.estimate": "estimate",
    "scheduler.planning": "schedule",
    "scheduler.rtl.export": "verilog",
    "scheduler.simulate": "simulate",
    "scheduler.simulator": "Simulator",
    "scheduler.timed": "Traffic",
    "signals.reading": "read_signal",
    "signals.writing": "write_signals",
    "studies.exploration": "explore",
    "studies.results": "load_sweep",
    "studies.scenarios": "Scenario scenario",
    "studies.sizing": "size",
    "studies.sweeps": "Trial sweep",
    "views.datapath": "draw_datapath",
    "views.diagram": "draw",
    "views.hardware_plots": "gantt",
    "views.report": "report",
}


def __getattr__(name: str) -> object:
    if name not in __all__:
        raise AttributeError(f"rlsflow has no attribute {name!r}")
    for home, names in _HOMES.items():
        if name in names.split():
            globals()[name] = getattr(importlib.import_module(f"rlsflow.{home}"), name)
            return globals()[name]
    return importlib.import_module(f"rlsflow.{name}")


def __dir__() -> list[str]:
    return list(__all__)
