"""Audit: a block's promise to stay near a slower, safer block, which simulations hold it to."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any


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
    reference: Callable[[Any], Any]
    settling: Callable[[Any], int] = lambda _: 0
    decibels: float = 3.0
