"""Has LLVM compile the code for a table, and holds what a call of that code needs."""

from __future__ import annotations

import ctypes
import threading
import weakref
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rlsflow.hwmodels.lowering.program import Program
from rlsflow.scheduler.engines.native.access import Argument
from rlsflow.scheduler.engines.native.codegen import Recipe, module_text
from rlsflow.scheduler.engines.native.memory import LINE_BYTES, SLACK
from rlsflow.scheduler.engines.native.table import Table
from rlsflow.scheduler.engines.native.verify import verify_table

_RUN = ctypes.CFUNCTYPE(ctypes.c_int)
_lock = threading.Lock()


class Compiled:
    """Machine code, whose entry is `run(context, samples)`. It is freed with this object."""

    def __init__(self, text: str) -> None:
        import llvmlite.binding as llvm

        with _lock:
            llvm.initialize_native_target()
            llvm.initialize_native_asmprinter()
            machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(
                cpu=llvm.get_host_cpu_name(),
                features=llvm.get_host_cpu_features().flatten(),
                opt=2,
                jit=True,
            )
            # The shared context would keep every type and constant for ever.
            context = llvm.create_context()
            module = llvm.parse_assembly(text, context)
            module.verify()
            engine = llvm.create_mcjit_compiler(module, machine)
            engine.finalize_object()
            run: Any = _RUN(engine.get_function_address("run"))
        run.argtypes = None  # it gets a reference and an int, which need no slow converting
        self.run = run
        # Not at exit, when a thread may still be running the code.
        weakref.finalize(self, _free, engine, context).atexit = False


def _free(engine: Any, context: Any) -> None:
    engine.close()  # its module must go before the context that holds the module's types
    context.close()


@lru_cache(maxsize=32)
def compile_recipe(recipe: Recipe) -> Compiled:
    import llvmlite.binding as llvm

    # Without AVX-512, AMD's processors take dozens of cycles for a masked store.
    return Compiled(module_text(recipe, bool(llvm.get_host_cpu_features().get("avx512f"))))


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
        areas = tuple((x.word, x.stride) for x in table.addresses.areas)
        window = table.border.window if program.strides else 0
        self._code = compile_recipe(Recipe(actions, lanes, table.is_skewed, rows, areas, window))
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
            shape = border.rows[value], type.size, len(layout), lanes
            return np.moveaxis(np.ndarray(shape, np.float64, ports, border.ports[value]), -1, 0)

        self.inputs = {name: port(x) for name, x in program.inputs.items()}
        self.outputs = {name: port(x) for name, x in program.outputs.items()}
        context = np.zeros(Argument.AREAS + 2 * len(table.addresses.areas), np.uint64)
        context[Argument.PORTS], context[Argument.KEPT] = ports.ctypes.data, table.addresses.kept
        for number, (word, start, stop, _) in enumerate(table.addresses.areas):
            home, at = start + SLACK * word * lanes, Argument.AREAS + 2 * number
            context[at : at + 2] = home, stop - home
        self.context = context.data
        self.pointer = ctypes.byref(ctypes.c_char.from_buffer(context.data))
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

    def cut_like(self, *sides: Mapping[str, NDArray[Any]]) -> list[list[tuple[str, NDArray[Any]]]]:
        """The same, where each port has as many samples as its array among these."""
        return [
            [(name, x[: len(given[name]), : given[name].shape[1]]) for name, x in own.items()]
            for own, given in zip((self.inputs, self.outputs), sides, strict=True)
        ]
