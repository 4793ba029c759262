"""Nodes, and the scopes that say which block instance each belongs to.

Calling a block runs its `build` at once, so a graph is one flat set of nodes. A block is only a
label, the scope, that each of its nodes carries. So wrapping something in a block never adds a
delay, and never makes a loop out of two unrelated paths through it.
"""

from __future__ import annotations

import itertools
import os
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType
from typing import Any, NamedTuple

from rlsflow.graphs.errors import GraphError
from rlsflow.graphs.limits import MAX_NESTING, MAX_NODES, within
from rlsflow.graphs.primitives import Primitive, Types

Location = tuple[str, int] | None
"""A file and a line of the user's code."""
Operand = tuple["Node", int]
"""A node, and which of its results."""

DEVICE, TESTBENCH = "device", "testbench"
"""The domains that a node can be in; see domains.py."""


class Precision(NamedTuple):
    """A format relative to that of a node's block. The fields are those of `rf.precision`."""

    integer: int
    fraction: int
    of: str
    truncate: bool

    def __str__(self) -> str:
        cut = ", truncated" if self.truncate else ""
        return f"{self.of} {self.integer:+} integer, {self.fraction:+} fraction bits{cut}"


_LIBRARIES = ("rlsflow.", "numpy.", "contextlib")
_serials = itertools.count()
_current: ContextVar[Scope | None] = ContextVar("scope", default=None)
_controls: ContextVar[Sequence[Operand]] = ContextVar("controls", default=())
_domain = ContextVar("domain", default=DEVICE)
_precision: ContextVar[tuple[Scope | None, Precision] | None] = ContextVar("bits", default=None)


class Scope:
    """One call of a block, as it is traced. `Structure` later turns it into an `Instance`."""

    def __init__(
        self,
        parent: Scope | None,
        name: str,
        kind: str,
        parameters: Mapping[str, object],
        location: Location = None,
    ) -> None:
        self.parent = parent
        self.name = name
        self.kind = kind
        self.parameters = parameters
        self.location = location
        self.serial = next(_serials)
        self.depth: int = parent.depth + 1 if parent else 1
        # Shared by a top-level block and all inside it, so a graph finds its unused nodes too.
        self.members: list[Node] = parent.members if parent else []
        self.unfed: list[Node] = []  # its own nodes that were made with no operand, as a state is
        self.in_scan: bool = parent.in_scan if parent else False
        # The nodes of a scan's step and of a readout are not listed among their graph's.
        self.is_apart: bool = parent.is_apart if parent else False
        self.domain = _domain.get()  # that of its call; `build` may open a test bench inside
        self.from_library = False
        self.maker: Any = None  # the block's class, to trace it again with other parameters
        self.block: Any = None  # as it was traced, if it has an audit, a readout or speedups
        self.outputs: Mapping[str, bool] = {}  # in declared order, and whether each is optional
        self.roles: Mapping[str, Any] = {}  # the Role of each port that declares one
        within(self.depth, MAX_NESTING, f"blocks nested in {kind} (does it contain itself?)")

    @property
    def path(self) -> str:
        return join(self.parent.path if self.parent else "", self.name)

    def nodes(self) -> list[Node]:
        """Its own nodes and those of the blocks inside it, in the order they were made."""
        verdicts: dict[Scope | None, bool] = {self: True, None: False}

        def is_within(scope: Scope | None) -> bool:
            if scope and scope not in verdicts:
                verdicts[scope] = is_within(scope.parent)
            return verdicts[scope]

        return [x for x in self.members if is_within(x.scope)]


class Node:
    """One use of a primitive, with the operands that it reads and the types of its results.

    `owner` is the list of its graph's nodes, once it is known to read from an input.
    """

    __slots__ = (
        "domain",
        "location",
        "name",
        "operands",
        "owner",
        "precision",
        "primitive",
        "scope",
        "serial",
        "types",
    )

    def __init__(
        self, primitive: Primitive, operands: list[Operand], types: Types, name: str = ""
    ) -> None:
        self.primitive = primitive
        self.operands = operands
        self.types = types
        self.name = name
        self.domain = _domain.get()
        self.scope = scope = _current.get()
        self.precision = _precision.get() and current_precision()
        self.location = scope.location if scope and scope.from_library else caller()
        self.serial = next(_serials)
        self.owner: list[Node] | None = None
        if scope:
            scope.members.append(self)
            if len(scope.members) > MAX_NODES:  # asked here, since a call for each node adds up
                within(len(scope.members), MAX_NODES, "nodes in one block")
        if operands:
            self.join_graph()
        elif scope:
            scope.unfed.append(self)

    @property
    def surroundings(self) -> tuple[Scope | None, str, Precision | None]:
        """All that its format depends on."""
        return self.scope, self.domain, self.precision

    def join_graph(self) -> None:
        """Become part of the graph that the operands come from, if that is known yet."""
        for source, _ in self.operands:
            owner = source.owner
            if owner is None or owner is self.owner or (self.scope and self.scope.is_apart):
                continue
            if self.owner is not None:
                raise GraphError(f"these signals belong to two different graphs{here()}")
            self.owner = owner
            owner.append(self)
            if len(owner) > MAX_NODES:
                within(len(owner), MAX_NODES, "nodes in one graph")


def renumber(nodes: Iterable[Node]) -> None:
    """Let these nodes count as made in this order."""
    for node in nodes:
        node.serial = next(_serials)


def current_scope() -> Scope | None:
    return _current.get()


@contextmanager
def inside(scope: Scope | None) -> Iterator[None]:
    """Make new nodes part of `scope`."""
    token = _current.set(scope)
    try:
        yield
    finally:
        _current.reset(token)


def current_controls() -> Sequence[Operand]:
    """The enable and the reset that a new state gets; or nothing."""
    return _controls.get()


@contextmanager
def under(controls: Sequence[Operand]) -> Iterator[None]:
    """Give new states this enable and reset, in place of any that are in force."""
    token = _controls.set(controls)
    try:
        yield
    finally:
        _controls.reset(token)


def current_domain() -> str:
    return _domain.get()


@contextmanager
def in_domain(domain: str) -> Iterator[None]:
    """Make new nodes and blocks part of `domain`."""
    token = _domain.set(domain)
    try:
        yield
    finally:
        _domain.reset(token)


def current_precision() -> Precision | None:
    """That of the innermost `rf.precision`, if it was opened in the block that is being built."""
    held = _precision.get()
    return held[1] if held and held[0] is _current.get() else None


@contextmanager
def in_precision(precision: Precision) -> Iterator[None]:
    token = _precision.set((_current.get(), precision))
    try:
        yield
    finally:
        _precision.reset(token)


def caller() -> Location:
    """The innermost line of the user's own code."""
    frame: FrameType | None = sys._getframe(1)
    while frame and str(frame.f_globals.get("__name__")).startswith(_LIBRARIES):
        frame = frame.f_back
    return (frame.f_code.co_filename, frame.f_lineno) if frame else None


def at(location: Location) -> str:
    """A source line, for the end of a message."""
    return f" ({os.path.basename(location[0])}:{location[1]})" if location else ""


def here() -> str:
    """The block being built and the user's line, for the end of a message."""
    scope = _current.get()
    return (f", in {scope.path or scope.kind}" if scope else "") + at(caller())


def join(path: str, name: str) -> str:
    return f"{path}/{name}" if path and name else path or name


def checked_name(name: object, what: str) -> str:
    """Names are any printable text without the slash that separates a path."""
    if not isinstance(name, str) or not name or "/" in name or not name.isprintable():
        raise GraphError(f"{what} needs a name of printable text without '/', not {name!r}")
    return name
