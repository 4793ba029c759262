"""The short way through a simulator, for one sample or a small chunk of one run in float64.

Such a call takes microseconds, so the general checks would be most of its time. This way takes only
signals that plainly fit. It gives up on anything else, and on any flag, doubt or value that is not
finite. The general way then does the same call, and says what is wrong.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from rlsflow.graphs.types import Array, Type
from rlsflow.scheduler.engines.native.attempt import Attempt
from rlsflow.scheduler.engines.native.compiled import NativeEngine

_REALS = frozenset([float, int, np.float64, np.float32, np.int16, np.int32, np.int64])
_SCALARS: dict[str, frozenset[type]] = {
    "Bool": frozenset([bool, np.bool_]),
    "Real": _REALS,
    "Complex": _REALS | {complex, np.complex128, np.complex64},
}
_DTYPES = {"Bool": (bool,), "Real": (float, np.float32), "Complex": (complex, np.complex64, float)}


class _Inlet(NamedTuple):
    """An input's place among the ports, and what it takes without a second look."""

    name: str
    port: Array
    shapes: Collection[tuple[int, ...]]
    dtypes: Collection[np.dtype[Any]]
    scalars: Collection[type]


def _shaped(port: Array, type: Type) -> Array:
    """One run's port, shaped as a user's array."""
    array: Array = port[0].view(complex if type.is_complex else float)[..., 0]
    return array if type.length else array[:, 0]


class QuickWay:
    """Gives the `outputs` of an engine, unless one of the Bool outputs in `doubts` is true.

    `idle` has the value of each control that a call may leave out.
    """

    def __init__(
        self,
        engine: NativeEngine,
        outputs: Iterable[str],
        doubts: Iterable[str],
        idle: Mapping[str, Any],
    ) -> None:
        program, self.attempt = engine.program, Attempt(engine)
        call, self._idle, self._burst = self.attempt.call, idle, engine.burst
        self._inputs = []
        for name, x in program.inputs.items():
            type = program.values[x].type
            shapes = [(type.size,)] * bool(type.length) + [()] * (type.size == 1)
            scalars = _SCALARS[type.kind] if type.size == 1 else ()
            dtypes = list(map(np.dtype, _DTYPES[type.kind]))
            port = _shaped(call.inputs[name], type)
            self._inputs.append(_Inlet(name, port, shapes, dtypes, scalars))
        types = {name: program.values[x].type for name, x in program.outputs.items()}
        self._outputs = [
            (x, _shaped(call.outputs[x], types[x]), types[x].kind == "Bool") for x in outputs
        ]
        self._doubts = [(call.inputs | call.outputs)[name][0] for name in doubts]
        self._gives_numbers = not any(types[x].length or is_bool for x, _, is_bool in self._outputs)
        self._samples = 0
        self._cut_inputs: list[_Inlet] = []
        self._cut_outputs = self._outputs

    def step(self, given: dict[str, Any], _samples: int) -> dict[str, Array] | None:
        """One sample of each output; or None, with nothing changed."""
        if self._idle:
            given = {**self._idle, **given}
        if len(given) != len(self._inputs):
            return None
        try:
            for name, port, shapes, dtypes, scalars in self._inputs:
                x = given[name]
                if type(x) not in scalars:
                    x = np.array(x) if type(x) is list and _REALS.issuperset(map(type, x)) else x
                    if type(x) is not np.ndarray or x.dtype not in dtypes or x.shape not in shapes:
                        return None
                    x = x if port.ndim > 1 else x.reshape(())
                port[0] = x
        except (KeyError, OverflowError):
            return None
        if not self.attempt.run(1) or (self._doubts and self._is_in_doubt(1)):
            return None
        if self._gives_numbers:
            return {name: port[0] for name, port, _ in self._outputs}
        return {name: x[0] != 0 if is_bool else x[0].copy() for name, x, is_bool in self._outputs}

    def run(self, given: dict[str, Any], samples: int) -> dict[str, Array] | None:
        """The outputs for a chunk of `samples`; or None, with nothing changed."""
        if samples != self._samples:
            if not 0 < samples <= self._burst:
                return None
            self._cut(samples)
        found = 0
        for name, port, shapes, dtypes, _ in self._cut_inputs:
            x = given.get(name)
            if type(x) is np.ndarray and x.dtype in dtypes and x.shape in shapes:
                port[...] = x if x.ndim == port.ndim else x.reshape(port.shape)
                found += 1
            elif name in self._idle and name not in given:
                port[...] = self._idle[name]
            else:
                return None
        if found != len(given) or not self.attempt.run(samples):
            return None
        if self._doubts and self._is_in_doubt(samples):
            return None
        return {name: x != 0 if is_bool else x.copy() for name, x, is_bool in self._cut_outputs}

    def _cut(self, samples: int) -> None:
        """Cut the ports to size. Chunks tend to have one size, so they are kept."""
        self._samples = 0
        self._cut_inputs = [
            x._replace(port=x.port[:samples], shapes=[(samples, *y) for y in x.shapes])
            for x in self._inputs
        ]
        self._cut_outputs = [(name, x[:samples], is_bool) for name, x, is_bool in self._outputs]
        self._samples = samples

    def _is_in_doubt(self, samples: int) -> bool:
        for port in self._doubts:
            if np.count_nonzero(port[:samples]):
                self.attempt.undo()
                return True
        return False
