"""Decides which inputs of a core are registers, and what they hold after a reset."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np

from rlsflow.graphs.block import Block
from rlsflow.graphs.errors import ParameterError
from rlsflow.graphs.graph import Design, Graph, controls_in
from rlsflow.hwmodels.lowering.program import Value

# In a graph, inputs with the names of the filters' controls are taken to be those.
_USUAL = {"adapt": True, "reset": False, "forgetting_now": 1, "step_now": 0}


def to_connect(design: Design, *lists: Iterable[str] | None) -> list[str]:
    """Of the inputs in these lists, the controls that a bare block is to have."""
    if not isinstance(design, Block):
        return []
    plain = design.input_ports.keys() - controls_in(design)
    return [x for names in lists for x in names or () if x not in plain]


def register_values(
    graph: Graph, controls: Collection[str], registers: Mapping[str, Any], streamed: Collection[str]
) -> dict[str, Any]:
    """By name, the value after a reset of each input that is a register."""
    for name in (x for x in (*controls, *registers, *streamed) if x not in graph.inputs):
        raise ParameterError(
            f"{graph.name} has no input {name!r}; its inputs are {', '.join(graph.inputs)}"
        )
    for name in (x for x in streamed if x in registers):
        raise ParameterError(f"{name!r} cannot be both a register and streamed")
    marked = {*_USUAL, *graph._controls, *controls, *registers} - set(streamed)
    values = {**_USUAL, **graph._idle, **registers}
    return {name: values.get(name, 0) for name in graph.inputs if name in marked}


def raw_words(name: str, given: Any, value: Value, must_fit: bool) -> list[int]:
    """A register's value as its words. One number serves for all elements of a vector."""
    try:
        numbers = np.broadcast_to(np.asarray(given, complex), value.type.size)
    except (TypeError, ValueError):
        numbers = np.array([np.nan])
    is_wrong = not np.isfinite(numbers).all() or (numbers.imag.any() and not value.type.is_complex)
    if is_wrong or not (value.type.is_number or np.isin(numbers, (0, 1)).all()):
        raise ParameterError(f"the register {name!r} is {value.type}, and cannot hold {given!r}")
    parts = np.stack([numbers.real, numbers.imag][: len(value.layout)], axis=-1)
    if value.type.is_number:
        parts, outside = value.format.encode(parts)
        if outside is not None and must_fit:
            raise ParameterError(f"the register {name!r} cannot hold {given!r} in {value.format}")
    return [int(x) for x in parts.flat]
