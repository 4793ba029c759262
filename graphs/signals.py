"""Symbolic signals and their operators, which add nodes to the graph."""

from __future__ import annotations

import operator
from collections.abc import Iterator, Sequence
from functools import lru_cache, reduce
from typing import Any, NoReturn

import numpy as np

from rlsflow.graphs import primitives as p
from rlsflow.graphs.absorbing import Expression, absorbed
from rlsflow.graphs.errors import GraphError
from rlsflow.graphs.nodes import (
    Node,
    Operand,
    checked_name,
    current_domain,
    current_precision,
    current_scope,
    here,
)
from rlsflow.graphs.plumbing import (
    USERS_NAME,
    Alias,
    Constant,
    Gather,
    Slice,
    literal,
    numeric,
    slices_of,
)
from rlsflow.graphs.types import Array, Bool, Complex, Real, Type, concrete
from rlsflow.graphs.unsupported import Refusals, unsupported

SignalLike = Any
"""A signal, a list of signals, or a number or array that stands for a constant."""


class Signal(Refusals):
    """One value for each sample. Arithmetic on signals builds a graph; it computes nothing yet.

    Signals take `+ - * / ** @`, `<< >>` by a constant, comparisons, `& | ^ ~` on Bools, `abs`, and
    constant indices and slices. Numbers and lists in such expressions become constants. Signals
    come from `Graph.input`, ports and operators, and are not made by hand. `type` is a signal's
    type, and `operand` is its node and index together, as another node holds them.

    Args:
        node: The node that makes it.
        index: Which of that node's results it is.

    Examples:
        >>> import rlsflow as rf
        >>> x = rf.Graph().input("x", rf.Complex[4])
        >>> (2 * x[1:]).abs2().type
        Real[3]
    """

    __slots__ = ("index", "node", "operand", "type")

    def __init__(self, node: Node, index: int = 0) -> None:
        self.node = node
        self.index = index
        self.type = node.types[index]
        self.operand: Operand = node, index  # as another node holds them

    def named(self, name: str) -> Signal:
        """Name a signal, for probes, formats and diagrams.

        Args:
            name: Any printable text without a slash.

        Returns:
            The same signal under that name.
        """
        name = checked_name(name, "a signal")
        return Signal(Node(USERS_NAME, [self.operand], (self.type,), name))

    def conj(self) -> Signal:
        """The complex conjugate. A product in the same block takes it in at no cost.

        Returns:
            x*, which is x itself for a real signal.
        """
        return apply(p.Conjugate(), self) if self.type.kind != "Real" else self

    def abs2(self) -> Signal:
        """The squared magnitude.

        Returns:
            |x|², a real signal.
        """
        return apply(p.Abs2(), self)

    @property
    def real(self) -> Signal:
        """The real part."""
        return self if self.type.kind == "Real" else _absorbing(p.RealPart(), self)

    @property
    def imag(self) -> Signal:
        """The imaginary part, which is 0 for a real signal."""
        return apply(p.ImaginaryPart(), self)

    def __add__(self, other: SignalLike) -> Signal:
        return apply(p.Add(), self, other)

    def __radd__(self, other: SignalLike) -> Signal:
        return apply(p.Add(), other, self)

    def __sub__(self, other: SignalLike) -> Signal:
        return apply(p.Subtract(), self, other)

    def __rsub__(self, other: SignalLike) -> Signal:
        return apply(p.Subtract(), other, self)

    def __mul__(self, other: SignalLike) -> Signal:
        return _absorbing(p.Multiply(), self, other)

    def __rmul__(self, other: SignalLike) -> Signal:
        return _absorbing(p.Multiply(), other, self)

    def __truediv__(self, other: SignalLike) -> Signal:
        return apply(p.Divide(), self, other)

    def __rtruediv__(self, other: SignalLike) -> Signal:
        return apply(p.Divide(), other, self)

    def __neg__(self) -> Signal:
        return apply(p.Negate(), self)

    def __pos__(self) -> Signal:
        return self

    def __lshift__(self, bits: int) -> Signal:
        return apply(p.Shift(_small(bits, "a shift", -64)), self)

    def __rshift__(self, bits: int) -> Signal:
        return self << -_small(bits, "a shift", -64)

    def __lt__(self, other: SignalLike) -> Signal:
        return apply(p.Less(), self, other)

    def __gt__(self, other: SignalLike) -> Signal:
        return apply(p.Less(), other, self)

    def __le__(self, other: SignalLike) -> Signal:
        return apply(p.LessEqual(), self, other)

    def __ge__(self, other: SignalLike) -> Signal:
        return apply(p.LessEqual(), other, self)

    def __eq__(self, other: SignalLike) -> Signal:  # type: ignore[override]
        b = as_signal(other)
        if self.type.kind == "Bool":
            return (self & b) | ~(self | b)
        if self.type.is_complex or b.type.is_complex:
            return self.real.__eq__(b.real) & self.imag.__eq__(b.imag)
        return (self <= b) & (self >= b)

    def __ne__(self, other: SignalLike) -> Signal:  # type: ignore[override]
        return ~self.__eq__(other)

    __hash__ = object.__hash__

    def __abs__(self) -> Signal:
        if self.type.is_complex:
            return apply(p.Sqrt(), self.abs2())
        return apply(p.Select(), self < 0, -self, self)

    def __pow__(self, exponent: int) -> Signal:
        count = _small(exponent, "a power", 0, "; write rf.sqrt(x) for a root, and 1 / x for x**-1")
        return reduce(operator.mul, [self] * count) if count else constant(1, self.type)

    def __matmul__(self, other: SignalLike) -> Signal:
        return matmul(self, other)

    def __rmatmul__(self, other: SignalLike) -> Signal:
        return matmul(other, self)

    def __and__(self, other: SignalLike) -> Signal:
        return apply(p.And(), self, other)

    def __or__(self, other: SignalLike) -> Signal:
        return apply(p.Or(), self, other)

    def __xor__(self, other: SignalLike) -> Signal:
        if self.type.kind != "Bool":
            raise unsupported("x ^ n", "power")
        return self.__ne__(other)

    __rand__, __ror__, __rxor__ = __and__, __or__, __xor__

    def __invert__(self) -> Signal:
        return apply(p.Not(), self)

    def __len__(self) -> int:
        if self.type.length is None:
            raise GraphError(f"a {self.type} signal is a scalar and has no elements{here()}")
        return self.type.length

    def __iter__(self) -> Iterator[Signal]:
        return (self[i] for i in range(len(self)))

    def __getitem__(self, key: int | slice | Sequence[int]) -> Signal:
        """An element, a slice, or the elements at a list of constant indices."""
        places = range(len(self))
        try:
            if isinstance(key, slice):
                chosen: Sequence[int] = places[key]
            elif type(key) is not int and np.ndim(key):  # type: ignore[arg-type, unused-ignore]
                chosen = [places[i] for i in key]  # type: ignore[union-attr]
            else:
                return apply(_element(places[operator.index(key)]), self)  # type: ignore[arg-type]
        except (IndexError, TypeError, ValueError):
            raise GraphError(f"{key!r} is no constant index into {self.type}{here()}") from None
        if chosen == places:
            return self
        if not chosen:
            raise GraphError(f"{key!r} selects nothing from {self.type}{here()}")
        return apply(Gather(True, slices_of(chosen)), self)

    def __bool__(self) -> NoReturn:
        raise GraphError(
            f"a signal has no value while the graph is built; use select(), & and |{here()}"
        )

    def __repr__(self) -> str:
        return f"<Signal {self.node.name or self.node.primitive.name}: {self.type}>"


def constant(value: SignalLike, type: Type | None = None) -> Signal:
    """A signal that has the same value at every sample.

    Numbers in expressions become constants by themselves, so this is needed only to set a type. In
    fixed point a constant has its block's word length, and just enough integer bits.

    Args:
        value: A finite number or a bool, or a list of them.
        type: Its type; by default that of `value`. One number fills a whole vector.

    Returns:
        The signal.

    Examples:
        >>> import rlsflow as rf
        >>> rf.constant(0, rf.Complex[3])
        <Signal constant: Complex[3]>
    """
    if type is None:
        array = numeric(value)
        type = {"c": Complex, "b": Bool}.get(array.dtype.kind, Real)
        type = type[len(array)] if array.ndim else type
    if concrete(type, "a constant").is_rotation:
        raise GraphError(f"a rotation is made by givens(), not from a constant{here()}")
    return Signal(Node(Constant(literal(value, type)), [], (type,)))


def as_signal(value: SignalLike) -> Signal:
    """Signals pass; lists of signals are joined into a vector; numbers become constants."""
    if isinstance(value, Signal):
        return value
    if hasattr(type(value), "_only_output"):
        return as_signal(value._only_output())
    is_list = isinstance(value, list | tuple)
    if isinstance(value, np.ndarray) and value.dtype == object:
        is_list = value.ndim == 1
    if is_list and any(isinstance(x, Signal) for x in value):
        return concat(*value)
    return constant(value)


def known_bool(signal: Signal) -> bool | None:
    """The value of a signal that is one constant Bool, behind any names; otherwise None."""
    source = signal.node
    while isinstance(source.primitive, Alias):
        source = source.operands[0][0]
    value = source.primitive.value if isinstance(source.primitive, Constant) else None
    return value if isinstance(value, bool) else None


def concat(*parts: SignalLike) -> Signal:
    """Join scalars and vectors into one vector. In hardware it is only wiring.

    Args:
        parts: Signals and constants, in order. If any is complex, the real ones become so.

    Returns:
        A vector of all their elements.

    Examples:
        >>> import rlsflow as rf
        >>> g = rf.Graph()
        >>> line = rf.State(rf.Real[2])
        >>> line.next = g.output("taps", rf.concat(g.input("x", rf.Real), line[:-1]))
        >>> rf.simulate(g, {"x": [1, 2]})["taps"].tolist()
        [[1.0, 0.0], [2.0, 1.0]]
    """
    signals = [as_signal(part) for part in parts]
    if any(x.type.kind == "Complex" for x in signals):
        signals = [apply(p.Widen(), x) if x.type.kind == "Real" else x for x in signals]
    slices = tuple(Slice(i, 0, x.type.size) for i, x in enumerate(signals))
    return apply(Gather(True, slices), *signals)


def matmul(a: SignalLike, b: SignalLike) -> Signal:
    """a @ b: for two vectors their inner product, and with a constant matrix one for each row."""
    for given, vector, turned in ((a, b, False), (b, a, True)):
        if (matrix := _matrix(given)) is not None:
            x, rows = as_signal(vector), matrix.T if turned else matrix
            if x.type.length != rows.shape[1] or not len(rows):
                raise GraphError(f"a matrix of shape {matrix.shape} does not fit {x.type}{here()}")
            return concat(*(_absorbing(p.Dot(), row, x) for row in rows))
    return _absorbing(p.Dot(), a, b)


def _matrix(value: SignalLike) -> Array | None:
    """`value` as an array, if it is a constant with two axes."""
    if (
        isinstance(value, list | tuple)
        and value
        and isinstance(value[0], list | tuple | np.ndarray)
    ):
        rows = [numeric(row) for row in value]
        if len({row.shape for row in rows}) > 1:
            raise GraphError(f"the rows of a matrix must be equally long{here()}")
        value = np.array(rows)
    return np.asarray(value) if isinstance(value, np.ndarray) and value.ndim == 2 else None


@lru_cache(maxsize=1024)
def _result_types(primitive: p.Primitive, *operands: Type) -> p.Types:
    return primitive.result_types(operands)


def _node(primitive: p.Primitive, given: Sequence[SignalLike]) -> Node:
    operands, types = [], []
    for x in given:
        signal = x if isinstance(x, Signal) else as_signal(x)
        operands.append(signal.operand)
        types.append(signal.type)
    try:
        # Tables of True, of 1.0 and of 1 + 0j are equal, but give different types.
        is_table = type(primitive) is p.Lookup
        results = primitive.result_types(types) if is_table else _result_types(primitive, *types)
    except GraphError as error:
        raise GraphError(f"{error}{here()}") from None
    return Node(primitive, operands, results)


def apply_all(primitive: p.Primitive, *operands: SignalLike) -> tuple[Signal, ...]:
    """Add a node to the graph, and return its results."""
    node = _node(primitive, operands)
    return tuple([Signal(node, i) for i in range(len(node.types))])


def apply(primitive: p.Primitive, *operands: SignalLike) -> Signal:
    """The same, for a primitive with one result."""
    return Signal(_node(primitive, operands))


@lru_cache(maxsize=1024)
def _element(place: int) -> Gather:
    return Gather(False, (Slice(0, place, 1),))


def _absorbing(primitive: p.Primitive, *operands: SignalLike) -> Signal:
    """`apply` for a product or a real part, which may merge with a neighbour; see absorbing.py."""
    scope = current_scope()
    has_format = (lambda _: False) if scope and scope.in_scan else None  # none has one in a scan
    written = Expression(primitive, [as_signal(x).operand for x in operands])
    merged = absorbed(written, (scope, current_domain(), current_precision()), has_format)
    return apply(merged.primitive, *(Signal(*x) for x in merged.operands))


def _small(number: object, what: str, least: int, advice: str = "") -> int:
    if isinstance(number, int | np.integer) and least <= number <= 64:
        return int(number)
    raise GraphError(f"{what} is a whole number from {least} to 64, not {number!r}{advice}{here()}")
