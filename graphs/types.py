"""The types that a signal can have."""

from __future__ import annotations

import math
from dataclasses import dataclass
from types import EllipsisType
from typing import Any

from numpy.typing import NDArray

from rlsflow.graphs.errors import GraphError
from rlsflow.graphs.limits import MAX_LENGTH, whole, within

Array = NDArray[Any]
Shape = tuple[int, ...]
ANY_LENGTH = -1
ROTATIONS = ("Rotation", "RealRotation", "HyperbolicRotation", "RealHyperbolicRotation")
KINDS = ("Real", "Complex", "Bool", *ROTATIONS)
_TYPES: dict[tuple[str, int | Shape | None], Type] = {}


@dataclass(frozen=True, slots=True, init=False, eq=False)
class Type:
    """The type of a signal: `Real`, `Complex`, `Bool` or `Rotation`; or an array of those.

    `Complex[3]` is a vector, and `Real[2, 3]` a matrix of 2 rows and 3 columns. A real signal may
    go where a complex one is wanted, but not the other way. A `Rotation` is what `givens` makes; it
    has no numeric value. Ports may also ask for `Number`, which is real or complex; for `[...]`,
    which is a vector of any length; and for `[..., 3]` or `[..., ...]`, which are matrices.

    Attributes:
        kind: The name of the elements' type, such as "Real".
        length: The number of elements of a vector or a matrix, or None for a scalar.
        shape: As in numpy: (), (length,) or (rows, columns).

    Examples:
        >>> import rlsflow as rf
        >>> rf.Number[...].accepts(rf.Complex[3])
        True
    """

    kind: str
    length: int | None = None
    shape: Shape = ()

    def __new__(cls, kind: str, length: int | Shape | None = None, shape: Shape = ()) -> Type:
        length = shape if len(shape) > 1 else length
        # Equal types are one object, which makes them quick to compare and to look up.
        if (known := _TYPES.get((kind, length))) is None:
            shape = length if isinstance(length, tuple) else () if length is None else (length,)
            count = ANY_LENGTH if ANY_LENGTH in shape else math.prod(shape)
            made = object.__new__(cls)
            for name, value in ("kind", kind), ("length", count if shape else None):
                object.__setattr__(made, name, value)
            object.__setattr__(made, "shape", shape)
            known = _TYPES[kind, length] = _TYPES.setdefault((kind, shape), made)
        return known

    def __reduce__(self) -> tuple[Any, ...]:
        return Type, (self.kind, self.shape)

    def __getitem__(self, length: int | EllipsisType | tuple[int | EllipsisType, ...]) -> Type:
        if self.length is not None:
            raise GraphError(f"{self} is an array already; a matrix is {self.kind}[rows, columns]")
        given = length if isinstance(length, tuple) else (length,)
        if len(given) > 2:
            raise GraphError(f"a signal has at most two axes, not the {len(given)} of {given}")
        what = "a side of a matrix" if len(given) > 1 else "a vector's length"
        shape = tuple(ANY_LENGTH if x is ... else whole(x, what, most=MAX_LENGTH) for x in given)
        within(math.prod(shape), MAX_LENGTH, "elements of a matrix")
        return Type(self.kind, shape)

    __iter__ = None  # `[n]` makes a vector; it is not indexing

    def __repr__(self) -> str:
        if self.length is None:
            return self.kind
        return f"{self.kind}[{', '.join('...' if x == ANY_LENGTH else str(x) for x in self.shape)}]"

    @property
    def element(self) -> Type:
        """The type of one element."""
        return self if self.length is None else Type(self.kind)

    @property
    def size(self) -> int:
        """The number of elements: 1 for a scalar."""
        return self.length or 1

    @property
    def is_matrix(self) -> bool:
        return len(self.shape) == 2

    @property
    def is_number(self) -> bool:
        return self.kind in ("Real", "Complex", "Number")

    @property
    def is_rotation(self) -> bool:
        return self.kind in ROTATIONS

    @property
    def is_complex(self) -> bool:
        """True for complex numbers, and for the rotations made from them."""
        return self.kind in ("Complex", "Rotation", "HyperbolicRotation")

    @property
    def is_hyperbolic(self) -> bool:
        return "Hyperbolic" in self.kind

    def _index_of(self, element: int) -> str:
        """The index of an element, as a user would write it: "5", or in a matrix "1, 2"."""
        return "{}, {}".format(*divmod(element, self.shape[1])) if self.is_matrix else str(element)

    def accepts(self, given: Type) -> bool:
        """Whether a port of this type takes a signal.

        Args:
            given: The signal's type.

        Returns:
            True if it may be connected.
        """
        sides = zip(self.shape, given.shape, strict=False)
        if len(self.shape) != len(given.shape) or any(x not in (y, ANY_LENGTH) for x, y in sides):
            return False
        if self.kind in ("Number", "Complex"):
            return given.is_number
        return given.is_rotation if self.kind == "Rotation" else self.kind == given.kind


Real = Type("Real")
Complex = Type("Complex")
Bool = Type("Bool")
Number = Type("Number")
Rotation = Type("Rotation")


def rotation_type(is_complex: bool, hyperbolic: bool) -> Type:
    return Type(("" if is_complex else "Real") + ("Hyperbolic" if hyperbolic else "") + "Rotation")


def widest(*types: Type) -> Type:
    """The scalar type that holds all of these numbers."""
    for type in types:
        if type.is_complex:
            return Complex
    return Real


def concrete(given: object, what: str) -> Type:
    """Return `given` if a signal can have it as its type."""
    if not isinstance(given, Type) or given.kind not in KINDS or given.length == ANY_LENGTH:
        raise GraphError(
            f"{what} needs a type such as Real, Complex[3] or Real[2, 2], not {given!r}"
        )
    return given


def parse_type(text: str) -> Type:
    """The inverse of `str(type)`."""
    kind, bracket, rest = text.partition("[")
    scalar = concrete(Type(kind), "a signal")
    return scalar[tuple(map(int, rest.removesuffix("]").split(",")))] if bracket else scalar
