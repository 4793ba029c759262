"""The primitives: every computation that a graph can hold, one class each.

A class gives the primitive's `name` in graph files and listings, the operands that it `takes`, and
the type that it `gives`. Its attributes, if any, are dataclass fields. What it computes, bit for
bit, is in `hwmodels/lowering/arithmetic.py`. Primitives that compute nothing are in `plumbing.py`.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from rlsflow.graphs.errors import GraphError
from rlsflow.graphs.limits import positive, whole
from rlsflow.graphs.types import Bool, Complex, Number, Real, Type, rotation_type, widest

Types = tuple[Type, ...]
PRIMITIVES: dict[str, type[Primitive]] = {}
"""Every primitive of a graph, by name. A class enters it as it is defined."""


@dataclass(frozen=True)
class Primitive:
    """What a node does. Two primitives are equal if their classes and attributes are."""

    name: ClassVar[str]

    def __init_subclass__(cls, in_graphs: bool = True) -> None:
        if in_graphs and "name" in vars(cls) and PRIMITIVES.setdefault(cls.name, cls) is not cls:
            raise TypeError(f"two primitives are named {cls.name!r}")

    def result_types(self, operands: Sequence[Type]) -> Types:
        """The types of the results, or a GraphError that says why these operands will not do."""
        raise GraphError(f"the type of {self.name} is declared, not computed")

    def _common_length(self, operands: Sequence[Type]) -> int | None:
        lengths = {t.length for t in operands if t.length is not None}
        if len(lengths) > 1:
            given = " and ".join(map(str, operands))
            raise GraphError(f"{self.name} needs equal lengths, not {given}")
        return lengths.pop() if lengths else None


class Takes(NamedTuple):
    """What one operand may be: in words, and as a test of its type."""

    words: str
    fits: Callable[[Type], bool]


NUMBER = Takes("a number", lambda t: t.is_number)
REAL = Takes("Real", lambda t: t.kind == "Real")
BOOL = Takes("Bool", lambda t: t.kind == "Bool")
ROTATION = Takes("a rotation", lambda t: t.is_rotation)
ANYTHING = Takes("anything", lambda _: True)


class Computation(Primitive):
    """A primitive with a fixed list of operands.

    `gives = Number` means Complex if any operand is, and otherwise Real. A primitive with several
    results, or with another rule, overrides `element_types`.
    """

    takes: ClassVar[tuple[Takes, ...]]
    gives: ClassVar[Type]

    def element_types(self, *operands: Type) -> Types:
        """The results' types for scalar operands."""
        return (widest(*operands) if self.gives is Number else self.gives,)

    def _checked_elements(self, operands: Sequence[Type]) -> Types:
        for place, (wanted, given) in enumerate(zip(self.takes, operands, strict=True), 1):
            if not wanted.fits(given):
                raise GraphError(
                    f"operand {place} of {self.name} must be {wanted.words}, not {given}"
                )
        return self.element_types(*(t.element for t in operands))


class Elementwise(Computation):
    """Works on vectors element by element. A scalar operand serves every element."""

    def result_types(self, operands: Sequence[Type]) -> Types:
        length, results = self._common_length(operands), self._checked_elements(operands)
        return results if length is None else tuple(t[length] for t in results)


class Reduction(Computation):
    """Adds up one term for each element of its vectors, and rounds only the sum."""

    def result_types(self, operands: Sequence[Type]) -> Types:
        self._common_length(operands)
        results = self._checked_elements(operands)
        if any(t.length is None for t in operands):
            raise GraphError(f"{self.name} takes vectors, not {' and '.join(map(str, operands))}")
        return results


class Add(Elementwise):
    """a + b."""

    name, takes, gives = "add", (NUMBER, NUMBER), Number


class Subtract(Elementwise):
    """a - b."""

    name, takes, gives = "subtract", (NUMBER, NUMBER), Number


class Negate(Elementwise):
    """-a."""

    name, takes, gives = "negate", (NUMBER,), Number


@dataclass(frozen=True)
class Product(Computation):
    """Base of Multiply and Dot. With `conjugate` it is a b*; with `real_part`, only Re of that."""

    conjugate: bool = False
    real_part: bool = False

    takes = (NUMBER, NUMBER)

    def element_types(self, *operands: Type) -> Types:
        return (Real if self.real_part else widest(*operands),)


class Multiply(Product, Elementwise):
    """a b."""

    name = "multiply"


class Dot(Product, Reduction):
    """The sum of a[i] b[i]."""

    name = "dot"


class Total(Reduction):
    """The sum of a[i]."""

    name, takes, gives = "sum", (NUMBER,), Number


class Divide(Elementwise):
    """a / b."""

    name, takes, gives = "divide", (NUMBER, NUMBER), Number


class Sqrt(Elementwise):
    """√a."""

    name, takes, gives = "sqrt", (REAL,), Real


class Abs2(Elementwise):
    """|a|²."""

    name, takes, gives = "abs2", (NUMBER,), Real


class Conjugate(Elementwise):
    """a*."""

    name, takes, gives = "conj", (NUMBER,), Number


class RealPart(Elementwise):
    """Re a."""

    name, takes, gives = "real", (NUMBER,), Real


class ImaginaryPart(Elementwise):
    """Im a, which is 0 for a real a."""

    name, takes, gives = "imag", (NUMBER,), Real


class MakeComplex(Elementwise):
    """a + j b."""

    name, takes, gives = "complex", (REAL, REAL), Complex


class Widen(Elementwise):
    """a + j 0: a real signal where a complex one is needed."""

    name, takes, gives = "widen", (NUMBER,), Complex


@dataclass(frozen=True)
class Shift(Elementwise):
    """a 2^bits."""

    bits: int

    name, takes, gives = "shift", (NUMBER,), Number

    def __post_init__(self) -> None:
        whole(self.bits, "a shift", -64, 64)


@dataclass(frozen=True)
class Quantise(Elementwise):
    """a, rounded to a fixed-point format. The attributes are those of `Fixed`."""

    word: int
    integer: int
    rounding: str
    overflow: str

    name, takes, gives = "quantise", (NUMBER,), Number


class Floored(Elementwise):
    """a, but no less than a small positive number that the format sets."""

    name, takes, gives = "floored", (REAL,), Real


class Less(Elementwise):
    """a < b."""

    name, takes, gives = "less", (REAL, REAL), Bool


class LessEqual(Elementwise):
    """a ≤ b."""

    name, takes, gives = "less_equal", (REAL, REAL), Bool


class And(Elementwise):
    """a and b."""

    name, takes, gives = "and", (BOOL, BOOL), Bool


class Or(Elementwise):
    """a or b."""

    name, takes, gives = "or", (BOOL, BOOL), Bool


class Not(Elementwise):
    """not a."""

    name, takes, gives = "not", (BOOL,), Bool


class Select(Elementwise):
    """A multiplexer: the second operand where the first is true, else the third."""

    name, takes = "select", (BOOL, ANYTHING, ANYTHING)

    def element_types(self, *operands: Type) -> Types:
        _, a, b = operands
        if not (a.is_number and b.is_number) and not a == b == Bool:
            raise GraphError(f"select chooses between two numbers or two Bools, not {a} and {b}")
        return (widest(a, b) if a.is_number else Bool,)


@dataclass(frozen=True)
class Checked(Elementwise):
    """The first operand, unchanged. A simulation reports `message` where the second is false."""

    message: str

    name, takes, gives = "checked", (NUMBER, BOOL), Number

    def result_types(self, operands: Sequence[Type]) -> Types:
        if (results := super().result_types(operands)) != (operands[0],):
            raise GraphError(f"a scalar cannot be checked by {operands[1]}")
        return results


@dataclass(frozen=True)
class Scaled(Elementwise):
    """Base of Givens and Rotate, which first multiply their first operand by `scale`, as by √λ."""

    scale: float = 1.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "scale", positive(self.scale, "scale", 1))


@dataclass(frozen=True)
class Givens(Scaled):
    """G: (energy, y) gives the new energy, the rotation, and if `hyperbolic` whether it failed."""

    hyperbolic: bool = False

    name, takes = "G", (REAL, NUMBER)

    def element_types(self, *operands: Type) -> Types:
        made = (Real, rotation_type(operands[1].is_complex, self.hyperbolic))
        return (*made, Bool) if self.hyperbolic else made


class Rotate(Scaled):
    """R: (p, y, rotation) gives the rotated p and y."""

    name, takes = "R", (NUMBER, NUMBER, ROTATION)

    def element_types(self, *operands: Type) -> Types:
        return (widest(*operands),) * 2


class TimesCosine(Elementwise):
    """C: a real signal times the cosine of a rotation."""

    name, takes, gives = "C", (REAL, ROTATION), Real


class ScanOperation(NamedTuple):
    """One scalar operation inside a Scan. `operands` are numbers of values; see there."""

    primitive: Primitive
    operands: tuple[int, ...]
    types: Types


@dataclass(frozen=True)
class Scan(Primitive):
    """A recursion along vectors: `operations` run once for each element, in order.

    Inside, values are numbered: first the `inputs`, then the results of each operation. `outputs`
    picks the results among them. The first `carries` outputs for one element are the first inputs
    for the next. `label` names the recursion in diagrams.
    """

    label: str
    carries: int
    inputs: Types
    operations: tuple[ScanOperation, ...]
    outputs: tuple[int, ...]

    name = "scan"

    def result_types(self, operands: Sequence[Type]) -> Types:
        length, carried = self._common_length(operands), self.inputs[: self.carries]
        if length is None:
            raise GraphError("scan needs at least one vector to run along")
        if tuple(operands[: self.carries]) != carried:
            raise GraphError("scan carries scalars, not vectors")
        if tuple(t.element for t in operands) != self.inputs:
            raise GraphError("the operands of scan do not match its step")
        types = [*self.inputs, *(t for x in self.operations for t in x.types)]
        results = tuple(types[value] for value in self.outputs)
        if (returned := results[: self.carries]) != carried:
            raise GraphError(f"scan starts its carry as {carried}, but the step returns {returned}")
        return carried + tuple(t[length] for t in results[self.carries :])
