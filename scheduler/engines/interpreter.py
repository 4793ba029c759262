"""The reference interpreter: plain, slow, and on exact integers in fixed point."""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rlsflow.graphs.rates import samples_in
from rlsflow.hwmodels.lowering.kernels import Kernel
from rlsflow.hwmodels.lowering.program import Contents, Program, Step, Value
from rlsflow.hwmodels.numbers.operators import AddOp
from rlsflow.hwmodels.numbers.routine import Raw, Span, evaluate
from rlsflow.scheduler.engines.engine import Event, Raws, phase_of

Elements = list[list[Raw]]
"""A value: its elements, each a list of parts."""


def elements_of(words: Contents, value: Value) -> Elements:
    """A constant's or a state's first contents, turned round to be by element."""
    return [[part[i % len(part)] for part in words] for i in range(value.type.size)]


def from_array(array: Raws, value: Value) -> Elements:
    raws: Elements = (array if value.layout[0].span.float_bits else array.astype(int)).tolist()
    return raws


class Interpreter:
    """An Engine that runs each instruction in Python. Every other back end is tested against it."""

    def __init__(self, program: Program, runs: int) -> None:
        self.program = program
        start = {x: elements_of(words, program.values[x]) for x, words in program.starts.items()}
        self._values = [dict(start) for _ in range(runs)]
        self._events: dict[tuple[str, str, int], tuple[int, int]] = {}
        self._time = 0  # within the chunk
        self.was_eventful = True

    def run(self, inputs: Mapping[str, Raws], samples: int) -> dict[str, Raws]:
        program, start = self.program, phase_of(self, self.program)
        outputs, stop = {}, start + samples
        for name, x in program.outputs.items():
            shape = program.values[x].type.size, len(program.values[x].layout)
            count = samples_in(start, stop, program.stride(x))
            outputs[name] = np.empty((len(self._values), count, *shape))
        strides = {*program.strides.values()} or {1}
        for tick in sorted({t for x in strides for t in range(start + -start % x, stop, x)}):
            self._time = tick - start
            rows = {x: samples_in(start, tick, x) for x in strides if not tick % x}
            for run, values in enumerate(self._values):
                for name, x in program.inputs.items():
                    if (row := rows.get(program.stride(x))) is not None:
                        values[x] = from_array(inputs[name][run, row], program.values[x])
                for step in (x for x in program.steps if program.stride(x.results[0]) in rows):
                    operands = [values[x] for x in step.operands]
                    if walk := program.walk(step):
                        operands = [
                            operands[0][walk.start(tick // program.stride(*step.results)) :]
                        ]
                    values.update(zip(step.results, self._step(step, operands, run), strict=True))
                for name, x in program.outputs.items():
                    if (row := rows.get(program.stride(x))) is not None:
                        outputs[name][run, row] = values[x]
                due = (x for x in program.states if program.stride(x.value) in rows)
                values.update({x.value: values[x.source] for x in due})
        if program.phase is not None:
            self.write(program.phase, np.full((len(self._values), 1, 1), stop % program.period))
        return outputs

    def results_of(self, step: Step, operands: list[Elements]) -> list[Elements]:
        """One step by itself. Its flags count for the first run."""
        return self._step(step, operands, 0)

    def _step(self, step: Step, operands: list[Elements], run: int) -> list[Elements]:
        """The results of one step: a copy, a kernel on each element in turn, or a reduction."""
        kernel = step.kernel
        if kernel is None:
            return [step.copied(operands)]
        rows, carried = [], [x[0] for x in operands[: kernel.carries]]
        for elements in step.turns(operands):
            words = [word for x in (*carried, *elements[kernel.carries :]) for word in x]
            rows.append(kernel.routine(*words))
            if kernel.finish is None:
                results = self._split(step, kernel, rows[-1], run)
                carried, rows[-1] = results[: kernel.carries], results[kernel.carries :]
        if kernel.finish is None:
            return [*([x] for x in carried), *map(list, zip(*rows, strict=True))]
        totals = []
        for at in range(0, step.length, step.terms):
            terms = zip(*rows[at : at + step.terms], strict=True)
            sums = map(_total, terms, kernel.finish.input_spans)
            totals += self._split(step, kernel, kernel.finish(*sums), run)
        return [totals]

    def _split(self, step: Step, kernel: Kernel, words: list[Raw], run: int) -> Elements:
        """Divide a routine's outputs into results, and count the flags that follow them."""
        stream = iter(words)
        results = [[next(stream) for _ in layout] for layout in kernel.results]
        for name, raised in zip(kernel.flags, stream, strict=True):
            if raised:
                times, first = self._events.get((name, step.path, run), (0, self._time))
                self._events[name, step.path, run] = times + 1, first
        return results

    def read(self, state: int) -> NDArray[Any]:
        is_float = self.program.values[state].layout[0].span.float_bits
        return np.array([values[state] for values in self._values], float if is_float else np.int64)

    def reader(self, states: Sequence[int]) -> Callable[[], NDArray[Any]]:
        return lambda: np.hstack([self.read(x).reshape(len(self._values), -1) for x in states])

    def write(self, state: int, raws: NDArray[Any]) -> None:
        for values, words in zip(self._values, raws, strict=True):
            values[state] = from_array(words, self.program.values[state])

    def events(self) -> list[Event]:
        events, self._events = self._events, {}
        return [Event(*key, *seen) for key, seen in events.items()]

    def snapshot(self) -> Any:
        return [dict(x) for x in self._values]

    def restore(self, snapshot: Any) -> None:
        self._values, self._events = copy.deepcopy(snapshot), {}


def _total(terms: tuple[Raw, ...], span: Span) -> Raw:
    total = terms[0]
    for term in terms[1:]:
        total = evaluate(AddOp(), (total, term), span)
    return total
