"""The primitives: every computation that a graph can hold, one class each.

A class gives the primitive's `name` in graph files and listings, the operands that it `takes`, and
the type that it `gives`. Its attributes, if any, are annotated fields; see `definitions.py`. What
it computes, bit for bit, is in `hwmodels/lowering/arithmetic.py`. Primitives that compute nothing
are in `plumbing.py`.
"""

from __future__ import annotations

import cmath
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple

import numpy as np

from rlsflow.graphs.definitions import Definition
from rlsflow.graphs.errors import GraphError
from rlsflow.graphs.limits import MAX_LENGTH, MAX_NODES, MAX_RECORDING, one_of, positive, whole
from rlsflow.graphs.types import Bool, Complex, Number, Real, Shape, Type, rotation_type, widest

Types = tuple[Type, ...]
Entries = tuple[complex, ...]
PRIMITIVES: dict[str, type[Primitive]] = {}
"""Every primitive of a graph, by name. A class enters it as it is defined."""


class Primitive(Definition):
    """What a node does. One that only the compiler makes is declared with `in_graphs=False`."""

    def __init_subclass__(cls, in_graphs: bool = True, **facts: Any) -> None:
        super().__init_subclass__(**facts)
        if in_graphs and "name" in facts and PRIMITIVES.setdefault(cls.name, cls) is not cls:
            raise TypeError(f"two primitives are named {cls.name!r}")

    def result_types(self, operands: Sequence[Type]) -> Types:
        """The types of the results, or a GraphError that says why these operands will not do."""
        raise GraphError(f"the type of {self.name} is declared, not computed")

    def _common_length(self, operands: Sequence[Type]) -> int | None:
        lengths = {t.length for t in operands if t.length is not None}
        given = " and ".join(map(str, operands))
        if any(t.is_matrix for t in operands):
            raise GraphError(f"{self.name} takes no matrix, but has {given}")
        if len(lengths) > 1:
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
        for place, ((words, fits), given) in enumerate(zip(self.takes, operands, strict=True), 1):
            if not fits(given):
                raise GraphError(f"operand {place} of {self.name} must be {words}, not {given}")
        return self.element_types(*[t.element for t in operands])


class Elementwise(Computation):
    """Works on arrays element by element. Their shapes are broadcast, as in numpy."""

    def result_types(self, operands: Sequence[Type]) -> Types:
        try:
            shape = np.broadcast_shapes(*(t.shape for t in operands))
        except ValueError:
            has_matrix = any(t.is_matrix for t in operands)
            needed = "shapes that broadcast" if has_matrix else "equal lengths"
            given = " and ".join(map(str, operands))
            raise GraphError(f"{self.name} needs {needed}, not {given}") from None
        return tuple(t[shape] for t in self._checked_elements(operands))


class Reduction(Computation):
    """Adds up terms along one axis of each operand, and rounds only the sums.

    The result has the operands' other axes, in their order.
    """

    def axes(self, operands: Sequence[Type]) -> Shape:
        """For each operand, the axis that is summed along."""
        self._common_length(operands)
        return (0,) * len(operands)

    def result_types(self, operands: Sequence[Type]) -> Types:
        (result,) = self._checked_elements(operands)
        if any(t.length is None for t in operands):
            raise GraphError(f"{self.name} takes vectors, not {' and '.join(map(str, operands))}")
        pairs = zip(operands, self.axes(operands), strict=True)
        return (result[tuple(n for t, x in pairs for i, n in enumerate(t.shape) if i != x)],)


class Add(Elementwise, name="add", takes=(NUMBER, NUMBER), gives=Number):
    """a + b."""


class Subtract(Elementwise, name="subtract", takes=(NUMBER, NUMBER), gives=Number):
    """a - b."""


class Negate(Elementwise, name="negate", takes=(NUMBER,), gives=Number):
    """-a."""


class Product(Computation, takes=(NUMBER, NUMBER)):
    """Base of the products. With `conjugate` it is a b*; with `real_part`, only Re of that."""

    conjugate: bool = False
    real_part: bool = False

    def element_types(self, *operands: Type) -> Types:
        return (Real if self.real_part else widest(*operands),)

    def conjugating(self, place: int) -> tuple[Product, bool]:
        """The product that conjugates this operand; and whether it takes the two the other way."""
        return replace(self, conjugate=True), place == 0


class Multiply(Product, Elementwise, name="multiply"):
    """a b."""


class Dot(Product, Reduction, name="dot"):
    """The sum of a[i] b[i]."""


class MatrixProduct(Product, Reduction, name="matmul"):
    """a @ b, where one or both are matrices. `conjugates_first` moves the conjugate to a."""

    conjugates_first: bool = False

    def axes(self, operands: Sequence[Type]) -> Shape:
        a, b = operands
        if a.shape[-1] != b.shape[0]:
            raise GraphError(
                f"{a} @ {b} does not fit: the first has rows of {a.shape[-1]}, "
                f"and the second has columns of {b.shape[0]}"
            )
        return len(a.shape) - 1, 0

    def conjugating(self, place: int) -> tuple[Product, bool]:
        return replace(self, conjugate=True, conjugates_first=place == 0), False


class Total(Reduction, name="sum", takes=(NUMBER,), gives=Number):
    """The sum of a[i]."""


class AxisTotal(Total, name="axis_sum"):
    """The sums of a matrix along an `axis`."""

    axis: int

    def axes(self, operands: Sequence[Type]) -> Shape:
        return (whole(self.axis, "an axis", 0, len(operands[0].shape) - 1),)


class Divide(Elementwise, name="divide", takes=(NUMBER, NUMBER), gives=Number):
    """a / b."""


class Ratio(Elementwise, name="ratio", takes=(NUMBER, REAL), gives=Number):
    """a times the reciprocal of b, with b no less than the floor of its block's format."""


class Sqrt(Elementwise, name="sqrt", takes=(REAL,), gives=Real):
    """√a."""


class Abs2(Elementwise, name="abs2", takes=(NUMBER,), gives=Real):
    """|a|²."""


class Conjugate(Elementwise, name="conj", takes=(NUMBER,), gives=Number):
    """a*."""


class RealPart(Elementwise, name="real", takes=(NUMBER,), gives=Real):
    """Re a."""


class ImaginaryPart(Elementwise, name="imag", takes=(NUMBER,), gives=Real):
    """Im a, which is 0 for a real a."""


class MakeComplex(Elementwise, name="complex", takes=(REAL, REAL), gives=Complex):
    """a + j b."""


class Widen(Elementwise, name="widen", takes=(NUMBER,), gives=Complex):
    """a + j 0: a real signal where a complex one is needed."""


class Shift(Elementwise, name="shift", takes=(NUMBER,), gives=Number):
    """a 2^bits."""

    bits: int

    def __post_init__(self) -> None:
        whole(self.bits, "a shift", -64, 64)


class Quantise(Elementwise, name="quantise", takes=(NUMBER,), gives=Number):
    """a, rounded to a fixed-point format. The attributes are those of `Fixed`."""

    word: int
    integer: int
    rounding: str
    overflow: str


class Floored(Elementwise, name="floored", takes=(REAL,), gives=Real):
    """a, but no less than a small positive number that the format sets."""


class Floor(Elementwise, name="floor", takes=(REAL,), gives=Real):
    """a, rounded down to a whole number."""


class Lookup(Elementwise, name="lookup", takes=(REAL,)):
    """table[⌊a⌋]; or the nearer end of the table, if that place is outside it."""

    table: Entries

    def __post_init__(self) -> None:
        kinds = set(map(type, self.table))
        if kinds != {bool} and not (
            kinds <= {float, complex} and all(map(cmath.isfinite, self.table))
        ):
            raise GraphError("a table holds finite numbers, or bools")
        whole(len(self.table), "a table's length", most=MAX_RECORDING)

    def element_types(self, *_: Type) -> Types:
        if type(self.table[0]) is bool:
            return (Bool,)
        return (Complex if any(type(x) is complex for x in self.table) else Real,)


class Nearest(Elementwise, name="nearest", takes=(NUMBER,)):
    """The one of `points` that is nearest to a; the earlier one on a tie."""

    points: Entries

    def __post_init__(self) -> None:
        if not all(type(x) in (float, complex) and cmath.isfinite(x) for x in self.points):
            raise GraphError("a constellation holds finite numbers")
        whole(len(self.points), "the points of a constellation", most=MAX_NODES // 4)

    def element_types(self, *_: Type) -> Types:
        return (Complex if any(x.imag for x in self.points) else Real,)


class Phasor(Elementwise, name="phasor", takes=(REAL,), gives=Complex):
    """cos a + j sin a."""


class Angle(Elementwise, name="angle", takes=(NUMBER,), gives=Real):
    """The angle of a, in (-π, π]."""


class Count(Elementwise, name="count", takes=(REAL,), gives=Real):
    """⌊a⌋ + 1, or 0 if that reaches `period`.

    In fixed point it has a format of its own, which just holds the count. So has a state that it
    drives.
    """

    period: int

    def __post_init__(self) -> None:
        whole(self.period, "period", most=1 << 52)


class WinnerIndex(Count, name="winner_index", takes=(BOOL, REAL, REAL)):
    """One round of `argmax`: the index of the winner of two neighbours, among `period` elements.

    It takes whether the second won, and the index of each within its own half.
    """

    def __post_init__(self) -> None:
        if whole(self.period, "period", 2, MAX_LENGTH).bit_count() > 1:
            raise GraphError(f"{self.name} needs a power of two, not {self.period}")


class IndexBits(Elementwise, name="index_bits", takes=(REAL,)):
    """The bits of ⌊a⌋ as an index into `length` elements, the lowest first.

    One below 0 counts from the end. One out of range is a fault, and gives the nearer end.
    """

    length: int

    def __post_init__(self) -> None:
        whole(self.length, "a length", most=MAX_LENGTH)

    def element_types(self, *_: Type) -> Types:
        return (Bool,) * max((self.length - 1).bit_length(), 1)


class Less(Elementwise, name="less", takes=(REAL, REAL), gives=Bool):
    """a < b."""


class LessEqual(Elementwise, name="less_equal", takes=(REAL, REAL), gives=Bool):
    """a ≤ b."""


class And(Elementwise, name="and", takes=(BOOL, BOOL), gives=Bool):
    """a and b."""


class Or(Elementwise, name="or", takes=(BOOL, BOOL), gives=Bool):
    """a or b."""


class Not(Elementwise, name="not", takes=(BOOL,), gives=Bool):
    """not a."""


class Select(Elementwise, name="select", takes=(BOOL, ANYTHING, ANYTHING)):
    """A multiplexer: the second operand where the first is true, else the third."""

    def element_types(self, *operands: Type) -> Types:
        _, a, b = operands
        if not (a.is_number and b.is_number) and not a == b == Bool:
            raise GraphError(f"select chooses between two numbers or two Bools, not {a} and {b}")
        return (widest(a, b) if a.is_number else Bool,)


class Multiplex(Select, name="multiplex"):
    """A Select that does not round: its result has the format of its second operand."""


class Checked(Elementwise, name="checked", takes=(NUMBER, BOOL), gives=Number):
    """The first operand, unchanged. A simulation reports `message` where the second is false."""

    message: str

    def result_types(self, operands: Sequence[Type]) -> Types:
        if (results := super().result_types(operands)) != (operands[0],):
            checked = operands[0] if operands[0].length else "a scalar"
            raise GraphError(f"{checked} cannot be checked by {operands[1]}")
        return results


class Scaled(Elementwise):
    """Base of Givens and Rotate, which first multiply their first operand by `scale`, as by √λ."""

    scale: float = 1.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "scale", positive(self.scale, "scale", 1))


class Givens(Scaled, name="G", takes=(REAL, NUMBER)):
    """G: (energy, y) gives the new energy, the rotation, and if `hyperbolic` whether it failed."""

    hyperbolic: bool = False

    def element_types(self, *operands: Type) -> Types:
        made = (Real, rotation_type(operands[1].is_complex, self.hyperbolic))
        return (*made, Bool) if self.hyperbolic else made


class Rotate(Scaled, name="R", takes=(NUMBER, NUMBER, ROTATION)):
    """R: (p, y, rotation) gives the rotated p and y."""

    def element_types(self, *operands: Type) -> Types:
        return (widest(*operands),) * 2


class TimesCosine(Elementwise, name="C", takes=(REAL, ROTATION), gives=Real):
    """C: a real signal times the cosine of a rotation."""


class Random(Primitive, name="random"):
    """a times a new random number, at each sample and for each element. Only a test bench has it.

    The `distribution` is "uniform" between 0 and 1; or "real" or "complex" Gaussian, of power 1.
    """

    distribution: str

    def __post_init__(self) -> None:
        one_of(self.distribution, "a distribution", ("uniform", "real", "complex"))

    def result_types(self, operands: Sequence[Type]) -> Types:
        if [t.kind for t in operands] != ["Real"]:
            raise GraphError("random scales its numbers by one Real operand")
        return (Type("Complex" if self.distribution == "complex" else "Real", operands[0].shape),)


class ScanOperation(NamedTuple):
    """One scalar operation inside a Scan. `operands` are numbers of values; see there."""

    primitive: Primitive
    operands: tuple[int, ...]
    types: Types


class Scan(Primitive, name="scan"):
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
