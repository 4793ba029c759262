"""What a program means, in fingerprints. `verify.py` holds a table to this.

Each input, constant and state starts as random bytes of its own, and a kernel gives new random
bytes for each set of operands that it meets. A value's fingerprint has all of its first part, and
then all of the next.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from itertools import accumulate, pairwise
from random import Random

from rlsflow.graphs.plumbing import Slices
from rlsflow.hwmodels.lowering.kernels import Kernel
from rlsflow.hwmodels.lowering.program import Program
from rlsflow.scheduler.engines.native.memory import storage


def picked(slices: Slices, operands: Sequence[bytes], parts: int, word: int) -> bytes:
    """The fingerprint of a copy."""
    pieces = []
    for part in range(parts):
        for operand, start, count in slices:
            first = part * len(operands[operand]) // parts + start * word
            pieces.append(operands[operand][first : first + count * word])
    return b"".join(pieces)


class Meaning:
    """A program, run for some samples."""

    def __init__(self, program: Program, samples: int) -> None:
        self._by_code: dict[object, dict[bytes, list[bytes]]] = {}
        self._by_kernel: dict[Kernel, dict[bytes, list[bytes]]] = {}
        self.flags: Counter[tuple[bytes, int, tuple[str, str]]] = Counter()
        """What may be counted: by a step's first result and the sample, each flag and path."""
        self.ports: dict[tuple[str, int], bytes] = {}
        """By name and sample."""
        values, random, starts = program.values, Random(0), program.starts
        sizes = [storage(layout)[1] * len(layout) * (x.length or 1) for x, _, layout, _ in values]
        ends = list(pairwise(accumulate(sizes, initial=0)))
        held: dict[int, bytes] = {}
        for sample in range(samples):
            pool = random.randbytes(ends[-1][1])
            meant = [pool[start:stop] for start, stop in ends]
            if not sample:
                self.first = held = {x: meant[x] for x in starts}
                """The constants and the states, before the first sample."""
            for x, data in held.items():
                meant[x] = data
            self._run(program, meant, sample)
            held = held | {x.value: meant[x.source] for x in program.states}
        self.last = held

    def _run(self, program: Program, meant: list[bytes], sample: int) -> None:
        """One sample. `meant` comes with random bytes for each result, in case it is a new one."""
        for kernel, operands, results, _, _, path, slices in program.steps:
            given = [meant[x] for x in operands]
            if not kernel:
                layout = program.values[results[0]].layout
                meant[results[0]] = picked(slices, given, len(layout), storage(layout)[1])
                continue
            new = [meant[x] for x in results]
            made = self.results(kernel).setdefault(b"".join(given), new)
            for x, data in zip(results, made, strict=True) if made is not new else ():
                meant[x] = data
            for flag in kernel.flags:
                self.flags[made[0], sample, (flag, path)] += 1
        for name, x in (*program.inputs.items(), *program.outputs.items()):
            self.ports[name, sample] = meant[x]

    def results(self, kernel: Kernel) -> dict[bytes, list[bytes]]:
        """A kernel's results, by its operands end to end."""
        if kernel not in self._by_kernel:
            self._by_kernel[kernel] = self._by_code.setdefault(kernel.code, {})
        return self._by_kernel[kernel]
