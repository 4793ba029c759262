"""Roles: what a port is for. They are declared on ports, and all passes read them from there.

`RELEASED_NAMES` is the one place where a port's name means anything.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from rlsflow.graphs.errors import ParameterError
from rlsflow.graphs.limits import MAX_LENGTH, one_of, positive, whole
from rlsflow.graphs.plumbing import Literal, as_literal, numeric
from rlsflow.graphs.types import Type

INPUT, DESIRED = "input", "desired"
CONTROL, ADAPT, RESET, FORGETTING = CONTROL_ROLES = "control", "adapt", "reset", "forgetting"
ERROR, WEIGHTS, ENERGY = OUTPUT_ROLES = "error", "weights", "energy"
INPUT_ROLES = (INPUT, DESIRED, *CONTROL_ROLES)


class ReleasedName(NamedTuple):
    """A role, and for a control what a core's register starts at if no idle value is known."""

    role: str
    start: Literal = None


RELEASED_NAMES = {
    "u": ReleasedName(INPUT),
    "d": ReleasedName(DESIRED),
    "adapt": ReleasedName(ADAPT, True),
    "reset": ReleasedName(RESET, False),
    "forgetting_now": ReleasedName(FORGETTING, 1),
    "step_now": ReleasedName(CONTROL),
    "*error": ReleasedName(ERROR),
    "weights": ReleasedName(WEIGHTS),
}
"""What these names mean on a port with no role, as programs and files without roles expect."""


def role_by_name(port: str, among: Sequence[str]) -> str | None:
    """The one of these roles that a port has by its name alone, if any."""
    role = _named_role(port)
    return role if role in among else None


@lru_cache(1 << 12)  # a large design has the same few names many times
def _named_role(port: str) -> str | None:
    return next((x.role for name, x in RELEASED_NAMES.items() if fnmatchcase(port, name)), None)


@dataclass(frozen=True)
class Regressor:
    """How an adaptive filter forms the rows of its regression from its input, and weighs them.

    Declare it on that input. It lets `prepare` place the filter's span over a path, and lets `fit`
    leave out incomplete rows and warn when δ outweighs the data. The weights must be laid out as
    the row is: channel after channel, newest tap first.

    Args:
        orders: The taps of each channel. A bare number is one channel.
        poles: In place of `orders`, the poles of an orthonormal basis on one channel.
        kautz: Whether the basis takes its poles in conjugate pairs.
        forgetting: λ, if the filter solves least squares; otherwise None.
        delta: δ: with `forgetting` the starting energy, and without it what is added to each row's
            energy, as in NLMS. None if there is none to check.
        needs_every_row: Whether its recursion relies on the shift from one row to the next, as a
            lattice's does, so that it cannot leave a row out.
        winds_up: Whether its state grows by 1 / λ at each sample of silence, as in plain RLS.

    Examples:
        >>> import rlsflow as rf
        >>> class SignLms(rf.Block):
        ...     taps: int
        ...     far = rf.Input(rf.Real, regressor=lambda self: rf.Regressor(self.taps))
        ...     mic = rf.Input(rf.Real, role="desired")
        ...     residual = rf.Output(rf.Real, role="error")
        ...     path = rf.Output(optional=True, role="weights")
        ...     def build(self, io):
        ...         h = rf.blocks.TappedDelayLine(self.taps)(io.far).taps
        ...         io.path = w = rf.State(h.type)
        ...         io.residual = io.mic - rf.dot(w, h)
        ...         w.next = w + rf.select(io.residual > 0, 0.25, -0.25) * h
        >>> rf.fit(SignLms(2), [1, 1], [2, 2], complete_rows=True).weights.tolist()
        [0.25, 0.25]
    """

    orders: Sequence[int] = ()
    poles: Sequence[complex] = field(default=(), kw_only=True)
    kautz: bool = field(default=False, kw_only=True)
    forgetting: float | None = field(default=None, kw_only=True)
    delta: float | None = field(default=None, kw_only=True)
    needs_every_row: bool = field(default=False, kw_only=True)
    winds_up: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        orders = self.orders if np.iterable(self.orders) else [self.orders]
        tidied = {
            "orders": tuple(whole(x, "an order", most=MAX_LENGTH) for x in orders),
            "poles": tuple(np.atleast_1d(numeric(self.poles)).tolist()),
            "forgetting": self.forgetting and positive(self.forgetting, "forgetting", 1),
            "delta": self.delta and positive(self.delta, "delta"),
        }
        vars(self).update(tidied)
        if bool(self.orders) == bool(self.poles) or any(abs(x) >= 1 for x in self.poles):
            raise ParameterError("a Regressor needs either orders, or poles inside the unit circle")

    @property
    def channels(self) -> int:
        """The number of input channels: one for each order, or 1 with `poles`."""
        return len(self.orders) or 1


class Role(NamedTuple):
    """What one port is for. A control may have an `idle` value, and an input a `regressor`."""

    name: str
    idle: Literal = None
    regressor: Regressor | None = None

    @property
    def is_control(self) -> bool:
        return self.name in CONTROL_ROLES

    def __str__(self) -> str:
        return self.name + ("" if self.idle is None else f", idle {self.idle}")


def declared_role(name: object, among: tuple[str, ...], idle: Any = None, rows: Any = None) -> Role:
    """A role as a user or a file gives it, checked."""
    role = Role(one_of(name, "a port's role", among), None, rows)
    if rows is not None and not (isinstance(rows, Regressor) and name == INPUT):
        raise ParameterError(f"only the role {INPUT!r} takes a Regressor, and not {rows!r}")
    if idle is None:
        return role
    if not role.is_control:
        raise ParameterError(f"only a control has an idle value, and {name!r} is none")
    return role._replace(idle=as_literal(numeric(idle, axes=2)))


class Roles(dict[str, Role]):
    """The roles of a design's ports. Of two ports with one role, the first is the one meant."""

    def first(self, name: str) -> str | None:
        """The port with this role, if there is one."""
        return next((port for port, role in self.items() if role.name == name), None)

    def has(self, port: str, name: str) -> bool:
        return port in self and self[port].name == name

    def spread_over(self, types: Mapping[str, Type]) -> Roles:
        """These roles, with an idle value for each element of a control that is an array."""
        spread = Roles(self)
        for port, idle in self.idle.items():
            for length in () if isinstance(idle, tuple) else reversed(types[port].shape):
                spread[port] = self[port]._replace(idle=(idle := (idle,) * length))
        return spread

    @property
    def controls(self) -> list[str]:
        return [port for port, role in self.items() if role.is_control]

    @property
    def idle(self) -> dict[str, Literal]:
        """For the controls that have one, the value where a run gives no signal."""
        return {port: role.idle for port, role in self.items() if role.idle is not None}

    @property
    def regressor(self) -> Regressor | None:
        """That of the filter which the design's input goes to as it is, if there is just one."""
        port = self.first(INPUT)
        return self[port].regressor if port else None
