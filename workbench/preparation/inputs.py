"""What a design makes of each input: which are data, and which play u and d."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np

from rlsflow.graphs.errors import DataError
from rlsflow.graphs.graph import Design, Graph, roles_of
from rlsflow.graphs.inheritance import settled
from rlsflow.graphs.roles import DESIRED, INPUT, Regressor, Roles, role_by_name
from rlsflow.graphs.types import Array
from rlsflow.preparation.shifts import Delays
from rlsflow.scheduler.run.ports import input_type


class Inputs:
    """A design's inputs, for the ports that have signals. With no design, names give the roles."""

    def __init__(self, design: Design | None, arrays: Mapping[str, Array]) -> None:
        self.roles: Roles = roles_of(design) if design else settled(arrays, (), {}, {})
        self.regressor: Regressor | None = self.roles.regressor

        def is_data(port: str) -> bool:
            type = input_type(design, port)
            return not (arrays[port].dtype == bool or (type and type.kind == "Bool"))

        self.data = [x for x in arrays if x not in self.roles.controls and is_data(x)]
        """Those that have an amplitude, as a Bool or a control does not."""
        series = [x for x in self.data if arrays[x].ndim < 3]
        self.pair = source_and_target(self.roles, (x for x in ports_of(design) if x in series))

    def winds_up(self, delays: Delays) -> bool:
        """Whether the zeros in front of u would cost a plain RLS filter most of its digits."""
        rows, zeros = self.regressor, np.max(delays.get(self.roles.first(INPUT) or "", 0))
        return bool(rows and rows.winds_up and (rows.forgetting or 1) ** zeros < 1e-14)


def ports_of(design: Design | None) -> Iterable[str]:
    return (
        () if design is None else design.inputs if isinstance(design, Graph) else design.input_ports
    )


def source_and_target(roles: Roles, data: Iterable[str]) -> tuple[str, str] | None:
    """Of the ports that take data, those that play u and d; or else the only two, in order."""
    ports = list(data)
    source, target = (
        [x for x in roles if x in ports and roles.has(x, y)] for y in (INPUT, DESIRED)
    )
    if source and target:
        return source[0], target[0]
    if len(ports) != 2:
        return None
    return (
        (ports[1], ports[0]) if ports[0] in target or ports[1] in source else (ports[0], ports[1])
    )


def ports_by_role(design: Design, signals: Mapping[str, Array]) -> dict[str, str]:
    """The ports for the signals u and d, where the design has other names for them."""
    roles, renamed = roles_of(design), {}
    for name in signals.keys() - ports_of(design):
        role = role_by_name(name, (INPUT, DESIRED))
        if role and (port := roles.first(role)) and port not in signals:
            renamed[name] = port
    return renamed


def check_values(port: str, x: Array) -> None:
    """Name a bad sample now, before a delay moves it or a mean spreads it."""
    if not x.size:
        raise DataError(f"input {port!r} is empty")
    if not (is_finite := np.isfinite(x)).all():
        place = np.unravel_index(is_finite.argmin(), x.shape)
        where = (", channel " if x.ndim < 3 else ", ").join(map(str, place))
        raise DataError(f"input {port!r} is {x[place]} at sample {where}")
