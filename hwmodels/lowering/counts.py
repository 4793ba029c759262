"""Operation counts, in the kinds that the papers use; `KIND_NAMES` says what each letter is."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from rlsflow.graphs.netlist import Netlist
from rlsflow.graphs.primitives import Product
from rlsflow.hwmodels.lowering.kernels import Kernel, KernelOptions
from rlsflow.hwmodels.lowering.lower import lower
from rlsflow.hwmodels.lowering.nests import over
from rlsflow.hwmodels.lowering.program import Program, Step
from rlsflow.hwmodels.numbers.formats import Float64, Formats
from rlsflow.hwmodels.numbers.operators import LoopOp, MulOp
from rlsflow.hwmodels.numbers.routine import Routine
from rlsflow.hwmodels.rotators.exact import Exact

ROTATION_KINDS = ("G", "R", "C")
OPERATOR_KINDS = ("A", "M", "D", "Q")
KINDS = ROTATION_KINDS + OPERATOR_KINDS
KIND_NAMES = {
    "G": "make a rotation",
    "R": "apply a rotation",
    "C": "scale by a cosine",
    "A": "add",
    "M": "multiply",
    "D": "divide",
    "Q": "square root",
}

# By (kind, whether the data is complex). Gomes and Barroso price complex data only; real data is
# priced by the defining formulas. A C is not listed, and costs one M.
_PAPER_COSTS = {
    ("G", True): {"A": 4, "M": 7, "D": 2, "Q": 1},
    ("R", True): {"A": 8, "M": 14},
    ("G", False): {"A": 1, "M": 3, "D": 2, "Q": 1},
    ("R", False): {"A": 2, "M": 5},
}


@lru_cache(maxsize=1024)
def operators_in(routine: Routine) -> Counter[str]:
    """How many additions, products, divisions and roots a routine has."""
    counts: Counter[str] = Counter()
    for operator, *_ in routine.instructions:
        if isinstance(operator, LoopOp):
            counts.update(_times(operators_in(operator.body), operator.count))
        elif operator.kind:
            counts[operator.kind] += 1
    return counts


def count_operators(program: Program, steps: Iterable[Step] | None = None) -> Counter[str]:
    """The same for a program or these of its steps, with rotations spelled out by their rotator.

    With several rates a count is the mean for one sample of the fastest port, and may be a float.
    """
    counts: Counter[str] = Counter()
    for step in program.steps if steps is None else steps:
        if kernel := step.kernel:
            share = _share(program, step)
            if any(entries(kernel)) and not program.constants.keys().isdisjoint(step.operands):
                counts.update(_times(_beside_constants(program, step, kernel), share))
                continue
            counts.update(_times(operators_in(kernel.routine), step.length * share))
            if kernel.finish:
                sums = step.length // step.terms * len(kernel.routine.outputs)
                counts["A"] += (step.terms - 1) * sums * share
    return counts


@lru_cache(maxsize=1024)
def entries(kernel: Kernel) -> tuple[bool, ...]:
    """For each input word of a kernel, whether it is a factor that is an entry of an array."""
    is_product = isinstance(kernel.primitive, Product)
    return tuple(
        is_product and x for x, y in zip(kernel.is_vector, kernel.operands, strict=True) for _ in y
    )


def is_trivial(factor: Any) -> Any:
    """Whether a product by this constant takes no multiplier: it is 0, or ± a power of two."""
    if isinstance(factor, int):
        return factor.bit_count() <= 1
    return np.isin(np.abs(np.frexp(factor)[0]), (0, 0.5))


def _beside_constants(program: Program, step: Step, kernel: Kernel) -> Counter[str]:
    """The operators of a product, less those that trivial entries and their zeros save."""
    nest = step.nest or over((step.length,), [program.values[x].type for x in step.operands])
    factors: list[Any] = []  # for each word, its value at each turn; NaN if that is not known
    for place, x in enumerate(step.operands):
        known = program.constants.get(x) if kernel.is_vector[place] else None
        for part in known or [[math.nan]] * len(kernel.operands[place]):
            factors.append(np.array(part, float).take(nest.places(place), mode="clip"))
    counts: Counter[str] = Counter()
    for operator, operands, _ in kernel.routine.instructions[kernel.routine.arity :]:
        given = [factors[x] for x in operands]
        is_zero = is_saved = np.False_
        if isinstance(operator, MulOp):
            is_zero = (given[0] == 0) | (given[1] == 0)
            is_saved = is_trivial(given[0]) | is_trivial(given[1])
        elif operator.kind == "A" and len(given) == 2:
            is_zero, is_saved = (given[0] == 0) & (given[1] == 0), (given[0] == 0) | (given[1] == 0)
        elif len(given) == 1:
            is_zero = given[0] == 0
        if operator.kind:
            counts[operator.kind] += int(np.broadcast_to(~is_saved, nest.bounds).sum())
        factors.append(np.where(is_zero, 0, math.nan))
    for x in kernel.routine.outputs if kernel.finish else ():
        terms = np.broadcast_to(factors[x] != 0, nest.bounds).sum(axis=-1)
        counts["A"] += int(np.maximum(terms - 1, 0).sum())
    return counts


def _share(program: Program, step: Step) -> Any:
    """How often a step runs for each sample of the fastest port."""
    times, rest = divmod(program.port_stride, stride := program.stride(step.results[0]))
    return program.port_stride / stride if rest else times


def tidied(counts: Mapping[str, Any], kinds: Iterable[str]) -> dict[str, int]:
    """The counts of these kinds, as ints where they are whole."""
    rounded = ((kind, round(counts[kind], 9)) for kind in kinds)
    return {kind: x if x % 1 else int(x) for kind, x in rounded}


def count_operations(netlist: Netlist) -> tuple[dict[str, int], dict[str, int]]:
    """Two counts for one sample, whatever the format and the rotator.

    The first counts each G, R and C as one. The second turns them into A, M, D and Q, at the prices
    in Gomes and Barroso, "Array-Based QR-RLS Multichannel Lattice Filtering".
    """
    whole: Counter[str] = Counter()
    priced: Counter[str] = Counter()
    others = []
    program = lower(netlist, Formats(Float64), KernelOptions(Exact(), hardware=True))
    for step in program.steps:
        if step.kernel and (kind := step.kernel.primitive.name) in ROTATION_KINDS:
            whole[kind] += (times := step.length * _share(program, step))
            is_complex = any(len(layout) == 2 for layout in step.kernel.operands[:2])
            priced.update(_times(_PAPER_COSTS.get((kind, is_complex), {"M": 1}), times))
        else:
            others.append(step)
    plain = count_operators(program, others)
    return tidied(whole + plain, KINDS), tidied(priced + plain, OPERATOR_KINDS)


def _times(counts: Mapping[str, int], factor: int) -> Counter[str]:
    return Counter({kind: count * factor for kind, count in counts.items()})
