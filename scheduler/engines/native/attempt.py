"""Runs a few samples with the least Python, in the hope that nothing happens that needs more."""

from __future__ import annotations

import numpy as np

from rlsflow.scheduler.engines.native.access import Argument
from rlsflow.scheduler.engines.native.calls import Call, Runnable
from rlsflow.scheduler.engines.native.compiled import NativeEngine

_SAVED = int(Argument.SAVED)


class Attempt:
    """Calls for an engine of one run, each of which can be undone until the next is prepared.

    The caller fills `call.inputs`, and reads `call.outputs`. The machine code itself saves the
    state first, and watches for flags and for values that are not finite.
    """

    def __init__(self, engine: NativeEngine) -> None:
        self._engine, self.call = engine, Call(engine.table)
        self._context, self._address = self.call.context, self.call.address
        self._backup: np.ndarray = engine.snapshot()
        self._code: Runnable | None = None
        self._bank = 0, 0

    def prepare(self) -> None:
        self._context[_SAVED] = 0

    def run(self, samples: int) -> bool:
        """Run up to a burst of samples. If anything happens, undo that and return False."""
        engine = self._engine
        code = engine.runnable(samples)
        if code is not self._code or engine.banks[0] is not self._bank:
            self.call.aim(code, *engine.banks[0], 0, self._backup.ctypes.data)
            self._code, self._bank = code, engine.banks[0]
        if code.run(self._address, samples):
            self.undo()
            return False
        return True

    def undo(self) -> None:
        if self._context[_SAVED]:
            self._engine.restore(self._backup)
