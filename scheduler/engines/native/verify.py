"""Checks a finished table against its program, with none of the logic that made the table.

Both are run for one sample on fingerprints in place of numbers. Each input, constant and state
starts as random bytes of its own, and a kernel's results are a hash of all that it reads. So a row
that reads the wrong bytes, or the right place at the wrong time, matches no step of the program.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from hashlib import shake_128
from itertools import compress, islice
from typing import NoReturn

from rlsflow.graphs.collector import collector_paused
from rlsflow.graphs.errors import CompileError
from rlsflow.hwmodels.lowering.kernels import Kernel
from rlsflow.hwmodels.lowering.program import Program, Step
from rlsflow.hwmodels.numbers.formats import Layout
from rlsflow.scheduler.engines.native.memory import storage
from rlsflow.scheduler.engines.native.rows import Copy, row_length
from rlsflow.scheduler.engines.native.table import Table

_NAME_BYTES = 16


@collector_paused()
def verify_table(program: Program, table: Table) -> None:
    """Raise a CompileError unless every read of the table sees what the program means."""
    _Verifier(program, table).run()


def _bytes(layout: Layout, length: int) -> int:
    return storage(layout)[1] * len(layout) * length


class _Verifier:
    """Its memory holds one lane, so it divides every address by the number of lanes."""

    def __init__(self, program: Program, table: Table) -> None:
        self.program, self.table = program, table
        self.memory = bytearray(table.bytes // table.lanes)
        self.meant: dict[int, bytes] = {}
        self.steps: set[bytes] = set()
        self.flags: Counter[tuple[bytes, str, str]] = Counter()
        self.codes: dict[object, bytes] = {}
        self.kernels: dict[Kernel, bytes] = {}

    def run(self) -> None:
        program, table = self.program, self.table
        for x in (*program.inputs.values(), *program.constants, *(x[0] for x in program.states)):
            self.meant[x] = shake_128(b"%d" % x).digest(self._size(x))
            self._write(table.addresses[x], self.meant[x])
        for step in program.steps:
            self._mean(step)
        self._follow(iter(table.entries.tolist()))
        ends = [(table.outputs[name], x) for name, x in program.outputs.items()]
        ends += [(x.value, x.source) for x in program.states]
        for place, source in (*ends, *((x, x) for x in program.constants)):
            if self._read(table.addresses[place], self._size(source)) != self.meant[source]:
                self._fail(f"a sample ends without {program.values[source].label} in its place")
        for (_, flag, path), surplus in self.flags.items():
            if surplus:
                self._fail(f"{flag!r} is not counted once at {path}")

    def _fail(self, fault: str) -> NoReturn:
        raise CompileError(
            f"{self.program.name} was compiled wrongly: {fault}. This is a fault of rlsflow's; "
            'engine="interpreter" does without the compiler'
        )

    def _size(self, value: int) -> int:
        return _bytes(self.program.values[value].layout, self.program.values[value].type.size)

    def _read(self, address: int, size: int) -> bytes:
        start, rest = divmod(address, self.table.lanes)
        if rest or not 0 <= start <= len(self.memory) - size:
            self._fail(f"address {address} is outside the memory")
        return bytes(self.memory[start : start + size])

    def _write(self, address: int, data: bytes) -> None:
        self._read(address, len(data))
        start = address // self.table.lanes
        self.memory[start : start + len(data)] = data

    def _fire(
        self, kernel: Kernel, operands: list[bytes], sizes: Sequence[int]
    ) -> tuple[bytes, list[bytes]]:
        """A name for this kernel on these operands, and the fingerprints of its results."""
        if kernel not in self.kernels:
            self.kernels[kernel] = self.codes.setdefault(kernel.code, b"%d:" % len(self.codes))
        stream = shake_128(self.kernels[kernel] + b"".join(operands))
        made, results, at = stream.digest(_NAME_BYTES + sum(sizes)), [], _NAME_BYTES
        for size in sizes:
            results.append(made[at : at + size])
            at += size
        return made[:_NAME_BYTES], results

    def _mean(self, step: Step) -> None:
        """Run one step of the program, and note the fingerprints that it is meant to give."""
        operands = [self.meant[x] for x in step.operands]
        if step.kernel:
            name, results = self._fire(step.kernel, operands, list(map(self._size, step.results)))
            self.meant.update(zip(step.results, results, strict=True))
            self.steps.add(name)
            for flag in step.kernel.flags:
                self.flags[name, flag, step.path] += 1
            return
        layout = self.program.values[step.results[0]].layout
        word, pieces = storage(layout)[1], []
        for part in range(len(layout)):
            for operand, start, count in step.slices:
                first = part * len(operands[operand]) // len(layout) + start * word
                pieces.append(operands[operand][first : first + count * word])
        self.meant[step.results[0]] = b"".join(pieces)

    def _follow(self, entries: Iterator[int]) -> None:
        """Run the table as the machine code would."""
        actions = list(self.table.actions)  # the machine code numbers them in this order, from 1
        while number := next(entries):
            action, count = actions[number - 1], next(entries)
            length = row_length(action)
            written: set[int] = set()
            for row in [list(islice(entries, length)) for _ in range(count)]:
                if isinstance(action, Copy):
                    self._copy(action, row)
                else:
                    self._compute(action, row, written)

    def _copy(self, action: Copy, row: list[int]) -> None:
        source, target, lanes = row[0], row[1], self.table.lanes
        if not action.words:
            self._write(target, self._read(source, row[2] // lanes))
        for at in range(action.words):
            step = at * action.size * lanes
            self._write(target + step, self._read(source + step, action.size))

    def _compute(self, kernel: Kernel, row: list[int], written: set[int]) -> None:
        """Rows of one group may run side by side, so none may read what another has `written`."""
        length = row.pop(0) if any(kernel.is_vector) else 1
        counter = row.pop() if kernel.flags else 0
        reads, writes = row[: len(kernel.operands)], row[len(kernel.operands) :]
        lengths = (length if is_vector else 1 for is_vector in kernel.is_vector)
        operands = list(map(self._read, reads, map(_bytes, kernel.operands, lengths)))
        scalars = len(writes) if kernel.finish else kernel.carries
        sizes = [_bytes(x, 1 if i < scalars else length) for i, x in enumerate(kernel.results)]
        name, results = self._fire(kernel, operands, sizes)
        if name not in self.steps or not written.isdisjoint(reads):
            self._fail(
                f"a row of {kernel.primitive.name} reads values that no step means, at {reads}"
            )
        for place, flag in enumerate(kernel.flags, counter):
            counted, path = self.table.counters[place]
            self.flags[name, flag, path] -= counted == flag
        for i, (target, result) in enumerate(zip(writes, results, strict=True)):
            if length > 1 and i >= scalars:
                self._check_overlap(
                    kernel, [*zip(reads, operands, strict=True)], target, i, len(result)
                )
            self._write(target, result)
        written.update(writes)

    def _check_overlap(
        self, kernel: Kernel, reads: list[tuple[int, bytes]], target: int, result: int, size: int
    ) -> None:
        """A loop stores as it goes, so a result may overlap an operand only element for element."""
        lanes, word = self.table.lanes, storage(kernel.results[result])[1]
        for (address, data), layout in compress(
            zip(reads, kernel.operands, strict=True), kernel.is_vector
        ):
            overlaps = -size * lanes < target - address < len(data) * lanes
            if overlaps and (target, word) != (address, storage(layout)[1]):
                self._fail(
                    f"a row of {kernel.primitive.name} writes over elements that it has yet to read"
                )
