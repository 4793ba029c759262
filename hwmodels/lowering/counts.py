"""Operation counts, in the kinds that the papers use; `KIND_NAMES` says what each letter is."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Any

from rlsflow.graphs.netlist import Netlist
from rlsflow.hwmodels.lowering.kernels import KernelOptions
from rlsflow.hwmodels.lowering.lower import lower
from rlsflow.hwmodels.lowering.program import Program, Step
from rlsflow.hwmodels.numbers.formats import Float64, Formats
from rlsflow.hwmodels.numbers.operators import LoopOp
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
            counts.update(_times(operators_in(kernel.routine), step.length * share))
            if kernel.finish:
                counts["A"] += (step.length - 1) * len(kernel.routine.outputs) * share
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
