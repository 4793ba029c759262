"""Primitives that compute nothing: ports, constants, delays, rate changes and vectors' wiring."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from typing import Any, ClassVar, NamedTuple

import numpy as np

from rlsflow.graphs.errors import GraphError
from rlsflow.graphs.limits import MAX_RATIO, whole
from rlsflow.graphs.nodes import here
from rlsflow.graphs.primitives import Primitive, Types
from rlsflow.graphs.types import Array, Type

Literal = Any
"""A constant in plain Python: one bool, float or complex for all elements, or a tuple of them."""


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
    """The latest samples of a scalar, as a vector."""

    def _result_type(self, given: Type) -> Type:
        if given.length:
            raise GraphError(f"buffer takes a scalar, not {given}")
        return given[self.factor]


class Unbuffer(RateChange, name="unbuffer", is_up=True):
    """The elements of a vector in turn."""

    def _result_type(self, given: Type) -> Type:
        if given.length != self.factor:
            raise GraphError(f"unbuffer takes a vector, and sends all its elements; not {given}")
        return given.element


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
        if len({t.kind for t in operands}) != 1:
            kinds = " and ".join(sorted({t.kind for t in operands}))
            raise GraphError(f"a vector holds one kind of element, not {kinds or 'none'}")
        for source, start, length in self.slices:
            if min(source, start, length - 1) < 0 or start + length > operands[source].size:
                raise GraphError(f"element {start + length - 1} is outside {operands[source]}")
        total, element = sum(x.length for x in self.slices), operands[0].element
        return (element[total] if self.is_vector or total != 1 else element,)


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
    """A constant of `type` as plain Python: one number for all elements, or a tuple of them."""
    if value.__class__ in (int, float) and abs(value) < 1e18 and type.is_number:  # the usual case
        return complex(value) if type.is_complex else float(value)
    array = numeric(value)
    if array.ndim and len(array) != type.length:
        raise GraphError(f"{len(array)} values do not fit {type}{here()}")
    if array.dtype.kind == "c" and type.kind != "Complex":
        raise GraphError(f"a complex value does not fit {type}{here()}")
    plain = array.astype({"Real": float, "Complex": complex, "Bool": bool}[type.kind]).tolist()
    return tuple(plain) if array.ndim else plain


def numeric(value: Any) -> Array:
    """A user's constant as an array of finite numbers, with one axis or none."""
    try:
        array = np.asarray(value)
    except (ValueError, GraphError):
        array = np.asarray(None)
    if array.dtype.kind not in "biufc" or array.ndim > 1:
        raise GraphError(f"expected a signal, a number or a list of them, not {value!r}{here()}")
    if not np.isfinite(array).all():
        raise GraphError(f"a constant must be finite, not {value!r}{here()}")
    return array
