"""Block: a part with parameters and typed ports, whose arithmetic is written once, in `build`."""

from __future__ import annotations

import copy
import dataclasses
import re
from collections.abc import Callable, Iterable, Mapping
from contextlib import nullcontext
from functools import lru_cache
from typing import Any, ClassVar, cast

from rlsflow.graphs.arguments import names_wrong_arguments, of_type
from rlsflow.graphs.audit import Audit
from rlsflow.graphs.collector import collector_paused
from rlsflow.graphs.display import Shown
from rlsflow.graphs.errors import GraphError
from rlsflow.graphs.nodes import (
    Node,
    Scope,
    at,
    caller,
    checked_name,
    current_precision,
    current_scope,
    here,
    inside,
)
from rlsflow.graphs.parameters import Parameters
from rlsflow.graphs.plumbing import BLOCK_INPUT, BLOCK_OUTPUT, Feedthrough, UnitDelay
from rlsflow.graphs.primitives import Widen
from rlsflow.graphs.readouts import has_readout, readout
from rlsflow.graphs.roles import (
    CONTROL,
    CONTROL_ROLES,
    INPUT,
    INPUT_ROLES,
    OUTPUT_ROLES,
    Regressor,
    Role,
    declared_role,
    role_by_name,
)
from rlsflow.graphs.signals import Signal, SignalLike, apply, as_signal, concat
from rlsflow.graphs.types import ANY_LENGTH, Type, widest

Declared = Type | Callable[[Any], Type] | None
Readout = Callable[[Any, Mapping[str, Signal]], SignalLike]


class _Port:
    def __init__(self, type: Declared, optional: bool, role: Role | None) -> None:
        of_type(type, "the type of a port", Declared)
        self.declared, self.optional, self._role = type, optional, role

    def _role_in(self, block: Block, name: str) -> Role | None:
        return self._role

    @names_wrong_arguments
    def type_in(self, block: Block) -> Type | None:
        """The port's type in one block.

        Args:
            block: The block, whose parameters may settle the type.

        Returns:
            The type, or None if the port takes any.
        """
        return self.declared(block) if callable(self.declared) else self.declared


class Input(_Port):
    """An input port, declared as an attribute of a Block.

    Args:
        type: A type such as `Real` or `Number[...]`, or a function from the block to one. None
            takes any.
        default: A constant that the port takes when it is left open. With None it must be
            connected, unless it is optional.
        optional: Whether it is a control. A control is connected by name only. Left open, it is
            None in `build`, and is in no graph or file. Its `default`, which may be a function
            of the block, is its idle value: that where a run gives it no signal.
        role: What it is for: a filter's "input" or its "desired" signal; or a control, which is
            "adapt", "reset", "forgetting" (λ) or any other "control".
        regressor: For a filter's input, a function from the block to its `Regressor`.

    Examples:
        >>> import rlsflow as rf
        >>> class Offset(rf.Block):
        ...     x = rf.Input(rf.Number)
        ...     by = rf.Input(rf.Real, default=1)
        ...     y = rf.Output()
        ...     def build(self, io):
        ...         io.y = io.x + io.by
        >>> rf.simulate(Offset(), {"x": [0.5]})["y"].tolist()
        [1.5]
    """

    def __init__(
        self,
        type: Declared = None,
        *,
        default: SignalLike = None,
        optional: bool = False,
        role: str | None = None,
        regressor: Callable[[Any], Regressor | None] | None = None,
    ) -> None:
        name = role or (INPUT if regressor else None)
        super().__init__(type, optional, declared_role(name, INPUT_ROLES) if name else None)
        self.default, self._regressor = default, regressor

    def _role_in(self, block: Block, name: str) -> Role | None:
        if not (self._role or self.optional):
            return None
        role = self._role or Role(role_by_name(name, CONTROL_ROLES) or CONTROL)
        idle, rows = (x(block) if callable(x) else x for x in (self.default, self._regressor))
        return declared_role(role.name, INPUT_ROLES, idle if role.is_control else None, rows)


class Output(_Port):
    """An output port, declared as an attribute of a Block.

    Args:
        type: A type such as `Real` or `Number[...]`, or a function from the block to one. None
            takes any.
        optional: Whether it is left out unless `outputs=` names it, when the block itself is the
            design.
        readout: For an output that is costly to trace: a function that makes it when it is asked
            for, in place of `build`. It gets the block, and its named signals by their paths
            within it. Such an output is optional.
        role: What it is for: a filter's "error" or its "weights"; or an "energy", which is the
            root of an energy that weights are found by dividing by.
        shortcut: For weights that are a readout: a function from the block to a quicker way for
            `fit` to find just the last ones in floating point. It gives an object with `paths` of
            states, a number of `samples`, and `at_end(states, floor)`, which gets each state's
            last values by run, age and element.

    Examples:
        >>> import rlsflow as rf
        >>> class Power(rf.Block):
        ...     x = rf.Input(rf.Number)
        ...     power = rf.Output(rf.Real)
        ...     loud = rf.Output(rf.Bool, optional=True)
        ...     def build(self, io):
        ...         io.power = io.x.abs2()
        ...         io.loud = io.power > 1
        >>> list(rf.simulate(Power(), {"x": [2.0]}))
        ['power']
    """

    def __init__(
        self,
        type: Declared = None,
        *,
        optional: bool = False,
        readout: Readout | None = None,
        role: str | None = None,
        shortcut: Callable[[Any], Any] | None = None,
    ) -> None:
        declared = declared_role(role, OUTPUT_ROLES) if role else None
        super().__init__(type, optional or readout is not None, declared)
        self.readout, self._shortcut = readout, shortcut


@lru_cache(maxsize=1024)
def _fits(wanted: Type, given: Type) -> bool:
    """Whether a port takes a signal just as it is."""
    return wanted.accepts(given) and (wanted.kind, given.kind) != ("Complex", "Real")


def _forwarded(operator: str) -> Callable[..., Signal]:
    """A method that applies a Python operator to the block's only output."""
    return lambda ports, *others: getattr(ports._only_output(), f"__{operator}__")(*others)


class Ports:
    """The signals at the ports of one block instance, as attributes.

    `build` receives one as `io`, and calling a block returns one. In arithmetic, the ports of a
    block with one output stand for that output. It is not made by hand.

    Args:
        block: The block whose ports these are.
        scope: The instance's place in the graph.

    Examples:
        >>> import rlsflow as rf
        >>> ports = rf.blocks.Gain(2)(rf.Graph().input("x", rf.Real))
        >>> ports.y
        <Signal y: Real>
    """

    __add__, __sub__, __mul__, __truediv__ = map(_forwarded, ("add", "sub", "mul", "truediv"))
    __radd__, __rsub__, __rmul__ = map(_forwarded, ("radd", "rsub", "rmul"))
    __rtruediv__, __neg__, __abs__, __pow__ = map(_forwarded, ("rtruediv", "neg", "abs", "pow"))
    __matmul__, __rmatmul__ = map(_forwarded, ("matmul", "rmatmul"))
    __lt__, __le__, __gt__, __ge__ = map(_forwarded, ("lt", "le", "gt", "ge"))

    _block: Block
    _scope: Scope
    _unread: dict[str, Signal]  # the controls that are connected, until `build` reads them

    def __init__(self, block: Block, scope: Scope) -> None:
        self.__dict__.update(_block=block, _scope=scope, _unread={})

    @property
    def number(self) -> Type:
        """Complex if any input is, else Real: the type for state that follows the data."""
        signals = self._unread | vars(self)
        return widest(*[x.type for x in map(signals.get, self._block.input_ports) if x is not None])

    def __getattr__(self, name: str) -> Signal:
        if name.startswith("_"):
            raise AttributeError(name)
        if name in self._block.input_ports or has_readout(self._scope, name):
            is_control = name in self._block.input_ports
            signal = self._unread.pop(name, None) if is_control else readout(self._scope, name)
            return cast(Signal, self.__dict__.setdefault(name, signal))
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
        if wanted is not None and not _fits(wanted, signal.type):
            if wanted.shape in ((1,), (ANY_LENGTH,)) and signal.type.length is None:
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
        home = self._unread if port.optional and alias is BLOCK_INPUT else self.__dict__
        home[name] = Signal(Node(alias, [signal.operand], (signal.type,), name))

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
    """The base of all blocks: a part with parameters and typed ports.

    In a subclass, annotated attributes are parameters, `Input` and `Output` attributes are ports,
    and `build` is the arithmetic. Check parameters in `__post_init__`. Calling a block with
    signals, by position or by port name, adds an instance to their graph and returns its `Ports`. A
    block can also stand wherever a graph is expected.

    Args:
        name: The instance's name in paths and diagrams; by default the class's name in snake case.

    Examples:
        >>> import rlsflow as rf
        >>> class Leaky(rf.Block):
        ...     leak: float = 0.5
        ...     x = rf.Input(rf.Real)
        ...     y = rf.Output(rf.Real)
        ...     def build(self, io):
        ...         last = rf.State(rf.Real)
        ...         io.y = last.next = self.leak * last + io.x
        >>> rf.simulate(Leaky(), {"x": [1, 0, 0]})["y"].tolist()
        [1.0, 0.5, 0.25]
    """

    name: str | None = dataclasses.field(default=None, kw_only=True, repr=False)

    input_ports: ClassVar[dict[str, Input]] = {}
    output_ports: ClassVar[dict[str, Output]] = {}
    _optional: ClassVar[dict[str, bool]] = {}
    _output_roles: ClassVar[dict[str, Role]] = {}
    _audit: ClassVar[Audit | None] = None
    _is_needed_later: ClassVar[bool] = False  # after tracing: for an audit, a readout or speedups
    _refused: ClassVar[dict[str, str]] = {}  # controls that users may expect, and why it lacks them

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        members: dict[str, object] = {}
        for name, member in (x for base in reversed(cls.__mro__) for x in vars(base).items()):
            if isinstance(old := members.get(name), Input) and old.optional:
                del members[name]  # a control has no position to hand down
            members[name] = member
        cls.input_ports = {k: v for k, v in members.items() if isinstance(v, Input)}
        cls.output_ports = {k: v for k, v in members.items() if isinstance(v, Output)}
        cls._optional = {name: port.optional for name, port in cls.output_ports.items()}
        cls._output_roles = {k: v._role for k, v in cls.output_ports.items() if v._role}
        audits = [x for name, x in members.items() if isinstance(x, Audit) and name != "_audit"]
        cls._audit = audit = audits[-1] if audits else None
        cls._is_needed_later = bool(audit) or any(x.readout for x in cls.output_ports.values())
        cls._is_needed_later |= cls.speedups is not Block.speedups
        if audit and (unknown := {audit.output, audit.when} - set(cls.output_ports)):
            raise GraphError(f"{cls.__name__}: {min(unknown)!r} in its audit is no output")
        if isinstance(members.get("number"), _Port):
            raise GraphError(f"{cls.__name__}: 'number' is reserved and cannot name a port")

    def build(self, io: Ports) -> None:
        """The block's arithmetic. It runs once for each instance, on symbolic signals.

        Args:
            io: The ports. Read the inputs from it, and assign every output to it.
        """
        raise GraphError(f"{type(self).__name__} has no build(self, io) method")

    def speedups(self) -> list[dict[str, object]]:
        """Override this to name parameters that would shorten the block's feedback loops.

        An estimate mentions them. When a rate is out of reach they are tried, and the error names
        the first that reaches it.

        Returns:
            Changes of parameters, the mildest first, as in [{"pipelined": True}]. A value may be a
            `range`, of which the first that is enough is wanted.
        """
        return []

    def _build_instance(self, io: Ports) -> None:
        """`build`, and what a base class puts around that of all its subclasses."""
        self.build(io)

    @property
    def parameters(self) -> dict[str, object]:
        """The block's parameters by name, without `name`."""
        return {f.name: getattr(self, f.name) for f in dataclasses.fields(self) if f.name != "name"}

    @property
    def instance_name(self) -> str:
        """The name that an instance has in paths, before a repeat gets _2, _3 and so on."""
        if self.name is not None:
            return checked_name(self.name, "a block")
        return re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "_", type(self).__name__).lower()

    def __call__(self, *ordered: SignalLike, **named: SignalLike) -> Ports:
        return instantiate(self, self.instance_name, ordered, named)


@names_wrong_arguments
def instantiate(
    block: Block, name: str, ordered: tuple[SignalLike, ...], named: dict[str, SignalLike]
) -> Ports:
    """Trace `block` as a new instance. An empty name merges it into the scope around it."""
    if current_precision():
        raise GraphError(
            f"rf.precision is for states and operations, so call {type(block).__name__} outside "
            f"it; a block gets a format of its own by its path in rf.Formats{here()}"
        )
    parent = current_scope()
    location = parent.location if parent and parent.from_library else caller()
    scope = Scope(parent, name, type(block).__name__, block.parameters, location)
    scope.from_library = type(block).build.__module__.startswith("rlsflow.")
    scope.outputs, scope.maker = block._optional, type(block)
    scope.block = copy.copy(block) if block._is_needed_later else None
    io = Ports(block, scope)
    sources = _match_inputs(io, ordered, named)
    scope.roles = declared_roles(block, sources)
    with inside(scope), nullcontext() if parent else collector_paused():
        for port, signal in sources.items():
            io._connect(port, block.input_ports[port], signal)
        block._build_instance(io)
    for port, output in block.output_ports.items():
        if port not in vars(io) and not output.readout:
            raise GraphError(f"{io._describe(port)} is never driven{at(location)}")
    for port in io._unread:
        raise GraphError(f"{io._describe(port)} would do nothing: build never reads it{here()}")
    check_driven(scope.unfed, lambda _: scope.path or scope.kind)
    return io


def declared_roles(block: Block, inputs: Iterable[str]) -> Mapping[str, Role]:
    """The roles that a block declares for these inputs, and for its outputs."""
    ports = block.input_ports
    found = {x: role for x in inputs if (role := ports[x]._role_in(block, x))}
    return found | block._output_roles if found else block._output_roles


def check_driven(nodes: list[Node], where: Callable[[Node], str]) -> None:
    """Refuse a State or a Wire that has not been given its source. `where` names its block."""
    for node in [x for x in nodes if not x.operands]:
        if isinstance(node.primitive, (UnitDelay, Feedthrough)):
            is_state = isinstance(node.primitive, UnitDelay)
            remedy = "set its .next" if is_state else "call its .drive()"
            what = f"{node.primitive.name} {node.name!r} in {where(node)}"
            raise GraphError(f"{what} is never driven: {remedy}{at(node.location)}")


def check_not_refused(block: Block, names: Iterable[str]) -> None:
    """Give the reason, if the block refuses one of these inputs."""
    for name in (block._refused.keys() & names) - block.input_ports.keys():
        raise GraphError(f"{type(block).__name__} takes no {name}: {block._refused[name]}")


def _match_inputs(
    io: Ports, ordered: tuple[SignalLike, ...], named: dict[str, SignalLike]
) -> dict[str, Signal]:
    ports = io._block.input_ports
    positional = [name for name, port in ports.items() if not port.optional]
    if len(ordered) > len(positional):
        raise io._unknown(f"number {len(ordered)}", positional)
    given = dict(zip(positional, ordered, strict=False))
    for name, source in named.items():
        if name not in ports:
            check_not_refused(io._block, [name])
            raise io._unknown(name, list(ports))
        if name in given:
            raise GraphError(f"{io._describe(name)} is driven twice{at(caller())}")
        given[name] = source
    sources = {}
    for name, port in ports.items():
        source = given.get(name, None if port.optional else port.default)
        if source is not None:
            sources[name] = as_signal(source)
        elif not port.optional:
            raise GraphError(f"{io._describe(name)} is not connected{at(caller())}")
    return sources
