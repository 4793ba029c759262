"""The code of an action that loops over vectors, whose length is in its row.

In a batch, the lanes hold runs, and the loop takes an element at a time. So does a scan. Otherwise
it takes a chunk at a time. With a sum it goes from the end to the front: a delay line's newest
element has only just been stored, and a chunk that took it in at once would have to wait for that.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import nullcontext

from rlsflow.hwmodels.numbers.operators import SelectOp
from rlsflow.scheduler.engines.native.access import (
    RowAccess,
    Words,
    computed,
    no_sums,
    results_of,
    summed,
)
from rlsflow.scheduler.engines.native.actions import Compute, Store
from rlsflow.scheduler.engines.native.memory import CHUNK
from rlsflow.scheduler.engines.native.traits import is_choice
from rlsflow.scheduler.engines.native.translation import translate
from rlsflow.scheduler.engines.native.writer import Variable


class LoopWriter:
    """Writes one row's loop. What it carries from round to round are sums, or a scan's carries."""

    def __init__(self, access: RowAccess) -> None:
        self.access, self.w, action = access, access.w, access.action
        self.length = access.entry(0)
        self.bases = [access.bases(i, self.length) for i in range(len(action.spots))]
        self.vectors = {i for i, spot in enumerate(action.spots) if spot.length is not None}
        self.stores = [x for x in action.work if isinstance(x, Store)]
        computes = [x for x in action.work if isinstance(x, Compute)]
        self.computes: list[tuple[Compute, int, int]] = []
        """Each with the number of its first result, and the column of its counters."""
        first = len(action.spots)
        for compute, column in zip(computes, access.counter_columns(), strict=True):
            self.computes.append((compute, first, column))
            first += len(compute.kernel.results)
        read = {x for compute in computes for x in compute.operands if x < len(action.spots)}
        self.scalars = {x: access.load(x, self.bases[x]) for x in sorted(read - self.vectors)}

    def write(self) -> None:
        w, kernels = self.w, self.access.action.kernels
        is_one_choice = len(kernels) == len(self.stores) == 1 and is_choice(kernels[0])
        in_chunks = w.lanes == 1 and not any(x.carries for x in kernels)
        with w.only_if(self._changes()) if is_one_choice else nullcontext():
            with w.in_lanes(CHUNK if in_chunks else w.lanes):
                carried = self._in_chunks() if in_chunks else self._one_by_one()
            self._finish(carried)

    def _changes(self) -> str:
        """Whether a choice takes anything but the vector that it is stored over."""
        w, (compute, _, _), (store,) = self.w, self.computes[0], self.stores
        routine = compute.kernel.routine
        inputs = [(x, part) for x in compute.operands for part in range(len(self.bases[x]))]

        def is_other(value: int) -> Variable:
            operator, operands, _ = routine.instructions[value]
            if isinstance(operator, SelectOp):
                condition = self.scalars[inputs[operands[0]][0]][inputs[operands[0]][1]]
                return w.select(condition, is_other(operands[1]), is_other(operands[2]))
            return w.constant(int(value >= routine.arity or inputs[value] != wanted), "i1")

        changes = w.constant(0, "i1")
        for part, output in enumerate(routine.outputs):
            wanted = store.spot, part
            changes = w.binary("or", changes, is_other(output))
        return w.let(f"icmp ne i{w.lanes} {w.let(f'bitcast {w.typed(changes)} to i{w.lanes}')}, 0")

    def _start(self) -> Words:
        carried: Words = []
        for (kernel, operands, _), _, _ in self.computes:
            if kernel.finish:
                carried += no_sums(self.w, kernel)
            carried += (word for x in operands[: kernel.carries] for word in self.scalars[x])
        return carried

    def _one_by_one(self) -> Words:
        return self._loop(self.length, 1, self._start(), lambda done: done)

    def _in_chunks(self) -> Words:
        w = self.w
        self.scalars = {x: list(map(w.spread, words)) for x, words in self.scalars.items()}
        over = w.let(f"and i64 {self.length}, {CHUNK - 1}")
        whole, first = w.let(f"sub i64 {self.length}, {over}"), w.let(f"sub i64 {over}, {CHUNK}")

        def front(start: Words) -> Words:
            """The chunk that starts in front of the vector, if elements are left over."""
            skipped = w.spread(Variable(w.let(f"trunc i64 {first} to i32"), "i32"))
            valid = w.binary("icmp sge", w.binary("add", w.integers(range(CHUNK)), skipped), 0)
            is_needed = w.let(f"icmp ne i64 {over}, 0")
            return w.unless_skipped(is_needed, start, lambda: self._round(first, start, valid))

        if not (sums := self._start()):
            return self._loop(whole, CHUNK, front([]), lambda x: w.let(f"add i64 {over}, {x}"))
        last = w.let(f"sub i64 {self.length}, {CHUNK}")
        sums = self._loop(whole, CHUNK, sums, lambda x: w.let(f"sub i64 {last}, {x}"))
        return list(map(w.total, front(sums)))

    def _loop(self, count: str, stride: int, start: Words, index: Callable[[str], str]) -> Words:
        """Work on `count` elements. `index` says where, given how many are done."""
        w = self.w

        def retyped(texts: Sequence[str]) -> Words:
            return [Variable(text, x.type) for text, x in zip(texts, start, strict=True)]

        def body(done: str, texts: list[str]) -> list[str]:
            return [x.text for x in self._round(index(done), retyped(texts), None)]

        return retyped(
            w.repeat("0", count, stride, [(w.wide(x.type), x.text) for x in start], body)
        )

    def _round(self, index: str, carried: Words, valid: Variable | None) -> Words:
        """The work on the element or the chunk at `index`. It returns what to carry on."""
        w, access, values = self.w, self.access, dict(self.scalars)

        def read(number: int) -> Words:
            if number not in values:
                values[number] = access.load(number, self.bases[number], index, valid)
            return values[number]

        held, later = iter(carried), []
        for (kernel, operands, _), first, column in self.computes:
            words = [next(held) for x in kernel.operands[: kernel.carries] for _ in x]
            words += (word for x in operands[kernel.carries :] for word in read(x))
            if kernel.finish:
                sums = [next(held) for _ in range(kernel.finish.arity)]
                later += summed(w, kernel, sums, words, valid)
                continue
            made = computed(w, kernel.routine, words, valid)
            access.count(kernel, column, made, valid)
            results = results_of(w, kernel, made)
            values.update(enumerate(results, first))
            later += (word for x in results[: kernel.carries] for word in x)
        for words, spot in [(read(x), spot) for x, spot in self.stores if spot in self.vectors]:
            access.store(spot, self.bases[spot], words, index, valid)
        return later

    def _finish(self, carried: Words) -> None:
        """Store the scalar results."""
        w, held, values = self.w, iter(carried), {}
        for (kernel, *_), first, column in self.computes:
            if kernel.finish:
                made = translate(w, kernel.finish, [next(held) for _ in range(kernel.finish.arity)])
                self.access.count(kernel, column, made, None)
                (values[first],) = results_of(w, kernel, made)
            for number, layout in enumerate(kernel.results[: kernel.carries], first):
                values[number] = [next(held) for _ in layout]
        for value, spot in self.stores:
            if spot not in self.vectors:
                self.access.store(spot, self.bases[spot], values[value])
