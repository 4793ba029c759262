"""The table that drives the machine code: which kernel to run on which addresses, in order.

It is a list of groups, and each group is an action's number, a count, and that many rows. An action
is a kernel or a copy; `rows.py` says what its row holds. The number 0 ends the sample.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from rlsflow.graphs.collector import collector_paused
from rlsflow.graphs.limits import within
from rlsflow.graphs.plumbing import Slice, Slices
from rlsflow.hwmodels.lowering.kernels import Kernel
from rlsflow.hwmodels.lowering.program import Program, Step
from rlsflow.scheduler.engines.native.memory import size_of, storage
from rlsflow.scheduler.engines.native.rows import Action, Copy

_MAX_BYTES = (1 << 31) - 1


class Table:
    """A program's steps as `entries`, and the address of each value in `bytes` of memory.

    Memory starts with the inputs, then the outputs, the constants and the states. Other values take
    the place of those that are no longer needed, which keeps the memory in the processor's cache.
    """

    @collector_paused()
    def __init__(self, program: Program, lanes: int) -> None:
        self.lanes = lanes
        self.values = list(program.values)
        self.addresses: dict[int, int] = {}
        self.bytes = 0
        self.actions: dict[Action, int] = {}
        self.counters: list[tuple[str, str]] = []
        # Roughly the instructions for one sample. It sets how many samples one call may take.
        self.work = sum(x.type.size for x in self.values) + sum(
            x.length * len(x.kernel.routine.instructions) for x in program.steps if x.kernel
        )
        self._by_code: dict[object, Kernel] = {}
        self._entries: list[int] = []
        self._free: dict[int, list[int]] = defaultdict(list)

        steps = list(program.steps)
        self.outputs = {name: self._copy(x, steps) for name, x in program.outputs.items()}
        held = {x.value for x in program.states}
        # States all change at once, so one that feeds another is read early.
        sources = {
            x.value: self._copy(x.source, steps) if x.source in held else x.source
            for x in program.states
        }
        self.input_bytes = self._reserve(program.inputs.values())
        self.output_bytes = self._reserve(self.outputs.values())
        self._reserve([*program.constants, *sources])
        self._place(_grouped(steps), sources)
        within(self.bytes, _MAX_BYTES, "bytes of signals and state")
        self.entries = np.array([*self._entries, 0, 0], np.int32)

    def _copy(self, source: int, steps: list[Step]) -> int:
        """Add a step that copies `source` to a new value, and return that."""
        self.values.append(self.values[source])
        copy = len(self.values) - 1
        steps.append(Step(None, (source,), (copy,), 1, "", "", self._whole(source)))
        return copy

    def _whole(self, value: int) -> Slices:
        return (Slice(0, 0, self.values[value].type.size),)

    def _size(self, value: int) -> int:
        size = size_of(self.values[value], self.lanes)
        return size + -size % (32 if size > 32 else 8)

    def _reserve(self, values: Iterable[int]) -> int:
        """Give these values addresses for good, and return the bytes that they take."""
        start = self.bytes
        for value in values:
            self._allocate(value)
        self.bytes += -self.bytes % 32
        return self.bytes - start

    def _allocate(self, value: int) -> None:
        size = self._size(value)
        if self._free[size]:
            self.addresses[value] = self._free[size].pop()
        else:
            self.bytes += -self.bytes % 32 if size >= 32 else 0
            self.addresses[value] = self.bytes
            self.bytes += size

    def _place(self, groups: list[list[Step]], sources: dict[int, int]) -> None:
        """Give each result an address and write its row; then copy the states' next values in.

        `sources` has the next value of each state. Where that can be written straight over the old
        one, no copy is needed.
        """
        last_read = {x: step for group in groups for step in group for x in step.operands}
        feeds = {source: state for state, source in sources.items()}
        kept = {*self.addresses, *feeds}
        unread = set(sources) - set(last_read)
        for group in groups:
            finished = []
            for step in group:
                done = {x for x in step.operands if last_read[x] is step}
                # `unread` has the values that no later step reads. A state among them may be
                # overwritten by its next value. Kernels run in this order, so their reads count at
                # once. `_write` reorders copies, so their reads count after the group.
                unread |= done if step.kernel else set()
                for x in step.results:
                    if x not in self.addresses and feeds.get(x) in unread:
                        self.addresses[x] = self.addresses[feeds[x]]
                    elif x not in self.addresses:
                        self._allocate(x)
                finished += [x for x in done if x not in kept]
                finished += [x for x in step.results if x not in last_read and x not in kept]
            unread.update(x for step in group for x in step.operands if last_read[x] is step)
            self._write([row for step in group for row in self._rows(step)])
            for x in finished:
                self._free[self._size(x)].append(self.addresses[x])
        moved = (x for x in sources.items() if self.addresses[x[0]] != self.addresses[x[1]])
        self._write([row for to, x in moved for row in self._copies([x], to, self._whole(x))])

    def _rows(self, step: Step) -> Iterator[tuple[Action, list[int]]]:
        kernel = step.kernel
        if kernel is None:
            yield from self._copies(step.operands, step.results[0], step.slices)
            return
        row = [step.length] if any(kernel.is_vector) else []
        row += [self.addresses[x] for x in step.operands + step.results]
        if kernel.flags:
            row.append(len(self.counters))
            self.counters += [(name, step.path) for name in kernel.flags]
        yield kernel, row

    def _copies(
        self, sources: Sequence[int], target: int, slices: Slices
    ) -> Iterator[tuple[Action, list[int]]]:
        """The rows of a gather. Real and imaginary parts lie apart, so each takes its own."""
        type, _, layout, _ = self.values[target]
        size = storage(layout)[1]
        stride = size * self.lanes
        at = 0
        for operand, start, count in slices:
            source = sources[operand]
            length = self.values[source].type.size
            is_whole = count == length == type.size
            words = count * (len(layout) if is_whole else 1)
            for part in range(1 if is_whole else len(layout)):
                row = [
                    self.addresses[source] + (part * length + start) * stride,
                    self.addresses[target] + (part * type.size + at) * stride,
                ]
                yield (Copy(size, words), row) if count == 1 else (Copy(), [*row, words * stride])
            at += count

    def _write(self, rows: list[tuple[Action, list[int]]]) -> None:
        """Add independent rows to the table, as one group for each action."""
        by_action: dict[Action, list[list[int]]] = defaultdict(list)
        for action, row in rows:
            by_action[action].append(row)
        for action, alike in by_action.items():
            if isinstance(action, Kernel):
                action = self._by_code.setdefault(action.code, action)
            self._entries += self.actions.setdefault(action, len(self.actions) + 1), len(alike)
            for row in alike:
                self._entries += row


def _grouped(steps: list[Step]) -> list[list[Step]]:
    """Steps in groups that run one kernel, and of which none reads another's result.

    A step's depth is the longest chain of steps before it. The processor can overlap a group's
    work.
    """
    depths: dict[int, int] = {}
    groups: dict[tuple[int, object], list[Step]] = defaultdict(list)
    for step in steps:
        depth = 1 + max(depths.get(x, 0) for x in step.operands)
        for x in step.results:
            depths[x] = depth
        groups[depth, step.kernel].append(step)
    return [groups[key] for key in sorted(groups, key=lambda key: key[0])]
