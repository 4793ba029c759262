"""The two ways to close a loop: State, with a delay of one sample, and Wire, with none."""

from __future__ import annotations

from typing import Self

import numpy as np

from rlsflow.graphs import primitives as p
from rlsflow.graphs.errors import GraphError
from rlsflow.graphs.nodes import (
    Node,
    Operand,
    at,
    checked_name,
    current_controls,
    current_scope,
    here,
)
from rlsflow.graphs.plumbing import Feedthrough, UnitDelay, literal
from rlsflow.graphs.signals import Signal, SignalLike, apply, as_signal
from rlsflow.graphs.types import Type, concrete


class _Driven(Signal):
    """A signal that is read first and given its source later."""

    __slots__ = ()

    def _declare(self, primitive: p.Primitive, type: Type, name: str | None) -> None:
        scope = current_scope()
        if scope and scope.in_scan:
            raise GraphError(f"the step of a scan holds no State or Wire; pass a vector{here()}")
        label = primitive.name if name is None else checked_name(name, f"a {primitive.name}")
        Signal.__init__(self, Node(primitive, [], (type,), label))

    def _described(self) -> str:
        return f"{self.node.primitive.name} {self.node.name!r}{at(self.node.location)}"

    def _drive(self, source: SignalLike, *more: Operand) -> None:
        if self.node.operands:
            raise GraphError(f"{self._described()} is driven twice{here()}")
        signal = as_signal(source)
        if self.type.kind == "Complex" and signal.type.kind == "Real":
            signal = apply(p.Widen(), signal)
        if signal.type != self.type:
            raise GraphError(
                f"{self._described()} is {self.type} and cannot take {signal.type}{here()}"
            )
        self.node.operands = [signal.operand, *more]
        self.node.join_graph()


class State(_Driven):
    """A delay of one sample. Read it as a signal, and close the loop with `state.next = ...`.

    Args:
        type: Its type, such as `Real` or `Complex[8]`.
        initial: Its value at sample 0: one number, or one for each element. A rotation always
            starts as the identity.
        name: Its name in paths and diagrams.

    Examples:
        >>> import rlsflow as rf
        >>> g = rf.Graph()
        >>> total = rf.State(rf.Real, initial=10, name="total")
        >>> total.next = total + g.input("x", rf.Real)
        >>> _ = g.output("y", total)
        >>> rf.simulate(g, {"x": [1, 2, 3]})["y"].tolist()
        [10.0, 11.0, 13.0]
    """

    __slots__ = ("_controls",)

    def __init__(self, type: Type, initial: SignalLike = 0, *, name: str | None = None) -> None:
        concrete(type, "a State")
        if type.is_rotation and (type.length or np.any(initial)):
            raise GraphError(f"a State holds one rotation, and it starts as the identity{here()}")
        self._declare(UnitDelay(None if type.is_rotation else literal(initial, type)), type, name)
        self._controls = current_controls()

    @property
    def next(self) -> Signal:
        """What the state will hold one sample later, unless it is held or reset."""
        if not self.node.operands:
            raise GraphError(f"state {self.node.name!r} has no next value yet{here()}")
        return Signal(*self.node.operands[0])

    @next.setter
    def next(self, source: SignalLike) -> None:
        self._drive(source, *self._controls)


class Wire(_Driven):
    """A connection without delay, for a signal that is needed before its source is written.

    A loop through a wire must still hold a State somewhere.

    Args:
        type: Its type, such as `Real` or `Complex[8]`.
        name: Its name in paths and diagrams.

    Examples:
        >>> import rlsflow as rf
        >>> g = rf.Graph()
        >>> y = rf.Wire(rf.Real)
        >>> _ = g.output("y", y.drive(g.input("x", rf.Real) + 0.5 * rf.blocks.Delay()(y)))
        >>> rf.simulate(g, {"x": [1, 0, 0]})["y"].tolist()
        [1.0, 0.5, 0.25]
    """

    __slots__ = ()

    def __init__(self, type: Type, *, name: str | None = None) -> None:
        self._declare(Feedthrough(), concrete(type, "a Wire"), name)

    def drive(self, source: SignalLike) -> Self:
        """Give the wire its source, once.

        Args:
            source: A signal of the wire's type. A real one may drive a complex wire.

        Returns:
            The wire.
        """
        self._drive(source)
        return self
