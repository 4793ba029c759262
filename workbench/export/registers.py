"""Decides which inputs of a core are registers, and which of its states can be read back."""

from __future__ import annotations

from collections.abc import Collection, Container, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from rlsflow.graphs.block import Block
from rlsflow.graphs.elaborate import elaborate
from rlsflow.graphs.errors import ParameterError
from rlsflow.graphs.graph import Design, Graph, controls_in
from rlsflow.graphs.inheritance import outputs_with, port_role
from rlsflow.graphs.netlist import Netlist
from rlsflow.graphs.notices import warn
from rlsflow.graphs.roles import RELEASED_NAMES, WEIGHTS
from rlsflow.graphs.wiring import Wiring
from rlsflow.hwmodels.lowering.program import Value
from rlsflow.scheduler.binding.layout import CoreLayout, core_layout
from rlsflow.scheduler.estimate.schedule import MultirateSchedule, Schedule, binding_of, face_of
from rlsflow.scheduler.run.states import states_of


def layout_for(
    graph: Graph,
    schedule: Schedule,
    values: Mapping[str, Any],
    own: Container[str],
    readback: Sequence[str] | None,
) -> CoreLayout:
    """`values` has that of each register after a reset; `own` names those that the user gave."""
    program = face_of(schedule).program
    starts = {
        name: _raw_words(name, x, program.values[program.inputs[name]], name in own)
        for name, x in values.items()
    }
    return core_layout(face_of(schedule), starts, states_to_read(graph, schedule, readback))


def to_connect(design: Design, *lists: Iterable[str] | None) -> list[str]:
    """Of the inputs in these lists, the controls that a bare block is to have."""
    if not isinstance(design, Block):
        return []
    plain = design.input_ports.keys() - controls_in(design)
    return [x for names in lists for x in names or () if x not in plain]


def register_values(
    graph: Graph,
    netlist: Netlist,
    controls: Collection[str],
    registers: Mapping[str, Any],
    streamed: Collection[str],
) -> dict[str, Any]:
    """By name, the value after a reset of each input of the device that is a register."""
    inputs = {name: netlist.types[x] for name, x in netlist.inputs.items()}
    for name in (x for x in (*controls, *registers, *streamed) if x not in inputs):
        raise ParameterError(
            f"{graph.name} has no input {name!r}; its inputs are {', '.join(inputs)}"
        )
    for name in (x for x in streamed if x in registers):
        raise ParameterError(f"{name!r} cannot be both a register and streamed")
    roles = netlist.roles
    # An input that is only wired to a control, and has no idle value to start at, stays a stream.
    own = [x for x in roles.controls if x in graph._declared or x in RELEASED_NAMES]
    marked = {*own, *roles.idle, *controls, *registers} - set(streamed)
    by_name = {name: x.start for name, x in RELEASED_NAMES.items() if x.start is not None}
    values = {**by_name, **roles.idle, **registers}
    if unset := {x for x in marked - values.keys() if inputs[x].is_number}:
        for name in sorted(unset & {*roles.controls, *_feeding_controls(graph)}):
            warn(
                f"the register {name!r} sets a control but has no idle value, so it is 0 after a "
                f"reset; give it one, as in registers={{{name!r}: 0.01}} (--register {name}=0.01)"
            )
    return {name: values.get(name, 0) for name in inputs if name in marked}


def _feeding_controls(graph: Graph) -> list[str]:
    """The inputs that a block's step, λ or other numeric control is worked out from."""
    wiring = Wiring(structure := graph.structure())
    ports = (x for x in structure.nodes if (role := port_role(x)) and role.is_control)
    feeding = wiring.feeding(wiring.source((x, 0))[0] for x in ports if x.types[0].is_number)
    return [name for name, x in graph.inputs.items() if x.node in feeding]


def _raw_words(name: str, given: Any, value: Value, must_fit: bool) -> list[int]:
    """A register's value as its words. One number serves for all elements of an array."""
    try:
        numbers = np.broadcast_to(np.asarray(given, complex), value.type.shape or 1).ravel()
    except (TypeError, ValueError):
        numbers = np.array([np.nan])
    is_wrong = not np.isfinite(numbers).all() or (numbers.imag.any() and not value.type.is_complex)
    if is_wrong or not (value.type.is_number or np.isin(numbers, (0, 1)).all()):
        raise ParameterError(f"the register {name!r} is {value.type}, and cannot hold {given!r}")
    parts = np.stack([numbers.real, numbers.imag][: len(value.layout)], axis=-1)
    if value.type.is_number:
        exact, step = parts, value.format.floor
        parts, outside = value.format.encode(exact)
        if outside is not None and must_fit:
            raise ParameterError(f"the register {name!r} cannot hold {given!r} in {value.format}")
        # A step acts by its distance from 0, and a λ by that from 1.
        held, distance = parts * step, np.minimum(abs(exact), abs(1 - exact))
        is_lost = abs(held - exact) > np.where(distance, np.minimum(distance / 4, step), step)
        if is_lost.any():
            warn(
                f"the register {name!r} is to start at {given!r}, which in {value.format} "
                f"{'rounds' if outside is None else 'overflows'} to {held[is_lost][0]:g}; give "
                f"it a format with more {'fraction' if outside is None else 'integer'} bits"
            )
    return [int(x) for x in parts.flat]


def states_to_read(graph: Graph, schedule: Schedule, paths: Sequence[str] | None) -> dict[str, int]:
    """By path, the program's value for each state in `paths`; or an error that says why not.

    With None, those are all weights that are states of a compact design.
    """
    if isinstance(schedule, MultirateSchedule):
        if paths:
            raise ParameterError(
                f"{graph.name} has several rates, so no state can be read back; make {paths[0]!r} "
                "an output, which gets a stream at its own rate"
            )
        return {}
    is_asked, addresses = paths is not None, binding_of(schedule).storage.addresses
    if addresses is None:
        if paths:
            raise ParameterError(
                f"only a compact design can be read back, and {graph.name} is in registers; "
                f"ask for memory='ram' (--memory ram), or make {paths[0]!r} an output"
            )
        return {}
    if paths is None:
        own = [x for x, role in graph._declared.items() if role.name == WEIGHTS]
        paths = sorted([*own, *outputs_with(graph.structure(), WEIGHTS, False)], key=len)
    if not paths:
        return {}
    program = schedule.problem.graph.program
    netlist = elaborate(graph, [*paths, *program.outputs], device=True)
    labels = {x.value: netlist.labels[x.value] for x in netlist.states}
    built = states_of(program)
    found: dict[int, str] = {}
    for path in paths:
        value = built.get(labels.get(x := netlist.outputs.get(path, -1), ""), -1)
        if x < 0:
            fault = "it is in a test bench"
        elif x not in labels:
            fault = "it is worked out, and is not a state; make it an output instead"
        elif value < 0 or not addresses.keys() >= {*schedule.problem.graph.states[value]}:
            fault = "not all of it feeds an output, so not all of it is stored"
        elif program.values[value].type.is_rotation:
            fault = "it is a rotation, which has no numeric value"
        else:
            found.setdefault(value, path)
            continue
        if is_asked:
            raise ParameterError(f"{path!r} cannot be read back: {fault}")
    return {path: value for value, path in found.items()}
