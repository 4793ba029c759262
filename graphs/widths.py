"""`precision`: word lengths that a block declares for itself, relative to those of its data."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from rlsflow.graphs.errors import GraphError, ParameterError
from rlsflow.graphs.limits import one_of, whole
from rlsflow.graphs.nodes import Precision, current_scope, here, in_precision

_MOST_BITS = 64


@contextmanager
def precision(
    integer: int = 0, fraction: int = 0, *, of: str = "data", truncate: bool = False
) -> Iterator[None]:
    """Give the states and operations in a `with` statement a format that follows their block's.

    It is for an accumulator that must be wider than the data, whatever word length the user picks.
    For a block with I integer and F fraction bits, the format has:

        of="data"      I + integer      and F + fraction
        of="product"   2 I + integer    and F + fraction
        of="ratio"     just `integer`   and the rest of the block's word, + fraction

    It may have up to 63 bits. A constant is no longer than the block's word, and floating point is
    not changed. No block may be called in the statement, and an inner one replaces an outer one.

    Args:
        integer: The integer bits to add, from -64 to 64.
        fraction: The fraction bits to add, from -64 to 64.
        of: What the signals are: "data"; a "product" of two data, such as an energy; or a "ratio"
            of two, whose range does not depend on the data's.
        truncate: Whether they are truncated, which takes no adder, and not rounded as the block is.

    Returns:
        A context manager.

    Examples:
        The sum keeps the small terms that its block would round away:

        >>> import rlsflow as rf
        >>> g = rf.Graph()
        >>> x = g.input("x", rf.Real)
        >>> with rf.precision(fraction=4):
        ...     total = rf.State(rf.Real)
        ...     total.next = g.output("y", total + (x >> 4))
        >>> rf.simulate(g, {"x": [0.25, 0.25]}, number=rf.Fixed(4, 2))["y"].tolist()
        [0.015625, 0.03125]
    """
    if (scope := current_scope()) and scope.in_scan:
        raise GraphError(f"a scan has one format; put rf.precision around all of it{here()}")
    with in_precision(checked_precision(integer, fraction, of, truncate)):
        yield


def checked_precision(integer: Any, fraction: Any, of: Any, truncate: Any) -> Precision:
    if truncate not in (True, False):
        raise ParameterError(f"truncate is True or False, not {truncate!r}")
    return Precision(
        whole(integer, "integer", -_MOST_BITS, _MOST_BITS),
        whole(fraction, "fraction", -_MOST_BITS, _MOST_BITS),
        one_of(of, "of", ("data", "product", "ratio")),
        bool(truncate),
    )
