"""Primitives that compute nothing: ports, constants, delays, rate changes and arrays' wiring."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from functools import cached_property
from itertools import chain
from typing import Any, ClassVar, NamedTuple

import numpy as np

from rlsflow.graphs.errors import GraphError
from rlsflow.graphs.limits import MAX_RATIO, whole
from rlsflow.graphs.nodes import here
from rlsflow.graphs.primitives import Primitive, Types
from rlsflow.graphs.strided import Strided, as_strided
from rlsflow.graphs.types import Array, Shape, Type

Literal = Any
"""A constant in plain Python: one bool, float or complex for all elements; or a tuple of them,
or for a matrix a tuple of rows."""


class GraphInput(Primitive, name="input"):
    """An input of the whole graph; or, while a scan's step is traced, an argument of that."""


class Constant(Primitive, name="constant"):
    """The same `value` at every sample."""

    value: Literal


class UnitDelay(Primitive, name="state"):
    """z⁻¹, made by `State`. `initial` is None for a rotation, which starts as the identity.

    It reads its source; and then, under `controlled`, an enable and a reset.
    """

    initial: Literal


class Feedthrough(Primitive, name="wire"):
    """Its operand, with no delay. `Wire` makes it, and gives it that operand later."""


class Crossing(Primitive, name="crossing", in_graphs=False):
    """Its operand, taken from another domain. Elaboration adds it; see domains.py."""

    def result_types(self, operands: Sequence[Type]) -> Types:
        return tuple(operands)


class RateChange(Primitive):
    """Base of the crossings between two rates, one of which is `factor` times the other.

    The functions in resampling.py say what each gives.
    """

    factor: int
    is_up: ClassVar[bool] = False

    def __post_init__(self) -> None:
        factor = whole(self.factor, f"the ratio of {self.name}", most=MAX_RATIO)
        object.__setattr__(self, "factor", factor)

    @property
    def ratio(self) -> Fraction:
        """The time between the result's samples, over that between the operand's."""
        return Fraction(1, self.factor) if self.is_up else Fraction(self.factor)

    def result_types(self, operands: Sequence[Type]) -> Types:
        (given,) = operands
        if given.is_rotation:
            raise GraphError(f"{self.name} takes numbers or Bools, and a rotation is neither")
        return (self._result_type(given),)

    def _result_type(self, given: Type) -> Type:
        return given


class Downsample(RateChange, name="downsample"):
    """Every so many samples."""


class Repeat(RateChange, name="repeat", is_up=True):
    """Each sample so many times."""


class Upsample(RateChange, name="upsample", is_up=True):
    """Each sample, and then zeros."""


class Buffer(RateChange, name="buffer"):
    """The latest samples: of a scalar as a vector, and of a vector as the rows of a matrix."""

    def _result_type(self, given: Type) -> Type:
        if given.is_matrix:
            raise GraphError(f"buffer takes a scalar or a vector, not {given}")
        return given.element[self.factor, *given.shape]


class Unbuffer(RateChange, name="unbuffer", is_up=True):
    """The elements of a vector in turn, or the rows of a matrix."""

    def _result_type(self, given: Type) -> Type:
        if given.shape[:1] != (self.factor,):
            raise GraphError(f"unbuffer takes a vector or a matrix, and sends it all; not {given}")
        return given.element[given.shape[1:]]


class Alias(Primitive, name="alias"):
    """Its operand under a name. `role` is one of the four below."""

    role: str


BLOCK_INPUT, BLOCK_OUTPUT, GRAPH_OUTPUT, USERS_NAME = ALIASES = tuple(
    map(Alias, ("in", "out", "output", "name"))
)


class Slice(NamedTuple):
    """`length` elements of operand number `operand`, from element `start` on."""

    operand: int
    start: int
    length: int


Slices = tuple[Slice, ...]


class Gather(Primitive, name="gather"):
    """Indexing, slicing and joining: `slices` of the operands, laid end to end.

    A result of one element is a scalar, unless `is_vector`.
    """

    is_vector: bool
    slices: Slices

    def result_types(self, operands: Sequence[Type]) -> Types:
        total, element = _joined_length(self.slices, operands), operands[0].element
        return (element[total] if self.is_vector or total != 1 else element,)


class MatrixGather(Primitive, name="matrix_gather"):
    """A Gather whose elements fill a matrix of so many `columns`, row by row."""

    columns: int
    slices: Slices

    def result_types(self, operands: Sequence[Type]) -> Types:
        rows, rest = divmod(_joined_length(self.slices, operands), whole(self.columns, "columns"))
        if rest:
            raise GraphError(f"the last row of {self.columns} has only {rest} elements")
        return (operands[0].element[rows, self.columns],)


class View(Primitive, name="view"):
    """Evenly spaced elements of one operand, such as a column or a transpose; see strided.py."""

    shape: Shape
    start: int
    strides: Shape

    @property
    def access(self) -> Strided:
        return Strided(self.start, self.strides)

    @cached_property
    def slices(self) -> Slices:
        return slices_of(self.access.places(self.shape).ravel().tolist())

    def result_types(self, operands: Sequence[Type]) -> Types:
        (given,) = operands
        result = given.element[self.shape]
        if not self.shape or not self.access.fits(self.shape, given.size):
            raise GraphError(f"a view of {result} does not lie within {given}")
        return (result,)


Rearrangement = Gather | MatrixGather | View
"""A primitive that only moves elements. Each can say which, by its `slices`."""
REARRANGEMENTS = frozenset([Gather, MatrixGather, View])


def _joined_length(slices: Slices, operands: Sequence[Type]) -> int:
    if len({t.kind for t in operands}) != 1:
        kinds = " and ".join(sorted({t.kind for t in operands}))
        raise GraphError(f"a vector holds one kind of element, not {kinds or 'none'}")
    for source, start, length in slices:
        if min(source, start, length - 1) < 0 or start + length > operands[source].size:
            raise GraphError(f"element {start + length - 1} is outside {operands[source]}")
    return sum(x.length for x in slices)


def taking(places: Array) -> Rearrangement:
    """The primitive whose result has these elements of its operand, and their shape."""
    if places.ndim and (access := as_strided(places)):
        return View(places.shape, *access)
    slices = slices_of(places.ravel().tolist())
    return (
        MatrixGather(places.shape[1], slices)
        if places.ndim > 1
        else Gather(places.ndim > 0, slices)
    )


def slices_of(indices: Sequence[int]) -> Slices:
    """Indices as the fewest slices: 3, 4, 5, 0 is three elements from 3 on, then one from 0."""
    if isinstance(indices, range) and indices.step == 1:
        return (Slice(0, indices.start, len(indices)),)
    found: list[list[int]] = []
    for index in indices:
        if found and sum(found[-1]) == index:
            found[-1][1] += 1
        else:
            found.append([index, 1])
    return tuple(Slice(0, start, length) for start, length in found)


def literal(value: Any, type: Type) -> Literal:
    """A constant of `type` as plain Python."""
    if value.__class__ in (int, float) and abs(value) < 1e18 and type.is_number:  # the usual case
        return complex(value) if type.is_complex else float(value)
    array = numeric(value, axes=2)
    sides = zip(array.shape[::-1], type.shape[::-1], strict=False)
    if type.is_matrix and array.ndim and all(x in (1, y) for x, y in sides):
        array = np.broadcast_to(array, type.shape)
    if array.ndim and array.shape != type.shape:
        count = " × ".join(map(str, array.shape))
        raise GraphError(f"{count} values do not fit {type}{here()}")
    if array.dtype.kind == "c" and type.kind != "Complex":
        raise GraphError(f"a complex value does not fit {type}{here()}")
    return as_literal(array.astype({"Real": float, "Complex": complex, "Bool": bool}[type.kind]))


def as_literal(array: Array) -> Literal:
    plain = array.tolist()
    return tuple(map(tuple, plain)) if array.ndim > 1 else tuple(plain) if array.ndim else plain


def entries_of(value: Literal) -> tuple[Any, ...]:
    """The numbers of a constant, row by row."""
    if not isinstance(value, tuple):
        return (value,)
    return tuple(chain(*value)) if isinstance(value[0], tuple) else value


def numeric(value: Any, axes: int = 1) -> Array:
    """A user's constant as an array of finite numbers, with at most so many `axes`."""
    try:
        array = np.asarray(value)
    except (ValueError, GraphError):
        array = np.asarray(None)
    if array.dtype.kind not in "biufc":
        raise GraphError(f"expected a signal, a number or a list of them, not {value!r}{here()}")
    if array.ndim > axes:
        wanted = "a list of them" if axes == 1 else "an array with one or two axes"
        raise GraphError(f"expected a number or {wanted}, not shape {array.shape}{here()}")
    if not np.isfinite(array).all():
        raise GraphError(f"a constant must be finite, not {value!r}{here()}")
    return array
