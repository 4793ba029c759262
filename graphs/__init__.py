"""Types, signals, blocks and graphs, and their elaboration into a netlist."""

from rlsflow.graphs.audit import Audit
from rlsflow.graphs.block import Block, Input, Output, Ports
from rlsflow.graphs.functions import (
    checked,
    dot,
    floored,
    givens,
    hyperbolic_givens,
    make_complex,
    quantise,
    rotate,
    select,
    sqrt,
    times_cosine,
    total,
)
from rlsflow.graphs.graph import Graph
from rlsflow.graphs.graphfile import load, save
from rlsflow.graphs.scan import scan
from rlsflow.graphs.signals import Signal, State, Wire, concat, constant
from rlsflow.graphs.types import Bool, Complex, Number, Real, Rotation

__all__ = [
    "Audit",
    "Block",
    "Bool",
    "Complex",
    "Graph",
    "Input",
    "Number",
    "Output",
    "Ports",
    "Real",
    "Rotation",
    "Signal",
    "State",
    "Wire",
    "checked",
    "concat",
    "constant",
    "dot",
    "floored",
    "givens",
    "hyperbolic_givens",
    "load",
    "make_complex",
    "quantise",
    "rotate",
    "save",
    "scan",
    "select",
    "sqrt",
    "times_cosine",
    "total",
]
