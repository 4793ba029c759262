"""`complete_rows`: a signal that holds a filter for as long as any of its taps holds padding.

Padding is the zeros that a delay line starts with, and those that `prepare` puts in front.
"""

from __future__ import annotations

import weakref
from collections.abc import Container, Mapping

import numpy as np

from rlsflow.graphs.block import instantiate
from rlsflow.graphs.controls import controlled, controls_of, nested
from rlsflow.graphs.errors import DataError, ParameterError
from rlsflow.graphs.graph import Design, Graph, as_graph, controls_in, roles_of
from rlsflow.graphs.inheritance import chain_behind, port_role
from rlsflow.graphs.nodes import Node, Scope, inside, under
from rlsflow.graphs.plumbing import GraphInput, Rearrangement, UnitDelay
from rlsflow.graphs.primitives import Widen
from rlsflow.graphs.roles import ADAPT, DESIRED, INPUT, Roles
from rlsflow.graphs.signals import Signal, known_bool
from rlsflow.graphs.structure import Structure
from rlsflow.graphs.types import Array, Bool
from rlsflow.graphs.wiring import Wiring
from rlsflow.preparation.shifts import Delays

_OWN_PORT = "complete_row"
_padded: dict[int, int | tuple[int, ...]] = {}
"""The delay of each array that `prepare` gave out, by its id: `fit(**ready)` gets only arrays."""


def remember_delays(arrays: Mapping[str, Array], delays: Delays) -> None:
    for port in (x for x in delays if np.any(delays[x])):
        _padded[id(arrays[port])] = delays[port]
        weakref.finalize(arrays[port], _padded.pop, id(arrays[port]), None)


def incomplete_rows(roles: Roles, delays: Delays) -> int:
    """The number of first rows that hold padding."""
    assert roles.regressor
    u, d = (delays.get(roles.first(x) or "", 0) for x in (INPUT, DESIRED))
    return int(max(np.max(np.add(u, roles.regressor.orders) - 1), np.max(d)))


def _filters(graph: Graph, structure: Structure) -> list[Scope]:
    """The blocks that declare a regressor, and are fed the graph's input as it is."""
    source = graph.inputs[roles_of(graph, structure.nodes).first(INPUT) or ""].node
    ports = (x for x in structure.nodes if (role := port_role(x)) and role.regressor)
    return [x.scope for x in ports if x.scope and chain_behind(x)[-1] is source]


def _controls(design: Design, roles: Roles, given: Container[str]) -> tuple[str | None, str | None]:
    """The inputs that are the filter's own adapt and reset; or an error, if it will not do."""
    name = design.name if isinstance(design, Graph) else type(design).__name__

    def refusal(reason: str) -> ParameterError:
        return ParameterError(f"{name} cannot take complete_rows (--complete-rows): {reason}")

    unknown = "so its padding is not known; hold it with a signal for adapt"
    if not roles.regressor:
        raise refusal(f"its input does not go straight to one filter with a Regressor, {unknown}")
    if roles.regressor.poles:
        raise refusal("a basis on poles never quite forgets its start; give a signal for adapt")
    if roles.regressor.needs_every_row:
        raise refusal("a lattice or a fast filter cannot leave a row out; use QrRls (qr-rls)")
    if not isinstance(design, Graph):
        wanted = [x for x in controls_in(design) if x in given or roles.has(x, ADAPT)]
        design = as_graph(design, real=True, controls=wanted)
    wiring, adapts, resets = Wiring(structure := design.structure()), set(), set()
    for scope in _filters(design, structure):
        ports = ((x, port_role(x)) for x in scope.nodes() if x.scope is scope)
        adapts.add(next((_input_behind(x) for x, y in ports if y and y.name == ADAPT), None))
        lines = [x for x in _states(scope) if _only_delays(x, wiring)]
        if controls := controls_of(lines):
            enable, reset = (Signal(*x) for x in controls)
            resets.add(port := _input_behind(reset.node))
            if not known_bool(enable) or not (port or known_bool(reset) is False):
                raise refusal(f"the graph holds or resets the filter's delay lines, {unknown}")
    return adapts.pop() if len(adapts) == 1 else None, next(filter(None, resets), None)


def _input_behind(node: Node) -> str | None:
    source = chain_behind(node)[-1]
    return source.name if isinstance(source.primitive, GraphInput) else None


def with_complete_rows(design: Design, arrays: dict[str, Array], batch: bool) -> dict[str, Array]:
    """The signals, with one that is false at incomplete rows, for the filter's `adapt`.

    If the design has no input for that, the signal is for `holding(graph)`.
    """
    roles = roles_of(design)
    adapt, reset = _controls(design, roles, arrays)
    shape = next((x.shape[: 1 + batch] for x in arrays.values()), ())
    if len(shape) <= batch or any(x.shape[: 1 + batch] != shape for x in arrays.values()):
        return arrays  # the run says what is wrong with them
    count = incomplete_rows(roles, {x: _padded.get(id(arrays[x]), 0) for x in arrays})
    if count >= shape[-1]:
        raise DataError(f"no row is complete: the first {count:,} hold padding, of {shape[-1]:,}")
    is_complete = np.broadcast_to(np.arange(shape[-1]) >= count, shape).copy()
    if reset in arrays:  # which clears the delay lines again
        times = np.arange(shape[-1] - 1)
        last = np.where(arrays[reset].reshape(shape)[..., :-1], times, -shape[-1])
        is_complete[..., 1:] &= times - np.maximum.accumulate(last, -1) >= incomplete_rows(
            roles, {}
        )
    port = adapt or _OWN_PORT
    given = arrays[port].reshape(shape) if port in arrays else True
    return arrays | {port: np.where(is_complete, given, False)}


def holding(graph: Graph, arrays: Mapping[str, Array]) -> Graph:
    """The graph; or if `with_complete_rows` found no `adapt` in it, a copy that has one.

    That holds every state of the filter but its delay lines.
    """
    if _OWN_PORT in graph.inputs or _OWN_PORT not in arrays:
        return graph
    copy = Graph(graph.name)
    sources = {name: copy.input(name, x.type) for name, x in graph.inputs.items()}
    adapt = copy.input(_OWN_PORT, Bool, role=ADAPT, idle=True)
    with inside(None), under(()):
        io = instantiate(graph._as_block(), "", (), dict(sources))
        for name in graph.outputs:
            copy.output(name, getattr(io, name))
    copy._declared |= graph._declared
    wiring = Wiring(structure := copy.structure())
    scopes = _filters(copy, structure)
    states = {x: None for y in scopes for x in _states(y)}
    with inside(None), under(()), controlled(enable=adapt):
        for state in (x for x in states if not _only_delays(x, wiring)):
            state.operands[1:] = nested(state.operands[1:])
    return copy


def _states(scope: Scope) -> list[Node]:
    return [x for x in scope.nodes() if isinstance(x.primitive, UnitDelay)]


def _only_delays(state: Node, wiring: Wiring) -> bool:
    """Whether a state takes an input or another state as it is."""
    pending = [wiring.reads[state][0][0]]
    while pending:
        node = pending.pop()
        if isinstance(node.primitive, Rearrangement | Widen):
            pending += [x for x, _ in wiring.reads[node]]
        elif not isinstance(node.primitive, UnitDelay | GraphInput):
            return False
    return True
