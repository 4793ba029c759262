"""What a call of the machine code needs: the code with its table, and a place for its samples."""

from __future__ import annotations

import ctypes
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rlsflow.hwmodels.lowering.program import Program
from rlsflow.scheduler.engines.native.access import Argument
from rlsflow.scheduler.engines.native.codegen import Recipe
from rlsflow.scheduler.engines.native.jit import compile_recipe
from rlsflow.scheduler.engines.native.memory import LINE_BYTES, SLACK
from rlsflow.scheduler.engines.native.table import Table
from rlsflow.scheduler.engines.native.verify import verify_table


def aligned(banks: int, size: int) -> NDArray[np.uint8]:
    """Zeroed memory that starts on a cache line."""
    memory = np.zeros(banks * size + LINE_BYTES, np.uint8)
    start = -memory.ctypes.data % LINE_BYTES
    return memory[start : start + banks * size].reshape(banks, size)


class Runnable:
    """A table that has been verified, and its machine code."""

    def __init__(self, program: Program, table: Table) -> None:
        verify_table(program, table)
        self.table = table
        starts = (table.entries.ctypes.data + 4 * x for x in table.starts)
        lists = zip((Argument.TABLE, Argument.BEFORE, Argument.AFTER), starts, strict=False)
        self.arguments = [(int(x), y) for x, y in (*lists, (Argument.LAGS, table.lags))]
        rows = tuple(table.rows()) if table.is_small else ()
        actions, lanes = tuple(table.actions), table.border.lanes
        self._code = compile_recipe(Recipe(actions, lanes, table.is_skewed, rows))
        self.run = self._code.run


class Call:
    """One thread's context and ports. Machine code sees these, never a user's array.

    `inputs` and `outputs` are by lane, sample, element and part.
    """

    def __init__(self, table: Table) -> None:
        border, program, lanes = table.border, table.border.program, table.border.lanes
        self._ports = ports = aligned(1, border.port_bytes)

        def port(value: int) -> NDArray[np.float64]:
            type, _, layout, _ = program.values[value]
            shape = border.burst, type.size, len(layout), lanes
            return np.moveaxis(np.ndarray(shape, np.float64, ports, border.ports[value]), -1, 0)

        self.inputs = {name: port(x) for name, x in program.inputs.items()}
        self.outputs = {name: port(x) for name, x in program.outputs.items()}
        context = np.zeros(Argument.AREAS + 4, np.uint64)
        context[Argument.PORTS], context[Argument.KEPT] = ports.ctypes.data, table.addresses.kept
        for word, start, stop in table.addresses.areas:
            home, at = start + SLACK * word * lanes, Argument.AREAS + 2 * (word == 8)
            context[at : at + 2] = home, stop - home
        self.context, self.pointer = (
            context.data,
            ctypes.byref(ctypes.c_char.from_buffer(context.data)),
        )
        self._size = -1, -1
        self._cut: list[list[tuple[str, NDArray[Any]]]] = []

    def aim(self, code: Runnable, memory: int, counters: int, first: int, backup: int = 0) -> None:
        """Set the context for the calls that follow."""
        context = self.context
        context[Argument.MEMORY], context[Argument.COUNTERS] = memory, counters
        for number, value in code.arguments:
            context[number] = value
        context[Argument.FIRST], context[Argument.BACKUP] = first, backup

    def cut(self, runs: int, samples: int) -> list[list[tuple[str, NDArray[Any]]]]:
        """The inputs and the outputs, cut to size. Chunks tend to have one size, so it is kept."""
        if self._size != (runs, samples):
            sides = self.inputs, self.outputs
            cut = [[(name, x[:runs, :samples]) for name, x in side.items()] for side in sides]
            self._size, self._cut = (runs, samples), cut
        return self._cut
