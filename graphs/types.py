"""The types that a signal can have."""

from __future__ import annotations

from dataclasses import dataclass
from types import EllipsisType
from typing import Any

from numpy.typing import NDArray

from rlsflow.graphs.errors import GraphError
from rlsflow.graphs.limits import MAX_LENGTH, whole

Array = NDArray[Any]
ANY_LENGTH = -1
ROTATIONS = ("Rotation", "RealRotation", "HyperbolicRotation", "RealHyperbolicRotation")
KINDS = ("Real", "Complex", "Bool", *ROTATIONS)
_TYPES: dict[tuple[str, int | None], Type] = {}


@dataclass(frozen=True, slots=True, init=False, eq=False)
class Type:
    """The type of a signal: `Real`, `Complex`, `Bool` or `Rotation`; or a vector, `Complex[3]`.

    A real signal may go where a complex one is wanted, but not the other way. A `Rotation` is what
    `givens` makes; it has no numeric value. Ports may also ask for `Number`, which is real or
    complex, and for `[...]`, which is any length.

    Attributes:
        kind: The name of the elements' type, such as "Real".
        length: The number of elements of a vector, or None for a scalar.

    Examples:
        >>> import rlsflow as rf
        >>> rf.Number[...].accepts(rf.Complex[3])
        True
    """

    kind: str
    length: int | None = None

    def __new__(cls, kind: str, length: int | None = None) -> Type:
        # Equal types are one object, which makes them quick to compare and to look up.
        if (known := _TYPES.get((kind, length))) is None:
            made = object.__new__(cls)
            object.__setattr__(made, "kind", kind)
            object.__setattr__(made, "length", length)
            known = _TYPES.setdefault((kind, length), made)
        return known

    def __reduce__(self) -> tuple[Any, ...]:
        return Type, (self.kind, self.length)

    def __getitem__(self, length: int | EllipsisType) -> Type:
        if self.length is not None:
            raise GraphError(f"{self} is a vector already; there are no vectors of vectors")
        if length is ...:
            return Type(self.kind, ANY_LENGTH)
        return Type(self.kind, whole(length, "a vector's length", most=MAX_LENGTH))

    __iter__ = None  # `[n]` makes a vector; it is not indexing

    def __repr__(self) -> str:
        if self.length is None:
            return self.kind
        return f"{self.kind}[{'...' if self.length == ANY_LENGTH else self.length}]"

    @property
    def element(self) -> Type:
        """The type of one element."""
        return self if self.length is None else Type(self.kind)

    @property
    def size(self) -> int:
        """The number of elements: 1 for a scalar."""
        return self.length or 1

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

    def accepts(self, given: Type) -> bool:
        """Whether a port of this type takes a signal.

        Args:
            given: The signal's type.

        Returns:
            True if it may be connected.
        """
        if self.length != given.length and not (self.length == ANY_LENGTH and given.length):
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
        raise GraphError(f"{what} needs a type such as Real, Complex or Complex[3], not {given!r}")
    return given


def parse_type(text: str) -> Type:
    """The inverse of `str(type)`."""
    kind, bracket, rest = text.partition("[")
    scalar = concrete(Type(kind), "a signal")
    return scalar[int(rest.removesuffix("]"))] if bracket else scalar
