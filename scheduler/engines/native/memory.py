"""How values, ports and counters lie in the engine's memory.

A scalar's parts follow one another. Each part of a vector is a stretch of its own, with the
elements in order. In a batch, each word has its lanes side by side.

One run works on a vector in chunks of eight elements, counted from its end. So the first chunk may
start in front of the vector, and the tails of one vector, such as the rows of a triangle read, all
have their chunks in the same places.
"""

from __future__ import annotations

import operator
from dataclasses import replace
from functools import lru_cache
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from rlsflow.graphs.limits import within
from rlsflow.graphs.plumbing import Slice
from rlsflow.hwmodels.lowering.program import Program, Step, Value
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
    """The delay lines of one word size and rate, in the bytes start..stop.

    Rather than shift their contents, all addresses in the area go down by a word each sample. The
    first `SLACK` words are the room for that.
    """

    word: int
    start: int
    stop: int
    stride: int = 1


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


_BURST_BYTES = 1 << 18  # stays in cache
_BURST_WORK = 50_000_000  # instructions between two chances for Ctrl-C
_MOST_ROUNDS = 1 << 20


def copy_step(values: list[Value], source: int, target: int | None = None) -> Step:
    """A step that copies a whole value to `target`, or else to a value that it adds."""
    if target is None:
        values.append(values[source])
    whole = (Slice(0, 0, values[source].type.size),)
    return Step(None, (source,), (len(values) - 1 if target is None else target,), 1, "", "", whole)


class Border:
    """All tables of one program share this. A call takes up to `burst` rounds, in `port_bytes`.

    Each port has a stretch of those, as float64 by sample, element, part and lane. In `program`, a
    port is a value of its own, which a step copies in or out.
    """

    def __init__(self, program: Program, lanes: int) -> None:
        self.lanes = lanes
        self.counters: list[tuple[str, str]] = []
        """The flag and the path that each counts."""
        self.first_counters: dict[int, int] = {}
        """By the first result of each step with flags."""
        self.window = window = min(program.strides.values(), default=1)
        """The ticks in one round of the machine code, which is a sample of the fastest rate."""
        values, work = list(program.values), 1.0
        for kernel, _, results, length, _, path, *_ in program.steps:
            size = (
                length * len(kernel.routine.instructions)
                if kernel
                else values[results[0]].type.size
            )
            work += size * window / program.stride(results[0])
            if kernel and kernel.flags:
                self.first_counters[results[0]] = len(self.counters)
                self.counters += [(name, path) for name in kernel.flags]

        inputs = {name: len(values) + i for i, name in enumerate(program.inputs)}
        values += [values[x] for x in program.inputs.values()]
        first = [copy_step(values, inputs[name], x) for name, x in program.inputs.items()]
        last = [copy_step(values, x) for x in program.outputs.values()]
        outputs = {name: step.results[0] for name, step in zip(program.outputs, last, strict=True)}
        steps = [*first, *program.steps, *last]
        strides = dict(program.strides)
        if strides:
            strides |= {x.operands[0]: strides[x.results[0]] for x in first}
            strides |= {x.results[0]: strides[x.operands[0]] for x in last}
        self.program = replace(
            program, values=values, steps=steps, inputs=inputs, outputs=outputs, strides=strides
        )

        ports = [*inputs.values(), *outputs.values()]
        sizes = [8 * lanes * values[x].type.size * len(values[x].layout) for x in ports]
        shares = [window / self.program.stride(x) for x in ports]
        rounds = _BURST_BYTES // sum(map(operator.mul, sizes, shares))
        self.burst = max(int(min(rounds, _BURST_WORK // work, _MOST_ROUNDS)), 1)
        self.rows = {x: -(-self.burst * window // self.program.stride(x)) for x in ports}
        """The most samples of each port in a call."""
        # A chunk may start in front of its port. The gaps also keep ports off powers of two.
        spans = (
            rounded_up(self.rows[x] * n) + 5 * LINE_BYTES for x, n in zip(ports, sizes, strict=True)
        )
        *places, self.port_bytes = accumulate(spans, initial=2 * LINE_BYTES)
        within(self.port_bytes, MAX_BYTES, "bytes of inputs and outputs")
        self.ports = dict(zip(ports, places, strict=True))
        """Where the stretch of each such value begins."""
