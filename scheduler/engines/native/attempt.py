"""Runs a few samples with the least Python, in the hope that nothing happens that needs more."""

from __future__ import annotations

from rlsflow.scheduler.engines.native.access import Argument
from rlsflow.scheduler.engines.native.calls import Call, Runnable
from rlsflow.scheduler.engines.native.compiled import NativeEngine

SAVED = int(Argument.SAVED)


class Attempt(Call):
    """Calls on an engine of one run, of which the latest can be undone.

    Set `context[SAVED]` to 0, fill the inputs, call `run(pointer, samples)`, and read the outputs.
    The machine code saves the state first. It returns 0, unless it met a flag or a value that is
    not finite.
    """

    def __init__(self, engine: NativeEngine) -> None:
        super().__init__(engine.table)
        self._engine, self._backup = engine, engine.snapshot()
        self.use(engine.runnable(0))

    def use(self, code: Runnable) -> None:
        """Aim at a table, and at the memory. That moves when the engine adds a skewed table."""
        self.aim(code, *self._engine.banks[0], 0, self._backup.ctypes.data)
        self.run, self.banks, self.code = code.run, self._engine.banks, code

    def undo(self) -> None:
        if self.context[SAVED]:
            self._engine.restore(self._backup)
