"""The short way through a simulator, for one sample or a small chunk of one run in float64.

Such a call takes microseconds, so the general checks would be most of its time. This way takes only
signals that plainly fit. It gives up on anything else, and on any flag, doubt or value that is not
finite. The general way then does the same call, and says what is wrong.

Each call of a Python function would add a tenth to a step, so `step` and `run` make few.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from rlsflow.graphs.types import Array, Type
from rlsflow.scheduler.engines.native.compiled import SAVED, Attempt, NativeEngine
from rlsflow.scheduler.run.faults import CLEAN, Progress
from rlsflow.scheduler.run.result import Result

_blank = object.__new__
_REALS = frozenset([float, int, np.float64, np.float32, np.int16, np.int32, np.int64])
_SCALARS: dict[str, frozenset[type]] = {
    "Bool": frozenset([bool, np.bool_]),
    "Real": _REALS,
    "Complex": _REALS | {complex, np.complex128, np.complex64},
}
_DTYPES = {"Bool": (bool,), "Real": (float, np.float32), "Complex": (complex, np.complex64, float)}


class _Inlet(NamedTuple):
    """An input's port, cut to a call's size, and the arrays that it takes without a second look."""

    name: str
    port: Array
    shapes: Collection[tuple[int, ...]]
    dtypes: Collection[np.dtype[Any]]

    def cut(self, samples: int) -> _Inlet:
        return self._replace(port=self.port[:samples], shapes=[(samples, *x) for x in self.shapes])


def _shaped(port: Array, type: Type) -> Array:
    """One run's port, shaped as a user's array."""
    array: Array = port[0].view(complex if type.is_complex else float)[..., 0]
    return array.reshape(len(array), *type.shape)


class QuickWay:
    """Gives the `outputs` of an engine, unless one of the Bool ports in `doubts` is true.

    `idle` has the value of each control that a call may leave out.
    """

    def __init__(
        self,
        engine: NativeEngine,
        outputs: Iterable[str],
        doubts: Iterable[str],
        idle: Mapping[str, Any],
    ) -> None:
        self._engine, self._idle = engine, idle
        self._attempt = attempt = Attempt(engine)
        program = engine.program
        types = {
            name: program.values[x].type for name, x in (program.inputs | program.outputs).items()
        }
        ports = {
            name: _shaped(x, types[name]) for name, x in (attempt.outputs | attempt.inputs).items()
        }
        self._doubts = [ports[name] for name in doubts]
        self._inputs, self._sample_inputs = [], []
        for name in program.inputs:
            type, port = types[name], ports[name]
            shapes = ([type.shape] if type.length else []) + ([()] if type.size == 1 else [])
            dtypes = list(map(np.dtype, _DTYPES[type.kind]))
            self._inputs.append(_Inlet(name, port, shapes, dtypes))
            scalars = _SCALARS[type.kind] if type.size == 1 and not type.is_matrix else ()
            first = port[:1].reshape(type.shape or 1)
            words: Any = first if type.is_complex else first.data  # which is quicker to set
            self._sample_inputs.append((name, words, scalars, (first, shapes, dtypes)))
        self._outputs = [
            (x, _shaped(attempt.outputs[x], types[x]), types[x].kind == "Bool") for x in outputs
        ]
        self._sample_outputs: list[tuple[str, Array, Any]] = [
            (name, x, np.bool_ if is_bool else np.array if x.ndim > 1 else None)
            for name, x, is_bool in self._outputs
        ]
        self._cut = 0, self._inputs, self._outputs
        """A number of samples, and the ports cut to it. Chunks tend to have one size."""

    def step(self, given: dict[str, Any], progress: Progress) -> Result | None:
        """One sample of each output; or None, with nothing changed."""
        if self._idle:
            given = {**self._idle, **given}
        if len(given) != len(self._inputs):
            return None
        try:
            for name, words, scalars, arrays in self._sample_inputs:
                x = given[name]
                if type(x) in scalars:
                    words[0] = x
                    continue
                port, shapes, dtypes = arrays
                if type(x) is list and _REALS.issuperset(map(type, x)):
                    x = np.array(x, float)
                if type(x) is not np.ndarray or x.dtype not in dtypes or x.shape not in shapes:
                    return None
                port[...] = x
        except (KeyError, OverflowError, ValueError):
            return None
        attempt, engine, time = self._attempt, self._engine, progress.time
        if attempt.code is not engine.plain or attempt.banks is not engine.banks:
            attempt.use(engine.plain)
        attempt.context[SAVED] = 0
        try:
            if attempt.run(attempt.pointer, 1) or (self._doubts and self._is_in_doubt(1)):
                attempt.undo()
                return None
            outputs = {}
            for name, port, convert in self._sample_outputs:
                outputs[name] = convert(port[0]) if convert else port[0]
            progress.time = time + 1
            if progress.tally is not CLEAN:
                return progress.tally.result(outputs, False)
            (result := _blank(Result)).outputs = outputs  # see `_Empty` there
            return result
        except BaseException:
            attempt.undo()
            progress.time = time
            raise

    def run(self, given: dict[str, Any], progress: Progress) -> Result | None:
        """The outputs for a chunk; or None, with nothing changed."""
        attempt, engine, time = self._attempt, self._engine, progress.time
        samples, inputs, cut_outputs = self._cut
        first = given.get(inputs[0].name)
        if type(first) is not np.ndarray or not first.ndim or not 0 < len(first) <= engine.burst:
            return None
        if len(first) != samples:
            samples = len(first)
            inputs = [x.cut(samples) for x in self._inputs]
            cut_outputs = [(name, x[:samples], is_bool) for name, x, is_bool in self._outputs]
            self._cut = samples, inputs, cut_outputs
        unused = len(given)
        for name, port, shapes, dtypes in inputs:
            x = given.get(name)
            if type(x) is np.ndarray and x.dtype in dtypes and x.shape in shapes:
                port[...] = x if x.ndim == port.ndim else x.reshape(port.shape)
                unused -= 1
            elif name in self._idle and name not in given:
                port[...] = self._idle[name]
            else:
                return None
        if unused:
            return None
        if (
            code := engine.runnable(samples)
        ) is not attempt.code or attempt.banks is not engine.banks:
            attempt.use(code)
        attempt.context[SAVED] = 0
        try:
            if attempt.run(attempt.pointer, samples) or (
                self._doubts and self._is_in_doubt(samples)
            ):
                attempt.undo()
                return None
            outputs = {}
            for name, port, is_bool in cut_outputs:
                outputs[name] = port != 0 if is_bool else port.copy()
            progress.time = time + samples
            return progress.tally.result(outputs, False)
        except BaseException:
            attempt.undo()
            progress.time = time
            raise

    def _is_in_doubt(self, samples: int) -> bool:
        return any(np.count_nonzero(port[:samples]) for port in self._doubts)
