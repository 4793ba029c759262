"""Audit: a block's promise to stay near a slower, safer block, which simulations hold it to."""

from __future__ import annotations

import importlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from rlsflow.graphs.errors import RlsflowError

if TYPE_CHECKING:
    from rlsflow.graphs.block import Block


@dataclass(frozen=True)
class Audit:
    """Declare one in a block's class, beside its ports.

    Once the Bool output `when` has been true, a floating-point simulation also runs
    `reference(block)` on the block's inputs. It reports a fault if the power of `output` is more
    than `decibels` over the reference's, leaving out the first `settling(block)` samples.
    `reference` may give None, for no audit. Hardware holds none of this.
    """

    output: str
    when: str
    reference: Callable[[Any], Block | None]
    settling: Callable[[Any], int] = lambda _: 0
    decibels: float = 3.0


def stored_audited_block(kind: str, parameters: Mapping[str, Any]) -> Block | None:
    """The library's block that a graph file names, if that has an audit."""
    # The library is a layer above, so it is looked up by name.
    found = getattr(importlib.import_module("rlsflow.blocks"), kind, None)
    if found is None or not getattr(found, "_audit", None):
        return None
    try:
        block: Block = found(**parameters)
    except (RlsflowError, TypeError):  # a user's block of the same name
        return None
    return block
