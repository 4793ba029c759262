"""How a value lies in the engine's memory.

A scalar's parts follow one another. Each part of a vector is a stretch of its own, with the
elements in order. In a batch, each word has its lanes side by side.

One run works on a vector in chunks of eight elements, counted from its end. So the first chunk may
start in front of the vector, and the tails of one vector, such as the rows of a triangle read, all
have their chunks in the same places.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from rlsflow.hwmodels.numbers.formats import Layout
from rlsflow.scheduler.engines.native.writer import container

DTYPES = {"double": np.float64, "float": np.float32, "i32": np.int32, "i64": np.int64}
WORD_BYTES = {type: np.dtype(dtype).itemsize for type, dtype in DTYPES.items()}
MAX_BYTES = (1 << 31) - 1  # a table's entries have 32 bits
CHUNK = 8
LINE_BYTES = 64  # of the processor's cache; no chunk is longer
SLACK = 256
"""The samples for which a sliding area slides, before it is moved back."""


class Area(NamedTuple):
    """The delay lines of one word size, in the bytes start..stop.

    Rather than shift their contents, all addresses in the area go down by a word each sample. The
    first `SLACK` words are the room for that.
    """

    word: int
    start: int
    stop: int


@lru_cache(maxsize=1024)
def storage(layout: Layout) -> tuple[str, int]:
    """The LLVM type and the size in bytes of each part. All parts share the widest."""
    type = max((container(slot.span) for slot in layout), key=lambda t: t == "i64")
    return type, WORD_BYTES[type]


def rounded_up(size: int, unit: int = LINE_BYTES) -> int:
    return size + -size % unit


def padded(parts: int) -> int:
    """The words of a scalar's record in a column: a power of two."""
    return 1 << (parts - 1).bit_length()
