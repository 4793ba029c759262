"""Block: a part with parameters and typed ports, whose arithmetic is written once, in `build`."""

from __future__ import annotations

import copy
import dataclasses
import re
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any, ClassVar

from rlsflow.graphs.audit import Audit
from rlsflow.graphs.collector import collector_paused
from rlsflow.graphs.display import Shown
from rlsflow.graphs.errors import GraphError
from rlsflow.graphs.nodes import Node, Scope, at, caller, checked_name, current_scope, here, inside
from rlsflow.graphs.parameters import Parameters
from rlsflow.graphs.plumbing import BLOCK_INPUT, BLOCK_OUTPUT, Feedthrough, UnitDelay
from rlsflow.graphs.primitives import Widen
from rlsflow.graphs.signals import Signal, SignalLike, apply, as_signal, concat
from rlsflow.graphs.types import Type, widest

Declared = Type | Callable[[Any], Type] | None


class _Port:
    def __init__(self, type: Declared = None) -> None:
        self.declared = type

    def type_in(self, block: Block) -> Type | None:
        """The port's type in `block`, or None if it takes any."""
        return self.declared(block) if callable(self.declared) else self.declared


class Input(_Port):
    """An input port. Its type may be a function of the block, or be left out to take any.

    A port with a `default` may be left open.
    """

    def __init__(self, type: Declared = None, *, default: SignalLike = None) -> None:
        super().__init__(type)
        self.default = default


class Output(_Port):
    """An output port. An `optional` one is left out of a bare block's results unless asked for."""

    def __init__(self, type: Declared = None, *, optional: bool = False) -> None:
        super().__init__(type)
        self.optional = optional


def _forwarded(operator: str) -> Callable[..., Signal]:
    return lambda ports, *others: getattr(ports._only_output(), f"__{operator}__")(*others)


class Ports:
    """The signals at the ports of one block instance, as attributes.

    In arithmetic, the ports of a block with one output stand for that output.
    """

    __add__, __sub__, __mul__, __truediv__ = map(_forwarded, ("add", "sub", "mul", "truediv"))
    __radd__, __rsub__, __rmul__ = map(_forwarded, ("radd", "rsub", "rmul"))
    __rtruediv__, __neg__, __abs__, __pow__ = map(_forwarded, ("rtruediv", "neg", "abs", "pow"))
    __lt__, __le__, __gt__, __ge__ = map(_forwarded, ("lt", "le", "gt", "ge"))

    _block: Block
    _scope: Scope

    def __init__(self, block: Block, scope: Scope) -> None:
        self.__dict__.update(_block=block, _scope=scope)

    @property
    def number(self) -> Type:
        """Complex if any input is, else Real: the type for state that follows the data."""
        return widest(*(getattr(self, name).type for name in self._block.input_ports))

    def __getattr__(self, name: str) -> Signal:
        if name.startswith("_"):
            raise AttributeError(name)
        if name in self._block.output_ports:
            raise GraphError(f"{self._describe(name)} is read before it is driven{here()}")
        raise self._unknown(name, [*self._block.input_ports, *self._block.output_ports])

    def __setattr__(self, name: str, source: SignalLike) -> None:
        if name in self.__dict__:
            raise GraphError(f"{self._describe(name)} is driven twice{here()}")
        if name not in self._block.output_ports:
            raise self._unknown(name, list(self._block.output_ports))
        self._connect(name, self._block.output_ports[name], as_signal(source))

    def _connect(self, name: str, port: _Port, signal: Signal) -> None:
        wanted = port.type_in(self._block)
        if wanted is not None:
            if wanted.length in (1, -1) and signal.type.length is None:
                signal = concat(signal)
            if not wanted.accepts(signal.type):
                source = f" from {signal.node.name!r}" if signal.node.name else ""
                raise GraphError(
                    f"{self._describe(name)} is {wanted} and cannot take "
                    f"{signal.type}{source}{at(caller())}"
                )
            if wanted.kind == "Complex" and signal.type.kind == "Real":
                signal = apply(Widen(), signal)
        alias = BLOCK_INPUT if isinstance(port, Input) else BLOCK_OUTPUT
        self.__dict__[name] = Signal(Node(alias, [signal.operand], (signal.type,), name))

    def _describe(self, port: str) -> str:
        return f"port {port!r} of {self._scope.path or self._scope.kind}"

    def _unknown(self, name: str, known: list[str]) -> GraphError:
        return GraphError(
            f"there is no {self._describe(name)}; it has {', '.join(known)}{at(caller())}"
        )

    def _only_output(self) -> Signal:
        names = list(self._block.output_ports)
        if len(names) != 1:
            raise GraphError(
                f"{self._scope.path} has the outputs {', '.join(names)}: name one{at(caller())}"
            )
        return as_signal(getattr(self, names[0]))

    def __repr__(self) -> str:
        ports = (f"{k}: {v.type}" for k, v in self.__dict__.items() if isinstance(v, Signal))
        return f"<{self._scope.kind} {', '.join(ports)}>"


class Block(Parameters, Shown):
    """Subclass it: annotated attributes are parameters, `Input` and `Output` attributes ports.

    Calling a block with signals adds an instance to their graph and returns its ports.
    """

    name: str | None = dataclasses.field(default=None, kw_only=True, repr=False)

    input_ports: ClassVar[dict[str, Input]] = {}
    output_ports: ClassVar[dict[str, Output]] = {}
    _optional: ClassVar[dict[str, bool]] = {}
    _audit: ClassVar[Audit | None] = None

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        members = {k: v for base in reversed(cls.__mro__) for k, v in vars(base).items()}
        cls.input_ports = {k: v for k, v in members.items() if isinstance(v, Input)}
        cls.output_ports = {k: v for k, v in members.items() if isinstance(v, Output)}
        cls._optional = {name: port.optional for name, port in cls.output_ports.items()}
        audits = [x for name, x in members.items() if isinstance(x, Audit) and name != "_audit"]
        cls._audit = audit = audits[-1] if audits else None
        if audit and (unknown := {audit.output, audit.when} - set(cls.output_ports)):
            raise GraphError(f"{cls.__name__}: {min(unknown)!r} in its audit is no output")
        if isinstance(members.get("number"), _Port):
            raise GraphError(f"{cls.__name__}: 'number' is reserved and cannot name a port")

    def build(self, io: Ports) -> None:
        """Read the inputs from `io`, and assign every output to it."""
        raise GraphError(f"{type(self).__name__} has no build(self, io) method")

    @property
    def parameters(self) -> dict[str, object]:
        return {f.name: getattr(self, f.name) for f in dataclasses.fields(self) if f.name != "name"}

    @property
    def instance_name(self) -> str:
        if self.name is not None:
            return checked_name(self.name, "a block")
        return re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "_", type(self).__name__).lower()

    def __call__(self, *ordered: SignalLike, **named: SignalLike) -> Ports:
        return instantiate(self, self.instance_name, ordered, named)


def instantiate(
    block: Block, name: str, ordered: tuple[SignalLike, ...], named: dict[str, SignalLike]
) -> Ports:
    """Trace `block` as a new instance. An empty name merges it into the scope around it."""
    parent = current_scope()
    location = parent.location if parent and parent.from_library else caller()
    scope = Scope(parent, name, type(block).__name__, block.parameters, location)
    scope.from_library = type(block).build.__module__.startswith("rlsflow.")
    scope.outputs = block._optional
    scope.audited = copy.copy(block) if block._audit else None
    io = Ports(block, scope)
    sources = _match_inputs(io, ordered, named)
    first = len(scope.members)
    with inside(scope), nullcontext() if parent else collector_paused():
        for port, signal in sources.items():
            io._connect(port, block.input_ports[port], signal)
        block.build(io)
    for port in block.output_ports:
        if port not in vars(io):
            raise GraphError(f"{io._describe(port)} is never driven{at(location)}")
    for node in filter(is_undriven, scope.members[first:]):
        raise undriven(node, scope.path or scope.kind)
    return io


def is_undriven(node: Node) -> bool:
    """Whether `node` is a State or a Wire that has not been given its source."""
    return not node.operands and isinstance(node.primitive, UnitDelay | Feedthrough)


def undriven(node: Node, where: str) -> GraphError:
    remedy = "set its .next" if isinstance(node.primitive, UnitDelay) else "call its .drive()"
    what = f"{node.primitive.name} {node.name!r} in {where}"
    return GraphError(f"{what} is never driven: {remedy}{at(node.location)}")


def _match_inputs(
    io: Ports, ordered: tuple[SignalLike, ...], named: dict[str, SignalLike]
) -> dict[str, Signal]:
    ports = io._block.input_ports
    if len(ordered) > len(ports):
        raise io._unknown(f"number {len(ordered)}", list(ports))
    given = dict(zip(ports, ordered, strict=False))
    for name, source in named.items():
        if name not in ports:
            raise io._unknown(name, list(ports))
        if name in given:
            raise GraphError(f"{io._describe(name)} is driven twice{at(caller())}")
        given[name] = source
    sources = {}
    for name, port in ports.items():
        source = given.get(name, port.default)
        if source is None:
            raise GraphError(f"{io._describe(name)} is not connected{at(caller())}")
        sources[name] = as_signal(source)
    return sources
