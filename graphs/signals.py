"""Symbolic signals and their operators, which add nodes to the graph."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext
from functools import lru_cache, reduce
from typing import Any, NoReturn

import numpy as np

from rlsflow.graphs import primitives as p
from rlsflow.graphs.absorbing import Expression, absorbed
from rlsflow.graphs.errors import GraphError
from rlsflow.graphs.nodes import (
    Node,
    Operand,
    Scope,
    caller,
    checked_name,
    current_domain,
    current_precision,
    current_scope,
    here,
    in_precision,
    inside,
)
from rlsflow.graphs.plumbing import (
    BLOCK_INPUT,
    BLOCK_OUTPUT,
    USERS_NAME,
    Alias,
    Constant,
    Gather,
    MatrixGather,
    Slice,
    literal,
    numeric,
    slices_of,
    taking,
)
from rlsflow.graphs.types import Array, Bool, Complex, Real, Shape, Type, concrete
from rlsflow.graphs.unsupported import Refusals, unsupported

SignalLike = Any
"""A signal, a list of signals, or a number or array that stands for a constant."""


class Signal(Refusals):
    """One value for each sample. Arithmetic on signals builds a graph; it computes nothing yet.

    Signals take `+ - * / ** @`, `<< >>` by a constant, comparisons, `& | ^ ~` on Bools, `abs`, and
    indices and slices. Vectors and matrices broadcast as in numpy. Numbers, lists and arrays in
    such expressions become constants. Signals come from `Graph.input`, ports and operators, and are
    not made by hand. `type` is a signal's type, and `operand` is its node and index together, as
    another node holds them.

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

    @property
    def shape(self) -> Shape:
        """(), (length,) or (rows, columns)."""
        return self.type.shape

    @property
    def ndim(self) -> int:
        """The number of axes: 0, 1 or 2."""
        return len(self.type.shape)

    @property
    def T(self) -> Signal:
        """The transpose of a matrix. As in numpy, a vector stays as it is."""
        return rearranged(self, places_in(self).T)

    @property
    def H(self) -> Signal:
        """The conjugate transpose."""
        return self.T.conj()

    def reshape(self, *shape: int | Sequence[int]) -> Signal:
        """The same elements, taken row by row, in another shape. In hardware it is only wiring.

        Args:
            shape: A length, or the numbers of rows and of columns. One may be -1, for what is left.

        Returns:
            The vector or the matrix.
        """
        try:
            places = places_in(self).reshape(*shape)  # type: ignore[arg-type]
        except (TypeError, ValueError):
            wanted = shape[0] if len(shape) == 1 else shape
            raise GraphError(f"{self.type} cannot take the shape {wanted}{here()}") from None
        return rearranged(self, places)

    def diagonal(self) -> Signal:
        """The diagonal of a matrix. Its `total` is the trace.

        Returns:
            The vector of x[i, i].
        """
        if not self.type.is_matrix:
            advice = "np.eye(n) * v has v on its diagonal"
            raise GraphError(f"diagonal takes a matrix, not {self.type}; {advice}{here()}")
        return rearranged(self, places_in(self).diagonal())

    def __add__(self, other: SignalLike) -> Signal:
        return apply(p.Add(), self, other)

    def __radd__(self, other: SignalLike) -> Signal:
        return apply(p.Add(), other, self)

    def __sub__(self, other: SignalLike) -> Signal:
        return apply(p.Subtract(), self, other)

    def __rsub__(self, other: SignalLike) -> Signal:
        return apply(p.Subtract(), other, self)

    def __mul__(self, other: SignalLike) -> Signal:
        return _absorbing(p.Multiply(), self, _as_factor(other))

    def __rmul__(self, other: SignalLike) -> Signal:
        return _absorbing(p.Multiply(), _as_factor(other), self)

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
        return self.type.shape[0]

    def __iter__(self) -> Iterator[Signal]:
        return (self[i] for i in range(len(self)))

    def __getitem__(self, key: Any) -> Signal:
        """As in numpy. An index may also be a real signal."""
        count = len(self)
        if type(key) is int and -count <= key < count and not self.type.is_matrix:
            return apply(_element(key % count), self)
        parts = [_as_index(x) for x in (key if isinstance(key, tuple) else [key])]
        if _has_signal(parts):
            return _at_signals(self, parts)
        try:
            if self.type.is_matrix or not _is_plain(key):
                chosen = places_in(self)[key]
                return rearranged(self, chosen) if chosen.size else _no_elements(self, key)
            places = range(count)
            listed = places[key] if isinstance(key, slice) else [places[i] for i in key]
        except (IndexError, TypeError, ValueError):
            raise GraphError(f"{key!r} is no constant index into {self.type}{here()}") from None
        if listed == places:
            return self
        return apply(Gather(True, slices_of(listed)), self) if listed else _no_elements(self, key)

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
        value: A finite number or a bool, or a vector or a matrix of them.
        type: Its type; by default that of `value`. One number fills a whole array.

    Returns:
        The signal.

    Examples:
        >>> import rlsflow as rf
        >>> rf.constant(0, rf.Complex[3])
        <Signal constant: Complex[3]>
    """
    if type is None:
        array = numeric(value, axes=2)
        type = {"c": Complex, "b": Bool}.get(array.dtype.kind, Real)
        type = type[array.shape] if array.ndim else type
    if concrete(type, "a constant").is_rotation:
        raise GraphError(f"a rotation is made by givens(), not from a constant{here()}")
    return Signal(Node(Constant(literal(value, type)), [], (type,)))


def as_signal(value: SignalLike) -> Signal:
    """Signals pass, and numbers become constants.

    A list of signals is their concatenation, and a list of such lists is as in `np.block`.
    """
    if isinstance(value := _only_output(value), Signal):
        return value
    if isinstance(value, np.ndarray) and value.dtype == object and value.ndim:
        value = value.tolist()
    if isinstance(value, list | tuple) and value:
        if _has_signal(value):
            return _joined(value)
        if all(isinstance(x, list | tuple | np.ndarray) for x in value):
            if any(map(_has_signal, value)):
                rows = (concat(*row, axis=-1) for row in value)
                return concat(*(x if x.type.is_matrix else x[None] for x in rows))
            if len({np.shape(numeric(row, axes=2)) for row in value}) > 1:
                raise GraphError(f"the rows of a matrix must be equally long{here()}")
    return constant(value)


def _has_signal(value: object) -> bool:
    """Whether it is a list or a tuple with a signal among its items."""
    return isinstance(value, list | tuple) and any(isinstance(x, Signal) for x in value)


def _as_factor(value: SignalLike) -> SignalLike:
    if isinstance(value, np.matrix):
        raise GraphError(f"* is ambiguous for an np.matrix; write @, or use np.array{here()}")
    return value


def _joined(parts: Sequence[SignalLike]) -> Signal:
    """A list with signals in it. Those of a matrix could lie side by side, or under each other."""
    signals = [as_signal(x) for x in parts]
    if any(x.type.is_matrix for x in signals):
        raise GraphError(f"to join matrices, write rf.concat(A, B, axis=0) or [[A, B]]{here()}")
    return concat(*signals)


def _refuse_list_of_rows(*given: SignalLike) -> None:
    """For where numpy would take a list of vectors as a matrix, and we would join them."""
    lists = (x for x in given if isinstance(x, list | tuple))
    if any(isinstance(row, Signal) and row.shape for x in lists for row in x):
        types = " and ".join(str(as_signal(x).type) for x in given)
        raise GraphError(
            f"{types} will not do here: a list of signals is joined into one vector, and "
            f"rf.stack makes them the rows of a matrix{here()}"
        )


def _only_output(value: Any) -> Any:
    """The ports of a block stand for its output."""
    return value._only_output() if hasattr(type(value), "_only_output") else value


def known_bool(signal: Signal) -> bool | None:
    """The value of a signal that is one constant Bool, behind any names; otherwise None."""
    source = signal.node
    while isinstance(source.primitive, Alias):
        source = source.operands[0][0]
    value = source.primitive.value if isinstance(source.primitive, Constant) else None
    return value if isinstance(value, bool) else None


def concat(*parts: SignalLike, axis: int = 0) -> Signal:
    """Join scalars and vectors into a vector, or matrices into one. In hardware it is only wiring.

    Args:
        parts: Signals and constants, in order. If any is complex, the real ones become so.
            Beside a matrix, a vector counts as one row, or as one column.
        axis: For matrices: 0 puts each under the last, and 1 to its right.

    Returns:
        A vector or a matrix of all their elements.

    Examples:
        >>> import rlsflow as rf
        >>> g = rf.Graph()
        >>> line = rf.State(rf.Real[2])
        >>> line.next = g.output("taps", rf.concat(g.input("x", rf.Real), line[:-1]))
        >>> rf.simulate(g, {"x": [1, 2]})["taps"].tolist()
        [[1.0, 0.0], [2.0, 1.0]]
    """
    if len(parts) == 1 and _has_signal(parts[0]):  # as np.concatenate takes them
        parts = tuple(parts[0])
    signals = [as_signal(part) for part in parts]
    if any(x.type.kind == "Complex" for x in signals):
        signals = [apply(p.Widen(), x) if x.type.kind == "Real" else x for x in signals]
    slices = tuple(Slice(i, 0, x.type.size) for i, x in enumerate(signals))
    axes = max([1, *(x.ndim for x in signals)])
    axis = checked_axis(axis, axes, "concat")
    if axes == 1:
        return apply(Gather(True, slices), *signals)
    sides = {x.shape[1 - axis] if x.ndim > 1 else x.type.length for x in signals}
    if len(sides) > 1 or not (side := sides.pop()):
        given = " and ".join(str(x.type) for x in signals)
        what = "rows" if axis else "columns"
        raise GraphError(f"concat needs equal numbers of {what}, not {given}{here()}")
    if not axis:
        return apply(MatrixGather(side, slices), *signals)
    widths = [x.type.size // side for x in signals]
    rows = tuple(Slice(i, row * n, n) for row in range(side) for i, n in enumerate(widths))
    return apply(MatrixGather(sum(widths), rows), *signals)


def checked_axis(axis: object, axes: int, what: str) -> int:
    """One of so many axes, counted from the first. As in numpy, -1 is the last."""
    if isinstance(axis, bool) or not (isinstance(axis, int | np.integer) and -axes <= axis < axes):
        given = ("a scalar", "a vector", "a matrix")[axes]
        raise GraphError(f"{what}: {given} has no axis {axis!r}{here()}")
    return int(axis) % axes


def with_axis(x: SignalLike, axis: object, what: str) -> tuple[Signal, int | None]:
    """The operand of a function that works along one `axis`, or with None on all elements."""
    if axis is None:
        return as_signal(x), None
    _refuse_list_of_rows(x)
    return (signal := as_signal(x)), checked_axis(axis, signal.ndim, what)


def matmul(a: SignalLike, b: SignalLike) -> Signal:
    """a @ b, as in numpy."""
    x, y = as_signal(a), as_signal(b)
    if x.shape[-1:] != y.shape[:1]:
        _refuse_list_of_rows(a, b)
    if not (x.type.is_matrix or y.type.is_matrix):
        return _absorbing(p.Dot(), x, y)
    if not (x.shape and y.shape):
        raise GraphError(f"{x.type} @ {y.type} has a scalar; multiply by that with *{here()}")
    return _absorbing(p.MatrixProduct(), x, y)


def places_in(x: Signal) -> Array:
    """The number of each element, in an array of the signal's shape."""
    return np.arange(x.type.size).reshape(x.shape)


def rearranged(x: Signal, places: Array) -> Signal:
    """The elements of `x` at these `places`, in their shape."""
    if places.ndim > 2:
        raise GraphError(f"a signal has at most two axes, not shape {places.shape}{here()}")
    if places.shape == x.shape and np.array_equal(places, places_in(x)):
        return x
    node, where = x.node, (current_scope(), current_domain(), current_precision())
    if isinstance(node.primitive, p.Conjugate) and where == node.surroundings:
        # So that a product can take in the conjugate of A.conj().T, as it does that of A.H.
        return rearranged(Signal(*node.operands[0]), places).conj()
    return apply(taking(places), x)


def _as_index(key: Any) -> Any:
    return as_signal(key) if isinstance(key, list) and _has_signal(key) else _only_output(key)


def _is_plain(key: object) -> bool:
    """Whether it is a slice, or lists elements by number."""
    is_list = isinstance(key, list | tuple) and all(type(x) is int for x in key)
    return is_list or isinstance(key, slice)


def _no_elements(x: Signal, key: object) -> NoReturn:
    raise GraphError(f"{key!r} selects nothing from {x.type}{here()}")


def _at_signals(x: Signal, key: Sequence[Any]) -> Signal:
    """x[key], where the key has a signal for one axis or for both."""
    if (at := next((i for i, part in enumerate(key) if part is ...), None)) is not None:
        key = [*key[:at], *[slice(None)] * (x.ndim + 1 - len(key)), *key[at + 1 :]]
    indices = [(axis, i) for axis, i in enumerate(key) if isinstance(i, Signal)]
    if len(key) > x.ndim or any(i is None or i is ... for i in key):
        raise GraphError(f"beside a signal, give one index for each axis of {x.type}{here()}")
    for _, index in indices:
        if index.type.kind != "Real" or index.ndim > 2 - x.ndim:
            allowed = "a Real scalar" if x.type.is_matrix else "a Real scalar or vector"
            raise GraphError(f"an index into {x.type} is {allowed}, not {index.type}{here()}")
    rest = x[tuple(slice(None) if isinstance(i, Signal) else i for i in key)]
    for axis, index in reversed(indices):
        turned = rest.T if axis and rest.type.is_matrix else rest
        rest = as_one_block("Index", _multiplexed, x=turned, index=index)
    return rest


def _multiplexed(x: Signal, index: Signal) -> Signal:
    """x[index], by a tree of multiplexers. Each bit of the index halves what is left."""
    bits = apply_all(p.IndexBits(len(x)), index)
    if index.shape or len(x) == 1:  # one column for each index
        places = places_in(x).repeat(1 + (len(x) == 1), axis=0)
        x = rearranged(x, np.add.outer(places, np.zeros(index.shape, int)))
    for level in range(len(bits) - 1, 0, -1):
        low, high = x[: 1 << level], x[1 << level :]
        x = apply(p.Multiplex(), bits[level], high, low[: len(high)])
        x = concat(x, low[len(high) :]) if len(high) < len(low) else x
    return apply(p.Multiplex(), bits[0], x[1], x[0])


def as_one_block(kind: str, function: Callable[..., Signal], **operands: Signal) -> Signal:
    """Trace a function as a block, which is one box in diagrams, and can get a format of its own.

    Its ports are the `operands`, and y. Unlike a `Block`, it may be called under `rf.precision`.
    """
    parent, precision = current_scope(), current_precision()
    if parent and parent.in_scan:
        raise GraphError(f"the step of a scan works on scalars only{here()}")
    scope = Scope(parent, kind.lower(), kind, {}, caller())
    scope.from_library, scope.outputs = True, {"y": False}
    with inside(scope), in_precision(precision) if precision else nullcontext():
        ports = [Node(BLOCK_INPUT, [x.operand], (x.type,), k) for k, x in operands.items()]
        y = function(*map(Signal, ports))
        return Signal(Node(BLOCK_OUTPUT, [y.operand], (y.type,), "y"))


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
