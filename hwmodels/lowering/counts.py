"""Operation counts, taken from a netlist."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping
from functools import lru_cache

from rlsflow.graphs.netlist import Netlist
from rlsflow.hwmodels.lowering.kernels import Options
from rlsflow.hwmodels.lowering.lower import lower
from rlsflow.hwmodels.lowering.program import Step
from rlsflow.hwmodels.numbers.formats import Float64, Formats
from rlsflow.hwmodels.numbers.operators import Operator, Routine
from rlsflow.hwmodels.rotators.rotator import Exact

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
_OPERATORS = {"add": "A", "sub": "A", "mul": "M", "div": "D", "sqrt": "Q"}

# Gomes and Barroso price complex data only. Real data is priced by the defining formulas.
_PAPER_COSTS = {
    ("G", True): {"A": 4, "M": 7, "D": 2, "Q": 1},
    ("R", True): {"A": 8, "M": 14},
    ("G", False): {"A": 1, "M": 3, "D": 2, "Q": 1},
    ("R", False): {"A": 2, "M": 5},
}


def operator_kind(operator: Operator) -> str | None:
    """A, M, D or Q; None for wiring, logic and the increment that rounds."""
    return None if operator.attr == "rounding" else _OPERATORS.get(operator.op)


@lru_cache(maxsize=1024)
def operators_in(routine: Routine) -> Counter[str]:
    counts: Counter[str] = Counter()
    for operator in routine.operators:
        if operator.op == "loop":
            step, repeats = operator.attr
            counts.update(_times(operators_in(step), repeats))
        elif kind := "A" if operator.op == "addsub" else operator_kind(operator):
            counts[kind] += 1
    return counts


def count_operators(steps: Iterable[Step]) -> Counter[str]:
    """The real operators that these steps are lowered to."""
    counts: Counter[str] = Counter()
    for kernel, length in ((step.kernel, step.length) for step in steps if step.kernel):
        counts.update(_times(operators_in(kernel.routine), length))
        if kernel.finish:
            counts["A"] += (length - 1) * len(kernel.routine.outputs)
    return counts


def count_operations(netlist: Netlist) -> tuple[dict[str, int], dict[str, int]]:
    """Operations a sample, with rotations whole; and all as A, M, D and Q at the paper's prices."""
    whole: Counter[str] = Counter()
    priced: Counter[str] = Counter()
    others = []
    for step in lower(netlist, Formats(Float64), Options(Exact(), hardware=True)).steps:
        if step.kernel and (op := step.kernel.op) in ROTATION_KINDS:
            whole[op] += step.length
            is_complex = any(len(layout) == 2 for layout in step.kernel.operands[:2])
            priced.update(_times(_PAPER_COSTS.get((op, is_complex), {"M": 1}), step.length))
        else:
            others.append(step)
    plain = count_operators(others)
    return (
        {kind: whole[kind] + plain[kind] for kind in KINDS},
        {kind: priced[kind] + plain[kind] for kind in OPERATOR_KINDS},
    )


def _times(counts: Mapping[str, int], factor: int) -> Counter[str]:
    return Counter({kind: count * factor for kind, count in counts.items()})
